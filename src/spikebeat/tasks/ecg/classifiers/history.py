"""Causal statistics over a patient's recent beats, in constant memory.

Every array has a row a beat, and NaN stands for what is not known. No result depends on how beats are cut into blocks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spikebeat.jit import jit

Values = NDArray[np.float64]

#: A running median moves by at most this share of itself each beat, plus the smallest step.
_MEDIAN_RATE = 0.08
_MIN_MEDIAN_STEP = 0.002
#: The share of the way that the usual wave moves towards each trusted beat.
_USUAL_RATE = 0.05
#: The typical distance from the usual wave follows this quantile, so that bigeminy does not raise it.
_TYPICAL_QUANTILE = 0.35
_TYPICAL_RATE = 0.08
#: The typical distance is at least this share of the usual wave's size.
_MIN_TYPICAL_SHARE = 0.01
#: The first beats are averaged whatever they look like, since nothing is usual yet.
_FIRST_BEATS = 4

#: An interval shorter than the sinus interval by this logarithm is early.
_EARLY_FOR_SINUS = 0.12
#: The sinus interval starts as the mean of so many intervals.
_FIRST_INTERVALS = 8
#: It falls by this logarithm with each early beat, so that it follows a lasting rise of the rate.
_SINUS_DRIFT = 0.003
#: How fast it follows an interval between two normal beats.
_SINUS_RATE = 0.25
#: How fast it follows the pause after an ectopic beat, and the largest logarithm by which that pause counts.
_PAUSE_RATE = 0.04
_MAX_PAUSE_EXCESS = 0.3

#: A run of tachycardia begins with an interval under 0.65 s.
_RUN_INTERVAL = math.log(0.65)
#: That interval is shorter than the rhythm before it by this logarithm.
_RUN_ONSET = 0.2
#: The rhythm before is the median of so many intervals.
_RUN_REFERENCE_BEATS = 25
#: The first interval is shorter than the one before it by this logarithm.
_RUN_JUMP = 0.75 * _RUN_ONSET
#: The mean change of the interval, above which a run is taken for fibrillation.
_RUN_ROUGHNESS = 0.06
#: The mean change at which a settled run ends.
_RUN_BREAKS = 1.5 * _RUN_ROUGHNESS
_MIN_RUN_BEATS = 3
#: A run may start irregularly. From this length on it is settled.
_SETTLED_RUN_BEATS = 8
#: A settled run goes on through so many slow beats.
_OUTLIVED_BEATS = 2
#: How fast the mean change follows each change, and the largest logarithm by which one counts.
_ROUGHNESS_RATE = 0.15
_MAX_RUN_CHANGE = 0.2
#: How fast a run's own interval is followed.
_LEVEL_RATE = 0.3
_RUN = np.dtype(
    [(name, np.int64) for name in ("seen", "beats", "slow_beats")]
    + [(name, np.float64) for name in ("previous", "reference", "level", "roughness")]
)


class Usual(NamedTuple):
    wave: Values
    typical_distance: Values
    #: Sums of squares: of this beat's difference from the usual wave, and of that wave.
    squared_distance: Values
    squared_size: Values


class History:
    """Named series. Call each name once for each block of beats."""

    def __init__(self) -> None:
        self._kept: dict[str, Values] = {}
        self._beats = 0
        self._run = np.zeros(1, _RUN)
        self._outside_runs = np.zeros(_RUN_REFERENCE_BEATS)

    def count(self, beats: int) -> Values:
        """For each of the next `beats`, the number of beats before it."""
        self._beats += beats
        return np.arange(self._beats - beats, self._beats, dtype=np.float64)

    def recent(self, name: str, values: Values, beats: int) -> Values:
        """For each beat, the last `beats` values along a new last axis, ending with its own."""
        return sliding_window_view(self._joined(name, values, beats - 1), beats, axis=0)

    def previous(self, name: str, values: Values) -> Values:
        return self._joined(name, values, 1)[:-1]

    def average(self, name: str, values: Values, beats: int) -> Values:
        """The mean of all rows so far that are known, which becomes an exponential one after `beats` of them."""
        rows = np.ascontiguousarray(values.reshape(len(values), -1))
        state = self._kept.setdefault(name, np.zeros(rows.shape[1] + 1))
        return _average(rows, state, 1 / beats).reshape(values.shape)

    def median(self, name: str, sizes: Values) -> Values:
        """Follows the median of each column of sizes, which are never negative, by small steps up and down."""
        state = self._kept.setdefault(name, np.full(sizes.shape[1], np.nan))
        return _follow_median(np.ascontiguousarray(sizes), state)

    def usual(self, name: str, waves: Values, trust: Values) -> Usual:
        """The usual wave before each beat, and how far beats lie from it.

        The usual wave follows the geometric median: a beat pulls it by its `trust`, and never further than a beat at
        twice the typical distance would.
        """
        state = self._kept.setdefault(name, np.zeros(waves.shape[1] + 3))
        return Usual(*_follow_usual(np.ascontiguousarray(waves), trust, state))

    def nearest_earlier(self, name: str, waves: Values, is_chosen: NDArray[np.bool_], beats: int) -> Values:
        """For each chosen beat, the least squared distance of its wave from those of the last `beats` chosen ones."""
        distances = np.full(len(waves), np.nan)
        if is_chosen.any():
            recent = self.recent(name, waves[is_chosen], beats + 1)
            distances[is_chosen] = np.fmin.reduce(((recent[..., :-1] - recent[..., -1:]) ** 2).sum(axis=1), axis=1)
        return distances

    def sinus_interval(self, log_intervals: Values, after_usual_beat: NDArray[np.bool_]) -> Values:
        """The logarithm of the sinus node's own interval before each beat. It outlasts runs of early beats."""
        state = self._kept.setdefault("sinus interval", np.array([0.0, np.nan, 0.0]))
        return _follow_sinus(log_intervals, after_usual_beat, state)

    def tachycardia(self, log_intervals: Values) -> Values:
        """In a fast, regular run that began abruptly: the logarithm of its rate over the rate before it. Else 0.

        Sinus tachycardia builds up over many beats, and fibrillation is not regular, so neither counts.
        """
        return _follow_runs(log_intervals, self._run, self._outside_runs)

    def _joined(self, name: str, values: Values, earlier: int) -> Values:
        """`values`, after those of the `earlier` beats before them."""
        kept = self._kept[name] if name in self._kept else np.full((earlier, *values.shape[1:]), np.nan)
        joined = np.concatenate([kept, values])
        self._kept[name] = joined[len(values) :].copy()
        return joined


def quantile(recent: Values, share: float = 0.5) -> Values:
    """Of the known values in each row, the one of the nearest rank."""
    known = np.count_nonzero(~np.isnan(recent), axis=1)
    rank = (share * np.maximum(known - 1, 0) + 0.5).astype(np.int64)
    return np.sort(recent, axis=1)[np.arange(len(recent)), rank]


@jit
def _average(rows: np.ndarray, state: np.ndarray, least_rate: float) -> np.ndarray:
    means = np.empty_like(rows)
    for beat in range(len(rows)):
        known = not math.isnan(rows[beat, 0])
        state[-1] += known
        for column in range(rows.shape[1]):
            if known:
                state[column] += max(least_rate, 1 / state[-1]) * (rows[beat, column] - state[column])
            means[beat, column] = state[column] if state[-1] else math.nan
    return means


@jit
def _follow_median(sizes: np.ndarray, state: np.ndarray) -> np.ndarray:
    medians = np.empty_like(sizes)
    for beat in range(len(sizes)):
        for column, size in enumerate(sizes[beat]):
            if math.isnan(state[column]):
                state[column] = size
            elif not math.isnan(size):
                step = _MEDIAN_RATE * state[column] + _MIN_MEDIAN_STEP
                state[column] += min(max(size - state[column], -step), step)
            medians[beat, column] = state[column]
    return medians


@jit
def _follow_usual(waves: np.ndarray, trust: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, ...]:
    usuals = np.empty_like(waves)
    typicals, distances, sizes = np.empty(len(waves)), np.empty(len(waves)), np.empty(len(waves))
    seen, trusted, typical = state[-3], state[-2], state[-1]
    for beat in range(len(waves)):
        distance = size = 0.0
        for sample in range(waves.shape[1]):
            if not seen:
                state[sample] = waves[beat, sample]
            usuals[beat, sample] = state[sample]
            distance += (waves[beat, sample] - state[sample]) ** 2
            size += state[sample] ** 2
        distances[beat], sizes[beat], distance = distance, size, math.sqrt(distance)
        if seen == 1 or not typical:
            typical = distance
        elif seen:
            typical *= math.exp(max(_TYPICAL_RATE, 2 / seen) * (_TYPICAL_QUANTILE - (distance < typical)))
        typicals[beat] = typical = max(typical, _MIN_TYPICAL_SHARE * math.sqrt(size))

        seen += 1
        trusted += trust[beat]
        pull = trust[beat] * max(_USUAL_RATE, 1 / max(trusted, 1.0))
        if trusted > _FIRST_BEATS and distance > 2 * typical:
            pull *= 2 * typical / distance
        for sample in range(waves.shape[1]):
            state[sample] += pull * (waves[beat, sample] - state[sample])
    state[-3], state[-2], state[-1] = seen, trusted, typical
    return usuals, typicals, distances, sizes


@jit
def _follow_sinus(log_intervals: np.ndarray, after_usual_beat: np.ndarray, state: np.ndarray) -> np.ndarray:
    references = np.empty(len(log_intervals))
    seen, sinus, was_early = state[0], state[1], state[2] > 0
    for beat in range(len(log_intervals)):
        references[beat] = sinus
        if math.isnan(log_intervals[beat]):
            continue
        seen += 1
        excess = log_intervals[beat] - sinus
        if seen <= _FIRST_INTERVALS:
            sinus = log_intervals[beat] if seen == 1 else sinus + excess / seen
        elif excess < -_EARLY_FOR_SINUS:
            sinus -= _SINUS_DRIFT
        elif after_usual_beat[beat] and not was_early:
            sinus += _SINUS_RATE * min(excess, _EARLY_FOR_SINUS)
        else:
            # The pause after an ectopic beat says little, but in bigeminy it is all there is.
            sinus += _PAUSE_RATE * min(excess, _MAX_PAUSE_EXCESS)
        was_early = excess < -_EARLY_FOR_SINUS
    state[0], state[1], state[2] = seen, sinus, was_early
    return references


@jit
def _follow_runs(log_intervals: np.ndarray, runs: np.ndarray, outside: np.ndarray) -> np.ndarray:
    depths, run = np.zeros(len(log_intervals)), runs[0]
    for beat in range(len(log_intervals)):
        interval = log_intervals[beat]
        if math.isnan(interval):
            run.beats = 0
            continue
        if run.beats:
            run.slow_beats = run.slow_beats + 1 if interval > run.reference - _RUN_JUMP else 0
            run.roughness += _ROUGHNESS_RATE * (min(abs(interval - run.level), _MAX_RUN_CHANGE) - run.roughness)
            run.beats += 1
            if not run.slow_beats:
                run.level += (interval - run.level) * max(_LEVEL_RATE, 1 / (run.beats - 1))
            settled = run.beats > _SETTLED_RUN_BEATS
            if run.slow_beats > (_OUTLIVED_BEATS if settled else 0) or (settled and run.roughness > _RUN_BREAKS):
                run.beats = 0
        elif run.seen >= len(outside) and interval < min(_RUN_INTERVAL, run.previous - _RUN_JUMP):
            # A median, so that the long intervals of a few missed beats do not make the usual rhythm a run.
            run.reference = np.sort(outside)[len(outside) // 2]
            if interval < run.reference - _RUN_ONSET:
                run.beats, run.slow_beats, run.level, run.roughness = 1, 0, interval, 0.0

        run.previous = interval
        if run.beats < _MIN_RUN_BEATS:
            outside[run.seen % len(outside)] = interval
            run.seen += 1
        elif not run.slow_beats and run.roughness < _RUN_ROUGHNESS:
            depths[beat] = run.reference - interval
    return depths
