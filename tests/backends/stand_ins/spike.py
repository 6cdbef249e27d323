"""CPU stand-ins for lava-loihi's spike adapters, which public Lava uses but does not ship.

Their names, arguments and ports are those that `lava.networks.gradedvecnetwork` and lava-dl's examples call.
"""

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol
from lava.proc.conv.models import PyConvModelFixed
from lava.proc.conv.process import Conv


class Adapter(AbstractProcess):
    def __init__(self, *, shape, num_message_bits=0):
        super().__init__()
        self.inp = InPort(shape=shape)
        self.out = OutPort(shape=shape)


class PyToNxAdapter(Adapter):
    pass


class PyToN3ConvAdapter(Adapter):
    def __init__(self, *, shape, num_message_bits=0):
        assert len(shape) == 3, "it takes an image"
        super().__init__(shape=shape)


class NxToPyAdapter(Adapter):
    pass


class AdapterModel(PyLoihiProcessModel):
    inp = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def run_spk(self):
        self.out.send(self.inp.recv())


@implements(proc=PyToNxAdapter, protocol=LoihiProtocol)
@requires(CPU)
class OntoChipModel(AdapterModel):
    pass


@implements(proc=PyToN3ConvAdapter, protocol=LoihiProtocol)
@requires(CPU)
class IntoConvModel(AdapterModel):
    pass


@implements(proc=Conv, protocol=LoihiProtocol)
@requires(CPU)
class ChipConvModel(PyConvModelFixed):
    """Like a chip, and unlike Lava's CPU model, it keeps 8 bits of a weight and applies the exponent."""

    implements_process = None

    def run_spk(self):
        self.weight = self.weight.clip(-256, 255)
        super().run_spk()

    def clamp_precision(self, x):
        return super().clamp_precision(x * 2 ** int(self.weight_exp[0]))


@implements(proc=NxToPyAdapter, protocol=LoihiProtocol)
@requires(CPU)
class OffChipModel(AdapterModel):
    pass
