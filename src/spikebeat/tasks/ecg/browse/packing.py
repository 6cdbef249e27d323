"""Cut samples and spikes into tiles of a few seconds, and pack each as a zlib stream that `viewer.js` reads."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

TILE_S = 5.0
#: A sample is one of the levels 0 to this, from the lowest to the highest of its tile.
TOP_LEVEL = 254
_MISSING = 255
#: In a tile of spikes, this byte passes over as many places and marks no spike.
_SKIP = 255


class Tiler:
    """Cuts a stream of rows. Tile `n` begins at row `floor(n * TILE_S * rows_hz + 0.5)`, and has a column for each."""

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
                self._tile, self._filled = np.empty((edges[-1], length), self._dtype), 0
            taken = min(rows - done, self._tile.shape[1] - self._filled)
            for part, first, last in zip(parts, edges, edges[1:], strict=False):
                self._tile[first:last, self._filled : self._filled + taken] = part[done : done + taken].T
            done, self._filled = done + taken, self._filled + taken
            if self._filled == self._tile.shape[1]:
                yield from self.rest()

    def rest(self) -> Iterator[np.ndarray]:
        """The tile that is begun, if there is one."""
        if (tile := self._tile) is not None:
            self._tile, self._number = None, self._number + 1
            yield tile[:, : self._filled]

    def _first_row(self, number: int) -> int:
        return math.floor(number * TILE_S * self._rows_hz + 0.5)


def packed_samples(samples: np.ndarray, bin_samples: int) -> bytes:
    """The lowest and highest value as doubles, then each point's level less the one before, modulo 256.

    With `bin_samples` over 1, each bin gives two points: its lowest and highest sample, in their order.
    """
    points = np.where(np.abs(samples) < 1e300, samples, np.nan)
    if bin_samples > 1:
        points = _extremes(points, bin_samples)
    low, high = np.nan_to_num([np.fmin.reduce(points, initial=np.nan), np.fmax.reduce(points, initial=np.nan)])
    levels = np.rint((points - low) / (high - low or 1) * TOP_LEVEL)
    levels = np.where(np.isnan(levels), _MISSING, levels).astype(np.uint8)
    levels[1:] -= levels[:-1].copy()
    return _deflated(struct.pack("<dd", low, high) + levels.tobytes())


def packed_spikes(tile: np.ndarray) -> bytes:
    """The steps as a uint32, then the places passed over before each spike, neuron by neuron."""
    gaps = np.diff(np.flatnonzero(tile), prepend=-1) - 1
    skips = gaps // _SKIP
    coded = np.full(len(gaps) + skips.sum(), _SKIP, np.uint8)
    coded[np.cumsum(skips + 1) - 1] = gaps - skips * _SKIP
    return _deflated(struct.pack("<I", tile.shape[1]) + coded.tobytes())


def _extremes(samples: np.ndarray, bin_samples: int) -> np.ndarray:
    bins = np.pad(samples, (0, -len(samples) % bin_samples), mode="edge").reshape(-1, bin_samples)
    is_missing = np.isnan(bins)
    places = np.where(is_missing, np.inf, bins).argmin(axis=1), np.where(is_missing, -np.inf, bins).argmax(axis=1)
    return np.take_along_axis(bins, np.sort(np.column_stack(places)), axis=1).ravel()


def _deflated(content: bytes) -> bytes:
    # On these bytes, a search for repeats is slower and packs worse than run lengths alone.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return packer.compress(content) + packer.flush()
