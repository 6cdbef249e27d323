"""The public interface as lists of names. `python -m tests.interface` writes them to interface.json."""

import importlib
import inspect
import json
import tempfile
from pathlib import Path

import numpy as np
import typer

import spikebeat
from spikebeat.cli import build_app
from tests.annotated import FS_HZ, ecg_with, steady_beats_s, write_record
from tests.command import spikebeat_command

PINNED = Path(__file__).with_suffix(".json")
IN_MODULES = {
    "catalogue": ["named_network"],
    "compiler": ["check_fit", "load_program", "save_program"],
    "exchange": ["read_network", "read_nir", "read_netx", "write_nir", "write_netx"],
    "report": ["write_subject", "read_subject", "summarise", "write_cohort"],
}
#: Their keys are the names of a network's parts, which are no part of the interface.
_BY_NAME = ("inputs", "populations", "projections", "uj_by_population", "uj_by_projection", "settings", "versions")


def python_names():
    public = {name: getattr(spikebeat, name) for name in spikebeat.__all__}
    for module, names in IN_MODULES.items():
        public |= {f"{module}.{name}": getattr(importlib.import_module(f"spikebeat.{module}"), name) for name in names}
    for owner in ("Network", "Monitor"):
        public |= {f"{owner}.{name}": value for name, value in vars(public[owner]).items() if name[0] != "_"}
    public["Board.given"] = spikebeat.Board.given
    return {name: _arguments(value) for name, value in public.items()}


def _arguments(value):
    """Those that can be given by position carry it."""
    if not callable(value) or value is spikebeat.SpikebeatError:
        return []
    given = [each for each in inspect.signature(value).parameters.values() if each.name != "self"]
    return [
        f"{place}:{each.name}" if each.kind is each.POSITIONAL_OR_KEYWORD else each.name
        for place, each in enumerate(given)
    ]


def commands():
    """The flags of each command."""

    def walk(command, words):
        if hasattr(command, "commands"):
            for name, each in command.commands.items():
                yield from walk(each, [*words, name])
        else:
            yield " ".join(words), [flag for each in command.params for flag in each.opts if flag.startswith("--")]

    return dict(walk(typer.main.get_command(build_app()), []))


def json_keys():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        record = write_record(folder, "made")
        ecg, wrist = folder / "ecg.csv", folder / "wrist.csv"
        np.savetxt(ecg, ecg_with(steady_beats_s(10), 10), header="II", comments="")
        np.savetxt(wrist, np.sin(np.arange(1500) / 125 * 2 * np.pi * 1.3), header="ppg", comments="")
        asked = {
            "run": [record, "--backend", "emulator", "--battery-mah", 100],
            "compile": ["liquid"],
            "verify": ["liquid", "--backend", "emulator"],
            "evaluate heart-rate": [record, "--backend", "emulator"],
            "rhythm": [ecg, "--fs", FS_HZ, "--backend", "emulator"],
            "pulse": [wrist, "--fs", 125, "--backend", "emulator"],
        }
        return {command: _printed_keys(*command.split(), *arguments, "--json") for command, arguments in asked.items()}


def _printed_keys(*arguments):
    done = spikebeat_command(*arguments)
    assert done.status == 0, done.err
    return sorted({key for line in done.out.splitlines() for key in _keys(json.loads(line))})


def _keys(value):
    """As `parent.key`, since whole paths would repeat each key for every model, network and level."""
    pending = [("", value)]
    while pending:
        parent, value = pending.pop()
        if isinstance(value, list):
            pending += [(parent, each) for each in value]
        elif isinstance(value, dict) and parent not in _BY_NAME:
            yield from (f"{parent}.{key}" for key in value)
            pending += value.items()


PARTS = {"python": python_names, "flags": commands, "json": json_keys}

if __name__ == "__main__":
    pinned = {part: {owner: " ".join(sorted(names)) for owner, names in find().items()} for part, find in PARTS.items()}
    PINNED.write_text(json.dumps(pinned, indent=1, sort_keys=True) + "\n")
