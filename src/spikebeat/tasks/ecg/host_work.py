"""What the host does around the networks: counted instructions where there is C, and else estimated operations."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from spikebeat.toml_files import Schema, read_toml, shipped_folder

FILE = shipped_folder("energy_models") / "off-chip" / "instructions.toml"


@dataclass(frozen=True)
class HostWork:
    """The host's work for one stage and one recording. The two amounts are of different code, and add up.

    Attributes:
        instructions: For code that exists in C, counted on an emulated Cortex-M4.
        operations: For the other code, estimated from the Python. A multiply-add or a comparison is one.
    """

    instructions: float = 0.0
    operations: float = 0.0

    def __add__(self, other: "HostWork") -> "HostWork":
        return HostWork(self.instructions + other.instructions, self.operations + other.operations)

    @property
    def total(self) -> float:
        return self.instructions + self.operations


class Database(Schema):
    """Mean instruction counts over MIT-BIH, at its own sampling rate."""

    fs_hz: int
    beats_a_second: float
    encoder_a_second: float
    readout_a_beat: float
    labelling_a_beat: float
    detector_a_second: float
    #: Where the processor runs the networks too: the loop around the detector, and the default classifier's network.
    loop_a_step: float
    classifying_a_beat: float


class Demo(Schema):
    """Total instructions for the demo, resampled to each rate. They show how the cost varies with the sampling rate."""

    duration_s: float
    rates_hz: Annotated[list[int], Field(min_length=2)]
    encoder: list[int]
    host: list[int]
    detector: list[int]


class Counts(Schema):
    compiler: str
    flags: str
    block_s: float
    #: The memory of the exported monitor without its two networks.
    flash_bytes: int
    ram_bytes: int
    mitdb: Database
    demo: Demo

    def of_encoder(self, fs_hz: float, duration_s: float) -> float:
        return duration_s * (self.mitdb.encoder_a_second + self._extra_per_second(fs_hz, self.demo.encoder))

    def of_detector(self, fs_hz: float, duration_s: float) -> float:
        return duration_s * (self.mitdb.detector_a_second + self._extra_per_second(fs_hz, self.demo.detector))

    def _extra_per_second(self, fs_hz: float, counts: list[int]) -> float:
        """Instructions per second beyond those at MIT-BIH's rate. Constant below the counted rates, linear above."""
        rates_hz = self.demo.rates_hz
        beyond = max(fs_hz - rates_hz[-1], 0) * (counts[-1] - counts[-2]) / (rates_hz[-1] - rates_hz[-2])
        at_rate, at_database_rate = np.interp([fs_hz, self.mitdb.fs_hz], rates_hz, counts).tolist()
        return (at_rate + beyond - at_database_rate) / self.demo.duration_s


@cache
def load_counts() -> Counts:
    return read_toml(FILE, Counts)
