import numpy as np
import pytest
import scipy.special

from spikebeat.tasks.pulse.encoder import CANDIDATES_BPM
from spikebeat.tasks.pulse.tracker import AMBIGUOUS, NO_PULSE, NO_SIGNAL, reasons_to_withhold, track

EVEN = np.full((1, len(CANDIDATES_BPM)), 1 / len(CANDIDATES_BPM))


def sure_of(*rates_bpm):
    return scipy.special.softmax(-np.minimum(((CANDIDATES_BPM - np.array(rates_bpm)[:, None]) / 3) ** 2, 9), axis=1)


def reasons(probabilities, has_acceleration=False):
    tracked = track(probabilities, CANDIDATES_BPM)
    return reasons_to_withhold(tracked, probabilities, CANDIDATES_BPM, np.full(len(probabilities), has_acceleration))


def test_the_tracker_passes_over_one_outlier_and_follows_a_lasting_jump():
    probabilities = sure_of(*[80] * 5, 160, *[80] * 3, *[140] * 15)
    bpm = track(probabilities, CANDIDATES_BPM).bpm
    np.testing.assert_allclose(bpm[:9], 80, atol=1)
    assert (bpm[-1], reasons(probabilities)[-1]) == (pytest.approx(140, abs=1), None)


@pytest.mark.parametrize("has_acceleration", [False, True])
def test_the_old_rate_is_not_given_while_the_tracker_catches_up(has_acceleration):
    probabilities = sure_of(*[80] * 9, *[140] * 15)
    given = np.equal(reasons(probabilities, has_acceleration), None)
    assert not (given & (track(probabilities, CANDIDATES_BPM).bpm < 130))[11 if has_acceleration else 9 :].any()


def test_the_bounds_widen_without_evidence():
    tracked = track(np.vstack([sure_of(120, 120, 120), *[EVEN] * 5]), CANDIDATES_BPM)
    assert (np.diff((tracked.high_bpm - tracked.low_bpm)[2:]) > 0).all()


def test_two_rhythms_that_are_equally_likely_get_no_rate():
    assert reasons((sure_of(*[80] * 20) + sure_of(*[130] * 20)) / 2) == [AMBIGUOUS] * 20


def test_a_jump_to_a_steady_rhythm_is_trusted_only_with_acceleration():
    probabilities = np.vstack([sure_of(*[130] * 5), 0.85 * sure_of(*[85] * 40) + 0.15 * EVEN])
    assert reasons(probabilities)[5:] == [AMBIGUOUS] * 40
    assert reasons(probabilities, has_acceleration=True)[-1] is None


def test_no_pulse_and_no_signal_are_told_apart():
    assert reasons(np.vstack([sure_of(70), 0.1 * EVEN, 0 * EVEN, sure_of(70)])) == [None, NO_PULSE, NO_SIGNAL, None]
