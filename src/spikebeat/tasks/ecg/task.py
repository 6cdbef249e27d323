"""The task of `spikebeat run`: heart rate and labelled beats from one lead of ECG."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

import numpy as np

from spikebeat.backends import Activity, Backend
from spikebeat.compiler import Program, check_fit, compile
from spikebeat.compiler.floating import CPU
from spikebeat.errors import CompileError, SettingsError, SpikebeatError
from spikebeat.graph import Network
from spikebeat.signals import Recording
from spikebeat.signals.lead_in import without_lead_in
from spikebeat.tasks.ecg.assembly import DEFAULT_FOR_CHIP, assemble
from spikebeat.tasks.ecg.chip_networks import ChipNetworksRun, host_work_fields
from spikebeat.tasks.ecg.detectors.host_learning import LEARNER, HostTrainedBackend, LearnsOnHost
from spikebeat.tasks.ecg.findings import Episode, Minute, Unusable, require_duration
from spikebeat.tasks.ecg.heart import CLASSIFIER, HEART, LIQUID, build_heart
from spikebeat.tasks.ecg.pipeline import Observer, Pipeline, Update, in_blocks
from spikebeat.tasks.ecg.presets import SHIPPED_PRESETS, fitting_hint
from spikebeat.tasks.ecg.recorder import Recorder
from spikebeat.tasks.ecg.reference import Reference, read_reference
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.screen import Screen
from spikebeat.tasks.ecg.species import time_scale_of
from spikebeat.tasks.task import Progress, Settings, Source, Task

#: A slow backend gets short blocks, between which progress can be shown.
_SLOW_BLOCK_S = 2.0
#: The presets whose liquids have delays. On a chip without them, that chip's own preset does the same job.
_PRESETS_FOR_LOIHI = ("default", "low-power")


class EcgTask(Task[EcgResult]):
    result_type, one_board_hint = EcgResult, ", or add --no-classifier"
    #: Whether a result is to be shown, and so needs the counts of each chip's own networks.
    is_shown = True

    def compile(self) -> dict[str, Program]:
        """One program, of `heart` or of the detector alone; or two, if detector and classifier cannot share a graph."""
        self.preset, notes = assemble(self.settings, self.load_preset)
        self.notes += notes
        self.time_scale = time_scale_of(self.settings.species)
        if self.time_scale > 1 and self.preset.is_paper:
            raise SettingsError("A paper's preset keeps its paper's clock. Leave out --species, or choose another.")
        if self.time_scale > 1:
            self.notes.append(
                f"The networks' clock ran {self.time_scale:g} times as fast, and energy and timing are for that clock. "
                "The labels were learned from adult humans, and are untested on other hearts."
            )
        programs = self._classifier_program()
        if not programs:
            self.preset = replace(self.preset, classifier=None)
        if HEART not in programs:
            programs = {LIQUID: self._detector_program()} | programs
        self.reads = self.preset.detector.reads
        if isinstance(self.preset.detector, LearnsOnHost):
            self.references[LEARNER] = compile(self.preset.detector.learning_network())
        self.provenance = self._provenance([program.target for program in programs.values()])
        return programs

    def read(self, source: Source) -> Recording:
        recording = without_lead_in(super().read(source))
        require_duration(str(recording.path or recording.subject), recording.duration_s)
        return recording

    def start(
        self,
        backends: Mapping[str, Backend],
        fs_hz: float,
        start_s: float = 0.0,
        observer: Observer | None = None,
        is_recorded: bool = False,
    ) -> Pipeline:
        """Unlike those of a live signal, a recording's labels can wait for the first check that it is an ECG."""
        is_screened = self.settings.species is None and not self.preset.is_paper
        screen = Screen(fs_hz, start_s, waits=is_recorded) if is_screened else None
        if isinstance(detector := self.preset.detector, LearnsOnHost):
            trained = HostTrainedBackend(detector, backends[LEARNER], backends[LIQUID], self._reprogram_detector)
            # The learner is the host's work, and no network on the chip.
            backends = {name: backends[name] for name in self.programs} | {LIQUID: cast(Backend, trained)}
        return Pipeline(self.preset, backends, fs_hz, start_s, self.time_scale, screen, observer)

    def run(self, recording: Recording, backends: Mapping[str, Backend], progress: Progress) -> EcgResult:
        def record(minute: int, activity: Mapping[str, Activity], spikes: Mapping[str, np.ndarray]) -> None:
            recorder.add_activity(minute, activity)
            recorder.add_spikes(spikes)

        observer = record if self.keeps_detail else None
        pipeline = self.start(backends, recording.fs_hz, recording.start_s, observer, is_recorded=True)
        recorder = Recorder(recording, pipeline.activity, self.keeps_detail)
        minutes: list[Minute] = []
        unusable: list[Unusable] = []
        episodes: list[Episode] = []
        is_slow = any(backend.is_slow for backend in backends.values())
        chip_runs = {target: self._start_chip_run(task, recording) for target, task in self._chip_tasks().items()}
        listeners = [recorder.add_samples, *(run.push for run in chip_runs.values())]
        for update in _updates(pipeline, recording, listeners, is_slow, progress):
            recorder.add_beats(update.beats)
            minutes += update.heart_rate
            unusable += update.unusable
            episodes += update.episodes
        recorder.add_activity(len(minutes), pipeline.activity)

        # Only now, with the answer complete, are annotations looked at.
        notes = list(pipeline.notes)
        reference = _reference(recording, notes)
        return recorder.finish(
            minutes,
            unusable,
            reference,
            trained_on=(self.preset.detector.records, getattr(self.preset.classifier, "records", None)),
            notes=notes,
            episodes=tuple(sorted(episodes, key=lambda episode: (episode.start_s, episode.kind))),
            episode_kinds=self.preset.episode_kinds,
            start_time=recording.start_time and recording.start_time.isoformat("seconds"),
            chip_networks={target: run.finish() for target, run in chip_runs.items()},
            **host_work_fields(pipeline),
        )

    def _chip_tasks(self) -> dict[str, "EcgTask"]:
        """By target, the task of each chip's own preset. A user's networks and a paper's are priced as they are."""
        asked = self.settings
        is_shipped = asked.detector is None and asked.classifier is None and asked.preset in _PRESETS_FOR_LOIHI
        if not (self.is_shown and is_shipped):
            return {}
        return {
            target: _chip_task(preset, target, asked.classify, asked.species, self.load_preset)
            for target, preset in DEFAULT_FOR_CHIP.items()
            if all(program.target != target for program in self.programs.values())
        }

    def _start_chip_run(self, task: "EcgTask", recording: Recording) -> ChipNetworksRun:
        pipeline = task.start({name: self.emulate(program) for name, program in task.programs.items()}, recording.fs_hz)
        return ChipNetworksRun(task.preset.name, pipeline, recording.fs_hz, recording.duration_s)

    def _reprogram_detector(self, network: Network) -> Backend:
        return self.reprogram(LIQUID, self.compiled(network, self.preset.detector.target))

    def _detector_program(self) -> Program:
        try:
            return self.compiled(self.preset.detector.network(), self.preset.detector.target)
        except CompileError as error:
            if self.preset.name in SHIPPED_PRESETS and self.settings.detector is None and self.settings.target:
                raise CompileError(f"{error}\n{fitting_hint(self.settings.target, self.settings.prune)}") from None
            raise

    def _classifier_program(self) -> dict[str, Program]:
        """That of `heart` if possible, else that of the classifier. Empty if there is none that fits the target."""
        detector, classifier, asked = self.preset.detector, self.preset.classifier, self.settings.target
        if classifier is None:
            return {}
        # A detector that needs floating point does not take the classifier off the chip.
        if (asked or detector.target != CPU) and (heart := build_heart(detector, classifier)):
            name, network, target = HEART, heart, asked or detector.target
        else:
            name, network, target = CLASSIFIER, classifier.network(), asked or classifier.target
        if target == CPU:
            return {name: self.compiled(network, CPU)}
        if (fit := check_fit(network, target, **self.compiling)).program:
            return {name: fit.program}
        problems = "; ".join(violation.problem.removesuffix(".") for violation in fit.violations)
        self.notes.append(f"Every beat is labelled Q, since the classifier does not fit {fit.target.name}: {problems}.")
        return {}

    def _provenance(self, targets: list[str]) -> dict[str, Any]:
        asked, preset = self.settings, self.preset
        settings = {
            "no-classifier": not asked.classify,
            "liquid": f"{preset.detector.identifier}; encoder {preset.encoder}",
            "encoder": asked.encoder and str(asked.encoder if isinstance(asked.encoder, str) else preset.encoder),
            "species": asked.species,
            "classifier-target": targets[-1] != targets[0] and targets[-1],
            "latency-ms": None if asked.latency_ms is None else f"{asked.latency_ms:g}",
            "classes": asked.classes and "".join(asked.classes),
            "dt": asked.dt,
            "exporter": asked.exporter,
            "reset": asked.reset,
        }
        weights = preset.classifier and preset.classifier.identifier
        return {"preset": preset.name, "weights": weights, "settings": settings}


class ScoredEcgTask(EcgTask):
    """For results that are scored and never shown. What only a page needs would take a third of the time."""

    is_shown = keeps_detail = False


@lru_cache(maxsize=4)
def _chip_task(preset: str, target: str, classify: bool, species: Any, load_preset: Callable[[Any], Any]) -> EcgTask:
    """The task of a shipped preset. It is kept, since compiling it takes as long as running it."""
    return ScoredEcgTask(Settings(preset=preset, target=target, classify=classify, species=species), load_preset)


def _updates(
    pipeline: Pipeline,
    recording: Recording,
    listeners: Sequence[Callable[[np.ndarray], None]],
    slow: bool,
    progress: Progress,
) -> Iterator[Update]:
    done, block_samples = 0, round(_SLOW_BLOCK_S * recording.fs_hz) if slow else pipeline.block_samples
    for block in in_blocks(recording.chunks(), block_samples):
        for listen in listeners:
            listen(block)
        yield pipeline.push(block)
        done += len(block)
        progress(done / recording.fs_hz, recording.duration_s)
    yield pipeline.finish()


def _reference(recording: Recording, notes: list[str]) -> Reference | None:
    if recording.path is None:
        return None
    try:
        return read_reference(recording)
    except SpikebeatError as error:
        notes.append(f"The answer was not scored. {error}".replace(str(recording.path.parent) + os.sep, ""))
        return None
