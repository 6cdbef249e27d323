from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.tasks.rhythm.augmentation import crossed, vary
from spikebeat.tasks.rhythm.ecg import filtered, independent
from spikebeat.tasks.rhythm.features import DESIGN, STEPS, channel_rates, encode, log_odds, measure
from tests.twelve_leads import twelve_leads


def window(**heart):
    leads, onsets_s = twelve_leads(**heart)
    return independent(filtered(leads)), np.rint((onsets_s + 0.04) * 250).astype(int)


USUAL = window()


@pytest.mark.parametrize(("bpm", "pr_s"), [(45, 0.28), (75, 0.14), (75, 0.22), (110, 0.16)])
def test_rate_and_pr_interval_are_those_that_were_drawn(bpm, pr_s):
    features = measure(*window(bpm=bpm, pr_s=pr_s))
    assert features.rate_bpm == pytest.approx(bpm, rel=0.015)
    assert features.pr_ms[0] == pytest.approx(1000 * pr_s, abs=20)


def test_a_block_widens_the_complex_and_fibrillation_loses_the_p_wave():
    usual, fibrillating = measure(*USUAL), measure(*window(fibrillating=True))
    for block in ("LBBB", "RBBB"):
        assert usual.qrs_ms[0] < 105 < 125 < measure(*window(block=block)).qrs_ms[0]
    assert fibrillating.p_repeats[0] < 0.4 < 0.8 < usual.p_repeats[0]
    assert fibrillating.irregularity.min() > 3 * usual.irregularity.max()


@given(st.floats(-6, 6), st.integers(-8, 8))
def test_neither_gain_nor_the_finder_s_delay_changes_the_code(exponent, delay):
    leads, beats = USUAL
    np.testing.assert_array_equal(
        channel_rates(measure(leads * 10**exponent, beats + delay)), channel_rates(measure(leads, beats))
    )


@given(st.integers(0, 2**32), st.lists(st.integers(0, 2499), min_size=3, max_size=40))
def test_any_variation_and_any_beats_can_be_coded(seed, beats):
    for leads, found in (vary(*USUAL, np.random.default_rng(seed)), (USUAL[0], np.sort(beats))):
        with np.errstate(all="raise", under="ignore"):
            rates = channel_rates(measure(leads, found))
        assert rates.shape == DESIGN.sizes[:1]
        assert rates.max() == STEPS


def test_a_crossed_example_has_one_heart_s_rhythm_and_another_s_complex_with_their_labels():
    slow, wide = measure(*window(bpm=48, pr_s=0.26)), measure(*window(bpm=118, block="LBBB"))

    def with_complex(rhythm, qrs):
        return replace(rhythm, qrs_ms=qrs.qrs_ms, qrs_wave=qrs.qrs_wave, qrs_areas=qrs.qrs_areas)

    hearts = {
        (0, 1, 0, 0, 1, 0): slow,
        (0, 0, 1, 0, 0, 1): wide,
        (0, 1, 1, 0, 1, 0): with_complex(slow, wide),
        (0, 0, 0, 0, 0, 1): with_complex(wide, slow),
    }
    expected = {labels: tuple(channel_rates(features)) for labels, features in hearts.items()}
    labels, rates = (np.array(list(part)[:2] * 40) for part in (expected, expected.values()))
    rates, labels = crossed(rates, labels, np.random.default_rng(0))
    assert set(zip(map(tuple, labels), map(tuple, rates), strict=True)) == set(expected.items())


def test_a_channel_spikes_as_often_as_its_rate_says():
    rates = np.arange(3 * DESIGN.sizes[0]).reshape(3, -1) % (STEPS + 1)
    np.testing.assert_array_equal(encode(rates).sum(axis=1), rates)


def test_a_class_is_read_from_its_own_eight_neurons():
    spikes = np.zeros((1, STEPS, 48), bool)
    spikes[0, :, 8:16] = spikes[0, ::2, 40:] = True
    assert log_odds(spikes).tolist() == [[-12, 12, -12, -12, -12, 0]]
