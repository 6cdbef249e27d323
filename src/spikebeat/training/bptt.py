"""Loihi's LIF neurons forwards in time, and a surrogate gradient backwards through it, for `LANES` examples at once.

Values are the chip's integers, held in floating point. With whole weights the forward pass is the chip's, bit for bit.
"""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numba.cpython.unsafe import numbers

from spikebeat.jit import jit, jit_in_place
from spikebeat.training.lanes import (
    LANES,
    bits_above,
    if_above,
    load,
    load_halves,
    magnitude,
    store,
    truncated_product,
    zeros,
)

_STATE_SCALE = 64
_STATE_LIMIT = 2**23
#: The surrogate gradient is a triangle around the threshold: its half-width, and its height, both in thresholds.
_SURROGATE_WIDTH = 0.6
_SURROGATE_HEIGHT = 0.9
#: Smaller gradients are dropped, before they decay into subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-20
_CACHE_LINE_BYTES = 64

#: Unsigned, so that Numba does not check an index for being negative.
index = np.uint64
trailing_zeros = cast(Any, numbers.trailing_zeros)
_inlined = partial(jit, _nrt=False, forceinline=True)


class Neurons(NamedTuple):
    """One entry per neuron. Bias and threshold are in the membrane potential's unit."""

    current_kept: np.ndarray
    voltage_kept: np.ndarray
    bias: np.ndarray
    threshold: np.ndarray
    #: 0 for a readout, whose membrane potential goes on as if it had not fired; else 1.
    resets: np.ndarray


class Synapses(NamedTuple):
    """All synapses, grouped by the neuron at one of their ends."""

    #: Where each group starts. A synapse of weight 0 pads a group to an even number.
    first: np.ndarray
    #: Where the other end's value lies in the tape, from the present step's row.
    offsets: np.ndarray
    weights: np.ndarray


class Tape(NamedTuple):
    """What the forward pass leaves for the backward one, and the scratch space of both."""

    #: (steps, neurons, lanes): before any reset.
    voltages: np.ndarray
    #: (`reach` + steps, channels + neurons): a bit for each lane. Its first rows stand for the time before the start.
    spikes: np.ndarray
    #: (steps + `reach`, neurons, lanes): the gradient by the input that arrives.
    by_input: np.ndarray
    #: (2, neurons, lanes): currents and voltages, or their gradients.
    state: np.ndarray
    #: (256, 8): the bits of each byte, as floats.
    bits: np.ndarray


def new_tape(steps: int, channels: int, neurons: int, reach: int) -> Tape:
    """`reach` is the most steps from a spike to its arrival: the longest delay plus one."""
    bits = _aligned(256, 8)
    bits[:] = np.arange(256)[:, None] >> np.arange(8) & 1
    return Tape(
        voltages=_aligned(steps, neurons, LANES),
        spikes=np.zeros((reach + steps, channels + neurons), np.uint16),
        by_input=_aligned(steps + reach, neurons, LANES),
        state=_aligned(2, neurons, LANES),
        bits=bits,
    )


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector lies across two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + LANES, np.float32)
    return spare[-spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize :][:size].reshape(shape)


@jit_in_place
def forward(neurons: Neurons, incoming: Synapses, stimulus: np.ndarray, tape: Tape) -> None:
    """Run from rest. `stimulus` is (steps, channels), with a bit for each lane. `incoming` is grouped by receiver."""
    current_kept, voltage_kept, bias, threshold, resets = neurons
    voltages, spikes, _, state, _ = tape
    steps, channels = stimulus.shape
    size, reach = len(threshold), len(spikes) - steps
    for place in range(2 * size):
        store(state, place * LANES, zeros())
    for step in range(steps):
        for channel in range(channels):
            spikes[reach + step, channel] = stimulus[step, channel]
        for neuron in range(size):
            u_at, v_at = neuron * LANES, (size + neuron) * LANES
            u = _STATE_SCALE * _arriving(incoming, neuron, tape, index(step * (channels + size)))
            if current_kept[neuron]:
                u = u + truncated_product(load(state, u_at), current_kept[neuron])
            u = u + if_above(u, _STATE_LIMIT, -2 * _STATE_LIMIT, if_above(u, -_STATE_LIMIT, 0, 2 * _STATE_LIMIT))
            v = truncated_product(load(state, v_at), voltage_kept[neuron]) + bias[neuron] + u
            v = if_above(v, _STATE_LIMIT - 1, _STATE_LIMIT - 1, if_above(v, 1 - _STATE_LIMIT, v, 1 - _STATE_LIMIT))
            store(voltages, (step * size + neuron) * LANES, v)
            store(state, u_at, u)
            store(state, v_at, if_above(v, threshold[neuron], 0, v) if resets[neuron] else v)
            spikes[reach + step, channels + neuron] = bits_above(v, threshold[neuron])


@jit_in_place
def backward(
    neurons: Neurons,
    outgoing: Synapses,
    tape: Tape,
    readout_gradient: np.ndarray,
    spike_costs: np.ndarray,
    weight_gradient: np.ndarray,
    bias_gradient: np.ndarray,
) -> None:
    """Add to the two gradients, which are by the synapses of `outgoing` and by (neurons, lanes).

    `outgoing` is grouped by sender, channels first. `readout_gradient` is (steps, readouts, lanes), by the voltage of
    the neurons that do not reset. `spike_costs` is (neurons, lanes).
    """
    current_kept, voltage_kept, _, threshold, resets = neurons
    voltages, spikes, by_input, state, _ = tape
    steps, size = len(voltages), len(threshold)
    reach, channels = len(spikes) - steps, spikes.shape[1] - size
    for place in range(2 * size):
        store(state, place * LANES, zeros())
    for step in range(steps - 1, -1, -1):
        now, readout = index(step * size * LANES), step * readout_gradient.shape[1]
        for channel in range(channels):
            _credit(outgoing, channel, spikes[reach + step, channel], by_input, now, weight_gradient)
        for neuron in range(size):
            u_at, v_at, here = neuron * LANES, (size + neuron) * LANES, (step * size + neuron) * LANES
            by_voltage = voltage_kept[neuron] * load(state, v_at)
            if resets[neuron]:
                v, peak = load(voltages, here), _SURROGATE_HEIGHT / threshold[neuron]
                by_voltage = if_above(v, threshold[neuron], 0, by_voltage)
                slope = peak - peak / (_SURROGATE_WIDTH * threshold[neuron]) * magnitude(v - threshold[neuron])
                if bits_above(slope, 0):
                    by_spike = _returning(outgoing, channels + neuron, by_input, now) + load(spike_costs, u_at)
                    by_voltage = by_voltage + if_above(slope, 0, slope * by_spike, 0)
                fired = spikes[reach + step, channels + neuron]
                _credit(outgoing, channels + neuron, fired, by_input, now, weight_gradient)
            else:
                by_voltage = by_voltage + load(readout_gradient, readout * LANES)
                readout += 1
            by_current = by_voltage + current_kept[neuron] * load(state, u_at)
            store(state, v_at, if_above(magnitude(by_voltage), _NEGLIGIBLE, by_voltage, 0))
            store(state, u_at, if_above(magnitude(by_current), _NEGLIGIBLE, by_current, 0))
            store(by_input, here, _STATE_SCALE * by_current)
            store(bias_gradient, u_at, load(bias_gradient, u_at) + by_voltage)


@jit
def count_spikes(spikes: np.ndarray, lanes: int) -> np.ndarray:
    """For each sender of a tape's `spikes`, in its first `lanes`."""
    counts = np.zeros(spikes.shape[1], np.int32)
    for row in spikes:
        for lane in range(lanes):
            for sender in range(len(row)):
                counts[sender] += row[sender] >> lane & 1
    return counts


@_inlined
def _arriving(incoming: Synapses, receiver: int, tape: Tape, now: np.uint64) -> Any:
    """The sum of the weights of the spikes that reach a neuron."""
    first, offsets, weights = incoming
    # Two sums, to hide the latency of each addition.
    even, odd = zeros(), zeros()
    for synapse in range(index(first[receiver]), index(first[receiver + 1]), index(2)):
        even = even + weights[synapse] * _sent(tape, now + offsets[synapse])
        odd = odd + weights[synapse + index(1)] * _sent(tape, now + offsets[synapse + index(1)])
    return even + odd


@_inlined
def _sent(tape: Tape, place: np.uint64) -> Any:
    # Rows are contiguous and bounds are not checked, so an index into the first row reaches all of them.
    word = index(tape.spikes[0, place])
    return load_halves(tape.bits, (word & index(255)) * index(8), (word >> index(8)) * index(8))


@_inlined
def _returning(outgoing: Synapses, sender: int, by_input: np.ndarray, now: np.uint64) -> Any:
    """The gradient by a sender's spike."""
    first, offsets, weights = outgoing
    even, odd = zeros(), zeros()
    for synapse in range(index(first[sender]), index(first[sender + 1]), index(2)):
        even = even + weights[synapse] * load(by_input, now + offsets[synapse])
        odd = odd + weights[synapse + index(1)] * load(by_input, now + offsets[synapse + index(1)])
    return even + odd


@_inlined
def _credit(
    outgoing: Synapses, sender: int, fired: int, by_input: np.ndarray, now: np.uint64, weight_gradient: np.ndarray
) -> None:
    """Add to the gradient by each synapse of a sender, for the lanes in which it fired."""
    first, offsets, _ = outgoing
    lanes = index(fired)
    while lanes:
        lane = now + trailing_zeros(lanes)
        lanes &= lanes - index(1)
        for synapse in range(index(first[sender]), index(first[sender + 1])):
            weight_gradient[synapse] += by_input[0, 0, lane + offsets[synapse]]
