"""Join a program's stock processes to the host's pipes. This is the graph that goes to a chip."""

from collections.abc import Collection
from dataclasses import dataclass
from types import ModuleType

import networkx as nx
import numpy as np
from lava.magma.core.process.process import AbstractProcess
from lava.proc.lif.process import LIF

from spikebeat.backends.lava_description import describe_wiring, wiring_arrays
from spikebeat.backends.on_chip import links_of
from spikebeat.backends.on_lava.processes.analogue import AnalogueLIF
from spikebeat.backends.on_lava.processes.host import STEPS_AHEAD, Probe, Relay
from spikebeat.backends.on_lava.processes.third_factor import ThirdFactor
from spikebeat.backends.on_lava.wiring import Host, Wiring
from spikebeat.compiler.program import CompiledPopulation, Program
from spikebeat.errors import BackendError

#: Each Lava process is a process of the operating system, with a thread for each of its channels.
MAX_PROCESSES = 256


@dataclass(frozen=True)
class StockGraph:
    """All processes, and by name those that the host reads, sets or holds a pipe to."""

    processes: list[AbstractProcess]
    inputs: dict[str, Relay]
    rewards: dict[str, Relay]
    #: For each population with a bias that passes through the synapse.
    biases: dict[str, Relay]
    outputs: dict[str, Relay | Probe]
    synapses: dict[str, AbstractProcess]
    neurons: dict[str, LIF]


def build_stock_graph(program: Program, adapters: ModuleType | None = None, read: Collection[str] = ()) -> StockGraph:
    """For a chip, give the module of its spike adapters and the populations to `read`.

    Without `adapters`, every population is an output, with its currents and voltages.
    """
    sizes = {name: place.stop - place.start for name, place in program.source_slices.items()}
    biased = [population.name for population in program.populations if population.synaptic_bias is not None]
    inputs, rewards, biases = (
        {name: _feeder(sizes[name]) for name in names}
        for names in (program.input_slices, program.reward_slices, biased)
    )
    host = Host(_ports(inputs), _ports(biases), _ports(rewards), AnalogueLIF, ThirdFactor)
    wiring = Wiring(describe_wiring(program), wiring_arrays(program), host, adapters)

    outputs: dict[str, Relay | Probe] = {}
    for name, port in wiring.build(read if adapters else program.population_slices).items():
        output = outputs[name] = Relay(sizes[name]) if adapters else Probe(sizes[name])
        port.connect(output.inp)
        output.out.flag_external_pipe(STEPS_AHEAD)
        if isinstance(output, Probe):
            output.current.connect_var(wiring.neurons[name].u)
            output.voltage.connect_var(wiring.neurons[name].v)

    processes = [*inputs.values(), *rewards.values(), *biases.values(), *wiring.processes, *outputs.values()]
    if len(processes) > MAX_PROCESSES:
        raise BackendError(
            f"This network needs more than the limit of {MAX_PROCESSES} stock Lava processes.\n"
            "Join some of its populations, or choose the lava backend."
        )
    graph = StockGraph(processes, inputs, rewards, biases, outputs, wiring.synapses, wiring.neurons)
    _tie_together(graph, program)
    return graph


def _feeder(size: int) -> Relay:
    feeder = Relay(size)
    feeder.inp.flag_external_pipe(STEPS_AHEAD)
    return feeder


def _ports(feeders: dict[str, Relay]) -> dict[str, object]:
    return {name: feeder.out for name, feeder in feeders.items()}


def bias_at(population: CompiledPopulation, age_steps: int) -> np.ndarray:
    """`bias_mant` at `age_steps` after a reset, with 0 for the neurons whose biases have not yet begun."""
    return population.bias_mant * (population.onsets <= age_steps)


def synaptic_bias_at(population: CompiledPopulation, age_steps: int) -> np.ndarray:
    assert population.synaptic_bias is not None
    return population.synaptic_bias * (population.onsets <= age_steps)


def _tie_together(graph: StockGraph, program: Program) -> None:
    """Lava drops the parts of a graph that are not connected, so idle ports join them."""
    ends = {**graph.inputs, **graph.outputs}
    parts = [ends[min(part & ends.keys())] for part in nx.weakly_connected_components(links_of(program)) if ends]
    unused_rewards = [feeder for feeder in graph.rewards.values() if not feeder.out.out_connections]
    for part in parts[1:] + unused_rewards:
        parts[0].tie_out.connect(part.tie_in)
