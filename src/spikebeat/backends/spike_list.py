"""Input spikes as a list, for an input with thousands of channels that is silent on most steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

#: The size of one dense block. It is mostly zeros, so it is kept small enough for the processor's cache.
_MAX_DENSE_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class SpikeList:
    """Stands for a (steps, channels) array of 0 and 1. `positions` are the flat indices of its ones, ascending."""

    steps: int
    channels: int
    positions: NDArray[np.int64]

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, rows: slice) -> "SpikeList":
        start, stop, _ = rows.indices(self.steps)
        first, last = np.searchsorted(self.positions, (start * self.channels, stop * self.channels))
        return SpikeList(stop - start, self.channels, self.positions[first:last] - start * self.channels)

    def dense(self) -> NDArray[np.uint8]:
        spikes = np.zeros((self.steps, self.channels), np.uint8)
        spikes.reshape(-1)[self.positions] = 1
        return spikes

    def dense_blocks(self) -> Iterator[NDArray[np.uint8]]:
        """The array in blocks of steps, which share one buffer: each is valid until the next is asked for."""
        block_steps = max(min(_MAX_DENSE_BYTES // self.channels, self.steps), 1)
        buffer = np.zeros(block_steps * self.channels, np.uint8)
        for start in range(0, self.steps, block_steps):
            block = self[start : start + block_steps]
            buffer[block.positions] = 1
            yield buffer.reshape(block_steps, self.channels)[: block.steps]
            buffer[block.positions] = 0
