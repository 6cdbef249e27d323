"""Accuracy against energy, with the Pareto front."""

import math
from collections.abc import Sequence

import numpy as np

from spikebeat.report.axes import Axis
from spikebeat.report.svg import BLUE, GREY, INK, SHAPES, Figure, Panel
from spikebeat.report.wording import plural
from spikebeat.sweep.points import Sweep

#: A logarithmic axis has no zero, so smaller values are drawn at this one.
_LEAST = 1e-3
_HEIGHT_PX, _LABEL_GAP = 230, 0.022
#: In a larger sweep only the preset and the front are numbered.
_MOST_NUMBERED = 12
_STEP_SHAPES = [shape for shape in SHAPES if shape != "cross"]


def sweep_figure(sweep: Sweep) -> Figure:
    points, front = sweep.points, sweep.front
    energy = {point.number: max(point.uj_per_minute, _LEAST) for point in points}
    x = _log_axis(
        f"Energy on {sweep.energy_model.title}, {sweep.level}, with the host (µJ a minute)", list(energy.values())
    )
    mape = {point.number: point.mape for point in points}
    errors = {point.number: 100 * point.errors / (point.figures.matched + point.figures.missed) for point in points}
    titles = {
        f"Heart rate on {plural(len(sweep.records), 'record')}. Numbers are points of the table.": ("MAPE (%)", mape),
        "The same points, by their missed and false beats": ("Errors (% of beats)", errors),
    }
    steps_ms = sorted({point.settings.step_ms for point in points})
    shapes = dict(zip(steps_ms, _STEP_SHAPES, strict=False)) if len(steps_ms) <= len(_STEP_SHAPES) else {}

    panels = []
    for title, (label, values) in titles.items():
        y = {number: max(value, _LEAST) for number, value in values.items()}
        floor = f", at least {_LEAST:g}" if min(values.values()) < _LEAST else ""
        panel = Panel(title, x, _log_axis(label + floor, list(y.values())), _HEIGHT_PX)
        keyed = values is mape
        if keyed:
            across = np.repeat([energy[point.number] for point in front], 2)
            down = np.repeat([y[point.number] for point in front], 2)
            panel.line([*across[1:], x.high], down, BLUE, 1.4, label="Pareto front (filled)")
        panel.line([energy[0]] * 2, [panel.y.low, panel.y.high], GREY, dash="4 3", label="the preset (0)" * keyed)
        for point in sorted(points, key=lambda point: point.settings.step_ms):
            step_ms = point.settings.step_ms
            name = f"{step_ms:g} ms steps" if shapes and keyed else ""
            panel.marker(energy[point.number], y[point.number], shapes.get(step_ms, "circle"), GREY, "white", name)
        for point in front:
            panel.marker(energy[point.number], y[point.number], shapes.get(point.settings.step_ms, "circle"), BLUE)
        numbered = (points[0], *front, *(points if len(points) <= _MOST_NUMBERED else ()))
        _number(panel, {point.number: (energy[point.number], y[point.number]) for point in numbered})
        panels.append(panel)
    return Figure("Error against energy for each point of a sweep, with the Pareto front", panels)


def _number(panel: Panel, places: dict[int, tuple[float, float]]) -> None:
    """Below each point, where the front has no others. A number that would cover another is left out."""
    taken: list[tuple[float, float]] = []
    for number, (x, y) in places.items():
        across, up = float(panel.x.fraction(x)), float(panel.y.fraction(y))
        if all(abs(across - a) > _LABEL_GAP or abs(up - b) * _HEIGHT_PX > 11 for a, b in taken):
            taken.append((across, up))
            below = y * (panel.y.low / panel.y.high) ** (14 / _HEIGHT_PX)
            panel.text(x, below, str(number), INK, font_size=11, stroke="white", stroke_width=3, paint_order="stroke")


def _log_axis(label: str, values: Sequence[float]) -> Axis:
    """Close around the values, since a sweep often spans less than a power of ten."""
    margin = max((max(values) / min(values)) ** 0.13, 1.25)
    low, high = min(values) / margin, max(values) * margin
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for leading in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [tick for power in powers for digit in leading if low <= (tick := digit * 10.0**power) <= high]
        if len(ticks) <= 8:
            break
    return Axis(label, low, high, tuple((tick, f"{tick:,.6g}") for tick in ticks), log=True)
