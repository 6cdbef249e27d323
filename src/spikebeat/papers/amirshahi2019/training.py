"""Section III-G: first the Gaussian layer learns, then the STDP and inhibitory layers together, and last the output."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity, Deploy
from spikebeat.graph import Network
from spikebeat.papers.amirshahi2019 import network
from spikebeat.papers.amirshahi2019.encoder import SIGNED_WINDOWS, STEPS_A_BEAT, WINDOW_SAMPLES, Array
from spikebeat.papers.amirshahi2019.labeller import class_of, show, winner, with_reset
from spikebeat.papers.amirshahi2019.network import (
    ENCODER,
    FEATURES,
    FEATURES_A_WINDOW,
    GAUSSIAN,
    INHIBITORY,
    MAX_WEIGHT_MV,
    OUTPUT,
)
from spikebeat.tasks.task import Progress

#: β is the mean of its values after each round of the second half.
GAIN_ROUNDS, GAIN_BEATS_A_ROUND = 10, 16
FEATURE_EPOCHS, FEATURE_BEATS_AN_EPOCH = 5, 60
UNSUPERVISED_DRAWS = GAIN_ROUNDS * GAIN_BEATS_A_ROUND + FEATURE_EPOCHS * FEATURE_BEATS_AN_EPOCH
#: Of the inhibitory neurons, in each epoch.
DROPPED_SHARE = 0.2
#: The features' spikes are recorded for so many drawn beats, and then shown again and again.
OUTPUT_BEATS, OUTPUT_EPOCHS = 600, 8
#: ψ starts within these shares of its maximum.
FIRST_OUTPUTS = (0.35, 0.5)
#: A class is drawn in proportion to its count to this power.
CLASS_POWER = 0.7


class Labelled(NamedTuple):
    """Beats of the classes that can be learned."""

    segments: Array
    labels: NDArray[np.str_]

    def take(self, chosen: np.ndarray) -> "Labelled":
        return Labelled(self.segments[chosen], self.labels[chosen])

    def draw(self, count: int, random: np.random.Generator) -> "Labelled":
        _, classes, counts = np.unique(self.labels, return_inverse=True, return_counts=True)
        chances = counts[classes] ** (CLASS_POWER - 1)
        return self.take(random.choice(len(chances), count, p=chances / chances.sum()))


def learn_gains(beats: Labelled, deploy: Deploy, random: np.random.Generator) -> tuple[Array, Activity]:
    first, gains = np.ones(SIGNED_WINDOWS), []
    with deploy(network.gaussian_layer(first, network.GAIN_RULE)) as backend:
        for _ in range(GAIN_ROUNDS):
            list(show(backend, beats.draw(GAIN_BEATS_A_ROUND, random).segments, random, GAUSSIAN))
            now = backend.weights_mv(f"{ENCODER}->{GAUSSIAN}").diagonal() / network.gaussian_weights(first)
            gains.append(now[::WINDOW_SAMPLES])
        return np.mean(gains[GAIN_ROUNDS // 2 :], axis=0), backend.activity


def learn_features(
    gains: Array, beats: Labelled, deploy: Deploy, random: np.random.Generator
) -> tuple[Array, Activity]:
    features_mv, work = random_features(random), []
    inhibition_mv = np.zeros((SIGNED_WINDOWS, FEATURES_A_WINDOW, FEATURES_A_WINDOW))
    for _ in range(FEATURE_EPOCHS):
        active = random.random((SIGNED_WINDOWS, FEATURES_A_WINDOW)) >= DROPPED_SHARE
        with deploy(network.learning_features(gains, features_mv, inhibition_mv, active)) as backend:
            list(show(backend, beats.draw(FEATURE_BEATS_AN_EPOCH, random).segments, random, FEATURES))
            features_mv = network.blocks_of(backend.weights_mv(f"{GAUSSIAN}->{FEATURES}"))
            learned_mv = network.blocks_of(backend.weights_mv(f"{INHIBITORY}->{FEATURES}"))
            inhibition_mv = np.where(active[:, None], learned_mv, inhibition_mv)
            work.append(backend.activity)
    return features_mv, reduce(add, work)


def random_features(random: np.random.Generator) -> Array:
    return random.uniform(0, MAX_WEIGHT_MV, (SIGNED_WINDOWS, FEATURES_A_WINDOW, WINDOW_SAMPLES))


def learn_outputs(
    layers: Network, outputs_mv: Array, beats: Labelled, deploy: Deploy, random: np.random.Generator, report: Progress
) -> tuple[Array, dict[str, Activity]]:
    """`layers` are those up to the features."""
    drawn = beats.draw(OUTPUT_BEATS, random)
    with deploy(layers) as front:
        recorded = [with_reset(spikes) for spikes in show(front, drawn.segments, random, FEATURES)]
    order = np.concatenate([random.permutation(OUTPUT_BEATS) for _ in range(OUTPUT_EPOCHS)])
    outputs = len(outputs_mv)
    # The verdict on a beat comes with the reset on the first step of the next. It shrinks from epoch to epoch.
    reward = np.zeros((STEPS_A_BEAT, outputs))
    with deploy(network.learning_outputs(outputs_mv)) as backend:
        for done, beat in enumerate(order, 1):
            best = winner(backend.run(recorded[beat], reward={OUTPUT: reward}).spikes[OUTPUT])
            reward[0] = 0
            size = 1 - (done - 1) // OUTPUT_BEATS / OUTPUT_EPOCHS
            reward[0, best] = size if class_of(best, outputs) == drawn.labels[beat] else -size
            report(done, len(order))
        backend.run(1, reward={OUTPUT: reward[:1]})
        return backend.weights_mv(f"{FEATURES}->{OUTPUT}"), {"recording": front.activity, OUTPUT: backend.activity}
