"""The QRS detector of Pan and Tompkins (1985), to compare with. It is never part of a preset's answer.

It gives the same beats as benchmarks/host/pan_tompkins.c, whose counted instructions are its price.
"""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit

Integers = NDArray[np.int64]

#: The converter's rate that the C was counted at. Other rates are resampled to it.
FS_HZ = 360
#: The filters run at 200 Hz. A step and a sample are both whole numbers of ticks.
_STEP_MS = 5
_STEP_TICKS = FS_HZ // 40
_SAMPLE_TICKS = 5
#: The C gets 0.25 s of samples at a time, and searches back at the end of each block.
_BLOCK_STEPS = 50
#: The width of the moving-window integral.
_WINDOW_STEPS = 150 // _STEP_MS
#: The delay of the low-pass and the high-pass filter together.
_BAND_DELAY_STEPS = 5 + 16
#: Peaks are ignored while the filters settle.
_SETTLING_STEPS = 64
#: The signal levels start from the peaks of this first stretch.
_LEARNING_STEPS = 2000 // _STEP_MS
_REFRACTORY_STEPS = 200 // _STEP_MS
#: A peak this soon after a beat is a T wave unless it is steep.
_T_WAVE_STEPS = 360 // _STEP_MS
#: A peak that has not fallen to half after so long is judged anyway.
_MAX_PEAK_AGE_STEPS = 60
_MAX_INTERVAL_STEPS = 2000 // _STEP_MS
#: Each average of RR intervals holds this many.
_INTERVALS = 8
#: A slope is shifted and saturated, so that the integral of its squares fits 32 bits.
_SLOPE_SHIFT = 7
_MAX_SLOPE = 2**13 - 1
#: Of a 12-bit converter. The gain puts the tallest R peaks at a quarter of it.
_MAX_CODE = 2047


def find_beats(samples: NDArray[np.float64], fs_hz: float) -> Integers:
    """The sample numbers of the beats in `samples`, which are in any unit and have no gaps."""
    from scipy.signal import resample_poly

    ratio = Fraction(FS_HZ / fs_hz).limit_denominator(1000)
    signal = resample_poly(samples - np.median(samples), ratio.numerator, ratio.denominator)
    gain = _MAX_CODE / 4 / (np.quantile(np.abs(signal), 0.999) or np.abs(signal).max())
    times_ms = beat_times_ms(np.rint(gain * signal).clip(-_MAX_CODE, _MAX_CODE).astype(np.int64))
    return np.rint(times_ms / 1000 * FS_HZ / float(ratio)).astype(np.int64)


def beat_times_ms(codes: Integers) -> Integers:
    """The beats in a converter's `codes`, of up to 12 bits at `FS_HZ`."""
    # The resampler's running sum is the first of the low-pass filter's two integrators.
    total = np.cumsum(np.repeat(codes.astype(np.int64), _SAMPLE_TICKS))[_STEP_TICKS - 1 :: _STEP_TICKS]
    low = np.cumsum(total - 2 * _delayed(total, 6) + _delayed(total, 12))
    band = _delayed(low, 16) - (np.cumsum(low - _delayed(low, 32)) >> 5)
    slope = (2 * (band - _delayed(band, 4)) + _delayed(band, 1) - _delayed(band, 3)) >> _SLOPE_SHIFT
    square = slope.clip(-_MAX_SLOPE - 1, _MAX_SLOPE) ** 2
    decisions = _Decisions(np.abs(band), square)
    for step, integral in _peaks(square - _delayed(square, _WINDOW_STEPS)).tolist():
        if integral:
            decisions.judge(step, integral)
        else:
            decisions.search_back(step)
    return (np.array(decisions.beat_steps, np.int64) - _BAND_DELAY_STEPS) * _STEP_MS + _STEP_MS // 2


def _delayed(signal: Integers, steps: int) -> Integers:
    return np.pad(signal, (steps, 0))[: len(signal)]


@jit
def _peaks(changes: Integers) -> Integers:
    """Rows of (step, height) for the peaks of the integral of `changes`. Height 0 is a moment to search back."""
    rows = np.empty((2 * len(changes), 2), np.int64)
    count = integral = top = top_step = 0
    for step in range(len(changes)):
        integral += changes[step]
        if changes[step] > 0 and integral > top:
            top, top_step = integral, step
        has_fallen = changes[step] <= 0 and integral < top >> 1
        ends_block = (step + 1) % _BLOCK_STEPS == 0 or step + 1 == len(changes)
        if has_fallen or (ends_block and top and step + 1 - top_step > _MAX_PEAK_AGE_STEPS):
            rows[count, 0], rows[count, 1] = top_step, top
            count, top = count + 1, 0
        if ends_block and not top:
            rows[count, 0], rows[count, 1] = step + 1, 0
            count += 1
    return rows[:count]


class _Peak(NamedTuple):
    step: int = 0
    integral: int = 0
    band: int = 0
    squared_slope: int = 0


@dataclass
class _Levels:
    """Running estimates of the heights of beats and of other peaks, in one of the two signals."""

    signal: int = 0
    noise: int = 0

    @property
    def threshold(self) -> int:
        return self.noise + ((self.signal - self.noise) >> 2)


class _Decisions:
    """The paper's two sets of thresholds, its search back, and its test for T waves."""

    def __init__(self, band_size: Integers, square: Integers) -> None:
        self.beat_steps: list[int] = []
        self._band_size, self._square = band_size, square
        self._integral, self._band = _Levels(), _Levels()
        self._last = self._best_rejected = _Peak()
        self._recent: deque[int] = deque(maxlen=_INTERVALS)
        self._regular = self._recent.copy()
        self._irregular_beats = self._missed_step = 0

    def judge(self, top_step: int, integral: int) -> None:
        """Take a peak of the integral as a beat or as noise."""
        if top_step < _SETTLING_STEPS:
            return
        first = top_step - _WINDOW_STEPS - 1
        step = first + int(self._band_size[first : first + _WINDOW_STEPS].argmax())
        band = int(self._band_size[step])
        if top_step < _LEARNING_STEPS:
            self._integral.signal = max(self._integral.signal, integral // 2)
            self._band.signal = max(self._band.signal, band // 2)
        self.search_back(top_step)
        if integral > self._integral.threshold // 2:
            if (since := step - self._last.step) < _REFRACTORY_STEPS:
                return
            peak = _Peak(step, integral, band, int(self._square[top_step - _WINDOW_STEPS + 1 : top_step + 1].max()))
            # Slopes are squared, so half the slope is a quarter.
            if since >= _T_WAVE_STEPS or peak.squared_slope >= self._last.squared_slope // 4:
                if self._is_above_thresholds(peak, halved=self._irregular_beats > 0):
                    self._add_beat(peak, level_shift=3)
                    return
                if integral > self._best_rejected.integral:
                    self._best_rejected = peak
        self._integral.noise += (integral - self._integral.noise) >> 3
        self._band.noise += (band - self._band.noise) >> 3

    def search_back(self, step: int) -> None:
        """If a beat is overdue at `step`, take the highest rejected peak at half the thresholds."""
        if step > self._missed_step and self._is_above_thresholds(self._best_rejected, halved=True):
            self._add_beat(self._best_rejected, level_shift=2)

    def _is_above_thresholds(self, peak: _Peak, halved: bool) -> bool:
        return peak.integral > self._integral.threshold >> halved and peak.band > self._band.threshold >> halved

    def _add_beat(self, peak: _Peak, level_shift: int) -> None:
        self._integral.signal += (peak.integral - self._integral.signal) >> level_shift
        self._band.signal += (peak.band - self._band.signal) >> level_shift
        if self.beat_steps:
            self._add_interval(min(peak.step - self._last.step, _MAX_INTERVAL_STEPS))
        usual = sum(self._regular) // _INTERVALS if self._regular else 1000 // _STEP_MS
        self._missed_step = peak.step + usual * 166 // 100 + _BAND_DELAY_STEPS + _WINDOW_STEPS
        self._last, self._best_rejected = peak, _Peak()
        self.beat_steps.append(peak.step)

    def _add_interval(self, interval: int) -> None:
        if not self._recent:
            self._recent += [interval] * _INTERVALS
            self._regular = self._recent.copy()
        self._recent.append(interval)
        if 92 * sum(self._regular) < 100 * _INTERVALS * interval < 116 * sum(self._regular):
            self._regular.append(interval)
            self._irregular_beats = 0
            return
        self._irregular_beats += 1
        if self._irregular_beats % _INTERVALS == 0:
            # Otherwise the regular average would never follow a change of rate.
            self._regular = self._recent.copy()
