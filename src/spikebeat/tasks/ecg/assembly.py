"""Put the user's own encoder, detector and classifier in the place of a preset's."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from spikebeat.archive import kind_of
from spikebeat.errors import NetworkError, SettingsError
from spikebeat.files import NameOrFile
from spikebeat.graph import Network
from spikebeat.graph.rebuilding import retimed
from spikebeat.graph.storage import KIND as NETWORK_KIND
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.classifiers.beat_inputs import BeatInput, Codes, Windows
from spikebeat.tasks.ecg.classifiers.network import classifier_of, exported_classifier
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.detectors import Detector
from spikebeat.tasks.ecg.detectors.liquid import BEAT, load_liquid
from spikebeat.tasks.ecg.detectors.liquid import KIND as LIQUID_KIND
from spikebeat.tasks.ecg.detectors.network import detector_of
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.encoders.choice import ENCODERS, SHAPES, encoder_for, input_channels
from spikebeat.tasks.ecg.encoders.levels import STEP_S
from spikebeat.tasks.ecg.network_files import facts_of, output_of
from spikebeat.tasks.ecg.pipeline import Preset
from spikebeat.tasks.ecg.presets import read_classifier
from spikebeat.tasks.task import Settings

if TYPE_CHECKING:
    import nir

#: For each chip that cannot hold the default liquid, the preset that is the default there.
DEFAULT_FOR_CHIP = {"cxquad": "cxquad"}

#: A saved, NIR or netx file, or a network in Python.
NetworkSource: TypeAlias = "NameOrFile | Network | nir.NIRGraph"


def assemble(settings: Settings, load_preset: Callable[[Any], Preset]) -> tuple[Preset, list[str]]:
    """The stages that `settings` ask for, and notes on what had to be assumed about them."""
    _refuse_unused_options(settings)
    notes: list[str] = []
    name = settings.preset
    if name == "default" and (chip := str(settings.target)) in DEFAULT_FOR_CHIP:
        name = DEFAULT_FOR_CHIP[chip]
        if settings.detector is None:
            notes.append(
                f"The default for the target {chip} is the preset {name}, whose liquid was made for that chip."
            )
    if name == "unsupervised" and settings.target == "cxquad":
        name = "unsupervised-cxquad"
        notes.append(f"CxQuad cannot learn, so this is the preset {name}, which learns on the host for a minute.")
    preset = load_preset(name)
    if settings.detector is not None:
        encoder, detector = _own_detector(settings, notes)
        preset = replace(preset, encoder=encoder, detector=detector, settings=None)
    if settings.classifier is not None:
        preset = replace(preset, classifier=_own_classifier(settings, preset, notes))
    if not settings.classify:
        preset = replace(preset, classifier=None)
    return preset, notes


def role_of(source: Any, settings: Settings) -> str:
    """Whether a file or a network is a "preset", a "detector" or a "classifier", by its kind and its outputs."""
    if isinstance(source, Detector | Classifier):
        return "detector" if isinstance(source, Detector) else "classifier"
    if isinstance(source, str | os.PathLike) and _is_from_training(source):
        return "preset" if kind_of(source) == LIQUID_KIND else "classifier"
    network, _ = _read(source, settings, [])
    if facts_of(network).classes:
        return "classifier"
    needed = f"A detector needs a population '{BEAT}' or one output neuron, and a classifier a neuron for each class."
    output = output_of(network, BEAT, needed)
    return "detector" if output == BEAT or network.populations[output].size == 1 else "classifier"


def _refuse_unused_options(settings: Settings) -> None:
    if settings.classifier is not None and not settings.classify:
        raise SettingsError("--classifier and --no-classifier contradict each other. Give one of them.")
    own = {"--detector": settings.detector, "--classifier": settings.classifier}
    for flag, value, needs in (
        ("--latency-ms", settings.latency_ms, ["--detector"]),
        ("--classes", settings.classes, ["--classifier"]),
        ("--encoder", settings.encoder, list(own)),
        ("--dt", settings.dt, list(own)),
        ("--exporter", settings.exporter, list(own)),
        ("--reset", settings.reset, list(own)),
    ):
        if value is not None and all(own[name] is None for name in needs):
            raise SettingsError(f"{flag} describes a network of your own. Give the network with {' or '.join(needs)}.")


def _own_detector(settings: Settings, notes: list[str]) -> tuple[Encoder, Detector]:
    if isinstance(settings.detector, Detector):
        return encoder_for(settings.detector.network(), settings.encoder, has_real_step=True), settings.detector
    network, has_real_step = _read(settings.detector, settings, notes)
    encoder = encoder_for(network, settings.encoder, has_real_step)
    detector = detector_of(_on_clock(network, encoder.step_s), encoder, settings.latency_ms)
    if settings.latency_ms is None and detector.facts.latency_ms is None:
        notes.append(
            f"{network.name} states no latency, so a beat is dated at the input that made it fire. "
            "`spikebeat evaluate latency` measures the value for --latency-ms."
        )
    return encoder, detector


def _own_classifier(settings: Settings, preset: Preset, notes: list[str]) -> Classifier:
    source = settings.classifier
    if isinstance(source, Classifier):
        return source
    if isinstance(source, str | os.PathLike) and _is_from_training(source):
        weights = read_classifier(source, preset)
        if settings.classes is not None:
            raise SettingsError(f"{source} holds weights from `train classifier`, with their classes. Omit --classes.")
        return weights
    network, has_real_step = _read(source, settings, notes)
    exported = exported_classifier(network)
    if exported and settings.classes is None:
        return exported
    codes = Codes(exported or RstdpClassifier.load(), facts_of(network).code_steps)
    channels, step_s = input_channels(network), network.dt if has_real_step else STEP_S
    beat_input: BeatInput = codes
    if channels != codes.channels:
        stated = facts_of(network).encoder or settings.encoder
        if not stated and channels not in (kind.channels for kind in ENCODERS.values()):
            raise NetworkError(
                f"{network.name} has an input of {channels:,} channels. A classifier needs {codes.channels:,} for the "
                f"beat's code; or, for the spikes around the beat, {SHAPES}."
            )
        beat_input = Windows(encoder := encoder_for(network, settings.encoder, has_real_step))
        step_s = encoder.step_s
    return classifier_of(_on_clock(network, step_s), beat_input, settings.classes)


def _is_from_training(path: NameOrFile) -> bool:
    """Whether a file is meant as the output of `train classifier` or `train liquid`. Its reader names any damage."""
    kind = kind_of(path)
    return kind != NETWORK_KIND and (kind is not None or Path(path).suffix.lower() == ".npz")


def _read(source: Any, settings: Settings, notes: list[str]) -> tuple[Network, bool]:
    """The network, and whether its `dt` is a real time. In NIR and netx it is only the nominal step of a trainer."""
    if isinstance(source, Network):
        return source, True
    from spikebeat.exchange import read_network, read_nir

    conventions: dict[str, Any] = {"dt": settings.dt, "exporter": settings.exporter, "reset": settings.reset}
    if type(source).__name__ == "NIRGraph":
        network, kind = read_nir(source, **conventions), None
    elif not isinstance(source, str | os.PathLike):
        raise SettingsError(f"A network must be a file, a Network or a NIRGraph. This is a {type(source).__name__}.")
    elif (kind := kind_of(source)) == LIQUID_KIND:
        network = load_liquid(source).described_network()
    else:
        network = read_network(source, **conventions)
    notes += [f"{network.name}: {note}" for note in network.notes]
    has_real_step = kind is not None
    return network, has_real_step


def _on_clock(network: Network, step_s: float) -> Network:
    """Put the network on its encoder's time step, since each of its steps takes one row of input."""
    return network if math.isclose(network.dt, step_s) else retimed(network, step_s)
