"""The training loop, SLAYER's network and CorNET. torch is imported inside the tests, so the file loads without it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from spikebeat.backends import deploy
from spikebeat.errors import NetworkError, SpikebeatError
from spikebeat.training.lif_network import Design
from spikebeat.training.origin import Origin

pytestmark = pytest.mark.deep

INPUTS = np.random.default_rng(0).normal(size=(40, 3))
TARGETS = INPUTS @ [1.0, -2.0, 0.5]
ORIGIN = Origin("made", ("a",), 0, 1)


def fit_line(optimiser="adamw", targets=TARGETS, **session):
    import torch

    from spikebeat.training.deep.loop import Learner, Schedule, Session, fit

    class Line(Learner):
        def __init__(self):
            super().__init__()
            self.layers = torch.nn.Sequential(torch.nn.BatchNorm1d(3), torch.nn.Dropout(0.05), torch.nn.Linear(3, 1))

        def loss(self, inputs, targets):
            return torch.nn.functional.mse_loss(self.layers(inputs)[:, 0], targets)

    return fit("line", Line, INPUTS, targets, Schedule(6, 10, 0.1, optimiser), Session(**session))


def interrupt(name, done, total, loss):
    if done == 3:
        raise KeyboardInterrupt


@pytest.mark.parametrize("optimiser", ["adamw", "rmsprop"])
def test_an_interrupted_run_ends_with_the_same_weights(tmp_path, optimiser):
    from spikebeat.training.deep.loop import weights_of

    whole, epochs, notes = fit_line(optimiser), [], []
    with pytest.raises(KeyboardInterrupt):
        fit_line(optimiser, checkpoints=tmp_path, checkpoint_every_s=0, report=interrupt)
    resumed = fit_line(optimiser, checkpoints=tmp_path, report=lambda _, n, *rest: epochs.append(n), warn=notes.append)
    assert epochs == [4, 5, 6] and "after epoch 3 of 6" in notes[0]
    assert resumed.losses == whole.losses and whole.losses[-1] < whole.losses[0] / 2
    np.testing.assert_equal(weights_of(resumed.model), weights_of(whole.model))


def test_a_checkpoint_of_other_data_is_passed_over_and_a_damaged_one_is_named(tmp_path):
    fit_line(checkpoints=tmp_path)
    (checkpoint,) = tmp_path.iterdir()
    assert fit_line(targets=-TARGETS, checkpoints=tmp_path).losses == fit_line(targets=-TARGETS).losses
    checkpoint.write_bytes(checkpoint.read_bytes()[:200])
    with pytest.raises(SpikebeatError, match=f"{checkpoint.name} is damaged"):
        fit_line(checkpoints=tmp_path)


def test_a_loss_that_is_not_finite_ends_training():
    with pytest.raises(SpikebeatError, match="not finite in epoch 1"):
        fit_line(targets=TARGETS * np.inf)


def test_a_command_keeps_its_checkpoints_until_it_has_succeeded(tmp_path):
    from spikebeat.cli.training import training_session

    with pytest.raises(KeyboardInterrupt), training_session(tmp_path / "out", 0, None) as session:
        fit_line(**vars(replace(session, checkpoint_every_s=0, report=interrupt)))
    assert len(list((tmp_path / "out.checkpoints").iterdir())) == 1
    with training_session(tmp_path / "out", 0, None) as session:
        assert fit_line(**vars(session)).losses == fit_line().losses
    assert not list(tmp_path.iterdir())


def test_a_network_has_slayer_s_spikes_and_gradients_and_keeps_the_spikes_when_deployed(tmp_path):
    import torch

    from spikebeat.training.deep.slayer import SlayerNetwork

    torch.manual_seed(0)
    design = Design("made", (30, 20, 10), voltage_decay=0.3, shipped_file=None)
    model, spikes = SlayerNetwork(design), (torch.rand(4, 25, 30) < 0.7).float()
    ours, stock = model(spikes), model.blocks(spikes.transpose(1, 2)).transpose(1, 2)
    assert torch.equal(ours, stock) and 0.01 < ours.mean() < 0.9
    weights = [block.synapse.weight for block in model.blocks]
    torch.testing.assert_close(*(torch.autograd.grad(each.mean(), weights) for each in (ours, stock)))

    model.export(tmp_path / "made.net", ORIGIN)
    network = design.load(tmp_path / "made.net")
    with deploy("emulator")(network.network) as backend:
        np.testing.assert_array_equal(network.respond(backend, spikes.numpy() > 0), ours.detach().numpy() > 0)


def test_cornet_has_the_sizes_of_the_paper_s_table_iii():
    from spikebeat.papers.biswas2019.network import CorNet, count_operations

    model = CorNet(subjects=1)
    batch_norm = 2 * 2 * 32
    assert model.trained_parameters == 1312 + 40_992 + 82_432 + 131_584 + 258 + batch_norm
    millions = [each.connections / 1e6 for each in count_operations(model).projections.values()]
    assert millions[:4] == pytest.approx([1.2, 8.2, 4.1, 6.6], abs=0.05)


def test_the_fourier_convolution_is_torch_s_own():
    import torch

    from spikebeat.papers.biswas2019.network import FourierConv1d

    torch.manual_seed(0)
    layer, signals = FourierConv1d(3, 4, 40), torch.randn(2, 3, 101)
    torch.testing.assert_close(layer(signals), torch.nn.functional.conv1d(signals, layer.weight, layer.bias))


def test_a_file_of_format_1_still_loads():
    """Its weights are all 0 but for the head's bias, which is 1."""
    from spikebeat.papers.biswas2019.network import CorNet
    from spikebeat.training.deep.loop import predict

    model, origin = CorNet.load(Path(__file__).with_name("cornet-format-1.npz"))
    assert (predict(model, np.ones((1, 1000))), origin) == (130 + 25, ORIGIN)


def test_stored_weights_come_back_and_those_of_another_shape_are_refused(tmp_path):
    from spikebeat.papers.biswas2019.network import CorNet
    from spikebeat.training.deep.loop import predict

    model, windows = CorNet(3).eval(), np.random.default_rng(0).normal(size=(2, 1000))
    model.save(tmp_path / "cornet.npz", ORIGIN)
    loaded, origin = CorNet.load(tmp_path / "cornet.npz")
    assert origin == ORIGIN
    np.testing.assert_array_equal(predict(loaded, windows), predict(model, windows))
    model.subjects = 4
    model.save(tmp_path / "cornet.npz", ORIGIN)
    with pytest.raises(NetworkError, match="damaged"):
        CorNet.load(tmp_path / "cornet.npz")
