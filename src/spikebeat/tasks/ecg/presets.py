"""The shipped presets, and the files that `--preset` and `--classifier` take."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import pydantic
from pydantic import Field

from spikebeat.archive import kind_of, read_archive
from spikebeat.compiler import check_fit
from spikebeat.errors import NetworkError, SettingsError
from spikebeat.files import NameOrFile, write_text
from spikebeat.graph.rebuilding import renamed
from spikebeat.graph.storage import KIND as NETWORK_KIND
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier
from spikebeat.tasks.ecg.assisted.detector import AssistedDetector
from spikebeat.tasks.ecg.assisted.encoder import BandEncoder
from spikebeat.tasks.ecg.assisted.liquid import LiquidSettings, shipped_weights
from spikebeat.tasks.ecg.classifiers.cxquad import CxquadClassifier
from spikebeat.tasks.ecg.classifiers.learning import BeatClassifier
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.detectors.liquid import WEIGHT_BITS, Liquid, load_liquid, save_liquid
from spikebeat.tasks.ecg.detectors.network import detector_of
from spikebeat.tasks.ecg.encoders.choice import encoder_for
from spikebeat.tasks.ecg.encoders.levels import THRESHOLD
from spikebeat.tasks.ecg.heart import LIQUID
from spikebeat.tasks.ecg.pipeline import Preset
from spikebeat.toml_files import Schema, read_table, read_toml

SHIPPED = Path(__file__).with_name("shipped")
#: By the size of the reservoir: the file of each shipped liquid, and the name of its network.
SHIPPED_LIQUIDS = {
    96: ("loihi-96", LIQUID),
    48: ("loihi-48", LIQUID),
    24: ("loihi-24", LIQUID),
    128: ("cxquad-128", f"{LIQUID}-cxquad"),
}
#: Format 1, which a file need not state, is that of `assisted` and of the papers.
PRESET_FORMAT = 2


class HeartSettings(Schema):
    """A shipped liquid whose output spikes are the beats."""

    step_ms: float = Field(default=8.0, ge=8, le=8, strict=True)
    #: The third of the encoder's eight levels, as a share of the amplitude of recent beats.
    encoder_threshold: float = Field(default=THRESHOLD, ge=0.02, le=1, strict=True)
    neurons: int = Field(default=96, strict=True)
    #: Bits of a weight's magnitude. Training used 7, so more change nothing.
    weight_bits: int = Field(default=WEIGHT_BITS, ge=1, le=8, strict=True)

    @pydantic.model_validator(mode="after")
    def _was_trained(self) -> "HeartSettings":
        if self.neurons not in self._sizes():
            raise ValueError(f"'neurons' must be a size that was trained: {', '.join(map(str, self._sizes()))}")
        return self

    def liquid(self) -> Liquid:
        """The trained liquid, with these settings."""
        return replace(self._trained().with_weight_bits(self.weight_bits), encoder_threshold=self.encoder_threshold)

    def _sizes(self) -> list[int]:
        return sorted(SHIPPED_LIQUIDS)

    def _trained(self) -> Liquid:
        return _shipped_liquid(self.neurons)


class OwnSettings(HeartSettings):
    """A liquid that `spikebeat train liquid` wrote."""

    trained: pydantic.InstanceOf[Liquid] = Field(exclude=True)

    def _sizes(self) -> list[int]:
        return [self.trained.neurons]

    def _trained(self) -> Liquid:
        return self.trained


#: The settings that a preset file holds, and that `sweep` varies.
PresetSettings = HeartSettings | LiquidSettings
SHIPPED_PRESETS: dict[str, PresetSettings] = {
    "default": HeartSettings(),
    "low-power": HeartSettings(neurons=24),
    "cxquad": HeartSettings(neurons=128),
    # The size of the liquid in Das 2018: 64 excitatory and 16 inhibitory neurons.
    "assisted": LiquidSettings(),
    # The point of a sweep with the lowest rate error within half the energy of `assisted`; see docs/assisted.md.
    "assisted-low-power": LiquidSettings(step_ms=6.0, neurons=40),
}


def shipped_preset(name: str) -> Preset:
    return preset_of(name, SHIPPED_PRESETS[name])


def preset_of(name: str, settings: PresetSettings) -> Preset:
    if isinstance(settings, LiquidSettings):
        detector = AssistedDetector(settings, shipped_weights(settings.neurons))
        bands = BandEncoder(settings.step_s, settings.encoder_threshold)
        return Preset(name, bands, detector, _shipped_classifier(AssistedClassifier), settings)
    network = settings.liquid().described_network()
    encoder = encoder_for(network, None, has_real_step=True)
    liquid = detector_of(network, encoder)
    kind = CxquadClassifier if liquid.target == CxquadClassifier.target else RstdpClassifier
    return Preset(name, encoder, liquid, _shipped_classifier(kind), settings)


def fitting_hint(target: NameOrFile, prune: bool) -> str:
    """What to try where a shipped detector does not fit `target`."""
    networks = {name: shipped_preset(name).detector.network() for name in SHIPPED_PRESETS}
    fitting = [name for name, network in networks.items() if check_fit(network, target, prune=prune).fits]
    presets = f"These presets fit: {', '.join(fitting)}." if fitting else "No shipped preset fits."
    return f"{presets} `spikebeat train liquid --target` trains a liquid within a chip's limits."


def read_preset(path: Path, read_paper: Callable[[Path], Preset | None]) -> Preset:
    """A TOML file of settings, or a trained liquid. `read_paper` reads a TOML file that names a paper."""
    kind = kind_of(path)
    if kind == NETWORK_KIND or path.suffix.lower() in (".nir", ".net", ".h5", ".hdf5"):
        raise SettingsError(f"{path} holds a network, not a preset. Give it with --detector or --classifier.")
    if kind:
        own = load_liquid(path)
        settings = OwnSettings(trained=own, neurons=own.neurons, encoder_threshold=own.encoder_threshold)
        return preset_of(path.name, settings)
    if read_table(path, PRESET_FORMAT)["format"] == PRESET_FORMAT:
        return preset_of(path.name, read_toml(path, HeartSettings, PRESET_FORMAT))
    return read_paper(path) or preset_of(path.name, read_toml(path, LiquidSettings))


def save_preset(settings: PresetSettings, path: NameOrFile) -> None:
    """Write a file for `--preset`. For a user's own liquid, the file holds the liquid."""
    if isinstance(settings, OwnSettings):
        save_liquid(settings.liquid(), path)
    else:
        version = PRESET_FORMAT if isinstance(settings, HeartSettings) else 1
        write_text(path, "".join(f"{key} = {value}\n" for key, value in {"format": version, **dict(settings)}.items()))


def read_classifier(path: NameOrFile, preset: Preset) -> BeatClassifier:
    """Weights that `train classifier` wrote. The file's kind and format tell which classifier they are for."""
    if kind_of(path) == CxquadClassifier.KIND:
        return CxquadClassifier.load(path)
    shared_kinds = RstdpClassifier.KIND, CxquadClassifier.KIND
    if isinstance(preset.classifier, BeatClassifier) and preset.classifier.KIND not in shared_kinds:
        return type(preset.classifier).load(path)
    header, _ = read_archive(path, RstdpClassifier.KIND, RstdpClassifier.FORMAT, NetworkError)
    return (AssistedClassifier if header["format"] == AssistedClassifier.FORMAT else RstdpClassifier).load(path)


@cache
def _shipped_liquid(neurons: int) -> Liquid:
    file, name = SHIPPED_LIQUIDS[neurons]
    liquid = load_liquid(SHIPPED / f"{file}.npz")
    return replace(liquid, network=renamed(liquid.network, name))


@cache
def _shipped_classifier(kind: type[BeatClassifier]) -> BeatClassifier:
    return kind.load()
