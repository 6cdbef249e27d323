"""The rest of a wearable: its processor, front end, radio and cell. These are estimates; no board was measured."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import cache
from typing import Literal, get_args

from spikebeat.energy.model import Cost, Count, Power, Sourced
from spikebeat.errors import SpikebeatError
from spikebeat.toml_files import Schema, read_toml, shipped_folder

#: The range of capacities that is accepted, in mAh. It keeps a battery's life finite and above zero.
MIN_BATTERY_MAH = 1e-6
MAX_BATTERY_MAH = 1e9
_SECONDS_PER_DAY = 86_400
_SECONDS_PER_YEAR = 365.25 * _SECONDS_PER_DAY
_MICROCOULOMBS_PER_MAH = 3.6e6

#: What the radio sends: every sample, a message for each beat, or a message for each episode.
RadioMode = Literal["raw", "beats", "episodes"]
DEFAULT_RADIO: RadioMode = "beats"


class Cycles(Sourced):
    unit: Literal["cycles"]


class Bits(Count):
    unit: Literal["bits"]


class Seconds(Sourced):
    unit: Literal["s"]


class Voltage(Sourced):
    unit: Literal["V"]


class YearlyLoss(Sourced):
    unit: Literal["% a year"]


class Wearable(Schema):
    """The processor that works beside a neuromorphic chip, and what could take the chip's place."""

    cycle: Cost
    cycles_per_operation: Cycles
    cycles_per_instruction: Cycles
    sample_bits: Bits
    qrs_chip: Power

    def processor_uj(self, operations: float) -> float:
        """The energy of arithmetic operations that were estimated from the Python code, without sleep current."""
        return operations * self.cycles_per_operation.value * self.cycle.uj

    def instructions_uj(self, instructions: float) -> float:
        """The energy of instructions that were counted on an emulated processor, without sleep current."""
        return instructions * self.cycles_per_instruction.value * self.cycle.uj


class SteadyLoad(Schema):
    power: Power


class Radio(Schema):
    bit: Cost
    packet_overhead: Bits
    max_payload: Bits
    max_silence: Seconds
    beat_message: Bits
    episode_message: Bits


class Cell(Schema):
    voltage: Voltage
    self_discharge: YearlyLoss


@dataclass(frozen=True)
class Parts:
    """The figures in `energy_models/off-chip/`, one file for each part."""

    front_end: SteadyLoad
    sleep: SteadyLoad
    radio: Radio
    cell: Cell


@dataclass(frozen=True)
class DevicePower:
    """The mean power of a whole device by part, in µW."""

    #: Finding and labelling beats: the processor's active cycles, and the neuromorphic chip if there is one.
    compute_uw: float
    front_end_uw: float
    sleep_uw: float
    radio_uw: float
    #: 0 where no capacity is given.
    self_discharge_uw: float

    @property
    def total_uw(self) -> float:
        return sum(astuple(self))


@cache
def load_wearable() -> Wearable:
    return read_toml(shipped_folder("energy_models") / "off-chip" / "wearable.toml", Wearable)


@cache
def load_parts() -> Parts:
    folder = shipped_folder("energy_models") / "off-chip"
    return Parts(
        front_end=read_toml(folder / "front-end.toml", SteadyLoad),
        sleep=read_toml(folder / "sleep.toml", SteadyLoad),
        radio=read_toml(folder / "radio.toml", Radio),
        cell=read_toml(folder / "cell.toml", Cell),
    )


def wearable_numbers() -> Iterator[tuple[str, Sourced]]:
    """Every figure of the processor and the other parts, with its key."""
    yield from load_wearable()
    for part, table in vars(load_parts()).items():
        yield from ((f"{part} {key}", number) for key, number in table)


def radio_uw(mode: RadioMode, raw_bits_per_s: float, beats_per_s: float, episodes_per_s: float = 0.0) -> float:
    """The radio's mean power. Raw samples fill their packets; each beat or episode has a packet of its own."""
    radio = load_parts().radio
    bits_per_s, packets_per_s = {
        "raw": (raw_bits_per_s, raw_bits_per_s / radio.max_payload.value),
        "beats": (beats_per_s * radio.beat_message.value, beats_per_s),
        "episodes": (episodes_per_s * radio.episode_message.value, episodes_per_s),
    }[mode]
    packets_per_s = max(packets_per_s, 1 / radio.max_silence.value)
    return (bits_per_s + packets_per_s * radio.packet_overhead.value) * radio.bit.uj


def device_power(compute_uw: float, radio_uw: float, battery_mah: float | None = None) -> DevicePower:
    """Add the front end, the processor's sleep and the cell's self-discharge to a device's computing and radio."""
    parts = load_parts()
    lost_uj_per_year = _battery_uj(battery_mah or 0.0) * parts.cell.self_discharge.value / 100
    return DevicePower(
        compute_uw, parts.front_end.power.uw, parts.sleep.power.uw, radio_uw, lost_uj_per_year / _SECONDS_PER_YEAR
    )


def battery_days(power: DevicePower, battery_mah: float) -> float:
    """How long a cell of this capacity feeds the whole device."""
    return _battery_uj(battery_mah) / power.total_uw / _SECONDS_PER_DAY


def _battery_uj(battery_mah: float) -> float:
    return battery_mah * _MICROCOULOMBS_PER_MAH * load_parts().cell.voltage.value


def check_battery(battery_mah: float | None) -> None:
    if battery_mah is not None and not MIN_BATTERY_MAH <= battery_mah <= MAX_BATTERY_MAH:
        raise SpikebeatError(
            f"--battery-mah {battery_mah:g} is no battery. Give its capacity, such as 220 for a CR2032."
        )


def checked_radio(mode: str | None) -> RadioMode:
    """The mode of that name, or the default for None."""
    for known in get_args(RadioMode):
        if known == (DEFAULT_RADIO if mode is None else mode):
            return known
    raise SpikebeatError(f"The radio cannot send {mode!r:.40}. Choose raw, beats or episodes.")
