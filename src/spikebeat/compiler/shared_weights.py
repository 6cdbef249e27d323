"""Map weights onto the few that a core of CxQuad has. A connection takes one of them, repeated as often as it needs."""

from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledProjection, Program
from spikebeat.compiler.target import Target

#: Limits on repeats, tried in turn. Each repeat costs a synaptic event, so the first that is accurate enough is taken.
_REPEAT_LIMITS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
_MAX_PASSES = 8


class _Synapses(NamedTuple):
    """The synapses of one core."""

    #: In the units that shared weights are whole numbers of.
    weight: np.ndarray
    #: Both counted from 0, within the core.
    neuron: np.ndarray
    projection: np.ndarray


def share_weights(program: Program, target: Target) -> Program:
    """`program` must be placed, with no neuron over the limit of inputs."""
    assert program.placement is not None and target.shared_weights is not None
    projections = [projection for projection in program.projections if projection.pre.size]
    if not projections:
        return program
    core_of = program.placement.core_of
    neurons = [projection.post + program.population_slices[projection.target].start for projection in projections]
    unit_mv = {population.name: population.unit_mv for population in program.populations}
    own_grids = [unit_mv[projection.target] * 2**projection.weight_exp for projection in projections]
    grids = _common_grids(own_grids, [np.unique(core_of[targets]) for targets in neurons])
    # Lava drops the lowest bit of a matrix with both signs.
    step = 2 if any(projection.weights.min() < 0 < projection.weights.max() for projection in projections) else 1

    sizes = [projection.pre.size for projection in projections]
    number, neuron = np.repeat(np.arange(len(sizes)), sizes), np.concatenate(neurons)
    wanted = (
        np.concatenate([projection.weights for projection in projections])
        * (np.divide(own_grids, grids) / step)[number]
    )
    weights, repeats = np.zeros((2, wanted.size), np.int32)
    by_core = np.argsort(core_of[neuron], kind="stable")
    cautions = []
    for members in np.split(by_core, np.flatnonzero(np.diff(core_of[neuron][by_core])) + 1):
        local = (np.unique(array[members], return_inverse=True)[1] for array in (neuron, number))
        weights[members], repeats[members], error = _map_core(_Synapses(wanted[members], *local), step, target)
        if error > target.shared_weights.tolerance.value / 100:
            cautions.append(
                f"core {core_of[neuron[members[0]]]}: its shared weights miss those of a projection by {error:.0%}, "
                "even with the repeats that it has room for."
            )

    mapped = {}
    for index, (projection, own, grid) in enumerate(zip(projections, own_grids, grids, strict=True)):
        own_synapses = slice(sum(sizes[:index]), sum(sizes[: index + 1]))
        mapped[projection.name] = _regridded(
            projection, weights[own_synapses] * step, repeats[own_synapses], grid / own
        )
    return replace(
        program,
        projections=tuple(mapped.get(projection.name, projection) for projection in program.projections),
        cautions=program.cautions + tuple(cautions),
    )


def _common_grids(grids_mv: list[float], cores: list[np.ndarray]) -> list[float]:
    """Projections that meet on a core must count in one unit: the coarsest of theirs, which holds them all."""
    graph = nx.from_edgelist((number, ("core", core)) for number, reached in enumerate(cores) for core in reached)
    common = list(grids_mv)
    for group in nx.connected_components(graph):
        numbers = [node for node in group if isinstance(node, int)]
        for number in numbers:
            common[number] = max(grids_mv[other] for other in numbers)
    return common


def _regridded(
    projection: CompiledProjection, weights: np.ndarray, repeats: np.ndarray, coarser: float
) -> CompiledProjection:
    doublings = round(np.log2(coarser))
    exponent, unit_mv = projection.weight_exp + doublings, projection.unit_mv * 2**doublings
    return replace(projection, weights=weights, repeats=repeats, weight_exp=exponent, unit_mv=unit_mv)


def _map_core(synapses: _Synapses, step: int, target: Target) -> tuple[np.ndarray, np.ndarray, float]:
    """Weights, their repeats, and the error of the worst projection."""
    assert target.shared_weights is not None and target.limits.fan_in is not None
    room = target.limits.fan_in.value
    sure_to_fit = room // np.bincount(synapses.neuron)
    crowded = np.zeros(sure_to_fit.size, bool)
    sum_of_squares = np.bincount(synapses.projection, synapses.weight**2)
    best = None
    for repeat_limit in _REPEAT_LIMITS:
        while True:
            allowed = np.where(crowded, np.minimum(sure_to_fit, repeat_limit), repeat_limit)
            weights, repeats = _nearest(
                synapses, allowed[synapses.neuron], sum_of_squares, fx.MAX_WEIGHT // step, target
            )
            over = np.bincount(synapses.neuron, repeats) > room
            if not over.any():
                break
            crowded |= over
        error = float(
            np.sqrt(np.bincount(synapses.projection, (weights - synapses.weight) ** 2) / sum_of_squares).max()
        )
        if best is None or error < 0.95 * best[2]:
            best = weights, repeats, error
        if error <= target.shared_weights.tolerance.value / 100:
            return weights, repeats, error
    assert best is not None
    return best


def _nearest(
    synapses: _Synapses, max_repeats: np.ndarray, sum_of_squares: np.ndarray, largest: int, target: Target
) -> tuple[np.ndarray, np.ndarray]:
    """Choose the shared weights of each sign. Every projection counts the same, whatever the size of its weights."""
    assert target.shared_weights is not None
    weights, repeats = np.zeros((2, synapses.weight.size), np.int32)
    levels = np.arange(largest, 0, -1)[:, None]
    for sign, count in ((1, target.shared_weights.excitatory.value), (-1, target.shared_weights.inhibitory.value)):
        members = np.flatnonzero(synapses.weight * sign > 0)
        # Synapses of one size and one bound on repeats are one case. A complex number sorts by both at once.
        cases, case = np.unique(np.abs(synapses.weight[members]) + 1j * max_repeats[members], return_inverse=True)
        importance = np.bincount(case, 1 / sum_of_squares[synapses.projection[members]])
        times = np.clip(np.rint(cases.real / levels), 1, np.minimum(cases.imag, largest // levels))
        # The small second term gives ties to the fewest repeats.
        cost = ((times * levels - cases.real) ** 2 + 1e-6 * times) * importance
        chosen = _cheapest_rows(cost, count)
        row = chosen[cost[chosen].argmin(axis=0)][case]
        repeats[members] = times[row, case]
        weights[members] = sign * repeats[members] * levels[row, 0]
    return weights, repeats


def _cheapest_rows(cost: np.ndarray, count: int) -> np.ndarray:
    """`count` rows whose column-wise minimum has a small sum: from several starts, replace one row at a time."""

    def total(rows: list[int]) -> float:
        return float(cost[rows].min(axis=0).sum())

    def improved(rows: list[int]) -> list[int]:
        for _ in range(_MAX_PASSES):
            before = list(rows)
            for place in range(count):
                others = cost[rows[:place] + rows[place + 1 :]].min(axis=0, initial=np.inf)
                rows[place] = int(np.minimum(cost, others).sum(axis=1).argmin())
            if rows == before:
                break
        return rows

    starts = np.linspace(0, len(cost) - 1, 5).astype(int).tolist()
    return np.array(min((improved([start] * count) for start in starts), key=total))
