"""How far each neuron's current and voltage can go under any input, so that Thumb code can leave out checks."""

from typing import NamedTuple

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.c.layout import current_kept, direct_bias, synaptic_bias, thresholds, voltage_kept
from spikebeat.compiler.program import CompiledPopulation, Program


class Ranges(NamedTuple):
    """The largest magnitudes, by neuron and in the unit of the state. They are infinite where nothing bounds them."""

    current: np.ndarray
    #: After a spike has reset it, and before it is clipped.
    voltage: np.ndarray

    @property
    def may_wrap(self) -> bool:
        """Whether any current can pass its 24 bits."""
        return bool(self.current.max() >= fx.STATE_LIMIT)


def ranges_of(program: Program, population: CompiledPopulation) -> Ranges:
    """Assumes that all synapses of one sign get their largest input on every step."""
    rise, fall = (_steady(_largest_input(program, population, sign), current_kept(population)) for sign in (1, -1))
    current = np.maximum(rise, fall)
    bias, kept = direct_bias(population), voltage_kept(population)
    highest, lowest = _steady(rise + np.maximum(bias, 0), kept), _steady(fall + np.maximum(-bias, 0), kept)
    if population.spiking:
        highest = np.minimum(highest, np.maximum(thresholds(population), 0))
    # A current that wraps changes its sign.
    return Ranges(current, np.where(current >= fx.STATE_LIMIT, np.inf, np.maximum(highest, lowest)))


def _largest_input(program: Program, population: CompiledPopulation, sign: int) -> np.ndarray:
    inputs = {part.name: part for part in program.inputs}
    total = np.maximum(sign * synaptic_bias(population), 0).astype(float)
    for projection in program.projections:
        if projection.target != population.name:
            continue
        source, weights = inputs.get(projection.source), projection.weights.astype(float)
        if projection.rule:
            weights = np.full(weights.size, fx.MAX_WEIGHT + 1.0)
        else:
            weights = np.abs(weights) if source and source.analogue else np.maximum(sign * weights, 0)
        size = fx.MAX_INPUT + 1 if source and source.kind != "spikes" else 1
        total += projection.summed_by_target(weights) * size * 2.0 ** (projection.weight_exp + fx.STATE_SHIFT)
    return total


def _steady(drive: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The steady state of a leaky sum under a constant drive."""
    lost = fx.DECAY_UNITY - kept
    return np.where((lost == 0) & (drive > 0), np.inf, drive * fx.DECAY_UNITY / np.maximum(lost, 1))
