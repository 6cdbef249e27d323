"""Write a network as a graph of the Neuromorphic Intermediate Representation (NIR)."""

import json
import math
import os
import re
from typing import Any

import networkx as nx
import nir
import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.exchange.convolution import Shape
from spikebeat.exchange.hdf5 import MAX_VALUES, METADATA_KEY, naming
from spikebeat.exchange.kernels import Kernel, by_channel
from spikebeat.exchange.nir_neurons import NEGLIGIBLE_LEAK
from spikebeat.files import atomic_write
from spikebeat.graph import LIF, Network, Population, Projection
from spikebeat.graph.checks import checked_metadata
from spikebeat.graph.neurons import share_lost

#: The version of the entries that we put into NIR's metadata.
FORMAT = 3
#: So that the file stays within what `read_nir` takes.
MAX_NODES = 8000


def write_nir(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network as NIR, for other simulators, which should integrate it by Euler's method at its `dt`.

    Names, order and `dt` go into the metadata, so `read_nir` gives back a network with the same spikes.

    Args:
        network: The `Network`.
        path: The file, which by custom ends in `.nir`. One that exists is replaced once the new one is whole.

    Raises:
        SpikebeatError: The network learns, has neurons other than `LIF`, lacks an input or a population, or is too
            large; or the file cannot be written.

    Example:
        >>> from spikebeat.exchange import read_nir, write_nir
        >>> network = spikebeat.Network(dt=0.002, name="echo")
        >>> sensor = network.add_input("sensor", 3)
        >>> cells = network.add_population("cells", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
        >>> projection = network.connect(sensor, cells, np.ones((2, 3)))
        >>> write_nir(network, "out.nir")
        >>> read_nir("out.nir")
        <Network 'echo': 2 neurons, 6 synapses, steps of 2 ms>
    """
    with naming(f"{network.name} cannot be written as NIR"):
        _check_models(network)
        shapes = _shapes(network)
        _check_size(network, shapes)
        graph = _Writer(network, shapes).graph()
    with atomic_write(path) as scratch:
        nir.write(scratch, graph)


def _check_models(network: Network) -> None:
    if not network.inputs or not network.populations:
        raise NetworkError("a NIR graph needs an input and a population. Add what is missing.")
    for population in network.populations.values():
        if type(population.neuron) is not LIF:
            model = type(population.neuron).__name__
            raise NetworkError(f"population '{population.name}' has {model} neurons, which NIR lacks. Use LIF.")
    for projection in network.projections.values():
        if projection.plasticity is not None:
            raise NetworkError(
                f"projection '{projection.name}' learns, and NIR has no plasticity. Connect it without a rule."
            )


def _shapes(network: Network) -> dict[str, Shape]:
    """The shape of each node. Those of three axes receive only convolutions, which keep their kernels.

    NIR can flatten an image and cannot make one of a vector, so a population that needs a matrix is flat, and the
    convolutions that start from it are unrolled.
    """
    graph, populations = network.graph, network.populations
    shapes = {name: channels.shape for name, channels in network.inputs.items()}
    shapes |= {name: (population.size,) for name, population in populations.items()}
    for projection in network.projections.values():
        if convolution := projection.convolution:
            shapes[projection.target] = convolution.output_shape
            if projection.source in network.inputs:
                shapes[projection.source] = convolution.input_shape

    def is_image(name: str) -> bool:
        return (
            by_channel(_bias_mv(populations[name], network.dt), shapes[name][0]) is not None
            and all(
                projection.convolution
                and projection.convolution.is_padded_evenly
                # NIR's check of shapes takes every kernel for a square.
                and len(set(projection.convolution.kernel_shape[2:])) == 1
                and (projection.convolution.input_shape, projection.convolution.output_shape)
                == (shapes[projection.source], shapes[name])
                for _, _, projection in graph.in_edges(name, data="part")
            )
        )

    while flat := [name for name in populations if len(shapes[name]) > 1 and not is_image(name)]:
        shapes |= {name: (populations[name].size,) for name in flat}
    return shapes


def _check_size(network: Network, shapes: dict[str, Shape]) -> None:
    matrices = entries = 0
    for projection in network.projections.values():
        delays, size = max(1, np.unique(_delay_steps(projection, network.dt)).size), math.prod(projection.shape)
        if projection.convolution and len(shapes[projection.target]) > 1:
            size = projection.weight_count * projection.convolution.groups
        matrices, entries = matrices + delays, entries + delays * size
    if entries > MAX_VALUES // 2 or 2 * matrices + 3 * len(network.graph) > MAX_NODES:
        raise NetworkError(
            f"NIR needs a dense matrix for each projection and delay: here {matrices:,}, with {entries:,} numbers. "
            f"The limits are {MAX_NODES:,} nodes and {MAX_VALUES // 2:,} numbers.\nUse save_network."
        )


def _delay_steps(projection: Projection, dt: float) -> np.ndarray:
    return np.rint(projection.delays_ms / (dt * 1000))


def _bias_mv(population: Population, dt: float) -> np.ndarray:
    """The direct and synaptic bias of one step, summed. NIR has only the synaptic kind."""
    neuron = population.lif
    return np.full(population.size, (neuron.bias_mv_per_ms + neuron.synaptic_bias_mv_per_ms) * (dt * 1000))


def _population_metadata(population: Population, dt: float) -> dict[str, Any]:
    """The population's settings that NIR cannot express, for the node's metadata."""
    neuron = population.lif
    arrays = {
        "synaptic_bias": neuron.synaptic_bias_mv_per_ms * (dt * 1000),
        "bias_onset_steps": np.rint(neuron.bias_onset_ms / (dt * 1000)),
    }
    metadata = {"name": population.name, "unit_mv": neuron.unit_mv, "lag_steps": population.lag_steps}
    metadata["reset"] = None if neuron.reset == "zero" else neuron.reset
    metadata |= {key: values for key, values in arrays.items() if np.any(values)}
    return {key: value for key, value in metadata.items() if value is not None}


class _Writer:
    def __init__(self, network: Network, shapes: dict[str, Shape]) -> None:
        self._network, self._shapes = network, shapes
        self._nodes: dict[str, nir.NIRNode] = {}
        self._edges: list[tuple[str, str]] = []
        self._keys: dict[str, str] = {}
        self._flattened: dict[str, str] = {}
        self._bias_unwritten = dict(network.populations)

    def graph(self) -> nir.NIRGraph:
        network = self._network
        for name, channels in network.inputs.items():
            grid = {"grid": np.array(channels.grid)} if channels.grid else {}
            node = nir.Input(np.array(self._shapes[name]))
            self._keys[name] = self._add(name, node, name=name, kind=channels.kind, **grid)
        for name, population in network.populations.items():
            node = _neurons(population, self._shapes[name], network.dt)
            self._keys[name] = self._add(name, node, **_population_metadata(population, network.dt))
        for projection in network.projections.values():
            self._add_projection(projection)
        # NIR takes a node that nothing feeds for an input, and a bias needs a matrix to go with.
        for name, population in dict(self._bias_unwritten).items():
            nothing = np.zeros((population.size, next(iter(network.inputs.values())).size))
            key = self._add(f"{name}_bias", self._synapses(nothing, name))
            self._edges += [(self._flat(next(iter(network.inputs))), key), (key, self._keys[name])]
        for name in _outputs(network):
            output = nir.Output(np.array(self._shapes[name]))
            self._edges.append((self._keys[name], self._add(f"{name}_output", output)))
        metadata = {"spikebeat_format": FORMAT, "name": network.name, "dt": network.dt}
        if network.metadata:
            metadata[METADATA_KEY] = json.dumps(checked_metadata(network.metadata))
        return nir.NIRGraph(self._nodes, self._edges, metadata)

    def _add_projection(self, projection: Projection) -> None:
        is_kernel = len(self._shapes[projection.target]) > 1
        projection = projection if is_kernel else projection.unrolled()
        steps, dt = _delay_steps(projection, self._network.dt), self._network.dt
        stem = f"{projection.source}_to_{projection.target}"
        # NIR delays elements, not synapses, so each delay gets a path of its own.
        for delay in np.unique(steps) if steps.size else [0]:
            weights = projection.dense(np.where(steps == delay, projection.weights_mv, 0))
            path = [self._keys[projection.source] if is_kernel else self._flat(projection.source)]
            if delay:
                shape = self._shapes[projection.source] if is_kernel else projection.shape[1]
                path.append(self._add(f"{stem}_delay", nir.Delay(np.full(shape, delay * dt))))
            if projection.convolution:
                node = self._convolution(Kernel(projection.convolution, weights), projection.target)
            else:
                node = self._synapses(weights, projection.target)
            path.append(self._add(stem, node, name=projection.name))
            self._edges += zip(path, [*path[1:], self._keys[projection.target]], strict=True)

    def _flat(self, name: str) -> str:
        """The key of a node that gives these spikes as a vector."""
        if len(self._shapes[name]) == 1:
            return self._keys[name]
        if name not in self._flattened:
            self._flattened[name] = self._add(f"{name}_flat", nir.Flatten(np.array(self._shapes[name]), start_dim=0))
            self._edges.append((self._keys[name], self._flattened[name]))
        return self._flattened[name]

    def _take_bias_mv(self, target: str) -> np.ndarray:
        """The first weights that end at a population carry its bias."""
        population = self._network.populations[target]
        return _bias_mv(population, self._network.dt) * (self._bias_unwritten.pop(target, None) is not None)

    def _synapses(self, weights_mv: np.ndarray, target: str) -> nir.NIRNode:
        bias_mv = self._take_bias_mv(target)
        return nir.Affine(weights_mv, bias_mv) if bias_mv.any() else nir.Linear(weights_mv)

    def _convolution(self, kernel: Kernel, target: str) -> nir.NIRNode:
        """Convolutions are written with one group, since NIR's shape check supports no more."""
        convolution = kernel.convolution
        stride, padding, dilation = (
            tuple(getattr(window, name) for window in convolution.windows)
            for name in ("stride", "zeros_before", "dilation")
        )
        bias_mv = by_channel(self._take_bias_mv(target), convolution.filters)
        return nir.Conv2d(
            convolution.input_shape[1:], kernel.in_groups(1).weights, stride, padding, dilation, 1, bias_mv
        )

    def _add(self, wanted_key: str, node: nir.NIRNode, **metadata: Any) -> str:
        """Keys become names of HDF5 groups and of PyTorch modules, and HDF5 forgets their order."""
        key = stem = re.sub(r"\W", "_", wanted_key, flags=re.ASCII)
        copy = 1
        while key in self._nodes:
            copy += 1
            key = f"{stem}_{copy}"
        node.metadata = {**metadata, "position": len(self._nodes)}
        self._nodes[key] = node
        return key


def _outputs(network: Network) -> list[str]:
    """The populations whose spikes go to no other, or only round a loop that nothing leaves."""
    last = set().union(*nx.attracting_components(network.graph))
    return [name for name in network.populations if name in last]


def _neurons(population: Population, shape: Shape, dt: float) -> nir.NIRNode:
    """With `r` = `tau` / `dt`, as snnTorch has it, so that a weight is the voltage that a spike adds in all."""
    neuron = population.lif

    def filled(value: float) -> np.ndarray:
        return np.full(shape, value)

    def euler_tau(tau_ms: float | np.ndarray) -> np.ndarray:
        """The time constant with which one Euler step loses what the true exponential does."""
        lost = np.maximum(share_lost(tau_ms, dt * 1000), NEGLIGIBLE_LEAK / 1000)
        return np.full(population.size, dt / lost).reshape(shape)

    firing = {"v_threshold": filled(neuron.threshold_mv), "v_reset": filled(0.0)} if population.spiking else {}
    with_current, without_leak, leaky = (nir.CubaLIF, nir.IF, nir.LIF) if firing else (nir.CubaLI, nir.I, nir.LI)
    tau = euler_tau(neuron.tau_voltage_ms)
    if np.any(neuron.tau_current_ms):
        return with_current(euler_tau(neuron.tau_current_ms), tau, r=tau / dt, v_leak=filled(0.0), **firing)
    if np.isinf(neuron.tau_voltage_ms).all():
        return without_leak(r=filled(1.0), **firing)
    return leaky(tau, r=tau / dt, v_leak=filled(0.0), **firing)
