"""Augmented ECG segments to train the liquid on, with their beats, their noise and their rhythm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals.channel import Samples
from spikebeat.tasks.ecg import augmentation as change
from spikebeat.tasks.ecg.augmentation import Lead, Strip, band_passed, log_uniform, samples_around
from spikebeat.tasks.ecg.train import rhythms
from spikebeat.tasks.ecg.train.leads import MarkedLead, Noise, Truth

PIECE_S = 24.0
#: Noise is measured as its root mean square over the peak of the beats, both in this band.
_QRS_BAND_HZ = (5.0, 20.0)
#: This share of pieces is as it was recorded, but for its speed and sign.
_UNCHANGED = 0.35
#: The chance that one of the other pieces gets each change.
_CHANCES = {
    "drawn heart": 0.06,
    "tachycardia": 0.07,
    "paroxysmal tachycardia": 0.06,
    "wide rhythm": 0.18,
    "pacing in a wide rhythm": 0.35,
    "wide beats": 0.3,
    "peaked T waves": 0.1,
    "block": 0.09,
    "pause": 0.12,
    "wrapped QRS": 0.04,
    "ventricular episode": 0.12,
    "no ECG": 0.12,
    "gain jump": 0.06,
    "clipping": 0.08,
    "slow sampling": 0.08,
}
#: The chance of each change to the shape of the waves.
_SHAPES = (
    (0.24, change.tall_t_waves),
    (0.12, change.atrial_waves),
    (0.12, change.pacing_spikes),
    (0.05, rhythms.atrial_pacing),
    (0.15, change.uneven_beats),
    (0.1, change.muffled),
)
#: The chance of each kind of synthetic noise, and the range of its size.
_SYNTHETIC_NOISES = (
    (0.2, change.motion, 0.05, 0.35),
    (0.15, change.muscle, 0.02, 0.2),
    (0.05, rhythms.tremor, 0.04, 0.25),
    (0.12, change.pops, 0.4, 4.0),
    (0.06, change.hum, 0.3, 8.0),
    (0.1, change.wander, 0.5, 10.0),
)
_RECORDED_NOISE_CHANCE = 0.45
_RECORDED_NOISE_SIZES = (0.07, 0.4)
#: The encoder takes this long to follow a jump in gain.
_GAIN_SETTLES_S = 5.0
#: Wide beats that come faster than this may be ventricular tachycardia.
_TACHYCARDIA_INTERVAL_S = 0.56
#: A lead lends in proportion to how much ventricular rhythm it has, up to this many of its `ventricular_places`.
_MAX_LENDER_ODDS = 400
#: Between beats this far apart, noise is all that there is to see.
_LONG_PAUSE_S = 3.0
#: There, noise under the first size leaves a pause, and noise over the second hides whether there is one.
_NOISE_IN_PAUSE = (0.035, 0.08)


class Piece(NamedTuple):
    samples: Samples
    fs_hz: float
    beats_s: Samples
    #: For each sample, the size of the noise against the beats. Infinite where there is no ECG, and NaN where no
    #: answer is wrong.
    noise: Samples
    #: For each sample, a `Truth`.
    truth: NDArray[np.int8]


class Sources(NamedTuple):
    """What a piece may borrow from."""

    #: May lend a ventricular beat.
    donor: Lead
    noises: Sequence[Noise]
    #: The leads that may lend a stretch of a ventricular rhythm.
    ventricular: Sequence[MarkedLead]


def draw_piece(marked: MarkedLead, sources: Sources, random: np.random.Generator, noise_gain: float = 1.0) -> Piece:
    """A random part of the lead, changed at random. Its noise is `noise_gain` times as large as `Piece.noise` says."""
    is_changed = random.random() > _UNCHANGED
    changes = {name for name, chance in _CHANCES.items() if is_changed and random.random() < chance}
    # Claiming another sampling rate makes every wave narrower or wider.
    is_far_off = is_changed and marked.has_beats and random.random() < 0.15
    fs_hz = marked.lead.fs_hz * log_uniform(random, *((0.6, 1.7) if is_far_off else (0.82, 1.22)))
    samples, beats, truth = _cut(marked, min(round(PIECE_S * fs_hz), len(marked.truth)), random)
    if is_changed and len(beats) > 8 and np.all(truth == Truth.ORDINARY):
        samples, beats, truth = _with_rhythm(samples, beats, fs_hz, changes, marked, sources.donor, random)
    if "peaked T waves" in changes and len(beats) > 2:
        samples = rhythms.peaked_t_waves(samples, beats, fs_hz, random)
        # Other changes would mostly hide them.
        is_changed = False
    if is_changed and len(beats) > 2:
        for chance, reshape in _SHAPES:
            if random.random() < chance:
                samples = reshape(samples, beats, fs_hz, random)
        if "wrapped QRS" in changes and np.median(np.diff(beats)) > 0.4 * fs_hz:
            samples = rhythms.wrapped(samples, beats, fs_hz, random)
    piece = Piece(samples, fs_hz, beats / fs_hz, np.zeros(len(samples)), truth)
    if is_changed:
        size = _beat_size(samples, beats, fs_hz)
        if "ventricular episode" in changes and len(beats) > 2:
            piece = _with_episode(piece, change.qrs_height(samples, beats, fs_hz), sources, random)
            size = min(size, _beat_size(piece.samples[piece.truth >= Truth.FIBRILLATION], beats[:0], fs_hz))
        piece = _with_faults(piece, noise_gain * size, changes, sources.noises, random)
    kept = max(int(fs_hz // log_uniform(random, 50, 130)), 1) if "slow sampling" in changes else 1
    samples = random.choice([-1, 1]) * piece.samples[::kept]
    return Piece(samples, fs_hz / kept, piece.beats_s, piece.noise[::kept], piece.truth[::kept])


def _cut(
    marked: MarkedLead, length: int, random: np.random.Generator
) -> tuple[Samples, NDArray[np.int64], NDArray[np.int8]]:
    lead = marked.lead
    if len(marked.ventricular_places) and random.random() < (0.1 if marked.has_beats else 0.6):
        middle = random.choice(marked.ventricular_places)
    else:
        middle = random.choice(lead.centres, p=lead.odds) if marked.has_beats else random.integers(len(lead.samples))
    first = int(np.clip(middle - length * random.uniform(0.3, 0.8), 0, max(len(lead.samples) - length, 0)))
    samples = lead.samples[first : first + length] - np.median(lead.samples[first : first + length : 16])
    beats = lead.centres - first if marked.has_beats else np.zeros(0, np.int64)
    return samples, beats[(beats >= 0) & (beats < len(samples))], marked.truth[first : first + length].copy()


def _hurried(marked: MarkedLead, length: int, fs_hz: float, random: np.random.Generator) -> Strip:
    """A tachycardia of the lead's own beats, or of drawn ones if it has too few."""
    samples, beats, _ = _cut(marked, 4 * length, random)
    if len(beats) > 1:
        samples, beats = change.hurried(samples, beats, fs_hz, random)
        if len(samples) >= length:
            return samples[:length], beats[beats < length]
    return rhythms.drawn_heart(length, fs_hz, random)


def _with_rhythm(
    samples: Samples,
    beats: NDArray[np.int64],
    fs_hz: float,
    changes: set[str],
    marked: MarkedLead,
    donor: Lead,
    random: np.random.Generator,
) -> tuple[Samples, NDArray[np.int64], NDArray[np.int8]]:
    length, truth = len(samples), Truth.ORDINARY
    if "drawn heart" in changes:
        samples, beats = rhythms.drawn_heart(length, fs_hz, random)
    elif "tachycardia" in changes:
        samples, beats = _hurried(marked, length, fs_hz, random)
    elif "paroxysmal tachycardia" in changes:
        samples, beats = _spliced([(samples, beats), _hurried(marked, length, fs_hz, random)], fs_hz, random)
    if len(beats) > 8 and changes & {"wide rhythm", "wide beats"}:
        if "wide rhythm" in changes:
            samples, beats = change.wide_rhythm(samples, beats, fs_hz, donor, random)
            if "pacing in a wide rhythm" in changes:
                pace = change.pacing_spikes if random.random() < 0.6 else rhythms.dual_pacing
                samples = pace(samples, beats, fs_hz, random)
        else:
            samples, moved = change.with_wide_beats(samples, beats, fs_hz, donor, random)
            beats = np.where(moved == beats, beats, change.centred(samples, moved, fs_hz, 0.16))
        if 0.36 * fs_hz < np.median(np.diff(beats)) < _TACHYCARDIA_INTERVAL_S * fs_hz:
            truth = Truth.MAYBE_VENTRICULAR
    if len(beats) > 8 and "pause" in changes:
        samples, beats = rhythms.paused(samples, beats, fs_hz, random)
    elif len(beats) > 8 and "block" in changes:
        samples, beats = change.blocked(samples, beats, fs_hz, random)
    return samples, beats, np.full(length, truth, np.int8)


def _with_episode(piece: Piece, height: float, sources: Sources, random: np.random.Generator) -> Piece:
    """4 to 20 s of a ventricular rhythm in place of the piece's own: recorded, or synthetic."""
    samples, fs_hz, beats_s, _, truth = piece
    length = min(round(log_uniform(random, 4, 20) * fs_hz), len(samples))
    first, kind = int(random.integers(len(samples) - length + 1)), random.random()
    beats, known = np.zeros(0, np.int64), np.full(length, Truth.FIBRILLATION, np.int8)
    if kind < 0.45:
        episode, beats = rhythms.ventricular_tachycardia(length, fs_hz, sources.donor, random)
        episode, known[:] = log_uniform(random, 0.6, 2.5) * episode, Truth.TACHYCARDIA
    elif kind < 0.75 and sources.ventricular:
        odds = np.minimum([len(marked.ventricular_places) for marked in sources.ventricular], _MAX_LENDER_ODDS)
        lender = sources.ventricular[random.choice(len(odds), p=odds / odds.sum())]
        offsets = (np.arange(length) - length / 2) * lender.lead.fs_hz / fs_hz * log_uniform(random, 0.8, 1.3)
        places = np.clip(random.choice(lender.ventricular_places) + offsets, 0, len(lender.truth) - 2)
        whole, share = places.astype(np.int64), places % 1
        episode = (1 - share) * lender.lead.samples[whole] + share * lender.lead.samples[whole + 1]
        own_height = 3 * band_passed(episode - episode[0], fs_hz, 1.5, 30).std() + 1e-12
        episode *= random.choice([-1, 1]) * log_uniform(random, 0.3, 2.2) / own_height
        known[lender.truth[whole] < Truth.FIBRILLATION] = Truth.UNKNOWN
    else:
        episode = log_uniform(random, 0.3, 2) * rhythms.fibrillation(length, fs_hz, random)
    inside, last = slice(first, first + length), first + length - 1
    samples, truth = samples.copy(), truth.copy()
    joined = np.linspace(samples[first] - height * episode[0], samples[last] - height * episode[-1], length)
    samples[inside] = joined + height * (episode + random.normal(0, log_uniform(random, 0.002, 0.02), length))
    truth[inside] = known
    for edge in (first, last):
        # The cut may go through a beat.
        truth[max(edge - round(0.1 * fs_hz), 0) : edge + round(0.1 * fs_hz)] = Truth.UNKNOWN
    outside_s = beats_s[(beats_s * fs_hz < first) | (beats_s * fs_hz > last)]
    return Piece(samples, fs_hz, np.sort(np.append(outside_s, (first + beats) / fs_hz)), piece.noise, truth)


def _beat_size(samples: Samples, beats: NDArray[np.int64], fs_hz: float) -> float:
    """The usual peak of a beat in the band of the QRS. Where the beats are not known, that of each second."""
    if len(samples) < 2 * fs_hz:
        return np.inf
    in_band = np.abs(band_passed(samples - samples[0], fs_hz, *_QRS_BAND_HZ))
    places, reach_s = (beats, 0.08) if len(beats) > 2 else (np.arange(0, len(samples), round(fs_hz)), 0.5)
    return float(np.median(samples_around(in_band, places, round(reach_s * fs_hz)).max(axis=1))) or 1.0


def _with_faults(
    piece: Piece, size: float, changes: set[str], noises: Sequence[Noise], random: np.random.Generator
) -> Piece:
    """With noise in proportion to `size`, and perhaps a lost lead, a jump in gain or clipping."""
    samples, fs_hz, beats_s, _, truth = piece
    length = len(samples)
    # Most pauses in noise teach nothing, since they cannot be told from a lost lead.
    added = _added_noise(length, fs_hz, noises, random) * (random.choice([0, 0.2, 1]) if "pause" in changes else 1)
    samples, noise = samples + size * added, _local_size(added, fs_hz)
    edges_s = np.concatenate([[0], beats_s, [length / fs_hz]])
    for before in np.flatnonzero(np.diff(edges_s) > _LONG_PAUSE_S):
        pause = slice(round((edges_s[before] + 1) * fs_hz), round(edges_s[before + 1] * fs_hz))
        is_pause = truth[pause] <= Truth.MAYBE_VENTRICULAR
        truth[pause][is_pause & (noise[pause] > _NOISE_IN_PAUSE[0])] = Truth.MAYBE_NOISE
        noise[pause][is_pause & (noise[pause] > _NOISE_IN_PAUSE[1])] = np.inf
    if "no ECG" in changes:
        absent = _stretch(length, random)
        alone = size * log_uniform(random, 0.06, 3) * _noise_alone(length, fs_hz, noises, random)
        samples = np.where(absent, alone, samples)
        beats_s = beats_s[~absent[np.minimum(beats_s * fs_hz, length - 1).astype(np.int64)]]
        noise[absent] = np.inf
    truth[np.isinf(noise)] = Truth.ORDINARY
    if "gain jump" in changes:
        at, gain = random.integers(length), log_uniform(random, 0.12, 10)
        samples[at:] = samples[at] + gain * (samples[at:] - samples[at])
        if not 0.3 < gain < 4:
            noise[at : at + round(_GAIN_SETTLES_S * fs_hz)] = np.nan
    if "clipping" in changes:
        samples = samples.clip(*np.quantile(samples, random.uniform((0, 0.87), (0.1, 1))))
    return Piece(samples, fs_hz, beats_s, noise, truth)


def _spliced(strips: list[Strip], fs_hz: float, random: np.random.Generator) -> Strip:
    """A few beats of each rhythm by turns, often with a pause between: a liquid must not go on beating by itself."""
    length, parts = len(strips[0][0]), [np.zeros(1)]
    beats: list[NDArray[np.int64]] = []
    if min(len(own) for _, own in strips) < 8:
        return strips[0]
    while (done := sum(map(len, parts))) < length:
        samples, own = strips[len(beats) % 2]
        first = random.integers(1, len(own) - 4)
        last = min(first + random.integers(2, 16), len(own) - 2)
        start, end = (round(0.35 * own[at - 1] + 0.65 * own[at]) for at in (first, last + 1))
        pause = np.full(round(random.choice([0, 1]) * random.uniform(0.3, 3) * fs_hz), samples[end])
        part = np.concatenate([samples[start : end + 1], pause + random.normal(0, 0.003 * np.ptp(samples), len(pause))])
        beats.append(own[first : last + 1] - start + done)
        parts.append(part - part[0] + parts[-1][-1])
    joined = np.concatenate(beats)
    return np.concatenate(parts)[:length], joined[joined < length]


def _added_noise(length: int, fs_hz: float, noises: Sequence[Noise], random: np.random.Generator) -> Samples:
    parts = [
        log_uniform(random, least, most) * make(length, fs_hz, random)
        for chance, make, least, most in _SYNTHETIC_NOISES
        if random.random() < chance
    ]
    if random.random() < _RECORDED_NOISE_CHANCE:
        parts.append(log_uniform(random, *_RECORDED_NOISE_SIZES) * _recorded(length, fs_hz, noises, random))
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
