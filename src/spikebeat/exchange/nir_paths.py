"""Multiply out the nodes that lie between neurons, so that each neuron node gets its input straight from spikes."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.exchange.convolution import Shape, checked_shape, read_shape
from spikebeat.exchange.hdf5 import naming
from spikebeat.exchange.kernels import Kernel, Linear, applied, is_identity, kernel_product, matrix_of, stored_entries
from spikebeat.exchange.nir_graph import describe
from spikebeat.exchange.nir_linear import OPERATORS, Operator
from spikebeat.exchange.nir_neurons import NEURON_TYPES, SPIKING_TYPES
from spikebeat.graph.checks import MAX_SYNAPSES

#: Entries of all matrices that are made on the way; a matrix counts its rows too, and at least `_MIN_WORK`.
MAX_WORK = 3 * MAX_SYNAPSES
_MIN_WORK = 2000


class Path(NamedTuple):
    source: str
    delay_steps: int = 0
    #: The last node on the way that our export marked as a projection.
    synapses: str | None = None


@dataclass(eq=False)
class Signal:
    """A linear map for the spikes that come by each path, plus constants, by the steps for which they are delayed."""

    size: int
    paths: dict[Path, Linear] = field(default_factory=dict)
    constants: dict[int, np.ndarray] = field(default_factory=dict)
    #: Whether it has passed weights, and so is no longer spikes.
    weighted: bool = False

    def add(self, path: Path, linear: Linear) -> None:
        self.paths[path] = matrix_of(self.paths[path]) + matrix_of(linear) if path in self.paths else linear

    def add_constant(self, delay_steps: int, values: np.ndarray) -> None:
        if values.any():
            self.constants[delay_steps] = self.constants.get(delay_steps, 0) + values


def trace_paths(graph: nx.DiGraph, dt: float) -> tuple[dict[str, Shape], dict[str, Signal]]:
    """The shape of each input and neuron node, and what each of the latter receives.

    An output that follows weights counts as a neuron node.
    """
    return _Tracer(graph, dt).trace()


class _Tracer:
    def __init__(self, graph: nx.DiGraph, dt: float) -> None:
        self._graph, self._dt, self._work = graph, dt, 0
        self._neurons = [name for name, kind in graph.nodes(data="kind") if kind in NEURON_TYPES]
        self._inputs = [name for name, is_input in graph.nodes(data="is_input") if is_input]
        self._operators: dict[str, Operator] = {}
        self._input_sizes: dict[str, int] = {}

    def trace(self) -> tuple[dict[str, Shape], dict[str, Signal]]:
        graph, spiking = self._graph, self._inputs + self._neurons
        self._read_operators()
        signals = {}
        for name in spiking:
            size = self._input_sizes[name]
            signals[name] = Signal(size, {Path(name): scipy.sparse.identity(size, format="csr")})
        between = graph.subgraph(graph.nodes - signals.keys())
        if not nx.is_directed_acyclic_graph(between):
            raise NetworkError(f"{describe(graph, nx.find_cycle(between)[0][0])} lies on a loop that has no neurons.")
        for name in nx.lexicographical_topological_sort(between):
            with naming(describe(graph, name)):
                signals[name] = self._apply(name, self._received(name, signals))
        received = {}
        for name in self._neurons:
            with naming(describe(graph, name)):
                received[name] = self._received(name, signals)
        for name in graph if self._neurons else ():
            if graph.nodes[name]["kind"] == "Output" and not graph.out_degree(name) and signals[name].weighted:
                received[name] = signals[name]
        for name, signal in received.items():
            for source in (path.source for path in signal.paths if path.source in self._neurons):
                if graph.nodes[source]["kind"] not in SPIKING_TYPES:
                    raise NetworkError(
                        f"{describe(graph, source)} gives voltages to {describe(graph, name)}, and only spikes travel "
                        "between populations. Let it end at an Output, or use IF, LIF or CubaLIF."
                    )
        return {name: self._operators[name].shape for name in [*self._inputs, *received]}, received

    def _read_operators(self) -> None:
        """Shapes spread from the inputs. Files state them wrongly or not at all for other nodes."""
        graph = self._graph
        for starts in (self._inputs, self._neurons):
            waiting: deque[tuple[str, Shape | None]] = deque((name, None) for name in starts)
            while waiting:
                name, shape = waiting.popleft()
                if name not in self._operators:
                    with naming(describe(graph, name)):
                        self._operators[name] = self._read_operator(name, shape)
                    waiting += ((after, self._operators[name].shape) for after in graph.successors(name))
        for name in graph:
            if name not in self._operators:
                raise NetworkError(f"nothing feeds {describe(graph, name)}. Connect it, or remove it.")

    def _read_operator(self, name: str, shape: Shape | None) -> Operator:
        node, kind = self._graph.nodes[name]["node"], self._graph.nodes[name]["kind"]
        if kind in NEURON_TYPES:
            own = checked_shape(np.shape(node.get("v_threshold" if kind in SPIKING_TYPES else "r")) or (1,))
            shape = own if shape is None or (len(shape) == 1 < len(own) and math.prod(own) == shape[0]) else shape
        elif shape is None:
            shape = self._without_batch_and_time(name, read_shape(node, "shape"))
        operator = Operator(shape) if kind in NEURON_TYPES else OPERATORS[kind](node, shape)
        self._input_sizes[name] = math.prod(shape)
        self._count_work(
            math.prod(operator.shape) + (0 if operator.linear is None else stored_entries(operator.linear))
        )
        return operator

    def _without_batch_and_time(self, name: str, shape: Shape) -> Shape:
        """Some exporters leave these axes in an input's shape. A matrix that reads only the last axis shows that."""
        matrices = [self._graph.nodes[after]["node"] for after in self._graph.successors(name)]
        columns = {
            np.shape(node.get("weight"))[-1:] if node["type"] in ("Linear", "Affine") else () for node in matrices
        }
        return shape[-1:] if columns == {shape[-1:]} and math.prod(shape) > shape[-1] else shape

    def _received(self, name: str, signals: dict[str, Signal]) -> Signal:
        """Edges that end at one node add up."""
        total = Signal(self._input_sizes[name])
        for before in self._graph.predecessors(name):
            signal = signals[before]
            if signal.size != total.size:
                raise NetworkError(f"it takes {total.size} values, and '{before:.80}' gives it {signal.size}.")
            self._count_work(total.size * (1 + len(signal.constants)))
            total.weighted |= signal.weighted
            for delay, values in signal.constants.items():
                total.add_constant(delay, values)
            for path, linear in signal.paths.items():
                total.add(path, linear)
                self._count_work(0 if total.paths[path] is linear else stored_entries(total.paths[path]))
        return total

    def _apply(self, name: str, signal: Signal) -> Signal:
        operator = self._operators[name]
        if operator.linear is not None:
            result, marked = (
                Signal(math.prod(operator.shape), weighted=True),
                "name" in self._graph.nodes[name]["metadata"],
            )
            for delay, values in signal.constants.items():
                self._count_work(result.size)
                result.add_constant(delay, applied(operator.linear, values))
            if operator.constant is not None:
                result.add_constant(0, operator.constant)
            for path, linear in signal.paths.items():
                result.add(path._replace(synapses=name) if marked else path, self._product(operator.linear, linear))
            return result
        if operator.delays_s is None:
            return signal
        result, steps = Signal(signal.size, weighted=signal.weighted), np.rint(operator.delays_s / self._dt)
        for delay in map(int, np.unique(steps)):
            chosen = scipy.sparse.diags((steps == delay).astype(float), format="csr")
            for earlier, values in signal.constants.items():
                self._count_work(result.size)
                result.add_constant(earlier + delay, chosen @ values)
            for path, linear in signal.paths.items():
                result.add(path._replace(delay_steps=path.delay_steps + delay), self._product(chosen, linear))
        return result

    def _product(self, after: Linear, before: Linear) -> Linear:
        if kernel := kernel_product(after, before):
            self._count_work(stored_entries(kernel) + math.prod(kernel.convolution.output_shape))
            return kernel
        if is_identity(before):
            self._count_work(0)
            return after
        left, right = matrix_of(after), matrix_of(before)
        self._count_work(left.nnz * isinstance(after, Kernel) + right.nnz * isinstance(before, Kernel))
        products = int(np.diff(right.indptr)[left.indices].sum(dtype=np.int64))
        # Many products can fall on one entry: they take time, and no memory.
        self._count_work(left.shape[0] + min(products, left.shape[0] * right.shape[1]) + products // 100)
        return left @ right

    def _count_work(self, entries: int) -> None:
        self._work += max(entries, _MIN_WORK)
        if self._work > MAX_WORK:
            raise NetworkError(f"multiplying out the graph up to here passes the limit of {MAX_WORK:,} entries.")
