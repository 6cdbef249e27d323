"""RR intervals, and the heart rate variability of those between normal beats (Task Force 1996)."""

import math
from collections.abc import Iterator, Sequence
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


def has_interval(times_s: NDArray[np.float64], left_out: Sequence[Unusable | Episode]) -> NDArray[np.bool_]:
    """Whether each beat has an RR interval. The first has none, nor has one whose interval overlaps `left_out`."""
    is_known = np.ones(len(times_s), np.bool_)
    is_known[:1] = False
    for span in left_out:
        is_known[np.searchsorted(times_s, span.start_s, "right") : np.searchsorted(times_s, span.end_s) + 1] = False
    return is_known


def rr_intervals_s(times_s: NDArray[np.float64], is_known: NDArray[np.bool_], part: slice) -> NDArray[np.float64]:
    """The time from the beat before, for each beat of `part`. NaN where it is not known."""
    return np.where(is_known[part], np.diff(times_s[part], prepend=times_s[max(part.start - 1, 0)]), np.nan)


def variability(beats: Beats, left_out: Sequence[Unusable | Episode]) -> Variability | None:
    """Of the NN intervals that overlap no span in `left_out`. None if they are too few."""
    is_normal = beats.labels == "N"
    is_nn = is_normal & np.roll(is_normal, 1) & has_interval(beats.times_s, left_out)

    def intervals_and_changes_ms() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # In parts, so that the memory does not grow with weeks of beats.
        previous_ms = np.nan
        for part in beats.parts():
            intervals_ms = 1000 * rr_intervals_s(beats.times_s, is_nn, part)
            # Rounded, so that a change of exactly 50 ms does not count by a floating-point error.
            changes_ms, previous_ms = np.diff(intervals_ms, prepend=previous_ms).round(6), intervals_ms[-1]
            yield intervals_ms[~np.isnan(intervals_ms)], changes_ms[~np.isnan(changes_ms)]

    count, pairs = int(is_nn.sum()), int((is_nn[1:] & is_nn[:-1]).sum())
    if pairs < MIN_NORMAL_PAIRS:
        return None
    mean_ms = sum(intervals_ms.sum() for intervals_ms, _ in intervals_and_changes_ms()) / count
    sums = [
        (np.sum((intervals_ms - mean_ms) ** 2), np.sum(changes_ms**2), np.sum(np.abs(changes_ms) > _LARGE_CHANGE_MS))
        for intervals_ms, changes_ms in intervals_and_changes_ms()
    ]
    squared_deviations, squared_changes, large_changes = np.sum(sums, axis=0).tolist()
    return Variability(
        intervals=count,
        sdnn_ms=math.sqrt(squared_deviations / (count - 1)),
        rmssd_ms=math.sqrt(squared_changes / pairs),
        pnn50_percent=100 * large_changes / count,
    )
