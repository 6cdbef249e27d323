"""Training on a small scale, and its simulation against the emulator."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.train_assisted import gradient, synapses
from benchmarks.train_assisted.examples import Lead, encode
from benchmarks.train_assisted.recipe import TrainingSettings, liquid_spikes, make_examples, train
from benchmarks.train_assisted.synapses import FAN_IN
from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from spikebeat.tasks.ecg.assisted.bursts import UNIT, BurstFinder, hann_window, lag_steps
from spikebeat.tasks.ecg.assisted.detector import AssistedDetector
from spikebeat.tasks.ecg.assisted.encoder import CHANNELS
from spikebeat.tasks.ecg.assisted.liquid import (
    LEVEL_MV,
    NEURON,
    LiquidSettings,
    load_weights,
    save_weights,
    shipped_weights,
    wire,
)
from spikebeat.tasks.ecg.pipeline import find_beats
from spikebeat.tasks.ecg.presets import preset_of
from spikebeat.training.origin import Origin
from tests.finding import FS_HZ, assert_same_beats, find, strung

pytestmark = pytest.mark.slow
SMALL = LiquidSettings(neurons=20)


def test_the_simulation_in_training_is_the_compiled_liquid(demo_ecg):
    weights = shipped_weights(SMALL.neurons)
    stimulus = encode(demo_ecg[0][: 30 * FS_HZ], FS_HZ, np.empty(0), 4.0).stimulus(0, 7000)
    votes = np.pad(weights.readout / UNIT, ((CHANNELS, 0), (0, 0)))
    matrix = np.hstack([weights.synapses * LEVEL_MV / NEURON.threshold_mv, votes]).astype(np.float32)
    kept, lags = math.exp(-4 / NEURON.tau_voltage_ms), tuple(lag_steps(0.004).tolist())
    voltages, _, _, cast = gradient._forward(matrix, (1.0,) * SMALL.neurons, kept, stimulus, lags)
    with open_backend("emulator", compile(wire(shipped_weights(SMALL.neurons).synapses, SMALL))) as backend:
        assert (voltages > 1).sum(axis=0) == pytest.approx(liquid_spikes(backend, stimulus).sum(axis=0), rel=0.1, abs=3)
    bursts, sizes = (
        BurstFinder(0.004, weights.readout).push(voltages > 1),
        np.convolve(cast, hann_window(0.004), "same"),
    )
    assert len(bursts) > 40
    for burst in bursts[1:]:
        step = round(burst.time_s / 0.004)
        assert burst.size == pytest.approx(sizes[step - 20 : step + 21].max(), abs=0.05)


def test_the_slope_of_the_loss_is_its_finite_difference():
    random = np.random.default_rng(0)
    log_odds, nudge = random.normal(-3, 2, 500).astype(np.float32), random.normal(0, 0.01, 500).astype(np.float32)
    (up, _), (down, _), (_, slope) = (
        gradient._loss(log_odds + k * nudge, np.array([150, 300]), 0.004, 90, 410) for k in (1, -1, 0)
    )
    assert (up - down) / 2 == pytest.approx(slope @ nudge, rel=0.01)


def test_a_short_course_learns_to_find_beats_and_repeats_itself(demo_ecg, tmp_path):
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.1, 140))
    lead = Lead(strung(demo_ecg[0], times_s, 120), FS_HZ, times_s, np.full(len(times_s), "N"))
    course = TrainingSettings(
        pieces=60, piece_s=20, updates=150, readout_pieces=60, readout_rounds=2, readout_updates=600
    )
    for name in "first", "again":
        examples = make_examples([lead], [4.0], course, seed=1)
        origin = Origin("strung beats", ("one",), 1, 2)
        weights = train(examples, 20, course, origin, lambda net: open_backend("emulator", compile(net)))
        save_weights(weights, tmp_path / name)
    assert (tmp_path / "first").read_bytes() == (tmp_path / "again").read_bytes()

    weights, samples = load_weights(tmp_path / "first"), demo_ecg[0][: 14 * FS_HZ]
    assert np.count_nonzero(weights.synapses, axis=0).max() <= FAN_IN
    with open_backend("emulator", compile(wire(weights.synapses, SMALL))) as backend:
        preset = replace(preset_of("small", SMALL), detector=AssistedDetector(SMALL, weights))
        found = find_beats(preset, backend, [samples], FS_HZ)
    assert_same_beats([beat.time_s for beat in found.beats], find(samples).beats_s)


@pytest.mark.parametrize("update", [0, 20])
def test_a_gradient_that_overflows_leaves_no_trace(update, demo_ecg, monkeypatch):
    times_s = np.arange(1, 20, 0.8)
    examples = [encode(strung(demo_ecg[0], times_s, 21), FS_HZ, times_s, 4.0)]
    batch_gradient = synapses._batch_gradient

    def fitted(overflow):
        calls = itertools.count()

        def spoilt(*arguments):
            by_weight, *rest = batch_gradient(*arguments)
            if next(calls) == update:
                by_weight[CHANNELS:] = overflow
            return by_weight, *rest

        monkeypatch.setattr(synapses, "_batch_gradient", spoilt)
        return synapses.fit_synapses(examples, 20, 50, np.random.default_rng(0))

    levels, votes = fitted(np.inf)
    assert levels.any() and votes.any()
    np.testing.assert_equal((levels, votes), fitted(np.nan))
