"""The summary that the reader of a Holter report expects: rates, pauses, runs of V, AF, variability and each hour."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spikebeat.tasks.ecg.findings import AF, PAUSE, VENTRICULAR, Beats, Episode, Minute, Unusable
from spikebeat.tasks.ecg.summary.variability import Variability, has_interval, variability

HOUR_S = 3600.0
#: So many V beats in a row are a run.
MIN_RUN_BEATS = 3


@dataclass(frozen=True)
class Hour:
    """One row of the table by the hour. A count is None if the preset cannot tell it.

    Attributes:
        start_s, end_s: The part of the hour that was recorded, in seconds from the start of the file.
        time_of_day: Of `start_s`, as HH:MM:SS. None if the file gives no time of day.
        min_bpm, mean_bpm, max_bpm: Of the minutes whose middle lies in the hour, as in `Summary`.
        beats, s_beats, v_beats: The number of all beats, and of those labelled S and V.
        pauses: The number of pauses that start in the hour.
        ventricular_s, af_s, unusable_s: The seconds in episodes of each kind, and in unusable stretches.
    """

    start_s: float
    end_s: float
    time_of_day: str | None
    min_bpm: float | None
    mean_bpm: float | None
    max_bpm: float | None
    beats: int
    s_beats: int | None
    v_beats: int | None
    pauses: int | None
    ventricular_s: float | None
    af_s: float | None
    unusable_s: float


@dataclass(frozen=True)
class Summary:
    """A recording as a Holter report sums it up. A field is None if the preset or the signal cannot tell it.

    Attributes:
        min_bpm, max_bpm: The least and the greatest rate of a whole minute that is not unsure.
        mean_bpm: The mean rate of all windows that have one, each by its length.
        pauses: The number of pauses.
        longest_pause: That `Episode`. Also None if there was no pause.
        v_runs: The number of runs of three or more V beats.
        longest_v_run_beats: The beats in the longest of them, or 0.
        ventricular_s: The seconds in ventricular episodes.
        af_percent: The time in AF, in % of the usable time.
        hrv: The `Variability`, with `sdnn_ms`, `rmssd_ms` and `pnn50_percent`.
        hours: An `Hour` for each hour of the day, or since the start of the file if that gives no time of day. Empty
            for a recording of an hour or less.
    """

    min_bpm: float | None
    mean_bpm: float | None
    max_bpm: float | None
    pauses: int | None
    longest_pause: Episode | None
    v_runs: int | None
    longest_v_run_beats: int | None
    ventricular_s: float | None
    af_percent: float | None
    hrv: Variability | None
    hours: tuple[Hour, ...]


@dataclass(frozen=True)
class Recorded:
    """What a summary is made from.

    Attributes:
        start_s, end_s: The part of the file that was analysed.
        episode_kinds: The kinds of episode that were looked for.
        is_labelled: Whether a classifier labelled the beats.
        start_time: The time of day at the start of the file, if it is known.
    """

    start_s: float
    end_s: float
    beats: Beats
    minutes: Sequence[Minute]
    unusable: Sequence[Unusable]
    episodes: Sequence[Episode]
    episode_kinds: Sequence[str]
    is_labelled: bool
    start_time: datetime.time | None = None

    def of_kind(self, kind: str) -> list[Episode] | None:
        return [episode for episode in self.episodes if episode.kind == kind] if kind in self.episode_kinds else None


def summarise(recorded: Recorded) -> Summary:
    whole = recorded.start_s, recorded.end_s
    usable_s = recorded.end_s - recorded.start_s - overlap_s(recorded.unusable, *whole)
    # Without a rate in any minute the signal told nothing, and a count of 0 would say that the heart was well.
    is_told = mean_bpm(recorded.minutes) is not None
    pauses, ventricular, af = (
        found if (found := recorded.of_kind(kind)) or is_told else None for kind in (PAUSE, VENTRICULAR, AF)
    )
    runs = _v_run_lengths(recorded) if recorded.is_labelled and is_told else None
    usable_af_s = sum(span.duration_s - overlap_s(recorded.unusable, span.start_s, span.end_s) for span in af or ())
    return Summary(
        *_rates(recorded.minutes),
        pauses=None if pauses is None else len(pauses),
        longest_pause=max(pauses or (), key=lambda pause: pause.duration_s, default=None),
        v_runs=None if runs is None else len(runs),
        longest_v_run_beats=None if runs is None else max(runs, default=0),
        ventricular_s=None if ventricular is None else overlap_s(ventricular, *whole),
        af_percent=None if af is None or usable_s <= 0 else min(100 * usable_af_s / usable_s, 100.0),
        hrv=variability(recorded.beats, [*recorded.unusable, *recorded.episodes, *_doubted(recorded.minutes)]),
        hours=_hours(recorded),
    )


def mean_bpm(minutes: Sequence[Minute]) -> float | None:
    """Over the windows that have a rate, each by its length."""
    rated = [(minute.bpm, minute.end_s - minute.start_s) for minute in minutes if minute.bpm is not None]
    rated_s = sum(length_s for _, length_s in rated)
    return sum(bpm * length_s for bpm, length_s in rated) / rated_s if rated_s else None


def overlap_s(spans: Sequence[Unusable | Episode], start_s: float, end_s: float) -> float:
    """The time from `start_s` to `end_s` that lies in `spans`, which do not overlap each other."""
    return round(sum((max(min(span.end_s, end_s) - max(span.start_s, start_s), 0.0) for span in spans), 0.0), 6)


def _rates(minutes: Sequence[Minute]) -> tuple[float | None, float | None, float | None]:
    """Extremes are of whole minutes only: in a window of a few seconds, one beat moves the rate by ten a minute."""
    sure = [minute.bpm for minute in minutes if minute.bpm is not None and minute.is_whole and not minute.unsure]
    return min(sure, default=None), mean_bpm(minutes), max(sure, default=None)


def _doubted(minutes: Sequence[Minute]) -> list[Unusable]:
    """Minutes whose count of beats is in doubt. One false beat would swamp the variability of hundreds of true ones."""
    return [Unusable(minute.start_s, minute.end_s, "") for minute in minutes if minute.bpm is None or minute.unsure]


def _v_run_lengths(recorded: Recorded) -> list[int]:
    """A run ends at a beat of another class, a pause or an unusable stretch."""
    is_v = recorded.beats.labels == "V"
    breaks = [*recorded.unusable, *(recorded.of_kind(PAUSE) or ())]
    continues = is_v & np.roll(is_v, 1) & has_interval(recorded.beats.times_s, breaks)
    lengths = np.bincount(np.cumsum(~continues[is_v]))
    return lengths[lengths >= MIN_RUN_BEATS].tolist()


def _hours(recorded: Recorded) -> tuple[Hour, ...]:
    if recorded.end_s - recorded.start_s <= HOUR_S:
        return ()
    time = recorded.start_time or datetime.time()
    offset_s = HOUR_S * time.hour + 60 * time.minute + time.second
    first, last = (recorded.start_s + offset_s) / HOUR_S, (recorded.end_s + offset_s) / HOUR_S
    inner_s = [HOUR_S * hour - offset_s for hour in range(math.floor(first) + 1, math.ceil(last))]
    return tuple(_hour(recorded, *span, offset_s) for span in pairwise([recorded.start_s, *inner_s, recorded.end_s]))


def _hour(recorded: Recorded, start_s: float, end_s: float, offset_s: float) -> Hour:
    minutes = [minute for minute in recorded.minutes if start_s <= (minute.start_s + minute.end_s) / 2 < end_s]
    counts = recorded.beats.between(start_s, end_s).counts()
    pauses, ventricular, af = map(recorded.of_kind, (PAUSE, VENTRICULAR, AF))
    time_of_day = (datetime.datetime.min + datetime.timedelta(seconds=start_s + offset_s)).strftime("%H:%M:%S")
    return Hour(
        start_s,
        end_s,
        None if recorded.start_time is None else time_of_day,
        *_rates(minutes),
        beats=sum(counts.values()),
        s_beats=counts["S"] if recorded.is_labelled else None,
        v_beats=counts["V"] if recorded.is_labelled else None,
        pauses=None if pauses is None else sum(start_s <= pause.start_s < end_s for pause in pauses),
        ventricular_s=None if ventricular is None else overlap_s(ventricular, start_s, end_s),
        af_s=None if af is None else overlap_s(af, start_s, end_s),
        unusable_s=overlap_s(recorded.unusable, start_s, end_s),
    )
