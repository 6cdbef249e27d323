"""The counts of the networks that were made for one chip, on a recording that other networks answered.

CxQuad cannot hold the default networks, so their counts describe no device. Its row in the table of devices comes from
its own liquid and classifier instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from spikebeat.backends import Activity
from spikebeat.tasks.ecg.findings import MINUTE_S
from spikebeat.tasks.ecg.heart import LIQUID
from spikebeat.tasks.ecg.pipeline import MAX_BLOCK_SAMPLES, Pipeline
from spikebeat.tasks.result import Amount, Positive

#: A mean power needs only a sample, so a long recording is thinned to no fewer than this many minutes...
_MIN_SAMPLED_MINUTES = 10
#: ...and to no less than two minutes of every hour, so that the sample follows the rate by day and by night.
_MAX_STRIDE_MINUTES = 30


@dataclass(frozen=True, kw_only=True)
class ChipNetworks:
    """What a chip's own networks did on the recording. They run on the emulator, and their answer is not kept.

    Attributes:
        preset: The preset that holds them.
        stride_minutes: They ran on one minute in this many. It is 1 for a recording under 20 minutes.
        duration_s: The seconds of signal that they ran on.
        activity, off_chip_operations, off_chip_instructions, input_operations: As in an `EcgResult`.
    """

    preset: str
    stride_minutes: Annotated[int, Field(ge=1)]
    duration_s: Positive
    activity: Mapping[str, Activity]
    off_chip_operations: Mapping[str, Amount] = field(default_factory=dict)
    off_chip_instructions: Mapping[str, Amount] = field(default_factory=dict)
    input_operations: Amount = 0.0


class ChipNetworksRun:
    """Feeds evenly spaced minutes of a recording, joined end to end, to the pipeline of a chip's own preset.

    Args:
        preset: The preset's name.
        pipeline: That preset, started at the recording's sampling rate.
        fs_hz, duration_s: Of the whole recording.
    """

    def __init__(self, preset: str, pipeline: Pipeline, fs_hz: float, duration_s: float) -> None:
        self._preset, self._pipeline, self._fs_hz = preset, pipeline, fs_hz
        self._stride = int(np.clip(duration_s // (MINUTE_S * _MIN_SAMPLED_MINUTES), 1, _MAX_STRIDE_MINUTES))
        self._samples_per_minute = round(MINUTE_S * fs_hz)
        self._samples_seen = self._samples_run = 0
        #: The pipeline is quicker with one long block than with a block for each minute.
        self._held = np.empty(0)

    def push(self, samples: np.ndarray) -> None:
        """Take the recording's next samples."""
        first, per_minute = self._samples_seen, self._samples_per_minute
        self._samples_seen += len(samples)
        period = self._stride * per_minute
        for start in range(-(first % period), len(samples), period):
            if len(sampled := samples[max(start, 0) : max(start + per_minute, 0)]):
                self._samples_run += len(sampled)
                self._held = np.concatenate([self._held, sampled])
        if len(self._held) >= MAX_BLOCK_SAMPLES:
            self._pipeline.push(self._held)
            self._held = np.empty(0)

    def finish(self) -> ChipNetworks:
        self._pipeline.push(self._held)
        self._pipeline.finish()
        return ChipNetworks(
            preset=self._preset,
            stride_minutes=self._stride,
            duration_s=self._samples_run / self._fs_hz,
            activity=self._pipeline.activity,
            **host_work_fields(self._pipeline),
        )


def host_work_fields(pipeline: Pipeline) -> dict[str, Any]:
    """The host's work so far, as the fields of a result."""
    work = {name: known for name, known in pipeline.host_work.items() if known}
    return {
        "off_chip_operations": {name: known.total for name, known in work.items()},
        "off_chip_instructions": {name: known.instructions for name, known in work.items() if known.instructions},
        "input_operations": work[LIQUID].operations if LIQUID in work and work[LIQUID].instructions else 0.0,
    }
