"""Names and rates given elsewhere than above their columns: in a list, as bare numbers, or in a JSON sidecar."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.decoding import decode
from spikebeat.signals import limits, words
from spikebeat.signals.columns import UNIX_TIME_RANGE_S
from spikebeat.signals.delimited.cells import Style, looks_like_clock, trimmed

_UNIT_KEYS = (re.compile(r"(?:channel )?unit ?(?:names?|s)"), re.compile(r"range"))
_E4_RATES_HZ = (1, 4, 32, 64)
_OUT_OF_ORDER = (
    "The columns are not in the order of their CH numbers. They were named in the order of the header's list."
)
_BIDS_LEVELS = 4  # data type, session, subject, study


@dataclass(frozen=True)
class ChannelList:
    """Names and units that a header lists: those of the signals in order or, with `every_column`, of all columns."""

    names: list[str]
    units: list[str]
    every_column: bool = False
    first_column_rises: bool = False  # so it may be a time
    first_column_is_linear: bool = False  # so it is a time, since no signal rises in equal steps
    counts_follow: bool = False  # the first row of numbers may give the length of each column
    notes: tuple[str, ...] = ()


def find_channel_list(above: Sequence[str], separator: str) -> ChannelList | None:
    lines = [line.strip(' \t,;"') for line in above[-2 * limits.MAX_CHANNELS - 20 :]]
    return _acqknowledge_channels([line for line in lines if line]) or _labchart_channels(lines, separator)


def _acqknowledge_channels(lines: Sequence[str]) -> ChannelList | None:
    """Parse AcqKnowledge's header: the channel count, a name line and a unit line per channel, then 'CH1 CH2'."""
    for number, line in enumerate(lines):
        if (found := re.fullmatch(r"(\d{1,4}) [^\W\d]+", line)) and (count := int(found[1])):
            rest = lines[number + 1 :]
            sockets = [list(map(int, re.findall(r"(?i)\bCH(\d{1,3})\b", text))) for text in rest]
            heads = max((n for n, numbers in enumerate(sockets) if len(numbers) == count), default=None)
            says_channels = re.search(r"(?i)chan|kan|can", line)
            if 2 * count == heads or (says_channels and 2 * count <= (len(rest) if heads is None else heads)):
                names, units = list(rest[: 2 * count : 2]), list(rest[1 : 2 * count : 2])
            elif len(names := [text for text in rest[: heads or 0] if not _is_unit(text)]) == count:
                units = []  # some have none
            else:
                continue
            in_order = heads is None or sockets[heads] == sorted(sockets[heads])
            return ChannelList(names, units, counts_follow=True, notes=() if in_order else (_OUT_OF_ORDER,))
    return None


def _is_unit(text: str) -> bool:
    return bool(words.voltage_unit(text)) or text.lower() in words.OTHER_UNITS


def keyed_cells(line: str, separator: str) -> tuple[str, list[str]]:
    """'ChannelTitle=\\tFlow\\tECG' as ('channel title', ['Flow', 'ECG'])."""
    found = re.fullmatch(r'[#% "]*([^\W\d][\w ]{0,30}?) ?(?::=|[=:])"?[\t,; ]?(.*)', line.rstrip(" \t,;"))
    if found is None:
        return "", []
    mark = next((mark for mark in (separator.strip(" "), "\t", ";", ",") if mark and mark in found[2]), None)
    return words.plain(found[1]), [trimmed(cell) for cell in (found[2].split(mark) if mark else [found[2]])]


def _labchart_channels(lines: Sequence[str], separator: str) -> ChannelList | None:
    """Parse LabChart's header: the names follow 'ChannelTitle=', and the units follow other keys."""
    rows = [keyed_cells(line, separator) for line in lines]
    names = next((cells for key, cells in rows if words.lists_names(key) and re.search(r"[^\W\d]", cells[0])), None)
    if names is None:
        return None
    units = [""] * len(names)
    for wanted in _UNIT_KEYS:
        for key, cells in rows:
            if wanted.fullmatch(key) and len(cells) == len(names):
                units = [unit or re.sub(r"^[\d.,* ]+", "", cell) for unit, cell in zip(units, cells, strict=True)]
    return ChannelList(names, units)


@dataclass(frozen=True)
class EmpaticaHeader:
    """The first two rows of an Empatica E4's file, which end at line `lines`."""

    start_s: float
    fs_hz: float
    lines: int


def empatica_header(head: Sequence[str]) -> EmpaticaHeader | None:
    """Parse an Empatica E4's header: each column starts with its start time and its rate."""
    filled = [(number, line) for number, line in enumerate(head[:20], start=1) if line.strip(' \t,;"')]
    rows = list(dropwhile(lambda row: _one_value(row[1]) is None, filled))[:3]
    if len(rows) < 3:
        return None
    (_, first), (lines, second), (_, third) = rows
    start_s, fs_hz = _one_value(first), _one_value(second)
    if not (
        start_s and fs_hz and UNIX_TIME_RANGE_S[0] < start_s < UNIX_TIME_RANGE_S[1] and 1 <= fs_hz <= limits.MAX_FS_HZ
    ):
        return None
    # A start time may also be followed by the first sample.
    stands_out = re.search(r"\.0{4,}$", second.strip()) and not re.search(r"\.\d{4}", third)
    return EmpaticaHeader(start_s, fs_hz, lines) if fs_hz in _E4_RATES_HZ or stands_out else None


def _one_value(line: str) -> float | None:
    """The number or time that all cells of the line share."""
    for separators in (r"[;\t,]", r"[;\t]|, |(?<=\"),|,+$"):
        if len(cells := {trimmed(cell) for cell in re.split(separators, line)} - {""}) == 1:
            cell = cells.pop()
            is_dated = re.match(r"\d{4}-", cell) and looks_like_clock(cell)
            styles = [Style(is_clock=True)] if is_dated else [Style(decimal_mark=mark) for mark in ".,"]
            return next((float(value) for style in styles if np.isfinite(value := style.read([cell])[0][0])), None)
    return None


@dataclass(frozen=True)
class Sidecar:
    """The rate and column names that the JSON sidecar `files` of BIDS give."""

    files: list[Path]
    fs_hz: float | None
    listed: ChannelList | None


def find_sidecar(folder: Path, stem: str) -> Sidecar | None:
    """Merge the JSON file of the same name with those that it inherits from in parent folders, as BIDS does."""
    parts = stem.split("_")
    paths = [folder / f"{stem}.json", folder / f"{stem}.JSON"][::-1]
    if stem.startswith("sub-"):
        levels = [folder, *folder.absolute().parents][:_BIDS_LEVELS]
        shared = [
            path for level in reversed(levels) for path in sorted(level.glob("*.json"), key=lambda p: len(p.name))
        ]
        paths = [p for p in shared if set(p.stem.split("_")) < set(parts) and p.stem.endswith(parts[-1])] + paths
    found = {path: keys for path in paths if (keys := _bids_keys(path))}
    if not found:
        return None
    merged = {key: value for keys in found.values() for key, value in keys.items()}
    rate, names = str(merged.get("SamplingFrequency")), merged.get("Columns")
    listed = None
    if isinstance(names, list) and names and all(isinstance(name, str) for name in names):
        units = [str(about.get("Units", "")) if isinstance(about := merged.get(name), dict) else "" for name in names]
        listed = ChannelList(names, units, every_column=True)
    return Sidecar(list(found), float(rate) if re.fullmatch(r"\d{1,9}(?:\.\d+)?", rate) else None, listed)


def _bids_keys(path: Path) -> dict[str, Any] | None:
    try:
        if not path.is_file() or path.stat().st_size > limits.MAX_HEADER_BYTES:
            return None
        keys = json.loads(decode(path.read_bytes()))
    except (OSError, ValueError, RecursionError):
        return None
    return keys if isinstance(keys, dict) and {"SamplingFrequency", "Columns"} & keys.keys() else None
