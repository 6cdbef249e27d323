"""Score a preset, or a baseline, on annotated recordings. `evaluate`, `sweep` and `benchmark` all come here."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from spikebeat.catalogue import load_preset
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
from spikebeat.signals.words import recognised_name
from spikebeat.tasks.ecg.assembly import assemble
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.evaluate.baselines import Baseline, baseline_beats
from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, score_record
from spikebeat.tasks.ecg.evaluate.latency import Latency, measure_latency
from spikebeat.tasks.ecg.heart import LIQUID
from spikebeat.tasks.ecg.reference import AnnotatedRecord, Reference, read_reference, read_rhythms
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
    #: False if records that mark only rhythms will do.
    needs_beats: bool = True


@dataclass(frozen=True)
class Scored:
    """One method on one record: a score, or else why there is none."""

    record: str
    score: RecordScore | None = None
    failure: str | None = None
    #: None if the record or its annotations cannot be read. With a `failure` too, the method refused the record.
    annotated: AnnotatedRecord | None = None
    #: What `run` gives. None for a baseline.
    result: EcgResult | None = None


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
    """Run the records as `run` does, and score them in order. `score` has the energy of the detector alone."""
    with closing(run_batch(database.entries, Runner(ScoredEcgTask, settings), jobs=jobs, progress=progress)) as batch:
        for outcome in batch:
            result = outcome.result if isinstance(outcome.result, EcgResult) else None
            yield _scored(outcome.entry, database, settings, result or str(outcome.failure))


def score_baseline(
    database: Database, baseline: Baseline, settings: Settings, jobs: int = 1, progress: Progress = no_progress
) -> Iterator[Scored]:
    """Score the records in order, on the lead and the times of `settings`."""
    from joblib import Parallel, delayed

    # A worker may have another working folder.
    paths = [entry.path if jobs == 1 else entry.path.absolute() for entry in database.entries]
    pool = Parallel(n_jobs=min(jobs, len(paths)), return_as="generator")
    try:
        answers = pool(delayed(_baseline_answer)(path, baseline, settings) for path in paths)
        for done, (entry, answer) in enumerate(zip(database.entries, answers, strict=True), 1):
            yield _scored(entry, database, settings, answer)
            progress(done, len(paths))
    except BrokenExecutor:
        raise SpikebeatError(f"A worker died in {baseline.name}, perhaps for lack of memory. Use --jobs 1.") from None


def pipeline_of(settings: Settings) -> Callable[[AnnotatedRecord, Classifier | None], EcgResult]:
    """A function that runs a record with a classifier, or with none, as `run` does. It keeps its results."""

    @cache
    def run(record: AnnotatedRecord, classifier: Classifier | None) -> EcgResult:
        assert record.recording.path
        stages = replace(settings, classifier=classifier, classify=classifier is not None, classes=None)
        with Runner(ScoredEcgTask, stages) as runner:
            return replace(runner.run(record.recording.path), detail=None)

    return run  # type: ignore[return-value]  # the classifiers are hashed by identity


def open_scored(path: Path, database: Database, settings: Settings) -> AnnotatedRecord:
    """The lead and the times that `settings` choose, with the annotations to score them against."""
    recording = open_recording(path, lead=settings.lead, **settings.span)
    start_s, end_s = recording.start_s, recording.start_s + recording.duration_s
    if database.learning_s >= recording.duration_s:
        raise RecordingError(
            f"{path} lasts {recording.duration_s:g} s, so --learning-period {database.learning_s:g} leaves nothing "
            "to score."
        )
    no_beats = Reference(np.empty(0), np.empty(0, "U1"), recording.fs_hz)
    reference = (read_reference(recording, database.annotator) or no_beats).between(start_s, end_s)
    if database.needs_beats and not len(reference.times_s):
        raise RecordingError(
            f"{path}: its .{database.annotator} file marks no beat from {start_s:g} to {end_s:g} s. "
            "Name the file of beats with --annotator."
        )
    return AnnotatedRecord(recording, reference, (recording,), read_rhythms(recording, database.annotator))


def latency_of(database: Database, settings: Settings, jobs: int = 1, progress: Progress = no_progress) -> Latency:
    """Measure the time from the annotated beats to the spikes of the user's detector in `settings`."""
    settings = replace(settings, classify=False, classifier=None, classes=None)
    assumed_ms = getattr(assemble(settings, load_preset)[0].detector, "latency_ms", 0.0)
    runs = list(score_preset(database, settings, jobs, progress))
    pairs = [
        (run.annotated.reference.times_s, run.result.beats.times_s + assumed_ms / 1000)
        for run in runs
        if run.annotated and run.result
    ]
    failed = {run.record: run.failure for run in runs if run.failure}
    if not pairs:
        raise RecordingError(next(iter(failed.values())))
    return replace(measure_latency(pairs), failed=failed)


def shown_lead(lead: str | int | None) -> str | None:
    """What outputs may say of --lead. A channel's own name can identify the patient."""
    return None if lead is None else str(lead) if str(lead).isdecimal() else recognised_name(str(lead)) or "(named)"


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


def _scored(entry: Entry, database: Database, settings: Settings, answer: EcgResult | Values | str) -> Scored:
    """`answer` is a result, a baseline's beat times, or the reason why there is neither."""
    try:
        annotated = open_scored(entry.path, database, settings)
    except SpikebeatError as error:
        return Scored(entry.subject, failure=answer if isinstance(answer, str) else str(error))
    if isinstance(answer, str):
        return Scored(entry.subject, failure=answer, annotated=annotated)
    span_s, reference = (annotated.recording.start_s, annotated.recording.duration_s), annotated.reference
    if not isinstance(answer, EcgResult):
        score = score_record(reference, answer, *span_s, learning_s=database.learning_s)
        return Scored(entry.subject, score, annotated=annotated)
    energy = {model: networks[LIQUID] for model, networks in answer.energy.items()}
    score = score_record(reference, answer.beats.times_s, *span_s, answer.heart_rate, energy, database.learning_s)
    host = answer.estimates.off_chip[LIQUID]
    host_uj = host.power_uw * answer.duration_s if host else math.nan
    return Scored(entry.subject, replace(score, off_chip_uj=host_uj), annotated=annotated, result=answer)


def _baseline_answer(path: Path, baseline: Baseline, settings: Settings) -> Values | str:
    try:
        return baseline_beats(baseline, open_recording(path, lead=settings.lead, **settings.span))
    except SpikebeatError as error:
        return str(error)
