"""Stacked panels as SVG that fits any width.

Horizontal positions are shares of the width, and vertical ones are pixels. So a figure narrows to a phone
while its text keeps its size, which a drawing of fixed size (Matplotlib's) cannot do.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from spikebeat.text import printable

Ticks = tuple[tuple[float, str], ...]
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Okabe and Ito's colours, which stay apart for colour-blind readers.
INK = "#1a1a1a"
GREY = "#666666"
FAINT = "#e3e3e3"
BLUE = "#0072b2"
ORANGE = "#c75300"
GREEN = "#00805e"
PURPLE = "#a8558a"
PALE_BLUE = "#c4dff0"
FONT = "Helvetica, Arial, 'Liberation Sans', sans-serif"
#: The margins for the axes beside a figure. The style sheet has the same values.
LEFT_PX = 56
RIGHT_PX = 14
#: A legend wraps at this width, which fits a phone's screen.
_LEGEND_RIGHT_PX = 315
#: Paths are written in integers, on a grid with this many units across the figure.
GRID_ACROSS = 10_000
#: Units of that grid in a vertical pixel.
GRID_PER_PX = 10
#: A longer line is thinned to this many points, which is several for each pixel.
MAX_POINTS = 6000
_MAX_LOG_TICKS = 9
_FILE_WIDTH_PX = 860
SHAPES = {
    "circle": "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "square": "M-4.8-4.8h9.6v9.6h-9.6z",
    "triangle": "M0-5L4.8 3.6H-4.8z",
    "diamond": "M0-5L5 0L0 5L-5 0z",
    "cross": "M-3.5-3.5l7 7m0-7l-7 7",
}


@dataclass(frozen=True)
class Axis:
    #: The axis title, with its unit.
    label: str
    low: float
    high: float
    ticks: Ticks = ()
    log: bool = False

    def fraction(self, values: ArrayLike) -> np.ndarray:
        """Where values lie, from 0 at `low` to 1 at `high`."""
        scale = np.log10 if self.log else np.asarray
        return (scale(np.asarray(values, np.float64)) - scale(self.low)) / (scale(self.high) - scale(self.low))


def span_axis(label: str, low: float, high: float, *, max_ticks: int = 7, min_step: float = 0.0) -> Axis:
    """An axis over exactly this range, with round ticks inside it."""

    def multiples(step: float) -> range:
        return range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)

    exponent = math.floor(math.log10(max((high - low) / max_ticks, min_step)))
    steps = (size * 10.0**exponent for size in (1, 2, 5, 10, 20))
    step = next(step for step in steps if len(multiples(step)) <= max_ticks)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    values = (count * step for count in multiples(step))

    def written(value: float) -> str:
        """Short enough for the margin beside a figure."""
        if max(-low, high) < 1e6:
            return format(value, f",.{decimals}f" if decimals <= 5 else ".3g")
        return f"{value / 1e6:g}M" if max(-low, high) < 1e9 else f"{value:.3g}"

    return Axis(label, low, high, tuple((value, written(value).replace("-", "−")) for value in values))


def value_axis(
    label: str, *values: ArrayLike, from_zero: bool = False, max_ticks: int = 6, whole: bool = False
) -> Axis:
    """A range that holds all the finite values, with a margin. `whole` keeps the ticks to whole numbers."""
    joined = np.concatenate([np.ravel(np.asarray(array, np.float64)) for array in (*values, [0] * from_zero)])
    finite = joined[np.abs(joined) < 1e300]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    size = max(-low, high)
    margin = 0.08 * (high - low) if high - low > 1e-9 * size else 0.05 * size
    margin = margin if margin > 1e-300 else 1.0
    return span_axis(label, 0 if from_zero else low - margin, high + margin, max_ticks=max_ticks, min_step=whole)


def log_axis(label: str, values: ArrayLike) -> Axis:
    """A logarithmic axis between the powers of ten that enclose these positive values."""
    exponents = np.log10(np.asarray(values, np.float64))
    first = math.floor(exponents.min())
    last = max(math.ceil(exponents.max()), first + 1)
    stride = math.ceil((last - first + 1) / _MAX_LOG_TICKS)
    ticks = tuple(
        (10.0**power, f"10{str(power).translate(_SUPERSCRIPT)}")
        for power in range(first, last + 1)
        if not power % stride
    )
    return Axis(label, 10.0**first, 10.0**last, ticks, log=True)


def time_axis(start_s: float, end_s: float) -> Axis:
    """An axis for times in seconds, labelled in the unit that suits their span."""
    units = (("days", 86_400, 4 * 86_400), ("h", 3600, 3 * 3600), ("min", 60, 150), ("s", 1, 0))
    name, unit_s = next((name, unit_s) for name, unit_s, min_length_s in units if end_s - start_s >= min_length_s)
    shown = span_axis(f"Time ({name})", start_s / unit_s, end_s / unit_s, max_ticks=8)
    return Axis(shown.label, start_s, end_s, tuple((value * unit_s, text) for value, text in shown.ticks))


def element(name: str, content: str | Iterable[Markup] = "", /, **attributes: object) -> Markup:
    """Text and attributes are escaped here, and nowhere else is markup made."""
    written = Markup().join(
        Markup(' {}="{}"').format(key.rstrip("_").replace("_", "-"), _plain(value))
        for key, value in attributes.items()
        if value is not None
    )
    inner = printable(content) if isinstance(content, str) else Markup().join(content)
    return Markup("<{0}{1}>{2}</{0}>" if inner else "<{0}{1}/>").format(name, written, inner)


def _plain(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else printable(str(value))


def _percent(fraction: ArrayLike) -> str:
    return f"{100 * float(np.asarray(fraction)):.2f}%"


def _shape(shape: str, x: object, y: float, colour: str, fill: str | None) -> Markup:
    path = element("path", d=SHAPES[shape], stroke=colour, stroke_width=1.3, fill=fill or colour)
    return element("svg", [path], x=x, y=y, overflow="visible")


def _hatch(**box: object) -> Markup:
    return element("rect", fill="url(#hatch)", **box)


@dataclass
class Panel:
    """One pair of axes. Draw in the data's own units; a `label` enters the legend."""

    title: str
    x: Axis
    y: Axis
    height: int
    _marks: list[Markup] = field(default_factory=list)
    _legend: dict[str, Markup] = field(default_factory=dict)

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str = INK,
        width: float = 1.0,
        dash: str | None = None,
        label: str = "",
    ) -> None:
        """NaN breaks the line. A long one is thinned, and keeps its peaks."""
        across, down = _thinned(*self._on_grid(x, y))
        path = "".join(f"M{_points(across[run], down[run])}" for run in _finite_runs(down))
        stroke = {"stroke": colour, "stroke_width": width, "stroke_dasharray": dash}
        self._path(path, fill="none", stroke_linejoin="round", **stroke)
        self._add_to_legend(label, element("path", d="M-8 0h16", **stroke))

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = "") -> None:
        """Fill between `low` and `high`. The outline is drawn too, so that a peak thinner than a pixel shows."""
        (across, bottom), (_, top) = self._on_grid(x, low), self._on_grid(x, high)
        if len(across) > MAX_POINTS:
            starts = _bin_starts(len(across))
            across, bottom, top = across[starts], np.fmax.reduceat(bottom, starts), np.fmin.reduceat(top, starts)
        path = "".join(
            f"M{_points(across[run], top[run])} {_points(across[run][::-1], bottom[run][::-1])}z"
            for run in _finite_runs(top + bottom)
        )
        self._path(path, fill=colour, stroke=colour, stroke_width=0.6, stroke_linejoin="round")
        self._add_to_legend(label, element("path", d="M-8-4h16v8h-16z", fill=colour))

    def bars(self, edges: np.ndarray, heights: np.ndarray, colour: str) -> None:
        across, down = self._on_grid(edges, np.append(heights, 0))
        path = "".join(
            f"M{left:.0f} {down[-1]:.0f}V{top:.0f}H{right:.0f}V{down[-1]:.0f}z"
            for left, right, top in zip(across, across[1:], down, strict=False)
        )
        self._path(path, fill=colour, stroke="white")

    def strokes(self, x: ArrayLike, y: ArrayLike, length_px: float, colour: str = INK, label: str = "") -> None:
        """A short upright stroke at each point, as in a raster of spikes."""
        across, down = self._on_grid(x, y)
        length = round(length_px * GRID_PER_PX)
        # Strokes within a pixel of each other would look like one, so one is written.
        places = np.unique(np.rint(np.column_stack([across / 8, (down - length / 2) / 8])).astype(int) * 8, axis=0)
        self._path("".join(f"M{left} {top}v{length}" for left, top in places.tolist()), stroke=colour)
        self._add_to_legend(label, element("path", d="M-3-4v8m3 0v-8m3 0v8", stroke=colour))

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str = BLUE, radius_px: float = 3.0) -> None:
        """Points that coincide make one larger dot."""
        cells = np.rint(np.column_stack(self._on_grid(x, y)) / (15, 10)) * (15, 10)
        places, counts = np.unique(cells[np.isfinite(cells).all(1)], axis=0, return_counts=True)
        circles = (
            element(
                "circle", cx=_percent(across / GRID_ACROSS), cy=down / GRID_PER_PX, r=min(radius_px * count**0.25, 9.0)
            )
            for (across, down), count in zip(places.tolist(), counts.tolist(), strict=True)
        )
        self._marks.append(element("g", circles, fill=colour, fill_opacity=0.4, stroke=colour, stroke_width=0.6))

    def marker(self, x: float, y: float, shape: str, colour: str, fill: str | None = None, label: str = "") -> None:
        self._marks.append(_shape(shape, _percent(self.x.fraction(x)), self._down(y), colour, fill))
        self._add_to_legend(label, _shape(shape, 0, 0, colour, fill))

    def hatch(self, spans: Iterable[tuple[float, float]], label: str = "") -> None:
        """Hatch these x ranges, which must be in order. Each gets a minimum width, so that it shows."""
        merged: list[list[float]] = []
        for span in spans:
            left, right = np.clip(self.x.fraction(span), 0, 1).tolist()
            if merged and left <= merged[-1][1]:
                merged[-1][1] = max(right, merged[-1][1])
            else:
                merged.append([left, max(right, left + 0.003)])
        for left, right in merged:
            self._marks.append(_hatch(x=_percent(left), width=_percent(right - left), height=self.height))
            self._add_to_legend(label, _hatch(x=-8, y=-5, width=16, height=10))

    def text(self, x: float, y: float, words: str, colour: str = INK, anchor: str = "middle", **style: object) -> None:
        place = {"x": _percent(self.x.fraction(x)), "y": self._down(y) + 4}
        self._marks.append(element("text", words, fill=colour, text_anchor=anchor, **place, **style))

    def draw(self, top: int, letter: str, last: bool) -> tuple[Markup, int]:
        """Draw the panel with its top at `top`, and return its markup and its bottom."""
        parts = []
        if self.title:
            words = [element("tspan", letter, font_weight="bold"), element("tspan", self.title, dx=8 * bool(letter))]
            parts.append(element("text", words, x=2 - LEFT_PX, y=top + 13, font_size=13))
            top += 20
        if self._legend:
            left = margin = 10 - LEFT_PX + 14 * bool(letter)
            for label, swatch in self._legend.items():
                width = 33 + round(5.2 * len(label)) + 6 * label[0].isdigit()
                if left > margin and left + width > _LEGEND_RIGHT_PX:
                    left, top = margin, top + 16
                words = [swatch, element("text", label, x=12, y=4, font_size=11)]
                parts.append(element("g", words, transform=f"translate({left} {top + 7})"))
                left += width
            top += 16
        top += 6
        parts.append(element("g", [*self._marks, *self._axes(last)], transform=f"translate(0 {top})"))
        return element("g", parts), top + self.height + (42 if last else 16)

    def _axes(self, with_x_labels: bool) -> list[Markup]:
        lines = [element("line", x2="100%", y1=self.height, y2=self.height)]
        texts = []
        for value, words in self.x.ticks:
            x = _percent(self.x.fraction(value))
            lines.append(element("line", x1=x, x2=x, y1=self.height, y2=self.height + 4))
            texts += [element("text", words, x=x, y=self.height + 17)] * with_x_labels
        texts += [element("text", self.x.label, x="50%", y=self.height + 35)] * with_x_labels
        for value, words in self.y.ticks:
            lines.append(element("path", d=f"M0 {self._down(value):.1f}h-4"))
            texts.append(element("text", words, x=-7, y=self._down(value) + 4, text_anchor="end", font_size=11))
        if self.y.label:
            lines.append(element("line", y2=self.height))
            texts.append(
                element("text", self.y.label, transform=f"translate({12 - LEFT_PX} {self.height / 2}) rotate(-90)")
            )
        return [element("g", lines, stroke=INK, stroke_width=0.8), element("g", texts, text_anchor="middle")]

    def _down(self, y: float) -> float:
        return float((1 - self.y.fraction(y)) * self.height)

    def _on_grid(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        return self.x.fraction(x) * GRID_ACROSS, (1 - self.y.fraction(y).clip(-1, 2)) * self.height * GRID_PER_PX

    def _path(self, path: str, **style: object) -> None:
        if path:
            box = f"0 0 {GRID_ACROSS} {self.height * GRID_PER_PX}"
            drawn = element("path", d=path, vector_effect="non-scaling-stroke", **style)
            size = {"width": "100%", "height": self.height}
            self._marks.append(element("svg", [drawn], viewBox=box, preserveAspectRatio="none", **size))

    def _add_to_legend(self, label: str, swatch: Markup) -> None:
        if label:
            self._legend[label] = swatch


@dataclass(frozen=True)
class Figure:
    """Stacked panels that share the last one's x axis."""

    #: The alternative text, for screen readers.
    description: str
    panels: Sequence[Panel]
    #: For a figure that stands beside others: how many panels come before its own.
    panels_before: int | None = None

    def __html__(self) -> Markup:
        return element("div", [self._drawn(width="100%")[0]], class_="plot")

    def standalone(self) -> str:
        """The text of an SVG file."""
        inner, height = self._drawn(x=LEFT_PX + 8, y=8, width=_FILE_WIDTH_PX - LEFT_PX - RIGHT_PX - 16)
        paper = element("rect", width="100%", height="100%", fill="white")
        size = {"width": _FILE_WIDTH_PX, "height": height + 16, "viewBox": f"0 0 {_FILE_WIDTH_PX} {height + 16}"}
        return str(element("svg", [paper, inner], xmlns="http://www.w3.org/2000/svg", **size)) + "\n"

    def _drawn(self, **place: object) -> tuple[Markup, int]:
        stripes = [element("rect", width=5, height=5, fill="#f2f2f2"), element("rect", width=1, height=5, fill="#999")]
        tile = {"width": 5, "height": 5, "patternUnits": "userSpaceOnUse", "patternTransform": "rotate(45)"}
        parts, top = [element("pattern", stripes, id="hatch", **tile)], 0
        lettered = len(self.panels) > 1 or self.panels_before is not None
        for number, panel in enumerate(self.panels):
            letter = chr(ord("a") + (number + (self.panels_before or 0)) % 26) if lettered else ""
            drawn, top = panel.draw(top, letter, last=number == len(self.panels) - 1)
            parts.append(drawn)
        style = {"font_family": FONT, "font_size": 12, "fill": INK, "overflow": "visible"}
        return element("svg", parts, role="img", aria_label=self.description, height=top, **style, **place), top


def _points(across: np.ndarray, down: np.ndarray) -> str:
    return " ".join(map(str, np.rint(np.column_stack([across, down])).astype(int).ravel().tolist()))


def _finite_runs(values: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _bin_starts(points: int) -> np.ndarray:
    return np.linspace(0, points - 1, MAX_POINTS // 2).astype(int)


def _thinned(across: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(across) <= MAX_POINTS:
        return across, down
    starts = _bin_starts(len(across))
    extremes = np.column_stack([np.fmin.reduceat(down, starts), np.fmax.reduceat(down, starts)])
    return np.repeat(across[starts], 2), extremes.ravel()
