"""Ways to learn beat labels under a protocol: a spiking classifier, and a conventional one to compare it with."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from spikebeat.backends import Activity, Deploy
from spikebeat.errors import SpikebeatError
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import (
    TRAINING_DRAWS,
    BeatClassifier,
    Examples,
    Labels,
    Measured,
    Pool,
    TrainingSettings,
    obstacle,
)
from spikebeat.tasks.ecg.encoders.levels import LevelEncoder
from spikebeat.tasks.ecg.reference import AnnotatedRecord

BASELINE = "extra-trees"
_CLASSES = np.array(list("NSVF"))
#: The "randomly selected representative heartbeats" that join a patient's own in Amirshahi 2019.
_COMMON_BEATS_PER_CLASS = 75
_TREES = 40
_PERSONAL_DRAWS = 2_000
_MIN_BEATS_PER_LEAF = 5


class Method:
    """A kind of spiking classifier. It computes the features of each file once, for all seeds.

    Each subclass has its own type of model.
    """

    def __init__(self, kind: type[BeatClassifier], deploy: Deploy) -> None:
        self.kind, self._deploy = kind, deploy
        self._kept: dict[tuple[object, ...], Values] = {}

    def measure(self, recording: Recording, times_s: Values) -> Values:
        key = (recording.path, recording.lead, recording.start_s, recording.duration_s, times_s.tobytes())
        if key not in self._kept:
            self._kept[key] = self.kind.measure(recording, times_s)
        return self._kept[key]

    def examples(self, records: Sequence[AnnotatedRecord], every_lead: bool) -> list[Examples]:
        return [lead for record in records for lead in self.kind.examples(record, every_lead, measure=self.measure)]

    def operations(self, fs_hz: float, duration_s: float, beats: int) -> float:
        """The host's operations, which do not depend on the learned weights."""
        work = self.kind.load().host_work(fs_hz, duration_s, beats, LevelEncoder())
        return work.total if work else 0.0

    def how(self, seed: int) -> TrainingSettings:
        return TrainingSettings(self._deploy, "a protocol's records", seed)

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> Any:
        return self.kind.train(self.training_examples(records, seed), self.how(seed)).weights

    def training_examples(
        self, records: Sequence[AnnotatedRecord], seed: int, noises: Sequence[Recording] = ()
    ) -> list[Examples]:
        """Those of every lead, and the variants that `train classifier` makes of them."""
        varied = self.kind.varied_examples({record.recording.subject: record for record in records}, seed, noises)
        return self.examples(records, every_lead=True) + varied

    def personalise(self, model: Any, record: AnnotatedRecord, seed: int) -> Any:
        """`record` ends where the scored part begins. A patient whom `train` would refuse keeps the common weights."""
        if obstacle(examples := self.examples([record], every_lead=False)):
            return model
        return model.personalise(examples, self.how(seed)).weights

    def label(self, model: Any, record: AnnotatedRecord, times_s: Values) -> tuple[Labels, Activity | None]:
        """A label for each time, from `record.recording` alone, and what the network did, if there is one."""
        beats = Measured(times_s, self.measure(record.recording, times_s))
        with self._deploy(model.network()) as backend:
            return model.label(backend, record.recording, beats), backend.activity


class RetrainingMethod(Method):
    """Trains every layer anew for each patient, as Amirshahi 2019 does. Common weights are learned only if used."""

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> Any:
        return self._model(self.examples(records, every_lead=False), seed)

    def personalise(self, model: Any, record: AnnotatedRecord, seed: int) -> Any:
        random, pool = np.random.default_rng(seed), Pool.of(model[0])
        by_class = [random.permutation(np.flatnonzero(pool.labels == label)) for label in _CLASSES]
        chosen = np.concatenate([beats[:_COMMON_BEATS_PER_CLASS] for beats in by_class])
        common = Examples("common", pool.values[chosen], pool.labels[chosen])
        return self._model([common, *self.examples([record], every_lead=False)], seed)

    def label(self, model: Any, record: AnnotatedRecord, times_s: Values) -> tuple[Labels, Activity | None]:
        return super().label(model[1](), record, times_s)

    def _model(self, examples: list[Examples], seed: int) -> Any:
        """The beats, and a function that gives what is learned from them."""
        return examples, cache(lambda: self.kind.train(examples, self.how(seed)).weights)


def method_for(kind: type[BeatClassifier], deploy: Deploy) -> Method:
    return (RetrainingMethod if kind.RETRAINS_PER_PATIENT else Method)(kind, deploy)


@dataclass(frozen=True, eq=False)
class Forests:
    """An ensemble of forests with equal weights."""

    common: Pool
    medians: Values
    forests: tuple[Any, ...] = ()

    def grown(self, values: Values, labels: Labels, seed: int) -> "Forests":
        from sklearn.ensemble import ExtraTreesClassifier

        forest = ExtraTreesClassifier(_TREES, min_samples_leaf=_MIN_BEATS_PER_LEAF, random_state=seed % 2**32)
        return replace(self, forests=(*self.forests, forest.fit(self._filled(values), labels)))

    def label(self, values: Values) -> Labels:
        chances = np.zeros((len(values), len(_CLASSES)))
        for forest in self.forests if len(values) else ():
            chances += forest.predict_proba(self._filled(values)) @ (forest.classes_[:, None] == _CLASSES)
        return _CLASSES[chances.argmax(axis=1)]

    def _filled(self, values: Values) -> Values:
        return np.where(np.isnan(values), self.medians, values)


class ForestMethod(Method):
    """Extremely randomised trees on a classifier's features. Across patients they beat boosting and a perceptron."""

    def __init__(self, kind: type[BeatClassifier], deploy: Deploy) -> None:
        if importlib.util.find_spec("sklearn") is None:
            raise SpikebeatError("--baselines needs scikit-learn. Install spikebeat's `baselines` extra.")
        super().__init__(kind, deploy)

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> Forests:
        pool = Pool.of(self.examples(records, every_lead=True))
        drawn = pool.draw(TRAINING_DRAWS, np.random.default_rng(seed))
        medians = np.nanmedian(pool.values[drawn], axis=0)
        return Forests(pool, medians).grown(pool.values[drawn], pool.labels[drawn], seed)

    def personalise(self, model: Forests, record: AnnotatedRecord, seed: int) -> Forests:
        """Add a forest of the patient's beats and as many common ones, which supply the classes that are lacking."""
        examples, rng = self.examples([record], every_lead=False), np.random.default_rng(seed)
        if obstacle(examples):
            return model
        draws = [(pool, pool.draw(_PERSONAL_DRAWS, rng)) for pool in (Pool.of(examples), model.common)]
        values = np.concatenate([pool.values[drawn] for pool, drawn in draws])
        return model.grown(values, np.concatenate([pool.labels[drawn] for pool, drawn in draws]), seed)

    def label(self, model: Forests, record: AnnotatedRecord, times_s: Values) -> tuple[Labels, None]:
        return model.label(self.measure(record.recording, times_s)), None
