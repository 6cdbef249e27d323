"""Drop the weakest inputs of each neuron that has more than its target allows."""

from dataclasses import replace

import numpy as np

from spikebeat.compiler.program import CompiledProjection, Program
from spikebeat.compiler.target import Target

PRUNED = "synapses are pruned"


def prune_inputs(program: Program, target: Target) -> Program:
    """Inputs are ranked across all projections of a population. Of equal ones, the later are dropped."""
    limits = [limit.value for limit in (target.limits.fan_in, target.limits.input_axons) if limit]
    if not limits or not program.projections:
        return program
    projections = program.projections
    post = np.concatenate(
        [projection.post + program.population_slices[projection.target].start for projection in projections]
    )
    strength = np.concatenate([np.abs(projection.weights) << projection.weight_exp for projection in projections])
    order = np.lexsort((-strength, post))
    kept = np.empty(post.size, bool)
    kept[order] = np.arange(post.size) - np.searchsorted(post[order], post[order]) < min(limits)

    masks = np.split(kept, np.cumsum([projection.pre.size for projection in projections])[:-1])
    cautions = tuple(
        f"projection '{projection.name}': {np.count_nonzero(~mask):,} of {mask.size:,} {PRUNED}."
        for projection, mask in zip(projections, masks, strict=True)
        if not mask.all()
    )
    return replace(program, projections=tuple(map(_keep, projections, masks)), cautions=program.cautions + cautions)


def _keep(projection: CompiledProjection, mask: np.ndarray) -> CompiledProjection:
    pre, post, weights, delays = (getattr(projection, name)[mask] for name in ("pre", "post", "weights", "delays"))
    return replace(projection, pre=pre, post=post, weights=weights, delays=delays)
