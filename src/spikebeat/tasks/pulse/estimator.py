"""The heart rate of each window: its spectra, the network's spikes, then tracking over the past alone."""

from dataclasses import dataclass

import numpy as np
import scipy.interpolate

from spikebeat.backends import Backend
from spikebeat.errors import RecordingError
from spikebeat.tasks.pulse.encoder import ODDS_A_SPIKE, encode
from spikebeat.tasks.pulse.spectra import RATES_BPM, take_spectra
from spikebeat.tasks.pulse.wrist import WristFile
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.training.lif_network import LifNetwork

#: Windows are worked through in blocks of about this many samples.
_BLOCK_SAMPLES = 2**19

_STATES_BPM = np.arange(RATES_BPM[0], RATES_BPM[-1] + 0.1, 0.5)
#: Below 1 because windows overlap, and so repeat each other's errors.
_TRUST = 0.5
#: The usual change from one window to the next.
_STEP_BPM = 3.0
_QUANTILES = (0.025, 0.5, 0.975)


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
