"""Split lines into cells, and read cells as numbers or times of day."""

import csv
import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals import words
from spikebeat.signals.channel import Samples, time_of_day
from spikebeat.signals.tables import Cell

SPACES = " "  # as a separator: any run of them
ARROW = " -> "  # a serial monitor writes it between its own time stamp and the line
_MAX_CELL_CHARACTERS = 80  # no number or time is longer
_PADDING = " \t\"'\N{NO-BREAK SPACE}"
_MISSING = re.compile(r"[+-]?(?:nan|inf(?:inity)?)|n/?a|null|none|--?|\?|#[a-z/0]+[!?]?", re.IGNORECASE)
_GROUPING = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_DIGITS = r"(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)(?:[{mark}]\d*)?"
_NUMBERS = {
    mark: re.compile(rf"[+-]?{_DIGITS.format(mark=mark, groups=other + _GROUPING)}(?:[eE][+-]?\d+)?")
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in (".,", ",.")}
_NUMERIC = re.compile(
    rf"(?P<label>[^\W\d][\w ]*[:=] ?)?(?P<number>[(+-]?[.,]?\d(?:[\d.,]|[{_GROUPING}]\d{{3}})*(?:[eE][+-]?\d+)?[)-]?)"
    r"(?P<unit> ?[^\W\d_]{1,4})?"
)
_DATE = re.compile(r"\d{1,2}\.\d{1,2}\.\d{2}(?:\d\d)?")
_DOTTED_CLOCK = re.compile(r"(?<![\d.])(\d\d?)\.([0-5]\d)\.([0-5]\d[.,]\d+)$")  # as in Finland and Denmark
_CLOCK = re.compile(
    r"(?P<date>(?:(?:[^:;,|\t]|, )*[^\d:;,|\t])?)"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d?)(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?(?:[^\d:;,|\t][^:;,|\t]*)?"
)
DIGIT = re.compile(r"\d")


def split_line(line: str, separator: str) -> list[str]:
    line = line.replace(ARROW, separator)
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return [cell for cell in line.split(" ") if cell] if separator == SPACES else line.split(separator)


def trimmed(cell: str) -> str:
    return cell.strip(_PADDING)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _numeric(cell: str) -> re.Match[str] | None:
    if len(cell) > _MAX_CELL_CHARACTERS or _DATE.fullmatch(cell) or _DOTTED_CLOCK.fullmatch(cell):
        return None
    found = _NUMERIC.fullmatch(cell)
    if found and found["unit"] and not (words.voltage_unit(found["unit"]) or words.seconds_in_unit(found["unit"])):
        return None
    return found


def looks_numeric(cell: str) -> bool:
    return _numeric(cell) is not None or cell.lower() == "nan"


def looks_like_clock(cell: str) -> bool:
    return not math.isnan(_clock_seconds(cell)) and not looks_numeric(cell)


@dataclass(frozen=True)
class Style:
    """How the cells of one column are written, as in 'ECG: -1.234,5 mV'."""

    is_clock: bool = False
    decimal_mark: str = "."
    label: str = ""
    unit: str = ""

    def read(self, cells: Sequence[str]) -> tuple[Samples, NDArray[np.int8]]:
        """The values, NaN where there is none, and the kind of each `Cell`."""
        kinds = np.zeros(len(cells), np.int8)
        if not self.is_clock and (values := self._read_plain(cells)) is not None:
            return values, kinds
        values = np.array([self._read_one(trimmed(cell)) for cell in cells], dtype=np.float64)
        for row in np.flatnonzero(np.isnan(values)):
            cell = trimmed(cells[row])
            if not is_missing(cell):
                kinds[row] = Cell.GARBLED if DIGIT.search(cell) else Cell.WORD if cell.strip(",;") else Cell.EMPTY
        return values, kinds

    def _read_plain(self, cells: Sequence[str]) -> Samples | None:
        if self.decimal_mark == "," and cells:
            joined = "\n".join(cells)
            if "." in joined:
                return None
            cells = joined.replace(",", ".").split("\n")
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            return None

    def _read_one(self, cell: str) -> float:
        if self.is_clock:
            return _clock_seconds(cell)
        cell = cell.removeprefix(self.label).removesuffix(self.unit).strip()
        if len(cell) > _MAX_CELL_CHARACTERS or not _NUMBERS[self.decimal_mark].fullmatch(cell):
            return math.nan
        return float(cell.translate(_PLAIN[self.decimal_mark]))


def number_styles(columns: Sequence[Sequence[str]]) -> list[Style]:
    """The style of each column of numbers. A column with an ambiguous decimal mark takes that of the others."""
    affixes = [_affixes(cells) for cells in columns]
    marks = [_decimal_mark(cells, *affix) for cells, affix in zip(columns, affixes, strict=True)]
    usual = next((mark for mark in marks if mark), None)
    return [
        Style(False, mark or usual or _commoner_mark(cells), *affix)
        for cells, mark, affix in zip(columns, marks, affixes, strict=True)
    ]


def _commoner_mark(cells: Sequence[str]) -> str:
    """The more frequent of point and comma, so that one stray line does not decide."""
    joined = "".join(cells)
    return max(".,", key=joined.count)


def _affixes(cells: Sequence[str]) -> tuple[str, str]:
    found = (_numeric(trimmed(cell)) for cell in cells[:: len(cells) // 50 + 1])
    counts = Counter(((match["label"] or "").strip(), (match["unit"] or "").strip()) for match in found if match)
    return counts.most_common(1)[0][0] if counts else ("", "")


def _decimal_mark(cells: Sequence[str], label: str, unit: str) -> str | None:
    joined = "".join(cells)
    present = [mark for mark in ".," if mark in joined]
    if not present:
        return None
    if len(present) == 1 and re.search(r"(?<![\d.,])0[.,]|[.,](?!\d{3}(?!\d))", "\n".join(cells)):
        return present[0]
    readings = {mark: Style(False, mark, label, unit).read(cells)[0] for mark in ".,"}
    counts = {mark: np.isfinite(values).sum() for mark, values in readings.items()}
    if counts["."] != counts[","]:
        return max(counts, key=lambda mark: counts[mark])
    # 1,023 may mean about 1 or about 1000. Choose the reading closer to neighbours that have no mark.
    marked = readings["."] != readings[","]
    edges = np.flatnonzero((marked[1:] != marked[:-1]) & np.isfinite(np.diff(readings["."])))
    if not len(edges):
        return None
    return min(readings, key=lambda mark: float(np.median(np.abs(np.diff(readings[mark])[edges]))))


def _match_clock(cell: str) -> re.Match[str] | None:
    if len(cell) > _MAX_CELL_CHARACTERS:
        return None
    return _CLOCK.fullmatch(cell if ":" in cell else _DOTTED_CLOCK.sub(r"\1:\2:\3", cell))


def _hour(clock: re.Match[str]) -> int:
    hour = int(clock["hours"] or 0)
    return hour % 12 + 12 * (clock["half"].lower() == "pm") if clock["half"] else hour


def local_time(cell: str) -> datetime.time | None:
    """The time of day as the cell shows it. None for a stopwatch's reading, which has no date and starts near 0."""
    found = _match_clock(trimmed(cell))
    if found is None or not (_hour(found) or found["half"] or DIGIT.search(found["date"])):
        return None
    return time_of_day(f"{_hour(found)}:{found['minutes']}:{found['seconds']}.{found['fraction'] or 0}")


def _clock_seconds(cell: str) -> float:
    if (found := _match_clock(cell)) is None:
        return math.nan
    date, _, minutes, seconds, fraction, _, zone, zone_minutes = found.groups()
    offset_minutes = int(zone) * 60 + int(zone[0] + (zone_minutes or "0")) if zone else 0
    whole = _day_number(date) * 86_400 + _hour(found) * 3600 + (int(minutes) - offset_minutes) * 60 + int(seconds)
    return whole + float(f"0.{fraction or 0}")


@lru_cache(maxsize=64)
def _day_number(date: str) -> int:
    """Days since 1970 if the year comes first, else 0. Other orders are ambiguous; midnight is unwrapped later."""
    found = re.search(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", date)
    try:
        return (datetime.date(*map(int, found.groups())) - datetime.date(1970, 1, 1)).days if found else 0
    except ValueError:
        return 0
