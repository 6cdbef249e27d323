"""A spiking network on a NetworkX graph, checked as it is built."""

import copy
import math
import numbers
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, get_args

import networkx as nx
import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import MAX_SYNAPSES, MAX_UNITS, checked_array, checked_number, checked_whole
from spikebeat.graph.convolution import Convolution, windows_of
from spikebeat.graph.neurons import NEURON_MODELS, NeuronModel
from spikebeat.graph.parts import Input, InputKind, Population, Projection, lags_of
from spikebeat.graph.plasticity import PLASTICITY_RULES, Plasticity
from spikebeat.graph.synapses import check_plastic_weights, list_delays, list_synapses

#: Inputs, populations and projections together.
MAX_PARTS = 4096
MAX_NAME_LENGTH = 200
MAX_AXES = 8


class Network:
    """Inputs and populations, joined by projections. `dt` is the length of a step in seconds."""

    def __init__(self, dt: float, name: str = "network") -> None:
        self._name = _checked_name(name)
        self._dt = checked_number(f"network '{name}'", "dt", dt, least=1e-9)
        self._graph = nx.MultiDiGraph()
        # NetworkX lists edges by node, and the order of adding is the one that users expect.
        self._projections: dict[str, Projection] = {}
        # The same network as trained for other chips, which the compiler tries where this one does not fit.
        self._stand_ins: tuple[Network, ...] = ()
        # Whether its input stands for neurons that were left out, and so has taken its step onto the chip.
        self._input_is_late = False
        #: What its file could not tell, and was assumed on import.
        self.notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self._name

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A read-only view. Nodes and edges hold their object under `part`; an edge's key is the projection's name."""
        return self._graph.copy(as_view=True)

    @property
    def inputs(self) -> dict[str, Input]:
        return {name: part for name, part in self._graph.nodes(data="part") if isinstance(part, Input)}

    @property
    def populations(self) -> dict[str, Population]:
        return {name: part for name, part in self._graph.nodes(data="part") if isinstance(part, Population)}

    @property
    def projections(self) -> dict[str, Projection]:
        return dict(self._projections)

    @property
    def lags(self) -> dict[str, int]:
        """How many steps each population runs behind the input."""
        return lags_of(self.inputs, self.populations.values(), self._projections.values())

    def add_input(
        self,
        name: str,
        size: int | tuple[int, ...],
        *,
        kind: InputKind = "spikes",
        grid: tuple[float, float, float] | None = None,
    ) -> Input:
        """Add `size` channels, or channels of that shape.

        `kind` is what a channel gives on a step: `spikes` (0 or 1), `counts` (whole numbers of spikes) or `analogue`
        values. `grid` is (step, lowest, highest), to which analogue values are rounded and clipped.
        """
        owner = f"input '{name}'"
        shape = self._checked_node(owner, name, size)
        channels = checked_input(Input(name, math.prod(shape), shape, kind, grid))
        self._graph.add_node(name, part=channels)
        return channels

    def add_population(
        self, name: str, size: int | tuple[int, ...], neuron: NeuronModel, *, lag_steps: int | None = None
    ) -> Population:
        """Add `size` neurons, or neurons of that shape, of the model `neuron`.

        `lag_steps` is how far `run_samples` takes it to run behind the input: by default a step for each projection on
        the shortest way to it.
        """
        owner = f"population '{name}'"
        shape = self._checked_node(owner, name, size)
        size = math.prod(shape)
        lag_steps = None if lag_steps is None else checked_whole(owner, "lag_steps", lag_steps, 0, MAX_PARTS)
        population = Population(name, size, neuron, shape, lag_steps)
        if type(neuron) not in NEURON_MODELS.values():
            raise NetworkError(f"{owner}: neuron must be a model such as LIF(...), not {neuron!r}.")
        for parameter, values in vars(neuron).items():
            if isinstance(values, np.ndarray) and values.size != size:
                raise NetworkError(f"{owner} has {size} neurons, and its {parameter} has {values.size} values.")
        self._graph.add_node(name, part=population)
        return population

    def connect(
        self,
        source: str | Input | Population,
        target: str | Population,
        weights_mv: Any,
        *,
        delay_ms: Any = 0.0,
        plasticity: Plasticity | None = None,
        name: str | None = None,
    ) -> Projection:
        """Add a projection, by default named `source->target`.

        `weights_mv` is an array or SciPy sparse matrix of shape (target size, source size). A zero is no synapse,
        except in a plastic projection, where every entry of an array and every stored entry of a sparse matrix is one.
        `delay_ms` is one value or a matrix of that shape, and adds to the one step that every spike takes.
        """
        name, sender, receiver = self._checked_ends(source, target, name)
        owner = f"projection '{name}'"
        if plasticity is not None and type(plasticity) not in PLASTICITY_RULES.values():
            raise NetworkError(f"{owner}: plasticity must be a rule such as STDP(...), not {plasticity!r}.")
        if plasticity is not None and isinstance(sender, Input) and sender.kind != "spikes":
            raise NetworkError(f"{owner} learns from the timing of spikes, and '{sender.name}' is no input of spikes.")

        shape = receiver.size, sender.size
        pre, post, weights = list_synapses(owner, weights_mv, shape, plasticity is not None, self._room)
        if plasticity is not None:
            check_plastic_weights(owner, weights, plasticity)
        delays = list_delays(owner, delay_ms, shape, pre, post)
        return self._add(Projection(name, sender.name, receiver.name, shape, pre, post, weights, delays, plasticity))

    def convolve(
        self,
        source: str | Input | Population,
        target: str | Population,
        kernel_mv: Any,
        *,
        stride: Any = 1,
        padding: Any = 0,
        dilation: Any = 1,
        groups: int = 1,
        delay_ms: Any = 0.0,
        input_shape: tuple[int, ...] | None = None,
        name: str | None = None,
    ) -> Projection:
        """Add a projection whose synapses share a kernel, as in PyTorch's `Conv2d`.

        `kernel_mv` is (filters, input channels of a group, height, width). `stride`, `padding` and `dilation` are one
        value or one for each axis, and an axis's padding may be a pair: before and after. A pooling has as many
        `groups` as channels. `delay_ms` is one value, or an array like the kernel. `input_shape` is (channels, height,
        width), by default the source's own shape. `name` is as for `connect`.
        """
        name, sender, receiver = self._checked_ends(source, target, name)
        owner = f"projection '{name}'"
        kernel, delays = checked_array(owner, "kernel_mv", kernel_mv), checked_array(owner, "delay_ms", delay_ms)
        if kernel.ndim != 4 or delays.shape not in ((), kernel.shape):
            raise NetworkError(
                f"{owner}: kernel_mv has shape {kernel.shape} and delay_ms {delays.shape}. The kernel must be "
                "(filters, channels, height, width), and the delay one value or of the same shape."
            )
        input_shape = sender.shape if input_shape is None else _checked_shape(owner, input_shape)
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
        pre, post, weights = list_synapses(owner, kernel.reshape(rows), rows, False, self._room)
        delays = list_delays(owner, delays.reshape(rows) if delays.ndim else delays, rows, pre, post)
        return self._add(
            Projection(name, sender.name, receiver.name, shape, pre, post, weights, delays, None, convolution)
        )

    def with_analogue_inputs(self) -> "Network":
        """A copy whose inputs take any real values. A file does not say that its first weights were trained on such."""
        for projection in self._projections.values():
            if projection.plasticity and projection.source in self.inputs:
                raise NetworkError(f"projection '{projection.name}' learns from spikes, so its input must give spikes.")
        return self._with_parts(lambda part: replace(part, kind="analogue") if isinstance(part, Input) else part)

    def with_dt(self, dt: float) -> "Network":
        """A copy with steps of `dt` seconds. Its time constants and delays, in ms, stay as they are."""
        other = self._with_parts(lambda part: part)
        other._dt = Network(dt, self.name).dt
        return other

    def part(self, names: Collection[str]) -> "Network":
        """A copy with only these inputs and populations, and the projections between them."""
        other = self._with_parts(lambda part: part)
        other._graph.remove_nodes_from([name for name in self._graph if name not in names])
        other._projections = {
            name: each for name, each in self.projections.items() if each.source in names and each.target in names
        }
        return other

    def unrolled(self) -> "Network":
        """The same network with a weight of its own for each synapse, in place of kernels."""
        if not any(projection.convolution for projection in self._projections.values()):
            return self
        if (synapses := sum(projection.synapse_count for projection in self._projections.values())) > MAX_SYNAPSES:
            raise NetworkError(f"{self.name} unrolls to {synapses:,} synapses, and the limit is {MAX_SYNAPSES:,}.")
        return self._with_parts(lambda part: part.unrolled() if isinstance(part, Projection) else part)

    def __repr__(self) -> str:
        neurons = sum(population.size for population in self.populations.values())
        synapses = sum(projection.synapse_count for projection in self._projections.values())
        return f"<Network '{self.name}': {neurons} neurons, {synapses} synapses, steps of {self.dt * 1000:g} ms>"

    @property
    def _room(self) -> int:
        return MAX_SYNAPSES - sum(projection.pre.size for projection in self._projections.values())

    def _add(self, projection: Projection) -> Projection:
        self._graph.add_edge(projection.source, projection.target, key=projection.name, part=projection)
        self._projections[projection.name] = projection
        return projection

    def _with_parts(self, changed: Callable[[Any], Any]) -> "Network":
        other = copy.copy(self)
        other._graph, other._projections, other._stand_ins = nx.MultiDiGraph(), {}, ()
        other._graph.add_nodes_from((name, {"part": changed(part)}) for name, part in self._graph.nodes(data="part"))
        for projection in self._projections.values():
            other._add(changed(projection))
        return other

    def _checked_ends(self, source: Any, target: Any, name: str | None) -> tuple[str, Input | Population, Population]:
        """The name of a new projection, its sender and its receiver."""
        source, target = (end.name if isinstance(end, Input | Population) else end for end in (source, target))
        name = _checked_name(f"{source}->{target}" if name is None else name)
        owner = f"projection '{name}'"
        if name in self._projections:
            raise NetworkError(f"{owner} exists already. Give this one a name of its own with name=.")
        self._check_room_for_part(owner)
        sender, receiver = self._node(owner, source), self._node(owner, target)
        if isinstance(receiver, Input):
            raise NetworkError(f"{owner} ends at the input '{target}'. Only a population can be a target.")
        if isinstance(sender, Population) and not sender.spiking:
            raise NetworkError(f"{owner} starts at '{source}', which does not spike, and only spikes travel on.")
        return name, sender, receiver

    def _node(self, owner: str, name: object) -> Input | Population:
        if name not in self._graph:
            known = ", ".join(f"'{node}'" for node in self._graph) or "nothing yet"
            raise NetworkError(f"{owner}: there is no input or population '{name}'. The network has {known}.")
        return self._graph.nodes[name]["part"]

    def _checked_node(self, owner: str, name: str, size: Any) -> tuple[int, ...]:
        if _checked_name(name) in self._graph:
            raise NetworkError(f"{owner}: the network already has an input or population of that name.")
        self._check_room_for_part(owner)
        shape = _checked_shape(owner, size)
        units = math.prod(shape) + sum(part.size for _, part in self._graph.nodes(data="part"))
        if units > MAX_UNITS:
            raise NetworkError(f"{owner} makes {units:,} neurons and input channels, and the limit is {MAX_UNITS:,}.")
        return shape

    def _check_room_for_part(self, owner: str) -> None:
        # With a part added, no other network stands for this one.
        self._stand_ins = ()
        if len(self._graph) + len(self._projections) >= MAX_PARTS:
            raise NetworkError(
                f"{owner} is one more than the limit of {MAX_PARTS} inputs, populations and projections."
            )


def checked_input(channels: Input) -> Input:
    """Its kind, shape and grid go together."""
    owner = f"input '{channels.name}'"
    if not isinstance(channels.kind, str) or channels.kind not in get_args(InputKind):
        raise NetworkError(f"{owner}: kind must be spikes, counts or analogue, not {channels.kind!r:.40}.")
    if math.prod(_checked_shape(owner, channels.shape)) != channels.size:
        raise NetworkError(f"{owner} has {channels.size} channels, and the shape {channels.shape}.")
    if channels.grid is None:
        return channels
    grid = checked_array(owner, "grid", channels.grid)
    if not channels.analogue or grid.shape != (3,) or not (grid[0] > 1e-15 and grid[1] <= 0 < grid[2]):
        raise NetworkError(f"{owner}: a grid is for analogue values, and is (step > 0, lowest <= 0, highest > 0).")
    return replace(channels, grid=tuple(grid.tolist()))


def _checked_shape(owner: str, size: Any) -> tuple[int, ...]:
    shape = size if isinstance(size, tuple) and 0 < len(size) <= MAX_AXES else (size,)
    if any(isinstance(each, bool) or not isinstance(each, numbers.Integral) or each < 1 for each in shape):
        raise NetworkError(f"{owner}: size must be a whole number of at least 1, or a tuple of them, not {size!r}.")
    return tuple(map(int, shape))


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise NetworkError(f"{name!r:.60} is no name. Give 1 to {MAX_NAME_LENGTH} printable characters.")
    return name
