"""Gather a result while a recording passes through the networks."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spikebeat.backends.activity import Activity
from spikebeat.drawing.svg import MAX_POINTS
from spikebeat.signals import Recording
from spikebeat.tasks.counts import to_row
from spikebeat.tasks.ecg.evaluate.scores import score_answer
from spikebeat.tasks.ecg.evaluate.splits import has_seen, record_name
from spikebeat.tasks.ecg.findings import Beat, Beats, Minute, Unusable
from spikebeat.tasks.ecg.page.browse.events import event_times_s
from spikebeat.tasks.ecg.page.browse.strips import StripRecorder
from spikebeat.tasks.ecg.page.traces import EXCERPT_S, Detail, ExcerptRecorder, OverviewRecorder
from spikebeat.tasks.ecg.reference import Reference
from spikebeat.tasks.ecg.result import EcgResult


class Recorder:
    """Feed it each block of samples, then the activity, spikes and beats that the block gave; then call `finish`.

    Args:
        recording: What is being run.
        networks: Any activity of each network, such as its backend's before the first step. One of them is "liquid".
        keeps_detail: Whether to gather what a page shows. Without it, only the last activity has to be added.
    """

    def __init__(self, recording: Recording, networks: Mapping[str, Activity], keeps_detail: bool = True) -> None:
        self._recording, self._networks = recording, dict(networks)
        self._times_s, self._labels = array("d"), bytearray()
        self._detail = _DetailRecorder(recording, networks) if keeps_detail else None

    def add_samples(self, samples: np.ndarray) -> None:
        if self._detail:
            self._detail.add_samples(samples)

    def add_activity(self, minute: int, activity: Mapping[str, Activity]) -> None:
        """Add each network's activity since the last call to this minute. `activity` counts from the start."""
        self._networks = dict(activity)
        if self._detail:
            self._detail.add_activity(minute, activity)

    def add_spikes(self, rasters: Mapping[str, np.ndarray]) -> None:
        """Add the next steps of the liquid: a (steps, size) array for its input and for each population."""
        if self._detail:
            self._detail.add_spikes(rasters)

    def add_beats(self, beats: Iterable[Beat]) -> None:
        beats = list(beats)
        self._times_s.extend([beat.time_s for beat in beats])
        self._labels += "".join([beat.label for beat in beats]).encode()
        if self._detail:
            self._detail.add_beats(beats)

    def finish(
        self,
        minutes: Iterable[Minute],
        unusable: Iterable[Unusable],
        reference: Reference | None = None,
        trained_on: tuple[Iterable[str] | None, Iterable[str] | None] = (None, None),
        **others: Any,
    ) -> EcgResult:
        """`reference` may cover the whole file. `others` are more fields of the result.

        `trained_on` holds the training records of the detector and of the classifier, where they are known.
        """
        recording, has_labels = self._recording, "classifier" in self._networks
        heart_rate, unusable = tuple(minutes), tuple(unusable)
        beats = Beats(np.frombuffer(self._times_s), np.frombuffer(self._labels, "S1"))
        score = detail = None
        if reference is not None:
            reference = reference.between(recording.start_s, recording.start_s + recording.duration_s)
            score = score_answer(reference, beats, heart_rate, has_labels=has_labels)
            if recording.path:
                detector_seen, classifier_seen = (
                    has_seen(names, [record_name(recording.path)]) for names in trained_on
                )
                score = replace(score, detector_seen=detector_seen, classifier_seen=classifier_seen)
        if self._detail:
            events_s = event_times_s(beats, heart_rate, unusable, others.get("episodes", ()), reference, has_labels)
            detail = self._detail.finish(len(heart_rate), len(beats), events_s, reference)
        return EcgResult.of(
            recording,
            heart_rate=heart_rate,
            beats=beats,
            unusable=unusable,
            activity=self._networks,
            score=score,
            detail=detail,
            **others,
        )


class _DetailRecorder:
    """Gathers what only a page and the table of minutes need."""

    def __init__(self, recording: Recording, networks: Mapping[str, Activity]) -> None:
        self._row_lengths = {network: len(to_row(counts)) for network, counts in networks.items()}
        #: By network, a row for each minute, end to end: the counts from the start to the end of that minute.
        self._totals = {network: array("q") for network in networks}
        self._overview = OverviewRecorder()
        self._excerpts = ExcerptRecorder(recording.fs_hz, recording.start_s, networks["liquid"].dt_s)
        self._strips = StripRecorder(recording, networks["liquid"].dt_s)

    def add_samples(self, samples: np.ndarray) -> None:
        self._overview.add(samples)
        self._excerpts.add_samples(samples)
        self._strips.add_samples(samples)

    def add_activity(self, minute: int, activity: Mapping[str, Activity]) -> None:
        for network, counts in activity.items():
            totals, start = self._totals[network], minute * self._row_lengths[network]
            totals.extend([0] * (start - len(totals)))
            totals[start:] = array("q", to_row(counts))

    def add_spikes(self, rasters: Mapping[str, np.ndarray]) -> None:
        self._excerpts.add_spikes(rasters)
        self._strips.add_spikes(rasters)

    def add_beats(self, beats: Iterable[Beat]) -> None:
        for beat in beats:
            self._excerpts.add_beat(beat.time_s, beat.label)

    def finish(self, minutes: int, beats: int, events_s: Sequence[np.ndarray], reference: Reference | None) -> Detail:
        excerpts = self._excerpts.finish()
        if reference is not None:
            annotated = Beats(reference.times_s, reference.labels)
            excerpts = tuple(
                replace(excerpt, reference=annotated.between(excerpt.start_s, excerpt.start_s + EXCERPT_S))
                for excerpt in excerpts
            )
        marks = sum(
            min(len(excerpt.samples), MAX_POINTS) + sum(map(len, excerpt.spikes.values())) for excerpt in excerpts
        )
        counts = {network: self._counts_by_minute(network, max(minutes, 1)) for network in self._totals}
        return Detail(counts, self._overview.finish(), excerpts, self._strips.finish(events_s, reference, beats, marks))

    def _counts_by_minute(self, network: str, minutes: int) -> np.ndarray:
        recorded = np.frombuffer(self._totals[network], np.int64).reshape(-1, self._row_lengths[network])
        totals = np.zeros((minutes, recorded.shape[1]), np.int64)
        totals[: len(recorded)] = recorded[:minutes]
        # The steps that drain a network after the last sample belong to the last minute.
        totals[-1] = recorded.max(axis=0, initial=0)
        return np.diff(np.maximum.accumulate(totals), axis=0, prepend=0)
