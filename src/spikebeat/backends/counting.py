"""Count a run's events from its spikes, in the same way for every backend."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity, SenderSpikes, Traffic
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import Program
from spikebeat.graph import GainControl, WinnerSTDP

#: An array with at most this many columns is counted column by column.
_MAX_NARROW_COLUMNS = 8


def count_activity(program: Program, reward: np.ndarray, sent: np.ndarray, active_counts: np.ndarray) -> Activity:
    """Count a run's events. `reward` has a row per step, `sent` counts by source, and `active_counts` by neuron."""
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
        projections[projection.name] = ProjectionActivity(
            synapses, projection.connection_count, events, updates, projection.name in program.convolutions
        )

    traffic = Traffic()
    if routes := program.routes:
        traffic = Traffic(
            *(int(sent @ array) for array in (routes.messages, routes.hops_east_west, routes.hops_north_south))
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
        origin=SenderSpikes({program: sent.astype(np.int64)}),
    )


def recounted(counts: Activity, program: Program, sent: Mapping[str, np.ndarray]) -> Activity:
    """Count the same spikes through the synapses and routes of another program of that network, or of a larger one."""
    silent = {name: np.zeros(place.stop - place.start, np.int64) for name, place in program.source_slices.items()}
    spikes = np.concatenate([sent.get(name, zeros) for name, zeros in silent.items()])
    other = count_activity(program, np.zeros((0, 0)), spikes, np.zeros(program.neurons))
    projections = {name: other.projections[name] for name in counts.projections}
    return replace(counts, projections=projections, traffic=other.traffic, origin=None)


def count_by_column(values: np.ndarray) -> np.ndarray:
    # NumPy sums down a narrow array a row at a time, which would take longer than running the network.
    if values.shape[1] <= _MAX_NARROW_COLUMNS:
        return np.array([np.count_nonzero(column) for column in values.T], np.int64)
    return np.add.reduce(values != 0, axis=0, dtype=np.int32).astype(np.int64)


def with_weight_updates(
    activity: Activity,
    program: FloatProgram,
    first_step: int,
    stimulus: np.ndarray,
    reward: np.ndarray,
    raster: np.ndarray,
) -> Activity:
    """While a rule learns, a synapse is visited for each spike on either side, each interval and each reward."""
    projections = dict(activity.projections)
    for projection in program.plastic_projections:
        steps = min(projection.learning_steps - first_step, len(stimulus))
        if steps <= 0:
            continue
        updates = 0
        if not isinstance(projection.plasticity, GainControl):
            for name, synapses in ((projection.source, projection.fan_out), (projection.target, projection.fan_in)):
                is_input = name in program.input_slices
                spikes = (
                    stimulus[:, program.input_slices[name]] if is_input else raster[:, program.population_slices[name]]
                )
                updates += int(spikes[:steps].sum(axis=0, dtype=np.int32) @ synapses)
        if interval := projection.interval_steps:
            updates += ((first_step + steps) // interval - first_step // interval) * projection.pre.size
        if isinstance(projection.plasticity, WinnerSTDP):
            rewards = np.count_nonzero(reward[:, program.reward_slices[projection.target]], axis=0)
            updates += int(rewards @ projection.fan_in)
        projections[projection.name] = replace(projections[projection.name], weight_updates=updates)
    return replace(activity, projections=projections)
