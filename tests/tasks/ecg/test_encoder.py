import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S, Filter, LevelEncoding


def size_after_filter(hz, fs_hz):
    clock_s = np.arange(round(20 * fs_hz)) / fs_hz
    return Filter(fs_hz).push(np.sin(2 * np.pi * hz * clock_s + 1)).filtered[1000:].std()


@pytest.mark.parametrize("fs_hz", [200, 250, 360, 500, 1000])
def test_hum_and_wander_are_taken_out_and_the_qrs_band_is_kept(fs_hz):
    peak = size_after_filter(15, fs_hz)
    assert min(size_after_filter(hz, fs_hz) for hz in (8, 25)) > 0.7 * peak
    assert max(size_after_filter(hz, fs_hz) for hz in (0.3, 50, 60)) < 0.05 * peak


@pytest.mark.parametrize("fs_hz", [62.5, 100, 125, 128, 360, 2000])
def test_a_wave_falls_on_the_same_steps_at_any_rate(fs_hz):
    def slow_wave(rate_hz):
        clock_s = np.arange(round(3 * rate_hz)) / rate_hz
        slow = Filter(rate_hz).push(7 + np.exp(-0.5 * ((clock_s - 2) / 0.03) ** 2)).slow[:370]
        return slow / slow.max()

    np.testing.assert_allclose(slow_wave(fs_hz), slow_wave(1000), atol=0.03)


def test_a_level_spikes_for_as_long_as_the_signal_is_beyond_it():
    encoded = LevelEncoding(1000).push(np.sin(2 * np.pi * 7.3 * np.arange(20_000) / 1000))
    spikes = encoded.spikes[1000:]
    levels = np.minimum(0.16 * 1.6 ** (np.arange(CHANNELS // 2) - 2), 1)
    # A sine lies above a share x of its peak for arccos(x) / π of the time, and as long below its negative.
    np.testing.assert_allclose(spikes.mean(axis=0), np.repeat(np.arccos(levels) / np.pi, 2), atol=0.02)
    assert not (spikes[:, 0] & spikes[:, 1]).any()


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 20 * 360), max_size=12).map(sorted), fs_hz=st.sampled_from([90, 360]))
def test_neither_blocks_nor_sign_and_unit_change_a_spike(demo_ecg, cuts, fs_hz):
    samples = demo_ecg[0][: 20 * 360].copy()
    samples[:300], samples[3000:3500] = samples[300], np.nan
    whole, encoder = LevelEncoding(fs_hz).push(samples, last=True), LevelEncoding(fs_hz)
    parts = [*map(encoder.push, np.split(-4 * samples, cuts)), encoder.push(np.empty(0), last=True)]
    np.testing.assert_array_equal(np.vstack([part.spikes for part in parts]), whole.spikes)
    np.testing.assert_array_equal(np.concatenate([part.signal.gap for part in parts]), whole.signal.gap)
    assert len(whole.spikes) == pytest.approx(len(samples) / fs_hz / STEP_S, abs=1.5)
    assert whole.spikes.any() and not whole.spikes[: int(299 / fs_hz / STEP_S)].any()


@pytest.mark.parametrize("marker", [np.nan, np.inf, -1e35])
def test_a_missing_sample_leaves_no_trace_after_its_step(demo_ecg, marker):
    samples = demo_ecg[0][:3600].copy()
    clean = Filter(360).push(samples)
    samples[[0, 1000, 1001, 2003]] = marker
    spoilt = Filter(360).push(samples)
    assert 3 <= np.count_nonzero(spoilt.gap) <= 6
    np.testing.assert_allclose(spoilt.filtered[900:], clean.filtered[900:], atol=1e-6)
