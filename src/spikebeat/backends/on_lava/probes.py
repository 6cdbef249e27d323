"""Intel's four probes for one run, and the measurement made from their readings."""

import importlib
import os
import re

import numpy as np

from spikebeat.backends.activity import Activity
from spikebeat.backends.board import ChipCounts, Measurement

#: Kapoho Point, whose partitions and boards have `kp` in their names.
_KAPOHO_POINT = re.compile(r"(?<![a-z])kp(?![a-z])")
_KAPOHO_POINT_CHIPS = 8


class Probes:
    """Give `callbacks` to the run's configuration, and ask for the `measurement` once the run has stopped."""

    def __init__(self, steps: int) -> None:
        profiler = importlib.import_module("lava.utils.loihi2_profiler")
        self._power, self._time = profiler.Loihi2Power(num_steps=steps), profiler.Loihi2ExecutionTime()
        self._memory, self._activity = profiler.Loihi2Memory(), profiler.Loihi2Activity()
        self.callbacks = [self._power, self._time, self._memory, self._activity]

    def measurement(self, counted: Activity, board_chips: int | None) -> Measurement | None:
        """None if the power probe took no sample. `counted` is the emulator's activity in the same run."""
        if not np.size(self._power.total_power):
            return None
        activity = self._activity
        chips = np.unique(activity.chip_idx).size
        board_chips = max(board_chips or _chips_by_name(), chips)
        static_w = float(self._power.static_total_power)
        idle_chips_w = static_w * (board_chips - chips) / board_chips
        return Measurement(
            total_power_w=float(np.mean(self._power.total_power)) - idle_chips_w,
            static_power_w=static_w - idle_chips_w,
            running_s=float(self._time.avg_time_per_step) * 1e-6 * counted.steps,
            chips=chips,
            board_chips=board_chips,
            counted=counted,
            probed=ChipCounts(
                synaptic_events=int(np.sum(activity.syn_ops)),
                neuron_updates=int(np.sum(activity.dendrite_updates)),
                spikes=int(np.sum(activity.axon_out)),
                messages=int(np.sum(activity.spikes_in)),
                core_memory_shares=tuple(map(float, np.ravel(self._memory.total_mpds))),
            ),
        )


def _chips_by_name() -> int:
    """The chips on the board, guessed from the names of partition and board that Lava sets under SLURM."""
    names = " ".join(os.environ.get(key, "") for key in ("PARTITION", "BOARD"))
    return _KAPOHO_POINT_CHIPS if _KAPOHO_POINT.search(names) and "NOSLURM" not in os.environ else 1
