"""The rule for fast hearts that liquids of release 0.1.0 need. Later liquids learn such hearts in training.

Above about 200 bpm those liquids give lone spikes, fire `noise`, or just miss a beat. Some have a second neuron of
`beat`, which fires for a near miss. Within an even tachycardia, near misses and lone spikes are beats, even in noise.
"""

from collections.abc import Sequence
from itertools import pairwise

#: The second neuron fires this much later than the first would have.
NEAR_MISS_LAG_STEPS = 4
#: The RR intervals of a tachycardia are under 336 ms.
MAX_FAST_STEPS = 42
#: They are within 48 ms of their mean.
FAST_SPREAD_STEPS = 6
#: There are at least this many around a candidate.
MIN_FAST_INTERVALS = 6
#: At the start or after a silence this many will do, and one more for each candidate that came before.
MIN_FIRST_FAST_INTERVALS = 3
#: They are at least this many percent of all intervals there.
MIN_FAST_PERCENT = 65
#: The mean change in spikes from one candidate to the next. A QRS and a T wave halfway to the next differ by more.
MAX_MEAN_SPIKE_CHANGE = 1.5
#: Noise is full of near misses. Where `noise` has fired, this many of the intervals must have none at either end.
MIN_SURE_INTERVALS = 5


def is_in_tachycardia(steps: Sequence[int], spikes: Sequence[int], own: int, is_noisy: bool) -> bool:
    """Whether a candidate is one of a fast and even run.

    Args:
        steps: The first spike of the candidate, and of those around it.
        spikes: How often the first neuron fired for each of them.
        own: The candidate's place among them.
        is_noisy: Whether `noise` has fired nearby.
    """
    intervals = [later - earlier for earlier, later in pairwise(steps)]
    if all(interval >= MAX_FAST_STEPS for interval in intervals[max(own - 1, 0) : own + 1]):
        return False
    fast = [interval for interval in intervals if interval < MAX_FAST_STEPS]
    even = [
        ends
        for ends, interval in zip(pairwise(spikes), intervals, strict=True)
        if interval < MAX_FAST_STEPS and abs(interval * len(fast) - sum(fast)) <= FAST_SPREAD_STEPS * len(fast)
    ]
    needed = min(MIN_FIRST_FAST_INTERVALS + own, MIN_FAST_INTERVALS)
    return (
        len(even) >= needed
        and 100 * len(even) >= MIN_FAST_PERCENT * len(intervals)
        and sum(abs(one - other) for one, other in even) <= MAX_MEAN_SPIKE_CHANGE * len(even)
        and (not is_noisy or sum(map(all, even)) >= min(needed, MIN_SURE_INTERVALS))
    )
