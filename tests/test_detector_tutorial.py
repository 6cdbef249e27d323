"""The tutorial that needs snnTorch and MIT-BIH. Drawn ECGs stand in for the database, so its figures differ."""

import json
import re

import pytest

from spikebeat.tasks.ecg.evaluate.splits import DS1, DS2
from tests.heartbeats import MIXED, draw, write_drawn
from tests.tutorial import TUTORIALS, follow

PAGE = TUTORIALS / "own-detector.md"


def test_the_readers_code_has_under_60_lines():
    blocks = re.findall(r"^```(?:python|sh)\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    assert 0 < "".join(blocks).count("\n") < 60


@pytest.mark.deep
def test_the_network_that_it_trains_finds_the_beats_of_other_records(tmp_path):
    for number in DS1 + DS2:
        write_drawn(tmp_path / "data/mitdb", str(number), draw(MIXED[12:36], seed=number))
    (step,) = follow(PAGE, tmp_path)
    page = tmp_path / re.search(r"`(results/\S+)`", PAGE.read_text("utf-8"))[1]
    mine, *others = map(json.loads, page.with_suffix(".jsonl").read_text("utf-8").splitlines())
    assert [row["system"] for row in others] == ["default", "pan-tompkins"] and page.is_file()
    assert mine["qrs_f1"] > 95 and mine["fits"] and mine["detector_seen"] is False and 20 <= mine["latency_ms"] <= 80
    assert step.shown.splitlines()[0] in step.printed
