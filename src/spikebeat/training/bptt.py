"""Loihi's LIF neurons forwards in time, and a surrogate gradient backwards through it.

Values are the chip's integers, held in floating point. With whole weights the forward pass is the chip's, bit for bit.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from spikebeat.jit import jit_in_place

#: A block holds the synapses from one sender, at one delay, onto this many neighbouring neurons.
LANES = 8

_STATE_SCALE = np.float32(64)
_STATE_LIMIT = 2.0**23
#: The surrogate gradient is a triangle around the threshold: its half-width, and its height, both in thresholds.
_SURROGATE_WIDTH = 0.6
_SURROGATE_HEIGHT = 0.9
#: Smaller gradients are dropped, before they decay into subnormal numbers, which are slow.
_NEGLIGIBLE = np.float32(1e-20)
_ZERO = np.float32(0)

index = np.uint64


class Neurons(NamedTuple):
    """One entry per neuron, padded to whole blocks. Bias and threshold are in the membrane potential's unit."""

    current_kept: np.ndarray
    voltage_kept: np.ndarray
    bias: np.ndarray
    threshold: np.ndarray
    #: 0 for a readout, whose membrane potential goes on as if it had not fired; else 1.
    resets: np.ndarray


class Blocks(NamedTuple):
    #: By sender, channels and then neurons: where its blocks start.
    first: np.ndarray
    #: Of each block: steps until arrival × the number of neurons + its first target.
    offsets: np.ndarray
    #: `LANES` for each block, end to end.
    weights: np.ndarray


class Tape(NamedTuple):
    """What the forward pass leaves for the backward one, and the scratch space of both."""

    #: (steps, neurons): before any reset.
    voltages: np.ndarray
    #: (steps + the longest delay + 1) × neurons, flat: first the input that arrives, then its gradient.
    arriving: np.ndarray
    #: The senders that fired, step after step, and where each step starts among them.
    fired: np.ndarray
    first_fired: np.ndarray
    #: (2, neurons)
    state: np.ndarray
    gradient_state: np.ndarray
    near_threshold: np.ndarray


def new_tape(steps: int, channels: int, neurons: int, longest_delay: int) -> Tape:
    return Tape(
        voltages=np.zeros((steps, neurons), np.float32),
        arriving=np.zeros((steps + longest_delay + 1) * neurons, np.float32),
        fired=np.zeros(steps * (channels + neurons) + 1, np.uint32),
        first_fired=np.zeros(steps + 1, np.uint32),
        state=np.zeros((2, neurons)),
        gradient_state=np.zeros((9, neurons), np.float32),
        near_threshold=np.zeros(neurons + 1, np.uint32),
    )


@jit_in_place
def forward(neurons: Neurons, blocks: Blocks, stimulus: np.ndarray, tape: Tape) -> None:
    """Run from rest, a step for each row of `stimulus`."""
    current_kept, voltage_kept, bias, threshold, resets = neurons
    first, offsets, weights = blocks
    voltages, arriving, fired, first_fired, state, _, _ = tape
    steps, channels = stimulus.shape
    width, currents, potentials = len(threshold), state[0], state[1]
    for place in range(len(arriving)):
        arriving[place] = 0
    for neuron in range(width):
        currents[neuron] = potentials[neuron] = 0
    count = index(0)
    for step in range(steps):
        now, start, row = index(step * width), count, voltages[step]
        for neuron in range(index(width)):
            u = np.trunc(currents[neuron] * current_kept[neuron]) + _STATE_SCALE * arriving[now + neuron]
            currents[neuron] = u + 2 * _STATE_LIMIT * ((u <= -_STATE_LIMIT) * 1.0 - (u > _STATE_LIMIT) * 1.0)
        for neuron in range(index(width)):
            v = np.trunc(potentials[neuron] * voltage_kept[neuron]) + bias[neuron] + currents[neuron]
            v = min(max(v, 1 - _STATE_LIMIT), _STATE_LIMIT - 1)
            row[neuron] = v
            potentials[neuron] = v - v * resets[neuron] * (v > threshold[neuron])
        for channel in range(index(channels)):
            fired[count] = channel
            count += index(stimulus[step, channel])
        for neuron in range(index(width)):
            fired[count] = index(channels) + neuron
            count += index(row[neuron] > threshold[neuron])
        first_fired[step + 1] = count
        for entry in range(start, count):
            sender = fired[entry]
            for block in range(first[sender], first[sender + index(1)]):
                _add_lanes(arriving, now + offsets[block], weights, block * index(LANES))


@jit_in_place
def backward(
    neurons: Neurons,
    blocks: Blocks,
    tape: Tape,
    readouts: np.ndarray,
    readout_gradient: np.ndarray,
    spike_costs: np.ndarray,
    weight_gradient: np.ndarray,
    bias_gradient: np.ndarray,
) -> None:
    """Add to the two gradients. `readout_gradient` is (steps, readouts), by the voltage of the neurons `readouts`."""
    current_kept, voltage_kept, _, threshold, resets = neurons
    first, offsets, weights = blocks
    voltages, by_input, fired, first_fired, _, state, near_threshold = tape
    steps, width = len(readout_gradient), len(threshold)
    channels = len(first) - 1 - width
    by_current, by_voltage, slope = state[0], state[1], state[2]
    # In single precision, so that twice as many neurons fit a vector.
    kept_u, kept_v, middle, peak, fall, silenced_above = state[3], state[4], state[5], state[6], state[7], state[8]
    for place in range(steps * width, len(by_input)):
        by_input[place] = 0
    for neuron in range(width):
        by_current[neuron] = by_voltage[neuron] = 0
        kept_u[neuron], kept_v[neuron], middle[neuron] = current_kept[neuron], voltage_kept[neuron], threshold[neuron]
        peak[neuron] = resets[neuron] * _SURROGATE_HEIGHT / threshold[neuron]
        fall[neuron] = peak[neuron] / (_SURROGATE_WIDTH * threshold[neuron])
        silenced_above[neuron] = threshold[neuron] if resets[neuron] else np.inf
    for step in range(steps - 1, -1, -1):
        now, row = index(step * width), voltages[step]
        for entry in range(first_fired[step], first_fired[step + 1]):
            sender = fired[entry]
            for block in range(first[sender], first[sender + index(1)]):
                _add_lanes(weight_gradient, block * index(LANES), by_input, now + offsets[block])
        for neuron in range(index(width)):
            slope[neuron] = peak[neuron] - fall[neuron] * abs(row[neuron] - middle[neuron])
        for neuron in range(index(width)):
            carried = by_voltage[neuron] * kept_v[neuron]
            by_voltage[neuron] = (
                carried if row[neuron] <= silenced_above[neuron] and abs(carried) > _NEGLIGIBLE else _ZERO
            )
        near = index(0)
        for neuron in range(index(width)):
            near_threshold[near] = neuron
            near += index(slope[neuron] > _ZERO)
        for entry in range(near):
            which = index(near_threshold[entry])
            sender, even, odd = index(channels) + which, _no_lanes(), _no_lanes()
            at, end = index(first[sender]), index(first[sender + index(1)])
            # Two accumulators, to hide the latency of each addition.
            while at + index(1) < end:
                even = _add_products(even, weights, at * index(LANES), by_input, now + offsets[at])
                at += index(1)
                odd = _add_products(odd, weights, at * index(LANES), by_input, now + offsets[at])
                at += index(1)
            if at < end:
                even = _add_products(even, weights, at * index(LANES), by_input, now + offsets[at])
            by_voltage[which] += slope[which] * (_sum_lanes(even, odd) + spike_costs[which])
        for readout in range(len(readouts)):
            by_voltage[readouts[readout]] += readout_gradient[step, readout]
        for neuron in range(index(width)):
            bias_gradient[neuron] += by_voltage[neuron]
        for neuron in range(index(width)):
            total = by_voltage[neuron] + kept_u[neuron] * by_current[neuron]
            by_current[neuron] = total if abs(total) > _NEGLIGIBLE else _ZERO
            by_input[now + neuron] = _STATE_SCALE * total


_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    """One vector register of sums."""


_LANES_TYPE = _Lanes("training_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _lanes_at(context: Any, build: Any, signature: Any, values: Any, argument: int) -> Any:
    """A pointer to the lanes of an array argument, from the element that the next argument gives."""
    data = context.make_array(signature.args[argument])(context, build, values[argument]).data
    return build.bitcast(build.gep(data, [values[argument + 1]]), _VECTOR.as_pointer())


@cast(Any, intrinsic)
def _add_lanes(_: Any, sums: Any, at: Any, terms: Any, start: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        total, term = (_lanes_at(context, build, signature, values, argument) for argument in (0, 2))
        build.store(build.fadd(build.load(total, align=4), build.load(term, align=4)), total, align=4)

    return types.void(sums, types.uint64, terms, types.uint64), emit


@cast(Any, intrinsic)
def _no_lanes(_: Any) -> Any:
    return _LANES_TYPE(), lambda *_: _VECTOR(None)


@cast(Any, intrinsic)
def _add_products(_: Any, sums: Any, left: Any, left_start: Any, right: Any, right_start: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        factors = (build.load(_lanes_at(context, build, signature, values, argument), align=4) for argument in (1, 3))
        return build.fadd(values[0], build.fmul(*factors))

    return _LANES_TYPE(_LANES_TYPE, left, types.uint64, right, types.uint64), emit


@cast(Any, intrinsic)
def _sum_lanes(_: Any, even: Any, odd: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        total, half = build.fadd(*values), LANES
        while half := half // 2:
            turned = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [(at + half) % LANES for at in range(LANES)])
            total = build.fadd(total, build.shuffle_vector(total, total, turned))
        return build.extract_element(total, ir.IntType(32)(0))

    return types.float32(_LANES_TYPE, _LANES_TYPE), emit
