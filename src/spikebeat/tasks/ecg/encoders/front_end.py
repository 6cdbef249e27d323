"""Filter a signal causally and resample it to a network's time step, block by block."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit

MAINS_HZ = (50.0, 60.0)
_NOTCH_WIDTH_HZ = 15.0
#: Mains hum that aliases below this frequency overlaps the QRS band, and is not notched.
_MIN_NOTCH_HZ = 28.0
#: After a longer gap the signal is offset to continue from its last value, so that the filter sees no step.
LONGEST_HELD_GAP_S = 0.05
#: Beyond this a sample is a marker for a missing value, in any unit.
_MAX_SAMPLE = 1e30

_Section = tuple[float, float, float, float, float]
_STATE = np.dtype(
    [(name, np.int64) for name in ("samples", "steps", "gap")]
    + [(name, np.float64) for name in ("raw", "offset", "filtered", "grain")]
)


class Steps(NamedTuple):
    """The filtered signal, with one entry per network step."""

    values: NDArray[np.float64]
    #: The smallest change between raw samples within the step: 0 if they did not change, NaN if they are missing.
    grain: NDArray[np.float64]


class FrontEnd:
    """A band-pass of two second-order Butterworth filters, notches for mains hum, then linear interpolation.

    Step k is the filtered signal at time k × `step_s`. The output does not depend on how the input is cut into blocks.
    """

    def __init__(self, fs_hz: float, step_s: float, low_hz: float, high_hz: float) -> None:
        self._sections = np.array(filter_sections(fs_hz, low_hz, high_hz))
        self._memory = np.zeros((len(self._sections), 2))
        self._samples_per_step = fs_hz * step_s
        self._max_held_gap = int(LONGEST_HELD_GAP_S * fs_hz)
        self._state = np.zeros(1, _STATE)
        self._state["raw"] = self._state["grain"] = np.nan

    def push(self, samples: NDArray[np.float64]) -> Steps:
        values, grain = np.empty((2, int(len(samples) / self._samples_per_step) + 2))
        count = _filter(
            samples,
            self._sections,
            self._memory,
            self._state,
            self._samples_per_step,
            self._max_held_gap,
            values,
            grain,
        )
        return Steps(values[:count], grain[:count])


def filter_sections(fs_hz: float, low_hz: float, high_hz: float) -> list[_Section]:
    """Rows of b0, b1, b2, a1, a2, as SciPy's `butter` and `iirnotch` give them. Importing those takes a second."""
    sections = [_butterworth(low_hz / fs_hz, high_pass=True), _butterworth(min(high_hz / fs_hz, 0.45), high_pass=False)]
    for mains_hz in MAINS_HZ:
        aliased_hz = abs(mains_hz - fs_hz * round(mains_hz / fs_hz))
        # The low-pass has its own zero at half the sampling rate.
        if _MIN_NOTCH_HZ <= aliased_hz < 0.497 * fs_hz:
            sections.append(notch(aliased_hz / fs_hz, _NOTCH_WIDTH_HZ / fs_hz))
    return sections


def filtering_operations(fs_hz: float, low_hz: float, high_hz: float) -> float:
    """Host operations per second: 5 for each sample and filter section, and 8 for the sample's gap and offset."""
    return fs_hz * (8 + 5 * len(filter_sections(fs_hz, low_hz, high_hz)))


def _butterworth(cycles_per_sample: float, high_pass: bool) -> _Section:
    k = math.tan(math.pi * cycles_per_sample)
    a0 = 1 + math.sqrt(2) * k + k * k
    b0 = (1 if high_pass else k * k) / a0
    return b0, (-2 if high_pass else 2) * b0, b0, 2 * (k * k - 1) / a0, (1 - math.sqrt(2) * k + k * k) / a0


def notch(cycles_per_sample: float, width: float) -> _Section:
    gain = 1 / (1 + math.tan(math.pi * width))
    middle = -2 * gain * math.cos(2 * math.pi * cycles_per_sample)
    return gain, middle, gain, middle, 2 * gain - 1


@jit
def _filter(
    samples: np.ndarray,
    sections: np.ndarray,
    memory: np.ndarray,
    states: np.ndarray,
    samples_per_step: float,
    max_held_gap: int,
    values: np.ndarray,
    grains: np.ndarray,
) -> int:
    state = states[0]
    count = 0
    for sample in samples:
        if abs(sample) < _MAX_SAMPLE:
            if np.isnan(state.raw):
                state.raw = state.offset = sample
            elif state.gap > max_held_gap:
                state.offset += sample - state.raw
            change = abs(sample - state.raw)
            if not state.grain > 0 or 0 < change < state.grain:
                state.grain = change
            state.raw, state.gap = sample, 0
        else:
            state.gap += 1

        value = 0.0 if np.isnan(state.raw) else state.raw - state.offset
        for index in range(len(sections)):
            out = sections[index, 0] * value + memory[index, 0]
            memory[index, 0] = sections[index, 1] * value - sections[index, 3] * out + memory[index, 1]
            memory[index, 1] = sections[index, 2] * value - sections[index, 4] * out
            # On a flat line the filter would ring down into subnormal numbers, which are slow.
            if abs(memory[index, 0]) + abs(memory[index, 1]) < 1e-100:
                memory[index, 0] = memory[index, 1] = 0.0
            value = out

        if state.steps * samples_per_step <= state.samples:
            grain, state.grain = state.grain, np.nan
            while state.steps * samples_per_step <= state.samples:
                back = state.samples - state.steps * samples_per_step
                values[count] = value + back * (state.filtered - value)
                grains[count] = grain
                count += 1
                state.steps += 1
        state.filtered = value
        state.samples += 1
    return count
