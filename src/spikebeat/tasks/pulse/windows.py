"""Cut PPG and acceleration into filtered windows of 8 s. Each uses its own samples and no others."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.signal

from spikebeat.signals.multichannel import bridged

WINDOW_S = 8.0
HOP_S = 2.0
#: The sampling rate of the filtered windows.
FS_HZ = 25.0
WINDOW_SAMPLES = round(WINDOW_S * FS_HZ)

#: A channel with a larger share of a window missing is not used in that window.
_MAX_MISSING = 0.25
#: With this much more power above FS_HZ / 2 than below, a window has mains hum, which distorts its ends.
_MIN_HUM_POWER_RATIO = 10
#: Half the length of the Hann window that removes it.
_HUM_SMOOTHING_S = 0.06
#: The delays, in samples at FS_HZ, with which a movement may show in the PPG.
_MOTION_LAGS = (-4, -2, 0, 2, 4)


@dataclass(frozen=True, eq=False)
class Wrist:
    """Rows of samples in any unit, with NaN in gaps. `acceleration` has no rows where it was not recorded."""

    ppg: np.ndarray
    acceleration: np.ndarray
    fs_hz: float
    #: Where these samples start in the recording, if they are a piece of it.
    first_sample: int = 0

    @property
    def windows(self) -> int:
        return count_windows(self.ppg.shape[1], self.fs_hz)


@dataclass(frozen=True, eq=False)
class Windows:
    """Signals as (windows, channels, WINDOW_SAMPLES), from 0.6 to 6 Hz and scaled to unit power."""

    ppg: np.ndarray
    #: The PPG without what the acceleration predicts of it.
    cleaned: np.ndarray
    motion: np.ndarray
    #: For each window, the varying part of the acceleration as a share of all of it. NaN without acceleration.
    effort: np.ndarray
    #: As (windows, channels): whether that PPG channel is present and not flat.
    live: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        return self.live.any(axis=1)


def count_windows(samples: int, fs_hz: float) -> int:
    """How many whole windows fit into a recording."""
    spare_s = (samples + 0.5) / fs_hz - WINDOW_S
    return int(spare_s // HOP_S) + 1 if spare_s >= 0 else 0


def first_samples(numbers: np.ndarray, fs_hz: float) -> np.ndarray:
    """Where the windows with these numbers start."""
    return np.rint(numbers * HOP_S * fs_hz).astype(int)


def cut_windows(wrist: Wrist, numbers: np.ndarray) -> Windows:
    """The windows with these numbers, which count from the start of the recording."""
    starts = first_samples(numbers, wrist.fs_hz) - wrist.first_sample
    ppg, live = _band_passed(_cut(wrist.ppg, wrist.fs_hz, starts))
    ppg = unit_power(ppg)
    if not len(wrist.acceleration):
        return Windows(ppg, ppg, np.zeros_like(ppg[:, :1]), np.full(len(ppg), np.nan), live)
    raw = _cut(wrist.acceleration, wrist.fs_hz, starts)
    motion, moving = _band_passed(raw)
    varying = np.sqrt(np.mean(motion**2, axis=2).sum(axis=1))
    whole = np.sqrt(np.mean(np.nan_to_num(raw) ** 2, axis=2).sum(axis=1))
    effort = np.where(moving.any(axis=1), varying / np.where(whole > 0, whole, 1), np.nan)
    motion = motion / np.where(varying > 0, varying, 1)[:, None, None]
    return Windows(ppg, unit_power(ppg - _predicted(ppg, motion)), motion, effort, live)


def unit_power(windows: np.ndarray) -> np.ndarray:
    """Scale each channel of each window to a variance of 1. Flat ones stay 0."""
    size = windows.std(axis=2, keepdims=True)
    return windows / np.where(size > 0, size, 1)


def _cut(rows: np.ndarray, fs_hz: float, starts: np.ndarray) -> np.ndarray:
    """(windows, rows, samples), each window scaled exactly to below 1, so that no unit overflows when squared."""
    index = starts[:, None] + np.arange(round(WINDOW_S * fs_hz))
    cut = rows[:, np.minimum(index, rows.shape[1] - 1)].transpose(1, 0, 2).astype(np.float64)
    _, exponents = np.frexp(np.nan_to_num(np.abs(cut)).max(axis=(1, 2), keepdims=True))
    return np.ldexp(cut, -exponents)


def _band_passed(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The windows from 0.6 to 6 Hz at 25 Hz, and which of their rows are live. The others become 0."""
    windows = np.where(np.isnan(windows).mean(axis=2, keepdims=True) > _MAX_MISSING, 0.0, windows)
    for place in zip(*np.nonzero(np.isnan(windows).any(axis=2)), strict=True):
        windows[place] = bridged(windows[place])
    varying = scipy.signal.detrend(windows)
    # A cosine transform mirrors the window at its ends, so filtering it needs no samples from outside.
    terms, fast_terms = np.split(scipy.fft.dct(varying, norm="forward"), [WINDOW_SAMPLES], axis=2)
    has_hum = (fast_terms**2).sum(axis=2) > _MIN_HUM_POWER_RATIO * (terms**2).sum(axis=2)
    if has_hum.any():
        terms[has_hum] = scipy.fft.dct(_without_hum(varying[has_hum]), norm="forward")[:, :WINDOW_SAMPLES]
    hz = np.arange(terms.shape[2]) / (2 * WINDOW_S)
    gain = hz**4 / (hz**4 + 0.6**4) / (1 + (hz / 6) ** 8)
    passed = scipy.fft.idct(terms * gain, n=WINDOW_SAMPLES, norm="forward")
    # Rounding leaves a trace of a flat line, and hum leaves one at the ends. Neither may be scaled up into a pulse.
    middle = np.abs(passed[..., WINDOW_SAMPLES // 4 : -WINDOW_SAMPLES // 4]).max(axis=2)
    live = (middle > 1e-9 * np.abs(windows).max(axis=2)) & (middle > 1e-3 * varying.std(axis=2))
    return passed * live[..., None], live


def _without_hum(rows: np.ndarray) -> np.ndarray:
    """Smooth where the kernel lies wholly within the window, and hold the values from there to its ends."""
    half = round(_HUM_SMOOTHING_S * rows.shape[1] / WINDOW_S)
    kernel = scipy.signal.windows.hann(2 * half + 1)
    smooth = scipy.signal.fftconvolve(rows, kernel[None] / kernel.sum(), "valid", axes=1)
    return np.pad(smooth, ((0, 0), (half, half)), "edge")


def _predicted(ppg: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """The ridge regression of each PPG channel on the acceleration at a few lags."""
    reach = max(_MOTION_LAGS)
    padded = np.pad(motion, ((0, 0), (0, 0), (reach, reach)), "reflect", reflect_type="odd")
    lagged = np.concatenate([padded[..., reach + lag : reach + lag + WINDOW_SAMPLES] for lag in _MOTION_LAGS], axis=1)
    across = lagged.transpose(0, 2, 1)
    gram = lagged @ across + 0.02 * WINDOW_SAMPLES * np.eye(lagged.shape[1])
    return ppg @ across @ np.linalg.solve(gram, lagged)
