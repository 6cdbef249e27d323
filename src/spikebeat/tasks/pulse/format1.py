"""The input spikes and the readout for weights files of format 1, which users may have trained and stored.

Those networks know fewer candidate rates, have no answer "no pulse", and need a clean pulse's harmonics filtered out.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from spikebeat.tasks.pulse import encoder
from spikebeat.tasks.pulse.spectra import take_spectra
from spikebeat.tasks.pulse.windows import FS_HZ, WINDOW_S, WINDOW_SAMPLES, Windows, unit_power

SIZES = (177, 64, 24)
CANDIDATES_BPM = np.arange(39.0, 222.1, 3.0)
LOG_ODDS_PER_SPIKE = 0.5

_RATE_THRESHOLDS_BPM = np.array([0, 50, 60, 180])
#: A window is clean if the arm's effort is below the first of these and the autocorrelation above the second.
_MAX_STILL_EFFORT = 0.03
_MIN_CLEAN_CORRELATION = 0.85
#: The period is the shortest of these lags whose autocorrelation is within the tolerance of the best.
_LAGS_S = np.arange(0.26, 1.56, 0.01)
_CORRELATION_TOLERANCE = 0.12
#: The corner of the low-pass, as a multiple of the fundamental.
_CORNER_PER_FUNDAMENTAL = 1.4
#: The fundamental has at least this share of the power; a multiple of the period does not.
_MIN_FUNDAMENTAL_SHARE = 0.05
#: The slope of a runner's PPG has an autocorrelation above this at half the period.
_MIN_RUNNER_HALF_CORRELATION = 0.25
#: A runner's PPG repeats less well than this: with a period longer than any arm's swing, and with any period.
_MAX_RUNNER_CORRELATIONS = (0.88, 0.96)
_MIN_SWING_HZ = 1.15


def encode(windows: Windows) -> np.ndarray:
    """Spikes as (windows, CANDIDATES_BPM, inputs)."""
    gains = _low_pass_gains(windows.ppg, windows.effort)
    filtered = replace(windows, ppg=_filtered(windows.ppg, gains), cleaned=_filtered(windows.cleaned, gains))
    spectra = take_spectra(filtered, CANDIDATES_BPM)
    groups = encoder.spectral_spikes(spectra, windows.effort, CANDIDATES_BPM, encoder.MAIN_TAPS)
    return encoder.side_by_side([*groups, CANDIDATES_BPM[:, None] > _RATE_THRESHOLDS_BPM])


def _low_pass_gains(ppg: np.ndarray, effort: np.ndarray) -> np.ndarray:
    """For each clean window, the gain of each cosine term that keeps only the fundamental. NaN for other windows."""
    power = (np.abs(scipy.fft.rfft(ppg, 2 * WINDOW_SAMPLES)) ** 2).sum(axis=1) + 1e-12
    hz, total = scipy.fft.rfftfreq(2 * WINDOW_SAMPLES, 1 / FS_HZ), power.sum(axis=1)
    correlation = power @ np.cos(2 * np.pi * np.outer(hz, _LAGS_S)) / total[:, None] / (1 - _LAGS_S / WINDOW_S)
    inner = correlation[:, 1:-1]
    peaks = np.where((inner > correlation[:, :-2]) & (inner >= correlation[:, 2:]), inner, 0)
    best = peaks.max(axis=1)
    cycles = np.outer(_LAGS_S[1 + (peaks > best[:, None] - _CORRELATION_TOLERANCE).argmax(axis=1)], hz)
    fundamental_hz = hz[1] / cycles[:, 1]
    has_fundamental = (power * (np.abs(cycles - 1) < 0.3)).sum(axis=1) > _MIN_FUNDAMENTAL_SHARE * total
    half_correlation = (power * hz**2 * np.cos(np.pi * cycles)).sum(axis=1) / (power * hz**2).sum(axis=1)
    # A runner's arm swings at half the pulse. Without acceleration that looks like one beat with two peaks.
    is_too_regular = best > np.where(fundamental_hz < _MIN_SWING_HZ, *_MAX_RUNNER_CORRELATIONS)
    is_no_runner = (half_correlation < _MIN_RUNNER_HALF_CORRELATION) | is_too_regular
    is_still = np.where(np.isnan(effort), is_no_runner, effort < _MAX_STILL_EFFORT)
    is_clean = is_still & has_fundamental & (best > _MIN_CLEAN_CORRELATION)
    corner_hz = np.where(is_clean, _CORNER_PER_FUNDAMENTAL * fundamental_hz, np.nan)
    return 1 / (1 + (hz[:WINDOW_SAMPLES] / corner_hz[:, None]) ** 8)


def _filtered(signals: np.ndarray, gains: np.ndarray) -> np.ndarray:
    signals, clean = signals.copy(), ~np.isnan(gains[:, 0])
    signals[clean] = unit_power(scipy.fft.idct(scipy.fft.dct(signals[clean]) * gains[clean, None]))
    return signals
