"""Tables of text, for the terminal and the page alike. Users' text is never read as markup or as control codes."""

from collections.abc import Sequence
from dataclasses import dataclass

import rich.table
from rich import box
from rich.console import Console, RenderableType
from rich.text import Text

from spikebeat.text import printable


@dataclass(frozen=True)
class Table:
    """The first `text_columns` hold words and the rest numbers. An empty first cell repeats the one above."""

    columns: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    text_columns: int = 1
    #: How many of the last rows sum those above.
    sum_rows: int = 0


def print_table(table: Table, console: Console) -> None:
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(table.columns):
        heading = Text("\n".join(map(printable, column.split("\n"))))
        # A figure cut short would be a wrong figure, so a narrow terminal folds its cells.
        drawn.add_column(heading, justify="left" if index < table.text_columns else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    console.print()
    _print_trimmed(drawn, console)


def say(console: Console, *lines: str | None, style: str = "") -> None:
    """Print the lines that are not empty. A terminal gets them wrapped, and a pipe whole, so that grep finds them."""
    for line in filter(None, lines):
        text = Text(printable(line.strip()), style=style)
        if console.is_terminal:
            _print_trimmed(text, console)
        else:
            console.print(text, soft_wrap=True)


def _print_trimmed(content: RenderableType, console: Console) -> None:
    """Print without the trailing spaces that Rich adds to lines."""
    for segments in console.render_lines(content, pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        console.print(line, soft_wrap=True)
