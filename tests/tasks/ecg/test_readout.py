"""The host's rules, on output spikes that are set by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.tasks.ecg.detectors.readout import Readout
from spikebeat.tasks.ecg.detectors.tachycardia import NEAR_MISS_LAG_STEPS
from spikebeat.tasks.ecg.encoders.gain import BLOCK_STEPS, LARGE_WAVE
from spikebeat.tasks.ecg.encoders.levels import Encoded, Signal
from spikebeat.tasks.ecg.findings import Episode

STEPS, LATENCY_MS, LATENCY_STEPS = 15_000, 400, 50
#: Three spikes for each beat, a second apart from 0.4 s on.
STEADY = (np.arange(100, STEPS, 125)[:, None] + np.arange(3)).ravel()
#: Without the beats from 20.4 s to 49.4 s.
PAUSED = STEADY[(STEADY < 2600) | (STEADY > 6300)]


def read(beat_steps, noise_steps=(), cuts=(), gap_steps=(), ventricular_steps=(), wave_steps=None, near_steps=None):
    """The encoder sees a large wave at each of `wave_steps`: by default, wherever `beat` says there was one."""
    named = {"beat": beat_steps, "noise": noise_steps, "ventricular": ventricular_steps}
    spikes = {name: np.isin(np.arange(STEPS), steps)[:, None] for name, steps in named.items()}
    if near_steps is not None:
        spikes["beat"] = np.c_[spikes["beat"], np.isin(np.arange(STEPS) - NEAR_MISS_LAG_STEPS, near_steps)]
    gap, marks = np.zeros(STEPS, np.int64), np.zeros(STEPS + BLOCK_STEPS, np.uint8)
    gap[list(gap_steps)] = 1 + np.arange(len(gap_steps))
    waves = np.array(beat_steps, int) - LATENCY_STEPS if wave_steps is None else wave_steps
    marks[waves | (BLOCK_STEPS - 1)] = LARGE_WAVE
    signal = Signal(np.zeros(STEPS), np.zeros(STEPS), gap, gap)
    readout = Readout(LATENCY_MS, is_of_first_release=near_steps is not None)
    for part in map(slice, [0, *cuts], [*cuts, STEPS]):
        readout.add_signal(np.empty(0), Encoded(None, signal.part(part), marks[part]))
        readout.add_spikes({name: values[part] for name, values in spikes.items()})
    readout.finish(120.0)
    return readout.take()


def test_a_beat_is_its_first_spike_less_the_latency():
    found = read(STEADY)
    assert found.beat_times_s == pytest.approx(0.4 + np.arange(120))
    assert [(each.low, each.bpm, each.high) for each in found.minutes] == [(59.5, 60, 60.5)] * 2


def test_spikes_within_the_dead_time_are_one_beat():
    assert read([100, 124, 125, 149, 151]).beat_times_s == pytest.approx([0.4, 0.6, 0.808])


def test_spikes_of_noise_reject_beats_and_make_the_stretch_unusable():
    # In noise `beat` gives lone spikes, out of time.
    in_noise = np.cumsum(np.resize([60, 110, 85], 14)) + 2500
    found = read(np.r_[STEADY[(STEADY < 2500) | (STEADY > 3900)], in_noise], noise_steps=range(2500, 3750, 20))
    (stretch,) = found.unusable
    assert (stretch.start_s, stretch.end_s) == (pytest.approx(20, abs=1), pytest.approx(31.5, abs=1))
    assert stretch.reason == "noise"
    assert not [time_s for time_s in found.beat_times_s if stretch.start_s < time_s < stretch.end_s]
    assert found.minutes[0].bpm == pytest.approx(60) and found.minutes[0].high > 62


def test_clear_beats_on_time_outweigh_spikes_of_noise_unless_those_are_dense():
    assert len(read(STEADY, noise_steps=range(2500, 3750, 40)).beat_times_s) == 120
    assert not [time_s for time_s in read(STEADY, noise_steps=range(2500, 3750, 5)).beat_times_s if 20 < time_s < 28]


def test_stray_spikes_of_noise_and_lone_spikes_out_of_time_widen_the_bounds_and_keep_the_beats():
    for found, beats in (read(STEADY, [1000, 2000, 3000]), 120), (read([*STEADY, 1040, 2040]), 122):
        assert (len(found.beat_times_s), found.unusable) == (beats, ())
        assert found.minutes[0].high - found.minutes[0].bpm > found.minutes[1].high - found.minutes[1].bpm == 0.5


@pytest.mark.parametrize("interval", [32, 125])
def test_an_even_heart_with_only_lone_spikes_has_every_beat_and_a_sure_rate(interval):
    due = np.arange(100, STEPS, interval)
    found = read(due)
    assert found.beat_times_s == pytest.approx(0.008 * due - 0.4)
    assert not any(minute.unsure or minute.bpm is None for minute in found.minutes)


def test_a_minute_of_doubtful_beats_has_no_rate_and_says_why():
    uneven = np.cumsum(np.resize([60, 110, 85], 170))
    assert [(minute.bpm, minute.reason) for minute in read(uneven).minutes] == [(None, "too uncertain")] * 2


def test_two_beats_before_noise_has_fired_give_a_minute_of_noise_no_rate():
    found = read(STEADY[STEADY < 7800], noise_steps=range(7900, STEPS, 20))
    assert sum(time_s > 60 for time_s in found.beat_times_s) == 2
    assert [(each.bpm, each.reason) for each in found.minutes] == [(60, None), (None, "noise")]


def test_a_quiet_half_minute_is_a_pause_that_counts_in_the_rate():
    found = read(PAUSED)
    assert (found.episodes, found.unusable) == ((Episode("pause", 19.4, 50.4),), ())
    assert (found.minutes[0].low, found.minutes[0].bpm, found.minutes[0].high) == (29.5, 30, 30.5)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"noise_steps": [4000]}, "noise"),
        ({"gap_steps": range(3000, 3100)}, "missing samples"),
        ({"wave_steps": np.r_[PAUSED - LATENCY_STEPS, 4000]}, "no beats"),
        ({"wave_steps": PAUSED[PAUSED < 2600] - LATENCY_STEPS}, "no beats"),
    ],
    ids=["noise", "a gap", "a large wave", "faint beats afterwards"],
)
def test_a_stretch_that_may_hide_beats_is_no_pause(fault, reason):
    found = read(PAUSED, **fault)
    assert (found.episodes, [stretch.reason for stretch in found.unusable]) == ((), [reason])
    assert np.array(found.beat_times_s)[list(found.after_unusable)].tolist() == [50.4]


def test_a_large_wave_with_a_lone_spike_begins_no_pause_but_a_small_one_may():
    beat_steps = np.r_[PAUSED, 2600]
    assert read(beat_steps).episodes == ()
    assert read(beat_steps, wave_steps=PAUSED - LATENCY_STEPS).episodes == (Episode("pause", 20.4, 50.4),)


def test_among_many_lone_spikes_those_beside_a_clear_beat_are_dropped_and_widen_the_bounds():
    found = read(np.r_[STEADY, np.arange(140, 2000, 125)])
    # The first few come before lone spikes are common.
    assert [time_s for time_s in found.beat_times_s if time_s > 8] == pytest.approx(8.4 + np.arange(112))
    assert found.minutes[0].low < 40


def test_after_an_early_spike_of_noise_no_beat_counts_until_clear_ones_outweigh_the_lone_spikes():
    beat_steps = np.r_[100, 101, 160, 190, 270, 310, STEADY[STEADY > 450]]
    assert read(beat_steps).beat_times_s[0] == pytest.approx(0.4)
    assert read(beat_steps, noise_steps=[90]).beat_times_s[0] > 3


def test_spikes_of_ventricular_are_merged_into_episodes_that_hold_the_flagged_beats():
    found = read(STEADY, ventricular_steps=[*range(2500, 3751, 50), 10_000])
    # Each begins 1.28 s before its first spike. A single mark lasts 1.6 s, and the last of a long episode 5 s.
    spans = [(18.72, 33.72), (78.72, 80.32)]
    assert [(episode.start_s, episode.end_s) for episode in found.episodes] == [pytest.approx(span) for span in spans]
    inside = [any(start_s < time_s < end_s for start_s, end_s in spans) for time_s in found.beat_times_s]
    assert list(found.in_ventricular) == inside


def test_fibrillation_without_beats_is_an_episode_and_no_pause():
    found = read(PAUSED, ventricular_steps=range(2700, 6300, 20))
    assert [episode.kind for episode in found.episodes] == ["ventricular"]
    assert [stretch.reason for stretch in found.unusable] == ["ventricular rhythm"]


def test_near_misses_fill_the_gaps_of_a_tachycardia():
    due = np.arange(100, STEPS, 32)
    is_near = np.random.default_rng(0).random(len(due)) < 0.4
    assert read(due[~is_near], near_steps=due[is_near]).beat_times_s == pytest.approx(0.008 * due - 0.4)


def test_near_misses_on_t_waves_or_in_noise_are_no_beats():
    due = np.arange(100, STEPS, 66)
    clear = (due[:, None] + np.arange(3)).ravel()
    assert read(clear, near_steps=due + 33) == read(clear)
    assert not read([], noise_steps=range(0, STEPS, 20), near_steps=range(100, STEPS, 32)).beat_times_s


@given(seed=st.integers(0, 10**6), cuts=st.lists(st.integers(0, STEPS), max_size=30).map(sorted))
def test_blocks_change_nothing(seed, cuts):
    random = np.random.default_rng(seed)
    quiet_from = random.integers(STEPS)
    beats = [step for step in random.integers(STEPS, size=200) if not quiet_from < step < quiet_from + 1500]
    noise, gap_from = random.integers(STEPS, size=random.integers(40)), random.integers(STEPS - 900)
    gap = range(gap_from, gap_from + random.integers(900))
    ventricular = random.integers(STEPS, size=random.integers(60))
    near = np.cumsum(random.integers(27, 41, 200)) if seed % 2 else None
    assert read(beats, noise, cuts, gap, ventricular, None, near) == read(
        beats, noise, (), gap, ventricular, None, near
    )
