import numpy as np
import pytest

import spikebeat
from tests.creatures import finger_ppg
from tests.tasks.pulse.wrists import estimate


@pytest.mark.parametrize(
    ("bpm", "second", "after_s"), [(45, 0.7, 0.35), (60, 0.5, 0.3), (60, 0.5, 0.45), (80, 0.5, 0.3), (100, 0.5, 0.3)]
)
def test_a_strong_second_peak_does_not_multiply_the_rate(bpm, second, after_s):
    result = spikebeat.analyse_pulse(finger_ppg(bpm, 14, 100, second, after_s), fs=100, backend="emulator")
    assert [window.bpm for window in result.heart_rate] == pytest.approx([bpm] * 4, abs=3)


def test_a_pulse_at_twice_the_swing_of_the_arm_is_not_halved():
    turns = 2 * np.pi * np.arange(14 * 125) / 125 / 60
    swing = np.sin(80 * turns)
    rows = np.vstack([[np.sin(160 * turns) + 0.8 * swing] * 2, np.outer([0.5, 0.3, 0.1], swing) + np.eye(3)[:, 2:]])
    assert estimate(rows).bpm == pytest.approx(160, abs=3)
