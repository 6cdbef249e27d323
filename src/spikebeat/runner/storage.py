"""Store a result whole: its JSON, and beside it an archive of what only the page needs.

Only counts and costs are read back; energies are computed from them again.
"""

import hashlib
import json
import shlex
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pydantic

from spikebeat.archive import read_archive, write_archive
from spikebeat.catalogue import TASKS, load_task
from spikebeat.energy import load_energy_model, load_energy_models
from spikebeat.errors import SpikebeatError
from spikebeat.files import NameOrFile, transaction, write_text
from spikebeat.tasks.counts import TOTAL, to_row
from spikebeat.tasks.result import DEFAULT_TASK, SCHEMA, Result
from spikebeat.toml_files import describe_problems, shipped_folder, shipped_names

KIND, FORMAT = "result's detail", 1
MAX_JSON_BYTES = 1024**3
_HINT = "Run its recording again."


class NotAResultError(SpikebeatError):
    """Valid JSON that another program wrote."""


def stem_of(name: str, task: str) -> str:
    """The stem of a subject's files. It holds the task, so that tasks can share a folder."""
    return name if task == DEFAULT_TASK else f"{name}.{task}"


def detail_path(json_path: Path) -> Path:
    return json_path.with_suffix(".detail.npz")


def save_result(result: Result, path: Path) -> None:
    with transaction():
        if result.detail is not None:
            header, arrays = result.stored_detail()
            write_archive(detail_path(path), KIND, FORMAT, {"of": _signature(result), **header}, arrays)
        write_text(path, result.json_line() + "\n")


def load_result(path: NameOrFile, *, with_detail: bool = True) -> Result:
    """The result in a JSON file, with its detail if that file stands beside it."""
    path = Path(path)
    try:
        if path.stat().st_size > MAX_JSON_BYTES:
            raise SpikebeatError(f"{path} is larger than the limit of {MAX_JSON_BYTES >> 30} GB for a result.")
        result = _read_json(path.read_bytes(), path)
    except OSError as error:
        raise SpikebeatError(f"{path} cannot be read: {error.strerror}.") from error
    beside = detail_path(path)
    if not with_detail or not beside.exists():
        return result
    header, arrays = read_archive(beside, KIND, FORMAT)
    try:
        if header["of"] != _signature(result):
            raise ValueError("another run")
        return replace(result, detail=result.restored_detail(header, arrays))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise SpikebeatError(f"{beside} does not belong to {path.name}. {_HINT}") from error


def _signature(result: Result) -> str:
    return hashlib.sha256(result.signature()).hexdigest()[:16]


def _read_json(text: bytes, path: Path) -> Result:
    try:
        stored = json.loads(text, object_hook=_beat_as_pair)
    except (ValueError, RecursionError) as error:
        raise SpikebeatError(f"{path} is not valid JSON. {_HINT}") from error
    if not isinstance(stored, dict) or not {"schema", "subject"} <= stored.keys():
        raise NotAResultError(f"{path} is no result of spikebeat's.")
    if type(stored["schema"]) is not int or not 1 <= stored["schema"] <= SCHEMA:
        raise SpikebeatError(
            f"{path} has schema {stored['schema']!r}, and this release reads up to {SCHEMA}. Upgrade spikebeat."
        )
    if (task := str(stored.get("task", DEFAULT_TASK))) not in TASKS:
        raise SpikebeatError(f"{path} is of the task {task!r:.40}, which this release lacks. Upgrade spikebeat.")
    try:
        return _validated(task, stored)
    except pydantic.ValidationError as error:
        raise SpikebeatError(f"{path} is damaged: {describe_problems(error, most=2)}. {_HINT}") from error
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = error if isinstance(error, ValueError) else "a key is missing or of the wrong kind"
        raise SpikebeatError(f"{path} is damaged: {cause}. {_HINT}") from error


def _validated(task: str, stored: dict[str, Any]) -> Result:
    if task != DEFAULT_TASK and "energy_models" not in stored:
        stored = _with_costs(stored)
    stored["activity"].pop(TOTAL, None)
    if task == DEFAULT_TASK and "off_chip_instructions" not in stored:
        stored = _with_instructions(stored)
    result = _adapter(task).validate_python(stored | {"detail": None, "kept_energy": {}})
    if not (result.activity and result.energy_models and result.backend):
        raise ValueError("it has no activity, no costs or no provenance")
    if any(each.keys() != result.activity.keys() for each in result.chips.values()):
        raise ValueError("its chips hold other networks than its activity")
    recounted = [(name, on.activity) for each in result.chips.values() for name, on in each.items() if on.activity]
    if any(len(to_row(counts)) != len(to_row(result.activity[name])) for name, counts in recounted):
        raise ValueError("a chip's counts are of another network")
    for counts in (*result.activity.values(), *(counts for _, counts in recounted)):
        if not all(0 <= count < 2**63 for count in (*to_row(counts), counts.neurons, counts.cores)):
            raise ValueError("a count is out of range")
    result.check()
    priced = [model.name for model in result.energy_models]
    kept = {name: each for name, each in stored.get("energy", {}).items() if name not in priced}
    json.dumps(kept, allow_nan=False)
    return replace(result, kept_energy=kept)


def _with_costs(stored: dict[str, Any]) -> dict[str, Any]:
    """`rhythm` and `pulse` of release 0.1.0 stored their command, and neither their settings nor their costs."""
    _, _, file, *words = shlex.split(stored["provenance"]["command"])
    flags = [(flag.removeprefix("--"), value) for flag, value in zip(words[::2], words[1::2], strict=True)]
    shipped = shipped_names(shipped_folder("energy_models"))
    own = [Path(value).stem for flag, value in flags if flag == "energy-model" and value not in shipped]
    models = [load_energy_model(name) for name in stored["energy"] if name in shipped and name not in own]
    models = [model.model_copy(update={"sparse_as_stored": False}) for model in models]
    settings: dict[str, Any] = {flag: float(value) for flag, value in flags if flag in ("fs", "from", "to")}
    settings |= {flag: value for flag, value in flags if flag == "weights"}
    made = {"backend": stored["backend"], "file": file.removeprefix("./"), "settings": settings}
    return stored | {"energy_models": models or load_energy_models(), "provenance": stored["provenance"] | made}


def _with_instructions(stored: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 stored the host's counted instructions only by the beat, and not at all before it had C."""
    by_beat = stored.get("estimates", {}).get("off_chip_instructions_per_beat", {})
    counted = {name: count * len(stored["beats"]) for name, count in by_beat.items() if count and name != TOTAL}
    return stored | {"off_chip_instructions": counted}


@cache
def _adapter(task: str) -> pydantic.TypeAdapter[Result]:
    return pydantic.TypeAdapter(load_task(task).result_type)


def _beat_as_pair(table: dict[str, Any]) -> Any:
    """A dictionary for each beat would take seven times the memory of its text."""
    return (table["time_s"], table["label"]) if "time_s" in table and "label" in table else table
