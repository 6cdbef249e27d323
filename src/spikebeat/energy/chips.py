"""Count a run as another chip would store its networks: the run's spikes, through that chip's synapses and cores."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, reduce
from operator import add
from weakref import WeakKeyDictionary

import numpy as np

from spikebeat.backends.activity import Activity, OnChip, SenderSpikes, origin_of
from spikebeat.backends.counting import recounted
from spikebeat.compiler import Fit, Target, check_fit, load_target, rules
from spikebeat.compiler.c.cost import instruction_costs
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.parts import cores_holding
from spikebeat.compiler.rules import Violation
from spikebeat.errors import CompileError
from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network

#: Choosing a chip's shared weights, or laying out C, takes as long as a short recording. So this many fits are kept by
#: content.
_MAX_CACHED_FITS = 8
_fits_by_content: dict[str, Fit] = {}
#: By compiled network, then by target and by the names of the parts that were fitted.
_fits_by_network: WeakKeyDictionary[Network, dict[tuple[str, frozenset[str]], Fit]] = WeakKeyDictionary()
_RULES_MET_BY_PRUNING = {"fan_in", "input_axons"}


def count_on_chip(activity: Mapping[str, Activity], target: str) -> dict[str, OnChip]:
    """By name, each network of one run on a shipped target.

    A network is left out if its counts do not tell what ran, as when they were written by hand. Where two networks are
    parts of one program and share a core, the first pays for it.
    """
    found: dict[str, OnChip] = {}
    billed: dict[Network | None, set[str]] = {}
    for name, counts in activity.items():
        origin = origin_of(counts)
        if isinstance(origin, SenderSpikes):
            if on_chip := _recount(counts, origin, target, billed):
                found[name] = _with_instructions(on_chip, counts, origin, target)
            for program in origin.by_program:
                billed.setdefault(program.network, set()).update(counts.populations)
        elif origin and target in origin.by_target:
            found[name] = origin.by_target[target]
    return found


def _recount(
    counts: Activity, spikes: SenderSpikes, target: str, billed: Mapping[Network | None, set[str]]
) -> OnChip | None:
    """`billed` holds, for each network, the populations whose cores an earlier part has paid for."""
    if all(program.target == target for program in spikes.by_program):
        return OnChip(fits=True)
    stretches = []
    for program, sent in spikes.by_program.items():
        if program.network is None:
            return None
        fit = _fit_with_its_program(program.network, program.source_slices.keys(), target)
        if fit.program is None:
            return _misfit(counts, fit)
        earlier = billed.get(program.network, set())
        cores = cores_holding(fit.program, {*earlier, *counts.populations}) - cores_holding(fit.program, earlier)
        by_name = {name: sent[place] for name, place in program.source_slices.items()}
        stretches.append(replace(recounted(counts, fit.program, by_name), cores=cores))
    # Each stretch has its own synaptic events and traffic, and repeats the run's other counts.
    summed = reduce(add, stretches)
    projections = {
        name: replace(summed.projections[name], weight_updates=projection.weight_updates)
        for name, projection in counts.projections.items()
    }
    cores = max(stretch.cores for stretch in stretches)
    return OnChip(True, replace(counts, projections=projections, traffic=summed.traffic, cores=cores, origin=None))


def _with_instructions(on_chip: OnChip, counts: Activity, spikes: SenderSpikes, target: str) -> OnChip:
    """On a microcontroller, with what the network's C takes for these steps and spikes, whether or not it fits."""
    if not _shipped_target(target).processor:
        return on_chip
    per_step = for_spikes = 0.0
    for program, sent in spikes.by_program.items():
        # The C would not be made from a program in floating point, or from one with a chip's shared weights.
        is_other = isinstance(program, FloatProgram) or any(part.repeats is not None for part in program.projections)
        if is_other and program.network is not None:
            names = program.source_slices.keys()
            program = _fit_of_part(program.network, frozenset(names), target).program or program
        try:
            costs = instruction_costs(program)
        except CompileError:
            return on_chip
        per_step = max(per_step, costs.per_step)
        for_spikes += costs.total(counts.steps, sent) - counts.steps * costs.per_step
    return replace(on_chip, step_instructions=round(counts.steps * per_step), spike_instructions=round(for_spikes))


def _misfit(counts: Activity, fit: Fit) -> OnChip:
    """No placement exists, so the network pays for the fewest cores of this chip that its neurons need."""
    cores = math.ceil(counts.neurons / fit.target.limits.neurons_per_core.value) if counts.cores else 0
    prunable = {violation.rule for violation in fit.violations} <= _RULES_MET_BY_PRUNING
    return OnChip(False, replace(counts, cores=cores, origin=None), fit.violations[0].problem, prunable)


def _fit_with_its_program(network: Network, names: Collection[str], target: str) -> Fit:
    """The fit of the whole network if the chip holds it, and otherwise that of the named part alone."""
    whole = _fit_of_part(network, frozenset([*network.inputs, *network.populations]), target)
    return whole if whole.fits else _fit_of_part(network, frozenset(names), target)


def _fit_of_part(network: Network, part: frozenset[str], target: str) -> Fit:
    fits = _fits_by_network.setdefault(network, {})
    if (target, part) not in fits:
        fits[target, part] = _fit(network.part(part), _shipped_target(target))
    return fits[target, part]


_shipped_target = cache(load_target)


def _fit(network: Network, chip: Target) -> Fit:
    if too_large := _plainly_too_large(network, chip):
        return Fit(network, chip, (too_large,))
    if not (chip.shared_weights or chip.processor):
        return check_fit(network, chip)
    header, arrays = describe_network(network)
    content = json.dumps([chip.name, header], default=str).encode() + b"".join(map(np.ndarray.tobytes, arrays.values()))
    if (key := hashlib.sha256(content).hexdigest()) not in _fits_by_content:
        if len(_fits_by_content) == _MAX_CACHED_FITS:
            del _fits_by_content[next(iter(_fits_by_content))]
        _fits_by_content[key] = check_fit(network, chip)
    return _fits_by_content[key]


def _plainly_too_large(network: Network, chip: Target) -> Violation | None:
    """A violation that shows without unrolling kernels into millions of synapses."""
    limits = chip.limits
    if found := next(iter(rules.neurons(network, chip)), None):
        return found
    synapses = sum(projection.synapse_count for projection in network.projections.values() if projection.convolution)
    if limits.synapse_memory and not limits.shared_kernels.value:
        capacity = limits.cores.value * limits.synapse_memory.bits // limits.weight_bits.value
        if synapses > capacity:
            problem = f"its kernels unroll to {synapses:,} synapses, and all cores hold at most {capacity:,}."
            return Violation("kernels", "the network", synapses, capacity, problem, "")
    return None
