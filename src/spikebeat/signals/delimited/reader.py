"""The channels of a text, which is a table of rows or has a whole recording packed on one line."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.arrays import column_channels
from spikebeat.signals.channel import Channel, Samples
from spikebeat.signals.columns import HEAD_ROWS, Column, rate_in_column, signal_columns
from spikebeat.signals.delimited.cells import number_styles, split_line, trimmed
from spikebeat.signals.delimited.decoding import find_encoding, line_blocks
from spikebeat.signals.delimited.header import AmbiguousRateError, read_headings, stated_lead_and_unit, stated_rate
from spikebeat.signals.delimited.layout import find_layout, read_blocks
from spikebeat.signals.delimited.reshaping import (
    SAMPLE_ROWS,
    find_unwrapping,
    refuse_signals_in_turn,
    with_packets_unrolled,
    without_other_sensors_rows,
)
from spikebeat.signals.tables import Block, Cell, Table, table_channels

_PIECE_BYTES = 2**18
_LEAST_PACKED = limits.MAX_CHANNELS + 1
_LIST = re.compile(r'"\[?([^"\[\]]{2000,})\]?"|\[([^"\[\]]{2000,})\]')
_PACKED_SEPARATORS = (";", "\t", ", ", " ", ",")


def text_channels(path: Path, given_hz: float | None) -> list[Channel]:
    with path.open("rb") as file:
        encoding = find_encoding(file.read(2**16))

    def texts() -> Iterator[str]:
        with path.open("rb") as file:
            yield from line_blocks(iter(partial(file.read, _PIECE_BYTES), b""), encoding)

    head, whole = _head(texts())
    if not _is_packed(head):
        channels = table_channels(text_table(head, texts, given_hz), given_hz)
        if not channels:
            raise RecordingError("its columns hold times and counts, but no signal in plain numbers. Export it again.")
        return channels
    if not whole:
        raise RecordingError(
            f"it has more than {limits.MAX_CHANNELS:,} values a line and is larger than "
            f"{limits.MAX_HEADER_BYTES // 2**20} MB, which is the limit for such text. Write one sample a line."
        )
    found, short_lines = _unpack(head)
    stated_hz, _ = stated_rate(short_lines, False, given_hz)
    if any(fs_hz for _, fs_hz in found):
        return [channel for column, fs_hz in found for channel in column_channels([column], fs_hz, given_hz)]
    return column_channels([column for column, _ in found], stated_hz, given_hz)


def _head(texts: Iterable[str]) -> tuple[list[str], bool]:
    """The first lines, and whether they are all."""
    lines: list[str] = []
    size = 0
    for text in texts:
        if len(lines) >= HEAD_ROWS or size >= limits.MAX_HEADER_BYTES:
            return lines[:HEAD_ROWS], False
        lines += text.split("\n")[:-1]
        size += len(text)
    return lines[:HEAD_ROWS], len(lines) <= HEAD_ROWS


def text_table(head: Sequence[str], texts: Callable[[], Iterable[str]], given_hz: float | None) -> Table:
    """The table whose first lines are `head`. `texts()` yields its text from the start, in blocks of whole lines."""
    unwrap = find_unwrapping(head)
    head = unwrap("\n".join(head)).split("\n")
    opening = next((line.strip() for line in head if line.strip()), "")
    if opening.startswith(("[{", "<?xml", "<!", "<html")) or (opening.startswith("{") and not opening.endswith("}")):
        raise RecordingError("it is JSON, XML or a web page, not rows of samples. Export the ECG as CSV or EDF.")
    layout = find_layout(head)
    above = head[: layout.first_row]
    layout, headings = read_headings(above, layout)
    first = list(read_blocks(["\n".join(head) + "\n"], layout, layout.fields, timed=False))
    columns = [
        Column(h.name, h.label, h.unit, np.concatenate([block.values[n] for block in first]), field.style.is_clock)
        for n, (field, h) in enumerate(zip(layout.fields, headings, strict=True))
    ]
    body = head[layout.first_row :][:SAMPLE_ROWS]
    refuse_signals_in_turn([split_line(line, layout.separator) for line in body if line.strip()], columns)
    if len(signals := signal_columns(columns)) == 1:
        only, (lead, unit) = columns[signals[0]], stated_lead_and_unit(above)
        if lead and not words.names_ecg(only.name):
            only = replace(only, name=lead, label=lead)
        columns[signals[0]] = replace(only, unit=only.unit or unit)

    lone_voltage = len(columns) == 1 and words.voltage_unit(columns[0].unit or "") is not None
    has_stamps = any(column.direction > 0 and not column.counts_rows for column in columns)
    try:
        stated_hz, notes = stated_rate(above, lone_voltage, given_hz)
    except AmbiguousRateError:
        if not has_stamps:
            raise
        stated_hz, notes = None, []
    if notes and has_stamps:
        stated_hz, notes = None, []

    def blocks(numbers: Sequence[int], timed: bool) -> Iterator[Block]:
        return read_blocks(map(unwrap, texts()), layout, [layout.fields[number] for number in numbers], timed)

    head_cells = [np.concatenate([block.cells[n] for block in first]) for n in range(len(columns))]
    table = Table(columns, blocks, stated_hz or rate_in_column(columns), tuple(notes), "line", head_cells)
    return without_other_sensors_rows(with_packets_unrolled(table))


def _is_packed(lines: Sequence[str]) -> bool:
    """Whether a line holds a whole recording: as a row of samples, or as a list in one cell."""
    long = [line for line in lines if len(line) > 2 * _LEAST_PACKED and not line.startswith("#")]
    return bool(long) and len(lines) - len(long) < 100 and len(_packed_cells(long[0])) >= _LEAST_PACKED


def _unpack(lines: Sequence[str]) -> tuple[list[tuple[Column, float | None]], list[str]]:
    """Each long line as a column with the rate that stands beside it, and the short lines."""
    short = [line for line in lines if len(line) <= 2 * _LEAST_PACKED]
    keys = next((split_line(line, ",") for line in reversed(short) if line.strip()), [])
    found = []
    for number, line in enumerate(lines, start=1):
        if len(line) <= 2 * _LEAST_PACKED:
            continue
        name, fs_hz = "", None
        if listed := _LIST.search(line):
            beside = line[: listed.start()] + line[listed.end() :]
            if _LIST.search(beside):
                raise RecordingError(f"line {number:,} holds several lists. Save the ECG as text, one sample a line.")
            short.append(beside)
            fs_hz = _rate_beside(keys, split_line(beside, ","))
            cells = _packed_cells(listed[1] or listed[2])
        else:
            cells = _packed_cells(line)
            if trimmed(cells[0])[:1].isalpha() and trimmed(cells[0]).lower() != "nan":
                name = trimmed(cells.pop(0))
        name, unit = words.split_unit(name)
        label = words.known_words(name) or f"line {number}"
        found.append((Column(name, label, unit, _packed_numbers(cells, number)), fs_hz))
    return found, short


def _packed_cells(text: str) -> list[str]:
    text = text.strip(" \t,;")
    separator = next((s for s in _PACKED_SEPARATORS if text.count(s) >= _LEAST_PACKED - 1), ",")
    return text.split() if separator == " " else text.split(separator)


def _rate_beside(keys: Sequence[str], cells: Sequence[str]) -> float | None:
    for key, cell in zip(keys, cells, strict=False):
        if words.names_rate(key) and re.fullmatch(r"\d+(?:\.\d+)?", trimmed(cell)):
            return float(trimmed(cell))
    return None


def _packed_numbers(cells: Sequence[str], line: int) -> Samples:
    values, kinds = number_styles([cells])[0].read(cells)
    if (kinds >= Cell.WORD).any():
        place = np.argmax(kinds >= Cell.WORD) + 1
        raise RecordingError(f"value {place:,} of line {line:,} is not a number. Save the ECG as one sample a line.")
    return values
