"""A stored liquid runs behind the encoder that it was trained for."""

from pathlib import Path

import pytest

from spikebeat.catalogue import load_preset
from spikebeat.tasks.ecg.detectors.liquid import load_liquid, save_liquid

FILES = Path(__file__).with_name("files")


@pytest.mark.parametrize(
    ("version", "holds_gain", "kinds"), [(1, False, ("pause",)), (2, True, ("pause", "ventricular"))]
)
def test_each_format_keeps_its_encoder_and_outputs_even_when_saved_again(tmp_path, version, holds_gain, kinds):
    stored = FILES / f"liquid-format-{version}.npz"
    save_liquid(load_liquid(stored), tmp_path / "again.npz")
    for preset in load_preset(stored), load_preset(tmp_path / "again.npz"):
        assert (preset.encoder.holds_gain, preset.detector.episode_kinds) == (holds_gain, kinds)
