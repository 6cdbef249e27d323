"""The liquid and its readout in floating point, forwards and backwards in time, with surrogate gradients.

One matrix holds all that is learned. It has a row for each channel and then each neuron. Its columns are the neurons
that the row reaches, in thresholds, and then the row's readout weights for a beat at each lag. Thresholds and lags come
as tuples, whose lengths Numba knows when it compiles.
"""

import math
from functools import partial

import numpy as np

from spikebeat.jit import jit

#: An unsigned index spares Numba its check for counting from the end.
_at = np.uint64
_fast = partial(jit, fastmath=True)
#: A spike's slope is taken as a triangle around the threshold, with this half width and height.
_SLOPE_WIDTH, _SLOPE_HEIGHT = 0.7, 0.5
#: Log-odds this near a beat count for it, the more the nearer. Elsewhere, each stretch of this length should hold none.
_NEAR_S, _SPREAD_S, _STRETCH_S = 0.12, 0.025, 0.25


@_fast
def add_gradient(
    weights: np.ndarray,
    bias: float,
    thresholds: tuple[float, ...],
    kept: float,
    stimulus: np.ndarray,
    beats: np.ndarray,
    step_s: float,
    lags: tuple[int, ...],
    window: np.ndarray,
    spike_costs: np.ndarray,
    gradient: np.ndarray,
    spike_counts: np.ndarray,
) -> tuple[float, float]:
    """Add one example to `gradient` and `spike_counts`. Gives its loss, and the gradient of the bias."""
    steps, channels = stimulus.shape
    neurons, width = len(thresholds), len(thresholds) + len(lags)
    voltages, stirred, first, readout = _forward(weights, thresholds, kept, stimulus, lags)
    log_odds = _smoothed(readout, window) + np.float32(bias)
    margin = max(lags) + len(window)
    loss, by_log_odds = _loss(log_odds, beats, step_s, margin, steps - margin)
    by_vote = _smoothed(by_log_odds, window)

    by_voltage = np.zeros(neurons, np.float32)
    by_spike = np.zeros(neurons, np.float32)
    # What a spike of this step does to the loss through each column.
    by_column = np.zeros(width, np.float32)
    for step in range(steps - 1, -1, -1):
        for lag in range(len(lags)):
            place = step - lags[lag]
            by_column[neurons + lag] = by_vote[_at(place)] if 0 <= place < steps else 0
        for neuron in range(neurons):
            by_spike[neuron] = 0
        for row in stirred[first[step] : first[step + 1]]:
            voltage = voltages[_at(step), _at(row - channels)] if row >= channels else np.float32(np.inf)
            if voltage > 1:
                spike_counts[row] += 1
                for column in range(width):
                    gradient[row, column] += by_column[column]
            if voltage < 1 + _SLOPE_WIDTH:
                total = spike_costs[_at(row - channels)]
                for column in range(width):
                    total += weights[row, column] * by_column[column]
                by_spike[_at(row - channels)] = _SLOPE_HEIGHT * (1 - abs(voltage - 1) / _SLOPE_WIDTH) * total
        for neuron in range(neurons):
            carried = np.float32(0) if voltages[_at(step), neuron] > 1 else np.float32(kept) * by_voltage[neuron]
            by_voltage[neuron] = by_column[neuron] = _flushed(carried + by_spike[neuron])
    return loss, by_log_odds.sum()


@_fast
def _flushed(value: np.float32) -> np.float32:
    """What decays would end among the subnormal numbers, which are slow."""
    return value if abs(value) > np.float32(1e-12) else np.float32(0)


@_fast
def _forward(
    weights: np.ndarray, thresholds: tuple[float, ...], kept: float, stimulus: np.ndarray, lags: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Voltages in thresholds, the rows that fired or nearly did, where each step's begin among those, and the sums."""
    steps, channels = stimulus.shape
    neurons, width = len(thresholds), len(thresholds) + len(lags)
    voltages, readout = np.empty((steps, neurons), np.float32), np.zeros(steps, np.float32)
    stirred, first = np.empty(steps * len(weights) + 1, np.uint16), np.zeros(steps + 1, np.int64)
    voltage = np.zeros(neurons, np.float32)
    sent = np.zeros(width, np.float32)
    gains = np.ones(neurons, np.float32)
    for neuron in range(neurons):
        gains[neuron] /= thresholds[neuron]
    count = 0
    for step in range(steps):
        near_threshold = np.int64(0)
        for neuron in range(neurons):
            reached = _flushed(np.float32(kept) * voltage[neuron] + sent[neuron] * gains[neuron])
            voltages[_at(step), neuron] = reached
            near_threshold += reached > np.float32(1 - _SLOPE_WIDTH)
            voltage[neuron] = np.float32(0) if reached > 1 else reached
        for channel in range(channels):
            stirred[_at(count)] = channel
            count += stimulus[_at(step), channel]
        if near_threshold:
            for neuron in range(neurons):
                stirred[_at(count)] = channels + neuron
                count += voltages[_at(step), neuron] > np.float32(1 - _SLOPE_WIDTH)
        first[step + 1] = count
        for column in range(width):
            sent[column] = 0
        for row in stirred[first[step] : count]:
            if row < channels or voltages[_at(step), _at(row - channels)] > 1:
                for column in range(width):
                    sent[column] += weights[row, column]
        for lag in range(len(lags)):
            if 0 <= step - lags[lag] < steps:
                readout[step - lags[lag]] += sent[neurons + lag]
    return voltages, stirred, first, readout


@_fast
def _smoothed(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    smooth = np.zeros(len(values) + len(window), np.float32)
    for tap in range(len(window)):
        shifted = smooth[tap:]
        for step in range(len(values)):
            shifted[step] += window[tap] * values[step]
    return smooth[len(window) // 2 : len(window) // 2 + len(values)]


@_fast
def _loss(log_odds: np.ndarray, beats: np.ndarray, step_s: float, start: int, end: int) -> tuple[float, np.ndarray]:
    """Cross-entropy of a choice, in each stretch, among its steps and no beat at all. And its gradient."""
    odds = np.exp(np.minimum(np.maximum(log_odds.astype(np.float64), -40), 40))
    slope, is_near = np.zeros(len(odds), np.float32), np.zeros(len(odds), np.bool_)
    near, loss = round(_NEAR_S / step_s), 0.0
    fit = np.exp(-0.5 * (np.arange(-near, near + 1) * step_s / _SPREAD_S) ** 2)
    for beat in beats:
        is_near[max(beat - near, 0) : max(beat + near + 1, 0)] = True
        if start <= beat < end:
            own = odds[beat - near : beat + near + 1]
            right, every = np.sum(own * fit), 1 + own.sum()
            loss += math.log(every / right)
            slope[beat - near : beat + near + 1] += own / every - own * fit / right
    stretch = round(_STRETCH_S / step_s)
    for first in range(start, end, stretch):
        last = min(first + stretch, end)
        wrong = odds[first:last] * ~is_near[first:last]
        loss += math.log1p(wrong.sum())
        slope[first:last] += wrong / (1 + wrong.sum())
    return loss, slope
