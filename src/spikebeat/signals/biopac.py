"""AcqKnowledge's .acq files, read by bioread."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from spikebeat.signals import limits, words
from spikebeat.signals.channel import Channel, Samples, cut
from spikebeat.signals.unpacking import Scratch, damaged_as, inflated

_KIND = "AcqKnowledge file"
_MAX_SAMPLES_PER_FRAME = 2**22  # bioread lays out a frame of all channels in memory


def biopac_channels(path: Path, scratch: Scratch) -> list[Channel]:
    with damaged_as(_KIND), path.open("rb") as file:
        reader = _headers(file)
        found = reader.datafile.channels
        limits.check_channels(len(found))
        for channel in found:
            limits.check_length(channel.point_count)
        frame = math.lcm(*(channel.frequency_divider for channel in found)) * len(found)
        if frame > _MAX_SAMPLES_PER_FRAME or not all(c.point_count >= 0 and c.samples_per_second > 0 for c in found):
            raise ValueError
        scratch.count_unpacked(sum(channel.data_length for channel in found))
        if not reader.is_compressed and reader.data_start_offset + reader.datafile.data_length > path.stat().st_size:
            raise EOFError
    return [
        Channel(
            name=channel.name.partition("\0")[0].strip() or None,
            unit=words.unit_name(channel.units.partition("\0")[0]),
            fs_hz=round(channel.samples_per_second, 6),
            length=channel.point_count,
            read=partial(_read, path, number),
        )
        for number, channel in enumerate(found)
    ]


def _headers(file: BinaryIO) -> Any:
    from bioread.reader import Reader

    class SamplesReader(Reader):
        """Skips the markers and journal, whose layout varies in old files, unless the samples come after them."""

        def _read_markers(self) -> None:
            if self.is_compressed:
                super()._read_markers()

        def _read_journal(self) -> None:
            if self.is_compressed:
                super()._read_journal()

    logging.getLogger("bioread").setLevel(logging.ERROR)  # it prints what it then raises
    return SamplesReader.read_headers(file)


def _read(path: Path, number: int, start: int, stop: int) -> Iterator[Samples]:
    with damaged_as(_KIND), path.open("rb") as file:
        reader = _headers(file)
        channel = reader.datafile.channels[number]
        if reader.is_compressed:
            file.seek(reader.channel_compression_headers[number].compressed_data_offset)
            raw = _inflated_values(file, channel.dtype.newbyteorder("<"))
        else:
            raw = (buffers[number].buffer for buffers in reader.stream([number]))
        for chunk in cut(raw, start, stop):
            start += len(chunk)
            yield chunk.astype(np.float64) * channel.raw_scale_factor + channel.raw_offset
        if start < stop:
            raise EOFError


def _inflated_values(file: BinaryIO, dtype: np.dtype) -> Iterator[np.ndarray]:
    """Decompress a channel piece by piece. bioread would do it at once, with no limit on memory."""
    rest = b""
    for piece in inflated(file):
        count, spare = divmod(len(rest := rest + piece), dtype.itemsize)
        yield np.frombuffer(rest, dtype, count)
        rest = rest[len(rest) - spare :]
