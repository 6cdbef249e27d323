"""The layers of figure 1: as the graph that labels beats, and as the three graphs in which they learn.

The paper gives no size, time constant, threshold or learning rate.
"""

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from spikebeat.graph import LIF, CoincidenceInhibition, GainControl, Network, WeightDependentSTDP, WinnerSTDP
from spikebeat.papers.amirshahi2019.encoder import CHANNELS, SIGNED_WINDOWS, STEP_MS, STEPS_PER_BEAT, WINDOW_SAMPLES
from spikebeat.tasks.ecg.classifiers.history import Values

CLASSES = ("N", "S", "V", "F")
FEATURES_PER_WINDOW = 6
FEATURE_COUNT = SIGNED_WINDOWS * FEATURES_PER_WINDOW
OUTPUTS_PER_CLASS = 3
OUTPUT_COUNT = len(CLASSES) * OUTPUTS_PER_CLASS
MAX_WEIGHT_MV = 1.0

ENCODER = "encoder"
GAUSSIAN = "gaussian"
FEATURES = "features"
INHIBITORY = "inhibitory"
OUTPUT = "output"
#: One channel that fires, and so resets, every output neuron on a beat's first step. It replaces the pause between
#: two beats, which is not simulated. Without it, the previous beat would decide when an output first fires.
RESET = "reset"

#: These follow equation 1, with a resting potential of 0 and the input's factor folded into the weight.
GAUSSIAN_NEURON = LIF(tau_voltage_ms=100, threshold_mv=0.05)
FEATURE_NEURON = LIF(tau_voltage_ms=40, threshold_mv=3.3)
INHIBITORY_NEURON = LIF(tau_voltage_ms=20, threshold_mv=0.5)
OUTPUT_NEURON = LIF(tau_voltage_ms=500, threshold_mv=19)

GAIN_RULE = GainControl(
    learning_rate=0.1, target_hz=6, interval_ms=2 * STEPS_PER_BEAT * STEP_MS, group_size=WINDOW_SAMPLES
)
FEATURE_RULE = WeightDependentSTDP(
    potentiation_mv=0.02, depression_mv=0.015, tau_ms=5, max_weight_mv=MAX_WEIGHT_MV, max_depression_factor=4
)
INHIBITION_RULE = CoincidenceInhibition(strengthening_mv=0.05, weakening_mv=0.005, window_ms=5)
OUTPUT_RULE = WinnerSTDP(
    rewarded_before=0.016,
    rewarded_after=-0.009,
    punished_before=-0.12,
    punished_after=0.025,
    max_weight_mv=MAX_WEIGHT_MV,
)


def gaussian_layer(gains: Values, rule: GainControl | None = None) -> Network:
    network = _with_input(ENCODER, CHANNELS)
    network.add_population(GAUSSIAN, CHANNELS, GAUSSIAN_NEURON)
    network.connect(ENCODER, GAUSSIAN, scipy.sparse.diags(gaussian_weights(gains)), plasticity=rule)
    return network


def feature_layers(gains: Values, features_mv: Values, rule: WeightDependentSTDP | None = None) -> Network:
    network = gaussian_layer(gains)
    network.add_population(FEATURES, features_mv[..., 0].size, FEATURE_NEURON)
    network.connect(GAUSSIAN, FEATURES, _block_diagonal(features_mv), plasticity=rule)
    return network


def learning_features(gains: Values, features_mv: Values, inhibition_mv: Values, active: NDArray[np.bool_]) -> Network:
    """Section III-E. `active` is (signed windows, features): the inhibitory neurons that take part."""
    network = feature_layers(gains, features_mv, FEATURE_RULE)
    network.add_population(INHIBITORY, active.size, INHIBITORY_NEURON)
    network.connect(FEATURES, INHIBITORY, scipy.sparse.diags(2 * INHIBITORY_NEURON.threshold_mv * active.ravel()))
    onto_others = active[:, None] & ~np.eye(active.shape[1], dtype=np.bool_)
    network.connect(INHIBITORY, FEATURES, _block_diagonal(inhibition_mv, onto_others), plasticity=INHIBITION_RULE)
    return network


def learning_outputs(outputs_mv: Values) -> Network:
    """The output layer alone, for R-STDP. It takes recorded feature spikes, since the features no longer change."""
    return with_outputs(_with_input(FEATURES, outputs_mv.shape[1]), outputs_mv, OUTPUT_RULE)


def learning_networks() -> list[Network]:
    """The three graphs of training, for asking whether a chip could run them."""
    gains, shape = np.ones(SIGNED_WINDOWS), (SIGNED_WINDOWS, FEATURES_PER_WINDOW)
    features_mv, inhibition_mv = np.zeros((*shape, WINDOW_SAMPLES)), np.zeros((*shape, FEATURES_PER_WINDOW))
    return [
        gaussian_layer(gains, GAIN_RULE),
        learning_features(gains, features_mv, inhibition_mv, np.ones(shape, np.bool_)),
        learning_outputs(np.zeros((OUTPUT_COUNT, FEATURE_COUNT))),
    ]


def gaussian_weights(gains: Values) -> Values:
    """Equation 5: each Gaussian neuron's one weight, from the gain β of each signed window."""
    mean, spread = WINDOW_SAMPLES / 2, WINDOW_SAMPLES / 3
    bell = np.exp(-(((np.arange(1, WINDOW_SAMPLES + 1) - mean) / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))
    return np.outer(gains, bell).ravel()


def blocks_of(matrix: Values) -> Values:
    """(signed windows, post, pre), from a projection that joins each window only to itself."""
    windows = np.arange(SIGNED_WINDOWS)
    return matrix.reshape(SIGNED_WINDOWS, len(matrix) // SIGNED_WINDOWS, SIGNED_WINDOWS, -1)[windows, :, windows]


def _block_diagonal(blocks: Values, wired: NDArray[np.bool_] | bool = True) -> scipy.sparse.coo_matrix:
    """The inverse of `blocks_of`. A weight of 0 is still a synapse that can learn."""
    _, rows, columns = blocks.shape
    window, row, column = np.nonzero(np.broadcast_to(wired, blocks.shape))
    places = window * rows + row, window * columns + column
    return scipy.sparse.coo_matrix((blocks[window, row, column], places), (len(blocks) * rows, len(blocks) * columns))


def with_outputs(network: Network, outputs_mv: Values, rule: WinnerSTDP | None = None) -> Network:
    network.add_input(RESET, 1)
    network.add_population(OUTPUT, len(outputs_mv), OUTPUT_NEURON)
    network.connect(FEATURES, OUTPUT, outputs_mv, plasticity=rule)
    network.connect(RESET, OUTPUT, np.full((len(outputs_mv), 1), 2 * OUTPUT_NEURON.threshold_mv))
    return network


def _with_input(name: str, size: int) -> Network:
    network = Network(dt=STEP_MS / 1000, name="classifier")
    network.add_input(name, size)
    return network
