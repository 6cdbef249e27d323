import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from spikebeat.tasks.ecg.detectors.pan_tompkins import beat_times_ms, find_beats
from tests.annotated import FS_HZ, ecg_with, steady_beats_s

HOST = Path(__file__).parents[3] / "benchmarks" / "host"
#: Feeds the C as the instruction count does, and stands in for the one ARM instruction that it names.
DRIVER = """
#define __builtin_arm_ssat(x, bits) MAX(MIN(x, (1 << (bits - 1)) - 1), -(1 << (bits - 1)))
#include "pan_tompkins.c"
static int32_t *next;
void pt_on_beat(int32_t time_ms) { *next++ = time_ms; }
int detect(const int16_t *samples, int count, int32_t *times_ms) {
    pt_detector detector = {0};
    next = times_ms;
    for (int at = 0; at < count; at += 90) pt_detect(&detector, samples + at, MIN(90, count - at));
    return (int)(next - times_ms);
}
"""


@pytest.fixture(scope="module")
def beats_of_the_c(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("There is no C compiler.")
    library = tmp_path_factory.mktemp("c") / "detector.so"
    command = ["cc", "-shared", "-fPIC", f"-DFS_HZ={FS_HZ}", f"-I{HOST}", "-x", "c", "-", "-o", library]
    subprocess.run(command, input=DRIVER, text=True, check=True)

    def detect(codes):
        samples, times_ms = codes.astype(np.int16), np.zeros(len(codes), np.int32)
        return times_ms[: ctypes.CDLL(str(library)).detect(samples.ctypes, len(samples), times_ms.ctypes)]

    return detect


@settings(max_examples=20, deadline=None, derandomize=True)
@given(gain=st.floats(10, 900), noise=st.floats(0, 0.4), start=st.integers(0, 90_000), length=st.integers(3000, 18_000))
@example(gain=200, noise=0, start=0, length=108_000)
def test_it_finds_the_beats_of_the_c(beats_of_the_c, demo_ecg, gain, noise, start, length):
    samples = demo_ecg[0][start : start + length] + np.random.default_rng(start).normal(0, noise, length)
    codes = np.rint(gain * samples).clip(-2047, 2047).astype(np.int64)
    assert beat_times_ms(codes).tolist() == beats_of_the_c(codes).tolist() != []


@pytest.mark.parametrize(("fs_hz", "gain", "offset"), [(360, 1, 0), (128, 1e-3, 0), (500, -2000, 1e6)])
def test_it_takes_any_rate_and_unit(fs_hz, gain, offset):
    beats_s = steady_beats_s(20)
    samples = offset + gain * resample_poly(ecg_with(beats_s, 20), fs_hz, FS_HZ)
    assert find_beats(samples, fs_hz) / fs_hz == pytest.approx(beats_s, abs=0.03)
