"""The figures of a subject's page."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from spikebeat.drawing.svg import (
    BLUE,
    FAINT,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE_BLUE,
    PURPLE,
    Axis,
    Figure,
    Panel,
    log_axis,
    span_axis,
    time_axis,
    value_axis,
)
from spikebeat.drawing.wording import figure
from spikebeat.energy import EnergyModel
from spikebeat.tasks.counts import MISFIT, TOTAL
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE
from spikebeat.tasks.ecg.page.minutes import MinuteEnergies
from spikebeat.tasks.ecg.page.traces import Excerpt, Overview
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.view import QUOTED_LEVEL

CLASS_COLOURS = {"N": INK, "S": GREEN, "V": ORANGE, "F": PURPLE, "Q": GREY}
LEVEL_MARKERS = {
    "events": ("circle", BLUE, None),
    "dynamic": ("square", ORANGE, "none"),
    "total": ("triangle", INK, None),
    "whole_chip": ("diamond", INK, "none"),
}
ALTERNATIVE_NAMES = {
    "classical_detector": "Pan-Tompkins on a Cortex-M4",
    "qrs_chip": "Dedicated QRS chip",
    "raw_radio": "Raw samples by Bluetooth LE",
}
#: Numbers closer than this share of an axis would overlap on a phone.
_MIN_LABEL_GAP = 0.13
#: A last window that is shorter would stretch the axes with its noise.
SHORTEST_WINDOW_DRAWN_S = 30


def excerpt_figure(result: EcgResult, excerpt: Excerpt) -> Figure:
    end_s = excerpt.start_s + len(excerpt.samples) / result.fs_hz
    time = span_axis("Time (s)", excerpt.start_s, end_s)
    liquid = result.activity["liquid"]

    def spike_times_s(name: str) -> np.ndarray:
        return excerpt.spikes_start_s + excerpt.spikes[name][:, 0] * liquid.dt_s

    panels = [_labelled_ecg(result, excerpt, time)]
    inputs, reservoir, outputs = spike_groups(result, excerpt.spikes)
    for title, row_name, names in (
        ("Spikes of the encoder", "Channel", inputs),
        ("Spikes of the liquid", "Neuron", reservoir),
        ("Spikes of the output neurons", "Neuron", outputs),
    ):
        if rows := sum(excerpt.sizes[name] for name in names):
            height = min(max(7 * rows, 48), 170)
            panel = Panel(title, time, span_axis(row_name, -0.6, rows - 0.4, max_ticks=4, min_step=1), height)
            first_row = 0
            for number, name in enumerate(names):
                if first_row:
                    panel.line([time.low, time.high], [first_row - 0.5] * 2, GREY, 0.6, "2 3")
                last_row = first_row + excerpt.sizes[name] - 1
                label = f"{name} ({first_row}{f'–{last_row}' * (last_row > first_row)})" if len(names) > 1 else ""
                colour = (BLUE, GREEN, ORANGE, PURPLE)[number % 4] if row_name == "Neuron" else INK
                length_px = max(0.7 * height / rows, 1.6)
                panel.strokes(spike_times_s(name), first_row + excerpt.spikes[name][:, 1], length_px, colour, label)
                first_row = last_row + 1
            panels.append(panel)
    return Figure("The ECG with labelled beats, above the spikes of the encoder and of the liquid", panels)


def spike_groups(result: EcgResult, names: Collection[str]) -> tuple[list[str], list[str], list[str]]:
    """Inputs, the reservoir and outputs. Among a hundred neurons, the spikes that are the answer would be lost."""
    outputs = [name for name in (BEAT, NOISE) if name in names]
    inputs = [name for name in names if name not in result.activity["liquid"].populations]
    return inputs, [name for name in names if name not in inputs + outputs], outputs


def _labelled_ecg(result: EcgResult, excerpt: Excerpt, time: Axis) -> Panel:
    signal = value_axis(ecg_label(result), excerpt.samples)
    room = 0.13 * (signal.high - signal.low)
    y = Axis(signal.label, signal.low - room * bool(excerpt.reference), signal.high + room, signal.ticks)
    panel = Panel("ECG, with the beats found and their labels", time, y, 170)
    panel.hatch(_unusable_spans(result, time), "unusable")
    for beat in result.beats.between(time.low, time.high):
        panel.line([beat.time_s] * 2, [signal.low, signal.high], FAINT)
        weight = "normal" if beat.label == "N" else "bold"
        panel.text(beat.time_s, signal.high + room / 2, beat.label, CLASS_COLOURS[beat.label], font_weight=weight)
    for beat in excerpt.reference:
        panel.text(beat.time_s, signal.low - room / 2, beat.label, GREY, font_style="italic", font_size=11)
    panel.line(excerpt.start_s + np.arange(len(excerpt.samples)) / result.fs_hz, excerpt.samples)
    return panel


def rate_figure(result: EcgResult, overview: Overview | None) -> Figure:
    time, panels = _whole_time(result), []
    if overview is not None:
        signal = value_axis(ecg_label(result), overview.low, overview.high, max_ticks=5)
        panel = Panel("The whole ECG", time, signal, 100)
        panel.hatch(_unusable_spans(result, time))
        middles_s = result.start_s + (np.arange(len(overview.low)) + 0.5) * overview.bin_samples / result.fs_hz
        panel.band(np.minimum(middles_s, time.high), overview.low, overview.high, GREY)
        panels.append(panel)

    drawn = result.heart_rate[: windows_drawn(result)]
    bpm, low, high = (_steps([getattr(minute, key) for minute in drawn]) for key in ("bpm", "low", "high"))
    reference = _steps(result.score.reference_bpm[: len(drawn)] if result.score else [])
    # At least ten beats a minute high, so that a steady rate looks steady.
    around = [result.mean_bpm - 5, result.mean_bpm + 5] if result.mean_bpm else [40, 120]
    panel = Panel("Heart rate in each minute", time, value_axis("Rate (bpm)", low, high, bpm, reference, around), 170)
    edges_s = _minute_edges_s(result)
    if np.isfinite(low).any():
        panel.band(edges_s, low, high, PALE_BLUE, "95% bounds")
    panel.hatch(_unusable_spans(result, time), "unusable")
    panel.line(edges_s, bpm, BLUE, _line_width(result), label="rate")
    if result.score:
        panel.line(edges_s, reference, INK, 1.0, "3 3", "reference")
    return Figure("The ECG and the heart rate over the whole recording", [*panels, panel])


def energy_over_time_figure(result: EcgResult, energies: MinuteEnergies) -> Figure:
    time, edges_s, panels = _whole_time(result), _minute_edges_s(result), []
    for model in result.energy_models:
        curves = {}
        for name in ("events", "dynamic"):
            uj_per_minute = energies[model.name, name][: windows_drawn(result), 1]
            if not np.isnan(uj_per_minute).all():
                curves[name] = _steps(uj_per_minute)
        if len(curves) == 2 and np.array_equal(curves["events"], curves["dynamic"]):
            curves = {"events, equal to dynamic": curves["events"]}
        y = value_axis("µJ a minute", *curves.values(), from_zero=True, max_ticks=5)
        panel = Panel(_marked_title(result, model), time, y, 105)
        panel.hatch(_unusable_spans(result, time), "unusable")
        for name, curve in curves.items():
            colour, dash = (ORANGE, "5 2") if name == "dynamic" else (BLUE, None)
            panel.line(edges_s, curve, colour, _line_width(result), dash, name)
        panels.append(panel)
    return Figure("The energy of each minute, on each chip", panels)


def comparison_figure(result: EcgResult, unit: str) -> Figure | None:
    """Each chip's levels and each alternative, on one logarithmic axis."""
    estimates = result.estimates
    rows: list[tuple[str, Mapping[str, object]]] = [
        (
            _marked_title(result, model),
            {name: getattr(result.energy[model.name][TOTAL], name) for name in LEVEL_MARKERS},
        )
        for model in result.energy_models
    ]
    rows.append(("Our host's work on a Cortex-M4", {"estimate": estimates.off_chip[TOTAL]}))
    rows += [(ALTERNATIVE_NAMES[name], {"estimate": amount}) for name, amount in estimates.alternatives.items()]
    amounts = [
        (title, {name: uj for name, level in levels.items() if (uj := getattr(level, f"uj_per_{unit}", 0)) > 1e-30})
        for title, levels in rows
    ]
    amounts = [(title, uj_by_level) for title, uj_by_level in amounts if uj_by_level]
    if not amounts:
        return None
    every_uj = [uj for _, uj_by_level in amounts for uj in uj_by_level.values()]
    x = log_axis(f"Energy (µJ a {unit}, logarithmic)", every_uj)
    panel = Panel("", x, Axis("", len(amounts), 0), 56 * len(amounts))
    for row, (title, uj_by_level) in enumerate(amounts):
        panel.text(x.low, row + 0.3, title, anchor="start")
        panel.line([x.low, x.high], [row + 0.55] * 2, FAINT)
        labelled: list[float] = []
        for name, uj in uj_by_level.items():
            shape, colour, fill = LEVEL_MARKERS.get(name, ("cross", GREY, None))
            panel.marker(uj, row + 0.55, shape, colour, fill, name.replace("_", " ") * (name in LEVEL_MARKERS))
        # The quoted level always gets its number, and the others where there is room.
        for name, uj in sorted(uj_by_level.items(), key=lambda item: item[0] != QUOTED_LEVEL):
            if all(abs(x.fraction(uj) - place) > _MIN_LABEL_GAP for place in labelled):
                panel.text(uj, row + 0.81, figure(uj), ORANGE if name == QUOTED_LEVEL else GREY, font_size=10)
                labelled.append(float(x.fraction(uj)))
    return Figure("Energy on each chip at each level, beside estimates of the alternatives", [panel])


def _marked_title(result: EcgResult, model: EnergyModel) -> str:
    return model.title + MISFIT * (not result.all_fit(model.name))


def windows_drawn(result: EcgResult) -> int:
    windows = result.heart_rate
    return len(windows) - (len(windows) > 1 and windows[-1].end_s - windows[-1].start_s < SHORTEST_WINDOW_DRAWN_S)


def ecg_label(result: EcgResult) -> str:
    return f"ECG ({(result.unit or 'raw units')[:12]})"


def _whole_time(result: EcgResult) -> Axis:
    return time_axis(result.start_s, result.start_s + result.duration_s)


def _line_width(result: EcgResult) -> float:
    return 1.6 if len(result.heart_rate) < 200 else 0.9


def _unusable_spans(result: EcgResult, time: Axis) -> list[tuple[float, float]]:
    spans = [(stretch.start_s, stretch.end_s) for stretch in result.unusable]
    spans += [(minute.start_s, minute.end_s) for minute in result.heart_rate if minute.bpm is None]
    return sorted((start_s, end_s) for start_s, end_s in spans if start_s < time.high and end_s > time.low)


def _minute_edges_s(result: EcgResult) -> np.ndarray:
    return np.array([(minute.start_s, minute.end_s) for minute in result.heart_rate[: windows_drawn(result)]]).ravel()


def _steps(values: Sequence[float | None] | np.ndarray) -> np.ndarray:
    """A value at each end of each minute."""
    return np.repeat(np.array(values, np.float64), 2)
