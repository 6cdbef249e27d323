"""Read HDF5's texts of variable length without the HDF5 library.

They lie in "global heaps" that have no checksum, where one wrong byte makes h5py loop for ever, out of reach of
Ctrl-C, or take gigabytes. The layout is that of the HDF5 file format specification. h5py reads all the rest.
"""

import struct
from typing import BinaryIO

import h5py
import numpy as np

#: Of all heaps of a file together, and of all the texts taken from them.
MAX_BYTES = 16 * 1024**2
#: The text's length, its heap's address, and its number in that heap.
_REFERENCE = struct.Struct("<IQI")
#: Signature and size of a heap; number and size of an object in it.
_HEAP, _OBJECT = struct.Struct("<4s4xQ"), struct.Struct("<H6xQ")


class Texts:
    """Damage raises `ValueError`, `KeyError` or `struct.error`."""

    def __init__(self, raw: BinaryIO, base_address: int) -> None:
        self._raw, self._base_address = raw, base_address
        self._heaps: dict[int, dict[int, bytes]] = {}
        self._bytes = 0

    def read(self, dataset: h5py.Dataset) -> str | np.ndarray | None:
        """None where the dataset is not stored in one piece, which no exporter does with a text that we need."""
        if (offset := dataset.id.get_offset()) is None:
            return None
        references = _REFERENCE.iter_unpack(self._take(offset, dataset.size * _REFERENCE.size))
        texts = [self._text(*reference) for reference in references]
        return np.array(texts, object).reshape(dataset.shape)[()]

    def _text(self, length: int, address: int, number: int) -> str:
        if not length:
            return ""
        if address not in self._heaps:
            self._heaps[address] = self._objects(self._base_address + address)
        content = self._heaps[address][number]
        if len(content) != length:
            raise ValueError("a text has two lengths")
        self._count(length)
        return content.decode("utf-8", "replace")

    def _objects(self, offset: int) -> dict[int, bytes]:
        signature, size = _HEAP.unpack(self._take(offset, _HEAP.size))
        if signature != b"GCOL":
            raise ValueError("no heap")
        heap, objects, at = self._take(offset, size), {}, _HEAP.size
        while at + _OBJECT.size <= len(heap):
            number, length = _OBJECT.unpack_from(heap, at)
            if number == 0:  # The rest is free space.
                break
            at += _OBJECT.size
            objects[number] = heap[at : at + length]
            at += -(-length // 8) * 8
        return objects

    def _take(self, offset: int, size: int) -> bytes:
        self._count(size)
        self._raw.seek(offset)
        return self._raw.read(size)

    def _count(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MAX_BYTES:
            raise ValueError("too much text")
