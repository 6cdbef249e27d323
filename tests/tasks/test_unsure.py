"""Each task says in its JSON, its CSV and its page which answers are unsure."""

import csv
import json
from dataclasses import replace

import pytest

import spikebeat
from spikebeat.report import read_subject, summarise, write_subject
from spikebeat.tasks.ecg.findings import Minute
from tests.creatures import finger_ppg
from tests.results import made_result
from tests.twelve_leads import twelve_leads


def written(result, folder):
    write_subject(result, folder)
    (stored,), (page,) = folder.glob("*.json"), folder.glob("*.html")
    assert read_subject(stored).to_json() == json.loads(stored.read_text())
    return json.loads(stored.read_text()), page.read_text("utf-8")


def test_a_minute_with_wide_bounds_is_unsure(tmp_path):
    minutes = Minute(0, 60, 75, 65, 85), Minute(60, 120, 75, 60, 85), Minute(120, 150, None, None, None, "noise")
    result = replace(made_result(), heart_rate=minutes)
    keys, page = written(result, tmp_path)
    assert keys["unsure"] == [60]
    rows = csv.DictReader((tmp_path / "made.minutes.csv").read_text("utf-8-sig").splitlines())
    assert [row["unsure"] for row in rows] == ["0", "1", "0"]
    assert "1 minute with bounds over 20 bpm apart (1:00)" in page and summarise(result).columns["unsure"].value == 1


@pytest.mark.slow
def test_a_pulse_with_wide_bounds_is_unsure(tmp_path):
    result = spikebeat.analyse_pulse(finger_ppg(70, 12), fs=100, backend="emulator")
    result = replace(result, heart_rate=(*result.heart_rate[:2], Minute(4.0, 12.0, 70.0, 55.0, 80.0)))
    keys, page = written(result, tmp_path)
    assert (keys["unsure"], summarise(result).columns["unsure"].value) == ([4], 1) and "Unsure" in page


@pytest.mark.slow
def test_a_score_near_the_threshold_is_unsure(tmp_path):
    result = spikebeat.analyse_rhythm(twelve_leads()[0].T, fs=250, backend="emulator")
    scores = dict.fromkeys(result.scores, 0.1) | {"AF": 0.6, "SB": 0.9}
    result = replace(result, scores=scores, windows=(replace(result.windows[0], scores=scores),))
    keys, page = written(result, tmp_path)
    assert (keys["unsure"], summarise(result).columns["unsure"].value) == (
        ["AF"],
        1,
    ) and "AF, with a score within" in page
