"""Subjects of one task side by side: what is kept of each, and their tables and figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spikebeat.drawing.svg import BLUE, GREY, INK, Figure, Panel, value_axis
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NOT_MEASURED, an, figure, fixed, length_of_time, plural
from spikebeat.energy import LEVELS, EnergyModel
from spikebeat.runner.storage import stem_of
from spikebeat.tasks.counts import TOTAL
from spikebeat.tasks.result import MISFIT, Column, Provenance, Result
from spikebeat.text import Cell, csv_text, file_name


@dataclass(frozen=True)
class Failure:
    input: str
    reason: str

    @property
    def cause(self) -> str:
        """The reason on one line, for a place that names the input already."""
        return " ".join(self.reason.removeprefix(f"{self.input}: ").split("\n"))


@dataclass(frozen=True, eq=False)
class Summary:
    """What a cohort keeps of a subject: little enough to hold thousands."""

    #: The name that its files were written under.
    name: str
    #: That name with the task, as the files have it.
    stem: str
    kind: type[Result]
    subject: str
    lead: str | None
    duration_s: float
    #: What its energy is divided by, with the number of each: beats, minutes, inferences.
    counted: Mapping[str, float]
    columns: Mapping[str, Column]
    models: tuple[EnergyModel, ...]
    #: µJ of the networks together, by model, level and unit.
    energy: Mapping[tuple[str, str, str], float | None]
    #: Rows of (ours, reference) in bpm.
    rate_pairs: np.ndarray
    provenance: Provenance
    measured: bool
    #: The models on whose chips a network does not fit.
    misfits: frozenset[str] = frozenset()

    @property
    def units(self) -> list[str]:
        return list(self.counted)

    @property
    def shown_name(self) -> str:
        """The subject, or where two subjects share a name, the name of its files."""
        return self.subject if self.name == file_name(self.subject) else self.name

    def uj(self, model: str, level: str, unit: str | None = None) -> float | None:
        return self.energy.get((model, level, unit or self.units[0]))


class Agreement(NamedTuple):
    """Our rate minus the reference's, in bpm. The limits are 1.96 standard deviations either side of the bias."""

    minutes: int
    bias: float
    low: float
    high: float


def summarise(result: Result, name: str | None = None) -> Summary:
    """Keep of a result only what a cohort shows: little enough to hold thousands.

    Args:
        result: A `Result` of any task.
        name: The name that `write_subject` was given, if any, so that the cohort's page finds the subject's.

    Returns:
        A summary for `write_cohort`.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> from spikebeat.report import summarise
        >>> samples, fs_hz = get_toy_ecg()
        >>> summaries = [summarise(spikebeat.analyse(samples, fs=fs_hz, to_s=10, backend="emulator"), "toy")]
    """
    energy = {
        (model, level, unit): result.uj_per(unit, networks[TOTAL].level(level))
        for model, networks in result.energy.items()
        for level in LEVELS
        for unit in result.counted
    }
    pairs = np.array(result.rate_pairs(), np.float64).reshape(-1, 2)
    name = name or file_name(result.subject)
    misfits = frozenset(model for model in result.fits if not result.all_fit(model))
    about = name, stem_of(name, result.task), type(result), result.subject, result.lead, result.duration_s
    amounts = result.counted, result.columns(), result.energy_models, energy, pairs
    return Summary(*about, *amounts, result.provenance, bool(result.measured), misfits)


def models_of(summaries: Sequence[Summary]) -> list[EnergyModel]:
    return list({model.name: model for summary in summaries for model in summary.models}.values())


def varying_level(model: EnergyModel) -> str:
    """The level that holds all that varies with the subject: `events` on a chip whose neurons cost nothing more."""
    updates = model.costs.neuron_update
    return "dynamic" if model.costs.multiply_add or (updates and updates.value) else "events"


def listed_levels(model: EnergyModel) -> list[str]:
    """The levels that the model has costs for, without a `dynamic` that only repeats `events`."""
    has = (model.costs.spike, varying_level(model) == "dynamic", model.static and model.costs.neuron_update)
    return [level for level, listed in zip(LEVELS, has, strict=True) if listed]


def shown_columns(summaries: Sequence[Summary]) -> dict[str, Column]:
    """The columns with a heading for which some subject has a value."""
    known = {key for summary in summaries for key, column in summary.columns.items() if column.value is not None}
    return {key: column for key, column in summaries[0].columns.items() if column.heading and key in known}


def headline(summaries: Sequence[Summary], failures: Sequence[Failure]) -> str:
    sentence = plural(len(summaries), "subject")
    if summaries:
        unit, length = summaries[0].units[0], length_of_time(sum(summary.duration_s for summary in summaries))
        count = round(sum(summary.counted[unit] for summary in summaries))
        sentence += f", {length}" if unit == "minute" else f", {plural(count, unit)} in {length}"
    return sentence + (f"; {plural(len(failures), 'input')} failed" if failures else "")


def remark(summaries: Sequence[Summary]) -> str | None:
    return summaries[0].kind.cohort_remark([summary.columns for summary in summaries]) if summaries else None


def cautions(summaries: Sequence[Summary]) -> list[str]:
    probed = "These are counted events times published costs; a probe's readings stand in its subject's own result."
    energy = probed if any(summary.measured for summary in summaries) else NOT_MEASURED
    refusing = " or ".join(model.title for model in models_of(summaries) if mark(summaries, model))
    misfit = f"{MISFIT} What ran does not fit {refusing}. A subject's own result says why, and what does."
    return [energy, *{summary.kind.off_chip for summary in summaries}, *[misfit] * bool(refusing)]


def mark(summaries: Sequence[Summary], model: EnergyModel) -> str:
    return MISFIT * any(model.name in summary.misfits for summary in summaries)


def short_table(summaries: Sequence[Summary]) -> Table:
    """Narrow enough for a terminal: one level of each model."""
    columns, energies = shown_columns(summaries), [(model, varying_level(model)) for model in models_of(summaries)]
    rows = [
        (
            summary.shown_name,
            *(fixed(summary.columns[key].value, column.decimals) for key, column in columns.items()),
            *(figure(summary.uj(model.name, level)) for model, level in energies),
        )
        for summary in summaries
    ]
    headings = [str(column.heading) for column in columns.values()]
    return Table(
        ("Subject", *headings, *(f"{model.title}{mark(summaries, model)}\n{level}" for model, level in energies)), rows
    )


def cohort_csv(summaries: Sequence[Summary]) -> str:
    columns, units = (summaries[0].columns, summaries[0].units) if summaries else ((), ())
    keys = [(model.name, level, unit) for model in models_of(summaries) for level in LEVELS for unit in units]
    chips = [model.name for model in models_of(summaries) if model.target]
    rows = []
    for summary in summaries:
        made = summary.provenance
        row: list[Cell] = [
            summary.subject,
            summary.name,
            summary.lead,
            made.backend,
            made.target,
            made.preset,
            summary.duration_s,
        ]
        row += [*(summary.columns[key].value for key in columns), *map(summary.energy.get, keys)]
        rows.append([*row, *(int(name not in summary.misfits) for name in chips)])
    header = ["subject", "name", "lead", "backend", "target", "preset", "duration_s", *columns]
    header += [f"{model}_{level}_uj_per_{unit}" for model, level, unit in keys]
    return csv_text(header + [f"{name}_fits" for name in chips], rows)


def spread_table(summaries: Sequence[Summary]) -> Table:
    rows: list[tuple[str, ...]] = []
    for model in models_of(summaries):
        title = model.title + mark(summaries, model)
        for level in listed_levels(model):
            if amounts := _amounts(summaries, model, level):
                rows.append((title, level, *map(figure, np.percentile(amounts, [0, 25, 50, 75, 100]))))
                title = ""
    return Table(
        (f"µJ {an(summaries[0].units[0])}", "Level", "Least", "25%", "Median", "75%", "Most"), rows, text_columns=2
    )


def spread_figure(summaries: Sequence[Summary], model: EnergyModel) -> Figure | None:
    level = varying_level(model)
    if not (amounts := _amounts(summaries, model, level)):
        return None
    x = value_axis(f"Energy, {level} (µJ {an(summaries[0].units[0])})", amounts)
    counts, edges = np.histogram(amounts, min(5 + len(amounts) // 4, 24), (x.low, x.high))
    panel = Panel(
        model.title + mark(summaries, model), x, value_axis("Subjects", counts, from_zero=True, whole=True), 130
    )
    panel.bars(edges, counts, BLUE)
    return Figure(f"A histogram of the subjects' energy on {model.title}", [panel])


def energy_against_rate_figure(summaries: Sequence[Summary], model: EnergyModel) -> Figure | None:
    level, units = varying_level(model), (summaries[0].units[0], "minute")
    points = [
        (summary.columns["mean_bpm"].value, *(summary.uj(model.name, level, unit) for unit in units))
        for summary in summaries
        if summary.columns.get("mean_bpm", Column(None)).value and summary.uj(model.name, level, "minute") is not None
    ]
    if not points:
        return None
    bpm, *amounts = np.array(points, np.float64).T
    x, panels = value_axis("Mean heart rate (bpm)", bpm), []
    for per, uj in zip(map(an, units), amounts, strict=True):
        y = value_axis(f"µJ {per}", uj, from_zero=True)
        panels.append(Panel(f"{model.title}{mark(summaries, model)}: {level} energy {per}", x, y, 125))
        panels[-1].dots(bpm, uj)
    return Figure(f"Each subject's energy on {model.title} against its heart rate", panels)


def agreement(summaries: Sequence[Summary]) -> Agreement | None:
    ours, reference = _rate_pairs(summaries)
    if len(ours) < 2:
        return None
    bias, reach = float(np.mean(ours - reference)), 1.96 * float(np.std(ours - reference, ddof=1))
    return Agreement(len(ours), bias, bias - reach, bias + reach)


def bland_altman_figure(summaries: Sequence[Summary], limits: Agreement) -> Figure:
    ours, reference = _rate_pairs(summaries)
    means, differences = (ours + reference) / 2, ours - reference
    x = value_axis("Mean of our rate and the reference (bpm)", means, most_ticks=8)
    y = value_axis("Ours − reference (bpm)", differences, [limits.low, limits.high, -2, 2], most_ticks=8)
    panel = Panel("", x, y, 260)
    panel.dots(means, differences, radius_px=2.2)
    panel.line([x.low, x.high], [limits.bias] * 2, INK, label="bias")
    for limit in (limits.low, limits.high):
        panel.line([x.low, x.high], [limit] * 2, GREY, 1.0, "5 3", "95% limits of agreement")
    return Figure("A Bland-Altman plot of the rate of each minute against the reference", [panel])


def side_by_side(draw: Callable[..., Figure | None], summaries: Sequence[Summary]) -> list[Figure]:
    """A figure for each energy model that has one."""
    figures = filter(None, (draw(summaries, model) for model in models_of(summaries)))
    return [replace(drawn, panels_before=number * len(drawn.panels)) for number, drawn in enumerate(figures)]


def _amounts(summaries: Sequence[Summary], model: EnergyModel, level: str) -> list[float]:
    return [uj for summary in summaries if (uj := summary.uj(model.name, level)) is not None]


def _rate_pairs(summaries: Sequence[Summary]) -> np.ndarray:
    return np.concatenate([np.empty((0, 2)), *(summary.rate_pairs for summary in summaries)]).T
