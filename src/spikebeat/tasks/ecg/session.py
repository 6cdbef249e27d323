"""The liquid and the classifier, running on their backends and fed block by block."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Activity, Backend, Run
from spikebeat.backends.stimulus import checked_stimulus
from spikebeat.tasks.ecg.classifier import Classifier
from spikebeat.tasks.ecg.findings import Beat, Finder, Findings, Minute, Unusable
from spikebeat.tasks.ecg.heart import CLASSIFIER, HEART, LIQUID, Heart, Watch
from spikebeat.tasks.ecg.learning import BeatClassifier, Labeller
from spikebeat.tasks.ecg.presets import HeartPreset, Preset
from spikebeat.tasks.ecg.recorder import TIME_DECIMALS

#: Gets the input spikes by input, and what they gave.
Listener = Callable[[dict[str, np.ndarray], Run], None]


@dataclass(frozen=True)
class Update:
    """What became final with one block. Nothing is given twice or taken back."""

    beats: tuple[Beat, ...]
    heart_rate: tuple[Minute, ...]
    unusable: tuple[Unusable, ...]


class Session:
    """`backends` run `heart`; or else the liquid and, if there is a `classifier`, that too."""

    def __init__(
        self,
        preset: Preset,
        classifier: BeatClassifier | None,
        backends: Mapping[str, Backend],
        fs_hz: float,
        start_s: float = 0.0,
        watch: Watch | None = None,
    ) -> None:
        self._backends = backends
        self._finder: Finder
        self._labeller: Labeller | None = None
        self._unlabelled_s: deque[float] = deque()
        if isinstance(preset, HeartPreset) and isinstance(classifier, Classifier):
            self._finder = Heart(backends[HEART], preset.liquid, classifier, fs_hz, start_s, watch or (lambda *_: None))
            return
        if watch:
            backends = {name: metered(backend, partial(watch, name)) for name, backend in backends.items()}
        self._finder = preset.finder(backends[LIQUID], fs_hz, start_s)
        self._labeller = classifier.labeller(backends[CLASSIFIER], fs_hz, start_s) if classifier else None

    @property
    def activity(self) -> dict[str, Activity]:
        """Of the liquid and of the classifier, so far."""
        if isinstance(self._finder, Heart):
            return self._finder.activity
        return {name: backend.activity for name, backend in self._backends.items()}

    def clock_s(self, network: str) -> float | None:
        """The time in the recording that a network is working on, if its steps do not tell."""
        return getattr(self._labeller, "clock_s", None) if network == CLASSIFIER else None

    def push(self, samples: ArrayLike) -> Update:
        findings = self._finder.push(samples)
        return _update(findings, self._labelled(np.ravel(samples), findings))

    def finish(self) -> Update:
        findings = self._finder.finish()
        beats = self._labelled(np.empty(0), findings)
        return _update(findings, beats + (self._labeller.finish() if self._labeller else []))

    def _labelled(self, samples: np.ndarray, findings: Findings) -> list[Beat]:
        if isinstance(self._finder, Heart):
            self._unlabelled_s += findings.beat_times_s
            return [Beat(self._unlabelled_s.popleft(), label) for label in self._finder.take_labels()]
        if self._labeller is None:
            return [Beat(time_s, "Q") for time_s in findings.beat_times_s]
        return self._labeller.push(samples, findings.beat_times_s, findings.settled_until_s)


def _update(findings: Findings, beats: list[Beat]) -> Update:
    rounded = tuple(Beat(round(beat.time_s, TIME_DECIMALS), beat.label) for beat in beats)
    return Update(rounded, findings.minutes, findings.unusable)


def metered(backend: Backend, listener: Listener) -> Backend:
    """`backend`, with each call cut at whole minutes of its steps and every piece shown to `listener`."""
    return cast(Backend, _Metered(backend, listener))


class _Metered:
    def __init__(self, backend: Backend, listener: Listener) -> None:
        self._backend, self._listener = backend, listener

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def run(self, spikes: Any) -> Run:
        program = self._backend.program
        stimulus = checked_stimulus(program, spikes).view(bool)
        runs: list[Run] = []
        while len(stimulus) or not runs:
            piece, stimulus = np.split(stimulus, [self._steps_left_in_minute()])
            runs.append(self._backend.run(piece))
            self._listener({name: piece[:, place] for name, place in program.input_slices.items()}, runs[-1])
        if len(runs) == 1:
            return runs[0]
        joined = {name: np.concatenate([run.spikes[name] for run in runs]) for name in runs[0].spikes}
        return Run(joined, sum((run.activity for run in runs[1:]), runs[0].activity))

    def _steps_left_in_minute(self) -> int:
        """A step belongs to the minute of its middle."""
        steps, steps_a_minute = self._backend.activity.steps, 60 / self._backend.program.dt_s
        minute = math.floor((steps + 0.5) / steps_a_minute)
        return max(1, math.ceil((minute + 1) * steps_a_minute - 0.5) - steps)
