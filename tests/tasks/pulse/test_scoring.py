import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends import deploy
from spikebeat.errors import SpikebeatError
from spikebeat.papers.biswas2019.splits import find_split
from spikebeat.signals.databases import database_folder
from spikebeat.tasks.pulse.database import training_records, unseen_records, window_rates_bpm
from spikebeat.tasks.pulse.network import DESIGN
from spikebeat.tasks.pulse.scoring import evaluate_pulse, summarise_errors, summarise_identities
from spikebeat.training.origin import Origin
from tests.tasks.pulse.wrists import write_annotated, write_cup


def test_recordings_weigh_alike_and_windows_without_a_rate_are_counted():
    scores = summarise_errors({"a": np.array([1.0, -3.0, np.nan]), "b": np.array([-10.0])})
    assert (scores["mean_error_bpm"], scores["error_sd_bpm"], scores["median_error_bpm"]) == (6, 0.5, 3)
    assert (scores["windows"], scores["windows_without_rate"], scores["share_within_5_bpm"]) == (3, 1, 2 / 3)


def test_identity_is_scored_one_subject_against_the_rest():
    scores = summarise_identities(np.array([[2, -1], [1, 3], [-2, -1], [-1, 1]]), np.array([0, 0, 1, 1]))
    expected = {"accuracy": 6 / 8, "precision": 0.75, "recall": 0.75, "f1": 0.75, "top_1_accuracy": 0.75}
    assert scores == expected | {"accuracy_of_always_no": 0.5, "windows": 4}


@given(
    st.sampled_from([("paper", "rate"), ("blocks", "rate"), ("blocks", "identity")]),
    st.integers(50, 160),
    st.integers(0, 21),
)
def test_each_window_is_tested_once_and_shares_no_sample_with_training(named, count, record):
    split = find_split(*named)
    folds = [split.windows(count, fold, record, seed=0) for fold in range(split.parts)]
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(count))
    for train, test in folds:
        assert np.abs(2 * train[:, None] - 2 * test).min() == 8


def test_the_paper_s_identity_folds_do_overlap():
    train, test = find_split("paper", "identity").windows(100, 0, 0, seed=0)
    assert (len(train), len(test), np.abs(train[:, None] - test).min()) == (80, 20, 1)


def test_weights_are_never_scored_on_what_they_learned_from(tmp_path):
    data = write_cup(tmp_path, seconds=8)
    learned = tuple(record.name for record in training_records(data, without_fold=1))
    origin = Origin("spc2015", learned, 0, 1)
    assert [record.name for record in unseen_records(data, "validation", origin)] == ["DATA_02_TYPE09"]
    with pytest.raises(SpikebeatError, match="none is left"):
        unseen_records(data, "validation", Origin("spc2015", (*learned, "DATA_02_TYPE09"), 0, 1))
    with pytest.raises(SpikebeatError, match="trained on TEST_S01_T01"):
        unseen_records(data, "test", Origin("spc2015", ("TEST_S01_T01",), 0, 1))


def test_annotated_records_are_split_in_order_and_a_new_database_is_scored_whole(tmp_path):
    write_annotated(tmp_path / "ward", (60, 75, 100), seconds=10)
    assert [record.name for record in training_records(tmp_path, "ward")] == ["p0", "p1"]
    (tested,) = unseen_records(tmp_path, "test", Origin("spc2015 and ward", ("p0", "p1"), 0, 1), "ward")
    assert (tested.name, tested.bpm) == ("p2", pytest.approx([100, 100], abs=0.2))
    assert len(unseen_records(tmp_path, "test", Origin("spc2015", (), 0, 1), "ward")) == 3
    with pytest.raises(SpikebeatError, match="trained on p0"):
        unseen_records(tmp_path, "test", Origin("ward under another name", ("p0",), 0, 1), "ward")


def test_a_window_with_unannotated_beats_has_no_reference():
    np.testing.assert_array_equal(window_rates_bpm(np.arange(0, 9.6, 0.5), 4), [120, 120, 120, np.nan])


def scores_of(records, with_acceleration=True):
    return evaluate_pulse(records, deploy("emulator"), DESIGN.load(), [], with_acceleration)


@pytest.mark.database
def test_the_shipped_network_on_unseen_wrists(data_dir):
    scores = scores_of(unseen_records(data_dir, "test", DESIGN.load().origin))
    assert (len(scores["records"]), scores["windows"] + scores["windows_without_rate"]) == (10, 1328)
    assert max(scores["mean_error_bpm"], scores["error_with_none_withheld_bpm"]) <= 1.9
    assert scores["windows_without_rate"] <= 0.02 * 1328 and scores["share_within_bounds"] >= 0.95


@pytest.mark.database
def test_the_shipped_network_on_unseen_fingers(data_dir):
    with database_folder(data_dir, "bidmc") as folder:
        scores = scores_of(unseen_records(folder.parent, "test", DESIGN.load().origin, "bidmc"))
    assert len(scores["records"]) == 8 and scores["mean_error_bpm"] <= 2
    assert scores["windows_without_rate"] <= 0.1 * scores["windows"]


@pytest.mark.database
def test_without_acceleration_a_swinging_arm_is_seldom_taken_for_the_pulse(data_dir):
    training = training_records(data_dir)
    for records in (unseen_records(data_dir, "test", DESIGN.load().origin), training, training[9:10]):
        scores = scores_of(records, with_acceleration=False)
        assert scores["share_over_20_bpm"] <= 0.02
        assert len(records) == 1 or 2 * scores["windows"] > scores["windows_without_rate"]
