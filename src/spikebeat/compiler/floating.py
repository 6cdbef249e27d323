"""The target `cpu`: a network as it is described, in floating point, with no chip's limits."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from spikebeat.compiler.program import CompiledProjection, Program, laid_end_to_end, whole_steps
from spikebeat.compiler.units import unit_cautions
from spikebeat.errors import CompileError
from spikebeat.graph import LIF, HomeostaticSTDP, Izhikevich, Network, Population, Projection, WinnerSTDP
from spikebeat.graph.floating_rules import FloatingRule

CPU = "cpu"
#: Beyond this an Izhikevich neuron could spike more often than once a step can show.
MAX_IZHIKEVICH_STEP_MS = 2.0
#: Stands for a time that no run reaches.
NEVER_STEPS = 2**53


@dataclass(frozen=True, eq=False)
class FloatProjection(CompiledProjection):
    """`weights` are the network's own values. `rule`, which is for Loihi's learning engine, is None."""

    plasticity: FloatingRule | None = None
    #: Steps between the rule's periodic updates; 0 if it has none.
    interval_steps: int = 0
    #: The rule acts on this many steps from the start.
    learning_steps: int = NEVER_STEPS


@dataclass(frozen=True, eq=False, repr=False)
class FloatProgram(Program):
    populations: tuple[Population, ...]  # type: ignore[assignment]
    projections: tuple[FloatProjection, ...]

    dtype: ClassVar[np.dtype] = np.dtype(np.float64)

    @cached_property
    def plastic_projections(self) -> tuple[FloatProjection, ...]:
        return tuple(projection for projection in self.projections if projection.plasticity)

    @cached_property
    def reward_slices(self) -> dict[str, slice]:
        rewarded = {
            projection.target for projection in self.projections if isinstance(projection.plasticity, WinnerSTDP)
        }
        return laid_end_to_end(population for population in self.populations if population.name in rewarded)


def needs_floating_point(network: Network) -> bool:
    return any(not isinstance(population.neuron, LIF) for population in network.populations.values()) or any(
        isinstance(projection.plasticity, FloatingRule) for projection in network.projections.values()
    )


def compile_floating(network: Network) -> FloatProgram:
    """Build the program for the target `cpu`. Only delays and intervals are rounded, to whole steps."""
    dt_ms = network.dt * 1000
    for population in network.populations.values():
        if isinstance(population.neuron, Izhikevich) and dt_ms > MAX_IZHIKEVICH_STEP_MS:
            raise CompileError(
                f"{network.name} has steps of {dt_ms:g} ms, and the limit for the Izhikevich neurons of "
                f"'{population.name}' is {MAX_IZHIKEVICH_STEP_MS:g}.\nShorten dt."
            )
    return FloatProgram(
        name=network.name,
        target=CPU,
        dt_s=network.dt,
        inputs=tuple(network.inputs.values()),
        populations=tuple(network.populations.values()),
        projections=tuple(_in_steps(projection, dt_ms) for projection in network.projections.values()),
        cautions=tuple(unit_cautions(network)),
        notes=network.notes,
    )


def _in_steps(projection: Projection, dt_ms: float) -> FloatProjection:
    rule = projection.plasticity
    if rule is not None and not isinstance(rule, FloatingRule):
        raise CompileError(
            f"projection '{projection.name}' learns by {type(rule).__name__}, which is defined in Loihi's integers, "
            f"and the target {CPU} is floating point.\nChoose the target loihi2, or a rule such as HomeostaticSTDP."
        )
    interval_ms = getattr(rule, "interval_ms", 0.0)
    stop_ms = 1000 * rule.stop_s if isinstance(rule, HomeostaticSTDP) else math.inf
    return FloatProjection(
        name=projection.name,
        source=projection.source,
        target=projection.target,
        shape=projection.shape,
        pre=projection.pre,
        post=projection.post,
        weights=projection.weights_mv,
        delays=whole_steps(projection.delays_ms, dt_ms),
        convolution=projection.convolution,
        plasticity=rule,
        interval_steps=round(min(max(interval_ms / dt_ms, 1), NEVER_STEPS)) if interval_ms else 0,
        learning_steps=round(min(stop_ms / dt_ms, NEVER_STEPS)),
    )
