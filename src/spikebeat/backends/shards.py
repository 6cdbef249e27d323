"""A program's neurons and static synapses, laid out in the arrays of the fixed-point kernel."""

import itertools
from typing import NamedTuple

import numpy as np

from spikebeat.backends import kernel
from spikebeat.backends.convolutions import SLACK, lay_out_convolutions
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledProjection, Program
from spikebeat.errors import BackendError

CACHE_LINE_BYTES = 64
#: Size limit of the ring of delayed input, as neurons × the longest delay.
_MAX_RING_ENTRIES = 2**29
#: The ring is moved back once its spare rows are used up. With this many, that takes a small share of the time.
_MIN_SPARE_ROWS = 64
#: Adding a dense row has a fixed cost of about this many single synapses.
_MIN_DENSE_ROW = 4
#: This many of its columns take as long as one more single synapse.
_COLUMNS_PER_SYNAPSE = 8
#: The rows of a dense tile are summed in 16 bits.
_MAX_TILE_SUM = 2**15 - 1
#: More steps than any run has.
_FOR_EVER_STEPS = 2**62


class Layout(NamedTuple):
    """The kernel's first two arguments."""

    shard: kernel.Shard
    extras: kernel.Extras | None


def padded_neurons(program: Program) -> int:
    return -(-program.neurons // kernel.LANES) * kernel.LANES


def lay_out_shards(program: Program, count: int) -> list[Layout]:
    """`count` shards of about equal size."""
    static = [projection for projection in program.projections if projection.rule is None]
    width = padded_neurons(program)
    rows = 1 + max((projection.max_delay for projection in static), default=0)
    if rows * width > _MAX_RING_ENTRIES:
        raise BackendError(
            f"{program.name} has {program.neurons:,} neurons and delays of up to {rows - 1:,} steps, and the limit of "
            f"their product is {_MAX_RING_ENTRIES:,}."
        )
    spare_rows = max(min(rows, _MIN_SPARE_ROWS), rows // 4) if rows > 1 else 0
    dense = [projection for projection in static if _is_dense(projection)]
    listed = [projection for projection in static if not projection.convolution and projection not in dense]
    source = joined([projection.pre + program.source_slices[projection.source].start for projection in listed])
    target = joined([projection.post + program.population_slices[projection.target].start for projection in listed])
    delay = joined([np.broadcast_to(projection.delays, projection.pre.shape) for projection in listed])
    weight = joined([projection.weights << (projection.weight_exp + fx.STATE_SHIFT) for projection in listed])
    order = np.argsort(source, kind="stable")
    parameters, late_biases = _parameters_by_group(program, width), _late_biases(program)
    has_extras = (
        late_biases.size or len(listed) < len(static) or any(channels.kind != "spikes" for channels in program.inputs)
    )

    shards = []
    for number, (low, high) in enumerate(itertools.pairwise(len(parameters) * np.arange(count + 1) // count)):
        start, neurons = low * kernel.LANES, (high - low) * kernel.LANES
        own = order[((target >= start) & (target < start + neurons))[order]]
        offset = (delay[own] + (rows > 1)) * neurons + target[own] - start
        first, synapses = _padded_synapses(source[own], offset, weight[own], program.channels + program.neurons)
        biases = _biases_within(late_biases, start, neurons)
        positions, vectors = _shared_vectors(parameters[low:high], biases.neuron // kernel.LANES)
        words = aligned_zeros((-(-neurons // 64),), np.uint64)
        shard = kernel.Shard(
            number=number,
            first_neuron=int(start),
            channels=program.channels,
            voltages=aligned_zeros((neurons,), np.int32),
            currents=np.zeros(neurons, np.int32),
            parameters=positions,
            vectors=vectors,
            active_counts=aligned_zeros((neurons,), np.uint16),
            first=first,
            synapses=synapses,
            # The padding of a tile adds zeros past the last neuron.
            ring=aligned_zeros(((rows + spare_rows) * neurons + max(kernel.TILE_WIDTHS),), np.int32),
            rows=rows,
            spare_rows=spare_rows,
            group_bits=words.view(np.uint16),
            word_bits=words,
            queue=np.zeros(kernel.QUEUE_LENGTH + kernel.SYNAPSES_PER_COPY, np.int64),
            has_small_biases=bool(np.abs(parameters[:, kernel.BIAS]).max() <= kernel.SMALL_STATE),
        )
        blocks = _blocks(program, dense, slice(start, start + neurons), next_row=int(rows > 1))
        shards.append(Layout(shard, kernel.Extras(blocks, biases) if has_extras else None))
    return shards


def with_own_state(layout: Layout) -> Layout:
    """A copy for another thread, which shares only the synapses."""

    def copied(array: np.ndarray) -> np.ndarray:
        copy = aligned_zeros(array.shape, array.dtype.type)
        copy[:] = array
        return copy

    shard, extras = layout
    words = copied(shard.word_bits)
    shard = shard._replace(
        voltages=copied(shard.voltages),
        currents=shard.currents.copy(),
        vectors=copied(shard.vectors),
        active_counts=copied(shard.active_counts),
        ring=copied(shard.ring),
        group_bits=words.view(np.uint16),
        word_bits=words,
        queue=shard.queue.copy(),
    )
    return Layout(shard, extras and extras._replace(blocks=extras.blocks._replace(sums=copied(extras.blocks.sums))))


def is_unbiased(program: Program) -> bool:
    """Whether no neuron has a bias, so that a network at rest stays at rest."""
    return not any(
        population.bias_mant.any() or population.synaptic_bias is not None for population in program.populations
    )


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros aligned to a cache line, so that no vector spans two lines and no two threads share one."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 2 * CACHE_LINE_BYTES, np.uint8)
    return spare[-spare.ctypes.data % CACHE_LINE_BYTES :][:size].view(dtype).reshape(shape)


def joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int32), *arrays]).astype(np.int32, copy=False)


def first_of_each(keys: np.ndarray, count: int) -> np.ndarray:
    """Where each key would start if `keys` were sorted, and where the last would end."""
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count))]).astype(np.uint32)


def _padded_synapses(
    source: np.ndarray, offset: np.ndarray, weight: np.ndarray, senders: int
) -> tuple[np.ndarray, np.ndarray]:
    """A shard's `first` and `synapses`, from synapses that are sorted by `source`."""
    counts = np.bincount(source, minlength=senders)
    padding = -counts % kernel.SYNAPSES_PER_PASS * (counts > kernel.SYNAPSES_PER_COPY)
    first = np.concatenate([[0], np.cumsum(counts + padding)])
    # Additions to one place would wait for each other, so the padding is spread over several.
    synapses = np.arange(first[-1] + kernel.SYNAPSES_PER_COPY, dtype=np.int64) % kernel.LANES
    positions = np.arange(source.size) + (np.cumsum(padding) - padding)[source]
    synapses[positions] = (weight.astype(np.int64) << kernel.OFFSET_BITS) + offset
    return first.astype(np.uint32), synapses


def _is_dense(projection: CompiledProjection) -> bool:
    """Whether a projection fits dense tiles, and is quicker to run that way than as single synapses."""
    targets, senders = projection.shape
    return (
        not projection.convolution
        and projection.pre.size >= senders * (_MIN_DENSE_ROW + targets / _COLUMNS_PER_SYNAPSE)
        and np.ptp(projection.delays) == 0
        and 0 < np.abs(projection.weights).max() <= _MAX_TILE_SUM
    )


def _blocks(program: Program, dense: list[CompiledProjection], own: slice, next_row: int) -> kernel.Blocks:
    """The dense tiles and convolutions of the shard that has the neurons `own`."""

    def shared(projection: CompiledProjection) -> range:
        place = program.population_slices[projection.target]
        return range(max(place.start, own.start), min(place.stop, own.stop))

    tiles, weights, size = [], [], 0
    for projection in filter(shared, dense):
        source, first = program.source_slices[projection.source], program.population_slices[projection.target].start
        matrix, neurons = projection.dense(projection.weights.astype(np.int16)).T, shared(projection)
        arrival = (projection.max_delay + next_row) * (own.stop - own.start) - own.start
        shift, max_rows = projection.weight_exp + fx.STATE_SHIFT, _MAX_TILE_SUM // np.abs(projection.weights).max()
        while neurons:
            width = next(
                (candidate for candidate in kernel.TILE_WIDTHS if len(neurons) > candidate // 2), kernel.TILE_WIDTHS[-1]
            )
            columns = matrix[:, neurons.start - first : neurons[:width].stop - first]
            weights.append(np.pad(columns, ((0, 0), (0, width - columns.shape[1]))).ravel())
            tiles.append((source.start, source.stop, size, width, arrival + neurons.start, shift, max_rows))
            neurons, size = neurons[width:], size + weights[-1].size
    tile_weights = aligned_zeros((size,), np.int16)
    np.concatenate([np.zeros(0, np.int16), *weights], out=tile_weights)
    convolutions = lay_out_convolutions(
        program, [projection for projection in program.projections if projection.convolution and shared(projection)]
    )
    sums = aligned_zeros((convolutions.max_outputs + SLACK,), np.int32)
    return kernel.Blocks(np.array(tiles, kernel.TILE), tile_weights, convolutions, sums)


def _late_biases(program: Program) -> np.ndarray:
    """The arrays of `kernel.Biases` for the whole program, as rows."""
    columns = [np.zeros((4, 0), np.int32)]
    for population in program.populations:
        direct = population.bias_mant.astype(np.int32) << population.bias_exp
        synaptic = 0 * direct if population.synaptic_bias is None else population.synaptic_bias << fx.STATE_SHIFT
        rows = np.r_[program.population_slices[population.name]], population.onsets, direct, synaptic
        columns.append(np.array(rows, np.int32)[:, (synaptic != 0) | ((direct != 0) & (population.onsets > 0))])
    return np.hstack(columns)


def _biases_within(biases: np.ndarray, start: int, neurons: int) -> kernel.Biases:
    neuron, onset, direct, synaptic = np.ascontiguousarray(
        biases[:, (biases[0] >= start) & (biases[0] < start + neurons)]
    )
    steps = _FOR_EVER_STEPS if synaptic.any() else int(onset.max(initial=-1)) + 1
    return kernel.Biases(neuron - np.int32(start), onset, direct, synaptic, steps)


def _parameters_by_group(program: Program, width: int) -> np.ndarray:
    fields = np.zeros((kernel.PARAMETERS, width), np.int32)
    for population in program.populations:
        place = program.population_slices[population.name]
        fields[kernel.CURRENT_KEPT, place] = fx.DECAY_UNITY - population.du - 1
        fields[kernel.VOLTAGE_KEPT, place] = fx.DECAY_UNITY - population.dv
        fields[kernel.BIAS, place] = population.bias_mant.astype(np.int32) << population.bias_exp
        fields[kernel.THRESHOLD, place] = population.vth << fx.STATE_SHIFT
    return fields.reshape(kernel.PARAMETERS, -1, kernel.LANES).swapaxes(0, 1)


def _shared_vectors(parameters: np.ndarray, own_bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct vector once, in the order in which the kernel meets them, and where each group's begins.

    The kernel writes to the biases of the groups `own_bias`, so those are not shared.
    """
    flat = parameters.reshape(-1, kernel.LANES)
    owners = np.zeros(len(flat), np.int64)
    owners[own_bias * kernel.PARAMETERS + kernel.BIAS] = own_bias + 1
    row_of: dict[tuple[bytes, int], int] = {}
    rows = [row_of.setdefault(key, len(row_of)) for key in zip(map(bytes, flat), owners.tolist(), strict=True)]
    vectors = aligned_zeros((len(row_of), kernel.LANES), np.int32)
    vectors[rows] = flat
    return np.array(rows, np.uint32).reshape(-1, kernel.PARAMETERS) * np.uint32(kernel.LANES), vectors.reshape(-1)
