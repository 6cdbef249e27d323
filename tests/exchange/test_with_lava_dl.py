"""Files that SLAYER really wrote, and files of ours that lava-dl really loads."""

import h5py
import numpy as np
import pytest

from spikebeat.catalogue import named_network
from spikebeat.exchange import read_netx, write_netx
from spikebeat.exchange.netx_format import LayerValues
from tests.exchange.builders import cuba, dense, netx_file, outputs_of, spikes_of
from tests.exchange.lava_dl import run_in_lava_dl
from tests.exchange.test_netx_export import convolutional_file, layered_network
from tests.networks import random_spikes

pytestmark = pytest.mark.deep

NEURON = {"threshold": 1.25, "current_decay": 0.3, "voltage_decay": 0.07}


@pytest.fixture
def blocks():
    import torch

    import spikebeat.backends.on_lava  # noqa: F401 (makes Lava importable)
    from lava.lib.dl import slayer  # isort: skip

    torch.manual_seed(0)
    return slayer.block.cuba


def run_and_export(layers, spikes, path):
    """SLAYER's output for (steps, *shape) input, as (steps, neurons)."""
    import torch

    signal = torch.tensor(np.moveaxis(spikes, 0, -1)[None], dtype=torch.float32)
    with torch.no_grad():
        for layer in layers:
            layer(signal)
            layer.eval()
            if getattr(layer, "delay", None) is not None:
                layer.delay.delay.data = torch.randint(0, 7, layer.delay.delay.shape).float()
            if getattr(layer, "neuron", None) is not None:
                layer.neuron.current_state, layer.neuron.voltage_state = torch.zeros(1), torch.zeros(1)
            signal = layer(signal)
    with h5py.File(path, "w") as file:
        for index, layer in enumerate(layers):
            layer.export_hdf5(file.create_group(f"layer/{index}"))
    return signal[0].numpy().reshape(-1, len(spikes)).T


def assert_same_as_lava_dl(network, path, spikes, resets=True):
    ours, theirs = spikes_of(network, spikes), run_in_lava_dl(path, spikes, resets)
    for lag, (our_layer, their_layer) in enumerate(zip(ours.values(), theirs, strict=True), 1):
        assert 0.005 < their_layer.mean() < 0.9
        np.testing.assert_array_equal(our_layer[lag:], their_layer[lag:])


def test_dense_recurrent_and_delayed_layers_from_slayer(blocks, tmp_path):
    spikes, path = random_spikes(0, 150, 12), tmp_path / "slayer.net"
    layers = [
        blocks.Dense(NEURON, 12, 20, weight_scale=3, delay=True),
        blocks.Recurrent(dict(NEURON), 20, 14, weight_scale=3, delay_shift=False),
        blocks.Dense(NEURON | {"current_decay": 1, "voltage_decay": 1}, 14, 9, weight_scale=8),
    ]
    run_and_export(layers, spikes, path)
    assert_same_as_lava_dl(read_netx(path), path, spikes)


def test_convolutions_from_slayer(blocks, tmp_path):
    spikes, path = random_spikes(1, 50, 2 * 7 * 9).reshape(50, 2, 7, 9), tmp_path / "slayer.net"
    layers = [
        blocks.Input(delay_shift=False),
        blocks.Conv(NEURON, 2, 4, (3, 2), stride=(1, 2), padding=(1, 0), weight_scale=3),
        blocks.Conv(NEURON, 4, 2, 2, dilation=(2, 1), groups=2, weight_scale=3),
        blocks.Flatten(),
        blocks.Dense(NEURON, 2 * 5 * 3, 6, weight_scale=3),
    ]
    run_and_export(layers, spikes, path)
    with h5py.File(path, "r+") as file:
        file["layer/1/bias"] = [3.7, -2.5, 0, 9]
        file["layer/2/bias"] = np.random.default_rng(0).integers(-9, 9, (3, 5, 2))
    assert_same_as_lava_dl(read_netx(path), path, spikes)


def test_odd_weights_biases_and_a_delay_for_each_synapse(tmp_path):
    rng = np.random.default_rng(2)
    first = dense(rng.integers(-256, 255, (8, 6)), bias=rng.uniform(-20, 40, 8), delay=rng.integers(0, 63, (8, 6)))
    second = dense(rng.integers(-30, 61, (5, 8)), delay=rng.integers(0, 9, 8), **cuba(1, 0, 9000))
    path = netx_file(tmp_path / "made.net", first, second)
    assert_same_as_lava_dl(read_netx(path), path, random_spikes(2, 150, 6))


def test_what_lava_dl_cannot_run_equals_slayer_itself(blocks, tmp_path):
    """Pooling, and delays after a convolution or a recurrent layer."""
    spikes, path = random_spikes(3, 120, 2 * 7 * 6).reshape(120, 2, 7, 6), tmp_path / "slayer.net"
    layers = [
        blocks.Input(delay_shift=False),
        blocks.Conv(NEURON, 2, 3, 3, padding=1, weight_scale=3, delay=True),
        blocks.Pool(dict(NEURON), 2, weight_scale=0.25, delay=True),
        blocks.Flatten(),
        blocks.Dense(NEURON, 3 * 4 * 3, 10, weight_scale=3),
    ]
    theirs = run_and_export(layers, spikes, path)
    assert 0.02 < theirs.mean() < 0.9
    np.testing.assert_array_equal(spikes_of(read_netx(path), spikes)["layer4"], theirs)


@pytest.mark.parametrize("dynamics", [True, False])
def test_analogue_input_biases_delays_and_a_readout_equal_slayer_itself(blocks, tmp_path, dynamics):
    from lava.lib.dl.slayer.neuron.norm import MeanOnlyBatchNorm

    values, path = np.random.default_rng(0).normal(0.3, 2, (60, 2, 6, 5)), tmp_path / "slayer.net"
    biased = NEURON | {"norm": MeanOnlyBatchNorm}
    layers = [
        blocks.Input(dict(NEURON), weight=0.4, bias=0.1, delay_shift=False),
        blocks.Conv(dict(biased), 2, 3, 3, weight_scale=3, delay=True, delay_shift=False),
        blocks.Flatten(),
        blocks.Dense(dict(biased), 3 * 4 * 3, 10, weight_scale=3, delay_shift=False),
        blocks.Affine(dict(NEURON), 10, 2, dynamics=dynamics),
    ]
    theirs = run_and_export(layers, values, path)
    network = read_netx(path)
    assert np.ptp(theirs) > 0 and all(
        np.any(network.populations[name].lif.bias_mv_per_ms) for name in ("layer1", "layer3")
    )
    np.testing.assert_array_equal(outputs_of(network, values)["layer4"] / 64, theirs)


def test_lava_dl_runs_the_kernels_of_our_export(tmp_path):
    network = read_netx(convolutional_file(tmp_path / "a.net"), input_shape=(2, 7, 8))
    write_netx(network, tmp_path / "ours.net")
    with h5py.File(tmp_path / "ours.net", "r+") as file:
        # lava-dl knows no onset, and starts a bias with the reset.
        file["layer/1/biasOnset"][:] = 1
    spikes = random_spikes(0, 30, 112).reshape(30, 2, 7, 8)
    ours, theirs = (
        spikes_of(read_netx(tmp_path / "ours.net"), spikes),
        run_in_lava_dl(tmp_path / "ours.net", spikes, True),
    )
    for lag, name in enumerate(("layer1", "layer2"), 1):
        assert ours[name].any()
        np.testing.assert_array_equal(ours[name][lag:], theirs[lag - 1][lag:])


def test_our_export_gives_the_same_spikes_in_lava_dl(tmp_path):
    network, spikes = layered_network(0), random_spikes(4, 200, 9)
    write_netx(network, tmp_path / "ours.net")
    ours = spikes_of(network, spikes)
    expected = [ours["first"], np.hstack([ours["excitatory"], ours["inhibitory"]]), ours["last"]]
    for our_layer, their_layer in zip(expected, run_in_lava_dl(tmp_path / "ours.net", spikes), strict=True):
        assert our_layer.any()
        np.testing.assert_array_equal(our_layer, their_layer)


def test_the_export_refuses_just_the_weights_that_lava_dl_would_change(blocks):
    from lava.lib.dl.netx.utils import optimize_weight_bits
    from lava.utils.weightutils import clip_weights, determine_sign_mode, truncate_weights

    rng, refusals = np.random.default_rng(0), 0
    for _ in range(2000):
        matrices = rng.choice([-256, -255, -128, -64, -37, -2, -1, 0, 0, 1, 6, 64, 127, 128, 253, 254], (2, 1, 2))
        if not matrices.any():
            continue
        with np.errstate(divide="ignore"):
            scaled, bits, exponent, _ = optimize_weight_bits(np.hstack(matrices))
        loaded = []
        for matrix in np.hsplit(scaled, 2):
            mode = determine_sign_mode(matrix)
            loaded.append(truncate_weights(clip_weights(matrix, mode, num_bits=8), mode, bits) * 2.0**exponent)
        refused = LayerValues(list(matrices), np.zeros(1), np.ones(1)).fault() is not None
        assert refused != np.array_equal(loaded, matrices)
        refusals += refused
    assert refusals > 50


def test_the_liquid_of_assisted_loads_in_lava_dl(tmp_path):
    path = tmp_path / "liquid.net"
    write_netx(named_network("liquid", preset="assisted"), path, rounding=True)
    network = read_netx(path)
    (channels,) = network.inputs.values()
    assert_same_as_lava_dl(network, path, random_spikes(5, 200, channels.size), resets=False)
