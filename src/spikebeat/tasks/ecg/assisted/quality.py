"""Judge, off the chip, whether the signal around a beat is an ECG. This can strike a beat out, and never adds one.

A QRS stands out from its surroundings and looks like other beats; a peak of noise does neither. Rhythm plays no part,
so fibrillation and ectopy are not noise.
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

FLAT_S = 2.0
#: A fault that lasts is noted again this often.
_NOTED_EVERY_S = 0.5

#: From a wave's time to its middle in the filtered signal.
_FILTER_DELAY_S = 0.03
_BEFORE_S, _AFTER_S = 0.5, 0.26
#: The slope is taken over a few steps, which plays down muscle noise.
_SLOPE_S = 0.012
_PEAK_S, _ENVELOPE_S = 0.08, 0.04
SHAPE_S, SHIFT_S, SHAPES = 0.22, 0.04, 12
#: Later bursts testify if they have this share of the largest one's size, which leaves out P and T waves.
_WITNESS_SHARE = 0.7

#: Log-odds of ECG against noise: a logistic fit to training records and synthetic noise, tilted a little to the ECG.
_PER_CONTRAST_BEFORE, _PER_CONTRAST_AFTER, _PER_SIMILARITY, _OFFSET = 5.5, 2.3, 5.5, -17.5
#: Neither kind of evidence may decide alone: a sine wave repeats itself, and an electrode's pop stands out.
_MOST_SIMILARITY, _MOST_FOR_CONTRAST = 1.6, 15.5
_SIMILARITY_OF_THE_FIRST, _FAMILIAR = 0.8, 1.1
#: What one burst can weigh, and what all before it or all after it can.
_MOST_EVIDENCE, _MOST_BELIEF = 8.0, 12.0
#: The evidence is averaged over so many bursts, without the very first few. A clean ECG has more than this.
_CLARITY_MEMORY, _FIRST_BURSTS, _CLEAN_LOG_ODDS = 16, 3, 6.0
#: When the first beat of a slow heart comes. Before that, the filters are still settling.
_FIRST_BEAT_S = (0.1, 2.5)
#: A pause is the encoder's, not the heart's, if the beats on its two sides differ in size by this factor.
_GAIN_PAUSE_S, _GAIN_FACTOR = 2.5, 3.0
#: A last bit flickers where this share of the steps is still, and nothing is larger than so many of the least move.
_STILL_SHARE, _FLICKER_MOVES = 0.3, 1.5
#: A fast heart's waves run together in the envelope. Where a beat repeats another this closely, as noise never does,
#: the bare slope may give the contrast. It has that much more even in a sine wave, which must stay noise.
_EXACT_REPEAT, _LOW_CONTRAST, _BARE_CONTRAST_DISCOUNT = 0.97, 1.5, 0.2
#: These keep a contrast, and the inverse tanh of a correlation, finite.
_LEAST_QUIET, _MOST_CORRELATION = 0.02, 0.99


class Fault(NamedTuple):
    time_s: float
    reason: str


class Verdict(NamedTuple):
    keep: bool
    #: Why beats may be unseen at or just before this time, or None.
    fault: str | None = None


class _Evidence(NamedTuple):
    log_odds: float
    similarity: float
    slope: float

    @property
    def familiar(self) -> bool:
        return self.similarity > _FAMILIAR


class QualityGate:
    """Sums evidence from beat to beat, with a limit, as a hidden Markov model of two states does."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._before = self._steps(_BEFORE_S + _ENVELOPE_S) + 1
        self._after = self._steps(_AFTER_S + _ENVELOPE_S / 2)
        windows_s = _BEFORE_S, _AFTER_S, _PEAK_S, _SLOPE_S, _ENVELOPE_S / 2, SHIFT_S
        self._windows = tuple(max(self._steps(window_s), 1) for window_s in windows_s)
        #: Rows: the filtered signal, and its grain. What came before the recording counts as missing.
        self._signal = np.full((2, self._before), [[0.0], [np.nan]])
        self._first_step = -self._before
        self._runs = np.zeros(2, np.int64)
        self._faults: deque[Fault] = deque()
        self._shapes = np.zeros((SHAPES, 2 * self._steps(SHAPE_S) + 1))
        self._measured = 0
        self._evidence: dict[Burst, _Evidence] = {}
        self._belief = 0.0
        self._mean_log_odds, self._judged = _CLEAN_LOG_ODDS, -_FIRST_BURSTS
        self._last_flat_s = -math.inf
        self._last_beat_s, self._last_slope = math.inf, 0.0

    @property
    def murk(self) -> float:
        """By how much the evidence of recent bursts falls short of a clean ECG's."""
        return max(_CLEAN_LOG_ODDS - self._mean_log_odds, 0.0)

    def push(self, steps: Steps) -> None:
        start = self._first_step + self._signal.shape[1]
        self._signal = np.concatenate([self._signal, steps], axis=1)
        limits = self._steps(LONGEST_HELD_GAP_S) + 1, self._steps(FLAT_S), self._steps(_NOTED_EVERY_S)
        codes = _fault_codes(steps.grain, self._runs, *limits)
        for step in np.flatnonzero(codes).tolist():
            self._faults.append(Fault((start + step) * self._step_s, MISSING if codes[step] == 1 else FLAT))

    def faults_until(self, time_s: float) -> Iterator[Fault]:
        """Missing samples and flat lines before `time_s`. No burst before that time may be judged afterwards."""
        while self._faults and self._faults[0].time_s < time_s:
            if self._faults[0].reason == FLAT:
                self._last_flat_s = self._faults[0].time_s
            yield self._faults.popleft()
        spent = min(self._index(time_s) - self._before - self._steps(_PEAK_S), self._signal.shape[1])
        if spent > 0:
            self._signal = self._signal[:, spent:]
            self._first_step += spent

    def judge(self, burst: Burst, ahead: Sequence[Burst], seen_s: float, opens: bool) -> Verdict:
        """Judge a beat by the signal up to `seen_s` after it. One that `opens` a minute or a stretch needs more."""
        self._evidence = {other: known for other, known in self._evidence.items() if other.time_s >= burst.time_s}
        index = self._index(burst.time_s)
        if _is_only_grain(*self._signal[:, max(index - self._before, 0) : index + self._after]):
            return Verdict(False, FLAT)
        own = self._measure(burst)
        self._judged = min(self._judged + 1, _CLARITY_MEMORY)
        if self._judged > 0:
            self._mean_log_odds += (own.log_odds - self._mean_log_odds) / self._judged
        if not own.familiar and self._is_edge_of_flat_line(burst, seen_s):
            return Verdict(False, FLAT)

        least = _WITNESS_SHARE * max(each.size for each in (burst, *ahead))
        witnesses = [self._measure(later).log_odds for later in ahead if later.size >= least]
        future = 0.0
        for log_odds in reversed(witnesses):
            future = _limited(future + log_odds, _MOST_BELIEF)
        past, self._belief = self._belief, _limited(self._belief + own.log_odds, _MOST_BELIEF)

        keep = past + own.log_odds + future > 0
        if opens:
            # One false beat would give a rate to a minute of noise, so a good past is not enough here.
            is_slow_start = not witnesses and _FIRST_BEAT_S[0] < burst.time_s < _FIRST_BEAT_S[1]
            keep = keep and own.log_odds + future > 0 and (own.familiar or future > 0 or is_slow_start)
        if not keep:
            return Verdict(False, NOISE)

        smaller, larger = sorted((own.slope, self._last_slope))
        gain_changed = burst.time_s - self._last_beat_s > _GAIN_PAUSE_S and larger > _GAIN_FACTOR * smaller
        if gain_changed and own.slope == smaller and not own.familiar:
            # In a true pause the encoder's threshold sinks to the size of a P wave.
            return Verdict(False)
        self._last_beat_s, self._last_slope = burst.time_s, own.slope
        return Verdict(True, GAIN_CHANGE if gain_changed else None)

    def _measure(self, burst: Burst) -> _Evidence:
        if burst not in self._evidence:
            index = self._index(burst.time_s)
            around = self._signal[:, index - self._before : index + self._after + 1]
            features = _features(around, self._before, self._shapes, self._measured, *self._windows)
            slope, before, after, correlation = features
            similarity = math.atanh(min(correlation, _MOST_CORRELATION)) if self._measured else _SIMILARITY_OF_THE_FIRST
            self._measured += 1
            # Where noise begins, its first peak stands out from the quiet before it.
            contrast = _PER_CONTRAST_BEFORE * min(before, after + 1) + _PER_CONTRAST_AFTER * after
            log_odds = min(contrast, _MOST_FOR_CONTRAST) + _PER_SIMILARITY * min(similarity, _MOST_SIMILARITY) + _OFFSET
            self._evidence[burst] = _Evidence(_limited(log_odds, _MOST_EVIDENCE), similarity, slope)
        return self._evidence[burst]

    def _is_edge_of_flat_line(self, burst: Burst, seen_s: float) -> bool:
        index, margin, grain = self._index(burst.time_s), self._steps(_PEAK_S), self._signal[1]
        if (
            burst.time_s - self._last_flat_s < 2 * _NOTED_EVERY_S
            and not grain[index - 3 * margin : index - margin].any()
        ):
            return True
        later = grain[index + margin : index + self._steps(seen_s)]
        return len(later) > self._after and not later.any()

    def _steps(self, duration_s: float) -> int:
        return round(duration_s / self._step_s)

    def _index(self, time_s: float) -> int:
        return max(self._steps(time_s + _FILTER_DELAY_S), 0) - self._first_step


def _limited(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@jit
def _fault_codes(grain: np.ndarray, runs: np.ndarray, missing: int, flat: int, again: int) -> np.ndarray:
    """1 where missing samples are to be noted, and 2 where a flat line is. `runs` holds how long each has lasted."""
    codes = np.zeros(len(grain), np.int8)
    for step, change in enumerate(grain):
        runs[0] = runs[0] + 1 if np.isnan(change) else 0
        runs[1] = 0 if change > 0 else runs[1] + (change == 0)
        if runs[0] >= missing and (runs[0] - missing) % again == 0:
            codes[step] = 1
        elif change == 0 and runs[1] >= flat and (runs[1] - flat) % again == 0:
            codes[step] = 2
    return codes


@jit
def _is_only_grain(values: np.ndarray, grain: np.ndarray) -> bool:
    """Whether a line that mostly stands still moves by no more than its smallest step: a flickering last bit."""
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
    """The slope's size at `middle`, its log contrast with the quiet before and after, and its best match in `shapes`.

    The match is 2ab / (aa + bb), which asks for the same size as well as the same shape. The slope joins `shapes`.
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
            contrasts[side] = np.log(top / (np.sort(known)[len(known) // 4] + _LEAST_QUIET * top))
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
        bare = np.sort(np.abs(slope[middle - before : min(middle + after, length)]))
        steepest = np.abs(slope[middle - peak : middle + peak + 1]).max()
        bare_contrast = np.log(steepest / (bare[len(bare) // 4] + _LEAST_QUIET * steepest))
        contrasts = np.maximum(contrasts, bare_contrast - _BARE_CONTRAST_DISCOUNT)
    shapes[measured % len(shapes)] = slope[middle - half : middle + half + 1]
    return top, contrasts[0], contrasts[1], best
