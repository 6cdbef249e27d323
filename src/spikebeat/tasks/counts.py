"""The counts of a task's networks: on each chip, priced, as JSON, and as rows of integers."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import islice
from typing import Any

from spikebeat.backends import Activity
from spikebeat.backends.activity import OnChip, PopulationActivity, Traffic
from spikebeat.energy import LEVELS, Energy, EnergyModel
from spikebeat.energy.chips import count_on_chip
from spikebeat.energy.pricing import price_together
from spikebeat.toml_files import shipped_folder, shipped_names

#: The key under which the networks are summed.
TOTAL = "total"
#: Marks the figures of a network on a chip that cannot hold it.
MISFIT = "*"
#: The levels of energy, from the narrowest to the widest.
ALL_LEVELS = (*LEVELS, "whole_chip")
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


#: By target, then by network.
OnChips = Mapping[str, Mapping[str, OnChip]]
#: By energy model, then by network or `TOTAL`.
Energies = Mapping[str, Mapping[str, Energy]]
#: By level, the µJ with the lowest and with the highest published costs.
RangesByLevel = dict[str, tuple[float, float]]


def count_on_shipped_chips(activity: Mapping[str, Activity]) -> OnChips:
    """The networks of one run on each shipped target, for a result to store."""
    counted = {target: count_on_chip(activity, target) for target in shipped_names(shipped_folder("hw_configs"))}
    return {target: networks for target, networks in counted.items() if networks.keys() == activity.keys()}


def activity_on(model: EnergyModel, activity: Mapping[str, Activity]) -> dict[str, Activity]:
    """The counts that a model prices: its own chip's where they are known, and otherwise the run's."""
    on_chip = count_on_chip(activity, model.target) if model.target else {}
    return {name: (on_chip[name].activity if name in on_chip else None) or counts for name, counts in activity.items()}


def price_networks(
    activity: Mapping[str, Activity], models: Iterable[EnergyModel], beats: int, duration_s: float
) -> dict[str, dict[str, Energy]]:
    """By model, the energy of each network of one run as that model's chip stores it, and their sum."""
    priced = {model.name: price_together(activity, model, beats, duration_s) for model in models}
    return {model: networks | {TOTAL: reduce(operator.add, networks.values())} for model, networks in priced.items()}


def price_ranges(
    activity: Mapping[str, Activity], models: Iterable[EnergyModel], duration_s: float
) -> dict[str, dict[str, RangesByLevel]]:
    """By model and network. A model whose costs have no published ranges is left out."""
    ranges = {}
    for model in models:
        if extremes := model.extremes():
            low, high = (price_networks(activity, [extreme], 0, duration_s)[model.name] for extreme in extremes)
            ranges[model.name] = {
                network: {
                    level: (getattr(low[network], level).uj, getattr(high[network], level).uj)
                    for level in ALL_LEVELS
                    if getattr(low[network], level)
                }
                for network in low
            }
    return ranges


def fits_json(energies: Energies) -> dict[str, bool | None]:
    """By model, whether its chip holds all of the networks. None where that is not known."""
    return {model: networks[TOTAL].fits for model, networks in energies.items()}


def misfit_notes(energies: Energies) -> list[str]:
    """The footnote for each model whose figures are marked with `MISFIT`."""
    return [misfit_note(model, misfit) for model, networks in energies.items() if (misfit := networks[TOTAL].misfit)]


def misfit_note(model: str, problem: str) -> str:
    return f"{MISFIT} The network does not fit the chip of {model}, so those figures describe no device: {problem}"


def activity_json(networks: Mapping[str, Activity]) -> dict[str, dict[str, Any]]:
    """The counts of each network, and their sums."""
    keys = (*COUNT_NAMES, "cores")
    by_name = {
        name: {key: getattr(counts, key) for key in keys} | counts.to_json() for name, counts in networks.items()
    }
    return by_name | {TOTAL: {key: sum(counts[key] for counts in by_name.values()) for key in keys}}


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
    """The inverse of `to_row`. `like` is any activity of the same network."""
    counts = iter(row)
    return replace(
        like,
        steps=next(counts),
        inputs={name: next(counts) for name in like.inputs},
        populations={
            name: PopulationActivity(population.neurons, *islice(counts, 2))
            for name, population in like.populations.items()
        },
        projections={
            name: replace(projection, synaptic_events=next(counts), weight_updates=next(counts))
            for name, projection in like.projections.items()
        },
        traffic=Traffic(*counts),
        origin=None,
    )
