"""Run samples on anything that can be reset and advanced. This defines what the kernel's own loop must give."""

from collections.abc import Callable

import numpy as np

from spikebeat.backends.blocks import Block, SampleBlock, columns_of
from spikebeat.compiler.program import Program

#: Neuron updates of one call, whose currents and voltages are all held at once.
_MAX_UPDATES = 2**22


def one_by_one(
    program: Program,
    reset: Callable[[], None],
    advance: Callable[[np.ndarray, np.ndarray, bool], Block],
    stimulus: np.ndarray,
    recorded: tuple[str, ...],
    trace: bool = True,
) -> SampleBlock:
    """Run each sample from rest, followed by silence until it has passed the last population.

    Without `trace` the state of a neuron is unknown, so every update counts as active.
    """
    samples, steps, channels = stimulus.shape
    whole = SampleBlock.empty(samples, steps, program, recorded)
    spiking, other = columns_of(program, recorded)
    padded = np.zeros((steps + max(program.lags.values()), channels), stimulus.dtype)
    max_steps = max(_MAX_UPDATES // program.neurons, 1)
    for sample in range(samples):
        reset()
        padded[:steps] = stimulus[sample]
        for start in range(0, len(padded), max_steps):
            part = padded[start : start + max_steps]
            block = advance(part, np.zeros((len(part), program.rewarded_neurons), np.int8), trace)
            whole.spike_counts[:channels] += block.spike_counts[:channels]
            for name, place in program.population_slices.items():
                first = program.lags[name] - start
                seen = slice(max(first, 0), max(first + steps, 0))
                spikes = block.raster[seen, place]
                kept = sample, slice(seen.start - first, seen.start - first + len(spikes))
                whole.spike_counts[channels:][place] += spikes.sum(axis=0)
                if name in spiking:
                    whole.spikes[kept][:, spiking[name]] = spikes
                if block.states is None:
                    whole.active_counts[place] += len(spikes)
                    continue
                currents, voltages = block.states[seen, 0, place], block.states[seen, 1, place]
                whole.active_counts[place] += (spikes | (currents != 0) | (voltages != 0)).sum(axis=0)
                if name in other:
                    whole.voltages[kept][:, other[name]] = voltages
    return whole
