"""The Poisson-binomial distribution of the number of beats, from each bin's probability of holding one.

Equation numbers are those of Das 2018.
"""

import numpy as np
from numpy.typing import NDArray

#: The probability that lies beyond each of the 95% bounds.
_TAIL = 0.025


def count_probabilities(qrs_probability: NDArray[np.float64]) -> NDArray[np.float64]:
    """Λ: the probability of each count, as the Fourier transform (21) of the characteristic function (22).

    The paper's H is the highest heart rate. One more than the number of bins keeps any count from folding over.
    """
    counts = len(qrs_probability) + 1
    turns = np.exp(2j * np.pi * np.arange(counts // 2 + 1) / counts)
    characteristic = np.prod(1 + np.outer(turns - 1, qrs_probability), axis=1)
    return np.maximum(np.fft.hfft(characteristic, counts) / counts, 0)


def expected_count(probabilities: NDArray[np.float64]) -> float:
    """The mean of the distribution: (23)."""
    return float(probabilities @ np.arange(len(probabilities)))


def count_bounds(probabilities: NDArray[np.float64]) -> tuple[int, int]:
    """The lowest and the highest count of its central 95%."""
    low, high = np.searchsorted(np.cumsum(probabilities), (_TAIL, 1 - _TAIL)).tolist()
    return low, high
