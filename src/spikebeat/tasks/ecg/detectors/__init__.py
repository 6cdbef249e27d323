"""Spikes to beats: the second stage of the pipeline. It is a network, and the host's readout of its spikes."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from spikebeat.graph import Network
from spikebeat.tasks.ecg.findings import Findings
from spikebeat.tasks.ecg.host_work import HostWork


class Readout(Protocol):
    """Reads beats from a detector's spikes, for one recording. The size of the blocks must not change its findings."""

    def add_signal(self, samples: NDArray[np.float64], encoded: Any) -> None:
        """Take the next `samples` and what the encoder made of them. It is called before their spikes are added."""

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        """Take the network's next `spikes`: an array (steps, neurons) for each population."""

    def finish(self, duration_s: float) -> None:
        """End the recording, which lasted `duration_s`."""

    def take(self) -> Findings:
        """Give the beats, rates and unusable stretches that have become final since the last call."""


@runtime_checkable
class Detector(Protocol):
    """Finds beats in an encoder's spikes. A class that extends it gets the defaults of its attributes.

    Attributes:
        target: What to compile it for where the user names no target.
        run_out_steps: How long the network runs on after the last sample, so that it answers the last beat.
        delay_s: The readout gives a beat at most this long after its R peak. None if there is no such bound; then the
            classifier cannot share the detector's graph.
        records: The records that it was trained on, each as `database/name`. None if they are not known.
        episode_kinds: The kinds of episode that its readout looks for.
        reads: The populations whose spikes its readout needs from a chip, beside those that the network ends in.
    """

    target: str = "loihi2"
    run_out_steps: int = 0
    delay_s: float | None = None
    records: tuple[str, ...] | None = None
    episode_kinds: tuple[str, ...] = ()
    reads: tuple[str, ...] = ()

    @property
    @abstractmethod
    def identifier(self) -> str:
        """Its weights or settings in words, for a result's provenance."""

    @abstractmethod
    def network(self) -> Network:
        """The network. It has one input, which takes the encoder's spikes."""

    def described_network(self) -> Network:
        """The network for export: its metadata holds all that `--detector` needs to use it again."""
        return self.network()

    @abstractmethod
    def readout(self, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> Readout:
        """Begin a recording.

        Args:
            fs_hz, start_s: The sampling rate and the time of the first sample, both on the network's clock.
            time_scale: A minute of the recording lasts this many minutes on that clock.
        """

    @abstractmethod
    def host_work(self, duration_s: float, beats: int) -> HostWork:
        """What the readout takes for `duration_s` of signal with this many `beats`."""
