"""NumPy's files, read and written a batch at a time, so that no test set has to fit in memory."""

import math
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.files import atomic_file, first_bytes
from spikebeat.outputs import MARK

#: Size limit of an array that must be read whole: labels, or an array stored in Fortran's order.
MAX_WHOLE_BYTES = 2 * 1024**3
#: The first bytes of a .npy file and of a .npz file.
_NPY = b"\x93NUMPY"
_ZIP = b"PK\x03\x04"


@dataclass(frozen=True)
class StoredArray:
    """An array of a `.npy` file, or a `member` of a `.npz`, of which only the header has been read."""

    path: Path
    member: str | None
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran_order: bool

    def batches(self, rows: int, row_size: int) -> Iterator[np.ndarray]:
        """Its values in C's order, as arrays (at most `rows`, `row_size`)."""
        if self.fortran_order:
            yield from batches_of(self.whole(), rows, row_size)
            return
        with self._values() as file:
            for start in range(0, total := math.prod(self.shape) // row_size, rows):
                yield self._read(file, min(rows, total - start) * row_size).reshape(-1, row_size)

    def whole(self) -> np.ndarray:
        if (size := math.prod(self.shape)) * self.dtype.itemsize > MAX_WHOLE_BYTES:
            hint = " Save np.ascontiguousarray of it, which is read in batches." * self.fortran_order
            raise RecordingError(f"{self.path}: the limit for an array read whole is {MAX_WHOLE_BYTES >> 30} GB.{hint}")
        with self._values() as file:
            return self._read(file, size).reshape(self.shape, order="F" if self.fortran_order else "C")

    @contextmanager
    def _values(self) -> Iterator[IO[bytes]]:
        with _reading(self.path), ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member:
                file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self.member))
            _header(file)
            yield file

    def _read(self, file: IO[bytes], count: int) -> np.ndarray:
        values = np.frombuffer(file.read(count * self.dtype.itemsize), self.dtype, count)
        return values.astype(self.dtype.newbyteorder("="), copy=False)


def batches_of(values: np.ndarray, rows: int, row_size: int) -> Iterator[np.ndarray]:
    """As `StoredArray.batches`. `row_size` is that of all axes, or of all but the first."""
    values = values[None] if values.size == row_size else values
    return (values[start : start + rows].reshape(-1, row_size) for start in range(0, len(values), rows))


def is_numpy_file(path: Path) -> bool:
    return first_bytes(path, RecordingError).startswith((_NPY, _ZIP))


def list_arrays(path: Path) -> dict[str, StoredArray]:
    """The arrays of a file, by name. The one array of a `.npy` file has an empty name."""
    if not is_numpy_file(path):
        raise RecordingError(f"{path} is no .npy or .npz file. Save the array with numpy.save.")
    with _reading(path), path.open("rb") as file:
        if first_bytes(path, RecordingError).startswith(_NPY):
            return {"": _described(path, None, file, path.stat().st_size)}
        with zipfile.ZipFile(file) as archive:
            found = {}
            for member in (info for info in archive.infolist() if info.filename.endswith(".npy")):
                with archive.open(member) as content:
                    found[member.filename[:-4]] = _described(path, member.filename, content, member.file_size)
            return found


@contextmanager
def npz_writer(path: Path) -> Iterator["Spool"]:
    """Yield a writer for batches of arrays. `path` is written only if the block succeeds."""
    with atomic_file(path) as file, tempfile.TemporaryFile(dir=path.parent) as scratch:
        yield (spool := Spool(scratch))
        spool.write(file)


class Spool:
    """Buffers batches in a temporary file, since a zip needs each array whole. Spikes are packed into bits."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._offsets: dict[str, list[tuple[int, tuple[int, ...]]]] = {}
        self._dtypes: dict[str, np.dtype] = {}

    def add(self, arrays: Mapping[str, np.ndarray]) -> None:
        """The next rows of each array."""
        for name, values in arrays.items():
            self._dtypes[name] = values.dtype
            self._offsets.setdefault(name, []).append((self._scratch.tell(), values.shape))
            self._scratch.write((np.packbits(values) if values.dtype == bool else values).tobytes())

    def write(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.comment = MARK.encode()
            for name, parts in self._offsets.items():
                dtype, shape = self._dtypes[name], (sum(shape[0] for _, shape in parts), *parts[0][1][1:])
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(member, header)
                    for offset, part in parts:
                        member.write(self._stored(offset, math.prod(part), dtype))

    def _stored(self, offset: int, count: int, dtype: np.dtype) -> bytes:
        self._scratch.seek(offset)
        if dtype.kind != "b":
            return self._scratch.read(count * dtype.itemsize)
        return np.unpackbits(np.frombuffer(self._scratch.read(-(-count // 8)), np.uint8), count=count).tobytes()


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0)(file)


def _described(path: Path, member: str | None, file: IO[bytes], size_bytes: int) -> StoredArray:
    shape, fortran_order, dtype = _header(file)
    if min(shape, default=0) < 0 or (
        not dtype.hasobject and math.prod(shape) * dtype.itemsize > size_bytes - file.tell()
    ):
        raise ValueError("cut short")
    return StoredArray(path, member, shape, dtype, fortran_order)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (SpikebeatError, MemoryError):
        raise
    except Exception as cause:
        # The zip, deflate and NumPy readers have a dozen kinds of error for damage, and no common base.
        reason = isinstance(cause, OSError) and cause.strerror
        problem = f"cannot be read: {reason}." if reason else "is damaged or cut short. Save or fetch it again."
        raise RecordingError(f"{path} {problem}") from cause
