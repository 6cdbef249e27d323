"""A spiking network on a NetworkX graph, checked as it is built."""

import copy
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import (
    MAX_PARTS,
    MAX_SYNAPSES,
    MAX_UNITS,
    MIN_DT_S,
    checked_name,
    checked_number,
    checked_shape,
    checked_whole,
)
from spikebeat.graph.neurons import NEURON_MODELS, NeuronModel
from spikebeat.graph.parts import Input, InputKind, Population, Projection, checked_input, lags_of
from spikebeat.graph.plasticity import Plasticity
from spikebeat.graph.projections import kernel_projection, matrix_projection


class Network:
    """A spiking network: inputs and populations, joined by projections.

    Each part is checked as it is added, and one that is refused adds nothing. Loops are allowed. A network holds at
    most 2,097,152 neurons and input channels, 50 million stored weights and 4,096 parts.

    Args:
        dt: The length of a step, in seconds. All other times are in ms.
        name: Its name in messages and reports: 1 to 200 printable characters, as for each of its parts.

    Attributes:
        notes: What its file could not tell and was assumed on import, as sentences.
        metadata: A dictionary of JSON values, up to 500 KB, such as the encoder that the network needs. Copies keep it,
            and so do saved, NIR and netx files.

    Raises:
        SpikebeatError: `dt` is not a number of at least 1 ns, or the name is not allowed.

    Example:
        >>> network = spikebeat.Network(dt=0.002, name="echo")
        >>> sensor = network.add_input("sensor", 8)
        >>> cells = network.add_population("cells", 50, spikebeat.LIF(tau_voltage_ms=30, threshold_mv=20))
        >>> projection = network.connect(sensor, cells, np.full((50, 8), 3.0))
        >>> network.name, network.dt, network.lags, list(network.graph)
        ('echo', 0.002, {'cells': 1}, ['sensor', 'cells'])
        >>> list(network.inputs), list(network.populations), list(network.projections)
        (['sensor'], ['cells'], ['sensor->cells'])
    """

    def __init__(self, dt: float, name: str = "network") -> None:
        self._name = checked_name(name)
        self._dt = checked_number(f"network '{name}'", "dt", dt, minimum=MIN_DT_S)
        self._graph = nx.MultiDiGraph()
        # NetworkX lists edges by node, and the order of adding is the one that users expect.
        self._projections: dict[str, Projection] = {}
        # Whether the input replaces a netx file's input neurons, and so already includes their step of lag.
        self._input_is_late = False
        self.notes: tuple[str, ...] = ()
        self.metadata: dict[str, Any] = {}

    @property
    def name(self) -> str:
        """The name that it was given."""
        return self._name

    @property
    def dt(self) -> float:
        """The length of a step, in seconds."""
        return self._dt

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A read-only NetworkX view. Nodes and edges hold their object under `part`; an edge's key is its name."""
        return self._graph.copy(as_view=True)

    @property
    def inputs(self) -> dict[str, Input]:
        """Each `Input` by its name, in the order of adding."""
        return {name: part for name, part in self._graph.nodes(data="part") if isinstance(part, Input)}

    @property
    def populations(self) -> dict[str, Population]:
        """Each `Population` by its name, in the order of adding."""
        return {name: part for name, part in self._graph.nodes(data="part") if isinstance(part, Population)}

    @property
    def projections(self) -> dict[str, Projection]:
        """Each `Projection` by its name, in the order of adding."""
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
        """Add channels through which the caller feeds the network.

        Args:
            name: A name that no other input or population has.
            size: The number of channels, or their shape as a tuple, such as (2, 34, 34).
            kind: What a channel gives on a step: `spikes` (0 or 1), `counts` (whole numbers of spikes) or `analogue`
                values, which multiply its weights.
            grid: For analogue values: the (step, lowest, highest) to which they are rounded and clipped, in their own
                unit.

        Returns:
            The new `Input`.

        Raises:
            SpikebeatError: The name is taken, the size, kind or grid is not allowed, or the network would pass its
                limits.

        Example:
            >>> network = spikebeat.Network(dt=0.001)
            >>> network.add_input("camera", (2, 34, 34), kind="counts").size
            2312
        """
        owner = f"input '{name}'"
        shape = self._checked_node(owner, name, size)
        channels = checked_input(Input(name, math.prod(shape), shape, kind, grid))
        self._graph.add_node(name, part=channels)
        return channels

    def add_population(
        self, name: str, size: int | tuple[int, ...], neuron: NeuronModel, *, lag_steps: int | None = None
    ) -> Population:
        """Add neurons that share one model.

        Args:
            name: A name that no other input or population has.
            size: The number of neurons, or their shape as a tuple. They are numbered channel by channel, then row by
                row.
            neuron: Their model, a `LIF`.
            lag_steps: How many steps `Backend.run_samples` takes them to run behind the input. By default one for each
                projection on the shortest path to them.

        Returns:
            The new `Population`.

        Raises:
            SpikebeatError: The name is taken, the size or lag is not allowed, `neuron` is no model or has values for
                another number of neurons, or the network would pass its limits.

        Example:
            >>> network = spikebeat.Network(dt=0.001)
            >>> network.add_population("score", 3, spikebeat.LIF(tau_voltage_ms=50, threshold_mv=np.inf)).spiking
            False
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
        """Add a projection: a matrix of synapses from an input or population to a population.

        Args:
            source: The input or population that sends, or its name.
            target: The population that receives, or its name.
            weights_mv: An array or SciPy sparse matrix of shape (target size, source size): the mV that one spike adds
                in all, before the leak. A zero is no synapse, except with `plasticity`, where every entry of an array
                and every stored entry of a sparse matrix is one.
            delay_ms: One value in ms, or a matrix like the weights. It is rounded to whole steps, and adds to the one
                step that every spike takes.
            plasticity: The rule by which the weights learn, `STDP` or `RewardSTDP`. `compile` refuses it with delays.
            name: By default `source->target`. A second projection between the same two needs a name of its own.

        Returns:
            The new `Projection`.

        Raises:
            SpikebeatError: An end is unknown, the target is an input or the source does not spike; the name is taken; a
                matrix has the wrong shape or a value that is not finite; a delay is negative; a plastic weight is
                outside its rule's range, or comes from an input of counts or analogue values; or the network would pass
                its limits.

        Example:
            >>> network = spikebeat.Network(dt=0.001)
            >>> cells = network.add_population("cells", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
            >>> inhibition = network.connect(cells, cells, [[0, -3], [-3, 0]], delay_ms=2)
            >>> inhibition.name, inhibition.synapse_count
            ('cells->cells', 2)
        """
        ends = self._checked_ends(source, target, name)
        return self._add(matrix_projection(*ends, weights_mv, delay_ms, plasticity, self._room))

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
        """Add a projection whose synapses share a kernel, as in PyTorch's `Conv2d`. It cannot learn.

        Args:
            source, target: As for `Network.connect`.
            kernel_mv: The weights in mV, of shape (filters, input channels of a group, height, width).
            stride: How many places the kernel moves at a time: one value, or one for each axis.
            padding: The zeros around the input: one value, or for each axis a value or a pair (before, after).
            dilation: The distance between the kernel's taps, in places: one value, or one for each axis.
            groups: How many groups the channels and filters are split into. A pooling has one for each channel.
            delay_ms: One value in ms, or an array like the kernel. It adds to the one step that every spike takes.
            input_shape: The source as (channels, height, width). By default its own shape.
            name: As for `Network.connect`.

        Returns:
            The new `Projection`.

        Raises:
            SpikebeatError: The kernel does not suit the source's shape, or gives another size than the target's; or the
                ends, name or values are ones that `Network.connect` refuses.

        Example:
            >>> network = spikebeat.Network(dt=0.001)
            >>> camera = network.add_input("camera", (2, 8, 8))
            >>> edges = network.add_population("edges", (4, 6, 6), spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
            >>> projection = network.convolve(camera, edges, np.ones((4, 2, 3, 3)))
            >>> projection.weight_count, projection.synapse_count
            (72, 2592)
        """
        ends = self._checked_ends(source, target, name)
        geometry = {"stride": stride, "padding": padding, "dilation": dilation, "groups": groups}
        return self._add(
            kernel_projection(*ends, kernel_mv, delay_ms, **geometry, input_shape=input_shape, room=self._room)
        )

    def with_analogue_inputs(self) -> "Network":
        """Let the inputs take real values, for a file that does not state that its first layer was trained on them.

        Returns:
            A copy whose inputs are all of the kind `analogue`.

        Raises:
            SpikebeatError: A projection from an input learns, and so needs spikes.

        Example:
            >>> network = spikebeat.Network(dt=0.001)
            >>> pixels = network.add_input("pixels", 784)
            >>> network.with_analogue_inputs().inputs["pixels"].kind
            'analogue'
        """
        for projection in self._projections.values():
            if projection.plasticity and projection.source in self.inputs:
                raise NetworkError(f"projection '{projection.name}' learns from spikes, so its input must give spikes.")
        return self._with_parts(lambda part: replace(part, kind="analogue") if isinstance(part, Input) else part)

    def with_populations(self, change: Callable[[Population], Population]) -> "Network":
        """Change the neurons, and keep the wiring.

        Args:
            change: A function that takes each `Population`, and gives one of the same name and shape.

        Returns:
            A copy with those populations.

        Example:
            >>> from dataclasses import replace
            >>> network = spikebeat.Network(dt=0.001)
            >>> cells = network.add_population("cells", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
            >>> other = network.with_populations(lambda old: replace(old, neuron=replace(old.neuron, reset="subtract")))
            >>> other.populations["cells"].neuron.reset
            'subtract'
        """
        return self._with_parts(lambda part: change(part) if isinstance(part, Population) else part)

    def with_dt(self, dt: float) -> "Network":
        """Change the length of a step. Time constants and delays, in ms, stay as they are.

        Args:
            dt: The new length, in seconds.

        Returns:
            A copy with that step.

        Raises:
            SpikebeatError: `dt` is not a number of at least 1 ns.

        Example:
            >>> spikebeat.Network(dt=0.001).with_dt(0.004)
            <Network 'network': 0 neurons, 0 synapses, steps of 4 ms>
        """
        other = self._with_parts(lambda part: part)
        other._dt = Network(dt, self.name).dt
        return other

    def part(self, names: Collection[str]) -> "Network":
        """Cut some inputs and populations out of the network.

        Args:
            names: A list or set of the names to keep. One that the network lacks is ignored.

        Returns:
            A copy with only those, and the projections between them.

        Example:
            >>> network = spikebeat.Network(dt=0.001)
            >>> left, right = network.add_input("left", 4), network.add_input("right", 4)
            >>> list(network.part(["left"]).inputs)
            ['left']
        """
        other = self._with_parts(lambda part: part)
        other._graph.remove_nodes_from([name for name in self._graph if name not in names])
        other._projections = {
            name: projection
            for name, projection in self.projections.items()
            if projection.source in names and projection.target in names
        }
        return other

    def unrolled(self) -> "Network":
        """Give each synapse a weight of its own, in place of kernels.

        Returns:
            A copy without convolutions, or the network itself if it has none.

        Raises:
            SpikebeatError: That would make more than 50 million weights.

        Example:
            >>> network = spikebeat.Network(dt=0.001)
            >>> camera = network.add_input("camera", (1, 4, 4))
            >>> pooled = network.add_population("pooled", (1, 2, 2), spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
            >>> network.convolve(camera, pooled, np.ones((1, 1, 2, 2)), stride=2).weights_mv.size
            4
            >>> network.unrolled().projections["camera->pooled"].weights_mv.size
            16
        """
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
        other.metadata = copy.deepcopy(self.metadata)
        other._graph, other._projections = nx.MultiDiGraph(), {}
        other._graph.add_nodes_from((name, {"part": changed(part)}) for name, part in self._graph.nodes(data="part"))
        for projection in self._projections.values():
            other._add(changed(projection))
        return other

    def _checked_ends(self, source: Any, target: Any, name: str | None) -> tuple[str, Input | Population, Population]:
        """The name of a new projection, its sender and its receiver."""
        source, target = (end.name if isinstance(end, Input | Population) else end for end in (source, target))
        name = checked_name(f"{source}->{target}" if name is None else name)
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
        if checked_name(name) in self._graph:
            raise NetworkError(f"{owner}: the network already has an input or population of that name.")
        self._check_room_for_part(owner)
        shape = checked_shape(owner, size)
        units = math.prod(shape) + sum(part.size for _, part in self._graph.nodes(data="part"))
        if units > MAX_UNITS:
            raise NetworkError(f"{owner} makes {units:,} neurons and input channels, and the limit is {MAX_UNITS:,}.")
        return shape

    def _check_room_for_part(self, owner: str) -> None:
        if len(self._graph) + len(self._projections) >= MAX_PARTS:
            raise NetworkError(
                f"{owner} is one more than the limit of {MAX_PARTS} inputs, populations and projections."
            )
