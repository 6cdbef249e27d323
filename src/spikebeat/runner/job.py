"""Run one input of a batch, locally or on a worker. A stored result is reused only if a new run would match it."""

import os
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import spikebeat
from spikebeat.catalogue import load_view
from spikebeat.errors import SpikebeatError
from spikebeat.runner.finding import Entry
from spikebeat.runner.naming import InputId, Slot, choose_slot, file_digest, short_digest
from spikebeat.runner.single import Runner
from spikebeat.runner.storage import load_result
from spikebeat.signals.annotation_files import annotation_files
from spikebeat.signals.formats import files_of, locate
from spikebeat.signals.recording import naming
from spikebeat.tasks.result import Result
from spikebeat.tasks.task import Progress, Settings, Task, no_progress
from spikebeat.toml_files import shipped_folder

#: Settings that may name a file, whose content is then part of the result's fingerprint.
FILE_SETTINGS = ("target", "preset", "detector", "classifier", "weights")
#: Not part of the fingerprint: a stored result holds its counts, and can be priced again without a new run.
_PRICING_SETTINGS = ("energy_models", "battery_mah", "radio")


@dataclass(frozen=True)
class Output:
    """The output folder, and the function that writes a result's files into it under a given name."""

    folder: Path
    write: Callable[[Result, Path, str], object]
    #: Replace the result of another input that has the same name.
    overwrite: bool = False


@dataclass(frozen=True)
class Job:
    entry: Entry
    task: type[Task[Any]]
    settings: Settings
    out: Output | None = None


@dataclass(frozen=True)
class Outcome:
    """A result without its detail, or else the reason why there is none."""

    #: With the name that the result got in the output folder.
    entry: Entry
    result: Result | None = None
    failure: str | None = None
    #: The result was found in the output folder, and was not computed again.
    reused: bool = False
    #: Why the result did not get the usual name.
    naming_note: str | None = None


def failed(entry: Entry, reason: str) -> Outcome:
    return Outcome(entry, failure=reason if reason.startswith(str(entry.path)) else f"{entry.path}: {reason}")


def run_job(job: Job, runner: Runner[Any] | None = None, progress: Progress = no_progress) -> Outcome:
    """Every error becomes a failed outcome, so that the batch goes on. A worker has no `runner`, and makes one."""
    entry = job.entry
    if entry.problem:
        return failed(entry, entry.problem)
    try:
        with nullcontext(runner) if runner else Runner(job.task, job.settings) as running:
            if running.task.is_reference(entry.path):
                raise SpikebeatError("it holds the right answers for a recording beside it, and is no input.")
            running.task.keeps_detail = job.out is not None
            if job.out:
                return _run_into_folder(entry, running, job.out, progress)
            return Outcome(entry, replace(running.run(entry.path, progress), subject=entry.subject, detail=None))
    except SpikebeatError as error:
        return failed(entry, str(error))
    except MemoryError:
        return failed(entry, "memory ran out. Use fewer --jobs, or a part of it with --from and --to.")
    except Exception as error:
        # Without the error's own text, which might quote a header.
        where = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(where.filename).name}, line {where.lineno}"
        return failed(entry, f"{type(error).__name__} in {place}. That is a fault in spikebeat: please report it.")


def _run_into_folder(entry: Entry, runner: Runner[Any], out: Output, progress: Progress) -> Outcome:
    with naming(entry.path):
        files = files_of(locate(entry.path))
        input_id, settings_digest = InputId.of(files), _settings_digest(files, runner)
    inputs = [*files, *(getattr(runner.settings, name) for name in FILE_SETTINGS)]
    choose = partial(
        choose_slot,
        out.folder,
        runner.task.result_type,
        entry.possible_names,
        input_id,
        inputs=inputs,
        overwrite=out.overwrite,
        shared_name=None if entry.name == entry.plain_name else entry.plain_name,
    )
    slot = choose()
    if stored := _reusable_result(slot, input_id, settings_digest):
        result, view_type = runner.priced(stored), load_view(stored.task)
        files_beside = (slot.json_path.with_suffix(f".{ending}") for ending in ("html", *view_type.endings))
        is_current = result == stored and all(path.exists() for path in files_beside)
    else:
        result, is_current = runner.run(entry.path, progress), False
        # Choose again: the result may identify an older one as this input's, or another process has taken the name.
        slot = choose(result=result)
        provenance = replace(result.provenance, fingerprint=input_id.fingerprint(settings_digest))
        result = replace(result, subject=replace(entry, name=slot.name).subject, provenance=provenance)
    if not is_current:
        with slot.writing(inputs):
            out.write(result, out.folder, slot.name)
    named = replace(entry, name=slot.name)
    return Outcome(named, replace(result, detail=None), reused=stored is not None, naming_note=slot.note)


def _reusable_result(slot: Slot, input_id: InputId, settings_digest: str) -> Result | None:
    """The stored result, if it is complete and a new run would give the same."""
    with suppress(SpikebeatError):
        stored = load_result(slot.json_path)
        stored_id = InputId.in_fingerprint(stored.provenance.fingerprint)
        if (
            stored_id
            and stored.provenance.fingerprint
            == replace(input_id, location=stored_id.location).fingerprint(settings_digest)
            and (stored.detail is not None or not load_view(stored.task).needs_detail)
        ):
            return stored
    return None


def _settings_digest(files: Sequence[Path], runner: Runner[Any]) -> str:
    """A digest of everything that decides a result, apart from the content of the recording's `files`."""
    values = {setting.name: getattr(runner.settings, setting.name) for setting in fields(Settings)}
    own_files = [Path(values[name]) for name in FILE_SETTINGS if values[name] and os.path.isfile(values[name])]  # noqa: PTH113
    values |= {name: values[name] and Path(values[name]).name for name in FILE_SETTINGS}
    values |= {"backend": runner.backend} | dict.fromkeys(_PRICING_SETTINGS)
    annotations = annotation_files(files[0])
    return short_digest(_installation(), values, _digests(own_files + annotations), [path.name for path in files])


@cache
def _installation() -> str:
    """Digests of the code and the shipped files, since different installations from git share a version number."""
    folders = Path(spikebeat.__file__).parent, shipped_folder("hw_configs")
    paths = [path for folder in folders for path in sorted(folder.rglob("*")) if "__pycache__" not in path.parts]
    return repr(_digests(paths))


def _digests(paths: Iterable[Path]) -> list[tuple[str, str]]:
    return [(path.name, file_digest(path)) for path in paths if path.is_file()]
