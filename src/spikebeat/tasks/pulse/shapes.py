"""Simulated PPG at rest, for training: pulses of many shapes and rhythms, and signals that hold no pulse."""

import numpy as np

from spikebeat.tasks.pulse.database import window_rates_bpm
from spikebeat.tasks.pulse.windows import FS_HZ, WINDOW_S, Wrist, count_windows

#: Beats are placed on a grid of this rate.
_BEAT_GRID_HZ = 200
#: Signals are built by Fourier transform, which wraps around, so this much is dropped from each end.
_MARGIN_S = 4
#: The share of windows that hold no pulse, or one too fast for the candidates.
_SHARE_WITHOUT_PULSE = 0.22


def resting_windows(count: int, rng: np.random.Generator) -> tuple[Wrist, np.ndarray]:
    """Unrelated stretches of WINDOW_S end to end, and the rate of each: NaN where the right answer is no rate."""
    channels = rng.choice([1, 2], p=[0.75, 0.25])
    stretches, rates_bpm = [], []
    for _ in range(count):
        if rng.random() < _SHARE_WITHOUT_PULSE:
            ppg, bpm = without_pulse(WINDOW_S, channels, rng), np.nan
        else:
            ppg, (bpm,) = resting_pulse(_log_uniform(rng, 27, 238), WINDOW_S, channels, rng)
        stretches.append(ppg)
        rates_bpm.append(bpm)
    ppg = np.hstack(stretches)
    gravity = rng.normal(size=(3, 1))
    still = gravity / np.linalg.norm(gravity) + rng.uniform(0.002, 0.02) * rng.normal(size=(3, ppg.shape[1]))
    return Wrist(ppg, still[: 3 if rng.random() < 0.25 else 0], FS_HZ), np.array(rates_bpm)


def resting_pulse(bpm: float, seconds: float, channels: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """PPG at about this rate as (channels, samples at FS_HZ), and the true rate of each window."""
    padded_s = round(seconds + 2 * _MARGIN_S)
    times_s, heights = _beats(bpm, padded_s, rng)
    impulses = np.bincount((times_s * _BEAT_GRID_HZ).astype(int), heights, padded_s * _BEAT_GRID_HZ)
    time_s = np.arange(round(padded_s * FS_HZ)) / FS_HZ
    hz = np.fft.rfftfreq(len(time_s), 1 / FS_HZ)
    pulse = np.fft.irfft(np.fft.rfft(impulses)[: len(hz)] * _beat_spectrum(60 / bpm, hz, rng))
    breath = np.sin(2 * np.pi * (rng.uniform(0.12, min(0.5, bpm / 150)) * time_s + rng.random()))
    ppg = pulse / pulse.std() * (1 + rng.uniform(0, 0.3) * rng.random() * breath) + 3 * rng.random() ** 3 * breath
    ppg = ppg + _log_uniform(rng, 0.01, 0.7) * _coloured_noise(channels, len(time_s), rng)
    if rng.random() < 0.1:
        ppg = ppg.clip(None, np.quantile(ppg, rng.uniform(0.75, 0.97)))
    margin = round(_MARGIN_S * FS_HZ)
    ppg = ppg[:, margin:-margin]
    return ppg, window_rates_bpm(times_s - _MARGIN_S, count_windows(ppg.shape[1], FS_HZ))


def without_pulse(seconds: float, channels: int, rng: np.random.Generator) -> np.ndarray:
    """What a sensor gives off the skin, or on a small animal, as (channels, samples at FS_HZ)."""
    samples = round(seconds * FS_HZ)
    noise = _coloured_noise(channels, samples, rng)
    kind = rng.choice(["noise", "knocks", "drift", "too fast"], p=[0.55, 0.15, 0.12, 0.18])
    if kind == "knocks":
        knocks = rng.normal(size=samples) * (rng.random(samples) < _log_uniform(rng, 0.2, 2) / FS_HZ)
        return (knocks.cumsum() if rng.random() < 0.5 else knocks) + _log_uniform(rng, 0.002, 0.1) * noise
    if kind == "drift":
        turns = rng.uniform(0.03, 0.35) * np.arange(samples) / FS_HZ + rng.random()
        return np.sin(2 * np.pi * turns) + _log_uniform(rng, 0.001, 0.3) * noise
    if kind == "too fast":
        return resting_pulse(_log_uniform(rng, 250, 650), seconds, channels, rng)[0]
    return noise


def _beats(bpm: float, seconds: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The times and heights of beats in sinus rhythm, with premature beats, or in atrial fibrillation."""
    count = round(1.5 * seconds * bpm / 60) + 4
    breath = np.sin(2 * np.pi * (np.arange(count) / rng.uniform(3, 8) + rng.random()))
    intervals = 1 + _log_uniform(rng, 0.002, 0.09) * min(1, 80 / bpm) * (breath + 0.5 * rng.normal(size=count))
    rhythm = rng.choice(["sinus", "premature", "fibrillation"], p=[0.8, 0.1, 0.1])
    if rhythm == "premature":
        early = np.flatnonzero(rng.random(count - 1) < 0.12)
        intervals[early] -= (shift := rng.uniform(0.15, 0.35))
        intervals[early + 1] += shift * rng.random()
    elif rhythm == "fibrillation" and 50 < bpm < 160:
        intervals = np.exp(rng.uniform(0.08, 0.22) * rng.normal(size=count))
    times_s = (intervals.cumsum() - intervals[0] * rng.random()) * 60 / bpm
    # A short interval leaves the heart less time to fill.
    heights = intervals.clip(0, 1.2) ** rng.uniform(0, 1.5) * (1 + rng.uniform(0, 0.06) * rng.normal(size=count))
    return times_s[times_s < seconds], heights[times_s < seconds]


def _beat_spectrum(period_s: float, hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One beat: a systolic wave and up to two reflected ones, as the vessels and the sensor's filter shape them."""
    omega = 2 * np.pi * hz

    def wave(delay_s: float, width_s: float) -> np.ndarray:
        return width_s * np.exp(-((omega * width_s) ** 2) / 2 - 1j * omega * delay_s)

    width_s = min(_log_uniform(rng, 0.035, 0.16), rng.uniform(0.07, 0.2) * period_s)
    delay_s = min(rng.uniform(0.18, 0.5), rng.uniform(0.35, 0.6) * period_s)
    if rng.random() < 0.2:
        # The hardest case: the second peak lies midway between two beats.
        delay_s = min(rng.uniform(0.46, 0.54) * period_s, 0.65)
    # In a fast pulse the reflected wave is small.
    second = rng.uniform(0, np.interp(60 / period_s, (100, 150), (0.85, 0.4)))
    spectrum = wave(0, width_s) + second * wave(delay_s, width_s * rng.uniform(0.9, 1.6))
    if rng.random() < 0.25:
        spectrum += second * rng.uniform(0, 0.7) * wave(delay_s * rng.uniform(1.6, 2.1), 1.3 * width_s)
    if rng.random() < 0.45:
        spectrum /= 1 + 1j * omega * rng.uniform(0.03, 0.4) * min(period_s, 1)
    if rng.random() < 0.25:
        # A hobby sensor's band-pass rings, and weakens the fundamental.
        relative = 1j * hz / rng.uniform(1.2, 3.5)
        spectrum *= relative / (1 + relative / rng.uniform(0.5, 2.2) + relative**2)
    if rng.random() < 0.08:
        # Some devices smooth the pulse to little more than a sine.
        spectrum /= 1 + (hz * period_s / 1.2) ** 6
    return spectrum


def _coloured_noise(channels: int, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Noise between white and Brownian, sometimes low-passed, and partly shared by the channels."""
    hz = np.fft.rfftfreq(2 * samples, 1 / FS_HZ).clip(0.1)
    gain = hz ** -rng.choice([0, rng.uniform(0, 1.3)]) / np.sqrt(1 + (hz / _log_uniform(rng, 1.5, 30)) ** 4)
    white = rng.normal(size=(channels, 2 * samples)) + rng.uniform(0, 2) * rng.normal(size=2 * samples)
    noise = np.fft.irfft(np.fft.rfft(white) * gain)[:, :samples]
    return noise / noise.std()


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
