"""Check the arguments of `Network.connect` and `Network.convolve`, and make the `Projection`."""

import math
from typing import Any

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import checked_array, checked_shape
from spikebeat.graph.convolution import Convolution, windows_of
from spikebeat.graph.parts import Input, Population, Projection
from spikebeat.graph.plasticity import PLASTICITY_RULES, Plasticity
from spikebeat.graph.synapses import check_plastic_weights, list_delays, list_synapses


def matrix_projection(
    name: str,
    sender: Input | Population,
    receiver: Population,
    weights_mv: Any,
    delay_ms: Any,
    plasticity: Plasticity | None,
    room: int,
) -> Projection:
    """A projection with a weight for each synapse. `room` is the number of weights that the network can still take."""
    owner = f"projection '{name}'"
    if plasticity is not None and type(plasticity) not in PLASTICITY_RULES.values():
        raise NetworkError(f"{owner}: plasticity must be a rule such as STDP(...), not {plasticity!r}.")
    if plasticity is not None and isinstance(sender, Input) and sender.kind != "spikes":
        raise NetworkError(f"{owner} learns from the timing of spikes, and '{sender.name}' is no input of spikes.")

    shape = receiver.size, sender.size
    pre, post, weights = list_synapses(owner, weights_mv, shape, plasticity is not None, room)
    if plasticity is not None:
        check_plastic_weights(owner, weights, plasticity)
    delays = list_delays(owner, delay_ms, shape, pre, post)
    return Projection(name, sender.name, receiver.name, shape, pre, post, weights, delays, plasticity)


def kernel_projection(
    name: str,
    sender: Input | Population,
    receiver: Population,
    kernel_mv: Any,
    delay_ms: Any,
    *,
    stride: Any,
    padding: Any,
    dilation: Any,
    groups: int,
    input_shape: tuple[int, ...] | None,
    room: int,
) -> Projection:
    """A projection whose synapses share a kernel. `room` is as for `matrix_projection`."""
    owner = f"projection '{name}'"
    kernel, delays = checked_array(owner, "kernel_mv", kernel_mv), checked_array(owner, "delay_ms", delay_ms)
    if kernel.ndim != 4 or delays.shape not in ((), kernel.shape):
        raise NetworkError(
            f"{owner}: kernel_mv has shape {kernel.shape} and delay_ms {delays.shape}. The kernel must be "
            "(filters, channels, height, width), and the delay one value or of the same shape."
        )
    input_shape = sender.shape if input_shape is None else checked_shape(owner, input_shape)
    try:
        windows = windows_of(kernel.shape[2:], stride, padding, dilation)
        convolution = Convolution.of_kernel(kernel.shape, input_shape, windows, groups)
    except NetworkError as error:
        raise NetworkError(f"{owner}: {error}") from None
    shape, rows = (receiver.size, sender.size), convolution.matrix_shape
    if shape != (math.prod(convolution.output_shape), math.prod(input_shape)):
        raise NetworkError(
            f"{owner} makes the shape {convolution.output_shape} of {input_shape}, and '{receiver.name}' has the "
            f"shape {receiver.shape} and '{sender.name}' {sender.shape}."
        )
    pre, post, weights = list_synapses(owner, kernel.reshape(rows), rows, False, room)
    delays = list_delays(owner, delays.reshape(rows) if delays.ndim else delays, rows, pre, post)
    return Projection(name, sender.name, receiver.name, shape, pre, post, weights, delays, None, convolution)
