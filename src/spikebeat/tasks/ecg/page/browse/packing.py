"""Cut samples and spikes into tiles of a few seconds, code each as bytes, and pack those for `unpack.js`."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from spikebeat.jit import jit

#: The length of a tile: half of a strip of ECG paper.
TILE_S = 5.0
#: A sample is one of the levels 0 to this, from the lowest to the highest of its tile.
TOP_LEVEL = 254
_MISSING = 255
#: A larger sample counts as missing, as on the axes of the figures.
_HUGE = 1e300
#: In a tile of spikes, this byte skips 255 positions and marks no spike.
_SKIP = 255


class Tiler:
    """Cuts a stream of rows. Tile `n` begins at row `floor(n * TILE_S * rows_hz + 0.5)`."""

    def __init__(self, rows_hz: float, dtype: type) -> None:
        self._rows_hz, self._dtype = rows_hz, dtype
        self._number = self._filled = 0
        self._tile: np.ndarray | None = None

    def add(self, parts: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        """The tiles that these rows complete. `parts` have the same rows, and stand side by side."""
        done, rows = 0, len(parts[0])
        edges = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
        while done < rows:
            if self._tile is None:
                length = self._first_row(self._number + 1) - self._first_row(self._number)
                self._tile, self._filled = np.empty((length, edges[-1]), self._dtype), 0
            taken = min(rows - done, len(self._tile) - self._filled)
            for part, first, last in zip(parts, edges, edges[1:], strict=False):
                self._tile[self._filled : self._filled + taken, first:last] = part[done : done + taken]
            done, self._filled = done + taken, self._filled + taken
            if self._filled == len(self._tile):
                yield from self.rest()

    def rest(self) -> Iterator[np.ndarray]:
        """The unfinished last tile, if there is one."""
        if (tile := self._tile) is not None:
            self._tile, self._number = None, self._number + 1
            yield tile[: self._filled]

    def _first_row(self, number: int) -> int:
        return math.floor(number * TILE_S * self._rows_hz + 0.5)


def coded_samples(samples: np.ndarray, bin_samples: int) -> bytes:
    """The lowest and highest value as doubles, then each point's level minus the one before, modulo 256.

    With `bin_samples` over 1, each bin gives two points: its lowest and highest sample, in their order.
    """
    low, high, changes = _level_changes(_extremes(samples, bin_samples) if bin_samples > 1 else samples)
    return struct.pack("<dd", low, high) + changes.tobytes()


def coded_spikes(tile: np.ndarray) -> bytes:
    """The steps as a uint32, then the gap before each spike, neuron by neuron."""
    coded = np.empty(tile.size, np.uint8)
    return struct.pack("<I", len(tile)) + coded[: _write_gaps(tile, coded)].tobytes()


def packed(coded: bytes) -> bytes:
    # On these bytes, a search for repeats is slower and packs worse than run lengths alone.
    packer = zlib.compressobj(wbits=9, memLevel=6, strategy=zlib.Z_RLE)
    return packer.compress(coded) + packer.flush()


def _extremes(samples: np.ndarray, bin_samples: int) -> np.ndarray:
    bins = np.pad(samples, (0, -len(samples) % bin_samples), mode="edge").reshape(-1, bin_samples)
    is_missing = np.isnan(bins)
    places = np.where(is_missing, np.inf, bins).argmin(axis=1), np.where(is_missing, -np.inf, bins).argmax(axis=1)
    return np.take_along_axis(bins, np.sort(np.column_stack(places)), axis=1).ravel()


@jit
def _level_changes(points: np.ndarray) -> tuple[float, float, np.ndarray]:
    low, high = _HUGE, -_HUGE
    for point in points:
        if abs(point) < _HUGE:
            low, high = min(low, point), max(high, point)
    changes, before = np.empty(len(points), np.uint8), 0
    for at in range(len(points)):
        level = _MISSING
        if abs(points[at]) < _HUGE:
            level = int((points[at] - low) / (high - low) * TOP_LEVEL + 0.5) if high > low else 0
        changes[at], before = (level - before) & 255, level
    return low, high, changes


@jit
def _write_gaps(tile: np.ndarray, coded: np.ndarray) -> int:
    steps, neurons = tile.shape
    spike_steps, length, passed = np.empty(steps + 1, np.int64), 0, 0
    for neuron in range(neurons):
        # Without a branch, which spikes would make hard to predict.
        spikes = np.uint64(0)
        for step in range(steps):
            spike_steps[spikes] = step
            spikes += np.uint64(tile[step, neuron])
        for step in spike_steps[:spikes]:
            gap = neuron * steps + step - passed
            passed += gap + 1
            while gap >= _SKIP:
                coded[length] = _SKIP
                length, gap = length + 1, gap - _SKIP
            coded[length] = gap
            length += 1
    return length
