import shutil
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat.errors import SpikebeatError
from spikebeat.runner.single import Runner
from spikebeat.signals import open_recording
from spikebeat.signals.demo import demo_recording
from spikebeat.tasks.ecg.evaluate.scores import score_detection
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Settings


@pytest.fixture(scope="module")
def strip(demo_ecg):
    samples, fs_hz = demo_ecg
    return samples[: 70 * fs_hz]


@pytest.fixture(scope="module")
def result(strip):
    return spikebeat.analyse(strip, fs=360, backend="emulator")


def test_lava_is_the_default_and_gives_the_emulator_s_result(strip, result):
    on_lava = spikebeat.analyse(strip, fs=360)
    assert on_lava.backend == "lava"
    assert replace(on_lava, provenance=result.provenance) == result


def test_both_networks_run_for_the_whole_recording(result):
    for activity in result.activity.values():
        assert activity.duration_s == pytest.approx(70, abs=1)
    assert set(result.activity) == {"liquid", "classifier"}


def test_without_input_weights_the_liquid_finds_no_beats(strip, result):
    runner = Runner(EcgTask, Settings(backend="emulator"))
    liquid = runner.task.programs["heart"]
    deaf = [
        replace(each, weights=each.weights * (each.source not in liquid.input_slices)) for each in liquid.projections
    ]
    runner.task.programs["heart"] = replace(liquid, projections=tuple(deaf))
    silent = runner.run_recording(open_recording(strip, fs_hz=360))
    assert silent.activity["liquid"].input_spikes == result.activity["liquid"].input_spikes > 0
    assert (len(silent.beats), [minute.bpm for minute in silent.heart_rate]) == (0, [None, None])
    assert len(result.beats) > 100


@given(cuts=st.lists(st.integers(0, 70 * 360), max_size=8).map(sorted))
@settings(max_examples=6)
def test_a_monitor_gives_the_same_for_any_blocks(strip, result, cuts):
    with spikebeat.Monitor(360, backend="emulator") as monitor:
        updates = [*map(monitor.push, np.split(strip, cuts)), monitor.finish()]
    assert [beat for update in updates for beat in update.beats] == list(result.beats)
    assert tuple(minute for update in updates for minute in update.heart_rate) == result.heart_rate
    assert monitor.activity == result.activity
    assert monitor.energy["loihi"]["total"].total == result.energy["loihi"]["total"].total


def test_annotations_score_the_answer_and_never_change_it(tmp_path, strip):
    wfdb.wrsamp("rec", 360, ["mV"], ["MLII"], p_signal=strip[:, None], fmt=["16"], write_dir=str(tmp_path))
    alone = spikebeat.analyse(tmp_path / "rec", backend="emulator")
    wfdb.wrann("rec", "atr", np.array([5000, 9000]), ["V", "V"], write_dir=str(tmp_path))
    scored = spikebeat.analyse(tmp_path / "rec", backend="emulator")
    assert alone.score is None
    assert scored.score.detection.false >= len(alone.beats) - 2
    assert replace(scored, score=None) == alone


def test_times_count_from_the_start_of_the_file(strip, result):
    later = spikebeat.analyse(strip, fs=360, backend="emulator", from_s=20, to_s=40)
    assert (later.heart_rate[0].start_s, later.heart_rate[-1].end_s) == (20, 40)
    np.testing.assert_allclose(later.beats.between(25, 38).times_s, result.beats.between(25, 38).times_s, atol=0.03)


def test_a_classifier_that_does_not_fit_is_left_out_with_the_reason(strip):
    on_cxquad = spikebeat.analyse(strip, fs=360, backend="emulator", target="cxquad", preset="assisted")
    assert (set(on_cxquad.activity), set(on_cxquad.beats.labels)) == ({"liquid"}, {"Q"})
    assert any("classifier does not fit cxquad" in note for note in on_cxquad.notes)
    pruned = spikebeat.analyse(strip, fs=360, backend="emulator", target="cxquad", prune=True, preset="assisted")
    assert "classifier" in pruned.activity
    assert any(note.startswith("In the classifier") and "are pruned" in note for note in pruned.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "lava", "target": "cxquad", "mismatch": 0.1}, "no device mismatch"),
        ({"measure_power": True}, "no board or probe"),
        ({"classify": False, "classifier": "weights.npz"}, "contradict"),
        ({"energy_models": ["loihy"]}, "Did you mean 'loihi'"),
        ({"energy_models": "loihy"}, "Did you mean 'loihi'"),
        ({"preset": "fast"}, "no preset 'fast'"),
    ],
)
def test_options_are_checked_before_the_file_is_opened(options, message):
    with pytest.raises(SpikebeatError, match=message):
        spikebeat.analyse("absent.hea", **options)


@pytest.mark.database
def test_the_demo_finds_the_annotated_beats_on_lava(data_dir):
    demo = Runner(EcgTask, Settings()).run_recording(demo_recording())
    start_s = 422820 / 360
    reference = read_reference(data_dir / "mitdb" / "208").between(start_s, start_s + 300)
    assert (demo.backend, len(reference.times_s)) == ("lava", 509)
    assert score_detection(reference, demo.beats.times_s + start_s).f1 >= 98


@pytest.mark.database
def test_a_damaged_annotation_file_costs_only_the_score(data_dir, tmp_path):
    for suffix in (".hea", ".dat"):
        shutil.copy(data_dir / "mitdb" / f"100{suffix}", tmp_path)
    (tmp_path / "100.atr").write_bytes(b"\xff" * 33)
    result = spikebeat.analyse(tmp_path / "100.hea", backend="emulator", to_s=30)
    assert (len(result.beats), result.score) == (37, None)
