"""The result of `spikebeat simulate`. `view.py` shows it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from spikebeat.drawing.wording import figure, plural
from spikebeat.tasks.result import Result
from spikebeat.tasks.spikes.measures import Count, Layer, NeuroBench, Readout, Share

#: The key of the network in `activity` and `energy`.
NETWORK = "network"
#: A confusion matrix is stored for up to this many classes, which makes a million counts.
MAX_CLASSES = 1000


@dataclass(frozen=True)
class ResetCost:
    """What a reset to 0 in place of subtraction changes by itself, with both in floating point."""

    #: The share of the samples that keep their class.
    agreement: Share
    accuracy_lost: Annotated[float, Field(ge=-1, le=1)] | None


@dataclass(frozen=True)
class FloatingPoint:
    """Comparison of the network in floating point with its fixed-point version on the target."""

    #: The share of the samples that get the same class.
    agreement: Share
    accuracy: Share | None
    #: Accuracy in floating point minus accuracy in fixed point.
    accuracy_lost: Annotated[float, Field(ge=-1, le=1)] | None
    #: The first population, from the input on, that differs. None if all are the same.
    parts_at: str | None
    layers: Mapping[str, Layer]
    #: None unless the network resets by subtraction, which the chip cannot do.
    zero_reset: ResetCost | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class SpikesResult(Result):
    """A network's answers to a test set, with all that a `Result` has. It is `network` in `activity` and `energy`.

    Attributes:
        samples, steps: The number of samples, and the steps of one.
        output, readout: The populations whose neurons stand for the classes, and how they were read.
        detail: Arrays by name. `detail["classes"]` has each sample's class.
        ties: How many samples had no output neuron alone at the top. The first is then taken.
        accuracy: The share of the samples that are right, from 0 to 1. None without labels.
        confusion: Counts, with a row for each label and a column for each answer. None without labels, or past 1,000
            classes.
        floating_point: The comparison, or None: the share of `agreement` in class, its `accuracy`, the `accuracy_lost`
            in fixed point, the first population that differs as `parts_at`, and the differences of all `layers`.
            For a network that subtracts, `zero_reset` has the `agreement` and `accuracy_lost` of a reset to 0 alone.
        neurobench: NeuroBench's `Footprint` in bytes, `ConnectionSparsity`, `ActivationSparsity` and
            `SynapticOperations`.
    """

    task = "spikes"
    off_chip = "Making the input, reading the output and resetting between samples are not priced."

    samples: Annotated[Count, Field(ge=1)]
    steps: Annotated[Count, Field(ge=1)]
    output: tuple[str, ...]
    readout: Readout
    ties: Count
    accuracy: Share | None = None
    confusion: tuple[tuple[Count, ...], ...] | None = None
    floating_point: FloatingPoint | None = None
    neurobench: NeuroBench

    @property
    def headline(self) -> str:
        if self.accuracy is not None:
            return f"{self.accuracy:.2%} right, of {plural(self.samples, 'sample')}"
        return f"{figure(self.activity[NETWORK].spikes / self.samples)} spikes a sample"

    @property
    def counted(self) -> dict[str, float]:
        return {"sample": self.samples, "second": self.duration_s}

    def check(self) -> None:
        rows = self.confusion or ()
        if self.activity.keys() != {NETWORK} or any(len(row) != len(rows) for row in rows):
            raise ValueError("it has not one network, or its confusion matrix is not square")
