"""Open results that earlier releases stored."""

import shlex
from pathlib import Path
from typing import Any

from spikebeat.energy import load_energy_model, load_energy_models
from spikebeat.tasks.counts import TOTAL
from spikebeat.tasks.result import DEFAULT_TASK, Result
from spikebeat.tasks.result_json import json_text
from spikebeat.toml_files import shipped_folder, shipped_names

#: The fields that each task's result had when the archive of its detail was of format 1.
_FIELDS_OF_FORMAT_1 = {
    "rhythm": "scores missing_leads windows inferences",
    "pulse": "channels heart_rate inferences",
    "spikes": "samples steps output readout ties accuracy confusion floating_point neurobench",
}


def signature_of_format_1(result: Result) -> bytes:
    """What tied such an archive to its JSON: the counts and the answer. That of an ECG has not changed."""
    answer = (getattr(result, name) for name in _FIELDS_OF_FORMAT_1[result.task].split())
    return json_text([result.activity, *answer]).replace(', "zero_reset": null', "").encode()


def migrated(stored: dict[str, Any], task: str) -> dict[str, Any]:
    """Add the keys that an older file lacks and that have no default. Today's files pass unchanged."""
    if task != DEFAULT_TASK and "energy_models" not in stored:
        stored = _with_costs(stored)
    if task == DEFAULT_TASK and "off_chip_instructions" not in stored:
        stored = _with_instructions(stored)
    return stored


def _with_costs(stored: dict[str, Any]) -> dict[str, Any]:
    """The first `rhythm` and `pulse` stored their command, and neither their settings nor their costs."""
    _, _, file, *words = shlex.split(stored["provenance"]["command"])
    flags = [(flag.removeprefix("--"), value) for flag, value in zip(words[::2], words[1::2], strict=True)]
    shipped = shipped_names(shipped_folder("energy_models"))
    own = [Path(value).stem for flag, value in flags if flag == "energy-model" and value not in shipped]
    models = [load_energy_model(name) for name in stored["energy"] if name in shipped and name not in own]
    models = [model.model_copy(update={"sparse_as_stored": False}) for model in models]
    settings: dict[str, Any] = {flag: float(value) for flag, value in flags if flag in ("fs", "from", "to")}
    settings |= {flag: value for flag, value in flags if flag == "weights"}
    provenance = {"backend": stored["backend"], "file": file.removeprefix("./"), "settings": settings}
    return stored | {"energy_models": models or load_energy_models(), "provenance": stored["provenance"] | provenance}


def _with_instructions(stored: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 stored the host's instructions only per beat, and none before the host existed in C."""
    per_beat = stored.get("estimates", {}).get("off_chip_instructions_per_beat", {})
    counted = {name: count * len(stored["beats"]) for name, count in per_beat.items() if count and name != TOTAL}
    return stored | {"off_chip_instructions": counted}
