"""The traces that a reward rule needs from its post-synaptic neurons. Generated scripts hold a copy of this text."""

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol


class ThirdFactor(AbstractProcess):
    """Sends three traces, which no stock fixed-point neuron does.

    Traces have no sign, so `y1` follows the spikes, `y2` is the reward and `y3` the punishment. On each step `y1` keeps
    `kept` / `unity` of its value, and gains `impulse` for a spike, up to `limit`.
    """

    def __init__(self, size: int, kept: int, unity: int, impulse: int, limit: int) -> None:
        super().__init__(kept=kept, unity=unity, impulse=impulse, limit=limit)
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

    def run_spk(self) -> None:
        given = self.proc_params
        decayed = self.trace * given["kept"] // given["unity"]
        self.trace = np.minimum(decayed + given["impulse"] * self.spikes.recv(), given["limit"])
        reward = self.reward.recv()
        self.y1.send(self.trace)
        self.y2.send(np.maximum(reward, 0))
        self.y3.send(np.maximum(-reward, 0))
