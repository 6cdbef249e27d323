"""`spikebeat.benchmark`: score several systems on the same records, under one protocol."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from spikebeat.backends import deploy
from spikebeat.energy import load_energy_models
from spikebeat.errors import RecordingError, SettingsError, SpikebeatError
from spikebeat.files import NameOrFile
from spikebeat.runner.evaluation import (
    FIRST_CHANNEL,
    Database,
    Scored,
    find_annotated,
    latency_of,
    score_baseline,
    score_preset,
    shown_lead,
)
from spikebeat.runner.finding import Entry
from spikebeat.runner.retraining import Retrainer
from spikebeat.runner.single import Runner
from spikebeat.runner.splits import entries_of, entries_to_test
from spikebeat.runner.systems import System, systems_of
from spikebeat.signals.databases import MITDB, DataFolder
from spikebeat.signals.recording import in_python_terms
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.detectors.network import NetworkDetector
from spikebeat.tasks.ecg.evaluate.baselines import PAN_TOMPKINS
from spikebeat.tasks.ecg.evaluate.comparison import (
    Answer,
    BenchmarkRow,
    Cost,
    accuracy_of,
    detector_uj_per_beat,
    episode_figures,
    network_costs,
    pan_tompkins_uj_per_beat,
)
from spikebeat.tasks.ecg.evaluate.episodes import af_of_intervals, score_by_time
from spikebeat.tasks.ecg.evaluate.heart_rate import score_record
from spikebeat.tasks.ecg.evaluate.splits import (
    DS1,
    OWN_RECORDS,
    Protocol,
    has_seen,
    protocol_named,
    record_name,
    without_patients,
)
from spikebeat.tasks.ecg.findings import AF
from spikebeat.tasks.ecg.reference import read_reference, read_rhythms
from spikebeat.tasks.ecg.task import EcgTask, ScoredEcgTask
from spikebeat.tasks.result import installed_versions
from spikebeat.tasks.task import Progress, Settings, no_progress

DEFAULT_PROTOCOL = "inter-patient"
#: A latency is measured on the start of each training record.
_LATENCY_S = 120.0


def benchmark(
    systems: Sequence[Any],
    *,
    data: NameOrFile | None = None,
    protocol: str | None = None,
    records: NameOrFile | Sequence[NameOrFile] | None = None,
    as_shipped: bool = False,
    energy_model: NameOrFile = "loihi",
    backend: str = "emulator",
    target: NameOrFile | None = None,
    lead: str | int | None = None,
    fs: float | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    annotator: str = "atr",
    jobs: int = 1,
) -> list[BenchmarkRow]:
    """Score several systems on the same annotated records, for accuracy and for energy.

    Args:
        systems: Each is a preset, `pan-tompkins`, `sleepecg`, `xqrs` or `neurokit2`; a file or a network, whose shape
            tells its role; two of them joined by `+`; or a dict of the arguments with which `analyse` takes your own
            networks, with its name under `system`.
        data: The folder that holds the databases. By default `$SPIKEBEAT_DATA`, or else the current folder.
        protocol: The name of the test records; by default `inter-patient`.
        records: In place of a protocol, your own annotated recordings, or folders of them.
        as_shipped: Score a preset's shipped classifier even if it learned from the test patients. By default it is
            trained anew without them.
        energy_model: The costs behind `uj_per_beat`.
        backend, target, fs, from_s, to_s: As for `analyse`.
        lead: By default the first channel under a protocol, and the one that `analyse` reads for `records`.
        annotator: For `records`, the extension of the WFDB files that hold the annotations.
        jobs: How many records to run at once.

    Returns:
        A `BenchmarkRow` for each system.

    Raises:
        SpikebeatError: A system or the protocol is unknown, a network has the wrong shape, or a database is missing.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> np.savetxt("ecg.csv", get_toy_ecg()[0][:3600])
        >>> beats_s = spikebeat.analyse("ecg.csv", fs=360, backend="emulator").beats.times_s
        >>> np.savetxt("ecg.annotations.csv", beats_s, header="time_s", comments="")
        >>> [(row.system, row.qrs_f1) for row in spikebeat.benchmark(["default"], records="ecg.csv", fs=360)]
        [('default', 100.0)]
    """
    span: dict[str, Any] = {"lead": lead, "fs_hz": fs, "from_s": from_s, "to_s": to_s}
    common = Settings(backend=backend, target=target, energy_models=[energy_model], **span)
    paths = [records] if isinstance(records, str | os.PathLike) else records
    listed = systems if isinstance(systems, list | tuple) else [systems]
    with in_python_terms(), DataFolder(Path(data or os.environ.get("SPIKEBEAT_DATA", "."))) as folder:
        bench = Bench.of(folder, protocol, paths, annotator, as_shipped=as_shipped, jobs=jobs)
        return list(bench.rows(systems_of(listed, common)))


@dataclass
class Bench:
    """The test records of a protocol, on which it scores one system after another."""

    protocol: Protocol
    data: DataFolder
    #: By the record's name, `database/name`.
    entries: Mapping[str, Entry]
    #: Holds the annotator, and the inputs that cannot be scored.
    database: Database
    as_shipped: bool = False
    jobs: int = 1
    #: Gives the progress of a step, from its description.
    progress: Callable[[str], Progress] = lambda description: no_progress

    @cached_property
    def _retrainer(self) -> Retrainer:
        return Retrainer(self.protocol, self.data, self.progress)

    @classmethod
    def of(
        cls, data: DataFolder, name: str | None, paths: Sequence[NameOrFile] | None, annotator: str, **options: Any
    ) -> "Bench":
        """For the protocol `name`, or for the user's own `paths`."""
        if paths is not None:
            if name:
                raise SettingsError("--protocol and --records both choose the test records. Give one of them.")
            found = find_annotated(paths, annotator)
            entries = {record_name(entry.path): entry for entry in found.entries}
            # Two recordings can share both their name and their folder's.
            entries |= {entry.name: entry for entry in found.entries if entries[record_name(entry.path)] != entry}
            return cls(OWN_RECORDS, data, entries, found, **options)
        if annotator != "atr":
            raise SettingsError("--annotator goes with --records. A protocol has its own annotations.")
        protocol = protocol_named(name or DEFAULT_PROTOCOL)
        entries = entries_to_test(data, protocol)
        return cls(protocol, data, entries, Database([], needs_beats=protocol.scores_beats), **options)

    def rows(self, systems: Sequence[System]) -> Iterator[BenchmarkRow]:
        """Every system is compiled before any is run, so that a mistake in the last does not cost minutes."""
        if self.protocol is not OWN_RECORDS and systems[0].settings.lead is None:
            systems = [replace(one, settings=replace(one.settings, lead=FIRST_CHANNEL)) for one in systems]
        runners = [Runner(ScoredEcgTask, system.settings) if not system.baseline else None for system in systems]
        for system, runner in zip(systems, runners, strict=True):
            if self.protocol.beats_from:
                yield self._interval_row(system, runner)
            else:
                yield self._network_row(system, runner) if runner else self._baseline_row(system)

    def _interval_row(self, system: System, runner: Runner[Any] | None) -> BenchmarkRow:
        """Without a signal, only the classifier's neurons for AF can run. They are not priced."""
        classifier, asked = runner and cast(EcgTask, runner.task).preset.classifier, system.settings
        row = self._empty_row(system)
        if not (runner and isinstance(classifier, RstdpClassifier) and AF in classifier.episode_kinds):
            return replace(row, records=len(self.entries), notes=("It does not look for AF in RR intervals.",))
        scores, failed, progress = {}, {}, self.progress(system.name)
        for done, entry in enumerate(self.entries.values()):
            progress(done, len(self.entries))
            try:
                beats, rhythms = read_reference(entry.path, str(self.protocol.beats_from)), read_rhythms(entry.path)
                times_s = beats.between(asked.from_s, asked.to_s or math.inf).times_s if beats else np.empty(0)
                if len(times_s) < 2 or not rhythms:
                    raise RecordingError(f"{entry.path} lacks beats in .{self.protocol.beats_from} or rhythms in .atr.")
            except SpikebeatError as error:
                failed[entry.subject] = str(error)
                continue
            episodes = af_of_intervals(classifier, deploy(runner.backend, runner.settings.target or "loihi2"), times_s)
            scores[entry.subject] = score_by_time(episodes, rhythms, AF, times_s[0], times_s[-1])
        figures: dict[str, Any] = episode_figures(AF, list(scores.values()), self.protocol)
        return replace(
            row,
            records=len(scores),
            classifier_seen=has_seen(classifier.records, self.entries),
            detector=f"none; the beats are those of the .{self.protocol.beats_from} files",
            classifier=classifier.identifier,
            by_record={name: {} for name in scores},
            failed=failed,
            **figures,
        )

    def _baseline_row(self, system: System) -> BenchmarkRow:
        assert system.baseline
        database, progress = self._database(self.entries), self.progress(system.name)
        scored = list(score_baseline(database, system.baseline, system.settings, self.jobs, progress))
        row, answers = self._row(system, scored)
        uj = pan_tompkins_uj_per_beat(answers) if system.baseline is PAN_TOMPKINS else None
        return replace(row, uj_per_beat=uj, host_uj_per_beat=uj, detector=system.baseline.version)

    def _network_row(self, system: System, runner: Runner[Any]) -> BenchmarkRow:
        preset, settings, latency_ms = cast(EcgTask, runner.task).preset, system.settings, None
        notes: list[str] = []
        detector, model = preset.detector, runner.energy_models[0].name
        if isinstance(detector, NetworkDetector) and detector.facts.latency_ms is settings.latency_ms is None:
            latency_ms, notes = self._latency(system)
            runner = Runner(ScoredEcgTask, settings := replace(settings, latency_ms=latency_ms))
            detector = cast(EcgTask, runner.task).preset.detector
        may_retrain = settings.classifier is None and self.protocol is not OWN_RECORDS and not self.as_shipped
        retrained = self._retrainer.folds(preset.classifier, self.entries) if may_retrain else []
        scored: list[Scored] = []
        seen: list[bool | None] = []
        for names, classifier in retrained or [(list(self.entries), preset.classifier)]:
            database = self._database({name: self.entries[name] for name in names})
            own = replace(settings, classifier=classifier) if retrained else settings
            scored += score_preset(database, own, self.jobs, self.progress(system.name))
            seen.append(has_seen(classifier.records, names) if classifier else False)
        row, answers = self._row(system, scored)

        if classifier and settings.detector is not None and settings.classifier is None:
            notes.append(f"Its labels are those of the classifier of {preset.name}, whose energy is included.")
        if retrained:
            folds = f", for each of {len(retrained)} groups of them" if retrained[1:] else ""
            notes.append(f"The classifier was trained anew without the test records{folds}.")
        results = [answer.result for answer in answers if answer.result]
        costs = network_costs(results)
        if costs and model not in costs:
            notes.append(f"The energy model {model} has no dynamic level. Give another --energy-model.")
        cost = costs.get(model, Cost(None, None))
        return replace(
            row,
            uj_per_beat=cost.uj_per_beat,
            networks_uj_per_beat=cost.dynamic_uj_per_beat if model in costs else None,
            detector_uj_per_beat=detector_uj_per_beat(results, model),
            host_uj_per_beat=cost.host_uj_per_beat,
            static_uj_per_beat=cost.static_uj_per_beat,
            fits=all(result.all_fit(model) for result in results),
            energy=costs,
            detector_seen=has_seen(detector.records, self.entries),
            classifier_seen=any(seen) or (None if None in seen else False),
            retrained=bool(retrained),
            latency_ms=latency_ms,
            detector=detector.identifier,
            classifier=classifier.identifier if classifier else None,
            notes=(*notes, *runner.notes),
            settings=row.settings | {"backend": runner.backend, "target": runner.target},
        )

    def _row(self, system: System, scored: Sequence[Scored]) -> tuple[BenchmarkRow, list[Answer]]:
        """A record that the system refuses counts as one with no beats, so that refusing hides no error."""
        if all(one.failure for one in scored):
            raise RecordingError(f"{system.name} could be scored on no record. {scored[0].failure}")
        answers = []
        for one in scored:
            if record := one.annotated:
                span_s = record.recording.start_s, record.recording.duration_s
                score = one.score or score_record(record.reference, [], *span_s)
                score = replace(score, dropped_minutes=score.minutes) if one.failure else score
                answers.append(Answer(one.record, record, score, one.result))
        row = replace(
            self._empty_row(system),
            refused={one.record: one.failure for one in scored if one.failure and one.annotated},
            failed=self.database.failures | {one.record: str(one.failure) for one in scored if not one.annotated},
            **accuracy_of(answers, self.protocol),
        )
        return row, answers

    def _empty_row(self, system: System) -> BenchmarkRow:
        asked = system.settings
        return BenchmarkRow(
            system=system.name,
            protocol=self.protocol.name,
            records=0,
            energy_model=load_energy_models(asked.energy_models)[0].name,
            settings={"lead": shown_lead(asked.lead), **asked.span, "versions": dict(installed_versions())},
        )

    def _latency(self, system: System) -> tuple[float | None, list[str]]:
        """Measured on DS1, and never on a test patient."""
        if self.protocol is OWN_RECORDS:
            return None, []
        try:
            entries = entries_of(self.data, without_patients([f"{MITDB}/{number}" for number in DS1], self.entries))
            settings = replace(system.settings, lead=FIRST_CHANNEL, fs_hz=None, from_s=0.0, to_s=_LATENCY_S)
            database, progress = Database(list(entries.values())), self.progress(f"{system.name}, latency")
            latency_ms = latency_of(database, settings, self.jobs, progress).latency_ms
        except SpikebeatError as error:
            return None, [f"Its latency could not be measured on DS1. {error}"]
        return latency_ms, [f"Its file states no latency, so that was measured on DS1: {latency_ms:g} ms."]

    def _database(self, entries: Mapping[str, Entry]) -> Database:
        return replace(self.database, entries=list(entries.values()))
