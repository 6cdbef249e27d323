"""The ranges of a netx file's integers, and checks that lava-dl 0.6.0 would run a layer as we do."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spikebeat.compiler import fixed_point as fx

#: A bias counts in the unit of weights: its exponent is always this.
BIAS_EXPONENT = fx.STATE_SHIFT
BIAS_RANGE = -fx.MAX_BIAS_MANTISSA - 1, fx.MAX_BIAS_MANTISSA
MIN_WEIGHT = -fx.MAX_WEIGHT - 1
MAX_SIGNED_WEIGHT = fx.MAX_WEIGHT - 1
#: SLAYER gives a readout this threshold, which no voltage of 24 bits reaches.
READOUT_THRESHOLD = 2**18 - 1
#: SLAYER's default `scale`: the integer that stands for 1. It is not in the file.
SCALE = 64
#: An input layer of SLAYER's rounds its values as it does weights.
INPUT_GRID = 2 / SCALE, MIN_WEIGHT / SCALE, MAX_SIGNED_WEIGHT / SCALE


def range_fault(weights: np.ndarray) -> str | None:
    """Why one layer cannot hold these weights, if it cannot. The format has no exponent for them."""
    lowest, highest = weights.min(), weights.max()
    limit = MAX_SIGNED_WEIGHT if lowest < 0 else fx.MAX_WEIGHT
    if lowest < MIN_WEIGHT or highest > limit:
        return f"spans {lowest:g} to {highest:g}, and netx holds {MIN_WEIGHT} to {limit}"
    return None


@dataclass(frozen=True, eq=False)
class LayerValues:
    """One row a neuron, in that neuron's unit."""

    #: From the layer before, and in a recurrent layer from itself too.
    matrices: list[np.ndarray]
    bias: np.ndarray
    thresholds: np.ndarray

    def fault(self) -> str | None:
        if self.thresholds.min() != self.thresholds.max():
            return "its populations differ in their compiled thresholds, and a layer has one"
        if (self.bias != np.clip(np.rint(self.bias), *BIAS_RANGE)).any():
            return f"it has a bias that is no whole number of its unit a step, up to {BIAS_RANGE[1]}"
        if fault := range_fault(np.hstack(self.matrices)):
            return f"its compiled weight {fault}"
        if _changed_by_lava_dl(self.matrices):
            return "it has a matrix of one sign that lava-dl would load with other weights"
        return None

    def rounded(self) -> "LayerValues":
        """With the highest threshold at which all still fits, and with even weights."""
        weights = np.abs(np.hstack(self.matrices)).max(axis=1)
        fullness = np.maximum(weights / MAX_SIGNED_WEIGHT, np.abs(self.bias) / BIAS_RANGE[1])
        threshold = max(1, math.floor(1 / max((fullness / self.thresholds).max(), 1 / fx.MAX_THRESHOLD)))
        scale = threshold / self.thresholds
        return replace(
            self,
            matrices=[2 * np.rint(matrix * scale[:, None] / 2).astype(np.int32) for matrix in self.matrices],
            bias=np.rint(self.bias * scale),
            thresholds=np.full_like(self.thresholds, threshold),
        )


def _changed_by_lava_dl(matrices: list[np.ndarray]) -> bool:
    """lava-dl doubles a layer's weights until they fill the range, and counts their bits as signed if one is negative
    and one is not. Lava then judges each matrix anew, and one of a single sign has neither -256 nor a ninth bit.
    """
    together, scale = np.hstack(matrices), 1
    while together.any() and not range_fault(together * 2 * scale):
        scale *= 2
    ninth_bit = together.min() < 0 <= together.max() and (together * scale % 2).any()
    return any(
        ninth_bit or matrix.min() * scale == MIN_WEIGHT
        for matrix in matrices
        if matrix.any() and not matrix.min() < 0 < matrix.max()
    )
