"""Stock Lava at its best: a whole program as a source, one LIF, one process of synapses and a sink.

Lava's CPU model takes decays and a threshold for each neuron, although its LIF process offers only one of each.
"""

from collections import Counter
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
_MAX_WEIGHT = 254
_MAX_DENSE_SIZE = 3000
_BUFFER_VALUES = 2**24


def wirings(weights_by_delay: Mapping[int, Any]) -> Iterator[tuple[Any, np.ndarray]]:
    """Each way to hold the synapses, as a process, with the channel or neuron that each of its first senders is."""
    square, origins = _with_twins(weights_by_delay)
    senders, longest = len(origins), len(square) - 1
    # Lava's processes with delays rebuild a matrix on every step, so chains of relay neurons can be quicker.
    chains = _RELAY_WEIGHT * scipy.sparse.eye(longest * senders, (longest + 1) * senders, dtype=int)
    yield Sparse(weights=scipy.sparse.vstack([scipy.sparse.hstack(square), chains], "csr")), origins
    weights, delays = sum(square), sum(delay * (matrix != 0).astype(int) for delay, matrix in enumerate(square))
    if longest:
        yield DelaySparse(weights=weights, delays=delays), origins
    if senders <= _MAX_DENSE_SIZE:
        dense = weights.toarray()
        yield DelayDense(weights=dense, delays=delays.toarray()) if longest else Dense(weights=dense), origins


def _with_twins(weights_by_delay: Mapping[int, Any]) -> tuple[list[Any], np.ndarray]:
    """A (receivers, senders) matrix for each delay, and the channel or neuron that each sender is.

    One process holds one delay and eight bits for a pair of neurons, so anything more comes from a twin of the sender.
    """
    senders, neurons = next(iter(weights_by_delay.values())).shape
    synapses_of_pair: Counter[tuple[int, int]] = Counter()
    twins: dict[tuple[int, int], int] = {}
    listed = []
    for delay, matrix in weights_by_delay.items():
        for pre, post, current in zip(*(column.tolist() for column in scipy.sparse.find(matrix)), strict=True):
            left = int(current / 2**fx.STATE_SHIFT)
            while left:
                weight, earlier = max(-_MAX_WEIGHT, min(left, _MAX_WEIGHT)), synapses_of_pair[pre, post]
                sender = twins.setdefault((pre, earlier), senders + len(twins)) if earlier else pre
                listed.append((delay, senders - neurons + post, sender, weight))
                synapses_of_pair[pre, post] += 1
                left -= weight
    origins = np.array([*range(senders), *(pre for pre, _ in twins)])
    delays, receiver, sender, weights = np.array(listed).T
    chosen = (delays == delay for delay in range(delays.max() + 1))
    shape = senders, len(origins)
    square = [scipy.sparse.csr_matrix((weights[own], (receiver[own], sender[own])), shape)[origins] for own in chosen]
    return square, origins


class _SavingSink(sink.PyReceiveModelFixed):
    """Saves its buffer once, when it is full. `Var.get` would send it a value at a time, which takes minutes."""

    def run_spk(self) -> None:
        super().run_spk()
        if self.time_step == self.data.shape[-1]:
            np.save(self.proc_params["file"], self.data.astype(bool))


class Merged:
    """The program, running with this wiring on the start of `stimulus`, over and over."""

    def __init__(
        self, program: Program, wiring: tuple[Any, np.ndarray], stimulus: np.ndarray, recorded_steps: int, folder: Path
    ) -> None:
        synapses, origins = wiring
        size, self._file = synapses.s_in.shape[0], folder / "raster.npy"
        self._own = slice(program.channels, program.channels + program.neurons)
        drive = np.zeros((size, min(len(stimulus), max(_BUFFER_VALUES // size, recorded_steps))), np.int16)
        drive[: program.channels] = _RELAY_WEIGHT * stimulus[: drive.shape[1]].T
        drive[: len(origins)] = drive[origins]
        self._lif, recorder = LIF(shape=(size,), vth=1), sink.RingBuffer(shape=(size,), buffer=recorded_steps)
        recorder.proc_params["file"] = self._file
        for name, of_a_relay in _RELAY.items():
            values = np.full(size, of_a_relay)
            values[self._own] = np.concatenate(
                [np.broadcast_to(getattr(cells, name), cells.size) for cells in program.populations]
            )
            values[: len(origins)] = values[origins]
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
