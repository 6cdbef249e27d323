"""Estimate the host's work, the whole device and the alternatives to a chip. All are rougher than a chip's price."""

from dataclasses import dataclass, replace

from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import figure
from spikebeat.energy import Level
from spikebeat.energy.wearable import (
    DevicePower,
    RadioMode,
    battery_days,
    checked_radio,
    device_power,
    load_parts,
    load_wearable,
    radio_uw,
)
from spikebeat.tasks.counts import TOTAL
from spikebeat.tasks.ecg.host_work import load_counts
from spikebeat.tasks.result import MISFIT, Result

ALTERNATIVE_NAMES = {
    "classical_detector": "Classical detector on a Cortex-M4",
    "qrs_chip": "Dedicated QRS chip",
    "raw_radio": "Raw samples by Bluetooth LE",
}
SCOPE_NAMES = {"dynamic": "dynamic", "total": "total", "whole_chip": "whole chip"}
NOT_PRICED = "The host's filter, encoders and beat measures are not in these figures."
BATTERY_LIMITS = (
    "Days are for the whole device: they add the ECG front end, the processor's sleep, the radio and the cell's "
    "self-discharge."
)


@dataclass(frozen=True)
class Estimate:
    uj_per_beat: float | None
    uj_per_minute: float | None
    power_uw: float
    #: Of a whole device that computes in this way, with its front end, sleep, radio and self-discharge.
    battery_days: float | None


@dataclass(frozen=True)
class Estimates:
    #: By network and "total".
    off_chip_operations_per_beat: dict[str, float | None]
    #: The same keys. None where the host has no C code to count; its estimated operations are then priced.
    off_chip_instructions_per_beat: dict[str, float | None]
    #: That work on a Cortex-M4, by network and "total".
    off_chip: dict[str, Estimate]
    #: By model, then by "dynamic", "total" and "whole_chip": the chip and the work off it together.
    with_off_chip: dict[str, dict[str, Estimate]]
    alternatives: dict[str, Estimate]
    sample_bits: int
    #: Bits of raw signal for each spike of the liquid's encoder: the data density of Das 2018, equation 25.
    bits_per_spike: float | None


def estimate(result: Result) -> Estimates:
    wearable, beats = load_wearable(), int(result.counted["beat"])

    def of(uj: float, fits: bool = True, device: DevicePower | None = None) -> Estimate:
        level, power_uw = Level.over(uj, beats, result.duration_s), uj / result.duration_s
        days = days_of(result, device or whole_device(result, power_uw)) if fits else None
        return Estimate(level.uj_per_beat, level.uj_per_minute, power_uw, days)

    operations = {**result.off_chip_operations, TOTAL: sum(result.off_chip_operations.values())}
    instructions = _instructions(result)
    host_uj = {
        name: wearable.instructions_uj(instructions[name]) if name in instructions else wearable.processor_uj(count)
        for name, count in result.off_chip_operations.items()
    }
    if "liquid" in instructions:
        host_uj["liquid"] += wearable.processor_uj(getattr(result, "input_operations", 0))
    host_uj[TOTAL] = off_chip_uj = sum(host_uj.values())
    detector = load_counts().of_detector(result.fs_hz, result.duration_s)
    sample_bits = _sample_bits(result)
    raw_bits = result.duration_s * result.fs_hz * sample_bits
    input_spikes = result.activity["liquid"].input_spikes
    return Estimates(
        off_chip_operations_per_beat={name: count / beats if beats else None for name, count in operations.items()},
        off_chip_instructions_per_beat={
            name: instructions[name] / beats if beats and name in instructions else None for name in operations
        },
        off_chip={name: of(uj) for name, uj in host_uj.items()},
        with_off_chip={
            model: {
                name: of(level.uj + off_chip_uj, result.all_fit(model))
                for name in ("dynamic", "total", "whole_chip")
                if (level := getattr(networks[TOTAL], name))
            }
            for model, networks in result.energy.items()
        },
        alternatives={
            "classical_detector": of(wearable.instructions_uj(detector)),
            "qrs_chip": of(wearable.qrs_chip.uw * result.duration_s),
            "raw_radio": of(raw_bits * load_parts().radio.bit.uj, device=whole_device(result, 0.0, "raw")),
        },
        sample_bits=sample_bits,
        bits_per_spike=raw_bits / input_spikes if input_spikes else None,
    )


def whole_device(result: Result, compute_uw: float, radio: RadioMode | None = None) -> DevicePower:
    """The power by part of a device that spends `compute_uw`. The radio is the result's by default."""
    sending_uw = radio_uw(
        radio or checked_radio(result.radio),
        raw_bits_per_s=result.fs_hz * _sample_bits(result),
        beats_per_s=result.counted["beat"] / result.duration_s,
        episodes_per_s=len(getattr(result, "episodes", ())) / result.duration_s,
    )
    return device_power(compute_uw, sending_uw, result.battery_mah)


def days_of(result: Result, device: DevicePower) -> float | None:
    """None where the result has no battery."""
    return battery_days(device, result.battery_mah) if result.battery_mah else None


def _sample_bits(result: Result) -> int:
    return result.adc_bits or load_wearable().sample_bits.value


def _instructions(result: Result) -> dict[str, float]:
    """By network, and "total" if every network's were counted."""
    counts = dict(getattr(result, "off_chip_instructions", {}))
    return counts | ({TOTAL: sum(counts.values())} if counts and set(counts) == set(result.off_chip_operations) else {})


def wearable_table(result: Result) -> Table:
    def part(amount: Estimate) -> Estimate:
        """Part of a chip's power gives no battery life."""
        return replace(amount, battery_days=None)

    estimates = estimate(result)
    entries: list[tuple[str, Estimate]] = [("Off-chip work alone, on a Cortex-M4", part(estimates.off_chip[TOTAL]))]
    for model in result.energy_models:
        scopes = estimates.with_off_chip[model.name].items()
        title = model.title + MISFIT * (not result.all_fit(model.name))
        entries += [
            (f"{title}, {SCOPE_NAMES[scope]}, with off-chip work", amount if scope == "whole_chip" else part(amount))
            for scope, amount in scopes
        ]
    entries += [(ALTERNATIVE_NAMES[name], amount) for name, amount in estimates.alternatives.items()]
    columns = ("Estimate", "µJ a beat", "µW", *([f"Days on {result.battery_mah:g} mAh"] if result.battery_mah else []))
    rows = [
        (name, figure(amount.uj_per_beat), figure(amount.power_uw), figure(amount.battery_days))[: len(columns)]
        for name, amount in entries
    ]
    return Table(columns, rows)


def not_priced(result: Result) -> list[str]:
    estimates = estimate(result)
    work = [
        f"{network} {figure(counted)} instructions (counted)"
        if (counted := estimates.off_chip_instructions_per_beat[network])
        else f"{network} {figure(count)} operations (an estimate)"
        for network in result.off_chip_operations
        if (count := estimates.off_chip_operations_per_beat[network])
    ]
    if not work:
        return [NOT_PRICED]
    uj = figure(estimates.off_chip["total"].uj_per_beat, 2)
    chips = {
        model.title + MISFIT * (not result.all_fit(model.name)): estimates.with_off_chip[model.name].get("dynamic")
        for model in result.energy_models
    }
    sums = [f"{figure(both.uj_per_beat)} with {title}" for title, both in chips.items() if both]
    return [
        f"The chips' levels leave out the host's work, about {uj} µJ a beat on a Cortex-M4.",
        f"Its work a beat: {', '.join(work)}.",
        f"Host and dynamic together, µJ a beat: {'; '.join(sums)}.",
    ]


def against_classical(result: Result) -> str | None:
    estimates = estimate(result)
    ratio = estimates.off_chip["total"].power_uw / estimates.alternatives["classical_detector"].power_uw
    if not ratio:
        return None
    basis = "By counted instructions" if TOTAL in _instructions(result) else "By a rough estimate"
    return (
        f"{basis}, our work off the chip alone takes {figure(ratio, 2)} times the energy of a Pan-Tompkins "
        "detector on the same Cortex-M4. That detector neither labels beats nor judges the signal's quality."
    )
