"""What a page shows of the first sample: a raster for each input and population, or its voltages."""

from collections.abc import Mapping

import numpy as np

from spikebeat.drawing.svg import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Figure, Panel, span_axis, value_axis

#: The figure shows at most this many steps, so that single spikes stay visible.
MAX_STEPS = 2000
#: It shows at most this many inputs and populations, so that it fits a page.
MAX_PANELS = 10
#: Limits of one panel, which keep the page's SVG small.
_MAX_SPIKES = 12_000
_MAX_NEURONS = 400
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, INK, GREY)


def kept_for_page(
    inputs: Mapping[str, np.ndarray], outputs: Mapping[str, np.ndarray], floating: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The arrays that the figure needs from a batch. Keys use each source's index, since its name is untrusted text."""
    sources = [*(np.asarray(channels[:1, :MAX_STEPS] != 0) for channels in inputs.values()), *outputs.values()]
    numbers = list(range(len(sources)))
    kept: dict[str, np.ndarray] = {}
    for number in numbers[: MAX_PANELS // 2] + numbers[MAX_PANELS // 2 :][-MAX_PANELS // 2 :]:
        values, name = sources[number][0, :MAX_STEPS], [*inputs, *outputs][number]
        size = values.shape[1]
        maximum = (
            len(_COLOURS) if values.dtype != bool else min(_MAX_NEURONS, size * _MAX_SPIKES // max(values.sum(), 1))
        )
        shown = np.unique(np.linspace(0, size - 1, max(min(maximum, size), 1)).round().astype(np.int64))
        kept |= {f"neurons.{number}": np.append(shown, size), f"values.{number}": values[:, shown]}
        if name in floating:
            kept[f"floating.{number}"] = floating[name][0, :MAX_STEPS][:, shown]
    return kept


def raster_figure(detail: Mapping[str, np.ndarray], names: list[str], inputs: int) -> Figure:
    """`names` are those of the inputs, and then of the populations."""
    panels = []
    for number, name in enumerate(names):
        if (values := detail.get(f"values.{number}")) is None:
            continue
        floating, (*shown, size) = detail.get(f"floating.{number}", values), detail[f"neurons.{number}"].tolist()
        member = "channel" if number < inputs else "neuron"
        title = f"{name:.30}" + (f", {len(shown):,} of {size:,} {member}s" if len(shown) < size else "")
        steps = span_axis("Step", -0.5, len(values) - 0.5, min_step=1)
        if values.dtype == bool:
            rows = span_axis(member.capitalize(), -0.5, size - 0.5, max_ticks=5, min_step=1)
            panels.append(panel := Panel(title, steps, rows, 120))
            same = np.array_equal(values, floating)
            for chosen, colour, label in (
                (values & floating, INK if same else GREY, "" if same else "both"),
                (values & ~floating, BLUE, "fixed point only"),
                (floating & ~values, ORANGE, "floating point only"),
            ):
                if chosen.any():
                    step, neuron = np.nonzero(chosen)
                    panel.strokes(step, np.take(shown, neuron), min(max(100 / len(shown), 2), 10), colour, label)
        else:
            panels.append(panel := Panel(title, steps, value_axis("mV", values, floating), 120))
            for column, (neuron, colour) in enumerate(zip(shown, _COLOURS, strict=False)):
                panel.line(np.arange(len(values)), values[:, column], colour, label=f"neuron {neuron}")
                if floating is not values:
                    panel.line(np.arange(len(values)), floating[:, column], colour, dash="3 3")
    return Figure("The spikes or membrane potentials of each layer during the first sample", panels)
