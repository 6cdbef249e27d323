"""A program laid out in the kernel's arrays, with its state. The emulator and Lava's fused model both run one."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from spikebeat.backends import kernel
from spikebeat.backends.blocks import Block, SampleBlock
from spikebeat.backends.sampler import Sampler
from spikebeat.backends.samples import one_by_one
from spikebeat.backends.shards import (
    CACHE_LINE_BYTES,
    Layout,
    aligned_zeros,
    first_of_each,
    is_unbiased,
    joined,
    lay_out_shards,
    padded_neurons,
)
from spikebeat.backends.spike_list import SpikeList
from spikebeat.backends.stimulus import spikes_and_sizes
from spikebeat.compiler.learning import lava_generators, rule_fields
from spikebeat.compiler.program import Program
from spikebeat.jit import max_threads

#: Neuron updates between two chances to see Ctrl-C.
_MAX_UPDATES_PER_CALL = 2**28
#: With fewer neurons each, threads would spend more time waiting for each other than they save.
_MIN_NEURONS_PER_THREAD = 4096


class Machine:
    """Runs a fixed-point program, and keeps its state between calls."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._width = padded_neurons(program)
        self._shards = lay_out_shards(program, _threads_for(program))
        self._plastic = _lay_out_plastic(program) if program.plastic_projections else None
        widest = max(shard.active_counts.size for shard, _ in self._shards)
        self._fired = np.zeros((2, len(self._shards), 2 + program.channels + widest), np.uint32)
        self._ring_row = self._age = 0
        self._sampler: Sampler | None = None
        self._can_rest = self._plastic is None and len(self._shards) == 1 and is_unbiased(program)
        self._generators = [lava_generators(projection.rule) for projection in program.projections if projection.rule]

    def advance(self, stimulus: np.ndarray | SpikeList, reward: np.ndarray, trace: bool) -> Block:
        """Run one step for each row of `stimulus`, as `checked_stimulus` gives it, and of `reward` (int8).

        A program that learns takes no `SpikeList`.
        """
        steps, neurons = len(stimulus), self._program.neurons
        # One type of array, so that Numba compiles the kernel once.
        reward = np.require(reward, np.int8, ["C", "W"])
        traced = np.arange(neurons * trace, dtype=np.int32)
        raster = np.empty((steps, self._width), np.uint8)
        states = np.empty((steps, 2, traced.size), np.int32)
        spike_counts, active_counts = np.zeros(self._program.channels + neurons, np.int64), np.zeros(neurons, np.int64)
        limit = min(kernel.MAX_STEPS, 1 + _MAX_UPDATES_PER_CALL // self._width)
        for start in range(0, max(steps, 1), limit):
            part = slice(start, start + limit)
            inputs = *self._kernel_input(stimulus[part]), reward[part], self._draw_randoms(len(raster[part]))
            self._run(self._can_rest and not trace, *inputs, spike_counts, raster[part], traced, states[part])
            self._age += len(raster[part])
            for shard, _ in self._shards:
                counts = active_counts[shard.first_neuron :][: shard.active_counts.size]
                counts += shard.active_counts[: counts.size]
                shard.active_counts[:] = 0
        return Block(raster[:, :neurons].view(bool), spike_counts, active_counts, states if trace else None)

    def reset(self) -> None:
        """Clear the neurons, the traces and the spikes in transit. Learned weights are kept."""
        for shard, _ in self._shards:
            shard.voltages[:] = shard.ring[:] = 0
        self._ring_row = self._age = 0
        if plastic := self._plastic:
            plastic.pre_trace[:] = plastic.post_trace[:] = plastic.tag[:] = plastic.row_has_tags[:] = 0

    def run_samples(self, stimulus: np.ndarray, recorded: tuple[str, ...]) -> SampleBlock:
        if self._plastic:
            return one_by_one(self._program, self.reset, self.advance, stimulus, recorded)
        if self._sampler is None:
            (whole,) = self._shards if len(self._shards) == 1 else lay_out_shards(self._program, 1)
            self._sampler = Sampler(self._program, whole)
        return self._sampler.run(stimulus, recorded)

    def _kernel_input(self, stimulus: np.ndarray | SpikeList) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kernel's `stimulus`, `listed` and `values`."""
        listed = np.zeros(0, np.int64)
        if isinstance(stimulus, SpikeList):
            listed = np.append(stimulus.positions, stimulus.steps * stimulus.channels)
            stimulus = np.zeros((stimulus.steps, 0), np.uint8)
        spikes, values = spikes_and_sizes(stimulus, self._program)
        return spikes, listed, values

    def _run(self, can_rest: bool, *arrays: np.ndarray) -> None:
        def run(layout: Layout, progress: np.ndarray | None) -> int:
            return kernel.run_steps(
                *layout, self._plastic, progress, self._fired, self._ring_row, self._age, can_rest, *arrays
            )

        self._ring_row = run(self._shards[0], None) if len(self._shards) == 1 else _in_lockstep(run, self._shards)

    def plastic_weights(self) -> np.ndarray:
        """The present weights of all plastic projections, end to end."""
        return np.zeros(0, np.int32) if self._plastic is None else self._plastic.weight.copy()

    def _draw_randoms(self, steps: int) -> np.ndarray:
        randoms = np.empty((steps, len(self._generators), 3))
        for number, (pre, post, weights) in enumerate(self._generators):
            # Lava draws twice a step for each kind of trace, and uses the second.
            randoms[:, number, 0] = pre.random(2 * steps)[1::2]
            randoms[:, number, 1] = post.random(2 * steps)[1::2]
            randoms[:, number, 2] = weights.random(steps)
        return randoms


def _threads_for(program: Program) -> int:
    """The number of threads: at most Numba's, which NUMBA_NUM_THREADS sets, and one for a program that learns."""
    limit = 1 if program.plastic_projections else max_threads()
    return max(1, min(limit, program.neurons // _MIN_NEURONS_PER_THREAD))


def _in_lockstep(run: Callable[[Layout, np.ndarray], int], shards: list[Layout]) -> int:
    """Run each shard on a thread of its own. None outlives the call, so the process can still fork."""
    progress = aligned_zeros((len(shards), CACHE_LINE_BYTES // 8), np.int64)
    with ThreadPoolExecutor(len(shards) - 1) as pool:
        try:
            others = [pool.submit(run, shard, progress) for shard in shards[1:]]
            ring_row = run(shards[0], progress)
        except BaseException:
            # Release the other threads, which would otherwise wait for this one for ever.
            progress[:] = kernel.MAX_STEPS
            raise
    for other in others:
        other.result()
    return ring_row


def _lay_out_plastic(program: Program) -> kernel.Plastic:
    projections = program.plastic_projections
    rules = np.zeros(len(projections), kernel.RULE)
    rows = columns = 0
    for record, projection in zip(rules, projections, strict=True):
        for name, value in rule_fields(program, projection).items():
            record[name] = value
        record["first_row"], record["first_column"] = rows, columns
        rows, columns = rows + projection.shape[1], columns + projection.shape[0]
    row = joined([projection.pre + first for projection, first in zip(projections, rules["first_row"], strict=True)])
    return kernel.Plastic(
        rules=rules,
        first_of_row=first_of_each(row, rows),
        pre_trace=np.zeros(rows, np.uint8),
        row_has_tags=np.zeros(rows, np.uint8),
        post_trace=np.zeros(columns, np.int32),
        factors=np.zeros((columns, 3), np.int32),
        post=joined([projection.post for projection in projections]),
        weight=joined([projection.weights for projection in projections]),
        tag=np.zeros(row.size, np.int32),
    )
