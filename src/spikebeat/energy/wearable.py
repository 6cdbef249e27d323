"""Rough estimates for the rest of a wearable: the work off the chip, what could replace the chip, and a battery."""

import math
from functools import cache
from typing import Literal

from spikebeat.energy.model import Cost, Count, Power, Sourced
from spikebeat.errors import SpikebeatError
from spikebeat.toml_files import Schema, read_toml, shipped_folder

MIN_BATTERY_MAH, MAX_BATTERY_MAH = 1e-6, 1e9


class Cycles(Sourced):
    unit: Literal["cycles"]


class Bits(Count):
    unit: Literal["bits"]


class Voltage(Sourced):
    unit: Literal["V"]


class Wearable(Schema):
    cycle: Cost
    cycles_per_operation: Cycles
    cycles_per_instruction: Cycles
    radio_bit: Cost
    sample_bits: Bits
    qrs_chip: Power
    battery_voltage: Voltage

    def processor_uj(self, operations: float) -> float:
        """For operations that were read off the Python. Active cycles alone, without the sleep current."""
        return operations * self.cycles_per_operation.value * self.cycle.uj

    def instructions_uj(self, instructions: float) -> float:
        """The same for instructions that were counted."""
        return instructions * self.cycles_per_instruction.value * self.cycle.uj

    def alternatives_uj(self, duration_s: float, raw_bits: float, detector_instructions: float) -> dict[str, float]:
        """Ways to do without the chip. The two detectors find beats and do not label them."""
        return {
            "classical_detector": self.instructions_uj(detector_instructions),
            "qrs_chip": self.qrs_chip.uw * duration_s,
            "raw_radio": raw_bits * self.radio_bit.uj,
        }

    def battery_days(self, battery_mah: float, power_uw: float) -> float | None:
        """None where nothing is drawn."""
        battery_uj = battery_mah * 3.6e6 * self.battery_voltage.value
        days = battery_uj / power_uw / 86_400 if power_uw else math.inf
        return days if math.isfinite(days) else None


@cache
def load_wearable() -> Wearable:
    return read_toml(shipped_folder("energy_models") / "off-chip" / "wearable.toml", Wearable)


def check_battery(battery_mah: float | None) -> None:
    if battery_mah is not None and not MIN_BATTERY_MAH <= battery_mah <= MAX_BATTERY_MAH:
        raise SpikebeatError(
            f"--battery-mah {battery_mah:g} is no battery. Give its capacity, such as 220 for a CR2032."
        )
