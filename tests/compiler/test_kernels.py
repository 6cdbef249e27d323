"""Cores that share a convolution's kernel, against counts made synapse by synapse."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.compiler import check_fit, compile
from spikebeat.compiler.target import Flag
from spikebeat.graph import Network
from tests.compiler.chips import NEURON, chip


def sharing(**limits):
    target = chip(**limits)
    return target.model_copy(update={"limits": target.limits.model_copy(update={"shared_kernels": Flag(value=True)})})


def two_layers(groups=1, stride=1):
    rng, network = np.random.default_rng(0), Network(0.001, "net")
    side = 7 // stride + 1
    network.add_input("in", (2, 8, 8))
    network.add_population("first", (4, 8, 8), NEURON)
    network.add_population("second", (6, side, side), NEURON)
    network.convolve("in", "first", rng.uniform(10, 50, (4, 2, 3, 3)), padding=1)
    network.convolve(
        "first", "second", rng.uniform(10, 50, (6, 4 // groups, 3, 3)), padding=1, stride=stride, groups=groups
    )
    return network


@settings(max_examples=15)
@given(
    groups=st.integers(1, 2),
    stride=st.integers(1, 4),
    neurons=st.integers(15, 300),
    bits=st.sampled_from([300, 700, 10**5]),
)
def test_a_core_stores_each_of_its_filters_once_and_gets_the_spikes_that_it_sees(groups, stride, neurons, bits):
    target = sharing(neurons_per_core=neurons, synapse_memory=bits, mesh=(4, 2))
    fit = check_fit(two_layers(groups, stride), target)
    program = fit.program
    stored, axons = np.zeros((2, program.cores), int)
    messages = np.zeros(program.channels + program.neurons, int)
    for shared in program.projections:
        plain, core_of = shared.unrolled(), program.placement.core_of[program.population_slices[shared.target]]
        cores, channels, filters = core_of[plain.post], plain.pre // 64, plain.post // shared.convolution.places
        np.add.at(stored, np.unique([cores, channels, filters], axis=1)[0], 9 * 8)
        np.add.at(axons, np.unique([cores, channels], axis=1)[0], 1)
        np.add.at(messages[program.source_slices[shared.source]], np.unique([plain.pre, cores], axis=1)[0], 1)
    assert [core.synapse_bits for core in fit.cores] == stored.tolist() and stored.max() <= bits
    assert [core.input_axons for core in fit.cores] == axons.tolist()
    assert sum(core.synapses for core in fit.cores) == sum(each.unrolled().pre.size for each in program.projections)
    np.testing.assert_array_equal(program.routes.messages, messages)


def test_only_a_target_that_shares_kernels_keeps_them():
    limits = {"neurons_per_core": 1024, "synapse_memory": 5000}
    shared, unrolled = compile(two_layers(), sharing(**limits)), compile(two_layers(), chip(**limits))
    assert shared.cores == 1 and unrolled.cores > 20
    for one, other in zip(shared.projections, unrolled.projections, strict=True):
        assert one.convolution and not other.convolution
        np.testing.assert_array_equal(one.unrolled().weights, other.weights)


def test_limits_on_a_neuron_see_through_a_kernel():
    assert "has 36 inputs, and the limit is 20" in check_fit(two_layers(), sharing(fan_in=20)).message
    assert compile(two_layers(), sharing(fan_in=20), prune=True).projections[1].fan_in.max() == 20
    assert "needs 288 bits of synapse memory" in check_fit(two_layers(), sharing(synapse_memory=200)).message


@pytest.mark.parametrize(("target", "rules"), [("loihi2", []), ("loihi1", ["kernels"])])
def test_a_network_too_large_to_unroll(target, rules):
    network = Network(0.001, "net")
    network.add_input("in", (64, 40, 40))
    network.add_population("out", (64, 40, 40), NEURON)
    network.convolve("in", "out", np.ones((64, 64, 3, 3)), padding=1)
    assert [each.rule for each in check_fit(network, target).violations] == rules
