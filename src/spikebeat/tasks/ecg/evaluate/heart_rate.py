"""`evaluate heart-rate`: the scores of a detector, on one record or many."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.energy import LEVELS, Energy, Level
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
