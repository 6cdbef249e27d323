"""Tell a pause from beats that the liquid missed, by how still the signal is between the two beats around it."""

import math

import numpy as np
from numpy.typing import NDArray

from spikebeat.papers.unsupervised.encoder import STEP_S

#: A beat's own waves, up to the end of its T wave, last this long after its R peak.
BEAT_END_S = 0.6
#: They begin, with its P wave, at most this long before it.
BEAT_START_S = 0.3
#: A QRS lies within this time of the beat's time, also after the filter's delay.
QRS_HALF_WIDTH_S = 0.12
#: The range of the signal in a gap is taken over spans of this length, so that slow drift does not add up.
SPAN_S = 2.0
#: A gap is a pause if its filtered signal stays under this share of a QRS, whatever its baseline and hum do.
MAX_FILTERED_SHARE = 0.15
#: It is also one if its raw signal stays under this share, as P waves do. A wide beat that the filter hides does not,
#: nor does the swing of an amplifier that has been overloaded.
MAX_RAW_SHARE = 0.5


class PauseCheck:
    """Keeps the raw and the filtered signal since the last beat. Times are from the first sample."""

    def __init__(self, fs_hz: float) -> None:
        self._raw, self._filtered = _Buffer(fs_hz), _Buffer(1 / STEP_S)

    def add_signal(self, samples: NDArray[np.float64], filtered: NDArray[np.float64]) -> None:
        self._raw.add(samples)
        self._filtered.add(filtered)

    def is_still(self, start_s: float, end_s: float) -> bool:
        """Whether no beat can lie hidden between the beats at these two times."""
        return (
            self._filtered.gap_share(start_s, end_s) < MAX_FILTERED_SHARE
            or self._raw.gap_share(start_s, end_s) < MAX_RAW_SHARE
        )

    def forget_until(self, time_s: float) -> None:
        """No gap that starts before this time will be asked about."""
        for buffer in (self._raw, self._filtered):
            buffer.forget_until(time_s - QRS_HALF_WIDTH_S)


class _Buffer:
    def __init__(self, fs_hz: float) -> None:
        self._fs_hz, self._values, self._first = fs_hz, np.empty(0), 0

    def add(self, values: NDArray[np.float64]) -> None:
        self._values = np.concatenate([self._values, values])

    def forget_until(self, time_s: float) -> None:
        dropped = self._index(time_s)
        self._values, self._first = self._values[dropped:], self._first + dropped

    def gap_share(self, start_s: float, end_s: float) -> float:
        """The largest range of the signal between two beats, as a share of that of the smaller QRS."""
        qrs = min(self._range(time_s - QRS_HALF_WIDTH_S, time_s + QRS_HALF_WIDTH_S) for time_s in (start_s, end_s))
        last_s = end_s - BEAT_START_S
        starts_s = np.arange(start_s + BEAT_END_S, last_s, SPAN_S)
        gap = max((self._range(time_s, min(time_s + SPAN_S, last_s)) for time_s in starts_s), default=0.0)
        return gap / qrs if qrs else math.inf

    def _range(self, start_s: float, end_s: float) -> float:
        values = self._values[self._index(start_s) : self._index(end_s)]
        known = values[np.isfinite(values)]
        return float(np.ptp(known)) if len(known) else 0.0

    def _index(self, time_s: float) -> int:
        return min(max(round(time_s * self._fs_hz) - self._first, 0), len(self._values))
