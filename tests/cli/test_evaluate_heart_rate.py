import json

import numpy as np
import pytest

from spikebeat.tasks.ecg.evaluate import baselines
from tests.annotated import steady_beats_s, write_annotations, write_record
from tests.command import spikebeat_command


@pytest.fixture
def database(tmp_path, monkeypatch):
    """The annotations of `b` lack 15 of the 75 beats of its minute, and have one where there is none."""
    absent = baselines.Baseline("Absent", "a_package_that_is_not_installed", print)
    monkeypatch.setattr(baselines, "BASELINES", (baselines.BASELINES[0], absent))
    write_record(tmp_path, "a")
    beats_s = steady_beats_s(61)
    write_record(tmp_path, "b", annotated_s=np.sort([*beats_s[:20], *beats_s[35:], beats_s[50] + 0.4]))
    return tmp_path


def evaluate(*arguments):
    done = spikebeat_command("evaluate", "heart-rate", *arguments, "--json")
    return done, {(line["method"], line["record"]): line for line in map(json.loads, done.out.splitlines())}


def test_ours_and_the_baseline_get_the_score_that_the_annotations_dictate(database):
    done, lines = evaluate(database, "--baselines")
    assert (done.status, len(lines)) == (0, 6)
    assert done.err.startswith("Absent is not installed")
    for method in ("default", "sleepecg"):
        a, b, overall = (lines[method, record] for record in ("a", "b", None))
        assert [(each["matched"], each["false"], each["missed"]) for each in (a, b)] == [(76, 0, 0), (61, 15, 1)]
        assert overall["mape"] == pytest.approx((0 + 100 * 14 / 61) / 2, abs=0.3)
        assert overall["f1"] == pytest.approx(100 * 274 / 290)
        assert overall["timing"]["mean_absolute_ms"] < 30
    assert (lines["default", None]["bounds_hold"], lines["sleepecg", None]["bounds_hold"]) == (50, None)

    ran = json.loads(spikebeat_command("run", database / "b", "--backend", "emulator", "--no-classifier", "--json").out)
    assert lines["default", "b"]["energy"]["loihi"]["dynamic"] == ran["energy"]["loihi"]["liquid"]["dynamic"]


def test_bad_records_are_named_and_left_out_of_every_method(database):
    write_record(database, "c", 6)
    (database / "c.dat").unlink()
    write_annotations(database, "b", [1], "+")
    done, lines = evaluate(database, "--baselines")
    assert (done.status, set(lines["default", None]["failed"])) == (1, {"b", "c"})
    assert [lines[method, None]["records"] for method in ("default", "sleepecg")] == [1, 1]
    assert "marks no beat" in done.err
    assert "c.dat" in done.err


def test_the_table_has_each_record_and_method_and_says_what_was_not_measured(database):
    done = spikebeat_command("evaluate", "heart-rate", database, "--baselines")
    rows = [line.split() for line in done.out.splitlines()]
    assert ["QRS", "F1", "94.48", "94.48"] in rows
    assert next(row[2:5] for row in rows if row[:1] == ["b"]) == ["98.39", "80.26", "88.41"]
    assert "No chip was measured" in done.out


@pytest.mark.slow
def test_two_jobs_give_the_scores_of_one(database):
    assert evaluate(database, "--baselines", "--jobs", 2)[1] == evaluate(database, "--baselines")[1]


def test_a_learning_period_is_left_out_of_every_methods_beats(database):
    _, lines = evaluate(database, "--baselines", "--learning-period", 35)
    later = int((steady_beats_s(61) >= 35).sum())
    for method in ("default", "sleepecg"):
        assert [lines[method, "b"][key] for key in ("matched", "false", "missed")] == [later, 0, 1]
    done, _ = evaluate(database, "--learning-period", 300)
    assert done.status == 1 and "leaves nothing to score" in done.err


def test_a_chip_that_cannot_hold_the_liquid_is_marked(database):
    _, lines = evaluate(database / "a")
    assert lines["default", None]["fits"] == {"cxquad": False, "loihi": True, "loihi2": True}
    printed = spikebeat_command("evaluate", "heart-rate", database / "a").out
    assert "cxquad* events" in printed and "does not fit the chip of cxquad" in printed
