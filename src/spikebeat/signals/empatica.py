"""An Empatica E4's export: a file for each sensor, of which BVP.csv and ACC.csv make one recording."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spikebeat.decoding import decode
from spikebeat.errors import RecordingError
from spikebeat.signals.channel import Channel, Samples, UserOptions, spans
from spikebeat.signals.delimited.dialects import ChannelList, EmpaticaHeader, Sidecar, empatica_header
from spikebeat.signals.delimited.reader import text_channels
from spikebeat.signals.multichannel import ForwardReader
from spikebeat.signals.wfdb_headers import beside

_OTHER_FILES = ("ACC.csv", "EDA.csv", "HR.csv", "IBI.csv", "TEMP.csv", "tags.csv", "info.txt")
_COUNTS_PER_G = 64


def companions(path: Path) -> list[Path]:
    """The other files of the session, if `path` is its BVP.csv."""
    if path.name.lower() != "bvp.csv" or not _read_header(path):
        return []
    return [other for name in _OTHER_FILES if (other := beside(path, name)).is_file()]


def session_channels(path: Path, given: UserOptions) -> list[Channel] | None:
    """The PPG channel and then the three axes of acceleration. None if the file is not an E4's BVP.csv."""
    if "bvp" not in path.name.lower() or not (own := _read_header(path)):
        return None
    pulse = text_channels(path, given, Sidecar([], own.fs_hz, ChannelList(["BVP"], [])))[-1]
    other = next((file for file in companions(path) if file.name.lower() == "acc.csv"), None)
    if other is None:
        return [pulse]
    with suppress(RecordingError):
        if (opening := _read_header(other)) and len(axes := text_channels(other, UserOptions(as_written=True))) == 3:
            first, step = (own.start_s - opening.start_s) * opening.fs_hz, opening.fs_hz / own.fs_hz
            if -first < pulse.length * step and first < axes[0].length and not any(axis.fault for axis in axes):
                return [pulse] + [
                    Channel(f"acc_{name}", "g", own.fs_hz, pulse.length, partial(_resampled, axis, first, step))
                    for name, axis in zip("xyz", axes, strict=True)
                ]
    note = f"{other.name} was not used: it does not hold three axes from the same time."
    return [replace(pulse, notes=(*pulse.notes, note))]


def _read_header(path: Path) -> EmpaticaHeader | None:
    try:
        with path.open("rb") as file:
            start = file.read(2048)
        return empatica_header(decode(start).splitlines())
    except OSError:
        return None


def _resampled(axis: Channel, first: float, step: float, start: int, stop: int) -> Iterator[Samples]:
    """Acceleration in g, resampled to the PPG's times. The first and last values are extended."""
    reader = ForwardReader(axis.read(0, axis.length))
    for begin, end in spans(start, stop):
        places = (first + np.arange(begin, end) * step).clip(0, axis.length - 1)
        rows = np.arange(int(places[0]), min(int(places[-1]) + 2, axis.length))
        yield np.interp(places, rows, reader.read(rows[0], rows[-1] + 1) / _COUNTS_PER_G)
