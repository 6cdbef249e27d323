"""Rhythms that the databases have too little of: pauses, ventricular rhythms, and very fast or drawn hearts.

Each function changes or makes samples, and says where the beats are. Lengths and places count in samples.
"""

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals.channel import Samples
from spikebeat.tasks.ecg.augmentation import (
    Lead,
    Strip,
    band_passed,
    centred,
    gaussians,
    log_uniform,
    of_unit_size,
    qrs_height,
    wide_wave,
)


def paused(samples: Samples, beats: NDArray[np.int64], fs_hz: float, random: np.random.Generator) -> Strip:
    """A pause of 2.5 to 20 s. In most the P waves go on, as in complete heart block."""
    # Any sooner, the encoder would not hold its gain yet, and would blow P waves up until they look like wide beats.
    start = random.uniform(0.4, 0.65) * len(samples)
    is_cut = (beats > start) & (beats < start + log_uniform(random, 2.5, 20) * fs_hz)
    has_p_waves, before = random.random() < 0.65, round(random.uniform(0.06, 0.1) * fs_hz)
    kept, following = np.ones(len(samples), np.bool_), np.append(beats[1:], len(samples) + round(fs_hz))
    for beat, after in zip(beats[is_cut], following[is_cut], strict=True):
        # At a fast rate the T wave reaches into the next P wave, and must go with the QRS.
        p_wave = int(np.clip(after - beat - 0.42 * fs_hz, before, 0.26 * fs_hz))
        kept[beat - (before if has_p_waves else round(0.3 * fs_hz)) : after - p_wave] = False
    hiss = random.normal(0, log_uniform(random, 0.001, 0.012) * qrs_height(samples, beats, fs_hz), len(samples))
    bridged = np.interp(np.arange(len(samples)), np.flatnonzero(kept), samples[kept])
    return np.where(kept, bridged, bridged + hiss), beats[~is_cut]


def ventricular_tachycardia(length: int, fs_hz: float, donor: Lead, random: np.random.Generator) -> Strip:
    """Wide beats of height 1 at 125 to 240 bpm, each running into the next."""
    wave, interval_s = wide_wave(1.0, fs_hz, donor, random), log_uniform(random, 0.25, 0.48)
    # The T wave comes sooner at a fast rate.
    peak, hurry = round(0.15 * fs_hz), max(random.uniform(0.3, 0.45) / interval_s, 1)
    places = np.concatenate([np.arange(peak), np.arange(peak, len(wave), hurry)])
    wave = np.interp(places, np.arange(len(wave)), wave)
    intervals_s = interval_s * random.normal(1, random.choice([0.01, 0.05]), int(length / fs_hz / interval_s))
    starts = np.rint((np.cumsum(intervals_s) - intervals_s[0]) * fs_hz).astype(np.int64)
    starts = starts[starts < length - len(wave)]
    samples = np.zeros(length)
    for start in starts:
        samples[start : start + len(wave)] += random.uniform(0.85, 1.15) * wave
    samples = band_passed(samples, fs_hz, 0.3, log_uniform(random, 7, 30))
    return samples / np.ptp(samples), centred(samples, starts + peak, fs_hz, 0.12)


def fibrillation(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    """Flutter or fibrillation of about height 1: a wave of 3 to 7 Hz whose pace and size wander."""

    def wandering(every_s: float) -> Samples:
        knots = np.arange(0, length + every_s * fs_hz, every_s * fs_hz)
        return np.interp(np.arange(length), knots, random.normal(size=len(knots)))

    # Flutter can be a steady sine wave.
    disorder, roughness = (0.03, 0.1) if random.random() < 0.3 else (random.uniform(0.1, 1), 0.6)
    phase = 2 * np.pi * np.cumsum(log_uniform(random, 3, 7) * np.exp(0.22 * disorder * wandering(0.2))) / fs_hz
    wave = np.sin(phase)
    for harmonic in (2, 3):
        wave += random.uniform(0, roughness) / harmonic * np.sin(harmonic * phase + random.uniform(0, 2 * np.pi))
    return 0.4 * wave * np.exp(0.45 * disorder * wandering(random.uniform(0.25, 1)))


def drawn_heart(length: int, fs_hz: float, random: np.random.Generator) -> Strip:
    """Narrow beats made of Gaussian waves, at 30 to 250 bpm and mostly fast. The T wave may be sharp and tall."""
    interval_s = log_uniform(random, 0.24, 0.34 if random.random() < 0.65 else 2.0)
    intervals_s = interval_s * random.normal(1, 0.012, int(length / fs_hz / interval_s) + 4)
    beats = np.rint((np.cumsum(intervals_s) - random.random() * interval_s) * fs_hz).astype(np.int64)
    width_s, t_wave_s = log_uniform(random, 0.005, 0.018), random.uniform(0.24, 0.35) * min(interval_s, 1.1) ** 0.5
    waves = [
        (-random.uniform(0.15, 0.22) * min(interval_s, 1) ** 0.6, random.uniform(0.01, 0.025), random.uniform(0, 0.2)),
        (0, width_s, 1.0),
        (2.2 * width_s, width_s, -random.choice([0, 1]) * random.uniform(0.1, 0.5)),
        (t_wave_s, random.uniform(0.15, 0.23) * t_wave_s, random.choice([-1, 1, 1]) * random.uniform(0.15, 1)),
    ]
    samples = random.normal(0, log_uniform(random, 0.003, 0.03), length)
    for after_s, wave_s, height in waves:
        samples += gaussians(length, beats + after_s * fs_hz, height, wave_s * fs_hz)
    return samples, beats[(beats >= 0) & (beats < length)]


def peaked_t_waves(samples: Samples, beats: NDArray[np.int64], fs_hz: float, random: np.random.Generator) -> Samples:
    """T waves that are as tall as the QRS or taller, and as narrow as a ventricular beat."""
    height = random.choice([-1, 1]) * random.uniform(0.8, 2) * qrs_height(samples, beats, fs_hz)
    after = min(random.uniform(0.22, 0.31) * fs_hz, 0.55 * np.median(np.diff(beats)))
    return samples + gaussians(len(samples), beats + after, height, random.uniform(0.032, 0.048) * fs_hz)


def dual_pacing(samples: Samples, beats: NDArray[np.int64], fs_hz: float, random: np.random.Generator) -> Samples:
    """Two tall pacing spikes before each beat: one for the atria, and one for the ventricles."""
    height, width = qrs_height(samples, beats, fs_hz), random.uniform(0.001, 0.003) * fs_hz
    ventricular = beats[np.diff(beats, prepend=0) > 0.5 * fs_hz] - random.uniform(0.04, 0.09) * fs_hz
    for places in (ventricular, ventricular - random.uniform(0.12, 0.22) * fs_hz):
        heights = random.choice([-1, 1]) * log_uniform(random, 0.6, 3) * height * random.uniform(0.6, 1, len(places))
        samples = samples + gaussians(len(samples), places, heights, width)
    return samples


def tremor(length: int, fs_hz: float, random: np.random.Generator) -> Samples:
    """The tremor of hands that hold dry electrodes: a narrow band of noise at 6 to 12 Hz."""
    knots = np.arange(0, length + fs_hz, random.uniform(0.1, 0.5) * fs_hz)
    clock = np.arange(length)
    envelope = np.interp(clock, knots, random.normal(size=len(knots)) + 1j * random.normal(size=len(knots)))
    return of_unit_size((envelope * np.exp(2j * np.pi * log_uniform(random, 6, 12) * clock / fs_hz)).real, fs_hz)


def atrial_pacing(samples: Samples, beats: NDArray[np.int64], fs_hz: float, random: np.random.Generator) -> Samples:
    """A pacing spike well before each beat, which a monitor's filter has widened and given an overshoot."""
    height = random.choice([-1, 1]) * log_uniform(random, 0.7, 4) * qrs_height(samples, beats, fs_hz)
    is_paced = (np.diff(beats, prepend=0) > 0.52 * fs_hz) & (random.random(len(beats)) < random.uniform(0.7, 3))
    places, width = beats[is_paced] - random.uniform(0.15, 0.34) * fs_hz, log_uniform(random, 0.0015, 0.005) * fs_hz
    spikes = gaussians(len(samples), places, height * random.uniform(0.8, 1.2, len(places)), width)
    return samples + band_passed(spikes, fs_hz, log_uniform(random, 0.5, 12), 100)


def wrapped(samples: Samples, beats: NDArray[np.int64], fs_hz: float, random: np.random.Generator) -> Samples:
    """A QRS that overflows the converter and wraps around its range, up to several times."""
    near_beat = np.minimum(gaussians(len(samples), beats, 2.0, 0.03 * fs_hz), 1)
    level = band_passed(samples - samples[0], fs_hz, 0.5, 100)
    low, high = np.quantile(level[near_beat < 0.05], (0.002, 0.998))
    span = (high - low) * random.uniform(1, 1.5)
    overflow = log_uniform(random, 1.2, 14) * span / qrs_height(level, beats, fs_hz)
    return (level * (1 + (overflow - 1) * near_beat) - (low + high - span) / 2) % span
