"""Score a 12-lead network on labelled records that it was not trained on, whole or degraded, and print the scores."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.stats
from rich.console import Console

from spikebeat.backends import Activity
from spikebeat.drawing import wording
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.energy import LEVELS, EnergyModel, Level
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.tasks.counts import MISFIT, TOTAL, activity_json, fits_json, misfit_notes, price_networks
from spikebeat.tasks.result import SCHEMA
from spikebeat.tasks.rhythm.database import Labelled
from spikebeat.tasks.rhythm.ecg import LEADS, Ecg, filtered, lead_named
from spikebeat.tasks.rhythm.features import CLASSES, THRESHOLD
from spikebeat.tasks.rhythm.result import RhythmResult
from spikebeat.training.origin import Origin

_RESAMPLES = 1000


class Verdict(NamedTuple):
    """A network's answer for one record."""

    #: For each of CLASSES, from 0 to 1.
    scores: Sequence[float]
    #: By part of the network.
    activity: Mapping[str, Activity]
    inferences: int
    duration_s: float


#: Gives a verdict for each record in turn, or None where it has none.
Method = Callable[[Iterable[Ecg]], Iterator[Verdict | None]]


@dataclass(frozen=True)
class Degradation:
    """The robustness tests of Huang 2024. One seed gives every network the same damage."""

    #: This many leads, drawn anew for each record, are removed.
    drop_leads: int = 0
    #: All others are removed.
    only_lead: str | None = None
    #: White noise, against the power of each filtered lead.
    snr_db: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.only_lead is not None:
            object.__setattr__(self, "only_lead", lead_named(self.only_lead))
            if self.drop_leads:
                raise SpikebeatError("--lead keeps one lead and --drop-leads removes some. Give one of the two.")
        if self.snr_db is not None and not -100 <= self.snr_db <= 100:
            raise SpikebeatError(f"--snr-db {self.snr_db:g} is out of range. Give from -100 to 100.")

    def __str__(self) -> str:
        parts = [
            self.drop_leads and f"{self.drop_leads} of 12 leads removed",
            self.only_lead and f"lead {self.only_lead} alone",
            self.snr_db is not None and f"white noise at {self.snr_db:g} dB",
        ]
        return ", ".join(part for part in parts if isinstance(part, str)) or "as recorded"

    def apply(self, ecg: Ecg) -> Ecg:
        rng = np.random.default_rng([self.seed, *ecg.subject.encode(errors="replace")])
        leads = ecg.leads.copy()
        leads[rng.permutation(len(LEADS))[: self.drop_leads]] = np.nan
        if self.only_lead:
            leads[np.array(LEADS) != self.only_lead] = np.nan
        if self.snr_db is not None:
            noise_size = filtered(leads).std(axis=1, keepdims=True) * 10 ** (-self.snr_db / 20)
            leads += noise_size * rng.normal(size=leads.shape)
        return replace(ecg, leads=leads)


@dataclass(frozen=True, eq=False)
class Evaluation:
    degradation: Degradation
    names: Sequence[str]
    #: (records, CLASSES)
    labels: np.ndarray
    #: Likewise. A record without a verdict scores 0 throughout, so whatever it has counts as missed.
    scores: np.ndarray
    unscored: Sequence[str]
    #: Sums over the records with a verdict.
    activity: Mapping[str, Activity]
    inferences: int
    duration_s: float


def task_method(run: Callable[[Ecg], RhythmResult]) -> Method:
    def judge(ecg: Ecg) -> Verdict | None:
        try:
            result = run(ecg)
        except RecordingError:
            return None
        return Verdict(list(result.scores.values()), result.activity, result.inferences, ecg.duration_s)

    return lambda ecgs: map(judge, ecgs)


def evaluate(examples: Iterable[tuple[Labelled, Ecg]], method: Method, degradation: Degradation) -> Evaluation:
    records: list[Labelled] = []

    def shown() -> Iterator[Ecg]:
        for record, ecg in examples:
            records.append(record)
            yield degradation.apply(ecg)

    verdicts = list(method(shown()))
    given = [verdict for verdict in verdicts if verdict]
    if not given:
        raise SpikebeatError("No record could be scored. Check that they are ECGs of 5 s or more.")
    first, *rest = (verdict.activity for verdict in given)
    return Evaluation(
        degradation,
        names=[record.name for record in records],
        labels=np.array([record.labels for record in records]),
        scores=np.array([verdict.scores if verdict else np.zeros(len(CLASSES)) for verdict in verdicts]),
        unscored=[record.name for record, verdict in zip(records, verdicts, strict=True) if not verdict],
        activity={name: sum((activity[name] for activity in rest), counts) for name, counts in first.items()},
        inferences=sum(verdict.inferences for verdict in given),
        duration_s=sum(verdict.duration_s for verdict in given),
    )


def auroc(labels: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Along the last axis: how often a positive outscores a negative, with a tie as half."""
    positives, negatives = labels.sum(axis=-1), (~labels).sum(axis=-1)
    ranks = (scipy.stats.rankdata(scores, axis=-1) * labels).sum(axis=-1)
    return (ranks - positives * (positives + 1) / 2) / (positives * negatives)


def summarise_scores(labels: np.ndarray, scores: np.ndarray) -> dict[str, Any]:
    """From (records, CLASSES). Only a class that some records have and some lack is scored."""
    classes: dict[str, dict[str, Any]] = {}
    resampled = []
    rng = np.random.default_rng(0)
    for name, true, score in zip(CLASSES, labels.T, scores.T, strict=True):
        if true.all() or not true.any():
            continue
        claimed = score > THRESHOLD
        hits = int(np.sum(claimed & true))
        classes[name] = {
            "positives": int(true.sum()),
            "auroc": float(auroc(true, score)),
            "precision": hits / int(claimed.sum()) if claimed.any() else None,
            "recall": hits / int(true.sum()),
            "f1": 2 * hits / int(claimed.sum() + true.sum()),
        }
        # Positives and negatives are drawn apart, so that a rare class is in every draw.
        draws = np.hstack([rng.choice(score[side], (_RESAMPLES, side.sum())) for side in (~true, true)])
        resampled.append(auroc(np.sort(true), draws))
    if not classes:
        raise SpikebeatError(
            f"None of {', '.join(CLASSES)} is in some of these {len(labels):,} records and absent from others, "
            "so there is nothing to score. Give more records."
        )
    return {
        "mean_auroc": float(np.mean([scored["auroc"] for scored in classes.values()])),
        "mean_auroc_95": np.percentile(np.mean(resampled, axis=0), [2.5, 97.5]).tolist(),
        "mean_f1": float(np.mean([scored["f1"] for scored in classes.values()])),
        "classes": classes,
    }


def summarise_evaluation(
    evaluation: Evaluation, origin: Origin, models: Sequence[EnergyModel], levels: Sequence[str] = LEVELS, **about: Any
) -> dict[str, Any]:
    """`about` names the `network`, its `parameters`, the `backend` and the `database`."""

    def per_inference(spent: Level | None) -> float | None:
        return spent.uj / evaluation.inferences if spent else None

    energies = price_networks(evaluation.activity, models, 0, evaluation.duration_s)
    return {
        "schema": SCHEMA,
        **about,
        "weights": str(origin),
        "condition": str(evaluation.degradation),
        "degradation": asdict(evaluation.degradation),
        "records": len(evaluation.names),
        "unscored": list(evaluation.unscored),
        **summarise_scores(evaluation.labels, evaluation.scores),
        "inferences": evaluation.inferences,
        "activity": activity_json(evaluation.activity),
        "uj_per_inference": {
            model: {
                part: {level: per_inference(energy.level(level)) for level in levels} for part, energy in parts.items()
            }
            for model, parts in energies.items()
        },
        "fits": fits_json(energies),
        "misfits": misfit_notes(energies),
        "by_record": {
            name: {
                "labels": [label for label, has in zip(CLASSES, labels, strict=True) if has],
                "scores": dict(zip(CLASSES, scores.tolist(), strict=True)),
            }
            for name, labels, scores in zip(evaluation.names, evaluation.labels, evaluation.scores, strict=True)
        },
    }


def print_evaluation(summary: Mapping[str, Any], notes: Sequence[str], console: Console) -> None:
    low, high = summary["mean_auroc_95"]
    say(
        console,
        f"{summary['network']} on {summary['database']}: mean AUROC {summary['mean_auroc']:.3f} "
        f"(95%: {low:.3f} to {high:.3f}), mean F1 {summary['mean_f1']:.3f}",
        style="bold",
    )
    absent = [name for name in CLASSES if name not in summary["classes"]]
    say(
        console,
        f"{summary['records']:,} unseen records, {summary['condition']}. Backend {summary['backend']}.",
        f"{summary['parameters']:,} parameters, {summary['weights']}.",
        f"Without clear beats, and so scored 0: {len(summary['unscored']):,}." if summary["unscored"] else None,
        f"Not scored, since no record or every record has it: {', '.join(absent)}." if absent else None,
    )
    keys = ("auroc", "f1", "precision", "recall")
    rows = [
        (name, f"{scored['positives']:,}", *(wording.fixed(scored[key], 3) for key in keys))
        for name, scored in summary["classes"].items()
    ]
    print_table(Table(("Class", "Records", "AUROC", f"F1 at {THRESHOLD}", "Precision", "Recall"), rows), console)
    print_table(_energy_table(summary["uj_per_inference"], summary["fits"]), console)
    console.print()
    say(console, *summary["misfits"], wording.NOT_MEASURED, *notes)


def _energy_table(models: Mapping[str, Any], fits: Mapping[str, bool | None]) -> Table:
    titles = {model: model + MISFIT * (fits[model] is False) for model in models}
    rows = [
        ("" if number else titles[model], "together" if part == TOTAL else part, *map(wording.figure, levels.values()))
        for model, parts in models.items()
        for number, (part, levels) in enumerate(parts.items())
    ]
    return Table(("µJ an inference", "Part", *next(iter(models.values()))[TOTAL]), rows, text_columns=2)
