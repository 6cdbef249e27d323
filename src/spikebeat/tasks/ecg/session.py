"""The liquid and the classifier, running on their backends and fed block by block."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Activity, Backend, Run
from spikebeat.backends.stimulus import checked_stimulus
from spikebeat.tasks.ecg.classifiers.doubt import unless_doubtful
from spikebeat.tasks.ecg.classifiers.learning import BeatClassifier, Labeller
from spikebeat.tasks.ecg.classifiers.rstdp import Classifier
from spikebeat.tasks.ecg.findings import Beat, Finder, Findings, Minute, Unusable, row_of
from spikebeat.tasks.ecg.heart import CLASSIFIER, HEART, LIQUID, Heart, Watch
from spikebeat.tasks.ecg.presets import HeartPreset, Preset
from spikebeat.tasks.ecg.recorder import TIME_DECIMALS
from spikebeat.tasks.ecg.screen import NOTES, Screen
from spikebeat.tasks.ecg.species import HumFilter, require_scaled_rate

#: Gets the input spikes by input, and what they gave.
Listener = Callable[[dict[str, np.ndarray], Run], None]
SpanT = TypeVar("SpanT", Minute, Unusable)


@dataclass(frozen=True)
class Update:
    """What became final with one block. Nothing is given twice or taken back.

    Attributes:
        beats: Each `Beat` that now has its label.
        heart_rate: A `Minute` for each minute that is now over.
        unusable: An `Unusable` for each such stretch that is now over.
    """

    beats: tuple[Beat, ...]
    heart_rate: tuple[Minute, ...]
    unusable: tuple[Unusable, ...]


class Session:
    """`backends` run `heart`; or else the liquid and, if there is a `classifier`, that too.

    Their clock runs `time_scale` times as fast as they were trained for. What comes out is in the recording's time.
    `screen` withholds rates and labels where the signal is no ECG, or too fast for that clock.
    """

    def __init__(
        self,
        preset: Preset,
        classifier: BeatClassifier | None,
        backends: Mapping[str, Backend],
        fs_hz: float,
        start_s: float = 0.0,
        watch: Watch | None = None,
        time_scale: float = 1.0,
        screen: Screen | None = None,
    ) -> None:
        require_scaled_rate(fs_hz, time_scale)
        self._backends, self._time_scale, self._samples = backends, time_scale, 0
        self._hum_filter = HumFilter(fs_hz) if time_scale > 1 else None
        self._screen = screen
        self._unscreened: list[Beat] = []
        #: What the user should know about the signal so far.
        self.notes: list[str] = []
        fs_hz, start_s = fs_hz / time_scale, start_s * time_scale
        self._finder: Finder
        self._labeller: Labeller | None = None
        self._unlabelled_s: deque[float] = deque()
        # A paper's labels stay its own.
        self._doubtful: deque[bool] | None = None if preset.is_paper else deque()
        if isinstance(preset, HeartPreset) and isinstance(classifier, Classifier):
            watch = watch or (lambda *_: None)
            self._finder = Heart(backends[HEART], preset.liquid, classifier, fs_hz, start_s, watch, time_scale)
            return
        if watch:
            backends = {name: metered(backend, partial(watch, name), time_scale) for name, backend in backends.items()}
        self._finder = preset.finder(backends[LIQUID], fs_hz, start_s, time_scale)
        self._labeller = classifier.labeller(backends[CLASSIFIER], fs_hz, start_s) if classifier else None

    @property
    def activity(self) -> dict[str, Activity]:
        """Of the liquid and of the classifier, so far."""
        if isinstance(self._finder, Heart):
            counts = self._finder.activity
        else:
            counts = {name: backend.activity for name, backend in self._backends.items()}
        return {name: self.in_real_time(each) for name, each in counts.items()}

    @property
    def operations(self) -> float:
        """The host's so far, beside those of the preset and the classifier."""
        filtering = self._samples * self._hum_filter.operations_a_sample if self._hum_filter else 0
        return filtering + (self._screen.operations if self._screen else 0)

    def in_real_time(self, activity: Activity) -> Activity:
        return replace(activity, dt_s=activity.dt_s / self._time_scale)

    def clock_s(self, network: str) -> float | None:
        """The time in the recording that a network is working on, if its steps do not tell."""
        clock_s = getattr(self._labeller, "clock_s", None) if network == CLASSIFIER else None
        return clock_s and clock_s / self._time_scale

    def push(self, samples: ArrayLike) -> Update:
        signal = row_of(samples)
        self._samples += len(signal)
        if self._screen:
            self._screen.push(signal)
        if self._hum_filter:
            signal = self._hum_filter.push(signal.astype(np.float64))
        findings = self._finder.push(signal)
        return self._update(findings, self._labelled(signal, findings))

    def finish(self) -> Update:
        findings = self._finder.finish()
        beats = self._labelled(np.empty(0), findings)
        return self._update(findings, beats + (self._vetted(self._labeller.finish()) if self._labeller else []))

    def _labelled(self, samples: np.ndarray, findings: Findings) -> list[Beat]:
        if isinstance(self._finder, Heart):
            self._unlabelled_s += findings.beat_times_s
            return [Beat(self._unlabelled_s.popleft(), label) for label in self._finder.take_labels()]
        if self._labeller is None:
            return [Beat(time_s, "Q") for time_s in findings.beat_times_s]
        if self._doubtful is not None:
            self._doubtful += findings.doubtful
        return self._vetted(self._labeller.push(samples, findings.beat_times_s, findings.settled_until_s))

    def _vetted(self, beats: list[Beat]) -> list[Beat]:
        if not self._doubtful:
            return beats
        return [Beat(beat.time_s, unless_doubtful(beat.label, self._doubtful.popleft())) for beat in beats]

    def _update(self, findings: Findings, beats: list[Beat]) -> Update:
        beats = [Beat(round(beat.time_s / self._time_scale, TIME_DECIMALS), beat.label) for beat in beats]
        minutes = list(map(self._timed, findings.minutes))
        if self._screen:
            beats, self._unscreened = self._unscreened + beats, []
            if self._screen.is_waiting:
                beats, self._unscreened = [], beats
            beats = [Beat(beat.time_s, "Q") if self._screen.doubts_label(beat.time_s) else beat for beat in beats]
            minutes = list(map(self._screen.checked, minutes))
            reasons = {minute.reason for minute in minutes}
            self.notes += [note for reason, note in NOTES.items() if reason in reasons and note not in self.notes]
        return Update(tuple(beats), tuple(minutes), tuple(map(self._timed, findings.unusable)))

    def _timed(self, span: SpanT) -> SpanT:
        start_s, end_s = (round(time_s / self._time_scale, 6) for time_s in (span.start_s, span.end_s))
        return replace(span, start_s=start_s, end_s=end_s)


def metered(backend: Backend, listener: Listener, time_scale: float = 1.0) -> Backend:
    """`backend`, with each call cut at whole minutes of its steps and every piece shown to `listener`."""
    return cast(Backend, _Metered(backend, listener, 60 * time_scale))


class _Metered:
    def __init__(self, backend: Backend, listener: Listener, minute_s: float) -> None:
        self._backend, self._listener, self._minute_s = backend, listener, minute_s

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
        steps, steps_a_minute = self._backend.activity.steps, self._minute_s / self._backend.program.dt_s
        minute = math.floor((steps + 0.5) / steps_a_minute)
        return max(1, math.ceil((minute + 1) * steps_a_minute - 0.5) - steps)
