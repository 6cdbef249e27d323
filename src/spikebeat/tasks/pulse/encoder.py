"""The network's input spikes. It sweeps a window from slow to fast rates, one candidate rate a step.

Each input value has a channel for each of its thresholds, which spikes if the value is above that threshold.
"""

from collections.abc import Iterable

import numpy as np

from spikebeat.tasks.pulse.spectra import GRID_BPM, LAGS_PER_S, Spectra, autocorrelation, slope_of, take_spectra
from spikebeat.tasks.pulse.windows import Windows

CANDIDATE_STEP_BPM = 3.0
CANDIDATES_BPM = np.arange(27.0, 240.1, CANDIDATE_STEP_BPM)

#: Where a spectrum is read: its name in `Spectra`, a multiple of the candidate rate, and an offset in bpm.
Tap = tuple[str, float, float]
MAIN_TAPS: tuple[Tap, ...] = (
    *(("levelled", 1.0, offset) for offset in (-7.5, -3, 0, 3, 7.5)),
    *((name, 1.0, offset) for name in ("slope", "summed", "motion") for offset in (-3, 0, 3)),
    *((name, 1.0, 0) for name in ("ppg", "cleaned", "shared", "steady")),
    *((name, 0.5, 0) for name in ("levelled", "motion")),
    *((name, 2.0, 0) for name in ("slope", "summed", "motion")),
)
#: These tell a fundamental from the second or third harmonic of a slower rate.
_HARMONIC_TAPS: tuple[Tap, ...] = (("slope", 1.5, 0), ("slope", 3.0, 0), ("ppg", 2 / 3, 0))

#: Thresholds of a spectrum's amplitude, as a share of its peak.
_AMPLITUDES = np.array([0.1, 0.2, 0.32, 0.46, 0.62, 0.8, 0.94])
#: Thresholds of a spectrum's mean amplitude, which is high in noise.
_MEAN_AMPLITUDES = np.array([0.15, 0.22, 0.3, 0.38])
#: Thresholds of `Windows.effort`, from a still arm to running.
_EFFORTS = np.array([0.03, 0.1, 0.3])
#: Thresholds of the autocorrelation. They crowd near 1, where a period differs little from its half.
_CORRELATIONS = np.array([0.2, 0.45, 0.65, 0.8, 0.9, 0.95, 0.98])
#: Thresholds of how many times worse the signal repeats at one lag than at another.
_MISMATCH_RATIOS = np.array([1.3, 2, 3.5, 7])
#: A mismatch (1 minus the autocorrelation) below this comes from the filter's edges.
_MIN_MISMATCH = 0.01
#: Thresholds of the size of the skewness. A pulse is narrow or rises steeply, and a swinging arm does neither.
_SKEWNESSES = np.array([0.25, 0.5, 0.9, 1.4])
#: Thresholds of the candidate rate. The first always spikes, in place of a bias.
_RATES_BPM = np.array([0, 35, 42, 50, 60, 100, 140, 180, 210])
INPUTS = 272


def encode(windows: Windows) -> np.ndarray:
    """Spikes as (windows, CANDIDATES_BPM, INPUTS)."""
    spectra = take_spectra(windows, CANDIDATES_BPM)
    parts = [
        *spectral_spikes(spectra, windows.effort, CANDIDATES_BPM, (*MAIN_TAPS, *_HARMONIC_TAPS)),
        *_periodicity_spikes(windows.ppg),
        *_periodicity_spikes(slope_of(windows.ppg)),
        windows.live.sum(axis=1)[:, None, None] > 1,
        CANDIDATES_BPM[:, None] > _RATES_BPM,
    ]
    return side_by_side(parts)


def spectral_spikes(
    spectra: Spectra, effort: np.ndarray, candidates_bpm: np.ndarray, taps: Iterable[Tap]
) -> list[np.ndarray]:
    """Groups of channels for each tap, for how noisy the window is, and for how hard the arm moves."""

    def amplitude(name: str, multiple: float, offset_bpm: float) -> np.ndarray:
        return getattr(spectra, name)[:, np.rint((multiple * candidates_bpm + offset_bpm) / GRID_BPM[1]).astype(int)]

    return [
        *(amplitude(*tap)[..., None] > _AMPLITUDES for tap in taps),
        *(amplitude(name, 1, 0).mean(axis=1)[:, None, None] > _MEAN_AMPLITUDES for name in ("levelled", "motion")),
        effort[:, None, None] > _EFFORTS,
        np.isnan(effort)[:, None, None],
    ]


def side_by_side(groups: list[np.ndarray]) -> np.ndarray:
    """Join groups of channels. The first is (windows, candidates, channels), and the others broadcast to that."""
    return np.concatenate([np.broadcast_to(group, (*groups[0].shape[:2], group.shape[-1])) for group in groups], 2)


def _periodicity_spikes(signals: np.ndarray) -> list[np.ndarray]:
    """How well the signal repeats after the candidate's period, and how that compares with other lags.

    A tall second peak makes a harmonic the strongest line of the spectrum, but the wave still repeats best after a
    whole beat.
    """
    correlation = autocorrelation(signals)
    edges_bpm = np.append(CANDIDATES_BPM, CANDIDATES_BPM[-1] + CANDIDATE_STEP_BPM) - CANDIDATE_STEP_BPM / 2

    def mismatch(periods: float) -> np.ndarray:
        """The minimum over the lags that each candidate stands for, as (windows, candidates, 1)."""
        lags = np.rint(periods * LAGS_PER_S * 60 / edges_bpm[::-1]).astype(int)
        highest = np.maximum.reduceat(correlation, lags, axis=1)[:, -2::-1]
        return (1 - highest[..., None]).clip(_MIN_MISMATCH)

    own = mismatch(1)
    best = own.min(axis=1, keepdims=True)
    skewness = np.abs(np.mean(signals * signals * signals, axis=2)).max(axis=1)
    return [
        1 - own > _CORRELATIONS,
        1 - best > _CORRELATIONS,
        best / own > 1 / _MISMATCH_RATIOS,
        own / mismatch(2) > _MISMATCH_RATIOS,
        *(own / mismatch(periods) > 1 / _MISMATCH_RATIOS for periods in (1 / 2, 1 / 3)),
        skewness[:, None, None] > _SKEWNESSES,
    ]
