"""Samples to spikes: the first stage of the pipeline, which runs on the host."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.host_work import HostWork


class Encoded(NamedTuple):
    """What an encoder made of one block of samples.

    Attributes:
        spikes: A boolean array (steps, channels). It may have no rows while the encoder warms up.
        signal: Anything else that the readout of a matching detector needs, such as the filtered signal.
    """

    spikes: NDArray[np.bool_]
    signal: Any = None


class Encoding(Protocol):
    """An encoder at work on one recording. Its spikes must not depend on how the samples are cut into blocks."""

    def push(self, samples: NDArray[np.float64], last: bool = False) -> Any:
        """Encode the next samples.

        Args:
            samples: One row of numbers in any unit. NaN marks a gap.
            last: True at the end of the recording, when all steps that were held back must come out.

        Returns:
            An `Encoded`, or another object with its `spikes`.
        """


@runtime_checkable
class Encoder(Protocol):
    """Turns an ECG into spikes. Its `str` names it in a result's provenance."""

    @property
    def step_s(self) -> float:
        """The time between two rows of spikes."""

    @property
    def channels(self) -> int:
        """The number of columns of spikes."""

    def start(self, fs_hz: float) -> Encoding:
        """Begin a recording that is sampled at `fs_hz`."""

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork | None:
        """What the host does to encode `duration_s` of samples at `fs_hz`. None if that is not known."""
