"""Multiply counts by costs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from spikebeat.backends.activity import Activity, OnChip, ProjectionActivity
from spikebeat.compiler.lava_arguments import DENSE_SHARE
from spikebeat.energy.chips import count_on_chip
from spikebeat.energy.model import Cost, EnergyModel, ModelSource, load_energy_model
from spikebeat.errors import SpikebeatError

#: Each level includes the one before it.
LEVELS = ("events", "dynamic", "total")

#: For each kind of operation: the first level that counts it, and the kind of place where it happens.
OPERATIONS = {
    "spikes": ("events", "population"),
    "synaptic_events": ("events", "projection"),
    "multiply_adds": ("dynamic", "projection"),
    "active_neuron_updates": ("dynamic", "population"),
    "idle_neuron_updates": ("dynamic", "population"),
    "weight_updates": ("dynamic", "projection"),
    "messages": ("dynamic", "mesh"),
    "hops": ("dynamic", "mesh"),
    "static": ("total", "cores"),
}


class Part(NamedTuple):
    """One kind of operation in one place. `uj` is None where the model has no cost for it."""

    operation: str
    place: str
    uj: float | None


@dataclass(frozen=True)
class Level:
    """An amount of energy: in all, per beat and per minute.

    Attributes:
        uj: In all, in µJ.
        uj_per_beat: In µJ a heartbeat. None without beats.
        uj_per_minute: In µJ a minute. None if no time passed.
    """

    uj: float
    uj_per_beat: float | None
    uj_per_minute: float | None

    @classmethod
    def over(cls, uj: float, beats: int | None, duration_s: float) -> "Level":
        return cls(uj, uj / beats if beats else None, 60 * uj / duration_s if duration_s else None)


@dataclass(frozen=True, repr=False)
class Energy:
    """An estimate for some activity on one chip. A level is None where the model lacks one of its costs.

    Add the energies of networks that ran side by side over the same time with `+`.

    Attributes:
        events: The `Level` of spikes and synaptic events: the figure that papers give.
        dynamic: That, with neuron updates, weight updates and traffic on the mesh.
        total: That, with the static power of the cores used.
        whole_chip: `dynamic`, with the static power of every core: what a chip that ran nothing else would draw.
        duration_s, beats: The seconds and the heartbeats that the levels are divided by.
        cores: The cores whose share of the static power is in `total`.
        fits: Whether the model's chip holds the network. If False, the figures describe no device. None where the model
            names no chip, or the counts do not tell which network ran; those counts are priced as they are.
        misfit: The first reason why the network does not fit, or None.
    """

    model: EnergyModel
    duration_s: float
    beats: int | None
    cores: int
    parts: tuple[Part, ...]
    fits: bool | None = None
    misfit: str | None = None

    @property
    def events(self) -> Level | None:
        """Spikes and synaptic events: the figure that papers give. Input spikes pay only for their synapses."""
        return self.level("events")

    @property
    def dynamic(self) -> Level | None:
        """`events`, with neuron updates, weight updates and traffic on the mesh."""
        return self.level("dynamic")

    @property
    def total(self) -> Level | None:
        """`dynamic`, with the static power of the cores used."""
        return self.level("total")

    @property
    def whole_chip(self) -> Level | None:
        """`dynamic`, with the static power of every core: what a chip that ran nothing else would draw."""
        dynamic, static = self.dynamic, self.model.static
        if dynamic is None or static is None:
            return None
        chips = math.ceil(self.cores / static.cores.value)
        return Level.over(dynamic.uj + chips * static.power.uw * self.duration_s, self.beats, self.duration_s)

    def level(self, name: str) -> Level | None:
        amounts = [part.uj for part in self._parts_of(name)]
        if not amounts or None in amounts:
            return None
        return Level.over(math.fsum(uj or 0.0 for uj in amounts), self.beats, self.duration_s)

    def by_operation(self, level: str = "total") -> dict[str, float]:
        """Split a level by kind of operation, such as `synaptic_events` or `static`.

        Args:
            level: `events`, `dynamic` or `total`.

        Returns:
            The µJ of each kind, without those for which the model has no cost.

        Raises:
            SpikebeatError: There is no such level.
        """
        return _sum_by("operation", self._parts_of(level))

    def by_population(self, level: str = "dynamic") -> dict[str, float]:
        """Split the energy of spikes and neuron updates by population.

        Args:
            level: As for `Energy.by_operation`.

        Returns:
            The µJ of each, by name.

        Raises:
            SpikebeatError: There is no such level.
        """
        return _sum_by("place", self._parts_of(level, within="population"))

    def by_projection(self, level: str = "dynamic") -> dict[str, float]:
        """Split the energy of synaptic events and weight updates by projection.

        Args:
            level: As for `Energy.by_operation`.

        Returns:
            The µJ of each, by name.

        Raises:
            SpikebeatError: There is no such level.
        """
        return _sum_by("place", self._parts_of(level, within="projection"))

    def _parts_of(self, level: str, within: str | None = None) -> list[Part]:
        if level not in LEVELS:
            raise SpikebeatError(f"There is no level of energy '{level}'. Choose {', '.join(LEVELS)}.")
        counted = LEVELS[: LEVELS.index(level) + 1]
        return [
            part
            for part in self.parts
            if OPERATIONS[part.operation][0] in counted and within in (None, OPERATIONS[part.operation][1])
        ]

    def to_json(self) -> dict[str, Any]:
        levels = {name: getattr(self, name) for name in (*LEVELS, "whole_chip")}
        return {name: level and asdict(level) for name, level in levels.items()} | {
            "cores": self.cores,
            **({} if self.fits is None else {"fits": self.fits, "misfit": self.misfit}),
            "uj_by_operation": self.by_operation(),
            "uj_by_population": self.by_population(),
            "uj_by_projection": self.by_projection(),
        }

    def __add__(self, other: "Energy") -> "Energy":
        if (self.model, self.beats) != (other.model, other.beats) or not math.isclose(
            self.duration_s, other.duration_s
        ):
            raise SpikebeatError("Only energies with one model, one duration and one count of beats can be added.")
        fits = False if False in (self.fits, other.fits) else self.fits and other.fits
        cores, parts = self.cores + other.cores, self.parts + other.parts
        return replace(self, cores=cores, parts=parts, fits=fits, misfit=self.misfit or other.misfit)

    def __repr__(self) -> str:
        levels = ((name, self.level(name)) for name in LEVELS)
        amounts = ", ".join(f"{name}={f'{level.uj:.4g} µJ' if level else None}" for name, level in levels)
        warning = f"; does not fit {self.model.target}: {self.misfit}" if self.fits is False else ""
        return f"Energy({self.model.name!r} over {self.duration_s:g} s: {amounts}{warning})"


def price(
    activity: Activity, model: ModelSource = "loihi", *, beats: int | None = None, duration_s: float | None = None
) -> Energy:
    """Estimate energy, by multiplying counted events by a chip's published costs. Nothing is measured.

    The run's spikes are counted through the synapses, routes and cores of the model's chip, whichever target ran. See
    `Energy.fits` for whether that chip holds the network.

    Args:
        activity: The `Activity` of a run.
        model: The costs: a shipped model's name, such as `loihi`, `loihi2` or `cxquad`, or a TOML file.
        beats: The number of heartbeats that `uj_per_beat` divides by. Without it, that figure is None.
        duration_s: The seconds that the chip was on, for static power and `uj_per_minute`. By default the steps times
            their length.

    Returns:
        An `Energy`.

    Raises:
        SpikebeatError: `activity` is no `Activity`, `beats` or `duration_s` is negative or not finite, or the model is
            unknown or its file is wrong.

    Example:
        >>> network = spikebeat.Network(dt=0.001)
        >>> cue = network.add_input("cue", 10)
        >>> cells = network.add_population("cells", 100, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
        >>> projection = network.connect(cue, cells, np.ones((100, 10)))
        >>> with spikebeat.open_backend("emulator", spikebeat.compile(network)) as backend:
        ...     activity = backend.run(np.ones((1000, 10), bool)).activity
        >>> energy = spikebeat.price(activity, "loihi")
        >>> activity.synaptic_events, round(energy.by_operation()["synaptic_events"], 1)  # µJ, at 23.6 pJ each
        (1000000, 23.6)
        >>> energy.events.uj < energy.dynamic.uj < energy.total.uj < energy.whole_chip.uj
        True
    """
    if not isinstance(activity, Activity):
        raise SpikebeatError(f"price needs an Activity, such as run.activity, and not a {type(activity).__name__}.")
    duration_s = activity.duration_s if duration_s is None else float(duration_s)
    if not 0 <= duration_s < math.inf or not 0 <= (beats or 0) < math.inf:
        raise SpikebeatError(f"beats ({beats}) and duration_s ({duration_s}) must be finite and not negative.")
    return price_together({"": activity}, load_energy_model(model), beats, duration_s)[""]


def price_together(
    activity: Mapping[str, Activity], model: EnergyModel, beats: int | None, duration_s: float
) -> dict[str, Energy]:
    """Like `price`, for the networks of one run by name. A core that two of them share is paid for once."""
    on_chip = count_on_chip(activity, model.target) if model.target else {}
    return {name: _price(counts, on_chip.get(name), model, beats, duration_s) for name, counts in activity.items()}


def _price(
    as_run: Activity, on_chip: OnChip | None, model: EnergyModel, beats: int | None, duration_s: float
) -> Energy:
    activity = on_chip.activity if on_chip and on_chip.activity else as_run
    cores, static_uj = activity.cores, None
    if static := model.static:
        if static.neurons_per_core and cores:
            # Counts that are priced as they ran may come from a chip with larger cores than this one.
            cores = max(cores, math.ceil(activity.neurons / static.neurons_per_core.value))
        static_uj = static.power.uw * duration_s * cores / static.cores.value
    parts = tuple(_dynamic_parts(activity, model))
    if model.costs.instruction and on_chip and on_chip.step_instructions is not None:
        parts = _scaled_to_instructions(parts, on_chip, model.costs.instruction)
    parts += (Part("static", "cores", static_uj),)
    fits, misfit = (on_chip.fits, on_chip.problem) if on_chip else (None, None)
    return Energy(model, duration_s, beats, cores, parts, fits, misfit)


def _scaled_to_instructions(parts: tuple[Part, ...], on_chip: OnChip, instruction: Cost) -> tuple[Part, ...]:
    """Neuron updates share the instructions of the steps, and all other operations those of the spikes."""
    is_update = [part.operation.endswith("neuron_updates") for part in parts]
    scales = {}
    for kind, instructions in ((True, on_chip.step_instructions), (False, on_chip.spike_instructions)):
        typical_uj = sum(part.uj or 0.0 for part, own in zip(parts, is_update, strict=True) if own is kind)
        scales[kind] = (instructions or 0) * instruction.uj / typical_uj if typical_uj else 0.0
    return tuple(
        part._replace(uj=part.uj and part.uj * scales[own]) for part, own in zip(parts, is_update, strict=True)
    )


def _dynamic_parts(activity: Activity, model: EnergyModel) -> Iterator[Part]:
    costs = model.costs

    def part(operation: str, place: str, count: int, cost: Cost | None) -> Part:
        return Part(operation, place, count * cost.uj if cost else None)

    for name, population in activity.populations.items():
        if costs.spike:
            yield part("spikes", name, population.spikes, costs.spike)
        idle = activity.steps * population.neurons - population.active_updates
        yield part("active_neuron_updates", name, population.active_updates, costs.neuron_update)
        yield part("idle_neuron_updates", name, idle, costs.idle_neuron_update or costs.neuron_update)

    for name, projection in activity.projections.items():
        if costs.multiply_add:
            yield part("multiply_adds", name, activity.steps * projection.connections, costs.multiply_add)
        else:
            yield part("synaptic_events", name, projection.synaptic_events, _event_cost(projection, model))
        if projection.weight_updates:
            yield part("weight_updates", name, projection.weight_updates, costs.weight_update)

    # A model without costs for the mesh is taken to include routing in its cost of an event.
    traffic = activity.traffic
    for operation, count, cost in (
        ("messages", traffic.messages, costs.message),
        ("hops", traffic.hops_east_west, costs.hop_east_west),
        ("hops", traffic.hops_north_south, costs.hop_north_south),
    ):
        # A cost of 0 with a range is there only for the range's upper end, and adds no entry to the breakdown.
        if cost and (cost.value or not cost.range):
            yield part(operation, "mesh", count, cost)


def _event_cost(projection: ProjectionActivity, model: EnergyModel) -> Cost | None:
    costs = model.costs
    if projection.convolution and costs.kernel_event:
        return costs.kernel_event
    if costs.sparse_synaptic_event and _is_sparse(projection, model):
        return costs.sparse_synaptic_event
    return costs.synaptic_event


def _is_sparse(projection: ProjectionActivity, model: EnergyModel) -> bool:
    if not model.sparse_as_stored:
        return projection.synapses < projection.connections
    # A projection that learns is stored whole, with a mask.
    return not projection.weight_updates and projection.synapses < DENSE_SHARE * projection.connections


def _sum_by(key: str, parts: list[Part]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for part in parts:
        if part.uj is not None:
            sums[getattr(part, key)] += part.uj
    return dict(sums)
