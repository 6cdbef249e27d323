"""How long a chip takes for a step: the work of its busiest core, and then the barrier at which all cores wait.

A core updates its neurons while it takes in messages, so the longer of the two counts.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from spikebeat.backends.activity import Activity
from spikebeat.compiler import Program
from spikebeat.compiler.lava_arguments import synapse_process
from spikebeat.compiler.target import Latency

Seconds = Annotated[float, Field(ge=0, le=1e18)]


@dataclass(frozen=True)
class StepTime:
    """An estimate from published latencies. No chip was timed."""

    #: The time that a step stands for.
    dt_s: Seconds
    #: A step on which nothing spikes.
    silent_s: Seconds
    #: A step on which every neuron and input channel spikes.
    worst_s: Seconds
    #: The share of all neurons and channels that may spike on a step which still takes no more than `dt_s`.
    most_firing: Annotated[float, Field(ge=0, le=1)]
    #: The mean step of a run. None without a run.
    mean_s: Seconds | None
    #: Whether `mean_s` is within `dt_s`. Without a run it is None, unless the answer is the same for any firing.
    keeps_real_time: bool | None

    @property
    def in_words(self) -> str:
        """The rest of a sentence that begins with "A step"."""
        took = f"{_duration(self.silent_s)} to {_duration(self.worst_s)}"
        if self.mean_s is not None:
            took = f"{_duration(self.mean_s)} on average and {_duration(self.worst_s)} at worst"
        if self.keeps_real_time is False:
            verdict = "does not keep real time"
        elif self.most_firing == 1:
            verdict = "keeps real time"
        elif self.keeps_real_time:
            verdict = "keeps real time on average"
        else:
            verdict = f"keeps real time while at most {100 * self.most_firing:.2g}% of its neurons and channels spike"
        return f"of {_duration(self.dt_s)} takes an estimated {took}, so it {verdict}"


def step_time(program: Program, latency: Latency, activities: Iterable[Activity] = ()) -> StepTime:
    """Estimate the step time of a placed program. `activities` are the counts of a run, whole or by part.

    Counts are kept by population, so all neurons of a population are assumed to fire equally often.
    """
    assert program.placement is not None
    barrier_s = latency.barrier_s(len(np.unique(program.placement.tiles, axis=0)))
    sizes = {name: place.stop - place.start for name, place in program.source_slices.items()}
    # A synapse that learns is visited once to deliver a spike, and once more for a spike on each of its sides.
    visits = {
        projection.name: float(projection.fan_in.sum()) * (3 if projection.rule else 1)
        for projection in program.projections
    }
    silent = _busy_s(program, latency, sizes, {}, {})
    worst = _busy_s(program, latency, sizes, sizes, visits)
    spare_s, grows = program.dt_s - barrier_s - silent, worst > silent
    most_firing = np.min(spare_s[grows] / (worst - silent)[grows], initial=1) if spare_s.min() >= 0 else 0

    active: dict[str, float] = {}
    spikes: dict[str, float] = {}
    events: dict[str, float] = {}
    for counts in activities:
        steps = max(counts.steps, 1)
        for name, population in counts.populations.items():
            active[name], spikes[name] = population.active_updates / steps, population.spikes / steps
        for name, input_spikes in counts.inputs.items():
            spikes[name] = input_spikes / steps
        for name, projection in counts.projections.items():
            events[name] = (projection.synaptic_events + projection.weight_updates) / steps
    mean_s = float(_busy_s(program, latency, active, spikes, events).max() + barrier_s) if active else None
    whatever_fires = {0: False, 1: True}.get(most_firing)
    return StepTime(
        dt_s=program.dt_s,
        silent_s=float(silent.max() + barrier_s),
        worst_s=float(worst.max() + barrier_s),
        most_firing=float(most_firing),
        mean_s=mean_s,
        keeps_real_time=whatever_fires if mean_s is None else mean_s <= program.dt_s,
    )


def _busy_s(
    program: Program,
    latency: Latency,
    active: Mapping[str, float],
    spikes: Mapping[str, float],
    events: Mapping[str, float],
) -> np.ndarray:
    """Each core's seconds for the given counts of one step: on its neurons (row 0), and on its messages (row 1)."""
    assert program.placement is not None and program.routes is not None
    neurons_s, messages_s = busy_s = np.zeros((2, program.cores))
    cores_of = {name: program.placement.core_of[place] for name, place in program.population_slices.items()}
    messages_per_spike = {name: program.routes.messages[place] for name, place in program.source_slices.items()}
    for name, cores in cores_of.items():
        updating_s = active.get(name, 0) * (latency.neuron_update.s - latency.idle_neuron_update.s)
        spiking_s = spikes.get(name, 0) * (latency.spike.s + messages_per_spike[name] * latency.message_out.s)
        np.add.at(neurons_s, cores, latency.idle_neuron_update.s + (updating_s + spiking_s) / cores.size)

    reached = {name: np.zeros(program.cores, bool) for name in program.source_slices}
    for projection in program.projections:
        synapses = np.bincount(cores_of[projection.target], projection.fan_in, program.cores)
        event = latency.synaptic_event
        if latency.kernel_event and projection.name in program.convolutions:
            event = latency.kernel_event
        elif latency.sparse_synaptic_event and synapse_process(projection).endswith("Sparse"):
            event = latency.sparse_synaptic_event
        messages_s += events.get(projection.name, 0) * event.s * synapses / max(synapses.sum(), 1)
        reached[projection.source] |= synapses > 0
    for name, cores in reached.items():
        sent = spikes.get(name, 0) * messages_per_spike[name].mean()
        messages_s += sent * latency.message_in.s * cores / max(cores.sum(), 1)
    return busy_s


def _duration(seconds: float) -> str:
    # From 0.9995 on, three digits round up to 1 of the larger unit.
    unit, size = ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e-3) if seconds >= 0.9995e-3 else ("µs", 1e-6)
    return f"{seconds / size:.3g} {unit}"
