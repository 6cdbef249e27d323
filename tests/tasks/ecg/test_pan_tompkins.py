import numpy as np
import pytest
from scipy.signal import resample_poly

from spikebeat.tasks.ecg.detectors.pan_tompkins import beat_times_ms, find_beats
from tests.annotated import FS_HZ, ecg_with, steady_beats_s


@pytest.mark.parametrize(("fs_hz", "gain", "offset"), [(360, 1, 0), (128, 1e-3, 0), (500, -2000, 1e6)])
def test_it_takes_any_rate_and_unit(fs_hz, gain, offset):
    beats_s = steady_beats_s(20)
    samples = offset + gain * resample_poly(ecg_with(beats_s, 20), fs_hz, FS_HZ)
    assert find_beats(samples, fs_hz) / fs_hz == pytest.approx(beats_s, abs=0.03)
