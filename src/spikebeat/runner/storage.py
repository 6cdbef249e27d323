"""Store a result whole: its JSON, and beside it an archive of what only the page needs.

Only counts and costs are read back; energies are computed from them again.
"""

import hashlib
import json
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from spikebeat.archive import read_archive, write_archive
from spikebeat.catalogue import TASKS, load_task
from spikebeat.errors import SpikebeatError
from spikebeat.files import NameOrFile, transaction, write_bytes
from spikebeat.runner.migrations import migrated, signature_of_format_1
from spikebeat.tasks.counts import TOTAL, to_row
from spikebeat.tasks.ecg.page.traces import Detail
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.result import DEFAULT_TASK, SCHEMA, Result
from spikebeat.tasks.result_json import json_file
from spikebeat.toml_files import describe_problems

#: What the archive says that it holds, and its version.
KIND = "result's detail"
FORMAT = 2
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
            header, arrays = result.detail.stored() if isinstance(result, EcgResult) else ({}, result.detail)
            write_archive(detail_path(path), KIND, FORMAT, {"of": _digest(*_signature(result))} | header, arrays)
        write_bytes(path, json_file(result))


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
        is_old = header["format"] == 1 and not isinstance(result, EcgResult)
        if header["of"] != _digest(*([signature_of_format_1(result)] if is_old else _signature(result))):
            raise ValueError("another run")
        return replace(result, detail=_restored_detail(result, header, arrays))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise SpikebeatError(f"{beside} does not belong to {path.name}. {_HINT}") from error


def _restored_detail(result: Result, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(result, EcgResult):
        return arrays
    minutes = max(len(result.heart_rate), 1)
    return Detail.restored(
        header, arrays, {name: (minutes, len(to_row(counts))) for name, counts in result.activity.items()}
    )


def _signature(result: Result) -> list[Any]:
    """What ties the archive to its JSON. Neither pricing again nor a new field of the result changes it."""
    counts = [to_row(activity) for activity in result.activity.values()]
    if isinstance(result, EcgResult):
        return [repr([len(result.heart_rate), *counts]).encode(), np.ascontiguousarray(result.beats.times_s, "<f8")]
    return [repr(counts).encode()]


def _digest(*buffers: Any) -> str:
    digest = hashlib.sha256()
    for buffer in buffers:
        digest.update(buffer)
    return digest.hexdigest()[:16]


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
        raise SpikebeatError(f"{path} is damaged: {describe_problems(error)}. {_HINT}") from error
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = error if isinstance(error, ValueError) else "a key is missing or of the wrong kind"
        raise SpikebeatError(f"{path} is damaged: {cause}. {_HINT}") from error


def _validated(task: str, stored: dict[str, Any]) -> Result:
    stored = migrated(stored, task)
    stored["activity"].pop(TOTAL, None)
    result = _adapter(task).validate_python(stored | {"detail": None, "kept_energy": {}})
    if not (result.activity and result.energy_models and result.backend):
        raise ValueError("it has no activity, no costs or no provenance")
    if any(networks.keys() != result.activity.keys() for networks in result.chips.values()):
        raise ValueError("its chips hold other networks than its activity")
    recounted = [
        (name, on_chip.activity)
        for networks in result.chips.values()
        for name, on_chip in networks.items()
        if on_chip.activity
    ]
    if any(len(to_row(counts)) != len(to_row(result.activity[name])) for name, counts in recounted):
        raise ValueError("a chip's counts are of another network")
    own = [counts for run in getattr(result, "chip_networks", {}).values() for counts in run.activity.values()]
    for counts in (*result.activity.values(), *(counts for _, counts in recounted), *own):
        if not all(0 <= count < 2**63 for count in (*to_row(counts), counts.neurons, counts.cores)):
            raise ValueError("a count is out of range")
    result.check()
    priced = [model.name for model in result.energy_models]
    kept = {name: energy for name, energy in stored.get("energy", {}).items() if name not in priced}
    json.dumps(kept, allow_nan=False)  # raises now on what could not be written later
    return replace(result, kept_energy=kept)


@cache
def _adapter(task: str) -> pydantic.TypeAdapter[Result]:
    return pydantic.TypeAdapter(load_task(task).result_type)


def _beat_as_pair(table: dict[str, Any]) -> Any:
    """Parse a beat as a (time, label) pair. A dictionary would take seven times the memory of its text."""
    return (table["time_s"], table["label"]) if "time_s" in table and "label" in table else table
