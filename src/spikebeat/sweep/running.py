"""Score each point of a grid on the same records, just as `run --preset FILE` would run it."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from spikebeat.batch.evaluation import Database, Scored, score_preset
from spikebeat.energy import LEVELS, EnergyModel, Level
from spikebeat.energy.wearable import load_wearable
from spikebeat.errors import CompileError, NetworkError, RecordingError, SettingsError
from spikebeat.pipeline import Settings, make_plan
from spikebeat.pipeline.analysis import Progress
from spikebeat.scoring.heart_rate import pool
from spikebeat.sweep.grid import Swept
from spikebeat.sweep.points import Point, Sweep
from spikebeat.tasks.ecg.presets import save_preset


def run_sweep(
    grid: Sequence[Swept],
    database: Database,
    settings: Settings,
    level: str = "dynamic",
    jobs: int = 1,
    progress: Progress = lambda done, total: None,
) -> Iterator[Sweep]:
    """The sweep so far, after each point. It is priced with the first energy model of `settings`.

    A record that fails at the first point is left out of all. A later point that does not fit the target, or fails on
    a record, is left out.
    """
    if level not in LEVELS:
        raise SettingsError(f"There is no level of energy '{level}'. Choose {', '.join(LEVELS)}.")
    model = make_plan(replace(settings, classify=False)).energy_models[0]

    def report(number: int, done: float, total: float) -> None:
        progress(number + done / total, len(grid))

    outcomes = _score(grid[0], database, settings, jobs, partial(report, 0))
    failed = database.failures | {each.record: each.failure for each in outcomes if each.failure}
    database = replace(database, entries=[entry for entry in database.entries if entry.subject not in failed])
    if not database.entries:
        raise RecordingError(outcomes[0].failure)
    records = tuple(entry.subject for entry in database.entries)
    first = _point(0, grid[0], outcomes, model, level)
    sweep = Sweep((first,), records, model, level, len(grid), failed_records=tuple(failed.items()))
    yield sweep

    for number, liquid in enumerate(grid[1:], start=1):
        try:
            outcomes = _score(liquid, database, settings, jobs, partial(report, number))
            reason = next((each.failure for each in outcomes if each.failure), None)
        except (CompileError, NetworkError) as error:
            reason = str(error)
        if reason:
            sweep = replace(sweep, failed_points=(*sweep.failed_points, (liquid, reason)))
        else:
            sweep = replace(sweep, points=(*sweep.points, _point(number, liquid, outcomes, model, level)))
        yield sweep


def _score(liquid: Swept, database: Database, settings: Settings, jobs: int, progress: Progress) -> list[Scored]:
    with tempfile.TemporaryDirectory(prefix="spikebeat-") as folder:
        save_preset(liquid, preset := Path(folder, "point"))
        return list(score_preset(database, replace(settings, preset=preset), jobs, progress))


def _point(number: int, liquid: Swept, outcomes: Sequence[Scored], model: EnergyModel, level: str) -> Point:
    figures = pool(each.score for each in outcomes if each.score)
    priced = figures.energy[model.name]
    if (energy := priced[level]) is None:
        known = " or ".join(name for name, amount in priced.items() if amount)
        cure = f"Give --level {known}" if known else "Give another --energy-model"
        raise SettingsError(f"The energy model {model.name} lacks a cost of the level '{level}'. {cure}.")
    scores = [each.score for each in outcomes if each.score]
    host_uj = load_wearable().processor_uj(sum(score.off_chip_operations for score in scores))
    host = Level.over(host_uj, sum(score.beats_found for score in scores), figures.duration_s)
    return Point.priced(number, liquid, figures, energy, host)
