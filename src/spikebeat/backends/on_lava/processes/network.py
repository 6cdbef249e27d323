"""One program as one Lava Process, with a fused model and a model made of stock processes."""

from typing import TYPE_CHECKING

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.model.sub.model import AbstractSubProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess, ProcessParameters
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from spikebeat.backends.emulator import Machines
from spikebeat.backends.on_lava.calls import Callee
from spikebeat.backends.on_lava.messages import Messages
from spikebeat.compiler import Program

if TYPE_CHECKING:
    # Lava's stock processes take over 50 MB to import, and the fused model needs none.
    from spikebeat.backends.on_lava.stock_graph import StockGraph

#: Requests under way: the host packs one while the kernel runs another.
REQUESTS_AHEAD = 2


class NetworkProcess(AbstractProcess):
    """The fused model talks through the two ports. The stock model's `graph` has an end for each input and output."""

    def __init__(self, program: Program, graph: "StockGraph | None" = None) -> None:
        super().__init__(program=program)
        self.graph = graph
        self.messages = Messages(program)
        self.request = InPort(shape=(self.messages.request_bytes,))
        self.reply = OutPort(shape=(self.messages.reply_bytes,))
        self.request.flag_external_pipe(REQUESTS_AHEAD)
        self.reply.flag_external_pipe(REQUESTS_AHEAD)


@implements(proc=NetworkProcess, protocol=LoihiProtocol)
@requires(CPU)
class FusedModel(PyLoihiProcessModel):
    """One step of Lava is one block of the network's steps, run by the kernel."""

    request: PyInPort = LavaPyType(PyInPort.VEC_DENSE, np.uint8)
    reply: PyOutPort = LavaPyType(PyOutPort.VEC_DENSE, np.uint8)

    def __init__(self, proc_params: ProcessParameters) -> None:
        super().__init__(proc_params)
        self._messages = Messages(proc_params["program"])
        self._machines = Machines(proc_params["program"])
        self._callee = Callee(self._machines, self._messages.reply_bytes)

    def run_spk(self) -> None:
        request = self.request.recv()
        if (piece := self._messages.piece_of_call(request)) is not None:
            self.reply.send(self._callee.answer(piece))
        else:
            self.reply.send(self._messages.answer(request, self._machines.whole))


@implements(proc=NetworkProcess, protocol=LoihiProtocol)
class StockModel(AbstractSubProcessModel):
    def __init__(self, proc: NetworkProcess) -> None:
        assert proc.graph is not None
        self._processes = proc.graph.processes

    def find_sub_procs(self) -> dict[str, AbstractProcess]:
        return {f"process{number}": process for number, process in enumerate(self._processes)}
