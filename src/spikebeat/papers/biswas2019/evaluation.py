"""Train and score CorNET under a protocol. This needs the extra `deep`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.energy import EnergyModel
from spikebeat.errors import SpikebeatError
from spikebeat.papers.biswas2019.network import (
    IDENTITY,
    RATE,
    RATE_OF_ONE_RECORDING,
    CorNet,
    count_operations,
    ppg_windows,
    train_cornet,
)
from spikebeat.papers.biswas2019.splits import Split, check_head, find_split
from spikebeat.tasks.pulse.database import DATABASE, Referenced, training_records, unseen_records
from spikebeat.tasks.pulse.scoring import price_inferences, summarise_errors, summarise_identities
from spikebeat.training.deep.loop import Fitted, Schedule, Session, predict
from spikebeat.training.origin import Origin


def evaluate_protocol(
    records: Sequence[Referenced],
    head: str,
    protocol: str,
    session: Session,
    models: Sequence[EnergyModel],
    folds: int = 1,
    parts: int | None = None,
    per_recording: bool = False,
) -> dict[str, Any]:
    """Train anew for each of the first `folds`, and score the test windows of them together.

    One network learns from the training windows of all recordings, or with `per_recording` each has its own.
    """
    split = find_split(protocol, head)
    split = replace(split, parts=parts or split.parts)
    if folds > split.parts:
        raise SpikebeatError(
            f"There are {split.parts} parts, so --folds {folds} is too many. Give up to {split.parts}."
        )
    if head == "rate":
        schedule, subjects = RATE_OF_ONE_RECORDING if per_recording else RATE, 0
        scores = _rates(records, split, folds, schedule, session, per_recording)
    elif per_recording:
        raise SpikebeatError("Identity is learned from all recordings together. Leave out --per-recording.")
    else:
        schedule, subjects = IDENTITY, len(_people(records))
        scores = _identities(records, split, folds, session)
    about = {"head": head, "protocol": protocol, "recordings": len(records), "per_recording": per_recording}
    effort = {"folds": folds, "parts": split.parts, "epochs": session.epochs or schedule.epochs, "seed": session.seed}
    return about | effort | scores | _costs(CorNet(subjects), models)


def train_head(data: Path, head: str, session: Session) -> tuple[Fitted[CorNet], Origin]:
    """One network to keep, from `DATA_*`. For identity it sees the training windows of the first fold of blocks."""
    check_head(head)
    records = training_records(data)
    if head == "rate":
        windows, bpm = np.concatenate([*map(ppg_windows, records)]), np.concatenate([each.bpm for each in records])
        fitted = train_cornet(windows, bpm, RATE, session)
    else:
        fitted = _fit_identity(records, find_split("blocks", head), 0, session)
    return fitted, Origin(DATABASE, tuple(each.name for each in records), session.seed, len(fitted.losses))


def evaluate_head(data: Path, model: CorNet, origin: Origin, models: Sequence[EnergyModel]) -> dict[str, Any]:
    """Score a network of `train_head` on what it has not seen."""
    about = {"weights": str(origin), "epochs": origin.epochs, "seed": origin.seed} | _costs(model, models)
    if not model.subjects:
        records = unseen_records(data, "test", origin)
        errors = {each.name: predict(model, ppg_windows(each)) - each.bpm for each in records}
        return {"head": "rate", "protocol": "test"} | about | summarise_errors(errors)
    records = training_records(data)
    if tuple(each.name for each in records) != origin.records:
        raise SpikebeatError(f"{data} holds other recordings than this network learned to tell apart. Give it those.")
    windows, subjects = _gather(records, find_split("blocks", "identity"), 0, origin.seed, test=True)
    return {"head": "identity", "protocol": "blocks"} | about | summarise_identities(predict(model, windows), subjects)


def _people(records: Sequence[Referenced]) -> list[str]:
    return sorted({each.person for each in records})


def _costs(model: CorNet, models: Sequence[EnergyModel]) -> dict[str, Any]:
    activity = count_operations(model)
    return {
        "parameters": model.trained_parameters,
        "multiply_adds": activity.synaptic_events,
        "uj_per_inference": price_inferences(activity, 1, models),
    }


def _rates(
    records: Sequence[Referenced], split: Split, folds: int, schedule: Schedule, session: Session, per_recording: bool
) -> dict[str, Any]:
    windows, numbers, errors = [*map(ppg_windows, records)], range(len(records)), defaultdict(list)
    for fold in range(folds):
        train, test = zip(*(split.windows(len(windows[n]), fold, n, session.seed) for n in numbers), strict=True)
        for group in [[n] for n in numbers] if per_recording else [list(numbers)]:
            name = records[group[0]].name if per_recording else "rate"
            if tested := [n for n in group if len(test[n])]:
                inputs = np.concatenate([windows[n][train[n]] for n in group])
                bpm = np.concatenate([records[n].bpm[train[n]] for n in group])
                model = train_cornet(inputs, bpm, schedule, session, name=f"{name}, fold {fold + 1}").model
                for n in tested:
                    errors[records[n].name].append(predict(model, windows[n][test[n]]) - records[n].bpm[test[n]])
    return summarise_errors({name: np.concatenate(each) for name, each in errors.items()})


def _identities(records: Sequence[Referenced], split: Split, folds: int, session: Session) -> dict[str, Any]:
    odds, subjects = [], []
    for fold in range(folds):
        windows, true = _gather(records, split, fold, session.seed, test=True)
        if len(windows):
            odds.append(predict(_fit_identity(records, split, fold, session).model, windows))
            subjects.append(true)
    return summarise_identities(np.concatenate(odds), np.concatenate(subjects))


def _fit_identity(records: Sequence[Referenced], split: Split, fold: int, session: Session) -> Fitted[CorNet]:
    windows, subjects = _gather(records, split, fold, session.seed, test=False)
    people = len(_people(records))
    return train_cornet(windows, subjects, IDENTITY, session, people, name=f"identity, fold {fold + 1}")


def _gather(
    records: Sequence[Referenced], split: Split, fold: int, seed: int, *, test: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The test or training windows of all recordings, and the number of each one's subject."""
    people = _people(records)
    windows, subjects = [], []
    for number, record in enumerate(records):
        chosen = split.windows(len(record.bpm), fold, number, seed)[test]
        windows.append(ppg_windows(record)[chosen])
        subjects.append(np.full(len(chosen), people.index(record.person)))
    return np.concatenate(windows), np.concatenate(subjects)
