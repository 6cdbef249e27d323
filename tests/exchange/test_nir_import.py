import itertools

import nir
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.errors import NetworkError
from spikebeat.exchange import read_nir
from tests.exchange.builders import outputs_of, spikes_of
from tests.networks import random_spikes, random_values

DT = 1e-4


def full(shape, **values):
    return {key: np.broadcast_to(np.array(value, float), shape) for key, value in values.items()}


def integrator(shape, threshold=1.0):
    return nir.IF(**full(shape, r=1, v_threshold=threshold))


def leaky(size, **changes):
    return nir.LIF(**full(size, **{"tau": 10 * DT, "r": 10, "v_leak": 0, "v_threshold": 1, **changes}))


def graph_of(nodes, edges):
    return nir.NIRGraph(nodes, [tuple(edge.split()) for edge in edges], type_check=False)


def chain(shape, *nodes):
    named = {"in": nir.Input(np.array(shape))} | {f"n{index}": node for index, node in enumerate(nodes)}
    return nir.NIRGraph(named, list(itertools.pairwise(named)), type_check=False)


def test_neurons_follow_the_equations_of_nir_in_euler_steps():
    """Against NIR's own equations in floating point, with every parameter that may differ by neuron differing."""
    rng, size = np.random.default_rng(0), 12
    each = {
        "r": rng.uniform(4, 8, size),
        "w_in": rng.uniform(1, 2, size),
        "v_leak": rng.uniform(-0.2, 0.2, size),
        "v_threshold": rng.uniform(0.8, 1.6, size),
        "v_reset": rng.uniform(-0.5, 0, size),
        "tau_syn": np.full(size, 4 * DT),
        "tau_mem": np.repeat([8 * DT, 16 * DT], size // 2),
    }
    weight, bias, stimulus = rng.uniform(0, 0.3, (size, 5)), rng.uniform(0, 0.05, size), random_spikes(0, 3000, 5)
    current, voltage, counts = np.zeros((3, size))
    for spikes in stimulus:
        current += DT / each["tau_syn"] * (each["w_in"] * (weight @ spikes + bias) - current)
        voltage += DT / each["tau_mem"] * (each["v_leak"] - voltage + each["r"] * current)
        counts += voltage > each["v_threshold"]
        voltage = np.where(voltage > each["v_threshold"], each["v_reset"], voltage)

    ours = spikes_of(read_nir(chain([5], nir.Affine(weight, bias), nir.CubaLIF(**each))), stimulus)
    assert list(ours) == ["n1"]
    assert np.median(counts) > 200
    np.testing.assert_allclose(ours["n1"].sum(axis=0), counts, rtol=0.02, atol=2)


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000), delay=st.integers(0, 2))
def test_in_floating_point_every_spike_and_voltage_is_that_of_nirs_equations(seed, delay):
    """Counts, biases that pass the synapse, a loop, a delayed bias, and a readout that does not spike."""
    rng = np.random.default_rng(seed)
    first, loop, last = (
        nir.Affine(rng.normal(0.2, 0.5, shape), rng.normal(0, 0.2, shape[0])) for shape in ((9, 4), (9, 9), (3, 9))
    )
    cells = nir.CubaLIF(**full(9, tau_syn=3 * DT, tau_mem=7 * DT, r=2, v_leak=0.1, v_threshold=1, w_in=1.5))
    readout = nir.CubaLI(**full(3, tau_syn=2 * DT, tau_mem=5 * DT, r=3, v_leak=0, w_in=1))
    nodes = {"in": nir.Input([4]), "first": first, "cells": cells, "loop": loop, "last": last, "readout": readout}
    edges = ["in first", "first cells", "cells loop", "loop cells", "cells last", "last late", "late readout"]
    counts = random_values(seed, (60, 4), "counts")
    ours = outputs_of(read_nir(graph_of(nodes | {"late": nir.Delay(np.full(3, delay * DT))}, edges)), counts, "cpu")

    (current, voltage, spikes), (readout_current, score) = np.zeros((3, 9)), np.zeros((2, 3))
    under_way = [0] * delay
    for step, given_now in enumerate(counts):
        current += (1.5 * (first.weight @ given_now + first.bias + loop.weight @ spikes + loop.bias) - current) / 3
        voltage += (0.1 - voltage + 2 * current) / 7
        spikes = voltage > 1
        voltage[spikes] = 0
        under_way.append(last.weight @ spikes + last.bias)
        readout_current += (under_way.pop(0) - readout_current) / 2
        score += (3 * readout_current - score) / 5
        np.testing.assert_array_equal(ours["cells"][step], spikes)
        np.testing.assert_allclose(ours["readout"][step], score, atol=1e-9)
    assert ours["cells"].any()


def test_weights_before_an_output_become_a_readout():
    graph = chain([2], integrator(2, 0.5), nir.Affine(np.array([[2.0, -4]]), np.array([0.5])), nir.Output([1]))
    network = read_nir(graph)
    assert (network.inputs["in"].kind, network.lags) == ("analogue", {"n0": 1, "n2": 2})
    assert outputs_of(network, [[0.75, 0.375], [0, 0.375], [0, 0]])["n2"].ravel().tolist() == [2.5, -3.5, 0.5]


def test_what_the_file_cannot_tell_is_noted():
    step, reset, start = read_nir(chain([1], SCALE, leaky(1, v_reset=-1))).notes
    assert "0.1 ms" in step and "reset by subtraction" in reset and start.endswith("v_reset: 'n1'.")
    assert read_nir(chain([1], nir.I(np.ones(1))), dt=DT).notes == ()


def test_the_step_comes_from_the_caller_the_metadata_or_snntorch():
    graph = chain([1], leaky(1, tau=0.01, r=1))
    assert read_nir(graph).dt == 1e-4
    graph.metadata = {"dt": 0.002}
    assert read_nir(graph).projections["in->n0"].weights_mv == pytest.approx(0.2)
    network = read_nir(graph, dt=0.005, name="mine")
    assert (network.name, network.projections["in->n0"].weights_mv) == ("mine", pytest.approx(0.5))
    assert np.exp(-5 / network.populations["n0"].neuron.tau_voltage_ms) == pytest.approx(0.5)


def test_snntorchs_neuron_without_leak():
    network = read_nir(chain([1], leaky(1, tau=np.inf, r=np.inf)))
    assert (network.populations["n0"].neuron.tau_voltage_ms, network.projections["in->n0"].weights_mv) == (np.inf, 1)


@given(st.data())
def test_a_convolution_equals_scipys_correlation(data):
    groups, depth, filters = (data.draw(st.integers(1, 2)) for _ in range(3))
    size, stride, dilation, padding = (data.draw(st.tuples(*[st.integers(least, 3)] * 2)) for least in (1, 1, 1, 0))
    rng = np.random.default_rng(0)
    image, kernel = rng.normal(size=(groups * depth, 7, 8)), rng.normal(size=(groups * filters, depth, *size))
    bias = rng.normal(size=len(kernel))
    padded = np.pad(image, [(0, 0), *[(each, each) for each in padding]])
    spread = np.zeros((*kernel.shape[:2], *((np.array(size) - 1) * dilation + 1)))
    spread[..., :: dilation[0], :: dilation[1]] = kernel
    expected = np.array(
        [
            scipy.signal.correlate(padded[index // filters * depth :][:depth], taps, "valid")[0] + bias[index]
            for index, taps in enumerate(spread)
        ]
    )[:, :: stride[0], :: stride[1]]

    layer = nir.Conv2d(None, kernel, stride, padding, dilation, groups, bias)
    network = read_nir(chain(image.shape, layer, integrator(expected.shape)))
    found = network.projections["in->n1"].matrix_mv() @ image.ravel()
    np.testing.assert_allclose(found + network.populations["n1"].neuron.bias_mv_per_ms * 0.1, expected.ravel())


@given(st.data())
def test_two_kernels_in_a_row_equal_the_product_of_their_matrices(data):
    rng, shape, layers, product = np.random.default_rng(0), (2, 12, 11), [], 1
    for _ in range(2):
        size, stride, dilation, padding = (
            data.draw(st.tuples(*[st.integers(least, least + 1)] * 2)) for least in (1, 1, 1, 0)
        )
        groups = data.draw(st.integers(1, 2))
        weight = rng.normal(size=(4, shape[0] // groups, *size))
        layers.append(nir.Conv2d(None, weight, stride, padding, dilation, groups, np.zeros(4)))
        (alone,) = read_nir(chain(shape, layers[-1], integrator(1))).projections.values()
        shape, product = alone.convolution.output_shape, alone.matrix_mv() * product
    (both,) = read_nir(chain((2, 12, 11), *layers, integrator(1))).projections.values()
    np.testing.assert_allclose(both.matrix_mv().toarray(), product.toarray(), atol=1e-12)
    assert both.convolution or any(padding)


def test_a_pooling_before_a_padded_convolution_keeps_a_kernel():
    layer = nir.Conv2d(None, np.ones((3, 2, 3, 3)), 1, 1, 1, 1, np.ones(3))
    network = read_nir(chain([2, 8, 8], nir.SumPool2d(2, 2, 0), layer, integrator((3, 4, 4))))
    assert network.projections["in->n2"].convolution.kernel_shape == (3, 2, 6, 6)
    assert (network.inputs["in"].shape, network.inputs["in"].kind) == ((2, 8, 8), "counts")


def weights_of(graph):
    (projection,) = read_nir(graph).projections.values()
    return projection.matrix_mv().toarray().tolist()


def test_a_one_dimensional_convolution_pads_as_pytorch_does():
    layer = nir.Conv1d(None, np.array([[[1.0, 2.0]]]), 1, "same", 1, 1, np.zeros(1))
    assert weights_of(chain([1, 3], layer, integrator((1, 3)))) == [[1, 2, 0], [0, 1, 2], [0, 0, 1]]


@pytest.mark.parametrize(("pooling", "share"), [(nir.SumPool2d, 1), (nir.AvgPool2d, 0.25)])
def test_pooling_flattening_and_scaling_are_multiplied_out(pooling, share):
    nodes = pooling(2, 2, 0), nir.Flatten(None, 0), nir.Scale(np.array([1.0, 3])), nir.Linear(np.array([[2.0, -1]]))
    assert weights_of(chain([1, 2, 2, 2], *nodes, integrator(1))) == [[2 * share] * 4 + [-3 * share] * 4]


def test_delays_before_and_after_a_matrix_add_up():
    before, after = nir.Delay(np.array([0, 2]) * DT), nir.Delay(np.array([10, 20]) * DT)
    (projection,) = read_nir(chain([2], before, nir.Linear(np.ones((2, 2))), after, integrator(2))).projections.values()
    assert projection.delays_ms / 0.1 == pytest.approx([10, 20, 12, 22])


def test_paths_of_different_lengths_still_meet():
    """`both` needs the direct spike and the relayed one in one step."""
    nodes = {"in": nir.Input([1]), "relay": integrator(1, 0.5), "both": leaky(1, tau=DT, r=1, v_threshold=1.5)}
    network = read_nir(graph_of(nodes, ["in relay", "relay both", "in both"]))
    assert list(network.populations) == ["relay", "both"]
    assert np.flatnonzero(spikes_of(network, np.eye(8)[:, 1])["both"]).tolist() == [3]


def test_a_recurrent_subgraph_within_a_subgraph(tmp_path):
    ends = {"input": nir.Input([2]), "output": nir.Output([2])}
    loop = {"lif": leaky(2), "w_rec": nir.Affine(np.array([[0, 0.5], [-0.25, 0]]), np.array([0.1, 0.2]))}
    inner = graph_of(ends | loop, ["input lif", "lif w_rec", "w_rec lif", "lif output"])
    outer = graph_of(ends | {"inner": inner}, ["input inner", "inner output"])
    nir.write(tmp_path / "nested.nir", chain([1], nir.Affine(np.ones((2, 1)), np.array([0.3, 0])), outer, leaky(2)))
    network = read_nir(tmp_path / "nested.nir")
    assert (network.name, list(network.inputs), list(network.populations)) == ("nested", ["in"], ["n1.inner.lif", "n2"])
    recurrent = network.projections["n1.inner.lif->n1.inner.lif"]
    assert recurrent.matrix_mv().toarray().tolist() == [[0, 0.5], [-0.25, 0]]
    assert not recurrent.delays_ms.any()
    assert network.populations["n1.inner.lif"].neuron.bias_mv_per_ms * 0.1 == pytest.approx([0.4, 0.2])


IN, SCALE = nir.Input([1]), nir.Scale(np.ones(1))


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (chain([1], nir.I(np.ones(1)), leaky(1)), r"node 'n0' \(I\) gives voltages to node 'n1' \(LIF\)"),
        (chain([1], chain([1], nir.Threshold(np.ones(1)))), "node 'n0.n0': its type, Threshold, is not supported"),
        (chain([1], leaky(1, tau=DT / 2)), r"node 'n0' \(LIF\): its tau of 5e-05 s is shorter than a step"),
        (chain([1], leaky(1, v_threshold=0)), "must lie above its v_reset"),
        (chain([1], leaky(1, r=np.nan)), "its r.*nan"),
        (chain([3], leaky(2)), r"shape \(2,\), and its input has \(3,\)"),
        (chain([3], nir.Linear(np.ones((2, 2))), leaky(2)), r"node 'n0' \(Linear\).*must be \(outputs, 3\)"),
        (chain([1], nir.Delay(-np.ones(1)), leaky(1)), "cannot be negative"),
        (chain([1, 2, 2], nir.SumPool2d(3, 1, 0), leaky(1)), "larger than its input"),
        (chain([1, 1400, 1400], nir.SumPool2d(700, 1, 0), leaky(1)), "unrolls to 240,786,490,000 synapses"),
        (chain([1], SCALE), "nothing in it spikes"),
        (graph_of({"a": leaky(1)}, []), "no Input node"),
        (graph_of({"in": IN, "a": leaky(1)}, ["in b"]), "an edge names 'b'"),
        (graph_of({"in": IN, "a": leaky(1)}, ["a in"]), "an edge ends at its input 'in'"),
        (graph_of({"in": IN, "s": SCALE, "a": leaky(1)}, ["s a"]), "nothing feeds node 's'"),
        (graph_of({"in": IN, "s": SCALE, "a": leaky(1)}, ["in s", "s s", "s a"]), "a loop that has no neurons"),
        (leaky(1), "a lone LIF node"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(graph, message):
    with pytest.raises(NetworkError, match=message):
        read_nir(graph)
