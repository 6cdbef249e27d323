"""The encoder. Like that of Zheng 2018 it has one channel, which spikes only where the signal rises.

Neither paper gives its Delta. Here it is a share of the size of the subject's first beats, so that units do not matter,
and is fixed from then on.
"""

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit
from spikebeat.papers.zheng2018 import SlopeEncoder

#: A span holds a beat even at 30 a minute.
SPAN_S = 2.0


class LevelEncoder:
    """Figure 5: two thresholds, Delta apart, follow the signal by at most one Delta a tick."""

    tick_ms = 2

    def __init__(self, spans: NDArray[np.float64], share: float) -> None:
        self.delta = share * float(np.median(np.ptp(spans, axis=1)))
        self._lower = float(spans[0, 0]) - self.delta / 2

    def push(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        spikes = np.zeros(len(values), np.bool_)
        self._lower = _follow(values, self._lower, self.delta, spikes)
        return spikes


Encoder = LevelEncoder | SlopeEncoder
ENCODERS: dict[str, type[Encoder]] = {"level": LevelEncoder, "slope": SlopeEncoder}


def in_spans(values: np.ndarray, tick_ms: int) -> np.ndarray:
    """A row for each whole span."""
    ticks = round(1000 * SPAN_S / tick_ms)
    return values[: len(values) // ticks * ticks].reshape(-1, ticks)


@jit
def _follow(values: np.ndarray, lower: float, delta: float, spikes: np.ndarray) -> float:
    for tick, value in enumerate(values):
        if value > lower + delta:
            lower += delta
            spikes[tick] = True
        elif value < lower:
            lower -= delta
    return lower
