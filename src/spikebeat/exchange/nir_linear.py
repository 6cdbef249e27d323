"""Each of NIR's nodes that holds no neurons, as a linear map, a constant and a delay."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.convolution import Shape, checked_shape, per_axis, read_windows
from spikebeat.exchange.hdf5 import Tree
from spikebeat.exchange.kernels import Kernel, Linear
from spikebeat.exchange.nir_neurons import per_element
from spikebeat.graph.checks import MAX_UNITS
from spikebeat.graph.convolution import Window


@dataclass(frozen=True, eq=False)
class Operator:
    """Elements are numbered as in a flattened array. None stands for no change."""

    shape: Shape
    linear: Linear | None = None
    constant: np.ndarray | None = None
    delays_s: np.ndarray | None = None


def _unchanged(node: Tree, shape: Shape) -> Operator:
    return Operator(shape)


def _flatten(node: Tree, shape: Shape) -> Operator:
    first, last = (hdf5.whole_number(node, key, -len(shape), len(shape)) for key in ("start_dim", "end_dim"))
    first, last = (axis + len(shape) if axis < 0 else axis for axis in (first, last))
    if first > last:
        return Operator(shape)
    return Operator((*shape[:first], math.prod(shape[first : last + 1]), *shape[last + 1 :]))


def _dense(node: Tree, shape: Shape) -> Operator:
    weight = hdf5.stored_numbers(node, "weight")
    if weight.ndim < 2 or weight.size != math.prod(weight.shape[-2:]) or weight.shape[-1] != math.prod(shape):
        raise NetworkError(f"its weight has the shape {weight.shape}, and must be (outputs, {math.prod(shape)}).")
    outputs = checked_shape((weight.shape[-2],))
    constant = per_element(node, "bias", outputs) if "bias" in node else None
    return Operator(outputs, weight.reshape(weight.shape[-2:]), constant)


def _scale(node: Tree, shape: Shape) -> Operator:
    return Operator(shape, scipy.sparse.diags(per_element(node, "scale", shape), format="csr"))


def _delay(node: Tree, shape: Shape) -> Operator:
    delays_s = per_element(node, "delay", shape)
    if delays_s.min() < 0:
        raise NetworkError(f"its delay holds {delays_s.min():g}, and a delay cannot be negative.")
    return Operator(shape, delays_s=delays_s)


def _convolution(node: Tree, shape: Shape) -> Operator:
    kernel, axes = hdf5.numbers(node, "weight"), 1 if node["type"] == "Conv1d" else 2
    if kernel.ndim != axes + 2:
        raise NetworkError(f"its weight has the shape {kernel.shape}, and must have {axes + 2} axes.")
    groups = hdf5.whole_number(node, "groups", 1, MAX_UNITS)
    shape, windows = _with_axes(shape, axes + 1), read_windows(node, kernel.shape[2:])
    if axes == 1:
        # A signal is an image of one row.
        kernel, shape, windows = kernel[:, :, None], (shape[0], 1, *shape[1:]), [Window(1), *windows]
    linear = Kernel.of(kernel, shape, windows, groups)
    outputs = (len(kernel), *linear.convolution.output_shape[-axes:])
    by_channel = per_element(node, "bias", outputs[:1]) if node.get("bias") is not None else np.zeros(outputs[0])
    return Operator(outputs, linear, np.repeat(by_channel, math.prod(outputs[1:])))


def _pooling(node: Tree, shape: Shape) -> Operator:
    size = tuple(per_axis(node, "kernel_size", 2))
    weight = 1 / math.prod(size) if node["type"] == "AvgPool2d" else 1.0
    linear = Kernel.pooling(np.array(weight), _with_axes(shape, 3), read_windows(node, size))
    return Operator(linear.convolution.output_shape, linear)


def _with_axes(shape: Shape, axes: int) -> Shape:
    """The shape without the leading batch axis of size 1 that some exporters leave."""
    while len(shape) > axes and shape[0] == 1:
        shape = shape[1:]
    return shape


#: By the type of node: from the node and the shape of its input.
OPERATORS: dict[str, Callable[[Tree, Shape], Operator]] = {
    "Input": _unchanged,
    "Output": _unchanged,
    "Flatten": _flatten,
    "Linear": _dense,
    "Affine": _dense,
    "Scale": _scale,
    "Delay": _delay,
    "Conv1d": _convolution,
    "Conv2d": _convolution,
    "SumPool2d": _pooling,
    "AvgPool2d": _pooling,
}
