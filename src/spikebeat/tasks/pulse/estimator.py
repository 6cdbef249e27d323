"""The heart rate of each window: the network sweeps its spectra from slow to fast, one candidate rate a step, and a
tracker that looks only at the past joins the windows.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.interpolate

from spikebeat.backends import Backend
from spikebeat.errors import RecordingError
from spikebeat.tasks.pulse.spectra import GRID_BPM, RATES_BPM, Spectra, take_spectra
from spikebeat.tasks.pulse.wrist import WristFile
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.training.lif_network import Design, LifNetwork

#: What a step shows: a spectrum, at a multiple of the candidate rate plus some bpm.
_TAPS = (
    *(("levelled", 1.0, offset) for offset in (-7.5, -3, 0, 3, 7.5)),
    *((name, 1.0, offset) for name in ("slope", "summed", "motion") for offset in (-3, 0, 3)),
    *((name, 1.0, 0) for name in ("ppg", "cleaned", "shared", "steady")),
    *((name, 0.5, 0) for name in ("levelled", "motion")),
    *((name, 2.0, 0) for name in ("slope", "summed", "motion")),
)
#: Each value has a channel for each level, which spikes if the value is above it.
_AMPLITUDES = np.array([0.1, 0.2, 0.32, 0.46, 0.62, 0.8, 0.94])
_SPREADS = np.array([0.15, 0.22, 0.3, 0.38])
_EFFORTS = np.array([0.03, 0.1, 0.3])
_CANDIDATES_BPM = np.array([0, 50, 60, 180])
_INPUTS = len(_TAPS) * len(_AMPLITUDES) + 2 * len(_SPREADS) + len(_EFFORTS) + 1 + len(_CANDIDATES_BPM)

DESIGN = Design("pulse", sizes=(_INPUTS, 64, 24), voltage_decay=0.5, shipped_file=Path(__file__).with_name("pulse.net"))
#: The log odds that each output spike adds to the rate of its step.
ODDS_A_SPIKE = 0.5

#: Windows are worked through in blocks of about this many samples.
_BLOCK_SAMPLES = 2**19

_STATES_BPM = np.arange(RATES_BPM[0], RATES_BPM[-1] + 0.1, 0.5)
#: Below 1 because windows overlap, and so repeat each other's errors.
_TRUST = 0.5
#: The usual change from one window to the next.
_STEP_BPM = 3.0
_QUANTILES = (0.025, 0.5, 0.975)


def encode(spectra: Spectra) -> np.ndarray:
    """Spikes as (windows, RATES_BPM, inputs)."""

    def at(name: str, multiple: float, offset_bpm: float) -> np.ndarray:
        return getattr(spectra, name)[:, np.rint((multiple * RATES_BPM + offset_bpm) / GRID_BPM[1]).astype(int)]

    effort = spectra.effort[:, None, None]
    parts = [
        *(at(*tap)[..., None] > _AMPLITUDES for tap in _TAPS),
        *(at(name, 1, 0).mean(axis=1)[:, None, None] > _SPREADS for name in ("levelled", "motion")),
        effort > _EFFORTS,
        np.isnan(effort),
        RATES_BPM[:, None] > _CANDIDATES_BPM,
    ]
    return np.concatenate([np.broadcast_to(part, (len(effort), len(RATES_BPM), part.shape[-1])) for part in parts], 2)


@dataclass(frozen=True, eq=False)
class Pulse:
    #: For each window; NaN where its PPG is flat or missing.
    bpm: np.ndarray
    #: The middle 95% of the tracker's belief.
    low_bpm: np.ndarray
    high_bpm: np.ndarray
    #: The network's output spikes, counted as (windows, RATES_BPM).
    counts: np.ndarray


def estimate_pulse(file: WristFile, backend: Backend, network: LifNetwork, progress: Progress = no_progress) -> Pulse:
    """No rate depends on a sample after the end of its window."""
    wrist = file.wrist
    counts, usable = np.zeros((wrist.windows, len(RATES_BPM)), np.int16), np.zeros(wrist.windows, bool)
    blocks = min(4 * (wrist.ppg.size + wrist.acceleration.size) // _BLOCK_SAMPLES + 1, wrist.windows)
    for windows in np.array_split(np.arange(wrist.windows), blocks):
        spectra = take_spectra(wrist, windows)
        usable[windows] = spectra.usable
        if spectra.usable.any():
            counts[windows[spectra.usable]] = network.respond(backend, encode(spectra)[spectra.usable]).sum(axis=2)
        progress(windows[-1] + 1, wrist.windows)
    if not usable.any():
        raise RecordingError(
            f"{file.path or file.subject}: its PPG is flat or missing throughout. Check the sensor and the export."
        )
    low_bpm, bpm, high_bpm = np.where(usable, track(ODDS_A_SPIKE * counts), np.nan)
    return Pulse(bpm, low_bpm, high_bpm, counts)


def track(evidence: np.ndarray) -> np.ndarray:
    """From log odds as (windows, RATES_BPM) to (3, windows): the low bound, the rate and the high bound.

    They are the median and the middle 95% of a forward Bayesian filter.
    """
    change = np.abs(_STATES_BPM[:, None] - _STATES_BPM)
    # The floor lets the filter leave a wrong track.
    moves = np.exp(-change / _STEP_BPM) + 1e-6
    moves /= moves.sum(axis=0)
    finer = scipy.interpolate.CubicSpline(RATES_BPM, np.eye(len(RATES_BPM)))(_STATES_BPM)
    belief = np.ones(len(_STATES_BPM))
    rates_bpm = np.empty((len(_QUANTILES), len(evidence)))
    for window, odds in enumerate(evidence):
        belief = moves @ belief * np.exp(_TRUST * finer @ (odds - odds.max()))
        belief /= belief.sum()
        rates_bpm[:, window] = np.interp(_QUANTILES, np.cumsum(belief) - belief / 2, _STATES_BPM)
    return rates_bpm
