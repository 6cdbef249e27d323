"""Train the readout's perceptron on the bursts of a trained liquid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.assisted.bursts import Burst
from spikebeat.tasks.ecg.assisted.readout import FEATURES, LOOK_AHEAD_S, Perceptron, Readout
from spikebeat.training.surrogate import Adam

_UNITS, _BATCH, _RATE, _DECAY = 40, 256, 0.01, 0.02
_MATCH_S = 0.15
#: Bursts that were judged rightly by this margin are drawn less often, and weigh the more when they are.
_EASY_LOG_ODDS, _EASY_SHARE = 5.0, 0.1


class BurstExample(NamedTuple):
    """The bursts of one example, as arrays: hours of `Burst`s would fill the memory."""

    times_s: NDArray[np.float64]
    sizes: NDArray[np.float64]
    patterns: NDArray[np.float16]
    is_beat: NDArray[np.bool_]
    weight: float


def burst_example(bursts: Sequence[Burst], beats_s: NDArray[np.float64], weight: float) -> BurstExample:
    times_s, is_beat = np.array([burst.time_s for burst in bursts]), np.zeros(len(bursts), np.bool_)
    nearest = np.searchsorted((times_s[:-1] + times_s[1:]) / 2, beats_s)
    is_beat[nearest[np.abs(times_s[nearest] - beats_s) < _MATCH_S]] = True
    patterns = np.array([burst.pattern for burst in bursts], np.float16)
    return BurstExample(times_s, np.array([burst.size for burst in bursts]), patterns, is_beat, weight)


def fit_perceptron(
    judged: Sequence[BurstExample], rounds: int, updates: int, random: np.random.Generator
) -> Perceptron:
    """A burst's description depends on the decisions before it, so each round learns from those of the last."""
    # At first, size alone decides.
    perceptron = Perceptron(np.eye(1, len(FEATURES) + 1), np.array([8.0, -4.5]))
    seen: list[tuple[np.ndarray, ...]] = []
    for round_ in range(rounds):
        share = judged if round_ else judged[::3]
        seen = seen * (round_ > 1) + [_walk(example, perceptron) for example in share]
        perceptron = _fit(
            *map(np.concatenate, zip(*seen, strict=True)), updates=updates * (round_ + 1) // rounds, random=random
        )
    return perceptron


def _walk(example: BurstExample, perceptron: Perceptron) -> tuple[np.ndarray, ...]:
    """Each burst's description, label, weight and log-odds."""
    patterns = example.patterns.astype(np.float32)
    readout = Readout(perceptron, patterns.shape[1])
    features, log_odds = np.empty((len(patterns), len(FEATURES)), np.float32), np.empty(len(patterns))
    for first, end in enumerate(np.searchsorted(example.times_s, example.times_s + LOOK_AHEAD_S).tolist()):
        log_odds[first] = readout.judge_first(example.times_s[first:end], example.sizes[first:end], patterns[first:end])
        features[first] = readout.features
    return features, example.is_beat, np.full(len(patterns), example.weight), log_odds


def _fit(
    features: np.ndarray,
    is_beat: np.ndarray,
    weights: np.ndarray,
    log_odds: np.ndarray,
    *,
    updates: int,
    random: np.random.Generator,
) -> Perceptron:
    mean, spread = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64) + 1e-3
    inputs = np.ones((len(features), len(FEATURES) + 1), np.float32)
    inputs[:, :-1] = (features - mean.astype(np.float32)) / spread.astype(np.float32)
    drawn = np.where(np.where(is_beat, log_odds, -log_odds) > _EASY_LOG_ODDS, _EASY_SHARE, 1).astype(np.float32)
    hidden = random.normal(0, 0.15, (_UNITS, len(FEATURES) + 1)).astype(np.float32)
    output = random.normal(0, 0.2, _UNITS + 1).astype(np.float32)
    adam = Adam([hidden, output])
    odds = drawn * weights
    for update, batch in enumerate(random.choice(len(inputs), (updates, _BATCH), p=odds / odds.sum())):
        rows = inputs[batch]
        active = np.maximum(rows @ hidden.T, 0)
        error = (0.5 + 0.5 * np.tanh((active @ output[:-1] + output[-1]) / 2) - is_beat[batch]) / drawn[batch]
        rate = _RATE * (1 - update / updates)
        by_hidden = (error[:, None] * output[:-1] * (active > 0)).T @ rows
        adam.step([by_hidden, np.append(error @ active, error.sum())], [rate, rate])
        hidden *= 1 - rate * _DECAY
        output *= 1 - rate * _DECAY
    unscaled = hidden[:, :-1] / spread
    return Perceptron(np.column_stack([unscaled, hidden[:, -1] - unscaled @ mean]), output.astype(np.float64))
