"""Write a result as JSON. `runner/storage.py` reads it back."""

import json
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from spikebeat.energy import Energy
from spikebeat.tasks.command_line import command_words
from spikebeat.tasks.counts import ALL_LEVELS, activity_json

if TYPE_CHECKING:
    from spikebeat.tasks.result import Result

#: These keys come first, since `outputs.py` recognises the file by them.
_FIRST_KEYS = ("schema", "task", "subject", "backend")
_FIELDS_LEFT_OUT = ("kept_energy", "detail")


def json_line(result: "Result") -> str:
    """The object that `--json` prints, on one line."""
    keys = [*_FIRST_KEYS, *(field.name for field in fields(result) if field.name not in _FIELDS_LEFT_OUT)]
    values = {key: getattr(result, key) for key in (*keys, "fits", "energy_range", *result.json_properties)}
    values["activity"] = activity_json(result.activity)
    values["energy"] = dict(result.kept_energy) | {
        model: {network: _energy_json(result, energy) for network, energy in networks.items()}
        for model, networks in result.energy.items()
    }
    values["measured"] = {
        network: asdict(probe) | {"total_uj": probe.total_uj, "dynamic_uj": probe.dynamic_uj}
        for network, probe in result.measured.items()
    }
    values["energy_models"] = [model.model_dump(exclude_none=True) for model in result.energy_models]
    values["provenance"] = asdict(result.provenance) | {"command": " ".join(command_words(result)) or None}
    return "{" + ", ".join(f'"{key}": {json_text(value)}' for key, value in values.items()) + "}"


def json_text(value: Any) -> str:
    """A value with the method `json_text` writes itself, which saves memory for a long list of beats."""
    if hasattr(value, "json_text"):
        return value.json_text()
    return json.dumps(value, allow_nan=False, default=_as_object)


def _as_object(value: Any) -> Any:
    if hasattr(value, "to_json"):
        return value.to_json()
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _energy_json(result: "Result", energy: Energy) -> dict[str, Any]:
    written = energy.to_json()
    for level in ALL_LEVELS:
        if amount := getattr(energy, level):
            written[level] |= {f"uj_per_{unit}": result.uj_per(unit, amount) for unit in result.counted}
    return written
