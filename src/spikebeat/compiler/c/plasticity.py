"""The tables of the projections that learn, for `plasticity.c.jinja`."""

import math
from dataclasses import dataclass, field

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.learning import HELD_TRACE_DECAY, lava_generators, rule_fields
from spikebeat.compiler.program import Program

#: The bits of one of NumPy's random floats.
_RANDOM_BITS = 53
#: PCG64's multiplier (O'Neill 2014).
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


@dataclass
class PlasticTables:
    """All plastic projections end to end. Rows are their senders, and columns their targets."""

    #: The fields of the C's `rule`, for each projection.
    rules: list[dict[str, object]] = field(default_factory=list)
    #: The distinct tables of what a trace decays to.
    decays: list[list[int]] = field(default_factory=list)
    first_of_row: list[int] = field(default_factory=lambda: [0])
    targets: list[int] = field(default_factory=list)
    weights: list[int] = field(default_factory=list)
    columns: int = 0

    @property
    def rows(self) -> int:
        return len(self.first_of_row) - 1

    @property
    def synapses(self) -> int:
        return len(self.weights)

    def _decay_table(self, decay: float) -> str:
        """The C name of a decay table. Its integers reproduce exactly Lava's comparison with a random float."""
        table = [math.ceil(decay * trace * 2**_RANDOM_BITS) for trace in range(fx.MAX_TRACE + 1)]
        if table not in self.decays:
            self.decays.append(table)
        return f"decay_{self.decays.index(table)}"


def plastic_tables(program: Program) -> PlasticTables:
    """The tables of a program, which are empty if nothing in it learns."""
    tables = PlasticTables()
    for projection in program.plastic_projections:
        assert projection.rule is not None
        fields = rule_fields(program, projection)
        is_rewarded = fields.pop("rewarded", 0)
        decays = fields.pop("pre_decay"), fields.pop("post_decay")
        # Lava draws twice a step for each kind of trace, and uses the second.
        generators = map(_generator, lava_generators(projection.rule), (2, 2, 1))
        tables.rules.append(
            {
                **fields,
                "is_rewarded": is_rewarded,
                "first_row": tables.rows,
                "first_column": tables.columns,
                "pre_decay": tables._decay_table(decays[0]),
                "post_decay": tables._decay_table(HELD_TRACE_DECAY if is_rewarded else decays[1]),
                "generators": "{" + ", ".join(generators) + "}",
            }
        )
        row_ends = tables.synapses + np.cumsum(np.bincount(projection.pre, minlength=projection.shape[1]))
        tables.first_of_row += row_ends.tolist()
        tables.targets += projection.post.tolist()
        tables.weights += projection.weights.tolist()
        tables.columns += projection.shape[0]
    return tables


def _generator(generator: np.random.Generator, draws: int) -> str:
    """The C's `generator` whose one step goes as far as this many draws."""
    state = generator.bit_generator.state["state"]
    increment = state["inc"] * sum(_MULTIPLIER**power for power in range(draws))
    numbers = state["state"], _MULTIPLIER**draws, increment
    return "{" + ", ".join(f"{{{number >> 64 & 2**64 - 1:#x}u, {number & 2**64 - 1:#x}u}}" for number in numbers) + "}"
