import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.tasks.ecg.encoders.front_end import FrontEnd

NOISE = np.random.default_rng(0).normal(size=1500)


def filtered(samples, fs_hz=360, cuts=()):
    front_end = FrontEnd(fs_hz, 0.004, 5, 20)
    return np.hstack([front_end.push(block) for block in np.split(samples, cuts)])


@pytest.mark.parametrize(("fs_hz", "notches_hz"), [(360, (50, 60)), (1000, (50, 60)), (100, (40,)), (50, ())])
def test_it_is_scipy_s_filters_and_a_linear_interpolation(fs_hz, notches_hz):
    expected = NOISE - NOISE[0]
    butterworths = [scipy.signal.butter(2, hz, kind, fs=fs_hz) for hz, kind in ((5, "high"), (20, "low"))]
    for b, a in butterworths + [scipy.signal.iirnotch(hz, hz / 15, fs=fs_hz) for hz in notches_hz]:
        expected = scipy.signal.lfilter(b, a, expected)
    values, _ = filtered(NOISE, fs_hz)
    assert len(values) == pytest.approx(250 * (len(NOISE) - 1) / fs_hz + 0.5, abs=0.51)
    assert values == pytest.approx(np.interp(np.arange(len(values)) * 0.004, np.arange(len(NOISE)) / fs_hz, expected))


@given(st.lists(st.integers(0, len(NOISE))).map(sorted), st.sampled_from([128, 360, 2000]))
def test_blocks_change_nothing(cuts, fs_hz):
    samples = np.where(np.arange(len(NOISE)) // 100 == 4, np.nan, NOISE)
    np.testing.assert_array_equal(filtered(samples, fs_hz, cuts), filtered(samples, fs_hz))


@pytest.mark.parametrize("marker", [np.nan, np.inf, 1e38])
def test_a_gap_between_two_levels_is_no_step(marker):
    values, grain = filtered(np.repeat([3.0, marker, -40.0], 360))
    assert not values.any()
    assert np.isnan(grain[255:495]).all() and not grain[:245].any()
