"""Columns of numbers, from text or from an array file, and the channels that they hold."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.channel import Channel, Samples, UserOptions, cut
from spikebeat.signals.columns import Column, Timing, find_timings, signal_columns
from spikebeat.signals.timeline import StampFollower, Timeline, TimingError

_MAX_FOOTER_LINES = 2  # so few skipped lines are not worth a note


class Cell(IntEnum):
    NUMBER = 0  # or a mark such as NaN that stands for one
    EMPTY = 1
    WORD = 2
    GARBLED = 3  # has digits, but is no number


@dataclass(frozen=True)
class Block:
    """Consecutive rows: their line numbers and, for each requested column, its values and `Cell` kinds."""

    lines: NDArray[np.intp]
    values: list[Samples]
    cells: list[NDArray[np.int8]]
    #: Text only: a header line that is repeated after these rows.
    header: str = ""
    #: Text only: how many status lines among these rows were skipped.
    status_lines: int = 0


@dataclass(frozen=True)
class Table:
    """`blocks(numbers, timed)` reads those columns. If `timed`, rows without digits may be dropped."""

    columns: list[Column]
    blocks: Callable[[Sequence[int], bool], Iterator[Block]]
    stated_hz: float | None = None
    notes: tuple[str, ...] = ()
    place_word: str = "row"
    #: Text only: for each column, the kinds of `Cell` in its head.
    head_cells: Sequence[NDArray[np.int8]] = ()
    #: Notes that `blocks` adds while it reads.
    later_notes: list[str] = field(default_factory=list)
    #: The time of day of the first row.
    start_time: datetime.time | None = None


@dataclass
class _ColumnCounts:
    """Counts of one column's valid and invalid cells."""

    numbers: int = 0
    garbled: int = 0
    unreadable: int = 0
    first_lines: dict[Cell, int] = field(default_factory=dict)
    levels: set[float] = field(default_factory=set)  # its first few distinct values

    def add(self, values: Samples, cells: NDArray[np.int8], lines: NDArray[np.intp]) -> None:
        self.numbers += int(np.isfinite(values).sum())
        if len(self.levels) <= 2:
            self.levels.update(np.unique(values[np.isfinite(values)])[:3])
        self.garbled += int((cells == Cell.GARBLED).sum())
        self.unreadable += int((cells >= Cell.WORD).sum())
        for kind in (Cell.WORD, Cell.GARBLED):
            if (cells == kind).any():
                self.first_lines.setdefault(kind, int(lines[np.argmax(cells == kind)]))

    def fault(self, column: Column) -> str | None:
        if self.garbled > max(10, self.numbers / 100):
            return (
                f"{self.garbled:,} values of {column.label}, the first on line {self.first_lines[Cell.GARBLED]:,}, "
                "are not written as plain numbers. Write them like -1234.5, with the same columns on each line."
            )
        if not self.numbers:
            return f"{column.label or 'the channel'} holds no numbers. Export it again, or choose another --lead."
        return None

    def notes(self, column: Column) -> list[str]:
        if not self.unreadable:
            return []
        count = f"{self.unreadable:,} values" if self.unreadable > 1 else "1 value"
        return [f"In {column.label}, {count} could not be read, from line {min(self.first_lines.values()):,} on."]


def table_channels(table: Table, given: UserOptions) -> list[Channel]:
    """Scan the table once to find its length, rate and gaps, and return its channels."""
    limits.check_channels(len(table.columns))
    signals = signal_columns(table.columns, given.as_written)
    if not signals:
        return []
    errors = []
    try:
        for timing in find_timings(table.columns, table.stated_hz, given) or (None,):
            try:
                return _scan(table, signals, timing)
            except TimingError as error:
                errors.append(error)
    except TimingError as error:
        errors.append(error)
    if given.fs_hz is None:
        raise errors[0]
    notes = (*table.notes, f"The time column was not used: {errors[0].cause}.")
    return _scan(replace(table, stated_hz=None, notes=notes), signals, None)


def _scan(table: Table, signals: list[int], timing: Timing | None) -> list[Channel]:
    numbers = [*signals, timing.column] if timing else signals
    tallies = [_ColumnCounts() for _ in numbers]
    follower = timing and StampFollower(timing.pace, timing.unit_s, timing.periods, table.place_word)
    seen = row_count = status_lines = 0
    for block in table.blocks(numbers, timing is not None):
        for tally, values, cells in zip(tallies, block.values, block.cells, strict=True):
            tally.add(values, cells, block.lines)
        if follower:
            follower.push(block.values[-1], block.lines)
        # Rows after the last one with a number are a footer.
        true_rows = np.flatnonzero(np.min(block.cells[-1:] if timing else block.cells, axis=0) == Cell.NUMBER)
        row_count = seen + int(true_rows[-1]) + 1 if len(true_rows) else row_count
        seen += len(block.lines)
        status_lines += block.status_lines
        limits.check_length(seen)

    first_stamp_s = 0.0
    timeline, notes = None, (*table.notes, *table.later_notes)
    if status_lines > _MAX_FOOTER_LINES:
        notes = (*notes, f"{status_lines:,} lines of text among the rows were skipped as status messages.")
    if timing and follower:
        if fault := tallies[-1].fault(table.columns[timing.column]):
            raise RecordingError(fault)
        timeline = follower.finish(row_count)
        if not (time_column := table.columns[timing.column]).counts_rows or time_column.named_as_time:
            first_stamp_s = float(time_column.head[np.isfinite(time_column.head)][0]) * timing.unit_s
        notes = (*notes, *timing.notes, *timeline.notes, *tallies[-1].notes(table.columns[timing.column]))
    return [
        Channel(
            name=column.name,
            unit=column.unit,
            fs_hz=timeline.fs_hz if timeline else table.stated_hz,
            length=timeline.length if timeline else row_count,
            read=partial(_read, table, number, timeline),
            notes=(*notes, *tally.notes(column)),
            label=column.label,
            # A flat start lowers the rank of a named lead. An unnamed signal may just have started late.
            idle=column.idle and (words.names_ecg(column.name) or len(tally.levels) <= 2),
            fault=tally.fault(column),
            alias=column.alias,
            start_time=table.start_time,
            first_stamp_s=first_stamp_s,
        )
        for number, tally in zip(signals, tallies, strict=False)
        for column in [table.columns[number]]
    ]


def _read(table: Table, number: int, timeline: Timeline | None, start: int, stop: int) -> Iterator[Samples]:
    values = (block.values[0] for block in table.blocks([number], timeline is not None))
    return cut(timeline.place(values) if timeline else values, start, stop)
