"""The instructions that the C was counted to take on a Cortex-M4, and what they come to for one run."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from spikebeat.backends import Activity
from spikebeat.tasks.ecg.classifiers.rstdp import CODE
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE
from spikebeat.tasks.ecg.encoders.levels import STEP_S
from spikebeat.tasks.ecg.heart import CLASSIFIER, LIQUID
from spikebeat.toml_files import Schema, read_toml, shipped_folder

FILE = shipped_folder("energy_models") / "off-chip" / "instructions.toml"


class Database(Schema):
    """Means over MIT-BIH, at its own rate."""

    fs_hz: int
    beats_a_second: float
    encoder_a_second: float
    readout_a_beat: float
    labelling_a_beat: float
    detector_a_second: float


class Demo(Schema):
    """Whole counts for the demo, resampled to each rate. Their differences price other rates than the database's."""

    duration_s: float
    rates_hz: Annotated[list[int], Field(min_length=2)]
    encoder: list[int]
    host: list[int]
    detector: list[int]


class Counts(Schema):
    compiler: str
    flags: str
    block_s: float
    mitdb: Database
    demo: Demo

    def of_host(
        self, activity: Mapping[str, Activity], fs_hz: float, duration_s: float, beats: int
    ) -> dict[str, float]:
        """By network. One whose host has no C is left out."""
        if not {BEAT, NOISE} <= set(activity[LIQUID].populations):
            return {}
        # On a faster clock the host sees a longer recording, with fewer samples a second.
        time_scale = STEP_S / activity[LIQUID].dt_s
        fs_hz, duration_s = fs_hz / time_scale, duration_s * time_scale
        encoding = duration_s * (self.mitdb.encoder_a_second + self._more_at(fs_hz, self.demo.encoder))
        counts = {LIQUID: encoding + beats * self.mitdb.readout_a_beat}
        if CLASSIFIER in activity and CODE in activity[CLASSIFIER].inputs:
            counts[CLASSIFIER] = beats * self.mitdb.labelling_a_beat
        return counts

    def of_detector(self, fs_hz: float, duration_s: float) -> float:
        return duration_s * (self.mitdb.detector_a_second + self._more_at(fs_hz, self.demo.detector))

    def _more_at(self, fs_hz: float, counts: list[int]) -> float:
        """A second. A rate below those counted costs as the lowest, and one above them follows the last slope."""
        rates_hz = self.demo.rates_hz
        beyond = max(fs_hz - rates_hz[-1], 0) * (counts[-1] - counts[-2]) / (rates_hz[-1] - rates_hz[-2])
        here, there = np.interp([fs_hz, self.mitdb.fs_hz], rates_hz, counts).tolist()
        return (here + beyond - there) / self.demo.duration_s


@cache
def load_counts() -> Counts:
    return read_toml(FILE, Counts)
