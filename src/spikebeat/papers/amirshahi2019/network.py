"""The layers of figure 1: the network that labels beats, and the three networks in which the layers learn.

All neurons follow equation 1, with a resting potential of 0 and the input's factor folded into the weights.
"""

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from spikebeat.graph import LIF, CoincidenceInhibition, GainControl, Network, WeightDependentSTDP, WinnerSTDP
from spikebeat.papers.amirshahi2019.design import Design
from spikebeat.papers.amirshahi2019.encoder import STEP_MS, STEPS_PER_BEAT
from spikebeat.tasks.ecg.classifiers.history import Values

#: The maximum of both w and ψ. It only sets the unit of the thresholds.
MAX_WEIGHT_MV = 1.0
#: Equation 6 updates the gains after this many beats.
BEATS_PER_GAIN_UPDATE = 2

ENCODER = "encoder"
GAUSSIAN = "gaussian"
FEATURES = "features"
INHIBITORY = "inhibitory"
OUTPUT = "output"
#: One channel that fires, and so resets, every output neuron on a beat's first step. It replaces the pause between
#: two beats, which is not simulated. Without it, the previous beat would decide when an output first fires.
RESET = "reset"

#: It only relays the spikes of its feature neuron.
_INHIBITORY_NEURON = LIF(tau_voltage_ms=20, threshold_mv=0.5)


def gaussian_layer(design: Design, gains: Values, learns: bool = False) -> Network:
    """Section III-C. `gains` holds β for each signed window."""
    rule = GainControl(
        learning_rate=design.gain_rate,
        target_hz=design.target_hz,
        interval_ms=BEATS_PER_GAIN_UPDATE * STEPS_PER_BEAT * STEP_MS,
        group_size=design.window_samples,
    )
    neuron = LIF(tau_voltage_ms=design.gaussian_tau_ms, threshold_mv=design.gaussian_threshold_mv)
    network = _with_input(ENCODER, design.channels)
    network.add_population(GAUSSIAN, design.channels, neuron)
    weights = scipy.sparse.diags(gaussian_weights(design, gains))
    network.connect(ENCODER, GAUSSIAN, weights, plasticity=rule if learns else None)
    return network


def feature_layers(
    design: Design, gains: Values, features_mv: Values, rule: WeightDependentSTDP | None = None
) -> Network:
    """The Gaussian layer, followed by the STDP layer of section III-D."""
    neuron = LIF(tau_voltage_ms=design.feature_tau_ms, threshold_mv=design.feature_threshold_mv)
    network = gaussian_layer(design, gains)
    network.add_population(FEATURES, features_mv[..., 0].size, neuron)
    network.connect(GAUSSIAN, FEATURES, _block_diagonal(features_mv), plasticity=rule)
    return network


def learning_features(
    design: Design, gains: Values, features_mv: Values, inhibition_mv: Values, active: NDArray[np.bool_]
) -> Network:
    """Section III-E. `active` is (signed windows, features): the inhibitory neurons that take part."""
    feature_rule = WeightDependentSTDP(
        potentiation_mv=design.potentiation_mv,
        depression_mv=design.depression_mv,
        tau_ms=design.stdp_tau_ms,
        max_weight_mv=MAX_WEIGHT_MV,
        max_depression_factor=design.max_depression_factor,
    )
    inhibition_rule = CoincidenceInhibition(
        strengthening_mv=design.inhibition_growth_mv,
        weakening_mv=design.inhibition_decay_mv,
        window_ms=design.coincidence_ms,
    )
    network = feature_layers(design, gains, features_mv, feature_rule)
    network.add_population(INHIBITORY, active.size, _INHIBITORY_NEURON)
    network.connect(FEATURES, INHIBITORY, scipy.sparse.diags(2 * _INHIBITORY_NEURON.threshold_mv * active.ravel()))
    onto_others = active[:, None] & ~np.eye(active.shape[1], dtype=np.bool_)
    network.connect(INHIBITORY, FEATURES, _block_diagonal(inhibition_mv, onto_others), plasticity=inhibition_rule)
    return network


def with_outputs(design: Design, network: Network, outputs_mv: Values, rule: WinnerSTDP | None = None) -> Network:
    """Add the output layer of section III-F to a network that has `FEATURES`."""
    neuron = LIF(tau_voltage_ms=design.output_tau_ms, threshold_mv=design.output_threshold_mv)
    network.add_input(RESET, 1)
    network.add_population(OUTPUT, len(outputs_mv), neuron)
    network.connect(FEATURES, OUTPUT, outputs_mv, plasticity=rule)
    network.connect(RESET, OUTPUT, np.full((len(outputs_mv), 1), 2 * neuron.threshold_mv))
    return network


def learning_outputs(design: Design, outputs_mv: Values) -> Network:
    """The output layer alone, for R-STDP. It takes recorded feature spikes, since the features no longer change."""
    rule = WinnerSTDP(
        rewarded_before=design.rewarded_before,
        rewarded_after=-design.rewarded_after,
        punished_before=-design.punished_before,
        punished_after=design.punished_after,
        max_weight_mv=MAX_WEIGHT_MV,
    )
    return with_outputs(design, _with_input(FEATURES, outputs_mv.shape[1]), outputs_mv, rule)


def learning_networks(design: Design) -> list[Network]:
    """The three networks of training, for asking whether a chip could run them."""
    windows, features, _ = design.features_shape
    gains, inhibition_mv = np.ones(windows), np.zeros((windows, features, features))
    active = np.ones((windows, features), np.bool_)
    return [
        gaussian_layer(design, gains, learns=True),
        learning_features(design, gains, np.zeros(design.features_shape), inhibition_mv, active),
        learning_outputs(design, np.zeros(design.outputs_shape)),
    ]


def gaussian_weights(design: Design, gains: Values) -> Values:
    """Equation 5: each Gaussian neuron's one weight, from the gain β of each signed window."""
    samples = design.window_samples
    mean, spread = samples / 2, samples / 3
    bell = np.exp(-(((np.arange(1, samples + 1) - mean) / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))
    return np.outer(gains, bell).ravel()


def blocks_of(matrix: Values, windows: int) -> Values:
    """(signed windows, post, pre), from a projection that joins each of so many windows only to itself."""
    diagonal = np.arange(windows)
    return matrix.reshape(windows, len(matrix) // windows, windows, -1)[diagonal, :, diagonal]


def _block_diagonal(blocks: Values, wired: NDArray[np.bool_] | bool = True) -> scipy.sparse.coo_matrix:
    """The inverse of `blocks_of`. A weight of 0 is still a synapse that can learn."""
    _, rows, columns = blocks.shape
    window, row, column = np.nonzero(np.broadcast_to(wired, blocks.shape))
    places = window * rows + row, window * columns + column
    return scipy.sparse.coo_matrix((blocks[window, row, column], places), (len(blocks) * rows, len(blocks) * columns))


def _with_input(name: str, size: int) -> Network:
    network = Network(dt=STEP_MS / 1000, name="classifier")
    network.add_input(name, size)
    return network
