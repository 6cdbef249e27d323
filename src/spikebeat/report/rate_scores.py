"""Print the tables of `evaluate heart-rate`."""

from collections.abc import Callable, Mapping, Sequence

from rich.console import Console

from spikebeat.drawing import wording
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.drawing.wording import NONE, figure, fixed
from spikebeat.energy import EnergyModel
from spikebeat.tasks.counts import MISFIT, misfit_note
from spikebeat.tasks.ecg.evaluate.heart_rate import Figures, RecordScore, pool, uj_per_beat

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
