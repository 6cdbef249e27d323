"""The interface between readers and recordings: a file's channels, read on demand."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals import words

Samples = NDArray[np.float64]
#: Yields the samples from a start to a stop, in chunks.
Read = Callable[[int, int], Iterator[Samples]]
#: A part of a channel without a gap: where it begins, its length, and how to read it.
Stretch = tuple[int, int, Read]
CHUNK_SAMPLES = 2**16  # read at a time, which bounds memory


@dataclass(frozen=True)
class UserOptions:
    """The user's options, which override what a reader infers."""

    fs_hz: float | None = None
    #: Treat every column as a signal, because the inferred layout did not contain the requested lead.
    as_written: bool = False


@dataclass(frozen=True)
class Channel:
    """One signal. `read(start, stop)` yields those samples in chunks, uniform in time, with NaN in gaps."""

    name: str | None
    unit: str | None
    fs_hz: float | None
    length: int
    read: Read
    notes: tuple[str, ...] = ()
    adc_bits: int | None = None
    label: str | None = None  # what outputs call it; `name` is free text, and is only for matching
    idle: bool = False  # constant or two-valued at its start, like a digital input
    fault: str | None = None  # why it cannot be read
    alias: str = ""  # a second name, such as the number of its socket
    start_time: datetime.time | None = None  # time of day of the first sample
    garbled_header: bool = False  # the file's header is in a code page that was not recognised
    first_stamp_s: float = 0.0  # what the file's own time column reads at the first sample


def with_labels(channels: Sequence[Channel]) -> list[Channel]:
    """Give each channel a label that identifies no patient and that `--lead` resolves to it.

    It is the reader's own label, the recognised part of the name, or the channel's number.
    """
    labels = [channel.label or words.recognised_name(channel.name or "") for channel in channels]
    names, counts = [channel.name for channel in channels], Counter(labels)
    labelled = []
    for number, (channel, label) in enumerate(zip(channels, labels, strict=True)):
        if not label:
            label = str(number) if len(channels) > 1 else ""
        elif names.index(label) != number if label in names else counts[label] > 1:
            label = f"{label} #{number}"
        labelled.append(replace(channel, label=label or None))
    return labelled


def with_notes(channels: Iterable[Channel], notes: Sequence[str]) -> list[Channel]:
    return [replace(channel, notes=(*channel.notes, *notes)) for channel in channels]


def time_of_day(text: str) -> datetime.time | None:
    """Parse a header's start time, such as '13:05:00.5' or '13.05.00'.

    Exactly midnight gives None, because formats and anonymisers write it where the time is unknown.
    """
    found = re.fullmatch(r"([01]?\d|2[0-3])[:.]([0-5]?\d)[:.]([0-5]?\d)(?:\.(\d*))?", text)
    if found is None:
        return None
    hour, minute, second, fraction = found.groups("")
    time = datetime.time(int(hour), int(minute), int(second), int(fraction[:6].ljust(6, "0")))
    return None if time == datetime.time.min else time


def spans(start: int, stop: int, size: int = CHUNK_SAMPLES) -> Iterator[tuple[int, int]]:
    for first in range(start, stop, size):
        yield first, min(first + size, stop)


def gap(length: int) -> Iterator[Samples]:
    for first, last in spans(0, length):
        yield np.full(last - first, np.nan)


def joined(stretches: Iterable[Stretch], start: int, stop: int) -> Iterator[Samples]:
    """Samples `start` to `stop` of successive stretches, with NaN where there is none."""
    for origin, length, read in stretches:
        first, last = max(origin, start), min(origin + length, stop)
        if first < last:
            yield from gap(first - start)
            yield from read(first - origin, last - origin)
            start = last
    yield from gap(stop - start)


def cut(chunks: Iterable[Samples], start: int, stop: int) -> Iterator[Samples]:
    """Yield samples `start` to `stop` of a sequence of chunks."""
    position = 0
    for chunk in chunks:
        part = chunk[max(start - position, 0) : stop - position]
        if len(part):
            yield part
        position += len(chunk)
        if position >= stop:
            return
