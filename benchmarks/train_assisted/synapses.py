"""Train the liquid's synapses and its neurons' readout weights together, by gradient descent."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from benchmarks.train_assisted.examples import Example
from benchmarks.train_assisted.gradient import add_gradient
from spikebeat.tasks.ecg.assisted.bursts import LAGS_S, UNIT, hann_window, lag_steps
from spikebeat.tasks.ecg.assisted.encoder import CHANNELS
from spikebeat.tasks.ecg.assisted.liquid import LEVEL_MV, LEVELS, NEURON, excitatory_among
from spikebeat.training.surrogate import Adam

FAN_IN = 12
_BATCH, _EXCERPT_S = 12, 4.8
_RATE, _VOTE_RATE = 0.004, 0.005
#: Shares of the training: synapses are pruned between the first two, and rounded from the third on.
_PRUNING, _ROUNDING = (0.15, 0.58), 0.65
#: In units of the loss.
_SYNAPTIC_EVENT_COST = 1e-5
#: Thresholds are drawn anew for each excerpt, so that no vote hangs on an exact voltage.
_MISMATCH = 0.06
_LEVEL = LEVEL_MV / NEURON.threshold_mv


def fit_synapses(
    examples: Sequence[Example], neurons: int, updates: int, random: np.random.Generator
) -> tuple[NDArray[np.int8], NDArray[np.int16]]:
    """Synapses in levels, and readout weights.

    Neurons come in pairs, and one is wired as the other with up and down exchanged. So an inverted lead gives the very
    same readout.
    """
    weights, exists, least, most = _start(neurons, random)
    synapses = weights[:, :neurons]
    rates = np.array([_RATE] * neurons + [_VOTE_RATE] * len(LAGS_S))
    bias, usual_spikes, usual_norm = np.array([-7.0]), np.ones(len(weights)), math.inf
    adam = Adam([weights, bias])

    for update in range(updates):
        progress = (update + 1) / updates
        used = weights * exists
        if progress > _ROUNDING:
            used[:, :neurons] = np.rint(used[:, :neurons] / _LEVEL) * _LEVEL
        gradient, by_bias, spikes = _batch_gradient(examples, used, float(bias[0]), neurons, random)
        # Through a loop of neurons, a gradient now and then explodes, even past what 32 bits hold.
        with np.errstate(over="ignore", invalid="ignore"):
            gradient = _mirrored(gradient, neurons) * exists
            norm = float(np.linalg.norm(gradient)) + 1e-12
        if not np.isfinite(gradient).all():
            continue
        allowed = min(norm, 2 * usual_norm)
        usual_norm = allowed if math.isinf(usual_norm) else 0.95 * usual_norm + 0.05 * allowed
        pace = min((update + 1) / 50, 1, 2 * (1 - progress) + 0.02)
        adam.step([gradient * (allowed / norm), np.array([by_bias])], [pace * rates, pace * _RATE])

        usual_spikes += 0.02 * ((spikes + spikes[np.arange(len(spikes)) ^ 1]) / 2 - usual_spikes)
        if progress < _ROUNDING:
            # A silent neuron has no gradient to bring it back.
            synapses[:CHANNELS] += 0.3 * pace * rates[0] * (usual_spikes[CHANNELS:] < 1)
        synapses[:] = synapses.clip(least, most)
        if progress > _PRUNING[0] and update % 25 == 0:
            left = max(_PRUNING[1] - progress, 0) / (_PRUNING[1] - _PRUNING[0])
            # A synapse of a busy sender costs more, and must be stronger to stay.
            worth = np.abs(synapses) / (usual_spikes[:, None] + 1) ** 0.4
            _prune(exists[:, :neurons], worth, round(FAN_IN + (0.6 * len(weights) - FAN_IN) * left**3))

    used = weights * exists
    readout = np.rint(used[CHANNELS:, neurons:] * UNIT).astype(np.int16)
    return np.rint(used[:, :neurons] / _LEVEL).astype(np.int8), readout


def _start(neurons: int, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The matrix of `gradient`, which of its entries exist, and the range of each row's synapses."""
    excitatory = excitatory_among(neurons)
    sign = np.repeat([0, 1, -1], [CHANNELS, excitatory, neurons - excitatory])[:, None]
    weights = np.zeros((CHANNELS + neurons, neurons + len(LAGS_S)), np.float32)
    weights[:CHANNELS, :neurons] = random.normal(0.12, 0.45, (CHANNELS, neurons))
    spread = np.where(sign[CHANNELS:] > 0, 2.4, -9.6) / neurons
    weights[CHANNELS:, :neurons] = spread * np.abs(random.normal(size=(neurons, neurons)))
    exists = np.ones(weights.shape, np.bool_)
    exists[:CHANNELS, neurons:] = False
    exists[CHANNELS:, :neurons] = ~np.eye(neurons, dtype=np.bool_)
    strongest = LEVELS * _LEVEL
    return _mirrored(weights, neurons), exists, -strongest * (sign <= 0), strongest * (sign >= 0)


def _mirrored(matrix: np.ndarray, neurons: int) -> np.ndarray:
    columns = np.arange(matrix.shape[1])
    return (matrix + matrix[np.arange(len(matrix)) ^ 1].take(columns ^ (columns < neurons), axis=1)) / 2


def _prune(exists: NDArray[np.bool_], worth: np.ndarray, fan_in: int) -> None:
    worth = worth * exists
    exists &= (worth >= np.sort(worth, axis=0)[-fan_in]) & (worth > 0)


def _batch_gradient(
    examples: Sequence[Example],
    weights: np.ndarray,
    bias: float,
    neurons: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, float, np.ndarray]:
    """For the matrix and for the bias, and each row's spikes an excerpt."""
    gradient, by_bias, spikes = np.zeros_like(weights), 0.0, np.zeros(len(weights))
    fan_out = np.count_nonzero(weights[CHANNELS:, :neurons], axis=1)
    costs = (_SYNAPTIC_EVENT_COST * (3 + fan_out.clip(0, 30))).astype(np.float32)
    for index in random.integers(len(examples), size=_BATCH):
        example = examples[index]
        step_s = example.step_s
        steps = round(_EXCERPT_S / step_s)
        first = int(random.integers(example.steps - steps))
        thresholds = 1 + _MISMATCH * random.normal(size=neurons)
        by_bias += add_gradient(
            weights,
            bias,
            tuple(thresholds.tolist()),
            math.exp(-1000 * step_s / NEURON.tau_voltage_ms),
            example.stimulus(first, first + steps),
            np.rint(example.beats_s / step_s).astype(np.int64) - first,
            step_s,
            tuple(lag_steps(step_s).tolist()),
            hann_window(step_s).astype(np.float32),
            costs,
            gradient,
            spikes,
        )[1]
    return gradient, by_bias, spikes / _BATCH
