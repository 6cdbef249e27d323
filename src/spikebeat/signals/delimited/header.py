"""Parse the lines above the data for names, units and the sampling rate.

These lines may hold a name and a birth date, so a label holds only the words of `words.recognised_name`.
"""

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.delimited.cells import DIGIT, SPACES, split_line, trimmed
from spikebeat.signals.delimited.dialects import ChannelList
from spikebeat.signals.delimited.layout import SEPARATORS, Layout

_BLANK = ' \t,;|"'
_RULES = "-=:"  # what a line below the names may be drawn with
_MAX_LINES = 500  # of a header, searched for names and rates
_MAX_LINE_CHARACTERS = 20_000  # searched in each line, which bounds the time
_NUMBER = (
    r"(?<![\d.])(\d{1,2}[ ,.']\d{3}(?:[.,]\d+)?(?!\d)|\d{3,6}[;\t]\d+(?= ?[^\W\d])|\d{1,6}(?:[.,]\d+)?(?:e[+-]?\d\d?)?)"
)
_INTERVALS = (
    rf"(?:^\W*|sampl\w* )(?:interval|period)\W{{1,6}}{_NUMBER} ?(\w+)",
    rf"{_NUMBER} ?(\w+) ?(?:/|per) ?sample\b",
)
_NOT_HERTZ = re.compile(r"bpm|min|kg|lbs?|cm|mm|[mμu]?[sv]|sec\w*|samples|bits?|bytes|mah")


@dataclass(frozen=True)
class Heading:
    name: str
    label: str
    unit: str | None
    alias: str = ""


def read_headings(above: Sequence[str], layout: Layout, listed: ChannelList | None) -> tuple[Layout, list[Heading]]:
    """A heading for each field, and the layout without the empty fields that have none.

    What is `listed` elsewhere overrules the row above the columns.
    """
    filled = [line[:_MAX_LINE_CHARACTERS] for line in above[-_MAX_LINES:] if line.strip(_BLANK + _RULES)]
    names = described = _names_in_json(filled, layout)
    units: list[str] = []
    if not names:
        names, units = _names_and_units([row for line in filled[-3:] if (row := _heading_row(line, layout))])
    certain = len(layout.fields) > 1 and any(
        words.names_time(cell) for cell in names[:1] + names[layout.fields[-1].position :]
    )
    if not certain and not listed and any(field.vacant for field in layout.fields):
        return read_headings(above, replace(layout, fields=tuple(f for f in layout.fields if not f.vacant)), None)
    if not certain and not described and len(filled) > 3 and not above[-1].strip(_BLANK):
        names, units = [], []  # a block of keys and values, set off from the data

    again = _repeated_header(filled, layout, names, units)
    aliases = names if listed else []
    if listed:
        names, units = _with_listed(names, listed, layout)

    fields, headings = [], []
    for field, cell in zip(layout.fields, _cell_numbers(layout), strict=True):
        name, unit = words.split_unit(names[cell] if cell < len(names) else field.style.label.rstrip(":="))
        unit = unit or words.unit_name(field.style.unit or (units[cell].strip("()[]") if cell < len(units) else ""))
        if unit and not (words.voltage_unit(unit) or words.seconds_in_unit(unit) or unit.lower() in words.OTHER_UNITS):
            unit = None
        if name or not field.vacant:
            fields.append(field)
            place = f"column {cell + 1}"
            label = words.recognised_name(name) or place
            headings.append(Heading(name, label, unit, (aliases[cell] if cell < len(aliases) else "") or place))
    return replace(layout, fields=tuple(fields), named_width=len(names), repeated_header=again), headings


def _cell_numbers(layout: Layout) -> list[int]:
    """For each field, the index of its cell in the row of names."""
    return [f.position - sum(earlier.split for earlier in layout.fields[:n]) for n, f in enumerate(layout.fields)]


def _with_listed(names: list[str], listed: ChannelList, layout: Layout) -> tuple[list[str], list[str]]:
    cells = list(zip(_cell_numbers(layout), layout.fields, strict=True))
    width = max((cell + 1 for cell, field in cells if not field.vacant), default=0)
    if listed.every_column and len(listed.names) < width:
        raise RecordingError(f"it has {width} columns, but what describes it names {len(listed.names)}. Correct that.")
    numbers = [cell for cell, field in cells if not field.style.is_clock and cell < width]
    has_time = listed.first_column_is_linear or (listed.first_column_rises and len(numbers) > len(listed.names))
    first = 0 if listed.every_column else min(numbers[has_time:], default=width)
    leading = [name if words.names_time(name) else "" for name in (*names, *[""] * first)[:first]]
    return [*leading, *listed.names], [*[""] * first, *listed.units]


def _repeated_header(
    above: Sequence[str], layout: Layout, names: list[str], units: list[str]
) -> re.Pattern[str] | None:
    """Finds the lines that open each block of a file: keys such as 'Interval=', and the rows of names and units."""
    labels = {field.style.label for field in layout.fields}
    keys = [found[0] for line in above if (found := re.match(r"[^\W\d]\w*=", line)) and found[0] not in labels]
    patterns = [re.escape(key) for key in dict.fromkeys(keys)]
    # In a single column, a line such as 'leads off' stands for a sample.
    if len(layout.fields) > 1 or (names and names[0] and words.recognised_name(names[0]) == names[0]):
        rows = [line for line in above[-3:] if (row := _heading_row(line, layout)) and row in (names, units)]
        patterns += [f"{re.escape(line)}\n" for line in rows if not line.startswith("#")]
    return re.compile(f"\n(?:{'|'.join(patterns)})") if patterns else None


def stated_lead_and_unit(above: Sequence[str]) -> tuple[str | None, str | None]:
    """The lead and unit of a single signal, from lines such as 'Lead,Lead I' and 'Unit,µV'."""
    cells = [trimmed(cell) for line in above[-_MAX_LINES:] for cell in re.split(r"[,;\t:=]", line, maxsplit=4)[:4]]
    lead = next((cell for cell in reversed(cells) if " " in cell and words.names_lead(cell)), None)
    return lead, next((unit for cell in reversed(cells) if len(cell) > 1 and (unit := words.voltage_unit(cell))), None)


def _names_and_units(rows: list[list[str]]) -> tuple[list[str], list[str]]:
    if len(rows) > 1 and _is_row_of_units(rows[-1]):
        return rows[-2], rows[-1]
    return rows[-1] if rows else [], []


def _is_row_of_units(row: Sequence[str]) -> bool:
    units = [cell for cell in row if words.voltage_unit(cell) or (words.seconds_in_unit(cell) and len(cell) < 9)]
    # V alone is also a chest lead, and 'ms' a name for the time.
    return any(cell.startswith("hh:") for cell in row) or (
        bool(units) and not any(words.names_ecg(cell) and cell not in units for cell in row)
    )


def _heading_row(line: str, layout: Layout) -> list[str]:
    """The cells of `line`, if they could head the columns."""
    spare = sum(field.split for field in layout.fields)
    line = line.lstrip("#% ")
    for separator in (layout.separator, *SEPARATORS):
        if separator == SPACES and '"' not in line:
            cells = re.split(r"\s{2,}|\t", line.strip())
            if len(cells) != layout.width:
                cells = [line] if layout.width - spare == 1 else re.split(r"\s+(?![\s(\[])", line.strip())
        else:
            cells = split_line(line, separator)
        cells = [trimmed(cell) for cell in cells]
        may_differ = separator == layout.separator != SPACES and len(layout.fields) != 1
        if len(cells) == layout.width - spare or (may_differ and len(cells) >= layout.needed - spare):
            # 'Heart rate,74 bpm' is a key and its value.
            return [] if any(re.match(r"[+-]?\d+(?:[.,]\d+)?(?:$| )", cell) for cell in cells) else cells
    return []


def _names_in_json(above: Sequence[str], layout: Layout) -> list[str]:
    """Column names from a JSON header line. Its lists `label` and `sensor` say which sensor is on which column."""
    for line in above:
        try:
            described = json.loads(line[line.index("{") : line.rindex("}") + 1])
            lists = list(_string_lists(described))
        except (ValueError, RecursionError):
            continue
        names = [name for key, values in lists if key.startswith("col") for name in values]
        if not layout.needed <= len(names) <= layout.width:
            continue
        labels, sensors = (
            [name for key, values in lists if key == want for name in values] for want in ("label", "sensor")
        )
        on_column = {label: sensor for label, sensor in zip(labels, sensors, strict=False) if sensor != "RAW"}
        return [f"{name} {on_column.get(name, '')}".strip() for name in names]
    return []


def _string_lists(value: Any) -> Iterator[tuple[str, list[str]]]:
    for key, item in value.items() if isinstance(value, dict) else ():
        if isinstance(item, list) and all(isinstance(name, str) for name in item):
            yield key.lower(), item
        yield from _string_lists(item)


def stated_rate(above: Sequence[str], lone_voltage: bool, given_hz: float | None) -> tuple[float | None, list[str]]:
    """The rate that the header states, and a note if it had to be recognised by its form.

    Above a lone column of voltages, a number with one unknown word after it is taken for hertz in another language.
    """
    named: dict[float, int] = {}
    in_hertz: dict[float, int] = {}
    by_form: dict[float, int] = {}
    lines = [unicodedata.normalize("NFKC", line[:_MAX_LINE_CHARACTERS]).casefold() for line in above[:_MAX_LINES]]
    for number, line in (*enumerate(lines, start=1), *_values_under_keys(lines)):
        line = line.replace("_", " ")
        value = re.sub(r"^[^\d,;\t:=]{1,80}\d?[,;\t:=]", "", line)
        for found in re.finditer(rf"(?:{words.RATE_KEY})([^\d,;]{{0,25}}[,;]?[^\w,;]{{0,6}}){_NUMBER} ?(k?)", line):
            named[_hertz(found[2], found[3] or "khz" in found[1])] = number
        for step, unit in (match for pattern in _INTERVALS for match in re.findall(pattern, line)):
            if (unit_s := words.seconds_in_unit(unit)) and _decimal(step):
                named[float(f"{1 / (_decimal(step) * unit_s):.5g}")] = number
        if re.search(words.NOT_THE_RATE, line):
            continue
        for found in re.finditer(rf"{_NUMBER} ?(?=(k?))(?:{words.HERTZ})", value):
            in_hertz[_hertz(found[1], found[2])] = number
        form = re.fullmatch(rf"\W*{_NUMBER} ?([^\d\s,;\"/]+)(?: [^\d\s,;\"/]+){{0,2}}[\s,;\"]*", value)
        if form and lone_voltage and value != line and not _NOT_HERTZ.fullmatch(form[2]):
            by_form[_hertz(form[1], False)] = number

    for rates in (named, in_hertz, by_form):
        # Unless it is called the rate, a low frequency is a filter's or the mains'.
        min_hz = 1e-3 if rates is named else 100
        rates_hz = sorted({round(rate_hz, 6) for rate_hz in rates if min_hz <= rate_hz <= 50 * limits.MAX_FS_HZ})
        if len(rates_hz) > 1 and given_hz is None:
            raise AmbiguousRateError(
                f"its header gives both {rates_hz[0]:g} and {rates_hz[-1]:g} Hz. Say which is the ECG's with --fs."
            )
        if len(rates_hz) > 1 or (rates_hz and given_hz and rates is not named):
            break
        if rates_hz:
            return rates_hz[0], [] if rates is named else [rate_note(rates_hz[0], max(rates.items())[1])]
    return None, []


def rate_note(fs_hz: float, line: int) -> str:
    return f"The sampling rate was taken to be the {fs_hz:g} on line {line}; --fs gives another."


def _values_under_keys(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Turn a row of keys above a row of values into 'key: value' lines."""
    rows = [re.split(r"[,;\t]", line) for line in lines]
    for number, (keys, values) in enumerate(pairwise(rows), start=2):
        if len(keys) == len(values) > 1 and not any(DIGIT.search(key) for key in keys if not words.names_ecg(key)):
            yield from (
                (number, f"{key}: {value}")
                for key, value in zip(keys, values, strict=True)
                if "sampl" in key or words.names_rate(key)
            )


class AmbiguousRateError(RecordingError):
    """The header gives several rates. This is an error only if there is no time column."""


def _decimal(number: str) -> float:
    return float(re.sub(r"[,;\t]", ".", re.sub(r"[ ']|[.,](?=.*[.,])", "", number)))


def _hertz(number: str, kilo: object) -> float:
    value = _decimal(number)
    thousands = re.fullmatch(r"\d\d?[.,]\d{3}", number) and value <= limits.MAX_FS_HZ / 1000
    return value * 1000 if kilo or thousands else value
