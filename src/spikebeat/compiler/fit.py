"""What the compiler found: the program or all that stands in its way, and the use of each core."""

from dataclasses import dataclass

from spikebeat.compiler.program import Program
from spikebeat.compiler.rules import Violation
from spikebeat.compiler.target import Target
from spikebeat.graph import Network


@dataclass(frozen=True)
class CoreUse:
    #: (column, row) on the mesh.
    tile: tuple[int, int]
    #: The neurons of each population that it holds.
    populations: dict[str, range]
    neurons: int
    #: Each repeat of a synapse counts, and each use of a kernel's weight.
    synapses: int
    #: Of its fullest neuron.
    fan_in: int
    synapse_bits: int
    memory_bits: int
    input_axons: int
    output_axons: int


@dataclass(frozen=True, eq=False)
class Fit:
    network: Network
    target: Target
    violations: tuple[Violation, ...] = ()
    #: None, and no cores, if there are violations.
    program: Program | None = None
    cores: tuple[CoreUse, ...] = ()

    @property
    def fits(self) -> bool:
        return not self.violations

    @property
    def message(self) -> str:
        """The verdict, with each violation and its cure."""
        name, target, found = self.network.name, self.target, self.violations
        if self.fits:
            return f"{name} fits {target.name}, on {len(self.cores)} of its {target.limits.cores.value} cores."
        if len(found) == 1:
            return f"{name} does not fit {target.name}: {found[0].problem}\n{found[0].cure}".rstrip()
        lines = (f"- {violation.problem} {violation.cure}".rstrip() for violation in found)
        return "\n".join([f"{name} does not fit {target.name}, for {len(found)} reasons:", *lines])
