"""The design rules of a microcontroller: whether a program's C fits its flash and RAM, and keeps up with real time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spikebeat.compiler.c.cost import Footprint, footprint, instruction_costs
from spikebeat.compiler.program import Program
from spikebeat.compiler.rules import Violation
from spikebeat.compiler.target import Processor


@dataclass(frozen=True)
class ProcessorUse:
    """What a program takes of a microcontroller.

    Attributes:
        flash_bytes, ram_bytes: The memory of its C.
        flash_limit_bytes, ram_limit_bytes: What the target leaves it, after the share that is kept free.
        idle_instructions, peak_instructions: Those of a step without a spike, and of one on which everything spikes.
        instruction_limit: The instructions that fit into a step in real time.
    """

    flash_bytes: int
    flash_limit_bytes: int
    ram_bytes: int
    ram_limit_bytes: int
    idle_instructions: int
    peak_instructions: int
    instruction_limit: int

    @property
    def violations(self) -> Iterator[Violation]:
        """One for each of flash, RAM and real time that does not suffice."""
        smaller = "Make it smaller or sparser, or choose a larger target."
        shorter = "Shorten its longest delay, which sets how much input is under way, or choose a larger target."
        for rule, needed, limit, unit, hint in (
            ("flash", self.flash_bytes, self.flash_limit_bytes, "bytes of flash", smaller),
            ("ram", self.ram_bytes, self.ram_limit_bytes, "bytes of RAM", shorter),
            ("real_time", self.idle_instructions, self.instruction_limit, "instructions a step", "Lengthen dt."),
        ):
            if needed > limit:
                problem = f"the network needs {needed:,} {unit}, and the limit is {limit:,}."
                yield Violation(rule, "the network", needed, limit, problem, hint)

    @property
    def real_time_share(self) -> float:
        """The share of all channels and neurons that may spike on every step before the processor falls behind."""
        spare, needed = self.instruction_limit - self.idle_instructions, self.peak_instructions - self.idle_instructions
        return min(spare / max(needed, 1), 1.0)

    @property
    def cautions(self) -> tuple[str, ...]:
        """A sentence if dense spikes could make it fall behind."""
        if self.peak_instructions <= self.instruction_limit:
            return ()
        return (f"it keeps up with real time only while under {self.real_time_share:.1%} of it spikes on each step.",)


def processor_use(program: Program, processor: Processor, beside: Footprint | None = None) -> ProcessorUse:
    """Raises `CompileError` if the C cannot express the program. `beside` is other code that shares the memory."""
    costs, own, beside = instruction_costs(program), footprint(program), beside or Footprint(0, 0)
    usable = 1 - processor.kept_free.value / 100
    return ProcessorUse(
        flash_bytes=own.flash_bytes + beside.flash_bytes,
        flash_limit_bytes=int(usable * processor.flash.bits / 8),
        ram_bytes=own.ram_bytes + beside.ram_bytes,
        ram_limit_bytes=int(usable * processor.ram.bits / 8),
        idle_instructions=round(costs.per_step),
        peak_instructions=round(costs.total(1, np.ones(costs.per_spike.size))),
        instruction_limit=int(program.dt_s * processor.instructions_per_s),
    )
