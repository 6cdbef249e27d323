"""Write a result as JSON. `runner/storage.py` reads it back."""

import json
from collections.abc import Iterator
from dataclasses import asdict, fields
from itertools import chain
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
    return "".join(json_parts(result))


def json_file(result: "Result") -> Iterator[bytes]:
    """The same as the content of a file."""
    return map(str.encode, chain(json_parts(result), "\n"))


def json_parts(result: "Result") -> Iterator[str]:
    """The same in parts. A value with the method `json_parts`, such as weeks of beats, is never held as one text."""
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
    # All that can fail is done before the first part is given.
    texts = [value.json_parts() if hasattr(value, "json_parts") else [json_text(value)] for value in values.values()]
    for number, (key, parts) in enumerate(zip(values, texts, strict=True)):
        yield f'{", " if number else "{"}"{key}": '
        yield from parts
    yield "}"


def json_text(value: Any) -> str:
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
