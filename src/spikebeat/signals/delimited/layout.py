"""Find the separator, the columns and the first row of data from the start of a text, and read the rows in blocks."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals import limits, words
from spikebeat.signals.channel import spans
from spikebeat.signals.delimited.cells import (
    ARROW,
    DIGIT,
    SPACES,
    Style,
    is_missing,
    looks_like_clock,
    looks_numeric,
    number_styles,
    split_line,
    trimmed,
)
from spikebeat.signals.delimited.lines import NoTableError
from spikebeat.signals.tables import Block, Cell

SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_LINES = 200  # sampled to choose the separator
_SAMPLE_CHARACTERS = 2**17  # fewer lines are sampled if they are long
_ZERO = re.compile(r"0(?:[.,]0+)?")
_WHOLE = re.compile(r"[+-]?(?:0|[1-9]\d{0,17})")

# In a lone column, this many blank lines together are cleared cells; fewer are spacing.
_MIN_BLANK_LINES_OF_GAP = 3
# A message that repeats this often in a row replaces samples, as while a lead is off.
_MIN_REPEATS_OF_GAP = 3
_LINE_WITHOUT_DIGITS = re.compile(r"\n[^\d\n]*\n")
_OPENS_WITH_WORD = re.compile(r'(?m)^[ "\[<>*=-]*[^\W\d]{2}')
_CUT_SHORT = "cut short"  # fills a row with too few cells, and reads as Cell.WORD
_OVERFULL = "2 lines in 1"  # fills a row with too many cells, and reads as Cell.GARBLED


@dataclass(frozen=True)
class Field:
    """A column of the text. If `split`, an unquoted decimal comma has spread it over two cells."""

    position: int
    style: Style
    split: bool = False
    vacant: bool = False  # empty so far, like the ECG of a strap that was put on late


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int  # cells in a usual line
    needed: int  # cells that a line cannot do without
    fields: tuple[Field, ...]
    first_row: int  # the number of lines above it
    named_width: int = 0  # cells that the header names, which may include some that few lines fill
    repeated_header: re.Pattern[str] | None = None  # finds a newline and a line of the header


def find_layout(lines: Sequence[str], as_written: bool = False) -> Layout:
    sample = _sample(lines)
    separator = max(SEPARATORS, key=lambda separator: _readable_share(sample, separator))
    rows = [_cells(line, separator) for line in sample]
    width = _usual_width(rows)
    limits.check_channels(width)
    rows = [row for row in rows if len(row) == width]
    clocks = [n for n in range(width) if _mostly(looks_like_clock, [row[n] for row in rows])]
    numeric = [n for n in range(width) if _mostly(looks_numeric, [row[n] for row in rows])]
    dense = [n for n in sorted(clocks + numeric) if sum(bool(row[n]) for row in rows) > len(rows) / 2]
    first_row = _first_row(lines, separator, width, dense, clocks) if dense else None
    if first_row is None:
        raise NoTableError(
            "it holds no rows of numbers. Export the samples as UTF-8 text, one a line, or as EDF. "
            "A WFDB signal file needs its .hea beside it."
        )

    body = [row for line in lines[first_row:] if 0 < len(row := _cells(line, separator)) <= width and any(row)]
    columns = [[row[n] if n < len(row) else "" for row in body] for n in range(width)]
    vacant = [n for n in range(width) if all(not row[n] or is_missing(row[n]) for row in rows) and n not in numeric]
    numeric = sorted(numeric + vacant)
    splits: list[int] = []
    for n in numeric if not _header_names_every_cell(lines[first_row - 1 : first_row], separator, dense) else ():
        if n + 1 in numeric and n - 1 not in splits and _is_split(columns[n], columns[n + 1], as_written):
            splits.append(n)
    numeric = [n for n in numeric if n - 1 not in splits]
    styles = number_styles([rejoin(columns[n], columns[n + 1]) if n in splits else columns[n] for n in numeric])
    fields = [
        Field(n, style, n in splits, n in vacant and not any(map(DIGIT.search, columns[n])))
        for n, style in zip(numeric, styles, strict=True)
    ]
    fields += [Field(n, Style(is_clock=True)) for n in clocks]
    needed = 1 if splits == [0] and dense == [0, 1] else dense[-1] + 1
    return Layout(separator, width, needed, tuple(sorted(fields, key=lambda field: field.position)), first_row)


def rejoin(wholes: Sequence[str], fractions: Sequence[str]) -> list[str]:
    return [
        f"{trimmed(whole)},{digits}" if (digits := trimmed(fraction)) else whole
        for whole, fraction in zip(wholes, fractions, strict=True)
    ]


def _cells(line: str, separator: str) -> list[str]:
    return [trimmed(cell) for cell in split_line(line, separator)]


def _sample(lines: Sequence[str]) -> list[str]:
    """Lines sampled evenly from the text, so that few of them are header lines."""
    filled = [line for line in lines if (DIGIT.search(line) or "nan" in line.lower()) and not line.startswith("#")]
    step = max(len(filled) // _SAMPLE_LINES, sum(map(len, filled)) // _SAMPLE_CHARACTERS, 1)
    return filled[::-step]


def _readable_share(sample: Sequence[str], separator: str) -> float:
    rows = [_cells(line, separator) for line in sample]
    if separator != SPACES and sum(separator in line for line in sample) <= len(rows) / 4:
        return -1.0
    cells = [cell for row in rows for cell in row if cell]
    readable = sum(looks_numeric(cell) or looks_like_clock(cell) for cell in cells) / max(len(cells), 1)
    # A tab or a semicolon on most lines is the separator, however many columns hold words.
    return round(readable, 1) + (separator in "\t;" and readable > 0.1)


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The largest common number of cells, because lines may omit empty trailing cells."""
    counts = Counter(map(len, rows))
    return max((width for width, count in counts.items() if count >= max(counts.values()) / 3), default=0)


def _mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell and (cell.lower() == "nan" or not is_missing(cell))]
    return sum(map(test, filled)) > len(filled) / 2


def _first_row(lines: Sequence[str], separator: str, width: int, dense: list[int], clocks: list[int]) -> int | None:
    def readable(row: list[str]) -> list[bool]:
        return [n < len(row) and (looks_like_clock if n in clocks else looks_numeric)(row[n]) for n in dense]

    def is_damaged_data(row: list[str]) -> bool:
        """Whether the row is data with missing values, or with a typo beside a valid number."""
        good = readable(row)
        others = [row[n] for n, fine in zip(dense, good, strict=True) if not fine and n < len(row)]
        if len(row) != width:
            return len(row) < width and good[0] and not any(others)
        return all(cell in ("", "!") or is_missing(cell) or (any(good) and DIGIT.search(cell)) for cell in others)

    def rows_from(start: int) -> Iterator[list[str]]:
        return (_cells(lines[n], separator) for n in range(start, len(lines)) if lines[n].strip() not in skipped)

    # Blank lines, and a status message so frequent that it would hide where the rows begin.
    messages = Counter(line.strip() for line in lines if not DIGIT.search(line))
    skipped = {"", *(text for text, count in messages.items() if count > max(len(lines) / 12, 8) and text.isalpha())}
    skipped -= {text for text in skipped if is_missing(text)}

    for first, line in enumerate(lines):
        row = _cells(line, separator)
        if line.startswith("#") or not all(readable(row)) or any(row[width:]) or _is_pandas_header(row):
            continue
        following = list(islice(rows_from(first + 1), 8))
        if sum(map(is_damaged_data, following)) >= len(following) - 1 and all(map(is_damaged_data, following[:1])):
            break
    else:
        return None
    top = first
    spacing = 2 if not "".join(lines[first + 1 : first + 6 : 2]).strip() else 1
    while top >= spacing and lines[top - spacing].strip():
        above = _cells(lines[top - spacing], separator)
        if not is_damaged_data(above) or _is_pandas_header(above):
            break
        if any(above) and not above[0] and _ZERO.fullmatch(row[0]):
            break  # nothing comes before time 0: such a row gives the length of each column
        top -= spacing
        # Empty rows count as missing samples only below the names of the columns, not below a title.
        if any(above) or width == 1 or (top > 0 and all(_cells(lines[top - 1], separator)[: dense[-1] + 1])):
            first = top
    return first


def _is_pandas_header(row: Sequence[str]) -> bool:
    """Whether the row is pandas' default header, such as '0,1' or ',0'."""
    names = row[1:] if row[:1] == [""] else row
    return len(row) > 1 and list(names) == [str(n) for n in range(len(names))]


def _header_names_every_cell(above: Sequence[str], separator: str, dense: list[int]) -> bool:
    names = _cells(above[0], separator) if above else []
    is_key_and_value = len(dense) == 2 and any(words.voltage_unit(name) or " " in name for name in names[1:])
    return len(names) > dense[-1] and all(names[n] for n in dense[1:]) and not is_key_and_value


def _is_split(wholes: Sequence[str], fractions: Sequence[str], as_written: bool) -> bool:
    pairs = [
        (whole, fraction)
        for whole, fraction in zip(wholes, fractions, strict=True)
        if _WHOLE.fullmatch(whole) and fraction.isdecimal() and len(fraction) < 19
    ]
    if len(pairs) < 10 or len(pairs) < 0.98 * sum(map(bool, fractions)):
        return False
    before, after = (np.array(cells, dtype=np.float64) for cells in zip(*pairs, strict=True))
    if np.mean(np.diff(before) > 0) > 0.7 or (np.ptp(before) == 0 and np.ptp(after) == 0):
        return False
    if any(whole == "-0" or (fraction[0] == "0" and len(fraction) > 1) for whole, fraction in pairs):
        return True
    if as_written:
        return False
    if 0.5 < len(pairs) / len(wholes) < 1 and not any(fraction[-1] == "0" for _, fraction in pairs):
        return True  # written without trailing zeros
    # The digits after the mark are noise from .0 to .9. A second signal is smooth, or jitters about one level.
    is_noise = len(np.unique(after)) > 2 and np.std(np.diff(after)) > 1.1 * np.std(after)
    spread = np.std([float(f"0.{digits}") for _, digits in pairs])
    return bool(len(np.unique(before)) > 20 and is_noise and spread > 0.15)


def read_blocks(texts: Iterable[str], layout: Layout, fields: Sequence[Field], timed: bool) -> Iterator[Block]:
    status_lines = 0  # skipped since the last block

    def block_of(rows: list[list[str]], lines: list[int]) -> Block:
        nonlocal status_lines
        block = _block(np.array(lines, dtype=np.intp), list(zip(*rows, strict=True)) or [()] * layout.width, fields)
        block, status_lines = replace(block, status_lines=status_lines), 0
        return block

    def has_header(text: str) -> bool:
        return bool(layout.repeated_header and layout.repeated_header.search(f"\n{text}\n"))

    line, blanks = 1, 0
    message, repeats = "", 0
    for text in texts:
        if line <= layout.first_row:
            *above, text = text.split("\n", layout.first_row + 1 - line)
            line += len(above)
        count = text.count("\n")
        if not count:
            continue
        if not blanks and not has_header(text) and (columns := _split_regular(text, count, layout)):
            yield _block(np.arange(line, line + count), columns, fields)
            line, repeats = line + count, 0
            continue
        rows: list[list[str]] = []
        lines: list[int] = []
        for content in text.split("\n")[:-1]:
            if not content.strip(" \r"):
                blanks += 1
            elif has_header(content):
                yield replace(block_of(rows, lines), header=content)
                rows, lines, blanks = [], [], 0
            elif _is_status_message(content, layout):
                message, repeats = content, repeats + 1 if content == message else 1
                if timed or repeats < _MIN_REPEATS_OF_GAP:
                    status_lines += 1
                else:
                    missing = repeats if repeats == _MIN_REPEATS_OF_GAP else 1
                    status_lines -= missing - 1
                    rows += [[_CUT_SHORT] * layout.width] * missing
                    lines += range(line - missing + 1, line + 1)
            elif not _is_comment(content, layout) and (not timed or DIGIT.search(content)):
                if blanks >= _MIN_BLANK_LINES_OF_GAP and len(layout.fields) == 1:
                    yield block_of(rows, lines)
                    yield from _empty_rows(line - blanks, line, len(fields))
                    rows, lines = [], []
                blanks = repeats = 0
                rows.append(_split_irregular(content, layout))
                lines.append(line)
            line += 1
            if len(rows) * layout.width > 2**18:
                yield block_of(rows, lines)
                rows, lines = [], []
        yield block_of(rows, lines)


def _split_regular(text: str, count: int, layout: Layout) -> list[Sequence[str]] | None:
    """Fast path: split all lines at once. None if any line is irregular."""
    if '"' in text or "#" in text or _LINE_WITHOUT_DIGITS.search(f"\n{text}"):
        return None
    if layout.width == 1 and layout.fields[0].style == Style() and _OPENS_WITH_WORD.search(text):
        return None
    separator, stride = layout.separator, layout.width + 1
    marked = text.replace(ARROW, separator).replace("\n", f"{separator}\0{separator}")
    cells = marked.split() if separator == SPACES else marked.split(separator)[:-1]
    if len(cells) != count * stride or cells[layout.width :: stride].count("\0") != count:
        return None
    return [cells[position::stride] for position in range(layout.width)]


def _is_comment(line: str, layout: Layout) -> bool:
    return line.startswith(("#", "```")) and not is_missing(trimmed(split_line(line, layout.separator)[0]))


def _is_status_message(line: str, layout: Layout) -> bool:
    """Whether the line is a logger's message between two samples, such as 'OK' or 'Battery 87%'."""
    if not _OPENS_WITH_WORD.match(line) or words.names_lost_sample(line):
        return False
    cells, first = _cells(line, layout.separator), layout.fields[0]
    if len(cells) == layout.width > 1 or (first.style.label and first.style.label in line):
        return False
    cell = cells[first.position] if first.position < len(cells) else ""
    return not is_missing(cell) and bool(np.isnan(first.style.read([cell])[0][0]))


def _split_irregular(line: str, layout: Layout) -> list[str]:
    cells = split_line(line, layout.separator)
    if len(cells) < layout.needed:
        return [_CUT_SHORT] * layout.width
    # With an extra number that has no column name, no cell of the row can be trusted.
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
