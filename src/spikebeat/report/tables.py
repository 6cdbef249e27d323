"""A result's energy as tables: by chip and network, where it goes, and what it was priced with."""

import math
from collections.abc import Iterable

from spikebeat.backends.board import Measurement
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import LEVEL_MEANINGS, NONE, an, figure, plural, share
from spikebeat.energy import LEVELS, Energy, EnergyModel, price
from spikebeat.energy.model import Sourced
from spikebeat.energy.pricing import OPERATIONS
from spikebeat.energy.wearable import wearable_numbers
from spikebeat.tasks.counts import COUNT_NAMES, MISFIT, TOTAL
from spikebeat.tasks.result import Result
from spikebeat.text import printable

#: For keys that do not read well as they are.
NAMES = {
    "multiply_adds": "Multiply-adds",
    "multiply_add": "Multiply-add",
    "static": "Static power",
    "hops": "Hops on the mesh",
    "hop_east_west": "Hop, east or west",
    "hop_north_south": "Hop, north or south",
    "static power": "Static power, whole chip",
    "static cores": "Cores",
    "static neurons_per_core": "Neurons a core",
    "qrs_chip": "QRS chip",
}


def levels_table(result: Result, unit: str) -> Table:
    """Each level with what it is for, and the energy of the networks together on each chip."""
    totals = {model: networks[TOTAL] for model, networks in result.energy.items()}
    rows: list[tuple[str, ...]] = [
        (
            level.replace("_", " "),
            holds,
            purpose,
            *(figure(result.uj_per(unit, getattr(energy, level))) for energy in totals.values()),
        )
        for level, (holds, purpose) in LEVEL_MEANINGS.items()
    ]
    titles = [printable(energy.model.title) + MISFIT * (not result.all_fit(model)) for model, energy in totals.items()]
    return Table(("Level", "Holds", "Use it to", *titles), rows, text_columns=3)


def energy_table(result: Result, unit: str) -> Table:
    """Each level on each chip, by network."""
    rows = []
    for model, networks in result.energy.items():
        fits = result.fits.get(model, {}) | {TOTAL: result.all_fit(model)}
        shown = list(networks if len(result.activity) > 1 else result.activity)
        for name in shown:
            energy = networks[name]
            cells = [figure(result.uj_per(unit, energy.level(level))) for level in LEVELS]
            # The networks share one chip, so only their sum has this level.
            cells.append(figure(result.uj_per(unit, energy.whole_chip)) if name == shown[-1] else "")
            label = ("together" if name == TOTAL else name) + ("" if fits.get(name, True) else MISFIT)
            rows.append((energy.model.title if name == shown[0] else "", label, *cells))
    return Table((f"µJ {an(unit)}", "Network", *LEVELS, "whole chip"), rows, text_columns=2)


def counts_table(result: Result) -> Table:
    networks = result.activity.values()
    rows = [("Step (ms)", *(f"{1000 * counts.dt_s:g}" for counts in networks))]
    rows += [(name, *(f"{getattr(counts, key):,}" for counts in networks)) for key, name in COUNT_NAMES.items()]
    return Table(("Counted", *map(printable, result.activity)), rows)


def measured_table(result: Result) -> Table:
    """The probes' readings beside our counts and estimate for the same long run, which is not the recording."""
    models = {model.name: model for model in result.energy_models}
    rows: list[tuple[str, ...]] = [
        ("" if index else network, *row)
        for network, probe in result.measured.items()
        for index, row in enumerate(_long_run_rows(probe, models.get("loihi2") or models.get("loihi")))
    ]
    if not rows:
        return _measured_on_recording(result)
    return Table(("Network", "Long run, steady input", "measured", "estimated"), rows, text_columns=2)


def _long_run_rows(probe: Measurement, model: EnergyModel | None) -> list[tuple[str, str, str]]:
    ours, chips = probe.counted, probe.probed
    if not (ours and chips and ours.steps):
        return []
    dynamic = price(ours, model).dynamic if model else None
    counts = {
        "Synaptic events": (chips.synaptic_events, ours.synaptic_events),
        "Neuron updates": (chips.neuron_updates, ours.neuron_updates),
        "Spikes": (chips.spikes, ours.spikes),
        "Messages": (chips.messages, ours.traffic.messages),
        "Cores": (len(chips.core_memory_shares), ours.cores),
    }
    return [
        ("Steps", f"{ours.steps:,}", f"{ours.steps:,}"),
        ("Dynamic energy (µJ)", figure(probe.dynamic_uj), figure(dynamic.uj if dynamic else None)),
        (f"Static power, {probe.chips} of {probe.board_chips} chips (mW)", figure(1e3 * probe.static_power_w), NONE),
        ("A step (µs)", figure(1e6 * probe.running_s / ours.steps), NONE),
        *((name, f"{measured:,}", f"{estimated:,}") for name, (measured, estimated) in counts.items()),
        ("Fullest core's memory (%)", figure(100 * max(chips.core_memory_shares, default=0)), NONE),
    ]


def _measured_on_recording(result: Result) -> Table:
    """For results of release 0.1.0, which measured during the recording. The board's time differs from the signal's."""
    rows: list[tuple[str, ...]] = []
    for network, probe in result.measured.items():
        rows.append((network, "measured", *map(figure, (probe.dynamic_uj, probe.total_uj, probe.running_s))))
        # A probe on the graph `heart` reads both of its parts.
        if energy := result.energy.get("loihi", {}).get(network if network in result.activity else TOTAL):
            amounts = (figure(level.uj if level else None) for level in (energy.dynamic, energy.whole_chip))
            rows.append(("", "estimated", *amounts, figure(result.duration_s)))
    return Table(("Network", "On Loihi", "dynamic (µJ)", "whole chip (µJ)", "Over (s)"), rows, text_columns=2)


def cores_used(result: Result) -> str:
    totals = (networks[TOTAL] for networks in result.energy.values())
    shares = [
        f"{energy.cores:,} of {plural(energy.model.static.cores.value, 'core')} on {energy.model.title}"
        + MISFIT * (energy.fits is False)
        for energy in totals
        if energy.model.static
    ]
    return f"The networks take {' and '.join(shares)}." if shares else ""


def operations_table(result: Result, model: str, unit: str) -> Table:
    total, divisor = result.energy[model][TOTAL], result.counted[unit]
    by_level = [total.by_operation(level) for level in LEVELS]
    rows = [
        (_words(name), *_amounts(total, divisor, [amounts.get(name) for amounts in by_level]))
        for name in OPERATIONS
        if by_level[-1].get(name)
    ]
    return Table(("Operation", *LEVELS, "Share of dynamic"), [*rows, ("Sum", *_sums(total, divisor))], sum_rows=1)


def places_table(result: Result, model: str, unit: str) -> Table:
    """Projections, populations, the mesh and the cores: together they are the network."""
    total, divisor = result.energy[model][TOTAL], result.counted[unit]
    rows: list[tuple[str, ...]] = []
    for network in result.activity:
        energy = result.energy[model][network]
        by_level = [_by_place(energy, level) for level in LEVELS]
        for number, place in enumerate(by_level[-1]):
            amounts = _amounts(total, divisor, [places.get(place) for places in by_level])
            rows.append(("" if number else network, place, *amounts))
    columns = ("Network", "Projection or population", *LEVELS, "Share of dynamic")
    return Table(columns, [*rows, ("Sum", "", *_sums(total, divisor))], text_columns=2, sum_rows=1)


def costs_table(model: EnergyModel) -> Table:
    return _numbers_table(model.title, model.numbers())


def wearable_costs_table() -> Table:
    return _numbers_table("Off the chip", wearable_numbers())


def _by_place(energy: Energy, level: str) -> dict[str, float]:
    places = {name.replace("->", " → "): uj for name, uj in energy.by_projection(level).items()}
    places |= {f"{name} neurons": uj for name, uj in energy.by_population(level).items()}
    operations = energy.by_operation(level)
    if operations.get("messages") or operations.get("hops"):
        places["the mesh"] = operations.get("messages", 0) + operations.get("hops", 0)
    return places | ({"static power": operations["static"]} if "static" in operations else {})


def _amounts(total: Energy, divisor: float, uj_by_level: list[float | None]) -> list[str]:
    smallest_sum = min((level.uj for level in map(total.level, LEVELS) if level and level.uj), default=0) / divisor
    cells = [
        NONE if total.level(level) is None else "" if uj is None else _part(uj / divisor, smallest_sum)
        for level, uj in zip(LEVELS, uj_by_level, strict=True)
    ]
    dynamic_uj = uj_by_level[LEVELS.index("dynamic")]
    return [*cells, "" if dynamic_uj is None else share(dynamic_uj, total.dynamic.uj if total.dynamic else None)]


def _part(uj: float, smallest_sum: float) -> str:
    """A part too small to change a digit of any sum is written as a bound, such as <0.001."""
    least = 10.0 ** (math.floor(math.log10(smallest_sum)) - 3) if smallest_sum else 0
    return f"<{figure(least, 1)}" if 0 < uj < least else figure(uj)


def _sums(total: Energy, divisor: float) -> list[str]:
    return _amounts(total, divisor, [level.uj if level else None for level in map(total.level, LEVELS)])


def _numbers_table(title: str, numbers: Iterable[tuple[str, Sourced]]) -> Table:
    rows: list[tuple[str, ...]] = [
        (_words(key), f"{number.value:,g} {number.model_dump()['unit']}", number.standing, _source(number))
        for key, number in numbers
    ]
    return Table((printable(title), "Value", "Evidence", "Source"), rows, text_columns=4)


def _source(number: Sourced) -> str:
    if not number.range:
        return number.source
    return f"{number.source}. Range {number.range[0]:,g} to {number.range[1]:,g}: {number.range_source or 'not given'}"


def _words(key: str) -> str:
    return NAMES.get(key) or key.capitalize().replace("_", " ")
