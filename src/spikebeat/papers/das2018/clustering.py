"""Tell the bins that hold a QRS from the others, without labels: fuzzy c-means, and the search for its centres.

A state is the spike count of each neuron in one bin. Equation numbers are those of Das 2018.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spikebeat.papers.zheng2018 import monte_carlo

Array = NDArray[np.float64]
#: From positions (candidates, 3, neurons) to their costs. The rows of a position are w, c0 and c1, as in (12).
Cost = Callable[[Array], Array]

#: The size of the swarm, which the paper does not give.
PARTICLES = 30
#: The number of times that each particle's cost is evaluated.
SWARM_ROUNDS = 100
#: φ1 of (9): the pull towards a particle's own best position.
OWN_PULL = 0.1
#: φ2: the pull towards the swarm's best. Nothing in (9) damps a particle, so more would swing it between the bounds.
SWARM_PULL = 0.5
#: Rounds of `iterate_clusters`. It starts near the answer, so few are needed.
ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Clusters:
    """Two fuzzy clusters of states."""

    #: Three rows: the neurons' weights w, the centre without a QRS, and the centre with one.
    position: Array
    fuzziness: float

    def qrs_probability(self, states: Array) -> Array:
        """Each state's membership of the QRS cluster: δ of (8)."""
        without, with_qrs = _squared_distances(states, self.position[None])[0]
        return _membership(with_qrs, without, self.fuzziness)


def fit_clusters(states: Array, search: "Search", fuzziness: float, random: np.random.Generator) -> Clusters:
    """Search for the two centres. The one with more spikes is taken as that of the QRS."""
    distinct, repeats = np.unique(states, axis=0, return_counts=True)
    # Weights lie between 0 and 1, and centres within the weighted counts.
    max_counts = states.max(axis=0) * neuron_weights(np.ones(1))
    maxima = np.stack([np.ones_like(max_counts), max_counts, max_counts])
    position = search(lambda positions: objective(distinct, positions, fuzziness) @ repeats, states, maxima, random)
    return Clusters(position if position[1].sum() <= position[2].sum() else position[[0, 2, 1]], fuzziness)


def iterate_clusters(states: Array, empty_bins: int, fuzziness: float) -> Clusters:
    """Fuzzy c-means by its usual iteration, with all neurons weighted alike. It takes far less work than a search.

    `empty_bins` more states without a spike are counted in the cluster without a QRS.
    """
    w = np.ones(states.shape[1])
    weighted, sizes = states * neuron_weights(w), states.sum(axis=1)
    clusters = Clusters(np.stack([w, 0 * w, weighted[sizes >= np.median(sizes)].mean(axis=0)]), fuzziness)
    for _ in range(ITERATIONS):
        qrs = clusters.qrs_probability(states)
        without, with_qrs = (1 - qrs) ** fuzziness, qrs**fuzziness
        centres = without @ weighted / (without.sum() + empty_bins), with_qrs @ weighted / with_qrs.sum()
        clusters = Clusters(np.stack([w, *centres]), fuzziness)
    return clusters


def objective(states: Array, positions: Array, fuzziness: float) -> Array:
    """Each state's term of J in (11), for each position."""
    without, with_qrs = _squared_distances(states, positions).swapaxes(0, 1)
    qrs = _membership(with_qrs, without, fuzziness)
    return (1 - qrs) ** fuzziness * without + qrs**fuzziness * with_qrs


def neuron_weights(w: Array) -> Array:
    """The sigmoid that weights each neuron: ŵ of (10)."""
    return 1 / (1 + np.exp(0.5 - w))


def particle_swarm(cost: Cost, states: Array, maxima: Array, random: np.random.Generator) -> Array:
    """The position with the lowest cost that the swarm finds.

    Each particle starts at rest. Its centres are a state from the quieter half and one from the busiest tenth.
    """
    by_size = np.argsort(states.sum(axis=1), kind="stable")
    positions = random.random((PARTICLES, *maxima.shape))
    for row, candidates in ((1, by_size[: len(states) // 2 + 1]), (2, by_size[-len(states) // 10 :])):
        positions[:, row] = states[random.choice(candidates, PARTICLES)] * neuron_weights(positions[:, 0])
    velocities, own_best, own_cost = np.zeros_like(positions), positions.copy(), cost(positions)
    for _ in range(SWARM_ROUNDS - 1):
        positions, velocities = move_particles(positions, velocities, own_best, own_best[own_cost.argmin()])
        positions = np.clip(positions, 0, maxima)
        costs = cost(positions)
        better = costs < own_cost
        own_best[better], own_cost[better] = positions[better], costs[better]
    return own_best[own_cost.argmin()]


def move_particles(positions: Array, velocities: Array, own_best: Array, swarm_best: Array) -> tuple[Array, Array]:
    """The next positions and velocities by (9), which has neither inertia nor random factors."""
    velocities = velocities + OWN_PULL * (own_best - positions) + SWARM_PULL * (swarm_best - positions)
    return positions + velocities, velocities


#: Takes the cost function, the states and the upper bounds of a position, and gives the best position found.
Search = Callable[[Cost, Array, Array, np.random.Generator], Array]
SEARCHES: dict[str, Search] = {"swarm": particle_swarm, "monte-carlo": monte_carlo}


def _squared_distances(states: Array, positions: Array) -> Array:
    """Squared distances from the weighted states to the two centres, as (positions, 2, states)."""
    weights, centres = neuron_weights(positions[:, :1]), positions[:, 1:]
    products = ((weights * centres).reshape(-1, states.shape[1]) @ states.T).reshape(len(positions), 2, -1)
    squares = (weights[:, 0] ** 2 @ (states**2).T)[:, None]
    return np.maximum(squares - 2 * products + (centres**2).sum(axis=2, keepdims=True), 0)


def _membership(own: Array, other: Array, fuzziness: float) -> Array:
    """(8) for two clusters, from the squared distances. If both distances are 0, the membership is 0."""
    own, other = own ** (1 / (fuzziness - 1)), other ** (1 / (fuzziness - 1))
    return other / np.maximum(own + other, np.finfo(float).tiny)
