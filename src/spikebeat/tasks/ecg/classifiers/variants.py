"""Training beats that annotated records lack: the first seconds, block, noise, pacing and ventricular tachycardia."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from spikebeat.signals import Recording
from spikebeat.tasks.ecg.augmentation import log_uniform, motion, muscle
from spikebeat.tasks.ecg.classifiers.curriculum import UNLABELLED, Variant
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_samples
from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import Examples, Labels
from spikebeat.tasks.ecg.classifiers.outputs import ARTEFACT, CONDUCTED, DISTORTED_BY_NOISE, NORMAL_IN_NOISE
from spikebeat.tasks.ecg.encoders.levels import STEP_S, Filter
from spikebeat.tasks.ecg.reference import AnnotatedRecord, read_rhythms

#: Of a longer record, only this much is varied, which bounds the memory.
_MAX_VARIED_S = 3600.0
#: Only a lead of this length gives examples of block, of slow rhythms and of drawn beats.
_MIN_LONG_LEAD_S = 600
#: Each variant is made once for so many seconds of a lead.
_SECONDS_PER_START = 180
#: With fewer, the balance of true and false V in noise depends much on the seed.
_SECONDS_PER_NOISY_STRIP = 200
_SECONDS_PER_RUN_STRIP = 400
_SECONDS_PER_PROJECTION = 900
#: Paced patients are few, so theirs are made more often.
_SECONDS_PER_PACED_PROJECTION = 150
#: A record with a larger share of Q beats is a paced one.
_PACED_SHARE = 0.2
#: The noise's RMS in the band of the QRS, over the height of the QRS there: about 14 dB to -4 dB of electrode motion.
_NOISE_LEVELS = (0.08, 0.6)
#: Above this level, beats count as lying in noise.
_HEAVY_NOISE = 0.13
#: A beat in noise whose `wave_distance` exceeds this looks ventricular. Such beats are drawn more often.
_DISTORTED_DISTANCE = 0.6
#: No two beats are closer than this.
_REFRACTORY_S = 0.2
#: A conducted beat after block seems early by at least this logarithm, though its interval is at least so long.
_SEEMS_EARLY = -0.2
_MIN_CONDUCTED_INTERVAL_S = 0.82

#: A V beat is copied from this long before its peak to this long after it.
_V_ONSET_S = 0.14
_V_WAVE_S = 0.44
#: Runs are made from a patient's V beats if there are at least so many.
_MIN_V_FOR_RUNS = 5
_MAX_RUN_BEATS = 16
#: Enough for the history to recover.
_BEATS_BETWEEN_RUNS = 24
#: From ventricular tachycardia at 180 bpm to an accelerated rhythm at 85 bpm.
_RUN_INTERVALS_S = (0.33, 0.7)
_RUN_STRIP_S = 120
#: In exercise, time shrinks by a factor in this range.
_EXERCISE_STRETCH = (0.75, 1.0)
#: The muscle noise of exercise, in the unit of `_NOISE_LEVELS`.
_EXERCISE_LEVELS = (0.04, 0.25)

Random = np.random.Generator


class _Strip(NamedTuple):
    samples: Values
    fs_hz: float
    times_s: Values
    labels: Labels

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.fs_hz

    def cut(self, start_s: float, duration_s: float) -> "_Strip":
        first = max(int(start_s * self.fs_hz), 0)
        samples, times_s = self.samples[first : first + int(duration_s * self.fs_hz)], self.times_s - first / self.fs_hz
        inside = (times_s > 0.1) & (times_s < len(samples) / self.fs_hz - 0.3)
        return _Strip(samples, self.fs_hz, times_s[inside], self.labels[inside])

    def random_part(self, duration_s: float, rng: Random, around: str = "") -> "_Strip":
        """Half of the parts hold a beat of the class `around`, if there is one."""
        wanted_s, latest_s = self.times_s[self.labels == around], max(self.duration_s - duration_s, 0)
        if len(wanted_s) and rng.random() < 0.5:
            return self.cut(min(rng.choice(wanted_s) - duration_s * rng.random(), latest_s), duration_s)
        return self.cut(rng.uniform(0, latest_s), duration_s)

    def stretched(self, factor: float) -> "_Strip":
        return self._replace(fs_hz=self.fs_hz / factor, times_s=self.times_s * factor)

    def qrs_height(self) -> float:
        """The median over the beats, in the band of the QRS."""
        peaks = maximum_filter1d(_envelope(self.samples, self.fs_hz), 19)
        return float(np.median(peaks.take((self.times_s / STEP_S).astype(int), mode="clip")))

    def features(self) -> Values:
        return features_of_samples(self.samples, self.fs_hz, self.times_s)


def varied_examples(
    record: AnnotatedRecord, subject: str, noises: Sequence[tuple[Values, float]], rng: Random
) -> Iterator[Examples]:
    """Variants of every lead of `record`. `noises` are the samples and the rate of recorded noise, and may be empty."""
    reference = record.reference.between(0, record.recording.start_s + _MAX_VARIED_S)
    is_paced = np.mean(record.reference.labels == "Q") > _PACED_SHARE
    labels = reference.labels if is_paced else np.where(reference.labels == "Q", UNLABELLED, reference.labels)
    leads = [_Strip(samples_of(lead), lead.fs_hz, reference.times_s - lead.start_s, labels) for lead in record.leads]
    made: list[tuple[Variant, Values, Labels]] = []
    for lead in leads:
        made += [_start(lead, rng) for _ in range(int(lead.duration_s / _SECONDS_PER_START))]
        for _ in range(int(lead.duration_s / _SECONDS_PER_NOISY_STRIP)):
            made += _in_noise(lead.random_part(100, rng, around="V"), noises, rng)
        if lead.duration_s >= _MIN_LONG_LEAD_S:
            slow = lead.random_part(240, rng, around="S").stretched(rng.uniform(1.1, 1.35))
            made += [*_blocked(lead.random_part(200, rng), rng), (Variant.SLOWED, slow.features(), slow.labels)]
            made.append(_drawn_wide_rhythm(lead.fs_hz, rng))
        for _ in range(int(lead.duration_s / _SECONDS_PER_RUN_STRIP)):
            made += _with_runs(lead, rng)
    if len(leads) > 1 and leads[0].samples.shape == leads[1].samples.shape:
        count = int(leads[0].duration_s / (_SECONDS_PER_PACED_PROJECTION if is_paced else _SECONDS_PER_PROJECTION))
        made += [_projected(leads[0], leads[1], rng) for _ in range(count)]
    return (Examples(subject, values, kinds, variant) for variant, values, kinds in made)


def tachycardia_examples(recording: Recording, subject: str) -> Examples:
    """The beats of ventricular tachycardia and flutter, in a record that has rhythm annotations alone."""
    samples = samples_of(recording)
    envelope = _envelope(samples, recording.fs_hz)
    peaks = _peaks(envelope)
    times_s = STEP_S * peaks[envelope[peaks] > 0.4 * maximum_filter1d(envelope, round(2 / STEP_S))[peaks]]
    labels = np.full(len(times_s), UNLABELLED)
    for start_s, end_s, name in read_rhythms(recording):
        if name in ("VT", "VFL"):
            labels[slice(*np.searchsorted(recording.start_s + times_s, (start_s, end_s)))] = "V"
    return Examples(subject, features_of_samples(samples, recording.fs_hz, times_s), labels, Variant.TACHYCARDIA)


def samples_of(recording: Recording) -> Values:
    """Its first hour, with 0 in gaps."""
    chunks, wanted = [], int(_MAX_VARIED_S * recording.fs_hz)
    for chunk in recording.chunks():
        chunks.append(chunk)
        if sum(map(len, chunks)) >= wanted:
            break
    return np.nan_to_num(np.concatenate(chunks)[:wanted])


def _start(lead: _Strip, rng: Random) -> tuple[Variant, Values, Labels]:
    """The first seconds of a recording, mostly with a V among its first beats."""
    ventricular = np.flatnonzero(lead.labels == "V")
    if rng.random() < min(0.7, len(ventricular) / 10):
        first = max(rng.choice(ventricular) - rng.choice([0, 0, 1, 1, 2, 3, 5]), 0)
        strip = lead.cut(lead.times_s[first] - rng.uniform(0.15, 0.4), 9)
    else:
        strip = lead.random_part(9, rng)
    order, labels = np.arange(len(strip.labels)), strip.labels.copy()
    labels[(order == 0) & (labels == "V")] = ARTEFACT
    # Nothing shows yet that a beat is early.
    labels[(order < 3) & (labels == "S")] = UNLABELLED
    return Variant.START, strip.features(), labels


def _blocked(strip: _Strip, rng: Random) -> Iterator[tuple[Variant, Values, Labels]]:
    """Second-degree block that comes and goes. The features never see the dropped beats, so they stay in the signal."""
    beats = len(strip.times_s)
    if beats < 50 or np.mean(strip.labels == "N") < 0.9 or np.median(np.diff(strip.times_s)) < 0.75:
        return
    in_block = np.cumsum(rng.random(beats) < 1 / rng.uniform(15, 60)) % 2 == rng.integers(2)
    is_kept = ~in_block | (np.arange(beats) % rng.choice([2, 2, 2, 3, 4]) > 0)
    values = strip._replace(times_s=strip.times_s[is_kept]).features()
    seems_early = values[:, FEATURES.index("interval_over_sinus")] < _SEEMS_EARLY
    is_slow = values[:, FEATURES.index("interval")] > np.log(_MIN_CONDUCTED_INTERVAL_S)
    yield Variant.BLOCK, values, np.where((strip.labels[is_kept] == "N") & seems_early & is_slow, CONDUCTED, UNLABELLED)


def _with_runs(lead: _Strip, rng: Random) -> Iterator[tuple[Variant, Values, Labels]]:
    """The patient's own V beats in runs, between stretches of the recording. Few records have many runs."""
    has_room = np.diff(lead.times_s, append=0) > _V_WAVE_S + _REFRACTORY_S / 2
    is_inside = (lead.times_s > _V_ONSET_S) & (lead.times_s < lead.duration_s - 2 * _V_WAVE_S)
    onsets_s = lead.times_s[(lead.labels == "V") & has_room & is_inside] - _V_ONSET_S
    if len(onsets_s) < _MIN_V_FOR_RUNS:
        return
    strip, fs_hz = lead.random_part(_RUN_STRIP_S, rng), lead.fs_hz
    samples, times_s, labels = strip.samples, strip.times_s, strip.labels
    # From the last to the first, so that the earlier beats keep their places.
    for beat in range(len(times_s) - 5, _BEATS_BETWEEN_RUNS, -_BEATS_BETWEEN_RUNS):
        interval_s, count = rng.uniform(*_RUN_INTERVALS_S), int(log_uniform(rng, 2, _MAX_RUN_BEATS))
        starts_s = np.cumsum([0, *interval_s * rng.normal(1, 0.04, count - 1)])
        length = int((_V_ONSET_S + _V_WAVE_S) * fs_hz)
        run = np.zeros(int(starts_s[-1] * fs_hz) + length)
        for start_s, onset_s in zip(starts_s, rng.choice(onsets_s, count), strict=True):
            wave = lead.samples[int(onset_s * fs_hz) :][:length]
            run[int(start_s * fs_hz) :][:length] += wave - np.linspace(wave[0], wave[-1], length)
        cut = int((times_s[beat] + rng.uniform(0.25, 0.4)) * fs_hz)
        if times_s[beat + 1] - cut / fs_hz > _V_ONSET_S:
            samples = np.insert(samples, cut, samples[cut] + run)
            later_s = times_s[beat + 1 :] + len(run) / fs_hz
            times_s = np.concatenate([times_s[: beat + 1], cut / fs_hz + _V_ONSET_S + starts_s, later_s])
            labels = np.insert(labels, beat + 1, ["V"] * count)
    if "V" in labels:
        strip = _Strip(samples, fs_hz, times_s, np.where(labels == "V", "V", UNLABELLED))
        yield Variant.RUNS, (_in_exercise(strip, rng) if rng.random() < 0.5 else strip).features(), strip.labels


def _in_exercise(strip: _Strip, rng: Random) -> _Strip:
    """Played faster, with light muscle noise. Frequent V beats then look much like motion, and must still be V."""
    strip = strip.stretched(rng.uniform(*_EXERCISE_STRETCH))
    noise = _scaled(muscle(len(strip.samples), strip.fs_hz, rng), strip.fs_hz, log_uniform(rng, *_EXERCISE_LEVELS))
    return strip._replace(samples=strip.samples + noise * strip.qrs_height())


def _in_noise(
    strip: _Strip, noises: Sequence[tuple[Values, float]], rng: Random
) -> Iterator[tuple[Variant, Values, Labels]]:
    """Noise from some time on, with false beats at some of its peaks and a few true beats lost."""
    if len(strip.times_s) < 30:
        return
    noise, fs_hz = _noise(len(strip.samples), strip.fs_hz, noises, rng), strip.fs_hz
    height = strip.qrs_height()
    level, onset_s = log_uniform(rng, *_NOISE_LEVELS), rng.choice([0, rng.uniform(10, 40)])
    noise = _scaled(noise, fs_hz, level * height)
    noise[: int(onset_s * fs_hz)] = noise[int(onset_s * fs_hz)]

    envelope = _envelope(strip.samples + noise, fs_hz)
    peaks = _peaks(envelope)
    false_s = STEP_S * peaks[envelope[peaks] > height * rng.uniform(0.5, 1.1)]
    is_free = (np.abs(false_s[:, None] - strip.times_s).min(axis=1) > _REFRACTORY_S) & (false_s > onset_s)
    false_s = false_s[is_free & (rng.random(len(false_s)) < rng.uniform(0.15, 0.8))]
    is_found = (rng.random(len(strip.times_s)) > 0.02) | (strip.times_s < onset_s)
    times_s = np.concatenate([strip.times_s[is_found], false_s])
    labels = np.concatenate([strip.labels[is_found], np.full(len(false_s), ARTEFACT)])[np.argsort(times_s)]
    times_s.sort()

    values = features_of_samples(strip.samples + noise, fs_hz, times_s)
    is_heavy = (times_s > onset_s + 1) & (level > _HEAVY_NOISE)
    is_distorted = values[:, FEATURES.index("wave_distance")] > _DISTORTED_DISTANCE
    labels[(labels == "S") | (labels == "V") & is_heavy] = UNLABELLED
    normal_kinds = np.where(is_distorted, DISTORTED_BY_NOISE, NORMAL_IN_NOISE)
    yield Variant.NOISE, values, np.where((labels == "N") & is_heavy, normal_kinds, labels)


def _noise(length: int, fs_hz: float, noises: Sequence[tuple[Values, float]], rng: Random) -> Values:
    if not noises or rng.random() < 0.25:
        return (motion if rng.random() < 0.7 else muscle)(length, fs_hz, rng)
    samples, noise_fs_hz = noises[rng.integers(len(noises))]
    places = np.arange(length) * rng.uniform(0.8, 1.25) * noise_fs_hz / fs_hz
    places += rng.uniform(0, max(len(samples) - places[-1], 0))
    return rng.choice([-1, 1]) * np.interp(places % (len(samples) - 1), np.arange(len(samples)), samples)


def _scaled(noise: Values, fs_hz: float, rms: float) -> Values:
    """To this RMS in the band of the QRS."""
    return noise * rms / (np.sqrt(np.mean(_envelope(noise, fs_hz) ** 2)) + 1e-30)


def _projected(first: _Strip, second: _Strip, rng: Random) -> tuple[Variant, Values, Labels]:
    """A mixture of two leads, as electrodes in another place would record it."""
    angle, start_s = rng.uniform(0, np.pi), rng.uniform(0, max(first.duration_s - 200, 0))
    first, second = first.cut(start_s, 200), second.cut(start_s, 200)
    one, other = (lead.samples / (lead.samples.std() + 1e-30) for lead in (first, second))
    strip = first._replace(samples=np.cos(angle) * one + np.sin(angle) * other).stretched(rng.uniform(0.85, 1.15))
    return Variant.PACED if "Q" in strip.labels else Variant.PROJECTED, strip.features(), strip.labels


def _drawn_wide_rhythm(fs_hz: float, rng: Random) -> tuple[Variant, Values, Labels]:
    """Drawn beats: paced ones, wide after a sharp spike, or else the somewhat narrower ones of bundle branch block."""
    clock_s, is_paced = np.arange(-0.15, 0.5, 1 / fs_hz), rng.random() < 0.6

    def bump(at_s: float, width_s: float) -> Values:
        return np.exp(-0.5 * ((clock_s - at_s) / width_s) ** 2)

    def decay(height: float, tau_s: float) -> Values:
        return (clock_s >= 0) * height * np.exp(-clock_s.clip(0) / max(tau_s, 1 / fs_hz))

    width_s = rng.uniform(0.024, 0.045)
    peak_s = rng.uniform(1.3, 2.6) * width_s
    notch = rng.uniform(-0.5, 0.4) * bump(peak_s + rng.uniform(-1.2, 1.2) * width_s, 0.6 * width_s)
    t_wave = rng.uniform(0.3, 0.8) * bump(peak_s + rng.uniform(0.2, 0.3), rng.uniform(0.05, 0.08))
    wave = bump(peak_s, width_s) + notch - t_wave
    if is_paced:
        spike = decay(log_uniform(rng, 0.15, 1.5), log_uniform(rng, 0.003, 0.012))
        wave += rng.choice([-1, 1]) * (spike + decay(rng.uniform(0, 0.7), 0.04))
    else:
        wave = np.interp(clock_s / rng.uniform(0.55, 0.8), clock_s, wave)

    times_s = 0.3 + np.cumsum(rng.uniform(0.66, 1.1) * (1 + 0.015 * rng.normal(size=40)))
    samples = rng.normal(0, log_uniform(rng, 0.003, 0.02), int((times_s[-1] + 1) * fs_hz))
    for first in ((times_s + clock_s[0]) * fs_hz).astype(int):
        samples[first : first + len(wave)] += rng.uniform(0.93, 1.07) * wave
    values = features_of_samples(samples, fs_hz, times_s + rng.uniform(0, peak_s))
    return Variant.PACED if is_paced else Variant.WIDE, values, np.full(len(times_s), "Q" if is_paced else "N")


def _envelope(samples: Values, fs_hz: float) -> Values:
    """The RMS of the filtered signal over the length of a QRS, for each step."""
    return np.sqrt(np.maximum(uniform_filter1d(Filter(fs_hz).push(samples).filtered ** 2, 9), 0))


def _peaks(envelope: Values) -> NDArray[np.int64]:
    reach = round(_REFRACTORY_S / STEP_S)
    return np.flatnonzero((envelope == maximum_filter1d(envelope, 2 * reach + 1)) & (envelope > 0))
