"""The small processes that stand between the host and a graph of stock processes."""

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort, PyRefPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort, RefPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

#: Steps that the host may send before it must receive.
STEPS_AHEAD = 32


class HostEnd(AbstractProcess):
    """Lava's compiler silently drops the parts of a graph that are not connected. Idle ties join them."""

    def __init__(self) -> None:
        super().__init__()
        self.tie_in = InPort(shape=(1,))
        self.tie_out = OutPort(shape=(1,))


class HostEndModel(PyLoihiProcessModel):
    tie_in: PyInPort = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    tie_out: PyOutPort = LavaPyType(PyOutPort.VEC_DENSE, np.int32)


class Relay(HostEnd):
    """Passes one vector a step on. The host holds the end that `flag_external_pipe` is called on."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.inp = InPort(shape=(size,))
        self.out = OutPort(shape=(size,))


@implements(proc=Relay, protocol=LoihiProtocol)
@requires(CPU)
class RelayModel(HostEndModel):
    inp: PyInPort = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    out: PyOutPort = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def run_spk(self) -> None:
        self.out.send(self.inp.recv())


class Probe(HostEnd):
    """Sends the host a population's spikes, currents and voltages, as three rows, after each step."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.inp = InPort(shape=(size,))
        self.current = RefPort(shape=(size,))
        self.voltage = RefPort(shape=(size,))
        self.out = OutPort(shape=(3, size))


@implements(proc=Probe, protocol=LoihiProtocol)
@requires(CPU)
class ProbeModel(HostEndModel):
    inp: PyInPort = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    current: PyRefPort = LavaPyType(PyRefPort.VEC_DENSE, np.int32)
    voltage: PyRefPort = LavaPyType(PyRefPort.VEC_DENSE, np.int32)
    out: PyOutPort = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def run_spk(self) -> None:
        self._spikes = self.inp.recv()

    def post_guard(self) -> bool:
        return True

    def run_post_mgmt(self) -> None:
        self.out.send(np.stack([self._spikes, self.current.read(), self.voltage.read()]))
