"""The result of `spikebeat run` for one ECG. `page/` shows it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from spikebeat.drawing.wording import length_of_time, plural
from spikebeat.tasks.ecg.chip_networks import ChipNetworks
from spikebeat.tasks.ecg.estimates import Estimates, estimate
from spikebeat.tasks.ecg.evaluate.scores import Score
from spikebeat.tasks.ecg.findings import EPISODE_KINDS, Beats, Episode, Minute, Unusable, check_spans, unsure_starts_s
from spikebeat.tasks.ecg.summary.holter import Recorded, Summary, mean_bpm, summarise
from spikebeat.tasks.ecg.system import System, whole_systems
from spikebeat.tasks.result import DEFAULT_TASK, Amount, Result


@dataclass(frozen=True, kw_only=True, repr=False)
class EcgResult(Result):
    """The heart rate and beats of one ECG, with all that a `Result` has.

    Attributes:
        heart_rate: A `Minute` for each minute. The last may be shorter; its rate is still in bpm.
        mean_bpm: The mean rate in bpm over the windows that have one, weighted by their length. None if none has.
        unsure: The start of each minute whose bounds are over 20 bpm apart, in seconds.
        beats: Each `Beat`, in order of time. `beats.times_s` and `beats.labels` give them as arrays.
        beat_classes: The number of beats with each label.
        unusable: An `Unusable` for each stretch without a usable signal.
        episodes: Each `Episode`, in order of its start.
        episode_kinds: The kinds of episode that were looked for. The recording may hold other kinds unnoticed.
        summary: The `Summary`: rates, pauses, runs of V, AF, heart rate variability, and a row for each hour.
        start_time: The time of day at the start of the file, as HH:MM:SS. None if the file gives none.
        score: None without annotations. Else `detection`, with `sensitivity`, `positive_predictivity` and `f1` in %;
            `rate`, with `mape` in %; and `reference_bpm` for each window.
        estimates: The energy of the host's work, and that of three devices without a neuromorphic chip.
        whole_system: By device, its power by part and its battery life. A device that runs the networks is left out if
            the host's work is not known.
        chip_networks: By target, the counts of the networks that were made for a chip that cannot hold those of the
            answer. That chip's row in `whole_system` is for them, and names their `preset`.
    """

    task = DEFAULT_TASK
    off_chip = "The host's filter, encoders and beat features are not in these figures."
    json_properties = ("mean_bpm", "unsure", "beat_classes", "summary", "estimates", "whole_system")

    heart_rate: tuple[Minute, ...]
    beats: Beats
    unusable: tuple[Unusable, ...] = ()
    episodes: tuple[Episode, ...] = ()
    episode_kinds: tuple[str, ...] = ()
    start_time: str | None = None
    score: Score | None = None
    #: By network, the host's instructions, counted by running its C version on an emulated Cortex-M4, if it has one.
    off_chip_instructions: Mapping[str, Amount] = field(default_factory=dict)
    #: Estimated operations of the checks of the input. They are priced on top of `off_chip_instructions`.
    input_operations: Amount = 0.0
    chip_networks: Mapping[str, ChipNetworks] = field(default_factory=dict)

    @property
    def headline(self) -> str:
        rate = "no heart rate" if self.mean_bpm is None else f"{self.mean_bpm:.1f} bpm"
        return f"{rate}, {plural(len(self.beats), 'beat')} in {length_of_time(self.duration_s)}"

    @property
    def counted(self) -> dict[str, float]:
        return {"beat": len(self.beats)} | super().counted

    @property
    def mean_bpm(self) -> float | None:
        return mean_bpm(self.heart_rate)

    @property
    def unsure(self) -> list[float]:
        return unsure_starts_s(self.heart_rate)

    @property
    def beat_classes(self) -> dict[str, int]:
        return self.beats.counts()

    @property
    def recorded(self) -> Recorded:
        """The findings without the energy, as the functions of `summary/` take them."""
        return Recorded(
            self.start_s,
            self.start_s + self.duration_s,
            self.beats,
            self.heart_rate,
            self.unusable,
            self.episodes,
            self.episode_kinds,
            is_labelled="classifier" in self.activity,
            start_time=datetime.time.fromisoformat(self.start_time) if self.start_time else None,
        )

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.recorded)

    @cached_property
    def estimates(self) -> Estimates:
        return estimate(self)

    @cached_property
    def whole_system(self) -> dict[str, System]:
        return whole_systems(self)

    def check(self) -> None:
        if "liquid" not in self.activity:
            raise ValueError("it has no activity of the liquid")
        for own in self.chip_networks.values():
            if "liquid" not in own.activity or own.activity.keys() != own.off_chip_operations.keys():
                raise ValueError("a chip's own networks lack their counts")
        for spans in (self.heart_rate, self.unusable, self.episodes):
            check_spans(spans)
        if not {episode.kind for episode in self.episodes} <= set(self.recorded.episode_kinds) <= set(EPISODE_KINDS):
            raise ValueError("an episode is of an unknown kind")
        if (np.diff(self.beats.times_s) < 0).any():
            raise ValueError("its times are out of order")
        if self.score and len(self.score.reference_bpm) != len(self.heart_rate):
            raise ValueError("its reference and its heart rate differ in their number of minutes")
