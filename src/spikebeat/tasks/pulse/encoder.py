"""The network's input and output. It sweeps the spectra from slow to fast, one candidate rate a step."""

from pathlib import Path

import numpy as np

from spikebeat.tasks.pulse.spectra import GRID_BPM, RATES_BPM, Spectra
from spikebeat.training.lif_network import Design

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
