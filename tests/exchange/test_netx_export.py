import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.errors import NetworkError
from spikebeat.exchange import read_network, read_netx, write_netx
from spikebeat.graph import LIF, STDP, Network
from tests.exchange.builders import cuba, dense, netx_file, outputs_of, spikes_of
from tests.networks import random_spikes

PLAIN = LIF(tau_voltage_ms=20, threshold_mv=200, unit_mv=1)


def layered_network(seed):
    """Two inputs, a delayed layer, a loop of two populations, and a layer with biases."""
    rng = np.random.default_rng(seed)
    network = Network(dt=0.002, name="layered")
    network.add_input("left", 4)
    network.add_input("right", 5)
    network.add_population("first", 8, LIF(tau_current_ms=5, tau_voltage_ms=30, threshold_mv=20))
    network.add_population("excitatory", 7, PLAIN)
    network.add_population("inhibitory", 3, PLAIN)
    bias = rng.integers(0, 9, 4) / 2
    network.add_population("last", 4, LIF(tau_voltage_ms=np.inf, threshold_mv=300, bias_mv_per_ms=bias, unit_mv=1))
    network.connect("left", "first", rng.uniform(8, 9, (8, 4)), delay_ms=2 * rng.integers(0, 20, (8, 4)))
    network.connect("right", "first", rng.uniform(-9, 6, (8, 5)))
    network.connect("first", "excitatory", rng.uniform(-40, 120, (7, 8)))
    network.connect("excitatory", "inhibitory", rng.uniform(0, 90, (3, 7)))
    network.connect("inhibitory", "excitatory", rng.uniform(-100, 0, (7, 3)))
    network.connect("inhibitory", "last", rng.uniform(-20, 100, (4, 3)))
    return network


@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_a_round_trip_keeps_the_spikes(tmp_path_factory, seed):
    network, path = layered_network(seed), tmp_path_factory.mktemp("netx") / "layered.net"
    write_netx(network, path)
    back, stimulus = read_network(path), random_spikes(seed, 300, 9)
    assert (back.dt, list(back.inputs)) == (0.002, ["left+right"])
    assert list(back.populations) == ["first", "excitatory+inhibitory", "last"]
    ours = np.hstack(list(spikes_of(network, stimulus).values()))
    assert ours[:, 8:].any()
    np.testing.assert_array_equal(np.hstack(list(spikes_of(back, stimulus).values())), ours)


def small_network(neuron=PLAIN, weights=((100, 30), (0, 50)), **options):
    network = Network(dt=0.001, name="small")
    network.add_input("in", 2)
    network.add_population("a", 2, neuron)
    network.connect("in", "a", weights, **options)
    return network


def test_the_file_holds_the_integers_of_a_hand_calculation(tmp_path):
    # Half of the current is lost in a step, so the first step brings half of a weight.
    half = 1 / np.log(2)
    neuron = LIF(tau_current_ms=half, tau_voltage_ms=np.inf, threshold_mv=90, bias_mv_per_ms=[3, -1], unit_mv=0.5)
    write_netx(small_network(neuron, delay_ms=4), tmp_path / "small.net")
    with h5py.File(tmp_path / "small.net") as file:
        layer = file["layer/1"]
        assert [layer[f"neuron/{key}"][()] for key in ("iDecay", "vDecay", "vThMant")] == [2048, 0, 180]
        assert layer["weight"][()].tolist() == [[100, 30], [0, 50]]
        assert layer["delay"][()].tolist() == [[4, 4], [0, 4]]
        assert layer["bias"][()].tolist() == [6, -2]


def with_a_population(network, neuron, *ends):
    network.add_population("b", 2, neuron)
    return with_projections(network, *ends)


def with_projections(network, *ends, delay_ms=0):
    for source, target in ends:
        network.connect(source, target, 10 * np.eye(2), delay_ms=delay_ms, name=f"more {source} {target}")
    return network


RULE = STDP(potentiation_mv=2, depression_mv=2, tau_pre_ms=9, tau_post_ms=9, max_weight_mv=255)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (small_network(plasticity=RULE), "projection 'in->a' learns"),
        (small_network(weights=[[400, 0], [0, 2]]), "layer of 'a'.*spans 0 to 400"),
        (small_network(weights=[[-64, 0], [0, -3]]), "layer of 'a'.*matrix of one sign"),
        (small_network(weights=np.zeros((2, 2))), "all its weights are 0"),
        (small_network(LIF(tau_voltage_ms=9, threshold_mv=99, bias_mv_per_ms=0.3, unit_mv=1)), "'a': it has a bias"),
        (with_projections(small_network(), ("a", "a"), delay_ms=2), "layer of 'a'.*recurrent and has delays"),
        (with_projections(small_network(), ("in", "a"), delay_ms=2), "'more in a' joins neurons that another"),
        (with_a_population(small_network(), PLAIN, ("b", "a")), "no input reaches population 'b'"),
        (
            with_a_population(small_network(), LIF(tau_voltage_ms=5, threshold_mv=9), ("a", "b"), ("b", "a")),
            "'a' and 'b' fall into one layer",
        ),
    ],
)
def test_what_netx_cannot_hold_is_refused_by_name(tmp_path, network, message):
    with pytest.raises(NetworkError, match=f"small cannot be written as netx: .*{message}"):
        write_netx(network, tmp_path / "small.net")
    assert not list(tmp_path.iterdir())


def test_rounding_fits_weights_biases_and_thresholds_that_would_be_refused(tmp_path):
    network = small_network(weights=[[508, 0], [0, 104]])
    other = LIF(tau_voltage_ms=20, threshold_mv=50, bias_mv_per_ms=1.3, unit_mv=1)
    with_a_population(network, other, ("a", "b"), ("b", "a"))
    with pytest.raises(NetworkError, match="--round"):
        write_netx(network, tmp_path / "small.net")
    write_netx(network, tmp_path / "small.net", rounding=True)
    with h5py.File(tmp_path / "small.net") as file:
        # The rows of 'a' are halved to fit 254, and those of 'b' doubled to share its threshold.
        assert file["layer/1/neuron/vThMant"][()] == 100
        assert file["layer/1/weight"][()].tolist() == [[254, 0], [0, 52], [0, 0], [0, 0]]
        assert file["layer/1/weight_rec"][2].tolist() == [20, 0, 0, 0]
        assert file["layer/1/bias"][()].tolist() == [0, 0, 3, 3]


def convolutional_file(path):
    """SLAYER's input neurons, a convolution with biases, a pooling, and a readout."""
    rng, windows = np.random.default_rng(0), {"stride": [2, 1], "padding": [1, 0], "dilation": [1, 2], "groups": 2}
    kernel = {"weight": 2 * rng.integers(-20, 50, (4, 1, 3, 2)), "bias": [9, -3, 0, 20], **windows, **cuba(900)}
    pooling = {"weight": np.full((1, 1, 2, 2), 64), "stride": [2, 2], "padding": [0, 0], **cuba()}
    return netx_file(
        path,
        {"type": "input", "shape": [2, 7, 8], "weight": [90], "bias": [6], **cuba(2000)},
        {"type": "conv", "shape": [4, 4, 6], **kernel},
        {"type": "pool", "shape": [4, 2, 3], **pooling},
        {"type": "flatten"},
        dense(2 * rng.integers(-20, 50, (3, 24)), **cuba(threshold=2**18 - 1)),
    )


@pytest.mark.parametrize("input_shape", [None, (2, 7, 8)])
def test_kernels_input_neurons_and_readouts_come_back(tmp_path, input_shape):
    network = read_netx(convolutional_file(tmp_path / "a.net"), input_shape=input_shape)
    write_netx(network, tmp_path / "ours.net")
    back, sample = read_netx(tmp_path / "ours.net"), random_spikes(0, 30, 112)
    assert back.inputs == network.inputs
    assert [each.convolution for each in back.projections.values()] == [
        each.convolution for each in network.projections.values()
    ]
    before, after = outputs_of(network, sample), outputs_of(back, sample)
    for name, values in before.items():
        assert values.any()
        np.testing.assert_array_equal(after[name], values)
