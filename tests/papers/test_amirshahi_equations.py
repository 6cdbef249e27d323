"""The code and the layers of Amirshahi 2019. Its learning rules are tested in tests/backends/floating."""

import math

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends import deploy
from spikebeat.papers.amirshahi2019 import encoder as code
from spikebeat.papers.amirshahi2019 import network, training
from spikebeat.papers.amirshahi2019.design import FORMAT_1_DESIGN
from spikebeat.papers.amirshahi2019.presentation import class_of, present, winner, with_reset
from spikebeat.tasks.ecg.classifiers.learning import Pool

EMULATOR = deploy("emulator", "cpu")
#: The worked values below are for this design: 7 windows of 63 samples, 6 features a window and 12 outputs.
DESIGN = FORMAT_1_DESIGN


def segments_in_blocks(samples, times_s, block):
    segmenter, parts = code.Segmenter(360), []
    for first in range(0, len(samples), block):
        due_s = [time_s for time_s in times_s if first <= time_s * 360 < first + block]
        parts.append(segmenter.push(samples[first : first + block], due_s, (first + block) / 360)[1])
    return np.concatenate([*parts, segmenter.finish()[1]])


def test_section_iii_a_a_segment_has_a_quarter_second_before_its_peak_and_045_s_after():
    bump = np.exp(-(((np.arange(1080) - 540) / 6) ** 2))
    (segment,) = segments_in_blocks(1000 * bump + 7, [1.5], 1080)
    assert len(segment) == round(0.7 * 360)
    # The causal filter takes up to two samples.
    assert 0 <= segment.argmax() - 0.25 * 360 <= 2
    assert segment.max() == 1


@given(st.integers(20, 1500))
def test_segments_do_not_depend_on_the_blocks(block):
    samples, times_s = np.random.default_rng(0).normal(size=1500), [0.1, 1.0, 1.2, 4.1]
    assert np.array_equal(segments_in_blocks(samples, times_s, block), segments_in_blocks(samples, times_s, 1500))


def test_2_and_3_windows_overlap_by_half_and_each_sign_has_its_own_cells():
    segment = np.zeros((1, 252))
    segment[0, 70], segment[0, 251] = 0.5, -1
    # ⌈7/2⌉ = 4 windows of 63 fill the segment, and the others start at 31, 94 and 157.
    expected = np.ones((14, 63))
    expected[2, 70 - 31] = expected[4, 70 - 63] = 1 + 125
    expected[13, 62] = 1 + 250
    assert np.array_equal(code.rates_hz(DESIGN, segment).reshape(14, 63), expected)


def test_section_iii_b_spikes_are_those_of_a_poisson_process():
    spikes = code.poisson_spikes(DESIGN, np.full((5, 252), 0.2), np.random.default_rng(0)).reshape(5, 200, 14, 63)
    for cells, rate_hz in ((spikes[:, :, 0::2], 51), (spikes[:, :, 1::2], 1)):
        a_beat = scipy.stats.binom(200, scipy.stats.poisson(rate_hz / 1000).sf(0))
        assert (cells.sum(axis=1).mean(), cells.sum(axis=1).var()) == pytest.approx(a_beat.stats(), rel=0.1)


def test_5_is_the_normal_density_times_the_gain_of_its_window():
    gains = np.arange(1.0, 15)
    expected = gains[:, None] * scipy.stats.norm(63 / 2, 63 / 3).pdf(np.arange(1, 64))
    assert network.gaussian_weights(DESIGN, gains) == pytest.approx(expected.ravel())


def test_1_and_4_a_gaussian_neuron_leaks_and_scales_the_rate_of_its_cell():
    gains = np.resize([0.25, 0.5], 14)
    with EMULATOR(network.gaussian_layer(DESIGN, gains)) as backend:
        counts = backend.run(np.ones((600, 882), bool)).spikes["gaussian"].sum(axis=0)
    # After n steps of input g, u = g(1 - kⁿ)/(1 - k). A neuron fires when that passes 0.05.
    kept = math.exp(-1 / 100)
    steps_a_spike = (
        np.floor(np.log(1 - 0.05 * (1 - kept) / network.gaussian_weights(DESIGN, gains)) / math.log(kept)) + 1
    )
    assert counts.tolist() == (599 // steps_a_spike).tolist()
    assert counts[63 + 31] / counts[31] == pytest.approx(2, abs=0.2)


def test_6_brings_loud_and_quiet_windows_near_the_target_rate():
    random = np.random.default_rng(0)
    segments = np.sin(np.arange(252) * 2 * np.pi / 21)[None].repeat(10, axis=0) * np.linspace(0.2, 0.7, 252)
    gains, _ = training.learn_gains(DESIGN, Pool(segments, np.array(["N"] * 10), np.zeros(10, int)), EMULATOR, random)
    with EMULATOR(network.gaussian_layer(DESIGN, gains)) as backend:
        spikes = np.array(list(present(DESIGN, backend, segments, random, "gaussian")))
    assert gains[0] > 1.8 * gains[-1]
    assert 1000 * spikes.reshape(-1, 14, 63).mean(axis=(0, 2)) == pytest.approx(np.full(14, 6), rel=0.15)


def test_section_iii_e_an_inhibitory_neuron_reaches_the_other_features_of_its_window_unless_dropped():
    active = np.ones((14, 6), bool)
    active[0, 2] = False
    graph = network.learning_features(DESIGN, np.ones(14), np.ones((14, 6, 63)), np.zeros((14, 6, 6)), active)
    back, forth = graph.projections["inhibitory->features"], graph.projections["features->inhibitory"]
    pairs = {(pre, post) for pre in range(84) for post in range(84) if pre // 6 == post // 6 and 2 != pre != post}
    assert set(zip(back.pre.tolist(), back.post.tolist(), strict=True)) == pairs
    assert forth.pre.tolist() == forth.post.tolist() == [neuron for neuron in range(84) if neuron != 2]


def test_section_iii_f_the_output_that_fires_most_wins_and_of_equals_the_quicker():
    spikes = np.zeros((200, 12), bool)
    assert class_of(DESIGN, winner(spikes)) == "N"
    spikes[[50, 150], 4] = spikes[[90, 140], 7] = spikes[[0, 10], 11] = True
    assert class_of(DESIGN, winner(spikes)) == "V"
    spikes[199, 4] = True
    assert class_of(DESIGN, winner(spikes)) == "S"


def test_a_beat_leaves_nothing_in_the_outputs_for_the_next():
    before, beat = np.random.default_rng(0).random((2, 200, 84)) < 0.02
    answers = []
    for earlier in (before, np.zeros_like(before)):
        with EMULATOR(network.learning_outputs(DESIGN, np.linspace(0.2, 1, 12 * 84).reshape(12, 84))) as backend:
            answers.append(backend.run(with_reset(np.concatenate([earlier, beat]))).spikes["output"][200:])
    assert answers[0][1:].any(axis=0).all()
    assert np.array_equal(*answers)
