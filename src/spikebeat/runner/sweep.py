"""Trade accuracy against energy: score a grid of a liquid's settings on the same records, and find its Pareto front."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pydantic

from spikebeat.energy import LEVELS, EnergyModel, Level
from spikebeat.errors import CompileError, NetworkError, RecordingError, SettingsError, SpikebeatError
from spikebeat.runner.batch import part_of
from spikebeat.runner.evaluation import Database, Scored, score_preset
from spikebeat.runner.single import Runner
from spikebeat.tasks.ecg.evaluate.heart_rate import Figures, pool
from spikebeat.tasks.ecg.presets import HeartSettings, OwnSettings, PresetSettings, save_preset
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Progress, Settings, no_progress
from spikebeat.toml_files import describe_problems

#: What a sweep varies, with the multiples of the preset's value that it tries when it is given no values.
USUAL_MULTIPLES = {
    "step_ms": (1, 1.5, 2),
    "encoder_threshold": (1, 1.5),
    "neurons": (1, 0.5, 0.25),
    "weight_bits": (1, 0.7),
}
MAX_POINTS = 500


def make_grid(base: PresetSettings, asked: Mapping[str, Sequence[str]]) -> list[PresetSettings]:
    """`base`, and then every other combination. `asked` has, by setting, lists of numbers such as "4,8,12".

    Once values are asked for any setting, the other settings stay as in `base`.
    """
    if any(asked.values()):
        axes = [_parse(base, name, asked.get(name, ())) or [getattr(base, name)] for name in USUAL_MULTIPLES]
    else:
        axes = [_usual(base, name) for name in USUAL_MULTIPLES]
    if (count := math.prod(map(len, axes))) > MAX_POINTS:
        raise SettingsError(f"These values make {count:,} points, and the limit is {MAX_POINTS}. Give fewer.")
    points = (_changed(base, dict(zip(USUAL_MULTIPLES, values, strict=True))) for values in itertools.product(*axes))
    return [base, *(point for point in points if point != base)]


def _parse(base: PresetSettings, name: str, lists: Sequence[str]) -> list[float]:
    flag, kind = f"--{name.replace('_', '-')}", type(getattr(base, name))
    values = []
    for text in ",".join(lists).split(",") if lists else ():
        try:
            values.append(kind(text))
        except ValueError:
            numbers = "whole numbers" if kind is int else "numbers"
            raise SettingsError(f"{flag} '{text[:20]}' is not valid. Give {numbers}, with commas between.") from None
        _changed(base, {name: values[-1]})
    return list(dict.fromkeys(values))


def _usual(base: PresetSettings, name: str) -> list[float]:
    own, values = getattr(base, name), []
    for multiple in USUAL_MULTIPLES[name]:
        value = own if multiple == 1 else round(own * multiple, None if isinstance(own, int) else 4)
        with suppress(SettingsError):  # past the setting's range
            values.append(getattr(_changed(base, {name: value}), name))
    return list(dict.fromkeys(values))


def _changed(base: PresetSettings, changes: Mapping[str, float]) -> PresetSettings:
    try:
        return type(base).model_validate(dict(base) | dict(changes))
    except pydantic.ValidationError as error:
        values = ", ".join(f"{name} {value}" for name, value in changes.items())
        hint = " --preset assisted has other steps and sizes." if isinstance(base, HeartSettings) else ""
        raise SettingsError(f"No liquid has {values}: {describe_problems(error)}.{hint}") from None


@dataclass(frozen=True)
class Point:
    #: Its place in the grid. The preset from which the sweep started is 0.
    number: int
    settings: PresetSettings
    figures: Figures
    mape: float
    #: Of chip and host together. Points are compared by the minute,
    #: since by the beat one that finds false beats would look cheaper.
    uj_per_minute: float
    uj_per_beat: float | None
    chip: Level
    #: Why the priced chip cannot hold this point's liquid. None if it can.
    misfit: str | None = None

    @property
    def errors(self) -> int:
        return self.figures.missed + self.figures.false

    @property
    def file_name(self) -> str:
        own, suffix = self.settings, "npz" if isinstance(self.settings, OwnSettings) else "toml"
        return f"{own.step_ms:.12g}ms-{own.encoder_threshold:.12g}-{own.neurons}neurons-{own.weight_bits}bits.{suffix}"


@dataclass(frozen=True)
class Sweep:
    """Points that were all scored on the same records, the preset's own first."""

    points: tuple[Point, ...]
    records: tuple[str, ...]
    energy_model: EnergyModel
    level: str
    #: How many points the grid has, and the settings of those that could not be scored, each with the reason.
    planned: int
    failed_points: tuple[tuple[PresetSettings, str], ...] = ()
    #: By name, the reason why a record is in no point.
    failed_records: tuple[tuple[str, str], ...] = ()

    @cached_property
    def front(self) -> list[Point]:
        """From the cheapest up, each point that has a lower MAPE than all before it. Fewer errors break a tie.

        A point that does not fit the priced chip is no choice, and so is not on the front.
        """
        front: list[Point] = []
        fitting = [point for point in self.points if not point.misfit]
        for point in sorted(fitting, key=lambda point: (point.uj_per_minute, point.mape, point.errors)):
            if not front or point.mape < front[-1].mape:
                front.append(point)
        return front

    def share(self, point: Point) -> float | None:
        """Of the preset's energy."""
        whole = self.points[0].uj_per_minute
        return point.uj_per_minute / whole if whole else None

    def best_within(self, budget: float) -> Point:
        """The point with the lowest MAPE among those that take at most this share of the preset's energy."""
        if not self.front:
            raise SpikebeatError(
                f"No point fits the chip of {self.energy_model.name}: {self.points[0].misfit}\n"
                f"Give --target {self.energy_model.target}, or another --energy-model."
            )
        within = [point for point in self.front if point.uj_per_minute <= budget * self.points[0].uj_per_minute]
        if not within:
            raise SpikebeatError(
                f"No point is within --budget {budget:g}: the cheapest takes {self.share(self.front[0]):.3g} of the "
                "preset's energy. Raise the budget, or try fewer neurons."
            )
        return within[-1]


def run_sweep(
    grid: Sequence[PresetSettings],
    database: Database,
    settings: Settings,
    level: str = "dynamic",
    jobs: int = 1,
    progress: Progress = no_progress,
) -> Iterator[Sweep]:
    """The sweep so far, after each point. It is priced with the first energy model of `settings`.

    A record that fails at the first point is left out of all. A later point that does not fit the target, or fails on
    a record, is left out.
    """
    if level not in LEVELS:
        raise SettingsError(f"There is no level of energy '{level}'. Choose {', '.join(LEVELS)}.")
    model = Runner(EcgTask, replace(settings, classify=False)).energy_models[0]

    outcomes = _score(grid[0], database, settings, jobs, part_of(progress, 0, len(grid)))
    failed = database.failures | {scored.record: scored.failure for scored in outcomes if scored.failure}
    database = replace(database, entries=[entry for entry in database.entries if entry.subject not in failed])
    if not database.entries:
        raise RecordingError(outcomes[0].failure)
    records = tuple(entry.subject for entry in database.entries)
    first = _point(0, grid[0], outcomes, model, level)
    sweep = Sweep((first,), records, model, level, len(grid), failed_records=tuple(failed.items()))
    yield sweep

    for number, liquid in enumerate(grid[1:], start=1):
        try:
            outcomes = _score(liquid, database, settings, jobs, part_of(progress, number, len(grid)))
            reason = next((scored.failure for scored in outcomes if scored.failure), None)
        except (CompileError, NetworkError) as error:
            reason = str(error)
        if reason:
            sweep = replace(sweep, failed_points=(*sweep.failed_points, (liquid, reason)))
        else:
            sweep = replace(sweep, points=(*sweep.points, _point(number, liquid, outcomes, model, level)))
        yield sweep


def _score(
    liquid: PresetSettings, database: Database, settings: Settings, jobs: int, progress: Progress
) -> list[Scored]:
    with tempfile.TemporaryDirectory(prefix="spikebeat-") as folder:
        save_preset(liquid, preset := Path(folder, "point"))
        return list(score_preset(database, replace(settings, preset=preset, classify=False), jobs, progress))


def _point(number: int, liquid: PresetSettings, outcomes: Sequence[Scored], model: EnergyModel, level: str) -> Point:
    scores = [scored.score for scored in outcomes if scored.score]
    figures = pool(scores)
    priced = figures.energy[model.name]
    if (chip := priced[level]) is None:
        known = " or ".join(name for name, amount in priced.items() if amount)
        hint = f"Give --level {known}" if known else "Give another --energy-model"
        raise SettingsError(f"The energy model {model.name} lacks a cost of the level '{level}'. {hint}.")
    host_uj = sum(score.off_chip_uj for score in scores)
    host = Level.over(host_uj, sum(score.beats_found for score in scores), figures.duration_s)
    if figures.mape is None or chip.uj_per_minute is None or host.uj_per_minute is None:
        raise SpikebeatError("The records hold no whole annotated minute, and so give no MAPE. Give longer ones.")
    per_beat = None if chip.uj_per_beat is None else chip.uj_per_beat + (host.uj_per_beat or 0.0)
    return Point(
        number,
        liquid,
        figures,
        figures.mape,
        chip.uj_per_minute + host.uj_per_minute,
        per_beat,
        chip,
        figures.misfits.get(model.name),
    )
