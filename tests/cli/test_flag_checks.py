import pytest

from spikebeat.cli.flag_checks import check_flags
from spikebeat.tasks.ecg.presets import HeartSettings, save_preset
from tests.command import spikebeat_command


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train classifier r --out w.npz --preset mine.toml", "would have no effect"),
        ("run r --seed 1", "--seed has no effect on `run` without --mismatch"),
        ("stream --seed 1", "--seed has no effect"),
        ("simulate liquid --input x.npy --seed 1", "--seed has no effect"),
        ("compile liquid --seed 1", "--seed has no effect"),
        ("evaluate heart-rate r --seed 1", "--seed has no effect"),
        ("evaluate rhythm --seed 1", "without --drop-leads or --snr-db"),
        ("run r --overwrite", "without --out"),
        ("compile pulse --preset low-power", "no effect on pulse"),
        ("export m.nir --format netx --preset mine.toml", "no effect on m.nir"),
        ("verify liquid --classifier w.npz", "no effect on liquid"),
        ("export heart --format c --dt 0.001", "--dt describes a network of your own"),
    ],
)
def test_a_flag_without_effect_is_refused(command, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_preset(HeartSettings(), "mine.toml")
    done = spikebeat_command(*command.split())
    assert (done.status, done.out, [path.name for path in tmp_path.iterdir()]) == (1, "", ["mine.toml"])
    assert message in done.err


def test_defaults_that_are_spelt_out_and_flags_for_one_of_two_networks_pass():
    assert check_flags("compile", {"--seed": 0, "--preset": "default"}, ["m.nir"]) is None
    assert check_flags("run", {"--seed": 3, "--mismatch": 0.0}, []) is None
    assert check_flags("verify", {"--preset": "low-power"}, ["m.nir", "liquid"]) is None
