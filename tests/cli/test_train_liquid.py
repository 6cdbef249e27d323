import json
from pathlib import Path

import numpy as np
import pytest

from spikebeat.tasks.ecg.detectors.liquid import load_liquid
from spikebeat.tasks.ecg.train import recipe as liquid_training
from spikebeat.training.surrogate import Trainer
from tests.annotated import write_record
from tests.command import spikebeat_command

STORED = Path(__file__).parents[1] / "tasks/ecg/files/liquid-format-1.npz"
BRIEF = ("--neurons", 8, "--updates", 10)


@pytest.fixture
def folder(tmp_path):
    for name, bpm in ("slow", 55), ("fast", 110):
        write_record(tmp_path / "db", name, 40, bpm)
    return tmp_path / "db"


def train(*arguments):
    return spikebeat_command("train", "liquid", *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["loihi2", "cxquad"])
def test_the_trained_liquid_finds_the_beats_of_another_record(folder, tmp_path, target):
    own = tmp_path / "own.npz"
    made = json.loads(train(folder, "--target", target, "--neurons", 32, "--updates", 700, "--out", own, "--json").out)
    assert (made["target"], made["neurons"], made["errors"] <= 2) == (target, 32, True)
    other = write_record(tmp_path / "new", "other", 61, 80)
    result = json.loads(spikebeat_command("run", other, "--preset", own, "--backend", "emulator", "--json").out)
    assert result["score"]["detection"]["f1"] > 98
    assert (result["provenance"]["target"], result["activity"]["liquid"]["neurons"]) == (
        target,
        35 if target == "loihi2" else 34,
    )
    assert spikebeat_command("compile", "liquid", "--preset", own, "--target", target).status == 0


@pytest.mark.slow
def test_an_interrupted_training_goes_on_to_the_same_file(folder, tmp_path, monkeypatch):
    whole, resumed, update = tmp_path / "whole.npz", tmp_path / "resumed.npz", Trainer.update
    assert train(folder, *BRIEF, "--out", whole).status == 0

    def interrupted(trainer):
        if trainer.updates == 6:
            raise KeyboardInterrupt
        return update(trainer)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "update", interrupted)
        patch.setattr(liquid_training, "_CHECKPOINT_EVERY_S", -1)
        for out in resumed, tmp_path / "changed.npz":
            stopped = train(folder, *BRIEF, "--out", out)
            assert (stopped.status != 0, "goes on from there" in stopped.err, out.exists()) == (True, True, False)
    assert "Going on from update 6" in train(folder, *BRIEF, "--out", resumed).err
    assert resumed.read_bytes() == whole.read_bytes()
    assert "starts anew" in train(folder, *BRIEF, "--mismatch", 0.2, "--out", tmp_path / "changed.npz").err
    assert [path.name for path in tmp_path.glob("*.checkpoints")] == ["changed.npz.checkpoints"]
    assert "Going on from update 6" in train(folder, *BRIEF, "--out", tmp_path / "changed.npz", "--overwrite").err
    assert not list(tmp_path.glob("*.checkpoints"))


@pytest.mark.slow
def test_a_stored_liquid_goes_on_with_its_skill_and_gains_the_new_output(folder, tmp_path):
    made = json.loads(train(folder, "--start-from", STORED, "--updates", 10, "--out", tmp_path / "own", "--json").out)
    before, after = load_liquid(STORED), load_liquid(tmp_path / "own")
    assert made["errors"] <= 2 and after.neurons == before.neurons
    assert set(after.network.populations) - set(before.network.populations) == {"ventricular"}
    assert (before.encoder_holds_gain, after.encoder_holds_gain) == (False, True)
    assert before.trained_on in after.trained_on and after.records == (*before.records, "db/fast", "db/slow")


def test_noise_records_are_mixed_in_and_named(folder, tmp_path):
    np.save(tmp_path / "hiss.npy", np.random.default_rng(0).normal(size=30 * 360))
    for name, flags in ("plain", []), ("noisy", ["--noise", tmp_path / "hiss.npy", "--fs", 360]):
        assert train(folder, *BRIEF, "--exclude", "fast", *flags, "--out", tmp_path / name).status == 0
    plain, noisy = load_liquid(tmp_path / "plain"), load_liquid(tmp_path / "noisy")
    assert (noisy.trained_on, noisy.records) == ("record slow, with the noise of record hiss", ("db/slow",))
    assert plain.identifier[:12] != noisy.identifier[:12]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--to", 8], "training needs 10 s"),
        (["--start-from", "shipped"], "one of 24, 48, 96, 128"),
        (["--start-from", STORED], "Leave --neurons out"),
        (["--start-from", "absent.npz"], "absent.npz"),
        (["--mismatch", 10], "For 10%, give 0.1"),
        (["--target", "cpu"], "is no chip"),
        (["--noise", "absent.hea"], "absent.hea"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(folder, tmp_path, flags, message):
    done = train(folder, *BRIEF, *flags, "--out", tmp_path / "own.npz")
    assert (done.status, done.out, message in done.err) == (1, "", True)
    assert not list(tmp_path.glob("own*"))


def test_a_liquid_too_large_for_its_chip_is_refused_before_training(folder, tmp_path, monkeypatch):
    (tmp_path / "chip.toml").write_text(
        '[limits]\ncores = { value = 1, unit = "cores" }\nneurons_per_core = { value = 30, unit = "neurons" }\n'
    )
    monkeypatch.delattr(Trainer, "update")
    done = train(folder, "--target", tmp_path / "chip.toml", "--out", tmp_path / "own.npz")
    assert (done.status, "the limit is 30" in done.err, "Fewer --neurons" in done.err) == (1, True, True)


def test_a_recording_is_not_overwritten(folder):
    assert "spikebeat did not write it" in train(folder, *BRIEF, "--out", folder / "slow.dat").err


def test_the_command_that_it_suggests_keeps_the_target_and_quotes_the_file(folder, tmp_path):
    done = train(folder, *BRIEF, "--target", "loihi1", "--out", tmp_path / "my own.npz")
    assert f"--preset '{tmp_path / 'my own.npz'}' --target loihi1" in done.out
