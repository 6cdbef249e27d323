"""A benchmark as a terminal table, and as a folder with CSV, JSON and a page of accuracy against energy."""

import json
from collections.abc import Sequence
from dataclasses import fields
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from rich.console import Console

from spikebeat.drawing import wording
from spikebeat.drawing.svg import BLUE, GREEN, INK, ORANGE, PURPLE, SHAPES, Figure, Panel, log_axis, value_axis
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.drawing.wording import NONE, figure, fixed, plural
from spikebeat.files import write_text
from spikebeat.report.pages import render
from spikebeat.tasks.ecg.evaluate.comparison import BenchmarkRow
from spikebeat.tasks.ecg.evaluate.splits import CLASSIFIER_FIGURES, Protocol
from spikebeat.text import csv_text

_SEEN = "!"
_UNKNOWN = "?"
_MARKS = {
    _SEEN: "Not blind: the weights behind this figure learned from the test patients.",
    _UNKNOWN: "Not known to be blind: the weights' file does not rule out that they learned from the test patients.",
}
#: The CSV has the fields of a row up to this one. Those after it are tables of their own.
_FIRST_NESTED_FIELD = "energy"
_ENERGY_PARTS = ("Networks", "With host", "Static")
_PANEL_HEIGHT_PX = 150
#: Energies that span more than this ratio are drawn on a logarithmic axis.
_MAX_LINEAR_RATIO = 20


class _Column(NamedTuple):
    heading: str
    decimals: int


_COLUMNS = {
    "mape": _Column("Rate\nerror\n(%)", 2),
    "qrs_f1": _Column("QRS\nF1", 2),
    "veb_f1": _Column("VEB\nF1", 1),
    "sveb_f1": _Column("SVEB\nF1", 1),
    "minutes_rated": _Column("Minutes\nrated (%)", 1),
    "false_v": _Column("False\nV", 0),
    "false_v_in_runs": _Column("False V\nin runs", 0),
    "paced_as_n": _Column("Paced beats\ncalled N (%)", 1),
    "ventricular_se": _Column("Ventricular\nSe (%)", 1),
    "ventricular_sp": _Column("Ventricular\nSp (%)", 1),
    "ventricular_flagged": _Column("Ventricular\ntime (%)", 2),
    "ventricular_as_n_or_s": _Column("Their beats\nN or S (%)", 1),
    "af_f1": _Column("AF\nF1", 1),
    "af_se": _Column("AF Se\n(%)", 1),
    "af_sp": _Column("AF Sp\n(%)", 1),
}


def benchmark_files(folder: Path, protocol: Protocol) -> list[Path]:
    return [folder / f"benchmark-{protocol.name}.{ending}" for ending in ("html", "csv", "jsonl")]


def write_benchmark(rows: Sequence[BenchmarkRow], protocol: Protocol, folder: Path) -> None:
    page, table, lines = benchmark_files(folder, protocol)
    names = [field.name for field in fields(BenchmarkRow)]
    names = names[: names.index(_FIRST_NESTED_FIELD)]
    write_text(table, csv_text(names, [[getattr(row, name) for name in names] for row in rows]))
    write_text(lines, "".join(json.dumps(row.to_json(), allow_nan=False) + "\n" for row in rows))
    content = {"heading": _heading(rows, protocol), "table": _table(rows, protocol), "notes": _notes(rows, protocol)}
    write_text(page, "".join(render("benchmark.html", rows=rows, drawing=_drawing(rows, protocol), **content)))


def print_benchmark(rows: Sequence[BenchmarkRow], protocol: Protocol, console: Console) -> None:
    say(console, _heading(rows, protocol), style="bold")
    print_table(_table(rows, protocol), console)
    console.print()
    say(console, *_notes(rows, protocol))


def _heading(rows: Sequence[BenchmarkRow], protocol: Protocol) -> str:
    asked = rows[0].settings
    span = f", from {asked['from_s']:g} s" if asked["from_s"] else ""
    span += f", up to {asked['to_s']:g} s" if asked["to_s"] is not None else ""
    return f"{protocol.description} ({protocol.name}): {plural(rows[0].records, 'record')}{span}"


def _mark(row: BenchmarkRow, name: str) -> str:
    """Labels and AF rest on both networks, and all else on the detector alone."""
    if getattr(row, name) is None:
        return ""
    seen = [row.detector_seen, *[row.classifier_seen] * (name in CLASSIFIER_FIGURES)]
    return _SEEN if any(seen) else _UNKNOWN if None in seen else ""


def _table(rows: Sequence[BenchmarkRow], protocol: Protocol) -> Table:
    cells: list[tuple[str, ...]] = [
        (
            row.system,
            *(fixed(getattr(row, name), _COLUMNS[name].decimals) + _mark(row, name) for name in protocol.figures),
            NONE if row.fits is None else "yes" if row.fits else "no",
            figure(row.networks_uj_per_beat),
            figure(row.uj_per_beat),
            figure(row.static_uj_per_beat),
        )
        for row in rows
    ]
    energy = f"Fits\n{rows[0].energy_model}", *(f"{part},\nµJ a\nbeat" for part in _ENERGY_PARTS)
    return Table(("System", *(_COLUMNS[name].heading for name in protocol.figures), *energy), cells)


def _notes(rows: Sequence[BenchmarkRow], protocol: Protocol) -> list[str]:
    marks = {_mark(row, name) for row in rows for name in protocol.figures}
    notes = [f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in marks]
    notes = notes or ["No weights behind these figures learned from a test record."]
    systems_by_note: dict[str, list[str]] = {}
    for row in rows:
        refused = [f"It refused {plural(len(row.refused), 'record')}, scored as having no beats."] * bool(row.refused)
        for note in (*row.notes, *refused):
            systems_by_note.setdefault(note, []).append(row.system)
    return [
        *notes,
        *filter(None, [protocol.caveat]),
        *(f"{', '.join(systems)}: {note}" for note, systems in systems_by_note.items()),
        f"Energy is for each beat found. Networks is the dynamic energy of {rows[0].energy_model}, and the host is a "
        f"Cortex-M4. The chip's static energy comes on top. {wording.NOT_MEASURED}",
    ]


def _drawing(rows: Sequence[BenchmarkRow], protocol: Protocol) -> Figure | None:
    """A panel for each figure. Every system keeps its shape and colour from one to the next."""
    looks = zip(rows, cycle(list(SHAPES)[:4]), cycle((BLUE, ORANGE, GREEN, PURPLE, INK)), strict=False)
    priced = [(row, row.uj_per_beat, shape, colour) for row, shape, colour in looks if row.uj_per_beat]
    if not priced:
        return None
    energies, label = [uj for _, uj, _, _ in priced], f"µJ a beat on {rows[0].energy_model}, with the host"
    is_wide = max(energies) > _MAX_LINEAR_RATIO * min(energies)
    x = log_axis(label, energies) if is_wide else value_axis(label, energies, from_zero=True)
    panels = []
    for name in protocol.figures:
        if points := [point for point in priced if getattr(point[0], name) is not None]:
            y = value_axis(_COLUMNS[name].heading.replace("\n", " "), [getattr(row, name) for row, *_ in points])
            panels.append(panel := Panel("", x, y, _PANEL_HEIGHT_PX))
            for row, uj, shape, colour in points:
                fill = "white" if _mark(row, name) or not (row.fits or row.fits is None) else None
                panel.marker(uj, getattr(row, name), shape, colour, fill, label=row.system + _mark(row, name))
    return Figure("Accuracy against energy for each system", panels) if panels else None
