"""Results go to standard output; progress, warnings and errors go to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from spikebeat.text import printable

if TYPE_CHECKING:
    from rich.console import Console

    from spikebeat.runner.evaluation import Database
    from spikebeat.tasks.result import Result


def results_console() -> "Console":
    """A console on standard output that prints text literally, without Rich markup."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False)


def print_json(value: Any) -> None:
    """Print one object on one line, at once."""
    print(json.dumps(value, allow_nan=False), flush=True)


def print_result(result: "Result", as_json: bool, details: bool = False) -> None:
    from spikebeat.report import terminal
    from spikebeat.tasks.result_json import json_parts

    if as_json:
        sys.stdout.writelines(json_parts(result))
        print(flush=True)
    else:
        terminal.print_result(result, results_console(), details)


def print_note(message: str) -> None:
    print("\n".join(printable(line) for line in message.split("\n")), file=sys.stderr, flush=True)


def print_error(message: str) -> None:
    print_note(f"Error: {message}")


def discard_output() -> None:
    """Call this when the reader has closed the pipe, since Python flushes standard output once more as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def announce(database: "Database") -> None:
    """Say at once which inputs will not be scored."""
    for note in database.notes:
        print_note(note)
    for reason in database.failures.values():
        print_error(reason)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yield `report(done, total)`. The bar shows only on a terminal, and disappears when the work ends."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # No refresh thread: Lava forks, and a lock that another thread holds then stays held in the child.
    bar = Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False)
    with bar:
        task = bar.add_task(printable(description), total=None)
        drawn_at = 0.0

        def report(done: float, total: float | None) -> None:
            nonlocal drawn_at
            due = bar.get_time() - drawn_at > 0.1
            bar.update(task, completed=done, total=total, refresh=due)
            if due:
                drawn_at = bar.get_time()

        yield report
