"""Unpack compressed files and ZIP archives to a temporary folder, within a size limit."""

import bz2
import errno
import gzip
import lzma
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from spikebeat.errors import RecordingError
from spikebeat.signals import limits
from spikebeat.signals.channel import Channel, Read, Samples

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\0": lzma} | {b"BZh%d1AY" % n: bz2 for n in range(1, 10)}
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_PIECE_BYTES = 2**20


def bare_name(path: Path) -> str:
    """The name without its compression suffix: 'ecg.csv' for ecg.csv.gz."""
    return path.stem if path.suffix.lower() in COMPRESSED_SUFFIXES else path.name


def bare_stem(path: Path) -> str:
    """The name without any suffix: 'ecg' for ecg.csv, ecg.csv.gz and ecg.csv.zip."""
    return Path(path.stem if path.name.lower().endswith((".csv.zip", ".txt.zip")) else bare_name(path)).stem


@contextmanager
def damaged_as(kind: str) -> Iterator[None]:
    """Report any exception of a parsing library as a damaged file of this `kind`."""
    try:
        yield
    except RecordingError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise RecordingError(f"it is truncated, damaged or no {kind}. Save or fetch it again.") from None


class Scratch:
    """A private folder for all that one file unpacks to. It is deleted when nothing refers to it."""

    def __init__(self, packed: Path) -> None:
        self._packed_bytes, self._used_bytes = packed.stat().st_size, 0
        self._root: Path | None = None

    def folder(self) -> Path:
        if self._root is None:
            self._root = Path(tempfile.mkdtemp(prefix="spikebeat-"))
            weakref.finalize(self, _remove, self._root, os.getpid())
        return Path(tempfile.mkdtemp(dir=self._root))

    def count_unpacked(self, size_bytes: int) -> None:
        """Count these bytes against the limit on what the file may unpack to."""
        self._used_bytes += size_bytes
        limits.check_unpacked(self._used_bytes, self._packed_bytes)

    def discard(self) -> None:
        if self._root:
            _remove(self._root, os.getpid())

    def attach_to(self, channels: list[Channel]) -> list[Channel]:
        """Give the channels a reference to this object, so that the folder lasts as long as they do."""
        return [replace(c, read=partial(self._read, c.read)) for c in channels] if self._root else channels

    def _read(self, read: Read, start: int, stop: int) -> Iterator[Samples]:
        yield from read(start, stop)


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a process forked from it
        shutil.rmtree(folder, ignore_errors=True)


def decompress(path: Path, start: bytes, scratch: Scratch) -> Path:
    library = next(library for magic, library in COMPRESSED.items() if start.startswith(magic))
    target = scratch.folder() / bare_name(path)
    with damaged_as("compressed file"), library.open(path) as packed, target.open("wb") as unpacked:
        while piece := packed.read(_PIECE_BYTES):
            scratch.count_unpacked(len(piece))
            unpacked.write(piece)
    return target


def zip_names(path: Path, scratch: Scratch) -> list[str]:
    """List an archive's files, and charge their declared sizes, which `zipfile` never exceeds, to the limit."""
    with damaged_as("ZIP archive"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    if any(member.flag_bits & 1 for member in members):
        raise RecordingError("it is locked with a password. Unpack it first.")
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise RecordingError("it is packed by another method than Deflate. Unpack it first.")
    scratch.count_unpacked(sum(member.file_size for member in members))
    return [member.filename for member in members]


def unzip(path: Path, names: list[str], scratch: Scratch) -> Path:
    if len(names) > limits.MAX_PACKED_FILES:
        raise RecordingError(
            f"it holds {len(names):,} files, and the limit is {limits.MAX_PACKED_FILES}. Unpack it to a folder."
        )
    folder = scratch.folder()
    with damaged_as("ZIP archive"), zipfile.ZipFile(path) as archive:
        archive.extractall(folder, names)  # which makes no links, and keeps every name within the folder
    return folder


def inflated(file: BinaryIO, window_bits: int = zlib.MAX_WBITS) -> Iterator[bytes]:
    """Decompress the zlib stream at the current position, in pieces of bounded size."""
    stream = zlib.decompressobj(window_bits)
    while not stream.eof:
        packed = stream.unconsumed_tail or file.read(_PIECE_BYTES)
        piece = stream.decompress(packed, _PIECE_BYTES)
        if not packed and not piece:
            raise EOFError
        yield piece
