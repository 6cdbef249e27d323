"""The compiled loop: Lava's fixed-point LIF, synapses and learning engine, bit for bit.

Everything that the loop calls or reads is in this file, because Numba renews its cache only when this file changes.
The numbers are those of `compiler/fixed_point.py`; the comparison with stock Lava holds the two together.
"""

import os
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from spikebeat.jit import jit_in_place

#: Neurons are stored and updated in groups of this many. The last group is padded with neurons that never fire.
LANES = 16
CURRENT, VOLTAGE = range(2)
#: "Kept" is the share that a step keeps, in 4096ths.
CURRENT_KEPT, VOLTAGE_KEPT, BIAS, THRESHOLD = range(PARAMETERS := 4)
#: The counts of active steps have 16 bits. The caller empties them.
MOST_STEPS = 2**16 - 1
#: Bytes of input that one instruction searches for a spike.
_SEARCHED = 64

_STATE_LIMIT = 2**23
_MAX_TRACE = 127
_MAX_ACCUMULATOR = 2**15 - 1
_MIN_ACCUMULATOR = -(2**15) - 1
#: Lava's three-factor rule has no way to hold a trace still. It decays them with the longest time constant it can.
_HELD_TRACE_DECAY = float(np.exp(-1 / 65535))

#: An unsigned index spares Numba its check for counting from the end.
index = np.uint64
trailing_zeros = cast(Any, numbers.trailing_zeros)


class Shard(NamedTuple):
    """A run of neurons, with the static synapses that end on them. A thread runs one shard."""

    number: int
    first_neuron: int
    #: (groups, 2, LANES)
    state: np.ndarray
    #: (groups, PARAMETERS): rows of `vectors`. Groups with equal parameters share a row, which then stays in the cache.
    parameters: np.ndarray
    vectors: np.ndarray
    active_counts: np.ndarray
    #: By source, channels and then neurons: where its synapses start.
    first: np.ndarray
    synapses: np.ndarray
    #: The input that is under way, a row a step: `rows` from the present one on, and spare rows for it to move through.
    #: When they run out, the rows move back to the start. So no synapse has to ask whether its delay wraps around.
    ring: np.ndarray
    rows: int
    #: Scratch space: a bit for each neuron that fires on this step, by group and, the same memory, by 64.
    group_bits: np.ndarray
    word_bits: np.ndarray


#: The offset is steps until arrival × the shard's width + target: the place in the ring, counted from the present row.
#: Without delays there is one row, which a step empties before its spikes fill it again.
SYNAPSE = np.dtype([("offset", np.uint32), ("weight", np.int32)])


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
    plastic: Plastic | None,
    progress: np.ndarray | None,
    fired: np.ndarray,
    ring_row: int,
    can_rest: bool,
    stimulus: np.ndarray,
    reward: np.ndarray,
    randoms: np.ndarray,
    spike_counts: np.ndarray,
    raster: np.ndarray,
    trace: np.ndarray,
) -> int:
    """Run a step for each row of `stimulus`, fill `raster` (and `trace`, unless empty), and return the ring's row.

    `progress` is (shards, a cache line): the steps for which each has listed its spikes. It is None for one shard.
    `fired` is (2, shards, sources + 1): those lists, each after its length, for even and odd steps.
    `can_rest` says that no bias, learning or other shard moves a network at rest.
    `randoms` is (steps, plastic projections, 3): the draws that round the two kinds of trace, and the weights.
    """
    steps, channels = stimulus.shape
    number, first_neuron, state, parameters, vectors, active_counts, first, synapses, ring, ring_rows, bits, words = (
        shard
    )
    width, stride = len(state) * LANES, raster.shape[1]
    spare_rows = ring.size // width - ring_rows
    # The next input spike, as a place in the flat stimulus. The first shard lists them for all.
    upcoming = _next_spike(stimulus, 0) if number == 0 else stimulus.size
    # What the call before left under way is not known here.
    step, all_arrived_at = 0, ring_rows
    while step < steps:
        now, count, own = index(ring_row * width), index(0), fired[step & 1, number]
        while upcoming < (step + 1) * channels:
            count += index(1)
            own[count] = upcoming - step * channels
            upcoming = _next_spike(stimulus, upcoming + 1)

        busy = 0
        for group in range(len(state)):
            lanes = group * LANES
            arrival, place = now + index(lanes), step * stride + first_neuron + lanes
            spiking, active = _update_group(
                group, state, parameters, vectors, active_counts, ring, arrival, raster, place
            )
            bits[index(group)] = spiking
            busy |= active
        for word in range(words.size):
            spikes = words[word]
            while spikes:
                count += index(1)
                own[count] = index(channels + first_neuron + 64 * word) + trailing_zeros(spikes)
                spikes &= spikes - index(1)
        own[0] = count
        if trace.size:
            for neuron in range(width):
                trace[step, 0, first_neuron + neuron] = state[neuron // LANES, CURRENT, neuron % LANES]
                trace[step, 1, first_neuron + neuron] = state[neuron // LANES, VOLTAGE, neuron % LANES]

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
            for entry in range(index(1), last + index(1)):
                sender = senders[entry]
                _prefetch(synapses, first[senders[min(entry + index(8), last)]])
                if turn == 0:
                    spike_counts[sender] += 1
                for synapse in synapses[first[sender] : first[sender + index(1)]]:
                    ahead[synapse.offset] += synapse.weight

        ring_row += spare_rows > 0
        if ring_row == spare_rows > 0:
            _move_back(ring, ring_row * width, ring_rows * width)
            ring_row = 0
        if plastic is not None:
            _run_plastic(plastic, ring[ring_row * width :], stimulus[step], raster[step], reward[step], randoms[step])
        if count:
            all_arrived_at = step + ring_rows
        resting = can_rest and not busy and step >= all_arrived_at
        step += 1
        if resting:
            woken = upcoming // channels if channels else steps
            _clear(raster, step * stride, (woken - step) * stride)
            step = woken
    return ring_row


@jit_in_place
def _next_spike(stimulus: np.ndarray, start: int) -> int:
    """The first spike from `start` on, in the flat array, or its size."""
    while start + _SEARCHED <= stimulus.size:
        found = _spike_bits(stimulus, start)
        if found:
            return start + int(np.int64(trailing_zeros(found)))
        start += _SEARCHED
    while start < stimulus.size and not stimulus.flat[start]:
        start += 1
    return start


def _pointer(context: Any, build: Any, signature: Any, values: Any, argument: int, element: Any) -> Any:
    """To an element of an array argument, counted as if the array were flat."""
    return build.gep(context.make_array(signature.args[argument])(context, build, values[argument]).data, [element])


@cast(Any, intrinsic)
def _spike_bits(_: Any, stimulus: Any, start: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        octets = ir.VectorType(ir.IntType(8), _SEARCHED)
        pointer = build.bitcast(_pointer(context, build, signature, values, 0, values[1]), octets.as_pointer())
        return build.bitcast(build.icmp_unsigned("!=", build.load(pointer, align=1), octets(None)), ir.IntType(64))

    return types.uint64(stimulus, types.int64), emit


@cast(Any, intrinsic)
def _clear(_: Any, raster: Any, start: Any, size: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        cgutils.memset(build, _pointer(context, build, signature, values, 0, values[1]), values[2], 0)

    return types.void(raster, types.int64, types.int64), emit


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
    """On a busy machine, the thread that is waited for may need this very processor."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        if os.name == "posix":
            kind = ir.FunctionType(cgutils.int32_t, [])
            build.call(cgutils.get_or_insert_function(build.module, kind, "sched_yield"), [])

    return types.void(), emit


@cast(Any, intrinsic)
def _update_group(
    _: Any,
    group: Any,
    state: Any,
    parameters: Any,
    vectors: Any,
    active_counts: Any,
    ring: Any,
    arrival: Any,
    raster: Any,
    place: Any,
) -> Any:
    """One step of LANES neurons. Gives a bit for each that spikes, and one for each that is not at rest.

    It is written as LLVM vectors, which become AVX-512, AVX2 or NEON. A plain loop vectorises too, but on a small
    network its checks for overlapping arrays take as long as the neurons.
    """

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        words, halves, octets = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 16, 8))

        def vector_at(argument: int, element: Any, kind: Any = words) -> Any:
            return build.bitcast(_pointer(context, build, signature, values, argument, element), kind.as_pointer())

        def in_group(elements_a_group: int, element: int = 0) -> Any:
            return build.add(build.mul(values[0], values[0].type(elements_a_group)), values[0].type(element))

        def load(pointer: Any) -> Any:
            return build.load(pointer, align=2)

        def parameter(number: int) -> Any:
            row = build.load(_pointer(context, build, signature, values, 2, in_group(PARAMETERS, number)))
            return load(vector_at(3, build.mul(build.zext(row, values[0].type), values[0].type(LANES))))

        def all_of(number: int) -> Any:
            return ir.Constant(words, [number] * LANES)

        def where(left: Any, relation: str, right: int, then: Any, otherwise: Any) -> Any:
            return build.select(build.icmp_signed(relation, left, all_of(right)), then, otherwise)

        def decayed(value: Any, kept: Any) -> Any:
            # Times kept / 4096, toward zero. The product has 36 bits, so it is taken in two halves that fit 32.
            size = where(value, "<", 0, build.neg(value), value)
            high, low = build.lshr(size, all_of(12)), build.and_(size, all_of(4095))
            rest = build.add(build.mul(high, kept), build.lshr(build.mul(low, kept), all_of(12)))
            return where(value, "<", 0, build.neg(rest), rest)

        current, voltage = (vector_at(1, in_group(2 * LANES, field * LANES)) for field in (CURRENT, VOLTAGE))
        counts, arriving, limit = vector_at(4, in_group(LANES), halves), vector_at(5, values[6]), _STATE_LIMIT
        u = build.add(decayed(load(current), parameter(CURRENT_KEPT)), load(arriving))
        u = build.add(u, where(u, ">", limit, all_of(-2 * limit), where(u, "<=", -limit, all_of(2 * limit), all_of(0))))
        v = build.add(build.add(decayed(load(voltage), parameter(VOLTAGE_KEPT)), parameter(BIAS)), u)
        v = where(v, "<", 1 - limit, all_of(1 - limit), v)
        v = where(v, ">", limit - 1, all_of(limit - 1), v)
        spiking = build.icmp_signed(">", v, parameter(THRESHOLD))
        active = build.icmp_signed("!=", build.or_(u, v), all_of(0))

        build.store(all_of(0), arriving, align=4)
        build.store(u, current, align=4)
        build.store(build.select(spiking, all_of(0), v), voltage, align=4)
        build.store(build.add(load(counts), build.zext(active, halves)), counts, align=2)
        build.store(build.zext(spiking, octets), vector_at(7, values[8], octets), align=1)
        masks = [build.zext(build.bitcast(bits, ir.IntType(LANES)), ir.IntType(64)) for bits in (spiking, active)]
        return context.make_tuple(build, signature.return_type, masks)

    arguments = types.int64, state, parameters, vectors, active_counts, ring, types.uint64, raster, types.int64
    return types.UniTuple(types.int64, 2)(*arguments), emit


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
