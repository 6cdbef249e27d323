"""The task of `spikebeat pulse`, and its answer in words, a table and a figure."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from spikebeat.backends import Backend
from spikebeat.compiler import Program
from spikebeat.drawing.svg import BLUE, GREY, PALE_BLUE, Axis, Figure, Panel, span_axis, time_axis, value_axis
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, clock, fixed, plural
from spikebeat.tasks.ecg.findings import UNSURE_BPM, Minute, check_spans, unsure_starts_s
from spikebeat.tasks.pulse import database
from spikebeat.tasks.pulse.estimator import estimate_pulse
from spikebeat.tasks.pulse.network import CODINGS, DESIGN
from spikebeat.tasks.pulse.tracker import NO_SIGNAL
from spikebeat.tasks.pulse.windows import HOP_S, WINDOW_S
from spikebeat.tasks.pulse.wrist import WristFile, read_wrist
from spikebeat.tasks.result import NO_DIAGNOSIS, Column, Result
from spikebeat.tasks.task import Progress, Source, Task

#: A row of the table covers the shortest of these lengths that keeps the table within _MAX_ROWS.
_ROW_LENGTHS_S = (30, 60, 300, 900, 3600)
_MAX_ROWS = 24
#: The figure of the output spikes shows at most this many windows, evenly spaced.
_MAX_WINDOWS_DRAWN = 2000


@dataclass(frozen=True, kw_only=True, repr=False)
class PulseResult(Result):
    """The heart rate from a PPG, with all that a `Result` has.

    Attributes:
        heart_rate: A `Minute` for each window of 8 s, every 2 s. A rate that cannot be trusted is None, with a
            `reason`.
        mean_bpm: The mean rate in bpm over the windows that have one, or None if none has.
        inferences: How many windows have a rate.
        channels: How many of `ppg` and of `acceleration` were used.
    """

    task, has_detail = "pulse", True
    off_chip = "The spectra before the network and the tracking after it run on the host, and are not priced."

    channels: Mapping[str, int]
    heart_rate: tuple[Minute, ...]
    inferences: Annotated[int, Field(ge=0, le=10**9)]

    @property
    def mean_bpm(self) -> float | None:
        return float(np.nanmean(self._rates[0])) if self.inferences else None

    @property
    def headline(self) -> str:
        if self.mean_bpm is None:
            return f"no rate in {plural(len(self.heart_rate), 'window')}"
        span = f"{np.nanmin(self._rates[0]):.0f} to {np.nanmax(self._rates[0]):.0f}"
        return f"{self.mean_bpm:.1f} bpm, {span} over {plural(self.inferences, 'window')}"

    @property
    def counted(self) -> dict[str, float]:
        """The network also runs on the windows whose rate is then withheld."""
        return {"inference": sum(window.reason != NO_SIGNAL for window in self.heart_rate)} | super().counted

    def tables(self) -> list[Table]:
        rates, starts_s = self._rates[0], [window.start_s for window in self.heart_rate]
        fitting_s = (length_s for length_s in _ROW_LENGTHS_S if len(rates) * HOP_S <= length_s * _MAX_ROWS)
        row_s = next(fitting_s, _ROW_LENGTHS_S[-1])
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
        axis = value_axis("bpm", low, high) if self.inferences else span_axis("bpm", 0, 200)
        panels = [rate := Panel("Heart rate", time, axis, 190)]
        rate.hatch(((at_s - HOP_S / 2, at_s + HOP_S / 2) for at_s in middles_s[~rated]), "no rate")
        # Each rate is held for its hop, so that a lone window shows too.
        edges_s = np.ravel(middles_s[:, None] + (-HOP_S / 2, HOP_S / 2))
        rate.band(edges_s, low.repeat(2), high.repeat(2), PALE_BLUE, "95% bounds")
        rate.line(edges_s, bpm.repeat(2), BLUE, 1.5, label="tracked")
        if self.detail:
            panels.append(_spikes_panel(self.detail["counts"], middles_s, time))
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
        return np.array([(rate.bpm, rate.low, rate.high) for rate in self.heart_rate], np.float64).reshape(-1, 3).T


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
        rates = np.round([pulse.track.bpm, pulse.track.low_bpm, pulse.track.high_bpm], 2).T.tolist()
        windows = []
        for number, (rate, reason) in enumerate(zip(rates, pulse.reasons, strict=True)):
            start_s = recording.start_s + HOP_S * number
            bpm, low, high = (None, None, None) if reason else rate
            windows.append(Minute(round(start_s, 6), round(start_s + WINDOW_S, 6), bpm, low, high, reason))
        of_all, withheld = f"of {plural(len(windows), 'window')}", Counter(filter(None, pulse.reasons))
        notes = [f"No rate in {count:,} {of_all}: {reason}." for reason, count in withheld.items()]
        if unsure := sum(window.unsure for window in windows):
            notes.append(f"Unsure in {unsure:,} {of_all}: bounds over {UNSURE_BPM:g} bpm apart.")
        return PulseResult.of(
            recording,
            notes,
            channels={"ppg": recording.ppg_channels, "acceleration": recording.acceleration_channels},
            heart_rate=tuple(windows),
            inferences=pulse.reasons.count(None),
            detail={"counts": pulse.counts},
        )


def _unsure(low_bpm: np.ndarray, high_bpm: np.ndarray) -> np.ndarray:
    return high_bpm - low_bpm > UNSURE_BPM


def _spikes_panel(counts: np.ndarray, middles_s: np.ndarray, time: Axis) -> Panel:
    # A stored result may come from weights of an earlier format, which had other candidates.
    by_count = {len(coding.candidates_bpm): coding.candidates_bpm for coding in CODINGS.values()}
    candidates_bpm, stride = by_count[counts.shape[1]], len(counts) // _MAX_WINDOWS_DRAWN + 1
    counts, middles_s = counts[::stride], middles_s[::stride]
    panel = Panel("Output spikes", time, span_axis("Candidate (bpm)", *candidates_bpm[[0, -1]]), 190)
    behind = counts.max(axis=1, keepdims=True) - counts
    for chosen, colour, label in (((behind > 0) & (behind <= 4), GREY, "up to 4 fewer"), (behind == 0, BLUE, "most")):
        windows, candidates = np.nonzero(chosen & (counts > 0))
        panel.strokes(middles_s[windows], candidates_bpm[candidates], 3.0, colour, label)
    return panel
