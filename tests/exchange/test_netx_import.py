import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spikebeat.compiler import compile
from spikebeat.errors import NetworkError
from spikebeat.exchange import read_netx
from tests.exchange.builders import cuba, dense, integer_matrices, netx_file, outputs_of, spikes_of

ONES = np.full((2, 3), 2)


def ends_or_between(low, high):
    return st.sampled_from([low, high]) | st.integers(low, high)


@given(
    weights=arrays(int, (3, 4), elements=ends_or_between(-256, 254))
    | arrays(int, (3, 4), elements=ends_or_between(0, 255))
    | arrays(int, (3, 4), elements=ends_or_between(-256, 0)),
    bias=arrays(int, 3, elements=ends_or_between(-4096, 4095)),
    delay=arrays(int, (3, 4), elements=ends_or_between(0, 62)),
    current_decay=ends_or_between(1, 4096),
    voltage_decay=ends_or_between(0, 4096),
    threshold=ends_or_between(1, 2**17 - 1),
    dt=st.sampled_from([1e-4, 0.003, 0.25]),
)
def test_compiling_gives_back_the_integers_of_the_file(
    tmp_path_factory, weights, bias, delay, current_decay, voltage_decay, threshold, dt
):
    layer = dense(weights, bias=bias, delay=delay, **cuba(current_decay, voltage_decay, threshold))
    program = compile(read_netx(netx_file(tmp_path_factory.mktemp("netx") / "a.net", layer), dt=dt))
    (population,) = program.populations
    assert (population.du + 1, population.dv, population.vth) == (current_decay, voltage_decay, threshold)
    np.testing.assert_array_equal(population.bias_mant * 2**population.bias_exp, bias * 64)
    np.testing.assert_array_equal(integer_matrices(program, "input", "layer0"), [weights, delay * (weights != 0)])


def test_a_layer_whose_weights_are_all_zero_keeps_the_highest_threshold(tmp_path):
    layer = dense(np.zeros((3, 4)), **cuba(1, 0, 2**17 - 1))
    assert compile(read_netx(netx_file(tmp_path / "a.net", layer))).populations[0].vth == 2**17 - 1


def test_the_delay_of_a_recurrent_layer_leaves_its_loop_alone(tmp_path):
    layer = dense(ONES, type="dense_rec", weight_rec=[[0, -4], [6, 0]], delay=[5.0, 1.0])
    program = compile(read_netx(netx_file(tmp_path / "a.net", layer)))
    assert integer_matrices(program, "input", "layer0")[1].tolist() == [[5, 5, 5], [1, 1, 1]]
    assert np.array_equal(integer_matrices(program, "layer0", "layer0"), [[[0, -4], [6, 0]], np.zeros((2, 2))])


def conv(**changes):
    windows = {"stride": [1, 1], "padding": [0, 0], "dilation": [1, 1], "groups": 1}
    return {"type": "conv", "shape": [1, 1, 2], "weight": [[[[2, 4], [6, 8]]]], **windows, **cuba(), **changes}


def pool(**changes):
    return conv(**{"type": "pool", "weight": np.full((1, 1, 2, 2), 64), "stride": [2, 2], **changes})


def test_a_convolution_implies_its_input(tmp_path):
    network = read_netx(netx_file(tmp_path / "a.net", conv()), name="mine")
    assert network.name == "mine"
    assert network.projections["input->layer0"].matrix_mv().toarray().tolist() == [
        [2, 4, 0, 6, 8, 0],
        [0, 2, 4, 0, 6, 8],
    ]


def test_pooling_keeps_channels_apart(tmp_path):
    network = read_netx(netx_file(tmp_path / "a.net", pool(shape=[2, 1, 1])))
    assert network.projections["input->layer0"].matrix_mv().toarray().tolist() == [
        [64] * 4 + [0] * 4,
        [0] * 4 + [64] * 4,
    ]


@pytest.mark.parametrize(
    ("neuron", "voltages"), [(cuba(voltage_decay=2048, threshold=2**18 - 1), [6, 13]), (dict.fromkeys(cuba()), [6, 10])]
)
def test_a_readout_is_read_as_a_voltage(tmp_path, neuron, voltages):
    network = read_netx(netx_file(tmp_path / "a.net", dense(ONES, **neuron)))
    assert not network.populations["layer0"].spiking and "does not spike" in network.notes[-1]
    assert outputs_of(network, [[1, 1, 1], [0, 5, 0]])["layer0"][:, 0].tolist() == voltages


def test_input_neurons_take_analogue_values_unless_they_are_left_out(tmp_path):
    first = {"type": "input", "shape": [3], "weight": [40], "bias": [10], **cuba(voltage_decay=0, threshold=55)}
    path = netx_file(tmp_path / "a.net", first, dense(ONES * 10, bias=[30, 50]))
    whole, rest = read_netx(path), read_netx(path, input_shape=(3,))
    assert (whole.inputs["input"].kind, list(rest.populations)) == ("analogue", ["layer1"])
    values = np.tile([0, 0.5, 9], (12, 1))
    # 10, 30 and, clipped, nearly 170 a step.
    assert outputs_of(whole, values)["layer0"].sum(axis=0).tolist() == [2, 6, 12]
    spikes = spikes_of(whole, values)
    np.testing.assert_array_equal(spikes_of(rest, spikes["layer0"])["layer1"], spikes["layer1"])


def test_a_bias_starts_with_its_layers_input_and_waits_for_its_delay(tmp_path):
    last = dense(np.zeros((2, 2)), bias=[200, 200], delay=[0, 2])
    network = read_netx(netx_file(tmp_path / "a.net", dense(ONES), last))
    assert spikes_of(network, np.zeros((6, 3)))["layer1"].argmax(axis=0).tolist() == [2, 4]
    assert outputs_of(network, np.zeros((6, 3)))["layer1"].argmax(axis=0).tolist() == [0, 2]
    assert "delay_shift" in network.notes[-1]


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([dense(ONES), {"type": "convT"}], "layer 1: the type 'convT' is not supported"),
        ([dense(ONES, **{"neuron/type": "SDNN"})], "layer 0: neurons of the type 'SDNN'"),
        ([dense(ONES, **cuba(gradedSpike=True))], "graded spikes"),
        ([dense(ONES, **cuba(refDelay=3))], "refractory"),
        ([dense(ONES, **cuba(weight_exp=[1, 2]))], "weight_exp"),
        ([dense(ONES, **cuba(current_decay=0))], "iDecay holds 0"),
        ([dense(ONES, **cuba(voltage_decay=[1, 2]))], "vDecay holds different values"),
        ([dense(ONES, **dict.fromkeys(cuba())), dense(ONES.T)], "layer 1: .*'layer0', which does not spike"),
        ([dense(ONES) | {"weight": None, "weight/real": ONES}], "complex weights"),
        ([dense([[255, -2]])], "spans -2 to 255"),
        ([dense([[np.nan, 2]])], "weight.*nan"),
        ([dense(ONES, bias=[1, 5000])], "bias holds 5000"),
        ([dense(ONES, bias=[1, 2, 3])], "bias has the shape"),
        ([dense(ONES, delay=[-1, 2])], "cannot be negative"),
        ([dense(ONES), dense(ONES)], r"layer 1: it takes 3 inputs.*\(2,\)"),
        ([dense(ONES, shape=[2**20, 2**20])], "more than the limit"),
        ([dense(ONES), {}, dense(ONES)], "layer 1: it is missing"),
        ([conv(stride=[2, 2])], "give --input-shape"),
        ([{"type": "input", "shape": [1, 5, 5]}, conv()], r"its kernel makes \(1, 4, 4\)"),
        ([{"type": "input", "shape": [2, 4, 4]}, pool(stride=[1, 1])], "SLAYER mixed its channels"),
        ([{"type": "input", "shape": [3]}], "no layer of neurons"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(tmp_path, layers, message):
    with pytest.raises(NetworkError, match=f"a.net: .*{message}"):
        read_netx(netx_file(tmp_path / "a.net", *layers))
