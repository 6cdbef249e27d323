"""Turn beats and faults into unusable stretches, and into a rate for each minute with its 95% bounds."""

import math
import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from spikebeat.tasks.ecg.findings import MIN_DURATION_S, MINUTE_S, MISSING, NO_BEATS, NOISE, TOO_SHORT, Minute, Unusable

#: Up to this, a clean signal without beats is a pause of the heart. At either end of the recording, less is.
LONGEST_PAUSE_S = 8.0
_LONGEST_OPEN_PAUSE_S = 3.0
_INTERVAL_MEMORY, _LONGEST_INTERVAL_S = 8, 2.0
#: The RR interval before any is known, and how many of them between two beats leave room for a third.
_FIRST_INTERVAL_S, _ROOM_FOR_A_BEAT = 0.8, 1.5

#: Miscounts to be expected of a wrong decision of the readout, and of a beat on a minute's edge. Rounded from a Poisson
#: regression on the training records.
_PER_DOUBT, _PER_EDGE_BEAT = 0.58, 0.29
_EDGE_S = 0.02
#: Missing samples are first reported this long after they begin, and then again at most this far apart.
_MISSING_NOTICED_S = 0.056
_MISSING_REPEATED_S = 0.5
#: Counts are whole, so a quantile covers more than it says. With this one, 95% of the harder training minutes held.
_QUANTILE = 0.85
#: Beyond this the first term of a Poisson sum nears underflow, and a normal distribution stands in.
_LARGEST_EXACT_MEAN = 500.0
#: How far the rate in an unusable stretch may lie from that of the rest of its minute.
_UNSEEN_RATE_SHARE = 0.2


@dataclass
class _Tally:
    beats: int = 0
    intervals: int = 0
    intervals_s: float = 0.0
    unusable_s: float = 0.0
    miscounts: float = 0.0
    #: Beats that long pauses would have held, were they losses of contact.
    paused_beats: float = 0.0
    #: Beats that may have been counted too many, beyond the miscounts.
    extra_beats: float = 0.0
    faults: Counter[str] = field(default_factory=Counter)


class Ledger:
    """Takes beats and faults in order of time, counted from the first sample, and gives times from `start_s`.

    The time between two beats is unusable if it has a fault and room for a beat, or is too long for a pause. Each of
    the two beats keeps half an RR interval of it, so that beats over usable time is the rate. A minute with noise has
    a rate only if `least_beside_noise_s` of it are usable. Times are on the network's clock, on which a minute of the
    recording lasts `time_scale` minutes.
    """

    def __init__(self, start_s: float, least_beside_noise_s: float = 0.0, time_scale: float = 1.0) -> None:
        self._start_s, self._least_beside_noise_s = start_s, least_beside_noise_s
        self._minute_s = MINUTE_S * time_scale
        self._tallies: defaultdict[int, _Tally] = defaultdict(_Tally)
        self._closed = 0
        self._last_beat_s: float | None = None
        self._interval_s, self._intervals = _FIRST_INTERVAL_S, 0
        self._gap_faults: Counter[str] = Counter()
        self._missing_span_s = (math.inf, -math.inf)  # around the missing samples since the last beat
        self._minutes: list[Minute] = []
        self._unusable: list[Unusable] = []

    def opens(self, time_s: float) -> bool:
        """Whether a beat at this time would be the first of its minute or of a usable stretch."""
        return not self._tally(time_s).beats or self.is_broken(time_s)

    def ends_long_stretch(self, time_s: float) -> bool:
        """Whether the time since the last beat is too long for a pause of the heart."""
        return time_s - (self._last_beat_s or 0.0) > LONGEST_PAUSE_S

    def has_lost_track(self, time_s: float) -> bool:
        """The same, or there has been no beat yet."""
        return self._last_beat_s is None or self.ends_long_stretch(time_s)

    def is_too_late(self, time_s: float) -> bool:
        """Whether a signal that comes back at this time leaves too little of an empty minute to rate it."""
        return (
            not self._tally(time_s).beats
            and self.is_broken(time_s)
            and time_s % self._minute_s > self._minute_s - MIN_DURATION_S
        )

    def add_fault(self, time_s: float, reason: str) -> None:
        if reason == MISSING:
            start_s = min(self._missing_span_s[0], time_s - _MISSING_NOTICED_S)
            self._missing_span_s = start_s, time_s + _MISSING_REPEATED_S
        self._gap_faults[reason] += 1
        self._tally(time_s).faults[reason] += 1

    def add_doubt(self, time_s: float, chance: float) -> None:
        """A burst was judged, wrongly with this chance."""
        self.add_miscounts(time_s, _PER_DOUBT * chance)

    def add_miscounts(self, time_s: float, expected: float) -> None:
        self._tally(time_s).miscounts += expected

    def add_extra(self, time_s: float, beats: float) -> None:
        self._tally(time_s).extra_beats += beats

    def add_beat(self, time_s: float) -> None:
        tally = self._tally(time_s)
        if self.is_broken(time_s):
            self._end_stretch(time_s - self._interval_s / 2, time_s)
        elif self._last_beat_s is not None:
            self._add_interval(tally, time_s - self._last_beat_s)
        tally.beats += 1
        edge = round(time_s / self._minute_s)
        if abs(time_s - edge * self._minute_s) < _EDGE_S:
            for index in range(max(edge - 1, self._closed), edge + 1):
                self._tallies[index].miscounts += _PER_EDGE_BEAT
        self._last_beat_s = time_s
        self._gap_faults.clear()
        self._missing_span_s = (math.inf, -math.inf)
        while (self._closed + 1) * self._minute_s <= time_s:
            self._close_minute(self._minute_s)

    def advance(self, time_s: float) -> None:
        """No beat or fault before this time is still to come: close the minutes that a long stretch has run past."""
        if self.ends_long_stretch(time_s):
            while (end_s := (self._closed + 1) * self._minute_s) + _LONGEST_INTERVAL_S <= time_s:
                self._count_unusable(end_s)
                self._close_minute(self._minute_s)

    def finish(self, duration_s: float) -> None:
        if self.is_broken(duration_s, at_end=True):
            self._end_stretch(duration_s, duration_s)
        while (left_s := duration_s - self._closed * self._minute_s) > 1e-6:
            self._close_minute(min(left_s, self._minute_s))

    def take(self) -> tuple[tuple[Minute, ...], tuple[Unusable, ...]]:
        """What has closed since the last call."""
        closed = tuple(self._minutes), tuple(self._unusable)
        self._minutes.clear()
        self._unusable.clear()
        return closed

    def _tally(self, time_s: float) -> _Tally:
        return self._tallies[int(time_s // self._minute_s)]

    def is_broken(self, time_s: float, at_end: bool = False) -> bool:
        """Whether the time since the last beat is unusable."""
        gap_s = time_s - (self._last_beat_s or 0.0)
        if at_end or self._last_beat_s is None:
            return gap_s > (self._interval_s if self._gap_faults else _LONGEST_OPEN_PAUSE_S)
        return gap_s > (_ROOM_FOR_A_BEAT * self._interval_s if self._gap_faults else LONGEST_PAUSE_S)

    def _add_interval(self, tally: _Tally, interval_s: float) -> None:
        tally.intervals += 1
        tally.intervals_s += interval_s
        if interval_s > _LONGEST_OPEN_PAUSE_S:
            tally.paused_beats += interval_s / self._interval_s - 1
        self._intervals = min(self._intervals + 1, _INTERVAL_MEMORY)
        self._interval_s += (min(interval_s, _LONGEST_INTERVAL_S) - self._interval_s) / self._intervals

    def _stretch_start_s(self) -> float:
        return 0.0 if self._last_beat_s is None else self._last_beat_s + self._interval_s / 2

    def _end_stretch(self, end_s: float, latest_s: float) -> None:
        """The stretch is listed with all its missing samples, even those in the half interval that a beat keeps."""
        self._count_unusable(end_s)
        reason = _commonest(self._gap_faults, NO_BEATS)
        start_s = max(min(self._stretch_start_s(), self._missing_span_s[0]), self._last_beat_s or 0.0)
        end_s = min(max(end_s, self._missing_span_s[1]), latest_s)
        self._unusable.append(Unusable(self._from_file(start_s), self._from_file(end_s), reason))

    def _count_unusable(self, end_s: float) -> None:
        start_s = self._stretch_start_s()
        for index in range(self._closed, int(end_s // self._minute_s) + 1):
            overlap_s = min(end_s, (index + 1) * self._minute_s) - max(start_s, index * self._minute_s)
            self._tallies[index].unusable_s += max(overlap_s, 0.0)

    def _close_minute(self, length_s: float) -> None:
        tally = self._tallies.pop(self._closed, _Tally())
        start_s, end_s = (self._from_file(self._closed * self._minute_s + offset_s) for offset_s in (0, length_s))
        self._closed += 1
        is_noise = tally.faults[NOISE] and tally.unusable_s > max(length_s - self._least_beside_noise_s, length_s / 2)
        if tally.intervals and not (is_noise and self._least_beside_noise_s):
            self._minutes.append(Minute(start_s, end_s, *_rate(tally, length_s, self._minute_s)))
        else:
            reason = _commonest(tally.faults, TOO_SHORT if length_s < MIN_DURATION_S else NO_BEATS)
            self._minutes.append(Minute(start_s, end_s, None, None, None, reason))

    def _from_file(self, time_s: float) -> float:
        return round(self._start_s + time_s, 6)


def _rate(tally: _Tally, length_s: float, minute_s: float) -> tuple[float, float, float]:
    """Beats a minute, and its bounds. The least they span is the one beat by which a count can step."""
    usable_s = length_s - tally.unusable_s
    if usable_s >= MIN_DURATION_S:
        bpm_a_beat = minute_s / usable_s
        bpm = tally.beats * bpm_a_beat
    else:
        # In so short a time a count depends mostly on where the window's edges fall.
        bpm_a_beat = minute_s / tally.intervals_s
        bpm = tally.intervals * bpm_a_beat
    beats = _poisson_quantile(tally.miscounts, _QUANTILE) + (0.5 if usable_s > minute_s - 1e-6 else 1.0)
    margin = beats * bpm_a_beat + _UNSEEN_RATE_SHARE * bpm * tally.unusable_s / length_s
    low, high = bpm - margin - tally.extra_beats * bpm_a_beat, bpm + margin + tally.paused_beats * bpm_a_beat
    return round(bpm, 2), round(max(low, 0.0), 2), round(high, 2)


def _poisson_quantile(mean: float, probability: float) -> int:
    if mean > _LARGEST_EXACT_MEAN:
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
