"""A sweep as a terminal table, as JSON, as a picture of its Pareto front, and as a folder of files."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from spikebeat.drawing import wording
from spikebeat.drawing.svg import BLUE, GREY, INK, SHAPES, Axis, Figure, Panel
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.drawing.wording import figure, fixed, plural
from spikebeat.files import write_text
from spikebeat.report.fit.summary import SCHEMA
from spikebeat.runner.sweep import USUAL_MULTIPLES, Point, Sweep
from spikebeat.tasks.ecg.presets import PresetSettings, save_preset
from spikebeat.text import csv_text

PICTURE = "sweep.svg"
PRESETS = "presets"

#: A logarithmic axis has no zero, so smaller values are drawn at this one.
_MIN_DRAWN = 1e-3
_HEIGHT_PX = 230
_LABEL_GAP = 0.022
#: In a larger sweep only the preset and the front are numbered.
_MAX_NUMBERED = 12
#: The usual mark of a misfit, the asterisk, stands for the Pareto front here.
_MISFIT = "†"
_STEP_SHAPES = [shape for shape in SHAPES if shape != "cross"]


def sweep_json(sweep: Sweep, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` says how the points were run."""
    return {
        "schema": SCHEMA,
        "energy_model": sweep.energy_model.name,
        "level": sweep.level,
        "settings": dict(settings),
        "records": sweep.records,
        "complete": len(sweep.points) + len(sweep.failed_points) == sweep.planned,
        "points": [_row(sweep, point) | {"figures": asdict(point.figures)} for point in sweep.points],
        "failed_points": [liquid.model_dump() | {"reason": reason} for liquid, reason in sweep.failed_points],
        "failed_records": dict(sweep.failed_records),
    }


def sweep_files(folder: Path) -> list[Path]:
    """What `write_sweep` writes, apart from the presets."""
    return [folder / name for name in ("sweep.json", "sweep.csv", PICTURE)]


def repeats_stored_sweep(
    sweep: Sweep, settings: Mapping[str, Any], grid: Sequence[PresetSettings], folder: Path
) -> bool:
    """Whether the sweep in `folder` is of the same records and settings, and has no point that `grid` lacks."""

    def subject(report: dict[str, Any]) -> tuple[Any, ...]:
        first = report["points"][0]
        return report["records"], report["settings"] | {"versions": None}, first["figures"]["duration_s"], first["f1"]

    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads((folder / "sweep.json").read_bytes())
        planned = [[getattr(point, name) for name in USUAL_MULTIPLES] for point in grid]
        covered = all([point[name] for name in USUAL_MULTIPLES] in planned for point in stored["points"])
        return covered and subject(stored) == subject(json.loads(json.dumps(sweep_json(sweep, settings))))
    return False


def write_sweep(sweep: Sweep, settings: Mapping[str, Any], folder: Path) -> None:
    """Call it after each point, so that an interruption loses none. It writes the preset of the last point only."""
    save_preset(sweep.points[-1].settings, folder / PRESETS / sweep.points[-1].file_name)
    rows = [_row(sweep, point) for point in sweep.points]
    write_text(folder / "sweep.json", json.dumps(sweep_json(sweep, settings), allow_nan=False) + "\n")
    write_text(folder / "sweep.csv", csv_text(list(rows[0]), [list(row.values()) for row in rows]))
    write_text(folder / PICTURE, sweep_figure(sweep).standalone())


def print_sweep(sweep: Sweep, console: Console) -> None:
    rows = [
        (
            f"{point.number}{' *' * (point in sweep.front)}{f' {_MISFIT}' * bool(point.misfit)}",
            *(f"{getattr(point.settings, name):g}" for name in USUAL_MULTIPLES),
            fixed(point.mape, 3),
            fixed(point.figures.f1, 2),
            figure(point.uj_per_beat),
            figure(point.uj_per_minute),
            figure(point.chip.uj_per_minute),
            fixed(sweep.share(point), 2),
        )
        for point in sorted(sweep.points, key=lambda point: point.uj_per_minute)
    ]
    varied = ("Step\n(ms)", "Thresh-\nold", "Neurons", "Bits")
    columns = ("Point", *varied, "MAPE\n(%)", "QRS\nF1", "µJ a\nbeat", "µJ a\nminute", "The\nchip's", "Share\nof 0's")
    scope = f"{plural(len(sweep.points), 'point')} on {plural(len(sweep.records), 'record')}"
    say(console, f"{scope}, priced as {sweep.energy_model.name}, {sweep.level}, with the host", style="bold")
    print_table(Table(columns, rows), console)
    console.print()
    say(console, "* On the Pareto front of MAPE and µJ a minute. Point 0 is the preset.")
    if problem := next((point.misfit for point in sweep.points if point.misfit), None):
        say(console, f"{_misfit_key(sweep)}, so its energy describes no device: {problem}")
    say(console, "A point chosen on these records looks better on them than it is. Score it on others too.")
    off_chip = "The host's share is priced on a Cortex-M4: counted where it has C, and else an estimate."
    say(console, f"{wording.NOT_MEASURED} {off_chip}", *wording.model_notes([sweep.energy_model]), style="dim")


def _misfit_key(sweep: Sweep) -> str:
    return f"{_MISFIT} Does not fit {sweep.energy_model.target}"


def _row(sweep: Sweep, point: Point) -> dict[str, Any]:
    return {
        "point": point.number,
        **{name: getattr(point.settings, name) for name in USUAL_MULTIPLES},
        "mape": point.mape,
        "f1": point.figures.f1,
        "uj_per_beat": point.chip.uj_per_beat,
        "uj_per_minute": point.chip.uj_per_minute,
        "with_off_chip_uj_per_beat": point.uj_per_beat,
        "with_off_chip_uj_per_minute": point.uj_per_minute,
        "share": sweep.share(point),
        "on_front": point in sweep.front,
        "file": f"{PRESETS}/{point.file_name}",
        "fits": not point.misfit,
    }


def sweep_figure(sweep: Sweep) -> Figure:
    points, front = sweep.points, sweep.front
    energy = {point.number: max(point.uj_per_minute, _MIN_DRAWN) for point in points}
    priced_as = f"Energy on {sweep.energy_model.title}, {sweep.level}, with the host (µJ a minute)"
    x = _log_axis(priced_as, list(energy.values()))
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
        y = {number: max(value, _MIN_DRAWN) for number, value in values.items()}
        floor = f", at least {_MIN_DRAWN:g}" if min(values.values()) < _MIN_DRAWN else ""
        panel = Panel(title, x, _log_axis(label + floor, list(y.values())), _HEIGHT_PX)
        keyed = values is mape
        if keyed and front:
            across = np.repeat([energy[point.number] for point in front], 2)
            down = np.repeat([y[point.number] for point in front], 2)
            panel.line([*across[1:], x.high], down, BLUE, 1.4, label="Pareto front (filled)")
        panel.line([energy[0]] * 2, [panel.y.low, panel.y.high], GREY, dash="4 3", label="the preset (0)" * keyed)
        for point in sorted(points, key=lambda point: point.settings.step_ms):
            step_ms = point.settings.step_ms
            name = f"{step_ms:g} ms steps" if shapes and keyed else ""
            shape = shapes.get(step_ms, "circle")
            if point.misfit:
                shape, name = "cross", _misfit_key(sweep) * keyed
            panel.marker(energy[point.number], y[point.number], shape, GREY, "white", name)
        for point in front:
            panel.marker(energy[point.number], y[point.number], shapes.get(point.settings.step_ms, "circle"), BLUE)
        numbered = (points[0], *front, *(points if len(points) <= _MAX_NUMBERED else ()))
        _number_points(panel, {point.number: (energy[point.number], y[point.number]) for point in numbered})
        panels.append(panel)
    return Figure("Error against energy for each point of a sweep, with the Pareto front", panels)


def _number_points(panel: Panel, places: dict[int, tuple[float, float]]) -> None:
    """Write each point's number below it, clear of the Pareto front. One that would overlap another is left out."""
    taken: list[tuple[float, float]] = []
    for number, (x, y) in places.items():
        across, up = float(panel.x.fraction(x)), float(panel.y.fraction(y))
        if all(abs(across - a) > _LABEL_GAP or abs(up - b) * _HEIGHT_PX > 11 for a, b in taken):
            taken.append((across, up))
            below = y * (panel.y.low / panel.y.high) ** (14 / _HEIGHT_PX)
            panel.text(x, below, str(number), INK, font_size=11, stroke="white", stroke_width=3, paint_order="stroke")


def _log_axis(label: str, values: Sequence[float]) -> Axis:
    """A logarithmic axis that fits the values closely, since a sweep often spans less than a power of ten."""
    margin = max((max(values) / min(values)) ** 0.13, 1.25)
    low, high = min(values) / margin, max(values) * margin
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for leading in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [tick for power in powers for digit in leading if low <= (tick := digit * 10.0**power) <= high]
        if len(ticks) <= 8:
            break
    return Axis(label, low, high, tuple((tick, f"{tick:,.6g}") for tick in ticks), log=True)
