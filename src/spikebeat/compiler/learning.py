"""A compiled learning rule as the numbers that the kernel and the C run it with."""

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledProjection, CompiledRule, Program

#: Lava's three-factor rule has no way to hold a trace still. It decays them with the longest time constant it can.
HELD_TRACE_DECAY = float(np.exp(-1 / 65535))
#: Lava seeds the rounding of every projection's weights with this.
_WEIGHT_ROUNDING_SEED = 2


def post_trace_kept(rule: CompiledRule) -> int:
    """In a reward rule the neuron keeps its own trace, and keeps this many 4096ths of it a step."""
    return round(fx.DECAY_UNITY * float(np.exp(-1 / rule.post_tau_steps)))


def lava_generators(rule: CompiledRule) -> list[np.random.Generator]:
    """The streams that Lava's learning model rounds with, each past the draw that it makes as it starts."""
    generators = [np.random.default_rng(seed) for seed in (rule.seed, rule.seed + 2, _WEIGHT_ROUNDING_SEED)]
    for generator in generators:
        generator.random()
    return generators


def rule_fields(program: Program, projection: CompiledProjection) -> dict[str, float]:
    """The place and the constants of a plastic projection, by name."""
    rule = projection.rule
    assert rule is not None
    fields: dict[str, float] = {
        "source": program.source_slices[projection.source].start,
        "target": program.population_slices[projection.target].start,
        "rows": projection.shape[1],
        "columns": projection.shape[0],
        "weight_shift": projection.weight_exp + fx.STATE_SHIFT,
        "min_weight": -(fx.MAX_WEIGHT + 1) if rule.signed else 0,
        "pre_impulse": rule.pre_impulse,
        "post_impulse": rule.post_impulse,
        "potentiation": rule.potentiation.value,
        "depression": rule.depression.value,
        "pre_decay": np.exp(-1 / rule.pre_tau_steps),
        "post_decay": np.exp(-1 / rule.post_tau_steps),
    }
    if rule.eligibility:
        fields |= {
            "rewarded": 1,
            "first_reward": program.reward_slices[projection.target].start,
            "post_kept": post_trace_kept(rule),
            "tag_decay": rule.eligibility.decay.value,
            "gain": rule.eligibility.gain.mantissa,
            "gain_shift": rule.eligibility.gain.shift,
        }
    return fields
