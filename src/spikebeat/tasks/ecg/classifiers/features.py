"""The features of each beat, most of which set it against the same patient's recent beats.

Raw shapes differ too much between people to carry over; how a beat departs from its neighbours does. No feature reads
a label, and none depends on the signal's unit, offset or polarity. Sizes are sums of squares, which spares their roots.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.classifiers.history import History, Values, quantile
from spikebeat.tasks.ecg.encoders.levels import STEP_S

#: Stored weights depend on the order and the meaning of these: add to the end, and change none.
FEATURES = (
    *("interval_over_previous", "interval_over_last_four", "interval_over_mean", "interval_over_long_mean"),
    *("interval_over_sinus", "next_over_mean", "next_over_sinus", "compensation", "tachycardia"),
    *("earliness_score", "long_earliness_score", "predictable_earliness", "jump_score", "dip_score"),
    *("long_irregularity", "predictability"),
    *("qrs_distance", "qrs_score", "qrs_size", "qrs_from_previous", "qrs_from_next", "qrs_contrast", "qrs_scatter"),
    *("slowness", "slowness_over_usual", "width", "width_over_usual"),
    *("wave_distance", "wave_score", "wave_size", "discordance", "t_score", "t_size"),
    *("p_score", "p_correlation", "p_against_next", "p_clarity", "noise"),
    # Weights of format 2 end here.
    *("interval", "interval_change", "previous_change", "interval_over_second", "interval_over_third"),
    *("next_over_interval", "alike_share", "normal_irregularity", "unusual_beats", "beats_seen"),
    *("roughness", "motion", "unrest", "unusual_share", "p_size", "p_distance", "t_distance"),
    *("previous_distance", "next_distance", "next_noise"),
    *("span", "usual_span", "sharp_lead", "usual_sharp_lead", "sharpness", "repeat_distance"),
)
#: The signal that a beat needs, in steps around it.
STEPS_BEFORE = 37
STEPS_AFTER = 50

#: The steps from the beat in which the centre of its energy is sought. The stretches below count from that centre.
_SEARCH = np.arange(-9, 13)
#: Of the filtered signal: the QRS.
_QRS = np.arange(-7, 9)
#: Of the filtered signal: wide enough for a paced beat with its spike.
_WIDE = np.arange(-15, 18)
#: Of the filtered signal: the ST segment. The heart makes no sharp turns there, so any are noise.
_SMOOTH = np.arange(15, 25, 2)
#: Of the slow signal: the baseline, the QRS, the T wave and the P wave.
_BASELINE = np.array([-10])
_WAVE = np.arange(-6, 13, 3)
_T = np.arange(16, 40, 5)
_P = np.arange(-27, -9, 2)
#: The samples of `_WAVE`, after its first, that lie within the QRS.
_QRS_IN_WAVE = 4

#: RR intervals are clipped to this range.
_INTERVAL_RANGE_S = (0.15, 3.0)
#: A beat is early if its interval is shorter than the mean by this logarithm.
_EARLY = 0.1
#: It is also early if it is shorter than both the mean and the last few by this one.
_SLIGHTLY_EARLY = 0.03
#: "The last few" is this quantile of so many intervals.
_LAST_INTERVALS = 4
_LAST_SHARE = 0.6
#: An interval is set against each of so many before it.
_LAGS = 3
#: A QRS is the usual one within this share of its squared size.
_USUAL_SHARE = 0.2
#: It is also the usual one within so many squared typical distances.
_USUAL_DISTANCES = 6.0
#: A QRS whose `qrs_distance` exceeds this may be ectopic, and is compared with earlier such ones.
_ECTOPIC_DISTANCE = 0.15
#: So many of those are kept.
_ECTOPIC_SHAPES = 8
#: Keeps ratios finite in a rhythm as steady as a pacemaker's.
_MIN_IRREGULARITY = 0.015
#: Keeps ratios finite among beats that are all alike.
_MIN_DISTANCE = 0.005
#: Two intervals whose logarithms are this close count as the same.
_SAME_INTERVAL = 0.04
#: An interval is compared with so many recent ones.
_COMPARED_INTERVALS = 16
#: Until pairs of like intervals have been seen, half of so many are taken to have repeated.
_PRIOR_PAIRS = 0.04

#: The beats that each running mean spans.
_MEAN_BEATS = 48
_LONG_MEAN_BEATS = 1500
_IRREGULARITY_BEATS = 100
_ALIKE_BEATS = 24
_WIDTH_BEATS = 20
_PACING_BEATS = 8
_MOTION_BEATS = 8
_NOISE_BEATS = 12
#: The most that one beat adds to each running mean of noise, so that a single artefact is soon forgotten.
_MAX_BEAT_NOISE = 0.1
_MAX_BEAT_MOTION = 0.3
_MAX_BEAT_UNREST = 0.5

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


def own_features(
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
        interval = _log_intervals(centres_s - history.previous("centre", centres_s), joined)
        recent = history.recent("intervals", interval, _COMPARED_INTERVALS + 1)
        last_four = quantile(recent[:, -1 - _LAST_INTERVALS : -1], _LAST_SHARE)
        pace = history.average("pace", interval, _MEAN_BEATS)
        is_early = (interval < pace - _EARLY) | (interval < np.minimum(pace, last_four) - _SLIGHTLY_EARLY)
        shape, is_usual = _shape(waves, ~is_early, history)
        return shape | _rhythm(recent, is_usual, history) | {"interval_over_last_four": interval - last_four}


def _log_intervals(intervals_s: Values, joined: np.ndarray) -> Values:
    return np.log(np.clip(np.where(joined, intervals_s, np.nan), *_INTERVAL_RANGE_S))


def with_next(own: Named, following: Named) -> Values:
    """A row a beat and a column for each of `FEATURES`. `following` is of the next beat, or NaN without one."""
    interval, after = own["interval"], following["interval"]
    neighbours = np.fmin(own["previous_distance"], following["qrs_distance"])
    named = own | {
        "next_over_mean": after - own["mean"],
        "next_over_sinus": after - own["sinus"],
        "compensation": (interval + after) / 2 - own["sinus"],
        "dip_score": (interval - np.fmin(own["previous"], after)) / (own["irregularity"] + _MIN_IRREGULARITY),
        "qrs_from_next": following["qrs_from_previous"],
        # Noise and a change of posture distort the neighbours too.
        "qrs_contrast": own["qrs_distance"] / (neighbours + _MIN_DISTANCE),
        "next_over_interval": after - interval,
        "next_distance": following["qrs_distance"],
        "next_noise": following["noise"],
        "p_against_next": own["p_correlation"] - following["p_correlation"],
    }
    return np.column_stack([named[name] for name in FEATURES])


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
    return _pacing(filtered[nearest + np.arange(_WIDE[0] - 1, _WIDE[-1] + 2)]) | {
        "shift": shift,
        "width": dot_rows(energy, _SEARCH**2) / total - shift**2,
        "qrs": between_steps(filtered, _QRS),
        "wave": between_steps(slow, _WAVE) - baseline,
        "t": slow[nearest + _T] - baseline,
        "p": np.diff(slow[nearest + _P]),
        "noise": _energy(np.diff(filtered[nearest + _SMOOTH])),
    }


def _pacing(wide: Values) -> Named:
    """A paced beat is very wide, and its sharpest turn, the pacemaker's spike, comes well before most of its energy."""
    energy, turns = wide[:, 1:-1] ** 2, np.diff(wide, 2) ** 2
    total, all_turns = energy.sum(axis=1), turns.sum(axis=1)
    centre = dot_rows(energy, _WIDE) / total
    return {
        "span": dot_rows(energy, _WIDE**2) / total - centre**2,
        "sharp_lead": centre - dot_rows(turns, _WIDE) / all_turns,
        "sharpness": all_turns / total,
    }


def _shape(waves: Named, on_time: NDArray[np.bool_], history: History) -> tuple[Named, NDArray[np.bool_]]:
    def part(name: str, trust: Values) -> _Part:
        usual = history.usual(name, waves[name], trust)
        sizes = _energy(waves[name]), usual.squared_size
        return _Part(waves[name] - usual.wave, *sizes, usual.squared_distance, usual.typical_distance**2)

    def usual(name: str, beats: int) -> Values:
        return history.average(name, np.where(trust > 0.5, waves[name], np.nan), beats)

    qrs = part("qrs", on_time.astype(np.float64))
    trust = on_time * np.fmin(1, 4 * qrs.typical_distance / qrs.distance)
    wave, t, p = (part(name, trust) for name in ("wave", "t", "p"))
    distance, slowness, p_product = (
        qrs.distance / qrs.usual_size,
        wave.size / qrs.size,
        p.size + p.usual_size - p.distance,
    )
    previous_distance, noise = history.previous("distance", distance), waves["noise"] / qrs.usual_size
    # Ectopic beats mostly have a usual neighbour. In noise, two beats in a row are distorted.
    unrest = np.fmin(distance, previous_distance)
    is_usual = qrs.distance <= np.maximum(_USUAL_SHARE * qrs.usual_size, _USUAL_DISTANCES * qrs.typical_distance)
    # Ectopic beats repeat their shapes, and noise does not.
    from_ectopic = history.nearest_earlier("ectopic", waves["qrs"], distance > _ECTOPIC_DISTANCE, _ECTOPIC_SHAPES)
    return {
        "repeat_distance": from_ectopic / qrs.size,
        "qrs_distance": distance,
        "previous_distance": previous_distance,
        "qrs_score": qrs.distance / qrs.typical_distance,
        "qrs_size": qrs.size / qrs.usual_size,
        "qrs_from_previous": _energy(waves["qrs"] - history.previous("previous qrs", waves["qrs"])) / qrs.usual_size,
        "qrs_scatter": qrs.typical_distance / qrs.usual_size,
        "slowness": slowness,
        "slowness_over_usual": slowness * qrs.usual_size / wave.usual_size,
        "width": waves["width"],
        "width_over_usual": waves["width"] / usual("width", _WIDTH_BEATS),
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
        "p_size": p.size / qrs.size,
        "p_distance": p.distance / qrs.usual_size,
        "t_distance": t.distance / qrs.usual_size,
        "noise": noise,
        "roughness": history.average("roughness", np.fmin(noise, _MAX_BEAT_NOISE), _NOISE_BEATS),
        "motion": history.average("motion", np.fmin(p.distance / qrs.usual_size, _MAX_BEAT_MOTION), _MOTION_BEATS),
        "unrest": history.average("unrest", np.fmin(unrest, _MAX_BEAT_UNREST), _MOTION_BEATS),
        "unusual_share": history.average("unusual share", 1.0 - is_usual, _NOISE_BEATS),
        "span": waves["span"],
        "usual_span": usual("span", _PACING_BEATS),
        "sharp_lead": waves["sharp_lead"],
        "usual_sharp_lead": usual("sharp_lead", _PACING_BEATS),
        "sharpness": waves["sharpness"],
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
    compared = np.where(np.isnan(interval - previous), np.nan, np.count_nonzero(~np.isnan(changes), axis=1))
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
        "earliness_score": earliness / (np.fmin(irregularity, of_normal) + _MIN_IRREGULARITY),
        "long_earliness_score": earliness / (long_irregularity + _MIN_IRREGULARITY),
        "predictable_earliness": earliness * predictability,
        "jump_score": (interval - previous) / (of_normal + _MIN_IRREGULARITY),
        "long_irregularity": long_irregularity,
        "predictability": predictability,
        # The same as `interval_over_previous`, which is ranked otherwise.
        "interval_change": interval - previous,
        "previous_change": previous - recent[:, -3],
        "interval_over_second": interval - recent[:, -3],
        "interval_over_third": interval - recent[:, -4],
        "alike_share": alike_now.sum(axis=1) / compared,
        "normal_irregularity": of_normal,
        "unusual_beats": np.nansum(history.recent("unusual", 1.0 - is_usual, _LAGS), axis=1),
        "beats_seen": history.count(len(interval)),
    }


def dot_rows(first: Values, second: np.ndarray) -> Values:
    # Not a matrix product, whose rounding depends on the number of rows.
    return (first * second).sum(axis=1)


def _energy(waves: Values) -> Values:
    return dot_rows(waves, waves)


def features_of_intervals(times_s: Values, is_usual: NDArray[np.bool_]) -> Values:
    """The features that need no signal, and NaN for the others. `is_usual` says which beats have the usual shape."""
    history, intervals_s = History(), np.diff(times_s, prepend=-np.inf)
    interval = _log_intervals(intervals_s, intervals_s <= LONGEST_INTERVAL_STEPS * STEP_S)
    named = _rhythm(history.recent("intervals", interval, _COMPARED_INTERVALS + 1), is_usual, history)
    named["next_over_interval"] = np.diff(interval, append=np.nan)
    return np.column_stack([named.get(name, np.full(len(times_s), np.nan)) for name in FEATURES])
