"""The nodes and edges of a network. `Network` makes and checks them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import networkx as nx
import numpy as np
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import checked_array, checked_shape
from spikebeat.graph.convolution import Convolution
from spikebeat.graph.neurons import LIF, NeuronModel
from spikebeat.graph.plasticity import Plasticity

#: What a channel gives on a step: 0 or 1; a whole number of spikes; or any real value, which multiplies its weights.
InputKind: TypeAlias = Literal["spikes", "counts", "analogue"]
SynapsesT = TypeVar("SynapsesT", bound="Synapses")


@dataclass(frozen=True)
class Input:
    """Channels whose spikes, counts or analogue values the caller supplies.

    Attributes:
        name: Its name in the network.
        size: The number of channels.
        shape: The channels' own shape, such as (2, 34, 34). By default (size,).
        kind: `spikes`, `counts` or `analogue`.
        analogue: Whether the kind is `analogue`.
        grid: None, or the (step, lowest, highest) to which analogue values are rounded and clipped.
    """

    name: str
    size: int
    shape: tuple[int, ...] = ()
    kind: InputKind = "spikes"
    grid: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", self.shape or (self.size,))

    @property
    def analogue(self) -> bool:
        return self.kind == "analogue"


def checked_input(channels: Input) -> Input:
    """Check that an input's kind, shape and grid are consistent."""
    owner = f"input '{channels.name}'"
    if not isinstance(channels.kind, str) or channels.kind not in get_args(InputKind):
        raise NetworkError(f"{owner}: kind must be spikes, counts or analogue, not {channels.kind!r:.40}.")
    if math.prod(checked_shape(owner, channels.shape)) != channels.size:
        raise NetworkError(f"{owner} has {channels.size} channels, and the shape {channels.shape}.")
    if channels.grid is None:
        return channels
    grid = checked_array(owner, "grid", channels.grid)
    if not channels.analogue or grid.shape != (3,) or not (grid[0] > 1e-15 and grid[1] <= 0 < grid[2]):
        raise NetworkError(f"{owner}: a grid is for analogue values, and is (step > 0, lowest <= 0, highest > 0).")
    return replace(channels, grid=tuple(grid.tolist()))


@dataclass(frozen=True, eq=False)
class Population:
    """Neurons that share one model.

    Attributes:
        name: Its name in the network.
        size: The number of neurons.
        shape: The neurons' own shape, such as (channels, height, width). By default (size,).
        neuron: Their model, such as a `LIF`.
        spiking: Whether they can spike. If not, they are read as a voltage.
        lag_steps: How many steps it runs behind the input. None is one for each projection on the shortest path to it.
    """

    name: str
    size: int
    neuron: NeuronModel
    shape: tuple[int, ...] = ()
    lag_steps: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", self.shape or (self.size,))

    @property
    def spiking(self) -> bool:
        """Whether it can spike. If not, its output is its voltage."""
        return not isinstance(self.neuron, LIF) or self.neuron.threshold_mv < math.inf

    @property
    def lif(self) -> LIF:
        """The neuron model, for code that supports only `LIF`."""
        if not isinstance(self.neuron, LIF):
            raise NetworkError(
                f"population '{self.name}' has {type(self.neuron).__name__} neurons, and LIF are needed."
            )
        return self.neuron


class Synapses:
    """Base of described and compiled projections: the entries of a matrix, sorted by `pre`, then `post`.

    With a `convolution`, that matrix is the kernel: `post` is the filter, and `pre` the place within it.
    """

    shape: tuple[int, int]
    pre: np.ndarray
    post: np.ndarray
    convolution: Convolution | None

    @property
    def _values(self) -> dict[str, np.ndarray]:
        """The other fields that have a value for each entry. The weights come first."""
        raise NotImplementedError

    @property
    def matrix_shape(self) -> tuple[int, int]:
        return self.convolution.matrix_shape if self.convolution else self.shape

    @property
    def weight_count(self) -> int:
        """The weights of its matrix or kernel, zeros included. A kernel counts once."""
        return math.prod(self.matrix_shape)

    @property
    def zero_weight_count(self) -> int:
        """Those of `weight_count` that are 0."""
        return self.weight_count - int(np.count_nonzero(next(iter(self._values.values()))))

    @cached_property
    def synapse_count(self) -> int:
        """Pairs of neurons that a weight joins, as if a kernel were unrolled."""
        return int(self.summed_by_target(np.ones(self.pre.size)).sum()) if self.convolution else self.pre.size

    @cached_property
    def connection_count(self) -> int:
        """What `synapse_count` would be if no weight were 0."""
        if not self.convolution:
            return self.weight_count
        filters, depth, _, _ = self.convolution.kernel_shape
        return filters * depth * math.prod(int(np.count_nonzero(reads >= 0)) for reads in self.convolution.reads)

    def dense(self, values: np.ndarray) -> np.ndarray:
        """A value for each entry, as the whole matrix or kernel."""
        matrix = np.zeros(self.matrix_shape, values.dtype)
        matrix[self.post, self.pre] = values
        return matrix.reshape(self.convolution.kernel_shape) if self.convolution else matrix

    def summed_by_target(self, values: np.ndarray) -> np.ndarray:
        """For each target neuron, the sum over its synapses of a value for each entry."""
        if self.convolution:
            return self.convolution.summed_by_output(self.dense(values))
        return np.bincount(self.post, values, minlength=self.shape[0])

    def summed_by_source(self, values: np.ndarray) -> np.ndarray:
        """For each source neuron, the sum over its synapses of a value for each entry."""
        if self.convolution:
            return self.convolution.summed_by_input(self.dense(values))
        return np.bincount(self.pre, values, minlength=self.shape[1])

    def unrolled(self: SynapsesT) -> SynapsesT:
        """A copy in which each synapse has its own weight, in place of a shared kernel."""
        if not self.convolution:
            return self
        pre, post, entry = self.convolution.unroll(self.pre, self.post)
        arrays = {"pre": pre, "post": post} | {name: values[entry] for name, values in self._values.items()}
        for values in arrays.values():
            values.flags.writeable = False
        return replace(self, convolution=None, **arrays)  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Projection(Synapses):
    """Synapses from an input or population to a population.

    Attributes:
        name: Its name in the network.
        source, target: The names of its two ends.
        shape: (target size, source size), as Lava has it.
        weights_mv: The weight of each stored synapse or entry of the kernel, in mV, as one row.
        delays_ms: Likewise its delay in ms, beyond the one step that every spike takes.
        plasticity: Its learning rule, or None.
        weight_count: The weights of its matrix or kernel, zeros included. A kernel counts once.
        zero_weight_count: Those of them that are 0.
        synapse_count: Its synapses, as if a kernel were unrolled.
        connection_count: What `synapse_count` would be if no weight were 0.
    """

    name: str
    source: str
    target: str
    shape: tuple[int, int]
    pre: np.ndarray
    post: np.ndarray
    weights_mv: np.ndarray
    delays_ms: np.ndarray
    plasticity: Plasticity | None = None
    convolution: Convolution | None = None

    @property
    def _values(self) -> dict[str, np.ndarray]:
        return {"weights_mv": self.weights_mv, "delays_ms": self.delays_ms}

    def matrix_mv(self) -> scipy.sparse.csr_matrix:
        """(target size, source size). A kernel is unrolled."""
        plain = self.unrolled()
        return scipy.sparse.csr_matrix((plain.weights_mv, (plain.post, plain.pre)), shape=self.shape)


def lags_of(inputs: Iterable[str], populations: Iterable[Any], projections: Iterable[Any]) -> dict[str, int]:
    """The `lag_steps` of each population, of a network or a program. One that no input reaches has none."""
    links = nx.from_edgelist(((projection.source, projection.target) for projection in projections), nx.DiGraph)
    starts = list(inputs)
    links.add_nodes_from(starts)
    depths = {name: depth for depth, names in enumerate(nx.bfs_layers(links, starts)) for name in names}
    return {
        population.name: depths.get(population.name, 0) if population.lag_steps is None else population.lag_steps
        for population in populations
    }
