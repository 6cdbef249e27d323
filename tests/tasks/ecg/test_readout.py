"""The host's rules, on output spikes that are set by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.tasks.ecg.detectors.near_misses import NEAR_MISS_LAG_STEPS
from spikebeat.tasks.ecg.detectors.readout import Readout
from spikebeat.tasks.ecg.encoders.levels import Encoded, Signal
from spikebeat.tasks.ecg.summary.rates import Ledger

STEPS, LATENCY_MS = 15_000, 400
#: Three spikes for each beat, a second apart from 0.4 s on.
STEADY = (np.arange(100, STEPS, 125)[:, None] + np.arange(3)).ravel()


def read(beat_steps, noise_steps=(), cuts=(), gap_steps=(), near_miss_steps=()):
    fired = np.column_stack([np.isin(np.arange(STEPS), at) for at in (beat_steps, near_miss_steps, noise_steps)])
    spikes = {"beat": fired[:, :2], "noise": fired[:, 2:]}
    gap = np.zeros(STEPS, np.int64)
    gap[list(gap_steps)] = 1 + np.arange(len(gap_steps))
    signal, readout = Signal(np.zeros(STEPS), np.zeros(STEPS), gap, gap), Readout(LATENCY_MS)
    for part in map(slice, [0, *cuts], [*cuts, STEPS]):
        readout.add_signal(None, Encoded(None, signal.part(part), np.zeros(STEPS, np.uint8)[part]))
        readout.add_spikes({name: values[part] for name, values in spikes.items()})
    readout.finish(120.0)
    return readout.take()


def test_a_beat_is_its_first_spike_less_the_latency():
    found = read(STEADY)
    assert found.beat_times_s == pytest.approx(0.4 + np.arange(120))
    assert [(each.low, each.bpm, each.high) for each in found.minutes] == [(59.5, 60, 60.5)] * 2


def test_spikes_within_the_dead_time_are_one_beat():
    assert read([100, 124, 125, 149, 151]).beat_times_s == pytest.approx([0.4, 0.6, 0.808])


def test_spikes_of_noise_strike_out_beats_and_make_the_stretch_unusable():
    found = read(STEADY, noise_steps=range(2500, 3750, 20))
    (stretch,) = found.unusable
    assert (stretch.start_s, stretch.end_s) == (pytest.approx(21, abs=1), pytest.approx(31.5, abs=1))
    assert stretch.reason == "noise"
    assert not [time_s for time_s in found.beat_times_s if stretch.start_s < time_s < stretch.end_s]
    assert found.minutes[0].bpm == pytest.approx(60) and found.minutes[0].high > 62


@pytest.mark.parametrize(
    "doubtful", [(STEADY, [1000, 2000, 3000]), (np.r_[STEADY[:3], STEADY[3:180:3], STEADY[180:]], [])]
)
def test_stray_spikes_of_noise_and_weak_beats_widen_the_bounds_and_keep_the_beats(doubtful):
    found = read(*doubtful)
    assert (len(found.beat_times_s), found.unusable) == (120, ())
    assert found.minutes[0].high > found.minutes[1].high == 60.5


def test_a_heart_with_only_weak_beats_loses_no_more_than_its_first():
    assert read(STEADY[::3]).beat_times_s == pytest.approx(1.4 + np.arange(119))


def test_two_beats_before_noise_has_fired_give_a_minute_of_noise_no_rate():
    found = read(STEADY[STEADY < 7800], noise_steps=range(7900, STEPS, 20))
    assert sum(time_s > 60 for time_s in found.beat_times_s) == 2
    assert [(each.bpm, each.reason) for each in found.minutes] == [(60, None), (None, "noise")]


def test_near_misses_are_the_beats_that_a_fast_heart_lacks():
    due = np.arange(100, STEPS, 32)
    is_near = np.random.default_rng(0).random(len(due)) < 0.4
    found = read(due[~is_near], near_miss_steps=due[is_near] + NEAR_MISS_LAG_STEPS, cuts=range(0, STEPS, 70))
    assert found.beat_times_s == pytest.approx(0.008 * due - 0.4)


@pytest.mark.parametrize("interval", [66, 125])
def test_near_misses_halfway_between_clear_beats_change_nothing(interval):
    due = np.arange(100, STEPS, interval)
    clear = (due[:, None] + np.arange(3)).ravel()
    assert read(clear, near_miss_steps=due + interval // 2 + NEAR_MISS_LAG_STEPS) == read(clear)


def test_near_misses_in_noise_are_no_beats():
    assert not read([], noise_steps=range(0, STEPS, 20), near_miss_steps=range(100, STEPS, 32)).beat_times_s


def test_any_number_of_miscounts_gives_bounds():
    ledger = Ledger(0.0)
    ledger.add_miscounts(1.0, 10_000)
    for time_s in range(60):
        ledger.add_beat(time_s + 0.5)
    ledger.finish(60.0)
    ((minute,), _) = ledger.take()
    # The 85% quantile of a Poisson distribution with this mean is 10,104.
    assert (minute.low, minute.high) == (0, 60 + 10_104.5)


@given(seed=st.integers(0, 10**6), cuts=st.lists(st.integers(0, STEPS), max_size=30).map(sorted))
def test_blocks_change_nothing(seed, cuts):
    random = np.random.default_rng(seed)
    quiet_from = random.integers(STEPS)
    beats = [step for step in random.integers(STEPS, size=200) if not quiet_from < step < quiet_from + 1500]
    noise, gap_from = random.integers(STEPS, size=random.integers(40)), random.integers(STEPS - 900)
    gap = range(gap_from, gap_from + random.integers(900))
    near = np.cumsum(random.integers(27, 41, 200))
    assert read(beats, noise, cuts, gap, near) == read(beats, noise, (), gap, near)
