"""The task of `spikebeat pulse`, and its answer in words, a table and a figure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from spikebeat.backends import Backend
from spikebeat.compiler import Program
from spikebeat.drawing.svg import BLUE, GREY, PALE_BLUE, Figure, Panel, span_axis, time_axis, value_axis
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, clock, fixed, plural
from spikebeat.tasks.ecg.findings import UNSURE_BPM, Minute, check_spans, unsure_starts_s
from spikebeat.tasks.pulse import database
from spikebeat.tasks.pulse.estimator import DESIGN, estimate_pulse
from spikebeat.tasks.pulse.spectra import HOP_S, RATES_BPM, WINDOW_S
from spikebeat.tasks.pulse.wrist import WristFile, read_wrist
from spikebeat.tasks.result import NO_DIAGNOSIS, Column, Result
from spikebeat.tasks.task import Progress, Source, Task

NO_SIGNAL = "the PPG is flat or missing"
#: A row of the table covers the shortest of these that keeps it to so many rows.
_ROW_LENGTHS_S, _MOST_ROWS = (30, 60, 300, 900, 3600), 24


@dataclass(frozen=True, kw_only=True, repr=False)
class PulseResult(Result):
    """The heart rate from a wrist's PPG, with all that a `Result` has.

    Attributes:
        heart_rate: A `Minute` for each window of 8 s, every 2 s.
        mean_bpm: The mean rate in bpm over the windows that have one.
        inferences: How many windows have a rate.
        channels: How many of `ppg` and of `acceleration` were used.
    """

    task, has_detail = "pulse", True
    off_chip = "The spectra before the network and the tracking after it run on the host, and are not priced."

    channels: Mapping[str, int]
    heart_rate: tuple[Minute, ...]
    inferences: Annotated[int, Field(ge=1, le=10**9)]

    @property
    def mean_bpm(self) -> float:
        return float(np.nanmean(self._rates[0]))

    @property
    def headline(self) -> str:
        span = f"{np.nanmin(self._rates[0]):.0f} to {np.nanmax(self._rates[0]):.0f}"
        return f"{self.mean_bpm:.1f} bpm, {span} over {plural(self.inferences, 'window')}"

    @property
    def counted(self) -> dict[str, float]:
        return {"inference": self.inferences} | super().counted

    def tables(self) -> list[Table]:
        rates, starts_s = self._rates[0], [window.start_s for window in self.heart_rate]
        row_s = next((each for each in _ROW_LENGTHS_S if len(rates) * HOP_S <= each * _MOST_ROWS), _ROW_LENGTHS_S[-1])
        size, unsure = round(row_s / HOP_S), _unsure(*self._rates[1:])
        rows: list[tuple[str, ...]] = []
        for part in (slice(first, first + size) for first in range(0, len(rates), size)):
            bpm = rates[part][np.isfinite(rates[part])]
            cells = (fixed(bpm.mean()), f"{bpm.min():.0f} to {bpm.max():.0f}") if len(bpm) else (NONE, NONE)
            span = f"{clock(starts_s[part][0])} to {clock(starts_s[part][-1])}"
            rows.append((span, *cells, f"{len(bpm):,}", f"{unsure[part].sum():,}"))
        return [Table(("Windows starting", "Mean (bpm)", "Range", "With a rate", "Unsure"), rows)]

    def figures(self) -> list[tuple[Figure, str]]:
        (bpm, low, high), time = self._rates, time_axis(self.start_s, self.start_s + self.duration_s)
        middles_s, rated = np.array([window.start_s for window in self.heart_rate]) + WINDOW_S / 2, np.isfinite(bpm)
        panels = [rate := Panel("Heart rate", time, value_axis("bpm", low, high), 190)]
        rate.hatch(((at_s - HOP_S / 2, at_s + HOP_S / 2) for at_s in middles_s[~rated]), "no signal")
        # Each rate is held for its hop, so that a lone window shows too.
        edges_s = np.ravel(middles_s[:, None] + (-HOP_S / 2, HOP_S / 2))
        rate.band(edges_s, low.repeat(2), high.repeat(2), PALE_BLUE, "95% bounds")
        rate.line(edges_s, bpm.repeat(2), BLUE, 1.5, label="tracked")
        if self.detail:
            spikes = Panel("Output spikes", time, span_axis("Candidate (bpm)", *RATES_BPM[[0, -1]]), 190)
            panels.append(spikes)
            behind = self.detail["counts"].max(axis=1, keepdims=True) - self.detail["counts"]
            close = (behind > 0) & (behind <= 4)
            for chosen, colour, label in ((close, GREY, "up to 4 fewer"), (behind == 0, BLUE, "most")):
                windows, candidates = np.nonzero(chosen & rated[:, None])
                spikes.strokes(middles_s[windows], RATES_BPM[candidates], 3.0, colour, label)
        drawn = Figure("The heart rate of each window, above the rates for which the network spiked most", panels)
        return [(drawn, "The network's spikes weigh every rate in each window; a tracker joins them.")]

    def columns(self) -> dict[str, Column]:
        return {
            "mean_bpm": Column(self.mean_bpm, "bpm", 1),
            "windows": Column(len(self.heart_rate), "Windows"),
            "inferences": Column(self.inferences, "With a rate"),
            "unsure": Column(int(_unsure(*self._rates[1:]).sum()), "Unsure"),
        }

    def derived_json(self) -> dict[str, Any]:
        return super().derived_json() | {"mean_bpm": self.mean_bpm, "unsure": unsure_starts_s(self.heart_rate)}

    def check(self) -> None:
        check_spans(self.heart_rate)
        if np.isfinite(self._rates).all(axis=0).sum() != self.inferences:
            raise ValueError("its inferences are not its windows that have a rate")

    @cached_property
    def _rates(self) -> np.ndarray:
        """Rows of the rate, the low bound and the high bound. NaN where there is none."""
        return np.array([(each.bpm, each.low, each.high) for each in self.heart_rate], np.float64).reshape(-1, 3).T


class PulseTask(Task[PulseResult]):
    result_type, ends_at_rest = PulseResult, True
    is_reference = staticmethod(database.is_reference)

    def compile(self) -> dict[str, Program]:
        self.network = DESIGN.load(self.settings.weights)
        self.notes.append(NO_DIAGNOSIS)
        self.provenance = {"weights": str(self.network.origin), "parameters": self.network.parameters}
        return {"pulse": self.compiled(self.network.network)}

    def read(self, source: Source) -> WristFile:
        return read_wrist(source, lead=self.settings.lead, **self.settings.span)

    def run(self, recording: WristFile, backends: Mapping[str, Backend], progress: Progress) -> PulseResult:
        pulse = estimate_pulse(recording, backends["pulse"], self.network, progress)
        rates, windows = np.round([pulse.bpm, pulse.low_bpm, pulse.high_bpm], 2), []
        for number, (bpm, low, high) in enumerate(rates.T.tolist()):
            start_s = recording.start_s + HOP_S * number
            rate = (None, None, None, NO_SIGNAL) if math.isnan(bpm) else (bpm, low, high, None)
            windows.append(Minute(round(start_s, 6), round(start_s + WINDOW_S, 6), *rate))
        rated, unsure, notes = int(np.isfinite(pulse.bpm).sum()), int(_unsure(*rates[1:]).sum()), []
        of_all = f"of {plural(len(windows), 'window')}"
        if missing := len(windows) - rated:
            notes.append(f"No rate in {missing:,} {of_all}: {NO_SIGNAL}.")
        if unsure:
            notes.append(f"Unsure in {unsure:,} {of_all}: bounds over {UNSURE_BPM:g} bpm apart.")
        if unsure > rated / 2:
            notes.append("Noise alone looks like this: the recording may hold no pulse.")
        channels = {"ppg": len(recording.wrist.ppg), "acceleration": len(recording.wrist.acceleration)}
        detail = {"counts": pulse.counts}
        return PulseResult.of(
            recording, notes, channels=channels, heart_rate=tuple(windows), inferences=rated, detail=detail
        )


def _unsure(low_bpm: np.ndarray, high_bpm: np.ndarray) -> np.ndarray:
    return high_bpm - low_bpm > UNSURE_BPM
