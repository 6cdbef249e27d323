import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.tasks.ecg.encoders.delta import LevelCrossing
from spikebeat.tasks.ecg.encoders.front_end import Steps

WAVES = np.sin(np.arange(3000) / 9) * np.random.default_rng(0).uniform(0.2, 1, 30).repeat(100)


def encoded(values, fractions=(0.16, 0.4), cuts=()):
    encoder, blocks = LevelCrossing(0.004, fractions), np.split(np.asarray(values, np.float64), cuts)
    return np.vstack([encoder.push(Steps(each, np.ones(len(each))), each is blocks[-1]) for each in blocks])


def test_a_triangle_by_hand():
    # Its size is 1, so the thresholds are about 0.3 and 0.7. From 0.35 to 1 is two of the finer, and one spike.
    spikes = encoded([0, 0.2, 0.35, 1, 0.8, 0.5, -0.1], (0.3, 0.7))
    assert [np.flatnonzero(channel).tolist() for channel in spikes.T] == [[2, 3], [5, 6], [3], [6]]


@given(st.integers(-40, 40))
def test_gain_changes_nothing_and_polarity_exchanges_up_and_down(exponent):
    assert encoded(WAVES).sum() > 500
    np.testing.assert_array_equal(encoded(-WAVES * 2.0**exponent), encoded(WAVES)[:, [1, 0, 3, 2]])


@given(st.lists(st.integers(0, len(WAVES))).map(sorted))
def test_blocks_change_nothing(cuts):
    np.testing.assert_array_equal(encoded(WAVES, cuts=cuts), encoded(WAVES))


def test_the_threshold_follows_a_drop_in_gain():
    usual, dropped = encoded(np.tile(WAVES, 3)), encoded(np.concatenate([WAVES, WAVES / 20, WAVES / 20]))
    assert dropped[3050:3300].sum() < 0.1 * usual[3050:3300].sum()
    assert dropped[6000:].sum() > 0.9 * usual[6000:].sum()
