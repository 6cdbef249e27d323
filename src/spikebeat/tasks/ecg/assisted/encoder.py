"""The liquid's input: up and down spikes from four bands of the ECG, with thresholds that follow the signal's size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit
from spikebeat.tasks.ecg.encoders.front_end import FrontEnd, Steps

#: The first threshold is taken from this much signal, which is held back meanwhile.
WARM_UP_S = 1.7

_BLOCK_S = 0.25
#: A span holds a beat even at 30 a minute, so its largest value is the size of one.
_BLOCKS_A_SPAN = 8
#: The usual size is the median over this many spans, a block apart. One artefact is in fewer than half of them.
_SPANS = 25
#: On a line that has not moved for this long, the size is kept for when the signal comes back.
_STILL_S = 0.5
#: The peak follower answers at once to a beat that is larger than usual, up to this many times.
_PEAK_LIMIT, _PEAK_DECAY_S = 3.0, 2.0
#: After a pause it may also go straight back to the former size, which is forgotten this slowly.
_FORMER_DECAY_S = 20.0
#: Anything larger still, an artefact or a jump in gain, lifts the threshold only briefly.
_SURGE_SHARE, _SURGE_DECAY_S = 0.4, 0.3

_STATE = np.dtype(
    [(name, np.int64) for name in ("steps", "still")]
    + [(name, np.float64) for name in ("usual", "former", "peak", "surge")]
)

#: Most of a QRS lies here.
BAND_HZ = (5.0, 20.0)
#: Each band with its thresholds, as multiples of the preset's. Slow waves and motion fill the lowest, and only sharp
#: waves reach the upper two. A channel fires at most once a step, so it takes a coarse one to tell a steep slope.
BANDS = {(2.0, 9.0): (1.0,), BAND_HZ: (1.0, 2.5), (14.0, 40.0): (1.0, 2.5), (24.0, 45.0): (1.0,)}
CHANNELS = 2 * sum(map(len, BANDS.values()))


class ThresholdEncoder:
    """One spike when the signal has left the held level by a threshold; the level then catches up in whole thresholds.

    A threshold is a fraction of the size of recent beats, so units and gain do not matter. Each of `fractions` has a
    level of its own and two channels: up, then down.
    """

    def __init__(self, step_s: float, fractions: Sequence[float]) -> None:
        self._step_s = step_s
        self._fractions = np.array(fractions, np.float64)
        self._levels = np.zeros(len(fractions))
        self._warm_up_steps = int(WARM_UP_S / step_s)
        self._block_peaks = np.zeros(_BLOCKS_A_SPAN)
        self._span_peaks = np.zeros(_SPANS)
        self._state = np.zeros(1, _STATE)
        self._held: Steps | None = Steps(np.empty(0), np.empty(0))

    def push(self, steps: Steps, last: bool = False) -> NDArray[np.bool_]:
        """Spikes as (steps, channels). Steps of the warm-up come out once it is over, or with the `last` block."""
        if self._held is None:
            return self._encode(steps)
        values, grain = (np.concatenate(pair) for pair in zip(self._held, steps, strict=True))
        moving = np.flatnonzero(grain > 0)
        first = int(moving[0]) if len(moving) else len(values)
        silence = np.zeros((first, 2 * len(self._levels)), np.bool_)
        self._held = held = Steps(values[first:], grain[first:])
        if len(held.values) < (1 if last else self._warm_up_steps):
            return silence
        size = np.abs(held.values[: self._warm_up_steps]).max()
        self._span_peaks[:] = self._block_peaks[1:] = self._state["usual"] = self._state["peak"] = size
        self._held = None
        return np.concatenate([silence, self._encode(held)])

    def _encode(self, steps: Steps) -> NDArray[np.bool_]:
        spikes = np.zeros((len(steps.values), 2 * len(self._levels)), np.bool_)
        memory = self._levels, self._state, self._block_peaks, self._span_peaks
        _encode(*steps, self._step_s, self._fractions, *memory, spikes)
        return spikes


@jit
def _encode(
    values: np.ndarray,
    grain: np.ndarray,
    step_s: float,
    fractions: np.ndarray,
    levels: np.ndarray,
    states: np.ndarray,
    block_peaks: np.ndarray,
    span_peaks: np.ndarray,
    spikes: np.ndarray,
) -> None:
    state = states[0]
    block_steps = round(_BLOCK_S / step_s)
    peak_decay, surge_decay = np.exp(-step_s / _PEAK_DECAY_S), np.exp(-step_s / _SURGE_DECAY_S)
    for step, value in enumerate(values):
        state.still = 0 if grain[step] > 0 else state.still + 1
        if state.still * step_s < _STILL_S:
            size = abs(value)
            state.peak = max(state.peak * peak_decay, min(size, max(_PEAK_LIMIT * state.usual, state.former)))
            state.surge = max(state.surge * surge_decay, size)
            block = state.steps // block_steps
            block_peaks[block % len(block_peaks)] = max(block_peaks[block % len(block_peaks)], size)
            state.steps += 1
            if state.steps % block_steps == 0:
                span_peaks[block % len(span_peaks)] = block_peaks.max()
                block_peaks[(block + 1) % len(block_peaks)] = 0.0
                state.usual = np.sort(span_peaks)[len(span_peaks) // 2]
                state.peak = min(state.peak, _PEAK_LIMIT * max(state.usual, block_peaks.max()))
                state.former = max(state.former * np.exp(-_BLOCK_S / _FORMER_DECAY_S), state.usual)

        scale = max((state.peak + state.usual) / 2, _SURGE_SHARE * state.surge)
        for pair in range(len(fractions)):
            threshold, distance = fractions[pair] * scale, value - levels[pair]
            if abs(distance) >= threshold > 0:
                spikes[step, 2 * pair + (distance < 0)] = True
                levels[pair] += threshold * np.trunc(distance / threshold)


class BandCode:
    """Each band follows its own scale, so noise in one leaves the others' thresholds alone."""

    def __init__(self, fs_hz: float, step_s: float, threshold: float) -> None:
        self._front_ends = {band_hz: FrontEnd(fs_hz, step_s, *band_hz) for band_hz in BANDS}
        self._encoders = {
            band_hz: ThresholdEncoder(step_s, [threshold * multiple for multiple in multiples])
            for band_hz, multiples in BANDS.items()
        }

    def push(self, samples: NDArray[np.float64], last: bool = False) -> tuple[NDArray[np.bool_], Steps]:
        """Spikes as (steps, `CHANNELS`), and the signal in `BAND_HZ`. The warm-up holds back only the spikes."""
        steps = {band_hz: front_end.push(samples) for band_hz, front_end in self._front_ends.items()}
        return np.hstack([self._encoders[band_hz].push(steps[band_hz], last) for band_hz in BANDS]), steps[BAND_HZ]
