"""The digital values in a WFDB signal file, in each of its formats.

Decoded here because wfdb's decoder is public only through `rdrecord`, which goes by its own reading of the header,
reads no part of a record that does not state its length, and gives wrong values for a part in format 8. Importing
it is slow too; docs/reference/benchmarks.md has the figures.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError

Bytes = NDArray[np.uint8]
Integers = NDArray[np.signedinteger]


def little_endian(groups: Bytes) -> Integers:
    """Two's complement, a value a row. Three bytes are put in the top of four, and shifted down with their sign."""
    if groups.shape[1] != 3:
        return groups.view(f"<i{groups.shape[1]}").ravel()
    padded = np.zeros((len(groups), 4), np.uint8)
    padded[:, 1:] = groups
    return padded.view("<i4").ravel() >> 8


def _plain(dtype: str, zero: int, groups: Bytes) -> Integers:
    return groups.view(dtype).astype(np.int32) - zero


def _signed(bits: int, *parts: Any) -> Integers:
    return np.column_stack(parts).astype(np.int32) << 32 - bits >> 32 - bits


def _format_212(groups: Bytes) -> Integers:
    first, shared, second = groups.T.astype(np.int32)
    return _signed(12, first | shared << 8, second | shared >> 4 << 8)


def _format_310(groups: Bytes) -> Integers:
    first, second = groups.view("<u2").T
    return _signed(10, first >> 1, second >> 1, first >> 11 | second >> 11 << 5)


def _format_311(groups: Bytes) -> Integers:
    word = groups.view("<u4")
    return _signed(10, word, word >> 10, word >> 20)


@dataclass(frozen=True)
class _Packed:
    """Each `group_bytes` of the file hold `group_values`. `decode` takes one group a row."""

    bits: int
    group_bytes: int
    group_values: int
    decode: Callable[[Bytes], Integers]

    def count(self, path: Path, offset: int, signals: int) -> int:
        return (path.stat().st_size - offset) * self.group_values // self.group_bytes

    def read(self, path: Path, offset: int, start: int, stop: int, per_frame: int) -> Integers:
        first, skipped = divmod(start, self.group_values)
        groups = np.zeros((-(-stop // self.group_values) - first, self.group_bytes), np.uint8)
        with path.open("rb") as file:
            file.seek(offset + first * self.group_bytes)
            if file.readinto(groups.data) <= groups.size - self.group_bytes:  # the last group may be short
                raise RecordingError(f"{path.name} became shorter while it was read. Try again.")
        return self.decode(groups).ravel()[skipped : skipped + stop - start]


@dataclass(frozen=True)
class _Flac:
    """The offset counts samples, and all the signals of a file have the same number of them in a frame."""

    bits: int

    def count(self, path: Path, offset: int, signals: int) -> int:
        with _open_flac(path) as flac:
            if flac.channels != signals:
                raise ValueError
            # The length comes from the stream's own header: only reading its end shows that it is whole.
            flac.seek(flac.frames - 1)
            return (flac.frames - 1 + len(flac.read(1)) - offset) * signals

    def read(self, path: Path, offset: int, start: int, stop: int, per_frame: int) -> Integers:
        with _open_flac(path) as flac:
            stored_bits = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}[flac.subtype]
            flac.seek(offset + start // flac.channels)
            values = flac.read((stop - start) // flac.channels, "int32") >> 32 - stored_bits
            return values.reshape(-1, per_frame, flac.channels).transpose(0, 2, 1).reshape(stop - start)


@contextmanager
def _open_flac(path: Path) -> Iterator[Any]:
    import soundfile

    with path.open("rb") as file:
        try:
            with soundfile.SoundFile(file) as flac:
                yield flac
        except (soundfile.SoundFileError, KeyError, ValueError):
            raise RecordingError(f"{path.name} is truncated or damaged. Fetch the record again.") from None


DIFFERENCES = 8  # the format in which each value is the change from the last
FLAC = (508, 516, 524)
#: `count` is the values in a file; `read` gives those from `start` to `stop`, frame after frame.
FORMATS: dict[int, _Packed | _Flac] = {
    DIFFERENCES: _Packed(8, 1, 1, little_endian),
    16: _Packed(16, 2, 1, little_endian),
    24: _Packed(24, 3, 1, little_endian),
    32: _Packed(32, 4, 1, little_endian),
    61: _Packed(16, 2, 1, partial(_plain, ">i2", 0)),
    80: _Packed(8, 1, 1, partial(_plain, "u1", 2**7)),
    160: _Packed(16, 2, 1, partial(_plain, "<u2", 2**15)),
    212: _Packed(12, 3, 2, _format_212),
    310: _Packed(10, 4, 3, _format_310),
    311: _Packed(10, 4, 3, _format_311),
    **{number: _Flac(number - 500) for number in FLAC},
}
