"""What a preset stands for: the network that finds beats, the one that labels them, and the code around each."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pydantic
from pydantic import Field

from spikebeat.archive import is_archive, read_archive
from spikebeat.backends import Activity, Backend
from spikebeat.compiler import check_fit
from spikebeat.compiler.driver import Fit
from spikebeat.compiler.floating import CPU
from spikebeat.errors import CompileError, NetworkError
from spikebeat.files import NameOrFile, write_text
from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network, restore_network
from spikebeat.tasks.ecg.assisted import finder as assisted_finder
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier
from spikebeat.tasks.ecg.assisted.liquid import LiquidSettings, build_liquid
from spikebeat.tasks.ecg.classifiers.learning import BeatClassifier
from spikebeat.tasks.ecg.classifiers.rstdp import Classifier
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE, WEIGHT_BITS, Liquid, load_liquid, save_liquid
from spikebeat.tasks.ecg.detectors.readout import counting_operations
from spikebeat.tasks.ecg.encoders.levels import THRESHOLD, encoding_operations
from spikebeat.tasks.ecg.evaluate.methods import Method
from spikebeat.tasks.ecg.findings import Finder
from spikebeat.tasks.ecg.heart import CLASSIFIER, LIQUID, LiquidFinder, build_heart
from spikebeat.toml_files import Schema, read_table, read_toml, shipped_folder, shipped_names

SHIPPED = Path(__file__).with_name("shipped")
#: The liquids for Loihi, by size, and the one for a chip without delays, which is no use any smaller.
SHIPPED_LIQUIDS = {size: (f"loihi-{size}", "cxquad-128") for size in (96, 48, 24)}
#: Format 1, which a file need not state, is that of `assisted` and of the papers.
PRESET_FORMAT = 2
#: What stands in for each where a chip, or a file format, cannot hold it.
ASSISTED_OF = {"default": "assisted", "low-power": "assisted-low-power"}
TRAINING_HINT = "`spikebeat train liquid --target` trains one within a chip's limits."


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

    def liquids(self) -> tuple[Liquid, ...]:
        """One for each kind of chip, the best first."""
        rounded = (each.with_weight_bits(self.weight_bits) for each in self._trained())
        return tuple(replace(each, encoder_threshold=self.encoder_threshold) for each in rounded)

    def _trained(self) -> Iterable[Liquid]:
        return map(_shipped, SHIPPED_LIQUIDS[self.neurons])


class OwnSettings(HeartSettings):
    """A liquid that `spikebeat train liquid` wrote."""

    liquid: pydantic.InstanceOf[Liquid] = Field(exclude=True)

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.liquid.neurons,)

    def _trained(self) -> Iterable[Liquid]:
        return (self.liquid,)


@dataclass(frozen=True)
class Preset(ABC):
    #: Those of whatever finds the beats.
    settings: Any
    classifier_kind: type[BeatClassifier] = AssistedClassifier
    #: How `evaluate beats` trains that classifier.
    method: type[Method] = Method
    #: Its settings are its paper's, and are not swept.
    is_paper: bool = False

    @abstractmethod
    def network(self) -> Network:
        """The liquid."""

    @abstractmethod
    def finder(self, backend: Backend, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> Finder:
        """`backend` runs `network()`. Rate and times are on its clock, which is `time_scale` times as fast."""

    @abstractmethod
    def operations(self, fs_hz: float, duration_s: float, beats: int, activity: Activity) -> float:
        """All that the host does to find beats, from the converter's samples on."""

    @property
    def description(self) -> str:
        """Its settings or weights, in words."""
        return ", ".join(f"{key} {value}" for key, value in self.settings.model_dump().items())

    @property
    def target(self) -> str:
        """Where the user names none."""
        return "loihi2"

    def for_target(self, target: NameOrFile | None) -> "Preset":
        """With the liquid that suits a chip, where there is a choice."""
        return self

    def heart(self, classifier: BeatClassifier) -> Network | None:
        """Liquid and classifier as one graph, if they step at one rate."""
        return None

    def load_classifier(self, path: NameOrFile | None = None) -> BeatClassifier:
        """A file of weights brings its own kind of classifier, whatever finds the beats."""
        if path and self.classifier_kind.KIND == Classifier.KIND:
            header, _ = read_archive(path, Classifier.KIND, Classifier.FORMAT, NetworkError)
            return (Classifier if header["format"] == Classifier.FORMAT else AssistedClassifier).load(path)
        return self.classifier_kind.load(path)

    def named_network(self, name: str, classifier: NameOrFile | None, target: NameOrFile | None) -> Network:
        """`heart`, `liquid` or `classifier`."""
        if name == CLASSIFIER:
            return self.load_classifier(classifier).network()
        if name == LIQUID:
            return self.for_target(target).network()
        if heart := self.for_target(target).heart(self.load_classifier(classifier)):
            return heart
        raise NetworkError(
            "With this preset or these weights the liquid and the classifier step at different rates, and make no one "
            "graph.\nName liquid or classifier, or choose the default preset and weights."
        )


@dataclass(frozen=True)
class HeartPreset(Preset):
    """A liquid state machine whose readout is on the chip: the spikes of its output neurons are the beats."""

    settings: HeartSettings
    classifier_kind: type[BeatClassifier] = Classifier
    #: The one of the settings' liquids that `for_target` chose.
    chosen: Liquid | None = None

    @cached_property
    def liquids(self) -> tuple[Liquid, ...]:
        """The first runs. The compiler takes another where that does not fit."""
        return (self.chosen,) if self.chosen else self.settings.liquids()

    @property
    def liquid(self) -> Liquid:
        return self.liquids[0]

    def network(self) -> Network:
        # A copy, since the shipped liquids are shared.
        return restore_network(LIQUID, *describe_network(self.liquid.network))

    def finder(self, backend: Backend, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> Finder:
        return LiquidFinder(backend, self.liquid, fs_hz, start_s, time_scale)

    def operations(self, fs_hz: float, duration_s: float, beats: int, activity: Activity) -> float:
        output_spikes = sum(activity.populations[name].spikes for name in (BEAT, NOISE))
        counting = counting_operations(output_spikes, beats, duration_s)
        return encoding_operations(fs_hz, duration_s, activity.input_spikes) + counting

    @property
    def description(self) -> str:
        own = self.settings
        return f"{self.liquid.identifier}; encoder_threshold {own.encoder_threshold}, weight_bits {own.weight_bits}"

    @property
    def target(self) -> str:
        return self.liquid.target if self.liquid.target in shipped_names(shipped_folder("hw_configs")) else "loihi2"

    def for_target(self, target: NameOrFile | None) -> "HeartPreset":
        """The liquid that the compiler takes. If none fits, that with the fewest faults: `--prune` may do the rest."""
        if target is None or target == CPU:
            return replace(self, chosen=self.liquid) if target else self
        return replace(self, chosen=min(self.liquids, key=lambda one: len(check_fit(one.network, target).violations)))

    def heart(self, classifier: BeatClassifier) -> Network | None:
        return build_heart(self.liquid, classifier) if isinstance(classifier, Classifier) else None


class AssistedPreset(Preset):
    """A liquid state machine whose readout is on the host, which finds the beats in the reservoir's spikes."""

    def network(self) -> Network:
        return build_liquid(self.settings)

    def finder(self, backend: Backend, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> Finder:
        return assisted_finder.BeatFinder(backend, fs_hz, self.settings, start_s, time_scale=time_scale)

    def operations(self, fs_hz: float, duration_s: float, beats: int, activity: Activity) -> float:
        return assisted_finder.off_chip_operations(self.settings, fs_hz, duration_s, beats)


DEFAULT, LOW_POWER = HeartPreset(HeartSettings()), HeartPreset(HeartSettings(neurons=24))
#: The liquid of Das 2018 in size: 64 excitatory and 16 inhibitory neurons.
ASSISTED = AssistedPreset(LiquidSettings())
#: The point of a sweep with the lowest MAPE within half the energy of `assisted`. docs/assisted.md has the command.
ASSISTED_LOW_POWER = AssistedPreset(LiquidSettings(step_ms=6.0, neurons=40))


def no_liquid_fits(preset: NameOrFile, nearest: Fit) -> CompileError:
    """The violations may be those of a liquid for another kind of chip, which the user has never heard of."""
    which = f"No liquid of the preset {preset} fits, and this one has the fewest faults."
    return CompileError(f"{nearest.message}\n{which}\n{TRAINING_HINT}")


def read_preset(path: Path, read_paper: Callable[[Path], Preset | None]) -> Preset:
    """Keys that a file leaves out have their default values. `read_paper` reads one that names a paper."""
    if os.access(path, os.R_OK) and is_archive(path):
        own = load_liquid(path)
        return HeartPreset(OwnSettings(liquid=own, neurons=own.neurons, encoder_threshold=own.encoder_threshold))
    if read_table(path, PRESET_FORMAT)["format"] == PRESET_FORMAT:
        return HeartPreset(read_toml(path, HeartSettings, PRESET_FORMAT))
    return read_paper(path) or AssistedPreset(read_toml(path, LiquidSettings))


def save_preset(settings: HeartSettings | LiquidSettings, path: NameOrFile) -> None:
    """A file for `--preset`. That of a user's own liquid holds the liquid."""
    if isinstance(settings, OwnSettings):
        save_liquid(settings.liquids()[0], path)
    else:
        version = PRESET_FORMAT if isinstance(settings, HeartSettings) else 1
        write_text(path, "".join(f"{key} = {value}\n" for key, value in {"format": version, **dict(settings)}.items()))


@cache
def _shipped(name: str) -> Liquid:
    return load_liquid(SHIPPED / f"{name}.npz")
