"""Let neurons share time constants, for a chip whose cores cannot hold one pair for each neuron."""

from dataclasses import replace

import numpy as np

from spikebeat.graph import LIF, Network, Population
from spikebeat.graph.neurons import TIME_CONSTANTS, share_lost


def group_time_constants(network: Network, groups: int) -> tuple[Network, list[str]]:
    """A copy with at most `groups` pairs of time constants in a population, and a caution for each that changed."""
    dt_ms, cautions = network.dt * 1000, []

    def grouped(population: Population) -> Population:
        neuron = population.neuron
        varying = [name for name in TIME_CONSTANTS if isinstance(neuron, LIF) and np.ndim(getattr(neuron, name))]
        if not varying:
            return population
        lost = np.column_stack([share_lost(getattr(neuron, name), dt_ms) for name in varying])
        if (distinct := len(np.unique(lost, axis=0))) <= groups:
            return population
        shared = _group_means(lost, groups)
        with np.errstate(divide="ignore"):
            taus_ms = dt_ms / np.abs(np.log1p(-shared))
        error = np.linalg.norm(shared - lost) / np.linalg.norm(lost)
        cautions.append(
            f"population '{population.name}': its {distinct:,} sets of time constants do not fit the cores, and are "
            f"grouped into {groups}. That moves the decays by {error:.1%}."
        )
        return replace(population, neuron=replace(neuron, **dict(zip(varying, taus_ms.T, strict=True))))

    return network.with_populations(grouped), cautions


def _group_means(points: np.ndarray, groups: int) -> np.ndarray:
    """Replace each row by the mean of its group. The group with the largest error is halved until there are enough."""
    members = [np.arange(len(points))]
    while len(members) < groups:
        errors = np.array([points[rows].var(axis=0) * rows.size for rows in members])
        worst, axis = np.unravel_index(errors.argmax(), errors.shape)
        rows = members.pop(worst)
        above = points[rows, axis] > points[rows, axis].mean()
        members += [half for half in (rows[above], rows[~above]) if half.size]
        if above.all() or not above.any():
            break
    means = np.empty_like(points)
    for rows in members:
        means[rows] = points[rows].mean(axis=0)
    return means
