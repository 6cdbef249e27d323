"""The network's input and output. A feature sets the rates of some channels, and a class is a group of outputs."""

from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.tasks.rhythm.features import Features
from spikebeat.training.lif_network import Design

CLASSES = ("AF", "1dAVb", "LBBB", "RBBB", "SB", "ST")
#: A score above this counts as a finding, as in Huang 2024.
THRESHOLD = 0.5
STEPS = 24
_NEURONS_A_CLASS = 8
_SPIKES_A_LOG_ODDS = 8

#: Between each two neighbours, one channel goes from silence to a spike on every step.
_RATE_BPM = (45, 54, 58, 62, 68, 88, 97, 103, 112, 140)
_UNEVENNESS = (0.01, 0.03, 0.07, 0.16)
_P_REPEATS = (0.1, 0.3, 0.55, 0.9)
_PR_MS = ((150, 180, 210, 250), (105, 135, 165, 205))
_QRS_MS = ((80, 100, 120, 150), (68, 86, 104, 130), (48, 62, 78, 105))
#: Channels that always spike, in place of a bias.
_STEADY = 4

DESIGN = Design(
    "rhythm",
    sizes=(303, 48, len(CLASSES) * _NEURONS_A_CLASS),
    voltage_decay=0.25,
    shipped_file=Path(__file__).with_name("rhythm.net"),
)
#: The channels that describe the QRS complex, and the classes that it alone decides.
QRS_CHANNELS, QRS_CLASSES = slice(54, None), slice(2, 4)


def channel_rates(features: Features) -> np.ndarray:
    """The spikes of each channel in STEPS steps. A missing lead's channels are silent."""
    signed = np.concatenate([features.qrs_wave.ravel(), 2 * features.qrs_areas.ravel()])
    shares = [
        np.ones(_STEADY),
        _ramps(features.rate_bpm, _RATE_BPM),
        *(_ramps(value, _UNEVENNESS) for value in features.unevenness),
        *(1 - _ramps(value, _P_REPEATS) for value in features.p_repeats),
        *map(_ramps, features.pr_ms, _PR_MS),
        features.p_slope,
        *map(_ramps, features.qrs_ms, _QRS_MS),
        signed / 2,
        -signed / 2,
    ]
    return np.rint(STEPS * np.concatenate(shares).clip(0, 1)).astype(np.uint8)


def encode(rates: np.ndarray) -> np.ndarray:
    """Evenly spaced spikes as (windows, STEPS, inputs). Channels differ in phase, so as not to fire as one."""
    phases = 7 * np.arange(rates.shape[1], dtype=np.int16) % STEPS
    rates = rates.astype(np.int16)[:, None, :]
    return (np.arange(STEPS, dtype=np.int16)[:, None] * rates + phases) % STEPS < rates


def log_odds(spikes: Any) -> Any:
    """For each window and class, from output spikes as (windows, STEPS, outputs), in NumPy or in torch."""
    counts = spikes.sum(1).reshape(len(spikes), len(CLASSES), _NEURONS_A_CLASS).sum(2)
    return (counts - STEPS * _NEURONS_A_CLASS / 2) / _SPIKES_A_LOG_ODDS


def _ramps(value: float, edges: tuple[float, ...]) -> np.ndarray:
    return ((value - np.array(edges[:-1])) / np.diff(edges)).clip(0, 1)
