"""Subjects of one task side by side: what is kept of each, and their tables and figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from spikebeat.drawing.svg import BLUE, GREY, INK, Figure, Panel, value_axis
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import an, figure, length_of_time, plural
from spikebeat.energy import LEVELS, EnergyModel
from spikebeat.report import answer
from spikebeat.runner.storage import stem_of
from spikebeat.tasks.counts import MISFIT, TOTAL
from spikebeat.tasks.result import Provenance, Result
from spikebeat.tasks.view import CHIP_NETWORKS, TRAINED_ON, Column, Device, View
from spikebeat.text import Cell, csv_text, file_name

_FIRST_CSV_KEYS = ("subject", "name", "lead", "backend", "target", "preset", "duration_s")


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
    """The part of a subject's result that a cohort needs. It is small, so that thousands fit in memory."""

    #: The name that its files were written under.
    name: str
    #: That name with the task, as the files have it.
    stem: str
    task: str
    view_type: type[View[Any]]
    subject: str
    lead: str | None
    duration_s: float
    #: What its energy is divided by, with the number of each: beats, minutes, inferences.
    counted: Mapping[str, float]
    columns: Mapping[str, Column]
    devices: Mapping[str, Device]
    about_devices: str
    models: tuple[EnergyModel, ...]
    #: µJ of the networks together, by model, level and unit.
    energy: Mapping[tuple[str, str, str], float | None]
    #: Rows of (ours, reference) in bpm.
    rate_pairs: np.ndarray
    provenance: Provenance
    has_probe: bool

    @property
    def units(self) -> list[str]:
        return list(self.counted)

    @property
    def shown_name(self) -> str:
        """The subject, or where two subjects share a name, the name of its files."""
        return self.subject if self.name == file_name(self.subject) else self.name

    @property
    def training_mark(self) -> str:
        return "†" if self.columns.get(TRAINED_ON, Column(None)).value else ""

    def quoted_uj(self, model: str, unit: str | None = None) -> float | None:
        """None also if this subject was not priced with the model."""
        columns = self.devices[model].columns if model in self.devices else {}
        return columns.get(f"networks_uj_per_{unit or self.units[0]}", Column(None)).value


class Agreement(NamedTuple):
    """Our rate minus the reference's, in bpm. The limits are 1.96 standard deviations either side of the bias."""

    minutes: int
    bias: float
    low: float
    high: float


def summarise(result: Result, name: str | None = None) -> Summary:
    """Reduce a result to what a cohort shows, so that thousands fit in memory.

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
    view, name = answer.view_of(result), name or file_name(result.subject)
    return Summary(
        name=name,
        stem=stem_of(name, result.task),
        task=result.task,
        view_type=type(view),
        subject=result.subject,
        lead=result.lead,
        duration_s=result.duration_s,
        counted=result.counted,
        columns=view.columns(),
        devices=view.devices(),
        about_devices=view.about_devices(),
        models=result.energy_models,
        energy=energy,
        rate_pairs=np.array(view.rate_pairs(), np.float64).reshape(-1, 2),
        provenance=result.provenance,
        has_probe=bool(result.measured),
    )


def models_of(summaries: Sequence[Summary]) -> list[EnergyModel]:
    return list({model.name: model for summary in summaries for model in summary.models}.values())


def label_of(summaries: Sequence[Summary], name: str) -> str:
    """The label of a device, with its mark if the networks of any subject do not fit."""
    return min(
        (summary.devices[name] for summary in summaries if name in summary.devices), key=attrgetter("fits")
    ).label


def headline(summaries: Sequence[Summary], failures: Sequence[Failure]) -> str:
    sentence = plural(len(summaries), "subject")
    if summaries:
        unit, length = summaries[0].units[0], length_of_time(sum(summary.duration_s for summary in summaries))
        count = round(sum(summary.counted[unit] for summary in summaries))
        sentence += f", {length}" if unit == "minute" else f", {plural(count, unit)} in {length}"
    return sentence + (f"; {plural(len(failures), 'input')} failed" if failures else "")


def findings(summaries: Sequence[Summary]) -> dict[str, str]:
    return summaries[0].view_type.cohort_findings([summary.columns for summary in summaries])


def caveats(summaries: Sequence[Summary]) -> list[str]:
    sentences = []
    if any(summary.training_mark for summary in summaries):
        sentences.append("† These records trained the networks, so they are no fair test.")
    if refusing := {device.title for summary in summaries for device in summary.devices.values() if not device.fits}:
        sentences.append(
            f"{MISFIT} What ran does not fit {' or '.join(sorted(refusing))}. A subject's own result says why."
        )
    presets = {device.chip_preset for summary in summaries for device in summary.devices.values() if device.chip_preset}
    sentences += [
        f"{CHIP_NETWORKS} The chip's own networks (preset {preset}), emulated on the same recordings."
        for preset in sorted(presets)
    ]
    sentences.append(answer.caveat(summaries[0].view_type.is_medical, any(summary.has_probe for summary in summaries)))
    return [*sentences, *dict.fromkeys(summary.about_devices for summary in summaries)]


def subject_rows(summaries: Sequence[Summary]) -> list[list[Column]]:
    """For each subject, the columns that have a heading and any value, and then its energy on each chip."""
    headings = {
        key: column.heading
        for summary in summaries
        for key, column in summary.columns.items()
        if column.heading and column.value is not None
    }
    keys = [key for key in summaries[0].columns if key in headings]
    per = an(summaries[0].units[0])
    chips = {model.name: f"{label_of(summaries, model.name)}\nµJ {per}" for model in models_of(summaries)}
    return [
        [summary.columns[key]._replace(heading=headings[key]) for key in keys]
        + [Column(summary.quoted_uj(model), heading, None) for model, heading in chips.items()]
        for summary in summaries
    ]


def subjects_table(summaries: Sequence[Summary], max_rows: int) -> Table:
    rows = subject_rows(summaries)
    cells = [
        (summary.shown_name + summary.training_mark, *(column.text for column in row))
        for summary, row in zip(summaries, rows, strict=True)
    ]
    return Table(("Subject", *(str(column.heading) for column in rows[0])), cells[:max_rows])


def devices_table(summaries: Sequence[Summary]) -> Table:
    return answer.devices_table(_median_devices(summaries).values(), "Median of\nthe subjects")


def citation(summaries: Sequence[Summary]) -> str | None:
    """None also if the subjects ran on different networks or releases, which one sentence cannot describe."""
    first, runs = summaries[0], [summary.provenance for summary in summaries]
    if len({(run.target, run.preset, run.weights, run.versions.get("spikebeat")) for run in runs}) > 1:
        return None
    median = f" (the median of {plural(len(summaries), 'recording')})"
    return answer.citation(_median_devices(summaries), models_of(summaries), first.provenance, first.units[0], median)


def _median_devices(summaries: Sequence[Summary]) -> dict[str, Device]:
    """The devices of a subject's answer, with the median over the subjects in each column."""
    medians = {}
    for name in dict.fromkeys(name for summary in summaries for name in summary.devices):
        devices = [summary.devices[name] for summary in summaries if name in summary.devices]
        keys = dict.fromkeys(key for device in devices for key in device.columns)
        columns = {key: _median([device.columns[key] for device in devices if key in device.columns]) for key in keys}
        if not (fits := all(device.fits for device in devices)) and "battery_days" in columns:
            columns["battery_days"] = columns["battery_days"]._replace(value=None)
        medians[name] = replace(devices[0], fits=fits, columns=columns)
    return medians


def _median(columns: Sequence[Column]) -> Column:
    """The median of columns. It has no value if their headings differ, as for batteries of different capacities."""
    values = [column.value for column in columns if column.value is not None]
    is_comparable = len({column.heading for column in columns}) == 1
    return columns[0]._replace(value=float(np.median(values)) if values and is_comparable else None)


def cohort_csv(summaries: Sequence[Summary]) -> str:
    rows = [_csv_row(summary) for summary in summaries]
    keys = dict.fromkeys([*_FIRST_CSV_KEYS, *(key for row in rows for key in row)])
    # `outputs.py` recognises the file by the last column of its header.
    header = sorted(keys, key=lambda key: key.endswith("_fits"))
    return csv_text(header, ([row.get(key) for key in header] for row in rows))


def _csv_row(summary: Summary) -> dict[str, Cell]:
    provenance = summary.provenance
    about = summary.subject, summary.name, summary.lead, provenance.backend, provenance.target, provenance.preset
    row: dict[str, Cell] = dict(zip(_FIRST_CSV_KEYS, (*about, summary.duration_s), strict=True))
    row |= {key: column.value for key, column in summary.columns.items()}
    row |= {f"{model}_{level}_uj_per_{unit}": uj for (model, level, unit), uj in summary.energy.items()}
    for name, device in summary.devices.items():
        row |= {f"{name}_{key}": column.value for key, column in device.columns.items()}
        row |= {f"{name}_preset": device.chip_preset} if device.chip_preset else {}
    # As in the JSON, `fits` is about the networks that gave the answer.
    chips = {model.name: summary.devices[model.name] for model in summary.models if model.target}
    return row | {f"{name}_fits": int(device.fits and not device.chip_preset) for name, device in chips.items()}


def spread_table(summaries: Sequence[Summary]) -> Table:
    rows = [
        (label_of(summaries, model.name), *map(figure, np.percentile(amounts, [0, 25, 50, 75, 100])))
        for model in models_of(summaries)
        if (amounts := _amounts(summaries, model))
    ]
    return Table((f"µJ {an(summaries[0].units[0])}", "Least", "25%", "Median", "75%", "Most"), rows)


def spread_figure(summaries: Sequence[Summary], model: EnergyModel) -> Figure | None:
    if not (amounts := _amounts(summaries, model)):
        return None
    x = value_axis(f"Energy (µJ {an(summaries[0].units[0])})", amounts, max_ticks=5)
    counts, edges = np.histogram(amounts, min(5 + len(amounts) // 4, 24), (x.low, x.high))
    panel = Panel(label_of(summaries, model.name), x, value_axis("Subjects", counts, from_zero=True, whole=True), 130)
    panel.bars(edges, counts, BLUE)
    return Figure(f"A histogram of the subjects' energy on {model.title}", [panel])


def energy_against_rate_figure(summaries: Sequence[Summary], model: EnergyModel) -> Figure | None:
    units = summaries[0].units[0], "minute"
    points = [
        (summary.columns["mean_bpm"].value, *(summary.quoted_uj(model.name, unit) for unit in units))
        for summary in summaries
        if summary.columns.get("mean_bpm", Column(None)).value and summary.quoted_uj(model.name, "minute") is not None
    ]
    if not points:
        return None
    bpm, *amounts = np.array(points, np.float64).T
    x, panels = value_axis("Mean heart rate (bpm)", bpm), []
    for per, uj in zip(map(an, units), amounts, strict=True):
        y = value_axis(f"µJ {per}", uj, from_zero=True)
        panels.append(Panel(f"{label_of(summaries, model.name)}, {per}", x, y, 125))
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
    x = value_axis("Mean of our rate and the reference (bpm)", means, max_ticks=8)
    y = value_axis("Ours − reference (bpm)", differences, [limits.low, limits.high, -2, 2], max_ticks=8)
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


def _amounts(summaries: Sequence[Summary], model: EnergyModel) -> list[float]:
    return [uj for summary in summaries if (uj := summary.quoted_uj(model.name)) is not None]


def _rate_pairs(summaries: Sequence[Summary]) -> np.ndarray:
    return np.concatenate([np.empty((0, 2)), *(summary.rate_pairs for summary in summaries)]).T
