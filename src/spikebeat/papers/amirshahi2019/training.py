"""Train the three layers one after another, in the order of section III-G."""

from functools import reduce
from operator import add

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity, Deploy
from spikebeat.papers.amirshahi2019 import network
from spikebeat.papers.amirshahi2019.design import Design
from spikebeat.papers.amirshahi2019.encoder import STEPS_PER_BEAT
from spikebeat.papers.amirshahi2019.network import ENCODER, FEATURES, GAUSSIAN, INHIBITORY, MAX_WEIGHT_MV, OUTPUT
from spikebeat.papers.amirshahi2019.presentation import class_of, present, winner
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import Labels, Pool, TrainingSettings

#: The gain β is averaged over the second half of these rounds.
GAIN_ROUNDS = 10
GAIN_BEATS_PER_ROUND = 16
#: The inhibitory neurons that drop out are drawn anew for each epoch of STDP.
FEATURE_EPOCHS = 5
FEATURE_BEATS_PER_EPOCH = 60
UNSUPERVISED_DRAWS = GAIN_ROUNDS * GAIN_BEATS_PER_ROUND + FEATURE_EPOCHS * FEATURE_BEATS_PER_EPOCH


def draw_beats(design: Design, beats: Pool, count: int, random: np.random.Generator) -> tuple[Values, Labels]:
    """Draw segments and their labels at random, with rare classes oversampled."""
    _, classes, counts = np.unique(beats.labels, return_inverse=True, return_counts=True)
    chances = counts[classes] ** (design.class_power - 1)
    drawn = random.choice(len(chances), count, p=chances / chances.sum())
    return beats.values[drawn], beats.labels[drawn]


def learn_gains(design: Design, beats: Pool, deploy: Deploy, random: np.random.Generator) -> tuple[Values, Activity]:
    """β of each signed window, by equation 6."""
    initial, history = np.ones(design.signed_windows), []
    with deploy(network.gaussian_layer(design, initial, learns=True)) as backend:
        for _ in range(GAIN_ROUNDS):
            segments, _ = draw_beats(design, beats, GAIN_BEATS_PER_ROUND, random)
            list(present(design, backend, segments, random, GAUSSIAN))
            gains = backend.weights_mv(f"{ENCODER}->{GAUSSIAN}").diagonal() / network.gaussian_weights(design, initial)
            history.append(gains[:: design.window_samples])
        return np.mean(history[GAIN_ROUNDS // 2 :], axis=0), backend.activity


def learn_features(
    design: Design, gains: Values, beats: Pool, deploy: Deploy, random: np.random.Generator
) -> tuple[Values, Activity]:
    """The weights w, by STDP from random ones, while the inhibitory layer learns beside them."""
    windows, features, _ = design.features_shape
    features_mv = random.uniform(0, MAX_WEIGHT_MV, design.features_shape)
    inhibition_mv, activities = np.zeros((windows, features, features)), []
    for _ in range(FEATURE_EPOCHS):
        active = random.random((windows, features)) >= design.dropout
        with deploy(network.learning_features(design, gains, features_mv, inhibition_mv, active)) as backend:
            segments, _ = draw_beats(design, beats, FEATURE_BEATS_PER_EPOCH, random)
            list(present(design, backend, segments, random, FEATURES))
            features_mv = network.blocks_of(backend.weights_mv(f"{GAUSSIAN}->{FEATURES}"), windows)
            learned_mv = network.blocks_of(backend.weights_mv(f"{INHIBITORY}->{FEATURES}"), windows)
            inhibition_mv = np.where(active[:, None], learned_mv, inhibition_mv)
            activities.append(backend.activity)
    return features_mv, reduce(add, activities)


def initial_outputs(design: Design, random: np.random.Generator) -> Values:
    """The weights ψ before R-STDP."""
    return MAX_WEIGHT_MV * random.uniform(design.min_initial_output, design.max_initial_output, design.outputs_shape)


def output_schedule(design: Design, random: np.random.Generator) -> tuple[NDArray[np.int64], Values]:
    """The order in which R-STDP sees the drawn beats, and the size of each reward. It shrinks from epoch to epoch."""
    order = np.concatenate([random.permutation(design.output_beats) for _ in range(design.output_epochs)])
    return order, np.repeat(1 - np.arange(design.output_epochs) / design.output_epochs, design.output_beats)


def learn_outputs(
    design: Design, outputs_mv: Values, recorded: list[NDArray[np.bool_]], labels: Labels, settings: TrainingSettings
) -> tuple[Values, Activity]:
    """The weights ψ after R-STDP. `recorded` holds the feature spikes of each beat, with the channel `RESET`."""
    order, sizes = output_schedule(design, settings.rng)
    # A beat's reward arrives with the reset, on the next beat's first step.
    reward = np.zeros((STEPS_PER_BEAT, len(outputs_mv)))
    with settings.deploy(network.learning_outputs(design, outputs_mv)) as backend:
        for done, (beat, size) in enumerate(zip(order, sizes, strict=True), 1):
            best = winner(backend.run(recorded[beat], reward={OUTPUT: reward}).spikes[OUTPUT])
            reward[0] = 0
            reward[0, best] = size if class_of(design, best) == labels[beat] else -size
            settings.report(done, len(order))
        backend.run(1, reward={OUTPUT: reward[:1]})
        return backend.weights_mv(f"{FEATURES}->{OUTPUT}"), backend.activity
