"""Convert a network to the arrays that training changes, and back, within what the target stores exactly."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledProjection, Program
from spikebeat.compiler.target import Target
from spikebeat.graph import Network
from spikebeat.training.bptt import Neurons, Synapses
from spikebeat.training.lanes import LANES

#: Loihi's longest delay, which also applies to a chip that sets no limit.
_MAX_DELAY_STEPS = 62
#: Candidate delays are drawn one from each of these ranges of steps, which widen as timing matters less.
_DELAY_EDGES = (0, 1, 2, 4, 7, 12, 19, 29, 43, 63)
#: On a chip with shared weights: the sizes of a core's weights of one sign, as multiples of the smallest.
_WEIGHT_MULTIPLES = (1, 3)
#: A connection there is up to this many synapses of one size.
_MAX_REPEATS = 2

#: A synapse that may be kept. `weight` counts in the register's units, and a spike adds `weight` × `scale`.
CANDIDATE = np.dtype(
    [(name, np.int32) for name in ("projection", "sender", "receiver", "delay", "scale")] + [("weight", np.float32)]
)


class Layout(NamedTuple):
    """The candidates as one pass of training reads them."""

    synapses: Synapses
    #: The place of each candidate among them.
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class WeightGrid:
    """The sizes that a weight of either sign can have, in its register's units, and the synapses that each takes."""

    sizes: np.ndarray
    synapses: np.ndarray

    @property
    def largest(self) -> float:
        return float(self.sizes[-1])

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        """For each weight, an index into `sizes`."""
        halves = np.searchsorted(self.sizes[1:] + self.sizes[:-1], np.arange(2 * self.largest + 1), "right")
        return halves[(2 * np.abs(weights)).astype(np.int32)]

    def rounded(self, weights: np.ndarray) -> np.ndarray:
        return np.copysign(self.sizes[self.nearest(weights)], weights)


def weight_grid(target: Target, weight_bits: int = fx.WEIGHT_BITS) -> WeightGrid:
    """`weight_bits` include the sign, and count only where the target has as many."""
    step = 2 ** (fx.WEIGHT_BITS - min(weight_bits, target.limits.weight_bits.value) + 1)
    largest = fx.MAX_WEIGHT + 1 - step
    if shared := target.shared_weights:
        kinds = _WEIGHT_MULTIPLES[: min(shared.excitatory.value, shared.inhibitory.value)]
        if unit := largest // (kinds[-1] * _MAX_REPEATS) // step * step:
            pairs = [(unit * kind * repeats, repeats) for kind in kinds for repeats in range(1, _MAX_REPEATS + 1)]
            sizes, synapses = np.array([(0, 0), *sorted(pairs)]).T
            return WeightGrid(sizes.astype(np.float32), synapses)
        return WeightGrid(np.array([0, largest], np.float32), np.array([0, 1]))
    sizes = np.arange(0, largest + 1, step, dtype=np.float32)
    return WeightGrid(sizes, (sizes > 0).astype(np.int64))


def longest_delay_steps(target: Target) -> int:
    return min(target.limits.delay.value, _MAX_DELAY_STEPS) if target.limits.delay else _MAX_DELAY_STEPS


def candidate_delays(longest_steps: int, count: int, random: np.random.Generator) -> np.ndarray:
    """`count` rows of rising delays, in steps."""
    edges = np.unique(np.minimum(_DELAY_EDGES, longest_steps + 1))
    return random.integers(edges[:-1], edges[1:], (count, len(edges) - 1))


def list_candidates(program: Program, longest_delay: int | None, random: np.random.Generator) -> np.ndarray:
    """Each synapse as it is or, given `longest_delay`, at several delays, with its weight at the nearest."""
    parts = [np.zeros(0, CANDIDATE)]
    for number, projection in enumerate(program.projections):
        sender = projection.pre + program.source_slices[projection.source].start
        receiver = projection.post + program.population_slices[projection.target].start
        own = projection.delays[:, None]
        delays = own if longest_delay is None else candidate_delays(longest_delay, len(own), random)
        part = np.zeros(delays.shape, CANDIDATE)
        part["projection"], part["scale"], part["delay"] = number, 2**projection.weight_exp, delays
        part["sender"], part["receiver"] = sender[:, None], receiver[:, None]
        part["weight"][np.arange(len(part)), np.abs(delays - own).argmin(axis=1)] = projection.weights
        parts.append(part.ravel())
    return np.concatenate(parts)


def pair_keys(candidates: np.ndarray) -> np.ndarray:
    """A number for each candidate, which is the same where the projection, the sender and the receiver are."""
    projection, sender, receiver = (candidates[name].astype(np.int64) for name in ("projection", "sender", "receiver"))
    return (projection << 44) | (sender << 22) | receiver


def random_delays(longest_steps: int, shape: int | tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """For new synapses, in steps. Short delays are the commoner, since timing matters more there."""
    return np.floor((longest_steps + 1) * random.random(shape) ** 2)


def one_per_pair(candidates: np.ndarray) -> np.ndarray:
    """The first candidate of each pair of neurons in each projection."""
    return candidates[np.unique(pair_keys(candidates), return_index=True)[1]]


def draw_new_synapses(
    offered: np.ndarray, present: np.ndarray, fan_in: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Candidates of weight 0, from the `offered` pairs that are not `present`, which fill each neuron's `fan_in`."""
    free = offered[~np.isin(pair_keys(offered), pair_keys(present))]
    room = fan_in - np.bincount(present["receiver"], minlength=len(fan_in))
    new = free[strongest(free["receiver"], random.random(len(free)), np.ones(len(free)), room[free["receiver"]])]
    new["weight"] = 0
    return new


def lay_out_neurons(program: Program, readouts: Collection[str]) -> Neurons:
    neurons = Neurons(*np.zeros((len(Neurons._fields), program.neurons)))
    for population in program.populations:
        place = program.population_slices[population.name]
        neurons.current_kept[place] = 1 - (population.du + 1) / fx.DECAY_UNITY
        neurons.voltage_kept[place] = 1 - population.dv / fx.DECAY_UNITY
        neurons.bias[place] = population.bias_mant * 2.0**population.bias_exp
        neurons.threshold[place] = population.vth * 2**fx.STATE_SHIFT
        neurons.resets[place] = population.name not in readouts
    return neurons


def lay_out_synapses(candidates: np.ndarray, channels: int, neurons: int) -> tuple[Layout, Layout]:
    """Grouped by receiver for the forward pass, and by sender for the backward one. The weights are still 0."""
    sender, receiver, delay = (candidates[name].astype(np.int64) for name in ("sender", "receiver", "delay"))
    rows_ahead = delay.max(initial=0) - delay
    return (
        _grouped(receiver, neurons, rows_ahead * (channels + neurons) + sender),
        _grouped(sender, channels + neurons, ((delay + 1) * neurons + receiver) * LANES),
    )


def _grouped(groups: np.ndarray, count: int, offsets: np.ndarray) -> Layout:
    order, sizes = np.lexsort((offsets, groups)), np.bincount(groups, minlength=count)
    first = np.concatenate([[0], np.cumsum(sizes + sizes % 2)])
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) + np.repeat(np.cumsum(sizes % 2) - sizes % 2, sizes)
    synapses = Synapses(first.astype(np.uint32), np.zeros(first[-1], np.uint32), np.zeros(first[-1], np.float32))
    synapses.offsets[places] = offsets
    return Layout(synapses, places)


def strongest(groups: np.ndarray, strengths: np.ndarray, costs: np.ndarray, budgets: np.ndarray | int) -> np.ndarray:
    """Which entries stay, if each group keeps its strongest for as long as their costs are within its budget."""
    order = np.lexsort((-strengths, groups))
    spent = np.cumsum(costs[order])
    before_group = (spent - costs[order])[np.searchsorted(groups[order], groups[order])]
    kept = np.empty(len(order), np.bool_)
    kept[order] = spent - before_group <= np.broadcast_to(budgets, len(order))[order]
    return kept


def whole_bias(bias: np.ndarray) -> np.ndarray:
    """Round a bias to the nearest value that the chip's mantissa and exponent can hold."""
    unit = 2 ** np.ceil(np.log2(np.maximum(np.abs(bias) / fx.MAX_BIAS_MANTISSA, 1)))
    return np.rint(bias / unit) * unit


def rebuild(network: Network, program: Program, candidates: np.ndarray, bias: np.ndarray) -> Network:
    """`network` with these whole weights and biases, and with its units pinned so that they compile to themselves."""
    dt_ms = 1000 * network.dt
    trained = Network(network.dt, network.name)
    for channels in network.inputs.values():
        trained.add_input(channels.name, channels.shape, kind=channels.kind, grid=channels.grid)
    for compiled in program.populations:
        own = bias[program.population_slices[compiled.name]] * compiled.unit_mv / 2**fx.STATE_SHIFT / dt_ms
        own = own[0] if np.ptp(own) == 0 else own
        neuron = replace(network.populations[compiled.name].lif, bias_mv_per_ms=own, unit_mv=compiled.unit_mv)
        trained.add_population(
            compiled.name, network.populations[compiled.name].shape, neuron, lag_steps=compiled.lag_steps
        )
    for number, projection in enumerate(program.projections):
        kept = candidates[(candidates["projection"] == number) & (candidates["weight"] != 0)]
        weights_mv = _matrix(program, projection, kept, kept["weight"].astype(np.float64) * projection.unit_mv)
        delay_ms = _matrix(program, projection, kept, kept["delay"] * dt_ms)
        trained.connect(projection.source, projection.target, weights_mv, delay_ms=delay_ms, name=projection.name)
    return trained


def _matrix(
    program: Program, projection: CompiledProjection, candidates: np.ndarray, values: np.ndarray
) -> scipy.sparse.coo_matrix:
    pre = candidates["sender"] - program.source_slices[projection.source].start
    post = candidates["receiver"] - program.population_slices[projection.target].start
    return scipy.sparse.coo_matrix((values, (post, pre)), projection.shape)
