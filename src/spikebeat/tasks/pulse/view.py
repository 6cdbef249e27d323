"""How the result of `spikebeat pulse` is shown."""

import numpy as np

from spikebeat.drawing.svg import BLUE, GREY, PALE_BLUE, Axis, Figure, Panel, span_axis, time_axis, value_axis
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, clock, fixed
from spikebeat.tasks.pulse.network import CODINGS
from spikebeat.tasks.pulse.result import PulseResult
from spikebeat.tasks.pulse.windows import HOP_S, WINDOW_S
from spikebeat.tasks.view import Column, View

#: A row of the table covers the shortest of these lengths that keeps the table within _MAX_ROWS.
_ROW_LENGTHS_S = (30, 60, 300, 900, 3600)
_MAX_ROWS = 24
#: The figure of the output spikes shows at most this many windows, evenly spaced.
_MAX_WINDOWS_DRAWN = 2000


class PulseView(View[PulseResult]):
    needs_detail, is_medical = True, True

    def detail_tables(self) -> list[Table]:
        result = self.result
        rates, starts_s = result.rates_bpm[0], [window.start_s for window in result.heart_rate]
        fitting_s = (length_s for length_s in _ROW_LENGTHS_S if len(rates) * HOP_S <= length_s * _MAX_ROWS)
        row_s = next(fitting_s, _ROW_LENGTHS_S[-1])
        size, unsure = round(row_s / HOP_S), np.array([window.unsure for window in result.heart_rate])
        rows: list[tuple[str, ...]] = []
        for part in (slice(first, first + size) for first in range(0, len(rates), size)):
            bpm = rates[part][np.isfinite(rates[part])]
            cells = (fixed(bpm.mean()), f"{bpm.min():.0f} to {bpm.max():.0f}") if len(bpm) else (NONE, NONE)
            span = f"{clock(starts_s[part][0])} to {clock(starts_s[part][-1])}"
            rows.append((span, *cells, f"{len(bpm):,}", f"{unsure[part].sum():,}"))
        return [Table(("Windows starting", "Mean (bpm)", "Range", "With a rate", "Unsure"), rows)]

    def figures(self) -> list[tuple[Figure, str]]:
        result = self.result
        (bpm, low, high), time = result.rates_bpm, time_axis(result.start_s, result.start_s + result.duration_s)
        middles_s, rated = np.array([window.start_s for window in result.heart_rate]) + WINDOW_S / 2, np.isfinite(bpm)
        axis = value_axis("bpm", low, high) if result.inferences else span_axis("bpm", 0, 200)
        panels = [rate := Panel("Heart rate", time, axis, 190)]
        rate.hatch(((at_s - HOP_S / 2, at_s + HOP_S / 2) for at_s in middles_s[~rated]), "no rate")
        # Each rate is held for its hop, so that a lone window shows too.
        edges_s = np.ravel(middles_s[:, None] + (-HOP_S / 2, HOP_S / 2))
        rate.band(edges_s, low.repeat(2), high.repeat(2), PALE_BLUE, "95% bounds")
        rate.line(edges_s, bpm.repeat(2), BLUE, 1.5, label="tracked")
        if result.detail:
            panels.append(_spikes_panel(result.detail["counts"], middles_s, time))
        drawn = Figure("The heart rate of each window, above the rates for which the network spiked most", panels)
        return [(drawn, "The network's spikes weigh every rate in each window; a tracker joins them.")]

    def columns(self) -> dict[str, Column]:
        result = self.result
        return {
            "mean_bpm": Column(result.mean_bpm, "bpm", 1),
            "windows": Column(len(result.heart_rate), "Windows"),
            "inferences": Column(result.inferences, "With a rate"),
            "unsure": Column(len(result.unsure), "Unsure"),
        }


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
