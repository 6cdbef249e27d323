"""`evaluate heart-rate`: the scores of a detector, on one record or many, and their tables."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rich.console import Console

from spikebeat.drawing import wording
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.drawing.wording import NONE, figure, fixed
from spikebeat.energy import LEVELS, Energy, EnergyModel, Level
from spikebeat.tasks.counts import MISFIT, misfit_note
from spikebeat.tasks.ecg.evaluate.scores import (
    DetectionScore,
    bounds_hold,
    match_beats,
    mean_and_spread,
    percent,
    score_detection,
    score_rate,
    scored_minutes,
)
from spikebeat.tasks.ecg.findings import Minute
from spikebeat.tasks.ecg.reference import Reference
from spikebeat.tasks.result import SCHEMA

#: Bounds are given to two decimals.
_ONE_BEAT_BPM = 1.015


@dataclass(frozen=True)
class RecordScore:
    duration_s: float
    beats_found: int
    detection: DetectionScore
    #: In percent, as in `Figures`.
    mape: float | None
    mape_rated: float | None
    mape_counted: float | None
    minutes: int
    dropped_minutes: int
    #: Minutes with bounds, as (held, all): those whose bounds are a single beat wide, and the others.
    narrow_bounds: tuple[int, int]
    wide_bounds: tuple[int, int]
    #: How many matched beats lie each whole number of milliseconds after their annotation.
    offsets_ms: dict[int, int]
    #: By energy model and level.
    energy_uj: dict[str, dict[str, float | None]] = field(default_factory=dict)
    #: The host's, to find the beats.
    off_chip_uj: float = 0.0
    #: By energy model whose chip cannot hold the network: the first reason.
    misfits: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Timing:
    """The timing error of matched beats: the detected time minus the annotated time."""

    mean_absolute_ms: float
    p5_ms: int
    median_ms: int
    p95_ms: int


@dataclass(frozen=True)
class Figures:
    """MAPE is a mean over records; all else pools beats or minutes. Shares are in percent, and None if undefined."""

    records: int
    duration_s: float
    #: Of the reported rate. A minute that was called unusable is scored by the beats found in it, often none.
    mape: float | None
    #: Without the minutes that were called unusable.
    mape_rated: float | None
    #: With every minute scored by the beats found in it, as a baseline's are.
    mape_counted: float | None
    minutes: int
    dropped_minutes: int
    matched: int
    missed: int
    false: int
    sensitivity: float | None
    positive_predictivity: float | None
    f1: float | None
    timing: Timing | None
    #: Of the minutes with bounds; of these, the share a single beat wide; and how often the wider ones hold.
    bounds_hold: float | None
    bounds_one_beat_wide: float | None
    wider_bounds_hold: float | None
    #: By energy model and level. Per beat means per beat found.
    energy: dict[str, dict[str, Level | None]]
    #: By energy model whose chip cannot hold the network: the first reason.
    misfits: dict[str, str] = field(default_factory=dict)


#: By method, and then by record. The first method is the preset.
Scores = Mapping[str, Mapping[str, RecordScore]]
_METHOD = (
    "MAPE compares the rate of each whole minute with its annotated beats, and is a mean over records. A minute that "
    "was called unusable is scored by the beats found in it. Beats match as in bxb, within 150 ms; timing is of "
    "matched beats."
)
_OVERALL: Mapping[str, Callable[[Figures], str]] = {
    "Records": lambda row: f"{row.records:,}",
    "Minutes": lambda row: f"{row.minutes:,}",
    "  called unusable": lambda row: f"{row.dropped_minutes:,}",
    "MAPE (%)": lambda row: fixed(row.mape, 3),
    "  without unusable minutes": lambda row: fixed(row.mape_rated, 3),
    "  from counts of beats alone": lambda row: fixed(row.mape_counted, 3),
    "QRS Se (%)": lambda row: fixed(row.sensitivity, 2),
    "QRS +P (%)": lambda row: fixed(row.positive_predictivity, 2),
    "QRS F1": lambda row: fixed(row.f1, 2),
    "  missed beats": lambda row: f"{row.missed:,}",
    "  false beats": lambda row: f"{row.false:,}",
    "Timing error, mean size (ms)": lambda row: fixed(row.timing.mean_absolute_ms if row.timing else None),
    "  5th to 95th percentile": lambda row: f"{row.timing.p5_ms} to {row.timing.p95_ms}" if row.timing else NONE,
    "95% bounds hold (%)": lambda row: fixed(row.bounds_hold),
    "  are one beat wide (%)": lambda row: fixed(row.bounds_one_beat_wide),
    "  hold where wider (%)": lambda row: fixed(row.wider_bounds_hold),
}


def score_record(
    reference: Reference,
    beat_times_s: ArrayLike,
    start_s: float,
    duration_s: float,
    minutes: Sequence[Minute] | None = None,
    energy: Mapping[str, Energy] | None = None,
    learning_s: float = 0.0,
) -> RecordScore:
    """Score one record. `reference` may cover the whole file.

    Without `minutes`, a minute's rate is the number of its beats. Beats in the first `learning_s` are not scored, as
    `bxb` leaves out 300 s; rates and energy still cover the whole record.
    """
    from_s = start_s + learning_s if learning_s else 0.0
    reference = reference.between(start_s, start_s + duration_s)
    times_s = np.asarray(beat_times_s, np.float64)
    starts_s = start_s + 60.0 * np.arange(math.floor(duration_s / 60 + 1e-6))
    counted = [_counted(times_s, at_s, at_s + 60) for at_s in starts_s.tolist()]
    given = counted if minutes is None else minutes
    filled = [_counted(times_s, minute.start_s, minute.end_s) if minute.bpm is None else minute for minute in given]
    rated = score_rate(reference, given)

    narrow: list[bool] = []
    wide: list[bool] = []
    for minute, true_bpm in scored_minutes(reference, given):
        if minute.low is not None and minute.high is not None:
            (narrow if minute.high - minute.low <= _ONE_BEAT_BPM else wide).append(bounds_hold(minute, true_bpm))

    matches = match_beats(reference, times_s, from_s)
    offsets_s = times_s[matches[matches >= 0]] - reference.times_s[matches >= 0]
    return RecordScore(
        duration_s=duration_s,
        beats_found=len(times_s),
        detection=score_detection(reference, times_s, from_s),
        mape=score_rate(reference, filled).mape,
        mape_rated=rated.mape,
        mape_counted=score_rate(reference, counted).mape,
        minutes=rated.rated + rated.dropped,
        dropped_minutes=rated.dropped,
        narrow_bounds=(sum(narrow), len(narrow)),
        wide_bounds=(sum(wide), len(wide)),
        offsets_ms=dict(Counter(np.rint(1000 * offsets_s).astype(int).tolist())),
        energy_uj={
            model: {name: level.uj if (level := priced.level(name)) else None for name in LEVELS}
            for model, priced in (energy or {}).items()
        },
        misfits={model: priced.misfit for model, priced in (energy or {}).items() if priced.misfit},
    )


def pool(scores: Iterable[RecordScore]) -> Figures:
    """The figures of one method on these records."""
    scores = list(scores)
    duration_s, beats = sum(score.duration_s for score in scores), sum(score.beats_found for score in scores)
    narrow_held, narrow = (sum(score.narrow_bounds[part] for score in scores) for part in (0, 1))
    wide_held, wide = (sum(score.wide_bounds[part] for score in scores) for part in (0, 1))

    def energy(model: str, level: str) -> Level | None:
        amounts = [score.energy_uj[model][level] for score in scores]
        return None if None in amounts else Level.over(math.fsum(filter(None, amounts)), beats, duration_s)

    models = scores[0].energy_uj if scores else {}
    return Figures(
        records=len(scores),
        duration_s=duration_s,
        mape=mean_and_spread(score.mape for score in scores)[0],
        mape_rated=mean_and_spread(score.mape_rated for score in scores)[0],
        mape_counted=mean_and_spread(score.mape_counted for score in scores)[0],
        minutes=sum(score.minutes for score in scores),
        dropped_minutes=sum(score.dropped_minutes for score in scores),
        **sum((score.detection for score in scores), DetectionScore()).to_json(),
        timing=_timing(sum((Counter(score.offsets_ms) for score in scores), Counter())),
        bounds_hold=percent(narrow_held + wide_held, narrow + wide),
        bounds_one_beat_wide=percent(narrow, narrow + wide),
        wider_bounds_hold=percent(wide_held, wide),
        energy={model: {level: energy(model, level) for level in LEVELS} for model in models},
        misfits={model: problem for score in scores for model, problem in score.misfits.items()},
    )


def _counted(times_s: NDArray[np.float64], start_s: float, end_s: float) -> Minute:
    first, last = np.searchsorted(times_s, (start_s, end_s))
    return Minute(start_s, end_s, float(last - first), None, None)


def _timing(beats_by_offset: Mapping[int, int]) -> Timing | None:
    if not beats_by_offset:
        return None
    offsets_ms, beats = np.array(sorted(beats_by_offset.items())).T
    places = np.searchsorted(100 * np.cumsum(beats), np.array([5, 50, 95]) * beats.sum())
    return Timing(float(np.average(np.abs(offsets_ms), weights=beats)), *offsets_ms[places].tolist())


def figures_json(method: str, record: str | None, figures: Figures, **more: Any) -> dict[str, Any]:
    """`record` is None for the figures over all records."""
    fits = {model: model not in figures.misfits for model in figures.energy}
    return {"schema": SCHEMA, "method": method, "record": record, **asdict(figures), "fits": fits, **more}


def uj_per_beat(figures: Figures, model: str, level: str) -> float | None:
    amount = figures.energy.get(model, {}).get(level)
    return amount.uj_per_beat if amount else None


def print_scores(scores: Scores, models: Sequence[EnergyModel], setting: str, console: Console) -> None:
    preset, *baselines = scores
    say(console, setting, style="bold")
    print_table(_records_table(scores[preset]), console)
    if baselines:
        print_table(_comparison_table(scores), console)
    print_table(_overall_table(scores, models), console)
    console.print()
    off_chip = "The host's work is not in the energy. No classifier ran."
    say(console, _METHOD, f"{wording.NOT_MEASURED} {off_chip}", style="dim")
    misfits = pool(scores[preset].values()).misfits
    say(console, *(misfit_note(model, problem) for model, problem in misfits.items()))
    say(console, *wording.model_notes(models), *wording.level_lines(), style="dim")


def _records_table(by_record: Mapping[str, RecordScore]) -> Table:
    def row(name: str, pooled: Figures) -> tuple[str, ...]:
        return (
            name,
            *(fixed(value, 2) for value in (pooled.mape, pooled.sensitivity, pooled.positive_predictivity, pooled.f1)),
            fixed(pooled.timing.mean_absolute_ms if pooled.timing else None),
            fixed(pooled.bounds_hold, 0),
            fixed(pooled.bounds_one_beat_wide, 0),
            f"{pooled.dropped_minutes:,}",
            figure(uj_per_beat(pooled, "loihi", "dynamic")) + MISFIT * ("loihi" in pooled.misfits),
        )

    accuracy = ("MAPE\n(%)", "Se\n(%)", "+P\n(%)", "F1", "Timing\n(ms)")
    minutes = ("Bounds\nhold\n(%)", "1 beat\nwide\n(%)", "Unusable\nminutes")
    rows = [row(name, pool([score])) for name, score in by_record.items()]
    return Table(("Record", *accuracy, *minutes, "loihi\ndynamic\nµJ/beat"), rows)


def _comparison_table(scores: Scores) -> Table:
    def cells(score: RecordScore | None) -> tuple[str, str]:
        return (fixed(score.mape, 2), fixed(score.detection.f1, 2)) if score else (NONE, NONE)

    columns = [heading for method in scores for heading in (f"{method}\nMAPE (%)", "F1")]
    rows = [
        (record, *(cell for by_record in scores.values() for cell in cells(by_record.get(record))))
        for record in next(iter(scores.values()))
    ]
    return Table(("Record", *columns), rows)


def _overall_table(scores: Scores, models: Sequence[EnergyModel]) -> Table:
    overall = [pool(by_record.values()) for by_record in scores.values()]
    rows = [(label, *map(cell, overall)) for label, cell in _OVERALL.items()]
    for model in models:
        for level, amount in overall[0].energy[model.name].items():
            if amount:
                amounts = (figure(uj_per_beat(pooled, model.name, level)) for pooled in overall)
                mark = MISFIT * (model.name in overall[0].misfits)
                rows.append((f"µJ a beat, {model.name}{mark} {level}", *amounts))
    return Table(("Overall", *scores), rows)
