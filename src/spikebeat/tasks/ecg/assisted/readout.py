"""Decide which of the reservoir's bursts are beats. Nothing else is seen here, and no label of the subject.

A burst is described by its size, its similarity to the subject's recent bursts, and its place in their rhythm. A small
perceptron weighs the description.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit
from spikebeat.tasks.ecg.assisted.bursts import APART_S, Burst

#: Bursts this far ahead are known when one is judged.
LOOK_AHEAD_S = 1.15
#: What the perceptron is told, in its order: of the burst itself, of late, of the beat before, and of later bursts.
#: A similarity is to the usual beat, unless it is the best among recent beats, recent non-beats or later bursts.
FEATURES = (
    *("size", "merit", "spikes_over_usual", "similarity", "best_of_beats", "best_of_others", "best_of_later"),
    *("newness", "usual_size", "usual_similarity", "usual_other_size", "doubt", "usual_interval", "unevenness"),
    *("interval", "closeness", "interval_error", "interval_fit"),
    *("last_size", "last_odds", "last_similarity", "skipped_size"),
    *("next_interval", "next_fit", "joined_fit", "joined_over_usual", "halved_error", "next_merit", "next_similarity"),
    *("close_size", "close_similarity", "close_closeness", "rival_merit", "rival_similarity", "rival_fit", "later"),
)

_BEATS, _OTHERS, _INTERVALS = 16, 8, 24
#: Patterns: the usual beat, recent beats, and recent bursts that were none.
REMEMBERED = 1 + _BEATS + _OTHERS
_LONGEST_INTERVAL_S = 3.0
#: Two RR intervals are alike within about this share.
_INTERVAL_SPREAD = 0.08
#: Sizes reach the perceptron in this unit, up to so many of it, and log-odds in this one.
_SIZE, _MOST_SIZES, _LOG_ODDS = 8.0, 3.0, 6
#: The RR interval, and the spread of its logarithm, before any is known.
_FIRST_INTERVAL_S, _FIRST_UNEVENNESS = 0.8, 0.2
#: A burst's merit is its size over the usual, up to a limit, plus its similarity to the usual beat times a weight.
_MOST_SIZE_OVER_USUAL, _MERIT_OF_SIMILARITY = 1.2, 0.5
#: A later burst is likely a beat above a merit, which rises with the usual similarity and the size of usual non-beats.
_LIKELY_MERIT, _LIKELY_PER_SIMILARITY, _LIKELY_PER_OTHER_SIZE = 0.5, 0.25, 0.2
#: In usual intervals: nearer than the first, two bursts are not both beats; within the second, one continues a rhythm.
_TOO_CLOSE, _CONTINUES = 0.5, 1.3
#: Limits on the logarithm of an interval over the usual one: its size, and its value for two intervals joined.
_MOST_INTERVAL_ERROR, _MOST_JOINED = 1.0, 1.2
#: Spikes that keep a ratio of two counts finite, and the unit in which later bursts are counted.
_SPARE_SPIKES, _LATER_BURSTS = 3, 4
#: The log-odds at which a beat moves the usual one by half of what a certain beat does.
_TRUSTED_LOG_ODDS = 4
#: Limits on the time since the last beat, on the size of a non-beat, and on log-odds before they are exponentiated.
_LONGEST_GAP_S, _MOST_OTHER_SIZE, MOST_LOG_ODDS = 2 * _LONGEST_INTERVAL_S, 2 * _SIZE, 30.0
_STATE = np.dtype(
    [(name, np.int64) for name in ("beats", "others", "intervals")]
    + [(name, np.float64) for name in ("beat_s", "beat_size", "beat_odds", "beat_similarity", "other_s", "other_size")]
    + [(name, np.float64) for name in ("usual_size", "usual_similarity", "usual_other_size", "doubt", "similarity")]
)


class Perceptron(NamedTuple):
    """One hidden layer of rectifiers. The last entry of each row is a bias."""

    hidden: NDArray[np.float64]
    output: NDArray[np.float64]


class Readout:
    """Give it every burst in order. It remembers those that it took for beats, and the others."""

    def __init__(self, perceptron: Perceptron, pattern_size: int) -> None:
        self._perceptron = perceptron
        self._state = np.zeros(1, _STATE)
        self._state["beat_s"] = self._state["other_s"] = -_LONGEST_INTERVAL_S
        self._patterns = np.zeros((REMEMBERED, pattern_size), np.float32)
        self._log_intervals = np.zeros(_INTERVALS)
        #: Of the burst that was last judged.
        self.features = np.zeros(len(FEATURES))

    @property
    def doubt(self) -> float:
        """From 0 to 1: how unsure its recent decisions were."""
        return float(self._state["doubt"][0])

    def log_odds(self, burst: Burst, ahead: Sequence[Burst]) -> float:
        """That `burst` is a beat, given those of the next `LOOK_AHEAD_S`."""
        bursts = burst, *ahead
        times_s, sizes = np.array([each.time_s for each in bursts]), np.array([each.size for each in bursts])
        return self.judge_first(times_s, sizes, np.array([each.pattern for each in bursts]))

    def judge_first(self, times_s: np.ndarray, sizes: np.ndarray, patterns: np.ndarray) -> float:
        """`log_odds` for bursts given as arrays."""
        memory = self._state, self._patterns, self._log_intervals
        _describe(times_s, sizes, patterns, *memory, self.features)
        log_odds = _weigh(self.features, *self._perceptron)
        _remember(times_s[0], sizes[0], patterns[0], log_odds, *memory)
        return log_odds


@jit
def _weigh(features: np.ndarray, hidden: np.ndarray, output: np.ndarray) -> float:
    total = output[-1]
    for unit in range(len(hidden)):
        drive = hidden[unit, -1]
        for index, feature in enumerate(features):
            drive += hidden[unit, index] * feature
        total += output[unit] * max(drive, 0.0)
    return total


@partial(jit, fastmath=True)
def _similarity(first: np.ndarray, second: np.ndarray) -> float:
    """2ab / (aa + bb), which asks for the same size as well as the same shape."""
    product = total = np.float32(0)
    for index in range(len(first)):
        product += first[index] * second[index]
        total += first[index] * first[index] + second[index] * second[index]
    return float(2 * product / (total + 1e-6))


@jit
def _best_similarity(pattern: np.ndarray, patterns: np.ndarray) -> float:
    best = 0.0
    for other in patterns:
        best = max(best, _similarity(pattern, other))
    return best


@jit
def _fit(interval_s: float, log_intervals: np.ndarray) -> float:
    """From 0 to 1: how common this RR interval has lately been."""
    total, log_interval = 0.0, math.log(interval_s)
    for known in log_intervals:
        total += 1 / (1 + ((log_interval - known) / _INTERVAL_SPREAD) ** 2) ** 2
    return math.sqrt(total / max(len(log_intervals), 1))


@jit
def _describe(
    times_s: np.ndarray,
    sizes: np.ndarray,
    patterns: np.ndarray,
    states: np.ndarray,
    known: np.ndarray,
    log_intervals: np.ndarray,
    features: np.ndarray,
) -> None:
    """The `FEATURES` of the first of these bursts."""
    state, intervals = states[0], log_intervals[: states[0].intervals]
    log_usual = np.median(intervals) if len(intervals) else math.log(_FIRST_INTERVAL_S)
    usual_s = math.exp(log_usual)
    unevenness = np.median(np.abs(intervals - log_usual)) if len(intervals) else _FIRST_UNEVENNESS
    usual_size = state.usual_size if state.beats else sizes.max()
    since_s, until_s = min(times_s[0] - state.beat_s, _LONGEST_GAP_S), times_s - times_s[0]

    similarities = np.array([_similarity(pattern, known[0]) for pattern in patterns])
    merits = np.minimum(sizes / max(usual_size, 1.0), _MOST_SIZE_OVER_USUAL) + _MERIT_OF_SIMILARITY * similarities
    # Three later bursts matter: the next that is likely a beat, the best of those too close for both to be beats, and
    # the best of those that would continue the rhythm if this one were none.
    following = close = rival = 0
    best_of_later, likely = 0.0, _LIKELY_MERIT + _LIKELY_PER_SIMILARITY * state.usual_similarity
    likely += _LIKELY_PER_OTHER_SIZE * state.usual_other_size / _SIZE
    for later in range(1, len(sizes)):
        best_of_later = max(best_of_later, _similarity(patterns[0], patterns[later]))
        if not following and merits[later] > likely:
            following = later
        if until_s[later] < max(2 * APART_S, _TOO_CLOSE * usual_s) and (not close or merits[later] > merits[close]):
            close = later
        if since_s + until_s[later] < _CONTINUES * usual_s and (not rival or merits[later] > merits[rival]):
            rival = later
    next_s = until_s[following] if following else max(LOOK_AHEAD_S + APART_S, usual_s)
    state.similarity = similarities[0]

    itself = (
        min(sizes[0] / _SIZE, _MOST_SIZES),
        merits[0],
        math.log((patterns[0].sum() + _SPARE_SPIKES) / (known[0].sum() + _SPARE_SPIKES)) if state.beats else 0.0,
        similarities[0],
        _best_similarity(patterns[0], known[1 : 1 + _BEATS]),
        _best_similarity(patterns[0], known[1 + _BEATS :]),
        best_of_later,
    )
    lately = (
        1 / (1 + state.intervals),
        min(usual_size / _SIZE, _MOST_SIZES),
        state.usual_similarity,
        state.usual_other_size / _SIZE,
        math.sqrt(state.doubt),
        log_usual,
        math.sqrt(unevenness),
    )
    before = (
        math.log(since_s),
        APART_S / since_s,
        min(abs(math.log(since_s) - log_usual), _MOST_INTERVAL_ERROR),
        _fit(since_s, intervals),
        min(state.beat_size / _SIZE, _MOST_SIZES),
        math.tanh(state.beat_odds / _LOG_ODDS),
        state.beat_similarity,
        state.other_size / _SIZE if state.other_s > state.beat_s else 0.0,
    )
    after = (
        math.log(next_s),
        _fit(next_s, intervals),
        _fit(since_s + next_s, intervals),
        min(math.log(since_s + next_s) - log_usual, _MOST_JOINED),
        min(abs(math.log((since_s + next_s) / 2) - log_usual), _MOST_INTERVAL_ERROR),
        merits[following] if following else 0.0,
        similarities[following] if following else 0.0,
        min(sizes[close] / _SIZE, _MOST_SIZES) if close else 0.0,
        similarities[close] if close else 0.0,
        APART_S / until_s[close] if close else 0.0,
        merits[rival] if rival else 0.0,
        similarities[rival] if rival else 0.0,
        _fit(since_s + until_s[rival], intervals) if rival else 0.0,
        (len(sizes) - 1) / _LATER_BURSTS,
    )
    for index, value in enumerate(itself + lately + before + after):
        features[index] = value


@jit
def _remember(
    time_s: float,
    size: float,
    pattern: np.ndarray,
    log_odds: float,
    states: np.ndarray,
    known: np.ndarray,
    log_intervals: np.ndarray,
) -> None:
    state = states[0]
    state.doubt += (2 / (1 + math.exp(min(abs(log_odds), MOST_LOG_ODDS))) - state.doubt) / _BEATS
    if log_odds <= 0:
        known[1 + _BEATS + state.others % _OTHERS] = pattern
        state.others += 1
        state.other_s, state.other_size = time_s, min(size, _MOST_OTHER_SIZE)
        return
    skipped_size = state.other_size if state.other_s > state.beat_s else 0.0
    state.usual_other_size += (skipped_size - state.usual_other_size) / _OTHERS
    if state.beats and time_s - state.beat_s < _LONGEST_INTERVAL_S:
        log_intervals[state.intervals % _INTERVALS] = math.log(time_s - state.beat_s)
        state.intervals += 1
    known[1 + state.beats % _BEATS] = pattern
    state.beats += 1
    # A doubtful beat teaches little, so that the usual beat outlasts a stretch of noise.
    share = max(1 / state.beats, 1 / (1 + math.exp(min(_TRUSTED_LOG_ODDS - log_odds, MOST_LOG_ODDS))) / (2 * _BEATS))
    known[0] += np.float32(share) * (pattern - known[0])
    memory = min(state.beats, _BEATS)
    state.usual_size += (size - state.usual_size) / memory
    state.usual_similarity += (state.similarity - state.usual_similarity) / memory
    state.beat_s, state.beat_size, state.beat_odds, state.beat_similarity = time_s, size, log_odds, state.similarity
