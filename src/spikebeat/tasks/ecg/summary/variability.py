"""RR intervals, and the heart rate variability of those between normal beats (Task Force 1996)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.findings import Beats, Episode, Unusable

#: With fewer pairs of successive normal intervals, no variability is given. 10 s of sinus rhythm have about so many.
MIN_NORMAL_PAIRS = 5
#: pNN50 counts the changes of the interval that exceed this.
_LARGE_CHANGE_MS = 50.0


@dataclass(frozen=True)
class Variability:
    """Heart rate variability of the NN intervals: those between two N beats, outside episodes and unusable stretches.

    Attributes:
        intervals: The number of NN intervals.
        sdnn_ms: Their sample standard deviation.
        rmssd_ms: The root mean square of the changes between NN intervals that share a beat.
        pnn50_percent: The number of those changes over 50 ms, in % of the NN intervals.
    """

    intervals: int
    sdnn_ms: float
    rmssd_ms: float
    pnn50_percent: float


def rr_intervals_s(times_s: NDArray[np.float64], left_out: Sequence[Unusable | Episode]) -> NDArray[np.float64]:
    """The time from the beat before to each beat. NaN for the first, and where it overlaps a span in `left_out`."""
    intervals_s = np.full(len(times_s), np.nan)
    np.subtract(times_s[1:], times_s[:-1], out=intervals_s[1:])
    for span in left_out:
        intervals_s[np.searchsorted(times_s, span.start_s, "right") : np.searchsorted(times_s, span.end_s) + 1] = np.nan
    return intervals_s


def variability(beats: Beats, left_out: Sequence[Unusable | Episode]) -> Variability | None:
    """Of the NN intervals that overlap no span in `left_out`. None if they are too few."""
    is_normal = beats.labels == "N"
    intervals_ms = 1000 * rr_intervals_s(beats.times_s, left_out)
    is_known = is_normal & np.roll(is_normal, 1) & ~np.isnan(intervals_ms)
    intervals_ms, follows_known = intervals_ms[is_known], np.roll(is_known, 1)[is_known]
    changes_ms = np.diff(intervals_ms)[follows_known[1:]]
    # Rounded, so that a change of exactly 50 ms does not count by a floating-point error.
    changes_ms.round(6, out=changes_ms)
    if len(changes_ms) < MIN_NORMAL_PAIRS:
        return None
    return Variability(
        intervals=len(intervals_ms),
        sdnn_ms=float(intervals_ms.std(ddof=1)),
        rmssd_ms=float(np.sqrt(np.mean(changes_ms**2))),
        pnn50_percent=100 * int(np.count_nonzero(np.abs(changes_ms) > _LARGE_CHANGE_MS)) / len(intervals_ms),
    )
