"""Split the neurons into runs that each fit a core."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spikebeat.compiler.target import Target
from spikebeat.compiler.wiring import Load, Wiring, list_axons, list_messages, load_of_cores, row_bits

#: Past the chip's last core, splitting goes on this far so that the error can say how many are needed.
_SPARE_CORES = 1024
#: The neurons that are first tried on a core. The window grows from there.
_FIRST_GUESS_NEURONS = 256
#: After this many rounds, output axons are reserved with a growing margin, so that the search ends.
_EXACT_ROUNDS = 4


class Partition(NamedTuple):
    #: For each neuron, in the wiring's order.
    core_of: np.ndarray
    #: The sender and the core of each message.
    messages: tuple[np.ndarray, np.ndarray]
    load: Load


def max_cores_counted(target: Target) -> int:
    return target.limits.cores.value + _SPARE_CORES


def partition(wiring: Wiring, target: Target, cuts: Sequence[int] = ()) -> Partition | None:
    """Fill core after core. A core is over a limit only if it has one neuron. None if it needs far too many cores.

    `cuts` are neurons, in rising order, that must each be the first of a core.
    A neuron needs an output axon for each core that it reaches, which is known only after the split. So the split is
    repeated with room for the axons that earlier ones needed, until all have room.
    """
    reserved = np.zeros(wiring.neurons, np.int64)
    rounds = 0
    while (core_of := _fill_cores(wiring, reserved, target, [*cuts, wiring.neurons])) is not None:
        axons = list_axons(wiring, core_of, target)
        load = load_of_cores(wiring, core_of, axons)
        if (_within_limits(load, target) | (load.neurons == 1)).all():
            return Partition(core_of, list_messages(wiring, core_of, axons), load)
        rounds += 1
        needed = np.bincount(axons.sender, minlength=wiring.senders)[wiring.channels :]
        headroom = 1 + 0.1 * max(rounds - _EXACT_ROUNDS, 0)
        reserved = np.maximum(reserved, np.minimum(np.ceil(needed * headroom).astype(np.int64), wiring.max_axons))
    return None


def _fill_cores(wiring: Wiring, output_axons: np.ndarray, target: Target, cuts: list[int]) -> np.ndarray | None:
    sizes: list[int] = []
    start, window = 0, _FIRST_GUESS_NEURONS
    while start < wiring.neurons:
        if len(sizes) == max_cores_counted(target):
            return None
        max_neurons = min(target.limits.neurons_per_core.value, cuts[bisect_right(cuts, start)] - start)
        window = min(window, max_neurons)
        size = _neurons_that_fit(wiring, slice(start, start + window), output_axons, target)
        if size == window < max_neurons:
            window *= 4
            continue
        sizes.append(max(size, 1))
        start, window = start + sizes[-1], sizes[-1] * 5 // 4 + 1
    return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)


def _neurons_that_fit(wiring: Wiring, window: slice, output_axons: np.ndarray, target: Target) -> int:
    """How many of the first neurons of `window` one core can hold."""
    size = window.stop - window.start
    # By sender, then neuron: a row grows synapse by synapse, and each growth is charged to the neuron that caused it.
    sender, post, bits = wiring.synapses_in(window)
    post, opens_row = post - window.start, np.diff(sender, prepend=-1) != 0
    total = np.cumsum(bits, dtype=np.int64)
    payload = total - np.maximum.accumulate(np.where(opens_row, total - bits, 0))
    growth = row_bits(payload, target) - np.where(opens_row, 0, row_bits(payload - bits, target))
    growing = Load(
        neurons=np.arange(1, size + 1),
        synapse_bits=np.bincount(post, growth, size).cumsum(),
        input_axons=np.bincount(post[opens_row], minlength=size).cumsum(),
        output_axons=output_axons[window].cumsum(),
    )
    fitting = int(np.count_nonzero(_within_limits(growing, target)))
    if limit := target.limits.parameter_sets_per_core:
        _, first_of_set = np.unique(wiring.parameter_set[window], return_index=True)
        if first_of_set.size > limit.value:
            return min(fitting, int(np.sort(first_of_set)[limit.value]))
    return fitting


def _within_limits(load: Load, target: Target) -> np.ndarray:
    limits = target.limits
    within = load.neurons <= limits.neurons_per_core.value
    for used, axons in ((load.input_axons, limits.input_axons), (load.output_axons, limits.output_axons)):
        if axons:
            within &= used <= axons.value
    for used, size in ((load.synapse_bits, limits.synapse_memory), (load.memory_bits(target), limits.core_memory)):
        if size:
            within &= used <= size.bits
    return within
