"""Draw a network's graph beside the cores that it was placed on."""

import math
import warnings
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Rectangle

from spikebeat.compiler import Fit, Program
from spikebeat.compiler.program import CompiledProjection
from spikebeat.drawing.wording import plural
from spikebeat.files import atomic_write
from spikebeat.report.fit.summary import fullness

#: With more inputs and populations than this, their names would overlap.
_MAX_NAMED_NODES = 24
#: With more arrows than this, their counts of synapses would overlap.
_MAX_COUNTED_ARROWS = 16
#: With more cores than this, a square is too small for its percentage.
_MAX_LABELLED_CORES = 128
#: Characters of a name that fit its box.
_MAX_LABEL_CHARACTERS = 18
#: Layers side by side before the graph wraps. A very deep network gets more, to stay square.
_USUAL_COLUMNS = 4
_SIGN_COLOURS = {"excitatory": "#b2432f", "inhibitory": "#2c66a3", "both signs": "#555555"}
_UNUSED = "#ececec"

Colours = dict[str, tuple[float, ...]]


def draw_fit(fit: Fit, path: Path) -> None:
    """Draw a network that fits. Each population has one colour, in the graph and on the cores."""
    program = fit.program
    assert program is not None
    palette = colormaps["Set2"].colors[:-1] + colormaps["Pastel1"].colors[:-1]  # type: ignore[attr-defined]
    colours = {name: palette[number % len(palette)] for number, name in enumerate(program.population_slices)}
    figure = Figure(figsize=(13, 5.6), dpi=110, layout="constrained")
    graph_axes, mesh_axes = figure.subplots(1, 2)
    _draw_graph(graph_axes, program, colours)
    _draw_mesh(mesh_axes, fit, colours)
    with atomic_write(path) as scratch, warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, and needs no warning.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(scratch, metadata={"Software": None})


def _draw_graph(axes: Axes, program: Program, colours: Colours) -> None:
    places = _lay_out(program)
    named = len(places) <= _MAX_NAMED_NODES
    few_columns = len({x for x, _ in places.values()}) <= 3
    boxes = {}
    for part in program.inputs + program.populations:
        size = plural(part.size, "neuron" if part.name in colours else "channel")
        boxes[part.name] = axes.text(
            *places[part.name],
            f"{_short(part.name)}\n{size}" if named else " ",
            ha="center",
            va="center",
            fontsize=(10 if few_columns else 7.5) if named else 4,
            parse_math=False,
            bbox={"boxstyle": "round,pad=0.6", "fc": colours.get(part.name, "white"), "ec": "#444444"},
            zorder=2,
        ).get_bbox_patch()

    between: dict[tuple[str, str], list[CompiledProjection]] = {}
    for projection in program.projections:
        if not projection.pre.size:
            continue
        between.setdefault((projection.source, projection.target), []).append(projection)
    for (source, target), projections in between.items():
        start, end = np.array(places[source]), np.array(places[target])
        style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 14, "zorder": 3}
        if source == target:
            top = (0.05 if few_columns else 0.04) if named else 0.012
            start, end, bend = np.add(start, (-0.03, top)), np.add(start, (0.03, top)), -2.0
        else:
            bend = 0.0 if (target, source) not in between and _is_clear(places, source, target) else 0.35
            style |= {"patchA": boxes[source], "patchB": boxes[target]}
        colour = _SIGN_COLOURS[_sign(projections)]
        style |= {"color": colour, "linestyle": "--" if any(projection.rule for projection in projections) else "-"}
        axes.add_patch(FancyArrowPatch(tuple(start), tuple(end), connectionstyle=f"arc3,rad={bend}", **style))
        if len(between) <= _MAX_COUNTED_ARROWS:
            right = np.array([end[1] - start[1], start[0] - end[0]])
            # Beside the arrow and on the outside of its bend, so that even a short one stays in sight.
            x, y = (start + end) / 2 + right * (bend / 2 + (0.022 if bend > 0 else -0.022) / np.linalg.norm(right))
            count = f"{sum(int(projection.fan_in.sum()) for projection in projections):,}"
            backing = {"fc": "white", "ec": "none", "pad": 1}
            axes.text(x, y, count, ha="center", va="center", fontsize=8, color=colour, bbox=backing, zorder=4)

    keys = [Line2D([], [], color=colour, label=name) for name, colour in _SIGN_COLOURS.items()]
    keys.append(Line2D([], [], color="black", linestyle="--", label="learns"))
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize=9)
    axes.set_title(f"{_short(program.name, 40)}: populations and stored synapses", parse_math=False)
    axes.set(xlim=(0, 1.3), ylim=(0, 1), aspect="equal")
    axes.set_axis_off()


def _lay_out(program: Program) -> dict[str, tuple[float, float]]:
    """Columns by distance from the inputs. A deep network goes on in a further band, from right to left."""
    graph = nx.DiGraph((projection.source, projection.target) for projection in program.projections)
    graph.add_nodes_from(program.source_slices)
    roots = list(program.input_slices) or [program.populations[0].name]
    depth = nx.multi_source_dijkstra_path_length(graph, roots)
    layers: dict[int, list[str]] = {}
    for name in program.source_slices:
        layers.setdefault(depth.get(name, 1), []).append(name)
    columns = min(len(layers), max(_USUAL_COLUMNS, math.isqrt(len(layers))))
    bands = math.ceil(len(layers) / columns)
    places = {}
    for number, key in enumerate(sorted(layers)):
        band, column = divmod(number, columns)
        x = 1.3 * ((columns - 1 - column if band % 2 else column) + 0.5) / columns
        for row, name in enumerate(layers[key]):
            places[name] = x, 1 - (band + (row + 0.5) / len(layers[key])) / bands
    return places


def _is_clear(places: dict[str, tuple[float, float]], source: str, target: str) -> bool:
    """Whether a straight arrow would miss every other node."""
    start, end = complex(*places[source]), complex(*places[target])
    others = np.array([complex(*place) for name, place in places.items() if name not in (source, target)])
    along = (others - start) / (end - start)
    return not ((along.real > 0) & (along.real < 1) & (np.abs(along.imag) * abs(end - start) < 0.06)).any()


def _sign(projections: list[CompiledProjection]) -> str:
    positive = any(projection.weights.max() > 0 or projection.rule for projection in projections)
    negative = any(
        projection.weights.min() < 0 or (projection.rule and projection.rule.signed) for projection in projections
    )
    return "both signs" if positive and negative else "inhibitory" if negative else "excitatory"


def _draw_mesh(axes: Axes, fit: Fit, colours: Colours) -> None:
    target, cores = fit.target, fit.target.limits.cores.value
    cores_per_tile, width = (target.mesh.cores_per_tile.value, target.mesh.width.value) if target.mesh else (cores, 1)
    side = math.isqrt(min(cores_per_tile, cores) - 1) + 1

    def corner(slot: int) -> tuple[float, float]:
        tile, within = divmod(slot, cores_per_tile)
        return tile % width * (side + 0.35) + within % side, tile // width * (side + 0.35) + within // side

    squares, fills = [Rectangle(corner(slot), 0.92, 0.92) for slot in range(cores)], [_UNUSED] * cores
    taken: dict[tuple[int, int], int] = {}
    for core in fit.cores:
        taken[core.tile] = taken.get(core.tile, -1) + 1
        x, y = corner((core.tile[1] * width + core.tile[0]) * cores_per_tile + taken[core.tile])
        if cores <= _MAX_LABELLED_CORES:
            percent = f"{full:.0%}" if (full := fullness(core, target)) >= 0.01 else "<1%"
            axes.text(x + 0.46, y + 0.46, percent, ha="center", va="center", fontsize=7.5 if cores > 16 else 14)
        for name, neurons in core.populations.items():
            squares.append(Rectangle((x, y), stripe := 0.92 * len(neurons) / core.neurons, 0.92))
            fills.append(colours[name])  # type: ignore[arg-type]
            x += stripe
    axes.add_collection(PatchCollection(squares, facecolors=fills, edgecolors="none"))
    axes.set_title(f"{_short(target.title, 30)}: {len(fit.cores)} of {plural(cores, 'core')}", parse_math=False)
    caption = "Colours: the populations on each core. Figure: the use of its tightest resource."
    if target.mesh:
        caption += "\nCores are grouped in tiles, and input enters at the lower left. The placement is an estimate."
    axes.text(0.5, -0.02, caption, transform=axes.transAxes, ha="center", va="top", fontsize=9)
    axes.margins(0.02)
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()


def _short(name: str, longest: int = _MAX_LABEL_CHARACTERS) -> str:
    return name if len(name) <= longest else f"{name[: longest - 1]}…"
