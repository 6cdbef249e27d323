"""A whole task: one neuron fires once for each time that the signal rises through 0."""

from dataclasses import dataclass

import numpy as np

from spikebeat.catalogue import TASKS, VIEWS
from spikebeat.drawing.svg import Figure, Panel, time_axis, value_axis
from spikebeat.graph import LIF, Network
from spikebeat.tasks.result import Result
from spikebeat.tasks.task import Task
from spikebeat.tasks.view import Column, View


@dataclass(frozen=True, kw_only=True, repr=False)
class Crossings(Result):
    task = "toy"

    times_s: tuple[float, ...]

    @property
    def headline(self):
        return f"{len(self.times_s)} crossings"

    @property
    def counted(self):
        return {"crossing": len(self.times_s)} | super().counted


class CrossingsView(View):
    def columns(self):
        return {"crossings": Column(len(self.result.times_s), "Crossings")}

    def figures(self):
        result, counts = self.result, np.arange(len(self.result.times_s))
        panel = Panel("", time_axis(result.start_s, result.start_s + result.duration_s), value_axis("N", counts), 90)
        panel.line(result.times_s, counts)
        return [(Figure("The count over time", [panel]), "Each step is a spike.")]


class Toy(Task):
    result_type = Crossings

    def compile(self):
        network = Network(dt=0.01)
        network.add_input("rise", 1)
        network.add_population("cell", 1, LIF(tau_voltage_ms=10, threshold_mv=50))
        network.connect("rise", "cell", [[100]])
        return {"toy": self.compiled(network)}

    def run(self, recording, backends, progress):
        rises = np.diff((np.concatenate(list(recording.chunks())) > 0).astype(int)) > 0
        steps = np.flatnonzero(backends["toy"].run(rises[:, None]).spikes["cell"])
        return Crossings.of(recording, times_s=tuple((recording.start_s + steps / recording.fs_hz).tolist()))


TASKS["toy"] = (f"{__name__}:Toy", "Count crossings.")
VIEWS["toy"] = f"{__name__}:CrossingsView"
