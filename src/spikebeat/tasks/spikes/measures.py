"""What is measured over a test set: each sample's class, NeuroBench's measures, and fixed beside floating point."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import networkx as nx
import numpy as np
from pydantic import Field

from spikebeat.compiler import Program
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import CompiledProjection
from spikebeat.errors import NetworkError
from spikebeat.tasks.result import Amount

Count = Annotated[int, Field(ge=0, le=10**18)]
Share = Annotated[float, Field(ge=0, le=1)]
#: How an output neuron's steps make one score. The class is the first neuron with the highest.
Readout = Literal["sum", "max", "last"]
#: A voltage that differs by less is taken for the same, since rounding always moves it a little.
_SAME_VOLTAGE = 0.01


def output_populations(program: Program, name: str | None) -> list[str]:
    """Those of the layer `name`, or of the last that feeds no other. A saved network may have it in parts."""
    layer_of = {each: re.sub(r"\[\d+:\d+\]$", "", each) for each in program.source_slices}
    layers = list(dict.fromkeys(layer_of[each] for each in program.population_slices))
    if name is None:
        links = nx.DiGraph((layer_of[each.source], layer_of[each.target]) for each in program.projections)
        ends = [layer for layer in layers if layer in links and set(links[layer]) <= {layer}]
        name = (ends or layers)[-1]
    if found := [each for each in program.population_slices if name in (each, layer_of[each])]:
        return found
    known = ", ".join(f"'{layer}'" for layer in layers[:20])
    raise NetworkError(f"{program.name} has no population '{name}' to take as its output. It has {known}.")


def scores_of(outputs: list[np.ndarray], readout: Readout) -> np.ndarray:
    """(samples, neurons), from arrays (samples, steps, neurons)."""
    read = {
        "sum": lambda each: each.sum(axis=1),
        "max": lambda each: each.max(axis=1),
        "last": lambda each: each[:, -1],
    }
    return np.hstack([read[readout](each) for each in outputs]).astype(np.float64)


@dataclass(frozen=True)
class Layer:
    """One population in fixed and in floating point. One that does not spike has no counts."""

    spikes: Count | None
    floating_spikes: Count | None
    #: Σ|a − b| ÷ Σ(|a| + |b|), from 0 for the same to 1 for nothing in common: step by step, and of each sample's sums.
    difference: Share
    sum_difference: Share

    @property
    def differs(self) -> bool:
        return self.difference > (_SAME_VOLTAGE if self.spikes is None else 0)


class Differences:
    """Sums batches up into a `Layer` for each population."""

    def __init__(self, program: Program) -> None:
        self._spiking = {each.name: each.spiking for each in program.populations}
        self._sums = {name: np.zeros(5) for name in sorted(program.lags, key=program.lags.__getitem__)}

    def add(self, fixed: Mapping[str, np.ndarray], floating: Mapping[str, np.ndarray]) -> None:
        for name, sums in self._sums.items():
            ours, theirs = fixed[name], floating[name]
            if self._spiking[name]:
                sums[:3] += [np.count_nonzero(each) for each in (ours, theirs, ours != theirs)]
            else:
                sums[:3] += [np.abs(each).sum() for each in (ours, theirs, ours - theirs)]
            ours, theirs = summed_over_steps(ours), summed_over_steps(theirs)
            sums[3:] += np.abs(ours - theirs).sum(), np.abs(ours).sum() + np.abs(theirs).sum()

    def layers(self) -> dict[str, Layer]:
        """From the input on."""
        layers = {}
        for name, sums in self._sums.items():
            ours, theirs, apart, sums_apart, all_sums = sums.tolist()
            spikes, floating = (int(ours), int(theirs)) if self._spiking[name] else (None, None)
            layers[name] = Layer(
                spikes, floating, min(apart / (ours + theirs or 1), 1.0), min(sums_apart / (all_sums or 1), 1.0)
            )
        return layers


def summed_over_steps(values: np.ndarray) -> np.ndarray:
    """(samples, neurons), as floats."""
    # Narrow sums are several times faster.
    narrow = values.dtype == bool and values.shape[1] < 256
    return (values.view(np.uint8).sum(axis=1, dtype=np.uint8) if narrow else values.sum(axis=1, dtype=float)).astype(
        float
    )


@dataclass(frozen=True)
class SynapticOperations:
    """For one sample."""

    Effective_MACs: Amount
    Effective_ACs: Amount
    Dense: Count


@dataclass(frozen=True)
class NeuroBench:
    """The measures of Yik 2025, under the names that its harness gives them, for the network as compiled."""

    #: Bytes.
    Footprint: Count
    ConnectionSparsity: Share
    ActivationSparsity: Share
    SynapticOperations: SynapticOperations


def neurobench(
    program: Program, nonzero: Mapping[str, np.ndarray], graded: set[str], samples: int, steps: int
) -> NeuroBench:
    """`nonzero` counts what each member of each source sent. `graded` names the inputs that sent more than 0 and ±1."""
    # Loihi holds a weight or a delay in a byte, and a neuron's current, voltage and bias in 24, 24 and 16 bits.
    weight_bytes, neuron_bytes = (8, 24) if isinstance(program, FloatProgram) else (1, 8)
    weights = connections = delays = 0
    for matrices, projections in _matrices(program):
        weights += matrices * projections[0].weight_count
        connections += matrices * projections[0].connection_count
        delays += matrices * projections[0].weight_count * any(each.max_delay for each in projections)
    effective = {True: 0.0, False: 0.0}
    for each in program.projections:
        effective[each.source in graded] += float(
            nonzero[each.source] @ each.summed_by_source(1.0 * (each.weights != 0))
        )
    kept = sum(np.count_nonzero(each.weights) for each in program.projections)
    spiking = [nonzero[each.name] for each in program.populations if each.spiking]
    firing = math.fsum(map(np.sum, spiking)) / (samples * steps * sum(map(len, spiking))) if spiking else 1.0
    return NeuroBench(
        Footprint=weights * weight_bytes + delays + program.neurons * neuron_bytes,
        ConnectionSparsity=1 - kept / weights if weights else 0.0,
        ActivationSparsity=1 - firing,
        SynapticOperations=SynapticOperations(
            effective[True] / samples, effective[False] / samples, connections * steps
        ),
    )


def _matrices(program: Program) -> list[tuple[int, list[CompiledProjection]]]:
    """Projections with the same ends, and how many matrices they fill: an import may have split one by sign."""
    groups = defaultdict(list)
    for each in program.projections:
        groups[each.source, each.target, each.matrix_shape, each.connection_count].append(each)
    found = []
    for (_, _, (rows, _), _), parts in groups.items():
        places = np.concatenate([each.pre.astype(np.int64) * rows + each.post for each in parts])
        found.append((int(np.unique(places, return_counts=True)[1].max(initial=1)) if parts[1:] else 1, parts))
    return found
