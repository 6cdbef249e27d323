"""The work for one input of a batch, wherever it runs. A stored result is reused only if it would come out the same."""

import hashlib
import os
import traceback
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import spikebeat
from spikebeat.errors import SpikebeatError
from spikebeat.runner.finding import Entry
from spikebeat.runner.single import Runner
from spikebeat.runner.storage import load_result, stem_of
from spikebeat.signals.formats import files_of, is_header, locate
from spikebeat.signals.recording import naming
from spikebeat.signals.wfdb_headers import beside
from spikebeat.tasks.result import Result
from spikebeat.tasks.task import Progress, Settings, Task, no_progress
from spikebeat.toml_files import shipped_folder

#: Settings that may name a file, whose content then counts too.
FILE_SETTINGS = ("target", "preset", "classifier", "weights")
#: A stored result holds its counts, and is priced again without a new run.
_PRICES = ("energy_models", "battery_mah")


@dataclass(frozen=True)
class Output:
    """A folder, and what writes a result's files into it under a name."""

    folder: Path
    write: Callable[[Result, Path, str], object]


@dataclass(frozen=True)
class Job:
    entry: Entry
    task: type[Task[Any]]
    settings: Settings
    out: Output | None = None


@dataclass(frozen=True)
class Outcome:
    """A result without its detail, or else why there is none. `reused` says that it was found in the output folder."""

    entry: Entry
    result: Result | None = None
    failure: str | None = None
    reused: bool = False


def failed(entry: Entry, reason: str) -> Outcome:
    return Outcome(entry, failure=reason if reason.startswith(str(entry.path)) else f"{entry.path}: {reason}")


def run_job(job: Job, runner: Runner[Any] | None = None, progress: Progress = no_progress) -> Outcome:
    """Never raises for a fault of the input's, or of ours: the rest of the batch goes on. A worker has no `runner`."""
    entry = job.entry
    if entry.problem:
        return failed(entry, entry.problem)
    try:
        with nullcontext(runner) if runner else Runner(job.task, job.settings) as running:
            result, reused = _result(entry, running, job.out, progress)
        return Outcome(entry, replace(result, detail=None), reused=reused)
    except SpikebeatError as error:
        return failed(entry, str(error))
    except MemoryError:
        return failed(entry, "memory ran out. Use fewer --jobs, or a part of it with --from and --to.")
    except Exception as error:
        # Without the error's own text, which might quote a header.
        where = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(where.filename).name}, line {where.lineno}"
        return failed(entry, f"{type(error).__name__} in {place}. That is a fault in spikebeat: please report it.")


def _result(entry: Entry, runner: Runner[Any], out: Output | None, progress: Progress) -> tuple[Result, bool]:
    if runner.task.is_reference(entry.path):
        raise SpikebeatError("it holds the right answers for a recording beside it, and is no input.")
    key = None
    if out:
        with naming(entry.path):
            key = _fingerprint(entry, runner)
        if stored := _stored(out, entry.name, key, runner):
            return stored, True
    result = runner.run(entry.path, progress)
    result = replace(result, subject=entry.subject, provenance=replace(result.provenance, fingerprint=key))
    if out:
        out.write(result, out.folder, entry.name)
    return result, False


def _stored(out: Output, name: str, key: str, runner: Runner[Any]) -> Result | None:
    """The result that an earlier run left, at today's prices and with all its files. None if it must be redone."""
    stored, stem = None, stem_of(name, runner.task.result_type.task)
    with suppress(SpikebeatError):
        stored = load_result(out.folder / f"{stem}.json")
    if stored is None or stored.provenance.fingerprint != key or (stored.has_detail and stored.detail is None):
        return None
    priced = runner.priced(stored)
    if priced != stored or not all((out.folder / f"{stem}.{ending}").exists() for ending in ("html", *stored.endings)):
        out.write(priced, out.folder, name)
    return priced


def _fingerprint(entry: Entry, runner: Runner[Any]) -> str:
    """A digest of everything that decides a result."""
    asked = {each.name: getattr(runner.settings, each.name) for each in fields(Settings)}
    own_files = [Path(asked[name]) for name in FILE_SETTINGS if asked[name] and os.path.isfile(asked[name])]  # noqa: PTH113
    asked |= {name: asked[name] and Path(asked[name]).name for name in FILE_SETTINGS}
    asked |= {"backend": runner.backend} | dict.fromkeys(_PRICES)

    path = locate(entry.path)
    inputs = files_of(path) + ([beside(path, f"{path.stem}.atr")] if is_header(path) else [])
    parts = (_installation(), asked, _digests(own_files), entry.subject, _digests(inputs))
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


@cache
def _installation() -> str:
    """The code and the shipped weights themselves: installations from git share a version number."""
    folders = Path(spikebeat.__file__).parent, shipped_folder("hw_configs")
    paths = [path for folder in folders for path in sorted(folder.rglob("*")) if "__pycache__" not in path.parts]
    return repr(_digests(paths))


def _digests(paths: Iterable[Path]) -> list[tuple[str, str]]:
    return [(path.name, _digest(path)) for path in paths if path.is_file()]


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while piece := file.read(2**20):
            digest.update(piece)
    return digest.hexdigest()
