"""Run many samples in one call of the fixed-point kernel, and share them among threads."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from spikebeat.backends import kernel
from spikebeat.backends.blocks import SampleBlock, columns_of
from spikebeat.backends.shards import Layout, is_unbiased, with_own_state
from spikebeat.backends.stimulus import spikes_and_sizes
from spikebeat.compiler.program import Program
from spikebeat.jit import max_threads

#: The size limit of the spikes of one stretch of steps, so that they stay in the cache until they are recorded.
_MAX_STRETCH_BYTES = 2**18
#: Channels and neurons × steps. With fewer, starting a thread costs more than it saves.
_MIN_WORK_PER_THREAD = 2**19


class Sampler:
    """Runs samples of a program that does not learn. `layout` must hold all of its neurons, and is not changed."""

    def __init__(self, program: Program, layout: Layout) -> None:
        self._program, self._shards = program, [with_own_state(layout)]
        self._width = layout.shard.active_counts.size

    def run(self, stimulus: np.ndarray, recorded: tuple[str, ...]) -> SampleBlock:
        program, (samples, steps, channels) = self._program, stimulus.shape
        whole = SampleBlock.empty(samples, steps, program, recorded)
        spikes, values = spikes_and_sizes(stimulus, program)
        windows, traced = self._windows(recorded)
        edges = self._edges(steps)
        longest, sources = int(np.diff(edges).max(initial=0)), channels + program.neurons
        can_rest = is_unbiased(program) and not traced.size

        def run_share(layout: Layout, share: slice) -> tuple[np.ndarray, np.ndarray]:
            scratch = (
                np.zeros((longest, channels), np.uint8),
                np.zeros(0, np.int64),
                np.zeros((0, 0), np.int8),
                np.zeros((0, 0, 3)),
                np.zeros(sources, np.int64),
                np.empty((longest, self._width), np.uint8),
                np.empty((longest, 2, traced.size), np.int32),
            )
            counts = np.zeros(sources, np.int64), np.zeros(program.neurons, np.int64)
            fired = np.zeros((2, 1, 2 + channels + self._width), np.uint32)
            inputs = spikes[share], values[share]
            outputs = whole.spikes[share].view(np.uint8), whole.voltages[share], *counts
            kernel.run_samples(*layout, fired, can_rest, windows, edges, traced, scratch, inputs, outputs)
            return counts

        useful_threads = samples * steps * sources // _MIN_WORK_PER_THREAD
        threads = max(1, min(max_threads(), samples, useful_threads))
        self._shards += [with_own_state(self._shards[0]) for _ in range(len(self._shards), threads)]
        shares = list(itertools.starmap(slice, itertools.pairwise(samples * np.arange(threads + 1) // threads)))
        # No thread outlives the call, so the process can still fork.
        with ThreadPoolExecutor(threads) as pool:
            others = pool.map(run_share, self._shards[1:], shares[1:])
            for spike_counts, active_counts in [run_share(self._shards[0], shares[0]), *others]:
                whole.spike_counts[:] += spike_counts
                whole.active_counts[:] += active_counts
        return whole

    def _windows(self, recorded: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's record of each population, and the neurons whose voltage is recorded."""
        program = self._program
        spiking, other = columns_of(program, recorded)
        first = {name: place.start for name, place in (spiking | other).items()}
        windows = [
            (place.start, place.stop, program.lags[name], name in spiking, first.get(name, -1))
            for name, place in program.population_slices.items()
        ]
        traced = np.concatenate([[], *(np.r_[program.population_slices[name]] for name in other)])
        return np.array(windows, kernel.WINDOW), traced.astype(np.int32)

    def _edges(self, steps: int) -> np.ndarray:
        lags = np.array([0, *self._program.lags.values()], np.int64)
        max_steps = min(kernel.MAX_STEPS, max(_MAX_STRETCH_BYTES // max(self._width, self._program.channels), 16))
        return np.unique(np.concatenate([lags, lags + steps, np.arange(0, lags.max() + steps, max_steps)]))
