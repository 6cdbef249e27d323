"""Classify the liquid's bursts as beats or non-beats, from the bursts alone: no signal and no labels are used.

A small perceptron takes each burst's size, its similarity to the subject's recent bursts, and its fit to their rhythm.
"Usual" means a running average over recent beats, and "other" means a rejected burst.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit
from spikebeat.tasks.ecg.assisted.bursts import MIN_SEPARATION_S, Burst

#: A burst is classified once the bursts this far after it are known.
LOOK_AHEAD_S = 1.15
#: The perceptron's inputs in order: of the burst itself, of the recent history, of the last beat, and of later bursts.
#: A similarity is to the usual beat, unless it is the best among recent beats, recent non-beats or later bursts.
FEATURES = (
    *("size", "merit", "spikes_over_usual", "similarity", "best_of_beats", "best_of_others", "best_of_later"),
    *("newness", "usual_size", "usual_similarity", "usual_other_size", "doubt", "usual_interval", "unevenness"),
    *("interval", "closeness", "interval_error", "interval_fit"),
    *("last_size", "last_odds", "last_similarity", "skipped_size"),
    *("next_interval", "next_fit", "joined_fit", "joined_over_usual", "halved_error", "next_merit", "next_similarity"),
    *("close_size", "close_similarity", "close_closeness", "rival_merit", "rival_similarity", "rival_fit", "later"),
)

_BEATS = 16  # recent beats that are stored
_OTHERS = 8  # recent rejected bursts that are stored
_INTERVALS = 24  # recent RR intervals that are stored
#: The usual beat's pattern, then those of recent beats, then those of recent rejected bursts.
STORED_PATTERNS = 1 + _BEATS + _OTHERS
_MAX_INTERVAL_S = 3.0
#: The width of the kernel that compares two RR intervals, as a share of their length.
_INTERVAL_SPREAD = 0.08
#: Sizes, log-odds and the number of later bursts are divided by these before they reach the perceptron.
_SIZE_SCALE = 8.0
_LOG_ODDS_SCALE = 6
_LATER_BURSTS_SCALE = 4
_MAX_SCALED_SIZE = 3.0
_FIRST_INTERVAL_S = 0.8  # assumed until an RR interval is known
_FIRST_IRREGULARITY = 0.2  # the spread of its logarithm until then
#: A burst's merit is its capped size relative to the usual beat, plus its weighted similarity to that beat.
_MAX_RELATIVE_SIZE = 1.2
_SIMILARITY_WEIGHT = 0.5
#: A later burst is likely a beat above this merit, plus terms for the usual similarity and the usual non-beat's size.
_LIKELY_MERIT = 0.5
_LIKELY_PER_SIMILARITY = 0.25
_LIKELY_PER_OTHER_SIZE = 0.2
_TOO_CLOSE = 0.5  # usual intervals within which two bursts cannot both be beats
_CONTINUES = 1.3  # usual intervals after the last beat within which a burst continues the rhythm
_MAX_INTERVAL_ERROR = 1.0  # caps |log(interval / usual interval)|
_MAX_JOINED_ERROR = 1.2  # caps that logarithm for the sum of two intervals
_PSEUDO_SPIKES = 3  # added to both spike counts of a ratio, to keep it finite
#: At these log-odds a beat updates the usual pattern at half the full rate.
_TRUSTED_LOG_ODDS = 4
_MAX_GAP_S = 2 * _MAX_INTERVAL_S  # caps the time since the last beat
_MAX_OTHER_SIZE = 2 * _SIZE_SCALE
MAX_LOG_ODDS = 30.0  # keeps exp() from overflowing
_STATE = np.dtype(
    [(name, np.int64) for name in ("beats", "others", "intervals")]
    + [(name, np.float64) for name in ("beat_s", "beat_size", "beat_odds", "beat_similarity", "other_s", "other_size")]
    + [(name, np.float64) for name in ("usual_size", "usual_similarity", "usual_other_size", "doubt", "similarity")]
)


class Perceptron(NamedTuple):
    """One hidden layer of ReLUs. The last entry of each row is a bias."""

    hidden: NDArray[np.float64]
    output: NDArray[np.float64]


class Readout:
    """Classifies bursts in order of time, and keeps a history of those that it accepted and rejected."""

    def __init__(self, perceptron: Perceptron, pattern_size: int) -> None:
        self._perceptron = perceptron
        self._state = np.zeros(1, _STATE)
        self._state["beat_s"] = self._state["other_s"] = -_MAX_INTERVAL_S
        self._patterns = np.zeros((STORED_PATTERNS, pattern_size), np.float32)
        self._log_intervals = np.zeros(_INTERVALS)
        #: The features of the last burst that was classified.
        self.features = np.zeros(len(FEATURES))

    @property
    def doubt(self) -> float:
        """From 0 to 1: how unsure its recent decisions were."""
        return float(self._state["doubt"][0])

    def log_odds(self, burst: Burst, ahead: Sequence[Burst]) -> float:
        """The log-odds that `burst` is a beat, given those of the next `LOOK_AHEAD_S`."""
        bursts = burst, *ahead
        times_s, sizes = np.array([b.time_s for b in bursts]), np.array([b.size for b in bursts])
        return self.judge_first(times_s, sizes, np.array([b.pattern for b in bursts]))

    def judge_first(self, times_s: np.ndarray, sizes: np.ndarray, patterns: np.ndarray) -> float:
        """`log_odds` for bursts given as arrays."""
        memory = self._state, self._patterns, self._log_intervals
        _compute_features(times_s, sizes, patterns, *memory, self.features)
        log_odds = _forward(self.features, *self._perceptron)
        _update_history(times_s[0], sizes[0], patterns[0], log_odds, *memory)
        return log_odds


@jit
def _forward(features: np.ndarray, hidden: np.ndarray, output: np.ndarray) -> float:
    total = output[-1]
    for unit in range(len(hidden)):
        drive = hidden[unit, -1]
        for index, feature in enumerate(features):
            drive += hidden[unit, index] * feature
        total += output[unit] * max(drive, 0.0)
    return total


@partial(jit, fastmath=True)
def _similarity(first: np.ndarray, second: np.ndarray) -> float:
    """2ab / (aa + bb), which needs the same amplitude as well as the same shape."""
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
def _interval_fit(interval_s: float, log_intervals: np.ndarray) -> float:
    """From 0 to 1: how common this RR interval is among the recent ones."""
    total, log_interval = 0.0, math.log(interval_s)
    for known in log_intervals:
        total += 1 / (1 + ((log_interval - known) / _INTERVAL_SPREAD) ** 2) ** 2
    return math.sqrt(total / max(len(log_intervals), 1))


@jit
def _compute_features(
    times_s: np.ndarray,
    sizes: np.ndarray,
    patterns: np.ndarray,
    states: np.ndarray,
    known: np.ndarray,
    log_intervals: np.ndarray,
    features: np.ndarray,
) -> None:
    """Write the `FEATURES` of the first of these bursts into `features`."""
    state, intervals = states[0], log_intervals[: states[0].intervals]
    log_usual = np.median(intervals) if len(intervals) else math.log(_FIRST_INTERVAL_S)
    usual_s = math.exp(log_usual)
    irregularity = np.median(np.abs(intervals - log_usual)) if len(intervals) else _FIRST_IRREGULARITY
    usual_size = state.usual_size if state.beats else sizes.max()
    since_s, until_s = min(times_s[0] - state.beat_s, _MAX_GAP_S), times_s - times_s[0]

    similarities = np.array([_similarity(pattern, known[0]) for pattern in patterns])
    merits = np.minimum(sizes / max(usual_size, 1.0), _MAX_RELATIVE_SIZE) + _SIMILARITY_WEIGHT * similarities
    # Three later bursts matter: the next that is likely a beat, the best of those too close for both to be beats, and
    # the best of those that would continue the rhythm if this one were rejected.
    following = close = rival = 0
    best_of_later, likely = 0.0, _LIKELY_MERIT + _LIKELY_PER_SIMILARITY * state.usual_similarity
    likely += _LIKELY_PER_OTHER_SIZE * state.usual_other_size / _SIZE_SCALE
    for later in range(1, len(sizes)):
        best_of_later = max(best_of_later, _similarity(patterns[0], patterns[later]))
        if not following and merits[later] > likely:
            following = later
        if until_s[later] < max(2 * MIN_SEPARATION_S, _TOO_CLOSE * usual_s) and (
            not close or merits[later] > merits[close]
        ):
            close = later
        if since_s + until_s[later] < _CONTINUES * usual_s and (not rival or merits[later] > merits[rival]):
            rival = later
    next_s = until_s[following] if following else max(LOOK_AHEAD_S + MIN_SEPARATION_S, usual_s)
    state.similarity = similarities[0]

    own = (
        min(sizes[0] / _SIZE_SCALE, _MAX_SCALED_SIZE),
        merits[0],
        math.log((patterns[0].sum() + _PSEUDO_SPIKES) / (known[0].sum() + _PSEUDO_SPIKES)) if state.beats else 0.0,
        similarities[0],
        _best_similarity(patterns[0], known[1 : 1 + _BEATS]),
        _best_similarity(patterns[0], known[1 + _BEATS :]),
        best_of_later,
    )
    recent = (
        1 / (1 + state.intervals),
        min(usual_size / _SIZE_SCALE, _MAX_SCALED_SIZE),
        state.usual_similarity,
        state.usual_other_size / _SIZE_SCALE,
        math.sqrt(state.doubt),
        log_usual,
        math.sqrt(irregularity),
    )
    before = (
        math.log(since_s),
        MIN_SEPARATION_S / since_s,
        min(abs(math.log(since_s) - log_usual), _MAX_INTERVAL_ERROR),
        _interval_fit(since_s, intervals),
        min(state.beat_size / _SIZE_SCALE, _MAX_SCALED_SIZE),
        math.tanh(state.beat_odds / _LOG_ODDS_SCALE),
        state.beat_similarity,
        state.other_size / _SIZE_SCALE if state.other_s > state.beat_s else 0.0,
    )
    after = (
        math.log(next_s),
        _interval_fit(next_s, intervals),
        _interval_fit(since_s + next_s, intervals),
        min(math.log(since_s + next_s) - log_usual, _MAX_JOINED_ERROR),
        min(abs(math.log((since_s + next_s) / 2) - log_usual), _MAX_INTERVAL_ERROR),
        merits[following] if following else 0.0,
        similarities[following] if following else 0.0,
        min(sizes[close] / _SIZE_SCALE, _MAX_SCALED_SIZE) if close else 0.0,
        similarities[close] if close else 0.0,
        MIN_SEPARATION_S / until_s[close] if close else 0.0,
        merits[rival] if rival else 0.0,
        similarities[rival] if rival else 0.0,
        _interval_fit(since_s + until_s[rival], intervals) if rival else 0.0,
        (len(sizes) - 1) / _LATER_BURSTS_SCALE,
    )
    for index, value in enumerate(own + recent + before + after):
        features[index] = value


@jit
def _update_history(
    time_s: float,
    size: float,
    pattern: np.ndarray,
    log_odds: float,
    states: np.ndarray,
    known: np.ndarray,
    log_intervals: np.ndarray,
) -> None:
    state = states[0]
    state.doubt += (2 / (1 + math.exp(min(abs(log_odds), MAX_LOG_ODDS))) - state.doubt) / _BEATS
    if log_odds <= 0:
        known[1 + _BEATS + state.others % _OTHERS] = pattern
        state.others += 1
        state.other_s, state.other_size = time_s, min(size, _MAX_OTHER_SIZE)
        return
    skipped_size = state.other_size if state.other_s > state.beat_s else 0.0
    state.usual_other_size += (skipped_size - state.usual_other_size) / _OTHERS
    if state.beats and time_s - state.beat_s < _MAX_INTERVAL_S:
        log_intervals[state.intervals % _INTERVALS] = math.log(time_s - state.beat_s)
        state.intervals += 1
    known[1 + state.beats % _BEATS] = pattern
    state.beats += 1
    # A doubtful beat has a low learning rate, so that the usual pattern survives a stretch of noise.
    learning_rate = max(
        1 / state.beats, 1 / (1 + math.exp(min(_TRUSTED_LOG_ODDS - log_odds, MAX_LOG_ODDS))) / (2 * _BEATS)
    )
    known[0] += np.float32(learning_rate) * (pattern - known[0])
    memory = min(state.beats, _BEATS)
    state.usual_size += (size - state.usual_size) / memory
    state.usual_similarity += (state.similarity - state.usual_similarity) / memory
    state.beat_s, state.beat_size, state.beat_odds, state.beat_similarity = time_s, size, log_odds, state.similarity
