"""Cut each beat out of a stream of samples, and compute its features relative to the same patient's recent beats.

Raw waveforms differ too much between patients to generalise, but a beat's difference from its neighbours does
generalise. No feature uses a label, and none depends on the signal's unit, offset or polarity.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.features import Named, dot_rows
from spikebeat.tasks.ecg.classifiers.history import History, Values, quantile
from spikebeat.tasks.ecg.classifiers.learning import Measured
from spikebeat.tasks.ecg.encoders.front_end import FrontEnd, filter_sections

BAND_HZ = (0.7, 30.0)
STEP_S = 0.004  # of the filtered signal
#: A wave has a sample every 8 ms, from 248 ms before the beat's centre to 352 ms after it.
CENTRE = 31
WAVE_SAMPLES = 76
#: A longer RR interval is treated as unknown, since beats were probably missed within it.
MAX_INTERVAL_S = 4.0

_FILTER_DELAY_S = 0.012  # of a QRS complex in the band-pass
_SEARCH_STEPS = np.arange(-40, 41)  # around a detected beat, in which its centre is looked for
_SLOPE_STEPS = _SEARCH_STEPS[1:] - 0.5
_HALF_QRS_STEPS = 28  # of the widest complex; slopes further from the centre get no weight
_CENTRING_ROUNDS = 4
_WAVE_STEPS = 2 * (np.arange(WAVE_SAMPLES) - CENTRE)
_STEPS_BEFORE = 2 * CENTRE + 42
_STEPS_AFTER = 2 * (WAVE_SAMPLES - CENTRE) + 42

#: Host operations for the slopes and their squares, the rounds of centring, and interpolation.
_CUTTING_OPERATIONS_PER_BEAT = (2 + 5 * _CENTRING_ROUNDS) * len(_SLOPE_STEPS) + 2 * WAVE_SAMPLES

#: Stored weights depend on the order and the meaning of these: a change needs a new format of the weights file.
BEAT_FEATURES = (
    *("interval_over_previous", "interval_over_last_four", "interval_over_mean", "interval_over_long_mean"),
    *("interval_over_sinus", "next_over_mean", "next_over_sinus", "compensation", "tachycardia"),
    *("earliness_score", "long_earliness_score", "predictable_earliness", "jump_score", "dip_score"),
    *("long_irregularity", "predictability"),
    *("qrs_distance", "qrs_score", "qrs_size", "qrs_tail", "qrs_from_previous", "qrs_from_next", "qrs_contrast"),
    *("sharpness", "slowness", "duration", "width_over_usual"),
    *("level_score", "discordance", "t_score", "t_size"),
    *("p_score", "p_correlation", "p_against_next", "p_clarity"),
    *("qrs_scatter", "noise"),
)

_P = slice(0, CENTRE - 7)
#: The P segment without its first third, which often holds the previous beat's T wave.
_LATE_P = slice(8, _P.stop)
_QRS = slice(CENTRE - 11, CENTRE + 14)
_T = slice(CENTRE + 13, None)
#: An ECG is smooth in this segment, so its second difference there measures noise.
_SMOOTH = slice(CENTRE + 17, CENTRE + 39)
_BASELINE = slice(CENTRE - 14, CENTRE - 10)
_LEVELS = (slice(CENTRE - 8, CENTRE + 9), slice(CENTRE + 15, CENTRE + 34))
_INTERVAL_RANGE_S = (0.15, 3.0)
#: Keeps a score finite in a rhythm as steady as a pacemaker's.
_MIN_IRREGULARITY = 0.015
#: Two RR intervals match if their logarithms differ by less than this.
_SAME_INTERVAL = 0.04
#: Bounds the memory of the sliding windows.
_MAX_BEATS_PER_BLOCK = 1024

#: Counted from the code below, to the nearest 50. A multiply-add or a comparison is one, and a sort is n log2 n.
_FEATURE_OPERATIONS_PER_BEAT = {
    "parts of the wave, and their usual shapes": 600,
    "distances, correlations and widths": 1100,
    "medians and spreads of intervals": 1450,
}


class FeatureExtractor:
    """Computes each beat's features from blocks of samples and beat times.

    A beat is returned once the next beat's wave is complete, or no beat can follow within `MAX_INTERVAL_S`. Each wave
    is centred on the energy of its slope, so that it matters little where in the QRS a detector puts the beat. The
    features do not depend on how the input is cut into blocks.
    """

    def __init__(self, fs_hz: float, start_s: float = 0.0) -> None:
        self._front_end = FrontEnd(fs_hz, STEP_S, *BAND_HZ)
        self._start_s, self._history = start_s, History()
        self._signal = np.zeros(1)
        self._first_step = -1
        self._uncut_s = np.empty(0)
        self._last_centre_s = np.nan
        #: At most one beat, which waits for its neighbour.
        self._times_s, self._waves, self._before_s = np.empty(0), np.empty((0, WAVE_SAMPLES)), np.empty(0)

    def push(self, samples: ArrayLike, beat_times_s: ArrayLike, settled_until_s: float) -> Measured:
        """Take the next samples and beats. No later call may give a beat before `settled_until_s`."""
        steps = self._front_end.push(np.ascontiguousarray(samples, dtype=np.float64))
        self._signal = np.concatenate([self._signal, steps.values])
        self._uncut_s = np.concatenate([self._uncut_s, np.asarray(beat_times_s, dtype=np.float64)])
        whole = self._step_of(self._uncut_s) + _STEPS_AFTER < self._first_step + len(self._signal)
        measured = self._cut(int(whole.sum()), settled_until_s)

        needed_from = self._step_of(self._uncut_s[:1].min(initial=settled_until_s)) - _STEPS_BEFORE
        discarded = int(np.clip(needed_from - self._first_step, 0, len(self._signal) - 1))
        self._signal, self._first_step = self._signal[discarded:], self._first_step + discarded
        return measured

    def finish(self) -> Measured:
        return self._cut(len(self._uncut_s), np.inf)

    @property
    def waiting_since_s(self) -> float:
        """The time of the earliest beat that has not been returned; infinite if there is none."""
        return float(np.concatenate([self._times_s, self._uncut_s[:1]]).min(initial=np.inf))

    def _cut(self, count: int, settled_until_s: float) -> Measured:
        new_s, self._uncut_s = self._uncut_s[:count], self._uncut_s[count:]
        if count:
            centres = self._centres(self._step_of(new_s))
            centres_s = np.concatenate([[self._last_centre_s], centres * STEP_S])
            before_s = np.diff(centres_s)
            apart_s = np.diff(new_s, prepend=self._times_s if len(self._times_s) else -np.inf)
            before_s[apart_s > MAX_INTERVAL_S] = np.nan
            self._last_centre_s = centres_s[-1]
            self._times_s = np.concatenate([self._times_s, new_s])
            self._waves = np.concatenate([self._waves, self._sampled(centres[:, None] + _WAVE_STEPS)])
            self._before_s = np.concatenate([self._before_s, before_s])

        times_s, waves, before_s = self._times_s, self._waves, self._before_s
        next_s = self._uncut_s[0] if len(self._uncut_s) else settled_until_s
        ready = len(times_s) - int((next_s - times_s[-1:] <= MAX_INTERVAL_S).sum())
        self._times_s, self._waves, self._before_s = times_s[ready:], waves[ready:], before_s[ready:]
        after_s = np.append(before_s[1:], np.nan)[:ready]
        next_waves = np.where(np.isnan(after_s)[:, None], np.nan, np.roll(waves, -1, axis=0)[:ready])

        values, windows = np.empty((ready, len(BEAT_FEATURES))), (waves[:ready], before_s[:ready], after_s, next_waves)
        for first in range(0, ready, _MAX_BEATS_PER_BLOCK):
            rows = slice(first, first + _MAX_BEATS_PER_BLOCK)
            # A flat wave or an empty history gives 0/0, and NaN is the right value for that feature.
            with np.errstate(divide="ignore", invalid="ignore"):
                named = _compute_features(self._history, *(array[rows] for array in windows))
            values[rows] = np.column_stack([named[name] for name in BEAT_FEATURES])
        return Measured(times_s[:ready], np.where(np.isfinite(values), values, np.nan))

    def _step_of(self, times_s: ArrayLike) -> Values:
        return np.rint((np.asarray(times_s) - self._start_s + _FILTER_DELAY_S) / STEP_S)

    def _centres(self, steps: Values) -> Values:
        energy = np.diff(self._sampled(steps[:, None] + _SEARCH_STEPS)) ** 2
        shift = np.zeros((len(steps), 1))
        for _ in range(_CENTRING_ROUNDS):
            near = energy * np.maximum(1 - ((_SLOPE_STEPS - shift) / _HALF_QRS_STEPS) ** 2, 0)
            total = near.sum(axis=1, keepdims=True)
            shift = (near * _SLOPE_STEPS).sum(axis=1, keepdims=True) / np.where(total > 0, total, 1)
        return steps + shift[:, 0]

    def _sampled(self, steps: Values) -> Values:
        """Interpolate the signal at fractional steps. Beyond either end of the recording, its edge value is held."""
        whole = np.floor(steps)
        index = whole.astype(np.int64) - self._first_step
        left, right = self._signal.take(index, mode="clip"), self._signal.take(index + 1, mode="clip")
        return left + (steps - whole) * (right - left)


class _Segment(NamedTuple):
    """One segment of each beat's wave, with the patient's template (`usual`) and the distance between the two."""

    wave: Values
    usual: Values
    distance: Values
    typical_distance: Values

    @property
    def score(self) -> Values:
        return self.distance / self.typical_distance


def feature_operations(fs_hz: float, duration_s: float, beats: int) -> float:
    sections = len(filter_sections(fs_hz, *BAND_HZ))
    per_second = fs_hz * (5 * sections + 1) + 2 / STEP_S
    return per_second * duration_s + beats * (_CUTTING_OPERATIONS_PER_BEAT + sum(_FEATURE_OPERATIONS_PER_BEAT.values()))


def _compute_features(history: History, waves: Values, before_s: Values, after_s: Values, next_waves: Values) -> Named:
    """Features with one row per beat. RR intervals and `next_waves` are NaN where the neighbouring beat is missing.

    Intervals are logarithms throughout, so a difference is a ratio.
    """
    interval, following = (np.log(np.clip(rr_s, *_INTERVAL_RANGE_S)) for rr_s in (before_s, after_s))
    pace = np.log(history.average("pace", np.exp(interval), 48))
    below_median = interval < quantile(history.recent("last intervals", interval, 9)[:, :-1]) - 0.03
    on_time = ~((interval < pace - 0.12) | ((interval < pace - 0.04) & below_median))

    def segment(name: str, wave: Values, trust: Values) -> _Segment:
        usual, typical_distance, *_ = history.usual(name, wave, trust)
        return _Segment(wave, usual, _norm(wave - usual), typical_distance)

    qrs = segment("qrs", _centred(waves[:, _QRS]), on_time.astype(np.float64))
    trust = on_time * np.fmin(1, 2 / qrs.score)
    p, t = segment("p", _detrended(waves[:, _P]), trust), segment("t", _centred(waves[:, _T]), trust)
    heights = [waves[:, span].mean(axis=1) - waves[:, _BASELINE].mean(axis=1) for span in _LEVELS]
    levels = segment("levels", np.column_stack(heights), trust)

    usual_size = _norm(qrs.usual)
    is_usual = qrs.distance <= np.maximum(0.45 * usual_size, 2.5 * qrs.typical_distance)
    qrs_shift, st_shift = (levels.wave - levels.usual).T
    late_p, next_late_p, usual_late_p = (_detrended(wave[:, _LATE_P]) for wave in (waves, next_waves, p.usual))
    p_correlation = _correlation(late_p, usual_late_p)
    return {
        **_rhythm(interval, following, is_usual, history),
        **_qrs_shape(qrs, _centred(next_waves[:, _QRS]), history),
        "level_score": levels.score,
        # A ventricular beat's ST segment moves against its QRS.
        "discordance": -np.sign(qrs_shift) * st_shift / usual_size,
        "t_score": t.score,
        "t_size": _norm(t.wave) / _norm(t.usual),
        "p_score": p.score,
        "p_correlation": p_correlation,
        "p_against_next": p_correlation - _correlation(next_late_p, usual_late_p),
        "p_clarity": _norm(p.usual) / p.typical_distance,
        "noise": _norm(np.diff(waves[:, _SMOOTH], 2)) / usual_size,
    }


def _rhythm(interval: Values, following: Values, is_usual: NDArray[np.bool_], history: History) -> Named:
    tachycardia = history.tachycardia(interval)
    # Tachycardia is left out of the means, so that a long run does not become the reference.
    outside_runs = np.where(tachycardia > 0, np.nan, interval)
    mean = np.log(history.average("mean", np.exp(outside_runs), 48))
    after_usual = history.previous("is usual", is_usual.astype(np.float64)) != 0
    sinus = history.sinus_interval(outside_runs, after_usual)
    recent = history.recent("intervals", interval, 36)
    previous = recent[:, -2]
    normal = history.recent("normal intervals", np.where(is_usual & after_usual, interval, np.nan), 48)

    # Bigeminy and trigeminy repeat at some lag. Atrial fibrillation repeats at no lag.
    at_lags = [quantile(np.abs(recent[:, -32:] - recent[:, -32 - lag : -lag])) for lag in (1, 2, 3, 4)]
    irregularity = np.fmin.reduce(at_lags)
    long_irregularity = history.average("irregularity", irregularity, 100)
    normal_irregularity = _fill_nan(quantile(np.abs(np.diff(normal))), irregularity)
    predictability = _predictability(recent, history)
    earliness = interval - sinus
    return {
        "interval_over_previous": interval - previous,
        "interval_over_last_four": interval - quantile(recent[:, -5:-1], 0.6),
        "interval_over_mean": interval - mean,
        "interval_over_long_mean": interval - np.log(history.average("long mean", np.exp(outside_runs), 1500)),
        "interval_over_sinus": earliness,
        "next_over_mean": following - mean,
        "next_over_sinus": following - sinus,
        "compensation": np.logaddexp(interval, following) - np.log(2) - _fill_nan(quantile(normal[:, -17:-1]), mean),
        "tachycardia": tachycardia,
        "earliness_score": earliness / (np.fmin(irregularity, normal_irregularity) + _MIN_IRREGULARITY),
        "long_earliness_score": earliness / (long_irregularity + _MIN_IRREGULARITY),
        "predictable_earliness": earliness * predictability,
        "jump_score": (interval - previous) / (normal_irregularity + _MIN_IRREGULARITY),
        "dip_score": (interval - np.fmin(previous, following)) / (irregularity + _MIN_IRREGULARITY),
        "long_irregularity": long_irregularity,
        "predictability": predictability,
    }


def _predictability(recent: Values, history: History) -> Values:
    """The share of matching RR intervals whose successors also match, as in sample entropy."""
    alike_before = np.abs(recent[:, -26:-2] - recent[:, -2:-1]) < _SAME_INTERVAL
    alike_now = np.abs(recent[:, -25:-1] - recent[:, -1:]) < _SAME_INTERVAL
    counts = np.column_stack([(alike_before & alike_now).sum(axis=1), alike_before.sum(axis=1)])
    again, pairs = history.average("alike intervals", counts.astype(np.float64), 16).T
    return (again + 0.02) / (pairs + 0.04)


def _qrs_shape(qrs: _Segment, next_wave: Values, history: History) -> Named:
    size, usual_size = _norm(qrs.wave), _norm(qrs.usual)
    distance = qrs.distance / usual_size
    neighbours = np.fmin(history.previous("qrs distance", distance), _norm(next_wave - qrs.usual) / usual_size)
    slopes = np.diff(qrs.wave)
    path = np.cumsum(np.abs(slopes), axis=1)
    path_share = path / path[:, -1:]
    return {
        "qrs_distance": distance,
        "qrs_score": qrs.score,
        "qrs_size": size / usual_size,
        "qrs_tail": _norm(_centred((qrs.wave - qrs.usual)[:, -10:])) / usual_size,
        "qrs_from_previous": _norm(qrs.wave - history.previous("previous qrs", qrs.wave)) / usual_size,
        "qrs_from_next": _norm(qrs.wave - next_wave) / usual_size,
        # Noise and a change of posture distort the neighbours too.
        "qrs_contrast": distance / (neighbours + 0.05),
        "qrs_scatter": qrs.typical_distance / usual_size,
        "sharpness": _norm(slopes) / size,
        "slowness": _norm(_centred(np.cumsum(qrs.wave, axis=1))) / size,
        "duration": np.minimum(path_share, 1 - path_share).sum(axis=1),
        "width_over_usual": _width(qrs.wave) / _width(qrs.usual),
    }


def _width(waves: Values) -> Values:
    """The standard deviation in time of the slope's energy, in samples."""
    energy = np.diff(waves) ** 2
    energy /= energy.sum(axis=1, keepdims=True)
    place = np.arange(energy.shape[1], dtype=np.float64)
    return np.sqrt(dot_rows(energy, place**2) - dot_rows(energy, place) ** 2)


def _centred(waves: Values) -> Values:
    return waves - waves.mean(axis=1, keepdims=True)


def _detrended(waves: Values) -> Values:
    ramp = np.arange(waves.shape[1]) - (waves.shape[1] - 1) / 2
    return _centred(waves) - ramp * (dot_rows(waves, ramp) / (ramp**2).sum())[:, None]


def _norm(waves: Values) -> Values:
    return np.sqrt(dot_rows(waves, waves))


def _correlation(first: Values, second: Values) -> Values:
    return dot_rows(first, second) / (_norm(first) * _norm(second))


def _fill_nan(values: Values, fallback: Values) -> Values:
    return np.where(np.isnan(values), fallback, values)


def extract_features(recording: Recording, times_s: Values) -> Values:
    """The features of the beats at `times_s`, computed exactly as for beats that the detector finds."""
    extractor = FeatureExtractor(recording.fs_hz, recording.start_s)
    parts, samples, given = [], 0, 0
    for chunk in recording.chunks():
        samples += len(chunk)
        until_s = recording.start_s + samples / recording.fs_hz
        due = int(np.searchsorted(times_s, until_s))
        parts.append(extractor.push(chunk, times_s[given:due], until_s))
        given = due
    parts += [extractor.push([], times_s[given:], np.inf), extractor.finish()]
    return np.concatenate([segment.values for segment in parts])
