"""Spectra of 8 s windows of PPG and acceleration. Each uses the samples of its own window and no others."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from spikebeat.signals.whole import bridged

WINDOW_S = 8.0
HOP_S = 2.0
#: The rates that the network weighs, one a step.
BIN_BPM = 3.0
RATES_BPM = np.arange(39.0, 222.1, BIN_BPM)
#: Where spectra are taken: fine and wide enough to hold half and twice each of those rates.
GRID_BPM = np.arange(0.0, 450.1, 1.5)
#: A window with more of its samples missing has no rate.
MOST_MISSING = 0.25

_FS_HZ = 25.0
_SAMPLES = round(WINDOW_S * _FS_HZ)
_MOTION_LAGS = (-4, -2, 0, 2, 4)
#: A window is clean if the arm makes less than this effort, and the PPG's autocorrelation reaches this.
_STILL_EFFORT, _CLEAN = 0.03, 0.85
#: Its period is the shortest lag that is within this of the best.
_NEAR_BEST, _LAGS_S = 0.12, np.arange(0.26, 1.56, 0.01)
#: The corner of its low-pass, as a multiple of the fundamental.
_CORNER = 1.4
#: The least share of the power that the fundamental has, which a multiple of the period lacks.
_LEAST_FUNDAMENTAL = 0.05
#: A runner's slope has an autocorrelation above this at half the period.
_HALVES_ALIKE = 0.25
#: Nor does a runner's PPG repeat this well: the first with a period slower than an arm's swing, the second with any.
_SPOTLESS, _SLOWEST_SWING_HZ = (0.88, 0.96), 1.15
_IN_RANGE = (RATES_BPM[0] <= GRID_BPM) & (RATES_BPM[-1] >= GRID_BPM)


@dataclass(frozen=True, eq=False)
class Wrist:
    """Rows of samples in any unit, with NaN in gaps. `acceleration` has no rows where it was not recorded."""

    ppg: np.ndarray
    acceleration: np.ndarray
    fs_hz: float

    @property
    def windows(self) -> int:
        spare_s = (self.ppg.shape[1] + 0.5) / self.fs_hz - WINDOW_S
        return int(spare_s // HOP_S) + 1 if spare_s >= 0 else 0


@dataclass(frozen=True, eq=False)
class Spectra:
    """Amplitudes as (windows, GRID_BPM), each scaled so that its peak among RATES_BPM is 1, or 0 throughout."""

    ppg: np.ndarray
    #: Of the PPG without what the acceleration predicts of it.
    cleaned: np.ndarray
    #: Of the cleaned PPG at an even loudness, so that one jolt does not fill the window.
    levelled: np.ndarray
    #: The least of the levelled channels: what they have in common.
    shared: np.ndarray
    #: Of the sum of the levelled channels: a pulse is in phase on all, and a movement often is not.
    summed: np.ndarray
    #: The least over three half-windows of the levelled PPG: what lasts.
    steady: np.ndarray
    #: Of the levelled slope of the PPG as recorded, in which slow movements count for less.
    slope: np.ndarray
    motion: np.ndarray
    #: For each window, the share of the acceleration that varies, against gravity; NaN where there is none.
    effort: np.ndarray
    #: For each window, whether any PPG channel is present and not flat.
    usable: np.ndarray


def take_spectra(wrist: Wrist, windows: np.ndarray) -> Spectra:
    """The spectra of the windows with these numbers."""
    ppg, live = _band_passed(_cut(wrist.ppg, wrist.fs_hz, windows))
    ppg = _unit_power(ppg)
    if len(wrist.acceleration):
        raw = _cut(wrist.acceleration, wrist.fs_hz, windows)
        motion, moving = _band_passed(raw)
        varying = np.sqrt(np.mean(motion**2, axis=2).sum(axis=1))
        whole = np.sqrt(np.mean(np.nan_to_num(raw) ** 2, axis=2).sum(axis=1))
        effort = np.where(moving.any(axis=1), varying / np.where(whole > 0, whole, 1), np.nan)
        motion = motion / np.where(varying > 0, varying, 1)[:, None, None]
        cleaned = _unit_power(ppg - _predicted(ppg, motion))
    else:
        motion, effort, cleaned = np.zeros_like(ppg[:, :1]), np.full(len(ppg), np.nan), ppg
    gains = _fundamental_gains(ppg, effort)
    ppg, cleaned = _filtered(ppg, gains), _filtered(cleaned, gains)
    levelled = _levelled(cleaned)
    each = _power(levelled)
    halves = np.lib.stride_tricks.sliding_window_view(levelled, _SAMPLES // 2, axis=2)[:, :, :: _SAMPLES // 4]
    return Spectra(
        ppg=_scaled(_power(ppg).sum(axis=1)),
        cleaned=_scaled(_power(cleaned).sum(axis=1)),
        levelled=_scaled(each.sum(axis=1)),
        shared=_scaled(np.where(live[..., None], each, each.max(axis=1, keepdims=True)).min(axis=1)),
        summed=_scaled(_power(levelled.sum(axis=1))),
        steady=_scaled(_power(halves).sum(axis=1).min(axis=1)),
        slope=_scaled(_power(_levelled(_unit_power(np.gradient(ppg, axis=2)))).sum(axis=1)),
        motion=_scaled(_power(motion).sum(axis=1)),
        effort=effort,
        usable=live.any(axis=1),
    )


def _cut(rows: np.ndarray, fs_hz: float, windows: np.ndarray) -> np.ndarray:
    """(windows, rows, samples), each window scaled exactly to below 1, so that no unit overflows when squared."""
    index = np.rint(windows * HOP_S * fs_hz).astype(int)[:, None] + np.arange(round(WINDOW_S * fs_hz))
    cut = rows[:, np.minimum(index, rows.shape[1] - 1)].transpose(1, 0, 2).astype(np.float64)
    _, exponents = np.frexp(np.nan_to_num(np.abs(cut)).max(axis=(1, 2), keepdims=True))
    return np.ldexp(cut, -exponents)


def _band_passed(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The windows from 0.6 to 6 Hz at 25 Hz, and which of their rows are live. The others become 0."""
    windows = np.where(np.isnan(windows).mean(axis=2, keepdims=True) > MOST_MISSING, 0.0, windows)
    for place in zip(*np.nonzero(np.isnan(windows).any(axis=2)), strict=True):
        windows[place] = bridged(windows[place])
    varying = scipy.signal.detrend(windows)
    # A cosine transform mirrors the window at its ends, so filtering it needs no samples from outside.
    terms = scipy.fft.dct(varying, norm="forward")[..., :_SAMPLES]
    hz = np.arange(terms.shape[2]) / (2 * WINDOW_S)
    gain = hz**4 / (hz**4 + 0.6**4) / (1 + (hz / 6) ** 8)
    passed = scipy.fft.idct(terms * gain, n=_SAMPLES, norm="forward")
    # Rounding leaves a trace of a flat line, and hum leaves one at the ends. Neither may be scaled up into a pulse.
    middle = np.abs(passed[..., _SAMPLES // 4 : -_SAMPLES // 4]).max(axis=2)
    live = (middle > 1e-9 * np.abs(windows).max(axis=2)) & (middle > 1e-3 * varying.std(axis=2))
    return passed * live[..., None], live


def _fundamental_gains(ppg: np.ndarray, effort: np.ndarray) -> np.ndarray:
    """For each clean window, a low-pass that keeps the fundamental of its period, by cosine term. Else NaN.

    The network has learned from wrists, whose harmonics are weak. A finger's narrow pulse has them as strong as that.
    """
    power = (np.abs(scipy.fft.rfft(ppg, 2 * _SAMPLES)) ** 2).sum(axis=1) + 1e-12
    hz = scipy.fft.rfftfreq(2 * _SAMPLES, 1 / _FS_HZ)
    alike = power @ np.cos(2 * np.pi * np.outer(hz, _LAGS_S)) / power.sum(axis=1)[:, None] / (1 - _LAGS_S / WINDOW_S)
    peaks = np.where((alike[:, 1:-1] > alike[:, :-2]) & (alike[:, 1:-1] >= alike[:, 2:]), alike[:, 1:-1], 0)
    best = peaks.max(axis=1)
    cycles = np.outer(_LAGS_S[1 + (peaks > best[:, None] - _NEAR_BEST).argmax(axis=1)], hz)
    fundamental_hz = hz[1] / cycles[:, 1]
    has_fundamental = (power * (np.abs(cycles - 1) < 0.3)).sum(axis=1) > _LEAST_FUNDAMENTAL * power.sum(axis=1)
    halves_alike = (power * hz**2 * np.cos(np.pi * cycles)).sum(axis=1) / (power * hz**2).sum(axis=1)
    # A runner's arm swings at half the pulse. Without acceleration that looks like one beat with two peaks.
    is_no_runner = (halves_alike < _HALVES_ALIKE) | (best > np.where(fundamental_hz < _SLOWEST_SWING_HZ, *_SPOTLESS))
    is_still = np.where(np.isnan(effort), is_no_runner, effort < _STILL_EFFORT)
    corner_hz = np.where(is_still & has_fundamental & (best > _CLEAN), _CORNER * fundamental_hz, np.nan)
    return 1 / (1 + (hz[:_SAMPLES] / corner_hz[:, None]) ** 8)


def _filtered(windows: np.ndarray, gains: np.ndarray) -> np.ndarray:
    windows, chosen = windows.copy(), ~np.isnan(gains[:, 0])
    windows[chosen] = _unit_power(scipy.fft.idct(scipy.fft.dct(windows[chosen]) * gains[chosen, None]))
    return windows


def _unit_power(windows: np.ndarray) -> np.ndarray:
    size = windows.std(axis=2, keepdims=True)
    return windows / np.where(size > 0, size, 1)


def _levelled(windows: np.ndarray) -> np.ndarray:
    """Windows of unit power, divided by their loudness over about one beat."""
    return windows / np.sqrt(scipy.ndimage.uniform_filter1d(windows**2, round(1.2 * _FS_HZ), axis=2).clip(0) + 0.01)


def _predicted(ppg: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """The ridge regression of each PPG channel on the acceleration at a few lags."""
    reach = max(_MOTION_LAGS)
    padded = np.pad(motion, ((0, 0), (0, 0), (reach, reach)), "reflect", reflect_type="odd")
    lagged = np.concatenate([padded[..., reach + lag : reach + lag + _SAMPLES] for lag in _MOTION_LAGS], axis=1)
    across = lagged.transpose(0, 2, 1)
    gram = lagged @ across + 0.02 * _SAMPLES * np.eye(lagged.shape[1])
    return ppg @ across @ np.linalg.solve(gram, lagged)


def _power(windows: np.ndarray) -> np.ndarray:
    tapered = (windows * scipy.signal.windows.tukey(windows.shape[-1], 0.25)).astype(np.float32)
    terms = scipy.fft.rfft(tapered, round(60 * _FS_HZ / GRID_BPM[1]))
    return np.abs(terms[..., : len(GRID_BPM)]) ** 2


def _scaled(power: np.ndarray) -> np.ndarray:
    return np.sqrt(power / (power[:, _IN_RANGE].max(axis=1, keepdims=True) + 1e-12))
