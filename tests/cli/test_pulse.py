import json
import tarfile

import numpy as np
import pytest

from spikebeat.tasks.pulse.network import DESIGN
from tests.command import spikebeat_command
from tests.tasks.pulse.wrists import wrist_rows, write_annotated, write_cup


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_cup(tmp_path_factory.mktemp("data"))


def answer(*arguments):
    done = spikebeat_command(*arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_windows_activity_and_energy(data):
    file = data / "spc2015" / "TEST_S01_T01.mat"
    result = answer("pulse", file, "--backend", "emulator", "--from", 10, "--to", 23)
    assert [(each["start_s"], each["end_s"]) for each in result["heart_rate"]] == [(10, 18), (12, 20), (14, 22)]
    assert [each["bpm"] for each in result["heart_rate"]] == pytest.approx([80] * 3, abs=2)
    assert (result["subject"], result["backend"], result["inferences"]) == ("TEST_S01_T01", "emulator", 3)
    counts, events = result["activity"]["pulse"], result["energy"]["loihi"]["pulse"]["events"]
    by_hand_pj = 23.6 * counts["synaptic_events"] + 1.7 * counts["spikes"]
    assert events["uj_per_inference"] == pytest.approx(by_hand_pj / 3e6) and by_hand_pj > 0
    assert "no diagnosis" in result["notes"][-1]


def test_a_gap_on_the_terminal_in_json_and_on_the_page(tmp_path):
    ppg = wrist_rows(seconds=40)[0]
    ppg[12 * 125 : 28 * 125] = np.nan
    np.savetxt(tmp_path / "<b>.txt", ppg)
    done = spikebeat_command("pulse", tmp_path / "<b>.txt", "--fs", 125, "--backend", "emulator", "--out", tmp_path)
    assert done.status == 0
    assert all(words in done.out for words in ("No rate in 9 of 17", "no acceleration", "no diagnosis"))
    window = json.loads((tmp_path / "_b_.pulse.json").read_text())["heart_rate"][8]
    assert window["bpm"] is None and "flat or missing" in window["reason"]
    page = (tmp_path / "_b_.pulse.html").read_text("utf-8")
    assert "<h1>&lt;b&gt;</h1>" in page and "no rate" in page and "no diagnosis" in page


def test_noise_is_not_passed_off_as_a_pulse(tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=30 * 125))
    result = answer("pulse", tmp_path / "noise.npy", "--fs", 125, "--backend", "emulator")
    assert result["mean_bpm"] is None and any("shows no pulse" in note for note in result["notes"])


def test_evaluate_takes_an_archive_of_annotated_records(tmp_path):
    with tarfile.open(tmp_path / "ward.tar.xz", "w:xz") as archive:
        archive.add(write_annotated(tmp_path / "written", (55, 130)), "ward")
    scores = answer("evaluate", "pulse", "--data", tmp_path, "--database", "ward")
    assert (list(scores["records"]), scores["acceleration"]) == (["p0", "p1"], False) and scores["mean_error_bpm"] < 1


@pytest.mark.deep
def test_training_takes_annotated_records_and_holds_the_last_out(tmp_path):
    write_annotated(tmp_path / "ward", (55, 90, 130))
    flags = "--data", tmp_path, "--database", "ward"
    answer("train", "pulse", *flags, "--variations", 1, "--epochs", 1, "--out", tmp_path / "own.net")
    assert DESIGN.load(tmp_path / "own.net").origin.records == ("p0", "p1")


def test_evaluate(data):
    scores = answer("evaluate", "pulse", "--data", data)
    assert list(scores["records"]) == ["TEST_S01_T01"] and scores["windows"] == 20
    assert scores["mean_error_bpm"] < 2
    assert f"{scores['mean_error_bpm']:.2f}" in spikebeat_command("evaluate", "pulse", "--data", data).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("pulse absent.mat", "absent.mat"),
        ("pulse spc2015/True_S01_T01.mat", "True_S01_T01.mat"),
        ("pulse spc2015/TEST_S01_T01.mat --weights spc2015/True_S01_T01.mat", "True_S01_T01.mat"),
        ("evaluate pulse --data spc2015", "has no folder spc2015"),
        ("evaluate pulse --data . --protocol all", "test or validation"),
        ("evaluate cornet --weights any --folds 2", "as it is"),
        ("evaluate cornet --energy-model loihi", "no spikes"),
    ],
)
def test_mistakes_get_a_short_error(data, monkeypatch, arguments, cause):
    monkeypatch.chdir(data)
    done = spikebeat_command(*arguments.split())
    assert (done.status, done.out) == (1, "")
    assert cause in done.err and done.err.count("\n") <= 3


@pytest.mark.deep
def test_the_network_s_loss_falls_and_its_seed_fixes_its_weights(data, tmp_path):
    train = "train", "pulse", "--data", data, "--fold", 2, "--variations", 2, "--epochs", 8, "--out"
    losses = answer(*train, tmp_path / "a.net")["losses"]
    assert losses[-1] < 0.7 * losses[0]
    assert answer(*train, tmp_path / "b.net")["losses"] == losses
    assert answer(*train, tmp_path / "b.net", "--seed", 1, "--overwrite")["losses"] != losses
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.net", "b.net"]
    assert DESIGN.load(tmp_path / "a.net").origin.records == ("DATA_01_TYPE09", "DATA_03_TYPE09")
    scores = answer("evaluate", "pulse", "--data", data, "--weights", tmp_path / "a.net", "--protocol", "validation")
    assert list(scores["records"]) == ["DATA_02_TYPE09"]


@pytest.mark.deep
@pytest.mark.parametrize(("head", "windows"), [("rate", 20), ("identity", 12)])
def test_cornet_s_loss_falls_and_its_file_is_scored(data, tmp_path, head, windows):
    out = tmp_path / "cornet.npz"
    losses = answer("train", "cornet", "--head", head, "--data", data, "--epochs", 4, "--out", out)["losses"]
    assert losses[-1] < 0.7 * losses[0]
    scores = answer("evaluate", "cornet", "--data", data, "--weights", out)
    assert (scores["head"], scores["windows"]) == (head, windows)
    assert scores["uj_per_inference"]["arm"]["dynamic"] == pytest.approx(20.1e6 * 0.9e-3, rel=0.02)


@pytest.mark.deep
def test_cornet_s_protocols_touch_test_recordings_only_when_asked(data):
    evaluate = "evaluate", "cornet", "--data", data, "--protocol", "blocks", "--epochs", 1
    assert [name[:4] for name in answer(*evaluate)["records"]] == ["DATA"] * 3
    apart = spikebeat_command(*evaluate, "--per-recording")
    assert apart.err.count("epoch 1 of 1") == 3 and "12 test windows" in apart.out
    done = spikebeat_command(*evaluate, "--head", "identity", "--folds", 2, "--all-recordings")
    assert "2 of 5 folds, 1 epoch" in done.out and "32 test windows" in done.out
    assert "too many" in spikebeat_command(*evaluate, "--folds", 6).err


@pytest.mark.deep
def test_training_does_not_overwrite_a_recording(data):
    recording = data / "spc2015" / "TEST_S01_T01.mat"
    before = recording.read_bytes()
    assert "did not write it" in spikebeat_command("train", "pulse", "--data", data, "--out", recording).err
    assert recording.read_bytes() == before
