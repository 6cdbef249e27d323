"""The task of `spikebeat rhythm`: the liquid's beats, their features, then the network's spikes; and its answer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import scipy.special
from pydantic import Field

from spikebeat.backends import Backend
from spikebeat.compiler import Program
from spikebeat.drawing.svg import BLUE, FAINT, GREY, ORANGE, Axis, Figure, Panel, span_axis, time_axis
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import clock, plural, share
from spikebeat.errors import RecordingError
from spikebeat.tasks.ecg.findings import check_spans
from spikebeat.tasks.result import NO_DIAGNOSIS, Column, Result
from spikebeat.tasks.rhythm.ecg import INDEPENDENT_LEADS, LEADS, Ecg, EcgFile, open_ecg
from spikebeat.tasks.rhythm.features import (
    CLASSES,
    DESIGN,
    FS_HZ,
    MIN_BEATS,
    STEPS,
    THRESHOLD,
    channel_rates,
    encode,
    log_odds,
    measure,
)
from spikebeat.tasks.rhythm.windows import BEAT_PRESET, Window, windows_of
from spikebeat.tasks.task import Progress, Source, Task

CLASS_NAMES = {
    "AF": "atrial fibrillation",
    "1dAVb": "first-degree AV block",
    "LBBB": "left bundle branch block",
    "RBBB": "right bundle branch block",
    "SB": "sinus bradycardia",
    "ST": "sinus tachycardia",
}

#: A score this near the threshold is called unsure. That is a convention, since scores are not calibrated.
_UNSURE_WITHIN = 0.25
#: A finding in a smaller share of the scored windows follows the headline, in a sentence of its own.
_MIN_HEADLINE_SHARE = 0.05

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

    task, has_detail = "rhythm", True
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
        found = {name: part for name, part in self.shares.items() if part >= _MIN_HEADLINE_SHARE}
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
            raised = scores[scores > THRESHOLD - _UNSURE_WITHIN]
            if len(raised) >= _MIN_HEADLINE_SHARE * len(scores) and np.median(raised) < THRESHOLD + _UNSURE_WITHIN:
                names.append(name)
        return names

    def remarks(self) -> list[str]:
        sentences = []
        if brief := {name: part for name, part in self.shares.items() if 0 < part < _MIN_HEADLINE_SHARE}:
            counts = (f"{name} in {round(part * self.inferences):,}" for name, part in brief.items())
            sentences.append(f"Above {THRESHOLD} in a few of the {self.inferences:,} windows: {', '.join(counts)}.")
        if self.unsure:
            sentences.append(f"Unsure, with a score within {_UNSURE_WITHIN} of {THRESHOLD}: {', '.join(self.unsure)}.")
        return sentences

    def derived_json(self) -> dict[str, Any]:
        return super().derived_json() | {"shares": self.shares, "unsure": self.unsure}

    @property
    def counted(self) -> dict[str, float]:
        return {"inference": self.inferences, "beat": sum(window.beats for window in self.windows)} | super().counted

    def tables(self) -> list[Table]:
        rows: list[tuple[str, ...]] = [
            (name, CLASS_NAMES[name], f"{self.scores[name]:.3f}", share(part, 1)) for name, part in self.shares.items()
        ]
        return [Table(("Class", "Meaning", "Score", f"Windows above {THRESHOLD}"), rows, text_columns=2)]

    def figures(self) -> list[tuple[Figure, str]]:
        first, drawn = next(window for window in self.windows if window.scores), []
        if self.detail:
            leads = _leads_panel(first, self.detail["leads"], self.detail["beats"])
            caption = (
                f"The leads from {clock(first.start_s)} to {clock(first.end_s)}, filtered, each scaled to its own "
                "height. The other limb leads follow from I and II."
            )
            drawn.append((Figure("The filtered leads, with the beats that the liquid found", [leads]), caption))
            spikes = Figure("The spikes of the output neurons, by class", [_spikes_panel(self.detail["spikes"])])
            caption = f"The output for that window. A class scores {THRESHOLD} if its neurons spike on half the steps."
            drawn.append((spikes, caption))
        if len(self.windows) > 1:
            scores = Figure("The score of each class in each window", list(_score_panels(self.windows)))
            drawn.append((scores, f"The score of each window. The dashed line is at {THRESHOLD}."))
        return drawn

    def columns(self) -> dict[str, Column]:
        scores = {name: Column(self.scores[name], name, 2) for name in CLASSES}
        shares = {f"{name}_share": Column(part) for name, part in self.shares.items()}
        return {"inferences": Column(self.inferences), **scores, "unsure": Column(len(self.unsure), "Unsure"), **shares}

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


class RhythmTask(Task[RhythmResult]):
    result_type, ends_at_rest = RhythmResult, True

    def compile(self) -> dict[str, Program]:
        self.network = DESIGN.load(self.settings.weights)
        self.notes.append(NO_DIAGNOSIS)
        self.provenance = {"weights": str(self.network.origin), "parameters": self.network.parameters}
        self.preset = self.load_preset(BEAT_PRESET)
        return {"liquid": self.compiled(self.preset.detector.network()), "rhythm": self.compiled(self.network.network)}

    def read(self, source: Source) -> EcgFile:
        return open_ecg(source, lead=self.settings.lead, **self.settings.span)

    def run(self, recording: Ecg | EcgFile, backends: Mapping[str, Backend], progress: Progress) -> RhythmResult:
        windows, present, detail = [], np.zeros(len(LEADS), bool), None
        for window in windows_of(recording, self.preset, backends["liquid"]):
            scores = None
            if window.usable:
                scores, spikes = self._score(window, backends["rhythm"])
                present |= window.present
                detail = detail or {"leads": window.leads, "beats": window.beats, "spikes": spikes}
            windows.append(ScoredWindow(round(window.start_s, 6), round(window.end_s, 6), len(window.beats), scores))
            progress(window.end_s - recording.start_s, recording.duration_s)
        if not (scored := [window.scores for window in windows if window.scores]):
            raise RecordingError(
                f"{recording.path or recording.subject}: no stretch of it has {MIN_BEATS} clear beats, so it has no "
                "rhythm to score. Check that it is an ECG and not noise, and that its sampling rate is right."
            )
        missing = [lead for lead, there in zip(LEADS, present, strict=True) if not there]
        return RhythmResult.of(
            recording,
            _cautions(missing, len(scored), len(windows)),
            scores={name: float(np.mean([scores[name] for scores in scored])) for name in CLASSES},
            missing_leads=missing,
            windows=tuple(windows),
            inferences=len(scored),
            detail=detail,
        )

    def _score(self, window: Window, backend: Backend) -> tuple[Scores, np.ndarray]:
        """The score of each class, and the output spikes that they come from."""
        spikes = self.network.respond(backend, encode(channel_rates(measure(window.leads, window.beats))[None]))
        return dict(zip(CLASSES, scipy.special.expit(log_odds(spikes)[0]).tolist(), strict=True)), spikes[0]


def _cautions(missing: list[str], scored: int, windows: int) -> Iterator[str]:
    if missing:
        yield f"Missing or flat: {', '.join(missing)}. The scores come from {len(LEADS) - len(missing)} of 12 leads."
        if {"V1", "V2"} <= set(missing):
            yield "Without V1 and V2, LBBB and RBBB are hard to tell."
    if scored < windows:
        yield f"Left out for lack of clear beats: {windows - scored:,} of {windows:,} windows."


def _rows_axis(names: tuple[str, ...]) -> Axis:
    """Row n, counted from the top, is centred on −n."""
    return Axis("", 0.4 - len(names), 0.8, tuple((-float(row), name) for row, name in enumerate(names)))


def _leads_panel(window: ScoredWindow, leads: np.ndarray, beats: np.ndarray) -> Panel:
    times_s = window.start_s + np.arange(leads.shape[1]) / FS_HZ
    panel = Panel("", span_axis("Time (s)", window.start_s, window.end_s), _rows_axis(INDEPENDENT_LEADS), 440)
    for row, lead in enumerate(leads):
        if lead.any():
            panel.line(times_s, 0.5 * lead / np.abs(lead).max() - row, width=0.8)
        else:
            panel.text(times_s.mean(), -row, "missing", GREY)
    panel.strokes(times_s[beats], np.full(len(beats), 0.68), 10, ORANGE, label="beat")
    return panel


def _spikes_panel(spikes: np.ndarray) -> Panel:
    panel = Panel("", span_axis("Step", -0.5, STEPS - 0.5), _rows_axis(CLASSES), 280)
    steps, neurons = np.nonzero(spikes)
    group = spikes.shape[1] // len(CLASSES)
    for row in range(1, len(CLASSES)):
        panel.line([-0.5, STEPS - 0.5], [0.5 - row] * 2, FAINT)
    panel.strokes(steps, 0.4 - neurons // group - 0.8 * (neurons % group + 0.5) / group, 3.5, BLUE)
    return panel


def _score_panels(windows: Sequence[ScoredWindow]) -> Iterator[Panel]:
    across = time_axis(windows[0].start_s, windows[-1].end_s)
    edges_s = [edge_s for window in windows for edge_s in (window.start_s, window.end_s)]
    for name in CLASSES:
        column = np.array([window.scores[name] if window.scores else np.nan for window in windows])
        panel = Panel("", across, Axis(name, -0.1, 1.1, ((0.0, "0"), (1.0, "1"))), 44)
        unusable = [(window.start_s, window.end_s) for window in windows if not window.scores]
        panel.hatch(unusable, label="no clear beats" if name == CLASSES[0] else "")
        panel.line([across.low, across.high], [THRESHOLD] * 2, GREY, 0.6, dash="3 3")
        panel.line(edges_s, column.repeat(2), BLUE, 1.6)
        yield panel
