"""The liquid of Das 2018, section 2.2 and table 1. Zheng 2018 repeats it value for value."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from spikebeat.graph import HomeostaticSTDP, Izhikevich, Network
from spikebeat.papers.das2018.settings import EXCITATORY_NEURONS, RateSettings
from spikebeat.tasks.ecg.assisted.liquid import ENCODER, EXCITATORY, INHIBITORY

STEP_MS = 1
SIZES = {ENCODER: 1, EXCITATORY: EXCITATORY_NEURONS, INHIBITORY: EXCITATORY_NEURONS // 4}

_REGULAR_SPIKING, _FAST_SPIKING = Izhikevich(a=0.02, d=8), Izhikevich(a=0.1, d=2)
_PROBABILITIES = {
    (ENCODER, EXCITATORY): 1.0,
    (EXCITATORY, EXCITATORY): 0.01,
    (EXCITATORY, INHIBITORY): 0.1,
    (INHIBITORY, EXCITATORY): 0.1,
}
_FIRST_WEIGHT, _FIRST_SPREAD = 0.1, 0.05
_AMPLITUDE, _TAU_MS, _SCALING = 0.1, 20.0, 0.1
#: T and the target rate, by the population that a synapse ends at.
_HOMEOSTASIS = {EXCITATORY: (10.0, 35.0), INHIBITORY: (2.0, 3.5)}


def build_paper_liquid(settings: RateSettings) -> Network:
    random = np.random.default_rng(settings.seed)
    network = Network(dt=STEP_MS / 1000, name="liquid")
    network.add_input(ENCODER, SIZES[ENCODER])
    gains = {"excitatory_gain": settings.excitatory_gain, "inhibitory_gain": settings.inhibitory_gain}
    network.add_population(EXCITATORY, SIZES[EXCITATORY], replace(_REGULAR_SPIKING, **gains))
    interneuron = replace(_FAST_SPIKING, excitatory_gain=settings.interneuron_gain)
    network.add_population(INHIBITORY, SIZES[INHIBITORY], interneuron)

    wired = {ends: random.random((SIZES[ends[1]], SIZES[ends[0]])) < share for ends, share in _PROBABILITIES.items()}
    np.fill_diagonal(wired[EXCITATORY, EXCITATORY], False)
    # The soft winner-take-all: no neuron inhibits one that excites it.
    wired[INHIBITORY, EXCITATORY] &= ~wired[EXCITATORY, INHIBITORY].T
    for (source, target), mask in wired.items():
        sign = -1 if source == INHIBITORY else 1
        weights = sign * mask * (_FIRST_WEIGHT + random.uniform(-_FIRST_SPREAD, _FIRST_SPREAD, mask.shape))
        averaging_s, target_hz = _HOMEOSTASIS[target]
        rule = HomeostaticSTDP(
            potentiation=sign * _AMPLITUDE,
            depression=sign * _AMPLITUDE,
            tau_pre_ms=_TAU_MS,
            tau_post_ms=_TAU_MS,
            max_weight=10 * _FIRST_WEIGHT,
            scaling=_SCALING,
            target_hz=target_hz,
            averaging_s=averaging_s,
            stop_s=settings.learning_s,
            inhibitory=source == INHIBITORY,
        )
        # With the step that every spike takes, these are the paper's 1 or 2 ms.
        delay_ms = random.integers(0, 2, mask.shape)
        network.connect(source, target, scipy.sparse.csr_matrix(weights), delay_ms=delay_ms, plasticity=rule)
    return network
