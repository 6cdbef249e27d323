"""The whole devices that could analyse an ECG, as tables and sentences."""

from collections.abc import Mapping
from dataclasses import replace

from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, figure, power
from spikebeat.energy.wearable import checked_radio
from spikebeat.tasks.counts import TOTAL
from spikebeat.tasks.ecg.chip_networks import ChipNetworks
from spikebeat.tasks.ecg.estimates import capacity_mah
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.system import DETECTOR, MICROCONTROLLER
from spikebeat.tasks.view import CHIP_NETWORKS, Column, Device, networks_column

#: The devices that are no energy model of the result.
_TITLES = {MICROCONTROLLER: "Cortex-M4 alone", DETECTOR: "Pan-Tompkins"}
_RADIO_SENDS = {"raw": "the raw signal", "beats": "each beat", "episodes": "episodes only"}
#: The fields of a `System` that are in `cohort.csv` and not in the answer's table.
_PARTS = ("host_uw", "dynamic_uw", "static_uw", "uj_per_beat")


def whole_devices(result: EcgResult, chips: Mapping[str, Device]) -> dict[str, Device]:
    """Add the host, the power and the battery life to each of `chips`, and then the devices without such a chip."""
    if result.estimates.withheld:
        return dict(chips)
    devices = {}
    for name in {**chips, **result.whole_system}:
        system = result.whole_system.get(name)
        if system and (system.preset or name in _TITLES or result.energy[name][TOTAL].model.costs.instruction):
            # These rows have counts of their own: a chip's own networks, or the exported monitor's instructions.
            networks_uw = None if name == DETECTOR else system.dynamic_uw
            columns = {
                f"networks_uj_per_{unit}": networks_column(_uj_per(result, unit, networks_uw), unit)
                for unit in result.counted
            }
            device = Device(_title(result, name), system.fits, columns, chip_preset=system.preset)
        else:
            device = chips[name]
        with_host_uw = system.host_uw + system.dynamic_uw if system else None
        # Without static power the sum is no device's power.
        power_uw = system.power_uw if system and system.static_uw is not None else None
        added = {
            "with_host_uj_per_beat": Column(_uj_per(result, "beat", with_host_uw), "With host,\nµJ a beat", None),
            "power_uw": Column(power_uw, "Whole\ndevice, µW", None),
            "battery_days": Column(
                getattr(system, "battery_days", None), f"Days on\n{capacity_mah(result):g} mAh", None
            ),
        }
        parts = {key: Column(getattr(system, key, None)) for key in _PARTS}
        devices[name] = replace(device, columns={**device.columns, **added, **parts})
    return devices


def about_chip_networks(target: str, own: ChipNetworks) -> str:
    part = "this recording" if own.stride_minutes == 1 else f"one minute in {own.stride_minutes} of this recording"
    return (
        f"{CHIP_NETWORKS} This chip cannot hold the networks that gave the answer. Its row is for its own "
        f"{' and '.join(own.activity)} (preset {own.preset}), emulated on {part}. "
        f"`--target {target}` gives their answer."
    )


def parts_table(result: EcgResult) -> Table:
    rows: list[tuple[str, ...]] = []
    for name, system in result.whole_system.items():
        networks = ("", "") if name == DETECTOR else (figure(system.dynamic_uw), figure(system.static_uw))
        sums = figure(system.power_uw - system.compute_uw), figure(system.power_uw)
        span = " to ".join(map(figure, system.range_uw)) if system.range_uw else NONE
        label = Device(_title(result, name), system.fits, {}, chip_preset=system.preset).label
        rows.append((label, figure(system.host_uw), *networks, *sums, span))
    return Table(("Power, µW", "Host", "Networks", "Static", "Other\nparts", "Sum", "Range"), rows)


def verdicts(result: EcgResult) -> list[str]:
    """For each device that holds the networks, its computing against that of the classical detector."""
    detector_uw, sentences = result.whole_system[DETECTOR].compute_uw, []
    for name, system in result.whole_system.items():
        if name == DETECTOR or not system.fits or system.static_uw is None:
            continue
        ratio = figure(system.compute_uw / detector_uw, 2)
        parts = "host, networks and static power" if system.static_uw else "host and networks"
        sentence = f"With {_title(result, name)}, {parts} take {ratio} times the energy of Pan-Tompkins."
        if system.static_uw and system.wins_below_static_uw is None:
            ratio = figure((system.compute_uw - system.static_uw) / detector_uw, 2)
            sentence += f" Without its static power of {power(system.static_uw)}, they would take {ratio} times."
        elif system.static_uw and system.wins_below_static_uw and system.compute_uw > detector_uw:
            sentence += f" It would win with a static power under {power(system.wins_below_static_uw)}."
        if (limit_uw := system.wins_over_microcontroller_below_static_uw) and system.static_uw > limit_uw:
            sentence += f" To beat the Cortex-M4 alone, its static power must be under {power(limit_uw)}."
        sentences.append(sentence)
    return sentences


def about_parts(result: EcgResult) -> list[str]:
    """What the columns of `parts_table` hold."""
    estimates = result.estimates
    work = [
        f"{figure(instructions)} instructions (counted) for the {network}"
        if (instructions := estimates.off_chip_instructions_per_beat[network])
        else f"{figure(operations)} operations (an estimate) for the {network}"
        for network in result.off_chip_operations
        if (operations := estimates.off_chip_operations_per_beat[network])
    ]
    return [
        *([f"The host's work a beat is {' and '.join(work)}."] if work else []),
        f"Other parts are the ECG front end, the host's sleep, a radio that sends "
        f"{_RADIO_SENDS[checked_radio(result.radio)]}, and the cell's self-discharge.",
        "A range takes the chip's lowest and highest published costs.",
        "Pan-Tompkins is a classical detector on the host alone. It neither labels beats nor judges the signal.",
    ]


def _uj_per(result: EcgResult, unit: str, power_uw: float | None) -> float | None:
    count = result.counted[unit]
    return power_uw * result.duration_s / count if power_uw is not None and count else None


def _title(result: EcgResult, name: str) -> str:
    return _TITLES.get(name) or result.energy[name][TOTAL].model.title
