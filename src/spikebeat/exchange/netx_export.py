"""Write a network as the chain of layers that lava-dl's `netx` loads."""

import itertools
import os
from typing import Any

import h5py
import networkx as nx
import numpy as np

from spikebeat.compiler import Program, compile
from spikebeat.errors import NetworkError
from spikebeat.exchange import netx_format as netx
from spikebeat.exchange.hdf5 import MAX_VALUES, about
from spikebeat.exchange.netx_format import LayerValues
from spikebeat.files import atomic_write
from spikebeat.graph import Network
from spikebeat.graph.network import MAX_NAME_LENGTH

#: Where each input or population of a layer lies in it.
Layer = dict[str, slice]


def write_netx(network: Network, path: str | os.PathLike[str], *, rounding: bool = False) -> None:
    """Compile `network` for Loihi 2, and write its integers for `lava.lib.dl.netx.hdf5.Network`.

    Inputs are laid end to end, and so are the populations of one layer. What netx cannot hold exactly is refused,
    unless `rounding` allows a layer's weights and biases to be rounded again, which changes some spikes.
    """
    program = compile(network, "loihi2")
    with about(f"{network.name} cannot be written as netx"):
        layers = _layers(network)
        entries = sum(_size(layer) * 2 * (_size(before) + _size(layer)) for before, layer in itertools.pairwise(layers))
        if entries > MAX_VALUES:
            raise NetworkError(f"its dense matrices could take {entries:,} numbers, and the limit is {MAX_VALUES:,}.")
        contents: list[dict[str, Any]] = [{"type": "input"}]
        contents += [_layer_content(program, before, layer, rounding) for before, layer in itertools.pairwise(layers)]

    with atomic_write(path) as scratch, h5py.File(scratch, "w") as file:
        file["simulation/Ts"] = program.dt_s * 1000
        for index, (layer, content) in enumerate(zip(layers, contents, strict=True)):
            name = "+".join(layer)[:MAX_NAME_LENGTH]
            for key, value in {"name": name, "shape": [_size(layer)], **content}.items():
                data = np.bytes_(value.encode()) if isinstance(value, str) else value
                file.create_dataset(f"layer/{index}/{key}", data=data, compression="gzip" if np.ndim(data) else None)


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


def _layer_content(program: Program, before: Layer, layer: Layer, rounding: bool) -> dict[str, Any]:
    populations = [population for population in program.populations if population.name in layer]
    first = populations[0]
    for population in populations:
        if (population.du, population.dv) != (first.du, first.dv):
            raise NetworkError(
                f"populations '{first.name}' and '{population.name}' fall into one layer, which has one kind of "
                "neuron.\nGive them the same time constants, or export as NIR."
            )
    weights, delays = _matrices(program, before, layer)
    own, own_delays = _matrices(program, layer, layer)
    values = LayerValues(
        matrices=[weights, own] if own.any() else [weights],
        bias=np.hstack([each.bias_mant * 2.0 ** (each.bias_exp - netx.BIAS_EXPONENT) for each in populations]),
        thresholds=np.hstack([np.full(each.size, each.vth) for each in populations]),
    )
    with about(f"the layer of '{first.name}'"):
        if own.any() and (delays.any() or own_delays.any()):
            raise NetworkError("it is recurrent and has delays, and lava-dl runs that wrongly. Export as NIR.")
        if rounding and values.fault():
            values = values.rounded()
        if fault := values.fault():
            hint = "Export as NIR" if rounding else "Allow rounding (--round), which changes some spikes"
            raise NetworkError(f"{fault}.\n{hint}.")
        if not any(matrix.any() for matrix in values.matrices):
            raise NetworkError("all its weights are 0, and lava-dl fails on that. Export as NIR.")
    neuron = {"type": "CUBA", "iDecay": first.du + 1, "vDecay": first.dv, "vThMant": values.thresholds[0]}
    return {
        "type": "dense_rec" if own.any() else "dense",
        "inFeatures": _size(before),
        "outFeatures": _size(layer),
        "bias": values.bias.astype(np.int32),
        **dict(zip(("weight", "weight_rec"), values.matrices, strict=False)),
        **({"delay": delays} if delays.any() else {}),
        **{f"neuron/{key}": value for key, value in (neuron | {"refDelay": 1, "gradedSpike": False}).items()},
    }


def _matrices(program: Program, senders: Layer, layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """The weights and delays of all projections between two layers."""
    weights, delays = np.zeros((2, _size(layer), _size(senders)), np.int32)
    for projection in program.projections:
        if projection.source in senders and projection.target in layer:
            owner = f"projection '{projection.name}'"
            if projection.rule:
                raise NetworkError(f"{owner} learns, and netx has no plasticity. Connect it without a rule.")
            at = projection.post + layer[projection.target].start, projection.pre + senders[projection.source].start
            if ((weights[at] != 0) & (delays[at] != projection.delays)).any():
                raise NetworkError(f"{owner} joins neurons that another joins with another delay. Export as NIR.")
            weights[at] += projection.weights << projection.weight_exp
            delays[at] = projection.delays
    return weights, delays
