"""The liquid's input: up and down spikes from four bands of the ECG, with thresholds that follow the signal's size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.encoders.delta import OPERATIONS_PER_STEP, OPERATIONS_PER_THRESHOLD, LevelCrossing
from spikebeat.tasks.ecg.encoders.front_end import FrontEnd, filtering_operations
from spikebeat.tasks.ecg.host_work import HostWork

#: Most of a QRS lies here.
BAND_HZ = (5.0, 20.0)
#: Each band's thresholds, as multiples of the preset's. Slow waves and motion fall in the lowest band, and only sharp
#: waves reach the upper two. A channel fires at most once a step, so a second, larger threshold encodes steep slopes.
BANDS = {(2.0, 9.0): (1.0,), BAND_HZ: (1.0, 2.5), (14.0, 40.0): (1.0, 2.5), (24.0, 45.0): (1.0,)}
CHANNELS = 2 * sum(map(len, BANDS.values()))


@dataclass(frozen=True)
class BandEncoder:
    """Delta modulation of each of `BANDS`."""

    step_s: float
    threshold: float
    channels = CHANNELS

    def start(self, fs_hz: float) -> "BandCode":
        return BandCode(fs_hz, self.step_s, self.threshold)

    def __str__(self) -> str:
        return "bands"

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork:
        filtering = sum(filtering_operations(fs_hz, *band_hz) for band_hz in BANDS)
        comparing = len(BANDS) * OPERATIONS_PER_STEP + CHANNELS // 2 * OPERATIONS_PER_THRESHOLD
        return HostWork(operations=duration_s * (filtering + comparing / self.step_s))


class BandCode:
    """The encoder's running state. Each band adapts its own thresholds, so noise in one does not affect the others."""

    def __init__(self, fs_hz: float, step_s: float, threshold: float) -> None:
        self._front_ends = {band_hz: FrontEnd(fs_hz, step_s, *band_hz) for band_hz in BANDS}
        self._encoders = {
            band_hz: LevelCrossing(step_s, [threshold * multiple for multiple in multiples])
            for band_hz, multiples in BANDS.items()
        }

    def push(self, samples: NDArray[np.float64], last: bool = False) -> Encoded:
        """Spikes as (steps, `CHANNELS`), and the signal in `BAND_HZ`. During warm-up only the spikes are delayed."""
        steps = {band_hz: front_end.push(samples) for band_hz, front_end in self._front_ends.items()}
        spikes = np.hstack([self._encoders[band_hz].push(steps[band_hz], last) for band_hz in BANDS])
        return Encoded(spikes, steps[BAND_HZ])
