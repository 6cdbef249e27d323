"""The delta encoder at five thresholds, so that one step of 8 ms still tells how steep the ECG is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.encoders.delta import OPERATIONS_PER_STEP, OPERATIONS_PER_THRESHOLD, LevelCrossing
from spikebeat.tasks.ecg.encoders.front_end import FrontEnd, filtering_operations
from spikebeat.tasks.ecg.host_work import HostWork

STEP_S = 0.008
#: The band of the QRS. A lower edge lets in more T waves, and a higher one loses wide ventricular beats.
BAND_HZ = (6.5, 25.0)
#: As shares of the amplitude of recent beats. Each has a channel for a rise and one for a fall.
THRESHOLDS = (0.11, 0.19, 0.31, 0.52, 0.9)
CHANNELS = 2 * len(THRESHOLDS)


@dataclass(frozen=True)
class MultiDeltaEncoder:
    """Encodes the ECG at all `THRESHOLDS`, and passes the filtered signal on to the readout.

    Args:
        held_steps: No spikes come out until there are this many, so that the host can learn from them first.
    """

    held_steps: int = 0
    step_s = STEP_S
    channels = CHANNELS

    def start(self, fs_hz: float) -> "_Encoding":
        return _Encoding(fs_hz, self.held_steps)

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork:
        comparing = (OPERATIONS_PER_STEP + len(THRESHOLDS) * OPERATIONS_PER_THRESHOLD) / STEP_S
        return HostWork(operations=duration_s * (filtering_operations(fs_hz, *BAND_HZ) + comparing))

    def __str__(self) -> str:
        return f"delta at {len(THRESHOLDS)} thresholds"


class _Encoding:
    def __init__(self, fs_hz: float, held_steps: int) -> None:
        self._front_end = FrontEnd(fs_hz, STEP_S, *BAND_HZ)
        self._crossing = LevelCrossing(STEP_S, THRESHOLDS)
        self._steps_to_hold = held_steps
        self._held: list[NDArray[np.bool_]] = []

    def push(self, samples: NDArray[np.float64], last: bool = False) -> Encoded:
        steps = self._front_end.push(samples)
        self._held.append(spikes := self._crossing.push(steps, last))
        self._steps_to_hold -= len(spikes)
        if self._steps_to_hold > 0 and not last:
            return Encoded(spikes[:0], steps)
        spikes, self._held = np.concatenate(self._held), []
        return Encoded(spikes, steps)
