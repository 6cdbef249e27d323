"""Calls to the fused model that fit no fixed layout. They travel pickled, in as many messages as it takes."""

import math
import pickle
from typing import Any, NamedTuple

import numpy as np

from spikebeat.backends.blocks import SampleBlock
from spikebeat.backends.emulator import Machines
from spikebeat.backends.spike_list import SpikeList

_LENGTH_BYTES = 8


class Bits(NamedTuple):
    """An array of 0 and 1, packed eight to a byte."""

    packed: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, spikes: np.ndarray) -> "Bits":
        return cls(np.packbits(spikes), spikes.shape)

    def unpacked(self) -> np.ndarray:
        return np.unpackbits(self.packed, count=math.prod(self.shape)).reshape(self.shape)


def encoded(value: Any) -> np.ndarray:
    """Pickle a value, and put its length in front."""
    content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return np.frombuffer((_LENGTH_BYTES + len(content)).to_bytes(_LENGTH_BYTES, "little") + content, np.uint8)


def length_of(start: np.ndarray) -> int:
    return int.from_bytes(start[:_LENGTH_BYTES].tobytes(), "little")


def decoded(pieces: list[np.ndarray]) -> Any:
    """Unpickling is safe here, since only our own two processes write to the channel."""
    return pickle.loads(np.concatenate(pieces)[_LENGTH_BYTES:].data)


class Callee:
    """The model's end: it collects the pieces of a call, runs it, and returns the result in pieces."""

    def __init__(self, machines: Machines, reply_bytes: int) -> None:
        self._machines, self._reply = machines, np.zeros(reply_bytes, np.uint8)
        self._call: list[np.ndarray] = []
        self._result = np.zeros(0, np.uint8)

    def answer(self, piece: np.ndarray) -> np.ndarray:
        """An empty `piece` asks for more of the result."""
        if piece.size:
            self._call.append(piece.copy())
            if (len(self._call) - 1) * self._call[0].size + piece.size < length_of(self._call[0]):
                return self._reply
            name, arguments = decoded(self._call)
            self._call, self._result = [], encoded(getattr(self, name)(*arguments))
        sent, self._result = self._result[: self._reply.size], self._result[self._reply.size :]
        self._reply[: sent.size] = sent
        return self._reply

    def reset(self) -> None:
        self._machines.reset()

    def plastic_weights(self) -> np.ndarray:
        return self._machines.whole.plastic_weights()

    def advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Any:
        return self._machines.whole.advance(stimulus, reward, trace)

    def advance_part(self, input_name: str, number: int, stimulus: Bits | SpikeList) -> tuple[Any, ...]:
        """A `Block` whose raster is `Bits`."""
        spikes = stimulus.unpacked() if isinstance(stimulus, Bits) else stimulus
        block = self._machines.advance_part(input_name, number, spikes)
        return Bits.of(block.raster), *block[1:]

    def run_samples(self, stimulus: np.ndarray | Bits, recorded: tuple[str, ...]) -> tuple[Any, ...]:
        """A `SampleBlock` whose spikes are `Bits`."""
        stimulus = stimulus.unpacked() if isinstance(stimulus, Bits) else stimulus
        block: SampleBlock = self._machines.whole.run_samples(stimulus, recorded)
        return Bits.of(block.spikes), *block[1:]
