"""More training recordings than were measured: other rates, made-up arm movements and made-up pulses.

The measured ones are all of running, where the arm swings evenly and the heart is fast.
"""

import numpy as np
import scipy.ndimage
import scipy.signal

from spikebeat.tasks.pulse.spectra import HOP_S, WINDOW_S, Wrist

_FS_HZ = 25.0
_MADE_UP_S = 160


def vary(wrist: Wrist, bpm: np.ndarray, rng: np.random.Generator) -> tuple[Wrist, np.ndarray]:
    """A recording like this one, or one time in three a made-up one, with the true rate of each window."""
    kind = rng.integers(3)
    wrist, bpm = _made_up(rng) if kind == 0 else _stretched(wrist, bpm, rng)
    if kind < 2:
        wrist = _shaken(wrist, rng, loudest=6.0 if kind == 0 else 2.0)
    ppg = wrist.ppg[rng.integers(len(wrist.ppg))][None] if rng.random() < 0.2 else wrist.ppg
    # Some devices take gravity out, some give counts with an offset, and some have no accelerometer.
    gravity = wrist.acceleration.mean(axis=1, keepdims=True)
    acceleration = wrist.acceleration + rng.choice([0, -1, 8], p=[0.9, 0.05, 0.05]) * gravity
    return Wrist(ppg, acceleration[: 0 if rng.random() < 0.15 else None], _FS_HZ), bpm


def _stretched(wrist: Wrist, bpm: np.ndarray, rng: np.random.Generator) -> tuple[Wrist, np.ndarray]:
    """Played slower or faster."""
    down = round(20 * wrist.fs_hz / _FS_HZ * rng.uniform(0.6, 1.2))
    speed = down / 20 * _FS_HZ / wrist.fs_hz
    rows = np.nan_to_num(np.vstack([wrist.ppg, wrist.acceleration]))
    rows = scipy.signal.resample_poly(rows, 20, down, axis=1, padtype="line")
    played = Wrist(rows[: len(wrist.ppg)], rows[len(wrist.ppg) :], _FS_HZ)
    return played, speed * np.interp(speed * _middles_s(played.windows), _middles_s(len(bpm)), bpm)


def _made_up(rng: np.random.Generator) -> tuple[Wrist, np.ndarray]:
    """A pulse of three harmonics on a still arm, whose rate drifts and follows the breath."""
    samples = round(_MADE_UP_S * _FS_HZ)
    time_s = np.arange(samples) / _FS_HZ
    breath = np.sin(2 * np.pi * np.cumsum(rng.uniform(0.15, 0.45) * np.exp(0.2 * _drift(rng, samples, 5))) / _FS_HZ)
    drift = 0.1 * _drift(rng, samples, 15) + rng.uniform(0, 0.04) * _drift(rng, samples, 2)
    usual_bpm = np.exp(rng.uniform(np.log(48), np.log(180)))
    bpm = (usual_bpm * np.exp(drift) + rng.uniform(0, 4) * breath).clip(41, 215)
    phase = 2 * np.pi * np.cumsum(bpm / 60) / _FS_HZ
    heights = 1, rng.uniform(0.1, 0.7), rng.uniform(0, 0.3)
    pulse = sum(height * np.sin(n * phase + rng.uniform(0, 2 * np.pi)) for n, height in enumerate(heights, 1))
    swell = np.exp(0.3 * _drift(rng, (2, samples), 3) + rng.uniform(0, 0.2) * breath)
    ppg = pulse * swell + rng.uniform(0, 1.5) * breath + rng.uniform(0.05, 0.5) * _noise(rng, (2, samples))
    gravity = rng.normal(size=(3, 1))
    # A still wrist feels the pulse.
    tremor = rng.uniform(0.003, 0.02) * (rng.normal(size=(3, samples)) + rng.uniform(0, 0.5, (3, 1)) * pulse)
    wrist = Wrist(ppg, gravity / np.linalg.norm(gravity) + tremor, _FS_HZ)
    means = scipy.ndimage.uniform_filter1d(bpm, round(WINDOW_S * _FS_HZ))
    return wrist, np.interp(_middles_s(wrist.windows), time_s, means)


def _shaken(wrist: Wrist, rng: np.random.Generator, loudest: float) -> Wrist:
    """With bouts of movement, of which the accelerometer sees only a part as the PPG does."""
    ppg, acceleration = wrist.ppg.copy(), wrist.acceleration.copy()
    size = np.median(np.abs(ppg - scipy.ndimage.uniform_filter1d(ppg, round(2 * _FS_HZ))), axis=1, keepdims=True) * 1.5
    start = round(rng.uniform(0, 20) * _FS_HZ)
    while (samples := min(round(rng.uniform(4, 50) * _FS_HZ), ppg.shape[1] - start)) > 2 * _FS_HZ:
        bursts = np.exp(rng.uniform(0, 0.9) * _drift(rng, samples, rng.uniform(0.4, 2)))
        envelope = scipy.signal.windows.tukey(samples, 0.2) * bursts / bursts.mean()
        sources = _movement(rng, samples) * envelope
        # The two channels lie side by side, so much of an artefact is common to them.
        coupling = rng.normal(size=(2, 3)) + rng.uniform(0, 2) * rng.normal(size=3)
        seen = coupling @ (sources + rng.uniform(0, 0.4) * np.abs(sources))
        # Blood and strap follow the arm with some inertia and delay.
        seen = _unit(np.roll(scipy.signal.lfilter([1], [1, -rng.uniform(0, 0.9)], seen), rng.integers(4), axis=1))
        seen *= 1 + rng.uniform(0, 0.6) * _drift(rng, (2, samples), 2)
        unseen = (_noise(rng, (2, samples)) + rng.uniform(0, 2) * _noise(rng, (1, samples))) * envelope
        artefact = _unit(_unit(seen) + rng.uniform(0.1, 1.5) * _unit(unseen))
        loudness = np.exp(rng.uniform(np.log(0.4), np.log(loudest)) + 0.3 * rng.normal(size=(2, 1)))
        ppg[:, start : start + samples] += size * (loudness * artefact)[: len(ppg)]
        mixing = rng.normal(size=(len(acceleration), 3)) * np.exp(rng.uniform(np.log(0.03), np.log(0.6)))
        acceleration[:, start : start + samples] += mixing @ sources
        start += samples + round(rng.exponential(8) * _FS_HZ)
    return Wrist(ppg, acceleration, _FS_HZ)


def _movement(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Three directions of a movement that lies somewhere between an even swing and flailing."""
    hz = np.exp(rng.uniform(np.log(0.3), np.log(3)) + rng.uniform(0.01, 0.25) * _drift(rng, samples, 2))
    phase = 2 * np.pi * np.cumsum(hz) / _FS_HZ
    swing = sum(rng.normal(size=(3, 1)) / n * np.sin(n * phase + rng.uniform(0, 7, (3, 1))) for n in (1, 2, 3, 4))
    return _unit(swing + np.exp(rng.uniform(-2.5, 1.5)) * _noise(rng, (3, samples)))


def _noise(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    poles = scipy.signal.butter(rng.integers(1, 3), rng.uniform(0.7, 3.5), fs=_FS_HZ)
    return _unit(scipy.signal.lfilter(*poles, rng.normal(size=shape)))


def _drift(rng: np.random.Generator, shape: int | tuple[int, int], over_s: float) -> np.ndarray:
    """Smooth noise of variance 1."""
    width = over_s * _FS_HZ
    white = rng.normal(size=shape)
    gain = np.exp(-2 * (np.pi * width * np.fft.rfftfreq(white.shape[-1])) ** 2)
    return np.fft.irfft(np.fft.rfft(white) * gain, white.shape[-1]) * (4 * np.pi * width**2) ** 0.25


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / rows.std(axis=-1, keepdims=True)


def _middles_s(windows: int) -> np.ndarray:
    return WINDOW_S / 2 + HOP_S * np.arange(windows)
