"""Print results for people."""

from collections.abc import Sequence

from rich.console import Console

from spikebeat.drawing import wording
from spikebeat.drawing.tables import print_table, say
from spikebeat.report import cohort, tables
from spikebeat.report.cohort import Failure, Summary
from spikebeat.tasks.result import Result


def print_result(result: Result, console: Console) -> None:
    say(console, f"{result.subject}: {result.headline}", style="bold")
    say(console, tables.setting(result), *result.notes, *result.remarks())
    if opening := result.opening():
        print_table(opening[0], console)
        console.print()
        say(console, *opening[1], *result.misfits())
    measured = [tables.measured_table(result)] if result.measured else []
    for table in (*result.tables(), tables.energy_table(result, *result.units), *measured, *result.closing_tables()):
        print_table(table, console)
    console.print()
    say(console, *([] if opening else result.misfits()), *tables.real_time(result))
    say(
        console,
        tables.measurement(result),
        *result.host_remarks(),
        *tables.unpriced(result),
    )
    say(console, *wording.model_notes(result.energy_models), *wording.level_lines(), style="dim")


def print_cohort(summaries: Sequence[Summary], failures: Sequence[Failure], console: Console) -> None:
    """A line for each subject. The reasons of failures are the caller's to print, as errors."""
    say(console, cohort.headline(summaries, failures), style="bold")
    if summaries:
        say(console, cohort.remark(summaries))
        print_table(cohort.short_table(summaries), console)
        console.print()
        say(
            console,
            f"Energy is µJ {wording.an(summaries[0].units[0])} for the networks together, without static power.",
        )
        say(console, *cohort.cautions(summaries))
        notes = wording.model_notes(cohort.models_of(summaries))
        say(console, *notes, *wording.level_lines(("events", "dynamic")), style="dim")
