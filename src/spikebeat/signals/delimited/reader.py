"""Read the channels of a text file: a table of rows, or a whole recording on one line."""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from spikebeat.decoding import UNICODE_ENCODINGS
from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.arrays import column_channels
from spikebeat.signals.channel import Channel, Samples, UserOptions, with_notes
from spikebeat.signals.columns import HEAD_ROWS, Column, has_stamps, rate_among, rate_in_table, signal_columns
from spikebeat.signals.delimited.blocks import BlockJoiner
from spikebeat.signals.delimited.cells import local_time, number_styles, split_line, trimmed
from spikebeat.signals.delimited.dialects import ChannelList, Sidecar, empatica_header, find_channel_list
from spikebeat.signals.delimited.header import (
    AmbiguousRateError,
    rate_note,
    read_headings,
    stated_lead_and_unit,
    stated_rate,
)
from spikebeat.signals.delimited.layout import Layout, find_layout, read_blocks
from spikebeat.signals.delimited.leading_rows import count_header_rows
from spikebeat.signals.delimited.lines import line_blocks, text_encoding
from spikebeat.signals.delimited.reshaping import (
    find_unwrapping,
    refuse_interleaved_signals,
    with_packets_unrolled,
    without_other_sensors_rows,
)
from spikebeat.signals.tables import Block, Cell, Table, table_channels

_PIECE_BYTES = 2**18  # read at a time
_MIN_ACTIVE_ROWS = 100  # new values in a block that show that a flat start has ended
_MAX_HEADER_LINES = 600  # more than any device writes
_MIN_PACKED_VALUES = limits.MAX_CHANNELS + 1
_LIST = re.compile(r'"\[?([^"\[\]]{2000,})\]?"|\[([^"\[\]]{2000,})\]')
_PACKED_SEPARATORS = (";", "\t", ", ", " ", ",")


def text_channels(path: Path, given: UserOptions, sidecar: Sidecar | None = None) -> list[Channel]:
    with path.open("rb") as file:
        encoding = text_encoding(file.read(2**16))

    def texts() -> Iterator[str]:
        with path.open("rb") as file:
            yield from line_blocks(iter(partial(file.read, _PIECE_BYTES), b""), encoding)

    head, whole = _head(texts())
    if not _is_packed(head):
        table = text_table(head, texts, given, sidecar)
        if not whole and (active := _first_active_lines(table, texts)):
            table = text_table(head, texts, given, sidecar, active)
        channels = table_channels(table, given)
        if not channels:
            raise RecordingError(
                "its columns hold times and counts, but no signal in plain numbers. "
                "Export it again, or name the signal with --lead."
            )
        return with_garbled_header_marked(channels, head, encoding)
    if not whole:
        raise RecordingError(
            f"it has more than {limits.MAX_CHANNELS:,} values a line and is larger than "
            f"{limits.MAX_HEADER_BYTES // 2**20} MB, which is the limit for such text. Write one sample a line."
        )
    notes: list[str] = []
    found, short_lines = _unpack(head, given, notes)
    stated_hz, _ = stated_rate(short_lines, False, given.fs_hz)
    if any(fs_hz for _, fs_hz in found):
        return [channel for column, fs_hz in found for channel in column_channels([column], fs_hz, given)]
    return with_notes(column_channels([column for column, _ in found], stated_hz, given), notes[:1])


def with_garbled_header_marked(channels: list[Channel], head: Sequence[str], encoding: str) -> list[Channel]:
    """Mark the channels if the first lines, `head`, seem to have been decoded with the wrong code page."""
    is_garbled = encoding not in UNICODE_ENCODINGS and words.is_garbled(" ".join(head[:_MAX_HEADER_LINES]))
    return [replace(channel, garbled_header=is_garbled) for channel in channels]


def _head(texts: Iterable[str]) -> tuple[list[str], bool]:
    """The first lines, and whether they are the whole text."""
    lines: list[str] = []
    size = 0
    for text in texts:
        if len(lines) >= HEAD_ROWS or size >= limits.MAX_HEADER_BYTES:
            return lines[:HEAD_ROWS], False
        lines += text.split("\n")[:-1]
        size += len(text)
    return lines[:HEAD_ROWS], len(lines) <= HEAD_ROWS


def _first_active_lines(table: Table, texts: Callable[[], Iterable[str]]) -> list[str]:
    """If all signals are flat in the first rows, return later lines where one varies: they show the number format."""
    signals = signal_columns(table.columns)
    if not signals or not all(table.columns[n].idle for n in signals):
        return []
    for block in table.blocks(signals, False):
        for n, values, cells in zip(signals, block.values, block.cells, strict=True):
            new = (np.isfinite(values) & ~np.isin(values, table.columns[n].head)) | (cells == Cell.GARBLED)
            if new.sum() > _MIN_ACTIVE_ROWS:
                first = int(block.lines[new.argmax()]) - 1
                lines = (line for text in texts() for line in text.split("\n")[:-1])
                return _head(f"{line}\n" for line in islice(lines, first, None))[0]
    return []


def text_table(
    head: Sequence[str],
    texts: Callable[[], Iterable[str]],
    given: UserOptions,
    sidecar: Sidecar | None = None,
    active: Sequence[str] = (),
) -> Table:
    """The table whose first lines are `head`. `texts()` yields its text from the start, in blocks of whole lines.

    `active` are later lines, which show the layout where the head is flat.
    """
    unwrap = find_unwrapping(head)
    head = unwrap("\n".join(head)).split("\n")
    _refuse_markup(next((line.strip() for line in head if line.strip()), ""))
    shown = [*head[: _MAX_HEADER_LINES + len(active) // 2], *unwrap("\n".join(active)).split("\n")] if active else head
    layout = find_layout(shown, given.as_written)
    above = head[: layout.first_row]
    if opening := empatica_header(head):
        layout, above = replace(layout, first_row=max(layout.first_row, opening.lines)), []
    listed = (sidecar and sidecar.listed) or find_channel_list(above, layout.separator)
    if listed:
        listed = _with_time_column_noted(listed, head, layout)
    layout, headings = read_headings(above, layout, listed)

    def read_head(join: Callable[[Iterator[Block]], Iterator[Block]] = iter) -> tuple[list[Column], list[Block]]:
        first = list(join(read_blocks(["\n".join(head) + "\n"], layout, layout.fields, timed=False)))
        values = (np.concatenate(parts) for parts in zip(*(block.values for block in first), strict=True))
        return [
            Column(h.name, h.label, h.unit, column, field.style.is_clock, h.alias)
            for field, h, column in zip(layout.fields, headings, values, strict=True)
        ], first

    columns, first = read_head()
    notes = list(listed.notes if listed else ())
    counted = bool(listed and listed.counts_follow)
    if count := count_header_rows(columns, counted):
        line = int(np.concatenate([block.lines for block in first])[count - 1])
        layout = replace(layout, first_row=line)
        columns, first = read_head()
        if not counted:
            notes.append(f"Line {line} lies far outside the signal's range, and was taken for the header's last line.")
    columns = _with_stated_lead(columns, above)
    stated_hz = (sidecar and sidecar.fs_hz) or _header_rate(above, columns, given, notes)
    if opening and not stated_hz and not given.fs_hz:
        stated_hz = opening.fs_hz
        notes.append(rate_note(stated_hz, opening.lines))

    joiner = BlockJoiner(above, columns, first, stated_hz)
    if any(block.header for block in first):
        columns, first = read_head(partial(joiner.join, numbers=range(len(columns))))
        columns = _with_stated_lead(columns, above)

    def blocks(numbers: Sequence[int], timed: bool) -> Iterator[Block]:
        fields = [layout.fields[number] for number in numbers]
        return joiner.join(read_blocks(map(unwrap, texts()), layout, fields, timed), numbers)

    head_cells = [np.concatenate([block.cells[n] for block in first]) for n in range(len(columns))]
    stated_hz = stated_hz or rate_in_table(columns, given, notes)
    lines = np.concatenate([block.lines for block in first])
    start_time = _start_time(head[lines[0] - 1], layout, columns) if len(lines) else None
    table = Table(columns, blocks, stated_hz, tuple(notes), "line", head_cells, joiner.notes, start_time)
    if given.as_written:
        return table
    refuse_interleaved_signals(columns, lambda rows, own: _other_cells([head[n - 1] for n in lines[rows]], layout, own))
    return without_other_sensors_rows(with_packets_unrolled(table))


def _start_time(first_row: str, layout: Layout, columns: Sequence[Column]) -> datetime.time | None:
    cells = split_line(first_row, layout.separator)
    for field, column in zip(layout.fields, columns, strict=True):
        is_time_of_day = column.is_clock and column.direction > 0 and "elapsed" not in column.name.lower()
        if is_time_of_day and field.position < len(cells) and (time := local_time(cells[field.position])):
            return time
    return None


def _with_time_column_noted(listed: ChannelList, head: Sequence[str], layout: Layout) -> ChannelList:
    first = [field for field in layout.fields if not field.style.is_clock and not field.vacant][:1]
    if not first:
        return listed
    blocks = read_blocks(["\n".join(head[: layout.first_row + 1000]) + "\n"], layout, first, timed=False)
    values = np.concatenate([block.values[0] for block in blocks])
    if Column("", "", None, values).direction <= 0:
        return listed
    line, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return replace(listed, first_column_rises=True, first_column_is_linear=bool(np.all(np.abs(values - line) < step)))


def _refuse_markup(opening: str) -> None:
    if opening.startswith("<?xml") or re.match(r"<(?:AnnotatedECG|RestingECG|restingecgdata)\b", opening):
        raise RecordingError(
            "it is XML, such as HL7 aECG or a cart's own, which is not read. Export the ECG as DICOM, EDF or CSV."
        )
    if opening.startswith(("[{", "<!", "<html")) or (opening.startswith("{") and not opening.endswith("}")):
        raise RecordingError("it is JSON or a web page, not rows of samples. Export the ECG as CSV or EDF.")


def _with_stated_lead(columns: list[Column], above: Sequence[str]) -> list[Column]:
    if len(signals := signal_columns(columns)) != 1:
        return columns
    only, (lead, unit) = columns[signals[0]], stated_lead_and_unit(above)
    if lead and not words.names_ecg(only.name):
        only = replace(only, name=lead, label=lead)
    return [replace(only, unit=only.unit or unit) if n == signals[0] else column for n, column in enumerate(columns)]


def _header_rate(above: Sequence[str], columns: Sequence[Column], given: UserOptions, notes: list[str]) -> float | None:
    """The header's rate. It is ignored if it is ambiguous or only inferred, and there is a time column."""
    lone_voltage = len(columns) == 1 and words.voltage_unit(columns[0].unit or "") is not None
    try:
        stated_hz, rate_notes = stated_rate(above, lone_voltage, given.fs_hz)
    except AmbiguousRateError:
        if not has_stamps(columns):
            raise
        return None
    if rate_notes and has_stamps(columns):
        return None
    notes += rate_notes
    return stated_hz


def _other_cells(lines: Sequence[str], layout: Layout, own: int) -> dict[int, Sequence[str]]:
    """The cells of these lines by their position, except those of field `own`."""
    field = layout.fields[own]
    places = enumerate(zip(*(split_line(line, layout.separator) for line in lines), strict=False))
    return {place: cells for place, cells in places if place not in (field.position, field.position + field.split)}


def _is_packed(lines: Sequence[str]) -> bool:
    """Whether a line holds a whole recording: as a row of samples, or as a list in one cell."""
    long = [line for line in lines if len(line) > 2 * _MIN_PACKED_VALUES and not line.startswith("#")]
    return bool(long) and len(lines) - len(long) < 100 and len(_packed_cells(long[0])) >= _MIN_PACKED_VALUES


def _unpack(
    lines: Sequence[str], given: UserOptions, notes: list[str]
) -> tuple[list[tuple[Column, float | None]], list[str]]:
    """Each long line as a column with its stated rate, and the remaining short lines."""
    short = [line for line in lines if len(line) <= 2 * _MIN_PACKED_VALUES]
    keys = next((split_line(line, ",") for line in reversed(short) if line.strip()), [])
    found = []
    for number, line in enumerate(lines, start=1):
        if len(line) <= 2 * _MIN_PACKED_VALUES:
            continue
        name, fs_hz = "", None
        if listed := _LIST.search(line):
            beside = line[: listed.start()] + line[listed.end() :]
            if _LIST.search(beside):
                raise RecordingError(f"line {number:,} holds several lists. Save the ECG as text, one sample a line.")
            short.append(beside)
            fs_hz = _rate_beside(keys, split_line(beside, ","), given, notes)
            cells = _packed_cells(listed[1] or listed[2])
        else:
            cells = _packed_cells(line)
            if trimmed(cells[0])[:1].isalpha() and trimmed(cells[0]).lower() != "nan":
                name = trimmed(cells.pop(0))
        name, unit = words.split_unit(name)
        label = words.recognised_name(name) or f"line {number}"
        found.append((Column(name, label, unit, _packed_numbers(cells, number)), fs_hz))
    return found, short


def _packed_cells(text: str) -> list[str]:
    text = text.strip(" \t,;")
    separator = next((s for s in _PACKED_SEPARATORS if text.count(s) >= _MIN_PACKED_VALUES - 1), ",")
    return text.split() if separator == " " else text.split(separator)


def _rate_beside(keys: Sequence[str], cells: Sequence[str], given: UserOptions, notes: list[str]) -> float | None:
    pairs = zip(keys, map(trimmed, cells), strict=False)
    numbers = [(key, float(cell)) for key, cell in pairs if re.fullmatch(r"\d+(?:\.\d+)?", cell)]
    return rate_among(numbers, given, notes)


def _packed_numbers(cells: Sequence[str], line: int) -> Samples:
    values, kinds = number_styles([cells])[0].read(cells)
    if (kinds >= Cell.WORD).any():
        place = np.argmax(kinds >= Cell.WORD) + 1
        raise RecordingError(f"value {place:,} of line {line:,} is not a number. Save the ECG as one sample a line.")
    return values
