"""Train the network of Huang 2024, anew or further, keep it in a file, and score it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spikebeat.errors import SpikebeatError
from spikebeat.papers.huang2024.network import SpikingCfc, infer, spectrogram
from spikebeat.tasks.rhythm.database import Labelled, readable
from spikebeat.tasks.rhythm.ecg import Ecg
from spikebeat.tasks.rhythm.scoring import Method, Verdict
from spikebeat.training.deep.loop import Schedule, Session, fit, load_learner, save_learner, set_weights, weights_of
from spikebeat.training.origin import Origin

#: The paper has 100 epochs at 0.0003, on 19 times as many records.
SCHEDULE = Schedule(epochs=36, batch=32, learning_rate=0.005, weight_decay=0.01)
#: As on the paper's single-board computer.
FURTHER_SCHEDULE = replace(SCHEDULE, epochs=5, batch=8, learning_rate=0.002)
_KIND = "spiking CfC network"
#: Of the paper's training set, for each class.
_CLASS_SHARE = 1 / 7

#: The paper prices with KerasSpiking.
PAPER_MODELS = ("loihi-keras", "cpu")
#: The network is placed on no chip, so it has no static power.
LEVELS = ("events", "dynamic")
_BATCH = 64


class Trained(NamedTuple):
    model: SpikingCfc
    origin: Origin


def train_spiking_cfc(
    records: Sequence[Labelled], database: str, session: Session, *, lead: str | None, start: Trained | None
) -> tuple[Trained, list[float]]:
    """With the loss of each epoch. `start` is trained further, in batches small enough for a small device."""
    if start and lead and lead != start.model.lead:
        raise SpikebeatError(f"The weights of --start-from were not trained on lead {lead} alone. Leave out --lead.")
    lead = start.model.lead if start else lead

    def build() -> SpikingCfc:
        model = SpikingCfc(lead)
        if start:
            set_weights(model, weights_of(start.model))
        return model

    read = [(record, spectrogram(ecg, lead)) for record, ecg in readable(records, session.warn)]
    if not read:
        raise SpikebeatError(f"No record of {database} could be read, so there is nothing to train on.")
    labels = np.array([record.labels for record, _ in read])
    shown = balanced(labels)
    inputs = np.array([read[number][1] for number in shown])
    fitted = fit("spiking-cfc", build, inputs, labels[shown], FURTHER_SCHEDULE if start else SCHEDULE, session)

    names, epochs = {record.name for record, _ in read}, len(fitted.losses)
    if start:
        names, epochs = names | set(start.origin.records), epochs + start.origin.epochs
        database = database if database == start.origin.database else f"{start.origin.database} and {database}"
    return Trained(fitted.model, Origin(database, tuple(sorted(names)), session.seed, epochs)), fitted.losses


def balanced(labels: np.ndarray) -> np.ndarray:
    """Row numbers, with the records of a rare class repeated until it is about as common as in the paper."""
    repeats = np.rint(_CLASS_SHARE * len(labels) / labels.sum(axis=0).clip(1)).astype(int)
    return np.arange(len(labels)).repeat((labels * repeats).max(axis=1).clip(1))


def save_spiking_cfc(path: Path, trained: Trained) -> None:
    save_learner(path, _KIND, trained.model, trained.origin, {"lead": trained.model.lead})


def load_spiking_cfc(path: Path) -> Trained:
    return Trained(*load_learner(path, _KIND, SpikingCfc))


def spiking_cfc_method(model: SpikingCfc) -> Method:
    def judge(ecgs: Iterable[Ecg]) -> Iterator[Verdict]:
        spectrograms = (spectrogram(ecg, model.lead) for ecg in ecgs)
        while batch := list(islice(spectrograms, _BATCH)):
            for scores, activity in infer(model, np.array(batch)):
                yield Verdict(scores, activity, 1, max(part.duration_s for part in activity.values()))

    return judge
