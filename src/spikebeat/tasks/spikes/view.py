"""How the result of `spikebeat simulate` is shown."""

import numpy as np

from spikebeat.drawing.svg import Figure
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import figure, fixed, plural, share
from spikebeat.energy import Energy
from spikebeat.tasks.spikes.rasters import MAX_STEPS, raster_figure
from spikebeat.tasks.spikes.result import NETWORK, SpikesResult
from spikebeat.tasks.view import Column, View
from spikebeat.text import csv_text

#: A confusion matrix is shown for up to this many classes, which fit the width of a page.
_MAX_SHOWN = 20
#: The table of layers is cut after this many.
_MAX_ROWS = 40
_READOUT_NAMES = {
    "sum": "most spikes, or the largest summed voltage",
    "max": "highest peak",
    "last": "highest last step",
}


class SpikesView(View[SpikesResult]):
    needs_detail, endings = True, ("samples.csv",)

    def about_input(self) -> str:
        steps = f"{plural(self.result.steps, 'step')} of {1000 / self.result.fs_hz:g} ms"
        return f"{plural(self.result.samples, 'sample')} of {steps}, each from rest."

    def findings(self) -> dict[str, str]:
        result = self.result
        names = " and ".join(f"'{name}'" for name in result.output[:3]) + " and more" * (len(result.output) > 3)
        findings = {"Class": f"the neuron of {names} with the {_READOUT_NAMES[result.readout]}"}
        if result.ties:
            findings["Ties"] = f"in {plural(result.ties, 'sample')}, where the first neuron is taken"
        if not (floating := result.floating_point):
            return findings
        findings["Floating point"] = f"the same class for {floating.agreement:.2%} of the samples"
        if floating.accuracy is not None and floating.accuracy_lost is not None:
            findings["Floating point"] += (
                f", and {floating.accuracy:.2%} right: fixed point {_change(floating.accuracy_lost)}"
            )
        findings["First layer that differs"] = f"'{floating.parts_at}'" if floating.parts_at else "none"
        if reset := floating.zero_reset:
            loss = "" if reset.accuracy_lost is None else f", and {_change(reset.accuracy_lost)}"
            findings["Reset"] = (
                "the network resets by subtraction, and the chip resets to 0. That alone changes the class of "
                f"{1 - reset.agreement:.2%} of the samples{loss}"
            )
        return findings

    def detail_tables(self) -> list[Table]:
        result = self.result
        measures, operations = result.neurobench, result.neurobench.SynapticOperations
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
        result = self.result
        if not result.detail:
            return []
        counts = result.activity[NETWORK]
        drawn = raster_figure(result.detail, [*counts.inputs, *counts.populations], len(counts.inputs))
        caption = "The first sample" + f", for its first {MAX_STEPS:,} steps" * (result.steps > MAX_STEPS)
        caption += ". The lag between layers is taken out, and an input is marked where it is not 0."
        has_voltage = result.floating_point and any(
            layer.spikes is None for layer in result.floating_point.layers.values()
        )
        return [(drawn, caption + " Dashed lines are floating point." * bool(has_voltage))]

    def files(self) -> dict[str, bytes]:
        result = self.result
        if not result.detail:
            return {}
        names = {"classes": "class", "labels": "label", "floating_classes": "floating_class"}
        columns = {heading: result.detail[key] for key, heading in names.items() if key in result.detail}
        columns |= {key: result.detail[key] for key in ("input_spikes", "spikes")}
        columns["synaptic_events"] = result.detail["synaptic_events"].sum(axis=1)
        columns |= {
            f"{model}_events_uj": self._events_uj(networks[NETWORK])
            for model, networks in result.energy.items()
            if networks[NETWORK].events
        }
        rows = zip(range(result.samples), *(array.tolist() for array in columns.values()), strict=True)
        return {"samples.csv": csv_text(["sample", *columns], rows).encode()}

    def columns(self) -> dict[str, Column]:
        result = self.result
        return {
            "samples": Column(result.samples, "Samples"),
            "accuracy": Column(result.accuracy, "Accuracy", 4),
            "agreement": Column(result.floating_point.agreement if result.floating_point else None, "Agreement", 4),
            "activation_sparsity": Column(result.neurobench.ActivationSparsity),
        }

    def _events_uj(self, energy: Energy) -> np.ndarray:
        """Energy of the events of each sample. The projections of one network may differ in what an event costs."""
        result = self.result
        # A chip's repeats are spread evenly over the run's own events.
        counts, spent_uj = result.activity[NETWORK], energy.by_projection("events")
        event_uj = [
            spent_uj[name] / max(projection.synaptic_events, 1) for name, projection in counts.projections.items()
        ]
        spike_uj = energy.by_operation("events")["spikes"] / max(counts.spikes, 1)
        return np.round(result.detail["synaptic_events"] @ np.array(event_uj) + result.detail["spikes"] * spike_uj, 12)

    def _layers_table(self) -> Table:
        result = self.result
        counts, layers = result.activity[NETWORK], result.floating_point.layers if result.floating_point else {}
        rows: list[tuple[str, ...]] = []
        for name, population in list(counts.populations.items())[:_MAX_ROWS]:
            row = [name, f"{population.neurons:,}", figure(population.spikes / result.samples)]
            if layer := layers.get(name):
                floating = None if layer.floating_spikes is None else layer.floating_spikes / result.samples
                row += figure(floating), share(layer.difference, 1), share(layer.sum_difference, 1)
            rows.append(tuple(row))
        headings = ("In floating\npoint", "Difference\nby step", "Difference\nof sums") if layers else ()
        return Table(("Population", "Neurons", "Spikes\na sample", *headings), rows)

    def _confusion_table(self) -> list[Table]:
        result = self.result
        if not result.confusion or len(result.confusion) > _MAX_SHOWN:
            return []
        rows = [(str(label), *(f"{count:,}" for count in row)) for label, row in enumerate(result.confusion)]
        return [Table(("Label ↓, class →", *map(str, range(len(rows)))), rows)]


def _change(accuracy_lost: float) -> str:
    return f"{'gains' if accuracy_lost < 0 else 'loses'} {abs(100 * accuracy_lost):.2f} points"
