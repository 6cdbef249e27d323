"""The `loihi2` backend: the stock graph between the chip's spike adapters. It has not run on a chip."""

import importlib
from collections.abc import Callable, Collection, Sequence
from types import TracebackType
from typing import Any

import numpy as np
from lava.magma.core.resources import CPU
from lava.magma.core.run_configs import Loihi2HwCfg
from lava.utils import loihi

from spikebeat.backends.activity import Activity
from spikebeat.backends.blocks import Block
from spikebeat.backends.board import Board
from spikebeat.backends.emulator import EmulatorBackend
from spikebeat.backends.interface import ResultT
from spikebeat.backends.machine import Machine
from spikebeat.backends.on_chip import chip_outputs, chip_refusal
from spikebeat.backends.on_lava.base import ModelsByClass
from spikebeat.backends.on_lava.probes import Probes
from spikebeat.backends.on_lava.processes.network import NetworkProcess
from spikebeat.backends.on_lava.runtime import SupervisedRuntime, leaving_no_registrations
from spikebeat.backends.on_lava.self_driven import self_driven
from spikebeat.backends.on_lava.stock import HOST_MODELS, StockBackend
from spikebeat.backends.on_lava.stock_graph import StockGraph, build_stock_graph
from spikebeat.compiler import Program
from spikebeat.errors import BackendError

#: Time for the runtime to give the board back, before its processes are killed.
_RELEASE_BOARD_S = 120.0
_CHIP_PROCESSES = ("lava.proc.lif", "lava.proc.dense", "lava.proc.sparse", "lava.proc.conv")
#: The shortest run for the power probe, in steps: that of lava-dl's PilotNet benchmark.
_MIN_PROBE_STEPS = 10_000
#: The longest, which takes 150 s at that benchmark's pace.
_MAX_PROBE_STEPS = 1_000_000
#: Neuron updates that the emulator counts in one call, which bounds its memory.
_MAX_UPDATES_PER_CALL = 2**24


class Loihi2Backend(StockBackend):
    """Only outputs leave the chip. The emulator runs beside it, for the spikes and counts of the other populations."""

    name = "loihi2"
    probes_state = False
    board_fields = ("partition", "name", "host", "generation", "probe_steps", "chips", "read")

    def __init__(self, program: Program, board: Board | None = None) -> None:
        self.check_available()
        if refusal := chip_refusal(program):
            raise BackendError(refusal)
        self._board, names = board or Board(), program.population_slices
        for name in self._board.read:
            if name not in names:
                raise BackendError(f"{program.name} has no population '{name}' to read. It has {_listed(names)}.")
        self._read = {*chip_outputs(program), *self._board.read}
        self._unread = [name for name in names if name not in self._read]
        #: The input spikes of each channel so far.
        self._input_spikes = np.zeros(program.channels, np.int64)
        self._failed = self._mismatch_noted = False
        super().__init__(program)
        if self._unread:
            self.notes = (
                f"The spikes of {_listed(self._unread)} in {program.name} stayed on the chip. Those shown and "
                "counted are the emulator's, for the same input.",
            )

    @classmethod
    def check_available(cls, board: Board | None = None) -> None:
        # Without the extension, Loihi2HwCfg picks the CPU models and says nothing.
        if not loihi.is_installed():
            raise BackendError(
                "The loihi2 backend needs Intel's lava-loihi package, which is not installed.\n"
                "Intel gives it to members of its research community (INRC). The lava backend needs no chip."
            )

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._failed |= error is not None
        self.close()

    def _guarded(self, advance: Callable[..., ResultT], *arguments: Any) -> ResultT:
        # After an error the backend is already closed by the time that this runs.
        self._failed = True
        result = super()._guarded(advance, *arguments)
        self._failed = False
        return result

    def _start(self) -> SupervisedRuntime:
        _select(self._board)
        self._emulator = Machine(self.program) if self._unread else None
        self._graph, runtime = _on_chip(self.program, self._read)
        return runtime

    def _complete(self, block: Block, stimulus: np.ndarray, reward: np.ndarray) -> None:
        # A neuron whose state cannot be seen counts as active, which costs more.
        block.active_counts[:] = len(stimulus)
        self._input_spikes += np.count_nonzero(stimulus, axis=0)
        if not self._emulator:
            return
        expected = self._emulator.advance(stimulus, reward, False).raster
        for name in self._unread:
            place = self.program.population_slices[name]
            block.raster[:, place] = expected[:, place]
        differing = np.flatnonzero((block.raster != expected).any(axis=1))
        if differing.size and not self._mismatch_noted:
            self._mismatch_noted = True
            self.notes += (
                f"From step {self._steps - len(stimulus) + differing[0]:,} the chip's outputs of {self.program.name} "
                "differed from the emulator's, so the counts are not the chip's. `spikebeat verify` finds the place.",
            )

    def _reset(self) -> None:
        super()._reset()
        if self._emulator:
            self._emulator.reset()

    def _release(self) -> None:
        super()._release()
        if self._board.probe_steps and self._steps and not self._failed:
            self._measure(min(max(self._board.probe_steps, _MIN_PROBE_STEPS), _MAX_PROBE_STEPS))

    def _measure(self, steps: int) -> None:
        program, probes = self_driven(self.program, self._input_spikes / self._steps), Probes(steps)
        with leaving_no_registrations():
            _, runtime = _on_chip(program, (), probes.callbacks)
        try:
            runtime.exchange(steps, 0, send=lambda _: None, receive=lambda _: None)
        finally:
            runtime.stop()
        self.measurement = probes.measurement(_counted(program, steps), self._board.chips)
        if not self.measurement:
            self.notes += (f"The power probe took no sample in {steps:,} steps of {program.name}. Run more.",)


def _on_chip(
    program: Program, read: Collection[str], callbacks: Sequence[Any] = ()
) -> tuple[StockGraph, SupervisedRuntime]:
    spike = importlib.import_module("lava.proc.embedded_io.spike")
    graph = build_stock_graph(program, spike, read)
    config = _ChipConfig(exception_proc_model_map=ModelsByClass(*HOST_MODELS), callback_fxs=list(callbacks))
    process = NetworkProcess(program, graph)
    return graph, SupervisedRuntime(process, config, anonymous_memory=False, stop_within_s=_RELEASE_BOARD_S)


def _counted(program: Program, steps: int) -> Activity:
    block_steps = max(_MAX_UPDATES_PER_CALL // program.neurons, 1)
    with EmulatorBackend(program) as emulator:
        for start in range(0, steps, block_steps):
            emulator.run(min(block_steps, steps - start))
    return emulator.activity


def _listed(names: Collection[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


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
