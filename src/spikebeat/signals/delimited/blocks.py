"""Join blocks of text that each repeat the header and restart their time into one recording."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.columns import Column
from spikebeat.signals.delimited.dialects import keyed_cells
from spikebeat.signals.tables import Block
from spikebeat.signals.timeline import measure_pace

#: The gap inserted between blocks whose start times are unknown, so that no RR interval spans two blocks.
_PAUSE_S = 0.1
_PAUSE_ROWS = 50  # where the rate is unknown too
_NOTE = "The header is repeated from line {:,} on. The blocks were read one after the other, as one recording."


class BlockJoiner:
    """Joins the blocks of one file.

    Args:
        above: The lines of the first header.
        columns: The table's columns.
        first: The blocks from which the heads of `columns` were read.
        fs_hz: The rate that the header states, if any.
    """

    def __init__(
        self, above: Sequence[str], columns: Sequence[Column], first: Sequence[Block], fs_hz: float | None
    ) -> None:
        self.notes: list[str] = []
        self._columns, self._fs_hz = columns, fs_hz
        self._keys = dict(keyed_cells(line, "\t") for line in above)
        self._start_s = next(filter(None, map(_start_s, above)), None)
        end = next((n + 1 for n, block in enumerate(first) if block.header), len(first))
        self._rows = sum(len(block.lines) for block in first[:end])

    def join(self, blocks: Iterable[Block], numbers: Sequence[int]) -> Iterator[Block]:
        """Yield the `blocks` of those columns, with restarted times shifted to follow the previous block."""
        origins, lasts = np.full(len(numbers), np.nan), np.full(len(numbers), np.nan)
        shifts = np.zeros(len(numbers))
        below_header, elapsed_s, line = False, 0.0, 0
        for block in blocks:
            for n, values in enumerate(block.values):
                if not len(known := values[np.isfinite(values)]):
                    continue
                if np.isnan(origins[n]):
                    origins[n] = known[0]
                elif below_header and known[0] < (origins[n] + lasts[n]) / 2 and (step := self._step(numbers[n])):
                    shifts[n] = self._resumed(origins[n], lasts[n] + shifts[n], step, elapsed_s) - known[0]
                lasts[n] = known[-1]
            if len(block.lines):
                below_header, elapsed_s, line = False, 0.0, int(block.lines[-1])
            if block.header:
                self._check(block.header, line)
                below_header = True
                self.notes[:] = self.notes or [_NOTE.format(line + 1)]
                if self._start_s and (start_s := _start_s(block.header)):
                    elapsed_s = start_s - self._start_s
            shifted = zip(block.values, shifts, strict=True)
            yield replace(block, values=[values + shift if shift else values for values, shift in shifted])

    def _step(self, number: int) -> float | None:
        """The step per row, if the column is a time or a counter."""
        column = replace(self._columns[number], head=self._columns[number].head[: self._rows])
        pace = measure_pace(column.head) if column.direction > 0 and not column.named_as_ecg else None
        return pace.step if pace else None

    def _resumed(self, origin: float, last: float, step: float, elapsed_s: float) -> float:
        """The time stamp at which the next block starts: by its date if that is plausible, else after a short gap."""
        if not self._fs_hz:
            return last + step * (1 + _PAUSE_ROWS)
        second = step * self._fs_hz
        dated = origin + elapsed_s * second
        if last + step / 2 < dated < last + limits.MAX_GAP_HOURS * 3600 * second:
            return dated
        return last + step * (1 + round(_PAUSE_S * self._fs_hz))

    def _check(self, header: str, line: int) -> None:
        key, cells = keyed_cells(header, "\t")
        if (key == "interval" or words.lists_names(key)) and cells != self._keys.get(key, cells):
            raise RecordingError(
                f"the block below line {line:,} has {'another rate' if key == 'interval' else 'other channels'} than "
                "the first. Export each block to a file of its own."
            )


def _start_s(line: str) -> float | None:
    """A block's start in seconds. LabChart writes it as an Excel date, in days."""
    found = re.match(r"ExcelDateTime=\W{1,3}(\d+(?:[.,]\d+)?(?:[eE]\+?\d\d?)?)", line)
    return float(found[1].replace(",", ".")) * 86_400 if found else None
