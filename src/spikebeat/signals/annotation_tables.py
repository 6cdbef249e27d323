"""Read a table of beat times and labels, as a spreadsheet, pandas or WFDB's rdann writes it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import words
from spikebeat.signals.channel import Samples
from spikebeat.signals.columns import DAY_S
from spikebeat.signals.delimited.cells import (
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
from spikebeat.signals.delimited.lines import line_blocks, text_encoding
from spikebeat.signals.delimited.reshaping import find_unwrapping
from spikebeat.signals.recording import Recording
from spikebeat.signals.wfdb_annotations import SYMBOLS

_MAX_HEADER_LINES = 30  # searched for the names of the columns
_MIN_INTERVAL_S = 0.05  # no heart beats faster, so a shorter median interval shows a wrong unit
_SAME_CLOCK_S = 0.02  # a time column that starts this close to 0 counts from the first sample
_RUN_COLUMNS = {"time_s", "sample", "label", "interval_s"}  # of the NAME.beats.csv that `run` writes
_SAMPLE_COLUMN = re.compile(r"\b(?:samples?|index|idx)\b")
_NOT_A_POSITION = re.compile(r"\b(?:rri?|ibi|interval|duration|end|offset|rate)\b")
_LABEL_COLUMN = re.compile(r"\b(?:labels?|symbols?|typ|type|class|klasse|annotations?|aami)\b")
_NOTE_COLUMN = re.compile(r"\b(?:aux|notes?|rhythm)\b")
_WFDB_SYMBOLS = {*SYMBOLS.values()} - {" "}
_SYMBOL_OF_WORD = {
    word: symbol
    for symbol, spellings in {
        "N": "normal sinus",
        "S": "sveb sve svpb svpc pac apc apb supraventricular",
        "V": "v veb ve pvc vpc vpb ventricular",
        "F": "fusion",
        "/": "paced",
        "Q": "q unknown unclassified unclassifiable",
    }.items()
    for word in spellings.split()
}
_RHYTHM_OF_WORD = {"af": "AFIB", "atrialfibrillation": "AFIB", "nsr": "N", "normal": "N", "sinus": "N"}
_NAME_THE_TIME = "Name the column of times time_s, time_ms or sample."


@dataclass(frozen=True)
class _Column:
    name: str
    cells: Sequence[str]


def read_annotation_table(content: bytes, recording: Recording) -> tuple[Samples, list[str] | None, list[str]]:
    """Each row's time from the recording's first sample, its WFDB symbol, and its note, such as "(AFIB".

    The symbols are None if the table has no labels.
    """
    columns, line_numbers = _split_table("".join(line_blocks([content], text_encoding(content))).split("\n"))
    if {column.name.lower() for column in columns} >= _RUN_COLUMNS:
        raise RecordingError(
            "it has the columns of the beats that `spikebeat run` writes, which are no reference. "
            "If you have reviewed them, delete the column interval_s."
        )
    time_column, values, is_clock = _time_column(columns)
    if (unread := ~np.isfinite(values)).any():
        raise RecordingError(
            f"line {line_numbers[unread.argmax()]:,} has no time that can be read. Correct or delete it."
        )
    unit_s = 1.0 if is_clock else _unit_s(time_column, values, recording)
    times_s = values / recording.fs_hz if unit_s is None else _from_first_sample(values * unit_s, recording)
    if not _share_inside(times_s, recording):
        raise RecordingError(f"none of its times lies within the recording. {_NAME_THE_TIME}")
    if len(times_s) > 10 and np.median(np.diff(np.sort(times_s))) < _MIN_INTERVAL_S:
        raise RecordingError(f"its times are too close together for beats. Give a row for each beat. {_NAME_THE_TIME}")

    others = [column for column in columns if column is not time_column]
    notes = _notes(others, line_numbers)
    if (labels := _label_column(others)) is None:
        return times_s, None, notes
    notes = [label if label.startswith("(") else note for label, note in zip(labels.cells, notes, strict=True)]
    return times_s, _symbols(labels.cells, line_numbers), notes


def _split_table(lines: list[str]) -> tuple[list[_Column], list[int]]:
    """The columns, without titles, comments, empty rows and a footer, and the line number of each row."""
    lines = find_unwrapping(lines)("\n".join(lines)).split("\n")
    numeric = [line for line in lines[-200:] if DIGIT.search(line)]
    separator = next((s for s in "\t;,|" if sum(s in line for line in numeric) > len(numeric) / 2), SPACES)
    rows = {n: _cells(line, separator) for n, line in enumerate(lines, 1) if not line.startswith("#")}
    rows = {number: row for number, row in rows.items() if any(map(_is_time, row))}
    if not rows:
        raise RecordingError("it holds no times. Give a row for each beat.")

    names: list[str] = []
    first_line = min(rows)
    for number, line in enumerate(lines[: min(_MAX_HEADER_LINES, max(rows))], start=1):
        if names and number - 1 in rows and number - 2 in rows:
            break
        cells = _cells(re.sub(r"^[# ]+|(?<=ample) #", "", line), separator)
        if separator == SPACES and max(map(len, rows.values())) == 1:
            cells = [trimmed(line.lstrip("#"))]
        is_header = any(_names_position(cell) or _LABEL_COLUMN.search(words.plain(cell)) for cell in cells)
        if is_header and not any(map(_is_time, cells)):
            names, first_line = cells, number + 1
            rows = {n: row for n, row in rows.items() if n > number}
    # Rows without a time are remarks, unless they have a beat's label.
    for number in range(first_line, len(lines) + 1):
        if number not in rows and not (line := lines[number - 1]).startswith("# "):
            row = _cells(line, separator)
            if {*row} & {*"NSVFQLRA"} and (separator != SPACES or len(row) <= len(names)):
                rows[number] = row
    table = [rows[number] for number in sorted(rows)]
    if separator == "," and names and any(len(row) == len(names) + 1 and row[-1] for row in table):
        table = [_with_decimal_comma(row, names) for row in table]
    cells_by_column = zip_longest(*table, fillvalue="")
    named = zip(cells_by_column, [*names, *[""] * max(map(len, table))], strict=False)
    return [_Column(name, cells) for cells, name in named], sorted(rows)


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split() if separator == SPACES and line.count('"') < 2 else split_line(line, separator)
    return [cell.strip() if cell.strip() == '"' else trimmed(cell) for cell in cells]  # " is a WFDB symbol


def _is_time(cell: str) -> bool:
    return bool(re.match(r"[\[+-]?[.,]?\d", cell)) and (looks_numeric(cell) or looks_like_clock(cell))


def _names_position(name: str) -> bool:
    text = words.plain(name)
    is_named = words.names_time(name) or words.seconds_in_unit(name) or _SAMPLE_COLUMN.search(text) or "onset" in text
    return bool(is_named) and not _NOT_A_POSITION.search(text)


def _with_decimal_comma(row: list[str], names: list[str]) -> list[str]:
    """Rejoin a time that an unquoted decimal comma has spread over two cells."""
    at = next((n for n, name in enumerate(names) if words.names_time(name)), 0)
    is_split = len(row) == len(names) + 1 and row[at + 1].isdecimal()
    return [*row[:at], f"{row[at]},{row[at + 1]}", *row[at + 2 :]] if is_split else row


def _time_column(columns: Sequence[_Column]) -> tuple[_Column, Samples, bool]:
    """The column that places the beats, its values, and whether they are written as clock times."""
    found = []
    for column in columns:
        first = column.cells[:200]
        if sum(map(_is_time, first)) > len(first) / 2 and not _NOT_A_POSITION.search(words.plain(column.name)):
            is_clock = sum(map(looks_like_clock, first)) > len(first) / 2
            values = (Style(is_clock=True) if is_clock else number_styles([column.cells])[0]).read(column.cells)[0]
            counts_rows = len(values) > 2 and np.all(np.diff(np.sort(values)) == 1) and values.min() <= 1
            if not counts_rows or words.names_time(column.name):
                found.append((column, values, is_clock))
    named = [entry for entry in found if _names_position(entry[0].name)]
    with_unit = [entry for entry in named if words.seconds_in_unit(entry[0].name)]
    in_samples = [entry for entry in named if "sample" in entry[0].name.lower()]
    if named or len(found) == 1:
        return (with_unit or in_samples or named or found)[0]
    raise RecordingError(f"it is not clear which column holds the times. {_NAME_THE_TIME}")


def _unit_s(column: _Column, values: Samples, recording: Recording) -> float | None:
    """The unit of a column of times, as it is written or as only the numbers allow. None stands for samples."""
    if unit_s := words.seconds_in_unit(f"{column.name} {number_styles([column.cells[:50]])[0].unit}"):
        return unit_s
    if _SAMPLE_COLUMN.search(words.plain(column.name)):
        return None
    start_s, end_s = recording.file_span_s
    duration_s = end_s - start_s
    if np.any(values % 1) and np.ptp(values) <= duration_s:
        return 1.0
    # Whole numbers may be samples or milliseconds. The right unit puts the last beat near the end of the recording.
    last = values.max()
    as_samples, as_ms, as_own_ms = (
        0.95 * duration_s - 2 < last_s <= duration_s
        for last_s in (last / recording.fs_hz, last / 1e3, last / 1e3 - start_s)
    )
    if as_samples == (as_ms or as_own_ms) and not (as_samples and recording.fs_hz == 1e3):
        raise RecordingError(f"its times might be seconds, milliseconds or samples. {_NAME_THE_TIME}")
    return None if as_samples else 1e-3


def _from_first_sample(times_s: Samples, recording: Recording) -> Samples:
    """Times count from the first sample, or are on the recording's own clock: whichever puts more of them inside."""
    start_s = recording.file_span_s[0]
    readings = [times_s] if abs(start_s) <= _SAME_CLOCK_S else [times_s, times_s - start_s]
    if time := recording.start_time:
        time_of_day_s = time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6
        readings.append(np.mod(times_s - time_of_day_s, DAY_S))
    shares = [_share_inside(reading, recording) for reading in readings]
    if not recording.start_time and len(shares) > 1 and shares[0] == shares[1] > 0:
        raise RecordingError(
            "its times may count from the first sample, or be those of the recording's time column, which starts at "
            f"{start_s:g} s. Give sample numbers, in a column named sample."
        )
    return readings[shares.index(max(shares))]


def _share_inside(times_s: Samples, recording: Recording) -> float:
    start_s, end_s = recording.file_span_s
    return float(np.mean((times_s >= 0) & (times_s <= end_s - start_s)))


def _label_column(columns: Sequence[_Column]) -> _Column | None:
    """The column that holds mostly symbols, or else one that is named as labels."""
    named = [column for column in columns if _LABEL_COLUMN.search(words.plain(column.name))]
    for column in (*named, *(column for column in columns if not _NOTE_COLUMN.search(words.plain(column.name)))):
        if sum(_symbol(cell) is not None for cell in column.cells[:200]) > len(column.cells[:200]) / 2:
            return column
    return next((column for column in named if any(column.cells)), None)


def _symbol(label: str) -> str | None:
    if label in _WFDB_SYMBOLS:
        return label
    return "+" if label.startswith("(") else _SYMBOL_OF_WORD.get(label.lower().removesuffix(" beat"))


def _symbols(labels: Sequence[str], line_numbers: Sequence[int]) -> list[str]:
    if {*labels} <= {*"nsvfq", ""}:  # AAMI's classes in lower case; WFDB's own n, s and f mean other things
        labels = [label.upper() for label in labels]
    symbols = []
    for label, number in zip(labels, line_numbers, strict=True):
        symbol = _symbol(label) or ("Q" if not label or is_missing(label) else None)
        if symbol is None:
            raise RecordingError(f"the label on line {number:,} is unknown. Use N, S, V, F and Q, or WFDB's symbols.")
        symbols.append(symbol)
    return symbols


def _notes(columns: Sequence[_Column], line_numbers: Sequence[int]) -> list[str]:
    for column in columns:
        if "rhythm" in words.plain(column.name):
            return [_rhythm_note(cell, number) for cell, number in zip(column.cells, line_numbers, strict=True)]
        if _NOTE_COLUMN.search(words.plain(column.name)):
            return [cell.rstrip("\0") for cell in column.cells]
    return [""] * len(line_numbers)


def _rhythm_note(cell: str, line_number: int) -> str:
    """A cell of a column of rhythms, as WFDB would note it: "(AFIB"."""
    if not cell or is_missing(cell):
        return ""
    name = _RHYTHM_OF_WORD.get(words.squeezed(cell), words.squeezed(cell).upper())
    if not re.fullmatch(r"[A-Z][A-Z0-9]{0,4}", name):
        raise RecordingError(f"the rhythm on line {line_number:,} is unknown. Use WFDB's names, such as N, AFIB or VT.")
    return f"({name}"
