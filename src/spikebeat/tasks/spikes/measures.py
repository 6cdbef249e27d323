"""Measures over a test set: each sample's class, NeuroBench's metrics, and the error of fixed point."""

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
#: How an output neuron's steps are reduced to one score. The class is the first neuron with the highest score.
Readout = Literal["sum", "max", "last"]
#: A voltage that differs by less is taken for the same, since rounding always moves it a little.
_SAME_VOLTAGE = 0.01


def output_populations(program: Program, name: str | None) -> list[str]:
    """The populations of the layer `name`, or of the last layer that feeds no other.

    A saved network may hold one layer as several populations, named like `layer[0:6]`.
    """
    layer_of = {name: re.sub(r"\[\d+:\d+\]$", "", name) for name in program.source_slices}
    layers = list(dict.fromkeys(layer_of[name] for name in program.population_slices))
    if name is None:
        links = nx.DiGraph(
            (layer_of[projection.source], layer_of[projection.target]) for projection in program.projections
        )
        ends = [layer for layer in layers if layer in links and set(links[layer]) <= {layer}]
        name = (ends or layers)[-1]
    if found := [key for key in program.population_slices if name in (key, layer_of[key])]:
        return found
    known = ", ".join(f"'{layer}'" for layer in layers[:20])
    raise NetworkError(f"{program.name} has no population '{name}' to take as its output. It has {known}.")


def scores_of(outputs: list[np.ndarray], readout: Readout) -> np.ndarray:
    """(samples, neurons), from arrays (samples, steps, neurons)."""
    read = {
        "sum": lambda values: values.sum(axis=1),
        "max": lambda values: values.max(axis=1),
        "last": lambda values: values[:, -1],
    }
    return np.hstack([read[readout](array) for array in outputs]).astype(np.float64)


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
    """Accumulates batches into a `Layer` for each population."""

    def __init__(self, program: Program) -> None:
        self._spiking = {population.name: population.spiking for population in program.populations}
        self._sums = {name: np.zeros(5) for name in sorted(program.lags, key=program.lags.__getitem__)}

    def add(self, fixed: Mapping[str, np.ndarray], floating: Mapping[str, np.ndarray]) -> None:
        for name, sums in self._sums.items():
            fixed_point, floating_point = fixed[name], floating[name]
            if self._spiking[name]:
                sums[:3] += [
                    np.count_nonzero(array) for array in (fixed_point, floating_point, fixed_point != floating_point)
                ]
            else:
                sums[:3] += [
                    np.abs(array).sum() for array in (fixed_point, floating_point, fixed_point - floating_point)
                ]
            fixed_point, floating_point = summed_over_steps(fixed_point), summed_over_steps(floating_point)
            sums[3:] += (
                np.abs(fixed_point - floating_point).sum(),
                np.abs(fixed_point).sum() + np.abs(floating_point).sum(),
            )

    def layers(self) -> dict[str, Layer]:
        """The layers, in order from the input."""
        layers = {}
        for name, sums in self._sums.items():
            fixed_point, floating_point, error, sum_error, all_sums = sums.tolist()
            spikes, floating = (int(fixed_point), int(floating_point)) if self._spiking[name] else (None, None)
            layers[name] = Layer(
                spikes,
                floating,
                min(error / (fixed_point + floating_point or 1), 1.0),
                min(sum_error / (all_sums or 1), 1.0),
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
        delays += matrices * projections[0].weight_count * any(projection.max_delay for projection in projections)
    effective = {True: 0.0, False: 0.0}
    for other in program.projections:
        effective[other.source in graded] += float(
            nonzero[other.source] @ other.summed_by_source(1.0 * (other.weights != 0))
        )
    kept = sum(np.count_nonzero(projection.weights) for projection in program.projections)
    spiking = [nonzero[population.name] for population in program.populations if population.spiking]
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
    for projection in program.projections:
        groups[projection.source, projection.target, projection.matrix_shape, projection.connection_count].append(
            projection
        )
    found = []
    for (_, _, (rows, _), _), parts in groups.items():
        places = np.concatenate([projection.pre.astype(np.int64) * rows + projection.post for projection in parts])
        found.append((int(np.unique(places, return_counts=True)[1].max(initial=1)) if parts[1:] else 1, parts))
    return found
