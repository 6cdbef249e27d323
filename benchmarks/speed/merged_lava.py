"""Stock Lava at its best: a whole program as a source, one LIF, one process of synapses and a sink.

Lava's CPU model takes decays and a threshold for each neuron, although its LIF process offers only one of each.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.dense.process import DelayDense, Dense
from lava.proc.io import sink, source
from lava.proc.lif.process import LIF
from lava.proc.sparse.process import DelaySparse, Sparse

from spikebeat.compiler import Program
from spikebeat.compiler import fixed_point as fx

#: A neuron that forgets all in a step, and repeats each spike that reaches it with `_RELAY_WEIGHT`.
_RELAY = {"du": 4095, "dv": 4096, "vth": 1, "bias_mant": 0, "bias_exp": 0}
_RELAY_WEIGHT = 2
_MOST_DENSE_SIZE = 3000
_BUFFER_VALUES = 2**24


def wirings(weights_by_delay: Mapping[int, Any]) -> Iterator[Any]:
    """Each way to hold the synapses, as a process. Its first senders are the channels, and then come the neurons."""
    senders, neurons = next(iter(weights_by_delay.values())).shape
    above = scipy.sparse.csr_matrix((senders - neurons, senders))
    longest, nothing = max(weights_by_delay), scipy.sparse.csr_matrix((senders, neurons))
    square = [
        scipy.sparse.vstack([above, weights_by_delay.get(delay, nothing).T / 2**fx.STATE_SHIFT], "csr").astype(int)
        for delay in range(longest + 1)
    ]
    # Lava's processes with delays rebuild a matrix on every step, so chains of relay neurons can be quicker.
    chains = _RELAY_WEIGHT * scipy.sparse.eye(longest * senders, (longest + 1) * senders, dtype=int)
    yield Sparse(weights=scipy.sparse.vstack([scipy.sparse.hstack(square), chains], "csr"))
    weights, delays = sum(square), sum(delay * (each != 0).astype(int) for delay, each in enumerate(square))
    if longest:
        yield DelaySparse(weights=weights, delays=delays)
    if senders <= _MOST_DENSE_SIZE:
        dense = weights.toarray()
        yield DelayDense(weights=dense, delays=delays.toarray()) if longest else Dense(weights=dense)


class _SavingSink(sink.PyReceiveModelFixed):
    """Saves its buffer once, when it is full. `Var.get` would send it a value at a time, which takes minutes."""

    def run_spk(self) -> None:
        super().run_spk()
        if self.time_step == self.data.shape[-1]:
            np.save(self.proc_params["file"], self.data.astype(bool))


class Merged:
    """The program, running with these synapses on the start of `stimulus`, over and over."""

    def __init__(
        self, program: Program, synapses: Any, stimulus: np.ndarray, recorded_steps: int, folder: Path
    ) -> None:
        size, self._file = synapses.s_in.shape[0], folder / "raster.npy"
        self._own = slice(program.channels, program.channels + program.neurons)
        drive = np.zeros((size, min(len(stimulus), max(_BUFFER_VALUES // size, recorded_steps))), np.int16)
        drive[: program.channels] = _RELAY_WEIGHT * stimulus[: drive.shape[1]].T
        self._lif, recorder = LIF(shape=(size,), vth=1), sink.RingBuffer(shape=(size,), buffer=recorded_steps)
        recorder.proc_params["file"] = self._file
        for name, of_a_relay in _RELAY.items():
            values = np.full(size, of_a_relay)
            values[self._own] = np.concatenate(
                [np.broadcast_to(getattr(each, name), each.size) for each in program.populations]
            )
            variable = getattr(self._lif, name)
            variable.shape, variable.init = values.shape, values
        source.RingBuffer(data=drive).s_out.connect(self._lif.a_in)
        self._lif.s_out.connect([synapses.s_in, recorder.a_in])
        synapses.a_out.connect(self._lif.a_in)

    def run(self, steps: int) -> None:
        config = Loihi2SimCfg(select_tag="fixed_pt", exception_proc_model_map={sink.RingBuffer: _SavingSink})
        self._lif.run(RunSteps(steps), config)

    def raster(self) -> np.ndarray:
        return np.load(self._file)[self._own].T

    def stop(self) -> None:
        self._lif.stop()
