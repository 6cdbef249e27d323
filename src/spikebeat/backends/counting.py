"""Count a run's events from its spikes, in the same way for every backend."""

import numpy as np

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity, Traffic
from spikebeat.compiler.program import Program

_NARROW = 8


def count_activity(program: Program, reward: np.ndarray, sent: np.ndarray, active_counts: np.ndarray) -> Activity:
    """`reward` has a row a step. `sent` counts spikes by source, and `active_counts` has an entry a neuron."""
    sent_by = {name: sent[place] for name, place in program.source_slices.items()}
    rewarded = count_by_column(reward)

    projections = {}
    for projection in program.projections:
        events, updates = int(sent_by[projection.source] @ projection.fan_out), 0
        if projection.rule:
            updates = events + int(sent_by[projection.target] @ projection.fan_in)
            if projection.rule.eligibility and rewarded.size:
                updates += int(rewarded[program.reward_slices[projection.target]] @ projection.fan_in)
        synapses = int(projection.fan_in.sum())
        projections[projection.name] = ProjectionActivity(synapses, projection.connection_count, events, updates)

    traffic = Traffic()
    if routes := program.routes:
        traffic = Traffic(
            *(int(sent @ each) for each in (routes.messages, routes.hops_east_west, routes.hops_north_south))
        )
    return Activity(
        dt_s=program.dt_s,
        steps=len(reward),
        inputs={name: int(sent_by[name].sum()) for name in program.input_slices},
        populations={
            name: PopulationActivity(sent_by[name].size, int(sent_by[name].sum()), int(active_counts[place].sum()))
            for name, place in program.population_slices.items()
        },
        projections=projections,
        cores=program.cores,
        traffic=traffic,
    )


def count_by_column(values: np.ndarray) -> np.ndarray:
    # NumPy sums down a narrow array a row at a time, which would take longer than running the network.
    if values.shape[1] <= _NARROW:
        return np.array([np.count_nonzero(column) for column in values.T], np.int64)
    return np.add.reduce(values != 0, axis=0, dtype=np.int32).astype(np.int64)
