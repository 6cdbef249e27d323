"""Hold every tile until the recording has ended, since only then is it known which ones matter."""

import os
import tempfile
import weakref
from array import array
from typing import IO

#: A short recording stays under this, and so needs no temporary file.
MAX_BYTES_IN_MEMORY = 4 * 2**20
#: The limit of the temporary file, which spares the user's disk.
MAX_BYTES = 2**30


class Spool:
    """Blocks of bytes by their number. All but the latest wait in a temporary file that has no name.

    Past `MAX_BYTES`, or where that file cannot be written, further blocks are dropped, so that the run does not fail.
    """

    def __init__(self) -> None:
        self.is_full = False
        self._edges = array("q", [0])
        self._latest = bytearray()
        self._file: IO[bytes] | None = None
        self._written = 0

    def add(self, block: bytes) -> None:
        if not self.is_full:
            self._latest += block
            self._edges.append(self._edges[-1] + len(block))
            if len(self._latest) > MAX_BYTES_IN_MEMORY:
                self.is_full = self._edges[-1] > MAX_BYTES or not self._write()

    def __len__(self) -> int:
        return len(self._edges) - 1

    def read(self, number: int) -> bytes:
        start, end = self._edges[number : number + 2]
        if self._file is None or start >= self._written:
            return bytes(self._latest[start - self._written : end - self._written])
        self._file.seek(start)
        return self._file.read(end - start)

    def _write(self) -> bool:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed with the spool)
                weakref.finalize(self, self._file.close)
            self._file.seek(0, os.SEEK_END)
            if self._file.write(self._latest) != len(self._latest):
                return False
        except OSError:
            return False
        self._written += len(self._latest)
        self._latest.clear()
        return True
