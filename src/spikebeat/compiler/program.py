"""A compiled network: the integers that a backend runs, with the scales that turn them back into units."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.graph import Input, Network, Population
from spikebeat.graph.convolution import Convolution
from spikebeat.graph.parts import Synapses, lags_of

#: Delays are clipped to this, to fit 32 bits. Every target's own limit is far below it.
MAX_DELAY_STEPS = 2**30


class _ReadOnlyArrays:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


@dataclass(frozen=True, eq=False)
class CompiledPopulation(_ReadOnlyArrays):
    """The arguments of Lava's `LIF`. `du`, `dv` and `vth` are arrays where they differ by neuron."""

    name: str
    size: int
    du: int | np.ndarray
    dv: int | np.ndarray
    vth: int | np.ndarray
    bias_mant: np.ndarray
    bias_exp: np.ndarray
    #: What one unit of `vth` stands for.
    unit_mv: float = 1.0
    #: What each neuron gets on every step as if from a synapse, in the unit of `vth`.
    synaptic_bias: np.ndarray | None = None
    #: For each neuron, the steps from the start or a reset until its biases begin.
    bias_onset: np.ndarray | None = None
    lag_steps: int | None = None

    @property
    def spiking(self) -> bool:
        """Whether it can spike. If not, its output is its voltage."""
        return bool(np.any(self.vth != fx.NO_THRESHOLD))

    @property
    def onsets(self) -> np.ndarray:
        """`bias_onset`, with zeros in place of None."""
        return np.zeros(self.size, np.int32) if self.bias_onset is None else self.bias_onset


@dataclass(frozen=True)
class Scale:
    """A constant of a learning rule: `mantissa` × 2**`shift`, in 128ths."""

    mantissa: int
    shift: int

    @property
    def value(self) -> int:
        return self.mantissa * 2**self.shift


@dataclass(frozen=True)
class Eligibility:
    """What turns a pair rule into a reward-modulated one."""

    #: The share of the tag lost in a step.
    decay: Scale
    #: From tag × reward trace to weight.
    gain: Scale


@dataclass(frozen=True)
class CompiledRule:
    """A pair rule for Loihi's learning engine, applied on every step.

    A spike adds an impulse to its neuron's trace. A post-synaptic spike adds `potentiation` × the pre-synaptic trace
    to the weight, and a pre-synaptic spike takes away `depression` × the post-synaptic trace. With `eligibility` both
    act on the synapse's tag in place of its weight.
    """

    pre_impulse: int
    post_impulse: int
    pre_tau_steps: int
    post_tau_steps: int
    potentiation: Scale
    depression: Scale
    signed: bool
    #: Seeds the stochastic rounding of traces.
    seed: int
    eligibility: Eligibility | None = None


@dataclass(frozen=True, eq=False)
class CompiledProjection(_ReadOnlyArrays, Synapses):
    """Synapses, or the weights of a kernel, as parallel arrays. A spike adds `weights` × 2**`weight_exp`."""

    name: str
    source: str
    target: str
    #: (target size, source size)
    shape: tuple[int, int]
    pre: np.ndarray
    post: np.ndarray
    weights: np.ndarray
    #: In steps, beyond the one that every spike takes.
    delays: np.ndarray
    weight_exp: int = 0
    #: What one unit of `weights` stands for, at the target neurons with the largest `du`.
    unit_mv: float = 1.0
    rule: CompiledRule | None = None
    #: How many stored synapses make up each weight, on a chip that repeats a shared one. None: one each.
    repeats: np.ndarray | None = None
    convolution: Convolution | None = None

    @property
    def _values(self) -> dict[str, np.ndarray]:
        return {"weights": self.weights, "delays": self.delays}

    @property
    def _copies(self) -> np.ndarray:
        return np.ones(self.pre.size) if self.repeats is None else self.repeats

    @property
    def max_delay(self) -> int:
        return int(self.delays.max(initial=0))

    @cached_property
    def fan_out(self) -> np.ndarray:
        """Stored synapses of each source neuron, as if a kernel were unrolled."""
        return self.summed_by_source(self._copies).astype(np.int64)

    @cached_property
    def fan_in(self) -> np.ndarray:
        """Stored synapses of each target neuron, as if a kernel were unrolled."""
        return self.summed_by_target(self._copies).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Routes(_ReadOnlyArrays):
    """What one spike costs the mesh. One entry for each input channel, then for each neuron."""

    messages: np.ndarray
    hops_east_west: np.ndarray
    hops_north_south: np.ndarray


@dataclass(frozen=True, eq=False)
class Placement(_ReadOnlyArrays):
    #: The core of each neuron.
    core_of: np.ndarray
    #: (cores, 2): the column and row of each core's tile.
    tiles: np.ndarray


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled network: what `compile` hands to a backend.

    Attributes:
        name, target: The names of the network and of the chip.
        dt_s: The length of a step, in seconds.
        neurons, channels, cores: How many neurons and input channels it has, and how many cores it takes.
        inputs: A tuple with each `Input`.
        populations: A tuple of them, each with `name`, `size`, `spiking` and, for a chip, `unit_mv`: the mV that one
            unit of its threshold stands for.
        projections: A tuple of them, each with the names and counts of a `Projection`, after rounding and pruning.
        lags: How many steps each population runs behind the input, by name.
        cautions: Sentences on ranges that the worst possible input would pass, and on values that rounding changed.
        notes: What the network's file could not tell, and was assumed on import.
        mismatch: The device variation that was added, as a share.
    """

    name: str
    target: str
    dt_s: float
    inputs: tuple[Input, ...]
    populations: tuple[CompiledPopulation, ...]
    projections: tuple[CompiledProjection, ...]
    cores: int = 1
    routes: Routes | None = None
    cautions: tuple[str, ...] = ()
    placement: Placement | None = None
    mismatch: float = 0.0
    notes: tuple[str, ...] = ()
    #: A copy of what it was compiled from, so that a run can be priced for other chips. A saved program has none.
    network: Network | None = field(default=None, repr=False)

    #: The type of the weights, currents and voltages that a backend reads out.
    dtype: ClassVar[np.dtype] = np.dtype(np.int32)

    @cached_property
    def channels(self) -> int:
        return sum(channels.size for channels in self.inputs)

    @cached_property
    def neurons(self) -> int:
        return sum(population.size for population in self.populations)

    @cached_property
    def input_slices(self) -> dict[str, slice]:
        """Where each input lies among all channels."""
        return laid_end_to_end(self.inputs)

    @cached_property
    def population_slices(self) -> dict[str, slice]:
        """Where each population lies among all neurons."""
        return laid_end_to_end(self.populations)

    @cached_property
    def source_slices(self) -> dict[str, slice]:
        """Where each input and population lies among all channels followed by all neurons."""
        return laid_end_to_end(self.inputs + self.populations)

    @cached_property
    def lags(self) -> dict[str, int]:
        """How many steps each population runs behind the input."""
        return lags_of(self.input_slices, self.populations, self.projections)

    @cached_property
    def convolutions(self) -> frozenset[str]:
        """The names of the projections that were given as kernels, whether or not the target unrolled them."""
        given = self.network.projections.values() if self.network else self.projections
        return frozenset(projection.name for projection in given if projection.convolution)

    @cached_property
    def plastic_projections(self) -> tuple[CompiledProjection, ...]:
        return tuple(projection for projection in self.projections if projection.rule)

    @cached_property
    def reward_slices(self) -> dict[str, slice]:
        """Where each population that takes a reward lies among the neurons that do."""
        rewarded = {
            projection.target for projection in self.projections if projection.rule and projection.rule.eligibility
        }
        return laid_end_to_end(tuple(population for population in self.populations if population.name in rewarded))

    @cached_property
    def rewarded_neurons(self) -> int:
        return sum(place.stop - place.start for place in self.reward_slices.values())

    def weight_units_mv(self, projection: CompiledProjection) -> float | np.ndarray:
        """What one unit of each of its weights stands for. It is larger for neurons with a slower current."""
        du = getattr(
            next(population for population in self.populations if population.name == projection.target), "du", 0
        )
        if self.mismatch or not isinstance(du, np.ndarray):
            return float(projection.unit_mv)
        return projection.unit_mv * ((du.max() + 1) / (du + 1))[projection.post]

    def __repr__(self) -> str:
        return f"<Program '{self.name}' for {self.target}: {self.neurons} neurons on {self.cores} core(s)>"


def laid_end_to_end(parts: Iterable[Input | Population | CompiledPopulation]) -> dict[str, slice]:
    slices, start = {}, 0
    for part in parts:
        slices[part.name] = slice(start, start + part.size)
        start += part.size
    return slices


def whole_steps(delays_ms: float | np.ndarray, dt_ms: float) -> np.ndarray:
    return np.minimum(np.rint(delays_ms / dt_ms), MAX_DELAY_STEPS).astype(np.int32)
