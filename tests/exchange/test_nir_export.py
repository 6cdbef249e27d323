import math

import nir
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.catalogue import named_network
from spikebeat.errors import NetworkError
from spikebeat.exchange import read_network, write_nir
from spikebeat.graph import LIF, Network
from tests.exchange.builders import spikes_of
from tests.networks import image_network, random_network, random_spikes


def assert_round_trip_keeps_the_spikes(network, path, share=0.3):
    write_nir(network, path)
    back = read_network(path)
    assert (back.name, back.dt, list(back.inputs.values())) == (network.name, network.dt, list(network.inputs.values()))
    assert (list(back.populations), list(back.projections)) == (list(network.populations), list(network.projections))
    stimulus = random_spikes(0, 2000, sum(channels.size for channels in network.inputs.values()), share)
    before, after = spikes_of(network, stimulus), spikes_of(back, stimulus)
    assert any(spikes.any() for spikes in before.values())
    for name in before:
        np.testing.assert_array_equal(after[name], before[name])


@settings(max_examples=5)
@given(seed=st.integers(0, 10_000))
def test_a_round_trip_keeps_the_spikes_of_networks_with_loops_and_delays(tmp_path_factory, seed):
    assert_round_trip_keeps_the_spikes(random_network(seed), tmp_path_factory.mktemp("nir") / "random.nir")


@pytest.mark.slow
def test_a_round_trip_keeps_the_spikes_of_the_liquid(tmp_path):
    assert_round_trip_keeps_the_spikes(named_network("liquid"), tmp_path / "liquid.nir")


def awkward_network():
    network = Network(dt=0.003, name="awkward / µ")
    network.add_input("z/in", 2)
    network.add_input("a unused", 1)
    network.add_population("z.in", 2, LIF(tau_voltage_ms=math.inf, threshold_mv=500, unit_mv=1))
    network.add_population("metadata", 1, LIF(tau_current_ms=9, tau_voltage_ms=math.inf, threshold_mv=40))
    network.add_population("clock", 2, LIF(tau_voltage_ms=0, threshold_mv=5, bias_mv_per_ms=[1, 2]))
    network.connect("z/in", "z.in", [[101, -3], [7, 55]], name="ties of rounding")
    network.connect("z/in", "z.in", [[9, 0], [1, 1]], delay_ms=[[7, 0], [4.5, 1]], name="the same ends")
    network.connect("z.in", "metadata", [[11, 5]])
    network.connect("clock", "z.in", np.zeros((2, 2)))
    return network


def test_a_round_trip_keeps_odd_names_endless_time_constants_and_parallel_projections(tmp_path):
    assert_round_trip_keeps_the_spikes(awkward_network(), tmp_path / "awkward.nir")


@pytest.mark.parametrize("network", [awkward_network(), random_network(0)])
def test_nir_itself_reads_and_type_checks_the_file(tmp_path, network):
    write_nir(network, tmp_path / "a.nir")
    graph = nir.read(tmp_path / "a.nir")
    assert graph.check_types()
    assert len(graph.inputs) == len(network.inputs)


def test_one_euler_step_of_the_exported_neuron_is_one_step_of_ours(tmp_path):
    network = Network(dt=0.002)
    network.add_input("in", 1)
    network.add_population("a", 1, LIF(tau_current_ms=4, tau_voltage_ms=20, threshold_mv=7, bias_mv_per_ms=0.25))
    network.connect("in", "a", [[3]], delay_ms=6)
    write_nir(network, tmp_path / "a.nir")
    nodes = nir.read(tmp_path / "a.nir").nodes
    neuron, synapses = nodes["a"], nodes["in_to_a"]
    assert 1 - 0.002 / neuron.tau_syn == pytest.approx(math.exp(-2 / 4))
    assert 1 - 0.002 / neuron.tau_mem == pytest.approx(math.exp(-2 / 20))
    assert synapses.weight * neuron.w_in * neuron.r * 0.002 / neuron.tau_mem == pytest.approx(3)
    assert (synapses.bias, neuron.v_threshold, nodes["in_to_a_delay"].delay) == pytest.approx((0.5, 7, 0.006))


def test_plasticity_is_refused_by_name(tmp_path):
    with pytest.raises(NetworkError, match="random0 cannot be written as NIR: projection 'left->near' learns"):
        write_nir(random_network(0, plastic=True), tmp_path / "a.nir")
    assert not list(tmp_path.iterdir())


def test_a_network_too_large_for_dense_matrices_is_refused(tmp_path):
    network = Network(dt=0.001)
    network.add_input("in", 50_000)
    network.add_population("a", 50_000, LIF(tau_voltage_ms=9, threshold_mv=1))
    network.connect("in", "a", scipy.sparse.identity(50_000))
    with pytest.raises(NetworkError, match="2,500,000,000 numbers"):
        write_nir(network, tmp_path / "a.nir")


@pytest.mark.parametrize(("seed", "kind"), [(1, "counts"), (2, "analogue"), (4, "spikes"), (5, "counts")])
def test_kernels_readouts_and_late_biases_come_back(tmp_path, seed, kind):
    network = image_network(seed, kind)
    assert_round_trip_keeps_the_spikes(network, tmp_path / "a.nir")
    back = read_network(tmp_path / "a.nir")
    *_, height, width = network.projections["camera->edges"].convolution.kernel_shape
    kinds = {type(node) for node in nir.read(tmp_path / "a.nir").nodes.values()}
    assert bool(back.projections["camera->edges"].convolution) == (nir.Conv2d in kinds) == (height == width)
    assert (height == width) == (seed in (2, 4)) and not back.populations["score"].spiking
