"""The kernel alone, without Lava."""

import numpy as np

from spikebeat.backends.blocks import Block, SampleBlock
from spikebeat.backends.floating.machine import FloatMachine
from spikebeat.backends.interface import Backend
from spikebeat.backends.machine import Machine
from spikebeat.backends.spike_list import SpikeList
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.parts import split_off
from spikebeat.compiler.program import Program


def machine_for(program: Program) -> Machine | FloatMachine:
    return FloatMachine(program) if isinstance(program, FloatProgram) else Machine(program)


def load_kernel(program: Program) -> None:
    """Have Numba load, or compile, the kernel that `program` needs."""
    nothing = np.zeros((0, program.channels), np.uint8), np.zeros((0, program.rewarded_neurons))
    machine_for(program).advance(*nothing, trace=False)


class Machines:
    """The machine of a program, and one for each part of it that is asked for."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.whole = machine_for(program)
        self._parts: dict[tuple[str, int], tuple[Program, Machine | FloatMachine]] = {}

    def advance_part(self, input_name: str, number: int, stimulus: np.ndarray | SpikeList) -> Block:
        """Run one part without rewards. It is chosen by the input at which the program is split, and by its number."""
        if (input_name, number) not in self._parts:
            part = split_off(self._program, input_name)[number]
            self._parts[input_name, number] = part, machine_for(part)
        part, machine = self._parts[input_name, number]
        no_reward = np.zeros((len(stimulus), part.rewarded_neurons), np.int8)
        if not isinstance(stimulus, SpikeList):
            return machine.advance(stimulus, no_reward, False)
        if isinstance(machine, Machine) and not part.plastic_projections:
            return machine.advance(stimulus, no_reward, False)
        return Block.joined([self.advance_part(input_name, number, block) for block in stimulus.dense_blocks()])

    def reset(self) -> None:
        for machine in (self.whole, *(machine for _, machine in self._parts.values())):
            machine.reset()


class EmulatorBackend(Backend):
    name = "emulator"
    runs_parts = True
    runs_floating_point = True
    runs_mismatch = True

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._machines = Machines(program)

    def _advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block:
        return self._machines.whole.advance(stimulus, reward, trace)

    def _advance_part(self, input_name: str, number: int, stimulus: np.ndarray | SpikeList) -> Block:
        return self._machines.advance_part(input_name, number, stimulus)

    def _run_samples(self, stimulus: np.ndarray, recorded: tuple[str, ...]) -> SampleBlock:
        return self._machines.whole.run_samples(stimulus, recorded)

    def _reset(self) -> None:
        self._machines.reset()

    def _plastic_weights(self) -> np.ndarray:
        return self._machines.whole.plastic_weights()

    def _release(self) -> None:
        del self._machines
