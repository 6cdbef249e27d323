"""Choose what one integer unit of a population stands for, and find the registers that could still overflow."""

import math
from dataclasses import dataclass

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection
from spikebeat.errors import CompileError
from spikebeat.graph import Population, Projection
from spikebeat.graph.synapses import blocks

#: A threshold of this many units is within 0.4% of the one asked for.
_FINE_THRESHOLD = 128

#: The end of each caution about a register that could overflow.
OVERFLOW = " went on step after step."


@dataclass(frozen=True)
class Drive:
    """The constraints that one projection puts on its target's unit. Values are mV of the first step after a spike."""

    #: Stored weights are multiples of this: fewer bits, or a sign, cost the lowest bits.
    step: int
    #: The finest unit in which its weights still fit; 0 where it has none.
    finest_unit_mv: float
    plastic: bool
    #: For each target neuron, if every excitatory (row 0) or inhibitory (row 1) synapse fired at once.
    worst_input_mv: np.ndarray

    def exponent(self, unit_mv: float) -> int:
        return max(0, _doublings(self.finest_unit_mv / unit_mv)) if self.finest_unit_mv else 0


def drive_of(projection: Projection, first_step_share: float, weight_bits: int) -> Drive:
    weights_mv, rule = projection.weights_mv, projection.plasticity
    if rule is None:
        highest, lowest = weights_mv, weights_mv
    else:
        highest, lowest = (np.full(weights_mv.size, bound) for bound in (rule.max_weight_mv, rule.min_weight_mv))
    top, bottom = highest.max(initial=0) * first_step_share, lowest.min(initial=0) * first_step_share
    signed = bool(top > 0 > bottom)
    step = 2 ** (fx.WEIGHT_BITS - weight_bits + signed)
    if rule is not None:
        finest_unit_mv = rule.max_weight_mv * first_step_share / fx.MAX_WEIGHT
    else:
        largest = fx.MAX_WEIGHT + 1 - step
        finest_unit_mv = max(top / largest, -bottom / (fx.MAX_WEIGHT + 1 if signed else largest))
    worst_mv = _worst_input(projection, highest, lowest) * first_step_share
    return Drive(step, float(finest_unit_mv), rule is not None, worst_mv)


def choose_unit(population: Population, bias_mv: np.ndarray, du: int, drives: list[Drive], max_exponent: int) -> float:
    """A unit fine enough for the threshold and every projection, unless that would let a register overflow.

    It is a power of two, so that whole numbers stay exact. Where a projection learns, it is that power times the
    projection's own unit, because the end of the register is the only bound that Lava puts on a learning weight.
    """
    threshold_mv, fixed_unit_mv = population.lif.threshold_mv if population.spiking else 0, population.lif.unit_mv
    base_mv = next((drive.finest_unit_mv for drive in drives if drive.plastic), 1.0)
    wanted = [drive.finest_unit_mv for drive in drives if drive.finest_unit_mv]
    wanted = wanted or [(threshold_mv or np.abs(bias_mv).max() or 1) / _FINE_THRESHOLD]

    def at_least(unit_mv: float) -> float:
        return base_mv * 2.0 ** _doublings(unit_mv / base_mv)

    largest_bias = fx.MAX_BIAS_MANTISSA * 2 ** (fx.MAX_BIAS_EXPONENT - fx.STATE_SHIFT)
    for_weights = max((drive.finest_unit_mv for drive in drives), default=0) / 2**max_exponent
    finest_that_fits = max(threshold_mv / fx.MAX_THRESHOLD, np.abs(bias_mv).max() / largest_bias, for_weights)
    if fixed_unit_mv is not None:
        if _doublings(finest_that_fits / fixed_unit_mv) > 0:
            raise CompileError(
                f"population '{population.name}': its threshold, bias or weights need a unit_mv of at least "
                f"{finest_that_fits:.4g}, not {fixed_unit_mv:g}.\nRaise it, or leave it to the compiler."
            )
        return fixed_unit_mv
    if not population.spiking:
        # A neuron that never spikes is never reset, so it gets the widest range that its weights allow.
        return at_least(max(finest_that_fits, *wanted))
    worst_input_mv = np.max(sum(drive.worst_input_mv for drive in drives))
    finest_that_is_safe = worst_input_mv / _safe_summed_input(du)
    fine_enough = min(*wanted, threshold_mv / (2 * _FINE_THRESHOLD - 1))
    # The worst-case input is unlikely, so guarding against it must not cost precision of weights or threshold.
    coarsest_for_safety = min(max(wanted), threshold_mv / 16)
    return at_least(max(finest_that_fits, fine_enough, min(finest_that_is_safe, coarsest_for_safety)))


def overflow_cautions(population: CompiledPopulation, incoming: list[CompiledProjection]) -> list[str]:
    """One sentence for each register that would overflow if all synapses of one sign fired on every step."""
    worst = np.zeros((2, population.size))
    for projection in incoming:
        highest = lowest = projection.weights
        if projection.rule:
            highest = np.full(highest.size, fx.MAX_WEIGHT)
            lowest = np.full(highest.size, -(fx.MAX_WEIGHT + 1) * projection.rule.signed)
        worst += _worst_input(projection, highest, lowest) * 2**projection.weight_exp
    if population.synaptic_bias is not None:
        worst += np.maximum([population.synaptic_bias, -population.synaptic_bias], 0)
    current = worst * 2**fx.STATE_SHIFT * fx.DECAY_UNITY / (population.du + 1)
    bias = population.bias_mant * 2.0**population.bias_exp
    fall = np.maximum(current[1] - bias, 0 if population.spiking else current[0] + bias)
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.where(fall > 0, fall * fx.DECAY_UNITY / population.dv, 0)

    loads = {
        "summed input would overflow the chip's 16 bits": worst.max(axis=0) / fx.MAX_SUMMED_INPUT,
        "current would wrap at 24 bits and change its sign": current.max(axis=0) / fx.STATE_LIMIT,
        f"{'negative ' * population.spiking}voltage would be clipped at 24 bits": depth / fx.STATE_LIMIT,
    }
    return [
        f"neuron {load.argmax()} of '{population.name}': its {fault} if "
        + (f"{1 / load.max():.0%} of its strongest drive" if load.max() < 100 else "even a weak drive")
        + OVERFLOW
        for fault, load in loads.items()
        if load.max() > 1
    ]


def _worst_input(projection: Projection | CompiledProjection, highest: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    if projection.convolution:
        return np.array([projection.summed_by_target(np.maximum(side, 0)) for side in (highest, -lowest)])
    worst = np.zeros((2, projection.shape[0]))
    for block in blocks(projection.post.size):
        for total, side in zip(worst, (highest[block], -lowest[block]), strict=True):
            total += np.bincount(projection.post[block], np.maximum(side, 0), total.size)
    return worst


def _safe_summed_input(du: int) -> float:
    return min(fx.MAX_SUMMED_INPUT, (fx.STATE_LIMIT >> fx.STATE_SHIFT) * (du + 1) / fx.DECAY_UNITY)


def _doublings(ratio: float) -> int:
    """The smallest n with 2**n >= `ratio`, allowing for rounding errors."""
    return math.ceil(math.log2(ratio) - 1e-9)
