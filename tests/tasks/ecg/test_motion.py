"""A heart under electrode motion as large as its QRS."""

import numpy as np
import pytest

import spikebeat
from tests.creatures import in_motion
from tests.heartbeats import draw


@pytest.fixture(params=["default", pytest.param("assisted", marks=pytest.mark.slow)])
def preset(request):
    return request.param


@pytest.mark.parametrize("size_mv", [pytest.param(0.25, marks=pytest.mark.slow), 0.5])
def test_the_truth_is_within_any_bounds_and_doubtful_beats_are_not_v(preset, size_mv):
    drawn = in_motion(size_mv)
    result = spikebeat.analyse(drawn.samples, fs=360, preset=preset, backend="emulator")
    for minute in result.heart_rate[:2]:
        true_bpm = np.sum((drawn.times_s >= minute.start_s) & (drawn.times_s < minute.end_s))
        assert minute.bpm is None or minute.high - minute.low <= 60
        assert minute.low <= true_bpm <= minute.high if minute.bpm else minute.reason
    assert size_mv == 0.5 or result.mean_bpm
    counts = result.beats.counts()
    assert counts["Q"] > 0 and counts["V"] <= (counts["Q"] + counts["V"]) / 5


@pytest.mark.slow
def test_a_clean_v_is_not_doubted(preset):
    drawn = draw(fs_hz=360.0)
    counts = spikebeat.analyse(drawn.samples, fs=360, preset=preset, backend="emulator").beats.counts()
    assert (counts["V"], counts["Q"]) == (np.sum(drawn.labels == "V"), 0)
