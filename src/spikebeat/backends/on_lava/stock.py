"""The `lava-stock` backend: Lava's own bit-accurate processes, one step at a time. It is the reference."""

import itertools

import numpy as np
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.conv.models import PyConvModelFixed
from lava.proc.dense import models as dense
from lava.proc.lif.models import PyLifModelBitAcc
from lava.proc.sparse import models as sparse

from spikebeat.backends.blocks import Block
from spikebeat.backends.on_lava.base import LavaBackend, ModelsByClass
from spikebeat.backends.on_lava.processes.analogue import AnalogueLIFModel
from spikebeat.backends.on_lava.processes.host import STEPS_AHEAD, ProbeModel, RelayModel
from spikebeat.backends.on_lava.processes.network import NetworkProcess, StockModel
from spikebeat.backends.on_lava.processes.third_factor import ThirdFactorModel
from spikebeat.backends.on_lava.runtime import SupervisedRuntime
from spikebeat.backends.on_lava.stock_graph import StockGraph, bias_at, build_stock_graph, synaptic_bias_at
from spikebeat.compiler.fixed_point import INPUT_UNITY
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import Program
from spikebeat.errors import BackendError

HOST_MODELS = (StockModel, RelayModel, ProbeModel, ThirdFactorModel, AnalogueLIFModel)
#: The process models that Lava tags `fixed_pt`.
FIXED_POINT_MODELS = (
    PyLifModelBitAcc,
    PyConvModelFixed,
    dense.PyDenseModelBitAcc,
    dense.PyDelayDenseModelBitAcc,
    dense.PyLearningDenseModelBitApproximate,
    sparse.PySparseModelBitAcc,
    sparse.PyDelaySparseModelBitAcc,
    sparse.PyLearningSparseModelBitApproximate,
)
#: The variables of a process that hold a neuron's state, input under way, and the traces and tags of learning.
_STATE = ("u", "v", "a_buff", "a_buf", "x1", "y1", "y2", "y3", "tag_1", "trace")


class StockBackend(LavaBackend):
    name = "lava-stock"
    is_slow = True
    _graph: StockGraph

    def __init__(self, program: Program) -> None:
        if isinstance(program, FloatProgram):
            raise BackendError(
                f"{program.name} is compiled for the target cpu, in floating point, and the {self.name} backend runs "
                "only Loihi's integers.\nChoose the backend lava or emulator."
            )
        #: The steps since the last reset, and since the start.
        self._age_steps = self._steps = 0
        #: By population: the steps after a reset on which some neuron's bias begins.
        self._onsets = {
            population.name: set(population.onsets[population.bias_mant != 0].tolist()) - {0}
            for population in program.populations
        }
        super().__init__(program)

    def _start(self) -> SupervisedRuntime:
        self._graph = build_stock_graph(self.program)
        config = Loihi2SimCfg(exception_proc_model_map=ModelsByClass(*HOST_MODELS, *FIXED_POINT_MODELS))
        return SupervisedRuntime(NetworkProcess(self.program, self._graph), config)

    def _advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block:
        program, graph = self.program, self._graph
        sixty_fourths = stimulus * np.int32(INPUT_UNITY) if stimulus.itemsize == 1 else stimulus
        feeds = [
            (graph.inputs[channels.name], sixty_fourths[:, place] // (1 if channels.analogue else INPUT_UNITY))
            for channels, place in zip(program.inputs, program.input_slices.values(), strict=True)
        ]
        feeds += [(graph.rewards[name], reward[:, place]) for name, place in program.reward_slices.items()]
        biased = [population for population in program.populations if population.name in graph.biases]
        block, age = Block.empty(len(stimulus), program, trace), self._age_steps

        def send(step: int) -> None:
            for feeder, values in feeds:
                feeder.inp.external_pipe_csp_send_port.send(values[step])
            for population in biased:
                bias = synaptic_bias_at(population, age + step + 1)
                graph.biases[population.name].inp.external_pipe_csp_send_port.send(bias)

        def receive(step: int) -> None:
            for name, output in graph.outputs.items():
                place = program.population_slices[name]
                rows = np.atleast_2d(output.out.external_pipe_csp_recv_port.recv())
                block.raster[step, place] = rows[0]
                block.active_counts[place] += rows.any(axis=0)
                if block.states is not None:
                    block.states[step, :, place] = rows[1:]

        # A variable can be set only between two runs.
        onsets = {onset - age for onset in set().union(*self._onsets.values()) if 0 < onset - age < len(stimulus)}
        for start, stop in itertools.pairwise([0, *sorted(onsets), len(stimulus)]):
            self._runtime.exchange(stop - start, STEPS_AHEAD, send, receive, first=start)
            for population in program.populations:
                if start < stop and age + stop in self._onsets[population.name]:
                    graph.neurons[population.name].bias_mant.set(bias_at(population, age + stop))
        self._age_steps, self._steps = age + len(stimulus), self._steps + len(stimulus)
        self._complete(block, stimulus, reward)
        block.spike_counts[:] = np.count_nonzero(np.hstack([stimulus, block.raster]), axis=0)
        return block

    def _complete(self, block: Block, stimulus: np.ndarray, reward: np.ndarray) -> None:
        """A hook for filling in what the graph does not output. On the CPU it outputs everything."""

    def _reset(self) -> None:
        if not self._age_steps:
            return
        self._age_steps = 0
        for process in self._graph.processes:
            for variable in (variable for variable in process.vars if variable.name in _STATE):
                variable.set(np.broadcast_to(variable.init, variable.shape))
        for population in self.program.populations:
            if self._onsets[population.name]:
                self._graph.neurons[population.name].bias_mant.set(bias_at(population, 0))

    def _plastic_weights(self) -> np.ndarray:
        weights = [np.zeros(0)]
        for projection in (plastic for plastic in self.program.plastic_projections if plastic.pre.size):
            matrix = self._graph.synapses[projection.name].weights.get()
            weights.append(matrix[projection.post, projection.pre])
        return np.concatenate(weights).astype(np.int32)
