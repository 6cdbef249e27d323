"""The compiled loop: Lava's fixed-point LIF, synapses and learning engine, bit for bit.

Everything that the loop calls or reads is in this file, because Numba renews its cache only when this file changes.
The numbers are those of `compiler/fixed_point.py`; the comparison with stock Lava holds the two together.
"""

import os
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from spikebeat.backends.convolutions import Convolutions
from spikebeat.jit import jit_in_place

#: Neurons are stored and updated in groups of this many. The last group is padded with neurons that never fire.
LANES = 16
CURRENT, VOLTAGE = range(2)
#: "Kept" is the share that a step keeps, in 4096ths.
CURRENT_KEPT, VOLTAGE_KEPT, BIAS, THRESHOLD = range(PARAMETERS := 4)
#: The most steps in one call, since the counts of active steps have 16 bits. The caller empties them.
MAX_STEPS = 2**16 - 1
#: Bytes of input that one instruction searches for a spike.
_SEARCHED = 64
#: The columns of a dense matrix that are summed at once, in 16 bits. The widest fills half the registers of AVX2.
TILE_WIDTHS = _WIDE, _MIDDLE, _NARROW = 128, 64, 16
#: Counts and analogue values come in 64ths, and the weights of single synapses in 64ths of their unit.
_STATE_SHIFT = 6
#: The size of a plain spike, in those 64ths.
_ONE = 2**_STATE_SHIFT

#: Synapses are queued this many at a time. The list of synapses and the queue end in as many spare entries.
SYNAPSES_PER_COPY = 16
#: A sender with more synapses than that has a multiple of this many, padded with weights of 0, so its loop unrolls.
SYNAPSES_PER_PASS = 8
#: The queue is emptied at this length, so that it stays in the first cache.
QUEUE_LENGTH = 512

#: Currents and voltages have 24 bits with their sign.
_STATE_LIMIT = 2**23
#: Within ± this, a state times its decay fits 32 bits, and a sum of four such values neither wraps nor clips.
SMALL_STATE = 2**19
#: A learning trace has 7 bits.
_MAX_TRACE = 127
#: The range at which Lava's learning engine saturates its sums.
_MAX_ACCUMULATOR = 2**15 - 1
_MIN_ACCUMULATOR = -(2**15) - 1
#: Lava's three-factor rule has no way to hold a trace still. It decays them with the longest time constant it can.
_HELD_TRACE_DECAY = float(np.exp(-1 / 65535))

#: An unsigned index spares Numba its check for counting from the end.
index = np.uint64
trailing_zeros = cast(Any, numbers.trailing_zeros)


class Blocks(NamedTuple):
    """The synapses that are not listed one by one: dense matrices, cut into tiles of columns, and convolutions."""

    #: One record of `TILE` each.
    tiles: np.ndarray
    #: A row of each tile for each of its senders.
    tile_weights: np.ndarray
    convolutions: Convolutions
    #: Scratch space: what one convolution adds in a step, by place and then by filter. It is left empty.
    sums: np.ndarray


#: `offset` is as for a synapse. The sum of `max_rows` rows cannot overflow.
TILE = np.dtype(
    [(name, np.int64) for name in ("source", "source_stop", "first_weight", "width", "offset", "shift", "max_rows")]
)


class Biases(NamedTuple):
    """The biases that start late or pass through the synapse. Their groups have a `BIAS` vector of their own."""

    #: Counted within the shard.
    neuron: np.ndarray
    onset: np.ndarray
    direct: np.ndarray
    synaptic: np.ndarray
    #: The steps after a reset on which they need attention: up to the last onset, or for ever.
    steps: int


class Extras(NamedTuple):
    """What a shard has beyond single synapses and spikes of size 1. A loop without them is compiled without them."""

    blocks: Blocks
    biases: Biases


class Shard(NamedTuple):
    """A run of neurons, with the static synapses that end on them. A thread runs one shard."""

    number: int
    first_neuron: int
    #: The input channels of the whole program.
    channels: int
    voltages: np.ndarray
    #: Scratch space for tracing. Between steps, what is left of each current waits in `ring`.
    currents: np.ndarray
    #: (groups, PARAMETERS): positions in the flat `vectors`. Groups with equal parameters share a vector, which then
    #: stays in the cache.
    parameters: np.ndarray
    vectors: np.ndarray
    active_counts: np.ndarray
    #: By source, channels and then neurons: where its synapses start.
    first: np.ndarray
    synapses: np.ndarray
    #: The currents of the next steps as far as they are known, with a row for each step: `rows` from the present one
    #: on, then spare rows. When those run out, the rows move back to the start, so no delay has to wrap around.
    ring: np.ndarray
    rows: int
    spare_rows: int
    #: Scratch space: one bit per neuron that fires on this step. The two arrays view it by group and in 64-bit words.
    group_bits: np.ndarray
    word_bits: np.ndarray
    #: Scratch space: synapses that a spike is about to cross.
    queue: np.ndarray
    #: Whether all are within `SMALL_STATE`. Only mismatch can make one larger.
    has_small_biases: bool


#: A synapse is one int64, so that one load reads it: its weight, shifted left by this many bits, plus its offset.
#: The offset is its place in the ring from the present row on: steps until arrival × the shard's width + target.
#: Without delays the ring has one row, which serves every step.
OFFSET_BITS = 32
_OFFSET_MASK = 2**OFFSET_BITS - 1
_SYNAPSE_BYTES = 8
#: Fewer synapses than this stay in the processor's second cache, and gain nothing from prefetching.
_MIN_PREFETCHED_SYNAPSES = 2**15


class Plastic(NamedTuple):
    """All plastic projections end to end. Rows are their pre-synaptic neurons, columns their post-synaptic."""

    #: One record of `RULE` a projection.
    rules: np.ndarray
    first_of_row: np.ndarray
    pre_trace: np.ndarray
    row_has_tags: np.ndarray
    post_trace: np.ndarray
    #: Scratch space, by column: the post-synaptic trace, reward and punishment as the learning engine sees them.
    factors: np.ndarray
    post: np.ndarray
    weight: np.ndarray
    tag: np.ndarray


RULE = np.dtype(
    [(name, np.int64) for name in ("source", "target", "rows", "columns", "first_row", "first_column", "first_reward")]
    + [(name, np.int64) for name in ("weight_shift", "min_weight", "pre_impulse", "post_impulse", "post_kept")]
    + [(name, np.int64) for name in ("potentiation", "depression", "rewarded", "tag_decay", "gain", "gain_shift")]
    + [("pre_decay", np.float64), ("post_decay", np.float64)]
)


@jit_in_place
def run_steps(
    shard: Shard,
    extras: Extras | None,
    plastic: Plastic | None,
    progress: np.ndarray | None,
    fired: np.ndarray,
    ring_row: int,
    age: int,
    can_rest: bool,
    stimulus: np.ndarray,
    listed: np.ndarray,
    values: np.ndarray,
    reward: np.ndarray,
    randoms: np.ndarray,
    spike_counts: np.ndarray,
    raster: np.ndarray,
    traced: np.ndarray,
    trace: np.ndarray,
) -> int:
    """Run a step for each row of `stimulus`, fill `raster` and the `traced` neurons' `trace`, and give the ring's row.

    `age` is the steps since the last reset. `values` is empty, or the size of each spike of `stimulus` in 64ths.
    `listed` is empty, or the positions of a `SpikeList` followed by steps × channels; `stimulus` then has no columns.
    `progress` is (shards, a cache line): the steps for which each has listed its spikes. It is None for one shard.
    `fired` is (2, shards, sources + 2): those lists, each after its length, for even and odd steps.
    `can_rest` says that no bias, learning or other shard moves a network at rest.
    `randoms` is (steps, plastic projections, 3): the draws that round the two kinds of trace, and the weights.
    """
    number, first_neuron, channels, voltages, currents, parameters, vectors, active_counts, first, synapses = shard[:10]
    ring, ring_rows, spare_rows, bits, words, queue, has_small_biases = shard[10:]
    steps, width, stride = len(stimulus), voltages.size, raster.shape[1]
    voltage_bytes, ring_bytes = voltages.view(np.uint8), ring.view(np.uint8)
    # The position of the next input spike in the flat stimulus. The first shard lists them for all.
    upcoming = steps * channels if number else listed[0] if listed.size else _next_nonzero(stimulus, 0)
    # The spikes that the previous call left in transit may arrive as late as this.
    all_arrived_at = ring_rows
    step = steps_skipped = listed_entry = 0
    while step < steps:
        now, count, own = index(ring_row * width), index(0), fired[step & 1, number]
        while listed.size and upcoming < (step + 1) * channels:
            count += index(1)
            own[count] = upcoming - step * channels
            listed_entry += 1
            upcoming = listed[index(listed_entry)]
        while upcoming < (step + 1) * channels:
            found, searched = index(1), 1
            if upcoming + _SEARCHED <= stimulus.size:
                searched = min(_SEARCHED, (step + 1) * channels - upcoming)
                found = _spike_bits(stimulus, upcoming) & (~index(0) >> index(_SEARCHED - searched))
            while found:
                count += index(1)
                own[count] = index(upcoming - step * channels) + trailing_zeros(found)
                found &= found - index(1)
            upcoming = _next_nonzero(stimulus, upcoming + searched)
        if extras is not None and age + step < extras.biases.steps:
            _apply_biases(extras.biases, age + step, parameters, vectors, ring[now:])

        if traced.size:
            _copy(currents, 0, ring, np.int64(now), width * currents.itemsize)
        arrays = voltages, parameters, vectors, active_counts, ring, raster
        place = step * stride + first_neuron
        if spare_rows:
            for group in range(len(parameters)):
                bits[index(group)] = _update_with_delays(group, *arrays, now, place, has_small_biases, width)
        else:
            for group in range(len(parameters)):
                bits[index(group)] = _update_without_delays(group, *arrays, now, place, has_small_biases, width)
        for word in range(words.size):
            spikes, first_sender = words[word], index(channels + first_neuron + 64 * word)
            # Most words have up to two spikes. Writing two entries regardless spares a branch that is hard to predict.
            for _ in range(2):
                own[count + index(1)] = first_sender + trailing_zeros(spikes)
                count += index(spikes != 0)
                spikes &= spikes - index(1)
            while spikes:
                count += index(1)
                own[count] = first_sender + trailing_zeros(spikes)
                spikes &= spikes - index(1)
        own[0] = count
        if traced.size:
            _trace(currents, voltages, first_neuron, traced, trace[step])

        if progress is not None:
            _announce(progress[number], step + 1)
        ahead = ring[now:]
        for turn in range(fired.shape[1]):
            other = number + turn - (fired.shape[1] if number + turn >= fired.shape[1] else 0)
            if progress is not None:
                # A shard can get only one step ahead of the others, so two lists each are enough.
                while _announced(progress[other]) <= step:
                    _yield_processor()
            senders = fired[step & 1, other]
            last = index(senders[0])
            if extras is not None and last:
                blocks, sizes = extras.blocks, values[step : step + 1]
                if sizes.size:
                    _scale_listed(senders, sizes[0], first, synapses, ahead)
                _add_tiles(blocks.tiles, blocks.tile_weights, senders, sizes, ahead)
                if blocks.convolutions.records.size:
                    row = 1 if ring_rows > 1 else 0
                    _convolve(blocks.convolutions, blocks.sums, senders, sizes, ahead, row, first_neuron, width)
            for entry in range(index(1), last + index(1) if turn == 0 else index(0)):
                spike_counts[senders[entry]] += 1
            if last and synapses.size > SYNAPSES_PER_COPY:
                _deliver(senders, first, synapses, queue, ahead)

        ring_row += spare_rows > 0
        if ring_row == spare_rows > 0:
            _move_back(ring, ring_row * width, ring_rows * width)
            ring_row = 0
        if plastic is not None:
            _run_plastic(plastic, ring[ring_row * width :], stimulus[step], raster[step], reward[step], randoms[step])
        if count:
            all_arrived_at = step + ring_rows
        is_at_rest = (
            can_rest
            and step >= all_arrived_at
            and _next_nonzero(voltage_bytes, 0) == voltage_bytes.size
            and _next_nonzero(ring_bytes, ring_row * width * ring.itemsize) == ring_bytes.size
        )
        step += 1
        if is_at_rest:
            woken = upcoming // channels if channels else steps
            _clear(raster, step * stride, (woken - step) * stride)
            step, steps_skipped = woken, steps_skipped + woken - step
    # The updates have only subtracted the idle steps, which are rare in most networks.
    for neuron in range(active_counts.size):
        active_counts[neuron] += steps - steps_skipped
    return ring_row


#: One record for each population. `column` is its position among the recorded spikes or, if it does not spike, among
#: the recorded voltages. It is -1 for a population that is not recorded.
WINDOW = np.dtype([(name, np.int64) for name in ("start", "stop", "lag", "spiking", "column")])


@jit_in_place
def run_samples(
    shard: Shard,
    extras: Extras | None,
    fired: np.ndarray,
    can_rest: bool,
    windows: np.ndarray,
    edges: np.ndarray,
    traced: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    inputs: tuple[np.ndarray, np.ndarray],
    outputs: tuple[np.ndarray, ...],
) -> None:
    """Run each sample from rest on a shard that has all neurons, and record and count each population in its window.

    A population's window starts at its lag, and has as many steps as a sample. Steps are run in stretches between
    `edges`, within which no window opens or closes and the sample does not end.
    """
    (stimulus, values), (spikes, voltages, spike_totals, active_totals) = inputs, outputs
    silence, unlisted, reward, randoms, spike_counts, raster, trace = scratch
    samples, steps, channels = stimulus.shape
    active_counts, ring = shard.active_counts, shard.ring
    for sample in range(samples):
        _clear(shard.voltages, 0, shard.voltages.size * shard.voltages.itemsize)
        _clear(ring, 0, ring.size * ring.itemsize)
        ring_row: Any = np.int64(0)
        for edge in range(edges.size - 1):
            start, stop = edges[edge], edges[edge + 1]
            given = stimulus[sample][start:stop] if start < steps else silence[: stop - start]
            sizes = values[sample][start:stop]
            arrays = given, unlisted, sizes, reward, randoms, spike_counts, raster, traced, trace
            ring_row = run_steps(shard, extras, None, None, fired, ring_row, start, can_rest, *arrays)
            for window in windows:
                first, size = index(window.start), index(window.stop - window.start)
                if window.lag <= start < window.lag + steps:
                    for neuron in range(first, first + size):
                        spike_totals[index(channels) + neuron] += spike_counts[index(channels) + neuron]
                    for neuron in range(first, first + size):
                        active_totals[neuron] += active_counts[neuron]
                    column = index(window.column)
                    for step in range(stop - start if window.column >= 0 else 0):
                        if window.spiking:
                            place = (sample * steps + start - window.lag + step) * spikes.shape[2] + window.column
                            _copy(spikes, place, raster, step * raster.shape[1] + window.start, np.int64(size))
                        else:
                            for entry in range(column, column + size):
                                voltages[sample, start - window.lag + step, entry] = trace[step, VOLTAGE, entry]
            _clear(spike_counts, channels, (spike_counts.size - channels) * spike_counts.itemsize)
            _clear(active_counts, 0, active_counts.size * active_counts.itemsize)
    for channel in range(channels):
        spike_totals[channel] += spike_counts[channel]


@jit_in_place
def _deliver(
    senders: np.ndarray, first: np.ndarray, synapses: np.ndarray, queue: np.ndarray, ahead: np.ndarray
) -> None:
    """Add the weights of the senders' listed synapses to the ring.

    They are first copied end to end, so that one long loop takes the place of many short ones of uneven length.
    """
    last, queued = index(senders[0]), np.int64(0)
    for entry in range(index(1), last + index(1)):
        if synapses.size >= _MIN_PREFETCHED_SYNAPSES:
            _prefetch(first, senders[min(entry + index(24), last)])
            later = first[senders[min(entry + index(8), last)]]
            # A copy spans up to three cache lines.
            for member in (0, SYNAPSES_PER_COPY // 2, SYNAPSES_PER_COPY - 1):
                _prefetch(synapses, later + index(member))
        sender = senders[entry]
        start, stop = np.int64(first[sender]), np.int64(first[sender + index(1)])
        if stop - start > SYNAPSES_PER_COPY:
            _scatter(ahead, synapses, start, stop)
        else:
            _copy(queue, queued, synapses, start, SYNAPSES_PER_COPY * _SYNAPSE_BYTES)
            queued += stop - start
        if queued >= QUEUE_LENGTH or entry == last:
            whole_passes = queued & -SYNAPSES_PER_PASS
            _scatter(ahead, queue, 0, whole_passes)
            for rest in range(index(whole_passes), index(queued)):
                ahead[queue[rest] & _OFFSET_MASK] += queue[rest] >> OFFSET_BITS
            queued = np.int64(0)


@jit_in_place
def _scatter(ahead: np.ndarray, synapses: np.ndarray, start: Any, stop: Any) -> None:
    """Add the weights of these synapses to the ring. Their number is a multiple of `SYNAPSES_PER_PASS`."""
    while start < stop:
        _scatter_pass(ahead, synapses, start)
        start += SYNAPSES_PER_PASS


@jit_in_place
def _apply_biases(biases: Biases, age: int, parameters: np.ndarray, vectors: np.ndarray, arriving: np.ndarray) -> None:
    for entry in range(biases.neuron.size):
        neuron, begun = index(biases.neuron[entry]), age >= biases.onset[entry]
        vectors[parameters[neuron // index(LANES), BIAS] + neuron % index(LANES)] = biases.direct[entry] * begun
        arriving[neuron] += biases.synaptic[entry] * begun


@jit_in_place
def _trace(
    currents: np.ndarray, voltages: np.ndarray, first_neuron: int, traced: np.ndarray, trace: np.ndarray
) -> None:
    """`currents` have not yet been wrapped around to 24 bits."""
    for entry in range(traced.size):
        neuron = traced[entry] - first_neuron
        if 0 <= neuron < voltages.size:
            current = currents[neuron]
            wraps = int(current <= -_STATE_LIMIT) - int(current > _STATE_LIMIT)
            trace[CURRENT, entry], trace[VOLTAGE, entry] = current + wraps * 2 * _STATE_LIMIT, voltages[neuron]


@jit_in_place
def _scale_listed(
    senders: np.ndarray, sizes: np.ndarray, first: np.ndarray, synapses: np.ndarray, ahead: np.ndarray
) -> None:
    """For inputs of counts or analogue values: add what a spike carries beyond the size of 1 that `_deliver` adds."""
    for entry in range(1, _first_from(senders, sizes.size)):
        sender = senders[entry]
        for synapse in synapses[first[sender] : first[sender + 1]]:
            ahead[synapse & _OFFSET_MASK] += (synapse >> (OFFSET_BITS + _STATE_SHIFT)) * (sizes[sender] - _ONE)


@jit_in_place
def _add_tiles(
    tiles: np.ndarray, weights: np.ndarray, senders: np.ndarray, sizes: np.ndarray, ahead: np.ndarray
) -> None:
    """`sizes` has one row, or none if every spike has the size 1."""
    for tile in tiles:
        low, high = _first_from(senders, tile.source), _first_from(senders, tile.source_stop)
        row_0 = tile.first_weight - tile.source * tile.width
        if tile.source < sizes.size:
            for entry in range(low, high):
                row, size = row_0 + senders[entry] * tile.width, sizes[0, senders[entry]] << (tile.shift - _STATE_SHIFT)
                for lane in range(0, tile.width, LANES):
                    _add_scaled(ahead, tile.offset + lane, weights, row + lane, size, LANES)
            continue
        while low < high:
            stop = min(low + tile.max_rows, high)
            if tile.width == _WIDE:
                _sum_wide_rows(ahead, tile.offset, weights, row_0, senders, low, stop, tile.shift)
            elif tile.width == _MIDDLE:
                _sum_middle_rows(ahead, tile.offset, weights, row_0, senders, low, stop, tile.shift)
            else:
                _sum_narrow_rows(ahead, tile.offset, weights, row_0, senders, low, stop, tile.shift)
            low = stop


@jit_in_place
def _convolve(
    convolutions: Convolutions,
    sums: np.ndarray,
    senders: np.ndarray,
    sizes: np.ndarray,
    ahead: np.ndarray,
    next_row: int,
    first_neuron: int,
    width: int,
) -> None:
    """Add a convolution's input. Sums are stored by position and then filter, so that each tap is one vector."""
    records, weights, first_reach, reach, filters = convolutions
    for record in records:
        low, high = _first_from(senders, record.source), _first_from(senders, record.source_stop)
        filters_per_group, filter_count, places = record.filters_per_group, record.filters, record.places
        for entry in range(low, high):
            size = sizes[0, senders[entry]] if record.source < sizes.size else _ONE
            within = index(senders[entry] - record.source)
            channel, pixel = within // index(record.area), within % index(record.area)
            row = index(record.first_row) + pixel // index(record.width)
            column = index(record.first_column) + pixel % index(record.width)
            kernel = record.first_weight + np.int64(channel) * record.weights_per_channel
            group = np.int64(channel // index(record.depth)) * filters_per_group
            for down in range(first_reach[row], first_reach[row + index(1)]):
                for along in range(first_reach[column], first_reach[column + index(1)]):
                    tap = kernel + np.int64(reach[down, 0] + reach[along, 0])
                    place = group + np.int64(reach[down, 1] + reach[along, 1]) * filter_count
                    for lane in range(0, filters_per_group, LANES):
                        _add_scaled(sums, place + lane, weights, tap + lane, size, filters_per_group - lane)
        if low < high:
            arrival = (record.delay + next_row) * width
            for number in range(filter_count):
                start = record.target + filters[record.first_filter + number] * places - first_neuron
                for place in range(max(-start, 0), min(places, width - start)):
                    ahead[index(arrival + start + place)] += sums[index(place * filter_count + number)]
            _clear(sums, 0, places * filter_count * sums.itemsize)


@jit_in_place
def _first_from(senders: np.ndarray, sender: int) -> int:
    """The entry of a step's list, which is sorted, at which the senders from `sender` on start."""
    low, left = 1, int(np.int64(senders[0]))
    while left > 1:
        half = left >> 1
        low += half * (senders[index(low + half - 1)] < sender)
        left -= half
    return low + (left > 0 and senders[index(low)] < sender)


@jit_in_place
def _next_nonzero(array: np.ndarray, start: int) -> int:
    """The first byte from `start` on that is not 0, in the flat array, or its size."""
    while start + _SEARCHED <= array.size:
        found = _spike_bits(array, start)
        if found:
            return start + int(np.int64(trailing_zeros(found)))
        start += _SEARCHED
    while start < array.size and not array.flat[start]:
        start += 1
    return start


def _pointer(context: Any, build: Any, signature: Any, values: Any, argument: int, element: Any) -> Any:
    """A pointer to an element of an array argument, indexed as if the array were flat."""
    return build.gep(context.make_array(signature.args[argument])(context, build, values[argument]).data, [element])


@cast(Any, intrinsic)
def _spike_bits(_: Any, stimulus: Any, start: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        octets = ir.VectorType(ir.IntType(8), _SEARCHED)
        pointer = build.bitcast(_pointer(context, build, signature, values, 0, values[1]), octets.as_pointer())
        return build.bitcast(build.icmp_unsigned("!=", build.load(pointer, align=1), octets(None)), ir.IntType(64))

    return types.uint64(stimulus, types.int64), emit


@cast(Any, intrinsic)
def _clear(_: Any, array: Any, start: Any, size_bytes: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        cgutils.memset(build, _pointer(context, build, signature, values, 0, values[1]), values[2], 0)

    return types.void(array, types.int64, types.int64), emit


@cast(Any, intrinsic)
def _copy(_: Any, target: Any, place: Any, source: Any, start: Any, size_bytes: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        to, start = (_pointer(context, build, signature, values, argument, values[argument + 1]) for argument in (0, 2))
        cgutils.raw_memcpy(build, to, start, values[4], 1)

    return types.void(target, types.int64, source, types.int64, types.int64), emit


@cast(Any, intrinsic)
def _scatter_pass(_: Any, ahead: Any, synapses: Any, start: Any) -> Any:
    """Add the weights of `SYNAPSES_PER_PASS` synapses. All are read first, so that no read waits for a write."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        first, int64 = _pointer(context, build, signature, values, 1, values[2]), values[2].type
        for synapse in [build.load(build.gep(first, [int64(member)])) for member in range(SYNAPSES_PER_PASS)]:
            current = _pointer(context, build, signature, values, 0, build.and_(synapse, int64(_OFFSET_MASK)))
            weight = build.trunc(build.lshr(synapse, int64(OFFSET_BITS)), cgutils.int32_t)
            build.store(build.add(build.load(current), weight), current)

    return types.void(ahead, synapses, types.int64), emit


def _vector_at(context: Any, build: Any, signature: Any, values: Any, argument: int, element: Any, lanes: int) -> Any:
    pointer = _pointer(context, build, signature, values, argument, element)
    return build.bitcast(
        pointer, ir.VectorType(ir.IntType(signature.args[argument].dtype.bitwidth), lanes).as_pointer()
    )


def _in_every_lane(build: Any, value: Any, lanes: int) -> Any:
    words = ir.VectorType(ir.IntType(32), lanes)
    first = build.insert_element(words(None), build.trunc(value, ir.IntType(32)), cgutils.int32_t(0))
    return build.shuffle_vector(first, first, words(None))


def _summing_rows(lanes: int) -> Any:
    """Adds the rows of the senders from entry `low` to `high` to the ring. The sum stays in registers till the end."""

    def sum_rows(
        _: Any, ring: Any, place: Any, weights: Any, row_0: Any, senders: Any, low: Any, high: Any, shift: Any
    ) -> Any:
        def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
            total = cgutils.alloca_once(build, ir.VectorType(ir.IntType(16), lanes))
            build.store(ir.VectorType(ir.IntType(16), lanes)(None), total)
            with cgutils.for_range(build, values[6], start=values[5]) as loop:
                sender = build.load(_pointer(context, build, signature, values, 4, loop.index))
                row = build.add(values[3], build.mul(build.zext(sender, values[3].type), values[3].type(lanes)))
                vector = build.load(_vector_at(context, build, signature, values, 2, row, lanes), align=2)
                build.store(build.add(build.load(total), vector), total)
            widened = build.sext(build.load(total), ir.VectorType(ir.IntType(32), lanes))
            arriving = _vector_at(context, build, signature, values, 0, values[1], lanes)
            added = build.shl(widened, _in_every_lane(build, values[7], lanes))
            build.store(build.add(build.load(arriving, align=4), added), arriving, align=4)

        whole = types.int64
        return types.void(ring, whole, weights, whole, senders, whole, whole, whole), emit

    return cast(Any, intrinsic)(sum_rows)


_sum_wide_rows, _sum_middle_rows, _sum_narrow_rows = map(_summing_rows, TILE_WIDTHS)


@cast(Any, intrinsic)
def _add_scaled(_: Any, sums: Any, place: Any, weights: Any, start: Any, factor: Any, count: Any) -> Any:
    """Add `factor` times the next `count` weights, or LANES of them if there are more."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        words = ir.VectorType(ir.IntType(32), LANES)
        vector = build.load(_vector_at(context, build, signature, values, 2, values[3], LANES), align=2)
        scaled = build.mul(build.sext(vector, words), _in_every_lane(build, values[4], LANES))
        wanted = build.icmp_signed("<", words(list(range(LANES))), _in_every_lane(build, values[5], LANES))
        total = _vector_at(context, build, signature, values, 0, values[1], LANES)
        build.store(build.add(build.load(total, align=4), build.select(wanted, scaled, words(None))), total, align=4)

    return types.void(sums, types.int64, weights, types.int64, types.int64, types.int64), emit


@cast(Any, intrinsic)
def _move_back(_: Any, ring: Any, start: Any, size: Any) -> Any:
    """Move the `size` entries from `start` on to the beginning, and clear the `start` entries after them."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        beginning, source, rest = (
            _pointer(context, build, signature, values, 0, place) for place in (cgutils.intp_t(0), *values[1:])
        )
        cgutils.raw_memmove(build, beginning, source, values[2], 4)
        cgutils.memset(build, rest, build.mul(values[1], cgutils.intp_t(4)), 0)

    return types.void(ring, types.int64, types.int64), emit


@cast(Any, intrinsic)
def _prefetch(_: Any, array: Any, element: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        pointer = build.bitcast(_pointer(context, build, signature, values, 0, values[1]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *[cgutils.int32_t] * 3])
        to_read_and_keep = [cgutils.int32_t(option) for option in (0, 3, 1)]
        build.call(cgutils.get_or_insert_function(build.module, kind, "llvm.prefetch"), [pointer, *to_read_and_keep])

    return types.void(array, types.uint64), emit


@cast(Any, intrinsic)
def _announce(_: Any, line: Any, steps: Any) -> Any:
    """Raise the line's first value to `steps`. A thread that sees it also sees all that this one wrote before."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        build.atomic_rmw("max", _pointer(context, build, signature, values, 0, cgutils.intp_t(0)), values[1], "release")

    return types.void(line, types.int64), emit


@cast(Any, intrinsic)
def _announced(_: Any, line: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        return build.load_atomic(_pointer(context, build, signature, values, 0, cgutils.intp_t(0)), "acquire", 8)

    return types.int64(line), emit


@cast(Any, intrinsic)
def _yield_processor(_: Any) -> Any:
    """Yield to the scheduler: on a busy machine, the thread that is waited for may need this processor."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        if os.name == "posix":
            kind = ir.FunctionType(cgutils.int32_t, [])
            build.call(cgutils.get_or_insert_function(build.module, kind, "sched_yield"), [])

    return types.void(), emit


def _emit_update(context: Any, build: Any, signature: Any, values: Any, has_delays: bool) -> Any:
    """One step of LANES neurons. Gives a bit for each that spikes.

    It is written as LLVM vectors, which become AVX-512, AVX2 or NEON. A plain loop vectorises too, but on a small
    network its checks for overlapping arrays take as long as the neurons. A group whose values are all small
    takes a shorter way to the same result.
    """
    words, halves, octets = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 16, 8))
    voltages, parameters, vectors, active_counts, ring, raster = range(1, 7)
    group, (now, place, has_small_biases, width) = values[0], values[7:]
    first_lane, limit = build.mul(group, group.type(LANES)), _STATE_LIMIT

    def vector_at(argument: int, element: Any, kind: Any = words) -> Any:
        return build.bitcast(_pointer(context, build, signature, values, argument, element), kind.as_pointer())

    def load(pointer: Any) -> Any:
        return build.load(pointer, align=2)

    def parameter(number: int) -> Any:
        entry = build.add(build.mul(group, group.type(PARAMETERS)), group.type(number))
        position = build.load(_pointer(context, build, signature, values, parameters, entry))
        return load(vector_at(vectors, build.zext(position, group.type)))

    def all_of(number: int) -> Any:
        return ir.Constant(words, [number] * LANES)

    def in_two(vector: Any) -> list[Any]:
        # AVX2 tests eight lanes in one instruction, and sixteen only after four more that pack them.
        lanes = ir.VectorType(cgutils.int32_t, LANES // 2)
        return [build.shuffle_vector(vector, vector, lanes(part.tolist())) for part in np.arange(LANES).reshape(2, -1)]

    def any_lane(flags: Any) -> Any:
        bits = ir.IntType(flags.type.count)
        return build.icmp_unsigned("!=", build.bitcast(flags, bits), bits(0))

    def where(left: Any, relation: str, right: int, then: Any, otherwise: Any) -> Any:
        return build.select(build.icmp_signed(relation, left, all_of(right)), then, otherwise)

    def decayed(value: Any, kept: Any) -> Any:
        # value × kept / 4096, rounded toward zero. The 36-bit product is taken in two halves that fit 32.
        size = where(value, "<", 0, build.neg(value), value)
        high, low = build.lshr(size, all_of(12)), build.and_(size, all_of(4095))
        rest = build.add(build.mul(high, kept), build.lshr(build.mul(low, kept), all_of(12)))
        return where(value, "<", 0, build.neg(rest), rest)

    def decayed_small(value: Any, kept: Any) -> Any:
        # The top 12 bits of a small value are 4095 if it is negative and else 0, which rounds toward zero.
        return build.ashr(build.add(build.mul(value, kept), build.lshr(value, all_of(20))), all_of(12))

    def store(u: Any, v: Any, u_left: Any) -> None:
        if has_delays:
            next_current = vector_at(ring, build.add(build.add(now, width), first_lane))
            build.store(build.add(load(next_current), u_left), next_current, align=4)
        else:
            build.store(u_left, current, align=4)
        spiking = build.icmp_signed(">", v, parameter(THRESHOLD))
        build.store(build.select(spiking, all_of(0), v), voltage, align=4)
        build.store(build.zext(spiking, octets), vector_at(raster, build.add(place, first_lane), octets), align=1)
        build.store(build.bitcast(spiking, ir.IntType(LANES)), spike_bits)
        with build.if_then(
            any_lane(build.or_(*(build.icmp_signed("==", part, part.type(None)) for part in in_two(v))))
        ):
            counts = vector_at(active_counts, first_lane, halves)
            is_idle = build.icmp_signed("==", build.or_(u, v), all_of(0))
            build.store(build.sub(load(counts), build.zext(is_idle, halves)), counts, align=2)

    current, voltage = vector_at(ring, build.add(now, first_lane)), vector_at(voltages, first_lane)
    u, old_v, spike_bits = load(current), load(voltage), cgutils.alloca_once(build, ir.IntType(LANES))
    shifted = build.or_(*(build.add(value, all_of(SMALL_STATE)) for value in (u, old_v)))
    high_bits = build.and_(build.or_(*in_two(shifted)), in_two(all_of(-2 * SMALL_STATE))[0])
    is_large = any_lane(build.icmp_unsigned("!=", high_bits, high_bits.type(None)))
    with build.if_else(build.and_(build.not_(is_large), has_small_biases), likely=True) as (small, large):
        with small:
            v = build.add(build.add(decayed_small(old_v, parameter(VOLTAGE_KEPT)), parameter(BIAS)), u)
            store(u, v, decayed_small(u, parameter(CURRENT_KEPT)))
        with large:
            wrap = where(u, ">", limit, all_of(-2 * limit), where(u, "<=", -limit, all_of(2 * limit), all_of(0)))
            u = build.add(u, wrap)
            v = build.add(build.add(decayed(old_v, parameter(VOLTAGE_KEPT)), parameter(BIAS)), u)
            v = where(v, "<", 1 - limit, all_of(1 - limit), v)
            store(u, where(v, ">", limit - 1, all_of(limit - 1), v), decayed(u, parameter(CURRENT_KEPT)))
    return build.zext(build.load(spike_bits), ir.IntType(64))


def _updating_group(has_delays: bool) -> Any:
    """`now` is the position of the present row in the ring, and `place` that of the shard's row in the raster."""

    def update_group(
        _: Any,
        group: Any,
        voltages: Any,
        parameters: Any,
        vectors: Any,
        active_counts: Any,
        ring: Any,
        raster: Any,
        now: Any,
        place: Any,
        has_small_biases: Any,
        width: Any,
    ) -> Any:
        arrays = voltages, parameters, vectors, active_counts, ring, raster
        signature = types.int64(types.int64, *arrays, types.uint64, types.int64, types.boolean, types.int64)
        return signature, partial(_emit_update, has_delays=has_delays)

    return cast(Any, intrinsic)(update_group)


_update_with_delays, _update_without_delays = _updating_group(True), _updating_group(False)


@jit_in_place
def _run_plastic(
    plastic: Plastic,
    arriving_next: np.ndarray,
    stimulus: np.ndarray,
    spikes: np.ndarray,
    reward: np.ndarray,
    randoms: np.ndarray,
) -> None:
    """Send this step's spikes over the plastic synapses, then let them learn. Rows with nothing to do are skipped."""
    rules, first_of_row, pre_trace, row_has_tags, post_trace, factors, post, weight, tag = plastic
    for number in range(rules.size):
        rule = rules[number]
        pre_random, post_random, weight_random = randoms[number, 0], randoms[number, 1], randoms[number, 2]
        # A fraction of n 128ths rounds up where random < n / 128, which is where n + this carries.
        carry = 127 - int(weight_random * 128)

        any_post = any_reward = False
        for neuron in range(rule.columns):
            column, spiked = rule.first_column + neuron, spikes[rule.target + neuron]
            any_post |= spiked != 0
            if rule.rewarded:
                kept = (post_trace[column] * rule.post_kept) >> 12
                post_trace[column] = min(kept + spiked * rule.post_impulse, _MAX_TRACE)
                given = reward[rule.first_reward + neuron]
                any_reward |= given != 0
                factors[column, 0] = _decayed_trace(post_trace[column], _HELD_TRACE_DECAY, post_random)
                factors[column, 1] = _decayed_trace(max(given, 0), _HELD_TRACE_DECAY, post_random)
                factors[column, 2] = _decayed_trace(max(-given, 0), _HELD_TRACE_DECAY, post_random)
            else:
                kept = _decayed_trace(post_trace[column], rule.post_decay, post_random)
                factors[column, 0] = post_trace[column] = min(kept + spiked * rule.post_impulse, _MAX_TRACE)

        senders = stimulus[rule.source :] if rule.source < stimulus.size else spikes[rule.source - stimulus.size :]
        for sender in range(index(rule.rows)):
            row, sent = index(rule.first_row) + sender, senders[sender]
            if not (sent | pre_trace[row] | row_has_tags[row]):
                continue
            kept = _decayed_trace(pre_trace[row], rule.pre_decay, pre_random)
            pre_trace[row] = min(kept + sent * rule.pre_impulse, _MAX_TRACE)
            if not (sent or any_post or row_has_tags[row]):
                continue

            potentiation = _saturated(pre_trace[row] * rule.potentiation)
            tags = 0
            for synapse in range(first_of_row[row], first_of_row[row + index(1)]):
                column, receiver = index(rule.first_column + post[synapse]), index(rule.target + post[synapse])
                if sent:
                    arriving_next[receiver] += weight[synapse] << rule.weight_shift
                old_tag = tag[synapse]
                total = (old_tag if rule.rewarded else weight[synapse]) << 7
                if sent:
                    total = _saturated(total + _saturated(-factors[column, 0] * rule.depression))
                if spikes[receiver]:
                    total = _saturated(total + potentiation)
                if rule.rewarded:
                    total = _saturated(total + _saturated(-old_tag * rule.tag_decay))
                    tag[synapse] = min(max((total + carry) >> 7, -257), 255)
                    tags |= tag[synapse]
                    if not any_reward:
                        continue
                    # The engine clips a tag to 9 bits and a sign, which every tag already fits.
                    rewarded = (old_tag * factors[column, 1] * rule.gain >> 5) << rule.gain_shift
                    punished = (-old_tag * factors[column, 2] * rule.gain >> 5) << rule.gain_shift
                    total = _saturated(_saturated((weight[synapse] << 7) + _saturated(rewarded)) + _saturated(punished))
                weight[synapse] = min(max((total + carry) >> 7, rule.min_weight), 255)
            row_has_tags[row] = tags != 0


@jit_in_place
def _decayed_trace(trace: int, decay: float, random: float) -> int:
    exact = decay * trace
    whole = int(exact)
    return whole + int(random < exact - whole)


@jit_in_place
def _saturated(value: int) -> int:
    return min(max(value, _MIN_ACCUMULATOR), _MAX_ACCUMULATOR)
