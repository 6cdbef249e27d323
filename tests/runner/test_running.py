import json
import shutil

import numpy as np
import pytest

from spikebeat.report.folder import write_subject
from spikebeat.runner import job
from spikebeat.runner.batch import run_batch
from spikebeat.runner.finding import find_recordings
from spikebeat.runner.job import Output
from spikebeat.runner.single import Runner
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Settings
from spikebeat.toml_files import shipped_folder
from tests.command import spikebeat_command

QUICK = ("--backend", "emulator", "--no-classifier")


def reused(source, out, **choices):
    settings = Settings(backend="emulator", classify=False, **choices)
    (outcome,) = run_batch(find_recordings([source]), Runner(EcgTask, settings), out=Output(out, write_subject))
    assert outcome.failure is None
    return outcome.reused


def test_a_bad_file_is_reported_and_the_rest_go_on(cohort, tmp_path):
    done = spikebeat_command("run", cohort, *QUICK, "--json", "--out", tmp_path / "out")
    results = [json.loads(line) for line in done.out.splitlines()]
    assert done.status == 1
    assert [(r["subject"], r["duration_s"]) for r in results] == [("a-ecg", 8), ("b-ecg", 9), ("d", 10), ("e", 11)]
    assert "c.csv: it holds no rows of numbers" in done.err
    assert "c.csv" in (tmp_path / "out" / "cohort.html").read_text(encoding="utf-8")
    assert [json.loads((tmp_path / "out" / f"{r['subject']}.json").read_bytes()) for r in results] == results

    again = spikebeat_command("run", cohort, *QUICK, "--json", "--out", tmp_path / "out")
    assert again.out == done.out
    assert "4 of 5 already in" in again.err


def test_a_fault_of_ours_ends_one_recording_and_quotes_nothing(cohort, monkeypatch):
    def read(task, path, real=EcgTask.read):
        return {}["Zq Placeholder"] if path.name == "d.npy" else real(task, path)

    monkeypatch.setattr(EcgTask, "read", read)
    done = spikebeat_command("run", cohort / "d.npy", cohort / "e.npy", *QUICK)
    assert done.status == 1
    assert "1 subject" in done.out
    assert "d.npy: KeyError in test_running.py" in done.err
    assert "Placeholder" not in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--jobs", "0"], "--jobs 0"),
        (["--jobs", "2", "--scheduler", "tcp://127.0.0.1:1"], "contradict"),
        (["--preset", "nothing"], "no preset"),
        (["--out", __file__], "cannot be written as a folder"),
    ],
)
def test_a_bad_option_is_said_once(options, message, cohort):
    done = spikebeat_command("run", cohort, *QUICK, *options)
    assert (done.status, done.out, done.err.count(message)) == (1, "", 1)


def test_what_changes_a_result_is_redone(cohort, tmp_path, monkeypatch):
    source, out, target = cohort / "d.npy", tmp_path / "out", tmp_path / "chip.toml"
    shutil.copy(shipped_folder("hw_configs") / "loihi2.toml", target)
    assert not reused(source, out, target=target)
    source.touch()
    assert reused(source, out, target=target)

    target.write_text(target.read_text(encoding="utf-8") + "\n# edited\n", encoding="utf-8")
    assert not reused(source, out, target=target)
    assert not reused(source, out)
    np.save(source, np.load(source) * [1, -1])
    assert not reused(source, out)
    (out / "d.detail.npz").write_bytes(b"damaged")
    assert not reused(source, out)
    monkeypatch.setattr(job, "_installation", lambda: "another release")
    assert not reused(source, out)
    assert not reused(source, out, to_s=9)


def test_a_record_is_redone_when_a_segment_s_samples_change(demo_ecg, tmp_path):
    (tmp_path / "m.hea").write_text("m/1 1 360 3000\ns 3000\n")
    (tmp_path / "s.hea").write_text("s 1 360 3000\ns.dat 16 200 12 0 0 0 0 II\n")
    for gain, expected in ((200, False), (200, True), (100, False)):
        (demo_ecg[0][:3000] * gain).astype("<i2").tofile(tmp_path / "s.dat")
        assert reused(tmp_path / "m", tmp_path / "out") == expected


def test_other_prices_and_lost_pages_need_no_new_run(cohort, tmp_path):
    source, out, model = cohort / "d.npy", tmp_path / "out", tmp_path / "mine.toml"
    shutil.copy(shipped_folder("energy_models") / "loihi.toml", model)
    reused(source, out)
    (out / "d.html").unlink()
    (out / ".partial-0a1b.json").write_text("{")
    assert reused(source, out)
    assert (out / "d.html").exists()
    assert not list(out.glob(".*"))

    original = model.read_text(encoding="utf-8")
    for title in ("First", "Second"):
        lines = [f'title = "{title}"' if line.startswith("title =") else line for line in original.splitlines()]
        model.write_text("\n".join(line for line in lines if not line.startswith("name =")), encoding="utf-8")
        assert reused(source, out, energy_models=[model], battery_mah=100)
        stored = json.loads((out / "d.json").read_bytes())
        assert stored["battery_mah"] == 100
        assert f"{title} (mine.toml)" in [each["title"] for each in stored["energy_models"]]
