"""The classifier's feature layer learns by STDP, with lateral inhibition and without labels."""

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.backends.interface import Deploy
from spikebeat.compiler.fixed_point import MAX_WEIGHT
from spikebeat.graph import LIF, STDP, Network
from spikebeat.tasks.ecg.assisted.beat_code import Channels
from spikebeat.tasks.ecg.learning import raster

#: Loihi pays for every neuron on every step, so steps are as long as 250 beats a minute allow.
STEP_S = 0.08
STEP_MS = 1000 * STEP_S
FEATURE_NEURON = LIF(tau_voltage_ms=0, threshold_mv=5000, unit_mv=1)
FEATURES = 8
_STEPS_A_BEAT = 6
_INHIBITION_MV = -2032
_BEATS_A_CALL = 256
#: Potentiation reaches back to the beat that caused the spike, and depression on to the unrelated beats after it. So a
#: weight grows where its channel is commoner in the neuron's own beats than in all. With depression below 1.8, a
#: neuron ends by answering every beat.
_RULE = STDP(potentiation_mv=4, depression_mv=2, tau_pre_ms=STEP_MS, tau_post_ms=8 * STEP_MS, max_weight_mv=MAX_WEIGHT)


def random_features(channels: int, rng: np.random.Generator) -> NDArray[np.int16]:
    return rng.integers(0, MAX_WEIGHT + 1, (FEATURES, channels), dtype=np.int16)


def build_feature_learner(coarse_to_features: NDArray[np.int16]) -> Network:
    """A feature's spike inhibits all the other features on the next step."""
    features, channels = coarse_to_features.shape
    network = Network(dt=STEP_S, name="classifier")
    network.add_input("coarse", channels)
    network.add_population("features", features, FEATURE_NEURON)
    network.connect("coarse", "features", coarse_to_features, plasticity=_RULE)
    network.connect("features", "features", _INHIBITION_MV * (1 - np.eye(features)))
    return network


def learn_features(start: NDArray[np.int16], beats: Channels, deploy: Deploy) -> tuple[NDArray[np.int16], Activity]:
    """Show each beat on two steps in a row.

    A feature that answers the first alone answers the second too, and learns twice. Features that answer together
    silence each other, which drives them apart.
    """
    with deploy(build_feature_learner(start)) as backend:
        for first in range(0, len(beats), _BEATS_A_CALL):
            block = beats[first : first + _BEATS_A_CALL]
            on_steps = (_STEPS_A_BEAT * np.arange(len(block))[:, None] + [0, 1]).ravel()
            backend.run(raster(np.repeat(block, 2, axis=0), on_steps, _STEPS_A_BEAT * len(block), start.shape[1]))
        return backend.weights_mv("coarse->features").astype(np.int16), backend.activity
