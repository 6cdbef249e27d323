"""What a run did, counted event by event. This is all that an energy model sees."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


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
        )
