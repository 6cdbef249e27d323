"""Judge whether the beats found in a lead are heartbeats. The rhythm plays no part, so fibrillation is not noise.

A moving electrode makes deflections that pass for beats, at irregular times, which the network would score as AF.
"""

import numpy as np
import scipy.signal

from spikebeat.tasks.rhythm.features import FS_HZ

#: A lead with a higher `noise_score` is not used. Pure electrode motion (the record `em`) scores 0.004 and more, and
#: the clearest lead of nearly every training record of Chapman-Shaoxing less than this.
MAX_NOISE_SCORE = 0.003

_WAVE_BAND = scipy.signal.butter(2, (1.5, 30), "bandpass", fs=FS_HZ, output="sos")
_QRS_BAND = scipy.signal.butter(2, (5, 30), "bandpass", fs=FS_HZ, output="sos")
_BEFORE = 30  # samples before a beat that are compared with other beats
_AFTER = 45  # samples after it
_MAX_SHIFT = 12  # samples by which a beat may move to match another
_QRS_REACH = 20  # samples from a beat within which its steepest slope lies
_BACKGROUND_FROM = 25  # samples from a beat beyond which the signal is background
#: Steady noise peaks at about this multiple of its median. The detector copes with it, so only what is above counts.
_STEADY_PEAK_PER_MEDIAN = 3.0
#: Lower values of these measures count alike, so that the others still matter.
_MIN_MISMATCH = 0.002
_MIN_BACKGROUND = 0.02
#: A narrow QRS complex rises by this share of its height in one sample.
_USUAL_STEEPNESS = 0.2


def noise_score(lead: np.ndarray, beats: np.ndarray) -> float:
    """High where the beats differ from each other, have other deflections between them, and are blunt.

    No measure decides alone: ectopic beats differ, fibrillation raises the background, and a blocked beat is blunt.

    Args:
        lead: Samples at FS_HZ.
        beats: The sample numbers of at least two beats.
    """
    lead = lead / np.abs(lead).max()
    waves = np.pad(scipy.signal.sosfiltfilt(_WAVE_BAND, lead), (_BEFORE + _MAX_SHIFT, _AFTER + _MAX_SHIFT))
    starts = beats[:, None] + np.arange(2 * _MAX_SHIFT + 1)
    shifted = np.lib.stride_tricks.sliding_window_view(waves, _BEFORE + _AFTER)[starts]
    shifted = shifted - shifted.mean(axis=2, keepdims=True)
    shapes, energies = shifted[:, _MAX_SHIFT], (shifted**2).sum(axis=2)
    # 2ab / (aa + bb) is 1 only for the same shape and the same size.
    matches = (2 * (shifted @ shapes.T) / (energies[..., None] + energies[:, _MAX_SHIFT])).max(axis=1)
    np.fill_diagonal(matches, -1)
    mismatch = max(1 - np.median(matches.max(axis=0)), _MIN_MISMATCH)

    slope = np.abs(np.gradient(scipy.signal.sosfiltfilt(_QRS_BAND, lead)))
    distance = np.abs(np.arange(len(lead)) - beats[:, None])
    beat_slope = np.median((slope * (distance <= _QRS_REACH)).max(axis=1))
    between = slope[distance.min(axis=0) > _BACKGROUND_FROM]
    excess = np.quantile(between, 0.98) - _STEADY_PEAK_PER_MEDIAN * np.median(between) if len(between) else beat_slope
    background = max(excess / beat_slope, _MIN_BACKGROUND)
    steepness = beat_slope / np.median(np.ptp(shapes[:, : 2 * _BEFORE], axis=1))
    return float(mismatch * background * (_USUAL_STEEPNESS / steepness) ** 3)
