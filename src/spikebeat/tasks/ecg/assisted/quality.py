"""Check on the host that the signal around a beat is an ECG. This can reject a beat, and never adds one.

A QRS stands out from the signal around it (contrast) and resembles recent beats (similarity); a noise peak does
neither. Rhythm is not used, so fibrillation and ectopic beats are not taken for noise.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spikebeat.jit import jit
from spikebeat.tasks.ecg.assisted.bursts import Burst
from spikebeat.tasks.ecg.encoders.front_end import LONGEST_HELD_GAP_S, Steps
from spikebeat.tasks.ecg.findings import FLAT, GAIN_CHANGE, MISSING, NOISE

#: A signal that is constant for this long is a flat line.
FLAT_S = 2.0
#: A lasting fault is reported again at this interval.
_FAULT_REPEAT_S = 0.5

#: From a wave's time to its centre in the filtered signal.
_FILTER_DELAY_S = 0.03
_BEFORE_S = 0.5  # of background before a burst
_AFTER_S = 0.26  # of background after it
#: The slope is taken over a few steps, which attenuates muscle noise.
_SLOPE_S = 0.012
_PEAK_S = 0.08  # the search radius for the envelope's peak
_ENVELOPE_S = 0.04  # the envelope's smoothing window
SHAPE_S = 0.22  # half the length of a template
SHIFT_S = 0.04  # the largest shift at which a template is matched
SHAPES = 12  # recent bursts that are kept as templates
#: Later bursts count as evidence only above this share of the largest one's size, which leaves out P and T waves.
_MIN_LATER_SIZE_SHARE = 0.7

#: Log-odds of ECG against noise: a logistic fit to training records and synthetic noise, slightly biased to ECG.
_CONTRAST_BEFORE_WEIGHT = 5.5
_CONTRAST_AFTER_WEIGHT = 2.3
_SIMILARITY_WEIGHT = 5.5
_BIAS = -17.5
#: Both terms are capped so that neither decides alone: a sine wave has high similarity, an electrode pop high contrast.
_MAX_SIMILARITY = 1.6
_MAX_CONTRAST_TERM = 15.5
_FIRST_SIMILARITY = 0.8  # assumed for the first burst, which has no template
_MATCH_SIMILARITY = 1.1  # above this, a burst matches a template
_MAX_EVIDENCE = 8.0  # log-odds of one burst
_MAX_BELIEF = 12.0  # summed log-odds of all earlier bursts, or of all later ones
_NOISE_SCORE_BURSTS = 16  # the length of the noise score's running mean
_WARM_UP_BURSTS = 3  # left out of that mean
_CLEAN_LOG_ODDS = 6.0  # a clean ECG's mean is above this
#: The range in which a slow heart's first beat falls. Before it, the filters are still settling.
_FIRST_BEAT_S = (0.1, 2.5)
#: A pause this long is blamed on a change of gain if the beats on its two sides differ in size by `_GAIN_FACTOR`.
_GAIN_PAUSE_S = 2.5
_GAIN_FACTOR = 3.0
#: Quantisation noise: this share of the steps is unchanged, and the signal stays within `_FLICKER_MOVES` ADC steps.
_STILL_SHARE = 0.3
_FLICKER_MOVES = 1.5
#: A fast heart's waves merge in the envelope. So if a burst correlates this well with a template, as noise never does,
#: and its contrast is below `_LOW_CONTRAST`, the contrast is taken from the unsmoothed slope instead.
_EXACT_REPEAT = 0.97
_LOW_CONTRAST = 1.5
_RAW_CONTRAST_DISCOUNT = 0.2  # what that would add for a sine wave, which must still be rejected
_BACKGROUND_FLOOR = 0.02  # a share of the peak, which keeps a contrast finite
_MAX_CORRELATION = 0.99  # keeps its inverse tanh finite


class Fault(NamedTuple):
    time_s: float
    reason: str


class Verdict(NamedTuple):
    keep: bool
    #: Why beats may have been missed at or just before this time, or None.
    fault: str | None = None


class _Evidence(NamedTuple):
    log_odds: float
    similarity: float
    slope: float

    @property
    def is_match(self) -> bool:
        return self.similarity > _MATCH_SIMILARITY


class QualityGate:
    """Accumulates clipped log-odds of ECG against noise from beat to beat, like a two-state hidden Markov model."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._before = self._steps(_BEFORE_S + _ENVELOPE_S) + 1
        self._after = self._steps(_AFTER_S + _ENVELOPE_S / 2)
        windows_s = _BEFORE_S, _AFTER_S, _PEAK_S, _SLOPE_S, _ENVELOPE_S / 2, SHIFT_S
        self._windows = tuple(max(self._steps(window_s), 1) for window_s in windows_s)
        #: Rows: the two fields of `Steps`. The time before the recording counts as missing.
        self._signal = np.full((2, self._before), [[0.0], [np.nan]])
        self._first_step = -self._before
        self._runs = np.zeros(2, np.int64)
        self._faults: deque[Fault] = deque()
        self._shapes = np.zeros((SHAPES, 2 * self._steps(SHAPE_S) + 1))
        self._measured = 0
        self._evidence: dict[Burst, _Evidence] = {}
        self._belief = 0.0
        self._mean_log_odds, self._judged = _CLEAN_LOG_ODDS, -_WARM_UP_BURSTS
        self._last_flat_s = -math.inf
        self._last_beat_s, self._last_slope = math.inf, 0.0

    @property
    def noise_score(self) -> float:
        """How far the mean log-odds of recent bursts are below those of a clean ECG; 0 if they are not."""
        return max(_CLEAN_LOG_ODDS - self._mean_log_odds, 0.0)

    def push(self, steps: Steps) -> None:
        start = self._first_step + self._signal.shape[1]
        self._signal = np.concatenate([self._signal, steps], axis=1)
        limits = self._steps(LONGEST_HELD_GAP_S) + 1, self._steps(FLAT_S), self._steps(_FAULT_REPEAT_S)
        codes = _fault_codes(steps.grain, self._runs, *limits)
        for step in np.flatnonzero(codes).tolist():
            self._faults.append(Fault((start + step) * self._step_s, MISSING if codes[step] == 1 else FLAT))

    def faults_until(self, time_s: float) -> Iterator[Fault]:
        """Missing samples and flat lines before `time_s`. No burst before that time may be judged afterwards."""
        while self._faults and self._faults[0].time_s < time_s:
            if self._faults[0].reason == FLAT:
                self._last_flat_s = self._faults[0].time_s
            yield self._faults.popleft()
        discarded = min(self._index(time_s) - self._before - self._steps(_PEAK_S), self._signal.shape[1])
        if discarded > 0:
            self._signal = self._signal[:, discarded:]
            self._first_step += discarded

    def judge(self, burst: Burst, ahead: Sequence[Burst], look_ahead_s: float, is_first: bool) -> Verdict:
        """Accept or reject a beat. One that `is_first` in a minute or in a usable stretch needs more evidence."""
        self._evidence = {other: known for other, known in self._evidence.items() if other.time_s >= burst.time_s}
        index = self._index(burst.time_s)
        if _is_quantisation_noise(*self._signal[:, max(index - self._before, 0) : index + self._after]):
            return Verdict(False, FLAT)
        own = self._measure(burst)
        self._judged = min(self._judged + 1, _NOISE_SCORE_BURSTS)
        if self._judged > 0:
            self._mean_log_odds += (own.log_odds - self._mean_log_odds) / self._judged
        if not own.is_match and self._is_edge_of_flat_line(burst, look_ahead_s):
            return Verdict(False, FLAT)

        min_size = _MIN_LATER_SIZE_SHARE * max(other.size for other in (burst, *ahead))
        later_log_odds = [self._measure(later).log_odds for later in ahead if later.size >= min_size]
        future = 0.0
        for log_odds in reversed(later_log_odds):
            future = _clip(future + log_odds, _MAX_BELIEF)
        past, self._belief = self._belief, _clip(self._belief + own.log_odds, _MAX_BELIEF)

        keep = past + own.log_odds + future > 0
        if is_first:
            # One false beat would give a rate to a minute of noise, so earlier evidence is not enough here.
            is_slow_start = not later_log_odds and _FIRST_BEAT_S[0] < burst.time_s < _FIRST_BEAT_S[1]
            keep = keep and own.log_odds + future > 0 and (own.is_match or future > 0 or is_slow_start)
        if not keep:
            return Verdict(False, NOISE)

        smaller, larger = sorted((own.slope, self._last_slope))
        gain_changed = burst.time_s - self._last_beat_s > _GAIN_PAUSE_S and larger > _GAIN_FACTOR * smaller
        if gain_changed and own.slope == smaller and not own.is_match:
            # In a true pause the encoder's threshold sinks to the size of a P wave.
            return Verdict(False)
        self._last_beat_s, self._last_slope = burst.time_s, own.slope
        return Verdict(True, GAIN_CHANGE if gain_changed else None)

    def repeats_exactly(self, burst: Burst) -> bool:
        """Whether a burst that was just judged has the very shape of a recent one, which noise never has."""
        return burst in self._evidence and self._evidence[burst].similarity > math.atanh(_EXACT_REPEAT)

    def _measure(self, burst: Burst) -> _Evidence:
        if burst not in self._evidence:
            index = self._index(burst.time_s)
            around = self._signal[:, index - self._before : index + self._after + 1]
            features = _features(around, self._before, self._shapes, self._measured, *self._windows)
            slope, before, after, correlation = features
            similarity = math.atanh(min(correlation, _MAX_CORRELATION)) if self._measured else _FIRST_SIMILARITY
            self._measured += 1
            # Where noise begins, its first peak stands out from the quiet before it.
            contrast = _CONTRAST_BEFORE_WEIGHT * min(before, after + 1) + _CONTRAST_AFTER_WEIGHT * after
            log_odds = min(contrast, _MAX_CONTRAST_TERM) + _SIMILARITY_WEIGHT * min(similarity, _MAX_SIMILARITY) + _BIAS
            self._evidence[burst] = _Evidence(_clip(log_odds, _MAX_EVIDENCE), similarity, slope)
        return self._evidence[burst]

    def _is_edge_of_flat_line(self, burst: Burst, look_ahead_s: float) -> bool:
        index, margin, grain = self._index(burst.time_s), self._steps(_PEAK_S), self._signal[1]
        if (
            burst.time_s - self._last_flat_s < 2 * _FAULT_REPEAT_S
            and not grain[index - 3 * margin : index - margin].any()
        ):
            return True
        later = grain[index + margin : index + self._steps(look_ahead_s)]
        return len(later) > self._after and not later.any()

    def _steps(self, duration_s: float) -> int:
        return round(duration_s / self._step_s)

    def _index(self, time_s: float) -> int:
        return max(self._steps(time_s + _FILTER_DELAY_S), 0) - self._first_step


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@jit
def _fault_codes(grain: np.ndarray, runs: np.ndarray, missing: int, flat: int, repeat: int) -> np.ndarray:
    """Per step, 1 to report missing samples and 2 to report a flat line. `runs` holds the current length of each."""
    codes = np.zeros(len(grain), np.int8)
    for step, change in enumerate(grain):
        runs[0] = runs[0] + 1 if np.isnan(change) else 0
        runs[1] = 0 if change > 0 else runs[1] + (change == 0)
        if runs[0] >= missing and (runs[0] - missing) % repeat == 0:
            codes[step] = 1
        elif change == 0 and runs[1] >= flat and (runs[1] - flat) % repeat == 0:
            codes[step] = 2
    return codes


@jit
def _is_quantisation_noise(values: np.ndarray, grain: np.ndarray) -> bool:
    """Whether the signal is flat except for a flickering least significant bit."""
    moves = grain[grain > 0]
    is_still = np.sum(grain == 0) > _STILL_SHARE * len(grain)
    return len(moves) == 0 or (is_still and np.abs(values).max() < _FLICKER_MOVES * moves.min())


@jit
def _features(
    signal: np.ndarray,
    middle: int,
    shapes: np.ndarray,
    measured: int,
    before: int,
    after: int,
    peak: int,
    lag: int,
    smooth: int,
    shift: int,
) -> tuple[float, float, float, float]:
    """The slope's envelope at `middle`, its log contrast with the background on each side, and its best template match.

    The match is 2ab / (aa + bb), which needs the same amplitude as well as the same shape. The slope then replaces the
    oldest template in `shapes`.
    """
    length = signal.shape[1]
    slope = np.zeros(middle + after + smooth + shift + 1)
    for step in range(lag, length):
        slope[step] = signal[0, step] - signal[0, step - lag]
    envelope = np.zeros(len(slope))
    for step in range(smooth, len(slope)):
        for near in range(step - smooth, min(step + smooth + 1, len(slope))):
            envelope[step] += abs(slope[near])
    top = envelope[middle - peak : middle + peak + 1].max()

    contrasts = np.full(2, np.nan)
    for side, (start, end) in enumerate(((middle - before, middle), (middle, min(middle + after, length)))):
        known = envelope[start:end][~np.isnan(signal[1, start:end])]
        if len(known) > 2 * peak and top > 0:
            contrasts[side] = np.log(top / (np.sort(known)[len(known) // 4] + _BACKGROUND_FLOOR * top))
    for side in range(2):
        if np.isnan(contrasts[side]):
            contrasts[side] = 0.0 if np.isnan(contrasts[1 - side]) else contrasts[1 - side]

    half = shapes.shape[1] // 2
    best = 0.0
    for shape in shapes:
        energy = np.sum(shape * shape)
        for start in range(middle - half - shift, middle - half + shift + 1):
            product, total = 0.0, energy
            for step in range(len(shape)):
                product += shape[step] * slope[start + step]
                total += slope[start + step] ** 2
            if 2 * product > best * total:
                best = 2 * product / total
    if best > _EXACT_REPEAT and contrasts.max() < _LOW_CONTRAST:
        raw = np.sort(np.abs(slope[middle - before : min(middle + after, length)]))
        steepest = np.abs(slope[middle - peak : middle + peak + 1]).max()
        raw_contrast = np.log(steepest / (raw[len(raw) // 4] + _BACKGROUND_FLOOR * steepest))
        contrasts = np.maximum(contrasts, raw_contrast - _RAW_CONTRAST_DISCOUNT)
    shapes[measured % len(shapes)] = slope[middle - half : middle + half + 1]
    return top, contrasts[0], contrasts[1], best
