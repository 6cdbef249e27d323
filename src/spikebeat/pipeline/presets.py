"""What a preset stands for: the network that finds beats, the one that labels them, and the code around each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from numpy.typing import ArrayLike

from spikebeat.backends import Activity, Backend
from spikebeat.compiler.floating import CPU
from spikebeat.graph import Network
from spikebeat.models import classifier as assisted_classifier
from spikebeat.models import liquid as assisted_liquid
from spikebeat.models.beat import Beat
from spikebeat.models.liquid import operations
from spikebeat.models.liquid.findings import Findings
from spikebeat.models.papers import amirshahi, rate
from spikebeat.models.papers.presets import AMIRSHAHI
from spikebeat.pipeline.settings import NameOrFile
from spikebeat.tasks.ecg import heart, labeller
from spikebeat.tasks.ecg.classifier import Classifier, labelling_operations, load_classifier
from spikebeat.tasks.ecg.encoder import filtering_operations
from spikebeat.tasks.ecg.liquid import Liquid
from spikebeat.tasks.ecg.presets import HeartSettings, liquid_for, load_preset
from spikebeat.toml_files import shipped_folder, shipped_names


class Finder(Protocol):
    def push(self, samples: ArrayLike) -> Findings: ...
    def finish(self) -> Findings: ...


class Labeller(Protocol):
    def push(self, samples: ArrayLike, beat_times_s: Sequence[float], settled_until_s: float) -> list[Beat]: ...
    def finish(self) -> list[Beat]: ...


ModelT = TypeVar("ModelT", Finder, Labeller)


@dataclass(frozen=True)
class Stage(Generic[ModelT]):
    network: Network
    #: From the network's backend, the samples a second and the time of the first sample.
    start: Callable[[Backend, float, float], ModelT]
    #: Arithmetic off the chip, from the samples a second, the duration, the number of beats and the network's activity.
    off_chip_operations: Callable[[float, float, int, Activity], float]
    #: Its settings or weights, in words.
    description: str
    #: Where the user names no target.
    target: str = "loihi2"
    #: Its weights, if it can be a part of the graph `heart`.
    of_heart: Liquid | Classifier | None = None


def finding_stage(preset: NameOrFile, target: NameOrFile | None = None) -> Stage[Finder]:
    settings = load_preset(preset)
    if isinstance(settings, rate.RateSettings):
        return Stage[Finder](
            rate.build_paper_liquid(settings),
            lambda backend, fs_hz, start_s: rate.PaperFinder(backend, fs_hz, settings, start_s),
            lambda fs_hz, duration_s, beats, _: rate.off_chip_operations(settings, fs_hz, duration_s),
            str(settings),
            CPU,
        )
    if isinstance(settings, HeartSettings):
        liquid = liquid_for(settings, target)
        return Stage[Finder](
            liquid.network,
            lambda backend, fs_hz, start_s: heart.Finder(backend, liquid, fs_hz, start_s),
            heart.finding_operations,
            f"{liquid.identifier}; encoder_threshold {settings.encoder_threshold}, weight_bits {settings.weight_bits}",
            liquid.target if liquid.target in _shipped_targets() else "loihi2",
            liquid,
        )
    return Stage[Finder](
        assisted_liquid.build_liquid(settings),
        lambda backend, fs_hz, start_s: assisted_liquid.BeatFinder(backend, fs_hz, settings, start_s),
        lambda fs_hz, duration_s, beats, _: operations.off_chip_operations(settings, fs_hz, duration_s, beats),
        ", ".join(f"{key} {value}" for key, value in settings.model_dump().items()),
    )


def labelling_stage(preset: NameOrFile, weights_file: NameOrFile | None) -> Stage[Labeller]:
    """A file of weights brings its own kind of classifier, whatever finds the beats."""
    if preset == AMIRSHAHI:
        learned = amirshahi.load_weights(weights_file)
        return Stage[Labeller](
            amirshahi.build_classifier(learned),
            amirshahi.PaperLabeller,
            lambda fs_hz, duration_s, beats, _: amirshahi.off_chip_operations(fs_hz, duration_s, beats),
            learned.identifier,
            CPU,
        )
    is_heart = isinstance(load_preset(preset), HeartSettings)
    weights = load_classifier(weights_file) if weights_file or is_heart else assisted_classifier.load_classifier()
    if isinstance(weights, Classifier):
        return Stage[Labeller](
            weights.network(),
            lambda backend, fs_hz, start_s: labeller.Labeller(backend, weights, fs_hz, start_s),
            # Beside another finder it has to filter the signal for itself.
            lambda fs_hz, duration_s, beats, _: (
                labelling_operations(fs_hz, duration_s, beats, len(weights.axes))
                + (0 if is_heart else filtering_operations(fs_hz, duration_s))
            ),
            weights.identifier,
            of_heart=weights,
        )
    return Stage[Labeller](
        assisted_classifier.build_classifier(weights),
        lambda backend, fs_hz, start_s: assisted_classifier.BeatLabeller(backend, weights, fs_hz, start_s),
        lambda fs_hz, duration_s, beats, _: assisted_classifier.off_chip_operations(fs_hz, duration_s, beats),
        weights.identifier,
    )


def heart_of(finding: Stage[Finder], labelling: Stage[Labeller] | None) -> tuple[Liquid, Classifier] | None:
    """The two, if they make one graph."""
    if labelling and isinstance(finding.of_heart, Liquid) and isinstance(labelling.of_heart, Classifier):
        return finding.of_heart, labelling.of_heart
    return None


def _shipped_targets() -> list[str]:
    return shipped_names(shipped_folder("hw_configs"))
