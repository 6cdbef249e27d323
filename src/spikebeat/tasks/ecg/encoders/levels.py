"""The default encoder: resample, filter, and send a spike for each level that the signal is beyond."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from spikebeat.jit import jit
from spikebeat.tasks.ecg.encoders.gain import FROZEN_STEPS, LEVELS, SLOW_KEPT, GainControl
from spikebeat.tasks.ecg.encoders.settings import EncoderSettings
from spikebeat.tasks.ecg.host_work import HostWork, load_counts

STEP_S = 0.008
CHANNELS = 2 * LEVELS
#: The third level, as a share of the size of recent beats.
THRESHOLD = 0.16
#: The first scale is taken from this much signal (1.7 s), which is held back meanwhile.
WARM_UP_STEPS = round(1.7 / STEP_S)
#: A gap of up to this length (48 ms) is bridged by holding the last value.
MAX_BRIDGED_GAP_STEPS = 6

#: This tap gives the filter a zero at 50 Hz. It has others at 0 Hz, and at 62.5 Hz, which is near enough to 60.
HUM_TAP = -2 * math.cos(2 * math.pi * 50 * STEP_S)
#: With this feedback the filter passes 7 to 28 Hz.
FEEDBACK = 0.25
#: A sum of samples beyond this holds a marker for a missing value, in any unit.
_MAX_SUM = 1e29

_FILTER_STATE = np.dtype(
    [(name, np.int64) for name in ("samples", "still", "gap")]
    + [(name, np.float64) for name in ("left", "total", "previous", "slow")]
    + [("inputs", np.float64, 4), ("outputs", np.float64, 2), ("raw_values", np.float64, 2)]
)


class Signal(NamedTuple):
    """The filter's output, with one entry for each step."""

    filtered: NDArray[np.float64]
    slow: NDArray[np.float64]
    #: For how many steps the samples have kept to two values: a flat line, or its flickering last bit.
    still: NDArray[np.int64]
    #: For how many steps samples have been missing.
    gap: NDArray[np.int64]

    def part(self, steps: slice) -> "Signal":
        return Signal._make(np.asarray(field)[steps] for field in self)

    def then(self, later: "Signal") -> "Signal":
        return Signal._make(np.concatenate(pair) for pair in zip(self, later, strict=True))


NO_SIGNAL = Signal(np.empty(0), np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))


class Encoded(NamedTuple):
    """The encoder's output, with one row for each step."""

    spikes: NDArray[np.bool_]
    signal: Signal
    #: The bits `GAIN_JUMPED`, `LARGE_WAVE` and `BASELINE_SWUNG`.
    gain_marks: NDArray[np.uint8]


class LevelEncoder(EncoderSettings):
    """The default encoder: 16 channels in steps of 8 ms, each of which spikes while the ECG is beyond its level.

    Args:
        threshold: The third of the eight levels, as a share of the amplitude of recent beats.
        holds_gain: Whether that amplitude is kept through a pause of the heart, so that P waves stay small.
    """

    name: ClassVar[str] = "levels"
    step_s: ClassVar[float] = STEP_S
    channels: ClassVar[int] = CHANNELS

    threshold: float = Field(default=THRESHOLD, ge=0.02, le=1)
    holds_gain: bool = True

    def start(self, fs_hz: float) -> "LevelEncoding":
        return LevelEncoding(fs_hz, self.threshold, self.holds_gain)

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork:
        return HostWork(instructions=load_counts().of_encoder(fs_hz, duration_s))


class Filter:
    """Brings samples onto the network's clock, and takes out wander and hum. Blocks may be cut anywhere."""

    def __init__(self, fs_hz: float) -> None:
        self._samples_per_step = fs_hz * STEP_S
        self._state = np.zeros(1, _FILTER_STATE)
        self._state["raw_values"] = self._state["inputs"] = np.nan

    def push(self, samples: NDArray[np.float64]) -> Signal:
        max_steps = int(len(samples) / self._samples_per_step + 1 / self._samples_per_step) + 2
        signal = Signal(*np.empty((2, max_steps)), *np.empty((2, max_steps), np.int64))
        return signal.part(slice(_filter(samples, self._samples_per_step, self._state, *signal)))


class LevelEncoding:
    """Samples in, spikes out. Neither the signal's unit, offset and sign nor the size of the blocks changes them."""

    def __init__(self, fs_hz: float, threshold: float = THRESHOLD, holds_gain: bool = True) -> None:
        self._filter = Filter(fs_hz)
        self._gain = GainControl(threshold, holds_gain)
        self._held: Signal | None = NO_SIGNAL

    def push(self, samples: NDArray[np.float64], last: bool = False) -> Encoded:
        """The steps of the warm-up come out once it is over, or with the `last` block."""
        signal, silent = self._filter.push(samples), 0
        if self._held is not None:
            signal = self._held.then(signal)
            silent = int(np.append(signal.still == 0, True).argmax())
            self._held = signal.part(slice(silent, None))
            if len(self._held.filtered) < (1 if last else WARM_UP_STEPS):
                signal = signal.part(slice(silent))
            else:
                self._gain.start(self._held.filtered[:WARM_UP_STEPS])
                self._held = None
        steps = len(signal.filtered)
        spikes, marks = np.zeros((steps, CHANNELS), np.bool_), np.zeros(steps, np.uint8)
        heard = signal.part(slice(silent, None))
        self._gain.compare(heard.filtered, heard.slow, heard.still, spikes[silent:], marks[silent:])
        return Encoded(spikes, signal, marks)


@jit
def _filter(
    samples: np.ndarray,
    samples_per_step: float,
    states: np.ndarray,
    filtered: np.ndarray,
    slow: np.ndarray,
    still: np.ndarray,
    gap: np.ndarray,
) -> int:
    """A step is the sum of the samples that it covers or, where they are sparser, a point between two."""
    state, count = states[0], 0
    past, outputs, raw_values, summing = state.inputs, state.outputs, state.raw_values, samples_per_step >= 1
    if len(samples) and not state.samples:
        # A sample stands for the time around it, so half of the first lies before the first step.
        state.left = samples_per_step + 0.5 if summing else 1 + samples_per_step / 2
        state.total, state.samples = -0.5 * samples[0], 1
    # What changes with every sample is held in local variables, and so in registers.
    left, total, previous = state.left, state.total, state.previous
    for sample in samples:
        while left <= 1:
            if summing:
                value, total = total + left * sample, -left * sample
            else:
                value = previous + left * (sample - previous)
            left += samples_per_step
            state.still += 1
            if abs(value) < _MAX_SUM:
                if state.gap > MAX_BRIDGED_GAP_STEPS:
                    # The jump across a gap must not look like a wave, so the filter starts again.
                    past[:] = math.nan
                state.gap = 0
                if sample != raw_values[0] and sample != raw_values[1]:
                    state.still *= math.isnan(raw_values[1])
                    raw_values[0], raw_values[1] = sample, raw_values[0]
            else:
                value, state.gap = past[0], state.gap + 1
            out = value - past[3] + HUM_TAP * (past[0] - past[2]) + FEEDBACK * outputs[1]
            if state.still >= FROZEN_STEPS or math.isnan(out):
                # Else the filter would ring down into subnormal numbers, which are slow.
                out = state.slow = 0.0
            past[0], past[1], past[2], past[3] = value, past[0], past[1], past[2]
            outputs[0], outputs[1], filtered[count] = out, outputs[0], out - (1 - SLOW_KEPT) * state.slow
            state.slow += filtered[count]
            slow[count], still[count], gap[count] = state.slow, state.still, state.gap
            count += 1
        left, total, previous = left - 1, total + sample, sample
    state.left, state.total, state.previous = left, total, previous
    return count
