"""Lava's LIF for analogue input, whose products of value and weight are finer than a synapse of Lava's delivers."""

from lava.magma.core.decorator import implements, requires
from lava.magma.core.process.process import ProcessParameters
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol
from lava.proc.lif.models import PyLifModelBitAcc
from lava.proc.lif.process import LIF


class AnalogueLIF(LIF):
    """Takes its input in the unit of its current, where `LIF` takes it in 64 of those."""


@implements(proc=AnalogueLIF, protocol=LoihiProtocol)
@requires(CPU)
class AnalogueLIFModel(PyLifModelBitAcc):
    implements_process = None

    def __init__(self, proc_params: ProcessParameters) -> None:
        super().__init__(proc_params)
        self.act_shift = 0
