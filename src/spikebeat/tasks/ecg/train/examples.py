"""Pieces of annotated ECG to train the liquid on: varied, spoilt at random, and marked with what should fire when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError
from spikebeat.signals import Recording
from spikebeat.signals.channel import Samples
from spikebeat.tasks.ecg.findings import require_rate
from spikebeat.tasks.ecg.reference import AnnotatedRecord, Reference
from spikebeat.tasks.ecg.train import augmentation as change
from spikebeat.tasks.ecg.train.augmentation import Lead, Strip, band_passed, log_uniform, samples_around

PIECE_S = 24.0
#: Noise is measured as its root mean square over the peak of the beats, both in this band.
_QRS_BAND_HZ = (5.0, 20.0)
#: This share of pieces is as it was recorded, but for its speed and sign.
_UNSPOILT = 0.3
#: Chances that a piece is a tachycardia throughout, and that one starts and stops in it.
_HURRIED, _PAROXYSMAL = 0.06, 0.08
_WIDE_RHYTHM, _WIDE_BEATS, _BLOCKED = 0.14, 0.33, 0.12
_NO_ECG, _GAIN_JUMP, _CLIPPED, _SLOWLY_SAMPLED = 0.13, 0.06, 0.09, 0.06
#: The encoder takes this long to follow a jump in gain.
_GAIN_SETTLES_S = 5.0
_SHAPES = (
    (0.22, change.tall_t_waves),
    (0.12, change.atrial_waves),
    (0.14, change.pacing_spikes),
    (0.15, change.uneven_beats),
    (0.1, change.muffled),
)
#: The chance, the kind, and the range of its size.
_MADE_UP_NOISES = (
    (0.2, change.motion, 0.05, 0.35),
    (0.15, change.muscle, 0.02, 0.2),
    (0.12, change.pops, 0.4, 4.0),
    (0.06, change.hum, 0.3, 8.0),
    (0.1, change.wander, 0.5, 10.0),
)
_RECORDED_NOISE, _RECORDED_SIZES = 0.5, (0.07, 0.4)

#: Of all leads and noises together, which are held in memory: about 190 hours of two leads at 360 Hz.
MAX_SAMPLES = 500_000_000
FEWEST_BEATS = 20
#: A record's other leads often barely show the beats that were annotated on the first.
_OTHER_LEAD_WEIGHT = 0.5


class Noise(NamedTuple):
    """One channel of a recording that holds no heartbeat."""

    samples: Samples
    fs_hz: float


class Piece(NamedTuple):
    samples: Samples
    fs_hz: float
    beats_s: Samples
    #: For each sample, the size of the noise against the beats. Infinite where there is no ECG, and NaN where no
    #: answer is wrong.
    noise: Samples


def draw_piece(lead: Lead, donor: Lead, noises: Sequence[Noise], random: np.random.Generator) -> Piece:
    """`donor` may lend a ventricular beat."""
    spoilt = random.random() > _UNSPOILT
    # Claiming another sampling rate makes every wave narrower or wider.
    fs_hz = lead.fs_hz * log_uniform(random, *((0.6, 1.7) if spoilt and random.random() < 0.15 else (0.85, 1.18)))
    length = round(PIECE_S * fs_hz)
    samples, beats = _cut(lead, length, spoilt and random.random() < _HURRIED, fs_hz, random)
    if spoilt and random.random() < _PAROXYSMAL:
        samples, beats = _spliced([(samples, beats), _cut(lead, length, True, fs_hz, random)], fs_hz, random)
    noise = np.zeros(length)
    if spoilt and len(beats) > 8:
        samples, beats = _reshaped(samples, beats, fs_hz, donor, random)
    if spoilt and len(beats) > 2:
        peaks = samples_around(np.abs(band_passed(samples, fs_hz, *_QRS_BAND_HZ)), beats, round(0.08 * fs_hz))
        size = float(np.median(peaks.max(axis=1))) or 1.0
        added = _added_noise(length, fs_hz, noises, random)
        samples, noise = samples + size * added, _local_size(added, fs_hz)
        if random.random() < _NO_ECG:
            absent = _stretch(length, random)
            alone = size * log_uniform(random, 0.04, 3) * _noise_alone(length, fs_hz, noises, random)
            samples, beats = np.where(absent, alone, samples), beats[~absent[beats]]
            noise[absent] = np.inf
        if random.random() < _GAIN_JUMP:
            at, gain = random.integers(length), log_uniform(random, 0.15, 10)
            samples[at:] = samples[at] + gain * (samples[at:] - samples[at])
            if not 0.3 < gain < 4:
                noise[at : at + round(_GAIN_SETTLES_S * fs_hz)] = np.nan
        if random.random() < _CLIPPED:
            samples = samples.clip(*np.quantile(samples, random.uniform((0, 0.87), (0.1, 1))))
    kept = max(int(fs_hz // random.uniform(50, 130)), 1) if spoilt and random.random() < _SLOWLY_SAMPLED else 1
    return Piece(random.choice([-1, 1]) * samples[::kept], fs_hz / kept, beats / fs_hz, noise[::kept])


def _cut(lead: Lead, length: int, hurried: bool, fs_hz: float, random: np.random.Generator) -> Strip:
    taken = 4 * length if hurried else length
    middle = random.choice(lead.centres, p=lead.odds)
    first = int(np.clip(middle - taken * random.uniform(0.3, 0.8), 0, max(len(lead.samples) - taken, 0)))
    samples = lead.samples[first : first + taken] - np.median(lead.samples[first : first + taken : 16])
    beats = lead.centres[(lead.centres >= first) & (lead.centres < first + len(samples))] - first
    if hurried and len(beats) > 1:
        samples, beats = change.hurried(samples, beats, fs_hz, random)
    return np.pad(samples[:length], (0, max(length - len(samples), 0)), "edge"), beats[beats < length]


def _spliced(rhythms: list[Strip], fs_hz: float, random: np.random.Generator) -> Strip:
    """A few beats of each rhythm by turns, often with a pause between: a liquid must not go on beating by itself."""
    length, parts = len(rhythms[0][0]), [np.zeros(1)]
    beats: list[NDArray[np.int64]] = []
    if min(len(own) for _, own in rhythms) < 8:
        return rhythms[0]
    while (done := sum(map(len, parts))) < length:
        samples, own = rhythms[len(beats) % 2]
        first = random.integers(1, len(own) - 4)
        last = min(first + random.integers(2, 16), len(own) - 2)
        start, end = (round(0.35 * own[at - 1] + 0.65 * own[at]) for at in (first, last + 1))
        pause = np.full(round(random.choice([0, 1]) * random.uniform(0.3, 3) * fs_hz), samples[end])
        part = np.concatenate([samples[start : end + 1], pause + random.normal(0, 0.003 * np.ptp(samples), len(pause))])
        beats.append(own[first : last + 1] - start + done)
        parts.append(part - part[0] + parts[-1][-1])
    joined = np.concatenate(beats)
    return np.concatenate(parts)[:length], joined[joined < length]


def _reshaped(
    samples: Samples, beats: NDArray[np.int64], fs_hz: float, donor: Lead, random: np.random.Generator
) -> Strip:
    if random.random() < _WIDE_RHYTHM:
        samples, beats = change.wide_rhythm(samples, beats, fs_hz, donor, random)
    elif random.random() < _WIDE_BEATS:
        samples, moved = change.with_wide_beats(samples, beats, fs_hz, donor, random)
        beats = np.where(moved == beats, beats, change.centred(samples, moved, fs_hz, 0.16))
    if random.random() < _BLOCKED:
        samples, beats = change.blocked(samples, beats, fs_hz, random)
    for chance, reshape in _SHAPES if len(beats) > 2 else ():
        if random.random() < chance:
            samples = reshape(samples, beats, fs_hz, random)
    return samples, beats


def _added_noise(length: int, fs_hz: float, noises: Sequence[Noise], random: np.random.Generator) -> Samples:
    parts = [
        log_uniform(random, least, most) * make(length, fs_hz, random)
        for chance, make, least, most in _MADE_UP_NOISES
        if random.random() < chance
    ]
    if random.random() < _RECORDED_NOISE:
        parts.append(log_uniform(random, *_RECORDED_SIZES) * _recorded(length, fs_hz, noises, random))
    added = np.zeros(length)
    for part in parts:
        first, end = np.clip(random.uniform((-1, 0.5), (0.5, 2)) * length, 0, length)
        added += part * np.interp(np.arange(length), [first - 0.3 * fs_hz, first, end, end + 0.3 * fs_hz], [0, 1, 1, 0])
    return added


def _recorded(length: int, fs_hz: float, noises: Sequence[Noise], random: np.random.Generator) -> Samples:
    """A stretch of real noise, at another speed and perhaps backwards. Without any, made-up motion stands in."""
    if not noises:
        return change.motion(length, fs_hz, random)
    source = noises[random.integers(len(noises))]
    places = np.arange(length) * source.fs_hz / fs_hz * log_uniform(random, 0.75, 1.35)
    first = random.integers(max(len(source.samples) - int(places[-1]) - 1, 1))
    taken = source.samples[first : first + int(places[-1]) + 2]
    noise = np.interp(places, np.arange(len(taken)), taken - taken.mean())[:: random.choice([1, 1, 1, -1])]
    return random.choice([-1, 1]) * change.of_unit_size(np.ascontiguousarray(noise), fs_hz)


def _noise_alone(length: int, fs_hz: float, noises: Sequence[Noise], random: np.random.Generator) -> Samples:
    kind = random.random()
    if kind < 0.3:
        return _recorded(length, fs_hz, noises, random)
    if kind < 0.5:
        return (change.motion if kind < 0.4 else change.muscle)(length, fs_hz, random)
    return change.steady_noise(length, fs_hz, random)


def _stretch(length: int, random: np.random.Generator) -> NDArray[np.bool_]:
    """All of a piece, or its start, or its end."""
    return (np.arange(length) > random.uniform(-0.3, 0.6) * length)[:: random.choice([-1, 1, 1])]


def _local_size(noise: Samples, fs_hz: float) -> Samples:
    """The root mean square over the second around each sample."""
    energy, half = np.cumsum(band_passed(noise, fs_hz, *_QRS_BAND_HZ) ** 2), round(fs_hz / 2)
    padded = np.pad(energy, half, "edge")
    return np.sqrt((padded[2 * half :] - padded[: -2 * half]) / (2 * half))


def read_leads(records: dict[str, AnnotatedRecord], noises: Sequence[Recording]) -> tuple[list[Lead], list[Noise]]:
    recordings = [*(lead for record in records.values() for lead in record.leads), *noises]
    if (samples := sum(round(each.duration_s * each.fs_hz) for each in recordings)) > MAX_SAMPLES:
        raise RecordingError(
            f"These records have {samples:,} samples in all, and the limit of training is {MAX_SAMPLES:,}.\n"
            "Take a part of each with --to, or give fewer."
        )
    for each in recordings:
        require_rate(each.fs_hz)
        if each.duration_s < PIECE_S:
            raise RecordingError(
                f"{each.path} gives {each.duration_s:.3g} s, and training needs {PIECE_S:g} s of each."
            )
    leads = []
    for name, record in records.items():
        reference = record.reference
        if (beats := len(reference.times_s)) < FEWEST_BEATS:
            raise RecordingError(
                f"{name} has {beats} annotated beats, and training needs {FEWEST_BEATS} of each record."
            )
        for number, lead in enumerate(record.leads):
            beats_s, weight = reference.times_s - lead.start_s, _OTHER_LEAD_WEIGHT if number else 1.0
            leads.append(Lead(bridged_samples(lead, reference), lead.fs_hz, beats_s, reference.labels, weight))
    return leads, [Noise(bridged_samples(each), each.fs_hz) for each in noises]


def bridged_samples(recording: Recording, reference: Reference | None = None) -> Samples:
    """With straight lines across gaps, and across ventricular flutter, which is no example of beats nor of none."""
    samples = np.concatenate(list(recording.chunks()))
    places, known = np.arange(len(samples)), np.isfinite(samples)
    if reference:
        known &= reference.is_scored(recording.start_s + places / recording.fs_hz)
    if not (known.any() and np.ptp(samples[known])):
        raise RecordingError(
            f"{recording.path}: lead {recording.lead} is flat or missing. Leave it out, or give --lead."
        )
    return np.interp(places, places[known], samples[known])
