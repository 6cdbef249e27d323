import numpy as np
import pytest

from spikebeat.tasks.ecg.findings import Minute, Unusable
from spikebeat.tasks.ecg.summary.rates import RateAccumulator


def rated(beats_s, duration_s=60, faults_s=(), doubts=()):
    rates = RateAccumulator(0.0)
    for chance in doubts:
        rates.add_doubt(0.0, chance)
    for time_s in sorted([*beats_s, *faults_s]):
        rates.add_fault(time_s, "noise") if time_s in faults_s else rates.add_beat(time_s)
    rates.finish(duration_s)
    return rates.take()[:2]


def test_a_clean_minute_is_its_count_with_bounds_one_beat_wide():
    assert rated(np.arange(0.5, 60)) == ((Minute(0, 60, 60, 59.5, 60.5),), ())


def test_a_last_window_is_scaled_to_a_minute():
    (_, last), _ = rated(np.arange(0.5, 75), 75)
    assert last == Minute(60, 75, 60, 56, 64)


def test_a_fault_takes_its_stretch_out_of_the_rate():
    (minute,), unusable = rated([*np.arange(0.5, 20), *np.arange(40.5, 60)], faults_s=[30])
    assert unusable == (Unusable(20, 40, "noise"),)
    # One beat in 40 s, and a fifth of the rate for the third that was not seen.
    assert (minute.bpm, minute.low, minute.high) == (60, 60 - 1.5 - 4, 60 + 1.5 + 4)


def test_a_pause_without_a_fault_counts_and_only_raises_the_upper_bound():
    (minute,), unusable = rated([*np.arange(0.5, 20), *np.arange(24.5, 60)])
    assert (minute.bpm, unusable) == (56, ())
    assert (minute.high - minute.bpm) - (minute.bpm - minute.low) == pytest.approx(4)


def test_doubtful_bursts_widen_the_bounds():
    widths = [
        minute.high - minute.low
        for count in (0, 2, 30)
        for minute in rated(np.arange(0.5, 60), doubts=[0.4] * count)[0]
    ]
    assert widths[0] < widths[1] < widths[2]


@pytest.mark.parametrize("tail_s", [5.56, 9.9])
def test_the_last_few_seconds_are_rated_by_their_intervals_and_are_not_unsure(tail_s):
    (_, last), _ = rated(np.arange(0.3, 60 + tail_s, 0.8), 60 + tail_s)
    assert (last.bpm, last.unsure) == (75, False)


def test_a_tail_that_would_be_unsure_is_too_short():
    (_, last), _ = rated(np.arange(0.5, 62), 62)
    assert (last.bpm, last.reason) == (None, "too short")


@pytest.mark.parametrize(("miscounts", "bounds"), [(23, (31.5, 88.5)), (26, (None, None)), (10_000, (None, None))])
def test_a_rate_whose_bounds_are_over_60_apart_is_withheld(miscounts, bounds):
    # The 85% quantiles of Poisson distributions with the means 23 and 26 are 28 and 31.
    (minute,), _ = rated(np.arange(0.5, 60), doubts=[miscounts / 0.58])
    assert (minute.low, minute.high, minute.reason) == (*bounds, None if bounds[0] else "too uncertain")
