"""The answer of `spikebeat simulate`, in words, tables and figures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from spikebeat.drawing.svg import Figure
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import figure, fixed, plural, share
from spikebeat.energy import Energy
from spikebeat.tasks.result import Column, Result, as_argument
from spikebeat.tasks.spikes.measures import Count, Layer, NeuroBench, Readout, Share
from spikebeat.tasks.spikes.rasters import MAX_STEPS, raster_figure
from spikebeat.text import csv_text

#: The key of the network in `activity` and `energy`.
NETWORK = "network"
#: A confusion matrix is stored for up to this many classes, which makes a million counts.
MAX_CLASSES = 1000
#: It is printed for up to this many, which fit the width of a page.
_MAX_SHOWN = 20
#: The table of layers is cut after this many.
_MAX_ROWS = 40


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

    task, has_detail, endings = "spikes", True, ("samples.csv",)
    flags = (
        "labels",
        "dt",
        "input-shape",
        "exporter",
        "reset",
        "analogue",
        "output",
        "readout",
        "no-floating",
        "no-input-lag",
        "prune",
        "mismatch",
        "seed",
    )
    off_chip = (
        "Making the input and reading the output run on a host, and are not priced. Nor is the reset between samples."
    )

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
    def about_input(self) -> str:
        steps = f"{plural(self.steps, 'step')} of {1000 / self.fs_hz:g} ms"
        return f"{plural(self.samples, 'sample')} of {steps}, each from rest."

    @property
    def counted(self) -> dict[str, float]:
        return {"sample": self.samples, "second": self.duration_s}

    def remarks(self) -> list[str]:
        how = {"sum": "sum over the steps", "max": "peak", "last": "last step"}[self.readout]
        names = " and ".join(f"'{name}'" for name in self.output[:3]) + " and more" * (len(self.output) > 3)
        lines = [f"A sample's class is the neuron of {names} with the highest {how}."]
        if self.ties:
            lines[0] += f" In {plural(self.ties, 'sample')} several tie, and the first is taken."
        if floating := self.floating_point:
            line = f"Floating point gives the same class for {floating.agreement:.2%} of the samples"
            if floating.accuracy is not None and floating.accuracy_lost is not None:
                line += f", and is {floating.accuracy:.2%} right: fixed point {_change(floating.accuracy_lost)}"
            lines.append(
                f"{line}. "
                + (
                    f"The first layer that differs is '{floating.parts_at}'."
                    if floating.parts_at
                    else "No layer differs."
                )
            )
            if reset := floating.zero_reset:
                loss = "" if reset.accuracy_lost is None else f", and {_change(reset.accuracy_lost)}"
                lines.append(
                    "The network resets by subtraction, and the chip resets to 0. That alone changes the class of "
                    f"{1 - reset.agreement:.2%} of the samples{loss}."
                )
        return lines

    def tables(self) -> list[Table]:
        measures, operations = self.neurobench, self.neurobench.SynapticOperations
        rows: list[tuple[str, ...]] = [
            ("Footprint (bytes)", fixed(measures.Footprint, 0)),
            ("Connection sparsity", fixed(measures.ConnectionSparsity, 4)),
            ("Activation sparsity", fixed(measures.ActivationSparsity, 4)),
            ("Synaptic operations a sample, dense", figure(operations.Dense)),
            ("Effective ACs", figure(operations.Effective_ACs)),
            ("Effective MACs", figure(operations.Effective_MACs)),
        ]
        return [self._layers_table(), *self._confusion_table(), Table(("NeuroBench", "As compiled"), rows)]

    def figures(self) -> list[tuple[Figure, str]]:
        if not self.detail:
            return []
        counts = self.activity[NETWORK]
        drawn = raster_figure(self.detail, [*counts.inputs, *counts.populations], len(counts.inputs))
        caption = "The first sample" + f", for its first {MAX_STEPS:,} steps" * (self.steps > MAX_STEPS)
        caption += ". The lag between layers is taken out, and an input is marked where it is not 0."
        has_voltage = self.floating_point and any(layer.spikes is None for layer in self.floating_point.layers.values())
        return [(drawn, caption + " Dashed lines are floating point." * bool(has_voltage))]

    def files(self) -> dict[str, bytes]:
        if not self.detail:
            return {}
        names = {"classes": "class", "labels": "label", "floating_classes": "floating_class"}
        columns = {heading: self.detail[key] for key, heading in names.items() if key in self.detail}
        columns |= {key: self.detail[key] for key in ("input_spikes", "spikes")}
        columns["synaptic_events"] = self.detail["synaptic_events"].sum(axis=1)
        columns |= {
            f"{model}_events_uj": self._events_uj(networks[NETWORK])
            for model, networks in self.energy.items()
            if networks[NETWORK].events
        }
        rows = zip(range(self.samples), *(array.tolist() for array in columns.values()), strict=True)
        return {"samples.csv": csv_text(["sample", *columns], rows).encode()}

    def columns(self) -> dict[str, Column]:
        return {
            "samples": Column(self.samples, "Samples"),
            "accuracy": Column(self.accuracy, "Accuracy", 4),
            "agreement": Column(self.floating_point.agreement if self.floating_point else None, "Agreement", 4),
            "activation_sparsity": Column(self.neurobench.ActivationSparsity),
        }

    def command_start(self, file: str) -> list[str]:
        return ["simulate", as_argument(str(self.provenance.settings.get("network", "NETWORK"))), "--input", file]

    def check(self) -> None:
        if self.activity.keys() != {NETWORK} or any(
            len(row) != len(self.confusion or ()) for row in self.confusion or ()
        ):
            raise ValueError("it has not one network, or its confusion matrix is not square")

    def restored_detail(self, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
        if arrays["synaptic_events"].shape != (self.samples, len(self.activity[NETWORK].projections)):
            raise ValueError("another test set")
        return arrays

    def _events_uj(self, energy: Energy) -> np.ndarray:
        """Energy of the events of each sample. The projections of one network may differ in what an event costs."""
        # A chip's repeats are spread evenly over the run's own events.
        counts, spent_uj = self.activity[NETWORK], energy.by_projection("events")
        event_uj = [
            spent_uj[name] / max(projection.synaptic_events, 1) for name, projection in counts.projections.items()
        ]
        spike_uj = energy.by_operation("events")["spikes"] / max(counts.spikes, 1)
        return np.round(self.detail["synaptic_events"] @ np.array(event_uj) + self.detail["spikes"] * spike_uj, 12)

    def _layers_table(self) -> Table:
        counts, layers = self.activity[NETWORK], self.floating_point.layers if self.floating_point else {}
        rows: list[tuple[str, ...]] = []
        for name, population in list(counts.populations.items())[:_MAX_ROWS]:
            row = [name, f"{population.neurons:,}", figure(population.spikes / self.samples)]
            if layer := layers.get(name):
                floating = None if layer.floating_spikes is None else layer.floating_spikes / self.samples
                row += figure(floating), share(layer.difference, 1), share(layer.sum_difference, 1)
            rows.append(tuple(row))
        headings = ("In floating\npoint", "Difference\nby step", "Difference\nof sums") if layers else ()
        return Table(("Population", "Neurons", "Spikes\na sample", *headings), rows)

    def _confusion_table(self) -> list[Table]:
        if not self.confusion or len(self.confusion) > _MAX_SHOWN:
            return []
        rows = [(str(label), *(f"{count:,}" for count in row)) for label, row in enumerate(self.confusion)]
        return [Table(("Label ↓, class →", *map(str, range(len(rows)))), rows)]


def _change(accuracy_lost: float) -> str:
    return f"{'gains' if accuracy_lost < 0 else 'loses'} {abs(100 * accuracy_lost):.2f} points"
