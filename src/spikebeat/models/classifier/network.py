"""The classifier as a graph, and when each part of a beat enters it."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from spikebeat.encoding.beat_code import BeatCode, CodedBeats
from spikebeat.graph import LIF, Network, RewardSTDP
from spikebeat.models.classifier.weights import OUTPUT_CLASSES, ClassifierWeights, fine_synapses

#: Loihi pays for every neuron on every step, so steps are as long as 250 beats a minute allow.
STEP_S = 0.08
STEP_MS = 1000 * STEP_S
#: The coarse code enters on a beat's first step. The features answer on the next, as the fine code enters.
FINE_STEP = 1
OUTPUT_STEP = 2
STEPS_A_BEAT = OUTPUT_STEP + 1

# Both layers are coincidence detectors: they leak within a step, so no beat leaves a trace on the next.
FEATURE_NEURON = LIF(tau_voltage_ms=0, threshold_mv=5000, unit_mv=1)
OUTPUT_NEURON = LIF(tau_voltage_ms=0, threshold_mv=256, unit_mv=1)


def build_classifier(weights: ClassifierWeights, rule: RewardSTDP | None = None) -> Network:
    """The network that labels beats. Its weights stay as they are, unless the output layer is given a `rule`."""
    network = Network(dt=STEP_S, name="classifier")
    network.add_input("coarse", weights.code.coarse.channels)
    network.add_input("fine", weights.code.fine_channels)
    network.add_population("features", len(weights.coarse_to_features), FEATURE_NEURON)
    network.add_population("output", len(OUTPUT_CLASSES), OUTPUT_NEURON)
    network.connect("coarse", "features", weights.coarse_to_features)
    network.connect("features", "output", weights.features_to_output, plasticity=rule)
    network.connect("fine", "output", _plastic_synapses(weights) if rule else weights.fine_to_output, plasticity=rule)
    return network


def stimulus(code: BeatCode, beats: CodedBeats, first_steps: NDArray[np.int64], steps: int) -> dict[str, np.ndarray]:
    """The input spikes of `steps` steps, in which each beat begins on its entry of `first_steps`."""
    return {
        "coarse": raster(beats.coarse, first_steps, steps, code.coarse.channels),
        "fine": raster(beats.fine, first_steps + FINE_STEP, steps, code.fine_channels),
    }


def raster(spiking: np.ndarray, on_steps: NDArray[np.int64], steps: int, channels: int) -> NDArray[np.bool_]:
    spikes = np.zeros((steps, channels), dtype=np.bool_)
    spikes[on_steps[:, None], spiking] = True
    return spikes


def labels_of(output_spikes: NDArray[np.bool_]) -> NDArray[np.str_]:
    """The class that each row of output spikes stands for."""
    return np.where(output_spikes.any(axis=1), np.array(OUTPUT_CLASSES)[output_spikes.argmax(axis=1)], "N")


def _plastic_synapses(weights: ClassifierWeights) -> scipy.sparse.coo_matrix:
    """A sparse matrix that stores its zeros, since they too can learn."""
    places = np.nonzero(fine_synapses(weights.code))
    return scipy.sparse.coo_matrix((weights.fine_to_output[places], places), shape=weights.fine_to_output.shape)
