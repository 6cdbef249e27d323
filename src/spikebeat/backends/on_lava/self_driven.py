"""A program that needs no host: neurons on the chip stand in for its inputs, as in lava-dl's PilotNet benchmark."""

from dataclasses import replace

import networkx as nx
import numpy as np

from spikebeat.backends.on_chip import links_of
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection, Program

#: The highest threshold that a bias can pass in one step, so that a pacemaker can fire on every step.
_PACEMAKER_THRESHOLD = fx.MAX_BIAS_MANTISSA - 1


def self_driven(program: Program, spikes_per_step: np.ndarray) -> Program:
    """Each channel becomes a neuron that fires evenly at about its rate in `spikes_per_step`, at most once a step."""
    pacemakers = [_pacemakers(name, spikes_per_step[place]) for name, place in program.input_slices.items()]
    # Pacemakers first, so that the senders keep their order, and with it their routes.
    populations = (*pacemakers, *map(_with_steady_bias, program.populations))
    return _connected(replace(program, inputs=(), populations=populations, placement=None, network=None))


def _pacemakers(name: str, spikes_per_step: np.ndarray) -> CompiledPopulation:
    firing = spikes_per_step > 0
    period_steps = np.rint(1 / np.where(firing, spikes_per_step, 1)).clip(min=1)
    bias = firing * ((_PACEMAKER_THRESHOLD << fx.STATE_SHIFT) // period_steps + 1)
    return CompiledPopulation(name, bias.size, fx.MAX_DECAY, 0, _PACEMAKER_THRESHOLD, *_mantissa_and_exponent(bias))


def _with_steady_bias(population: CompiledPopulation) -> CompiledPopulation:
    """Replace late and synaptic biases, which need the host, by a constant bias with the same steady effect."""
    if population.synaptic_bias is None:
        return replace(population, bias_onset=None)
    current = population.synaptic_bias * 2.0**fx.STATE_SHIFT * fx.DECAY_UNITY / (population.du + 1)
    mantissa, exponent = _mantissa_and_exponent(population.bias_mant * 2.0**population.bias_exp + current)
    return replace(population, bias_mant=mantissa, bias_exp=exponent, synaptic_bias=None, bias_onset=None)


def _mantissa_and_exponent(bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bias as mantissa and exponent, rounded up so that no pacemaker neuron fires a step late."""
    limit = fx.MAX_BIAS_MANTISSA
    exponent = np.ceil(np.log2(np.maximum(np.abs(bias) / limit, 1))).clip(max=fx.MAX_BIAS_EXPONENT)
    return np.ceil(bias / 2**exponent).clip(-limit, limit).astype(np.int32), exponent.astype(np.int32)


def _connected(program: Program) -> Program:
    """Lava drops the parts of a graph that are not connected. One neuron that never fires has a synapse onto each."""
    parts = list(nx.weakly_connected_components(links_of(program)))
    if len(parts) == 1:
        return program
    # Longer than any name in use.
    name = max([*program.population_slices, *(projection.name for projection in program.projections)], key=len) + " tie"
    sizes, zero = {population.name: population.size for population in program.populations}, np.zeros(1, np.int32)
    ties = [
        CompiledProjection(f"{name}->{target}", name, target, (sizes[target], 1), zero, zero, zero + 2, zero)
        for target in map(min, parts)
    ]
    routes = program.routes
    return replace(
        program,
        populations=(*program.populations, _pacemakers(name, zero)),
        projections=(*program.projections, *ties),
        routes=routes and replace(routes, **{key: np.append(costs, 0) for key, costs in vars(routes).items()}),
    )
