"""The small processes that stand between the host and a graph of stock processes."""

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort, PyRefPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort, RefPort
from lava.magma.core.process.process import AbstractProcess, ProcessParameters
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from spikebeat.backends.machine import post_trace_kept
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledRule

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


class ThirdFactor(AbstractProcess):
    """The three traces that a reward rule asks of its post-synaptic neurons, which no stock fixed-point neuron sends.

    Traces have no sign, so `y1` follows the spikes, `y2` is the reward and `y3` the punishment.
    """

    def __init__(self, size: int, rule: CompiledRule) -> None:
        super().__init__(rule=rule)
        self.spikes = InPort(shape=(size,))
        self.reward = InPort(shape=(size,))
        self.y1 = OutPort(shape=(size,))
        self.y2 = OutPort(shape=(size,))
        self.y3 = OutPort(shape=(size,))
        self.trace = Var(shape=(size,), init=0)


@implements(proc=ThirdFactor, protocol=LoihiProtocol)
@requires(CPU)
class ThirdFactorModel(PyLoihiProcessModel):
    spikes: PyInPort = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    reward: PyInPort = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    y1: PyOutPort = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
    y2: PyOutPort = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
    y3: PyOutPort = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
    trace: np.ndarray = LavaPyType(np.ndarray, np.int32)

    def __init__(self, proc_params: ProcessParameters) -> None:
        super().__init__(proc_params)
        self._kept, self._impulse = post_trace_kept(proc_params["rule"]), proc_params["rule"].post_impulse

    def run_spk(self) -> None:
        decayed = self.trace * self._kept // fx.DECAY_UNITY
        self.trace = np.minimum(decayed + self._impulse * self.spikes.recv(), fx.MAX_TRACE)
        reward = self.reward.recv()
        self.y1.send(self.trace)
        self.y2.send(np.maximum(reward, 0))
        self.y3.send(np.maximum(-reward, 0))
