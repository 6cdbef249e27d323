"""The settings that shape the liquid and its encoder, and the preset files that hold them."""

import os
from pathlib import Path

from pydantic import Field, field_validator

from spikebeat.toml_files import Schema, find_toml, read_toml

ASSISTED = "assisted"
PRESETS = Path(__file__).parent / "presets"
PRESET_FORMAT = 1
_TRAINED = Path(__file__).parent / "trained"


class LiquidSettings(Schema):
    step_ms: float = Field(default=4.0, ge=1, le=20, strict=True)
    #: The change in the filtered signal that makes a spike, as a share of the size of recent beats.
    encoder_threshold: float = Field(default=0.16, ge=0.02, le=1, strict=True)
    #: One of the sizes that were trained.
    neurons: int = Field(default=80, strict=True)
    #: Bits of a weight's magnitude. Training used 3, so more change nothing. One that rounds to 0 is no synapse.
    weight_bits: int = Field(default=3, ge=1, le=8, strict=True)

    @field_validator("neurons")
    @classmethod
    def _was_trained(cls, neurons: int) -> int:
        if neurons not in shipped_sizes():
            raise ValueError(f"must be a size that was trained: {', '.join(map(str, shipped_sizes()))}")
        return neurons

    @property
    def step_s(self) -> float:
        return self.step_ms / 1000


def shipped_sizes() -> list[int]:
    return sorted(int(file.stem) for file in _TRAINED.glob("*.npz"))


def shipped_file(neurons: int) -> Path:
    return _TRAINED / f"{neurons}.npz"


def load_preset(name_or_file: str | os.PathLike[str] = ASSISTED) -> LiquidSettings:
    """A shipped preset by its name, or a TOML file. Keys that a file leaves out have their default values."""
    return read_toml(find_toml(name_or_file, PRESETS, "preset"), LiquidSettings, PRESET_FORMAT)
