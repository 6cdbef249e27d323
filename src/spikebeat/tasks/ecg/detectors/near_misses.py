"""A second neuron of `beat`, which fires where the first just fails to.

A liquid learns to hold back soon after a beat, where T waves are. From about 215 a minute the next beat comes that
soon, and can leave the first neuron a little under its threshold.
"""

import math

import numpy as np

from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network, restore_network
from spikebeat.tasks.ecg.detectors.liquid import BEAT

#: The second neuron hears the liquid this much later, so that the first has time to silence it.
_DELAY_STEPS = 5
#: Its spike comes this much later than the first's would have, since it has less far to rise.
NEAR_MISS_LAG_STEPS = 4
#: In thresholds: how much higher it rests, and about what a spike of the first takes from it.
#: Chosen on the training records.
_HEAD_START, _INHIBITION = 0.25, 3.0


def with_near_misses(network: Network, longest_delay_steps: int) -> Network:
    """`network` with the second neuron, which gets a copy of the first's synapses. No other spike changes."""
    header, arrays = describe_network(network)
    neuron, step_ms = network.populations[BEAT].lif, 1000 * network.dt
    leak_a_ms = -math.expm1(-step_ms / neuron.tau_voltage_ms) / step_ms
    arrays[BEAT] = neuron.bias_mv_per_ms + np.array([0, _HEAD_START * neuron.threshold_mv * leak_a_ms])
    population = header["populations"][list(network.populations).index(BEAT)]
    population["size"], population["neuron"]["bias_mv_per_ms"] = 2, {"array": BEAT}
    for index, each in enumerate(network.projections.values()):
        if each.target == BEAT:
            delays_ms = np.minimum(each.delays_ms + _DELAY_STEPS * step_ms, longest_delay_steps * step_ms)
            copies = {"pre": each.pre, "post": each.post + 1, "weights_mv": each.weights_mv, "delays_ms": delays_ms}
            for name, copy in copies.items():
                arrays[f"projection{index}.{name}"] = np.concatenate([getattr(each, name), copy])
    extended = restore_network(network.name, header, arrays)
    # A weight that it has, times a power of two, is one that the chip stores as it is.
    largest_mv = max(np.abs(each.weights_mv).max() for each in network.projections.values() if each.target == BEAT)
    inhibition_mv = largest_mv * 2.0 ** round(math.log2(_INHIBITION * neuron.threshold_mv / largest_mv))
    extended.connect(BEAT, BEAT, [[0, 0], [-inhibition_mv, 0]])
    return extended
