"""The host's work before the liquid: resample, filter, follow the gain, and compare with thresholds."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from spikebeat.jit import jit
from spikebeat.tasks.ecg.encoders.settings import EncoderSettings
from spikebeat.tasks.ecg.host_work import HostWork, load_counts

STEP_S = 0.008
#: Each level has two channels: one spikes while the filtered signal is above it, and one while below its negative.
LEVELS = 8
CHANNELS = 2 * LEVELS
#: A preset's threshold is the third level, as a share of the size of recent beats. Each is 1.6 times the one below.
THRESHOLD, _MULTIPLES = 0.16, 1.6 ** (np.arange(LEVELS) - 2.0)
#: The first size of a beat is taken from this much signal, which is held back meanwhile.
WARM_UP_STEPS = round(1.7 / STEP_S)
#: A shorter gap is bridged by holding the last value.
LONGEST_HELD_GAP_STEPS = 6

#: The filter has zeros at 0 Hz, at 50 Hz and at 62.5 Hz, which is near enough to 60. It passes 7 to 28 Hz.
_HUM_TAP, _FEEDBACK = -2 * math.cos(2 * math.pi * 50 * STEP_S), 0.25
#: Summing its output with this leak gives the slow waves, from 2 Hz. Their slope is the filtered signal, with the last
#: of the wander gone.
_SLOW_KEPT = 0.9
#: Beyond this a sum of samples holds a marker for a missing value, in any unit.
_LARGEST_SUM = 1e29
#: A span holds a beat even at 30 a minute, so its peak is the size of one. The scale is the median over the last spans,
#: a block apart: one artefact is in fewer than half of them.
_BLOCK_STEPS, _BLOCKS_A_SPAN, _SPANS = 64, 4, 11
#: On a line that has not moved for this long, the scale is kept for when the signal comes back.
_FROZEN_STEPS = 64
#: Beats that shrank, or grew, by these factors may go unseen until the scale has followed.
_GAIN_DROP, _GAIN_RISE = 3.0, 10.0
#: At the end of a block: the scale has just fallen or the block dwarfs it; or the span was faint, as in a pause.
GAIN_JUMPED, FAINT = 1, 2

_FILTER = np.dtype(
    [(name, np.int64) for name in ("samples", "still", "gap")]
    + [(name, np.float64) for name in ("left", "total", "previous", "slow")]
    + [("inputs", np.float64, 4), ("outputs", np.float64, 2), ("raw_values", np.float64, 2)]
)
_GAIN = np.dtype(
    [(name, np.int64) for name in ("steps", "blocks_done")]
    + [("inverted", np.bool_), ("peak", np.float64), ("scales", np.float64, 2)]
    + [("levels", np.float64, LEVELS), ("blocks", np.float64, _BLOCKS_A_SPAN)]
    + [(name, np.float64, _SPANS) for name in ("spans", "sorted_spans")]
)


class Signal(NamedTuple):
    """An entry a step."""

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
    """A row a step."""

    spikes: NDArray[np.bool_]
    signal: Signal
    #: `GAIN_JUMPED`, `FAINT` or 0.
    gain_marks: NDArray[np.uint8]


class LevelEncoder(EncoderSettings):
    """The default encoder: 16 channels in steps of 8 ms, each of which spikes while the ECG is beyond its level.

    Args:
        threshold: The third of the eight levels, as a share of the amplitude of recent beats.
    """

    name: ClassVar[str] = "levels"
    step_s: ClassVar[float] = STEP_S
    channels: ClassVar[int] = CHANNELS

    threshold: float = Field(default=THRESHOLD, ge=0.02, le=1)

    def start(self, fs_hz: float) -> "LevelEncoding":
        return LevelEncoding(fs_hz, self.threshold)

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork:
        return HostWork(instructions=load_counts().of_encoder(fs_hz, duration_s))


class Filter:
    """Brings samples onto the network's clock, and takes out wander and hum. Blocks may be cut anywhere."""

    def __init__(self, fs_hz: float) -> None:
        self._samples_a_step = fs_hz * STEP_S
        self._state = np.zeros(1, _FILTER)
        self._state["raw_values"] = self._state["inputs"] = np.nan

    def push(self, samples: NDArray[np.float64]) -> Signal:
        most = int(len(samples) / self._samples_a_step + 1 / self._samples_a_step) + 2
        signal = Signal(*np.empty((2, most)), *np.empty((2, most), np.int64))
        return signal.part(slice(_filter(samples, self._samples_a_step, self._state, *signal)))


class LevelEncoding:
    """Samples in, spikes out. Neither the signal's unit, offset and sign nor the size of the blocks changes them."""

    def __init__(self, fs_hz: float, threshold: float = THRESHOLD) -> None:
        self._filter = Filter(fs_hz)
        self._shares = threshold * _MULTIPLES
        self._state = np.zeros(1, _GAIN)
        self._state["levels"] = np.inf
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
                self._start(self._held.filtered[:WARM_UP_STEPS])
        steps = len(signal.filtered)
        spikes, marks = np.zeros((steps, CHANNELS), np.bool_), np.zeros(steps, np.uint8)
        _compare(
            signal.filtered[silent:],
            signal.still[silent:],
            self._shares,
            self._state,
            spikes[silent:],
            marks[silent:],
        )
        return Encoded(spikes, signal, marks)

    def _start(self, warm_up: NDArray[np.float64]) -> None:
        largest, state = warm_up[np.abs(warm_up).argmax()], self._state
        state["inverted"], state["levels"] = largest < 0, abs(largest) * self._shares
        state["blocks"] = state["spans"] = state["sorted_spans"] = state["scales"] = abs(largest)
        self._held = None


@jit
def _filter(
    samples: np.ndarray,
    samples_a_step: float,
    states: np.ndarray,
    filtered: np.ndarray,
    slow: np.ndarray,
    still: np.ndarray,
    gap: np.ndarray,
) -> int:
    """A step is the sum of the samples that it covers or, where they are sparser, a point between two."""
    state, count = states[0], 0
    past, outputs, raw_values, summing = state.inputs, state.outputs, state.raw_values, samples_a_step >= 1
    for sample in samples:
        if not state.samples:
            # A sample stands for the time around it, so half of the first lies before the first step.
            state.left = samples_a_step + 0.5 if summing else 1 + samples_a_step / 2
            state.total, state.samples = -0.5 * sample, 1
        while state.left <= 1:
            if summing:
                value, state.total = state.total + state.left * sample, -state.left * sample
            else:
                value = state.previous + state.left * (sample - state.previous)
            state.left += samples_a_step
            state.still += 1
            if abs(value) < _LARGEST_SUM:
                if state.gap > LONGEST_HELD_GAP_STEPS:
                    # The edge of a gap is no wave, so the filter waits for a past that is all its own again.
                    past[:] = math.nan
                state.gap = 0
                if sample != raw_values[0] and sample != raw_values[1]:
                    state.still *= math.isnan(raw_values[1])
                    raw_values[0], raw_values[1] = sample, raw_values[0]
            else:
                value, state.gap = past[0], state.gap + 1
            out = value - past[3] + _HUM_TAP * (past[0] - past[2]) + _FEEDBACK * outputs[1]
            if state.still >= _FROZEN_STEPS or math.isnan(out):
                # Else the filter would ring down into subnormal numbers, which are slow.
                out = state.slow = 0.0
            past[0], past[1], past[2], past[3] = value, past[0], past[1], past[2]
            outputs[0], outputs[1], filtered[count] = out, outputs[0], out - (1 - _SLOW_KEPT) * state.slow
            state.slow += filtered[count]
            slow[count], still[count], gap[count] = state.slow, state.still, state.gap
            count += 1
        state.left -= 1
        state.total += sample
        state.previous = sample
    return count


@jit
def _replace_in_order(values: np.ndarray, old: float, new: float) -> None:
    at = np.searchsorted(values, old)
    while at and values[at - 1] > new:
        values[at], at = values[at - 1], at - 1
    while at + 1 < len(values) and values[at + 1] < new:
        values[at], at = values[at + 1], at + 1
    values[at] = new


@jit
def _compare(
    filtered: np.ndarray,
    still: np.ndarray,
    shares: np.ndarray,
    states: np.ndarray,
    spikes: np.ndarray,
    gain_marks: np.ndarray,
) -> None:
    state = states[0]
    levels, blocks, spans, scales = state.levels, state.blocks, state.spans, state.scales
    for step, value in enumerate(filtered):
        state.steps += 1
        if still[step] >= _FROZEN_STEPS:
            continue
        size, level = abs(value), 0
        while level < LEVELS and size > levels[level]:
            spikes[step, 2 * level + ((value < 0) != state.inverted)] = True
            level += 1
        state.peak = max(state.peak, size)
        if state.steps % _BLOCK_STEPS == 0:
            block = state.blocks_done = state.blocks_done + 1
            blocks[block % _BLOCKS_A_SPAN], state.peak = state.peak, 0.0
            oldest, spans[block % _SPANS] = spans[block % _SPANS], blocks.max()
            _replace_in_order(state.sorted_spans, oldest, spans[block % _SPANS])
            if block <= _BLOCKS_A_SPAN + 1:
                # The warm-up is too short to be sure of a slow heart's first beat.
                spans[:] = state.sorted_spans[:] = spans.max()
            scale = state.sorted_spans[_SPANS // 2]
            if _GAIN_DROP * scale < scales[1] or blocks[block % _BLOCKS_A_SPAN] > _GAIN_RISE * scale:
                gain_marks[step], scales[0] = GAIN_JUMPED, scale
            elif _GAIN_DROP * spans[block % _SPANS] < scale:
                gain_marks[step] = FAINT
            scales[0], scales[1] = scale, scales[0]
            levels[:] = scale * shares
