"""Reshape tables whose rows hold packets, mix sensors, or are wrapped in JSON, a list or one cell."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError
from spikebeat.signals import words
from spikebeat.signals.channel import Samples
from spikebeat.signals.columns import HEAD_ROWS, Column, signal_columns
from spikebeat.signals.delimited.cells import DIGIT
from spikebeat.signals.tables import Block, Cell, Table

_SAMPLE_ROWS = 400  # in each stretch that is tested for interleaved signals
_MIN_ROWS = 20  # needed for a mean difference
_MIN_SAMPLES_PER_PACKET = 4  # fewer similar columns are more likely leads
_MAX_INTERLEAVED_SIGNALS = 15  # a column with more distinct values is no tag

_OBJECT = re.compile(r'\{"[^{}\[\]]+\},?')
# Commas and spaces also occur within one number.
_NUMBER = r"[-+]?(?:[\d.]*,\d+(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?:[, ]\d{3}){1,6}(?:[.,]\d+)?)"
_LIST = re.compile(rf'(?:\[|"(?!{_NUMBER}")) *(?:[-+\d.e]+(?:, ?| +)){{3,}}[-+\d.e]+ *[\]"]')
# A spreadsheet that expects another separator takes each line for one cell.
_ONE_CELL = re.compile(rf'"(?!{_NUMBER}")(?:[^",;\t]|"")*[,;\t](?:[^"]|"")*"[,;\t]*')
_ONE_CELL_PADDED = re.compile(rf"(?!{_NUMBER};)[^;,]*,[^;]*;+")
_SAMPLE_LINES = 50  # sampled to detect wrapped rows
_MAX_LINE_CHARACTERS = 20_000  # searched in each line, which bounds the time


def _distance(first: Samples, second: Samples) -> float:
    apart = np.abs(first - second)
    apart = apart[np.isfinite(apart)]
    return float(apart.mean()) if len(apart) >= _MIN_ROWS else np.nan


def _roughness(values: Samples) -> float:
    return _distance(values[1:], values[:-1])


def with_packets_unrolled(table: Table) -> Table:
    """If each row holds a packet of consecutive samples, give every sample a row of its own."""
    packet = _packet_columns(table.columns)
    if not packet:
        return table
    others = [number for number in range(len(table.columns)) if number not in packet]

    def unrolled(columns: Sequence[np.ndarray]) -> np.ndarray:
        return np.column_stack(columns).ravel() if len(columns) > 1 else np.repeat(columns[0], len(packet))

    sources = [*([number] for number in others), packet]
    head_rows = HEAD_ROWS // len(packet)
    heads = [unrolled([table.columns[n].head[:head_rows] for n in source]) for source in sources]
    head_cells = [unrolled([table.head_cells[n][:head_rows] for n in source]) for source in sources]
    columns = [replace(table.columns[source[0]], head=head) for source, head in zip(sources, heads, strict=True)]

    def blocks(numbers: Sequence[int], timed: bool) -> Iterator[Block]:
        parts = np.split(
            np.arange(sum(len(sources[n]) for n in numbers)), np.cumsum([len(sources[n]) for n in numbers])
        )
        for block in table.blocks([source for number in numbers for source in sources[number]], timed):
            yield Block(
                unrolled([block.lines]),
                [unrolled([block.values[n] for n in part]) for part in parts[:-1]],
                [unrolled([block.cells[n] for n in part]) for part in parts[:-1]],
            )

    note = f"Each line holds {len(packet)} successive samples, which were read as one signal."
    return replace(table, columns=columns, blocks=blocks, notes=(*table.notes, note), head_cells=head_cells)


def _packet_columns(columns: Sequence[Column]) -> list[int]:
    """The adjacent columns that hold consecutive samples: they differ less from each other than from row to row."""
    signals = signal_columns(columns)
    if len(signals) < _MIN_SAMPLES_PER_PACKET:
        return []
    heads = {number: columns[number].head for number in signals}

    def is_continued(number: int) -> bool:
        return number + 1 in heads and _distance(heads[number], heads[number + 1]) < 0.7 * _roughness(heads[number])

    run = max((list(run) for linked, run in groupby(signals, is_continued) if linked), key=len, default=[])
    if len(run) + 1 < _MIN_SAMPLES_PER_PACKET:
        return []
    first, last = heads[run[0]], heads[run[-1] + 1]
    return [*run, run[-1] + 1] if _distance(first[1:], last[:-1]) < 0.7 * _roughness(first) else []


def without_other_sensors_rows(table: Table) -> Table:
    """If sensors with different rates share a time column, keep only the rows that have an ECG value."""
    ecg = next((n for n in signal_columns(table.columns) if words.names_ecg(table.columns[n].name)), None)
    if ecg is None or not any(column.named_as_time for column in table.columns):
        return table
    filled = _filled(table.columns[ecg].head, table.head_cells[ecg])
    holes = int((filled[:-1] & ~filled[1:]).sum())
    by_others = any(np.isfinite(table.columns[n].head[~filled]).any() for n in signal_columns(table.columns))
    if not by_others or holes < max(filled.sum() / 300, 3):
        return table

    def blocks(numbers: Sequence[int], timed: bool) -> Iterator[Block]:
        for block in table.blocks([*numbers, ecg], timed):
            kept = _filled(block.values[-1], block.cells[-1])
            yield Block(block.lines[kept], [v[kept] for v in block.values[:-1]], [c[kept] for c in block.cells[:-1]])

    columns = [replace(column, head=column.head[filled]) for column in table.columns]
    return replace(table, columns=columns, blocks=blocks, head_cells=[cells[filled] for cells in table.head_cells])


def _filled(values: Samples, cells: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Which cells hold a value. Garbled ones count, so that they are reported and not dropped."""
    return np.isfinite(values) | (cells == Cell.GARBLED)


def refuse_interleaved_signals(columns: Sequence[Column], tags: Callable[[slice, int], Mapping[int, Sequence]]) -> None:
    """Refuse a column that interleaves several signals, tagged by another column. It would look like noise.

    `tags(rows, number)` gives the cells of those rows in every column except `number`. The interleaving must show
    throughout the first rows, because a lead-off flag also separates the values while the lead is off.
    """
    signals = [n for n in signal_columns(columns) if len(np.unique(columns[n].head)) > _MAX_INTERLEAVED_SIGNALS]
    if len(signals) != 1:
        return
    head = columns[signals[0]].head
    starts = np.linspace(0, max(len(head) - _SAMPLE_ROWS, 0), 4).astype(int)
    places = []
    for rows in (slice(start, start + _SAMPLE_ROWS) for start in starts):
        places.append(
            {place for place, cells in tags(rows, signals[0]).items() if _separates_signals(cells, head[rows])}
        )
        if not set.intersection(*places):
            return
    raise RecordingError(
        f"its rows take turns between several signals, which column {min(set.intersection(*places)) + 1} tells apart. "
        "Keep only the rows of the ECG, or give each signal a column. If it is one signal, name it with --lead."
    )


def _separates_signals(tags: Sequence, values: Samples) -> bool:
    if len(tags) != len(values) or not 1 < len(set(tags)) <= _MAX_INTERLEAVED_SIGNALS:
        return False
    return _roughness(values[np.argsort(tags, kind="stable")]) < 0.25 * _roughness(values)


def _from_objects(text: str) -> str:
    return text.translate(str.maketrans("", "", '{}"'))


def _from_lists(text: str) -> str:
    text = text.translate(str.maketrans(";\t", ",,", '[]"'))
    return re.sub(r"(?<=\d) +(?=[-+\d])", ",", text)


def _from_one_cell(text: str) -> str:
    lines = (line.rstrip(",;\t") for line in text.split("\n"))
    return "\n".join(line[1:-1].replace('""', '"') if _ONE_CELL.fullmatch(line) else line for line in lines)


def find_unwrapping(head: Sequence[str]) -> Callable[[str], str]:
    """The function that turns text with these first lines into plain rows, line by line."""
    sample = [line[:_MAX_LINE_CHARACTERS] for line in head[:: -(len(head) // _SAMPLE_LINES + 1)] if DIGIT.search(line)]
    for wrapped, unwrap in (
        (_OBJECT.fullmatch, _from_objects),
        (_ONE_CELL.fullmatch, _from_one_cell),
        (_ONE_CELL_PADDED.fullmatch, _from_one_cell),
        (_LIST.search, _from_lists),
    ):
        if sum(bool(wrapped(line)) for line in sample) > len(sample) / 2:
            return unwrap
    return str
