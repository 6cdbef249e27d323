"""The kernel alone, without Lava."""

import numpy as np

from spikebeat.backends.floating.machine import FloatMachine
from spikebeat.backends.interface import Backend, Block
from spikebeat.backends.machine import Machine
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.parts import split_off
from spikebeat.compiler.program import Program


def machine_for(program: Program) -> Machine | FloatMachine:
    return FloatMachine(program) if isinstance(program, FloatProgram) else Machine(program)


def load_kernel(program: Program) -> None:
    """Have Numba load, or compile, the kernel that `program` needs."""
    machine_for(program).advance(np.zeros((0, program.channels)), np.zeros((0, program.rewarded_neurons)), trace=False)


class PartMachines:
    """A machine for each part of a program that is asked for."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._made: dict[tuple[str, int], tuple[Program, Machine | FloatMachine]] = {}

    def __getitem__(self, key: tuple[str, int]) -> tuple[Program, Machine | FloatMachine]:
        """By the input at which the program is split, and the part's number."""
        if key not in self._made:
            part = split_off(self._program, key[0])[key[1]]
            self._made[key] = part, machine_for(part)
        return self._made[key]


class EmulatorBackend(Backend):
    name = "emulator"
    runs_parts = True

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._machine, self._parts = machine_for(program), PartMachines(program)

    def _advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block:
        return self._machine.advance(stimulus, reward, trace)

    def _advance_part(self, input_name: str, number: int, stimulus: np.ndarray) -> Block:
        part, machine = self._parts[input_name, number]
        return machine.advance(stimulus, np.zeros((len(stimulus), part.rewarded_neurons), np.int8), False)

    def _plastic_weights(self) -> np.ndarray:
        return self._machine.plastic_weights()

    def _release(self) -> None:
        del self._machine, self._parts
