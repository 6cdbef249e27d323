"""The task of `spikebeat run`: heart rate and labelled beats from one lead of ECG."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType

import numpy as np

from spikebeat.backends import Backend, Run
from spikebeat.compiler import Program, check_fit
from spikebeat.compiler.floating import CPU
from spikebeat.errors import SettingsError, SpikebeatError
from spikebeat.files import NameOrFile
from spikebeat.signals import Recording
from spikebeat.signals.lead_in import without_lead_in
from spikebeat.tasks.ecg import estimates
from spikebeat.tasks.ecg.classifiers.learning import BeatClassifier
from spikebeat.tasks.ecg.classifiers.rstdp import Classifier
from spikebeat.tasks.ecg.encoders.levels import filtering_operations
from spikebeat.tasks.ecg.findings import Minute, Unusable, require_duration
from spikebeat.tasks.ecg.heart import CLASSIFIER, HEART, LIQUID, Watch
from spikebeat.tasks.ecg.page import figures
from spikebeat.tasks.ecg.page.viewer import content
from spikebeat.tasks.ecg.presets import ASSISTED_OF, TRAINING_HINT, Preset, no_liquid_fits
from spikebeat.tasks.ecg.recorder import Recorder
from spikebeat.tasks.ecg.reference import Reference, read_reference
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.screen import Screen
from spikebeat.tasks.ecg.session import Session, Update
from spikebeat.tasks.ecg.species import time_scale_of
from spikebeat.tasks.task import Progress, Source, Task

#: These take a step at a time, so they get short blocks, between which progress can be shown.
_SLOW_BACKENDS = ("lava-stock", "loihi2")
_SLOW_BLOCK_S = 2.0


class EcgTask(Task[EcgResult]):
    result_type, one_board_hint = EcgResult, ", or add --no-classifier"
    page_globals = MappingProxyType({"ecg_figures": figures, "estimates": estimates, "viewer": content})
    keeps_strips = True

    def compile(self) -> dict[str, Program]:
        """One program, of `heart` or of the liquid alone; or two, if liquid and classifier step at different rates."""
        asked = self.settings
        if asked.classifier and not asked.classify:
            raise SettingsError("--classifier and --no-classifier contradict each other. Give one of them.")
        name, self.preset = self._preset_that_fits()
        self.time_scale = time_scale_of(asked.species)
        if self.time_scale > 1 and self.preset.is_paper:
            raise SettingsError("A paper's preset keeps its paper's clock. Leave out --species, or choose another.")
        if self.time_scale > 1:
            self.notes.append(
                f"The networks' clock ran {self.time_scale:g} times as fast, and energy and timing are for that clock. "
                "The labels were learned from adult humans, and are untested on other hearts."
            )
        #: None where it was left out, or does not fit the target.
        self.classifier = self.preset.load_classifier(asked.classifier) if asked.classify else None
        programs = self._classifier_program(self.classifier) if self.classifier else {}
        if not programs:
            self.classifier = None
        if HEART not in programs:
            programs = {LIQUID: self.compiled(self.preset.network(), self.preset.target)} | programs
        targets = [program.target for program in programs.values()]
        settings = {"no-classifier": not asked.classify, "liquid": self.preset.description, "species": asked.species}
        self.provenance = {
            "preset": Path(name).name,
            "weights": self.classifier and self.classifier.identifier,
            "settings": settings | {"classifier-target": targets[-1] != targets[0] and targets[-1]},
        }
        return programs

    def read(self, source: Source) -> Recording:
        recording = without_lead_in(super().read(source))
        require_duration(str(recording.path or recording.subject), recording.duration_s)
        return recording

    def start(
        self, backends: Mapping[str, Backend], fs_hz: float, start_s: float = 0.0, watch: Watch | None = None
    ) -> Session:
        screened = self.settings.species is None and not self.preset.is_paper
        # Only a run of a whole recording is watched, and its labels are in no hurry.
        screen = Screen(fs_hz, start_s, waits=watch is not None) if screened else None
        return Session(self.preset, self.classifier, backends, fs_hz, start_s, watch, self.time_scale, screen)

    def run(self, recording: Recording, backends: Mapping[str, Backend], progress: Progress) -> EcgResult:
        def record(network: str, inputs: Mapping[str, np.ndarray], run: Run) -> None:
            recorder.add_activity(network, session.in_real_time(run.activity), session.clock_s(network))
            if network == LIQUID:
                recorder.add_spikes({**inputs, **run.spikes})

        session = self.start(backends, recording.fs_hz, recording.start_s, record)
        recorder = Recorder(recording, session.activity, self.keeps_strips)
        minutes: list[Minute] = []
        unusable: list[Unusable] = []
        beats = 0
        for update in _updates(session, recording, recorder, self.settings.backend in _SLOW_BACKENDS, progress):
            recorder.add_beats(update.beats)
            minutes += update.heart_rate
            unusable += update.unusable
            beats += len(update.beats)

        signal = recording.fs_hz / self.time_scale, recording.duration_s * self.time_scale
        operations = {LIQUID: self.preset.operations(*signal, beats, session.activity[LIQUID]) + session.operations}
        if self.classifier:
            # Beside another finder, the default classifier has to filter the signal for itself.
            is_apart = isinstance(self.classifier, Classifier) and CLASSIFIER in backends
            filtering = is_apart * filtering_operations(*signal)
            operations[CLASSIFIER] = self.classifier.operations(*signal, beats) + filtering
        # Only now, with the answer complete, are annotations looked at.
        notes = list(session.notes)
        reference = _reference(recording, notes)
        return recorder.finish(
            minutes,
            unusable,
            reference,
            notes=notes,
            off_chip_operations=operations,
            input_operations=session.operations,
        )

    def _classifier_program(self, classifier: BeatClassifier) -> dict[str, Program]:
        if heart := self.preset.heart(classifier):
            name, network, target = HEART, heart, self.settings.target or self.preset.target
        else:
            name, network, target = CLASSIFIER, classifier.network(), self.settings.target or classifier.TARGET
        if target == CPU:
            return {name: self.compiled(network, CPU)}
        if (fit := check_fit(network, target, **self.compiling)).program:
            return {name: fit.program}
        problems = "; ".join(violation.problem.removesuffix(".") for violation in fit.violations)
        self.notes.append(f"Every beat is labelled Q, since the classifier does not fit {fit.target.name}: {problems}.")
        return {}

    def _preset_that_fits(self) -> tuple[NameOrFile, Preset]:
        """A chip that holds none of a shipped preset's liquids gets a smaller one, or else that of `assisted`."""
        asked, target = self.settings.preset, self.settings.target
        if asked in ASSISTED_OF and target is not None and target != CPU:
            for name in dict.fromkeys((asked, "low-power", ASSISTED_OF[str(asked)])):
                preset = self.load_preset(name).for_target(target)
                if (fit := check_fit(preset.network(), target, prune=self.settings.prune)).fits:
                    if name != asked:
                        self.notes.append(
                            f"No liquid of the preset {asked} fits {fit.target.name}, so {name} ran. {TRAINING_HINT}"
                        )
                    return name, preset
            nearest = self.load_preset(asked).for_target(target).network()
            raise no_liquid_fits(asked, check_fit(nearest, target, prune=self.settings.prune))
        return asked, self.load_preset(asked).for_target(target)


class ScoredEcgTask(EcgTask):
    """For results that are scored and never shown. Packing the strips of a page would take a fifth of the time."""

    keeps_strips = False


def _updates(
    session: Session, recording: Recording, recorder: Recorder, slow: bool, progress: Progress
) -> Iterator[Update]:
    done = 0
    for chunk in recording.chunks():
        most = round(_SLOW_BLOCK_S * recording.fs_hz) if slow else max(len(chunk), 1)
        for block in np.split(chunk, range(most, len(chunk), most)):
            recorder.add_samples(block)
            yield session.push(block)
            done += len(block)
            progress(done / recording.fs_hz, recording.duration_s)
    yield session.finish()


def _reference(recording: Recording, notes: list[str]) -> Reference | None:
    if recording.path is None or recording.path.suffix.lower() != ".hea":
        return None
    try:
        return read_reference(recording.path)
    except SpikebeatError as error:
        notes.append(f"The answer was not scored. {error}".replace(str(recording.path.parent) + os.sep, ""))
        return None
