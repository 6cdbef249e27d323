"""The papers' encoders, and liquid states: the spikes of each neuron in bins of 100 ms, a minute at a time.

The encoder has one channel, which spikes only where the signal rises. Neither paper gives its Delta. Here it is a share
of the size of the subject's first beats, so that units do not matter, and is fixed from then on.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Deploy
from spikebeat.jit import jit
from spikebeat.papers.das2018.network import SIZES, STEP_MS, RateSettings, build_paper_liquid
from spikebeat.papers.zheng2018 import SlopeEncoder
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.assisted.liquid import ENCODER, EXCITATORY
from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.encoders.front_end import FrontEnd, Steps, filtering_operations
from spikebeat.tasks.ecg.findings import FLAT, MIN_DURATION_S, MINUTE_S, MISSING, TOO_SHORT
from spikebeat.tasks.ecg.host_work import HostWork

#: Beat sizes and faults are measured over spans of this length, which hold a beat even at 30 a minute.
SPAN_S = 2.0

#: The papers filter nothing. This is the band of a monitor's amplifier.
BAND_HZ = (0.5, 100.0)
#: The paper's spike integration interval, SI.
BIN_MS = 100
BIN_S = BIN_MS / 1000
_BIN_STEPS = BIN_MS // STEP_MS
#: The host interpolates and compares on each tick of the encoder.
_TICK_OPERATIONS = 7


class LevelEncoder:
    """Figure 5: two thresholds, Delta apart, follow the signal by at most one Delta a tick."""

    tick_ms = 2

    def __init__(self, spans: NDArray[np.float64], share: float) -> None:
        self.delta = share * float(np.median(np.ptp(spans, axis=1)))
        self._lower = float(spans[0, 0]) - self.delta / 2

    def push(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        spikes = np.zeros(len(values), np.bool_)
        self._lower = _follow(values, self._lower, self.delta, spikes)
        return spikes


Encoder = LevelEncoder | SlopeEncoder
ENCODERS: dict[str, type[Encoder]] = {"level": LevelEncoder, "slope": SlopeEncoder}


def in_spans(values: np.ndarray, tick_ms: int) -> np.ndarray:
    """`values` with a row for each whole span. What is left over is dropped."""
    ticks = round(1000 * SPAN_S / tick_ms)
    return values[: len(values) // ticks * ticks].reshape(-1, ticks)


@jit
def _follow(values: np.ndarray, lower: float, delta: float, spikes: np.ndarray) -> float:
    for tick, value in enumerate(values):
        if value > lower + delta:
            lower += delta
            spikes[tick] = True
        elif value < lower:
            lower -= delta
    return lower


class Window(NamedTuple):
    """The paper's heart-rate interval, HI: one minute, or what is left at the end."""

    #: From the first sample.
    start_s: float
    end_s: float
    #: (whole bins, excitatory neurons)
    states: NDArray[np.float64]
    #: The encoder's spikes in each bin.
    input_counts: NDArray[np.float64]
    #: Why it cannot be rated, or None.
    fault: str | None


@dataclass(frozen=True)
class PaperEncoder:
    """Encodes a window at a time. The first usable window sets Delta."""

    settings: RateSettings
    step_s, channels = STEP_MS / 1000, SIZES[ENCODER]

    def start(self, fs_hz: float) -> "_WindowEncoding":
        return _WindowEncoding(fs_hz, self.settings)

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork:
        ticks_per_s = 1000 / ENCODERS[self.settings.encoder].tick_ms
        return HostWork(
            operations=duration_s * (filtering_operations(fs_hz, *BAND_HZ) + ticks_per_s * _TICK_OPERATIONS)
        )

    def __str__(self) -> str:
        return self.settings.encoder


class _Span(NamedTuple):
    """A window before the liquid has run."""

    start_s: float
    end_s: float
    spikes: NDArray[np.bool_]
    fault: str | None


class _WindowEncoding:
    def __init__(self, fs_hz: float, settings: RateSettings) -> None:
        self._settings, self._fs_hz = settings, fs_hz
        self._tick_ms = ENCODERS[settings.encoder].tick_ms
        self._front_end = FrontEnd(fs_hz, self._tick_ms / 1000, *BAND_HZ)
        self._encoder: Encoder | None = None
        self._held = np.empty((2, round(1000 * MINUTE_S / self._tick_ms)))
        self._ticks = self._samples = 0
        self._closed_until_s = 0.0

    def push(self, samples: NDArray[np.float64], last: bool = False) -> Encoded:
        """The spikes of the windows that are complete, and those windows."""
        spans = self._fill(samples) + (self._finish() if last else [])
        return Encoded(np.vstack([np.zeros((0, 1), np.bool_), *(span.spikes for span in spans)]), spans)

    def _fill(self, samples: NDArray[np.float64]) -> list[_Span]:
        self._samples += len(samples)
        steps, windows = np.array(self._front_end.push(samples)), []
        while steps.size:
            fitting, steps = np.split(steps, [self._held.shape[1] - self._ticks], axis=1)
            self._held[:, self._ticks : self._ticks + fitting.shape[1]] = fitting
            self._ticks += fitting.shape[1]
            if self._ticks == self._held.shape[1]:
                windows.append(self._close(MINUTE_S))
        return windows

    def _finish(self) -> list[_Span]:
        length_s = self._samples / self._fs_hz - self._closed_until_s
        if length_s < 1e-6:
            return []
        # The last sample stands for the time up to the next, in which the front end gives no ticks.
        ticks = min(round(1000 * length_s / self._tick_ms), self._held.shape[1])
        self._held[:, self._ticks : ticks] = self._held[:, self._ticks - 1, None]
        self._ticks = ticks
        return [self._close(length_s)]

    def _close(self, length_s: float) -> _Span:
        steps, self._ticks = Steps(*self._held[:, : self._ticks]), 0
        fault = TOO_SHORT if length_s < MIN_DURATION_S - 1e-6 else _fault(steps, self._tick_ms)
        if self._encoder is None and fault is None:
            spans = in_spans(steps.values, self._tick_ms)
            self._encoder = ENCODERS[self._settings.encoder](spans, self._settings.delta_share)
        spikes = np.zeros((len(steps.values) * self._tick_ms // STEP_MS, 1), np.bool_)
        if self._encoder:
            spikes[:: self._tick_ms // STEP_MS, 0] = self._encoder.push(steps.values)
        start_s, self._closed_until_s = self._closed_until_s, self._closed_until_s + length_s
        return _Span(start_s, self._closed_until_s, spikes, fault)


class LiquidStates:
    """Gathers the liquid's spikes into the encoder's windows."""

    def __init__(self) -> None:
        self._spans: deque[_Span] = deque()
        self._spikes = np.zeros((0, SIZES[EXCITATORY]), np.bool_)

    def add_signal(self, encoded: Encoded) -> None:
        self._spans += encoded.signal

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        self._spikes = np.concatenate([self._spikes, spikes[EXCITATORY]])

    def take(self) -> list[Window]:
        """The windows that have all their spikes."""
        windows = []
        while self._spans and len(self._spans[0].spikes) <= len(self._spikes):
            span = self._spans.popleft()
            own, self._spikes = np.split(self._spikes, [len(span.spikes)])
            windows.append(Window(span.start_s, span.end_s, _binned(own), _binned(span.spikes), span.fault))
        return windows


def recording_windows(recording: Recording, settings: RateSettings, deploy: Deploy) -> list[Window]:
    """All windows of a recording, for training a readout."""
    encoding, states, windows = PaperEncoder(settings).start(recording.fs_hz), LiquidStates(), []
    with deploy(build_paper_liquid(settings)) as backend:
        for chunk in chain(recording.chunks(), [None]):
            encoded = encoding.push(np.empty(0), last=True) if chunk is None else encoding.push(chunk)
            states.add_signal(encoded)
            states.add_spikes(backend.run(encoded.spikes).spikes)
            windows += states.take()
    return windows


def _binned(spikes: NDArray[np.bool_]) -> NDArray[np.float64]:
    bins = len(spikes) // _BIN_STEPS
    by_bin = spikes[: bins * _BIN_STEPS].view(np.uint8).reshape(bins, _BIN_STEPS, spikes.shape[1])
    return by_bin.sum(axis=1, dtype=np.uint8).astype(np.float64)


def _fault(steps: Steps, tick_ms: int) -> str | None:
    """Why a window is unusable, or None. The papers do not judge noise, so only gaps and flat lines count."""
    if np.isnan(steps.grain).sum() * tick_ms / 1000 >= SPAN_S:
        return MISSING
    return None if (in_spans(steps.grain, tick_ms) > 0).any(axis=1).all() else FLAT
