"""The events that the viewer can jump to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from spikebeat.tasks.ecg.evaluate.scores import match_beats
from spikebeat.tasks.ecg.findings import EPISODE_KINDS, Beats, Episode, Minute, Unusable, unsure_starts_s
from spikebeat.tasks.ecg.reference import Reference


@dataclass(frozen=True, eq=False)
class Disagreements:
    """Where the result differs from the annotations, using the same pairs of beats as the score."""

    #: Indices of annotated beats that we lack.
    missed: np.ndarray
    #: Indices of our beats that the annotations lack.
    false: np.ndarray
    #: Indices of our beats that are annotated as another class, and of those annotations.
    mislabelled: np.ndarray
    mislabelled_annotations: np.ndarray


def disagreements(beats: Beats, reference: Reference, is_labelled: bool) -> Disagreements:
    """Compare a result with its annotations. Labels are not compared without a classifier, since all are Q."""
    matches = match_beats(reference, beats.times_s)
    found = np.flatnonzero(matches >= 0)
    is_false = reference.is_scored(beats.times_s)
    is_false[matches[found]] = False
    differ = found[(beats.labels[matches[found]] != reference.labels[found]) & is_labelled]
    return Disagreements(np.flatnonzero(matches < 0), np.flatnonzero(is_false), matches[differ], differ)


def unusable_stretches(unusable: Sequence[Unusable], minutes: Iterable[Minute]) -> list[Unusable]:
    """`unusable`, and the minutes without a rate that none of them explains, such as those that are no ECG."""
    starts_s, ends_s = np.array([(stretch.start_s, stretch.end_s) for stretch in unusable]).reshape(-1, 2).T
    unexplained = [
        Unusable(minute.start_s, minute.end_s, minute.reason or "no rate")
        for minute in minutes
        if minute.bpm is None and not ((starts_s < minute.end_s) & (ends_s > minute.start_s)).any()
    ]
    return sorted([*unusable, *unexplained], key=lambda stretch: stretch.start_s)


def event_times_s(
    beats: Beats,
    minutes: Sequence[Minute],
    unusable: Sequence[Unusable],
    episodes: Sequence[Episode],
    reference: Reference | None,
    is_labelled: bool,
) -> list[np.ndarray]:
    """An array for each kind of event."""
    kinds = [beats.times_s[beats.labels == label] for label in "VSFQ" if is_labelled]
    kinds += [np.array([episode.start_s for episode in episodes if episode.kind == kind]) for kind in EPISODE_KINDS]
    kinds.append(np.array([stretch.start_s for stretch in unusable_stretches(unusable, minutes)]))
    kinds.append(np.array(unsure_starts_s(minutes)))
    if reference is not None:
        differ = disagreements(beats, reference, is_labelled)
        kinds += [reference.times_s[differ.missed], beats.times_s[differ.false], beats.times_s[differ.mislabelled]]
    return kinds
