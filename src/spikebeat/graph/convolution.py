"""The geometry of a convolution: which neurons each weight of its kernel joins."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import MAX_SYNAPSES, MAX_UNITS, checked_whole

#: The limit of synapses in one convolution, counted as if it were unrolled.
MAX_SHARED_SYNAPSES = 2**32


@dataclass(frozen=True)
class Window:
    """How a kernel moves along one axis."""

    size: int
    stride: int = 1
    dilation: int = 1
    zeros_before: int = 0
    zeros_after: int = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_padding = name.startswith("zeros")
            checked = checked_whole("convolution", "padding" if is_padding else name, value, 1 - is_padding, MAX_UNITS)
            object.__setattr__(self, name, checked)

    @property
    def span(self) -> int:
        return self.dilation * (self.size - 1) + 1

    def positions(self, length: int) -> int:
        return (self.zeros_before + length + self.zeros_after - self.span) // self.stride + 1

    def reads(self, length: int) -> np.ndarray:
        """(size, positions): where along the input each tap lies, or -1 in the padding."""
        starts = np.arange(self.positions(length)) * self.stride - self.zeros_before
        places = np.arange(self.size)[:, None] * self.dilation + starts
        return np.where((places >= 0) & (places < length), places, -1)


@dataclass(frozen=True)
class Convolution:
    """PyTorch's cross-correlation. Inputs and outputs are numbered channel by channel, then row by row.

    A kernel is (filters, input channels of a group, height, width). A pooling has a group for each channel.
    """

    #: (channels, height, width)
    input_shape: tuple[int, int, int]
    filters: int
    #: Down the height, and along the width.
    windows: tuple[Window, Window]
    groups: int = 1

    def __post_init__(self) -> None:
        for value in (*self.input_shape, self.filters, self.groups):
            checked_whole("convolution", "each size", value, 1, MAX_UNITS)
        if len(self.input_shape) != 3 or self.input_shape[0] % self.groups or self.filters % self.groups:
            raise NetworkError(
                f"its {self.filters} filter(s) in {self.groups} group(s) fit no input of shape {self.input_shape}."
            )
        if min(self.output_shape) < 1:
            raise NetworkError(
                f"its kernel of shape {self.kernel_shape} is larger than its input of shape {self.input_shape}."
            )
        if math.prod(self.output_shape) > MAX_UNITS:
            raise NetworkError(f"its shape {self.output_shape} has more than the limit of {MAX_UNITS:,} elements.")
        if (synapses := math.prod(self.kernel_shape) * self.places) > MAX_SHARED_SYNAPSES:
            raise NetworkError(f"it unrolls to {synapses:,} synapses, and the limit is {MAX_SHARED_SYNAPSES:,}.")
        longest = max(*self.input_shape[1:], *self.output_shape[1:]) * max(self.kernel_shape[2:])
        if max(math.prod(self.kernel_shape), longest) > MAX_SYNAPSES:
            raise NetworkError(
                f"its kernel of shape {self.kernel_shape} on an input of shape {self.input_shape} passes the limit of "
                f"{MAX_SYNAPSES:,} weights, or as many taps along one axis."
            )

    @classmethod
    def of_kernel(
        cls, kernel_shape: tuple[int, ...], input_shape: tuple[int, ...], windows: Any, groups: int
    ) -> "Convolution":
        """The convolution with a kernel of this shape. Raises `NetworkError` if the kernel does not suit the input."""
        groups = checked_whole("convolution", "groups", groups, 1, MAX_UNITS)
        if len(kernel_shape) != 4 or len(input_shape) != 3 or input_shape[0] != kernel_shape[1] * groups:
            raise NetworkError(
                f"its kernel of shape {kernel_shape} in {groups} group(s) fits no input of shape {input_shape}."
            )
        return cls((input_shape[0], input_shape[1], input_shape[2]), kernel_shape[0], tuple(windows), groups)

    @property
    def kernel_shape(self) -> tuple[int, int, int, int]:
        return self.filters, self.input_shape[0] // self.groups, self.windows[0].size, self.windows[1].size

    @property
    def output_shape(self) -> tuple[int, int, int]:
        height, width = (window.positions(length) for window, length in self._axes)
        return self.filters, height, width

    @property
    def places(self) -> int:
        """The number of outputs of one filter."""
        return math.prod(self.output_shape[1:])

    @property
    def matrix_shape(self) -> tuple[int, int]:
        """The shape of the kernel as a matrix with a row for each filter."""
        return self.filters, math.prod(self.kernel_shape[1:])

    @property
    def reads(self) -> list[np.ndarray]:
        """`Window.reads` of each axis."""
        return [window.reads(length) for window, length in self._axes]

    @property
    def is_padded_evenly(self) -> bool:
        """Whether equal padding at both ends gives the same result. PyTorch, NIR and Lava allow no other."""
        return all(
            Window(window.size, window.stride, window.dilation, window.zeros_before, window.zeros_before).positions(
                length
            )
            == window.positions(length)
            for window, length in self._axes
        )

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that give this geometry in `Network.convolve`."""
        return {
            "stride": [window.stride for window in self.windows],
            "padding": [(window.zeros_before, window.zeros_after) for window in self.windows],
            "dilation": [window.dilation for window in self.windows],
            "groups": self.groups,
            "input_shape": self.input_shape,
        }

    @property
    def _axes(self) -> list[tuple[Window, int]]:
        return list(zip(self.windows, self.input_shape[1:], strict=True))

    def channels_read(self) -> np.ndarray:
        """(filters, input channels of a group): the input channel under each part of the kernel."""
        depth = self.kernel_shape[1]
        return np.arange(self.filters)[:, None] // (self.filters // self.groups) * depth + np.arange(depth)

    def summed_by_output(self, kernel: np.ndarray) -> np.ndarray:
        """For each output, the sum of the weights that end on it."""
        down, along = ((reads >= 0).astype(float) for reads in self.reads)
        return (down.T @ kernel.sum(axis=1, dtype=float) @ along).ravel()

    def summed_by_input(self, kernel: np.ndarray) -> np.ndarray:
        """For each input, the sum of the weights that start from it."""
        # The last column takes the padding.
        down, along = (np.zeros((window.size, length + 1)) for window, length in self._axes)
        for hits, reads in zip((down, along), self.reads, strict=True):
            np.put_along_axis(hits, reads % hits.shape[1], 1.0, axis=1)
        by_channel = kernel.reshape(self.groups, -1, *kernel.shape[1:]).sum(axis=1, dtype=float)
        return (down[:, :-1].T @ by_channel.reshape(-1, *kernel.shape[2:]) @ along[:, :-1]).ravel()

    def unroll(self, columns: np.ndarray, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The synapses of these entries of the kernel's matrix, by input and output, and the entry that each has."""
        if (synapses := columns.size * self.places) > MAX_SYNAPSES:
            raise NetworkError(f"it unrolls to {synapses:,} synapses, and the limit is {MAX_SYNAPSES:,}.")
        depth, row, column = np.unravel_index(columns, self.kernel_shape[1:])
        down, along = self.reads
        entry, y, x = (
            array.astype(np.int32) for array in np.nonzero((down[row, :, None] >= 0) & (along[column, None, :] >= 0))
        )
        _, height, width = self.input_shape
        pre = (self.channels_read()[filters, depth][entry] * height + down[row[entry], y]) * width
        pre += along[column[entry], x]
        post = filters[entry] * self.places + y * self.output_shape[2] + x
        order = np.lexsort((post, pre))
        return pre[order].astype(np.int32), post[order].astype(np.int32), entry[order]


def windows_of(sizes: tuple[int, ...], stride: Any, padding: Any, dilation: Any) -> list[Window]:
    """From one value, or one for each axis. An axis's padding may be a pair: before and after."""

    def by_axis(name: str, value: Any, shape: tuple[int, ...]) -> list[Any]:
        given = np.array(value, object)
        if given.shape not in ((), (2,), shape):
            raise NetworkError(f"{name} is {value!r:.40}. Give one value, or one for each of the two axes.")
        return np.broadcast_to(given.T, shape).T.tolist()

    settings = by_axis("stride", stride, (2,)), by_axis("dilation", dilation, (2,)), by_axis("padding", padding, (2, 2))
    return [Window(size, step, gap, *zeros) for size, step, gap, zeros in zip(sizes, *settings, strict=True)]
