"""Run a program on a Cortex-M, through a serial port."""

import os
import struct
import tempfile
import weakref
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from spikebeat.backends.blocks import Block
from spikebeat.backends.board import Board
from spikebeat.backends.cortex_m import tools
from spikebeat.backends.cortex_m.protocol import MAX_CONTENT_BYTES, SILENCE_S, Identity, Kind, Link
from spikebeat.backends.interface import Backend
from spikebeat.compiler import Program, load_target
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.c.cost import instruction_costs
from spikebeat.compiler.c.layout import program_digest
from spikebeat.compiler.c.source import network_sources
from spikebeat.errors import BackendError

#: The address of the event that runs a step.
_STEP = 0xFFFF
_EVENT = np.dtype([("address", "<u2"), ("value", "<i2")])
_CYCLES = struct.Struct("<Q")
#: Seconds that QEMU may take to start on a busy machine.
_QEMU_START_S = 20.0


class CortexMBackend(Backend):
    """The program's C, on the board at `Board.port`, or else in a QEMU that lives as long as the backend.

    Attributes:
        device: The `board`, `clock_hz` and `digest` that the firmware reported.
        cycles: What the board's counter showed for the network's own work so far. 0 in QEMU.
    """

    name = "cortex-m"
    is_slow = True
    board_fields = ("port", "name", "flash", "read")

    def __init__(self, program: Program, board: Board | None = None) -> None:
        super().__init__(program)
        self._board, self._costs = board or Board(), instruction_costs(program)
        self.cycles = self._steps = 0
        self._spike_counts = np.zeros(program.channels + program.neurons, np.int64)
        with ExitStack() as unless_started:
            self._link = self._connect(unless_started)
            self.device = self._link.greet(SILENCE_S if self._board.port else _QEMU_START_S)
            self._check_program(self.device)
            # Also runs when the backend is collected or Python exits, for a caller who forgets to close it.
            self._stop = weakref.finalize(self, unless_started.pop_all().close)
        self._describe()

    @classmethod
    def check_available(cls, board: Board | None = None) -> None:
        board = board or Board()
        if bool(board.name) != bool(board.flash):
            raise BackendError(
                "To flash a board, give both its name (--board) and the command that flashes it (--flash).\n"
                "For a board that has the firmware already, give --port alone."
            )
        if board.flash or not board.port:
            tools.check_installed(tools.COMPILER, "build the firmware")
        if not board.port:
            if os.name != "posix":
                raise BackendError(
                    "QEMU is reached through a pseudo-terminal, which Windows lacks. Use WSL, or --port."
                )
            tools.check_installed(tools.QEMU, "run without a board (--port)")

    def _connect(self, closing_stack: ExitStack) -> Link:
        port, name, flash = self._board.port, self._board.name, self._board.flash
        if flash or not port:
            folder = Path(closing_stack.enter_context(tempfile.TemporaryDirectory(prefix="spikebeat-")))
            firmware = tools.build_firmware(network_sources(self.program), name or tools.QEMU_PORT, folder)
            if not port:
                return closing_stack.enter_context(tools.in_qemu(firmware))
            tools.flash(str(flash), firmware)
        return closing_stack.enter_context(closing(Link(port, f"The device on {port}")))

    def _check_program(self, device: Identity) -> None:
        if device.digest != (digest := program_digest(self.program)):
            raise BackendError(
                f"The device on {self._board.port} holds another program ({device.digest:08x}) than "
                f"{self.program.name} ({digest:08x}).\nExport this one with the same options and --format c, build it "
                "with `make serial.hex`, and flash that. Or give --board and --flash."
            )

    def _describe(self) -> None:
        ran = f"{self.program.name} ran as firmware"
        if not self.device.clock_hz:
            self.notes = (f"{ran} on {self.device.board}, an emulated Cortex-M4. No board was used.",)
            return
        self.notes = (f"{ran} on the board {self.device.board}, at {self._board.port}.",)
        if self._steps:
            processor = load_target("cortex-m4").processor
            assert processor is not None
            estimate = self._costs.total(self._steps, self._spike_counts) * processor.cycles_per_instruction.value
            self.notes += (
                f"The board counted {self.cycles / self._steps:,.0f} cycles a step at {self.device.clock_hz / 1e6:g} "
                f"MHz, and spikebeat's estimate is {estimate / self._steps:,.0f}.",
            )

    def _advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block:
        program, block = self.program, Block.empty(len(stimulus), self.program, trace)
        block.raster[:] = False
        events, per_request, step = _events(stimulus, reward), MAX_CONTENT_BYTES // _EVENT.itemsize, 0
        for start in range(0, events.size, per_request):
            request = events[start : start + per_request]
            steps = range(step, step := step + int(np.count_nonzero(request["address"] == _STEP)))
            max_bytes = len(steps) * (2 + 10 * program.neurons) + 4 * len(program.populations)
            reply = self._link.ask(Kind.RUN_TRACED if trace else Kind.RUN, request.tobytes(), max_bytes)
            self._unpack(reply, steps, block)
        block.spike_counts[: program.channels] = np.count_nonzero(stimulus, axis=0)
        block.spike_counts[program.channels :] = block.raster.sum(axis=0)
        self._steps += len(stimulus)
        self._spike_counts += block.spike_counts
        self._describe()
        return block

    def _unpack(self, reply: bytes, steps: range, block: Block) -> None:
        program, at = self.program, 0
        for step in steps:
            count = int.from_bytes(reply[at : at + 2], "little")
            block.raster[step, np.frombuffer(reply, "<u2", count, at + 2)] = True
            at += 2 + 2 * count
            if block.states is not None:
                block.states[step] = np.frombuffer(reply, "<i4", 2 * program.neurons, at).reshape(-1, 2).T
                at += 8 * program.neurons
        # Only a population's sum is ever used, so its first neuron gets it all.
        first_neurons = [place.start for place in program.population_slices.values()]
        block.active_counts[first_neurons] += np.frombuffer(reply, "<u4", len(first_neurons), at)
        self.cycles += _CYCLES.unpack(reply[-_CYCLES.size :])[0]

    def _reset(self) -> None:
        self._link.ask(Kind.RESET)

    def _plastic_weights(self) -> np.ndarray:
        synapses = sum(projection.pre.size for projection in self.program.plastic_projections)
        return np.frombuffer(self._guarded(self._link.ask, Kind.WEIGHTS, b"", 2 * synapses), "<i2").astype(np.int32)

    def _release(self) -> None:
        self._stop()


def _events(stimulus: np.ndarray, reward: np.ndarray) -> np.ndarray:
    """Each step's inputs and rewards, and then the event that runs it."""
    # Spikes come as bytes, and counts and analogue values already in 64ths.
    unit = fx.INPUT_UNITY if stimulus.itemsize == 1 else 1
    values = np.hstack([stimulus.astype(np.int16) * unit, reward, np.ones((len(stimulus), 1), np.int16)])
    steps, columns = np.nonzero(values)
    events = np.empty(steps.size, _EVENT)
    events["address"] = np.where(columns == values.shape[1] - 1, _STEP, columns)
    events["value"] = values[steps, columns]
    return events
