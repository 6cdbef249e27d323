"""Detection, rate, timing and their pooling, against wfdb and calculations by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wfdb.processing import compare_annotations

from spikebeat.energy import price
from spikebeat.tasks.ecg.evaluate.heart_rate import Timing, pool, score_record
from spikebeat.tasks.ecg.evaluate.scores import DetectionScore, RateScore, match_beats, score_detection, score_rate
from spikebeat.tasks.ecg.findings import Minute
from spikebeat.tasks.ecg.reference import Reference
from tests.results import activity_of


def reference_at(times_s, left_out=()):
    return Reference(np.asarray(times_s, float), np.full(len(times_s), "N"), 360.0, left_out)


def evenly(*beats_by_minute):
    return np.concatenate([60 * (n + (np.arange(count) + 0.5) / count) for n, count in enumerate(beats_by_minute)])


samples = st.lists(st.integers(1, 150), min_size=1, max_size=25).map(np.cumsum)
# Over two windows apart, no beat has a rival, and wfdb's comparator must agree with bxb's rule.
heartbeats = st.lists(st.integers(110, 300), min_size=1, max_size=15).map(np.cumsum)


@settings(max_examples=100)
@given(heartbeats, samples)
def test_the_counts_are_those_of_wfdb(wanted, found):
    theirs = compare_annotations(wanted, found, 55)  # its window is exclusive
    assert score_detection(reference_at(wanted / 360), found / 360) == DetectionScore(theirs.tp, theirs.fp, theirs.fn)


@pytest.mark.parametrize(
    ("fs_hz", "wanted", "found", "matches"),
    [
        (360, [1000, 2000, 3000], [946, 2054, 3055], [0, 1, -1]),  # 150 ms is inside the window
        (250, [1000, 2000], [1038, 2039], [0, -1]),  # 37.5 samples round up
        (360, [1000], [980, 1020], [1]),  # the later one wins a tie
        (247, [96, 160], [128, 185], [0, 1]),  # the case that bxb's source explains, with a window of 37
        (247, [128, 185], [96, 160], [0, 1]),
    ],
)
def test_beats_pair_as_in_bxb(fs_hz, wanted, found, matches):
    reference = Reference(np.array(wanted) / fs_hz, np.full(len(wanted), "N"), fs_hz)
    assert match_beats(reference, np.array(found) / fs_hz).tolist() == matches


def test_the_edges_of_a_learning_period_and_of_flutter_are_those_of_bxb():
    assert score_detection(reference_at([1, 300.05, 301]), [5, 299.95, 301], 300) == DetectionScore(2, 0, 0)
    assert score_detection(reference_at([299.95, 301]), [300.05, 301], 300) == DetectionScore(1, 0, 0)
    assert score_detection(reference_at([299, 301]), [300.2, 301], 300) == DetectionScore(1, 1, 0)
    assert score_detection(reference_at([1, 9], left_out=((1.05, 8),)), [1.1, 5, 9]) == DetectionScore(2, 0, 0)


@given(samples, samples)
def test_matches_are_one_to_one_and_within_150_ms(wanted, found):
    matches = match_beats(reference_at(wanted / 360), found / 360)
    taken = matches[matches >= 0]
    assert len(set(taken)) == len(taken)
    assert (np.abs(found[taken] - wanted[matches >= 0]) <= 54).all()


def test_detection_by_hand():
    score = score_detection(reference_at([1, 2, 3, 9], left_out=((4, 8),)), [1.1, 1.5, 2.16, 2.95, 5, 6, 9])
    assert score == DetectionScore(matched=3, false=2, missed=1)
    assert (score.sensitivity, score.positive_predictivity, score.f1) == pytest.approx((75, 60, 200 / 3))
    nothing = score_detection(reference_at([1, 2]), [])
    assert (nothing.missed, nothing.f1, nothing.positive_predictivity) == (2, 0, None)


def test_rate_leaves_out_flutter_and_short_windows_and_counts_what_was_dropped():
    minutes = [
        Minute(0, 60, 63, 62, 64),
        Minute(60, 120, 80, 79, 81),
        Minute(120, 180, None, None, None, "noise"),
        Minute(180, 240, 10, 9, 11),
        Minute(240, 270, 10, 9, 11),
    ]
    reference = reference_at(evenly(60, 80, 70, 70, 70), left_out=((200, 201),))
    assert score_rate(reference, minutes) == RateScore(mape=2.5, rated=2, dropped=1, within_bounds=1)


def test_calling_a_minute_unusable_does_not_hide_its_error():
    minutes = [Minute(0, 60, 51, 50, 53), Minute(60, 120, None, None, None, "noise")]
    score = score_record(reference_at(evenly(50, 50)), evenly(50), 0, 120, minutes)
    assert (score.mape, score.mape_rated, score.mape_counted) == pytest.approx(((2 + 100) / 2, 2, 50))
    assert (score.minutes, score.dropped_minutes, score.detection.missed) == (2, 1, 50)


def test_only_the_part_that_was_run_is_scored():
    beats_s = evenly(40, 60, 80)
    score = score_record(reference_at(beats_s), beats_s[(beats_s >= 30) & (beats_s < 100)], 30, 70)
    assert (score.detection, score.minutes, score.mape) == (DetectionScore(20 + 40, 0, 0), 1, 0)


def test_mape_is_a_mean_over_records_and_the_rest_pools_beats_and_minutes():
    short, long = evenly(50), evenly(50, 50, 50)
    energy = {"cxquad": price(activity_of(3000, 1000), "cxquad"), "cpu": price(activity_of(3000, 1000), "cpu")}
    bounded = [Minute(0, 60, 50, 50, 51), Minute(60, 120, 50, 51, 52), Minute(120, 180, 50, 48, 52)]
    figures = pool(
        [
            score_record(reference_at(short), short[5:] - 0.02, 0, 60, [Minute(0, 60, 45, 43, 47)], energy),
            score_record(reference_at(long), long + 0.004, 0, 180, bounded, energy),
        ]
    )
    assert (figures.mape, figures.minutes, figures.sensitivity) == pytest.approx((5, 4, 97.5))
    assert figures.timing == Timing(pytest.approx((45 * 20 + 150 * 4) / 195), p5_ms=-20, median_ms=4, p95_ms=4)
    assert (figures.bounds_hold, figures.bounds_one_beat_wide, figures.wider_bounds_hold) == (50, 50, 50)
    uj = 2 * (1000 * 50 + 5000 * 147) / 1e6
    events = figures.energy["cxquad"]["events"]
    assert (events.uj_per_beat, events.uj_per_minute) == pytest.approx((uj / 195, uj / 4))
    assert figures.energy["cpu"]["events"] is None
