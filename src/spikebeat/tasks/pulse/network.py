"""The pulse network's layers, and what its input and output spikes mean."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spikebeat.tasks.pulse import encoder, format1
from spikebeat.tasks.pulse.windows import Windows
from spikebeat.training.lif_network import Design

DESIGN = Design(
    "pulse",
    sizes=(encoder.INPUTS, 80, 24),
    voltage_decay=0.5,
    shipped_file=Path(__file__).with_name("pulse.net"),
    format=2,
    earlier_sizes={1: format1.SIZES},
)
#: The log odds that each output spike adds to the candidate rate of its step.
LOG_ODDS_PER_SPIKE = 0.6
#: "No pulse" competes with the candidates as if it had this many output spikes.
NO_PULSE_SPIKES = 11


@dataclass(frozen=True, eq=False)
class Coding:
    """How the weights of one format take their input and give their answer."""

    candidates_bpm: np.ndarray
    encode: Callable[[Windows], np.ndarray]
    log_odds_per_spike: float
    no_pulse_spikes: float

    def probabilities(self, counts: np.ndarray) -> np.ndarray:
        """From the output spikes of each (window, candidate). What a row lacks of 1 is the probability of no pulse."""
        odds = np.exp(self.log_odds_per_spike * counts)
        return odds / (odds.sum(axis=1, keepdims=True) + np.exp(self.log_odds_per_spike * self.no_pulse_spikes))


#: By the format of the weights.
CODINGS = {
    1: Coding(format1.CANDIDATES_BPM, format1.encode, format1.LOG_ODDS_PER_SPIKE, no_pulse_spikes=-np.inf),
    2: Coding(encoder.CANDIDATES_BPM, encoder.encode, LOG_ODDS_PER_SPIKE, NO_PULSE_SPIKES),
}
