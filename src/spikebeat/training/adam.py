"""Adam for NumPy arrays, so that training needs no torch."""

from collections.abc import Sequence

import numpy as np


class Adam:
    def __init__(self, parameters: Sequence[np.ndarray]) -> None:
        self._parameters = parameters
        self.moments = [np.zeros((2, *each.shape), each.dtype) for each in parameters]
        self.steps = 0

    def step(self, gradients: Sequence[np.ndarray], rates: Sequence[float | np.ndarray]) -> None:
        """Change the parameters in place."""
        self.steps += 1
        for parameter, (mean, square), gradient, rate in zip(
            self._parameters, self.moments, gradients, rates, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            parameter -= rate * mean / (np.sqrt(square / (1 - 0.99**self.steps)) + 1e-6)
