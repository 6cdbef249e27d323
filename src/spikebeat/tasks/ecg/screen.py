"""Check that the input is what the networks were trained for. This withholds rates and labels, and never gives any.

A liquid answers any train of pulses, and skips those of a heart that is too fast, so its spikes cannot tell.
"""

import math
import statistics
from collections import Counter, deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.encoders.front_end import MAINS_HZ
from spikebeat.tasks.ecg.findings import NOT_ECG, TOO_FAST, Minute

WINDOW_S = 4.0
#: After so many ordinary windows in a row the screen rests for good, so that an ECG pays for it once.
_ENOUGH_ORDINARY = 2
#: Samples are summed down to at least this rate, which holds the QRS of a mouse and the sounds of a heart.
_LEAST_FS_HZ = 400.0
_PULSE_HZ, _QRS_HZ, _SHARP_HZ, _LOW_HZ, _SOUND_HZ = (0.7, 8.0), (12.0, 35.0), (12.0, 150.0), (2.0, 12.0), (20.0, 200.0)
_HUM_WIDTH_HZ = 2.0
#: The kurtosis from which a band comes in bursts. That of noise is 3, and that of hum less.
_BURSTS = 4.0
#: The height of the QRS band over that of the pulse band: below the first there is no QRS, nor below the second if
#: that band holds only noise.
_NO_QRS, _NO_QRS_IN_NOISE = 0.04, 0.2
#: The power of the low band over that of the sounds' band, below which there are no P and T waves, and no QRS.
_NO_WAVES = 0.02
#: The autocorrelation from which a signal repeats, and the share of its best that the shortest period needs.
_REPEATS, _NEAR_BEST = 0.45, 0.7
_ENVELOPE_S, _PERIODS_S = 0.012, (0.065, 1.6)
#: From the first pace the network may skip beats, and its rate must be this near. From the second, labels go too.
_FAST_BPM, _AGREES, _TOO_FAST_BPM = 190.0, 0.05, 270.0
#: For each summed sample: sums, masks, powers and moments. And the real transforms, of n log2 n multiply-adds
#: each; the two of twice the length count double.
_OPERATIONS_A_POINT, _TRANSFORMS = 40, 8
#: The cheap test: its rate, its lag, and its operations for each point.
_GLANCE_FS_HZ, _GLANCE_LAG_S, _OPERATIONS_A_GLANCE = 50.0, 0.02, 15
#: It takes the peaks of so many blocks, of which two span a fast heart's interval. The highest few may be artefacts.
_BLOCKS, _LEAST_BEATS = 24, 3
#: A block is quiet below this share of a beat's bend, and this share of neighbouring blocks must both be.
_QUIET, _PAUSES = 0.25, 0.15
#: The least bend, and the least smoothed wave, over the slope.
_SHARP, _UNRINGING = 0.95, 0.25
#: The least share of its height that the signal keeps at that rate.
_KEPT = 0.5

NOTES = {
    TOO_FAST: "This heart beats too fast for the networks' usual clock, so there is no rate where it does. "
    "Give --species: infant, dog, rabbit, rat or mouse.",
    NOT_ECG: "This does not look like an ECG, so it has no rate and no labels. For a PPG, use `spikebeat pulse`. "
    "If it is an ECG, --species human says so.",
}
_ORDINARY, _FAST, _UNCLEAR = "ordinary", "fast", "unclear"


class Look(NamedTuple):
    kind: str
    #: How often its bursts repeat, where that is fast.
    pace_bpm: float = math.nan


class Screen:
    """Looks at a window at a time. The first sample is at `start_s`, and blocks may be cut anywhere.

    One that `waits` holds the first labels back until it has seen the first window.
    """

    def __init__(self, fs_hz: float, start_s: float, waits: bool) -> None:
        self._start_s, self._waits = start_s, waits
        self._summed = max(int(fs_hz // _LEAST_FS_HZ), 1)
        self._fs_hz = fs_hz / self._summed
        self._window = np.empty(round(WINDOW_S * self._fs_hz) * self._summed)
        self._window_s = len(self._window) / fs_hz
        self._samples = self._ordinary = 0
        #: As (number of the window, what it held).
        self._looks: deque[tuple[int, Look]] = deque()
        self._doubts: deque[tuple[int, bool]] = deque()
        self._doubts_now, self.operations = False, 0.0

    def push(self, samples: np.ndarray) -> None:
        while len(samples) and self._ordinary < _ENOUGH_ORDINARY:
            number, filled = divmod(self._samples, len(self._window))
            part, samples = np.split(samples, [len(self._window) - filled])
            self._window[filled : filled + len(part)] = part
            self._samples += len(part)
            if filled + len(part) == len(self._window):
                self._look(number)

    @property
    def is_waiting(self) -> bool:
        return self._waits and not self._looks

    def doubts_label(self, time_s: float) -> bool:
        """By the last clear window that ended before this time. Ask in order of time."""
        wanted = max(int((time_s - self._start_s) // self._window_s) - 1, 0 if self._waits else -1)
        while self._doubts and self._doubts[0][0] <= wanted:
            self._doubts_now = self._doubts.popleft()[1]
        return self._doubts_now

    def checked(self, minute: Minute) -> Minute:
        """A minute loses its rate if most of its clear windows speak against it."""
        last = int((minute.end_s - self._start_s) // self._window_s)
        first = min(int((minute.start_s - self._start_s) // self._window_s), last - 1)
        looks = [look for number, look in self._looks if first <= number < last and look.kind != _UNCLEAR]
        while len(self._looks) > 1 and self._looks[0][0] < first - 1:
            self._looks.popleft()
        kinds = Counter(look.kind for look in looks)
        if self._ordinary >= _ENOUGH_ORDINARY and self._looks[-1][0] < last:
            kinds[_ORDINARY] += last - 1 - max(self._looks[-1][0], first - 1)
        least = max(kinds.total() / 2, (last - first) / 5)
        reason = NOT_ECG if kinds[NOT_ECG] > least else None
        if kinds[_FAST] > least:
            expected_bpm = statistics.median(look.pace_bpm for look in looks if look.kind == _FAST)
            is_skipping = (minute.bpm or 0) < (1 - _AGREES) * expected_bpm * kinds[_FAST] / kinds.total()
            reason = TOO_FAST if is_skipping else None
        return replace(minute, bpm=None, low=None, high=None, reason=reason) if reason else minute

    def _look(self, number: int) -> None:
        with np.errstate(all="ignore"):
            look = self._judged()
        self._looks.append((number, look))
        if look.kind != _UNCLEAR:
            self._doubts.append((number, look.kind == NOT_ECG or look.pace_bpm > _TOO_FAST_BPM))
        self._ordinary = self._ordinary + 1 if look.kind == _ORDINARY else 0

    def _judged(self) -> Look:
        count = max(round(self._fs_hz * self._summed / _GLANCE_FS_HZ), 1)
        coarse = _summed(self._window, count)
        self.operations += len(self._window) + len(coarse) * _OPERATIONS_A_GLANCE
        # A high tone is lost in the sums, and what is left of it can look like a QRS.
        if np.ptp(coarse) > _KEPT * count * np.ptp(self._window[::count]) and is_plain_ecg(coarse):
            # In the very first window that is enough.
            self._ordinary += not self._looks
            return Look(_ORDINARY)
        points = _summed(self._window, self._summed)
        self.operations += len(self._window) + len(points) * (
            _OPERATIONS_A_POINT + _TRANSFORMS * math.log2(len(points))
        )
        return look_at(points, self._fs_hz)


def _summed(samples: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    return samples[: len(samples) // count * count].reshape(-1, count).sum(axis=1)


def is_plain_ecg(points: NDArray[np.float64]) -> bool:
    """A cheap test, which spares most ECGs the transforms: sharp waves that do not ring, with quiet between them."""
    lag = max(round(_GLANCE_LAG_S * len(points) / WINDOW_S), 1)
    slope = points[lag:] - points[:-lag]
    bend = slope[lag:] - slope[:-lag]
    # Over twice the lag and smoothed over three times it, a sound cancels and a QRS does not.
    wave = np.convolve(points[2 * lag :] - points[: -2 * lag], np.ones(3 * lag) / (3 * lag), "valid")
    peaks = np.array([[np.abs(block).max() for block in np.array_split(each, _BLOCKS)] for each in (slope, bend, wave)])
    slopes, bends, waves = np.sort(peaks)[:, -_LEAST_BEATS]
    is_quiet = peaks[1] < _QUIET * bends
    has_pauses = np.mean(is_quiet[1:] & is_quiet[:-1]) > _PAUSES
    return bool(has_pauses and bends > _SHARP * slopes and waves > _UNRINGING * slopes)


def look_at(points: NDArray[np.float64], fs_hz: float) -> Look:
    """What one window holds. Neither unit nor sign matters."""
    if not 0 < (size := np.ptp(points)) < math.inf:
        return Look(_UNCLEAR)
    points = (points - np.linspace(points[0], points[-1], len(points))) / size
    taper = np.minimum(np.minimum(np.arange(len(points)), np.arange(len(points))[::-1]) / (0.15 * fs_hz), 1)
    terms, hz = np.fft.rfft(points * np.sin(np.pi / 2 * taper) ** 2), np.fft.rfftfreq(len(points), 1 / fs_hz)
    for mains_hz in MAINS_HZ:
        terms[np.abs(hz - mains_hz) < _HUM_WIDTH_HZ] = 0

    def band(edges_hz: tuple[float, float]) -> np.ndarray:
        return terms * (hz / edges_hz[0]) ** 6 / (1 + (hz / edges_hz[0]) ** 6) / (1 + (hz / edges_hz[1]) ** 8)

    pulse, qrs, sharp = (np.fft.irfft(band(each), len(points)) for each in (_PULSE_HZ, _QRS_HZ, _SHARP_HZ))
    height = np.ptp(qrs) / np.ptp(pulse)
    if height < _NO_QRS or (height < _NO_QRS_IN_NOISE and _kurtosis(qrs) < _BURSTS):
        # Wander can dwarf a QRS, but has next to nothing at the rate of a heart's harmonics.
        return Look(NOT_ECG if _period_s(np.diff(pulse), fs_hz) > 0.25 else _UNCLEAR)
    bursts = _kurtosis(sharp) > _BURSTS
    period_s = _period_s(sharp**2, fs_hz, _ENVELOPE_S)
    low, sound = (np.sum(np.abs(band(each)) ** 2) for each in (_LOW_HZ, _SOUND_HZ))
    if period_s < 60 / _FAST_BPM and _kurtosis(sharp) > 2:
        return Look(_FAST, 60 / period_s)
    if bursts and low < _NO_WAVES * sound:
        return Look(NOT_ECG)
    return Look(_ORDINARY if bursts else _UNCLEAR)


def _kurtosis(values: np.ndarray) -> float:
    return float(np.mean(values**4) / np.mean(values**2) ** 2)


def _period_s(values: np.ndarray, fs_hz: float, smoothed_s: float = 0.0) -> float:
    """The shortest lag at which `values` repeat about as well as at any. NaN if they do not."""
    hz = np.fft.rfftfreq(2 * len(values), 1 / fs_hz)
    power = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    alike = np.fft.irfft(power * np.exp(-((2 * np.pi * hz * smoothed_s) ** 2)))
    lags = np.arange(round(_PERIODS_S[0] * fs_hz), round(_PERIODS_S[1] * fs_hz))
    peaks = lags[(alike[lags] > alike[lags - 1]) & (alike[lags] >= alike[lags + 1])]
    heights = alike[peaks] / alike[0] / (1 - peaks / len(values))
    good = peaks[heights > max(_REPEATS, _NEAR_BEST * heights.max(initial=0))]
    return good[0] / fs_hz if len(good) else math.nan
