"""More training recordings than were measured: other rates, simulated arm movements and simulated pulses.

The measured ones are all of running, where the arm swings evenly and the heart is fast.
"""

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from spikebeat.tasks.pulse.windows import FS_HZ, HOP_S, WINDOW_S, Wrist

_SIMULATED_S = 160
_SHARE_WITHOUT_ACCELERATION = 0.35
#: The share that keeps only one PPG channel, with acceleration and without.
_SHARES_WITH_ONE_CHANNEL = (0.2, 0.5)
#: The band in which an arm's swing shows in the PPG.
_SWING_BAND = scipy.signal.butter(2, (0.6, 6), "bandpass", fs=FS_HZ, output="sos")


def vary(wrist: Wrist, bpm: np.ndarray, rng: np.random.Generator) -> tuple[Wrist, np.ndarray]:
    """A recording like this one, or one time in three a simulated one, with the true rate of each window."""
    if not len(wrist.acceleration):
        return _stretched(wrist, bpm, rng)
    kind, keeps_acceleration = rng.choice(["simulated", "shaken", "plain"]), rng.random() > _SHARE_WITHOUT_ACCELERATION
    wrist, bpm = _simulated(rng) if kind == "simulated" else _stretched(wrist, bpm, rng)
    if kind != "simulated" and rng.random() < (0.15 if keeps_acceleration else 0.6):
        wrist = _with_louder_swing(wrist, rng)
    elif kind != "plain":
        wrist = _shaken(wrist, rng, max_loudness=6.0 if kind == "simulated" else 2.0)
    has_one_channel = rng.random() < _SHARES_WITH_ONE_CHANNEL[not keeps_acceleration]
    ppg = wrist.ppg[rng.integers(len(wrist.ppg))][None] if has_one_channel else wrist.ppg
    # Some devices take gravity out, and some give counts with an offset.
    gravity = wrist.acceleration.mean(axis=1, keepdims=True)
    acceleration = wrist.acceleration + rng.choice([0, -1, 8], p=[0.9, 0.05, 0.05]) * gravity
    return Wrist(ppg, acceleration[: None if keeps_acceleration else 0], FS_HZ), bpm


def _with_louder_swing(wrist: Wrist, rng: np.random.Generator) -> Wrist:
    """As with a looser strap: the measured movement enters the PPG so strongly that it looks like a pulse."""
    axes = rng.normal(size=len(wrist.acceleration))
    coupling = axes + rng.uniform(0, 0.7) * rng.normal(size=(len(wrist.ppg), len(axes)))
    swing = coupling @ scipy.signal.sosfiltfilt(_SWING_BAND, wrist.acceleration)
    for _ in range(2):
        swing = scipy.signal.lfilter([1], [1, -rng.uniform(0.3, 0.9)], swing)
    loudness = np.exp(rng.uniform(np.log(0.6), np.log(3))) * wrist.ppg.std(axis=1, keepdims=True)
    return Wrist(wrist.ppg + loudness * _unit_variance(swing), wrist.acceleration, FS_HZ)


def _stretched(wrist: Wrist, bpm: np.ndarray, rng: np.random.Generator) -> tuple[Wrist, np.ndarray]:
    """The recording resampled in time, which changes its heart rate."""
    down = round(20 * wrist.fs_hz / FS_HZ * rng.uniform(0.6, 1.2))
    speed = down / 20 * FS_HZ / wrist.fs_hz
    rows = np.nan_to_num(np.vstack([wrist.ppg, wrist.acceleration]))
    rows = scipy.signal.resample_poly(rows, 20, down, axis=1, padtype="line")
    played = Wrist(rows[: len(wrist.ppg)], rows[len(wrist.ppg) :], FS_HZ)
    return played, speed * np.interp(speed * _middles_s(played.windows), _middles_s(len(bpm)), bpm)


def _simulated(rng: np.random.Generator) -> tuple[Wrist, np.ndarray]:
    """A pulse of three harmonics on a still arm, whose rate drifts and follows the breath."""
    samples = round(_SIMULATED_S * FS_HZ)
    time_s = np.arange(samples) / FS_HZ
    breath = np.sin(2 * np.pi * np.cumsum(rng.uniform(0.15, 0.45) * np.exp(0.2 * _drift(rng, samples, 5))) / FS_HZ)
    drift = 0.1 * _drift(rng, samples, 15) + rng.uniform(0, 0.04) * _drift(rng, samples, 2)
    usual_bpm = np.exp(rng.uniform(np.log(48), np.log(180)))
    bpm = (usual_bpm * np.exp(drift) + rng.uniform(0, 4) * breath).clip(41, 215)
    phase = 2 * np.pi * np.cumsum(bpm / 60) / FS_HZ
    heights = 1, rng.uniform(0.1, 0.7), rng.uniform(0, 0.3)
    pulse = sum(height * np.sin(n * phase + rng.uniform(0, 2 * np.pi)) for n, height in enumerate(heights, 1))
    swell = np.exp(0.3 * _drift(rng, (2, samples), 3) + rng.uniform(0, 0.2) * breath)
    ppg = pulse * swell + rng.uniform(0, 1.5) * breath + rng.uniform(0.05, 0.5) * _noise(rng, (2, samples))
    gravity = rng.normal(size=(3, 1))
    # On a still wrist the accelerometer picks up the pulse.
    tremor = rng.uniform(0.003, 0.02) * (rng.normal(size=(3, samples)) + rng.uniform(0, 0.5, (3, 1)) * pulse)
    wrist = Wrist(ppg, gravity / np.linalg.norm(gravity) + tremor, FS_HZ)
    means = scipy.ndimage.uniform_filter1d(bpm, round(WINDOW_S * FS_HZ))
    return wrist, np.interp(_middles_s(wrist.windows), time_s, means)


def _shaken(wrist: Wrist, rng: np.random.Generator, max_loudness: float) -> Wrist:
    """Add bouts of movement, which the accelerometer and the PPG see only partly alike."""
    ppg, acceleration = wrist.ppg.copy(), wrist.acceleration.copy()
    size = np.median(np.abs(ppg - scipy.ndimage.uniform_filter1d(ppg, round(2 * FS_HZ))), axis=1, keepdims=True) * 1.5
    start = round(rng.uniform(0, 20) * FS_HZ)
    while (samples := min(round(rng.uniform(4, 50) * FS_HZ), ppg.shape[1] - start)) > 2 * FS_HZ:
        bursts = np.exp(rng.uniform(0, 0.9) * _drift(rng, samples, rng.uniform(0.4, 2)))
        envelope = scipy.signal.windows.tukey(samples, 0.2) * bursts / bursts.mean()
        sources = _movement(rng, samples) * envelope
        # The two channels lie side by side, so much of an artefact is common to them.
        coupling = rng.normal(size=(2, 3)) + rng.uniform(0, 2) * rng.normal(size=3)
        seen = coupling @ (sources + rng.uniform(0, 0.4) * np.abs(sources))
        # Blood and strap follow the arm with some inertia and delay.
        seen = _unit_variance(
            np.roll(scipy.signal.lfilter([1], [1, -rng.uniform(0, 0.9)], seen), rng.integers(4), axis=1)
        )
        seen *= 1 + rng.uniform(0, 0.6) * _drift(rng, (2, samples), 2)
        unseen = (_noise(rng, (2, samples)) + rng.uniform(0, 2) * _noise(rng, (1, samples))) * envelope
        artefact = _unit_variance(_unit_variance(seen) + rng.uniform(0.1, 1.5) * _unit_variance(unseen))
        loudness = np.exp(rng.uniform(np.log(0.4), np.log(max_loudness)) + 0.3 * rng.normal(size=(2, 1)))
        ppg[:, start : start + samples] += size * (loudness * artefact)[: len(ppg)]
        mixing = rng.normal(size=(len(acceleration), 3)) * np.exp(rng.uniform(np.log(0.03), np.log(0.6)))
        acceleration[:, start : start + samples] += mixing @ sources
        start += samples + round(rng.exponential(8) * FS_HZ)
    return Wrist(ppg, acceleration, FS_HZ)


def _movement(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Three directions of a movement that lies somewhere between an even swing and flailing."""
    hz = np.exp(rng.uniform(np.log(0.3), np.log(3)) + rng.uniform(0.01, 0.25) * _drift(rng, samples, 2))
    phase = 2 * np.pi * np.cumsum(hz) / FS_HZ
    swing = sum(rng.normal(size=(3, 1)) / n * np.sin(n * phase + rng.uniform(0, 7, (3, 1))) for n in (1, 2, 3, 4))
    return _unit_variance(swing + np.exp(rng.uniform(-2.5, 1.5)) * _noise(rng, (3, samples)))


def _noise(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    poles = scipy.signal.butter(rng.integers(1, 3), rng.uniform(0.7, 3.5), fs=FS_HZ)
    return _unit_variance(scipy.signal.lfilter(*poles, rng.normal(size=shape)))


def _drift(rng: np.random.Generator, shape: int | tuple[int, int], over_s: float) -> np.ndarray:
    """Smooth noise of variance 1."""
    width = over_s * FS_HZ
    *rows, samples = np.atleast_1d(shape)
    length = scipy.fft.next_fast_len(samples, real=True)
    gain = np.exp(-2 * (np.pi * width * np.fft.rfftfreq(length)) ** 2)
    smooth = np.fft.irfft(np.fft.rfft(rng.normal(size=(*rows, length))) * gain, length)
    return smooth[..., :samples] * (4 * np.pi * width**2) ** 0.25


def _unit_variance(rows: np.ndarray) -> np.ndarray:
    return rows / rows.std(axis=-1, keepdims=True)


def _middles_s(windows: int) -> np.ndarray:
    return WINDOW_S / 2 + HOP_S * np.arange(windows)
