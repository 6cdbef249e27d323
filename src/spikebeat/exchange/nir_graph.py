"""Bring a NIR graph and the graphs within it into one flat NetworkX graph."""

import networkx as nx
import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.hdf5 import Tree, naming
from spikebeat.exchange.nir_linear import OPERATORS
from spikebeat.exchange.nir_neurons import NEURON_TYPES

_WHY_NOT = {"Threshold": "fires without a reset, which Loihi's neuron cannot. Use IF, LIF or CubaLIF"}


def flat_graph(top: Tree) -> nx.DiGraph:
    """Nodes hold their `node`, `kind` and `metadata`, and are named `outer.inner`. `is_input` marks the true inputs.

    They come in the order that our export stored, and else by name.
    """
    if (kind := hdf5.text(top, "type")) != "NIRGraph":
        raise NetworkError(f"it holds a lone {kind:.40} node. Wrap it with nir.NIRGraph.from_list.")
    graph = nx.DiGraph()
    inputs, _ = _add_graph(graph, top, prefix="")
    if not inputs:
        raise NetworkError("it has no Input node.")
    for name in inputs:
        if graph.in_degree(name):
            raise NetworkError(f"an edge ends at its input '{name:.80}'.")
        graph.nodes[name]["is_input"] = True
    return graph


def describe(graph: nx.DiGraph, name: str) -> str:
    return f"node '{name:.80}' ({graph.nodes[name]['kind']})"


def metadata_of(node: Tree) -> Tree:
    return hdf5.group(node, "metadata") if "metadata" in node else {}


def _add_graph(graph: nx.DiGraph, tree: Tree, prefix: str) -> tuple[list[str], list[str]]:
    """Add a graph's nodes and edges, and return the names of its Input and of its Output nodes."""
    nodes = hdf5.group(tree, "nodes")
    # For each of its nodes: where an edge to it ends, and where an edge from it starts.
    ends: dict[str, tuple[list[str], list[str]]] = {}
    for key in sorted(nodes, key=lambda key: (_position(nodes[key]), key)):
        name = prefix + key
        with naming(f"node '{name:.80}'"):
            node = hdf5.group(nodes, key)
            kind = hdf5.text(node, "type")
            if name in graph:
                raise NetworkError("two nodes have this name.")
            if kind != "NIRGraph" and kind not in OPERATORS and kind not in NEURON_TYPES:
                why = _WHY_NOT.get(kind, "is unknown to this release. Replace it, or upgrade spikebeat")
                raise NetworkError(f"its type, {kind:.40}, is not supported: it {why}.")
        if kind == "NIRGraph":
            ends[key] = _add_graph(graph, node, f"{name}.")
        else:
            graph.add_node(name, node=node | {"type": kind}, kind=kind, metadata=metadata_of(node), is_input=False)
            ends[key] = [name], [name]

    def end(key: str, side: int) -> str:
        # An edge may name a node within a subgraph.
        found = ends[key][side] if key in ends else [prefix + key] if prefix + key in graph else []
        if len(found) != 1:
            raise NetworkError(f"an edge names '{prefix + key:.80}', which is no node with one input and one output.")
        return found[0]

    edges = np.asarray(tree.get("edges", []), dtype=object)
    if edges.size and (edges.shape[1:] != (2,) or not all(isinstance(key, str) for key in edges.flat)):
        raise NetworkError("its edges must be pairs of names.")
    graph.add_edges_from((end(source, 1), end(target, 0)) for source, target in edges.reshape(-1, 2))

    def of_kind(kind: str) -> list[str]:
        return [prefix + key for key in ends if graph.nodes.get(prefix + key, {}).get("kind") == kind]

    return of_kind("Input"), of_kind("Output")


def _position(node: object) -> float:
    metadata = node.get("metadata") if isinstance(node, dict) else None
    position = metadata.get("position") if isinstance(metadata, dict) else None
    return int(position) if isinstance(position, int | np.integer) else np.inf
