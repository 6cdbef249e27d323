"""The classifier as a method that the protocols of `scoring` can train and score."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.backends.interface import Deploy
from spikebeat.models.classifier.training import obstacle
from spikebeat.scoring.beat_records import AnnotatedRecord, MeasuredRecords
from spikebeat.tasks.ecg import classifier_training
from spikebeat.tasks.ecg.classifier import Classifier
from spikebeat.tasks.ecg.encoder import STEP_S
from spikebeat.tasks.ecg.labeller import label_beats


class ClassifierMethod:
    """`measured` must measure beats with `measurer.measure_recording`."""

    def __init__(
        self, deploy: Deploy, measured: MeasuredRecords, grids: tuple[int, int] = classifier_training.GRIDS
    ) -> None:
        self._deploy, self._measured, self._grids = deploy, measured, grids

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> Classifier:
        examples = self._measured.examples(records, every_lead=True)
        return classifier_training.train(
            examples, self._deploy, "a protocol's records", seed, grids=self._grids
        ).weights

    def personalise(self, model: Classifier, record: AnnotatedRecord, seed: int) -> Classifier:
        """A patient from whom `train` would refuse to learn keeps the common weights."""
        examples = self._measured.examples([record], every_lead=False)
        if obstacle(examples):
            return model
        return classifier_training.personalise(model, examples, self._deploy, record.recording.subject, seed).weights

    def label(
        self, model: Classifier, record: AnnotatedRecord, times_s: NDArray[np.float64]
    ) -> tuple[NDArray[np.str_], Activity]:
        values = self._measured.beats(record.recording, times_s).values
        with self._deploy(model.network()) as backend:
            return label_beats(backend, model, values, round(record.recording.duration_s / STEP_S)), backend.activity
