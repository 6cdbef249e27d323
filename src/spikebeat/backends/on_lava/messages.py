"""The requests and replies between the host and the fused model. Lava's channels carry arrays of one fixed size."""

import enum

import numpy as np

from spikebeat.backends.blocks import Block
from spikebeat.backends.floating.machine import FloatMachine
from spikebeat.backends.machine import Machine
from spikebeat.backends.on_lava.calls import Bits
from spikebeat.compiler import Program

#: Large enough to hide the cost of an exchange, small enough to stay in the processor's cache. Spikes travel as bits.
_BLOCK_BYTES = 2**18
#: Steps in one exchange, at most. A neuron's spikes in a block are counted in 16 bits.
_MAX_BLOCK_STEPS = 2**15
#: Steps in one exchange, at least. With fewer, a very large network's counts would take more bytes than its spikes.
_MIN_BLOCK_STEPS = 128
_HEADER_BYTES = 16
#: A request has room for this much of a pickled call, however small the network.
_MIN_REQUEST_BYTES = 2**14


class Ask(enum.IntEnum):
    SPIKES = 0
    SPIKES_AND_STATES = 1
    #: A piece of a call, as in `calls.py`.
    CALL = 2


class Messages:
    """The layout of messages for one program."""

    def __init__(self, program: Program) -> None:
        self.program = program
        sent, returned = _bytes_for(program.channels) + program.rewarded_neurons, _bytes_for(program.neurons)
        self._state_bytes = 2 * program.dtype.itemsize * program.neurons
        self._count_bytes = 2 * (program.channels + 2 * program.neurons)
        steps = min(max(_BLOCK_BYTES // max(sent, returned), _MIN_BLOCK_STEPS), _MAX_BLOCK_STEPS)
        # A program with several inputs may be run in parts, whose replies to one call cover many more steps.
        room = max(steps * returned, returned + self._state_bytes, _BLOCK_BYTES // 2 * (len(program.inputs) > 1))
        self.request_bytes = _HEADER_BYTES + max(steps * sent, _MIN_REQUEST_BYTES)
        self.reply_bytes = self._count_bytes + room
        #: The steps that one reply holds, or the bytes of a call that one request does.
        self.capacity = {
            Ask.SPIKES: steps,
            Ask.SPIKES_AND_STATES: min(room // (returned + self._state_bytes), steps),
            Ask.CALL: self.request_bytes - _HEADER_BYTES,
        }
        self._request, self._reply = np.zeros(self.request_bytes, np.uint8), np.zeros(self.reply_bytes, np.uint8)

    def ask_to_run(self, ask: Ask, stimulus: np.ndarray, reward: np.ndarray) -> np.ndarray:
        self._header(self._request)[:] = ask, len(stimulus)
        bits, rewards = self._input(self._request, len(stimulus))
        bits[:], rewards[:] = np.packbits(stimulus), reward
        return self._request

    def ask_to_call(self, piece: np.ndarray) -> np.ndarray:
        self._header(self._request)[:] = Ask.CALL, piece.size
        self._request[_HEADER_BYTES:][: piece.size] = piece
        return self._request

    def piece_of_call(self, request: np.ndarray) -> np.ndarray | None:
        ask, size = self._header(request).tolist()
        return request[_HEADER_BYTES:][:size] if ask == Ask.CALL else None

    def answer(self, request: np.ndarray, machine: Machine | FloatMachine) -> np.ndarray:
        ask, steps = self._header(request).tolist()
        stimulus, reward = self._input(request, steps)
        block = machine.advance(Bits(stimulus, (steps, self.program.channels)).unpacked(), reward, ask != Ask.SPIKES)
        states, counts, bits = self._output(self._reply, ask, steps)
        counts[:], bits[:] = np.concatenate([block.spike_counts, block.active_counts]), np.packbits(block.raster)
        if block.states is not None:
            states[:] = block.states
        return self._reply

    def block(self, reply: np.ndarray, ask: Ask, steps: int) -> Block:
        states, counts, bits = self._output(reply, ask, steps)
        neurons = self.program.neurons
        raster = Bits(bits, (steps, neurons)).unpacked().view(bool)
        return Block(raster, counts[:-neurons], counts[-neurons:], states if ask == Ask.SPIKES_AND_STATES else None)

    @staticmethod
    def _header(request: np.ndarray) -> np.ndarray:
        return request[:_HEADER_BYTES].view(np.int64)

    def _input(self, request: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        channels, rewarded = self.program.channels, self.program.rewarded_neurons
        _, bits, reward, _ = np.split(
            request, np.cumsum([_HEADER_BYTES, _bytes_for(steps * channels), steps * rewarded])
        )
        return bits, reward.view(np.int8).reshape(steps, rewarded)

    def _output(self, reply: np.ndarray, ask: int, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of a reply: the states if they were asked for, the counts, and the spikes."""
        neurons, traced = self.program.neurons, steps * (ask == Ask.SPIKES_AND_STATES)
        sizes = traced * self._state_bytes, self._count_bytes, _bytes_for(steps * neurons)
        states, counts, bits, _ = np.split(reply, np.cumsum(sizes))
        return states.view(self.program.dtype).reshape(traced, 2, neurons), counts.view(np.uint16), bits


def _bytes_for(bits: int) -> int:
    return -(-bits // 8)
