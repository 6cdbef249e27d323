"""Gather a result while a recording passes through the networks."""

from array import array
from collections.abc import Iterable, Mapping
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
    """Feed it each chunk of samples, then the activity, spikes and beats that the chunk gave; then call `finish`.

    `networks` holds any activity of each network, such as that of its backend before the first step. One of them is
    "liquid". Memory grows by 9 bytes a beat and some 300 bytes a minute. `strips` are what a page is browsed by.
    """

    def __init__(self, recording: Recording, networks: Mapping[str, Activity], strips: bool = True) -> None:
        self._recording, self._networks = recording, dict(networks)
        #: By network and minute, the counts from the start to the end of that minute.
        self._totals: dict[str, dict[int, np.ndarray]] = {network: {} for network in networks}
        self._times_s, self._labels = array("d"), bytearray()
        self._overview = OverviewRecorder()
        self._excerpts = ExcerptRecorder(recording.fs_hz, recording.start_s, networks["liquid"].dt_s)
        self._strips = StripRecorder(recording, networks["liquid"].dt_s) if strips else None

    def add_samples(self, samples: np.ndarray) -> None:
        self._overview.add(samples)
        self._excerpts.add_samples(samples)
        if self._strips:
            self._strips.add_samples(samples)

    def add_activity(self, minute: int, activity: Mapping[str, Activity]) -> None:
        """Add each network's activity since the last call to this minute. `activity` counts from the start."""
        self._networks = dict(activity)
        for network, counts in activity.items():
            self._totals[network][minute] = np.array(to_row(counts), np.int64)

    def add_spikes(self, rasters: Mapping[str, np.ndarray]) -> None:
        """The next steps of the liquid: a (steps, size) array for its input and for each population."""
        self._excerpts.add_spikes(rasters)
        if self._strips:
            self._strips.add_spikes(rasters)

    def add_beats(self, beats: Iterable[Beat]) -> None:
        for beat in beats:
            self._times_s.append(beat.time_s)
            self._labels.append(ord(beat.label))
            self._excerpts.add_beat(self._times_s[-1], beat.label)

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
        recording = self._recording
        heart_rate, unusable = tuple(minutes), tuple(unusable)
        beats = Beats(np.array(self._times_s), np.frombuffer(self._labels, "S1"))
        counts = {network: self._counts(network, max(len(heart_rate), 1)) for network in self._networks}
        excerpts, score = self._excerpts.finish(), None
        if reference is not None:
            reference = reference.between(recording.start_s, recording.start_s + recording.duration_s)
            score = score_answer(reference, beats, heart_rate, has_labels="classifier" in self._networks)
            if recording.path:
                detector_seen, classifier_seen = (
                    has_seen(names, [record_name(recording.path)]) for names in trained_on
                )
                score = replace(score, detector_seen=detector_seen, classifier_seen=classifier_seen)
            annotated = Beats(reference.times_s, reference.labels)
            excerpts = tuple(
                replace(excerpt, reference=annotated.between(excerpt.start_s, excerpt.start_s + EXCERPT_S))
                for excerpt in excerpts
            )
        strips = None
        if self._strips:
            episodes, is_labelled = others.get("episodes", ()), "classifier" in self._networks
            events_s = event_times_s(beats, heart_rate, unusable, episodes, reference, is_labelled)
            marks = sum(
                min(len(excerpt.samples), MAX_POINTS) + sum(map(len, excerpt.spikes.values())) for excerpt in excerpts
            )
            strips = self._strips.finish(events_s, reference, len(beats), marks)
        return EcgResult.of(
            recording,
            heart_rate=heart_rate,
            beats=beats,
            unusable=unusable,
            activity=self._networks,
            score=score,
            detail=Detail(counts, self._overview.finish(), excerpts, strips),
            **others,
        )

    def _counts(self, network: str, minutes: int) -> np.ndarray:
        counts = np.zeros((minutes, len(to_row(self._networks[network]))), np.int64)
        for minute, row in self._totals[network].items():
            # The steps that drain a network after the last sample belong to the last minute.
            counts[min(minute, minutes - 1)] = row
        return np.diff(np.maximum.accumulate(counts), axis=0, prepend=0)
