"""The scores of `evaluate heart-rate`, as JSON and as terminal tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from rich.console import Console

from spikebeat.energy import EnergyModel
from spikebeat.report import wording
from spikebeat.report.tables import Table
from spikebeat.report.terminal import print_table, say
from spikebeat.report.wording import NONE, figure, fixed
from spikebeat.scoring.heart_rate import Figures, RecordScore, pool

SCHEMA = 1

#: By method, and then by record. The first method is the preset.
Scores = Mapping[str, Mapping[str, RecordScore]]

_METHOD = (
    "MAPE compares the rate of each whole minute with its annotated beats, and is a mean over records. A minute that "
    "was called unusable is scored by the beats found in it. Beats match within 150 ms; timing is of matched beats."
)
_OVERALL: Mapping[str, Callable[[Figures], str]] = {
    "Records": lambda each: f"{each.records:,}",
    "Minutes": lambda each: f"{each.minutes:,}",
    "  called unusable": lambda each: f"{each.dropped_minutes:,}",
    "MAPE (%)": lambda each: fixed(each.mape, 3),
    "  without unusable minutes": lambda each: fixed(each.mape_rated, 3),
    "  from counts of beats alone": lambda each: fixed(each.mape_counted, 3),
    "QRS Se (%)": lambda each: fixed(each.sensitivity, 2),
    "QRS +P (%)": lambda each: fixed(each.positive_predictivity, 2),
    "QRS F1": lambda each: fixed(each.f1, 2),
    "  missed beats": lambda each: f"{each.missed:,}",
    "  false beats": lambda each: f"{each.false:,}",
    "Timing error, mean size (ms)": lambda each: fixed(each.timing.mean_absolute_ms if each.timing else None),
    "  5th to 95th percentile": lambda each: f"{each.timing.p5_ms} to {each.timing.p95_ms}" if each.timing else NONE,
    "95% bounds hold (%)": lambda each: fixed(each.bounds_hold),
    "  are one beat wide (%)": lambda each: fixed(each.bounds_one_beat_wide),
    "  hold where wider (%)": lambda each: fixed(each.wider_bounds_hold),
}


def figures_json(method: str, record: str | None, figures: Figures, **more: Any) -> dict[str, Any]:
    """`record` is None for the figures over all records."""
    return {"schema": SCHEMA, "method": method, "record": record, **asdict(figures), **more}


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
    say(console, *wording.model_notes(models), *wording.level_lines(), style="dim")


def _records_table(by_record: Mapping[str, RecordScore]) -> Table:
    def row(name: str, each: Figures) -> tuple[str, ...]:
        return (
            name,
            *(fixed(value, 2) for value in (each.mape, each.sensitivity, each.positive_predictivity, each.f1)),
            fixed(each.timing.mean_absolute_ms if each.timing else None),
            fixed(each.bounds_hold, 0),
            fixed(each.bounds_one_beat_wide, 0),
            f"{each.dropped_minutes:,}",
            figure(uj_per_beat(each, "loihi", "dynamic")),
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
                amounts = (figure(uj_per_beat(each, model.name, level)) for each in overall)
                rows.append((f"µJ a beat, {model.name} {level}", *amounts))
    return Table(("Overall", *scores), rows)
