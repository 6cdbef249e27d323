"""A floating-point program laid out in its kernel's arrays, with its state."""

import math
from dataclasses import replace

import numpy as np

from spikebeat.backends.blocks import Block, SampleBlock, columns_of
from spikebeat.backends.convolutions import lay_out_convolutions
from spikebeat.backends.floating import kernel
from spikebeat.backends.shards import aligned_zeros
from spikebeat.backends.stimulus import spikes_and_sizes
from spikebeat.compiler.fixed_point import FULL_REWARD
from spikebeat.compiler.floating import FloatProgram, FloatProjection
from spikebeat.compiler.program import whole_steps
from spikebeat.errors import BackendError
from spikebeat.graph import LIF, CoincidenceInhibition, GainControl, HomeostaticSTDP, WeightDependentSTDP, WinnerSTDP
from spikebeat.graph.neurons import MAX_EULER_STEP_MS, NeuronModel, share_lost

#: Size limit of the ring of past spikes, as (channels + neurons) × the longest delay. It is 512 MB.
_MAX_HISTORY_ENTRIES = 2**27
#: A static projection is run as whole rows if it has at least this many synapses per sender.
_MIN_DENSE_ROW = 8
#: It must also have this share of all the synapses that it could have.
_MIN_DENSE_SHARE = 0.25
#: Steps × (channels + neurons) of the samples in one call of the kernel, few enough to stay in the cache.
_MAX_VALUES_PER_CALL = 2**20
#: The relative error that a few operations in 64 bits leave.
_DOUBLE_ROUNDING = 1e-14
#: A negligible voltage is a share of the threshold. A neuron without a threshold uses this in its place.
_SCALE_WITHOUT_THRESHOLD_MV = 1e-15


class FloatMachine:
    """Runs a floating-point program, and keeps its state between calls."""

    def __init__(self, program: FloatProgram) -> None:
        self._program = program
        self._neurons = _lay_out_neurons(program)
        self._synapses, self._learning = _lay_out_synapses(program)
        self._steps = self._age = 0
        self.reset()

    def advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block:
        """Run one step for each row of `stimulus`, as `checked_stimulus` gives it, and of `reward` (int8)."""
        block = self._run(stimulus, reward / FULL_REWARD, 0, np.arange(self._program.neurons * trace))
        self._steps, self._age = self._steps + len(stimulus), self._age + len(stimulus)
        return block if trace else block._replace(states=None)

    def reset(self) -> None:
        """Clear the neurons and the spikes in transit. Learned weights, the rules' clocks and spike counts are kept."""
        rules, memories = self._learning.rules, self._learning.memories
        kernel.bring_to_rest(self._neurons.populations, self._neurons.state, self._synapses.history)
        self._age = 0
        self._neurons.last_spike[:] = memories["arrival"] = -np.inf
        memories["gathered"][rules["kind"][memories["rule"]] == kernel.WINNER] = 0

    def run_samples(self, stimulus: np.ndarray, recorded: tuple[str, ...]) -> SampleBlock:
        """Many samples in one call of the kernel. It gives what `one_by_one` would."""
        program, (samples, steps, channels) = self._program, stimulus.shape
        whole = SampleBlock.empty(samples, steps, program, recorded)
        spiking, other = columns_of(program, recorded)
        traced = np.r_[(np.zeros(0, np.int64), *(program.population_slices[name] for name in other))]
        period = steps + max(program.lags.values())
        batch = max(_MAX_VALUES_PER_CALL // (period * (channels + program.neurons)), 1)
        padded = np.zeros((min(batch, samples), period, channels), stimulus.dtype)
        for start in range(0, samples, batch):
            count, share = min(batch, samples - start), slice(start, start + batch)
            padded[:count, :steps] = stimulus[share]
            block = self._run(padded[:count].reshape(count * period, channels), np.zeros((0, 0)), steps, traced)
            assert block.states is not None
            whole.spike_counts[:] += block.spike_counts
            whole.active_counts[:] += block.active_counts
            raster, voltages = (
                rows.reshape(count, period, rows.shape[1]) for rows in (block.raster, block.states[:, 1])
            )
            for name in recorded:
                window = slice(program.lags[name], program.lags[name] + steps)
                if name in spiking:
                    whole.spikes[share, :, spiking[name]] = raster[:, window, program.population_slices[name]]
                else:
                    whole.voltages[share, :, other[name]] = voltages[:, window, other[name]]
        return whole

    def _run(self, stimulus: np.ndarray, reward: np.ndarray, sample_steps: int, traced: np.ndarray) -> Block:
        neurons, steps = self._neurons, len(stimulus)
        raster, states = np.empty((steps, self._program.neurons), np.uint8), np.empty((steps, 2, traced.size))
        spikes_before, active_before = neurons.spike_counts.copy(), neurons.active_counts.copy()
        inputs = *spikes_and_sizes(stimulus, self._program), reward, sample_steps
        kernel.run_steps(
            neurons, self._synapses, self._learning, self._steps, self._age, *inputs, raster, traced, states
        )
        return Block(
            raster.view(bool), neurons.spike_counts - spikes_before, neurons.active_counts - active_before, states
        )

    def plastic_weights(self) -> np.ndarray:
        """The present weights of all plastic projections, end to end."""
        return self._synapses.weight[self._learning.memories["synapse"]]


def _lay_out_neurons(program: FloatProgram) -> kernel.Neurons:
    dt_ms = program.dt_s * 1000
    records = np.zeros(len(program.populations), kernel.POPULATION)
    state, biases = np.zeros((kernel.STATE_ROWS, program.neurons)), np.zeros((3, program.neurons))
    lags = np.zeros(program.channels + program.neurons, np.int64)
    for record, population in zip(records, program.populations, strict=True):
        place, neuron = program.population_slices[population.name], population.neuron
        for name, value in {"start": place.start, "stop": place.stop, **_describe_neuron(neuron, dt_ms)}.items():
            record[name] = value
        biases[1, place] = neuron.bias_mv_per_ms * (dt_ms if isinstance(neuron, LIF) else 1)
        if isinstance(neuron, LIF):
            biases[0, place] = whole_steps(neuron.bias_onset_ms, dt_ms)
            biases[2, place] = neuron.synaptic_bias_mv_per_ms * dt_ms
            state[kernel.CURRENT_KEPT, place] = 1 - share_lost(neuron.tau_current_ms, dt_ms)
            state[kernel.VOLTAGE_KEPT, place] = 1 - share_lost(neuron.tau_voltage_ms, dt_ms)
        record["lag"] = lags[program.source_slices[population.name]] = program.lags[population.name]
    return kernel.Neurons(
        populations=records,
        state=state,
        last_spike=np.full(program.neurons, -np.inf),
        spike_counts=np.zeros(lags.size, np.int64),
        active_counts=np.zeros(program.neurons, np.int64),
        lags=lags,
        sent_words=np.zeros((lags.size // 64 + 1) * 8, np.uint64),
        totals=np.zeros(program.neurons, np.int64),
        biases=biases,
        last_onset=int(biases[0].max()),
    )


def _describe_neuron(neuron: NeuronModel, dt_ms: float) -> dict[str, float]:
    if isinstance(neuron, LIF):
        scale = neuron.threshold_mv if neuron.threshold_mv < math.inf else _SCALE_WITHOUT_THRESHOLD_MV
        return {
            "threshold": neuron.threshold_mv,
            "scale": scale,
            "kept_at_spike": neuron.reset != "zero",
            "subtracted": scale * (neuron.reset == "subtract"),
            "subtracted_next": scale * (neuron.reset == "subtract-next-step"),
        }
    parts = max(math.ceil(dt_ms / MAX_EULER_STEP_MS - 1e-9), 1)
    return {name: value for name, value in vars(neuron).items() if name in (kernel.POPULATION.names or ())} | {
        "euler_steps": parts,
        "euler_ms": dt_ms / parts,
        "excitation_kept": 1 - dt_ms / parts / neuron.tau_excitatory_ms,
        "inhibition_kept": 1 - dt_ms / parts / neuron.tau_inhibitory_ms,
    }


def _lay_out_synapses(program: FloatProgram) -> tuple[kernel.Synapses, kernel.Learning]:
    plastic, senders = program.plastic_projections, program.channels + program.neurons
    static = [projection for projection in program.projections if not (projection.plasticity or projection.convolution)]
    # An Izhikevich neuron keeps its excitation and inhibition apart, so its weights cannot be summed first.
    onto_lif = {population.name for population in program.populations if isinstance(population.neuron, LIF)}
    dense = [projection for projection in static if projection.target in onto_lif and _is_dense(projection)]
    projections = [*plastic, *(_filled_if_dense(projection) for projection in static if projection not in dense)]
    rows = 1 + max((projection.max_delay for projection in program.projections), default=0)
    if rows * senders > _MAX_HISTORY_ENTRIES:
        raise BackendError(
            f"{program.name} has {senders:,} channels and neurons and delays of up to {rows - 1:,} steps, and the "
            f"limit of their product is {_MAX_HISTORY_ENTRIES:,}."
        )
    none = np.zeros(0, np.int64)
    sender = np.concatenate(
        [none, *(projection.pre + program.source_slices[projection.source].start for projection in projections)]
    )
    post = np.concatenate(
        [none, *(projection.post + program.population_slices[projection.target].start for projection in projections)]
    )
    weight = np.concatenate([np.zeros(0), *(projection.weights for projection in projections)])
    delays, delay_number = np.unique(
        np.concatenate([none, *(projection.delays for projection in projections)]), return_inverse=True
    )
    keys = delay_number * (senders + 1) + sender
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], np.arange(delays.size * (senders + 1))).astype(np.uint32)

    sizes = [projection.pre.size for projection in plastic]
    rules, memories = np.zeros(len(plastic), kernel.RULE), np.zeros(sum(sizes), kernel.MEMORY)
    for record, projection, last in zip(rules, plastic, np.cumsum(sizes), strict=True):
        for name, value in {
            "first": last - projection.pre.size,
            "last": last,
            **_describe(program, projection),
        }.items():
            record[name] = value
    memories["rule"] = np.repeat(np.arange(len(plastic)), sizes)
    memories["synapse"] = np.argsort(order)[: memories.size]
    memories["post"], memories["first_weight"] = post[: memories.size], weight[: memories.size]
    memories["arrival"], memories["level"] = -np.inf, rules["kind"][memories["rule"]] == kernel.GAIN
    onto = np.argsort(memories["post"], kind="stable")

    breaks = (np.diff(post[order], prepend=0) != 1) & (np.diff(keys[order], prepend=-1) == 0) | (order < memories.size)
    consecutive = np.bincount(keys, minlength=first.size) >= _MIN_DENSE_ROW
    consecutive[keys[order][breaks]] = False
    graded = any(channels.kind != "spikes" for channels in program.inputs)
    convolutions = lay_out_convolutions(
        program, [projection for projection in program.projections if projection.convolution]
    )
    synapses = kernel.Synapses(
        delays=delays,
        first=first.reshape(delays.size, senders + 1),
        post=post[order].astype(np.uint32),
        weight=weight[order],
        memory=np.where(order < memories.size, order, -1).astype(np.int32),
        history=np.zeros((rows, senders + 1), np.int32),
        sizes=np.zeros((rows, program.channels * graded)),
        consecutive=consecutive.reshape(delays.size, senders + 1),
        matrices=_lay_out_matrices(program, dense),
        convolutions=convolutions,
        sums=np.zeros((2, convolutions.max_outputs)),
    )
    first_onto = np.searchsorted(memories["post"][onto], np.arange(program.neurons + 1))
    return synapses, kernel.Learning(rules, memories, first_onto, onto)


def _is_dense(projection: FloatProjection) -> bool:
    targets, senders = projection.shape
    return projection.pre.size >= senders * max(_MIN_DENSE_ROW, targets * _MIN_DENSE_SHARE) and not np.ptp(
        projection.delays
    )


def _lay_out_matrices(program: FloatProgram, dense: list[FloatProjection]) -> kernel.Matrices:
    """Training libraries store in 32 bits what a spike adds on its first step, so `singles` hold that form."""
    scales = np.ones(program.neurons)
    for population in program.populations:
        if isinstance(neuron := population.neuron, LIF):
            scales[program.population_slices[population.name]] = 1 / share_lost(
                neuron.tau_current_ms, program.dt_s * 1000
            )
    records, singles, doubles = [], [np.zeros(0)], [np.zeros(0)]
    for projection in dense:
        source, target = program.source_slices[projection.source], program.population_slices[projection.target]
        (targets, senders), matrix = projection.shape, projection.dense(projection.weights)
        first_step = matrix / scales[target, None]
        is_single = np.allclose(first_step.astype(np.float32), first_step, rtol=_DOUBLE_ROUNDING, atol=0)
        store, matrix = (singles, first_step) if is_single else (doubles, matrix)
        first_weight = sum(map(len, store))
        records.append(
            (source.start, source.stop, target.start, targets, projection.max_delay, first_weight, is_single)
        )
        padded = np.pad(matrix, ((0, -targets % kernel.TILE_WIDTH), (0, 0)))
        store.append(padded.reshape(-1, kernel.TILE_WIDTH, senders).swapaxes(1, 2).ravel())
    return kernel.Matrices(
        records=np.array(records, kernel.MATRIX),
        singles=np.concatenate(singles, out=aligned_zeros((sum(map(len, singles)),), np.float32)),
        doubles=np.concatenate(doubles, out=aligned_zeros((sum(map(len, doubles)),), np.float64)),
        scales=scales,
        ones=np.ones(program.channels + program.neurons),
        sums=np.zeros(kernel.TILE_WIDTH),
    )


def _filled_if_dense(projection: FloatProjection) -> FloatProjection:
    """Store the zeros of a dense projection as synapses too, so that each sender's row can be added as a vector."""
    if not _is_dense(projection):
        return projection
    targets, senders = projection.shape
    pre, post = np.indices((senders, targets), np.int32).reshape(2, -1)
    weights, delays = projection.dense(projection.weights).T.ravel(), np.full(pre.size, projection.max_delay)
    return replace(projection, pre=pre, post=post, weights=weights, delays=delays)


def _describe(program: FloatProgram, projection: FloatProjection) -> dict[str, float]:
    rule, dt_ms = projection.plasticity, program.dt_s * 1000
    assert rule is not None
    fields: dict[str, float] = {
        "target": program.population_slices[projection.target].start,
        "columns": projection.shape[0],
        "interval": projection.interval_steps,
        "learning_steps": projection.learning_steps,
        "low": rule.min_weight_mv,
        "high": rule.max_weight_mv,
        "step_s": program.dt_s,
    }
    match rule:
        case HomeostaticSTDP():
            same = ("scaling", "pair_scaling", "damping", "target_hz", "averaging_s")
            fields |= {name: getattr(rule, name) for name in same}
            fields |= {"kind": kernel.HOMEOSTATIC, "before": rule.potentiation, "after": -rule.depression}
            fields |= {"tau_before": rule.tau_pre_ms / dt_ms, "tau_after": rule.tau_post_ms / dt_ms}
        case GainControl():
            fields |= {"kind": kernel.GAIN, "scaling": rule.learning_rate}
            fields |= {"target_hz": rule.target_hz, "group_size": rule.group_size}
        case WeightDependentSTDP():
            fields |= {"kind": kernel.WEIGHT_DEPENDENT, "before": rule.potentiation_mv, "after": -rule.depression_mv}
            fields |= {"tau_before": rule.tau_ms / dt_ms, "tau_after": rule.tau_ms / dt_ms}
            fields |= {"max_factor": rule.max_depression_factor}
        case CoincidenceInhibition():
            fields |= {"kind": kernel.COINCIDENCE, "before": -rule.strengthening_mv, "after": rule.weakening_mv}
            fields |= {"tau_before": rule.window_ms / dt_ms + 1e-9}
        case WinnerSTDP():
            fields |= {"kind": kernel.WINNER, "before": rule.rewarded_before, "after": rule.rewarded_after}
            fields |= {"punished_before": rule.punished_before, "punished_after": rule.punished_after}
            fields |= {"first_reward": program.reward_slices[projection.target].start}
    return fields
