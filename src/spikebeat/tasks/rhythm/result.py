"""The result of `spikebeat rhythm`. `view.py` shows it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from spikebeat.drawing.wording import plural, share
from spikebeat.tasks.ecg.findings import check_spans
from spikebeat.tasks.result import Result
from spikebeat.tasks.rhythm.features import CLASSES, THRESHOLD

CLASS_NAMES = {
    "AF": "atrial fibrillation",
    "1dAVb": "first-degree AV block",
    "LBBB": "left bundle branch block",
    "RBBB": "right bundle branch block",
    "SB": "sinus bradycardia",
    "ST": "sinus tachycardia",
}

#: A score this near the threshold is called unsure. That is a convention, since scores are not calibrated.
UNSURE_WITHIN = 0.25
#: A finding in a smaller share of the scored windows follows the headline, in a sentence of its own.
MIN_HEADLINE_SHARE = 0.05

Scores = dict[str, Annotated[float, Field(ge=0, le=1)]]


@dataclass(frozen=True)
class ScoredWindow:
    start_s: float
    end_s: float
    beats: Annotated[int, Field(ge=0, le=10**9)]
    #: None where no lead has clear beats.
    scores: Scores | None


@dataclass(frozen=True, kw_only=True, repr=False)
class RhythmResult(Result):
    """Scores for six abnormalities of a 12-lead ECG, with all that a `Result` has.

    Attributes:
        scores: From 0 to 1, for `AF`, `1dAVb`, `LBBB`, `RBBB`, `SB` and `ST`: the mean of the scored windows. They
            rank recordings, and are not calibrated.
        shares: For each class, the share of the scored windows in which it scores above 0.5.
        unsure: The classes that mostly score from 0.25 to 0.75 in the windows where they score above 0.25.
        missing_leads: The leads that are absent, flat or largely gaps in every usable window.
        windows: Each one's `start_s`, `end_s`, number of `beats` and `scores`, which are None where it is noise,
            flat or missing.
        inferences: How many windows have scores.
    """

    task = "rhythm"
    json_properties = ("off_chip", "shares", "unsure")
    off_chip = "Filters, the liquid's readout and the measures of the median beat run off the chip, and are not priced."

    scores: Scores
    missing_leads: list[str]
    windows: tuple[ScoredWindow, ...]
    inferences: int

    @property
    def shares(self) -> dict[str, float]:
        """For each class, the share of the scored windows in which it is found."""
        return {name: float(np.mean(scores > THRESHOLD)) for name, scores in self._window_scores.items()}

    @property
    def headline(self) -> str:
        found = {name: part for name, part in self.shares.items() if part >= MIN_HEADLINE_SHARE}
        if not found:
            return f"no score above {THRESHOLD}" + " in 95% of the windows" * any(self.shares.values())
        if self.inferences == 1:
            listed = ", ".join(f"{CLASS_NAMES[name]} {self.scores[name]:.2f}" for name in found)
            return f"scores above {THRESHOLD}: {listed}"
        listed = ", ".join(f"{CLASS_NAMES[name]} in {share(part, 1)}" for name, part in found.items())
        return f"scores above {THRESHOLD}: {listed} of {plural(self.inferences, 'scored window')}"

    @property
    def unsure(self) -> list[str]:
        """The classes that are neither clearly absent, nor clearly present in some of the windows."""
        names = []
        for name, scores in self._window_scores.items():
            raised = scores[scores > THRESHOLD - UNSURE_WITHIN]
            if len(raised) >= MIN_HEADLINE_SHARE * len(scores) and np.median(raised) < THRESHOLD + UNSURE_WITHIN:
                names.append(name)
        return names

    @property
    def counted(self) -> dict[str, float]:
        return {"inference": self.inferences, "beat": sum(window.beats for window in self.windows)} | super().counted

    def check(self) -> None:
        check_spans(self.windows)
        scored = [window.scores for window in self.windows if window.scores is not None]
        if not 0 < len(scored) == self.inferences or any(tuple(scores) != CLASSES for scores in (self.scores, *scored)):
            raise ValueError("it lacks the score of a class, or of a window")
        if any(window.end_s <= window.start_s for window in self.windows):
            raise ValueError("its times are out of order")

    @cached_property
    def _window_scores(self) -> dict[str, np.ndarray]:
        """By class, the score of each window that has one."""
        return {name: np.array([window.scores[name] for window in self.windows if window.scores]) for name in CLASSES}
