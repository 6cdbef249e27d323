"""Read the geometry of a convolution or a pooling, which NIR and netx both take from PyTorch."""

import math

import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.exchange.hdf5 import Tree, whole_numbers
from spikebeat.graph.checks import MAX_AXES, MAX_UNITS
from spikebeat.graph.convolution import Window

Shape = tuple[int, ...]


def read_shape(tree: Tree, key: str) -> Shape:
    values = whole_numbers(tree, key, 1, MAX_UNITS).ravel()
    if values.size > MAX_AXES:
        raise NetworkError(f"its {key} has {values.size} axes, and the limit is {MAX_AXES}.")
    return checked_shape(tuple(values.tolist()))


def checked_shape(shape: Shape) -> Shape:
    if math.prod(shape) > MAX_UNITS:
        raise NetworkError(f"its shape {shape} has more than the limit of {MAX_UNITS:,} elements.")
    return shape


def per_axis(tree: Tree, key: str, axes: int, minimum: int = 1) -> list[int]:
    values = whole_numbers(tree, key, minimum, MAX_UNITS).ravel()
    if values.size not in (1, axes):
        raise NetworkError(f"its {key} has {values.size} values for {axes} axes.")
    return np.broadcast_to(values, axes).tolist()


def read_windows(tree: Tree, kernel_size: Shape) -> list[Window]:
    """The window of each axis, from `stride`, `padding` and `dilation`."""
    axes = len(kernel_size)
    strides = per_axis(tree, "stride", axes)
    dilations = per_axis(tree, "dilation", axes) if "dilation" in tree else [1] * axes
    named = tree["padding"] if isinstance(tree.get("padding"), str) else None
    if named == "same":
        zeros = [dilation * (size - 1) for size, dilation in zip(kernel_size, dilations, strict=True)]
    else:
        zeros = (
            [0] * axes if named == "valid" else [2 * length for length in per_axis(tree, "padding", axes, minimum=0)]
        )
    return [
        Window(size, stride, dilation, both // 2, both - both // 2)
        for size, stride, dilation, both in zip(kernel_size, strides, dilations, zeros, strict=True)
    ]
