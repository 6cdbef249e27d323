"""Make a network of a NIR graph: its neuron nodes become populations, and what lies between them projections."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.hdf5 import Tree, naming
from spikebeat.exchange.kernels import Kernel, Linear, kernel_product, matrix_of
from spikebeat.exchange.nir_export import FORMAT
from spikebeat.exchange.nir_exporters import Conventions, find_conventions
from spikebeat.exchange.nir_graph import describe, flat_graph, metadata_of
from spikebeat.exchange.nir_neurons import Neurons, per_element, read_neurons
from spikebeat.exchange.nir_paths import Signal, trace_paths
from spikebeat.graph import Network
from spikebeat.graph.checks import MAX_PARTS, MIN_DT_S, checked_number
from spikebeat.graph.synapses import list_dense
from spikebeat.text import listing

#: The nodes that lie between an input and neurons which it drives without synapses.
_WITHOUT_SYNAPSES = ("Input", "Output", "Scale", "Flatten", "Delay")

_MAX_NAMES_PER_NOTE = 6
#: The weights and the delays, in steps, of the same synapses.
Synapses = tuple[scipy.sparse.csr_matrix, scipy.sparse.csr_matrix]


def network_from_nir(
    top: Tree, default_name: str, *, name: str | None, dt: float | None, exporter: str | None, reset: str | None
) -> Network:
    """The arguments after `default_name` are those of `read_nir`."""
    metadata = metadata_of(top)
    is_our_export = "spikebeat_format" in metadata
    if is_our_export and (version := hdf5.whole_number(metadata, "spikebeat_format", 1, 2**31)) > FORMAT:
        raise NetworkError(f"its metadata has format {version}, and this release reads up to {FORMAT}. Upgrade it.")
    if dt is None and "dt" in metadata:
        dt = hdf5.number(metadata, "dt")
    if dt is not None:
        dt = checked_number("its step", "dt", dt, minimum=MIN_DT_S)
    graph = flat_graph(top)
    conventions = find_conventions(graph, "nir" if is_our_export else exporter, dt, reset)
    network = Network(conventions.dt_s, name or (hdf5.text(metadata, "name") if is_our_export else default_name))
    dt_ms = network.dt * 1000
    shapes, received = trace_paths(graph, network.dt)
    if not received:
        raise NetworkError("it has no node of neurons, such as LIF, so nothing in it spikes.")

    def name_of(node: str) -> str:
        given = graph.nodes[node]["metadata"]
        return hdf5.text(given, "name") if is_our_export and "name" in given else node

    # Our own export stores its order of nodes, and already allows for the step that a projection takes.
    lags = dict.fromkeys(shapes, 0) if is_our_export else _lags(list(shapes), received)
    nodes: dict[str, Neurons] = {}
    for node in sorted(shapes, key=lags.__getitem__):
        own = graph.nodes[node]["metadata"]
        with naming(describe(graph, node)):
            if node not in received:
                values = (
                    _stored_input_settings(own) if is_our_export else {"kind": _kind_of_input(graph, node, received)}
                )
                network.add_input(name_of(node), shapes[node], **values)
                continue
            nodes[node] = read_neurons(graph.nodes[node]["node"], shapes[node], conventions)
            neuron = nodes[node].model(*_biases(received[node], own if is_our_export else None, lags[node]), dt_ms)
            if is_our_export and reset is None and "reset" in own:
                neuron = replace(neuron, reset=hdf5.text(own, "reset"))  # type: ignore[arg-type]
            lag_steps = _stored_lag(own) if is_our_export else lags[node]
            network.add_population(name_of(node), shapes[node], neuron, lag_steps=lag_steps)

    # By source, target and, in our own export, the projection's name: the weights of each delay.
    bundles: dict[tuple[str, str, str | None], list[tuple[int, Linear]]] = defaultdict(list)
    order = {node: index for index, node in enumerate(graph)}
    arrivals = [(target, *path) for target in nodes for path in received[target].paths.items()]
    for target, path, linear in sorted(
        arrivals, key=lambda arrival: order[arrival[1].synapses] if is_our_export and arrival[1].synapses else -1
    ):
        label = name_of(path.synapses) if is_our_export and path.synapses else None
        wait = max(0, lags[target] - lags[path.source] - 1)
        bundles[path.source, target, label].append((path.delay_steps + wait, linear))
    for (source, target, label), by_delay in bundles.items():
        with naming(describe(graph, target)):
            _connect(network, name_of(source), name_of(target), by_delay, nodes[target].gain_mv, label)
    if not is_our_export:
        network.notes = (*conventions.notes, *_assumptions(nodes, received, conventions, reset is not None))
    elif exporter not in (None, "nir"):
        network.notes = (f"spikebeat wrote {default_name}, so --exporter does not apply to it.",)
    network.metadata = hdf5.network_metadata(metadata)
    return network


def _connect(
    network: Network,
    source: str,
    target: str,
    by_delay: list[tuple[int, Linear]],
    gain_mv: np.ndarray,
    label: str | None,
) -> None:
    """Add the projections for all paths between two nodes. One without weights is kept only if it has a `label`."""
    stem, dt_ms = label or f"{source}->{target}", network.dt * 1000
    if len(by_delay) == 1 and isinstance(dense := by_delay[0][1], np.ndarray):
        # The usual layer goes straight from the file's matrix, since a large one would not fit in memory twice.
        if (synapses := list_dense(dense, gain_mv)).pre.size or label:
            network.connect(source, target, synapses, delay_ms=by_delay[0][0] * dt_ms, name=_free_name(network, stem))
        return
    gain = scipy.sparse.diags(gain_mv, format="csr")
    scaled = [(delay, kernel_product(gain, linear) or gain @ matrix_of(linear)) for delay, linear in by_delay]
    for matrix_mv, delays in _merged([path for path in scaled if not isinstance(path[1], Kernel)]):
        if label or matrix_mv.count_nonzero():
            network.connect(source, target, matrix_mv, delay_ms=delays * dt_ms, name=_free_name(network, stem))
    for kernel, steps in _merged_kernels(scaled):
        name, arguments = _free_name(network, stem), kernel.convolution.arguments
        network.convolve(source, target, kernel.weights, delay_ms=steps * dt_ms, name=name, **arguments)


def _kind_of_input(graph: nx.DiGraph, name: str, received: dict[str, Signal]) -> str:
    """NIR has no kinds of input. One that drives neurons directly is taken as analogue, and any other as counts."""
    passed = graph.subgraph(node for node, kind in graph.nodes(data="kind") if kind in _WITHOUT_SYNAPSES)
    ends = nx.node_boundary(graph, {name} | nx.descendants(passed, name))
    return "analogue" if ends & received.keys() else "counts"


def _stored_input_settings(metadata: Tree) -> dict[str, Any]:
    return {key: read(metadata, key) for key, read in (("kind", hdf5.text), ("grid", hdf5.numbers)) if key in metadata}


def _stored_lag(metadata: Tree) -> int | None:
    return hdf5.whole_number(metadata, "lag_steps", 0, MAX_PARTS) if "lag_steps" in metadata else None


def _biases(signal: Signal, stored: Tree | None, lag_steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each neuron: the constant input that skips the synapse, that which passes it, and the step of their onset.

    In NIR all of it passes, and starts with the node's input. Our own export has the split in `stored`.
    """
    none = np.zeros(signal.size)
    total = sum(signal.constants.values(), none)
    if stored is None:
        delays = none.copy()
        for delay in sorted(signal.constants, reverse=True):
            delays[signal.constants[delay] != 0] = delay
        return none, total, lag_steps + delays
    synaptic, onset_steps = (
        per_element(stored, key, (signal.size,)) if key in stored else none
        for key in ("synaptic_bias", "bias_onset_steps")
    )
    return total - synaptic, synaptic, onset_steps


def _assumptions(
    nodes: dict[str, Neurons], received: dict[str, Signal], conventions: Conventions, is_reset_given: bool
) -> list[str]:
    """Notes on what the file cannot tell, and on what was assumed in its place."""
    flow = _flow(list(nodes), received)
    spiking = [name for name, neurons in nodes.items() if neurons.threshold_mv < math.inf]
    may_subtract = not is_reset_given and conventions.exporter not in ("norse", "rockpool")
    found = {
        "NIR cannot say that a neuron was trained to reset by subtraction, which is the default of snnTorch and "
        "Sinabs. If it was, give --reset subtract. Here the voltage goes to v_reset": spiking * may_subtract,
        "Sinabs and Rockpool may spike several times in a step. Here a neuron spikes at most once": spiking
        * (conventions.exporter in ("sinabs", "rockpool")),
        "Rockpool does not export the bias of its neurons, so it is taken to be 0": spiking
        * (conventions.exporter == "rockpool"),
        "NIR gives no first voltage, so neurons start at their v_reset": [
            name for name, neurons in nodes.items() if neurons.shifted
        ],
        "Biases that reach a neuron after different delays all start with the first": [
            name for name, signal in received.items() if _has_several_onsets(signal, nodes[name])
        ],
        "NIR does not say where a loop takes its step. Here each of its projections takes one": [
            name for loop in nx.strongly_connected_components(flow) if len(loop) > 1 for name in sorted(loop)
        ],
    }
    quoted = {note: [f"'{name}'" for name in names] for note, names in found.items() if names}
    return [f"{note}: {listing(names, _MAX_NAMES_PER_NOTE)}." for note, names in quoted.items()]


def _has_several_onsets(signal: Signal, neurons: Neurons) -> bool:
    delayed = [values != 0 for delay, values in signal.constants.items() if delay]
    at_once = (signal.constants.get(0, 0) != 0) | (neurons.drift_mv != 0)
    return bool(np.sum([at_once, *delayed], axis=0).max() > 1)


def _flow(nodes: list[str], received: dict[str, Signal]) -> nx.DiGraph:
    flow = nx.DiGraph()
    flow.add_nodes_from(nodes)
    flow.add_edges_from((path.source, target) for target, signal in received.items() for path in signal.paths)
    return flow


def _lags(nodes: list[str], received: dict[str, Signal]) -> dict[str, int]:
    """How many steps each node runs behind the graph, in which an edge takes no time.

    A projection takes a step. So that paths of different lengths still meet, the shorter must wait for the longer.
    """
    flow = _flow(nodes, received)
    loops = nx.condensation(flow)
    lags: dict[str, int] = {}
    for loop in nx.topological_sort(loops):
        members = loops.nodes[loop]["members"]
        before = [lags[source] for node in members for source in flow.predecessors(node) if source not in members]
        lags |= dict.fromkeys(members, max(before, default=-1) + 1)
    return lags


def _merged(by_delay: list[tuple[int, scipy.sparse.csr_matrix]]) -> list[Synapses]:
    """Merge matrices with different delays, as long as no pair of neurons gets two synapses in one projection."""
    merged: list[Synapses] = []
    for delay, weights in by_delay:
        present = (weights != 0).astype(float)
        if merged and not merged[-1][0].multiply(present).count_nonzero():
            merged[-1] = merged[-1][0] + weights, merged[-1][1] + present * float(delay)
        else:
            merged.append((weights, present * float(delay)))
    return merged


def _merged_kernels(by_delay: list[tuple[int, Linear]]) -> list[tuple[Kernel, np.ndarray]]:
    """Merge kernels with different delays where their weights do not overlap. Each comes with its delays."""
    merged: list[tuple[Kernel, np.ndarray]] = []
    for delay, kernel in by_delay:
        if not isinstance(kernel, Kernel):
            continue
        delays = (kernel.weights != 0) * float(delay)
        if (
            merged
            and merged[-1][0].convolution == kernel.convolution
            and not (merged[-1][0].weights * kernel.weights).any()
        ):
            merged[-1] = Kernel(kernel.convolution, merged[-1][0].weights + kernel.weights), merged[-1][1] + delays
        else:
            merged.append((kernel, delays))
    return merged


def _free_name(network: Network, stem: str) -> str:
    names, taken = itertools.chain([stem], (f"{stem} ({copy})" for copy in itertools.count(2))), network.projections
    return next(name for name in names if name not in taken)
