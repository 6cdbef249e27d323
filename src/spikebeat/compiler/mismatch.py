"""Seeded device mismatch: the variation between the neurons and synapses of an analogue chip."""

import math
from dataclasses import replace

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection, Program


def mismatch_factors(mismatch: float, size: int, generator: np.random.Generator) -> np.ndarray:
    sigma = math.sqrt(math.log1p(mismatch**2))
    return generator.lognormal(-(sigma**2) / 2, sigma, size)


def add_mismatch(program: Program, mismatch: float, seed: int) -> Program:
    """Multiply each time constant, threshold, bias and static weight by a log-normal factor of its own.

    The factors have a mean of 1 and a standard deviation of `mismatch`. A connection of n repeated synapses gets one
    factor, since on the chip they share a circuit.
    """
    generator = np.random.default_rng(seed)

    def factors(size: int) -> np.ndarray:
        return mismatch_factors(mismatch, size, generator)

    def varied_neurons(population: CompiledPopulation) -> CompiledPopulation:
        size = population.size
        of_current, of_voltage, of_threshold, of_bias = (factors(size) for _ in range(4))
        vth = _whole(np.clip(population.vth * of_threshold, 1, fx.MAX_THRESHOLD))
        return replace(
            population,
            du=_varied_decay(population.du + 1, of_current) - 1,
            dv=_varied_decay(population.dv, of_voltage),
            vth=vth if population.spiking else population.vth,
            bias_mant=_whole(population.bias_mant * of_bias),
            synaptic_bias=None if population.synaptic_bias is None else _whole(population.synaptic_bias * of_bias),
        )

    def varied_weights(projection: CompiledProjection) -> CompiledProjection:
        if projection.rule:
            return projection
        return replace(projection, weights=_whole(projection.weights * factors(projection.weights.size)))

    populations = tuple(map(varied_neurons, program.populations))
    projections = tuple(map(varied_weights, program.projections))
    return replace(program, populations=populations, projections=projections, mismatch=mismatch)


def _varied_decay(lost: int | np.ndarray, tau_factors: np.ndarray) -> np.ndarray:
    """`lost` is the share that a step takes, in 4096ths. A leak does not vanish in rounding."""
    kept = (1 - lost / fx.DECAY_UNITY) ** (1 / tau_factors)
    return _whole(np.maximum((1 - kept) * fx.DECAY_UNITY, np.sign(lost)))


def _whole(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int32)
