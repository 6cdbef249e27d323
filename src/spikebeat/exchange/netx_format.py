"""What the integers of a netx file can be, as lava-dl 0.6.0 loads them."""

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
    most = MAX_SIGNED_WEIGHT if lowest < 0 else fx.MAX_WEIGHT
    if lowest < MIN_WEIGHT or highest > most:
        return f"spans {lowest:g} to {highest:g}, and netx holds {MIN_WEIGHT} to {most}"
    return None
