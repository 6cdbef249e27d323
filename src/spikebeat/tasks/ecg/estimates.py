"""Estimate the energy of the host's work, and of three devices without a neuromorphic chip.

These figures are rougher than a chip's: they rest on data sheets and counted instructions.
"""

from dataclasses import dataclass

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
from spikebeat.tasks.ecg.chip_networks import ChipNetworks
from spikebeat.tasks.ecg.host_work import load_counts
from spikebeat.tasks.result import Result

#: The battery of a result that names none: a CR2032 coin cell.
DEFAULT_BATTERY_MAH = 220.0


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
    #: That work on a Cortex-M4, by network and "total". None where it is not known.
    off_chip: dict[str, Estimate | None]
    #: By model, then by "dynamic", "total" and "whole_chip": the chip and the work off it together.
    with_off_chip: dict[str, dict[str, Estimate]]
    alternatives: dict[str, Estimate]
    sample_bits: int
    #: Bits of raw signal for each spike of the liquid's encoder: the data density of Das 2018, equation 25.
    bits_per_spike: float | None
    #: Why the host's total, and every sum with it, is not given. None if it is given.
    withheld: str | None


def estimate(result: Result) -> Estimates:
    wearable, beats = load_wearable(), int(result.counted["beat"])

    def of(uj: float, fits: bool = True, device: DevicePower | None = None) -> Estimate:
        level, power_uw = Level.over(uj, beats, result.duration_s), uj / result.duration_s
        days = days_of(result, device or whole_device(result, power_uw)) if fits else None
        return Estimate(level.uj_per_beat, level.uj_per_minute, power_uw, days)

    def per_beat(count: float | None) -> float | None:
        return count / beats if beats and count is not None else None

    unknown = [network for network in result.activity if network not in result.off_chip_operations]
    operations = dict(result.off_chip_operations)
    instructions = _instructions(result)
    host_uj = host_uj_by_network(result)
    if not unknown:
        operations[TOTAL], host_uj[TOTAL] = sum(operations.values()), sum(host_uj.values())
    names = [*result.activity, TOTAL]
    detector = load_counts().of_detector(result.fs_hz, result.duration_s)
    sample_bits = _sample_bits(result)
    raw_bits = result.duration_s * result.fs_hz * sample_bits
    input_spikes = result.activity["liquid"].input_spikes
    return Estimates(
        off_chip_operations_per_beat={name: per_beat(operations.get(name)) for name in names},
        off_chip_instructions_per_beat={name: per_beat(instructions.get(name)) for name in names},
        off_chip={name: of(host_uj[name]) if name in host_uj else None for name in names},
        with_off_chip={
            model: {
                name: of(level.uj + host_uj[TOTAL], result.all_fit(model))
                for name in ("dynamic", "total", "whole_chip")
                if not unknown and (level := getattr(networks[TOTAL], name))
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
        withheld=_why_withheld(unknown) if unknown else None,
    )


def host_uj_by_network(run: Result | ChipNetworks) -> dict[str, float]:
    """The host's energy for each network whose work is known: from counted instructions, or else from operations."""
    wearable, instructions = load_wearable(), getattr(run, "off_chip_instructions", {})
    host_uj = {
        name: wearable.instructions_uj(instructions[name]) if name in instructions else wearable.processor_uj(count)
        for name, count in run.off_chip_operations.items()
    }
    if "liquid" in instructions:
        host_uj["liquid"] += wearable.processor_uj(getattr(run, "input_operations", 0))
    return host_uj


def _why_withheld(networks: list[str]) -> str:
    return (
        "The energy of the host and of the whole device is withheld, since the host's work for the "
        f"{' and the '.join(networks)} is not known. A `FunctionEncoder` can state it, as `operations_per_sample`."
    )


def whole_device(result: Result, compute_uw: float, radio: RadioMode | None = None) -> DevicePower:
    """The power by part of a device that spends `compute_uw`. The radio is the result's by default."""
    sending_uw = radio_uw(
        radio or checked_radio(result.radio),
        raw_bits_per_s=result.fs_hz * _sample_bits(result),
        beats_per_s=result.counted["beat"] / result.duration_s,
        episodes_per_s=len(getattr(result, "episodes", ())) / result.duration_s,
    )
    return device_power(compute_uw, sending_uw, capacity_mah(result))


def capacity_mah(result: Result) -> float:
    return result.battery_mah or DEFAULT_BATTERY_MAH


def days_of(result: Result, device: DevicePower) -> float:
    return battery_days(device, capacity_mah(result))


def _sample_bits(result: Result) -> int:
    return result.adc_bits or load_wearable().sample_bits.value


def _instructions(result: Result) -> dict[str, float]:
    """By network, and "total" if every network's were counted."""
    counts = dict(getattr(result, "off_chip_instructions", {}))
    return counts | ({TOTAL: sum(counts.values())} if counts and set(counts) == set(result.activity) else {})
