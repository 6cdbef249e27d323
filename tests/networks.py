"""Seeded networks and programs that several tests share."""

import numpy as np
import scipy.sparse

from spikebeat.compiler import Program
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection
from spikebeat.graph import LIF, STDP, Input, Network, RewardSTDP


def random_spikes(seed, steps, channels, share=0.3):
    return np.random.default_rng(seed).random((steps, channels)) < share


def random_network(seed, plastic=False):
    """Two inputs and two populations, with a self-loop, a loop, fan-in, both signs and delays."""
    rng = np.random.default_rng(seed)
    network = Network(dt=0.001, name=f"random{seed}")
    sizes = {name: int(rng.integers(2, 20)) for name in ("left", "right", "near", "far")}
    for name in ("left", "right"):
        network.add_input(name, sizes[name])
    for name in ("near", "far"):
        neuron = LIF(
            tau_current_ms=rng.choice([0, 2, 7]),
            tau_voltage_ms=rng.uniform(3, 60),
            threshold_mv=rng.uniform(10, 30),
            bias_mv_per_ms=rng.uniform(-0.3, 0.6, sizes[name]),
        )
        network.add_population(name, sizes[name], neuron)

    def weights(source, target, low, high, share):
        shape = sizes[target], sizes[source]
        return rng.uniform(low, high, shape) * (rng.random(shape) < share)

    pairs = {"potentiation_mv": 0.3, "depression_mv": 0.25, "tau_pre_ms": 8, "tau_post_ms": 12, "max_weight_mv": 8}
    first = STDP(**pairs) if plastic else None
    second = RewardSTDP(**pairs, signed=True, tau_eligibility_ms=10) if plastic else None
    network.connect("left", "near", weights("left", "near", 0, 8, 0.7), plasticity=first)
    network.connect("near", "far", weights("near", "far", -4, 8, 0.8), plasticity=second)
    delayed = weights("right", "far", -3, 12, 0.6)
    network.connect("right", "far", delayed, delay_ms=rng.integers(0, 9, delayed.shape))
    network.connect("far", "near", scipy.sparse.csr_matrix(weights("far", "near", -9, 0, 0.2)), delay_ms=3)
    network.connect("near", "near", weights("near", "near", -5, 5, 0.15))
    return network


def integer_population(name, size, du=4095, dv=0, vth=100, bias_mant=0, bias_exp=0):
    return CompiledPopulation(name, size, du, dv, vth, np.full(size, bias_mant), np.full(size, bias_exp))


def integer_projection(source, target, weights, delays=0, weight_exp=0, name=None, rule=None):
    weights = np.array(weights)
    pre, post = np.nonzero((weights.T != 0) | (rule is not None))
    synapses = pre, post, weights[post, pre], np.broadcast_to(delays, weights.shape)[post, pre]
    name = name or f"{source}->{target}"
    return CompiledProjection(name, source, target, weights.shape, *synapses, weight_exp=weight_exp, rule=rule)


def integer_program(channels, populations, projections):
    """A program that no compiler has kept within safe ranges."""
    return Program("integers", "loihi2", 0.001, (Input("in", channels),), tuple(populations), tuple(projections))


def program_at_the_limits(seed):
    """Every register at one of its ends, so that currents wrap and voltages clip."""
    rng = np.random.default_rng(seed)
    populations = [
        integer_population(
            name,
            6,
            du=int(rng.choice([0, 1, 2048, 4095])),
            dv=int(rng.choice([0, 1, 2048, 4095])),
            vth=int(rng.choice([1, 2**16, 2**17 - 1])),
            bias_mant=rng.choice([-4096, -1, 0, 4095], 6),
            bias_exp=rng.choice([0, 7], 6),
        )
        for name in ("a", "b")
    ]
    ends = [("in", "a", [0, 1, 255], 7), ("in", "b", [-256, 0, 2, 254], 7), ("a", "b", [-255, 0, 0, 0, -1], 6)]
    projections = [
        integer_projection(source, target, rng.choice(values, (6, 6)), rng.choice([0, 62], (6, 6)), exponent)
        for source, target, values, exponent in [*ends, ("b", "a", [-256, 254], 0)]
    ]
    return integer_program(6, populations, projections)


def image_network(seed, kind="counts"):
    """Kernels of every geometry, a dense layer and a readout without spikes, with biases of each kind and onsets."""
    rng = np.random.default_rng(seed)
    network = Network(dt=0.001, name=f"image{seed}")
    groups = int(rng.integers(1, 3))
    network.add_input("camera", (2, 7, 6), kind=kind)

    def add(name, shape, threshold_mv=20.0):
        neuron = LIF(
            tau_current_ms=rng.choice([0, 3]),
            tau_voltage_ms=rng.uniform(3, 30),
            threshold_mv=threshold_mv,
            bias_mv_per_ms=rng.uniform(0, 2, shape[0]).repeat(np.prod(shape[1:], dtype=int)),
            synaptic_bias_mv_per_ms=rng.uniform(0, 2),
            bias_onset_ms=rng.integers(0, 4, np.prod(shape)),
        )
        network.add_population(name, shape, neuron)

    size, stride, dilation = (rng.integers(1, most, 2) for most in (4, 3, 3))
    padding = rng.integers(0, 2, 2) + 1
    image = (np.array([7, 6]) + 2 * padding - dilation * (size - 1) - 1) // stride + 1
    filters = int(rng.choice([2, 6, 18]))
    add("edges", (filters, *image))
    kernel_mv = rng.uniform(-6, 12, (filters, 2 // groups, *size))
    network.convolve("camera", "edges", kernel_mv, stride=stride, padding=padding, dilation=dilation, groups=groups)
    add("pooled", (filters, *((image + 1) // 2)))
    delay_ms = rng.integers(0, 3, (filters, 1, 2, 2)) * (seed % 2)
    padding = [(0, length % 2) for length in image]
    pooling_mv = np.full((filters, 1, 2, 2), 7.0)
    network.convolve("edges", "pooled", pooling_mv, stride=2, padding=padding, groups=filters, delay_ms=delay_ms)
    hidden = int(rng.choice([9, 40, 150]))
    add("hidden", (hidden,))
    network.connect("pooled", "hidden", rng.normal(0, 4, (hidden, network.populations["pooled"].size)))
    network.connect("camera", "hidden", rng.normal(0, 2, (hidden, 84)), delay_ms=2)
    add("score", (3,), threshold_mv=np.inf)
    network.connect("hidden", "score", rng.normal(0, 3, (3, hidden)))
    network.connect("camera", "score", rng.normal(0, 3, (3, 84)) * (rng.random((3, 84)) < 0.2))
    return network


def random_values(seed, shape, kind):
    """For an input of that kind. Analogue values are whole 64ths, which fixed point holds."""
    rng = np.random.default_rng(seed)
    sizes = {"spikes": 1, "counts": rng.integers(1, 4, shape), "analogue": rng.integers(-100, 200, shape) / 64}
    return (rng.random(shape) < 0.25) * sizes[kind]
