"""How the result of `spikebeat rhythm` is shown."""

from collections.abc import Iterator, Sequence

import numpy as np

from spikebeat.drawing.svg import BLUE, FAINT, GREY, ORANGE, Axis, Figure, Panel, span_axis, time_axis
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import clock, share
from spikebeat.tasks.rhythm.ecg import INDEPENDENT_LEADS
from spikebeat.tasks.rhythm.features import CLASSES, FS_HZ, STEPS, THRESHOLD
from spikebeat.tasks.rhythm.result import CLASS_NAMES, MIN_HEADLINE_SHARE, UNSURE_WITHIN, RhythmResult, ScoredWindow
from spikebeat.tasks.view import Column, View


class RhythmView(View[RhythmResult]):
    needs_detail, is_medical = True, True

    def findings(self) -> dict[str, str]:
        result, findings = self.result, {}
        if brief := {name: part for name, part in result.shares.items() if 0 < part < MIN_HEADLINE_SHARE}:
            counts = ", ".join(f"{name} in {round(part * result.inferences):,}" for name, part in brief.items())
            findings["Briefly"] = f"above {THRESHOLD} in a few of the {result.inferences:,} windows: {counts}"
        if result.unsure:
            findings["Unsure"] = f"{', '.join(result.unsure)}, with a score within {UNSURE_WITHIN} of {THRESHOLD}"
        return findings

    def answer_tables(self) -> list[Table]:
        result = self.result
        rows: list[tuple[str, ...]] = [
            (name, CLASS_NAMES[name], f"{result.scores[name]:.3f}", share(part, 1))
            for name, part in result.shares.items()
        ]
        return [Table(("Class", "Meaning", "Score", f"Windows above {THRESHOLD}"), rows, text_columns=2)]

    def figures(self) -> list[tuple[Figure, str]]:
        result = self.result
        first, drawn = next(window for window in result.windows if window.scores), []
        if result.detail:
            leads = _leads_panel(first, result.detail["leads"], result.detail["beats"])
            caption = (
                f"The leads from {clock(first.start_s)} to {clock(first.end_s)}, filtered, each scaled to its own "
                "height. The other limb leads follow from I and II."
            )
            drawn.append((Figure("The filtered leads, with the beats that the liquid found", [leads]), caption))
            spikes = Figure("The spikes of the output neurons, by class", [_spikes_panel(result.detail["spikes"])])
            caption = f"The output for that window. A class scores {THRESHOLD} if its neurons spike on half the steps."
            drawn.append((spikes, caption))
        if len(result.windows) > 1:
            scores = Figure("The score of each class in each window", list(_score_panels(result.windows)))
            drawn.append((scores, f"The score of each window. The dashed line is at {THRESHOLD}."))
        return drawn

    def columns(self) -> dict[str, Column]:
        result = self.result
        scores = {name: Column(result.scores[name], name, 2) for name in CLASSES}
        shares = {f"{name}_share": Column(part) for name, part in result.shares.items()}
        return {
            "inferences": Column(result.inferences),
            **scores,
            "unsure": Column(len(result.unsure), "Unsure"),
            **shares,
        }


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
