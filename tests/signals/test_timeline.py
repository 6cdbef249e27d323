"""Whatever the stamps are like, each sample must land at the time when it was taken."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.signals.timeline import StampFollower, measure_pace
from tests.signals.layouts import json_header
from tests.signals.reading import open_text, samples


def placed(stamps_s, values, block=4096):
    follower = StampFollower(measure_pace(stamps_s[:20_000]), 1.0, (), "row")
    starts = range(0, len(values), block)
    for start in starts:
        follower.push(stamps_s[start : start + block], np.arange(len(values))[start : start + block])
    timeline = follower.finish(len(values))
    result = np.concatenate(list(timeline.place(values[start : start + block] for start in starts)))
    assert len(result) == timeline.length
    return timeline, result


def errors_s(stamps_s, true_s):
    """The values are their own true times, so a sample's error is its value less its place."""
    timeline, result = placed(stamps_s, true_s)
    return np.abs(result - np.arange(len(result)) / timeline.fs_hz)


@given(
    fs_hz=st.sampled_from([125, 130, 250, 360, 512, 1000]),
    digits=st.sampled_from([3, 6]),
    losses=st.lists(st.tuples(st.integers(1, 70), st.integers(1, 8)), max_size=6),
    block=st.sampled_from([97, 1000, 10_000]),
)
def test_lost_packets_become_gaps_of_their_own_length(fs_hz, digits, losses, block):
    values = np.sin(np.arange(80 * 73.0))
    for packet, count in losses:
        values[packet * 73 : (packet + count) * 73] = np.nan
    kept = np.flatnonzero(np.isfinite(values))
    timeline, result = placed(np.round(kept / fs_hz, digits), values[kept], block)
    assert timeline.fs_hz == fs_hz
    np.testing.assert_array_equal(result, values)
    assert bool(timeline.notes) == bool(losses)


@pytest.mark.parametrize("lost_share", [0, 0.02, 0.15])
@pytest.mark.parametrize("arrival", ["device", "phone, one stamp a packet", "phone, one stamp a row"])
def test_packets(arrival, lost_share):
    random = np.random.default_rng(3)
    packets = np.flatnonzero((random.random(500) >= lost_share) | (np.arange(500) < 2))
    true_s = (packets[:, None] * 73 + np.arange(73)) / 130.17
    stamps_s = np.repeat(true_s[:, -1:], 73, axis=1)
    if arrival != "device":
        stamps_s += random.exponential(0.03, (len(packets), 1))
    if arrival.endswith("row"):
        stamps_s += np.arange(73) * 1e-4
    timeline, result = placed(stamps_s.ravel(), true_s.ravel())
    assert timeline.fs_hz == pytest.approx(130.17, rel=2e-3)
    assert np.isnan(result).sum() == pytest.approx((packets[-1] + 1 - len(packets)) * 73, rel=0.1)
    assert np.nanmax(errors_s(stamps_s.ravel(), true_s.ravel())) < (0.008 if arrival == "device" else 0.12)


def test_late_stamps_that_catch_up_are_no_gap():
    true_s = np.arange(30_000) / 250
    stamps_s = true_s.copy()
    for start in range(1000, 29_000, 3000):
        stamps_s[start : start + 50] = true_s[start + 50]
    timeline, result = placed(stamps_s, true_s)
    assert timeline.fs_hz == 250
    np.testing.assert_array_equal(result, true_s)


def test_jitter_leaves_the_samples_as_they_are():
    true_s = np.arange(30_000) / 250
    timeline, result = placed(true_s + np.random.default_rng(0).uniform(0, 0.008, len(true_s)), true_s)
    assert timeline.fs_hz == 250
    np.testing.assert_array_equal(result, true_s)


@pytest.mark.parametrize(
    "steps_s",
    [
        0.004 * (1 + 0.05 * np.sin(np.arange(40_000) / 3000)),
        np.repeat([0.004, 0.002], 20_000),
        np.repeat([0.004, 0.00402], 20_000),
        np.random.default_rng(1).uniform(0.003, 0.005, 40_000),
    ],
    ids=["wandering", "doubling", "drifting", "loop"],
)
def test_an_uneven_rate_is_resampled(steps_s):
    true_s = np.cumsum(steps_s) - steps_s[0]
    # An abrupt change of rate is rounded off between two knots.
    assert np.sum(~(errors_s(true_s, true_s) < 0.03)) < 2 * 256
    assert any("unevenly" in note for note in placed(true_s, true_s)[0].notes)


def test_a_recorder_that_mostly_sleeps():
    rows = np.arange(20 * 1300)
    true_s = rows // 1300 * 60 + rows % 1300 / 130
    assert np.nanmax(errors_s(true_s, true_s)) < 1e-6


def test_one_lost_sample_is_bridged():
    true_s = np.delete(np.arange(1000), 400) / 250
    np.testing.assert_allclose(placed(true_s, true_s)[1], np.arange(1000) / 250)


def test_a_counter_shows_lost_rows(ecg, tmp_path):
    rows = json_header(ecg.tolist(), 100).split("\n")
    del rows[3 + 1020 : 3 + 1031]
    values = samples(open_text(tmp_path, "\n".join(rows)))
    assert np.flatnonzero(values != ecg).tolist() == list(range(1020, 1031))


@pytest.mark.parametrize(("step_s", "losses", "most_rows"), [(0.005, 300, 1), (0.01, 300, 1), (0.005, 60, 200)])
def test_exact_steps_give_their_rate_however_many_rows_are_lost(step_s, losses, most_rows):
    rng, steps = np.random.default_rng(0), np.ones(5000)
    steps[rng.integers(100, 3000, losses)] += rng.integers(1, most_rows + 1, losses)
    true_s = (np.cumsum(steps) - 1) * step_s
    assert placed(np.round(true_s, 3), true_s)[0].fs_hz == 1 / step_s
    assert np.nanmax(errors_s(np.round(true_s, 3), true_s)) < 1e-6
