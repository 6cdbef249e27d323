"""The spectra and the autocorrelation of filtered windows, from which the network's input spikes are made."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from spikebeat.tasks.pulse.windows import FS_HZ, WINDOW_SAMPLES, Windows, unit_power

#: Where spectra are taken: fine and wide enough to hold a half and three times each candidate rate.
GRID_BPM = np.arange(0.0, 750.1, 1.5)
#: The autocorrelation is interpolated to this rate, so that a narrow pulse's peak does not fall between two lags.
LAGS_PER_S = 100


@dataclass(frozen=True, eq=False)
class Spectra:
    """Amplitudes as (windows, GRID_BPM), each scaled so that its peak among the candidates is 1, or 0 throughout."""

    ppg: np.ndarray
    #: Of the PPG without what the acceleration predicts of it.
    cleaned: np.ndarray
    #: Of the cleaned PPG at an even loudness, so that one jolt does not fill the window.
    levelled: np.ndarray
    #: The minimum over the levelled channels, which keeps what they have in common.
    shared: np.ndarray
    #: Of the sum of the levelled channels: a pulse is in phase on all, and a movement often is not.
    summed: np.ndarray
    #: The minimum over three half-windows of the levelled PPG, which keeps what lasts.
    steady: np.ndarray
    #: Of the levelled slope of the PPG as recorded, in which slow movements count for less.
    slope: np.ndarray
    motion: np.ndarray


def take_spectra(windows: Windows, candidates_bpm: np.ndarray) -> Spectra:
    """The spectra of these windows, scaled by their peaks within the range of `candidates_bpm`."""
    in_range = (candidates_bpm[0] <= GRID_BPM) & (candidates_bpm[-1] >= GRID_BPM)

    def scaled(power: np.ndarray) -> np.ndarray:
        return np.sqrt(power / (power[:, in_range].max(axis=1, keepdims=True) + 1e-12))

    levelled = _levelled(windows.cleaned)
    by_channel = _power(levelled)
    halves = np.lib.stride_tricks.sliding_window_view(levelled, WINDOW_SAMPLES // 2, axis=2)
    live_channels = np.where(windows.live[..., None], by_channel, by_channel.max(axis=1, keepdims=True))
    return Spectra(
        ppg=scaled(_power(windows.ppg).sum(axis=1)),
        cleaned=scaled(_power(windows.cleaned).sum(axis=1)),
        levelled=scaled(by_channel.sum(axis=1)),
        shared=scaled(live_channels.min(axis=1)),
        summed=scaled(_power(levelled.sum(axis=1))),
        steady=scaled(_power(halves[:, :, :: WINDOW_SAMPLES // 4]).sum(axis=1).min(axis=1)),
        slope=scaled(_power(_levelled(slope_of(windows.ppg))).sum(axis=1)),
        motion=scaled(_power(windows.motion).sum(axis=1)),
    )


def slope_of(signals: np.ndarray) -> np.ndarray:
    """The derivative of (windows, channels, samples), at unit power."""
    return unit_power(np.gradient(signals, axis=2))


def autocorrelation(signals: np.ndarray) -> np.ndarray:
    """From (windows, channels, samples) to (windows, lags at LAGS_PER_S). It is 1 where the signal repeats exactly."""
    finer = round(LAGS_PER_S / FS_HZ)
    power = (np.abs(scipy.fft.rfft(signals.astype(np.float32), 2 * WINDOW_SAMPLES)) ** 2).sum(axis=1)
    products = finer * scipy.fft.irfft(power, 2 * finer * WINDOW_SAMPLES)[:, : finer * WINDOW_SAMPLES]
    # Each lag is divided by the energy of the two parts of the window that overlap at it.
    energy = (signals**2).sum(axis=1).repeat(finer, axis=1) / finer
    early, late = energy.cumsum(axis=1)[:, ::-1], energy[:, ::-1].cumsum(axis=1)[:, ::-1]
    return products / (np.sqrt(early * late) + 1e-9)


def _levelled(windows: np.ndarray) -> np.ndarray:
    """Windows of unit power, divided by their loudness over about one beat."""
    return windows / np.sqrt(scipy.ndimage.uniform_filter1d(windows**2, round(1.2 * FS_HZ), axis=2).clip(0) + 0.01)


def _power(windows: np.ndarray) -> np.ndarray:
    tapered = (windows * scipy.signal.windows.tukey(windows.shape[-1], 0.25)).astype(np.float32)
    terms = scipy.fft.rfft(tapered, round(60 * FS_HZ / GRID_BPM[1]))
    return terms.real**2 + terms.imag**2
