"""Join the network's answers for successive windows into one rate, and decide where that rate can be trusted.

Everything here looks only at the past.
"""

from dataclasses import dataclass

import numpy as np
import scipy.interpolate
import scipy.ndimage

from spikebeat.tasks.pulse.windows import HOP_S

NO_SIGNAL = "the PPG is flat or missing"
NO_PULSE = "the PPG shows no pulse"
AMBIGUOUS = "the pulse cannot be told from other rhythms"

#: The filter's states are rates this far apart.
_STATE_STEP_BPM = 1.0
#: The chance of a change from one window to the next falls as exp(-(change / scale) ** shape).
_CHANGE_SCALE_BPM = 4.5
_CHANGE_SHAPE = 1.4
#: The chance of a jump to any rate, which lets the filter leave a wrong track.
_JUMP_CHANCE = 1e-9
#: The weight of a window's evidence, from an undecided window to a certain one. Windows overlap, so it is below 1.
_EVIDENCE_WEIGHTS = (0.35, 0.75)
_QUANTILES = (0.025, 0.5, 0.975)

#: A window's support is the network's probability for the rates within this of the tracked one.
_SUPPORT_REACH_BPM = 9.0
_NEWEST_WEIGHT = 0.4  # of the newest window in the running mean of the support
_FIRST_SUPPORT = 0.5  # the value from which that mean starts
#: The mean support that a rate needs, with acceleration and without. Without it the tracker can follow an arm's swing.
_MIN_SUPPORTS = (0.08, 0.6)
#: The widest bounds with which a rate is given, with acceleration and without.
_MAX_WIDTHS_BPM = (50.0, 25.0)
#: The tracked rate may be a harmonic if a half or a third of it has more than this share of its mean support.
_MAX_SUBHARMONIC_SHARE = 0.15
_SUBHARMONIC_REACH_BPM = 4.0
#: A window with this support of its own may have wide bounds, as the first window has.
_CLEAR_SUPPORT = 0.85
#: A larger change is a jump. Without acceleration it is taken for the start of a movement, until the track is back
#: within this distance of the last trusted rate.
_MAX_CHANGE_BPM = 18.0
_CHANGE_WINDOWS = 3  # over which that change is measured
_MAX_DRIFT_BPM_PER_S = 0.05  # by which that distance grows, since the true rate moves meanwhile
#: This mean support is trusted after a jump up, and after a jump down. An arm swings more slowly than the heart beats.
_MIN_SUPPORTS_AFTER_JUMP = (0.85, 0.92)
#: Without acceleration, a window with less support of its own gets no rate, since the track may lag behind a change.
_MIN_OWN_SUPPORT = 0.1


@dataclass(frozen=True, eq=False)
class Track:
    """For each window, the median and the middle 95% of the filter's belief, whether or not it is trusted."""

    bpm: np.ndarray
    low_bpm: np.ndarray
    high_bpm: np.ndarray


def track(probabilities: np.ndarray, candidates_bpm: np.ndarray) -> Track:
    """Run a forward Bayesian filter.

    Args:
        probabilities: As (windows, candidates). What a row lacks of 1 is the probability of no pulse.
        candidates_bpm: Evenly spaced rates.
    """
    states_bpm = np.arange(candidates_bpm[0], candidates_bpm[-1] + _STATE_STEP_BPM / 2, _STATE_STEP_BPM)
    changes_bpm = np.abs(states_bpm[:, None] - states_bpm)
    transitions = np.exp(-((changes_bpm / _CHANGE_SCALE_BPM) ** _CHANGE_SHAPE)) + _JUMP_CHANCE
    transitions /= transitions.sum(axis=0)
    to_states = scipy.interpolate.CubicSpline(candidates_bpm, np.eye(len(candidates_bpm)))(states_bpm)
    # The probability of the likeliest five neighbouring candidates.
    certainty = 5 * scipy.ndimage.uniform_filter1d(probabilities, 5, axis=1, mode="constant").max(axis=1)
    weights = np.interp(certainty**4, (0, 1), _EVIDENCE_WEIGHTS)
    # The first window overlaps no earlier one.
    weights[0] = 1

    belief, rates_bpm = np.ones(len(states_bpm)), np.empty((len(_QUANTILES), len(probabilities)))
    for window, (row, weight) in enumerate(zip(probabilities, weights, strict=True)):
        # "No pulse" adds the same evidence to every rate.
        evidence = np.log(row + max(1 - row.sum(), 1e-9) / len(row))
        belief = transitions @ belief * np.exp(weight * to_states @ (evidence - evidence.max()))
        belief /= belief.sum()
        rates_bpm[:, window] = np.interp(_QUANTILES, np.cumsum(belief) - belief / 2, states_bpm)
    return Track(bpm=rates_bpm[1], low_bpm=rates_bpm[0], high_bpm=rates_bpm[2])


def reasons_to_withhold(
    tracked: Track, probabilities: np.ndarray, candidates_bpm: np.ndarray, has_acceleration: np.ndarray
) -> list[str | None]:
    """For each window, why its rate cannot be trusted, or None. A row of `probabilities` is 0 without a signal."""
    reasons: list[str | None] = []
    support, no_pulse, subharmonic = _FIRST_SUPPORT, 0.0, 0.0
    trusted_bpm, trusted_window, has_jumped = np.nan, 0, False
    for window, (row, bpm) in enumerate(zip(probabilities, tracked.bpm, strict=True)):
        if not row.any():
            # The sensor may come back on another wrist, or much later.
            support, no_pulse, subharmonic, trusted_bpm = _FIRST_SUPPORT, 0.0, 0.0, np.nan
            reasons.append(NO_SIGNAL)
            continue
        own_support = row[np.abs(candidates_bpm - bpm) <= _SUPPORT_REACH_BPM].sum()
        support += _NEWEST_WEIGHT * (own_support - support)
        no_pulse += _NEWEST_WEIGHT * (1 - row.sum() - no_pulse)
        slower = np.abs(candidates_bpm - bpm / np.array([[2], [3]])).min(axis=0) <= _SUBHARMONIC_REACH_BPM
        subharmonic += _NEWEST_WEIGHT * (row[slower].sum() - subharmonic)
        has_jumped |= abs(bpm - tracked.bpm[max(window - _CHANGE_WINDOWS, 0)]) > _MAX_CHANGE_BPM
        lacks_motion = not has_acceleration[window]
        is_far = abs(bpm - trusted_bpm) > _MAX_CHANGE_BPM + _MAX_DRIFT_BPM_PER_S * HOP_S * (window - trusted_window)
        may_be_movement = has_jumped and is_far and support < _MIN_SUPPORTS_AFTER_JUMP[int(bpm < trusted_bpm)]
        may_be_harmonic = subharmonic > _MAX_SUBHARMONIC_SHARE * support
        is_doubtful = lacks_motion and (may_be_movement or may_be_harmonic or own_support < _MIN_OWN_SUPPORT)
        is_wide = tracked.high_bpm[window] - tracked.low_bpm[window] > _MAX_WIDTHS_BPM[lacks_motion]
        if max(no_pulse, 1 - row.sum()) > 0.5:
            reasons.append(NO_PULSE)
        elif support < _MIN_SUPPORTS[lacks_motion] or is_doubtful or (is_wide and own_support < _CLEAR_SUPPORT):
            reasons.append(AMBIGUOUS)
        else:
            reasons.append(None)
            trusted_bpm, trusted_window, has_jumped = bpm, window, False
    return reasons
