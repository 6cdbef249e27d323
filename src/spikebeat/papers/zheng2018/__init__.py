"""What Zheng 2018, a replication of Das 2018, does otherwise: its encoder, and its search for the clusters."""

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
#: As many as the swarm of Das 2018 tries, and so many at a time.
DRAWS, _DRAWS_AT_ONCE = 3000, 30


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
    cost: Callable[..., np.ndarray], states: np.ndarray, top: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Figure 5: the best of many random positions from 0 to `top`."""
    positions = random.random((DRAWS, *top.shape)) * top
    positions[:, 1:] *= random.random((DRAWS, 2, 1))
    return positions[np.concatenate([cost(some) for some in np.split(positions, DRAWS // _DRAWS_AT_ONCE)]).argmin()]
