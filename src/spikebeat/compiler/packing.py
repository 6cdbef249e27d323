"""Spread the neurons over cores as a chip's own compiler does, which fills cores less than the limits allow."""

import math
from dataclasses import replace

import numpy as np

from spikebeat.compiler.partition import Partition, partition
from spikebeat.compiler.target import Packing, Target
from spikebeat.compiler.wiring import Wiring


def pack(wiring: Wiring, target: Target, packing: Packing) -> Partition | None:
    """As `partition`, under the rules of `packing`."""
    limits = target.limits
    neurons = min(filter(None, (limits.neurons_per_core, packing.neurons_per_core)), key=lambda limit: limit.value)
    memory = min(filter(None, (limits.synapse_memory, packing.synapse_memory)), key=lambda n: n.bits, default=None)
    limits = limits.model_copy(update={"neurons_per_core": neurons, "synapse_memory": memory})
    target = target.model_copy(update={"limits": limits})
    wiring = replace(wiring, bits=np.maximum(wiring.bits, packing.synapse.value))
    if not packing.own_cores.value:
        return partition(wiring, target)

    places = list(wiring.populations.values())
    kernels = wiring.kernels if packing.convolution_strips.value else ()
    strips = {kernel.neurons.start: _strips(kernel.convolution.output_shape, neurons.value) for kernel in kernels}
    min_cores = [strips.get(place.start, 1) for place in places]
    filled = partition(wiring, target, _even_cuts(places, min_cores))
    if filled is None:
        return None
    needed = [np.unique(filled.core_of[place]).size for place in places]
    even = partition(wiring, target, _even_cuts(places, needed)) if needed != min_cores else None
    # Where some neurons have many more synapses than others, equal shares would overflow into further cores.
    return even if even and even.load.neurons.size <= filled.load.neurons.size else filled


def _strips(shape: tuple[int, ...], neurons_per_core: int) -> int:
    """A strip has every filter and row, and the most columns, as a power of two, that leave a core less than full."""
    *others, width = shape
    columns = (neurons_per_core - 1) // math.prod(others)
    return math.ceil(width / 2 ** (columns.bit_length() - 1)) if columns else 1


def _even_cuts(places: list[slice], shares: list[int]) -> list[int]:
    return [
        place.start + (place.stop - place.start) * number // count
        for place, count in zip(places, shares, strict=True)
        for number in range(1, count + 1)
    ]
