"""The two stages in which Zheng 2018 differs from Das 2018, which it replicates: the encoder and the search."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

SETTINGS = {
    "encoder": "slope",
    "delta_share": 0.5,
    "excitatory_gain": 0.4,
    "search": "monte-carlo",
    "fuzziness": 2.0,
    "rate": "count",
}
#: Random positions that the search tries: as many as the swarm of Das 2018 does.
DRAWS = 3000
#: Their costs are computed in batches of this size, which bounds the memory.
_DRAWS_PER_BATCH = 30


class SlopeEncoder:
    """Section 3.2.1.2: a spike where a sample, at 250 Hz, exceeds the one before by more than Delta."""

    tick_ms = 4

    def __init__(self, spans: NDArray[np.float64], share: float) -> None:
        self.delta = share * float(np.median(np.diff(spans).max(axis=1)))
        self._last = spans[0, :1]

    def push(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        joined = np.concatenate([self._last, values])
        self._last = joined[-1:]
        return np.diff(joined) > self.delta


def monte_carlo(
    cost: Callable[..., np.ndarray], states: np.ndarray, maxima: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The search of its figure 5: the position with the lowest cost, among random ones from 0 to `maxima`."""
    positions = random.random((DRAWS, *maxima.shape)) * maxima
    positions[:, 1:] *= random.random((DRAWS, 2, 1))
    costs = [cost(batch) for batch in np.split(positions, DRAWS // _DRAWS_PER_BATCH)]
    return positions[np.concatenate(costs).argmin()]
