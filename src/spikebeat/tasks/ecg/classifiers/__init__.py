"""Beats to labels: the third stage of the pipeline. It is a network, and the host's code that shows it each beat."""

from abc import abstractmethod
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from spikebeat.graph import Network
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.findings import Beat, Episode, Findings
from spikebeat.tasks.ecg.host_work import HostWork


class Labeller(Protocol):
    """Labels the beats of one recording. The size of the blocks must not change its labels."""

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> list[Beat]:
        """Take the next samples and beats.

        Args:
            samples: The next samples of the ECG. There may be none.
            findings: What the detector has found since the last call.
            last: True at the end of the recording, when every beat that is left must get its label.

        Returns:
            The beats that now have their label, in order.
        """


class EpisodeLabeller(Labeller, Protocol):
    """The labeller of a classifier that has `episode_kinds`."""

    def take_episodes(self) -> list[Episode]:
        """Give the episodes that have ended since the last call."""


@runtime_checkable
class Classifier(Protocol):
    """Gives each beat one of the classes N, S, V, F and Q. A class that extends it gets the defaults.

    Attributes:
        target: What to compile it for where the user names no target.
        scheduled_input: The name of its network's input, if its labeller can work on a `Schedule` in place of a
            backend. Then it can share the detector's graph.
        episode_kinds: The kinds of episode that it looks for. With any, its labeller is an `EpisodeLabeller`.
        records: The records that it was trained on, each as `database/name`. None if they are not known.
    """

    target: str = "loihi2"
    scheduled_input: str | None = None
    episode_kinds: tuple[str, ...] = ()
    records: tuple[str, ...] | None = None

    @property
    @abstractmethod
    def identifier(self) -> str:
        """Its weights in words, for a result's provenance."""

    @abstractmethod
    def network(self) -> Network:
        """The network that labels beats."""

    def described_network(self) -> Network:
        """The network for export: its metadata holds all that `--classifier` needs to use it again."""
        return self.network()

    @abstractmethod
    def labeller(self, backend: Any, fs_hz: float, start_s: float = 0.0) -> Labeller:
        """Begin a recording.

        Args:
            backend: The `Backend` that runs `network()`.
            fs_hz, start_s: The sampling rate and the time of the first sample, both on the network's clock.
        """

    @abstractmethod
    def host_work(self, fs_hz: float, duration_s: float, beats: int, encoder: Encoder) -> HostWork | None:
        """What the host does for this many `beats`, beyond running the detector's `encoder`. None if not known."""
