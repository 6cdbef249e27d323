"""How far a program's integers are from the physical values of its network."""

import math
from dataclasses import dataclass

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection, Program
from spikebeat.graph import LIF, Network, Projection


@dataclass(frozen=True)
class NeuronError:
    """Each is the root mean square of the error over that of the values asked for: 0.01 is 1%."""

    threshold: float
    tau_voltage: float
    tau_current: float
    bias: float


@dataclass(frozen=True)
class WeightError:
    #: The weights that are not 0. A kernel counts once.
    connections: int
    #: Rounded to 0, or pruned.
    dropped: int
    #: Each repeat of a synapse counts, and each use of a kernel's weight.
    synapses: int
    #: The root mean square of the error over that of the weights. A dropped weight counts in full.
    relative: float
    largest_mv: float
    largest_delay_ms: float


def neuron_errors(network: Network, program: Program) -> dict[str, NeuronError]:
    described = network.populations
    return {
        population.name: _neuron_error(described[population.name].lif, population, network.dt * 1000)
        for population in program.populations
    }


def weight_errors(network: Network, program: Program) -> dict[str, WeightError]:
    described = network.projections
    return {
        projection.name: _weight_error(described[projection.name], projection, program)
        for projection in program.projections
    }


def _neuron_error(neuron: LIF, compiled: CompiledPopulation, dt_ms: float) -> NeuronError:
    def tau_error(tau_ms: float | np.ndarray, lost: int | np.ndarray) -> float:
        taus_ms, losses = np.broadcast_arrays(tau_ms, lost)
        # Where a step keeps less than a 4096th, the time constant means only "at once". No leak is stored exactly.
        decaying = (losses > 0) & (taus_ms * math.log(fx.DECAY_UNITY) > dt_ms)
        with np.errstate(divide="ignore"):
            return _relative(-dt_ms / np.log1p(-losses[decaying] / fx.DECAY_UNITY), taus_ms[decaying])

    bias_mv = compiled.bias_mant * 2.0 ** (compiled.bias_exp - fx.STATE_SHIFT) * compiled.unit_mv
    if compiled.synaptic_bias is not None:
        bias_mv = bias_mv + compiled.synaptic_bias * compiled.unit_mv * fx.DECAY_UNITY / (compiled.du + 1)
    return NeuronError(
        threshold=_relative(compiled.vth * compiled.unit_mv, neuron.threshold_mv) if compiled.spiking else 0.0,
        tau_voltage=tau_error(neuron.tau_voltage_ms, compiled.dv),
        tau_current=tau_error(neuron.tau_current_ms, compiled.du + 1),
        bias=_relative(bias_mv, (neuron.bias_mv_per_ms + neuron.synaptic_bias_mv_per_ms) * dt_ms),
    )


def _weight_error(described: Projection, compiled: CompiledProjection, program: Program) -> WeightError:
    dt_ms = program.dt_s * 1000

    def keys(projection: Projection | CompiledProjection) -> np.ndarray:
        return projection.pre.astype(np.int64) * projection.shape[0] + projection.post

    stored = np.searchsorted(keys(described), keys(compiled))
    weights_mv = np.zeros(described.pre.size)
    weights_mv[stored] = compiled.weights * program.weight_units_mv(compiled)
    return WeightError(
        connections=described.pre.size,
        dropped=described.pre.size - compiled.pre.size,
        synapses=int(compiled.fan_in.sum()),
        relative=_relative(weights_mv, described.weights_mv),
        largest_mv=float(np.abs(weights_mv - described.weights_mv).max(initial=0)),
        largest_delay_ms=float(np.abs(compiled.delays * dt_ms - described.delays_ms[stored]).max(initial=0)),
    )


def _relative(actual: float | np.ndarray, wanted: float | np.ndarray) -> float:
    actual, wanted = np.broadcast_arrays(actual, wanted)
    size = float(np.linalg.norm(wanted))
    return float(np.linalg.norm(actual - wanted)) / size if size else 0.0
