from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.compile_large import pilotnet
from spikebeat.catalogue import named_network
from spikebeat.compiler import check_fit, compile, load_target
from spikebeat.compiler.parts import split_off
from spikebeat.graph import Network
from tests.compiler.chips import NEURON, chip, one_layer


def dense(*sizes):
    network = Network(0.001, "net")
    last = network.add_input("in", sizes[0])
    for number, size in enumerate(sizes[1:]):
        before, last = last, network.add_population(f"layer{number}", size, NEURON)
        network.connect(before, last, np.full((size, before.size), 10.0))
    return network


def cores_by_layer(fit):
    return list(Counter(name for core in fit.cores for name in core.populations).values())


def packed(**limits):
    return chip(**limits).model_copy(update={"packing": load_target("loihi2").packing})


def test_oxfords_layers_take_the_words_of_intels_log_in_equal_shares():
    fit = check_fit(dense(200, 256, 200))
    assert ([core.neurons for core in fit.cores], fit.fewest_cores) == ([128, 128, 100, 100], 1)
    words = [core.synapse_bits / 64 for core in fit.cores]
    assert [sum(words[:2]), sum(words[2:])] == pytest.approx([16_200, 16_128], rel=0.02)


def test_pilotnets_convolutions_take_the_cores_of_intels_log():
    fit = check_fit(pilotnet())
    cores = cores_by_layer(fit)
    assert (fit.program.neurons, cores[:6], cores[7:]) == (158_509, [13, 25, 13, 3, 3, 2], [1, 1, 1])
    assert 0.7 <= cores[6] / 12 <= 1.4


@pytest.mark.database
@pytest.mark.parametrize("name", ["oxford", "mnist"])
def test_intels_dense_networks_take_about_its_five_cores(data_dir, name):
    assert 0.7 <= compile(named_network(data_dir / "networks" / f"{name}.net")).cores / 5 <= 1.4


@settings(max_examples=15)
@given(st.lists(st.integers(1, 30), min_size=2, max_size=5), st.integers(4, 40))
def test_each_population_has_as_few_cores_of_its_own_as_hold_it_in_equal_shares(sizes, room):
    fit = check_fit(dense(*sizes), packed(neurons_per_core=room))
    assert cores_by_layer(fit) == [-(-size // room) for size in sizes[1:]]
    assert (sum(cores_by_layer(fit)), fit.fewest_cores) == (len(fit.cores), -(-sum(sizes[1:]) // room))
    for name in fit.network.populations:
        assert np.ptp([core.neurons for core in fit.cores if name in core.populations]) <= 1


def test_equal_shares_do_not_cost_a_core():
    weights = np.zeros((10, 10))
    weights[:2], weights[2:, 0] = 10, 10
    fit = check_fit(one_layer(weights), packed(synapse_memory=380))
    assert [core.neurons for core in fit.cores] == [1, 9]


def test_a_network_that_fits_only_on_full_cores_gets_them_and_a_caution():
    roomy, tight = (compile(dense(2, 2, 2, 2), packed(cores=cores)) for cores in (3, 2))
    assert (roomy.cores, roomy.cautions, tight.cores) == (3, (), 1)
    assert "the network needs 3 cores, and the limit is 2" in tight.cautions[0]


@pytest.mark.parametrize(("target", "cores"), [("loihi2", (2, 1)), ("loihi1", (1, 0))])
def test_a_part_counts_its_own_cores_and_the_first_those_that_they_share(target, cores):
    network = dense(2, 2, 2)
    network.connect(network.add_input("late", 2), network.add_population("apart", 2, NEURON), np.full((2, 2), 10.0))
    assert tuple(part.cores for part in split_off(compile(network, target), "late")) == cores
