"""Cut the wave of each beat out of a stream of samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.tasks.ecg.front_end import FrontEnd

BAND_HZ = (0.7, 30.0)
STEP_S = 0.004
#: A wave has a sample every 8 ms, from 248 ms before the beat's centre to 352 ms after it.
CENTRE = 31
WAVE_SAMPLES = 76
#: Beats further apart than this are no neighbours: something between them was lost.
LONGEST_INTERVAL_S = 4.0

_FILTER_DELAY_S = 0.012
_SEARCH_STEPS = np.arange(-40, 41)
_SLOPE_STEPS = _SEARCH_STEPS[1:] - 0.5
_HALF_QRS_STEPS = 28
_CENTRING_ROUNDS = 4
_WAVE_STEPS = 2 * (np.arange(WAVE_SAMPLES) - CENTRE)
_STEPS_BEFORE = 2 * CENTRE + 42
_STEPS_AFTER = 2 * (WAVE_SAMPLES - CENTRE) + 42

#: Slopes and their squares, the rounds of centring, and interpolation.
OPERATIONS_A_BEAT = (2 + 5 * _CENTRING_ROUNDS) * len(_SLOPE_STEPS) + 2 * WAVE_SAMPLES


class Windows(NamedTuple):
    """One row a beat."""

    #: As they were given.
    times_s: NDArray[np.float64]
    waves: NDArray[np.float64]
    #: From the centre of the beat before, and to that of the next. NaN where there is no such neighbour.
    before_s: NDArray[np.float64]
    after_s: NDArray[np.float64]
    #: The wave of the next beat, or NaN.
    next_waves: NDArray[np.float64]


class BeatCutter:
    """Hands a beat on once the next one's wave is whole, or once it is certain that none follows soon.

    Each wave is centred on the energy of its slope, so that it matters little where in the QRS a detector puts the
    beat. The windows do not depend on how the input is cut into blocks.
    """

    def __init__(self, fs_hz: float, start_s: float = 0.0) -> None:
        self._front_end = FrontEnd(fs_hz, STEP_S, *BAND_HZ)
        self._start_s = start_s
        self._signal = np.zeros(1)
        self._first_step = -1
        self._uncut_s = np.empty(0)
        self._last_centre_s = np.nan
        #: At most one beat, which waits for its neighbour.
        self._times_s, self._waves, self._before_s = np.empty(0), np.empty((0, WAVE_SAMPLES)), np.empty(0)

    def push(self, samples: ArrayLike, beat_times_s: ArrayLike, settled_until_s: float) -> Windows:
        """No later call may give a beat before `settled_until_s`."""
        steps = self._front_end.push(np.ascontiguousarray(samples, dtype=np.float64))
        self._signal = np.concatenate([self._signal, steps.values])
        self._uncut_s = np.concatenate([self._uncut_s, np.asarray(beat_times_s, dtype=np.float64)])
        whole = self._step_of(self._uncut_s) + _STEPS_AFTER < self._first_step + len(self._signal)
        windows = self._cut(int(whole.sum()), settled_until_s)

        needed_from = self._step_of(self._uncut_s[:1].min(initial=settled_until_s)) - _STEPS_BEFORE
        spare = int(np.clip(needed_from - self._first_step, 0, len(self._signal) - 1))
        self._signal, self._first_step = self._signal[spare:], self._first_step + spare
        return windows

    def finish(self) -> Windows:
        return self._cut(len(self._uncut_s), np.inf)

    @property
    def waiting_since_s(self) -> float:
        """The time of the earliest beat that has not been handed on; infinite if there is none."""
        return float(np.concatenate([self._times_s, self._uncut_s[:1]]).min(initial=np.inf))

    def _cut(self, count: int, settled_until_s: float) -> Windows:
        new_s, self._uncut_s = self._uncut_s[:count], self._uncut_s[count:]
        if count:
            centres = self._centres(self._step_of(new_s))
            centres_s = np.concatenate([[self._last_centre_s], centres * STEP_S])
            before_s = np.diff(centres_s)
            apart_s = np.diff(new_s, prepend=self._times_s if len(self._times_s) else -np.inf)
            before_s[apart_s > LONGEST_INTERVAL_S] = np.nan
            self._last_centre_s = centres_s[-1]
            self._times_s = np.concatenate([self._times_s, new_s])
            self._waves = np.concatenate([self._waves, self._sampled(centres[:, None] + _WAVE_STEPS)])
            self._before_s = np.concatenate([self._before_s, before_s])

        times_s, waves, before_s = self._times_s, self._waves, self._before_s
        next_s = self._uncut_s[0] if len(self._uncut_s) else settled_until_s
        ready = len(times_s) - int((next_s - times_s[-1:] <= LONGEST_INTERVAL_S).sum())
        self._times_s, self._waves, self._before_s = times_s[ready:], waves[ready:], before_s[ready:]
        after_s = np.append(before_s[1:], np.nan)[:ready]
        next_waves = np.where(np.isnan(after_s)[:, None], np.nan, np.roll(waves, -1, axis=0)[:ready])
        return Windows(times_s[:ready], waves[:ready], before_s[:ready], after_s, next_waves)

    def _step_of(self, times_s: ArrayLike) -> NDArray[np.float64]:
        return np.rint((np.asarray(times_s) - self._start_s + _FILTER_DELAY_S) / STEP_S)

    def _centres(self, steps: NDArray[np.float64]) -> NDArray[np.float64]:
        energy = np.diff(self._sampled(steps[:, None] + _SEARCH_STEPS)) ** 2
        shift = np.zeros((len(steps), 1))
        for _ in range(_CENTRING_ROUNDS):
            near = energy * np.maximum(1 - ((_SLOPE_STEPS - shift) / _HALF_QRS_STEPS) ** 2, 0)
            total = near.sum(axis=1, keepdims=True)
            shift = (near * _SLOPE_STEPS).sum(axis=1, keepdims=True) / np.where(total > 0, total, 1)
        return steps + shift[:, 0]

    def _sampled(self, steps: NDArray[np.float64]) -> NDArray[np.float64]:
        """The signal between its steps. Beyond either end of the recording it stays level."""
        whole = np.floor(steps)
        index = whole.astype(np.int64) - self._first_step
        left, right = self._signal.take(index, mode="clip"), self._signal.take(index + 1, mode="clip")
        return left + (steps - whole) * (right - left)
