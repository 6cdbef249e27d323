"""Excel workbooks. Each sheet is written out as text, so that it may have any layout that a text may."""

import datetime
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from spikebeat.errors import RecordingError
from spikebeat.signals import limits
from spikebeat.signals.channel import Channel, UserOptions
from spikebeat.signals.delimited.reader import text_channels
from spikebeat.signals.unpacking import Scratch, damaged_as

OLD_MAGIC = b"\xd0\xcf\x11\xe0"
_MAX_ROWS = 2**20  # that a sheet can have
_Rows = Iterable[Sequence[Any]]


def workbook_channels(path: Path, is_old: bool, given: UserOptions, scratch: Scratch) -> list[Channel]:
    """The channels of every sheet that holds a signal. Much shorter sheets are taken for notes and results."""
    folder = scratch.folder()
    kind = "Excel workbook without a password" if is_old else "Excel workbook"
    with damaged_as(kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        sheets = enumerate(_old_sheets(path) if is_old else _sheets(path), start=1)
        sizes = {number: _write(rows, folder / f"{number}.txt", scratch) for number, rows in sheets}
    if not any(sizes.values()):
        raise RecordingError("its sheets are empty. Save it again with the ECG.")
    found: dict[int, list[Channel]] = {}
    errors: dict[int, RecordingError] = {}
    for number in (number for number, size in sizes.items() if size * 20 >= max(sizes.values())):
        try:
            found[number] = text_channels(folder / f"{number}.txt", given)
        except RecordingError as error:
            errors[number] = error
    if not found:
        longest = max(errors, key=sizes.__getitem__)
        raise RecordingError(f"in sheet {longest}, {errors[longest]}") if len(sizes) > 1 else errors[longest]
    notes = [f"Sheet {number} was not read: {error}" for number, error in errors.items()]
    if len(found) > 1:
        notes.append(f"{len(found)} sheets hold signals, and each counts as a recording of its own; --lead chooses.")
    return [
        replace(
            channel,
            label=f"{channel.label}, sheet {number}" if len(found) > 1 else channel.label,
            notes=(*channel.notes, *notes),
        )
        for number, channels in found.items()
        for channel in channels
    ]


def _sheets(path: Path) -> Iterator[_Rows]:
    import openpyxl

    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # some programs write them wrongly
            yield sheet.iter_rows(values_only=True)


def _old_sheets(path: Path) -> Iterator[_Rows]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    with xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True, ragged_rows=True) as book:
        for number in range(book.nsheets):
            yield ([value(cell) for cell in row] for row in book.sheet_by_index(number).get_rows())
            book.unload_sheet(number)


def _write(rows: _Rows, path: Path, scratch: Scratch) -> int:
    """Write a sheet as tab-separated text, and return the number of non-empty cells."""
    filled = width = 0
    with path.open("w", encoding="utf-8", errors="replace") as file:
        for row in islice(rows, _MAX_ROWS):
            scratch.count_unpacked(len(row))
            line = "\t".join(map(_text, row)).rstrip("\t")
            if any(isinstance(value, int | float) for value in row):
                width = max(width, line.count("\t") + 1) if len(row) <= limits.MAX_CHANNELS else 0
            elif line:
                width = 0
            filled += len(row) - row.count(None) - row.count("")
            # Among numbers, an empty cell is a missing sample and not spacing.
            line = (line or '""') + "\t" * (width - 1 - line.count("\t")) if width else line
            scratch.count_unpacked(len(line))
            file.write(f"{line}\n")
    return filled


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else " ".join(str(value).split())
