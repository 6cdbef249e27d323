"""A stored liquid runs behind the encoder that it was trained for."""

from pathlib import Path

import pytest

from spikebeat.catalogue import load_preset
from spikebeat.tasks.ecg.detectors.liquid import load_liquid, save_liquid
from tests.creatures import beat_times, waves_at
from tests.finding import assert_same_beats, find

FILES = Path(__file__).with_name("files")


@pytest.mark.parametrize(
    ("version", "holds_gain", "kinds"), [(1, False, ("pause",)), (2, True, ("pause", "ventricular"))]
)
def test_each_format_keeps_its_encoder_and_outputs_even_when_saved_again(tmp_path, version, holds_gain, kinds):
    stored = FILES / f"liquid-format-{version}.npz"
    save_liquid(load_liquid(stored), tmp_path / "again.npz")
    for preset in load_preset(stored), load_preset(tmp_path / "again.npz"):
        assert (preset.encoder.holds_gain, preset.detector.episode_kinds) == (holds_gain, kinds)


@pytest.mark.parametrize(
    ("file", "bpm", "t_wave"),
    [("format-1-near-misses", 232, 0.8), ("format-1-near-misses", 232, -0.8), ("format-1", 240, -0.8)],
)
def test_a_liquid_of_the_first_release_still_follows_a_fast_heart(file, bpm, t_wave):
    """That release missed at most five of these beats. Without its rule for tachycardia, 35 or more are lost."""
    times_s = beat_times(bpm, 20, seed=3)
    samples = waves_at(times_s, [(0, 0.007, 1), (0.16, 0.03, t_wave)], 20, 500)
    assert_same_beats(find(samples, 500, preset=FILES / f"liquid-{file}.npz").beats_s, times_s, but=5)
