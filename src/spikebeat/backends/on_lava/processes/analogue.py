"""A LIF for analogue input, which needs finer steps of current. Generated scripts hold a copy of this text."""

from lava.magma.core.decorator import implements, requires
from lava.magma.core.process.process import ProcessParameters
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol
from lava.proc.lif.models import PyLifModelBitAcc
from lava.proc.lif.process import LIF


class AnalogueLIF(LIF):
    """Adds its input to its current as it is, where `LIF` first multiplies it by 64."""


@implements(proc=AnalogueLIF, protocol=LoihiProtocol)
@requires(CPU)
class AnalogueLIFModel(PyLifModelBitAcc):
    implements_process = None

    def __init__(self, proc_params: ProcessParameters) -> None:
        super().__init__(proc_params)
        self.act_shift = 0
