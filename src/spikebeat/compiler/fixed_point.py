"""The widths of Loihi's registers, as Lava 0.10.0's bit-accurate models have them."""

#: `du` and `dv` are the share of current and voltage lost in a step, in 4096ths. Lava adds 1 to `du`.
DECAY_UNITY = 4096
MAX_DECAY = 4095

#: Current and voltage count in 64ths of the unit of weights and thresholds.
STATE_SHIFT = 6
#: The current wraps beyond this, and the voltage is clipped just within it.
STATE_LIMIT = 2**23
#: The sum of the weights that reach a neuron in one step has 16 bits on the chip.
MAX_SUMMED_INPUT = 2**15 - 1

MAX_THRESHOLD = 2**17 - 1
#: Of a neuron that does not spike: no voltage passes it. lava-dl gives Lava the same.
NO_THRESHOLD = 2**17
MAX_BIAS_MANTISSA = 2**12 - 1
MAX_BIAS_EXPONENT = 7

#: Counts and analogue values are held in 16 bits, as 64ths. Times a weight, that is the unit of the current.
INPUT_UNITY = 2**STATE_SHIFT
MAX_INPUT = 2**15 // INPUT_UNITY - 1

WEIGHT_BITS = 8
MAX_WEIGHT = 255
#: The chip also has negative exponents. They drop the low bits of the summed input, so they gain nothing.
MAX_WEIGHT_EXPONENT = 7

MAX_TRACE = 127
#: The learning engine sums in 128ths of a weight, and rounds the sum stochastically.
ACCUMULATOR_SHIFT = 7
MAX_SCALE_MANTISSA = 7
MAX_SCALE_SHIFT = 15
#: Bits that the product of tag and reward loses before it is scaled.
REWARD_PRODUCT_SHIFT = 5
#: The trace for a reward of 1. A multiple of 2**REWARD_PRODUCT_SHIFT, so that a full reward loses nothing.
FULL_REWARD = 64
