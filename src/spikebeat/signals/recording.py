"""Choose one lead of a file or array, and open it to be read in chunks."""

import datetime
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.errors import RecordingError
from spikebeat.files import NameOrFile
from spikebeat.signals import limits, words
from spikebeat.signals.arrays import array_channels
from spikebeat.signals.channel import Channel, Samples, UserOptions, with_labels, with_notes
from spikebeat.signals.formats import file_channels, locate
from spikebeat.signals.unpacking import bare_stem
from spikebeat.text import listing

_ARGUMENT_OF_FLAG = {"--fs": "fs=", "--lead": "lead=", "--from": "from_s=", "--to": "to_s="}
_GARBLED_HEADER = "its header is in a code page that could not be recognised. Save the file as UTF-8"
_MAX_LISTED_CHANNELS = 16  # in an error message


@dataclass(frozen=True)
class Recording:
    """One lead between two times. `start_s` counts from the start of the file, and samples keep the file's `unit`.

    `start_time` is the time of day of the file's first sample, or None if the file gives none. Dates are never kept.
    """

    subject: str
    fs_hz: float
    lead: str | None
    unit: str | None
    start_s: float
    duration_s: float
    path: Path | None
    notes: tuple[str, ...]
    _read: Callable[[], Iterator[Samples]] = field(repr=False, compare=False)
    adc_bits: int | None = None
    start_time: datetime.time | None = None
    #: What the file's own time column reads at its first and after its last sample. Without one it starts at 0.
    file_span_s: tuple[float, float] = (0.0, math.inf)

    def chunks(self) -> Iterator[Samples]:
        """The samples, uniform in time and NaN in gaps. Each call reads them afresh."""
        with naming(self.path or self.subject):
            for chunk in self._read():
                yield np.where(np.isfinite(chunk), chunk, np.nan)


def open_recording(
    source: NameOrFile | ArrayLike,
    *,
    lead: str | int | None = None,
    fs_hz: float | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
) -> Recording:
    """Open a file, a WFDB record with or without `.hea`, or an array.

    `lead` is a name, or a number counted from 0. `fs_hz` is needed where the source has no rate of its own.
    """
    with _opened(source, fs_hz, lead) as (path, channels):
        number, notes = choose_lead(channels, lead)
        channel = channels[number]
        if channel.fault:
            raise RecordingError(channel.fault)
        return _recording(path, channel, fs_hz, from_s, to_s, notes)


def open_channels(
    source: NameOrFile | ArrayLike,
    *,
    lead: str | int | None = None,
    fs_hz: float | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
) -> list[Recording]:
    """Every signal of a file or matrix, in order, except those that are unreadable or sampled too slowly.

    If `lead` is given, the columns are read in a way that includes it.
    """
    with _opened(source, fs_hz, lead) as (path, channels):
        if not channels:
            raise RecordingError("it holds no signal. Export it again.")
        readable = [channel for channel in channels if not channel.fault]
        if not readable:
            raise RecordingError(channels[0].fault)
        fast = [channel for channel in readable if (channel.fs_hz or limits.MIN_FS_HZ) >= limits.MIN_FS_HZ]
        return [_recording(path, channel, fs_hz, from_s, to_s, []) for channel in fast or readable]


@contextmanager
def _opened(
    source: NameOrFile | ArrayLike, fs_hz: float | None, lead: str | int | None
) -> Iterator[tuple[Path | None, list[Channel]]]:
    given = Path(source) if isinstance(source, str | os.PathLike) else None
    with naming(given or "array"), np.errstate(all="ignore"):
        if fs_hz is not None:
            limits.check_rate(fs_hz)
        path = locate(given) if given else None
        if path is None:
            yield None, with_labels(array_channels(source))  # type: ignore[arg-type]
        else:
            yield path, channels_with_lead(partial(file_channels, path), fs_hz, lead)[0]


def channels_with_lead(
    read: Callable[[UserOptions], list[Channel]], fs_hz: float | None, lead: str | int | None
) -> tuple[list[Channel], UserOptions]:
    """The channels, and the options that gave them. If `lead` is not found, retry with the columns as written."""
    try:
        channels = with_labels(read(given := UserOptions(fs_hz)))
        if lead is not None:
            choose_lead(channels, lead)
        return channels, given
    except RecordingError as error:
        if lead is not None:
            with suppress(RecordingError):
                channels = with_labels(read(given := UserOptions(fs_hz, as_written=True)))
                choose_lead(channels, lead)
                note = f"The columns were read as written, for --lead. Otherwise: {str(error).split('. ')[0]}."
                return with_notes(channels, [note]), given
        raise


def _recording(
    path: Path | None, channel: Channel, given_hz: float | None, from_s: float, to_s: float | None, notes: list[str]
) -> Recording:
    fs_hz = choose_rate(channel, given_hz, notes)
    start, stop = _window(channel.length, fs_hz, from_s, to_s)
    return Recording(
        subject=bare_stem(path) if path else "array",
        fs_hz=fs_hz,
        lead=channel.label,
        unit=channel.unit,
        start_s=start / fs_hz,
        duration_s=(stop - start) / fs_hz,
        path=path,
        notes=(*notes, *channel.notes),
        adc_bits=channel.adc_bits,
        start_time=channel.start_time,
        file_span_s=(channel.first_stamp_s, channel.first_stamp_s + channel.length / fs_hz),
        _read=partial(channel.read, start, stop),
    )


@contextmanager
def naming(source: Path | str) -> Iterator[None]:
    """Prefix a reader's error message with the name of the file."""
    try:
        yield
    except RecordingError as error:
        raise RecordingError(f"{source}: {error}") from None
    except OSError as error:
        raise RecordingError(f"{source} cannot be read: {error.strerror or error}.") from error


@contextmanager
def in_python_terms() -> Iterator[None]:
    """Add the Python argument's name to an error that mentions a command-line flag."""
    try:
        yield
    except RecordingError as error:
        flags = [flag for flag in _ARGUMENT_OF_FLAG if re.search(rf" {flag}\b", str(error))]
        if flags:
            error.args = (f"{error} In Python, {' and '.join(f'{f} is {_ARGUMENT_OF_FLAG[f]}' for f in flags)}.",)
        raise


def choose_rate(channel: Channel, given_hz: float | None, notes: list[str]) -> float:
    """The sampling rate. The file's own wins, so one --fs can serve a folder where only some files have none."""
    own_hz = channel.fs_hz
    if given_hz and not (own_hz and limits.MIN_FS_HZ <= own_hz <= limits.MAX_FS_HZ):
        own_hz = given_hz
    if own_hz is None and channel.garbled_header:
        raise RecordingError(f"its sampling rate is unknown, and {_GARBLED_HEADER}, or give the rate with --fs.")
    if own_hz is None:
        raise RecordingError("its sampling rate is unknown. Give it with --fs.")
    if given_hz and not math.isclose(own_hz, given_hz, rel_tol=1e-3):
        notes.append(f"The file gives its own rate, {own_hz:g} Hz, so --fs {given_hz:g} was not used.")
    elif channel.fs_hz and channel.fs_hz != own_hz:
        notes.append(f"The file's own rate, {channel.fs_hz:g} Hz, is outside the limits, so --fs was used.")
    limits.check_rate(own_hz)
    limits.check_length(channel.length, own_hz)
    return float(own_hz)


def _window(length: int, fs_hz: float, from_s: float, to_s: float | None) -> tuple[int, int]:
    if length == 0:
        raise RecordingError("it holds no samples. Export or fetch it again.")
    if not 0 <= from_s < length / fs_hz:
        raise RecordingError(f"--from {from_s:g} is outside the recording. Give a time from 0 to {length / fs_hz:g} s.")
    if to_s is not None and not to_s > from_s:
        raise RecordingError(f"--to {to_s:g} is not after --from {from_s:g}. Give a later time.")
    start = min(round(from_s * fs_hz), length - 1)
    return start, length if to_s is None else max(round(min(to_s * fs_hz, length)), start + 1)


class _Rank(IntEnum):
    OTHER_QUANTITY = 0
    UNLIKELY = 1
    UNKNOWN = 2
    VOLTAGE = 3
    HEART = 4
    FLAT_ECG = 5
    ECG = 6
    LEAD_II = 7  # the lead on which the classifier is trained


def choose_lead(channels: Sequence[Channel], lead: str | int | None) -> tuple[int, list[str]]:
    """The number of the channel to read, and notes on that choice for the user."""
    if not channels:
        raise RecordingError("it holds no signal. Export it again with the ECG.")
    if lead is not None:
        return _find(channels, str(lead)), []
    # Trends, such as a rate once a second, are no waveforms. If all channels are that slow, --fs may correct them.
    slow = [(channel.fs_hz or limits.MIN_FS_HZ) < limits.MIN_FS_HZ for channel in channels]
    ranks = [
        _Rank.OTHER_QUANTITY if slow[n] and not all(slow) else _rank(channel) for n, channel in enumerate(channels)
    ]
    best = max(ranks)
    if len(channels) > 1 and channels[0].garbled_header and best < _Rank.FLAT_ECG:
        raise RecordingError(f"{_GARBLED_HEADER}, or choose with --lead among {_listing(channels)}.")
    if best == _Rank.OTHER_QUANTITY:
        raise RecordingError(f"it holds no ECG, only {_listing(channels)}. To read one anyway, give --lead.")
    if best <= _Rank.UNKNOWN and ranks.count(best) > 1:
        raise RecordingError(f"no channel is named as an ECG. Choose with --lead among {_listing(channels)}.")
    chosen = ranks.index(best)
    taken = _describe(chosen, channels[chosen])
    if best == _Rank.ECG and any(words.names_lead_ii(channel.name or "") and channel.idle for channel in channels):
        return chosen, [f"Lead II is flat at its start, so channel {taken} was taken; --lead takes another."]
    if best >= _Rank.FLAT_ECG or len(channels) == 1:
        return chosen, []
    return chosen, [f"No channel is named as an ECG, so channel {taken} was taken; --lead takes another."]


def _rank(channel: Channel) -> _Rank:
    name = channel.name or ""
    if words.names_other_quantity(name) or (channel.unit or "").lower() in words.OTHER_UNITS:
        return _Rank.UNLIKELY if words.names_ecg(name) else _Rank.OTHER_QUANTITY
    if channel.idle:
        # DI is lead I in French and Spanish, and a digital input elsewhere.
        return _Rank.FLAT_ECG if words.names_ecg(name) and words.squeezed(name) != "di" else _Rank.UNLIKELY
    if words.names_lead_ii(name):
        return _Rank.LEAD_II
    if words.names_ecg(name):
        return _Rank.ECG
    if words.names_heart(name):
        return _Rank.HEART
    return _Rank.VOLTAGE if words.voltage_unit(channel.unit or "") else _Rank.UNKNOWN


def _find(channels: Sequence[Channel], lead: str) -> int:
    if lead.isdecimal() and len(lead) < 9 and int(lead) < len(channels):
        return int(lead)
    names = [channel.name or "" for channel in channels]
    labels = [channel.label or "" for channel in channels]
    for texts in (labels, names):
        if lead in texts:
            return texts.index(lead)
    wanted = words.squeezed(lead)
    for number, (name, channel) in enumerate(zip(names, channels, strict=True)):
        if wanted and wanted in map(
            words.squeezed, (name, f"{name} {channel.unit}", channel.label or "", channel.alias)
        ):
            return number
    for texts in (names, labels):
        containing = [n for n, text in enumerate(texts) if f" {words.plain(lead)} " in f" {words.plain(text)} "]
        if len(containing) == 1 and wanted and not wanted.isdecimal():
            return containing[0]
    # A batch copies this message into its page.
    quoted = f"'{lead}'" if lead.isdecimal() or words.recognised_name(lead) == lead else "of that name"
    raise RecordingError(f"it has no lead {quoted}. Give --lead one of {_listing(channels)}.")


def _describe(number: int, channel: Channel) -> str:
    return f"{number} ({channel.label[:40]})" if channel.label and channel.label != str(number) else str(number)


def _listing(channels: Sequence[Channel]) -> str:
    return listing([_describe(number, channel) for number, channel in enumerate(channels)], _MAX_LISTED_CHANNELS)
