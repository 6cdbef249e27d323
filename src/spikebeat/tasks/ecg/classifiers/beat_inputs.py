"""What a user's classifier is shown of a beat: the default classifier's code, or the encoder's spikes around it."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.classifiers.feature_stream import FeatureStream
from spikebeat.tasks.ecg.classifiers.rstdp import CODE, RstdpClassifier
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.findings import Findings
from spikebeat.tasks.ecg.host_work import HostWork

#: A beat's window starts this long before its R peak, so that it holds the P wave.
WINDOW_BEFORE_S = 0.256
#: It ends this long after it, so that it holds the T wave.
WINDOW_AFTER_S = 0.448


@dataclass(frozen=True, eq=False)
class Codes:
    """The sparse code of a beat's features, repeated for `steps` steps."""

    classifier: RstdpClassifier
    steps: int = 1

    @cached_property
    def channels(self) -> int:
        return self.classifier.network().inputs[CODE].size

    def spikes(self, features: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The code of each row of `features`, as (beats, channels)."""
        spikes = np.zeros((len(features), self.channels), np.bool_)
        np.put_along_axis(spikes, self.classifier.encode(features), True, axis=1)
        return spikes

    def start(self, fs_hz: float, start_s: float) -> "_CodeStream":
        return _CodeStream(self, FeatureStream(fs_hz, start_s))

    def host_work(self, fs_hz: float, duration_s: float, beats: int, encoder: Encoder) -> HostWork:
        return self.classifier.host_work(fs_hz, duration_s, beats, encoder)

    def __str__(self) -> str:
        return f"the code of {self.classifier.digest}"


@dataclass(frozen=True)
class Windows:
    """The spikes of `encoder` around a beat. Beyond the ends of the recording there are none."""

    encoder: Encoder

    def start(self, fs_hz: float, start_s: float) -> "_WindowStream":
        return _WindowStream(self.encoder, fs_hz, start_s)

    def host_work(self, fs_hz: float, duration_s: float, beats: int, encoder: Encoder) -> HostWork | None:
        encoding = HostWork() if encoder == self.encoder else self.encoder.host_work(fs_hz, duration_s)
        copying = HostWork(operations=beats * (WINDOW_BEFORE_S + WINDOW_AFTER_S) / self.encoder.step_s)
        return encoding and encoding + copying

    def __str__(self) -> str:
        return str(self.encoder)


BeatInput = Codes | Windows


def windows_around(spikes: NDArray[np.bool_], beat_steps: NDArray[np.int64], step_s: float) -> NDArray[np.bool_]:
    """The rows of `spikes` around each beat, as (beats, steps, channels)."""
    rows = beat_steps[:, None] + _offsets(step_s)
    silent_row = len(spikes)
    return np.pad(spikes, ((0, 1), (0, 0)))[np.where((rows >= 0) & (rows < silent_row), rows, silent_row)]


def _offsets(step_s: float) -> NDArray[np.int64]:
    return np.arange(-round(WINDOW_BEFORE_S / step_s), round(WINDOW_AFTER_S / step_s))


class _CodeStream:
    def __init__(self, codes: Codes, features: FeatureStream) -> None:
        self._codes, self._features = codes, features

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool) -> NDArray[np.bool_]:
        """The input for each beat that is ready, as (beats, steps, channels)."""
        spikes = self._codes.spikes(self._features.push(samples, findings, last).values)
        return np.repeat(spikes[:, None], self._codes.steps, axis=1)


class _WindowStream:
    def __init__(self, encoder: Encoder, fs_hz: float, start_s: float) -> None:
        self._encoding, self._step_s, self._start_s = encoder.start(fs_hz), encoder.step_s, start_s
        self._offsets = _offsets(encoder.step_s)
        self._spikes, self._first_step = np.zeros((0, encoder.channels), np.bool_), 0
        self._beat_steps: deque[int] = deque()

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool) -> NDArray[np.bool_]:
        """The input for each beat that is ready, as (beats, steps, channels)."""
        self._spikes = np.concatenate([self._spikes, self._encoding.push(samples, last).spikes])
        self._beat_steps += map(self._step_of, findings.beat_times_s)
        end_step, ready = self._first_step + len(self._spikes), []
        while self._beat_steps and (last or self._beat_steps[0] + self._offsets[-1] < end_step):
            ready.append(self._beat_steps.popleft() - self._first_step)
        windows = windows_around(self._spikes, np.array(ready, np.int64), self._step_s)

        next_beat_step = self._beat_steps[0] if self._beat_steps else self._step_of(findings.settled_until_s)
        spare = int(np.clip(next_beat_step + self._offsets[0] - self._first_step, 0, len(self._spikes)))
        self._spikes, self._first_step = self._spikes[spare:], self._first_step + spare
        return windows

    def _step_of(self, time_s: float) -> int:
        return round((time_s - self._start_s) / self._step_s)
