"""What the three trainable layers have learned, the order in which they learn, and the preset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity, Backend, Deploy
from spikebeat.compiler.floating import CPU
from spikebeat.graph import Network
from spikebeat.papers.amirshahi2019 import network, training
from spikebeat.papers.amirshahi2019.encoder import SIGNED_WINDOWS, WINDOW_SAMPLES, cut_recording
from spikebeat.papers.amirshahi2019.labeller import PaperLabeller, off_chip_operations
from spikebeat.papers.amirshahi2019.network import (
    CLASSES,
    FEATURE_COUNT,
    FEATURES,
    FEATURES_A_WINDOW,
    GAUSSIAN,
    MAX_WEIGHT_MV,
    OUTPUT_COUNT,
    learning_networks,
)
from spikebeat.papers.amirshahi2019.training import Labelled
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.assisted.liquid import LiquidSettings
from spikebeat.tasks.ecg.beat_history import Values
from spikebeat.tasks.ecg.learning import (
    BeatClassifier,
    Examples,
    Labeller,
    Labels,
    Measured,
    Pool,
    Training,
    checked_pool,
)
from spikebeat.tasks.ecg.methods import Method
from spikebeat.tasks.ecg.presets import AssistedPreset
from spikebeat.tasks.ecg.scoring.reference import AnnotatedRecord
from spikebeat.tasks.task import Progress, no_progress

#: Of each class, the paper's "randomly selected representative heartbeats" that join a patient's own.
COMMON_BEATS_A_CLASS = 75
#: The shape of each array, and its largest value.
_ARRAYS = {
    "gains": ((SIGNED_WINDOWS,), 1e6),
    "features_mv": ((SIGNED_WINDOWS, FEATURES_A_WINDOW, WINDOW_SAMPLES), MAX_WEIGHT_MV),
    "outputs_mv": ((OUTPUT_COUNT, FEATURE_COUNT), MAX_WEIGHT_MV),
}


@dataclass(frozen=True, eq=False)
class PaperClassifier(BeatClassifier):
    KIND, SHIPPED, TARGET = "classifier for --preset amirshahi2019", Path(__file__).with_name("shipped.npz"), CPU

    #: β of each signed window.
    gains: NDArray[np.float64]
    #: w: (signed windows, features, samples)
    features_mv: NDArray[np.float64]
    #: ψ: (outputs, features). The outputs of a class lie together, in the order of `CLASSES`.
    outputs_mv: NDArray[np.float64]

    @property
    def identifier(self) -> str:
        return f"{self.digest}, as in Amirshahi 2019, trained on {self.trained_on}"

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "PaperClassifier":
        for name, (shape, most) in _ARRAYS.items():
            if (
                name not in arrays
                or arrays[name].shape != shape
                or not (abs(arrays[name] - most / 2) <= most / 2).all()
            ):
                raise ValueError(f"'{name}' is no array of shape {shape} with values from 0 to {most:g}")
        return cls(**{name: arrays[name].astype(np.float64) for name in _ARRAYS}, trained_on=trained_on)

    def network(self) -> Network:
        """With fixed weights, and without the inhibitory layer, which is there only in training."""
        return network.with_outputs(network.feature_layers(self.gains, self.features_mv), self.outputs_mv)

    def labeller(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> Labeller:
        return PaperLabeller(backend, fs_hz, start_s)

    def label(self, backend: Backend, recording: Recording, beats: Measured) -> Labels:
        labelled = PaperLabeller(backend, recording.fs_hz, recording.start_s).label(*beats)
        return np.array([beat.label for beat in labelled], "U1")

    measure = staticmethod(cut_recording)
    operations = measuring_operations = staticmethod(off_chip_operations)
    learning_networks = staticmethod(learning_networks)

    @classmethod
    def examples(
        cls, record: AnnotatedRecord, every_lead: bool, subject: str = "", measure: Any = None
    ) -> list[Examples]:
        """The paper reads one lead."""
        return super().examples(record, False, subject, measure)

    @classmethod
    def train(
        cls,
        examples: Sequence[Examples],
        deploy: Deploy,
        trained_on: str,
        seed: int = 0,
        report: Progress = no_progress,
    ) -> "Training[PaperClassifier]":
        """Section III-G."""
        pool, random = checked_pool(examples), np.random.default_rng(seed)
        beats = Labelled(pool.values, pool.labels)
        report(0, None)
        gains, gaussian_work = training.learn_gains(beats, deploy, random)
        features_mv, feature_work = training.learn_features(gains, beats, deploy, random)
        outputs_mv = random.uniform(*training.FIRST_OUTPUTS, (OUTPUT_COUNT, FEATURE_COUNT)) * MAX_WEIGHT_MV
        last = cls(gains, features_mv, outputs_mv, trained_on=trained_on)._learn_outputs(pool, deploy, random, report)
        activity = {GAUSSIAN: gaussian_work, FEATURES: feature_work, **last.activity}
        return replace(last, draws=training.UNSUPERVISED_DRAWS + last.draws, activity=activity)

    def personalise(
        self,
        examples: Sequence[Examples],
        deploy: Deploy,
        trained_on: str,
        seed: int = 0,
        report: Progress = no_progress,
    ) -> "Training[PaperClassifier]":
        start = replace(self, trained_on=f"{self.trained_on}; then on {trained_on}")
        return start._learn_outputs(checked_pool(examples), deploy, np.random.default_rng(seed), report)

    def _learn_outputs(
        self, pool: Pool, deploy: Deploy, random: np.random.Generator, report: Progress
    ) -> "Training[PaperClassifier]":
        layers, beats = network.feature_layers(self.gains, self.features_mv), Labelled(pool.values, pool.labels)
        outputs_mv, activity = training.learn_outputs(layers, self.outputs_mv, beats, deploy, random, report)
        draws = training.OUTPUT_BEATS * training.OUTPUT_EPOCHS
        return Training(replace(self, outputs_mv=outputs_mv), pool.counts, draws, activity)


class PaperMethod(Method):
    """As in section IV-A, every layer is trained anew for each patient. So common weights are learned only if used."""

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> Any:
        return self._model(self.examples(records, every_lead=False), seed)

    def personalise(self, model: Any, record: AnnotatedRecord, seed: int) -> Any:
        random, pool = np.random.default_rng(seed), Pool.of(model[0])
        chosen = [random.permutation(np.flatnonzero(pool.labels == label))[:COMMON_BEATS_A_CLASS] for label in CLASSES]
        common = Examples("common", pool.values[np.concatenate(chosen)], pool.labels[np.concatenate(chosen)])
        return self._model([common, *self.examples([record], every_lead=False)], seed)

    def label(self, model: Any, record: AnnotatedRecord, times_s: Values) -> tuple[Labels, Activity | None]:
        return super().label(model[1](), record, times_s)

    def _model(self, examples: list[Examples], seed: int) -> Any:
        """The beats, and a function that gives what is learned from them."""
        return examples, cache(lambda: self.kind.train(examples, self._deploy, "a protocol's records", seed).weights)


#: The paper takes the beats as given, so the liquid of `assisted` finds them.
AMIRSHAHI = AssistedPreset(LiquidSettings(), PaperClassifier, PaperMethod, is_paper=True)
