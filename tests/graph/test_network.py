import math

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.graph import LIF, STDP, Network, RewardSTDP

NEURON = LIF(tau_voltage_ms=20, threshold_mv=10)
PAIRS = {"potentiation_mv": 0.1, "depression_mv": 0.1, "tau_pre_ms": 10, "tau_post_ms": 10, "max_weight_mv": 2}
ONES = np.ones((3, 2))


@pytest.fixture
def network():
    network = Network(dt=0.001)
    network.add_input("in", 2)
    network.add_population("cells", 3, NEURON)
    return network


def test_dense_and_sparse_weights_give_the_same_synapses(network):
    weights, delays = np.array([[0, 2.0], [-1, 0], [3, 4]]), np.array([[9, 1], [2, 9], [0, 4]])
    dense = network.connect("in", "cells", weights, delay_ms=delays)
    sparse = network.connect(
        "in", "cells", scipy.sparse.lil_matrix(weights), delay_ms=scipy.sparse.coo_matrix(delays), name="network"
    )
    for projection in (dense, sparse):
        synapses = zip(projection.pre, projection.post, projection.weights_mv, projection.delays_ms, strict=True)
        assert list(synapses) == [(0, 1, -1, 2), (0, 2, 3, 0), (1, 0, 2, 1), (1, 2, 4, 4)]


def test_zeros_are_synapses_only_where_they_can_learn(network):
    assert network.connect("in", "cells", 0 * ONES).pre.size == 0
    assert network.connect("in", "cells", 0 * ONES, plasticity=STDP(**PAIRS), name="learning").pre.size == 6


def test_the_network_keeps_its_own_copy(network):
    weights = ONES.copy()
    projection = network.connect(network.inputs["in"], network.populations["cells"], weights)
    weights[:] = 7
    assert projection.matrix_mv().toarray().tolist() == ONES.tolist()
    with pytest.raises(ValueError, match="read-only"):
        projection.weights_mv[0] = 7


def test_the_graph_shows_loops_and_cannot_be_changed(network):
    network.connect("cells", "cells", np.eye(3))
    assert list(nx.selfloop_edges(network.graph, keys=True)) == [("cells", "cells", "cells->cells")]
    with pytest.raises(nx.NetworkXError):
        network.graph.add_node("stray")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda n: Network(dt=0), "dt is 0"),
        (lambda n: Network(dt="2ms"), "dt must be a number"),
        (lambda n: n.add_input("in", 1), "input 'in': the network already has"),
        (lambda n: n.add_input("", 1), "is not a valid name"),
        (lambda n: n.add_input("\x1b[31m", 1), "is not a valid name"),
        (lambda n: n.add_input("more", 1.5), "input 'more': size must be a whole number"),
        (lambda n: n.add_population("vast", 10**12, NEURON), "population 'vast' .* the limit is 2,097,152"),
        (lambda n: n.add_population("p", 2, "lif"), "population 'p': neuron must be a model"),
        (
            lambda n: n.add_population("p", 2, LIF(tau_voltage_ms=1, threshold_mv=1, bias_mv_per_ms=[1, 2, 3])),
            "population 'p' has 2 neurons, and its bias_mv_per_ms has 3",
        ),
        (lambda n: LIF(tau_voltage_ms=-1, threshold_mv=1), "tau_voltage_ms is -1"),
        (lambda n: LIF(tau_voltage_ms=1, threshold_mv=0), "threshold_mv is 0"),
        (lambda n: LIF(tau_voltage_ms=1, threshold_mv=math.nan), "threshold_mv is nan"),
        (lambda n: RewardSTDP(**PAIRS, tau_eligibility_ms=0), "RewardSTDP: tau_eligibility_ms is 0"),
        (lambda n: n.connect("inn", "cells", ONES), "no input or population 'inn'. The network has 'in', 'cells'"),
        (lambda n: n.connect("cells", "in", ONES.T), "ends at the input 'in'"),
        (lambda n: n.connect("in", "cells", ONES.T), r"'in->cells': weights_mv has shape \(2, 3\).*Transpose"),
        (lambda n: n.connect("in", "cells", ONES * np.inf), "'in->cells': weights_mv holds inf"),
        (lambda n: n.connect("in", "cells", scipy.sparse.csr_matrix(ONES * np.nan)), "weights_mv holds nan"),
        (lambda n: n.connect("in", "cells", ONES * 1j), "real numbers"),
        (lambda n: n.connect("in", "cells", ONES, delay_ms=-1), "cannot be negative"),
        (lambda n: n.connect("in", "cells", ONES, delay_ms=[1, 2]), "delay_ms has shape"),
        (lambda n: n.connect("in", "cells", ONES, plasticity="stdp"), "plasticity must be a rule"),
        (lambda n: n.connect("in", "cells", -ONES, plasticity=STDP(**PAIRS)), "-1 mV lies outside its rule's range"),
    ],
)
def test_a_mistake_names_its_object_and_adds_nothing(network, mistake, message):
    with pytest.raises(NetworkError, match=message):
        mistake(network)
    assert (list(network.graph), network.projections) == (["in", "cells"], {})


def test_a_second_projection_needs_its_own_name(network):
    network.connect("in", "cells", ONES)
    with pytest.raises(NetworkError, match="exists already"):
        network.connect("in", "cells", ONES)
