import json

import numpy as np
import pytest

from spikebeat.backends import deploy
from spikebeat.tasks.rhythm.features import DESIGN, STEPS
from tests.command import spikebeat_command
from tests.twelve_leads import write_database

pytestmark = pytest.mark.deep


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_database(tmp_path_factory.mktemp("data") / "made", 18).parent


def call(verb, network, data, *flags):
    done = spikebeat_command(verb, network, "--data", data, "--database", "made", *flags, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize(("network", "epochs"), [("rhythm", 6), ("spiking-cfc", 10)])
def test_the_loss_falls_and_only_unseen_patients_are_scored(network, epochs, data, tmp_path):
    trained = call("train", network, data, "--out", tmp_path / "weights", "--epochs", epochs)
    assert trained["losses"][-1] < 0.8 * trained["losses"][0]
    summary = call("evaluate", network, data, "--weights", tmp_path / "weights", "--drop-leads", 2)
    assert f"trained on {18 - summary['records']} recordings of made" in summary["weights"]
    assert summary["uj_per_inference"]["loihi"]["total"]["dynamic"] > 0
    flags = ("--data", data, "--database", "made", "--weights", tmp_path / "weights", "--fold", 1)
    assert "were trained on the patients" in spikebeat_command("evaluate", network, *flags).err


@pytest.mark.parametrize("network", ["rhythm", "spiking-cfc"])
def test_an_interrupted_run_ends_with_the_weights_of_a_whole_one(network, data, tmp_path, monkeypatch):
    from spikebeat.training.deep import loop

    def train(name, seed=3):
        flags = ("--records", 3, "--epochs", 3, "--seed", seed, "--out", tmp_path / name)
        return spikebeat_command("train", network, "--data", data, "--database", "made", *flags)

    def contents(name):
        if network == "rhythm":
            return [each.matrix_mv().toarray() for each in DESIGN.load(tmp_path / name).network.projections.values()]
        with np.load(tmp_path / name) as archive:
            return [archive[key] for key in archive.files]

    def save_and_stop(*arguments, save=loop._save):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        session = loop.Session
        patch.setattr(loop, "Session", lambda *given, **named: session(*given, **named, checkpoint_every_s=0))
        patch.setattr(loop, "_save", save_and_stop)
        assert train("resumed").status != 0
    assert not (tmp_path / "resumed").exists()
    assert "after epoch 1 of 3" in train("resumed").err
    train("whole"), train("other", seed=4)
    assert all(map(np.array_equal, contents("resumed"), contents("whole")))
    assert not all(map(np.array_equal, contents("other"), contents("whole")))


def test_further_training_starts_from_the_weights_and_keeps_their_lead(data, tmp_path):
    begun = call("train", "spiking-cfc", data, "--out", tmp_path / "a", "--epochs", 8, "--lead", "ii")
    further = call("train", "spiking-cfc", data, "--out", tmp_path / "b", "--start-from", tmp_path / "a")
    assert further["losses"][0] < begun["losses"][0]
    assert further["parameters"] == begun["parameters"] < 12_000
    assert "13 epochs" in further["trained_on"]


def test_the_imported_network_spikes_as_it_did_in_slayer(tmp_path):
    import torch

    from spikebeat.tasks.rhythm.training import RhythmLearner
    from spikebeat.training.origin import Origin

    torch.manual_seed(0)
    learner = RhythmLearner()
    learner.export(tmp_path / "network.net", Origin("made", (), 0, 0))
    spikes = np.random.default_rng(0).random((5, STEPS, DESIGN.sizes[0])) < 0.3
    expected = learner(torch.tensor(spikes).float()).detach().numpy()
    network = DESIGN.load(tmp_path / "network.net")
    with deploy("emulator")(network.network) as backend:
        np.testing.assert_array_equal(network.respond(backend, spikes), expected)
    assert expected.sum() > 100
