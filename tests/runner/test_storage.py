import json
from pathlib import Path

import numpy as np
import pytest

from spikebeat.backends.board import Measurement
from spikebeat.errors import SpikebeatError
from spikebeat.runner.storage import detail_path, load_result, save_result
from spikebeat.tasks.ecg.page.minutes import energy_by_minute
from tests.results import made_result


@pytest.fixture
def path(tmp_path):
    save_result(made_result(20), tmp_path / "made.json")
    return tmp_path / "made.json"


@pytest.mark.parametrize("subject", ["made", 'a.b \n"é', "not utf-8 \udcff"])
def test_a_result_comes_back_whole(tmp_path, subject):
    measured = {"liquid": Measurement(0.5, 0.4, 2.0)}
    result = made_result(subject=subject, flat_minute=0, energy_models=["cpu"], battery_mah=9.0, measured=measured)
    save_result(result, tmp_path / "r.json")
    loaded = load_result(tmp_path / "r.json")
    assert loaded == result
    assert loaded.to_json() == result.to_json()
    assert list(energy_by_minute(loaded)) == list(energy_by_minute(result))
    np.testing.assert_array_equal(loaded.detail.overview.high, result.detail.overview.high)
    for back, excerpt in zip(loaded.detail.excerpts, result.detail.excerpts, strict=True):
        assert back.reference == excerpt.reference
        np.testing.assert_equal(
            (back.samples, back.spikes, back.sizes), (excerpt.samples, excerpt.spikes, excerpt.sizes)
        )


def test_files_of_version_1_still_load():
    result = load_result(Path(__file__).parent / "version1" / "made.json")
    assert (len(result.beats), result.heart_rate[0].bpm, result.score.detection.matched) == (7, 84, 6)
    assert len(result.detail.excerpts[0].samples) == 250
    assert result.energy["loihi"]["total"].by_operation()["static"] == pytest.approx(2 * 812.5 * 5)


def test_a_test_set_of_version_1_loads_with_its_detail_and_is_stored_again(tmp_path):
    result = load_result(Path(__file__).parent / "version1" / "tiny.spikes.json")
    save_result(result, tmp_path / "tiny.spikes.json")
    assert load_result(tmp_path / "tiny.spikes.json").detail["labels"].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"schema": 2}, "schema 2.*Upgrade"),
        ({"duration_s": 0}, "damaged: 'duration_s'"),
        ({"duration_s": float("nan")}, "damaged: 'duration_s'"),
        ({"beats": [{"time_s": 1, "label": "<b>"}]}, "no AAMI label"),
        ({"beats": [{"time_s": 2, "label": "N"}, {"time_s": 1, "label": "N"}]}, "out of order"),
        ({"unusable": [{"start_s": 0, "end_s": 1e308, "reason": ""}]}, "out of range"),
        ({"activity": {}}, "no activity"),
        ({"energy_models": []}, "damaged: 'energy_models'"),
        ({"heart_rate": []}, "number of minutes"),
        ({"beats": []}, "does not belong"),
    ],
)
def test_a_changed_result_is_refused_with_its_cause(path, change, message):
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(SpikebeatError, match=f"made.*{message}"):
        load_result(path)


@pytest.mark.parametrize("which", [Path, detail_path])
def test_a_truncated_file_is_refused(path, which):
    which(path).write_bytes(which(path).read_bytes()[:500])
    with pytest.raises(SpikebeatError, match=which(path).name):
        load_result(path)
