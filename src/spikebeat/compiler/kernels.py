"""The memory and axons that a convolution needs on cores that share its kernel.

A core stores each filter that it has neurons of, once. It has a row and an axon for each input channel that those
filters read, since a message carries the place of its spike in the image.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spikebeat.graph.convolution import Convolution


@dataclass(frozen=True, eq=False)
class SharedKernel:
    convolution: Convolution
    #: In the wiring's order.
    first_sender: int
    neurons: slice
    #: (filters, input channels of a group): the bits of the weights between the two.
    bits: np.ndarray
    fan_in: np.ndarray

    @property
    def channel_senders(self) -> np.ndarray:
        """The first sender of each input channel, which stands for the channel's axon."""
        channels, height, width = self.convolution.input_shape
        return self.first_sender + np.arange(channels) * height * width

    def synapses_in(self, window: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sender, neuron and bits of what a core with these neurons stores. A filter goes with its first neuron."""
        start, stop = max(window.start, self.neurons.start), min(window.stop, self.neurons.stop)
        places = self.convolution.places
        first = (start - self.neurons.start) // places
        last = (stop - 1 - self.neurons.start) // places if start < stop else first - 1
        filters, channels, bits = self._blocks(first, last)
        return self.channel_senders[channels], np.maximum(self.neurons.start + filters * places, start), bits

    def rows(self, core_of: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Sender, core and bits of each row that holds part of the kernel."""
        cores, starts, stops = self._ranges_by_core(core_of)
        filters, places = self.convolution.filters, self.convolution.places
        # Cores with the same filters have the same rows, and follow one another.
        held, firsts = np.unique(starts // places * filters + (stops - 1) // places, return_index=True)
        for key, alike in zip(held.tolist(), np.split(cores, firsts[1:]), strict=True):
            _, channels, bits = self._blocks(*divmod(key, filters))
            read, row = np.unique(channels, return_inverse=True)
            payload = np.bincount(row, bits, read.size).astype(np.int64)
            yield np.tile(self.channel_senders[read], alike.size), alike.repeat(read.size), np.tile(payload, alike.size)

    def messages(self, core_of: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """For each core, the senders that lie under a window of one of its neurons, and the core."""
        convolution, places = self.convolution, self.convolution.places
        channels, height, width = convolution.input_shape
        down, along = convolution.reads
        for core, start, stop in zip(*self._ranges_by_core(core_of), strict=True):
            # The last row and column take the padding.
            reached = np.zeros((channels, height + 1, width + 1), bool)
            for first, last, low, high in _rectangles(start, stop, places):
                image = np.zeros((height + 1, width + 1), bool)
                for top, bottom, left, right in _rectangles(low, high, along.shape[1]):
                    image[np.ix_(np.unique(down[:, top : bottom + 1]), np.unique(along[:, left:right]))] = True
                reached[np.unique(self._blocks(first, last)[1])] |= image
            yield self.first_sender + np.flatnonzero(reached[:, :-1, :-1]).astype(np.int32), int(core)

    def _blocks(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Filter, input channel and bits of each part of these filters that has weights."""
        depth, filters_per_group = self.bits.shape[1], self.convolution.filters // self.convolution.groups
        filters, within = np.nonzero(self.bits[first : max(last + 1, first)])
        filters += first
        return filters, filters // filters_per_group * depth + within, self.bits[filters, within]

    def _ranges_by_core(self, core_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each core that has some of its neurons, and where among them those start and stop."""
        cores, starts, counts = np.unique(core_of[self.neurons], return_index=True, return_counts=True)
        return cores, starts, starts + counts


def _rectangles(start: int, stop: int, width: int) -> list[tuple[int, int, int, int]]:
    """A run through rows of `width`, as rectangles: first row, last row, first column, and one past the last."""
    (first, left), (last, right) = divmod(start, width), divmod(stop - 1, width)
    if first == last:
        return [(first, last, left, right + 1)]
    whole = [(first + 1, last - 1, 0, width)] if last - first > 1 else []
    return [(first, first, left, width), *whole, (last, last, 0, right + 1)]
