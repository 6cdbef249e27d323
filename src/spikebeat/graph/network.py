"""A spiking network on a NetworkX graph, checked as it is built."""

import numbers
from typing import Any

import networkx as nx
import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import checked_number
from spikebeat.graph.neurons import NEURON_MODELS, NeuronModel
from spikebeat.graph.parts import Input, Population, Projection
from spikebeat.graph.plasticity import PLASTICITY_RULES, Plasticity
from spikebeat.graph.synapses import check_plastic_weights, list_delays, list_synapses

#: Neurons and input channels together: twice what a Loihi 2 holds.
MAX_UNITS = 2**21
MAX_SYNAPSES = 50_000_000
#: Inputs, populations and projections together.
MAX_PARTS = 4096
MAX_NAME_LENGTH = 200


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

    def add_input(self, name: str, size: int) -> Input:
        channels = Input(name, self._checked_node(f"input '{name}'", name, size))
        self._graph.add_node(name, part=channels)
        return channels

    def add_population(self, name: str, size: int, neuron: NeuronModel) -> Population:
        owner = f"population '{name}'"
        population = Population(name, self._checked_node(owner, name, size), neuron)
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
        source, target = (end.name if isinstance(end, Input | Population) else end for end in (source, target))
        name = _checked_name(f"{source}->{target}" if name is None else name)
        owner = f"projection '{name}'"
        if name in self._projections:
            raise NetworkError(f"{owner} exists already. Give this one a name of its own with name=.")
        self._check_room_for_part(owner)
        sender, receiver = self._node(owner, source), self._node(owner, target)
        if isinstance(receiver, Input):
            raise NetworkError(f"{owner} ends at the input '{target}'. Only a population can be a target.")
        if plasticity is not None and type(plasticity) not in PLASTICITY_RULES.values():
            raise NetworkError(f"{owner}: plasticity must be a rule such as STDP(...), not {plasticity!r}.")

        shape = receiver.size, sender.size
        room = MAX_SYNAPSES - sum(projection.pre.size for projection in self._projections.values())
        pre, post, weights = list_synapses(owner, weights_mv, shape, keep_zeros=plasticity is not None, room=room)
        if plasticity is not None:
            check_plastic_weights(owner, weights, plasticity)
        delays = list_delays(owner, delay_ms, shape, pre, post)
        projection = Projection(name, sender.name, receiver.name, shape, pre, post, weights, delays, plasticity)
        self._graph.add_edge(source, target, key=name, part=projection)
        self._projections[name] = projection
        return projection

    def __repr__(self) -> str:
        neurons = sum(population.size for population in self.populations.values())
        synapses = sum(projection.pre.size for projection in self._projections.values())
        return f"<Network '{self.name}': {neurons} neurons, {synapses} synapses, steps of {self.dt * 1000:g} ms>"

    def _node(self, owner: str, name: object) -> Input | Population:
        if name not in self._graph:
            known = ", ".join(f"'{node}'" for node in self._graph) or "nothing yet"
            raise NetworkError(f"{owner}: there is no input or population '{name}'. The network has {known}.")
        return self._graph.nodes[name]["part"]

    def _checked_node(self, owner: str, name: str, size: Any) -> int:
        if _checked_name(name) in self._graph:
            raise NetworkError(f"{owner}: the network already has an input or population of that name.")
        self._check_room_for_part(owner)
        if isinstance(size, bool) or not isinstance(size, numbers.Integral) or size < 1:
            raise NetworkError(f"{owner}: size must be a whole number of at least 1, not {size!r}.")
        units = int(size) + sum(part.size for _, part in self._graph.nodes(data="part"))
        if units > MAX_UNITS:
            raise NetworkError(f"{owner} makes {units:,} neurons and input channels, and the limit is {MAX_UNITS:,}.")
        return int(size)

    def _check_room_for_part(self, owner: str) -> None:
        # With a part added, no other network stands for this one.
        self._stand_ins = ()
        if len(self._graph) + len(self._projections) >= MAX_PARTS:
            raise NetworkError(
                f"{owner} is one more than the limit of {MAX_PARTS} inputs, populations and projections."
            )


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise NetworkError(f"{name!r:.60} is no name. Give 1 to {MAX_NAME_LENGTH} printable characters.")
    return name
