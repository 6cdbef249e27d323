"""A sweep as a terminal table, as JSON, and as a folder of files."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import Console

from spikebeat.files import write_text
from spikebeat.report import wording
from spikebeat.report.spreadsheets import csv_text
from spikebeat.report.tables import Table
from spikebeat.report.terminal import print_table, say
from spikebeat.report.wording import figure, fixed, plural
from spikebeat.sweep.grid import USUAL_MULTIPLES
from spikebeat.sweep.picture import sweep_figure
from spikebeat.sweep.points import Point, Sweep
from spikebeat.tasks.ecg.presets import save_preset

SCHEMA = 1
PICTURE, PRESETS = "sweep.svg", "presets"


def sweep_json(sweep: Sweep, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` says how the points were run."""
    front = {point.number for point in sweep.front}
    return {
        "schema": SCHEMA,
        "energy_model": sweep.energy_model.name,
        "level": sweep.level,
        "settings": dict(settings),
        "records": sweep.records,
        "complete": len(sweep.points) + len(sweep.failed_points) == sweep.planned,
        "points": [
            _row(sweep, each, each.number in front) | {"figures": asdict(each.figures)} for each in sweep.points
        ],
        "failed_points": [liquid.model_dump() | {"reason": reason} for liquid, reason in sweep.failed_points],
        "failed_records": dict(sweep.failed_records),
    }


def write_sweep(sweep: Sweep, settings: Mapping[str, Any], folder: Path) -> None:
    """Call it after each point, so that an interruption loses none. It writes the preset of the last point only."""
    save_preset(sweep.points[-1].settings, folder / PRESETS / sweep.points[-1].file_name)
    front = {point.number for point in sweep.front}
    rows = [_row(sweep, point, point.number in front) for point in sweep.points]
    write_text(folder / "sweep.json", json.dumps(sweep_json(sweep, settings), allow_nan=False) + "\n")
    write_text(folder / "sweep.csv", csv_text(list(rows[0]), [list(row.values()) for row in rows]))
    write_text(folder / PICTURE, sweep_figure(sweep).standalone())


def print_sweep(sweep: Sweep, console: Console) -> None:
    front = {point.number for point in sweep.front}
    rows = [
        (
            f"{point.number}{' *' * (point.number in front)}",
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
    say(console, "A point chosen on these records looks better on them than it is. Score it on others too.")
    off_chip = "The host's share is its operations, priced on a Cortex-M4."
    say(console, f"{wording.NOT_MEASURED} {off_chip}", *wording.model_notes([sweep.energy_model]), style="dim")


def _row(sweep: Sweep, point: Point, on_front: bool) -> dict[str, Any]:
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
        "on_front": on_front,
        "file": f"{PRESETS}/{point.file_name}",
    }
