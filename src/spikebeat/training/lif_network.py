"""A deployable network: dense layers of Loihi's LIF neurons, trained in SLAYER and stored as a netx file."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from spikebeat.backends import Backend
from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5, read_netx
from spikebeat.files import NameOrFile
from spikebeat.graph import Network
from spikebeat.training.origin import Origin

#: The attribute of the netx file that holds the task, the format and the origin, as JSON.
ATTRIBUTE = "spikebeat"
_VOLTAGE_BITS = 23


@dataclass(frozen=True)
class Design:
    """Dense layers without bias or synaptic current."""

    task: str
    #: Input channels, then the neurons of each layer.
    sizes: tuple[int, ...]
    #: The share of its membrane potential that a neuron loses in a step.
    voltage_decay: float
    shipped_file: Path
    #: Weights only work with the input spikes that they were trained on, so a change to the encoder raises this.
    format: int = 1
    #: The `sizes` of the networks of earlier formats, by format.
    earlier_sizes: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    @property
    def layers(self) -> int:
        return len(self.sizes) - 1

    @property
    def rest_steps(self) -> int:
        """Enough for the last spike to arrive and any voltage to leak to exactly 0. Loihi's LIF has no reset input."""
        return self.layers + math.ceil(_VOLTAGE_BITS / -math.log2(1 - self.voltage_decay))

    def load(self, path: NameOrFile | None = None) -> "LifNetwork":
        """The shipped network, or one that `spikebeat train` wrote."""
        path = path or self.shipped_file
        network = read_netx(path, name=self.task)
        hint = f"Give a file from `spikebeat train {self.task}`."
        try:
            with hdf5.naming(path):
                about = json.loads(hdf5.read_attribute(path, ATTRIBUTE))
            if about["task"] != self.task:
                raise NetworkError(f"{path} is a network for {about['task']!r:.20}, not for {self.task}. {hint}")
            design = self
            if about["format"] in self.earlier_sizes:
                design = replace(self, format=about["format"], sizes=self.earlier_sizes[about["format"]])
            elif about["format"] != self.format:
                raise NetworkError(
                    f"{path} has format {about['format']!r:.20}, and this release reads up to {self.format}. "
                    "Upgrade spikebeat."
                )
            origin = Origin.from_json(about["origin"])
        except NetworkError:
            raise
        except (OSError, LookupError, TypeError, ValueError, RecursionError):
            raise NetworkError(f"{path} is a netx file, but no {self.task} network. {hint}") from None
        sizes = tuple(part.size for part in (network.inputs | network.populations).values())
        if sizes != design.sizes:
            raise NetworkError(f"{path} has layers of {sizes}, and a {self.task} network has {design.sizes}. {hint}")
        return LifNetwork(design, network, origin)


@dataclass(frozen=True)
class LifNetwork:
    """Trained weights, with the design of their file's format."""

    design: Design
    network: Network
    origin: Origin

    @property
    def parameters(self) -> int:
        """The number of weights that are not 0."""
        return sum(len(projection.pre) for projection in self.network.projections.values())

    def respond(self, backend: Backend, spikes: np.ndarray) -> np.ndarray:
        """From (inferences, steps, inputs) to (inferences, steps, outputs). No inference affects the next."""
        inferences, steps, inputs = spikes.shape
        padded = np.pad(spikes, ((0, 0), (0, self.design.rest_steps), (0, 0)))
        output = backend.run(padded.reshape(-1, inputs)).spikes[list(self.network.populations)[-1]]
        # A spike takes a step to cross each projection.
        return output.reshape(inferences, padded.shape[1], -1)[:, self.design.layers :][:, :steps]
