"""Read the lines below the header, a block at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals.channel import spans
from spikebeat.signals.delimited.cells import ARROW, DIGIT, SPACES, is_missing, looks_numeric, split_line, trimmed
from spikebeat.signals.delimited.layout import Field, Layout, rejoin
from spikebeat.signals.tables import Block, Cell

# In a lone column, this many blank lines together are cleared cells; fewer are spacing.
_BLANKS_THAT_ARE_A_GAP = 3
_VOID_LINE = re.compile(r"\n[^\d\n]*\n")
_CUT_SHORT, _OVERFULL = "cut short", "2 lines in 1"  # cells that read as a word, and as garbled


def read_blocks(texts: Iterable[str], layout: Layout, fields: Sequence[Field], timed: bool) -> Iterator[Block]:
    def block_of(rows: list[list[str]], lines: list[int]) -> Block:
        return _block(np.array(lines, dtype=np.intp), list(zip(*rows, strict=True)) or [()] * layout.width, fields)

    line, blanks = 1, 0
    for text in texts:
        if line <= layout.first_row:
            *above, text = text.split("\n", layout.first_row + 1 - line)
            line += len(above)
        count = text.count("\n")
        if not count:
            continue
        if not blanks and (columns := _split_regular(text, count, layout)):
            yield _block(np.arange(line, line + count), columns, fields)
            line += count
            continue
        rows: list[list[str]] = []
        lines: list[int] = []
        for content in text.split("\n")[:-1]:
            if not content.strip(" \r"):
                blanks += 1
            elif not _is_remark(content, layout) and (not timed or DIGIT.search(content)):
                if blanks >= _BLANKS_THAT_ARE_A_GAP and len(layout.fields) == 1:
                    yield block_of(rows, lines)
                    yield from _empty_rows(line - blanks, line, len(fields))
                    rows, lines = [], []
                blanks = 0
                rows.append(_split_irregular(content, layout))
                lines.append(line)
            line += 1
            if len(rows) * layout.width > 2**18:
                yield block_of(rows, lines)
                rows, lines = [], []
        yield block_of(rows, lines)


def _split_regular(text: str, count: int, layout: Layout) -> list[Sequence[str]] | None:
    """All columns at once, if every line has the usual cells and nothing that needs a closer look."""
    if '"' in text or "#" in text or _VOID_LINE.search(f"\n{text}"):
        return None
    separator, stride = layout.separator, layout.width + 1
    marked = text.replace(ARROW, separator).replace("\n", f"{separator}\0{separator}")
    cells = marked.split() if separator == SPACES else marked.split(separator)[:-1]
    if len(cells) != count * stride or cells[layout.width :: stride].count("\0") != count:
        return None
    return [cells[position::stride] for position in range(layout.width)]


def _is_remark(line: str, layout: Layout) -> bool:
    return line.startswith(("#", "```")) and not is_missing(trimmed(split_line(line, layout.separator)[0]))


def _split_irregular(line: str, layout: Layout) -> list[str]:
    cells = split_line(line, layout.separator)
    if len(cells) < layout.needed:
        return [_CUT_SHORT] * layout.width
    # A number that no header explains leaves every cell in doubt.
    if len(cells) > layout.named_width and any(looks_numeric(trimmed(cell)) for cell in cells[layout.width :]):
        return [_OVERFULL] * layout.width
    return (cells + [""] * layout.width)[: layout.width]


def _block(lines: NDArray[np.intp], columns: list[Sequence[str]], fields: Sequence[Field]) -> Block:
    read = [
        field.style.read(rejoin(*columns[field.position :][:2]) if field.split else columns[field.position])
        for field in fields
    ]
    return Block(lines, [values for values, _ in read], [kinds for _, kinds in read])


def _empty_rows(first_line: int, end_line: int, columns: int) -> Iterator[Block]:
    for first, last in spans(first_line, end_line):
        values, kinds = np.full(last - first, np.nan), np.full(last - first, Cell.EMPTY, np.int8)
        yield Block(np.arange(first, last), [values] * columns, [kinds] * columns)
