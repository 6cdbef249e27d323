"""Tell noise from ECG by the liquid's bursts. It needs no clusters, so clusters are never fitted to noise.

An ECG makes the liquid fire in bursts that are alike, with little between them. The weights and limits here were
chosen on the training records, the paced records, and electrode motion, which is the noise most like an ECG.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Bursts are measured against the mean of this many of the segment's largest.
LARGEST_BURSTS = 3
#: A burst is strong if it has more than this share of that mean.
MIN_STRONG_SHARE = 0.5
#: Between these shares it is neither a QRS nor a small wave.
UNCLEAR_SHARES = (0.15, 0.65)
#: The cap on the dissimilarity of two bursts. A burst with no other to compare with has this value.
MAX_DISSIMILARITY = 0.4
#: Weights in the noise score, in which the share of stray spikes has the weight 1.
DISSIMILARITY_WEIGHT = 4.0
UNCLEAR_WEIGHT = 0.3
#: The waveforms of an ECG's strong bursts correlate better than this with other beats.
#: Those of electrode motion reach about 0.75, and 0.96 where it is rhythmic.
NEUTRAL_CORRELATION = 0.97
#: The score rises by this times the distance of their median under it, and falls likewise above it.
CORRELATION_WEIGHT = 5.0
#: A signal whose mean size is over this share of its peak has no rest between its waves. That of a sine is 0.64.
MAX_MEAN_OVER_PEAK = 0.35
#: This is added to such a signal's score, since homeostasis makes the liquid burst even on a steady oscillation.
OSCILLATION_SCORE = 1.0
#: Electrode motion seldom falls under this share, and a narrow QRS does.
SHARP_MEAN_OVER_PEAK = 0.11
#: The score falls by this times the distance under it. The bursts of a very short QRS vary with its phase in a step.
SHARPNESS_WEIGHT = 4.0

#: The running mean of the score follows about this many segments.
MEAN_SEGMENTS = 3
#: Noise begins at a segment whose score is over this.
MAX_SCORE = 1.12
#: Noise also begins where the running mean is over this.
MAX_MEAN_SCORE = 0.88
#: A segment whose score is under this is clean, and ends the noise.
CLEAN_SCORE = 0.55
#: Noise also ends where the score and its mean are both under this. Electrode motion has quieter moments.
FAIR_SCORE = 0.78
#: A minute whose median score is over this has no rate. Rhythmic motion passes for ECG in some of its segments.
MAX_MINUTE_SCORE = 0.86
#: A minute also has no rate if more than this share of its segments is noise.
MAX_NOISE_SHARE = 0.7


class Verdict(NamedTuple):
    """The judgement of one segment."""

    score: float
    is_noise: bool
    #: Whether this segment or an earlier one was clean. Until then, what passes for ECG may be rhythmic motion.
    has_seen_ecg: bool


class NoiseJudge:
    """Decides from the scores of successive segments, with hysteresis. A recording starts in the state of noise."""

    def __init__(self) -> None:
        self.is_noise, self.has_seen_ecg = True, False
        self._mean: float | None = None

    def add(self, score: float) -> Verdict:
        self._mean = mean = score if self._mean is None else self._mean + (score - self._mean) / MEAN_SEGMENTS
        if score < CLEAN_SCORE:
            self.is_noise, self.has_seen_ecg, self._mean = False, True, min(mean, FAIR_SCORE)
        elif self.is_noise:
            self.is_noise = max(score, mean) >= FAIR_SCORE
        else:
            self.is_noise = score > MAX_SCORE or mean > MAX_MEAN_SCORE
        return Verdict(score, self.is_noise, self.has_seen_ecg)


def is_noisy_minute(verdicts: Sequence[Verdict]) -> bool:
    """Whether a minute with these segments must have no rate, even if some of them passed for ECG."""
    if not verdicts:
        return False
    scores, are_noise, _ = zip(*verdicts, strict=True)
    return bool(np.median(scores) > MAX_MINUTE_SCORE or np.mean(are_noise) > MAX_NOISE_SHARE)


def are_strong(states: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each burst is among the segment's strong ones. `states` are spike counts, as (bursts, neurons)."""
    return _relative_sizes(states) > MIN_STRONG_SHARE


def noise_score(
    states: NDArray[np.float64], stray_share: float, filtered: NDArray[np.float64], correlations: NDArray[np.float64]
) -> float:
    """The noise score of a segment: mostly under 0.5 for an ECG, and over 1 for noise.

    Args:
        states: The spike counts of a segment's bursts, as (bursts, neurons).
        stray_share: The share of its spikes that belongs to no strong burst.
        filtered: Its signal, as the encoder filtered it.
        correlations: For each strong burst, the best correlation of its waveform with that of another beat.
    """
    strong, sizes = states[are_strong(states)], _relative_sizes(states)
    spikes = strong.sum(axis=1)
    # The share of their spikes in which two bursts differ.
    differences = np.abs(strong[:, None] - strong).sum(axis=2) / (spikes[:, None] + spikes)
    np.fill_diagonal(differences, MAX_DISSIMILARITY)
    dissimilarity = np.median(differences.min(axis=1))
    unclear_share = np.mean((sizes > UNCLEAR_SHARES[0]) & (sizes < UNCLEAR_SHARES[1]))
    mean_over_peak = np.abs(filtered).mean() / max(np.abs(filtered).max(), np.finfo(float).tiny)
    score = stray_share + DISSIMILARITY_WEIGHT * dissimilarity + UNCLEAR_WEIGHT * unclear_share
    score += CORRELATION_WEIGHT * (NEUTRAL_CORRELATION - np.median(correlations))
    score -= SHARPNESS_WEIGHT * max(SHARP_MEAN_OVER_PEAK - mean_over_peak, 0)
    return float(score + OSCILLATION_SCORE * (mean_over_peak > MAX_MEAN_OVER_PEAK))


def _relative_sizes(states: NDArray[np.float64]) -> NDArray[np.float64]:
    spikes = states.sum(axis=1)
    return spikes / np.sort(spikes)[-LARGEST_BURSTS:].mean()
