"""The command that gives a result again."""

import shlex
from typing import TYPE_CHECKING, Any

from spikebeat.energy.model import STANDARD_MODELS

if TYPE_CHECKING:
    from spikebeat.tasks.result import Result

#: The keys of `Provenance.settings` that are flags of a command. The other keys only describe the run.
FLAGS = (
    "fs",
    "from",
    "to",
    "weights",
    "detector",
    "latency-ms",
    "encoder",
    "classifier",
    "classes",
    "labels",
    "dt",
    "input-shape",
    "exporter",
    "reset",
    "analogue",
    "output",
    "readout",
    "no-floating",
    "no-input-lag",
    "no-classifier",
    "species",
    "prune",
    "mismatch",
    "seed",
)


def command_words(result: "Result") -> list[str]:
    """The words of the command, quoted for a POSIX shell. Empty if the input was an array and not a file."""
    provenance = result.provenance
    if provenance.file is None:
        return []
    file = _as_argument(provenance.file)
    if result.task == "spikes":
        words = ["simulate", _as_argument(str(provenance.settings.get("network", "NETWORK"))), "--input", file]
    else:
        words = ["run" if result.task == "ecg" else result.task, file]

    values: dict[str, Any] = {name: getattr(provenance, name) for name in ("backend", "target", "preset")}
    values |= {"lead": result.lead} | {flag: provenance.settings.get(flag) for flag in FLAGS}
    if result.task == "ecg":
        values |= {"battery-mah": result.battery_mah, "radio": result.radio}
    for flag, value in values.items():
        if value is True:
            words.append(f"--{flag}")
        elif value:
            words += [f"--{flag}", str(value).removesuffix(".0") if isinstance(value, float) else str(value)]
    for model in result.energy_models:
        if model.file or model.name not in STANDARD_MODELS:
            words += ["--energy-model", model.file or model.name.partition("#")[0]]
    return ["spikebeat", *map(shlex.quote, words)]


def _as_argument(file: str) -> str:
    """Keep a name that starts with a dash from being read as a flag."""
    return f"./{file}" if file.startswith("-") else file
