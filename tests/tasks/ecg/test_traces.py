import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.tasks.ecg.page.traces import OVERVIEW_BINS, ExcerptRecorder, OverviewRecorder
from tests.results import made_result


@given(st.integers(1, 40_000), st.integers(0, 99))
def test_the_overview_holds_the_extremes_of_each_bin_for_any_chunks(length, seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=length)
    samples[length // 3 : length // 2] = np.nan
    recorder = OverviewRecorder()
    for chunk in np.split(samples, np.sort(rng.integers(0, length, 9))):
        recorder.add(chunk)
    overview = recorder.finish()
    bins = np.append(samples, np.full(-length % overview.bin_samples, np.nan)).reshape(-1, overview.bin_samples)
    assert len(bins) <= OVERVIEW_BINS
    np.testing.assert_array_equal(overview.low, np.fmin.reduce(bins, axis=1))
    np.testing.assert_array_equal(overview.high, np.fmax.reduce(bins, axis=1))


@pytest.mark.parametrize("block_s", [1, 7, 200])
def test_excerpts_are_the_most_varied_window_and_the_first_plain_one(block_s):
    samples, raster = np.arange(20_000.0), np.random.default_rng(0).random((10_000, 3)) < 0.1
    labels = {75: "V", 131: "V", 134: "S", 171: "S"}
    recorder = ExcerptRecorder(fs_hz=100, start_s=500, dt_s=0.02)
    for first_s in range(0, 200, block_s):
        recorder.add_samples(samples[100 * first_s : 100 * (first_s + block_s)])
        recorder.add_spikes({"cells": raster[50 * first_s : 50 * (first_s + block_s)]})
        for second in range(max(first_s, 20), min(first_s + block_s, 200)):
            recorder.add_beat(500.5 + second, labels.get(second, "N"))
    varied, plain = recorder.finish()
    assert (varied.start_s, varied.spikes_start_s, plain.start_s) == (630, 630, 520)
    np.testing.assert_array_equal(varied.samples, samples[13_000:14_000])
    np.testing.assert_array_equal(varied.spikes["cells"], np.argwhere(raster[6500:7000]))


def test_a_strip_shorter_than_an_excerpt_is_shown_whole():
    (excerpt,) = made_result(6).detail.excerpts
    assert len(excerpt.samples) == 600


def test_hours_without_a_beat_take_no_more_memory_than_minutes():
    recorder = ExcerptRecorder(fs_hz=360, start_s=0, dt_s=0.004)
    samples, raster = np.zeros(21_600), np.zeros((15_000, 80), bool)
    tracemalloc.start()
    for _ in range(180):
        recorder.add_samples(samples)
        recorder.add_spikes({"cells": raster})
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 5 * (samples.nbytes + raster.nbytes)
