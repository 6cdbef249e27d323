from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.tasks.ecg.assisted.beat_features import BEAT_FEATURES, FeatureExtractor
from spikebeat.tasks.ecg.classifiers.history import History, quantile
from tests.heartbeats import draw

SHORT = draw("N" * 26 + "VNNSSSSNNVVN")


def test_intervals_are_logarithms_of_ratios():
    drawn = draw("N" * 40 + "SNN", [1.0] * 40 + [0.6, 1.2, 1.0], fs_hz=250.0)
    early = dict(zip(BEAT_FEATURES, np.exp(drawn.examples.values[40]), strict=True))
    expected = {
        "interval_over_previous": 0.6,
        "interval_over_last_four": 0.6,
        "interval_over_sinus": 0.6,
        "interval_over_mean": 0.6 / (39.6 / 40),
        "next_over_sinus": 1.2,
        "compensation": (0.6 + 1.2) / 2,
    }
    assert {name: early[name] for name in expected} == pytest.approx(expected, abs=0.005)


def test_shape_sets_ventricular_beats_apart_even_in_bigeminy():
    drawn = draw("NV" * 40)
    for name in ("qrs_distance", "qrs_score", "width_over_usual", "slowness", "discordance"):
        values, labels = drawn.measure(name)[20:], drawn.labels[20:]
        assert values[labels == "V"].min() > values[labels == "N"].max(), name


def test_unit_offset_and_polarity_change_nothing():
    other = SHORT._replace(samples=2048 - 200 * SHORT.samples)
    np.testing.assert_allclose(other.examples.values, SHORT.examples.values, rtol=1e-5, atol=1e-7)


def test_it_matters_little_where_in_the_qrs_a_beat_is_put():
    jitter_s = np.random.default_rng(0).uniform(-0.03, 0.03, len(SHORT.times_s))
    moved = SHORT._replace(times_s=SHORT.times_s + jitter_s)
    for name in ("qrs_distance", "interval_over_previous"):
        np.testing.assert_allclose(moved.measure(name), SHORT.measure(name), atol=0.05)


@settings(max_examples=8)
@given(st.lists(st.integers(0, len(SHORT.samples)), max_size=6))
def test_blocks_change_nothing(cuts):
    extractor, parts, edges = FeatureExtractor(SHORT.fs_hz), [], [0, *sorted(cuts), len(SHORT.samples)]
    for start, stop in pairwise(edges):
        due = (SHORT.times_s >= start / SHORT.fs_hz) & (SHORT.times_s < stop / SHORT.fs_hz)
        parts.append(extractor.push(SHORT.samples[start:stop], SHORT.times_s[due], stop / SHORT.fs_hz).values)
    np.testing.assert_array_equal(np.vstack([*parts, extractor.finish().values]), SHORT.examples.values)


def test_beats_on_either_side_of_a_gap_are_no_neighbours():
    drawn = draw("N" * 20, [0.8] * 10 + [9.0] + [0.8] * 9)
    assert np.isnan(drawn.measure("interval_over_mean")).nonzero()[0].tolist() == [0, 10]
    assert np.isnan(drawn.measure("next_over_mean")[1:]).nonzero()[0].tolist() == [8, 18]


@pytest.mark.parametrize("level", [0.0, np.nan])
def test_a_signal_without_waves_gives_unknown_shapes_and_no_warning(level, recwarn):
    flat = SHORT._replace(samples=np.full_like(SHORT.samples, level))
    assert np.isnan(flat.measure("qrs_distance")).all()
    assert not np.isinf(flat.examples.values).any()
    assert not recwarn


def run_depths(intervals_s):
    return History().tachycardia(np.log(intervals_s))


def test_a_run_is_followed_through_a_rough_start_and_a_missed_beat_to_its_end():
    depths = run_depths([0.8] * 40 + [0.5, 0.38] + [0.4] * 500 + [0.8] + [0.4] * 500 + [0.8] * 10)
    assert np.exp(np.r_[depths[42:542], depths[545:1043]]) == pytest.approx(2)
    assert not np.r_[depths[:42], depths[1043:]].any()


def test_a_long_run_does_not_become_the_norm():
    drawn = draw("N" * 30 + "S" * 200, [0.9] * 30 + [0.45] * 200)
    for name in ("interval_over_sinus", "interval_over_mean", "interval_over_long_mean"):
        assert np.exp(drawn.measure(name)[-1]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "intervals_s",
    [
        [0.9] * 40 + list(np.linspace(0.9, 0.4, 15)) + [0.4] * 100,
        [0.5] * 40 + [1.0, 1.5, 1.0, 1.0, 1.0, 1.0] + [0.5] * 100,
        [1.0] * 5 + [0.5] * 100,
        [0.8] * 40 + [0.5, 1.1] * 50,
    ],
    ids=["exercise", "missed beats", "a poor start", "bigeminy"],
)
def test_what_is_no_run(intervals_s):
    assert not run_depths(intervals_s).any()


def test_fast_fibrillation_is_seldom_a_run():
    assert (run_depths(np.r_[[0.9] * 40, np.random.default_rng(0).uniform(0.35, 0.7, 1000)]) > 0).mean() < 0.05


def test_averages_and_quantiles_skip_what_is_not_known():
    averages = History().average("x", np.array([np.nan, 2, np.nan, 4, 7]), beats=2)
    np.testing.assert_array_equal(averages, [np.nan, 2, 2, 3, 5])
    np.testing.assert_array_equal(quantile(np.array([[9, np.nan, 1, 4], [np.nan] * 4])), [4, np.nan])
