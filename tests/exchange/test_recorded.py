"""Networks of lava-dl and of the NIR paper, against the spikes that their authors recorded."""

import nir
import numpy as np
import pytest

from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from spikebeat.exchange import read_network, read_netx
from tests.conftest import CPU_BACKENDS
from tests.exchange.builders import outputs_of, spikes_of
from tests.networks import random_spikes, random_values

pytestmark = pytest.mark.database


@pytest.fixture
def folder(data_dir):
    return data_dir / "networks"


@pytest.mark.parametrize("backend", CPU_BACKENDS)
@pytest.mark.parametrize(("name", "input_shape", "late"), [("oxford", None, 1), ("tiny", (3, 16, 16), 0)])
def test_lava_dls_recorded_spikes_twice(folder, backend, name, input_shape, late):
    """Oxford's were recorded after SLAYER's shift by a step, and its input before."""
    recorded = dict(np.load(folder / f"{name}.npz"))
    sample = recorded.pop("input")
    with open_backend(backend, compile(read_netx(folder / f"{name}.net", input_shape=input_shape))) as running:
        outputs = running.run_samples([sample, sample]).outputs
    for layer, spikes in recorded.items():
        assert spikes.any() and not spikes[:late].any()
        np.testing.assert_array_equal(outputs[layer][:, : len(sample) - late], [spikes[late:]] * 2)


def test_one_neuron_fires_when_it_did_on_a_loihi(folder):
    spikes, _, on_the_chip = np.loadtxt(folder / "lif_lava_loihi_fixed.csv", delimiter=",").T
    assert np.flatnonzero(on_the_chip).tolist() == [461, 511, 711, 761]
    np.testing.assert_array_equal(spikes_of(read_network(folder / "lif_norse.nir"), spikes)["1"][:, 0], on_the_chip)


@pytest.mark.parametrize("name", ["braille_noDelay_bias_zero", "braille_noDelay_noBias_subtract"])
@pytest.mark.parametrize("share", [0.02, 0.2])
def test_braille_gives_the_spikes_of_nirs_equations(folder, name, share):
    nodes, sample, dt = nir.read(folder / f"{name}.nir").nodes, random_spikes(0, 1000, 12, share), 1e-4
    ours = outputs_of(read_network(folder / f"{name}.nir"), sample, "cpu")
    states = {key: np.zeros((3, nodes[key].r.size)) for key in ours}

    def through(key, spikes):
        return nodes[key].weight.astype(float) @ spikes + getattr(nodes[key], "bias", 0)

    def step(key, drive):
        node, (current, voltage, spikes) = nodes[key], states[key]
        current += dt / node.tau_syn * (node.w_in * drive - current)
        voltage += dt / node.tau_mem * (node.v_leak - voltage + node.r * current)
        spikes[:] = voltage > node.v_threshold
        voltage *= 1 - spikes
        return spikes

    for now, given in enumerate(sample):
        hidden = step("lif1.lif", through("fc1", given) + through("lif1.w_rec", states["lif1.lif"][2]))
        np.testing.assert_array_equal(ours["lif1.lif"][now], hidden)
        np.testing.assert_array_equal(ours["lif2"][now], step("lif2", through("fc2", hidden)))
    assert ours["lif2"].any()


@pytest.mark.parametrize(("name", "kernels"), [("cnn_sinabs.nir", 3), ("mnist.net", 0)])
def test_fixed_point_stays_near_floating_point(folder, name, kernels):
    network = read_network(folder / name)
    assert sum(bool(each.convolution) for each in network.projections.values()) == kernels
    sample = random_values(0, (40, *network.inputs["input"].shape), "counts")
    fixed, floating = (outputs_of(network, sample, target) for target in ("loihi2", "cpu"))
    for layer, spikes in floating.items():
        assert spikes.any() and fixed[layer].sum() == pytest.approx(spikes.sum(), rel=0.05, abs=15)
