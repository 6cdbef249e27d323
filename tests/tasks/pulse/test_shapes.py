import numpy as np
import pytest
import scipy.signal

import spikebeat
from spikebeat.report import read_subject, write_subject
from spikebeat.tasks.pulse.shapes import resting_pulse
from spikebeat.tasks.pulse.tracker import AMBIGUOUS, NO_PULSE
from tests.creatures import finger_ppg
from tests.tasks.pulse.wrists import estimate


@pytest.mark.parametrize(
    ("bpm", "second", "after_s"),
    [(30, 0, 0.3), (30, 0.5, 0.3), (45, 0.7, 0.35), (60, 0.5, 0.3), (60, 0.5, 0.45), (80, 0.7, 0.3), (100, 0.5, 0.3)],
)
def test_a_strong_second_peak_does_not_multiply_the_rate(bpm, second, after_s):
    result = spikebeat.analyse_pulse(finger_ppg(bpm, 14, 100, second, after_s), fs=100, backend="emulator")
    assert [window.bpm for window in result.heart_rate] == pytest.approx([bpm] * 4, abs=3)


@pytest.mark.parametrize("bpm", [60, 80])
def test_a_tall_second_peak_midway_between_two_beats_is_never_counted_as_a_beat(bpm):
    result = spikebeat.analyse_pulse(finger_ppg(bpm, 30, 100, 0.7, 30 / bpm), fs=100, backend="emulator")
    assert all(window.reason == AMBIGUOUS or abs(window.bpm - bpm) < 3 for window in result.heart_rate)


def test_a_pulse_at_twice_the_swing_of_the_arm_is_not_halved():
    turns = 2 * np.pi * np.arange(14 * 125) / 125 / 60
    swing = np.sin(80 * turns)
    rows = np.vstack([[np.sin(160 * turns) + 0.8 * swing] * 2, np.outer([0.5, 0.3, 0.1], swing) + np.eye(3)[:, 2:]])
    assert estimate(rows).bpm == pytest.approx(160, abs=3)


@pytest.mark.database
def test_a_hobby_sensor_that_rings_after_each_pulse(data_dir):
    result = spikebeat.analyse_pulse(data_dir / "field/pulse-sensor.csv", fs=100, backend="emulator")
    assert (result.mean_bpm, result.inferences) == (pytest.approx(59, abs=2), 9)


NOISE = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize(
    "ppg",
    [NOISE, NOISE.cumsum(), scipy.signal.lfilter([1], [1, -0.9], NOISE), finger_ppg(330, 20, 100, 0, width_s=0.025)],
    ids=["white", "wandering", "low-passed", "too fast"],
)
def test_what_holds_no_human_pulse_gets_no_rate(ppg):
    result = spikebeat.analyse_pulse(ppg, fs=100, backend="emulator")
    assert (result.mean_bpm, result.inferences) == (None, 0)
    assert result.counted["inference"] == len(result.heart_rate)


def test_a_result_without_a_rate_is_stored_and_drawn(tmp_path):
    result = spikebeat.analyse_pulse(NOISE[:1200], fs=100, backend="emulator")
    write_subject(result, tmp_path)
    assert read_subject(next(tmp_path.glob("*.json"))).to_json() == result.to_json()
    assert "no rate in 3 windows" in next(tmp_path.glob("*.html")).read_text("utf-8")


def test_noise_does_not_enter_the_mean():
    pulse = finger_ppg(64, 20)
    result = spikebeat.analyse_pulse(np.hstack([pulse, NOISE, pulse]), fs=100, backend="emulator")
    assert {window.reason for window in result.heart_rate if 20 <= window.start_s <= 52} == {NO_PULSE}
    assert (result.mean_bpm, result.heart_rate[-1].bpm) == pytest.approx((64, 64), abs=1)


def test_simulated_pulses_have_a_harmonic_of_their_rate_as_their_strongest_line():
    rng, misses_bpm = np.random.default_rng(0), []
    for bpm in np.linspace(50, 200, 15):
        ppg, rates_bpm = resting_pulse(bpm, 30, 1, rng)
        hz, power = scipy.signal.periodogram(ppg[0], 25, nfft=6000)
        ratio = 60 * hz[(power * (hz > 0.7)).argmax()] / rates_bpm.mean()
        misses_bpm.append(abs(ratio / round(ratio) - 1) * bpm)
    assert np.median(misses_bpm) < 0.5
