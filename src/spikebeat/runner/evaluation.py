"""Score a preset, or a baseline, on the records of annotated WFDB databases."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from spikebeat.decoding import decode
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.files import NameOrFile
from spikebeat.runner.batch import run_batch
from spikebeat.runner.finding import Entry, find_recordings
from spikebeat.runner.single import Runner
from spikebeat.signals import open_recording
from spikebeat.signals.annotation_files import annotation_files
from spikebeat.signals.formats import locate
from spikebeat.signals.wfdb_headers import beside
from spikebeat.tasks.ecg.estimates import estimate
from spikebeat.tasks.ecg.evaluate.baselines import Baseline, baseline_beats
from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, score_record
from spikebeat.tasks.ecg.heart import LIQUID
from spikebeat.tasks.ecg.reference import Reference, read_reference
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.task import ScoredEcgTask
from spikebeat.tasks.task import Progress, Settings, no_progress

#: The channel on which detectors are compared, whatever its name.
FIRST_CHANNEL = 0
_MAX_LIST_BYTES = 2**24


@dataclass(frozen=True)
class Database:
    """Records with a file of annotations. `failures` are the inputs that cannot be scored, with the reason, by name."""

    entries: Sequence[Entry]
    annotator: str = "atr"
    failures: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    #: The seconds at the start of each record whose beats are not scored.
    learning_s: float = 0.0


@dataclass(frozen=True)
class Scored:
    """One method on one record: a score, or else why there is none."""

    record: str
    score: RecordScore | None = None
    failure: str | None = None


def find_annotated(inputs: Iterable[NameOrFile], annotator: str = "atr") -> Database:
    """The annotated recordings that the inputs name or hold. A folder with a RECORDS file gives only those listed."""
    annotator = annotator.removeprefix(".")
    if not re.fullmatch(r"[\w-]{1,32}", annotator):
        raise SpikebeatError(f"--annotator '{annotator}' is no extension of a file. Give one such as atr or qrs.")
    paths: list[Path] = []
    notes: list[str] = []
    failures = {}
    for given in map(Path, inputs):
        found = find_recordings([given])
        # `os.path.isdir`, unlike the method, takes a name that is too long.
        in_folder = os.path.isdir(given) and any(given in entry.path.parents for entry in found)  # noqa: PTH112
        paths += (records := _records_in(given, found, annotator, notes) if in_folder else [given])
        if not records:
            failures[str(given)] = f"{given} holds no recording with NAME.atr or NAME.annotations.csv."

    entries = []
    for entry in find_recordings(paths):
        if problem := entry.problem or _obstacle(entry.path, annotator):
            failures[entry.subject] = problem
        else:
            entries.append(entry)
    if not entries:
        reason = next(iter(failures.values()), "No record was given.")
        others = f"\nNor can the {len(failures) - 1:,} other inputs be scored." if len(failures) > 1 else ""
        raise RecordingError(f"{reason}{others}")
    return Database(entries, annotator, failures, tuple(notes))


def score_preset(
    database: Database, settings: Settings, jobs: int = 1, progress: Progress = no_progress
) -> Iterator[Scored]:
    """In the order of the records. No classifier runs, so the energy is that of finding beats."""
    runner = Runner(ScoredEcgTask, replace(settings, classify=False))
    with closing(run_batch(database.entries, runner, jobs=jobs, progress=progress)) as batch:
        for outcome in batch:
            if isinstance(outcome.result, EcgResult):
                yield _score_result(outcome.entry, outcome.result, database)
            elif outcome.failure:
                yield Scored(outcome.entry.subject, failure=outcome.failure)


def score_baseline(database: Database, baseline: Baseline, settings: Settings, jobs: int = 1) -> Iterator[Scored]:
    """In the order of the records, on the lead and the times of `settings`."""
    from joblib import Parallel, delayed

    # A worker may have another working folder.
    paths = {entry.subject: entry.path if jobs == 1 else entry.path.absolute() for entry in database.entries}
    tasks = (
        delayed(_score_baseline)(*named, database.annotator, database.learning_s, baseline, settings)
        for named in paths.items()
    )
    try:
        yield from Parallel(n_jobs=min(jobs, len(database.entries)), return_as="generator")(tasks)
    except BrokenExecutor:
        raise SpikebeatError(f"A worker died in {baseline.name}, perhaps for lack of memory. Use --jobs 1.") from None


def _records_in(folder: Path, found: Sequence[Entry], annotator: str, notes: list[str]) -> list[Path]:
    # A signal file whose header is lost stays in, as does a folder that cannot be read, so that each is reported.
    paths = [
        entry.path
        for entry in found
        if entry.problem or entry.path.suffix.lower() in (".hea", ".dat") or annotation_files(entry.path, annotator)
    ]
    if not (listed := _listed(folder)):
        if len(paths) < len(found):
            notes.append(f"{folder}: {len(found) - len(paths):,} of its files have no annotations, and are left out.")
        return paths
    names = {path: path.relative_to(folder).with_suffix("") for path in paths}
    kept = [path for path, name in names.items() if not listed.isdisjoint((name, *name.parents[:-1]))]
    if len(kept) < len(paths):
        notes.append(f"{folder}: {len(paths) - len(kept):,} of its records are not in its RECORDS file, and left out.")
    if absent := listed.difference(*((name, *name.parents) for name in names.values())):
        notes.append(f"{folder}: {len(absent):,} of the {len(listed):,} records in its RECORDS file are not there.")
    return kept


def _listed(folder: Path) -> set[Path]:
    try:
        listing = beside(folder / "RECORDS", "RECORDS")
        if not listing.is_file() or listing.stat().st_size > _MAX_LIST_BYTES:
            return set()
        return set(map(Path, decode(listing.read_bytes()).split()))
    except OSError:
        return set()


def _obstacle(path: Path, annotator: str) -> str | None:
    try:
        locate(path)
    except RecordingError as error:
        return f"{path}: {error}"
    except OSError as error:
        return f"{path} cannot be read: {error.strerror or error}."
    if not annotation_files(path, annotator):
        return (
            f"{path} has no .{annotator} file of annotations. Fetch it, name another extension with --annotator, "
            "or put a table NAME.annotations.csv beside it."
        )
    return None


def _reference(path: Path, annotator: str, start_s: float, duration_s: float, learning_s: float) -> Reference:
    if learning_s >= duration_s:
        raise RecordingError(
            f"{path} lasts {duration_s:g} s, so --learning-period {learning_s:g} leaves nothing to score."
        )
    reference = read_reference(path, annotator)
    if reference is None or not len(reference.between(start_s, start_s + duration_s).times_s):
        raise RecordingError(
            f"{path}: its .{annotator} file marks no beat from {start_s:g} to {start_s + duration_s:g} s. "
            "Name the file of beats with --annotator."
        )
    return reference


def _score_result(entry: Entry, result: EcgResult, database: Database) -> Scored:
    span_s = result.start_s, result.duration_s
    try:
        reference = _reference(entry.path, database.annotator, *span_s, database.learning_s)
    except SpikebeatError as error:
        return Scored(entry.subject, failure=str(error))
    energy = {model: networks[LIQUID] for model, networks in result.energy.items()}
    score = score_record(reference, result.beats.times_s, *span_s, result.heart_rate, energy, database.learning_s)
    return Scored(entry.subject, replace(score, off_chip_uj=estimate(result).off_chip[LIQUID].power_uw * span_s[1]))


def _score_baseline(
    name: str, path: Path, annotator: str, learning_s: float, baseline: Baseline, settings: Settings
) -> Scored:
    try:
        recording = open_recording(path, lead=settings.lead, from_s=settings.from_s, to_s=settings.to_s)
        span_s = recording.start_s, recording.duration_s
        reference = _reference(path, annotator, *span_s, learning_s)
        return Scored(
            name, score_record(reference, baseline_beats(baseline, recording), *span_s, learning_s=learning_s)
        )
    except SpikebeatError as error:
        return Scored(name, failure=str(error))
