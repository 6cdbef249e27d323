"""Networks that snnTorch really trained and exported. The bounds are those of docs/reference/benchmarks.md."""

from functools import partial

import nir
import numpy as np
import pytest

from spikebeat.exchange import read_nir, write_nir
from spikebeat.graph import LIF, Network
from tests.exchange.builders import outputs_of, spikes_of
from tests.networks import random_spikes

pytestmark = pytest.mark.deep


@pytest.mark.parametrize(("kind", "same_class"), [("synaptic currents", 95), ("recurrent", 95), ("convolutional", 85)])
def test_a_trained_network_agrees_with_snntorch_and_is_priced(kind, same_class):
    from benchmarks.snntorch_agreement import measure, train

    agreement = measure(train(kind), test_trials=200)
    assert agreement.snntorch_accuracy > 55
    assert agreement.spikebeat_accuracy == pytest.approx(agreement.snntorch_accuracy, abs=3)
    assert agreement.same_class >= same_class
    assert agreement.count_error <= 15
    assert agreement.uj_per_trial > 0


def test_with_weights_that_loihi_holds_nearly_every_spike_is_the_same():
    from benchmarks.snntorch_agreement import measure, round_weights, train

    agreement = measure(round_weights(train("dense without biases", batches=30)), test_trials=200)
    assert agreement.same_step >= 99
    assert agreement.count_error <= 1


def test_snntorch_runs_our_export(tmp_path):
    import torch
    from snntorch.import_nir import import_from_nir

    network = Network(dt=1e-4)
    network.add_input("encoder", 8)
    network.add_population("neurons", 10, LIF(tau_voltage_ms=1.5, threshold_mv=300))
    network.connect("encoder", "neurons", 2 * np.random.default_rng(0).integers(-40, 100, (10, 8)))
    write_nir(network, tmp_path / "ours.nir")
    model, stimulus = import_from_nir(nir.read(tmp_path / "ours.nir")), random_spikes(0, 300, 8)
    theirs, state = [], None
    for spikes in torch.tensor(stimulus[:-1, None], dtype=torch.float32):
        output, state = model(spikes, state)
        theirs.append((output[0] if isinstance(output, tuple) else output).detach().numpy().ravel() > 0)
    ours = spikes_of(network, stimulus)["neurons"][1:]
    assert ours.sum() > 300
    assert (ours & theirs).sum() / (ours | theirs).sum() > 0.98


@pytest.mark.parametrize("synaptic", [False, True])
@pytest.mark.parametrize(
    ("reset", "training"),
    [
        ("subtract", {}),
        ("subtract-same-step", {"reset_delay": False}),
        (None, {"reset_mechanism": "zero", "reset_delay": False}),
    ],
)
def test_each_reset_gives_snntorchs_own_spikes(synaptic, reset, training):
    import snntorch
    import torch
    from snntorch.export_nir import export_to_nir

    torch.manual_seed(0)
    shared = {"beta": torch.linspace(0.8, 0.95, 6), "threshold": torch.ones(6), "init_hidden": True, "output": True}
    kind = partial(snntorch.Synaptic, torch.linspace(0.2, 0.6, 6)) if synaptic else snntorch.Leaky
    model = torch.nn.Sequential(torch.nn.Linear(8, 6), kind(**shared, **training))
    torch.nn.init.uniform_(model[0].weight, 0, 0.15)
    torch.nn.init.uniform_(model[0].bias, 0, 0.05)
    sample = random_spikes(0, 200, 8, 0.3)
    with torch.no_grad():
        theirs = np.array([model(row)[0].numpy() for row in torch.tensor(sample, dtype=torch.float32)])
    network = read_nir(export_to_nir(model, torch.zeros(8)), reset=reset)
    assert theirs.sum() > 100
    np.testing.assert_array_equal(outputs_of(network, sample, "cpu")["1"], theirs)
