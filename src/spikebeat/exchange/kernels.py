"""Linear maps that are matrices or convolutions, and their products, which keep a kernel wherever they can."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.exchange.convolution import Shape
from spikebeat.graph.checks import MAX_SYNAPSES
from spikebeat.graph.convolution import Convolution, Window


@dataclass(frozen=True, eq=False)
class Kernel:
    convolution: Convolution
    weights: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, input_shape: Shape, windows: list[Window], groups: int) -> "Kernel":
        return cls(Convolution.of_kernel(weights.shape, input_shape, windows, groups), weights)

    @classmethod
    def pooling(cls, weight: np.ndarray, input_shape: Shape, windows: list[Window]) -> "Kernel":
        """A convolution of each channel by itself. `weight` is one value, or one for each tap."""
        shape = (input_shape[0], 1, *(window.size for window in windows))
        return cls.of(np.broadcast_to(weight, shape), input_shape, windows, input_shape[0])

    def in_groups(self, groups: int) -> "Kernel":
        """The same map in fewer groups, with zeros between the channels that were apart."""
        convolution = replace(self.convolution, groups=groups)
        weights = np.zeros(convolution.kernel_shape)
        filters = np.arange(convolution.filters)[:, None]
        weights[filters, self.convolution.channels_read() % weights.shape[1]] = self.weights
        return Kernel(convolution, weights)


#: From flattened inputs to flattened outputs. A dense matrix stays as its file has it until it must be multiplied.
Linear: TypeAlias = np.ndarray | scipy.sparse.csr_matrix | Kernel


def matrix_of(linear: Linear) -> scipy.sparse.csr_matrix:
    if not isinstance(linear, Kernel):
        return scipy.sparse.csr_matrix(linear, dtype=np.float64)
    convolution, rows = linear.convolution, linear.weights.reshape(linear.convolution.matrix_shape)
    filters, columns = np.nonzero(rows)
    pre, post, entry = convolution.unroll(columns, filters)
    shape = math.prod(convolution.output_shape), math.prod(convolution.input_shape)
    return scipy.sparse.csr_matrix((rows[filters, columns][entry], (post, pre)), shape)


def stored_entries(linear: Linear) -> int:
    if isinstance(linear, np.ndarray):
        return np.count_nonzero(linear) + len(linear)
    return linear.weights.size if isinstance(linear, Kernel) else linear.nnz + linear.shape[0]


def applied(linear: Linear, values: np.ndarray) -> np.ndarray:
    if isinstance(linear, Kernel) and (scaled := _after_scale(linear, values)):
        return linear.convolution.summed_by_output(scaled.weights)
    return matrix_of(linear) @ values


def is_identity(linear: Linear) -> bool:
    return (diagonal := _diagonal(linear)) is not None and bool((diagonal == 1).all())


def kernel_product(left: Linear, right: Linear) -> Kernel | None:
    """`left` after `right`, if that is a convolution."""
    if isinstance(left, Kernel) and isinstance(right, Kernel):
        return _chained(left, right)
    if isinstance(left, Kernel) and (scale := _diagonal(right)) is not None:
        return _after_scale(left, scale)
    if isinstance(right, Kernel) and (scale := _diagonal(left)) is not None:
        factors = by_channel(scale, right.convolution.filters)
        return None if factors is None else replace(right, weights=right.weights * factors[:, None, None, None])
    return None


def by_channel(values: np.ndarray, channels: int) -> np.ndarray | None:
    """The one value of each channel, if each has only one."""
    rows = values.reshape(channels, -1)
    return rows[:, 0] if (rows == rows[:, :1]).all() else None


def _diagonal(matrix: Linear) -> np.ndarray | None:
    if isinstance(matrix, Kernel) or matrix.shape[0] != matrix.shape[1]:
        return None
    entries = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.count_nonzero()
    return matrix.diagonal().astype(float) if entries == np.count_nonzero(matrix.diagonal()) else None


def _after_scale(kernel: Kernel, scale: np.ndarray) -> Kernel | None:
    factors = by_channel(scale, kernel.convolution.input_shape[0])
    if factors is None:
        return None
    return replace(kernel, weights=kernel.weights * factors[kernel.convolution.channels_read()][:, :, None, None])


def _chained(second: Kernel, first: Kernel) -> Kernel | None:
    """One larger kernel with the product of their strides."""
    inner, outer = first.convolution, second.convolution
    if outer.input_shape != inner.output_shape:
        return None
    windows = []
    for one, two, length in zip(inner.windows, outer.windows, inner.input_shape[1:], strict=True):
        # The second one's padding stands for further places of the first, which must then see only padding too.
        if (two.zeros_before and one.span > one.stride + one.zeros_before) or (
            two.zeros_after and one.positions(length) * one.stride - one.zeros_before < length
        ):
            return None
        zeros = one.zeros_before + two.zeros_before * one.stride, one.zeros_after + two.zeros_after * one.stride
        windows.append(((two.span - 1) * one.stride + one.span, one.stride * two.stride, 1, *zeros))
    groups = math.gcd(inner.groups, outer.groups)
    try:
        convolution = Convolution(inner.input_shape, outer.filters, (Window(*windows[0]), Window(*windows[1])), groups)
        before, after = (kernel.in_groups(groups).weights for kernel in (first, second))
    except NetworkError:
        # Too large as one kernel. Unrolled, it may still be within the limits.
        return None
    if after[0, 0].size * before[0].size * outer.filters > MAX_SYNAPSES:
        return None
    weights, by_group = np.zeros(convolution.kernel_shape), before.reshape(groups, inner.filters // groups, -1)
    for tap in np.ndindex(after.shape[2:]):
        down, along = (
            slice(index * two.dilation * one.stride, index * two.dilation * one.stride + one.span, one.dilation)
            for index, one, two in zip(tap, inner.windows, outer.windows, strict=True)
        )
        mixed = after[:, :, tap[0], tap[1]].reshape(groups, outer.filters // groups, -1) @ by_group
        weights[:, :, down, along] += mixed.reshape(outer.filters, *before.shape[1:])
    return Kernel(convolution, weights)
