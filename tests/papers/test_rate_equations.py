"""The encoders and readouts of Das 2018 and Zheng 2018, each against a value from elsewhere."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.errors import RecordingError
from spikebeat.papers.das2018 import clustering, detector
from spikebeat.papers.das2018.clustering import Clusters, fit_clusters, objective, particle_swarm
from spikebeat.papers.das2018.counts import count_bounds, count_probabilities, expected_count
from spikebeat.papers.das2018.network import SupportVectorMachine, build_paper_liquid, rate_settings
from spikebeat.papers.das2018.states import LevelEncoder, Window
from spikebeat.papers.das2018.svm import fit_svm
from spikebeat.papers.zheng2018 import SlopeEncoder, monte_carlo

#: Every span rises from 0 to 10 in one tick.
FIRST = np.resize([0.0, 10.0], (2, 1000))


def test_das_figure_5_thresholds_move_one_delta_a_tick_and_only_rises_spike():
    encoder = LevelEncoder(FIRST, 0.1)
    # The lower threshold: -0.5, then -0.5 0.5 1.5 2.5 2.5 1.5 0.5 0.5 1.5.
    assert np.flatnonzero(encoder.push(np.array([0.4, 3, 3, 3, 3, 1, 1, 1, 1.6]))).tolist() == [1, 2, 3, 8]


def test_zheng_figure_4_a_steep_rise_spikes_and_a_slow_one_does_not():
    encoder = SlopeEncoder(FIRST, 0.1)
    spikes = [*encoder.push(np.array([0.9, 1.8, 2.7, 9])), *encoder.push(np.array([9.5, 0, 1.1]))]
    assert np.flatnonzero(spikes).tolist() == [3, 6]


def test_das_section_2_2_wiring():
    inhibited_its_own = 0
    counts = dict.fromkeys(["excitatory->excitatory", "excitatory->inhibitory", "inhibitory->excitatory"], 0)
    for seed in range(10):
        network = build_paper_liquid(rate_settings("das2018", seed=seed))
        parts = network.projections
        assert parts.keys() == {"encoder->excitatory", *counts}
        counts = {name: count + parts[name].pre.size for name, count in counts.items()}
        onto, back = (parts[name].matrix_mv() for name in ("excitatory->inhibitory", "inhibitory->excitatory"))
        inhibited_its_own += onto.multiply(back.T).nnz
        for name, part in parts.items():
            assert (np.abs(part.weights_mv * (-1 if name.startswith("inh") else 1) - 0.1) <= 0.05).all()
            assert set(part.delays_ms + 1) == {1, 2}
    assert inhibited_its_own == 0
    assert list(counts.values()) == pytest.approx([640 * 63 * 0.01, 640 * 16 * 0.1, 640 * 16 * 0.09], rel=0.12)
    neurons = {name: (each.size, each.neuron.a, each.neuron.d) for name, each in network.populations.items()}
    assert neurons == {"excitatory": (64, 0.02, 8), "inhibitory": (16, 0.1, 2)}


def test_das_8_10_and_11_by_hand():
    # A weight of 0.5 + ln 3 gives 3/4, and one of 0.5 gives 1/2. So the state becomes (3, 1).
    position = np.array([[0.5 + math.log(3), 0.5], [0, 0], [3, 2]])
    state = np.array([[4.0, 2.0]])
    assert Clusters(position, 2).qrs_probability(state) == pytest.approx([10 / 11])
    assert Clusters(position, 1.5).qrs_probability(state) == pytest.approx([100 / 101])
    assert objective(state, position[None], 2)[0] == pytest.approx([10 / 121 + 100 / 121])


def test_das_9_by_hand(monkeypatch):
    monkeypatch.setattr(clustering, "OWN_PULL", 0.5)
    monkeypatch.setattr(clustering, "SWARM_PULL", 0.25)
    assert clustering.move_particles(1.0, 2.0, 3.0, 9.0) == (6.0, 5.0)


def two_kinds_of_bin():
    rng = np.random.default_rng(0)
    qrs = rng.random(600) < 0.12
    return rng.poisson(np.where(qrs[:, None], 4, 0.2), (600, 8)).astype(float), qrs


@pytest.mark.parametrize("search", [particle_swarm, monte_carlo])
def test_both_searches_find_the_qrs_bins(search):
    states, qrs = two_kinds_of_bin()
    clusters = fit_clusters(states, search, 2, np.random.default_rng(0))
    assert ((clusters.qrs_probability(states) > 0.5) == qrs).mean() > 0.99


def test_the_swarm_comes_near_the_minimum_that_iterating_das_8_finds():
    states, _ = two_kinds_of_bin()
    weighted, centres = states / (1 + math.exp(0.5)), np.array([[0.1] * 8, [1.0] * 8])
    for _ in range(50):
        distances = ((weighted[:, None] - centres) ** 2).sum(axis=2)
        shares = (1 / distances / (1 / distances).sum(axis=1, keepdims=True)) ** 2
        centres = shares.T @ weighted / shares.sum(axis=0)[:, None]
    least = (shares * distances).sum()
    found = objective(states, fit_clusters(states, particle_swarm, 2, np.random.default_rng(0)).position[None], 2).sum()
    assert least <= found < 1.3 * least


@given(st.lists(st.floats(0, 1), min_size=1, max_size=7))
def test_das_21_to_23_equal_the_sum_over_subsets_15(chances):
    expected = np.zeros(len(chances) + 1)
    for outcome in itertools.product((0, 1), repeat=len(chances)):
        expected[sum(outcome)] += math.prod(p if hit else 1 - p for p, hit in zip(chances, outcome, strict=True))
    probabilities = count_probabilities(np.array(chances))
    assert probabilities == pytest.approx(expected, abs=1e-12)
    assert expected_count(probabilities) == pytest.approx(sum(chances), abs=1e-9)


def test_a_minute_of_equal_chances_is_binomial():
    probabilities, binomial = count_probabilities(np.full(600, 0.12)), scipy.stats.binom(600, 0.12)
    assert probabilities == pytest.approx(binomial.pmf(np.arange(601)), abs=1e-12)
    assert count_bounds(probabilities) == binomial.interval(0.95)


def test_the_svm_by_hand():
    # Two points at ±1 from the plane: w²/2 + 2(1 - w)² is least at w = 0.8.
    plane = fit_svm([np.array([[2.0], [4.0]])], [np.array([False, True])])
    assert plane.tolist() == pytest.approx([0.8, -2.4], abs=1e-3)
    svm = SupportVectorMachine(weights=(0.8, *[0.0] * 63), offset=-2.4, trained_on="")
    assert svm.qrs_probability(np.tile([[2.9], [3.1]], 64)).tolist() == [0, 1]
    with pytest.raises(RecordingError, match="with a beat and bins without"):
        fit_svm([np.ones((3, 1))], [np.ones(3, bool)])


@pytest.mark.parametrize(("rate", "beats"), [("count", 2), ("expectation", 2.2)])
def test_das_13_and_23_and_zheng_10_by_hand(monkeypatch, rate, beats):
    chances = np.array([0.9, 0.4, 0.6, 0.3, *[0] * 596])
    monkeypatch.setattr(detector, "fit_clusters", lambda *_: SimpleNamespace(qrs_probability=lambda states: chances))
    window = Window(60, 120, np.ones((600, 64)), np.ones((600, 1)), None)
    minute, times_s = detector.WindowReader(rate_settings("das2018", rate=rate)).read(window)
    # No beat has a chance of 0.0168, and four have one of 0.0648.
    assert (minute.bpm, minute.low, minute.high, times_s) == (beats, 1, 4, [60.05, 60.25])
