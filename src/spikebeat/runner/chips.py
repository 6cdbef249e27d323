"""Count one run as each chip would store its networks: the run's spikes, and the chip's synapses and cores."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from spikebeat.backends import Activity
from spikebeat.backends.counting import recounted
from spikebeat.compiler import Fit, Program, Target, check_fit, load_target, rules
from spikebeat.compiler.parts import cores_holding
from spikebeat.compiler.rules import Violation
from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network
from spikebeat.tasks.counts import OnChip
from spikebeat.toml_files import shipped_folder, shipped_names

#: Choosing a chip's shared weights takes longer than a short recording, so a process keeps this many answers.
_MOST_KEPT = 8
_kept: dict[str, Fit] = {}
_MENDED_BY_PRUNING = {"fan_in", "input_axons"}


class Chips:
    """One program of a task, and the network that it was compiled from, on each shipped chip."""

    def __init__(self, network: Network, program: Program) -> None:
        self._network, self._program = network, program
        self._fits: dict[tuple[str, frozenset[str]], Fit] = {}

    def count(self, activity: Mapping[str, Activity], sent: Mapping[str, np.ndarray]) -> dict[str, dict[str, OnChip]]:
        """By target, then as `activity`: the whole program's counts, or its parts'. `sent` has each sender's spikes."""
        parts = [list(counts.populations) for counts in activity.values()]
        before = {name: list(chain(*parts[:number])) for number, name in enumerate(activity)}
        return {
            target: {name: self._on(target, counts, sent, before[name]) for name, counts in activity.items()}
            for target in shipped_names(shipped_folder("hw_configs"))
        }

    def _on(self, target: str, counts: Activity, sent: Mapping[str, np.ndarray], before: list[str]) -> OnChip:
        """`before` are the populations of the earlier parts, which pay for any core that they share with this one."""
        if target == self._program.target:
            return OnChip(fits=True)
        whole = self._fit(target, frozenset(self._program.source_slices))
        fit = whole if whole.fits else self._fit(target, frozenset([*counts.inputs, *counts.populations]))
        if fit.program is None:
            prunable = {violation.rule for violation in fit.violations} <= _MENDED_BY_PRUNING
            return OnChip(fits=False, problem=fit.violations[0].problem, prunable=prunable)
        cores = cores_holding(fit.program, [*before, *counts.populations]) - cores_holding(fit.program, before)
        return OnChip(fits=True, activity=replace(recounted(counts, fit.program, sent), cores=cores))

    def _fit(self, target: str, names: frozenset[str]) -> Fit:
        if (target, names) not in self._fits:
            self._fits[target, names] = _fit_of(self._network.part(names), load_target(target))
        return self._fits[target, names]


def _fit_of(network: Network, chip: Target) -> Fit:
    if too_large := _plainly_too_large(network, chip):
        return Fit(network, chip, (too_large,))
    if not chip.shared_weights:
        return check_fit(network, chip)
    header, arrays = describe_network(network)
    content = json.dumps([chip.name, header], default=str).encode() + b"".join(map(np.ndarray.tobytes, arrays.values()))
    if (key := hashlib.sha256(content).hexdigest()) not in _kept:
        if len(_kept) == _MOST_KEPT:
            del _kept[next(iter(_kept))]
        _kept[key] = check_fit(network, chip)
    return _kept[key]


def _plainly_too_large(network: Network, chip: Target) -> Violation | None:
    """Without unrolling a kernel into millions of synapses to find it out."""
    limits = chip.limits
    if found := next(iter(rules.neurons(network, chip)), None):
        return found
    synapses = sum(each.synapse_count for each in network.projections.values() if each.convolution)
    if limits.synapse_memory and not limits.shared_kernels.value:
        most = limits.cores.value * limits.synapse_memory.bits // limits.weight_bits.value
        if synapses > most:
            problem = f"its kernels unroll to {synapses:,} synapses, and all cores hold at most {most:,}."
            return Violation("kernels", "the network", synapses, most, problem, "")
    return None
