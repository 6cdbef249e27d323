"""Print results for people: the answer, and with `details` the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console

from spikebeat.drawing import wording
from spikebeat.drawing.tables import print_table, say
from spikebeat.report import answer, cohort, tables
from spikebeat.report.cohort import Failure, Summary
from spikebeat.tasks.result import Result
from spikebeat.tasks.view import View

_MORE = "--details has the rest."
#: With this many subjects listed, a cohort's answer still fits in 30 lines.
_MAX_SUBJECTS = 6


def print_result(result: Result, console: Console, details: bool = False) -> None:
    view = answer.view_of(result)
    say(console, f"{result.subject}: {result.headline}", style="bold")
    say(console, answer.setting(view), *answer.notes(result), *_lines(view.findings()))
    measured = [tables.measured_table(result)] if result.measured else []
    for table in (*view.answer_tables(), *measured, answer.devices_table(view.devices().values())):
        print_table(table, console)
    console.print()
    say(console, *answer.misfits(view, with_reason=details))
    say(console, answer.caveat(view.is_medical, bool(result.measured)))
    say(console, view.about_devices() + ("" if details else f" {_MORE}"))
    if details:
        _print_details(view, console)


def print_cohort(
    summaries: Sequence[Summary], failures: Sequence[Failure], console: Console, details: bool = False
) -> None:
    """The reasons of `failures` are for the caller to print, as errors."""
    say(console, cohort.headline(summaries, failures), style="bold")
    if not summaries:
        return
    say(console, *_lines(cohort.findings(summaries)))
    listed = len(summaries) if details else _MAX_SUBJECTS
    print_table(cohort.subjects_table(summaries, listed), console)
    if listed < len(summaries):
        say(console, f"and {len(summaries) - listed:,} more, which --details lists.")
    print_table(cohort.devices_table(summaries), console)
    console.print()
    say(console, *cohort.caveats(summaries))
    if details:
        print_table(cohort.spread_table(summaries), console)
        console.print()
        say(console, *wording.model_notes(cohort.models_of(summaries)), *wording.level_lines())


def _print_details(view: View[Any], console: Console) -> None:
    result = view.result
    if citation := answer.subject_citation(view):
        say(console, f"To cite: {citation}")
    for table in (*view.detail_tables(), *(tables.energy_table(result, unit) for unit in view.units)):
        print_table(table, console)
    console.print()
    say(console, *wording.level_lines())
    parts, about_parts = view.system_details()
    if parts:
        print_table(parts, console)
        console.print()
        say(console, *about_parts)
    print_table(tables.counts_table(result), console)
    console.print()
    say(console, *answer.real_time(result), *wording.model_notes(result.energy_models))


def _lines(findings: Mapping[str, str]) -> list[str]:
    return [f"{label}: {text}" for label, text in findings.items()]
