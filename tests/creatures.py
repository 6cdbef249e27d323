"""Drawn signals of a known rate: fast hearts, animals' ECGs, finger PPG and heart sounds."""

import numpy as np
import scipy.signal

from tests.heartbeats import draw

#: Waves of (centre in s, width in s, height), after the published intervals of each species.
WAVES = {
    "infant": [(-0.08, 0.012, 0.12), (0, 0.008, 1.0), (0.018, 0.007, -0.25), (0.14, 0.028, 0.35)],
    "dog": [(-0.08, 0.012, 0.2), (-0.015, 0.005, -0.15), (0, 0.009, 1.5), (0.12, 0.022, -0.4)],
    "rabbit": [(-0.06, 0.009, 0.1), (0, 0.006, 0.8), (0.014, 0.006, -0.3), (0.11, 0.02, 0.3)],
    "rat": [(-0.045, 0.005, 0.1), (0, 0.0035, 1.0), (0.009, 0.003, -0.3), (0.03, 0.013, 0.25)],
    "mouse": [(-0.035, 0.003, 0.1), (0, 0.002, 1.0), (0.005, 0.002, -0.35), (0.011, 0.004, 0.2)],
}


def beat_times(bpm, seconds, seed=0):
    intervals_s = 60 / bpm * np.random.default_rng(seed).normal(1, 0.01, int(seconds * bpm / 50))
    times_s = np.cumsum(intervals_s) - 30 / bpm
    return times_s[times_s < seconds - 0.02]


def waves_at(times_s, waves, seconds, fs_hz, noise=0.01, tone_hz=0.0):
    clock_s = np.arange(round(seconds * fs_hz)) / fs_hz
    samples = np.random.default_rng(1).normal(0, noise, len(clock_s))
    for time_s in times_s:
        for centre_s, width_s, height in waves:
            near = slice(*np.searchsorted(clock_s, time_s + centre_s + np.array([-5, 5]) * width_s))
            since_s = clock_s[near] - time_s - centre_s
            samples[near] += height * np.exp(-0.5 * (since_s / width_s) ** 2) * np.cos(2 * np.pi * tone_hz * since_s)
    return samples


def ecg_of(species, bpm, seconds, fs_hz=1000):
    """The samples, and the times of the beats."""
    times_s = beat_times(bpm, seconds)
    return waves_at(times_s, WAVES[species], seconds, fs_hz), times_s


def put_on(samples, height, fs_hz, seconds=8):
    """With a start at which the baseline jumps by this height every 0.6 s, as when electrodes are being put on."""
    clock_s = np.arange(len(samples)) / fs_hz
    return samples + height * (clock_s // 0.6 % 2) * (clock_s < seconds)


def finger_ppg(bpm, seconds, fs_hz=100, second=0.5, after_s=0.3, width_s=0.06):
    """A narrow pulse with a second peak of this height."""
    waves = [(0, width_s, 1.0), (after_s, 1.3 * width_s, second)]
    return waves_at(beat_times(bpm, seconds), waves, seconds, fs_hz)


def heart_sounds(bpm, seconds, fs_hz=1000, tone_hz=45.0):
    waves = [(0, 0.02, 1.0), (0.3 * (70 / bpm) ** 0.5, 0.014, 0.7)]
    return waves_at(beat_times(bpm, seconds), waves, seconds, fs_hz, tone_hz=tone_hz)


def in_motion(size_mv, seed=0):
    """Two minutes of normal beats at 360 Hz, under noise in the band of a moving electrode, which comes and goes."""
    drawn = draw("N" * 150, fs_hz=360.0)
    white = np.random.default_rng(seed).normal(size=(2, len(drawn.samples)))
    motion = scipy.signal.sosfilt(scipy.signal.butter(2, (1, 10), "bandpass", fs=360, output="sos"), white[0])
    swell = scipy.signal.sosfilt(scipy.signal.butter(2, 1, fs=360, output="sos"), white[1])
    return drawn._replace(samples=drawn.samples + size_mv * motion / motion.std() * swell / swell.std())
