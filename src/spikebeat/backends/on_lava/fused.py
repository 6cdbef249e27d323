"""The `lava` backend: the kernel inside Lava's runtime, thousands of steps an exchange."""

from typing import Any

import numpy as np
from lava.magma.core.run_configs import Loihi2SimCfg

from spikebeat.backends.blocks import Block, SampleBlock
from spikebeat.backends.emulator import load_kernel
from spikebeat.backends.on_lava import calls
from spikebeat.backends.on_lava.base import LavaBackend, ModelsByClass
from spikebeat.backends.on_lava.messages import Ask
from spikebeat.backends.on_lava.processes.network import REQUESTS_AHEAD, FusedModel, NetworkProcess
from spikebeat.backends.on_lava.runtime import SupervisedRuntime
from spikebeat.backends.spike_list import SpikeList


class FusedBackend(LavaBackend):
    name = "lava"
    runs_parts = True
    runs_floating_point = True

    def _start(self) -> SupervisedRuntime:
        # Forked children inherit the loaded kernel, and need not each load or compile it.
        load_kernel(self.program)
        process = NetworkProcess(self.program)
        config = Loihi2SimCfg(exception_proc_model_map=ModelsByClass(FusedModel))
        runtime = SupervisedRuntime(process, config)
        self._messages = process.messages
        self._requests = process.request.external_pipe_csp_send_port
        self._replies = process.reply.external_pipe_csp_recv_port
        return runtime

    def _advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block:
        if stimulus.itemsize > 1:
            return self._call("advance", stimulus, reward, trace)
        messages, ask = self._messages, Ask.SPIKES_AND_STATES if trace else Ask.SPIKES
        parts = _parts(len(stimulus), messages.capacity[ask])
        whole = Block.empty(len(stimulus), messages.program, trace)

        def send(number: int) -> None:
            self._requests.send(messages.ask_to_run(ask, stimulus[parts[number]], reward[parts[number]]))

        def receive(number: int) -> None:
            part = parts[number]
            block = messages.block(self._replies.recv(), ask, part.stop - part.start)
            whole.raster[part] = block.raster
            whole.spike_counts[:] += block.spike_counts
            whole.active_counts[:] += block.active_counts
            if whole.states is not None:
                whole.states[part] = block.states

        self._runtime.exchange(len(parts), REQUESTS_AHEAD, send, receive)
        return whole

    def _advance_part(self, input_name: str, number: int, stimulus: np.ndarray | SpikeList) -> Block:
        sent = stimulus if isinstance(stimulus, SpikeList) else calls.Bits.of(stimulus)
        raster, *rest = self._call("advance_part", input_name, number, sent)
        return Block(raster.unpacked().view(bool), *rest)

    def _run_samples(self, stimulus: np.ndarray, recorded: tuple[str, ...]) -> SampleBlock:
        spikes, *rest = self._call(
            "run_samples", calls.Bits.of(stimulus) if stimulus.itemsize == 1 else stimulus, recorded
        )
        return SampleBlock(spikes.unpacked().view(bool), *rest)

    def _reset(self) -> None:
        self._call("reset")

    def _plastic_weights(self) -> np.ndarray:
        return self._call("plastic_weights")

    def _call(self, name: str, *arguments: Any) -> Any:
        """A method of `calls.Callee`, in the model's process."""

        def replies_to(pieces: list[np.ndarray]) -> list[np.ndarray]:
            replies: list[np.ndarray] = []
            self._runtime.exchange(
                len(pieces),
                REQUESTS_AHEAD,
                lambda number: self._requests.send(self._messages.ask_to_call(pieces[number])),
                lambda _: replies.append(self._replies.recv()),
            )
            return replies

        call = calls.encoded((name, arguments))
        first = replies_to([call[part] for part in _parts(call.size, self._messages.capacity[Ask.CALL])])[-1]
        return calls.decoded([first, *replies_to([call[:0]] * ((calls.length_of(first) - 1) // first.size))])


def _parts(length: int, max_length: int) -> list[slice]:
    return [slice(start, min(start + max_length, length)) for start in range(0, length, max_length)]
