"""The weights, delays and fan-in that a target stores without loss."""

from dataclasses import dataclass

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.target import Target

#: Of a chip that sets no limit of its own: Loihi's.
_LONGEST_DELAY_STEPS = 62
#: Candidate delays are drawn one from each of these ranges of steps, which widen as timing matters less.
_DELAY_EDGES = (0, 1, 2, 4, 7, 12, 19, 29, 43, 63)
#: With shared weights a connection is one synapse, or two of a kind. A core's second kind is three times its first.
_KINDS, _MOST_REPEATS = (1, 3), 2


@dataclass(frozen=True, eq=False)
class WeightGrid:
    """The sizes that a weight of either sign can have, in its register's units, and the synapses that each takes."""

    sizes: np.ndarray
    synapses: np.ndarray

    @property
    def largest(self) -> float:
        return float(self.sizes[-1])

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        """For each weight, an index into `sizes`."""
        halves = np.searchsorted(self.sizes[1:] + self.sizes[:-1], np.arange(2 * self.largest + 1), "right")
        return halves[(2 * np.abs(weights)).astype(np.int32)]

    def rounded(self, weights: np.ndarray) -> np.ndarray:
        return np.copysign(self.sizes[self.nearest(weights)], weights)


def weight_grid(target: Target, weight_bits: int = fx.WEIGHT_BITS) -> WeightGrid:
    """`weight_bits` include the sign, and count only where the target has as many."""
    step = 2 ** (fx.WEIGHT_BITS - min(weight_bits, target.limits.weight_bits.value) + 1)
    largest = fx.MAX_WEIGHT + 1 - step
    if shared := target.shared_weights:
        kinds = _KINDS[: min(shared.excitatory.value, shared.inhibitory.value)]
        if unit := largest // (kinds[-1] * _MOST_REPEATS) // step * step:
            pairs = [(unit * kind * repeats, repeats) for kind in kinds for repeats in range(1, _MOST_REPEATS + 1)]
            sizes, synapses = np.array([(0, 0), *sorted(pairs)]).T
            return WeightGrid(sizes.astype(np.float32), synapses)
        return WeightGrid(np.array([0, largest], np.float32), np.array([0, 1]))
    sizes = np.arange(0, largest + 1, step, dtype=np.float32)
    return WeightGrid(sizes, (sizes > 0).astype(np.int64))


def longest_delay_steps(target: Target) -> int:
    return min(target.limits.delay.value, _LONGEST_DELAY_STEPS) if target.limits.delay else _LONGEST_DELAY_STEPS


def candidate_delays(longest_steps: int, count: int, random: np.random.Generator) -> np.ndarray:
    """`count` rows of rising delays, in steps."""
    edges = np.unique(np.minimum(_DELAY_EDGES, longest_steps + 1))
    return random.integers(edges[:-1], edges[1:], (count, len(edges) - 1))
