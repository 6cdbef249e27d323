"""All synapses of a network in one list, and the resources that a set of its neurons needs on a core."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from spikebeat.compiler.fixed_point import DECAY_UNITY
from spikebeat.compiler.kernels import SharedKernel
from spikebeat.compiler.program import CompiledProjection, Program, laid_end_to_end
from spikebeat.compiler.target import Target
from spikebeat.graph import LIF, Network, Population, Projection
from spikebeat.graph.neurons import BIASES, TIME_CONSTANTS, share_lost


class Load(NamedTuple):
    """One entry for each core, or for each neuron."""

    neurons: np.ndarray
    synapse_bits: np.ndarray
    input_axons: np.ndarray
    output_axons: np.ndarray

    def memory_bits(self, target: Target) -> np.ndarray:
        memory, axons = target.memory, self.input_axons + self.output_axons
        return self.synapse_bits + self.neurons * memory.neuron.value + axons * memory.axon.value


@dataclass(frozen=True, eq=False)
class Wiring:
    """Neurons are counted in the order in which they fill cores. Senders are the input channels, then those neurons."""

    channels: int
    #: Where each input lies among the channels, and each population among the neurons.
    inputs: Mapping[str, slice]
    populations: Mapping[str, slice]
    #: For each neuron: which of the network's distinct sets of parameters it has.
    parameter_set: np.ndarray
    #: For each synapse, sorted by `post`.
    sender: np.ndarray
    post: np.ndarray
    bits: np.ndarray
    #: The convolutions, whose synapses are not listed.
    kernels: tuple[SharedKernel, ...] = ()

    @property
    def neurons(self) -> int:
        return self.parameter_set.size

    @property
    def senders(self) -> int:
        return self.channels + self.neurons

    @cached_property
    def first_synapse(self) -> np.ndarray:
        """The index of each neuron's first synapse, followed by the number of synapses."""
        return np.concatenate([[0], np.cumsum(np.bincount(self.post, minlength=self.neurons))])

    @cached_property
    def fan_in(self) -> np.ndarray:
        counts = np.diff(self.first_synapse)
        for kernel in self.kernels:
            counts[kernel.neurons] += kernel.fan_in
        return counts

    @cached_property
    def max_axons(self) -> np.ndarray:
        """For each neuron: the output axons that it would need if each of its targets had a core to itself."""
        counts = np.bincount(self.sender, minlength=self.senders)
        for kernel in self.kernels:
            counts[kernel.channel_senders] += kernel.fan_in.size
        return counts[self.channels :]

    def synapses_in(self, window: slice) -> list[np.ndarray]:
        """Sender, neuron and bits of what a core with these neurons stores, sorted by sender, then neuron."""
        own = slice(self.first_synapse[window.start], self.first_synapse[window.stop])
        listed = [self.sender[own], self.post[own], self.bits[own]]
        shared = [kernel.synapses_in(window) for kernel in self.kernels]
        if not shared:
            order = np.argsort(listed[0], kind="stable")
            return [column[order] for column in listed]
        # A kernel shares no row with other projections, so its senders are renumbered past all others.
        apart = [(sender + self.senders * number, *rest) for number, (sender, *rest) in enumerate(shared, 1)]
        listed = [np.concatenate(column) for column in zip(listed, *apart, strict=True)]
        order = np.lexsort((listed[1], listed[0]))
        return [column[order] for column in listed]

    def sender_slice(self, name: str) -> slice:
        if name in self.inputs:
            return self.inputs[name]
        return slice(self.channels + self.populations[name].start, self.channels + self.populations[name].stop)


class Axons(NamedTuple):
    """One entry for each pair of a sender and a core that it reaches."""

    sender: np.ndarray
    core: np.ndarray
    row_bits: np.ndarray


def wire(network: Network, program: Program | None, target: Target) -> Wiring:
    """The synapses that `program` stores or, for a network that could not be quantised, those that it describes."""
    sets: dict[Hashable, int] = {}
    graph_order = map(network.populations.get, nx.dfs_preorder_nodes(network.graph))
    # Neighbours in the graph become neighbours in this order, and so tend to share a core.
    set_of = {
        population: _parameter_sets(population, network.dt * 1000, target, sets)
        for population in graph_order
        if population
    }
    few_sets = target.limits.parameter_sets_per_core and target.limits.parameter_sets_per_core.value < len(sets)
    ordered = sorted(set_of, key=lambda population: set_of[population][0]) if few_sets else list(set_of)

    inputs, populations = laid_end_to_end(network.inputs.values()), laid_end_to_end(ordered)
    channels = sum(channels.size for channels in network.inputs.values())
    first = {name: place.start for name, place in inputs.items()}
    first |= {name: channels + place.start for name, place in populations.items()}
    described = network.projections
    projections: list[Projection | CompiledProjection] = [*(program.projections if program else described.values())]
    kernels = tuple(
        _shared_kernel(
            projection,
            described[projection.name],
            first[projection.source],
            populations[projection.target],
            network.dt,
            target,
        )
        for projection in projections
        if projection.convolution
    )
    projections = [projection for projection in projections if not projection.convolution]
    empty = np.zeros(0, np.int32)
    sender = np.concatenate([empty, *(projection.pre + first[projection.source] for projection in projections)])
    post = np.concatenate(
        [empty, *(projection.post + populations[projection.target].start for projection in projections)]
    )
    widths = [
        synapse_bits(described[projection.name], projection.pre.size, network.dt, target) for projection in projections
    ]
    bits = np.repeat(np.array(widths, np.int16), [projection.pre.size for projection in projections])
    order = np.argsort(post, kind="stable")
    parameter_set = np.concatenate([set_of[population] for population in ordered])
    return Wiring(channels, inputs, populations, parameter_set, sender[order], post[order], bits[order], kernels)


def delay_steps(projection: Projection, dt_s: float) -> int:
    """The longest delay, rounded as the quantiser rounds it."""
    return round(float(projection.delays_ms.max(initial=0)) / (dt_s * 1000))


def list_axons(wiring: Wiring, core_of: np.ndarray, target: Target) -> Axons:
    """`core_of` has an entry for each neuron."""
    rows = [_listed_rows(wiring, core_of), *(row for kernel in wiring.kernels for row in kernel.rows(core_of))]
    sender, core, payload = map(np.concatenate, zip(*rows, strict=True)) if wiring.kernels else rows[0]
    return Axons(sender, core, row_bits(payload, target))


def list_messages(wiring: Wiring, core_of: np.ndarray, axons: Axons) -> tuple[np.ndarray, np.ndarray]:
    """The sender and the core of each message. They are the axons, except that a kernel's axon serves many senders."""
    if not wiring.kernels:
        return axons.sender, axons.core
    sender, core, _ = _listed_rows(wiring, core_of)
    shared = [message for kernel in wiring.kernels for message in kernel.messages(core_of)]
    cores = np.repeat([core for _, core in shared], [senders.size for senders, _ in shared])
    return np.concatenate([sender, *(senders for senders, _ in shared)]), np.concatenate([core, cores])


def _listed_rows(wiring: Wiring, core_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    keys = core_of[wiring.post].astype(np.int64) * wiring.senders + wiring.sender
    order = np.argsort(keys)
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    payload = np.add.reduceat(wiring.bits[order], starts, dtype=np.int64) if starts.size else starts
    core, sender = np.divmod(keys[starts], wiring.senders)
    return sender, core, payload


def load_of_cores(wiring: Wiring, core_of: np.ndarray, axons: Axons) -> Load:
    neurons = np.bincount(core_of)
    on_chip = axons.sender[axons.sender >= wiring.channels] - wiring.channels
    return Load(
        neurons=neurons,
        synapse_bits=np.bincount(axons.core, axons.row_bits, neurons.size).astype(np.int64),
        input_axons=np.bincount(axons.core, minlength=neurons.size),
        output_axons=np.bincount(core_of[on_chip], minlength=neurons.size),
    )


def row_bits(payload_bits: np.ndarray, target: Target) -> np.ndarray:
    word = max(target.memory.word.value, 1)
    return -(-(payload_bits + target.memory.row_header.value) // word) * word


def _parameter_sets(population: Population, dt_ms: float, target: Target, sets: dict[Hashable, int]) -> np.ndarray:
    """For each neuron, the number of its parameters in `sets`, which gains the new ones.

    A bias is stored with its neuron and is no part of a set, except on a chip that shares weights. Nor is the reset,
    since a chip has only one.
    """
    neuron = population.neuron
    apart = (*TIME_CONSTANTS, "reset", *(() if target.shared_weights else BIASES))
    values = (value for name, value in vars(neuron).items() if name not in apart)
    common = type(neuron).__name__, *(None if value is None else tuple(np.unique(value)) for value in values)
    decays = np.zeros(1)
    if isinstance(neuron, LIF):
        du, dv = (np.rint(DECAY_UNITY * share_lost(getattr(neuron, name), dt_ms)) for name in TIME_CONSTANTS)
        decays = np.atleast_1d(du * 2 * DECAY_UNITY + dv)
    distinct, index = np.unique(decays, return_inverse=True)
    numbers = np.array([sets.setdefault((common, pair), len(sets)) for pair in distinct.tolist()])
    return np.broadcast_to(numbers[index], population.size)


def _shared_kernel(
    stored: Projection | CompiledProjection,
    described: Projection,
    first_sender: int,
    neurons: slice,
    dt_s: float,
    target: Target,
) -> SharedKernel:
    """Between a filter and a channel the kernel is stored whole, zeros included, unless all of it is 0."""
    assert stored.convolution is not None
    ones = np.ones(stored.pre.size, bool)
    present = stored.dense(ones)
    bits = present.any(axis=(2, 3)) * present[0, 0].size * _weight_bits(described, dt_s, target)
    return SharedKernel(stored.convolution, first_sender, neurons, bits, stored.summed_by_target(ones).astype(np.int64))


def _weight_bits(projection: Projection, dt_s: float, target: Target) -> int:
    return target.limits.weight_bits.value + min(delay_steps(projection, dt_s).bit_length(), 32)


def synapse_bits(projection: Projection, stored: int, dt_s: float, target: Target) -> int:
    """Weight, delay and tag, with either the neuron's index or its share of the zeros of a dense matrix."""
    bits = _weight_bits(projection, dt_s, target)
    if projection.plasticity:
        bits += target.memory.tag.value
    index_bits = (min(target.limits.neurons_per_core.value, projection.shape[0]) - 1).bit_length()
    return min(bits + index_bits, -(-bits * projection.shape[0] * projection.shape[1] // max(stored, 1)))
