"""The compiled loop for floating point: LIF and Izhikevich neurons, and the rules of `graph/floating_rules.py`.

Everything that the loop calls or reads is in this file, because Numba renews its cache only when this file changes.
Times are in steps. A step updates the neurons, applies the learning rules for their spikes, and then delivers the
spikes whose delay is over. Those take effect on the next step.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from spikebeat.backends.convolutions import Convolutions
from spikebeat.jit import jit_in_place

HOMEOSTATIC, GAIN, WEIGHT_DEPENDENT, COINCIDENCE, WINNER = range(5)
#: The rows of a neuron's state. A LIF neuron keeps its current in `EXCITATION`.
VOLTAGE, RECOVERY, EXCITATION, INHIBITION, BIAS, SYNAPTIC_BIAS, CURRENT_KEPT, VOLTAGE_KEPT = range(STATE_ROWS := 8)

#: An Izhikevich neuron spikes above this voltage (Izhikevich 2003).
_PEAK_MV = 30.0
#: Its voltage is held above this, where Euler steps stay stable.
_FLOOR_MV = -90.0
#: A smaller conductance, or share of a `scale`, is 0. A decay would otherwise end in slow subnormal numbers.
_NEGLIGIBLE = 1e-12
#: An unsigned index spares Numba its check for counting from the end, which would keep a loop from vectorising.
index = np.uint64
trailing_zeros = cast(Any, numbers.trailing_zeros)
#: Times eight bytes of 0 or 1, this gathers them as the eight bits of the top byte.
_BYTES_TO_BITS = np.uint64(0x0102040810204080)


def _record(whole: str, real: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()])


#: A LIF population has no `euler_steps`.
POPULATION = _record(
    "start stop lag euler_steps",
    "threshold scale kept_at_spike subtracted subtracted_next excitation_kept inhibition_kept euler_ms a b c d "
    "excitatory_gain inhibitory_gain excitatory_reversal_mv inhibitory_reversal_mv",
)
#: One record for each plastic projection. `before` and `after` are the changes of weight
#: when the pre-synaptic spike comes before or after the post-synaptic one.
RULE = _record(
    "kind first last target columns first_reward interval learning_steps group_size",
    "low high before after tau_before tau_after punished_before punished_after max_factor "
    "scaling pair_scaling damping target_hz averaging_s step_s",
)
#: One record for each plastic synapse. The meaning of `gathered` and `level` depends on the rule.
#: `HOMEOSTATIC`: the summed effect of spike pairs, and the firing rate. `GAIN`: the group's earlier spikes, and the
#: gain. `WINNER`: `gathered` is 1 or -1 once the post-synaptic neuron has fired.
MEMORY = _record("rule synapse post", "arrival gathered level first_weight")
#: A dense projection onto LIF neurons is cut into tiles of this many columns, whose sums fill 8 registers of AVX2.
TILE_WIDTH = 32
#: One record for each projection. Its tiles lie end to end from `first_weight` on, and each has a row for each sender.
MATRIX = _record("source source_stop target width delay first_weight is_single", "")


class Matrices(NamedTuple):
    records: np.ndarray
    #: Reading the weights is most of the work, so they are stored in 32 bits where that loses nothing.
    singles: np.ndarray
    doubles: np.ndarray
    #: For each neuron, the factor by which its sum of `singles` is multiplied.
    scales: np.ndarray
    #: The size of a plain spike, for each sender.
    ones: np.ndarray
    #: Scratch space for one tile.
    sums: np.ndarray


class Neurons(NamedTuple):
    populations: np.ndarray
    state: np.ndarray
    last_spike: np.ndarray
    #: Since the start: by channel and then neuron, and by neuron.
    spike_counts: np.ndarray
    active_counts: np.ndarray
    #: For each channel and neuron, the steps that it runs behind the input.
    lags: np.ndarray
    #: Scratch space: a byte for each channel and neuron, padded to a multiple of 64, and a number for each neuron.
    sent_words: np.ndarray
    totals: np.ndarray
    #: (3, neurons): the step of each one's onset, and its two biases from then on.
    biases: np.ndarray
    last_onset: int


class Synapses(NamedTuple):
    """Sorted by delay, then by sender: the input channels followed by the neurons."""

    delays: np.ndarray
    #: (delays, senders + 1)
    first: np.ndarray
    post: np.ndarray
    weight: np.ndarray
    #: The synapse's place in `Learning.memories`, or -1.
    memory: np.ndarray
    #: A ring with a row a step: the number of senders that spiked, then which they were.
    history: np.ndarray
    #: For the same steps, the value that each channel sent. It has no columns if all inputs are of spikes.
    sizes: np.ndarray
    #: (delays, senders + 1): whether these synapses are static and end on consecutive neurons, and so make a vector.
    consecutive: np.ndarray
    matrices: Matrices
    convolutions: Convolutions
    #: Scratch space: the excitation and inhibition of one convolution, by place and then by filter. It is left empty.
    sums: np.ndarray


class Learning(NamedTuple):
    rules: np.ndarray
    #: In the order of the plastic projections.
    memories: np.ndarray
    #: The memories of the synapses onto each neuron.
    first_onto: np.ndarray
    onto: np.ndarray


@jit_in_place
def run_steps(
    neurons: Neurons,
    synapses: Synapses,
    learning: Learning,
    first_step: int,
    first_age: int,
    stimulus: np.ndarray,
    values: np.ndarray,
    reward: np.ndarray,
    sample_steps: int,
    raster: np.ndarray,
    traced: np.ndarray,
    trace: np.ndarray,
) -> None:
    """Run a step for each row of `stimulus`, and fill `raster` and the `traced` neurons' `trace`.

    `first_age` is the steps since the last reset. `values` is empty, or the size of each spike of `stimulus`.
    `reward` is -1 to 1. If `sample_steps` is not 0, `stimulus` is a series of samples of that length, each followed by
    silence for the longest lag. Each then starts from rest, and a neuron is counted for `sample_steps` from its lag on.
    """
    populations, state, last_spike, spike_counts, active_counts, lags, words, totals, biases, last_onset = neurons
    delays, first, post, weight, memory, history, sizes, consecutive, matrices, convolutions, sums = synapses
    rules, memories, first_onto, onto = learning
    channels, size = stimulus.shape[1], raster.shape[1]
    sent = words.view(np.uint8)
    spikes = sent[channels:]
    learning_steps = period = 0
    for number in range(rules.size):
        learning_steps = max(learning_steps, rules[number].learning_steps)
    for number in range(populations.size if sample_steps else 0):
        period = max(period, sample_steps + populations[number].lag)

    row = first_step % len(history)
    for step in range(len(stimulus)):
        now, age = first_step + step, step % period if period else first_age + step
        learns = now < learning_steps
        if period and age == 0:
            bring_to_rest(populations, state, history)
        for neuron in range(size if age <= last_onset else 0):
            begun = age >= biases[0, neuron]
            state[BIAS, neuron], state[SYNAPTIC_BIAS, neuron] = biases[1, neuron] * begun, biases[2, neuron] * begun
        for number in range(populations.size):
            cells = populations[number]
            counted = not period or cells.lag <= age < cells.lag + sample_steps
            if cells.euler_steps:
                _step_izhikevich(cells, state, spikes, active_counts, counted)
            else:
                _step_lif(cells, state, spikes, active_counts, counted)
        for channel in range(index(channels)):
            sent[channel] = stimulus[step, channel]
        for neuron in range(index(size)):
            raster[step, neuron] = spikes[neuron]
        for entry in range(traced.size):
            trace[step, 0, entry] = state[EXCITATION, traced[entry]] - state[INHIBITION, traced[entry]]
            trace[step, 1, entry] = state[VOLTAGE, traced[entry]]

        count = _list_senders(words, history[row])
        for channel in range(index(sizes.shape[1])):
            sizes[row, channel] = values[step, channel] if values.size else 1.0
        for entry in range(index(1), index(count + 1)):
            sender = index(history[row, entry])
            spike_counts[sender] += not period or index(age - lags[sender]) < index(sample_steps)
        for entry in range(1, count + 1 if rules.size else 0):
            fired = history[row, entry] - channels
            if fired >= 0:
                for place in range(first_onto[fired], first_onto[fired + 1] if learns else 0):
                    kept = memories[onto[place]]
                    weight[kept.synapse] = _on_post(
                        rules[kept.rule], kept, weight[kept.synapse], now, last_spike[fired]
                    )
                last_spike[fired] = now

        for number in range(matrices.records.size):
            matrix = matrices.records[number]
            past = row - matrix.delay
            _add_matrix(matrices, matrix, history[past], sizes[past], state[EXCITATION])
        for number in range(delays.size):
            past = row - delays[number]  # counts from the end where it is negative
            for entry in range(1, history[past, 0] + 1):
                sender = history[past, entry]
                start, stop = first[number, sender], first[number, sender + 1]
                times = sizes[past, sender] if sender < sizes.shape[1] else 1.0
                if consecutive[number, sender]:
                    _add_row(
                        state[EXCITATION][post[start] :], state[INHIBITION][post[start] :], weight[start:stop], times
                    )
                    continue
                for synapse in range(start, stop):
                    value, receiver = weight[synapse] * times, post[synapse]
                    state[EXCITATION if value > 0 else INHIBITION, receiver] += abs(value)
                    if learns and memory[synapse] >= 0:
                        kept = memories[memory[synapse]]
                        weight[synapse] = _on_pre(rules[kept.rule], kept, value, now, last_spike[receiver])
        for number in range(convolutions.records.size):
            past = row - convolutions.records[number].delay
            _convolve(convolutions, number, sums, history[past], sizes[past], state)
        row = row + 1 if row + 1 < len(history) else 0

        for number in range(rules.size if learns else 0):
            rule = rules[number]
            if rule.kind == WINNER:
                for column in range(rule.first_reward, rule.first_reward + rule.columns):
                    if reward[step, column]:
                        _end_trial(rule, memories, weight, reward[step])
                        break
            elif rule.interval and (now + 1) % rule.interval == 0 and now < rule.learning_steps:
                if rule.kind == GAIN:
                    _move_gains(rule, memories, weight, spike_counts[channels:], totals)
                else:
                    _scale(rule, memories, weight, now, last_spike)


@jit_in_place
def bring_to_rest(populations: np.ndarray, state: np.ndarray, history: np.ndarray) -> None:
    for number in range(populations.size):
        cells = populations[number]
        for neuron in range(cells.start, cells.stop):
            state[VOLTAGE, neuron], state[RECOVERY, neuron] = cells.c, cells.b * cells.c
            state[EXCITATION, neuron] = state[INHIBITION, neuron] = 0.0
    for row in range(len(history)):
        history[row, 0] = 0


@jit_in_place
def _list_senders(words: np.ndarray, senders: np.ndarray) -> int:
    """Write the number of bytes of `words` that are 1, and then their places. It takes 64 at a time, to branch less."""
    count = 0
    for first in range(0, words.size, 8):
        bits = index(0)
        for word in range(8):
            bits |= (words[index(first + word)] * _BYTES_TO_BITS >> index(56)) << index(8 * word)
        while bits:
            count += 1
            senders[index(count)] = index(8 * first) + trailing_zeros(bits)
            bits &= bits - index(1)
    senders[0] = count
    return count


@jit_in_place
def _add_matrix(matrices: Matrices, matrix: Any, senders: np.ndarray, sizes: np.ndarray, currents: np.ndarray) -> None:
    """Add the rows of the senders that spiked."""
    low, high = _first_from(senders, matrix.source), _first_from(senders, matrix.source_stop)
    sizes, sums = sizes if matrix.source < sizes.size else matrices.ones, matrices.sums
    for column in range(0, matrix.width if low < high else 0, TILE_WIDTH):
        row_0 = matrix.first_weight + column * (matrix.source_stop - matrix.source) - matrix.source * TILE_WIDTH
        first, lanes = index(matrix.target + column), index(min(TILE_WIDTH, matrix.width - column))
        if matrix.is_single:
            _sum_rows(sums, matrices.singles, row_0, senders, low, high, sizes)
            for lane in range(lanes):
                currents[first + lane] += sums[lane] * matrices.scales[first + lane]
        else:
            _sum_rows(sums, matrices.doubles, row_0, senders, low, high, sizes)
            for lane in range(lanes):
                currents[first + lane] += sums[lane]


@jit_in_place
def _first_from(senders: np.ndarray, sender: int) -> int:
    """The entry of a step's sorted list at which the senders from this one on start."""
    low, left = 1, int(np.int64(senders[0]))
    while left > 1:
        half = left >> 1
        low += half * (senders[index(low + half - 1)] < sender)
        left -= half
    return low + (left > 0 and senders[index(low)] < sender)


@cast(Any, intrinsic)
def _sum_rows(_: Any, sums: Any, weights: Any, row_0: Any, senders: Any, low: Any, high: Any, sizes: Any) -> Any:
    """Sum a tile's rows in 64 bits, for the senders from entry `low` to `high`, each times the size of its spike.

    It is written as LLVM vectors, since a plain loop would keep the sums in memory and not in registers.
    """

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        def pointer(argument: int, element: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, build, values[argument])
            return build.gep(array.data, [element])

        doubles, int64 = ir.VectorType(ir.DoubleType(), TILE_WIDTH), values[2].type
        stored = ir.VectorType(context.get_value_type(weights.dtype), TILE_WIDTH)
        total = cgutils.alloca_once_value(build, doubles(None))
        with cgutils.for_range(build, values[5], start=values[4]) as loop:
            sender = build.zext(build.load(pointer(3, loop.index)), int64)
            start = pointer(1, build.add(values[2], build.mul(sender, int64(TILE_WIDTH))))
            row = build.fpext(build.load(build.bitcast(start, stored.as_pointer()), align=4), doubles)
            size = build.insert_element(doubles(None), build.load(pointer(6, sender)), cgutils.int32_t(0))
            size = build.shuffle_vector(size, size, ir.VectorType(cgutils.int32_t, TILE_WIDTH)(None))
            product = build.fmul(row, size, flags=["contract"])
            build.store(build.fadd(build.load(total), product, flags=["contract"]), total)
        build.store(build.load(total), build.bitcast(pointer(0, int64(0)), doubles.as_pointer()), align=8)

    return types.void(sums, weights, types.int64, senders, types.int64, types.int64, sizes), emit


@jit_in_place
def _add_row(excitation: np.ndarray, inhibition: np.ndarray, weights: np.ndarray, times: float) -> None:
    for column in range(index(weights.size)):
        value = weights[column] * times
        excitation[column] += value if value > 0 else 0.0
        inhibition[column] -= value if value < 0 else 0.0


@jit_in_place
def _convolve(
    convolutions: Convolutions, number: int, sums: np.ndarray, senders: np.ndarray, sizes: np.ndarray, state: np.ndarray
) -> None:
    records, weights, first_reach, reach, filters = convolutions
    record, reached = records[number], False
    for sender in senders[1 : senders[0] + 1]:
        if not record.source <= sender < record.source_stop:
            continue
        reached, times = True, sizes[sender] if sender < sizes.size else 1.0
        channel, pixel = divmod(sender - record.source, record.area)
        row, column = record.first_row + pixel // record.width, record.first_column + pixel % record.width
        kernel = record.first_weight + channel * record.weights_per_channel
        group = channel // record.depth * record.filters_per_group
        for down in range(first_reach[row], first_reach[row + 1]):
            for along in range(first_reach[column], first_reach[column + 1]):
                tap = index(kernel + reach[down, 0] + reach[along, 0])
                place = index(group + (reach[down, 1] + reach[along, 1]) * record.filters)
                for member in range(index(record.filters_per_group)):
                    value = weights[tap + member] * times
                    sums[0, place + member] += value if value > 0 else 0.0
                    sums[1, place + member] -= value if value < 0 else 0.0
    for member in range(record.filters if reached else 0):
        image = record.target + filters[record.first_filter + member] * record.places
        for pixel in range(record.places):
            place = index(pixel * record.filters + member)
            state[EXCITATION, index(image + pixel)] += sums[0, place]
            state[INHIBITION, index(image + pixel)] += sums[1, place]
            sums[0, place] = sums[1, place] = 0.0


@jit_in_place
def _step_lif(cells: Any, state: np.ndarray, spikes: np.ndarray, active_counts: np.ndarray, counted: bool) -> None:
    threshold, kept_at_spike, subtracted = cells.threshold, cells.kept_at_spike, cells.subtracted
    subtracted_next = cells.subtracted_next
    negligible = _NEGLIGIBLE * cells.scale
    for neuron in range(index(cells.start), index(cells.stop)):
        current = state[EXCITATION, neuron] - state[INHIBITION, neuron] + state[SYNAPTIC_BIAS, neuron]
        before, current_kept = state[VOLTAGE, neuron], state[CURRENT_KEPT, neuron]
        v = before * state[VOLTAGE_KEPT, neuron] + current * (1 - current_kept) + state[BIAS, neuron]
        v -= subtracted_next if before > threshold else 0.0
        active = max(abs(v), abs(current)) > negligible
        state[EXCITATION, neuron] = current * current_kept if abs(current) > negligible else 0.0
        state[INHIBITION, neuron] = 0.0
        state[VOLTAGE, neuron] = v * kept_at_spike - subtracted if v > threshold else v if active else 0.0
        active_counts[neuron] += active & counted
        spikes[neuron] = v > threshold


@jit_in_place
def _step_izhikevich(
    cells: Any, state: np.ndarray, spikes: np.ndarray, active_counts: np.ndarray, counted: bool
) -> None:
    """Forward Euler. Such a neuron has no state of rest that a chip could skip, so every update is active."""
    h, a, b, c, d = cells.euler_ms, cells.a, cells.b, cells.c, cells.d
    up_gain, up_mv, up_kept = cells.excitatory_gain, cells.excitatory_reversal_mv, cells.excitation_kept
    down_gain, down_mv, down_kept = cells.inhibitory_gain, cells.inhibitory_reversal_mv, cells.inhibition_kept
    start, stop = index(cells.start), index(cells.stop)
    for neuron in range(start, stop):
        spikes[neuron] = 0
        active_counts[neuron] += counted
    for _ in range(cells.euler_steps):
        for neuron in range(start, stop):
            v, u = state[VOLTAGE, neuron], state[RECOVERY, neuron]
            up, down = state[EXCITATION, neuron], state[INHIBITION, neuron]
            current = up_gain * up * (up_mv - v) + down_gain * down * (down_mv - v) + state[BIAS, neuron]
            next_v = v + h * ((0.04 * v + 5) * v + 140 - u + current)
            next_u = u + h * a * (b * v - u)
            spiked = next_v > _PEAK_MV
            state[VOLTAGE, neuron] = c if spiked else max(next_v, _FLOOR_MV)
            state[RECOVERY, neuron] = next_u + d if spiked else next_u
            state[EXCITATION, neuron] = up * up_kept if up > _NEGLIGIBLE else 0.0
            state[INHIBITION, neuron] = down * down_kept if down > _NEGLIGIBLE else 0.0
            spikes[neuron] |= spiked


@jit_in_place
def _on_post(rule: Any, kept: Any, weight: float, now: int, spike_before: float) -> float:
    """The weight after a post-synaptic spike."""
    since = now - kept.arrival
    if rule.kind == HOMEOSTATIC:
        kept.gathered += rule.before * math.exp(-since / rule.tau_before)
        kept.level = _rate_hz(rule, kept, now - spike_before) + 1 / rule.averaging_s
    elif rule.kind == WEIGHT_DEPENDENT:
        return min(weight + rule.before * math.exp(-since / rule.tau_before), rule.high)
    elif rule.kind == COINCIDENCE:
        return _inhibited(rule, weight, since)
    elif rule.kind == WINNER and not kept.gathered:
        kept.gathered = 1.0 if since < math.inf else -1.0
    return weight


@jit_in_place
def _on_pre(rule: Any, kept: Any, weight: float, now: int, last_post: float) -> float:
    """The weight after a pre-synaptic spike has crossed it."""
    since, kept.arrival = now - last_post, now
    if rule.kind == HOMEOSTATIC:
        kept.gathered += rule.after * math.exp(-since / rule.tau_after)
    elif rule.kind == WEIGHT_DEPENDENT:
        factor = (1 + weight * rule.max_factor) / (1 + weight)
        return max(weight + rule.after * factor * math.exp(-since / rule.tau_after), 0.0)
    elif rule.kind == COINCIDENCE:
        return _inhibited(rule, weight, since)
    return weight


@jit_in_place
def _inhibited(rule: Any, weight: float, apart: float) -> float:
    return weight + rule.before / (1 - weight) if apart <= rule.tau_before else min(weight + rule.after, 0.0)


@jit_in_place
def _rate_hz(rule: Any, kept: Any, since_spike: float) -> float:
    return kept.level * math.exp(-since_spike * rule.step_s / rule.averaging_s)


@jit_in_place
def _scale(rule: Any, memories: np.ndarray, weight: np.ndarray, now: int, last_spike: np.ndarray) -> None:
    sign = -1.0 if rule.low < 0 else 1.0
    for kept in memories[rule.first : rule.last]:
        rate_hz, old = _rate_hz(rule, kept, now - last_spike[kept.post]), weight[kept.synapse]
        lacking = 1 - rate_hz / rule.target_hz
        speed = rate_hz / (rule.averaging_s * (1 + rule.damping * abs(lacking)))
        change = (rule.scaling * old * lacking + sign * rule.pair_scaling * kept.gathered) * speed
        weight[kept.synapse], kept.gathered = min(max(old + change, rule.low), rule.high), 0.0


@jit_in_place
def _move_gains(
    rule: Any, memories: np.ndarray, weight: np.ndarray, spike_counts: np.ndarray, totals: np.ndarray
) -> None:
    totals[:] = 0
    for column in range(rule.columns):
        totals[column // rule.group_size] += spike_counts[rule.target + column]
    for kept in memories[rule.first : rule.last]:
        group = (kept.post - rule.target) // rule.group_size
        members = min(rule.group_size, rule.columns - group * rule.group_size)
        rate_hz = (totals[group] - kept.gathered) / (members * rule.interval * rule.step_s)
        kept.gathered = totals[group]
        kept.level = max(kept.level + rule.scaling * (1 - rate_hz / rule.target_hz), 0.0)
        weight[kept.synapse] = kept.level * kept.first_weight


@jit_in_place
def _end_trial(rule: Any, memories: np.ndarray, weight: np.ndarray, reward: np.ndarray) -> None:
    for kept in memories[rule.first : rule.last]:
        given = reward[rule.first_reward + kept.post - rule.target]
        if given and kept.gathered:
            before, after = (rule.before, rule.after) if given > 0 else (rule.punished_before, rule.punished_after)
            rate, old = before if kept.gathered > 0 else after, weight[kept.synapse]
            weight[kept.synapse] = min(max(old + rate * abs(given) * old * (rule.high - old), 0.0), rule.high)
        kept.arrival, kept.gathered = -math.inf, 0.0
