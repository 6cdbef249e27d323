"""Change an annotated ECG into one that the records at hand lack, and make up noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals.channel import Samples
from spikebeat.tasks.ecg.encoders.front_end import MAINS_HZ, FrontEnd

#: Samples, and the numbers of those that are beats.
Strip = tuple[Samples, NDArray[np.int64]]


@dataclass(frozen=True, eq=False)
class Lead:
    samples: Samples
    fs_hz: float
    beats_s: Samples
    #: The AAMI class of each beat.
    labels: NDArray[np.str_]
    #: How often it is drawn, against other leads.
    weight: float = 1.0

    @cached_property
    def peaks(self) -> NDArray[np.int64]:
        """The beats as sample numbers, moved to this lead's usual peak, which is not always where they are marked."""
        marks, reach = np.rint(self.beats_s * self.fs_hz).astype(np.int64), round(0.06 * self.fs_hz)
        around = samples_around(self.samples, marks, reach)
        usual = np.median(around - (around[:, :1] + around[:, -1:]) / 2, axis=0)
        return marks + int(np.abs(usual).argmax()) - reach

    @cached_property
    def centres(self) -> NDArray[np.int64]:
        """The beats as sample numbers, each at the centre of its slope's energy, wherever it was marked."""
        return centred(self.samples, self.peaks, self.fs_hz, 0.07)

    @cached_property
    def odds(self) -> Samples:
        """Of each beat to be the middle of a piece. Rare kinds, and unusually small beats, come up more often."""
        sizes = np.ptp(samples_around(self.samples, self.peaks, round(0.05 * self.fs_hz))[:, :-1], 1)
        odds = np.ones(len(sizes))
        for rare in self.labels != "N", sizes < 0.4 * np.median(sizes):
            odds += rare * min(0.3 * len(rare) / max(rare.sum(), 1), 30)
        return odds / odds.sum()


def log_uniform(random: np.random.Generator, least: float, most: float) -> float:
    return float(least * (most / least) ** random.random())


def band_passed(samples: Samples, fs_hz: float, low_hz: float, high_hz: float) -> Samples:
    return np.resize(FrontEnd(fs_hz, 1 / fs_hz, low_hz, high_hz).push(samples).values, len(samples))


def samples_around(samples: Samples, beats: np.ndarray, reach: int) -> Samples:
    return samples[np.clip(beats[:, None] + np.arange(-reach, reach + 1), 0, len(samples) - 1)]


def centred(samples: Samples, beats: np.ndarray, fs_hz: float, reach_s: float) -> NDArray[np.int64]:
    """Each beat, moved to the centre of the slope's energy around it."""
    reach, lag = round(reach_s * fs_hz), max(round(0.008 * fs_hz), 1)
    waves = samples_around(samples, beats, reach + lag)
    energy = (waves[:, 2 * lag :] - waves[:, : -2 * lag]) ** 2 * np.hanning(2 * reach + 7)[3:-3] + 1e-30
    shifts = (energy * np.arange(-reach, reach + 1)).sum(axis=1) / energy.sum(axis=1)
    return (beats + np.rint(shifts).astype(np.int64)).clip(0, len(samples) - 1)


def gaussians(length: int, places: np.ndarray, heights: Samples | float, width: float) -> Samples:
    """Gaussian bumps. `width` is their standard deviation in samples."""
    offsets = np.arange(-int(4 * width) - 1, int(4 * width) + 2)
    bumps = np.broadcast_to(heights, len(places))[:, None] * np.exp(-0.5 * (offsets / width) ** 2)
    where = places.astype(np.int64)[:, None] + offsets
    inside = (where >= 0) & (where < length)
    return np.bincount(where[inside], bumps[inside], length).astype(np.float64)


def hurried(samples: Samples, beats: np.ndarray, fs_hz: float, random: np.random.Generator) -> Strip:
    """The same beats at 130 to 240 a minute, each fading into the next."""
    shortest_s, unevenness = log_uniform(random, 0.25, 0.46), random.choice([0.01, 0.2])
    intervals = shortest_s * (1 + unevenness * np.abs(random.normal(size=len(beats))))
    places = np.rint(np.cumsum(intervals) * fs_hz).astype(np.int64)
    before, after = round(0.14 * fs_hz), round(intervals.min() * fs_hz - 0.06 * fs_hz)
    length = before + after
    fade = np.interp(np.arange(length), [0, 0.07 * fs_hz, length - 0.07 * fs_hz, length], [0, 1, 1, 0])
    faster = np.zeros(places[-1] + after)
    for beat, place in zip(beats, places, strict=True):
        wave = samples[np.clip(np.arange(beat - before, beat + after), 0, len(samples) - 1)]
        faster[place - before : place + after] += fade * (wave - np.linspace(wave[0], wave[-1], len(wave)))
    return faster, places


def blocked(samples: Samples, beats: np.ndarray, fs_hz: float, random: np.random.Generator) -> Strip:
    """Heart block and pauses: some beats are cut out, and their P waves left."""
    run, every = random.integers(1, 5), random.integers(1, 20)
    is_cut = (np.arange(len(beats)) % (run + every) >= every) & (np.diff(beats, append=0) > 0.5 * fs_hz)
    return _without(samples, beats, is_cut, 0.08, fs_hz), beats[~is_cut]


def _without(samples: Samples, beats: np.ndarray, is_cut: np.ndarray, before_s: float, fs_hz: float) -> Samples:
    """A straight line from `before_s` ahead of each beat that is cut to the P wave of the next."""
    kept = np.ones(len(samples), np.bool_)
    for index in np.flatnonzero(is_cut):
        kept[max(beats[index] - round(before_s * fs_hz), 1) : beats[index + 1] - round(0.2 * fs_hz)] = False
    return np.interp(np.arange(len(samples)), np.flatnonzero(kept), samples[kept])


def with_wide_beats(
    samples: Samples, beats: np.ndarray, fs_hz: float, donor: Lead, random: np.random.Generator
) -> Strip:
    """Early wide beats in place of some: alone, in bigeminy or in runs. Few records have many, and to a liquid that
    has seen mostly noise and T waves, every slow wave is one of those.
    """
    wave = wide_wave(qrs_height(samples, beats, fs_hz), fs_hz, donor, random)
    run, every = random.choice([1, 1, 1, 2, 3, 30]), random.choice([1, 1, 2, 3, 8])
    is_wide = (np.arange(len(beats)) % (run + every) >= every) & (random.random(len(beats)) < random.uniform(0.4, 1.6))
    is_wide &= (np.diff(beats, append=0) > 0.42 * fs_hz) & (beats < len(samples) - len(wave))
    samples, moved, coupling = _without(samples, beats, is_wide, 0.2, fs_hz), beats.copy(), random.uniform(0.45, 1)
    for index in np.flatnonzero(is_wide):
        interval = beats[index] - beats[index - 1]
        early = max(interval * (coupling + 0.03 * random.normal()), 0.4 * fs_hz)
        moved[index] = beats[index - 1] + min(early, interval)
        first = max(moved[index] - round(0.15 * fs_hz), 0)
        samples[first : first + len(wave)] += random.uniform(0.8, 1.2) * wave
    return samples, moved


def wide_wave(height: float, fs_hz: float, donor: Lead, random: np.random.Generator) -> Samples:
    """A ventricular beat of about this height, from 0.15 s before its peak: one of the donor's, or made up."""
    clock_s, lent = np.arange(-0.15, 0.42, 1 / fs_hz), donor.peaks[donor.labels == "V"]
    if len(lent) and random.random() < 0.6:
        places = random.choice(lent) + clock_s * donor.fs_hz / random.uniform(0.9, 1.6)
        around = np.arange(int(places[0]), int(places[-1]) + 2)
        wave = np.interp(places, around, donor.samples[around.clip(0, len(donor.samples) - 1)])
    else:
        # The main wave, a second of either sign, and a T wave that points the other way.
        least = [(1, 0, 0.02), (-0.7, -0.07, 0.015), (-0.7, 0.18, 0.045)]
        most = [(1, 0, 0.042), (0.3, 0.09, 0.04), (-0.2, 0.28, 0.07)]
        heights, at_s, widths_s = random.uniform(least, most).T[..., None]
        wave = np.sum(heights * np.exp(-0.5 * ((clock_s - at_s) / widths_s) ** 2), axis=0)
    wave = wave - np.linspace(wave[0], wave[-1], len(wave))
    return wave * (random.choice([-1, 1]) * log_uniform(random, 0.6, 2.2) * height / (np.ptp(wave) + 1e-12))


def wide_rhythm(samples: Samples, beats: np.ndarray, fs_hz: float, donor: Lead, random: np.random.Generator) -> Strip:
    """All or most beats wide, as in pacing, bundle branch block or ventricular rhythms. Without these a liquid takes
    slow waves with no narrow beat between them for motion.
    """
    height = qrs_height(samples, beats, fs_hz)
    wave = wide_wave(height, fs_hz, donor, random)
    if random.random() < 0.6:
        # Some pacemakers' spikes barely show, and others dwarf the beat.
        spike = random.choice([-1, 1]) * log_uniform(random, 0.1, 2) * np.ptp(wave)
        place = np.array([random.uniform(0.06, 0.12) * fs_hz])
        wave = wave + gaussians(len(wave), place, spike, random.uniform(0.001, 0.004) * fs_hz)
    is_wide = (np.diff(beats, append=0) > 0.36 * fs_hz) & (beats < len(samples) - len(wave))
    is_wide &= random.random(len(beats)) < random.uniform(0.6, 1.6)
    changed = _without(samples, beats, is_wide, 0.2, fs_hz) + random.normal(0, 0.005 * height, len(samples))
    for beat in beats[is_wide]:
        first = max(beat - round(0.15 * fs_hz), 0)
        changed[first : first + len(wave)] += random.uniform(0.9, 1.1) * wave
    return changed, np.where(is_wide, centred(changed, beats, fs_hz, 0.16), beats)


def qrs_height(samples: Samples, beats: np.ndarray, fs_hz: float) -> float:
    return float(np.median(np.ptp(samples_around(samples, beats, round(0.06 * fs_hz)), axis=1)))


def tall_t_waves(samples: Samples, beats: np.ndarray, fs_hz: float, random: np.random.Generator) -> Samples:
    height = random.choice([-1, 1]) * random.uniform(0.3, 1.7) * qrs_height(samples, beats, fs_hz)
    after = min(random.uniform(0.2, 0.35) * fs_hz, 0.6 * np.median(np.diff(beats)))
    return samples + gaussians(len(samples), beats + after, height, random.uniform(0.03, 0.06) * fs_hz)


def atrial_waves(samples: Samples, beats: np.ndarray, fs_hz: float, random: np.random.Generator) -> Samples:
    """Tall P waves: before each beat, or at a rate of their own as in flutter and heart block."""
    height = random.choice([-1, 1]) * random.uniform(0.08, 0.35) * qrs_height(samples, beats, fs_hz)
    own = np.arange(0, len(samples), log_uniform(random, 0.2, 0.9) * fs_hz)
    places = beats - random.uniform(0.13, 0.3) * fs_hz if random.random() < 0.5 else own
    return samples + gaussians(len(samples), places, height, random.uniform(0.016, 0.028) * fs_hz)


def pacing_spikes(samples: Samples, beats: np.ndarray, fs_hz: float, random: np.random.Generator) -> Samples:
    height = random.choice([-1, 1]) * log_uniform(random, 0.3, 2.5) * qrs_height(samples, beats, fs_hz)
    paced = beats[random.random(len(beats)) < random.uniform(0.3, 2)] - random.uniform(0.03, 0.08) * fs_hz
    if random.random() < 0.4:
        paced = np.concatenate([paced, paced - random.uniform(0.12, 0.22) * fs_hz])
    return samples + gaussians(len(samples), paced, height, random.uniform(0.001, 0.004) * fs_hz)


def uneven_beats(samples: Samples, beats: np.ndarray, fs_hz: float, random: np.random.Generator) -> Samples:
    gains = np.where(random.random(len(beats)) < 0.25, 0.2 * 15 ** random.random(len(beats)), 1.0)
    knots = np.column_stack([beats[:-1] + 0.6 * np.diff(beats), beats[:-1] + 0.8 * np.diff(beats)]).ravel()
    baseline = np.interp(np.arange(len(samples)), knots, samples[knots.astype(np.int64)])
    return baseline + (samples - baseline) * np.interp(np.arange(len(samples)), knots, np.repeat(gains, 2)[1:-1])


def muffled(samples: Samples, beats: np.ndarray, fs_hz: float, random: np.random.Generator) -> Samples:
    return band_passed(samples - samples[0], fs_hz, log_uniform(random, 0.05, 3), log_uniform(random, 12, 40))


def _comes_and_goes(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    knots = np.arange(0, length + fs_hz, log_uniform(random, 0.15, 3) * fs_hz)
    strength = np.exp(random.uniform(0.1, 0.9) * random.normal(size=len(knots)))
    return np.interp(np.arange(length), knots, strength / np.sqrt(np.mean(strength**2)))


def of_unit_size(noise: Samples, fs_hz: float) -> Samples:
    return noise / (band_passed(noise, fs_hz, 5, 20).std() + 1e-12)


def motion(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    """A moving electrode: jolts of every size, smoothed."""
    jolts = random.laplace(size=length) * (random.random(length) < log_uniform(random, 2, 60) / fs_hz)
    if random.random() < 0.6:
        noise = band_passed(np.cumsum(jolts), fs_hz, log_uniform(random, 0.3, 4), log_uniform(random, 4, 25))
    else:
        noise = band_passed(jolts, fs_hz, log_uniform(random, 0.3, 3), log_uniform(random, 2.5, 10))
    return of_unit_size(noise * _comes_and_goes(length, fs_hz, random), fs_hz)


def muscle(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    noise = band_passed(random.normal(size=length), fs_hz, log_uniform(random, 1, 25), log_uniform(random, 25, 120))
    return of_unit_size(noise * _comes_and_goes(length, fs_hz, random), fs_hz)


def pops(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    """Steps of the baseline, and glitches of a sample or two."""
    count = 1 + int(random.uniform(0.05, 0.6) * length / fs_hz)
    places, heights = random.integers(length, size=count), random.laplace(size=count)
    pops = gaussians(length, places, heights, log_uniform(random, 0.001, 0.012) * fs_hz)
    if random.random() < 0.25:
        noise = np.where(np.abs(pops) >= np.maximum(np.abs(np.roll(pops, 1)), np.abs(np.roll(pops, -1))), pops, 0)
    else:
        noise = band_passed(np.cumsum(pops), fs_hz, log_uniform(random, 0.1, 2), 100)
    return noise / (np.abs(band_passed(noise, fs_hz, 5, 20)).max() + 1e-12)


def hum(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    return np.sin(2 * np.pi * (random.choice(MAINS_HZ) + 0.2 * random.normal()) * np.arange(length) / fs_hz)


def wander(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    cycles_hz = log_uniform(random, 0.15, 1.2)
    return np.sin(2 * np.pi * (cycles_hz * np.arange(length) / fs_hz + random.random())) * min(1, 0.4 / cycles_hz)


def steady_noise(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    """What an open input gives: hiss, drift, a band of noise, hum, a tone, or a flickering last bit."""
    white, kind = random.normal(size=length), random.integers(10)
    if kind in (0, 9):
        white = np.cumsum(white)
    elif kind == 1:
        white += log_uniform(random, 10, 300) * hum(length, fs_hz, random)
    elif kind == 2:
        white += log_uniform(random, 1, 50) * np.sin(2 * np.pi * log_uniform(random, 5, 40) * np.arange(length) / fs_hz)
    elif kind == 3:
        white = 1.0 * (random.random(length) < log_uniform(random, 6, 60) / fs_hz)
    elif kind < 8:
        white = band_passed(white, fs_hz, log_uniform(random, 0.3, 5), log_uniform(random, 6, 40))
    return of_unit_size(white, fs_hz)
