"""What a run did, counted event by event. This is all that an energy model sees."""

from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, field, replace
from typing import Any

import numpy as np

from spikebeat.compiler.program import Program


@dataclass(frozen=True)
class PopulationActivity:
    neurons: int
    spikes: int = 0
    #: Updates that end with a spike, a current or a voltage. The other updates find the neuron at rest.
    active_updates: int = 0

    def __add__(self, other: "PopulationActivity") -> "PopulationActivity":
        return PopulationActivity(self.neurons, self.spikes + other.spikes, self.active_updates + other.active_updates)


@dataclass(frozen=True)
class ProjectionActivity:
    #: Synapses stored on the target, as if a kernel were unrolled.
    synapses: int
    #: What a processor that ignores sparsity multiplies on every step: source size × target size, or a whole kernel
    #: at each of its places.
    connections: int
    #: One spike crossing one stored synapse, counted on the step that it is sent.
    synaptic_events: int = 0
    #: One plastic synapse visited because of a spike on either side of it, or a reward.
    weight_updates: int = 0
    #: Whether its synapses come from a kernel. Some chips have a cost of their own for those.
    convolution: bool = False

    def __add__(self, other: "ProjectionActivity") -> "ProjectionActivity":
        return replace(
            self,
            synaptic_events=self.synaptic_events + other.synaptic_events,
            weight_updates=self.weight_updates + other.weight_updates,
        )


@dataclass(frozen=True)
class Traffic:
    """Spike messages to cores, and the mesh links they cross, under the compiler's estimate of the placement."""

    messages: int = 0
    hops_east_west: int = 0
    hops_north_south: int = 0

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(
            self.messages + other.messages,
            self.hops_east_west + other.hops_east_west,
            self.hops_north_south + other.hops_north_south,
        )


@dataclass(frozen=True)
class Activity:
    """What one network did over some steps, event by event. Add two of one network with `+` to join stretches.

    Attributes:
        steps, dt_s, duration_s: The steps that ran, the seconds of one, and the seconds of all.
        neurons: The size of the network.
        cores: The cores that it takes on the target it was compiled for. 0 if they are counted with another network.
        spikes, input_spikes: The spikes of its neurons, and those of its inputs.
        synaptic_events: Spikes times the stored synapses that each crosses, input synapses included.
        neuron_updates: Neurons times steps.
        active_neuron_updates: Those that end with a spike, a current or a voltage.
        weight_updates: Visits to a plastic synapse because of a spike on either side of it, or a reward.
        inputs: The spikes of each input, by name.
        populations: By name, each one's `neurons`, `spikes` and `active_updates`.
        projections: By name, each one's `synapses`, `connections`, `synaptic_events` and `weight_updates`.
        traffic: The `messages` to cores, and their `hops_east_west` and `hops_north_south` on the mesh, under the
            compiler's estimate of the placement.
    """

    dt_s: float
    steps: int
    inputs: Mapping[str, int]
    populations: Mapping[str, PopulationActivity]
    projections: Mapping[str, ProjectionActivity]
    cores: int = 1
    traffic: Traffic = field(default_factory=Traffic)
    #: What it takes to count the run for another chip; see `origin_of`. It is not a field, so it is neither compared
    #: nor stored. `dataclasses.replace` carries it over, so set it to None where the counts change.
    origin: InitVar[Any] = None

    def __post_init__(self, origin: Any) -> None:
        object.__setattr__(self, "origin", origin)

    @property
    def duration_s(self) -> float:
        return self.steps * self.dt_s

    @property
    def neurons(self) -> int:
        return sum(population.neurons for population in self.populations.values())

    @property
    def input_spikes(self) -> int:
        return sum(self.inputs.values())

    @property
    def spikes(self) -> int:
        """Spikes of the network's own neurons, without those of its inputs."""
        return sum(population.spikes for population in self.populations.values())

    @property
    def neuron_updates(self) -> int:
        return self.steps * self.neurons

    @property
    def active_neuron_updates(self) -> int:
        return sum(population.active_updates for population in self.populations.values())

    @property
    def synaptic_events(self) -> int:
        return sum(projection.synaptic_events for projection in self.projections.values())

    @property
    def weight_updates(self) -> int:
        return sum(projection.weight_updates for projection in self.projections.values())

    def to_json(self) -> dict[str, Any]:
        """The fields as plain values. Only a convolution has the key `convolution`."""
        return asdict(self, dict_factory=lambda items: dict(item for item in items if item != ("convolution", False)))

    def __add__(self, other: "Activity") -> "Activity":
        for kind in ("inputs", "populations", "projections"):
            if self.dt_s != other.dt_s or getattr(self, kind).keys() != getattr(other, kind).keys():
                raise ValueError("Only activities of one network can be added. Price each network, and add the prices.")
        return replace(
            self,
            steps=self.steps + other.steps,
            inputs={name: spikes + other.inputs[name] for name, spikes in self.inputs.items()},
            populations={name: counts + other.populations[name] for name, counts in self.populations.items()},
            projections={name: counts + other.projections[name] for name, counts in self.projections.items()},
            traffic=self.traffic + other.traffic,
            origin=_joined_origin(self, other),
        )


@dataclass(frozen=True)
class OnChip:
    """One network of a run, on one chip."""

    fits: bool
    #: The run's spikes, counted as that chip stores the network. None where the run's own counts are the ones to price.
    #: A network that does not fit has the run's counts, on the fewest cores that its neurons need.
    activity: Activity | None = None
    #: The first reason why it does not fit.
    problem: str | None = None
    #: Whether `--prune` would make it fit.
    prunable: bool = False
    #: On a microcontroller: the estimated instructions that the steps take without any spike, and what the spikes add.
    step_instructions: int | None = None
    spike_instructions: int | None = None

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"activity": self.activity and self.activity.to_json()}


@dataclass(frozen=True)
class SenderSpikes:
    """The origin of a backend's counts: for each program that ran, the spikes of each input channel and neuron."""

    by_program: Mapping[Program, np.ndarray]


@dataclass(frozen=True)
class ChipCounts:
    """The origin of a result's counts, which were already counted for each shipped target."""

    by_target: Mapping[str, OnChip]


def origin_of(activity: Activity) -> SenderSpikes | ChipCounts | None:
    """None for counts that were made by hand."""
    return vars(activity)["origin"]


def _joined_origin(first: Activity, second: Activity) -> SenderSpikes | ChipCounts | None:
    left, right = origin_of(first), origin_of(second)
    if isinstance(left, SenderSpikes) and isinstance(right, SenderSpikes):
        sums = {program: sent + left.by_program.get(program, 0) for program, sent in right.by_program.items()}
        return SenderSpikes({**left.by_program, **sums})
    if isinstance(left, ChipCounts) and isinstance(right, ChipCounts):
        joined = {}
        for target in left.by_target.keys() & right.by_target.keys():
            one, other = left.by_target[target], right.by_target[target]
            counts = replace(one.activity or first, origin=None) + replace(other.activity or second, origin=None)
            instructions = {
                name: getattr(one, name) + getattr(other, name)
                for name in ("step_instructions", "spike_instructions")
                if one.step_instructions is not None and other.step_instructions is not None
            }
            joined[target] = replace(other if one.fits else one, activity=counts, **instructions)
        return ChipCounts(joined)
    return None
