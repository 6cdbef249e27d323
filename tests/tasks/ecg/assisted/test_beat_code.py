from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spikebeat.tasks.ecg.assisted.beat_code import Grids, fit_code
from spikebeat.tasks.ecg.assisted.beat_features import BEAT_FEATURES

SAMPLE = np.random.default_rng(0).normal(size=(900, len(BEAT_FEATURES)))
CODE = fit_code(
    SimpleNamespace(samples=lambda rng: (np.median(SAMPLE, axis=0), SAMPLE, SAMPLE)), np.random.default_rng(1)
)


def test_a_grid_spikes_in_the_beat_s_cell():
    grids = Grids(np.array([[0, 1], [1, 2]]), np.array([[[0.0, 1], [10, 20]], [[5, 6], [-1, 1]]]))
    assert grids.channels == 18
    assert grids.spiking(np.array([[0.5, 25, -3], [0, 5.5, 9]])).tolist() == [[3 + 2, 9 + 6], [0, 9 + 3 + 2]]


@given(arrays(float, (3, len(BEAT_FEATURES)), elements=st.floats(), fill=st.floats()))
def test_any_values_give_one_spike_in_each_grid(values):
    coded = CODE.encode(values)
    assert (coded.coarse // 3 == np.arange(len(BEAT_FEATURES))).all()
    assert (coded.fine // 27 == np.arange(CODE.fine_channels // 27)).all()


def test_coarse_bins_are_equally_full():
    assert np.ptp(np.bincount(CODE.encode(SAMPLE).coarse.ravel())) <= 4


def test_every_measure_reaches_the_output():
    assert {*CODE.shape.features.ravel(), *CODE.rhythm.features.ravel()} == set(range(len(BEAT_FEATURES)))


def test_an_unknown_measure_counts_as_its_median():
    unknown, usual = CODE.encode(np.full((1, len(BEAT_FEATURES)), np.nan)), CODE.encode(np.median(SAMPLE, axis=0)[None])
    assert (unknown.fine == usual.fine).all()
