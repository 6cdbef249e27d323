"""Wire a program from Lava's stock processes. This is the graph that goes to a chip."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse
from lava.magma.core.learning.learning_rule import Loihi2FLearningRule, Loihi3FLearningRule, LoihiLearningRule
from lava.magma.core.process.process import AbstractProcess
from lava.proc.conv.process import Conv
from lava.proc.dense.process import DelayDense, Dense, LearningDense
from lava.proc.lif.process import LIF, LearningLIF
from lava.proc.sparse.process import DelaySparse, Sparse
from lava.utils.weightutils import SignMode

from spikebeat.backends.on_chip import links_of
from spikebeat.backends.on_lava.processes.analogue import AnalogueLIF
from spikebeat.backends.on_lava.processes.host import STEPS_AHEAD, Probe, Relay, ThirdFactor
from spikebeat.compiler.lava_arguments import (
    MASK_TAG,
    MESSAGE_BITS,
    conv_arguments,
    input_shifts,
    rule_arguments,
    stored_share,
    synapse_arguments,
    synapse_process,
)
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection, CompiledRule, Program
from spikebeat.errors import BackendError

#: Each is a process of the operating system, with a thread for each of its channels.
MAX_PROCESSES = 256
_STATIC_SYNAPSES = {process.__name__: process for process in (Dense, DelayDense, Sparse, DelaySparse)}


@dataclass(frozen=True)
class Adapters:
    """Makers of the processes that carry spikes onto a chip and off it, from a shape. Each has `inp` and `out`."""

    onto_chip: Callable[..., AbstractProcess]
    off_chip: Callable[..., AbstractProcess]
    #: The populations whose spikes leave the chip.
    read: Collection[str]


@dataclass
class StockGraph:
    """The processes, and by name those whose external pipe the host holds."""

    processes: list[AbstractProcess] = field(default_factory=list)
    inputs: dict[str, Relay] = field(default_factory=dict)
    rewards: dict[str, Relay] = field(default_factory=dict)
    outputs: dict[str, Relay | Probe] = field(default_factory=dict)
    synapses: dict[str, AbstractProcess] = field(default_factory=dict)
    neurons: dict[str, LIF] = field(default_factory=dict)
    #: For a bias that passes through the synapse: where the host sends it, and the synapses that deliver it.
    biases: dict[str, tuple[Relay, Sparse]] = field(default_factory=dict)

    def add(self, process: AbstractProcess) -> Any:
        if len(self.processes) == MAX_PROCESSES:
            raise BackendError(
                f"This network needs more than the limit of {MAX_PROCESSES} stock Lava processes.\n"
                "Join some of its populations, or choose the lava backend."
            )
        self.processes.append(process)
        return process

    def add_feeder(self, size: int) -> Relay:
        feeder = self.add(Relay(size))
        feeder.inp.flag_external_pipe(STEPS_AHEAD)
        return feeder


def build_stock_graph(program: Program, adapters: Adapters | None = None) -> StockGraph:
    """With `adapters` it is for a chip. Without, every population is an output, with its currents and voltages."""
    graph = StockGraph()
    senders, neurons = {}, graph.neurons
    shifts, arguments = input_shifts(program), synapse_arguments(program)
    # A chip keeps the post-synaptic trace with the neuron. Lava's CPU models keep it with the synapses.
    # Lava brought in `LearningLIF` for that, in its pull request 528.
    rules = {each.target: each.rule for each in program.projections if adapters and each.pre.size and each.rule}

    def onto_chip(feeder: Relay, message_bits: int) -> Any:
        if not adapters:
            return feeder.out
        graded = {"num_message_bits": message_bits} if message_bits else {}
        return _through(feeder.out, graph.add(adapters.onto_chip(shape=feeder.out.shape, **graded)))

    for channels in program.inputs:
        graph.inputs[channels.name] = graph.add_feeder(channels.size)
        senders[channels.name] = onto_chip(graph.inputs[channels.name], MESSAGE_BITS * (channels.kind != "spikes"))

    for population in program.populations:
        name, size = population.name, population.size
        process = partial(LearningLIF, learning_rule=lava_rule(rules[name])) if name in rules else LIF
        lif = neurons[name] = graph.add(_neurons(population, AnalogueLIF if shifts[name] else process))
        senders[name] = lif.s_out
        if not adapters:
            probe = graph.outputs[name] = graph.add(Probe(size))
            lif.s_out.connect(probe.inp)
            probe.current.connect_var(lif.u)
            probe.voltage.connect_var(lif.v)
        elif name in adapters.read:
            relay = graph.outputs[name] = graph.add(Relay(size))
            _through(lif.s_out, graph.add(adapters.off_chip(shape=(size,)))).connect(relay.inp)
        if name in graph.outputs:
            graph.outputs[name].out.flag_external_pipe(STEPS_AHEAD)
        if name in program.reward_slices:
            graph.rewards[name] = graph.add_feeder(size)
        if population.synaptic_bias is not None:
            shift = shifts[name]
            one_to_one = scipy.sparse.identity(size, int, "csr")
            feeder = graph.add_feeder(size)
            synapses = graph.add(Sparse(weights=one_to_one, weight_exp=shift, num_message_bits=MESSAGE_BITS))
            synapses.a_buff.init = synaptic_bias_at(population, 0) << shift
            onto_chip(feeder, MESSAGE_BITS).connect(synapses.s_in)
            synapses.a_out.connect(lif.a_in)
            graph.biases[name] = feeder, synapses

    # A projection without synapses does nothing, and Lava cannot size its buffers.
    for projection in (each for each in program.projections if each.pre.size):
        synapses = _synapses(projection, arguments[projection.name], on_chip=adapters is not None)
        graph.synapses[projection.name] = graph.add(synapses)
        sender, target = senders[projection.source], neurons[projection.target]
        if isinstance(synapses, Conv):
            sender.reshape(synapses.input_shape[::-1]).transpose((2, 1, 0)).connect(synapses.s_in)
            synapses.a_out.transpose((2, 1, 0)).flatten().connect(target.a_in)
        else:
            sender.connect(synapses.s_in)
            synapses.a_out.connect(target.a_in)
        if projection.rule:
            target.s_out.connect(synapses.s_in_bap)
        if projection.rule and projection.rule.eligibility:
            factors = graph.add(ThirdFactor(projection.shape[0], projection.rule))
            target.s_out.connect(factors.spikes)
            graph.rewards[projection.target].out.connect(factors.reward)
            factors.y1.connect(synapses.s_in_y1)
            factors.y2.connect(synapses.s_in_y2)
            factors.y3.connect(synapses.s_in_y3)
    _tie_together(graph, program)
    return graph


def bias_at(population: CompiledPopulation, age_steps: int) -> np.ndarray:
    """`bias_mant` on the step that comes so long after a reset."""
    return population.bias_mant * (population.onsets <= age_steps)


def synaptic_bias_at(population: CompiledPopulation, age_steps: int) -> np.ndarray:
    assert population.synaptic_bias is not None
    return population.synaptic_bias * (population.onsets <= age_steps)


def _tie_together(graph: StockGraph, program: Program) -> None:
    ends = {**graph.inputs, **graph.outputs}
    parts = [ends[min(part & ends.keys())] for part in nx.weakly_connected_components(links_of(program)) if ends]
    unused_rewards = [feeder for feeder in graph.rewards.values() if not feeder.out.out_connections]
    for part in parts[1:] + unused_rewards:
        parts[0].tie_out.connect(part.tie_in)


def lava_rule(rule: CompiledRule, masked: bool = False) -> LoihiLearningRule:
    return (Loihi3FLearningRule if rule.eligibility else Loihi2FLearningRule)(**rule_arguments(rule, masked))


def _through(sender: Any, adapter: Any) -> Any:
    sender.connect(adapter.inp)
    return adapter.out


def _neurons(population: CompiledPopulation, process: Callable[..., LIF]) -> LIF:
    if any(np.ndim(value) for value in (population.du, population.dv, population.vth)):
        raise BackendError(
            f"The neurons of '{population.name}' differ in their decays or threshold, and Lava's LIF has one of each.\n"
            "Run a network with mismatch on the emulator."
        )
    return process(
        shape=(population.size,),
        du=population.du,
        dv=population.dv,
        vth=population.vth,
        bias_mant=bias_at(population, 0),
        bias_exp=population.bias_exp.copy(),
    )


def _synapses(projection: CompiledProjection, arguments: dict[str, Any], on_chip: bool) -> Any:
    process = synapse_process(projection)
    if projection.convolution and process == "Conv":
        # Lava convolves where PyTorch correlates. Its CPU model ignores the exponent, and takes weights of any size.
        kernel = projection.dense(projection.weights)[:, :, ::-1, ::-1].transpose(0, 3, 2, 1)
        kernel = kernel << (0 if on_chip else arguments["weight_exp"])
        return Conv(weight=kernel, **conv_arguments(projection.convolution), **arguments)
    projection = projection.unrolled()

    def matrix(values: np.ndarray) -> Any:
        sparse = scipy.sparse.csr_matrix((values.astype(int), (projection.post, projection.pre)), projection.shape)
        return sparse.toarray() if process.endswith("Dense") else sparse

    arguments = arguments | {"weights": matrix(projection.weights)}
    if projection.rule:
        sign_mode = SignMode.MIXED if projection.rule.signed else SignMode.EXCITATORY
        rule = lava_rule(projection.rule, masked=stored_share(projection) < 1)
        mask = matrix(np.full(projection.pre.size, MASK_TAG))
        return LearningDense(learning_rule=rule, sign_mode=sign_mode, tag_2=mask, **arguments)
    if projection.max_delay:
        arguments["delays"] = matrix(projection.delays)
    return _STATIC_SYNAPSES[process](**arguments)
