"""The `loihi2` backend: the stock graph between the chip's spike adapters. It has not run on a chip."""

import importlib
from typing import Any

import numpy as np
from lava.magma.core.resources import CPU
from lava.magma.core.run_configs import Loihi2HwCfg
from lava.utils import loihi

from spikebeat.backends.board import Board, Measurement
from spikebeat.backends.on_lava.base import ModelsByClass
from spikebeat.backends.on_lava.processes.network import NetworkProcess
from spikebeat.backends.on_lava.runtime import SupervisedRuntime
from spikebeat.backends.on_lava.stock import HOST_MODELS, StockBackend
from spikebeat.backends.on_lava.stock_graph import Adapters, build_stock_graph
from spikebeat.compiler import Program
from spikebeat.errors import BackendError

#: Time for the runtime to give the board back, before its processes are killed.
_RELEASE_BOARD_S = 120.0
_CHIP_PROCESSES = ("lava.proc.lif", "lava.proc.dense", "lava.proc.sparse", "lava.proc.conv")


class Loihi2Backend(StockBackend):
    name = "loihi2"
    probes_state = False

    def __init__(self, program: Program, board: Board | None = None) -> None:
        self.check_available()
        if program.target in ("cxquad", "loihi1"):
            raise BackendError(
                f"{program.name} was compiled for {program.target}. Compile it for loihi2 to run it there."
            )
        for channels in program.inputs:
            if channels.analogue:
                raise BackendError(
                    f"input '{channels.name}' is analogue, and its values reach the neurons in finer steps than public "
                    "Lava can send to a chip.\nRun the first layer on the host, and give the chip its spikes."
                )
        for projection in program.projections:
            if projection.rule and projection.rule.eligibility:
                raise BackendError(
                    f"projection '{projection.name}' learns by reward, and public Lava has no neuron that hands a "
                    "reward to the chip's learning engine.\nTrain it on lava or emulator, and deploy the fixed weights."
                )
        self._board = board or Board()
        self._probes: list[Any] = []
        super().__init__(program)

    @classmethod
    def check_available(cls) -> None:
        # Without the extension, Loihi2HwCfg picks the CPU models and says nothing.
        if not loihi.is_installed():
            raise BackendError(
                "The loihi2 backend needs Intel's lava-loihi package, which is not installed.\n"
                "Intel gives it to members of its research community (INRC). The lava backend needs no chip."
            )

    def _start(self) -> SupervisedRuntime:
        _select(self._board)
        spike = importlib.import_module("lava.proc.embedded_io.spike")
        adapters = Adapters(onto_chip=spike.PyToNxAdapter, off_chip=spike.NxToPyAdapter)
        self._graph = build_stock_graph(self.program, adapters, probe_state=False)
        if self._board.probe_steps:
            profiler = importlib.import_module("lava.utils.loihi2_profiler")
            self._probes = [profiler.Loihi2Power(num_steps=self._board.probe_steps), profiler.Loihi2ExecutionTime()]
        config = _ChipConfig(exception_proc_model_map=ModelsByClass(*HOST_MODELS), callback_fxs=self._probes)
        process = NetworkProcess(self.program, self._graph)
        return SupervisedRuntime(process, config, anonymous_memory=False, stop_within_s=_RELEASE_BOARD_S)

    def _release(self) -> None:
        super()._release()
        if self._probes and self._steps:
            power, timing = self._probes
            if np.size(power.total_power):
                running_s = float(timing.avg_time_per_step) * 1e-6 * self._steps
                self.measurement = Measurement(
                    float(np.mean(power.total_power)), float(power.static_total_power), running_s
                )


class _ChipConfig(Loihi2HwCfg):
    """Refuses where Lava would quietly run neurons or synapses on the CPU."""

    def select(self, process: Any, proc_models: list[type]) -> type:
        model: Any = super().select(process, proc_models)
        if CPU in model.required_resources and type(process).__module__.startswith(_CHIP_PROCESSES):
            raise BackendError(
                f"lava-loihi has no model of {type(process).__name__} for the chip, so it cannot run there."
            )
        return model


def _select(board: Board) -> None:
    try:
        generation = {"loihi_gen": loihi.ChipGeneration(board.generation)} if board.generation else {}
        if board.host:
            loihi.use_ethernet_host(board.host, **generation)
        elif board.partition or board.name:
            loihi.use_slurm_host(partition=board.partition, board=board.name, **generation)
    except ValueError as error:
        raise BackendError(f"The board cannot be used: {error}") from error
