"""Pair detected beats with reference beats by the rule of WFDB's `bxb`, the comparator for ANSI/AAMI EC57."""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.tasks.ecg.reference import Reference

#: Two beats can match if they are at most this far apart, in seconds rounded to whole samples (EC57).
MATCH_WINDOW_S = 0.15
#: A sample number after every real one. It pads both lists, so that each beat has a next one.
_NEVER = 2**62


def pair_beats(
    reference: Reference, times_s: ArrayLike, from_s: float = 0.0
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Match beats one to one, on the reference's clock.

    Args:
        reference: The annotated beats.
        times_s: The detected beats, ascending.
        from_s: The end of the learning period, whose beats are not scored. `bxb` takes 300 s by default.

    Returns:
        For each reference beat, the index of its detection or -1; and for each detection, whether it counts as false.
    """
    times_s = np.asarray(times_s, dtype=np.float64)
    detected, annotated = (_padded_samples(times, reference.fs_hz) for times in (times_s, reference.times_s))
    window = int(MATCH_WINDOW_S * reference.fs_hz + 0.5)
    matches = np.full(len(reference.times_s), -1, dtype=np.int64)

    beat = int(np.searchsorted(reference.times_s, from_s))
    detection = _first_scored(detected, annotated[beat], round(from_s * reference.fs_hz), window) if from_s else 0
    is_false = reference.is_scored(times_s) & (np.arange(len(times_s)) >= detection)
    while beat < len(matches) and detection < len(times_s):
        beats, detections = annotated[beat : beat + 2], detected[detection : detection + 2]
        detection_is_first = detections[0] < beats[0]
        earlier, later = (detections, beats) if detection_is_first else (beats, detections)
        if _is_pair(earlier, later, window):
            matches[beat], is_false[detection] = detection, False
            beat, detection = beat + 1, detection + 1
        elif detection_is_first:
            detection += 1
        else:
            beat += 1
    return matches, is_false


def _padded_samples(times_s: NDArray[np.float64], fs_hz: float) -> list[int]:
    return [*np.rint(times_s * fs_hz).astype(np.int64).tolist(), _NEVER, _NEVER]


def _is_pair(earlier: list[int], later: list[int], window: int) -> bool:
    """Whether the first beats of two lists match. Each list holds its current beat and its next one.

    The earlier list's next beat is a rival for the later beat. It wins if it is at least as near, unless it is nearer
    still to the later list's next beat.
    """
    distance, rival_distance = later[0] - earlier[0], abs(later[0] - earlier[1])
    return distance <= window and (distance < rival_distance or abs(later[1] - earlier[1]) < rival_distance)


def _first_scored(detected: list[int], first_beat: int, start: int, window: int) -> int:
    """The index of the first detection that is scored, when a learning period ends on sample `start`."""
    first = bisect_left(detected, start)
    distance = abs(first_beat - detected[first])
    if first and first_beat - detected[first - 1] <= window and first_beat - detected[first - 1] < distance:
        return first - 1
    # A detection just after the start may belong to a beat of the learning period.
    if detected[first] - start <= window and abs(first_beat - detected[first + 1]) < distance:
        return first + 1
    return first
