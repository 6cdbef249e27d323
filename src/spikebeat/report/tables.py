"""A subject's figures as tables of text, for the terminal and the page alike."""

from collections.abc import Iterator
from dataclasses import dataclass

from spikebeat.energy import LEVELS, Energy, EnergyModel, Level
from spikebeat.report.wording import CLASS_NAMES, NONE, clock, figure, fixed, plural, share
from spikebeat.result import Result
from spikebeat.result.estimates import Estimate, estimate
from spikebeat.result.subject import TOTAL

ALTERNATIVE_NAMES = {
    "classical_detector": "Classical detector on a Cortex-M4",
    "qrs_chip": "Dedicated QRS chip",
    "raw_radio": "Raw samples by Bluetooth LE",
}
SCOPE_NAMES = {"dynamic": "dynamic", "total": "total", "whole_chip": "whole chip"}


@dataclass(frozen=True)
class Table:
    """The first `text_columns` hold words and the rest numbers. A row whose first cell is empty goes on a group."""

    columns: tuple[str, ...]
    rows: list[tuple[str, ...]]
    text_columns: int = 1
    #: How many of the last rows sum those above.
    sum_rows: int = 0


def minutes_table(result: Result) -> Table:
    rows = []
    for index, minute in enumerate(result.heart_rate):
        bounds = NONE if minute.bpm is None else f"{fixed(minute.low)} to {fixed(minute.high)}"
        reference = (fixed(result.score.reference_bpm[index]),) if result.score else ()
        rows.append((f"{clock(minute.start_s)} to {clock(minute.end_s)}", fixed(minute.bpm), bounds, *reference))
    return Table(("Time", "Rate (bpm)", "95% bounds", *(["Reference"] if result.score else [])), rows)


def classes_table(result: Result) -> Table:
    names = CLASS_NAMES if "classifier" in result.activity else {"Q": "not labelled: no classifier ran"}
    rows: list[tuple[str, ...]] = [
        (f"{label}  {names[label]}", f"{count:,}", share(count, len(result.beats)))
        for label, count in result.beats.counts().items()
        if label in names
    ]
    return Table(("Class", "Beats", "Share"), rows)


def energy_table(result: Result, per: str) -> Table:
    """`per` is "beat" or "minute"."""
    rows = [
        (*names, *_level_cells(energy, per), _cell(energy.whole_chip, per) if last else "")
        for names, energy, last in _energy_rows(result)
    ]
    return Table((f"µJ a {per}", "Network", *LEVELS, "whole chip"), rows, text_columns=2)


def energy_summary_table(result: Result) -> Table:
    """Each level a beat and a minute, in the width of a terminal."""
    pers = ("beat", "minute") if result.beats else ("minute",)
    rows = [
        (*names, *(cell for per in pers for cell in _level_cells(energy, per)))
        for names, energy, _ in _energy_rows(result)
    ]
    headings = (level if index else f"µJ a {per}\n{level}" for per in pers for index, level in enumerate(LEVELS))
    return Table(("Chip", "Network", *headings), rows, text_columns=2)


def _energy_rows(result: Result) -> Iterator[tuple[tuple[str, str], Energy, bool]]:
    """The names of each row, its energy, and whether it is its chip's last."""
    for networks in result.energy.values():
        shown = networks if len(networks) > 2 else {name: networks[name] for name in result.activity}
        for index, (network, energy) in enumerate(shown.items()):
            names = "" if index else energy.model.title, "together" if network == TOTAL else network
            yield names, energy, index == len(shown) - 1


def _level_cells(energy: Energy, per: str) -> list[str]:
    return [_cell(energy.level(level), per) for level in LEVELS]


def _cell(level: Level | None, per: str) -> str:
    return figure(getattr(level, f"uj_per_{per}") if level else None)


def measured_table(result: Result) -> Table:
    """A probe's readings beside Loihi's estimates. The board need not keep the recording's pace, so both times show."""
    rows: list[tuple[str, ...]] = []
    for network, probe in result.measured.items():
        rows.append((network, "measured", *map(figure, (probe.dynamic_uj, probe.total_uj, probe.running_s))))
        # A probe on the graph `heart` reads both of its parts.
        if energy := result.energy.get("loihi", {}).get(network if network in result.activity else TOTAL):
            amounts = (figure(level.uj if level else None) for level in (energy.dynamic, energy.whole_chip))
            rows.append(("", "estimated", *amounts, figure(result.duration_s)))
    return Table(("Network", "On Loihi", "dynamic (µJ)", "whole chip (µJ)", "Over (s)"), rows, text_columns=2)


def varying_level(model: EnergyModel) -> str:
    """The level that holds all that varies with the subject: `events` on a chip whose neurons cost nothing more."""
    updates = model.costs.neuron_update
    return "dynamic" if model.costs.multiply_add or (updates and updates.value) else "events"


def unit_of_comparison(result: Result) -> str:
    return "beat" if result.beats else "minute"


def cores_used(result: Result) -> str:
    totals = (networks[TOTAL] for networks in result.energy.values())
    shares = [
        f"{energy.cores:,} of {plural(energy.model.static.cores.value, 'core')} on {energy.model.title}"
        for energy in totals
        if energy.model.static
    ]
    return f"The networks take {' and '.join(shares)}." if shares else ""


def wearable_table(result: Result) -> Table:
    estimates = estimate(result)
    entries: list[tuple[str, Estimate]] = [("Off-chip work alone, on a Cortex-M4", estimates.off_chip[TOTAL])]
    for model in result.energy_models:
        scopes = estimates.with_off_chip[model.name].items()
        entries += [(f"{model.title}, {SCOPE_NAMES[scope]}, with off-chip work", each) for scope, each in scopes]
    entries += [(ALTERNATIVE_NAMES[name], each) for name, each in estimates.alternatives.items()]
    columns = ("Estimate", "µJ a beat", "µW", *([f"Days on {result.battery_mah:g} mAh"] if result.battery_mah else []))
    rows = [
        (name, figure(each.uj_per_beat), figure(each.power_uw), figure(each.battery_days))[: len(columns)]
        for name, each in entries
    ]
    return Table(columns, rows)
