"""Detectors for a chip that cannot learn: the host learns from the start of each recording, and programs the chip."""

from typing import Protocol, runtime_checkable

import numpy as np

from spikebeat.backends import Activity, Backend
from spikebeat.backends.interface import Deploy, Run
from spikebeat.compiler import Program
from spikebeat.graph import Network

#: The name of the program that learns on the host.
LEARNER = "learner"


@runtime_checkable
class LearnsOnHost(Protocol):
    """What such a `Detector` has besides. Its encoder must hold back its first `learning_steps` rows of spikes."""

    learning_steps: int

    def learning_network(self) -> Network:
        """Its network with the learning rule, which the host runs in Loihi's integers."""

    def learned_network(self, learner: Backend) -> Network:
        """Its network for the chip, with the weights that `learner` has now."""


class HostTrainedBackend:
    """Runs a `LearnsOnHost` detector. The chip runs the whole recording with the learned weights, from its first step.

    Args:
        detector: The detector.
        learner: Runs its `learning_network`.
        chip: Runs its network with the weights that it has before learning.
        reprogram: Closes `chip`, and opens the same kind of backend with another network.
    """

    def __init__(self, detector: LearnsOnHost, learner: Backend, chip: Backend, reprogram: Deploy) -> None:
        self._detector, self._learner, self._chip, self._reprogram = detector, learner, chip, reprogram

    @property
    def program(self) -> Program:
        return self._chip.program

    @property
    def activity(self) -> Activity:
        return self._chip.activity

    def run(self, spikes: np.ndarray) -> Run:
        if not self._learner.activity.steps:
            self._learner.run(spikes[: self._detector.learning_steps])
            self._chip = self._reprogram(self._detector.learned_network(self._learner))
        return self._chip.run(spikes)
