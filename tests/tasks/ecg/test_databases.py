"""The figures that the docs promise of the default, on whole databases."""

import pytest

from benchmarks.results.record_scores import SETS
from spikebeat.runner.evaluation import FIRST_CHANNEL, find_annotated, score_preset
from spikebeat.tasks.ecg.evaluate.heart_rate import pool
from spikebeat.tasks.task import Settings

pytestmark = pytest.mark.database


def figures(data_dir, name, **options):
    settings = Settings(backend="emulator", classify=False, lead=FIRST_CHANNEL, **options)
    scored = pool(each.score for each in score_preset(find_annotated(data_dir / each for each in SETS[name]), settings))
    assert scored.records == len(SETS[name])
    return scored


def test_mit_bih_and_what_low_power_saves_there(data_dir):
    default, low = figures(data_dir, "mitdb"), figures(data_dir, "mitdb", preset="low-power")
    assert default.mape <= 0.2 and default.f1 >= 99.85
    assert default.dropped_minutes <= 1 and default.bounds_hold >= 95
    assert low.energy["loihi"]["dynamic"].uj <= default.energy["loihi"]["dynamic"].uj / 2 and low.f1 >= 99


def test_electrode_motion_at_6_db(data_dir):
    scored = figures(data_dir, "118e06")
    assert scored.f1 >= 95 and scored.bounds_hold >= 93


def test_cxquad_with_mismatch(data_dir):
    assert figures(data_dir, "mitdb", target="cxquad", mismatch=0.1).f1 >= 99.3
