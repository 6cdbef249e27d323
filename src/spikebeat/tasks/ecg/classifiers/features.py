"""Measure each beat against the same patient's recent beats, in about a thousand operations.

Raw shapes differ too much between people to carry over; how a beat departs from its neighbours does. No measure reads
a label, and none depends on the signal's unit, offset or polarity. Sizes are sums of squares, which spares their roots.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.history import History, Values, quantile
from spikebeat.tasks.ecg.encoders.levels import STEP_S, Filter, Signal
from spikebeat.tasks.ecg.findings import Findings

#: Stored weights depend on the order and the meaning of these: a change needs a new format of the weights file.
MEASURES = (
    *("interval_over_previous", "interval_over_last_four", "interval_over_mean", "interval_over_long_mean"),
    *("interval_over_sinus", "next_over_mean", "next_over_sinus", "compensation", "tachycardia"),
    *("earliness_score", "long_earliness_score", "predictable_earliness", "jump_score", "dip_score"),
    *("long_irregularity", "predictability"),
    *("qrs_distance", "qrs_score", "qrs_size", "qrs_from_previous", "qrs_from_next", "qrs_contrast", "qrs_scatter"),
    *("slowness", "slowness_over_usual", "width", "width_over_usual"),
    *("wave_distance", "wave_score", "wave_size", "discordance", "t_score", "t_size"),
    *("p_score", "p_correlation", "p_against_next", "p_clarity", "noise"),
)
#: The signal that a beat needs, in steps around it.
STEPS_BEFORE, STEPS_AFTER = 37, 50

#: In steps from the beat, in which its centre is sought, and then from that centre. `_QRS` and `_SMOOTH` are of the
#: filtered signal, and the others of the slow one. The heart makes no sharp turns in `_SMOOTH`, so any there are noise.
_SEARCH = np.arange(-9, 13)
_QRS, _SMOOTH = np.arange(-7, 9), np.arange(15, 25, 2)
_BASELINE, _WAVE, _T, _P = np.array([-10]), np.arange(-6, 13, 3), np.arange(16, 40, 5), np.arange(-27, -9, 2)
_INTERVAL_RANGE_S = (0.15, 3.0)
#: In logarithms: a beat is early if it beats the mean interval by the first, or that and the last four by the second.
_EARLY, _SLIGHTLY_EARLY = 0.1, 0.03
#: A QRS is the usual one within this share of its size, or this many typical distances; both squared.
_USUAL_SHARE, _USUAL_DISTANCES = 0.2, 6.0
#: These keep a ratio finite in a rhythm as steady as a pacemaker's, and among beats that are all alike.
_LEAST_IRREGULARITY, _LEAST_DISTANCE = 0.015, 0.005
#: Two intervals whose logarithms are this close count as the same, among this many recent ones.
_SAME_INTERVAL, _COMPARED_INTERVALS = 0.04, 16
#: Until pairs of them have been seen, half of so many are taken to have repeated.
_PRIOR_PAIRS = 0.04
#: The beats that each running mean spans.
_MEAN_BEATS, _LONG_MEAN_BEATS, _IRREGULARITY_BEATS, _ALIKE_BEATS, _WIDTH_BEATS = 48, 1500, 100, 24, 20
#: An interval is set against this quantile of the last few, and against each of the last `_LAGS`.
_LAST_INTERVALS, _LAST_SHARE, _LAGS = 4, 0.6, 3
#: The samples of `_WAVE`, after its first, that lie within the QRS.
_QRS_IN_WAVE = 4

Named = dict[str, Values]

#: Beats further apart than this are no neighbours: something between them was lost.
LONGEST_INTERVAL_STEPS = round(4.0 / STEP_S)


class _Part(NamedTuple):
    """One stretch of each beat, beside what is usual for it. All but `change` are sums of squares."""

    change: Values
    size: Values
    usual_size: Values
    distance: Values
    typical_distance: Values


def measure_beats(
    filtered: Values,
    slow: Values,
    places: NDArray[np.int64],
    steps: NDArray[np.int64],
    joined: np.ndarray,
    history: History,
) -> Named:
    """What needs no later beat, for beats at `places` of the two signals.

    `steps` are their times, and `joined` says whether the beat before each is its neighbour.
    """
    # A flat wave or an empty history gives 0/0, which is rightly unknown.
    with np.errstate(divide="ignore", invalid="ignore"):
        waves = _cut(filtered, slow, places)
        centres_s = (steps + waves["shift"]) * STEP_S
        apart_s = np.where(joined, centres_s - history.previous("centre", centres_s), np.nan)
        interval = np.log(np.clip(apart_s, *_INTERVAL_RANGE_S))
        recent = history.recent("intervals", interval, _COMPARED_INTERVALS + 1)
        last_four = quantile(recent[:, -1 - _LAST_INTERVALS : -1], _LAST_SHARE)
        pace = history.average("pace", interval, _MEAN_BEATS)
        is_early = (interval < pace - _EARLY) | (interval < np.minimum(pace, last_four) - _SLIGHTLY_EARLY)
        shape, is_usual = _shape(waves, ~is_early, history)
        return shape | _rhythm(recent, is_usual, history) | {"interval_over_last_four": interval - last_four}


def with_next(own: Named, following: Named) -> Values:
    """A row a beat and a column for each of `MEASURES`. `following` is of the next beat, or NaN without one."""
    interval, after = own["interval"], following["interval"]
    neighbours = np.fmin(own["previous_distance"], following["qrs_distance"])
    named = own | {
        "next_over_mean": after - own["mean"],
        "next_over_sinus": after - own["sinus"],
        "compensation": (interval + after) / 2 - own["sinus"],
        "dip_score": (interval - np.fmin(own["previous"], after)) / (own["irregularity"] + _LEAST_IRREGULARITY),
        "qrs_from_next": following["qrs_from_previous"],
        # Noise and a change of posture distort the neighbours too.
        "qrs_contrast": own["qrs_distance"] / (neighbours + _LEAST_DISTANCE),
        "p_against_next": own["p_correlation"] - following["p_correlation"],
    }
    return np.column_stack([named[name] for name in MEASURES])


def _cut(filtered: Values, slow: Values, places: NDArray[np.int64]) -> Named:
    """Each wave is centred on its energy, so that it matters little where in the QRS a detector puts the beat."""
    energy = filtered[places[:, None] + _SEARCH] ** 2
    total = energy.sum(axis=1)
    shift = np.where(total > 0, dot_rows(energy, _SEARCH) / total, 0)
    before, nearest = (places[:, None] + rounded(shift[:, None]).astype(np.int64) for rounded in (np.floor, np.rint))

    def between_steps(signal: Values, offsets: NDArray[np.int64]) -> Values:
        left, right = signal[before + offsets], signal[before + offsets + 1]
        return left + shift[:, None] % 1 * (right - left)

    baseline = slow[nearest + _BASELINE]
    return {
        "shift": shift,
        "width": dot_rows(energy, _SEARCH**2) / total - shift**2,
        "qrs": between_steps(filtered, _QRS),
        "wave": between_steps(slow, _WAVE) - baseline,
        "t": slow[nearest + _T] - baseline,
        "p": np.diff(slow[nearest + _P]),
        "noise": _energy(np.diff(filtered[nearest + _SMOOTH])),
    }


def _shape(waves: Named, on_time: NDArray[np.bool_], history: History) -> tuple[Named, NDArray[np.bool_]]:
    def part(name: str, trust: Values) -> _Part:
        usual = history.usual(name, waves[name], trust)
        sizes = _energy(waves[name]), usual.squared_size
        return _Part(waves[name] - usual.wave, *sizes, usual.squared_distance, usual.typical_distance**2)

    qrs = part("qrs", on_time.astype(np.float64))
    trust = on_time * np.fmin(1, 4 * qrs.typical_distance / qrs.distance)
    wave, t, p = (part(name, trust) for name in ("wave", "t", "p"))
    distance, slowness, p_product = (
        qrs.distance / qrs.usual_size,
        wave.size / qrs.size,
        p.size + p.usual_size - p.distance,
    )
    usual_width = history.average("width", np.where(trust > 0.5, waves["width"], np.nan), _WIDTH_BEATS)
    is_usual = qrs.distance <= np.maximum(_USUAL_SHARE * qrs.usual_size, _USUAL_DISTANCES * qrs.typical_distance)
    return {
        "qrs_distance": distance,
        "previous_distance": history.previous("distance", distance),
        "qrs_score": qrs.distance / qrs.typical_distance,
        "qrs_size": qrs.size / qrs.usual_size,
        "qrs_from_previous": _energy(waves["qrs"] - history.previous("previous qrs", waves["qrs"])) / qrs.usual_size,
        "qrs_scatter": qrs.typical_distance / qrs.usual_size,
        "slowness": slowness,
        "slowness_over_usual": slowness * qrs.usual_size / wave.usual_size,
        "width": waves["width"],
        "width_over_usual": waves["width"] / usual_width,
        "wave_distance": wave.distance / wave.usual_size,
        "wave_score": wave.distance / wave.typical_distance,
        "wave_size": wave.size / wave.usual_size,
        # A ventricular beat's T wave moves against its QRS.
        "discordance": -wave.change[:, 1 : 1 + _QRS_IN_WAVE].sum(axis=1)
        * t.change[:, 1:].sum(axis=1)
        / wave.usual_size,
        "t_score": t.distance / t.typical_distance,
        "t_size": t.size / t.usual_size,
        "p_score": p.distance / p.typical_distance,
        "p_correlation": p_product * np.abs(p_product) / (4 * p.size * p.usual_size),
        "p_clarity": p.usual_size / p.typical_distance,
        "noise": waves["noise"] / qrs.usual_size,
    }, is_usual


def _rhythm(recent: Values, is_usual: NDArray[np.bool_], history: History) -> Named:
    """RR intervals are logarithms throughout, so a difference is a ratio."""
    interval, previous = np.ascontiguousarray(recent[:, -1]), recent[:, -2]
    tachycardia = history.tachycardia(interval)
    # However long a run lasts, it does not become the norm.
    outside_runs = np.where(tachycardia > 0, np.nan, interval)
    after_usual = history.previous("is usual", is_usual.astype(np.float64)) != 0
    mean, sinus = history.average("mean", outside_runs, _MEAN_BEATS), history.sinus_interval(outside_runs, after_usual)
    changes, earliness = np.abs(recent[:, :-1] - recent[:, -1:]), interval - sinus

    # Bigeminy and trigeminy repeat at some lag. Atrial fibrillation does at none.
    irregularity = np.fmin.reduce(history.median("irregularity", changes[:, -_LAGS:]), axis=1)
    long_irregularity = history.average("long irregularity", irregularity, _IRREGULARITY_BEATS)
    normal = np.where(is_usual & after_usual, interval, np.nan)
    of_normal = history.median("normal irregularity", np.abs(normal - history.previous("normal", normal))[:, None])[
        :, 0
    ]
    of_normal = np.where(np.isnan(of_normal), irregularity, of_normal)

    # Where two recent intervals were the same, how often the two after them were: the share behind sample entropy.
    alike_now = changes < _SAME_INTERVAL
    alike_before = history.previous("alike", alike_now.astype(np.float64)) == 1
    counts = np.column_stack([(alike_before & alike_now).sum(axis=1), alike_before.sum(axis=1)])
    again, pairs = history.average("alike intervals", counts.astype(np.float64), _ALIKE_BEATS).T
    predictability = (again + _PRIOR_PAIRS / 2) / (pairs + _PRIOR_PAIRS)
    return {
        "interval": interval,
        "previous": previous,
        "mean": mean,
        "sinus": sinus,
        "irregularity": irregularity,
        "interval_over_previous": interval - previous,
        "interval_over_mean": interval - mean,
        "interval_over_long_mean": interval - history.average("long mean", outside_runs, _LONG_MEAN_BEATS),
        "interval_over_sinus": earliness,
        "tachycardia": tachycardia,
        "earliness_score": earliness / (np.fmin(irregularity, of_normal) + _LEAST_IRREGULARITY),
        "long_earliness_score": earliness / (long_irregularity + _LEAST_IRREGULARITY),
        "predictable_earliness": earliness * predictability,
        "jump_score": (interval - previous) / (of_normal + _LEAST_IRREGULARITY),
        "long_irregularity": long_irregularity,
        "predictability": predictability,
    }


def dot_rows(first: Values, second: np.ndarray) -> Values:
    # Not a matrix product, whose rounding depends on the number of rows.
    return (first * second).sum(axis=1)


def _energy(waves: Values) -> Values:
    return dot_rows(waves, waves)


class Released(NamedTuple):
    """Beats in order, a row each."""

    #: A column for each of `MEASURES`. NaN where the beats so far do not tell.
    values: Values
    #: The step of the next beat, or the last on which a neighbour could have come.
    until_steps: NDArray[np.int64]


_NONE = Released(np.empty((0, len(MEASURES))), np.empty(0, np.int64))


def steps_of(times_s: ArrayLike, start_s: float) -> NDArray[np.int64]:
    """Times are whole milliseconds from a step, so a little over half a step leaves no tie to rounding errors."""
    return np.floor((np.asarray(times_s, np.float64) - start_s) / STEP_S + 0.55).astype(np.int64)


class Measurer:
    """Releases a beat once the next one is measured, or once it is certain that none follows soon.

    It takes constant memory, and the size of the blocks changes nothing.
    """

    def __init__(self) -> None:
        self._signals, self._first_step = np.zeros((2, STEPS_BEFORE)), -STEPS_BEFORE
        self._history = History()
        self._unmeasured = np.empty(0, np.int64)
        self._last_step = -2 * LONGEST_INTERVAL_STEPS
        #: The last beat, while it waits for its neighbour.
        self._waiting: Named | None = None

    def add_signal(self, signal: Signal) -> None:
        self._signals = np.hstack([self._signals, (signal.filtered, signal.slow)])

    def add_beats(self, steps: Sequence[int] | np.ndarray, settled_step: int) -> Released:
        """No later call may give a beat before `settled_step`."""
        self._unmeasured = np.concatenate([self._unmeasured, np.asarray(steps, np.int64)])
        whole = self._unmeasured + STEPS_AFTER < self._first_step + self._signals.shape[1]
        ready, self._unmeasured = self._unmeasured[whole], self._unmeasured[~whole]
        settled_step = int(self._unmeasured.min(initial=settled_step))
        released = self._release(ready, settled_step)
        spare = int(np.clip(settled_step - STEPS_BEFORE - self._first_step, 0, self._signals.shape[1]))
        self._signals, self._first_step = self._signals[:, spare:], self._first_step + spare
        return released

    def finish(self, steps: Sequence[int] | np.ndarray = ()) -> Released:
        """The last beats. Past its end the signal is taken to be at rest."""
        last_step = max([self._last_step, *self._unmeasured, *steps])
        lacking = last_step + STEPS_AFTER + 1 - self._first_step - self._signals.shape[1]
        self._signals = np.pad(self._signals, ((0, 0), (0, max(lacking, 0))))
        return self.add_beats(steps, last_step + LONGEST_INTERVAL_STEPS + 1)

    def _release(self, steps: NDArray[np.int64], settled_step: int) -> Released:
        beats, held = self._waiting, np.array([self._last_step] * bool(self._waiting), np.int64)
        if len(steps):
            joined = np.diff(steps, prepend=self._last_step) <= LONGEST_INTERVAL_STEPS
            new = measure_beats(
                self._signals[0], self._signals[1], steps - self._first_step, steps, joined, self._history
            )
            beats = {name: np.concatenate([beats[name], values]) for name, values in new.items()} if beats else new
            held, self._last_step = np.concatenate([held, steps]), int(steps[-1])
        count = len(held) - (settled_step <= self._last_step + LONGEST_INTERVAL_STEPS)
        self._waiting = (
            {name: values[count:] for name, values in beats.items()} if beats and count < len(held) else None
        )
        if not beats or not count:
            return _NONE
        latest, next_steps = held + LONGEST_INTERVAL_STEPS, np.append(held[1:], np.iinfo(np.int64).max)
        following = {
            name: np.where(next_steps <= latest, np.roll(values, -1), np.nan) for name, values in beats.items()
        }
        with np.errstate(divide="ignore", invalid="ignore"):
            values = with_next(beats, following)[:count]
        return Released(np.where(np.isfinite(values), values, np.nan), np.minimum(next_steps, latest)[:count])


class FeatureStream:
    """The features of a detector's beats, from the raw samples. `steps` counts the steps of signal so far."""

    def __init__(self, fs_hz: float, start_s: float) -> None:
        self._filter, self._measurer, self._start_s = Filter(fs_hz), Measurer(), start_s
        self.steps = 0

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> Released:
        if len(samples):
            self._measurer.add_signal(signal := self._filter.push(samples))
            self.steps += len(signal.filtered)
        beat_steps = steps_of(findings.beat_times_s, self._start_s)
        if last:
            return self._measurer.finish(beat_steps)
        settled_step = int(steps_of(findings.settled_until_s, self._start_s))
        return self._measurer.add_beats(beat_steps, min(settled_step, self.steps))


def measure_recording(recording: Recording, times_s: Values) -> Values:
    """Measure the beats at `times_s` just as they are measured when the liquid finds them."""
    filter_, measurer, steps = Filter(recording.fs_hz), Measurer(), steps_of(times_s, recording.start_s)
    parts, filtered, given = [], 0, 0
    for chunk in recording.chunks():
        measurer.add_signal(signal := filter_.push(chunk))
        filtered += len(signal.filtered)
        due = int(np.searchsorted(steps, filtered))
        parts.append(measurer.add_beats(steps[given:due], filtered).values)
        given = due
    return np.concatenate([*parts, measurer.finish(steps[given:]).values])
