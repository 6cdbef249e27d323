"""What a preset, or a file of weights, stands for in `train classifier` and `evaluate beats`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.interface import Deploy
from spikebeat.compiler.floating import CPU
from spikebeat.encoding.beat_measures import measuring_operations
from spikebeat.errors import SettingsError
from spikebeat.models.classifier import off_chip_operations, training, weights
from spikebeat.models.papers import amirshahi
from spikebeat.models.papers.amirshahi import training as paper_training
from spikebeat.models.papers.amirshahi.weights import load_weights, save_weights
from spikebeat.models.papers.presets import AMIRSHAHI
from spikebeat.models.papers.rate import RateSettings
from spikebeat.pipeline.presets import Finder, Stage
from spikebeat.scoring.beat_records import AnnotatedRecord, MeasuredRecords, SpikingMethod, examples_of
from spikebeat.scoring.paper_beats import AmirshahiMethod, labelled_beats
from spikebeat.scoring.protocols import Method
from spikebeat.tasks.ecg import classifier, classifier_training
from spikebeat.tasks.ecg.evaluation import ClassifierMethod
from spikebeat.tasks.ecg.measurer import measure_recording
from spikebeat.tasks.ecg.presets import HeartSettings, load_preset

SHIPPED = "shipped"


@dataclass(frozen=True)
class Trainer:
    """What examples and weights are is each trainer's own affair."""

    #: From a record, whether its other leads may be used too, and the subject's name.
    examples: Callable[[AnnotatedRecord, bool, str], list[Any]]
    train: Callable[..., training.Training[Any] | paper_training.PaperTraining]
    personalise: Callable[..., training.Training[Any] | paper_training.PaperTraining]
    #: None stands for the shipped weights.
    load: Callable[[str | None], Any]
    save: Callable[[Any, Path], None]
    #: Where the user names no target.
    target: str = "loihi2"


_DEFAULT = Trainer(
    partial(examples_of, measure=measure_recording),
    classifier_training.train,
    classifier_training.personalise,
    classifier.load_classifier,
    classifier.save_classifier,
)
_ASSISTED = Trainer(examples_of, training.train, training.personalise, weights.load_classifier, weights.save_classifier)
_AMIRSHAHI = Trainer(
    lambda record, every_lead, subject: [labelled_beats(record)],
    paper_training.train,
    paper_training.personalise,
    load_weights,
    save_weights,
    CPU,
)


def trainer_of(preset: str, start_from: str | None = None) -> Trainer:
    """Weights to start from bring their own kind of classifier."""
    if preset == AMIRSHAHI:
        return _AMIRSHAHI
    settings = load_preset(preset)
    if isinstance(settings, RateSettings):
        raise SettingsError(
            f"The preset '{preset}' has no classifier of its own. Choose default, assisted or {AMIRSHAHI}.\n"
            "The liquids learn while they run, and `spikebeat train svm` fits the supervised readout of Das 2018."
        )
    if start_from in (None, SHIPPED):
        return _DEFAULT if isinstance(settings, HeartSettings) else _ASSISTED
    return _DEFAULT if isinstance(classifier.load_classifier(start_from), classifier.Classifier) else _ASSISTED


class Methods(NamedTuple):
    method: Method
    #: The measures that a baseline gets.
    measured: MeasuredRecords
    #: The host's work for the method, and for those measures alone: from the rate, the duration and the beats.
    operations: Callable[[float, float, int], float]
    measuring_operations: Callable[[float, float, int], float]


def methods_of(preset: str, deploy: Deploy) -> Methods:
    """The preset's classifier, to be trained and scored under a protocol."""
    if isinstance(load_preset(preset), HeartSettings):
        measured = MeasuredRecords(measure_recording)
        operations = partial(classifier.labelling_operations, grids=sum(classifier_training.GRIDS))
        return Methods(ClassifierMethod(deploy, measured), measured, operations, classifier.measuring_operations)
    measured = MeasuredRecords()
    if preset == AMIRSHAHI:
        return Methods(AmirshahiMethod(deploy), measured, amirshahi.off_chip_operations, measuring_operations)
    return Methods(SpikingMethod(deploy, measured), measured, off_chip_operations, measuring_operations)


def found_beats(finding: Stage[Finder], deploy: Deploy, record: AnnotatedRecord) -> NDArray[np.float64]:
    recording = record.recording
    with deploy(finding.network) as backend:
        finder = finding.start(backend, recording.fs_hz, recording.start_s)
        findings = [*map(finder.push, recording.chunks()), finder.finish()]
    return np.array([time_s for each in findings for time_s in each.beat_times_s])
