"""Samples from text that is still being written, in any layout that a file may have."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import limits
from spikebeat.signals.channel import Samples, gap
from spikebeat.signals.columns import HEAD_ROWS, Timing, find_timings, signal_columns
from spikebeat.signals.delimited.lines import line_blocks, text_encoding
from spikebeat.signals.delimited.reader import text_table, with_garbled_header_marked
from spikebeat.signals.recording import channels_with_lead, choose_lead, choose_rate
from spikebeat.signals.tables import Block, Cell, table_channels
from spikebeat.signals.timeline import TimingError, stamp_changes

#: The layout is inferred from this many lines, or from one second's lines if --fs makes that fewer.
FIRST_LINES = 200
_MAX_FIRST_LINES = 3200  # after which an unclear layout is an error


@dataclass(frozen=True)
class LiveSignal:
    """A streamed lead. `pieces` yields samples as soon as their lines are complete, and warnings as strings."""

    fs_hz: float
    lead: str | None
    unit: str | None
    notes: tuple[str, ...]
    pieces: Iterator[Samples | str]


def open_live(arriving: Iterable[bytes], lead: str | None = None, fs_hz: float | None = None) -> LiveSignal:
    """Read the first lines of a stream and infer its layout. More lines are awaited only while that fails."""
    if fs_hz is not None:
        limits.check_rate(fs_hz)
    arriving, start = iter(arriving), b""
    while len(start) < 64 and (piece := next(arriving, b"")):
        start += piece
    if not start:
        raise RecordingError("it is empty. Pipe in the samples, one a line.")
    encoding = text_encoding(start)
    texts = line_blocks(chain([start], arriving), encoding)
    head = ""
    wanted = min(FIRST_LINES, round(fs_hz or FIRST_LINES))
    while True:
        ended = False
        while not ended and head.count("\n") < wanted and len(head) < limits.MAX_HEADER_BYTES:
            head += (text := next(texts, ""))
            ended = not text
        try:
            return _follow(head, texts, encoding, lead, fs_hz)
        except RecordingError:
            if ended or wanted >= _MAX_FIRST_LINES:
                raise
            wanted *= 2


def _follow(head: str, rest: Iterator[str], encoding: str, lead: str | None, given_hz: float | None) -> LiveSignal:
    lines = head.split("\n")[:-1][:HEAD_ROWS]
    channels, given = channels_with_lead(
        lambda given: table_channels(text_table(lines, lambda: [head], given), given), given_hz, lead
    )
    channels = with_garbled_header_marked(channels, lines, encoding)
    number, notes = choose_lead(channels, lead)
    channel = channels[number]
    fs_hz = choose_rate(channel, given_hz, notes)

    table = text_table(lines, lambda: chain([head], rest), given)
    columns = [signal_columns(table.columns, given.as_written)[number]]
    if channel.fault and not table.columns[columns[0]].idle:
        raise RecordingError(channel.fault)
    try:
        timing = next(iter(find_timings(table.columns, table.stated_hz, given)), None)
    except TimingError:
        timing = None
    if timing and not timing.pace.steady:
        notes.append(
            "The time stamps are too uneven to show lost samples as they come. `spikebeat run` can place them."
        )
        timing = None
    blocks = table.blocks(columns + ([timing.column] if timing else []), timing is not None)
    return LiveSignal(fs_hz, channel.label, channel.unit, (*table.notes, *notes), _pieces(blocks, timing, fs_hz))


def _pieces(blocks: Iterator[Block], timing: Timing | None, fs_hz: float) -> Iterator[Samples | str]:
    gaps = timing and _GapFinder(timing, fs_hz)
    warned = False
    for block in blocks:
        unreadable = block.lines[block.cells[0] >= Cell.WORD]
        if len(unreadable) and not warned:
            warned = True
            yield f"Line {unreadable[0]:,} holds no number. Such lines count as missing samples."
        values = np.where(np.isfinite(block.values[0]), block.values[0], np.nan)
        done = 0
        for row, missing in gaps.push(block.values[1]) if gaps else ():
            if missing > limits.MAX_GAP_HOURS * 3600 * fs_hz:
                raise RecordingError(
                    f"time jumps by more than {limits.MAX_GAP_HOURS} hours at line {block.lines[row]:,}."
                )
            yield values[done:row]
            yield from gap(round(missing))
            done = row
        yield values[done:]


class _GapFinder:
    """Detects lost rows from consecutive stamps. It has no lookahead, which would delay the stream."""

    def __init__(self, timing: Timing, fs_hz: float) -> None:
        self._timing, self._samples_per_unit = timing, timing.unit_s * fs_hz
        self._rows_seen = 0
        self._last = np.full((2, 1), np.nan)  # the row at which the stamp last changed, and that stamp

    def push(self, stamps: Samples) -> list[tuple[int, float]]:
        """The rows before which samples are missing, and how many."""
        changes = stamp_changes(stamps, self._last[1, 0])
        marks = np.hstack([self._last, [changes + self._rows_seen, stamps[changes]]])
        rows, steps = np.diff(marks)
        if len(self._timing.periods) == 1:  # a short counter
            steps %= self._timing.periods[0]
        missing = steps * self._samples_per_unit - rows
        pace = self._timing.pace
        lost = missing > pace.min_gap / pace.step
        if pace.rows_per_stamp > 1:
            lost &= marks[0, :-1] > 0  # the first stamp may cover fewer rows than the others
        self._last, self._rows_seen = marks[:, -1:], self._rows_seen + len(stamps)
        return list(zip(changes[lost].tolist(), missing[lost].tolist(), strict=True))
