"""Hearts faster than an adult's. The networks are clocked faster by a time scale, so that they see a human rate."""

import math

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError, SettingsError
from spikebeat.jit import jit
from spikebeat.tasks.ecg.encoders.front_end import MAINS_HZ, notch
from spikebeat.tasks.ecg.findings import MIN_FS_HZ

#: Each brings the usual rates of its species to between 50 and 160 a minute.
TIME_SCALES = {"human": 1.0, "infant": 2.0, "dog": 1.5, "rabbit": 2.5, "rat": 4.0, "mouse": 6.0}
_MAX_TIME_SCALE = 12.0
_NOTCH_WIDTH_HZ = 3.0
#: A signal that is constant for this long has no hum, and bypasses the filter.
_FLAT_S = 0.1
_OPERATIONS_PER_NOTCH = 5  # for each sample
_OPERATIONS_PER_SAMPLE = 5  # the tests for a gap and a flat line


def time_scale_of(species: str | float | None) -> float:
    """The time scale for a species' name, or a number checked as a time scale."""
    try:
        scale = 1.0 if species is None else TIME_SCALES.get(str(species).lower()) or float(species)
    except (TypeError, ValueError):
        scale = math.nan
    if not 1 <= scale <= _MAX_TIME_SCALE:
        raise SettingsError(
            f"The species {species!r} is not known. Give {', '.join(TIME_SCALES)}, or a time scale from 1 to "
            f"{_MAX_TIME_SCALE:g}: about the heart's usual rate over 90."
        )
    return scale


def require_scaled_rate(fs_hz: float, time_scale: float) -> None:
    if time_scale > 1 and fs_hz < MIN_FS_HZ * time_scale:
        raise RecordingError(
            f"At {fs_hz:g} samples a second, the beats of this species are too brief to be found. "
            f"Record at {MIN_FS_HZ * time_scale:g} or more."
        )


class HumFilter:
    """Narrow notches at 50 and 60 Hz. They are needed because a faster clock moves the encoder's own notches."""

    def __init__(self, fs_hz: float) -> None:
        notches = [notch(hz / fs_hz, _NOTCH_WIDTH_HZ / fs_hz) for hz in MAINS_HZ if hz < fs_hz / 2]
        self._sections = np.array(notches).reshape(-1, 5)
        self._memory, self._flat_samples = np.zeros((len(notches), 2)), _FLAT_S * fs_hz
        #: The last sample, the offset, and for how many samples the signal has been constant.
        self._state = np.array([np.nan, 0.0, 0.0])
        self.operations_per_sample = _OPERATIONS_PER_SAMPLE + _OPERATIONS_PER_NOTCH * len(notches)

    def push(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        return _without_hum(samples, self._sections, self._memory, self._state, self._flat_samples)


@jit
def _without_hum(
    samples: np.ndarray, sections: np.ndarray, memory: np.ndarray, state: np.ndarray, flat_samples: float
) -> np.ndarray:
    filtered = samples.copy()
    for at, sample in enumerate(samples):
        state[2] = state[2] + 1 if sample == state[0] else 0
        follows_gap, state[0] = not abs(state[0]) < 1e30, sample
        if follows_gap or state[2] >= flat_samples or not abs(sample) < 1e30:
            memory[:], state[1] = 0.0, sample
            continue
        value = sample - state[1]
        for index in range(len(sections)):
            out = sections[index, 0] * value + memory[index, 0]
            memory[index, 0] = sections[index, 1] * value - sections[index, 3] * out + memory[index, 1]
            memory[index, 1] = sections[index, 2] * value - sections[index, 4] * out
            value = out
        filtered[at] = value + state[1]
    return filtered
