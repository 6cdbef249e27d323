"""The search for the open values of Amirshahi 2019 runs fast copies of its layers. They must match the emulator."""

import numpy as np
import pytest

from benchmarks.tune_amirshahi import layers, protocol
from spikebeat.backends import deploy
from spikebeat.papers.amirshahi2019 import network, training
from spikebeat.papers.amirshahi2019.design import CLASSES, DESIGN
from spikebeat.papers.amirshahi2019.encoder import rates_hz
from spikebeat.papers.amirshahi2019.presentation import with_reset
from spikebeat.tasks.ecg.classifiers.learning import TrainingSettings

pytestmark = pytest.mark.slow

EMULATOR = deploy("emulator", "cpu")
VALUES = layers.values_of(DESIGN)
SEGMENTS = np.sin(np.arange(252) / np.arange(5, 17)[:, None]) ** 5 / 3


def dense(raster, sources):
    spikes = np.zeros((len(raster.first) - 1, sources), bool)
    spikes[np.repeat(np.arange(len(spikes)), np.diff(raster.first)), raster.sources] = True
    return spikes


@pytest.fixture(scope="module")
def inputs():
    return protocol.poisson_raster(DESIGN, SEGMENTS, np.random.default_rng(0))


def gaussian(inputs, interval_steps):
    gains, decay = np.ones(DESIGN.signed_windows), layers.decay_table(DESIGN.gaussian_tau_ms)
    return layers.gaussian(inputs, network.gaussian_weights(DESIGN, gains), gains, interval_steps, decay, VALUES)


def test_the_input_cells_fire_at_their_rates(inputs):
    expected = 200 * (1 - np.exp(-rates_hz(DESIGN, SEGMENTS) / 1000))
    counts = dense(inputs, DESIGN.channels).reshape(len(SEGMENTS), 200, -1).sum(axis=1)
    assert counts.sum() == pytest.approx(expected.sum(), rel=0.02)
    assert (counts - expected).var() == pytest.approx(expected.mean(), rel=0.15)


def test_the_gains_are_the_emulators(inputs):
    ones = np.ones(DESIGN.signed_windows)
    with EMULATOR(network.gaussian_layer(DESIGN, ones, learns=True)) as backend:
        backend.run(dense(inputs, DESIGN.channels))
        learned_mv = backend.weights_mv("encoder->gaussian").diagonal()
    assert learned_mv == pytest.approx(network.gaussian_weights(DESIGN, gaussian(inputs, 400)[1][-1]), rel=0.01)


def test_the_features_and_the_outputs_learn_the_emulators_weights(inputs):
    random, (windows, features, _) = np.random.default_rng(1), DESIGN.features_shape
    features_mv, inhibition_mv = random.random(DESIGN.features_shape), np.zeros((windows, features, features))
    ones, active, stimulus = np.ones(windows), random.random((windows, features)) > 0.2, dense(inputs, DESIGN.channels)
    with EMULATOR(network.learning_features(DESIGN, ones, features_mv, inhibition_mv, active)) as backend:
        backend.run(stimulus)
        expected = [
            network.blocks_of(backend.weights_mv(f"{name}->features"), windows) for name in ("gaussian", "inhibitory")
        ]
    fired, _ = gaussian(inputs, 0)
    layers.learn_features(fired, features_mv, inhibition_mv, active, layers.decay_table(DESIGN.stdp_tau_ms), VALUES)
    assert inhibition_mv.any()
    assert features_mv == pytest.approx(expected[0]) and inhibition_mv == pytest.approx(expected[1])

    spikes = layers.features(fired, features_mv, VALUES)
    with EMULATOR(network.feature_layers(DESIGN, ones, features_mv)) as backend:
        assert np.array_equal(backend.run(stimulus).spikes["features"], dense(spikes, windows * features))

    # The emulator rewards a beat on the next one's first step, and forgets the spikes of that step.
    recorded = dense(spikes, windows * features)
    recorded[::200] = False
    spikes = layers.Raster(np.r_[0, recorded.sum(axis=1).cumsum()].astype("i4"), recorded.nonzero()[1].astype("i4"))
    design = DESIGN.model_copy(update={"output_beats": len(SEGMENTS), "output_epochs": 4})
    classes, outputs_mv = random.integers(4, size=len(SEGMENTS)), training.initial_outputs(design, random)
    beats, settings = np.split(with_reset(recorded), len(SEGMENTS)), TrainingSettings(EMULATOR, "", seed=2)
    expected_mv, _ = training.learn_outputs(design, outputs_mv, beats, np.array(CLASSES)[classes], settings)
    order, sizes = training.output_schedule(design, np.random.default_rng(2))
    learned_mv = outputs_mv.T.copy()
    layers.winners(spikes, order, learned_mv, classes, sizes, VALUES)
    assert learned_mv == pytest.approx(expected_mv.T) and expected_mv != pytest.approx(outputs_mv, abs=0.01)
