"""Score beats against reference beats: their times, their labels, and the rate of each minute."""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.tasks.ecg.evaluate.matching import pair_beats
from spikebeat.tasks.ecg.findings import AAMI_CLASSES, Beats, Minute
from spikebeat.tasks.ecg.reference import Reference

#: The last row holds false beats, and the last column missed ones.
_NO_BEAT = len(AAMI_CLASSES)
#: By label, the reference classes that do not count as false positives when they get it.
_FORGIVEN = {"V": "FQ", "S": "Q"}


@dataclass(frozen=True)
class DetectionScore:
    """Counts of beats. Add the scores of records to pool them. Shares are in percent, and None if undefined."""

    matched: int = 0
    false: int = 0
    missed: int = 0

    @property
    def sensitivity(self) -> float | None:
        return percent(self.matched, self.matched + self.missed)

    @property
    def positive_predictivity(self) -> float | None:
        return percent(self.matched, self.matched + self.false)

    @property
    def f1(self) -> float | None:
        return percent(2 * self.matched, 2 * self.matched + self.false + self.missed)

    def to_json(self) -> dict[str, Any]:
        """The counts and the shares."""
        return asdict(self) | {key: getattr(self, key) for key in ("sensitivity", "positive_predictivity", "f1")}

    def __add__(self, other: "DetectionScore") -> "DetectionScore":
        return DetectionScore(self.matched + other.matched, self.false + other.false, self.missed + other.missed)


def score_detection(reference: Reference, times_s: ArrayLike, from_s: float = 0.0) -> DetectionScore:
    """Count matched, false and missed beats from `from_s` on, outside the spans that the reference leaves out."""
    matches, is_false = pair_beats(reference, times_s, from_s)
    matched = int((matches >= 0).sum())
    return DetectionScore(matched, int(is_false.sum()), int((reference.times_s >= from_s).sum()) - matched)


def match_beats(reference: Reference, times_s: ArrayLike, from_s: float = 0.0) -> NDArray[np.int64]:
    """For each reference beat, the index of its match in `times_s` (ascending), or -1."""
    return pair_beats(reference, times_s, from_s)[0]


def percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


@dataclass(frozen=True, eq=False)
class Confusion:
    """Beats by reference class (rows) and label (columns), each in the order N S V F Q, none. Add two to pool them."""

    counts: NDArray[np.int64] = field(default_factory=lambda: np.zeros((_NO_BEAT + 1, _NO_BEAT + 1), np.int64))

    def score(self, label: str) -> DetectionScore:
        """How well one class was told from all else: "V" for VEB, and "S" for SVEB."""
        own = AAMI_CLASSES.index(label)
        forgiven = [AAMI_CLASSES.index(other) for other in _FORGIVEN.get(label, "")]
        right = int(self.counts[own, own])
        false = int(self.counts[:, own].sum() - self.counts[forgiven, own].sum()) - right
        return DetectionScore(matched=right, false=false, missed=int(self.counts[own].sum()) - right)

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(self.counts + other.counts)


def compare_labels(reference: Reference, times_s: ArrayLike, labels: ArrayLike, from_s: float = 0.0) -> Confusion:
    """Match beats one to one, and count those from `from_s` on. A missed or false beat counts against its class."""
    matches, is_false = pair_beats(reference, times_s, from_s)
    given = np.append(_indices(labels), _NO_BEAT)
    counted = reference.times_s >= from_s

    confusion = Confusion()
    np.add.at(confusion.counts, (_indices(reference.labels)[counted], given[matches[counted]]), 1)
    np.add.at(confusion.counts[_NO_BEAT], given[:-1][is_false], 1)
    return confusion


def _indices(labels: ArrayLike) -> NDArray[np.int64]:
    return np.array([AAMI_CLASSES.index(label) for label in np.asarray(labels).tolist()], dtype=np.int64)


@dataclass(frozen=True)
class LabelScore:
    """A `Confusion` as a result stores it."""

    confusion: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        if [len(row) for row in self.confusion] != [_NO_BEAT + 1] * (_NO_BEAT + 1):
            raise ValueError("its confusion matrix has the wrong shape")

    @property
    def veb(self) -> DetectionScore:
        return Confusion(np.array(self.confusion)).score("V")

    @property
    def sveb(self) -> DetectionScore:
        return Confusion(np.array(self.confusion)).score("S")

    @property
    def matched(self) -> int:
        """The beats that were both found and annotated."""
        return sum(sum(row[:_NO_BEAT]) for row in self.confusion[:_NO_BEAT])

    @property
    def wrong(self) -> int:
        """The matched beats whose label is not their annotated class."""
        return self.matched - sum(self.confusion[place][place] for place in range(_NO_BEAT))

    def to_json(self) -> dict[str, Any]:
        counts = {"confusion": self.confusion, "matched": self.matched, "wrong": self.wrong}
        return counts | {"veb": self.veb.to_json(), "sveb": self.sveb.to_json()}


@dataclass(frozen=True)
class RateScore:
    """Over the whole minutes of one record that hold reference beats and touch no span that is left out."""

    #: Mean absolute percentage error of the minutes that were rated. None if there are none.
    mape: float | None
    rated: int
    #: Minutes that were called unusable.
    dropped: int
    #: Rated minutes whose bounds hold the reference.
    within_bounds: int


def reference_bpm(reference: Reference, start_s: float, end_s: float) -> float | None:
    """The reference beats in a window, scaled to a minute. None if it has none, or touches a span left out."""
    if any(start < end_s and end >= start_s for start, end in reference.left_out):
        return None
    first, last = np.searchsorted(reference.times_s, (start_s, end_s))
    return 60 * int(last - first) / round(end_s - start_s, 6) if last > first else None


def scored_minutes(reference: Reference, minutes: Iterable[Minute]) -> Iterator[tuple[Minute, float]]:
    """The whole minutes for which the reference gives a rate, each with that rate."""
    for minute in minutes:
        true_bpm = reference_bpm(reference, minute.start_s, minute.end_s)
        if true_bpm is not None and minute.is_whole:
            yield minute, true_bpm


def bounds_hold(minute: Minute, true_bpm: float) -> bool:
    return minute.low is not None and minute.high is not None and minute.low <= true_bpm <= minute.high


def score_rate(reference: Reference, minutes: Iterable[Minute]) -> RateScore:
    errors = []
    dropped = within_bounds = 0
    for minute, true_bpm in scored_minutes(reference, minutes):
        if minute.bpm is None:
            dropped += 1
        else:
            errors.append(100 * abs(minute.bpm - true_bpm) / true_bpm)
            within_bounds += bounds_hold(minute, true_bpm)
    return RateScore(float(np.mean(errors)) if errors else None, len(errors), dropped, within_bounds)


def mean_and_spread(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """The mean of those that are known, and their sample standard deviation. None where there are too few."""
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None, statistics.stdev(known) if len(known) > 1 else None


@dataclass(frozen=True)
class Score:
    """The answer against the recording's own annotations."""

    detection: DetectionScore
    rate: RateScore
    #: For each entry of `heart_rate`. None where the annotations give no rate.
    reference_bpm: tuple[float | None, ...]
    #: The clock of the annotations, on which beats were matched.
    fs_hz: float
    #: None without a classifier, and where the annotations give only times.
    labels: LabelScore | None = None
    #: Whether the weights learned from this record, which makes the score too good. None if that is not known.
    detector_seen: bool | None = None
    classifier_seen: bool | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"detection": self.detection.to_json(), "labels": self.labels and self.labels.to_json()}


def score_answer(reference: Reference, beats: Beats, minutes: Sequence[Minute], has_labels: bool) -> Score:
    """Score what `run` gives. `has_labels` says whether a classifier ran."""
    labels = None
    if has_labels and reference.labelled:
        counts = compare_labels(reference, beats.times_s, beats.labels).counts
        labels = LabelScore(tuple(map(tuple, counts.tolist())))
    true_bpm = tuple(reference_bpm(reference, minute.start_s, minute.end_s) for minute in minutes)
    detection, rate = score_detection(reference, beats.times_s), score_rate(reference, minutes)
    return Score(detection, rate, true_bpm, reference.fs_hz, labels)
