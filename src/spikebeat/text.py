"""Keep users' text from acting as anything but text: on a terminal, in a file's name and in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

COHORT = "cohort"
MAX_NAME_BYTES = 120
_RESERVED = re.compile(rf"({COHORT}|con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)

Cell = str | float | None
# Where the comma is the decimal mark, a spreadsheet starts a new cell at each semicolon.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[-=+@＝＋－＠])""")  # noqa: RUF001 (Excel takes the wide forms too)


def printable(text: str) -> str:
    """`text` with control characters and undecodable bytes written as escapes, so that no terminal obeys them."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode("ascii") for char in text)


def listing(items: Sequence[str], limit: int, separator: str = ", ") -> str:
    """The first `limit` items, and the number of the others."""
    return separator.join(items[:limit]) + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def file_name(subject: str) -> str:
    """The stem of a subject's files. Two subjects may get the same one."""
    name = re.sub(r"[^\w\-. ]", "_", subject).encode()[:MAX_NAME_BYTES].decode(errors="ignore").strip(". ")
    return f"_{name}" if not name or name.startswith("-") or _RESERVED.match(name) else name


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """A CSV table with unrounded numbers and empty cells for None. No spreadsheet takes its text for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: Cell) -> Cell:
    return _FORMULA_START.sub(r"\1'", printable(cell)) if isinstance(cell, str) else cell
