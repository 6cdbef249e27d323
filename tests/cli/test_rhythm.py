import importlib.util
import json
import subprocess
import sys

import numpy as np
import pytest

from spikebeat.tasks.rhythm.ecg import LEADS
from tests.browser import chromium, open_page  # noqa: F401
from tests.command import spikebeat_command
from tests.twelve_leads import ABNORMAL, twelve_leads, write_database, write_record

EMULATOR = ("--backend", "emulator")


@pytest.fixture(scope="module")
def slow_heart(tmp_path_factory):
    return write_record(tmp_path_factory.mktemp("ecg") / "slow", twelve_leads(**ABNORMAL["SB"], fs_hz=500)[0], 500)


def lines(done):
    return [json.loads(line) for line in done.out.splitlines()]


def test_json_has_the_scores_the_counts_and_their_price(slow_heart):
    done = spikebeat_command("rhythm", slow_heart.with_suffix(""), *EMULATOR, "--json", "--energy-model", "loihi-keras")
    (result,) = lines(done)
    assert (done.status, result["subject"], result["backend"], result["missing_leads"]) == (0, "slow", "emulator", [])
    assert list(result["scores"]) == ["AF", "1dAVb", "LBBB", "RBBB", "SB", "ST"]
    assert max(result["scores"], key=result["scores"].get) == "SB"
    counts = result["activity"]["total"]
    by_hand_uj = (27.1 * counts["synaptic_events"] + 81 * counts["neuron_updates"]) / 1e6
    assert result["energy"]["loihi-keras"]["total"]["dynamic"]["uj_per_inference"] == pytest.approx(by_hand_uj)
    assert result["activity"]["liquid"]["spikes"] > 0 < result["activity"]["rhythm"]["spikes"]
    assert "no diagnosis" in done.err
    assert "no diagnosis" in result["notes"][-1]


def test_text_with_some_leads_in_another_order_names_the_missing_ones(tmp_path):
    kept = [11, 1, 8, 0]
    leads = 1000 * twelve_leads(**ABNORMAL["ST"], seconds=7, fs_hz=100)[0][kept]
    np.savetxt(tmp_path / "a.csv", leads.T, "%.0f", ";", header=";".join(LEADS[row] for row in kept), comments="")
    done = spikebeat_command("rhythm", tmp_path / "a.csv", "--fs", 100, *EMULATOR)
    said = " ".join(done.out.split())
    assert said.startswith("a: scores above 0.5: sinus tachycardia")
    assert "Missing or flat: III, aVR, aVL, aVF, V1, V2, V4, V5." in said
    assert said.count("no diagnosis") == 1


def test_bad_inputs_end_no_batch(slow_heart, tmp_path):
    flat = write_record(tmp_path / "flat", np.zeros((12, 2500)))
    (tmp_path / "empty").mkdir()
    done = spikebeat_command("rhythm", tmp_path / "no.hea", flat, tmp_path / "empty", slow_heart, *EMULATOR, "--json")
    assert (done.status, [result["subject"] for result in lines(done)]) == (1, ["slow"])
    assert done.err.count("Error: ") == 3
    assert "3 of 4 inputs failed" in done.err


@pytest.fixture
def page(tmp_path):
    leads = np.hstack([twelve_leads()[0], np.zeros((12, 2500)), twelve_leads(**ABNORMAL["AF"])[0]])
    header = write_record(tmp_path / "bout", leads[:7], names=LEADS[:7]).rename(tmp_path / "a&b.hea")
    assert spikebeat_command("rhythm", header, *EMULATOR, "--out", tmp_path / "out").status == 0
    return tmp_path / "out" / "a_b.rhythm.html"


def test_out_writes_a_page_and_the_json(page):
    windows = json.loads(page.with_suffix(".json").read_text())["windows"]
    assert [(each["start_s"], each["scores"] is None) for each in windows] == [(0, False), (10, True), (20, False)]
    text = page.read_text("utf-8")
    assert "<h1>a&amp;b</h1>" in text
    assert "no diagnosis" in text
    assert text.count('role="img"') == 3


@pytest.mark.slow
def test_the_page_fits_a_phone(page, open_page):  # noqa: F811
    assert open_page(page, width=360).evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_it_runs_on_lava_by_default_and_never_loads_torch(slow_heart):
    script = "import sys, atexit, spikebeat.cli as c; atexit.register(lambda: print('torch' in sys.modules)); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "rhythm", slow_heart, "--json"], capture_output=True, check=True
    )
    on_lava, loaded = done.stdout.splitlines()
    on_lava, (emulated,) = json.loads(on_lava), lines(spikebeat_command("rhythm", slow_heart, *EMULATOR, "--json"))
    assert (on_lava["backend"], loaded) == ("lava", b"False")
    assert (on_lava["scores"], on_lava["activity"]) == (emulated["scores"], emulated["activity"])


def test_evaluate_scores_the_whole_of_a_database_that_was_not_trained_on(tmp_path):
    write_database(tmp_path / "made", 3)
    done = spikebeat_command("evaluate", "rhythm", "--data", tmp_path, "--database", "made", "--snr-db", 30)
    assert done.out.startswith("rhythm on made: mean AUROC 1.000")
    assert "3 unseen records, white noise at 30 dB" in done.out
    assert "no record or every record has it: RBBB, SB, ST" in done.out


@pytest.mark.parametrize("command", ["train rhythm --out", "train spiking-cfc --out", "evaluate spiking-cfc --weights"])
def test_without_torch_the_extra_is_named(command, tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if name == "torch" else find(name, *rest))
    done = spikebeat_command(*command.split(), tmp_path / "weights")
    assert (done.status, "spikebeat[deep]" in done.err) == (1, True)


@pytest.mark.database
@pytest.mark.parametrize(
    ("database", "records", "classes", "least"), [("chapman", 290, 6, 0.93), ("cpsc2018", 150, 4, 0.90)]
)
def test_the_shipped_network_on_unseen_patients(data_dir, database, records, classes, least):
    (summary,) = lines(spikebeat_command("evaluate", "rhythm", "--data", data_dir, "--database", database, "--json"))
    assert (summary["records"], len(summary["classes"])) == (records, classes)
    assert summary["mean_auroc"] >= least
