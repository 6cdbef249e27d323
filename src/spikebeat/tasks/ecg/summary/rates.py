"""Turn beats and faults into pauses, unusable stretches, and a rate for each minute with its 95% bounds."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spikebeat.tasks.ecg.findings import (
    MIN_DURATION_S,
    MINUTE_S,
    MISSING,
    NO_BEATS,
    NOISE,
    PAUSE,
    TOO_SHORT,
    TOO_UNCERTAIN,
    UNSURE_BPM,
    Episode,
    Minute,
    Unusable,
    rounded,
)

#: An RR interval of at least this length is a pause.
MIN_PAUSE_S = 2.0
#: Times are given to the microsecond, so an interval that is shorter by less than this is a pause too.
_HALF_MICROSECOND_S = 5e-7
#: After this long without a beat the detector has lost track, unless it can tell a long pause from a lost lead.
LOST_TRACK_S = 8.0
#: Even such a detector calls a longer time without beats unusable.
MAX_PAUSE_S = 60.0
#: At either end of the recording, a longer time without a beat is unusable.
MAX_OPEN_PAUSE_S = 3.0

#: The usual RR interval is an average over this many beats.
INTERVAL_MEMORY = 8
#: It starts at this (75 bpm).
FIRST_INTERVAL_S = 0.8
#: A fault can hide a beat only between two that are this many usual intervals apart.
ROOM_FOR_A_BEAT = 1.5
#: Missing samples are first reported this long after they begin.
MISSING_NOTICED_S = 0.056
#: While they last, they are reported again at most this far apart.
MISSING_REPEATED_S = 0.5

#: Expected miscounts for each expected wrong decision. Rounded from a Poisson regression on the training records.
_MISCOUNTS_PER_ERROR = 0.58
#: A beat this near to the edge of a minute may belong to the other side.
MINUTE_EDGE_S = 0.02
#: Expected miscounts for such a beat, from the same regression.
MISCOUNTS_PER_EDGE_BEAT = 0.29
#: Counts are whole, so a quantile covers more than it says. With this one, 95% of the harder training minutes held.
QUANTILE = 0.85
#: Beyond this mean the first term of a Poisson sum nears underflow, and a normal distribution is used.
MAX_EXACT_MEAN = 500.0
#: How far the rate in an unusable stretch may lie from that of the rest of its minute.
UNSEEN_RATE_SHARE = 0.2
#: A rate whose bounds lie further apart says nothing, and is withheld.
MAX_BOUNDS_BPM = 60.0
#: A last window under this length is rated by its RR intervals: one beat more or less would move its count too far.
MIN_COUNTED_TAIL_S = 10.0


@dataclass
class _Tally:
    """The sums of one minute."""

    beats: int = 0
    intervals: int = 0
    intervals_s: float = 0.0
    unusable_s: float = 0.0
    #: The expected number of missed and false beats.
    miscounts: float = 0.0
    #: Beats that long pauses would have held, were they losses of contact. They raise the upper bound.
    paused_beats: float = 0.0
    #: Beats that may be false, beyond the miscounts. They lower the lower bound.
    extra_beats: float = 0.0
    faults: Counter[str] = field(default_factory=Counter)


class RateAccumulator:
    """Takes beats and faults in order of time, and gives minutes, unusable stretches and pauses.

    The time between two beats is unusable if it has a fault and room for a beat, or is too long for a pause. Each of
    the two beats keeps half an RR interval of it, so that beats over usable time is the rate.

    Args:
        start_s: The time of the first sample. Times that are given to it count from there.
        time_scale: Times are on the network's clock, on which a minute of the recording lasts this many minutes.
        reports_noise: Whether the detector gives a fault wherever it loses the ECG. A long time with neither beats
            nor faults is then a pause. Such reports come late, so a minute of noise with a few beats has no rate.
    """

    def __init__(self, start_s: float, time_scale: float = 1.0, reports_noise: bool = False) -> None:
        self._start_s, self._time_scale, self._reports_noise = start_s, time_scale, reports_noise
        self._minute_s, self._min_pause_s = MINUTE_S * time_scale, MIN_PAUSE_S * time_scale
        self._tallies: defaultdict[int, _Tally] = defaultdict(_Tally)
        self._closed_minutes = 0
        self._last_beat_s: float | None = None
        self._interval_s, self._intervals = FIRST_INTERVAL_S, 0
        #: The faults since the last beat.
        self._gap_faults: Counter[str] = Counter()
        #: The span around the missing samples since the last beat.
        self._missing_span_s = (math.inf, -math.inf)
        self._minutes: list[Minute] = []
        self._unusable: list[Unusable] = []
        self._pauses: list[Episode] = []

    def is_broken(self, time_s: float, at_end: bool = False) -> bool:
        """Whether the time from the last beat to `time_s` is unusable."""
        gap_s = time_s - (self._last_beat_s or 0.0)
        if at_end or self._last_beat_s is None:
            return gap_s > (self._interval_s if self._gap_faults else MAX_OPEN_PAUSE_S)
        return gap_s > ROOM_FOR_A_BEAT * self._interval_s if self._gap_faults else self.has_lost_track(time_s)

    def has_lost_track(self, time_s: float) -> bool:
        """Whether the time from the last beat to `time_s` is too long to be a pause."""
        may_be_pause = self._reports_noise and self._last_beat_s is not None and not self._gap_faults
        return time_s - (self._last_beat_s or 0.0) > (MAX_PAUSE_S if may_be_pause else LOST_TRACK_S)

    def opens(self, time_s: float) -> bool:
        """Whether a beat at this time would be the first of its minute or of a usable stretch."""
        return not self._tally(time_s).beats or self.is_broken(time_s)

    def is_too_late(self, time_s: float) -> bool:
        """Whether a signal that comes back at this time leaves too little of an empty minute to rate it."""
        is_near_end = time_s % self._minute_s > self._minute_s - MIN_DURATION_S
        return is_near_end and not self._tally(time_s).beats and self.is_broken(time_s)

    def add_fault(self, time_s: float, reason: str) -> None:
        if reason == MISSING:
            start_s = min(self._missing_span_s[0], time_s - MISSING_NOTICED_S)
            self._missing_span_s = start_s, time_s + MISSING_REPEATED_S
        self._gap_faults[reason] += 1
        self._tally(time_s).faults[reason] += 1

    def add_doubt(self, time_s: float, chance: float) -> None:
        """The detector made a decision at this time, which is wrong with this chance."""
        self.add_miscounts(time_s, _MISCOUNTS_PER_ERROR * chance)

    def add_miscounts(self, time_s: float, expected: float, extra_beats: float = 0.0) -> None:
        """Widen both bounds for `expected` missed or false beats, and the lower one by `extra_beats`."""
        tally = self._tally(time_s)
        tally.miscounts += expected
        tally.extra_beats += extra_beats

    def add_beat(self, time_s: float) -> None:
        tally = self._tally(time_s)
        if self.is_broken(time_s):
            self._end_stretch(time_s - self._interval_s / 2, time_s)
        elif self._last_beat_s is not None:
            self._add_interval(tally, self._last_beat_s, time_s)
        tally.beats += 1
        edge = round(time_s / self._minute_s)
        if abs(time_s - edge * self._minute_s) < MINUTE_EDGE_S:
            for index in range(max(edge - 1, self._closed_minutes), edge + 1):
                self._tallies[index].miscounts += MISCOUNTS_PER_EDGE_BEAT
        self._last_beat_s = time_s
        self._gap_faults.clear()
        self._missing_span_s = (math.inf, -math.inf)
        while (self._closed_minutes + 1) * self._minute_s <= time_s:
            self._close_minute(self._minute_s)

    def advance(self, time_s: float) -> None:
        """No beat or fault before this time is still to come: close the minutes that a long stretch has run past."""
        if self.has_lost_track(time_s):
            # The next beat will keep half an interval of the stretch, so a minute waits that long.
            while (end_s := (self._closed_minutes + 1) * self._minute_s) + MIN_PAUSE_S <= time_s:
                self._count_unusable(end_s)
                self._close_minute(self._minute_s)

    def finish(self, duration_s: float) -> None:
        if self.is_broken(duration_s, at_end=True):
            self._end_stretch(duration_s, duration_s)
        while (left_s := duration_s - self._closed_minutes * self._minute_s) > 1e-6:
            self._close_minute(min(left_s, self._minute_s))

    def take(self) -> tuple[tuple[Minute, ...], tuple[Unusable, ...], tuple[Episode, ...]]:
        """The minutes, unusable stretches and pauses that have ended since the last call."""
        ended = tuple(self._minutes), tuple(self._unusable), tuple(self._pauses)
        self._minutes, self._unusable, self._pauses = [], [], []
        return ended

    def file_time_s(self, time_s: float) -> float:
        """A time from the first sample, as one from the start of the file."""
        return round(self._start_s + time_s, 6)

    def file_times_s(self, times_s: Sequence[float]) -> tuple[float, ...]:
        return tuple(rounded(self._start_s + np.array(times_s), 6))

    def _tally(self, time_s: float) -> _Tally:
        return self._tallies[int(time_s // self._minute_s)]

    def _add_interval(self, tally: _Tally, start_s: float, end_s: float) -> None:
        interval_s = end_s - start_s
        tally.intervals += 1
        tally.intervals_s += interval_s
        if interval_s > self._min_pause_s - _HALF_MICROSECOND_S and not self._gap_faults:
            self._pauses.append(Episode(PAUSE, self.file_time_s(start_s), self.file_time_s(end_s)))
        if interval_s > MAX_OPEN_PAUSE_S and not self._reports_noise:
            tally.paused_beats += interval_s / self._interval_s - 1
        self._intervals = min(self._intervals + 1, INTERVAL_MEMORY)
        self._interval_s += (min(interval_s, MIN_PAUSE_S) - self._interval_s) / self._intervals

    def _stretch_start_s(self) -> float:
        return 0.0 if self._last_beat_s is None else self._last_beat_s + self._interval_s / 2

    def _end_stretch(self, end_s: float, latest_s: float) -> None:
        """The stretch is listed with all its missing samples, even those in the half interval that a beat keeps."""
        self._count_unusable(end_s)
        reason = _commonest(self._gap_faults, NO_BEATS)
        start_s = max(min(self._stretch_start_s(), self._missing_span_s[0]), self._last_beat_s or 0.0)
        end_s = min(max(end_s, self._missing_span_s[1]), latest_s)
        self._unusable.append(Unusable(self.file_time_s(start_s), self.file_time_s(end_s), reason))

    def _count_unusable(self, end_s: float) -> None:
        start_s = self._stretch_start_s()
        for index in range(self._closed_minutes, int(end_s // self._minute_s) + 1):
            overlap_s = min(end_s, (index + 1) * self._minute_s) - max(start_s, index * self._minute_s)
            self._tallies[index].unusable_s += max(overlap_s, 0.0)

    def _close_minute(self, length_s: float) -> None:
        tally, start_s = self._tallies.pop(self._closed_minutes, _Tally()), self._closed_minutes * self._minute_s
        is_tail = self._closed_minutes > 0 and length_s < MIN_COUNTED_TAIL_S * self._time_scale
        self._closed_minutes += 1
        window = self.file_time_s(start_s), self.file_time_s(start_s + length_s)
        is_mostly_lost = tally.unusable_s > max(length_s - MIN_DURATION_S, length_s / 2)
        if not tally.intervals or (self._reports_noise and tally.faults[NOISE] and is_mostly_lost):
            reason = _commonest(tally.faults, TOO_SHORT if is_tail else NO_BEATS)
        else:
            bpm, low, high = _rate(tally, length_s, self._minute_s, is_tail)
            if high - low <= (UNSURE_BPM if is_tail else MAX_BOUNDS_BPM * self._time_scale):
                self._minutes.append(Minute(*window, bpm, low, high))
                return
            reason = TOO_SHORT if is_tail else _commonest(tally.faults, TOO_UNCERTAIN)
        self._minutes.append(Minute(*window, None, None, None, reason))


def _rate(tally: _Tally, length_s: float, minute_s: float, is_tail: bool) -> tuple[float, float, float]:
    """Beats a minute, and its bounds. The least that they span is the one beat by which a count can step."""
    usable_s = length_s - tally.unusable_s
    if usable_s >= MIN_DURATION_S and not is_tail:
        bpm_per_beat = minute_s / usable_s
        bpm = tally.beats * bpm_per_beat
    else:
        # In so short a time a count depends mostly on where the window's edges fall.
        bpm_per_beat = minute_s / tally.intervals_s
        bpm = tally.intervals * bpm_per_beat
    beats = _poisson_quantile(tally.miscounts, QUANTILE) + (0.5 if is_tail or usable_s > minute_s - 1e-6 else 1.0)
    margin = beats * bpm_per_beat + UNSEEN_RATE_SHARE * bpm * tally.unusable_s / length_s
    low, high = bpm - margin - tally.extra_beats * bpm_per_beat, bpm + margin + tally.paused_beats * bpm_per_beat
    return round(bpm, 2), round(max(low, 0.0), 2), round(high, 2)


def _poisson_quantile(mean: float, probability: float) -> int:
    if mean > MAX_EXACT_MEAN:
        return math.ceil(mean + statistics.NormalDist().inv_cdf(probability) * math.sqrt(mean))
    count = 0
    term = total = math.exp(-mean)
    while total < probability:
        count += 1
        term *= mean / count
        total += term
    return count


def _commonest(faults: Counter[str], otherwise: str) -> str:
    return faults.most_common(1)[0][0] if faults else otherwise
