"""Check that the input is an ECG that the networks can follow. This can withhold rates and labels, and gives none.

The liquid's spikes cannot show this: it fires on any train of pulses, and skips beats of a heart that is too fast.
"""

import math
import statistics
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.encoders.front_end import MAINS_HZ
from spikebeat.tasks.ecg.findings import NOT_ECG, TOO_FAST, Minute

WINDOW_S = 4.0
#: After this many ordinary windows in a row, screening stops, so that an ECG pays for it only once.
_ORDINARY_WINDOWS_TO_STOP = 2
#: Samples are decimated to no less than this rate, which keeps a mouse's QRS and heart sounds.
_MIN_FS_HZ = 400.0
_PULSE_HZ = (0.7, 8.0)  # a PPG or a pressure wave
_QRS_HZ = (12.0, 35.0)
_SHARP_HZ = (12.0, 150.0)  # the QRS of any species
_LOW_HZ = (2.0, 12.0)  # P and T waves
_SOUND_HZ = (20.0, 200.0)  # heart sounds
_HUM_WIDTH_HZ = 2.0  # removed on each side of the mains frequency
#: A band above this kurtosis comes in bursts. Gaussian noise has 3, and hum less.
_MIN_BURST_KURTOSIS = 4.0
#: There is no QRS if the QRS band's amplitude is below this share of the pulse band's.
_MIN_QRS_RATIO = 0.04
_MIN_QRS_RATIO_IN_NOISE = 0.2  # the same, where the QRS band has no bursts
#: A signal whose low band has less than this share of the sound band's power is heart sounds.
_MIN_LOW_POWER_RATIO = 0.02
#: The period is the shortest lag whose autocorrelation is above this, and above `_MIN_SHARE_OF_BEST` of the highest.
_MIN_AUTOCORRELATION = 0.45
_MIN_SHARE_OF_BEST = 0.7
_ENVELOPE_S = 0.012  # the smoothing of the envelope whose period is found
_PERIODS_S = (0.065, 1.6)  # the range of lags
#: Above this rate the network may skip beats, so its rate must be within `_RATE_TOLERANCE` of the screen's.
_FAST_BPM = 190.0
_RATE_TOLERANCE = 0.05
_TOO_FAST_BPM = 270.0  # above this, labels are withheld too
_OPERATIONS_PER_POINT = 40  # sums, masks, powers and moments
_TRANSFORMS = 8  # real FFTs of n log2 n multiply-adds; the two of twice the length count double

# The quick test, `is_plain_ecg`.
_QUICK_FS_HZ = 50.0
_QUICK_LAG_S = 0.02  # of its differences
_QUICK_OPERATIONS_PER_POINT = 15
_BLOCKS = 24  # per window, so that two blocks span a fast heart's RR interval
_MIN_BEATS = 3  # a beat's height is the block peak of this rank, since higher ones may be artefacts
_QUIET_SHARE = 0.25  # a block is quiet below this share of a beat's curvature
_MIN_QUIET_PAIRS = 0.15  # the share of neighbouring blocks that must both be quiet
_MIN_CURVATURE_RATIO = 0.95  # a beat's curvature over its slope
_MIN_WAVE_RATIO = 0.25  # its smoothed wave over its slope, which is lower for a ringing sound
_MIN_HEIGHT_KEPT = 0.5  # the share of the signal's amplitude that must survive decimation

NOTES = {
    TOO_FAST: "This heart beats too fast for the networks' usual clock, so there is no rate where it does. "
    "Give --species: infant, dog, rabbit, rat or mouse.",
    NOT_ECG: "This does not look like an ECG, so it has no rate and no labels. For a PPG, use `spikebeat pulse`. "
    "If it is an ECG, --species human says so.",
}
_ORDINARY = "ordinary"
_FAST = "fast"
_UNCLEAR = "unclear"


class Verdict(NamedTuple):
    kind: str
    #: The rate of the window's bursts, if its kind is `_FAST`.
    burst_rate_bpm: float = math.nan


class Screen:
    """Classifies the signal window by window. The first sample is at `start_s`, and blocks may be cut anywhere.

    With `waits`, the first labels are held back until the first window has been classified.
    """

    def __init__(self, fs_hz: float, start_s: float, waits: bool) -> None:
        self._start_s, self._waits = start_s, waits
        self._summed = max(int(fs_hz // _MIN_FS_HZ), 1)
        self._fs_hz = fs_hz / self._summed
        self._window = np.empty(round(WINDOW_S * self._fs_hz) * self._summed)
        self._window_s = len(self._window) / fs_hz
        self._samples = self._ordinary = 0
        #: Each with the number of its window.
        self._verdicts: deque[tuple[int, Verdict]] = deque()
        self._doubts: deque[tuple[int, bool]] = deque()
        self._doubts_now, self.operations = False, 0.0

    def push(self, samples: np.ndarray) -> None:
        while len(samples) and self._ordinary < _ORDINARY_WINDOWS_TO_STOP:
            number, filled = divmod(self._samples, len(self._window))
            part, samples = np.split(samples, [len(self._window) - filled])
            self._window[filled : filled + len(part)] = part
            self._samples += len(part)
            if filled + len(part) == len(self._window):
                self._end_window(number)

    @property
    def is_waiting(self) -> bool:
        return self._waits and not self._verdicts

    def doubts_labels(self, times_s: Sequence[float]) -> list[bool]:
        """Whether to withhold each label, by the last clear window that ended before it. Call in order of time."""
        return list(map(self._doubts_label, times_s)) if self._doubts else [self._doubts_now] * len(times_s)

    def _doubts_label(self, time_s: float) -> bool:
        wanted = max(int((time_s - self._start_s) // self._window_s) - 1, 0 if self._waits else -1)
        while self._doubts and self._doubts[0][0] <= wanted:
            self._doubts_now = self._doubts.popleft()[1]
        return self._doubts_now

    def checked(self, minute: Minute) -> Minute:
        """The minute, without its rate if most of its clear windows are not an ECG or are too fast."""
        last = int((minute.end_s - self._start_s) // self._window_s)
        first = min(int((minute.start_s - self._start_s) // self._window_s), last - 1)
        verdicts = [
            verdict for number, verdict in self._verdicts if first <= number < last and verdict.kind != _UNCLEAR
        ]
        while len(self._verdicts) > 1 and self._verdicts[0][0] < first - 1:
            self._verdicts.popleft()
        kinds = Counter(verdict.kind for verdict in verdicts)
        if self._ordinary >= _ORDINARY_WINDOWS_TO_STOP and self._verdicts[-1][0] < last:
            kinds[_ORDINARY] += last - 1 - max(self._verdicts[-1][0], first - 1)
        majority = max(kinds.total() / 2, (last - first) / 5)
        reason = NOT_ECG if kinds[NOT_ECG] > majority else None
        if kinds[_FAST] > majority:
            expected_bpm = statistics.median(verdict.burst_rate_bpm for verdict in verdicts if verdict.kind == _FAST)
            is_skipping = (minute.bpm or 0) < (1 - _RATE_TOLERANCE) * expected_bpm * kinds[_FAST] / kinds.total()
            reason = TOO_FAST if is_skipping else None
        return replace(minute, bpm=None, low=None, high=None, reason=reason) if reason else minute

    def _end_window(self, number: int) -> None:
        with np.errstate(all="ignore"):
            verdict = self._classify()
        self._verdicts.append((number, verdict))
        if verdict.kind != _UNCLEAR:
            self._doubts.append((number, verdict.kind == NOT_ECG or verdict.burst_rate_bpm > _TOO_FAST_BPM))
        self._ordinary = self._ordinary + 1 if verdict.kind == _ORDINARY else 0

    def _classify(self) -> Verdict:
        count = max(round(self._fs_hz * self._summed / _QUICK_FS_HZ), 1)
        coarse = _summed(self._window, count)
        self.operations += len(self._window) + len(coarse) * _QUICK_OPERATIONS_PER_POINT
        # Decimation removes most of a high tone, and its aliased rest can look like a QRS.
        if np.ptp(coarse) > _MIN_HEIGHT_KEPT * count * np.ptp(self._window[::count]) and is_plain_ecg(coarse):
            # If the very first window passes the quick test, screening stops at once.
            self._ordinary += not self._verdicts
            return Verdict(_ORDINARY)
        points = _summed(self._window, self._summed)
        self.operations += len(self._window) + len(points) * (
            _OPERATIONS_PER_POINT + _TRANSFORMS * math.log2(len(points))
        )
        return classify_window(points, self._fs_hz)


def _summed(samples: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    return samples[: len(samples) // count * count].reshape(-1, count).sum(axis=1)


def is_plain_ecg(points: NDArray[np.float64]) -> bool:
    """A quick test that spares most ECGs the FFTs: sharp waves that do not ring, with quiet between them."""
    lag = max(round(_QUICK_LAG_S * len(points) / WINDOW_S), 1)
    slope = points[lag:] - points[:-lag]
    curvature = slope[lag:] - slope[:-lag]
    # Over twice the lag and smoothed over three times it, a sound cancels and a QRS does not.
    wave = np.convolve(points[2 * lag :] - points[: -2 * lag], np.ones(3 * lag) / (3 * lag), "valid")
    peaks = np.array(
        [[np.abs(block).max() for block in np.array_split(row, _BLOCKS)] for row in (slope, curvature, wave)]
    )
    slopes, curvatures, waves = np.sort(peaks)[:, -_MIN_BEATS]
    is_quiet = peaks[1] < _QUIET_SHARE * curvatures
    has_pauses = np.mean(is_quiet[1:] & is_quiet[:-1]) > _MIN_QUIET_PAIRS
    return bool(has_pauses and curvatures > _MIN_CURVATURE_RATIO * slopes and waves > _MIN_WAVE_RATIO * slopes)


def classify_window(points: NDArray[np.float64], fs_hz: float) -> Verdict:
    """Classify one window by its spectrum. The signal's unit and sign do not matter."""
    if not 0 < (size := np.ptp(points)) < math.inf:
        return Verdict(_UNCLEAR)
    points = (points - np.linspace(points[0], points[-1], len(points))) / size
    taper = np.minimum(np.minimum(np.arange(len(points)), np.arange(len(points))[::-1]) / (0.15 * fs_hz), 1)
    spectrum, hz = np.fft.rfft(points * np.sin(np.pi / 2 * taper) ** 2), np.fft.rfftfreq(len(points), 1 / fs_hz)
    for mains_hz in MAINS_HZ:
        spectrum[np.abs(hz - mains_hz) < _HUM_WIDTH_HZ] = 0

    def band(edges_hz: tuple[float, float]) -> np.ndarray:
        return spectrum * (hz / edges_hz[0]) ** 6 / (1 + (hz / edges_hz[0]) ** 6) / (1 + (hz / edges_hz[1]) ** 8)

    pulse, qrs, sharp = (np.fft.irfft(band(edges), len(points)) for edges in (_PULSE_HZ, _QRS_HZ, _SHARP_HZ))
    height = np.ptp(qrs) / np.ptp(pulse)
    if height < _MIN_QRS_RATIO or (height < _MIN_QRS_RATIO_IN_NOISE and _kurtosis(qrs) < _MIN_BURST_KURTOSIS):
        # Baseline wander can dwarf a QRS too, but unlike a pulse wave its slope is not periodic.
        return Verdict(NOT_ECG if _period_s(np.diff(pulse), fs_hz) > 0.25 else _UNCLEAR)
    bursts = _kurtosis(sharp) > _MIN_BURST_KURTOSIS
    period_s = _period_s(sharp**2, fs_hz, _ENVELOPE_S)
    low, sound = (np.sum(np.abs(band(edges)) ** 2) for edges in (_LOW_HZ, _SOUND_HZ))
    if period_s < 60 / _FAST_BPM and _kurtosis(sharp) > 2:
        return Verdict(_FAST, 60 / period_s)
    if bursts and low < _MIN_LOW_POWER_RATIO * sound:
        return Verdict(NOT_ECG)
    return Verdict(_ORDINARY if bursts else _UNCLEAR)


def _kurtosis(values: np.ndarray) -> float:
    return float(np.mean(values**4) / np.mean(values**2) ** 2)


def _period_s(values: np.ndarray, fs_hz: float, smoothed_s: float = 0.0) -> float:
    """The shortest lag at which `values` repeat about as well as at any. NaN if they do not."""
    hz = np.fft.rfftfreq(2 * len(values), 1 / fs_hz)
    power = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    autocorrelation = np.fft.irfft(power * np.exp(-((2 * np.pi * hz * smoothed_s) ** 2)))
    lags = np.arange(round(_PERIODS_S[0] * fs_hz), round(_PERIODS_S[1] * fs_hz))
    peaks = lags[
        (autocorrelation[lags] > autocorrelation[lags - 1]) & (autocorrelation[lags] >= autocorrelation[lags + 1])
    ]
    heights = autocorrelation[peaks] / autocorrelation[0] / (1 - peaks / len(values))
    good = peaks[heights > max(_MIN_AUTOCORRELATION, _MIN_SHARE_OF_BEST * heights.max(initial=0))]
    return good[0] / fs_hz if len(good) else math.nan
