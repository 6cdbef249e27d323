"""What the name or the file of a preset stands for, and which liquid it gives a target."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import pydantic
from pydantic import Field

from spikebeat.archive import is_archive
from spikebeat.compiler import check_fit
from spikebeat.compiler.floating import CPU
from spikebeat.compiler.target import TargetSource
from spikebeat.files import write_text
from spikebeat.models.liquid import settings as assisted
from spikebeat.models.liquid.settings import LiquidSettings
from spikebeat.models.papers.presets import PAPER_PRESETS, paper_settings
from spikebeat.models.papers.rate.settings import RateSettings
from spikebeat.tasks.ecg.encoder import THRESHOLD
from spikebeat.tasks.ecg.liquid import WEIGHT_BITS, Liquid, load_liquid, save_liquid
from spikebeat.toml_files import Schema, find_toml, read_format, read_toml

SHIPPED = Path(__file__).with_name("shipped")
#: The liquids for Loihi, by size, and the one for a chip without delays, which is no use any smaller.
SHIPPED_LIQUIDS = {size: (f"loihi-{size}", "cxquad-128") for size in (96, 48, 24)}
#: Format 1, which a file need not state, is that of `assisted` and of the papers.
PRESET_FORMAT = 2

NameOrFile = str | os.PathLike[str]


class HeartSettings(Schema):
    """A shipped liquid whose output spikes are the beats."""

    step_ms: float = Field(default=8.0, ge=8, le=8, strict=True)
    #: The third of the encoder's eight levels, as a share of the size of recent beats.
    encoder_threshold: float = Field(default=THRESHOLD, ge=0.02, le=1, strict=True)
    neurons: int = Field(default=96, strict=True)
    #: Of a weight's magnitude. Training used 7, so more change nothing.
    weight_bits: int = Field(default=WEIGHT_BITS, ge=1, le=8, strict=True)

    @pydantic.model_validator(mode="after")
    def _was_trained(self) -> "HeartSettings":
        if self.neurons not in self.sizes:
            raise ValueError(f"'neurons' must be a size that was trained: {', '.join(map(str, sorted(self.sizes)))}")
        return self

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(SHIPPED_LIQUIDS)

    def liquids(self) -> list[Liquid]:
        """The first that fits is the one to use."""
        return [self._adjusted(_shipped(name)) for name in SHIPPED_LIQUIDS[self.neurons]]

    def _adjusted(self, liquid: Liquid) -> Liquid:
        return replace(liquid.with_weight_bits(self.weight_bits), encoder_threshold=self.encoder_threshold)


class OwnSettings(HeartSettings):
    """A liquid that `spikebeat train liquid` wrote."""

    liquid: pydantic.InstanceOf[Liquid] = Field(exclude=True)

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.liquid.neurons,)

    def liquids(self) -> list[Liquid]:
        return [self._adjusted(self.liquid)]


_NAMED = {"default": HeartSettings(), "low-power": HeartSettings(neurons=24)}

#: What stands in for each where a chip, or a file format, cannot hold it.
ASSISTED_OF = {"default": "assisted", "low-power": "assisted-low-power"}


def load_preset(preset: NameOrFile) -> HeartSettings | LiquidSettings | RateSettings:
    """The settings of whatever finds the beats."""
    if preset in _NAMED:
        return _NAMED[str(preset)]
    if preset not in PAPER_PRESETS:
        path = find_toml(preset, assisted.PRESETS, "preset", also=(*_NAMED, *PAPER_PRESETS))
        if os.access(path, os.R_OK) and is_archive(path):
            liquid = load_liquid(path)
            return OwnSettings(liquid=liquid, neurons=liquid.neurons, encoder_threshold=liquid.encoder_threshold)
        if read_format(path, PRESET_FORMAT) == PRESET_FORMAT:
            return read_toml(path, HeartSettings, PRESET_FORMAT)
    return paper_settings(preset) or assisted.load_preset(assisted.ASSISTED if preset in PAPER_PRESETS else preset)


def save_preset(settings: HeartSettings | LiquidSettings, path: NameOrFile) -> None:
    """A file for `--preset`. That of a user's own liquid holds the liquid."""
    if isinstance(settings, OwnSettings):
        save_liquid(settings.liquids()[0], path)
    else:
        version = PRESET_FORMAT if isinstance(settings, HeartSettings) else assisted.PRESET_FORMAT
        write_text(path, "".join(f"{key} = {value}\n" for key, value in {"format": version, **dict(settings)}.items()))


def liquid_for(settings: HeartSettings, target: TargetSource | None) -> Liquid:
    """The first of the preset's liquids that fits `target`. If none does, the first, whose faults then show."""
    liquids = settings.liquids()
    if target is None or target == CPU or len(liquids) == 1:
        return liquids[0]
    fits = [check_fit(liquid.network, target) for liquid in liquids[:1]]
    fits += [] if fits[0].fits else [check_fit(liquid.network, target) for liquid in liquids[1:]]
    # Of two that do not fit, the one with fewer faults is nearer to it, and `--prune` may do the rest.
    return liquids[min(range(len(fits)), key=lambda number: len(fits[number].violations))]


@cache
def _shipped(name: str) -> Liquid:
    return load_liquid(SHIPPED / f"{name}.npz")
