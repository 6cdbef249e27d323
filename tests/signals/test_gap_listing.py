import numpy as np
import pytest

from spikebeat import analyse


@pytest.mark.slow
def test_a_gap_is_listed_whole_wherever_it_falls_between_beats(demo_ecg):
    values = demo_ecg[0][: 40 * 360].copy()
    gaps = [(5 + 6.13 * n, 7.3 + 6.21 * n) for n in range(5)]
    for start_s, end_s in gaps:
        values[round(start_s * 360) : round(end_s * 360)] = np.nan
    result = analyse(values, fs=360, backend="emulator")
    listed = [stretch for stretch in result.unusable if stretch.reason == "missing samples"]
    for (start_s, end_s), stretch in zip(gaps, listed, strict=True):
        assert start_s - 0.8 < stretch.start_s < start_s + 0.02
        assert end_s - 0.02 < stretch.end_s < end_s + 0.8
