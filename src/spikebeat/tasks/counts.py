"""The counts of a task's networks: on each chip, priced, as JSON, and as rows of integers."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import reduce
from itertools import islice
from typing import Any

from spikebeat.backends import Activity
from spikebeat.backends.activity import PopulationActivity, ProjectionActivity, Traffic
from spikebeat.energy import Energy, EnergyModel, price

#: The key under which the networks are summed.
TOTAL = "total"
COUNT_NAMES = {
    "neurons": "Neurons",
    "steps": "Steps",
    "input_spikes": "Input spikes",
    "spikes": "Spikes",
    "synaptic_events": "Synaptic events",
    "neuron_updates": "Neuron updates",
    "active_neuron_updates": "Neuron updates that were active",
    "weight_updates": "Weight updates",
}


@dataclass(frozen=True)
class OnChip:
    """One network of a run, on one chip."""

    fits: bool
    #: The run's spikes, counted as that chip stores the network. None where it does not fit, or is the run's target.
    activity: Activity | None = None
    #: The first reason why it does not fit, and whether `--prune` mends all.
    problem: str | None = None
    prunable: bool = False


#: By target, then by network.
OnChips = Mapping[str, Mapping[str, OnChip]]


def activity_on(model: EnergyModel, activity: Mapping[str, Activity], chips: OnChips) -> dict[str, Activity]:
    """The counts that a model prices: those of its chip where a network fits that, and else the run's."""
    stored = {name: each.activity for name, each in chips.get(model.target or "", {}).items()}
    return {name: stored.get(name) or counts for name, counts in activity.items()}


def price_networks(
    activity: Mapping[str, Activity],
    models: Iterable[EnergyModel],
    beats: int,
    duration_s: float,
    chips: OnChips | None = None,
) -> dict[str, dict[str, Energy]]:
    """By model, the energy of each network and their sum."""
    priced = {
        model.name: {
            name: price(counts, model, beats=beats, duration_s=duration_s)
            for name, counts in activity_on(model, activity, chips or {}).items()
        }
        for model in models
    }
    return {model: each | {TOTAL: reduce(operator.add, each.values())} for model, each in priced.items()}


def activity_json(networks: Mapping[str, Activity]) -> dict[str, dict[str, Any]]:
    """The counts of each network, and their sums."""
    keys = (*COUNT_NAMES, "cores")
    each = {name: {key: getattr(counts, key) for key in keys} | asdict(counts) for name, counts in networks.items()}
    return each | {TOTAL: {key: sum(counts[key] for counts in each.values()) for key in keys}}


def to_row(activity: Activity) -> list[int]:
    """Its counts as a row of integers, so that weeks of minutes stay small."""
    row = [activity.steps, *activity.inputs.values()]
    for population in activity.populations.values():
        row += population.spikes, population.active_updates
    for projection in activity.projections.values():
        row += projection.synaptic_events, projection.weight_updates
    traffic = activity.traffic
    return [*row, traffic.messages, traffic.hops_east_west, traffic.hops_north_south]


def from_row(row: Sequence[int], like: Activity) -> Activity:
    """`like` is any activity of the same network."""
    counts = iter(row)
    return replace(
        like,
        steps=next(counts),
        inputs={name: next(counts) for name in like.inputs},
        populations={
            name: PopulationActivity(each.neurons, *islice(counts, 2)) for name, each in like.populations.items()
        },
        projections={
            name: ProjectionActivity(each.synapses, each.connections, *islice(counts, 2))
            for name, each in like.projections.items()
        },
        traffic=Traffic(*counts),
    )
