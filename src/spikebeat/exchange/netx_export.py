"""Write a network as the chain of layers that lava-dl's `netx` loads."""

import itertools
import json
import os
from typing import Any

import h5py
import networkx as nx
import numpy as np

from spikebeat.compiler import Program, compile
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledPopulation
from spikebeat.errors import NetworkError
from spikebeat.exchange import netx_format as netx
from spikebeat.exchange.convolution import Shape
from spikebeat.exchange.hdf5 import MAX_VALUES, METADATA_KEY, naming
from spikebeat.exchange.kernels import by_channel
from spikebeat.exchange.netx_format import LayerValues
from spikebeat.files import atomic_write
from spikebeat.graph import Input, Network
from spikebeat.graph.checks import MAX_NAME_LENGTH, checked_metadata
from spikebeat.graph.convolution import Convolution

#: Where each input or population of a layer lies in it.
Layer = dict[str, slice]


def write_netx(network: Network, path: str | os.PathLike[str], *, rounding: bool = False) -> None:
    """Compile a network for Loihi 2, and write its integers for `lava.lib.dl.netx.hdf5.Network`.

    Inputs are laid end to end, and so are the populations of one layer.

    Args:
        network: A `Network` that is a chain of layers.
        path: The file, which by custom ends in `.net`. One that exists is replaced once the new one is whole.
        rounding: Round a layer's weights and biases again where netx cannot hold them exactly. That changes some
            spikes.

    Raises:
        SpikebeatError: The network does not fit Loihi 2; it has something that netx cannot hold, which is named; or the
            file cannot be written.

    Example:
        >>> from spikebeat.exchange import write_netx
        >>> network = spikebeat.Network(dt=0.001)
        >>> sensor = network.add_input("sensor", 3)
        >>> cells = network.add_population("cells", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
        >>> projection = network.connect(sensor, cells, np.ones((2, 3)))
        >>> write_netx(network, "cells.net")
    """
    program = compile(network, "loihi2")
    with naming(f"{network.name} cannot be written as netx"):
        for population in program.populations:
            if np.ndim(population.du) or np.ndim(population.dv):
                raise NetworkError(
                    f"the time constants of '{population.name}' differ by neuron, and a layer has one of each. "
                    "Export as NIR."
                )
        layers = _layers(network)
        contents = _contents(network, program, layers, rounding)

    with atomic_write(path) as scratch, h5py.File(scratch, "w") as file:
        file["simulation/Ts"] = program.dt_s * 1000
        if network.metadata:
            file[METADATA_KEY] = json.dumps(checked_metadata(network.metadata))
        for index, content in enumerate(contents):
            for key, value in content.items():
                data = np.bytes_(value.encode()) if isinstance(value, str) else value
                file.create_dataset(f"layer/{index}/{key}", data=data, compression="gzip" if np.ndim(data) else None)


def _contents(network: Network, program: Program, layers: list[Layer], rounding: bool) -> list[dict[str, Any]]:
    """The entries of each layer of the file."""
    inputs = list(network.inputs.values())
    if len({channels.analogue for channels in inputs}) > 1:
        raise NetworkError("only some of its inputs are analogue, and netx has one input. Export as NIR.")
    values = "counts" if len({channels.kind for channels in inputs}) > 1 else inputs[0].kind
    first: dict[str, Any] = {
        "type": "input",
        "name": _name(layers[0]),
        "shape": _input_shape(program, layers),
        "values": values,
    }
    if inputs[0].grid:
        first |= _input_neurons(program, layers[1], inputs)
        layers = layers[1:]
    contents, entries = [first], 0
    for before, layer in itertools.pairwise(layers):
        shape = tuple(contents[-1]["shape"])
        convolution = _convolution(program, shape, before, layer)
        entries += 0 if convolution else _size(layer) * 2 * (_size(before) + _size(layer))
        if entries > MAX_VALUES:
            raise NetworkError(f"its dense matrices could take {entries:,} numbers, and the limit is {MAX_VALUES:,}.")
        if not convolution and len(shape) > 1:
            contents.append({"type": "flatten", "shape": [_size(before), 1, 1]})
        contents.append({"name": _name(layer), **_layer_content(program, before, layer, convolution, rounding)})
    return contents


def _name(layer: Layer) -> str:
    return "+".join(layer)[:MAX_NAME_LENGTH]


def _input_shape(program: Program, layers: list[Layer]) -> Shape:
    """The input's shape in the file. lava-dl can flatten an image, but no other shape."""
    if len(layers[0]) > 1:
        return (_size(layers[0]),)
    (channels,) = program.inputs
    images = [
        projection.convolution.input_shape
        for projection in program.projections
        if projection.convolution and projection.source == channels.name
    ]
    return channels.shape if len(channels.shape) == 3 or channels.grid else next(iter(images), (channels.size,))


def _input_neurons(program: Program, layer: Layer, inputs: list[Input]) -> dict[str, Any]:
    """The entries of SLAYER's `Input` block, the only thing in netx that rounds analogue values."""
    population, *others = (population for population in program.populations if population.name in layer)
    projection, *more = (projection.unrolled() for projection in program.projections if projection.target in layer)
    direct = population.bias_mant * 2.0 ** (population.bias_exp - netx.BIAS_EXPONENT)
    synaptic = 0 * direct if population.synaptic_bias is None else population.synaptic_bias
    weights, bias = projection.weights << projection.weight_exp, direct + synaptic
    is_one_to_one = (
        projection.shape[0] == projection.shape[1] == weights.size and (projection.pre == projection.post).all()
    )
    if (
        others
        or more
        or [channels.grid for channels in inputs] != [netx.INPUT_GRID]
        or not is_one_to_one
        or projection.max_delay
        or np.ptp(weights)
        or netx.range_fault(weights)
        or (bias != np.rint(bias[0])).any()
        or (direct.any() and population.du < fx.MAX_DECAY)
    ):
        raise NetworkError(
            f"input '{inputs[0].name}' rounds its values, and netx does so only as SLAYER's Input block does. "
            "Export as NIR."
        )
    return {
        "neuronName": population.name,
        "weight": weights[:1],
        "bias": bias[:1],
        **_neuron([population], population.vth),
    }


def _convolution(program: Program, input_shape: Shape, before: Layer, layer: Layer) -> Convolution | None:
    """The layer's convolution, if lava-dl's `conv` can express it. If not, the layer is written as dense."""
    incoming = [projection for projection in program.projections if projection.target in layer]
    convolution = incoming[0].convolution
    if (
        convolution
        and len(before) == len(layer) == 1
        and all(
            projection.convolution == convolution and projection.source in before and not projection.max_delay
            for projection in incoming
        )
        and convolution.input_shape == input_shape
        and convolution.is_padded_evenly
    ):
        (population,) = (population for population in program.populations if population.name in layer)
        if by_channel(population.bias_mant << population.bias_exp, convolution.filters) is not None:
            return convolution
    return None


def _layers(network: Network) -> list[Layer]:
    """The inputs, then the finest chain in which every projection goes to the next layer or stays within its own."""
    graph = network.graph
    depths = {name: depth for depth, names in enumerate(nx.bfs_layers(graph, list(network.inputs))) for name in names}
    for name in network.populations:
        if name not in depths:
            raise NetworkError(f"no input reaches population '{name}', and netx is a chain of layers. Export as NIR.")
    # These depths are kept with the one before, because a projection leads back across that boundary.
    joined = {depth for source, target in graph.edges() for depth in range(depths[target] + 1, depths[source] + 1)}
    starts = [depth for depth in range(max(depths.values()) + 1) if depth not in joined]
    layers: list[Layer] = [{} for _ in starts]
    for name, part in (network.inputs | network.populations).items():
        layer = layers[np.searchsorted(starts, depths[name], side="right") - 1]
        layer[name] = slice(_size(layer), _size(layer) + part.size)
    return layers


def _size(layer: Layer) -> int:
    return sum(place.stop - place.start for place in layer.values())


def _layer_content(
    program: Program, before: Layer, layer: Layer, convolution: Convolution | None, rounding: bool
) -> dict[str, Any]:
    populations = [population for population in program.populations if population.name in layer]
    first = populations[0]
    for population in populations:
        if population.synaptic_bias is not None:
            raise NetworkError(
                f"the bias of '{population.name}' passes its synapse, and netx has none such. Export as NIR."
            )
        if (population.du, population.dv, population.spiking) != (first.du, first.dv, first.spiking):
            raise NetworkError(
                f"populations '{first.name}' and '{population.name}' fall into one layer, which has one kind of "
                "neuron.\nGive them the same time constants, or export as NIR."
            )
    if convolution:
        # A row for each filter, which stands for all of its neurons.
        kernel = sum(
            projection.dense(projection.weights << projection.weight_exp)
            for projection in program.projections
            if projection.target in layer
        )
        weights, rows = np.reshape(kernel, convolution.matrix_shape), slice(None, None, convolution.places)
        delays = own = own_delays = np.zeros(0, np.int32)
    else:
        (weights, delays), rows = _matrices(program, before, layer), slice(None)
        own, own_delays = _matrices(program, layer, layer)
    values = LayerValues(
        matrices=[weights, own] if own.any() else [weights],
        bias=np.hstack(
            [population.bias_mant * 2.0 ** (population.bias_exp - netx.BIAS_EXPONENT) for population in populations]
        )[rows],
        thresholds=np.hstack([np.full(population.size, population.vth) for population in populations])[rows],
    )
    with naming(f"the layer of '{first.name}'"):
        if own.any() and (delays.any() or own_delays.any()):
            raise NetworkError("it is recurrent and has delays, and lava-dl runs that wrongly. Export as NIR.")
        if rounding and values.fault() and first.spiking:
            values = values.rounded()
        if fault := values.fault():
            hint = (
                "Export as NIR"
                if rounding or not first.spiking
                else "Allow rounding (--round), which changes some spikes"
            )
            raise NetworkError(f"{fault}.\n{hint}.")
        if not any(matrix.any() for matrix in values.matrices):
            raise NetworkError("all its weights are 0, and lava-dl fails on that. Export as NIR.")
    common = {"bias": values.bias.astype(np.int32), **_neuron(populations, values.thresholds[0])}
    if convolution:
        along_axes = {"kernelSize": "size", "stride": "stride", "padding": "zeros_before", "dilation": "dilation"}
        return {
            "type": "conv",
            "shape": convolution.output_shape,
            "inChannels": convolution.input_shape[0],
            "outChannels": convolution.filters,
            "groups": convolution.groups,
            "weight": values.matrices[0].reshape(convolution.kernel_shape),
            **{key: [getattr(window, name) for window in convolution.windows] for key, name in along_axes.items()},
            **common,
        }
    return {
        "type": "dense_rec" if own.any() else "dense",
        "shape": [_size(layer)],
        "inFeatures": _size(before),
        "outFeatures": _size(layer),
        **dict(zip(("weight", "weight_rec"), values.matrices, strict=False)),
        **({"delay": delays} if delays.any() else {}),
        **common,
    }


def _neuron(populations: list[CompiledPopulation], threshold: int | np.ndarray) -> dict[str, Any]:
    """`biasOnset` is our own, and lava-dl ignores it."""
    first, onsets = populations[0], np.hstack([population.onsets for population in populations])
    neuron = {"type": "CUBA", "iDecay": first.du + 1, "vDecay": first.dv, "refDelay": 1, "gradedSpike": False}
    neuron["vThMant"] = threshold if first.spiking else netx.READOUT_THRESHOLD
    return {f"neuron/{key}": value for key, value in neuron.items()} | ({"biasOnset": onsets} if onsets.any() else {})


def _matrices(program: Program, senders: Layer, layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """The weights and delays of all projections between two layers."""
    weights, delays = np.zeros((2, _size(layer), _size(senders)), np.int32)
    for stored in program.projections:
        if stored.source in senders and stored.target in layer:
            projection = stored.unrolled()
            owner = f"projection '{projection.name}'"
            if projection.rule:
                raise NetworkError(f"{owner} learns, and netx has no plasticity. Connect it without a rule.")
            at = projection.post + layer[projection.target].start, projection.pre + senders[projection.source].start
            if ((weights[at] != 0) & (delays[at] != projection.delays)).any():
                raise NetworkError(f"{owner} joins neurons that another joins with another delay. Export as NIR.")
            weights[at] += projection.weights << projection.weight_exp
            delays[at] = projection.delays
    return weights, delays
