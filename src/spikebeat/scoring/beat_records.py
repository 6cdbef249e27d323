"""Annotated records, and the spiking classifier as a method that learns from them and labels them."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.backends.interface import Deploy
from spikebeat.encoding.beat_measures import Measured
from spikebeat.errors import RecordingError
from spikebeat.models.classifier import ClassifierWeights, build_classifier, training
from spikebeat.models.classifier.examples import Examples, measure_recording
from spikebeat.models.classifier.labeller import PacedRun
from spikebeat.scoring.reference import Reference, read_reference
from spikebeat.signals import Recording, open_recording, words
from spikebeat.signals.recording import open_channels


@dataclass(frozen=True, eq=False)
class AnnotatedRecord:
    #: The lead that `run` would read.
    recording: Recording
    reference: Reference
    #: That lead, and the record's other ECG leads. They show the same beats in other shapes.
    leads: tuple[Recording, ...]


def open_annotated(
    source: str | os.PathLike[str],
    *,
    lead: str | None = None,
    fs_hz: float | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
) -> AnnotatedRecord:
    recording = open_recording(source, lead=lead, fs_hz=fs_hz, from_s=from_s, to_s=to_s)
    assert recording.path is not None
    annotations = recording.path.with_suffix(".atr")
    reference = read_reference(annotations)
    if reference is None:
        raise RecordingError(
            f"{source} has no beat annotations, and training needs labelled beats.\n"
            f"Put them beside it in the WFDB file {annotations.name}."
        )
    channels = open_channels(source, fs_hz=fs_hz, from_s=from_s, to_s=to_s) if lead is None else []
    others = [each for each in channels if each.lead != recording.lead and _names_ecg(each.lead or "")]
    within = reference.between(recording.start_s, recording.start_s + recording.duration_s)
    return AnnotatedRecord(recording, within, (recording, *others))


def examples_of(
    record: AnnotatedRecord,
    every_lead: bool,
    subject: str | None = None,
    measure: Callable[[Recording, NDArray[np.float64]], Measured] = measure_recording,
) -> list[Examples]:
    leads = record.leads if every_lead else [record.recording]
    times_s, labels = record.reference.times_s, record.reference.labels
    return [Examples(subject or lead.subject, measure(lead, times_s), labels) for lead in leads]


class MeasuredRecords:
    """Measures the beats of each file once, for every seed and method."""

    def __init__(self, measure: Callable[[Recording, NDArray[np.float64]], Measured] = measure_recording) -> None:
        self._measure = measure
        self._kept: dict[tuple[object, ...], Measured] = {}

    def beats(self, recording: Recording, times_s: NDArray[np.float64]) -> Measured:
        key = (recording.path, recording.lead, recording.start_s, recording.duration_s, times_s.tobytes())
        if key not in self._kept:
            self._kept[key] = self._measure(recording, times_s)
        return self._kept[key]

    def examples(self, records: Sequence[AnnotatedRecord], every_lead: bool) -> list[Examples]:
        return [each for record in records for each in examples_of(record, every_lead, measure=self.beats)]


class SpikingMethod:
    """The classifier of `assisted`, for `protocols.evaluate`."""

    def __init__(self, deploy: Deploy, measured: MeasuredRecords) -> None:
        self._deploy, self._measured = deploy, measured

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> ClassifierWeights:
        examples = self._measured.examples(records, every_lead=True)
        return training.train(examples, self._deploy, "a protocol's records", seed).weights

    def personalise(self, model: ClassifierWeights, record: AnnotatedRecord, seed: int) -> ClassifierWeights:
        """A patient from whom `train` would refuse to learn keeps the common weights."""
        examples = self._measured.examples([record], every_lead=False)
        if training.obstacle(examples):
            return model
        return training.personalise(model, examples, self._deploy, record.recording.subject, seed).weights

    def label(
        self, model: ClassifierWeights, record: AnnotatedRecord, times_s: NDArray[np.float64]
    ) -> tuple[NDArray[np.str_], Activity]:
        recording = record.recording
        beats = self._measured.beats(recording, times_s)
        with self._deploy(build_classifier(model)) as backend:
            run = PacedRun(backend, model, recording.start_s)
            return run.label(beats, recording.start_s + recording.duration_s), backend.activity


def _names_ecg(lead: str) -> bool:
    return words.names_ecg(lead) and not words.names_other_quantity(lead)
