"""Remember the size and shape of the wearer's recent beats, to tell a pause from a drop in gain and beats from motion.

The encoder's thresholds follow the signal. A few seconds into a pause they have sunk so far that the liquid answers
P waves or baseline noise as it would a QRS, so its spikes alone cannot show a pause. These checks only reject bursts.
"""

import numpy as np
from numpy.typing import NDArray

#: The steps of a waveform, from its R peak: 96 ms before to 160 ms after.
WAVEFORM_STEPS = np.arange(-12, 20)
#: Two waveforms are compared at these shifts, in steps, since a burst is timed only to about 16 ms.
SHIFTS = np.arange(-2, 3)
#: Enough for the usual beat at every phase of a step, and for frequent ectopic ones.
REMEMBERED_BEATS = 32
#: With fewer, the usual size is not known.
MIN_REMEMBERED_BEATS = 3
#: Two waveforms that correlate this well are of the same kind of beat. P waves and motion reach about 0.9 with a QRS.
MIN_MATCH_CORRELATION = 0.95
#: A waveform that correlates less than this with every other is unfamiliar: a new kind of beat, or no beat.
MIN_FAMILIAR_CORRELATION = 0.9
#: The usual size is this percentile of the remembered beats', so that large ectopic beats do not set it.
SIZE_PERCENTILE = 25
#: A wave under this share of the usual size is too small for a QRS. P waves are mostly under 0.2.
MIN_QRS_SHARE = 0.3


class BeatMemory:
    """The latest waveforms that have recurred. Noise does not recur, so it is not remembered."""

    def __init__(self) -> None:
        self._waveforms = np.empty((0, len(WAVEFORM_STEPS)))

    @property
    def usual_size(self) -> float:
        """The peak of the filtered signal in a usual beat. It is 0 while that is not known."""
        if len(self._waveforms) < MIN_REMEMBERED_BEATS:
            return 0.0
        return float(np.percentile(np.abs(self._waveforms).max(axis=1), SIZE_PERCENTILE))

    def correlations(self, shifted: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each of `waveforms_at`, its best correlation with a remembered beat."""
        return _correlations(shifted, self._waveforms).max(axis=1, initial=0.0)

    def add(self, shifted: NDArray[np.float64]) -> None:
        """Remember these of `waveforms_at`."""
        self._waveforms = np.concatenate([self._waveforms, shifted[:, len(SHIFTS) // 2]])[-REMEMBERED_BEATS:]


def waveforms_at(filtered: NDArray[np.float64], peaks: NDArray[np.int64]) -> NDArray[np.float64]:
    """The signal around each of these steps, as (peaks, `SHIFTS`, `WAVEFORM_STEPS`)."""
    return filtered[peaks[:, None, None] + SHIFTS[:, None] + WAVEFORM_STEPS]


def mutual_correlations(shifted: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each of `waveforms_at`, its best correlation with another of them."""
    correlations = _correlations(shifted, shifted[:, len(SHIFTS) // 2])
    np.fill_diagonal(correlations, 0)
    return correlations.max(axis=1, initial=0.0)


def _correlations(shifted: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.float64]:
    """(shifted, others), at the best shift."""
    return (_unit_length(shifted) @ _unit_length(others).T).max(axis=1)


def _unit_length(waveforms: NDArray[np.float64]) -> NDArray[np.float64]:
    return waveforms / np.maximum(np.linalg.norm(waveforms, axis=-1, keepdims=True), np.finfo(float).tiny)
