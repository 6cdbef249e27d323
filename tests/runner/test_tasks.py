"""What the runner gives every task: folders, workers, resuming, files, pages and new prices."""

import csv
import inspect
import json
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import spikebeat
from spikebeat import catalogue
from spikebeat.errors import SpikebeatError
from spikebeat.report import read_subject
from spikebeat.runner import single
from spikebeat.tasks.rhythm.task import RhythmTask
from spikebeat.tasks.task import Settings
from tests.command import spikebeat_command
from tests.runner import toy
from tests.tasks.pulse.wrists import wrist_rows, write_cup
from tests.twelve_leads import ABNORMAL, twelve_leads, write_record

EMULATOR = ("--backend", "emulator")
#: Out of the list again, so that no other test sees it. A worker gets it by importing the toy.
TOY = catalogue.TASKS.pop("toy")
VERSION_1 = Path(__file__).with_name("version1")


@pytest.fixture(autouse=True)
def one_more_line_in_the_list(monkeypatch):
    monkeypatch.setitem(catalogue.TASKS, "toy", TOY)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Two good inputs for each task."""
    root = tmp_path_factory.mktemp("inputs")
    for task in ("toy", "rhythm"):
        (root / task).mkdir()
    for hz in (1, 2):
        time_s = np.arange(1000) / 100
        np.save(root / "toy" / f"{hz}.npy", np.column_stack([time_s, np.cos(2 * np.pi * hz * time_s)]))
    for name in ("SB", "ST"):
        write_record(root / "rhythm" / name, twelve_leads(**ABNORMAL[name])[0])
    return {"toy": root / "toy", "rhythm": root / "rhythm", "pulse": write_cup(root, (60,), (80,), 14) / "spc2015"}


def lines(done):
    assert done.status == 0, done.err
    return [json.loads(line) for line in done.out.splitlines()]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_toy_is_short_and_counts_what_was_drawn(folders):
    assert len(Path(toy.__file__).read_text(encoding="utf-8").splitlines()) < 60
    first, second = lines(spikebeat_command("toy", folders["toy"], *EMULATOR, "--json"))
    assert (len(first["times_s"]), len(second["times_s"])) == (10, 20)
    # CxQuad: 50 pJ a spike, and 147 pJ a synaptic event.
    assert second["energy"]["cxquad"]["toy"]["events"]["uj_per_crossing"] == pytest.approx(197e-6)
    (part,) = lines(spikebeat_command("toy", folders["toy"] / "2.npy", *EMULATOR, "--json", "--from", 2, "--to", 4))
    assert part["times_s"] == pytest.approx([2.375, 2.875, 3.375, 3.875], abs=0.02)


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("task", "unit"),
    [("toy", "crossing"), pytest.param("rhythm", "inference", marks=pytest.mark.slow), ("pulse", "inference")],
)
def test_a_folder_is_run_stored_resumed_and_priced_again(folders, tmp_path, task, unit, jobs):
    command = task, folders[task], *EMULATOR, "--out", tmp_path, "--json", "--jobs", jobs
    results = lines(spikebeat_command(*command))
    stems = [f"{each['subject']}.{task}" for each in results]
    assert [json.loads((tmp_path / f"{stem}.json").read_bytes()) for stem in stems] == results
    assert len(results) == 2
    cohort = (tmp_path / "cohort.html").read_text(encoding="utf-8")
    for stem in stems:
        assert f'href="{stem}.html"' in cohort
        assert 'role="img"' in (tmp_path / f"{stem}.html").read_text(encoding="utf-8")

    before, again = contents(tmp_path), spikebeat_command(*command)
    assert (lines(again), "2 of 2 already in" in again.err) == (results, True)
    assert spikebeat_command("report", tmp_path).status == 0
    assert contents(tmp_path) == before

    repriced = lines(spikebeat_command("report", tmp_path, "--energy-model", "loihi-measured", "--json"))
    direct = lines(spikebeat_command(task, folders[task], *EMULATOR, "--energy-model", "loihi-measured", "--json"))
    assert [each["energy"] for each in repriced] == [each["energy"] for each in direct]
    with (tmp_path / "cohort.csv").open(encoding="utf-8") as file:
        assert [float(row[f"loihi-measured_events_uj_per_{unit}"]) for row in csv.DictReader(file)] == [
            each["energy"]["loihi-measured"]["total"]["events"][f"uj_per_{unit}"] for each in direct
        ]


def test_tasks_share_a_folder_and_each_keeps_its_cohort(folders, tmp_path):
    for task in ("pulse", "run", "toy", "pulse"):
        spikebeat_command(task, folders.get(task, folders["rhythm"]), *EMULATOR, "--out", tmp_path)
    before = contents(tmp_path)
    links = {"cohort.html": b"TEST_S01_T01.pulse.html", "cohort.ecg.html": b"SB.html", "cohort.toy.html": b"1.toy.html"}
    assert all(link in before[page] for page, link in links.items())
    assert spikebeat_command("report", tmp_path).out.count("2 subjects") == 3
    assert contents(tmp_path) == before


def test_the_json_of_the_first_release_opens_whole_and_is_priced_again(tmp_path):
    """Commit 59f78a2 wrote these. `mine` was a user's own file of costs."""
    names = ["slow.rhythm.json", "wrist.pulse.json"]
    old = [json.loads(Path(shutil.copy(VERSION_1 / name, tmp_path)).read_bytes()) for name in names]
    page = '<!doctype html>\n<html lang="en">\n<title>slow · spikebeat</title>\nleads and spikes'
    (tmp_path / "slow.rhythm.html").write_text(page, "utf-8")
    for stored, kept in zip(old, lines(spikebeat_command("report", tmp_path, "--json")), strict=True):
        assert all(
            kept["provenance"][key] == value for key, value in stored.pop("provenance").items() if key != "command"
        )
        assert {key: kept[key] for key in stored if key != "off_chip"} == {
            k: v for k, v in stored.items() if k != "off_chip"
        }
    assert (tmp_path / "slow.rhythm.earlier.html").read_text("utf-8") == page

    rhythm, pulse = lines(spikebeat_command("report", tmp_path, "--energy-model", "loihi-measured", "--json"))
    assert (tmp_path / "slow.rhythm.earlier.html").read_text("utf-8") == page
    assert (rhythm["scores"], pulse["energy"]["mine"]) == (old[0]["scores"], old[1]["energy"]["mine"])
    assert pulse["energy"]["loihi-measured"]["pulse"]["events"]["uj_per_inference"] > 0
    assert pulse["provenance"]["command"] == (
        "spikebeat pulse wrist.csv --backend emulator --target loihi2 --fs 125 --to 14 --energy-model loihi-measured"
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("slow.rhythm", {"scores": {"XX": 0.5}}, "lacks the score"),
        ("slow.rhythm", {"windows": []}, "lacks the score"),
        ("slow.rhythm", {"provenance": {}}, "key is missing"),
        ("slow.rhythm", {"task": "sleep"}, "task 'sleep'.*Upgrade"),
        ("wrist.pulse", {"heart_rate": []}, "inferences are not"),
        ("wrist.pulse", {"activity": 3}, "wrong kind"),
        ("wrist.pulse", {"inferences": -1}, "'inferences'"),
    ],
)
def test_a_changed_result_is_refused_with_its_cause(tmp_path, name, change, message):
    (tmp_path / "a.json").write_text(json.dumps(json.loads((VERSION_1 / f"{name}.json").read_bytes()) | change))
    with pytest.raises(SpikebeatError, match=f"a.json.*{message}"):
        read_subject(tmp_path / "a.json")


def test_the_lead_of_pulse_is_the_ppg_and_acceleration_still_counts(tmp_path):
    rows = np.vstack([wrist_rows(60)[0], wrist_rows(100, swing_bpm=150)[1:]])
    np.savetxt(tmp_path / "a.csv", rows.T, delimiter=",", header="left,right,acc_x,acc_y,acc_z", comments="")
    for lead, bpm in (("left", 60), ("column 2", 100), (1, 100)):
        (result,) = lines(
            spikebeat_command("pulse", tmp_path / "a.csv", "--fs", 125, "--lead", lead, *EMULATOR, "--json")
        )
        assert (result["mean_bpm"], result["channels"]) == (pytest.approx(bpm, abs=2), {"ppg": 1, "acceleration": 3})
    assert "--lead right" in result["provenance"]["command"]


def test_the_lead_of_rhythm_is_its_only_one(folders):
    result = spikebeat.analyse_rhythm(folders["rhythm"] / "SB", lead="V5", backend="emulator")
    assert (len(result.missing_leads), "V5" in result.missing_leads, result.scores["SB"] > 0.5) == (11, False, True)
    with pytest.raises(SpikebeatError, match=r"no lead 'V9'.*In Python, --lead is lead="):
        spikebeat.analyse_rhythm(folders["rhythm"] / "SB", lead="V9", backend="emulator")


def test_python_gives_what_the_command_gives_and_takes_arrays(folders):
    file = folders["pulse"] / "TEST_S01_T01.mat"
    assert [spikebeat.analyse_pulse(file, backend="emulator").to_json()] == lines(
        spikebeat_command("pulse", file, *EMULATOR, "--json")
    )
    assert spikebeat.analyse_pulse(wrist_rows(90), fs=125, backend="emulator").mean_bpm == pytest.approx(90, abs=2)
    assert spikebeat.analyse_rhythm(twelve_leads(**ABNORMAL["ST"])[0], fs=250, backend="emulator").scores["ST"] > 0.5


@pytest.mark.parametrize("call", ["analyse", "analyse_rhythm", "analyse_pulse", "Monitor"])
def test_a_call_shows_its_arguments_and_each_is_a_setting(call):
    arguments = inspect.signature(getattr(spikebeat, call)).parameters
    assert set(arguments) - {"source", "fs"} <= {each.name for each in fields(Settings)}
    assert all(each.annotation is not each.empty and each.kind is not each.VAR_KEYWORD for each in arguments.values())
    with pytest.raises(TypeError, match="unexpected keyword argument 'fs_hz'"):
        getattr(spikebeat, call)(360, fs_hz=360)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rhythm"], "liquid and rhythm are two runtimes"),
        (["run", "--preset", "assisted"], "two free boards, or add --no-classifier"),
        (["pulse", "--jobs", 2], "One board runs one recording at a time"),
    ],
)
def test_one_board_is_never_opened_twice(folders, monkeypatch, arguments, message):
    monkeypatch.setattr(single, "backend_class", lambda *_: None)
    monkeypatch.setattr(single, "open_backend", lambda *_: pytest.fail("a board was opened"))
    done = spikebeat_command(*arguments, folders["rhythm"], "--backend", "loihi2", "--board", "made-up")
    assert (done.status, message in done.err) == (1, True)


def test_backends_stay_open_between_inputs_unless_one_failed_in_them(folders, monkeypatch, tmp_path):
    opened, real = [], single.open_backend
    monkeypatch.setattr(single, "open_backend", lambda *given: opened.append(given) or real(*given))
    noise = write_record(tmp_path / "noise", np.random.default_rng(0).normal(size=(12, 2500)))
    with single.Runner(RhythmTask, Settings(backend="emulator")) as runner:
        first, _, again = (runner.run(folders["rhythm"] / name) for name in ("SB", "ST", "SB"))
        assert (again, len(opened)) == (first, 2)
        with pytest.raises(SpikebeatError, match="clear beats"):
            runner.run(noise)
        assert (runner.run(folders["rhythm"] / "SB"), len(opened)) == (first, 4)


def test_a_lead_without_a_name_is_the_one_that_its_place_says(tmp_path):
    leads = twelve_leads(**ABNORMAL["RBBB"])[0]
    by_name = spikebeat.analyse_rhythm(write_record(tmp_path / "a", leads), lead="V1", backend="emulator")
    by_place = spikebeat.analyse_rhythm(leads, fs=250, lead=6, backend="emulator")
    assert by_place.missing_leads == by_name.missing_leads
    assert by_place.scores == pytest.approx(by_name.scores, abs=0.1)


def test_a_damaged_result_and_a_battery_stay_with_their_own_task(folders, tmp_path):
    for task in ("toy", "pulse"):
        spikebeat_command(task, folders[task], *EMULATOR, "--out", tmp_path)
    (tmp_path / "TEST_S01_T01.pulse.json").write_text("{")
    done = spikebeat_command("report", tmp_path, "--battery-mah", 220, "--json")
    assert "is not valid JSON" in (tmp_path / "cohort.pulse.html").read_text("utf-8")
    assert "is not valid JSON" not in (tmp_path / "cohort.html").read_text("utf-8")
    assert (done.status, "--battery-mah" in done.out) == (1, False)


def test_a_file_of_right_answers_is_named_as_one(folders):
    done = spikebeat_command("pulse", folders["pulse"] / "True_S01_T01.mat", *EMULATOR)
    assert (done.status, "holds the right answers" in done.err) == (1, True)
