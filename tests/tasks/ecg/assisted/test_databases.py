"""The figures that the docs promise of `assisted`, on whole databases."""

import numpy as np
import pytest

import spikebeat
from benchmarks.results.record_scores import SETS
from spikebeat.runner.evaluation import FIRST_CHANNEL, find_annotated, score_preset
from spikebeat.tasks.ecg.evaluate.heart_rate import pool
from spikebeat.tasks.ecg.evaluate.scores import score_detection
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.tasks.task import Settings
from tests.finding import find

pytestmark = pytest.mark.database
DEMO_START_S = 422_820 / 360


@pytest.fixture(scope="module")
def scored(data_dir):
    def figures(name, preset="assisted"):
        settings = Settings(backend="emulator", preset=preset, classify=False, lead=FIRST_CHANNEL)
        return pool(
            each.score for each in score_preset(find_annotated(data_dir / record for record in SETS[name]), settings)
        )

    return {name: figures(name) for name in ("mitdb", "svdb", "118e06")} | {
        "low-power": figures("mitdb", "assisted-low-power")
    }


@pytest.mark.parametrize(
    ("name", "records", "most_mape", "least_f1"),
    [("mitdb", 48, 0.2, 99.87), ("svdb", 26, 0.3, 99.8), ("118e06", 1, 5, 96)],
)
def test_rate_and_beats(scored, name, records, most_mape, least_f1):
    assert scored[name].records == records
    assert scored[name].mape <= most_mape and scored[name].f1 >= least_f1


@pytest.mark.parametrize("name", ["mitdb", "svdb"])
def test_hardly_a_minute_is_dropped_and_the_bounds_hold(scored, name):
    assert scored[name].dropped_minutes <= 0.001 * scored[name].minutes
    assert scored[name].bounds_hold >= 93 and 93 <= scored[name].wider_bounds_hold <= 99


def test_low_power_takes_at_most_half_the_energy(scored):
    low, default = (scored[name].energy["loihi"]["dynamic"].uj for name in ("low-power", "mitdb"))
    assert low <= default / 2 and scored["low-power"].mape < 0.5


def test_the_demo(data_dir, demo_ecg):
    reference = read_reference(data_dir / "mitdb" / "208").between(DEMO_START_S, DEMO_START_S + 300)
    assert len(reference.times_s) == 509
    assert score_detection(reference, find(*demo_ecg, start_s=DEMO_START_S).beats_s).f1 >= 98


@pytest.mark.parametrize("preset", ["default", "assisted"])
def test_a_qrs_that_wraps_the_converter_beside_tall_t_waves(data_dir, preset):
    result = spikebeat.analyse(data_dir / "wfdb-formats" / "v102s_1.hea", backend="emulator", preset=preset)
    assert np.array([minute.bpm for minute in result.heart_rate]) == pytest.approx(103, abs=6)
