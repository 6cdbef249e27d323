"""A program laid out in the kernel's arrays, with its state. The emulator and Lava's fused model both run one."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from spikebeat.backends import kernel
from spikebeat.backends.interface import Block
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledProjection, CompiledRule, Program
from spikebeat.errors import BackendError

#: Neuron updates between two chances to see Ctrl-C.
_MOST_UPDATES_A_CALL = 2**28
#: With fewer, threads would spend more time waiting for each other than they save.
_LEAST_NEURONS_A_THREAD = 4096
#: Of the ring of delayed input: neurons × the longest delay.
_MOST_RING_ENTRIES = 2**29
_LEAST_SPARE_ROWS = 64
#: Lava seeds the rounding of every projection's weights with this.
_WEIGHT_ROUNDING_SEED = 2
_CACHE_LINE_BYTES = 64


class Machine:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._width = -(-program.neurons // kernel.LANES) * kernel.LANES
        self._shards = _lay_out_shards(program, self._width, _threads_for(program))
        self._plastic = _lay_out_plastic(program) if program.plastic_projections else None
        widest = max(shard.active_counts.size for shard in self._shards)
        self._fired = np.zeros((2, len(self._shards), 1 + program.channels + widest), np.uint32)
        self._ring_row = 0
        biased = any(population.bias_mant.any() for population in program.populations)
        self._can_rest = self._plastic is None and len(self._shards) == 1 and not biased
        self._generators = [_lava_generators(each.rule) for each in program.projections if each.rule]

    def advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block:
        """Run one step for each row of `stimulus` (uint8) and `reward` (int8)."""
        steps, neurons = len(stimulus), self._program.neurons
        # One type of array, so that Numba compiles the kernel once.
        stimulus, reward = np.require(stimulus, np.uint8, ["C", "W"]), np.require(reward, np.int8, ["C", "W"])
        raster = np.empty((steps, self._width), np.uint8)
        states = np.empty((steps if trace else 0, 2, self._width), np.int32)
        spike_counts, active_counts = np.zeros(self._program.channels + neurons, np.int64), np.zeros(neurons, np.int64)
        most = min(kernel.MOST_STEPS, 1 + _MOST_UPDATES_A_CALL // self._width)
        for start in range(0, max(steps, 1), most):
            part = slice(start, start + most)
            inputs = stimulus[part], reward[part], self._draw(len(stimulus[part]))
            self._run(self._can_rest and not trace, *inputs, spike_counts, raster[part], states[part])
            for shard in self._shards:
                counts = active_counts[shard.first_neuron :][: shard.active_counts.size]
                counts += shard.active_counts[: counts.size]
                shard.active_counts[:] = 0
        return Block(
            raster[:, :neurons].view(bool), spike_counts, active_counts, states[..., :neurons] if trace else None
        )

    def _run(self, can_rest: bool, *arrays: np.ndarray) -> None:
        def run(shard: kernel.Shard, progress: np.ndarray | None) -> int:
            return kernel.run_steps(shard, self._plastic, progress, self._fired, self._ring_row, can_rest, *arrays)

        self._ring_row = run(self._shards[0], None) if len(self._shards) == 1 else _in_step(run, self._shards)

    def plastic_weights(self) -> np.ndarray:
        """The present weights of all plastic projections, end to end."""
        return np.zeros(0, np.int32) if self._plastic is None else self._plastic.weight.copy()

    def _draw(self, steps: int) -> np.ndarray:
        randoms = np.empty((steps, len(self._generators), 3))
        for number, (pre, post, weights) in enumerate(self._generators):
            # Lava draws twice a step for each kind of trace, and uses the second.
            randoms[:, number, 0] = pre.random(2 * steps)[1::2]
            randoms[:, number, 1] = post.random(2 * steps)[1::2]
            randoms[:, number, 2] = weights.random(steps)
        return randoms


def post_trace_kept(rule: CompiledRule) -> int:
    """In a reward rule the neuron keeps its own trace, and keeps this many 4096ths of it a step."""
    return round(fx.DECAY_UNITY * float(np.exp(-1 / rule.post_tau_steps)))


def _lava_generators(rule: CompiledRule) -> list[np.random.Generator]:
    """The streams that Lava's learning model rounds with, each past the draw that it makes as it starts."""
    generators = [np.random.default_rng(seed) for seed in (rule.seed, rule.seed + 2, _WEIGHT_ROUNDING_SEED)]
    for generator in generators:
        generator.random()
    return generators


def _threads_for(program: Program) -> int:
    """Numba's setting is the processors at hand, unless NUMBA_NUM_THREADS says otherwise. Learning takes one thread."""
    most = 1 if program.plastic_projections else numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return max(1, min(most, program.neurons // _LEAST_NEURONS_A_THREAD))


def _in_step(run: Callable[[kernel.Shard, np.ndarray], int], shards: list[kernel.Shard]) -> int:
    """Run each shard on a thread of its own. None outlives the call, so the process can still fork."""
    progress = _aligned_zeros((len(shards), _CACHE_LINE_BYTES // 8), np.int64)
    with ThreadPoolExecutor(len(shards) - 1) as pool:
        try:
            others = [pool.submit(run, shard, progress) for shard in shards[1:]]
            ring_row = run(shards[0], progress)
        except BaseException:
            # Let no thread wait for one that will never come.
            progress[:] = kernel.MOST_STEPS
            raise
    for other in others:
        other.result()
    return ring_row


def _lay_out_shards(program: Program, width: int, count: int) -> list[kernel.Shard]:
    static = [projection for projection in program.projections if projection.rule is None]
    rows = 1 + max((projection.max_delay for projection in static), default=0)
    if rows * width > _MOST_RING_ENTRIES:
        raise BackendError(
            f"{program.name} has {program.neurons:,} neurons and delays of up to {rows - 1:,} steps, and the limit of "
            f"their product is {_MOST_RING_ENTRIES:,}."
        )
    spare_rows = max(min(rows, _LEAST_SPARE_ROWS), rows // 4) if rows > 1 else 0
    source = _joined([each.pre + program.source_slices[each.source].start for each in static])
    target = _joined([each.post + program.population_slices[each.target].start for each in static])
    delay = _joined([np.broadcast_to(each.delays, each.pre.shape) for each in static])
    weight = _joined([each.weights << (each.weight_exp + fx.STATE_SHIFT) for each in static])
    order = np.argsort(source, kind="stable")
    parameters = _parameters_by_group(program, width)

    shards = []
    for number, (low, high) in enumerate(itertools.pairwise(len(parameters) * np.arange(count + 1) // count)):
        groups, start, neurons = high - low, low * kernel.LANES, (high - low) * kernel.LANES
        own = order[((target >= start) & (target < start + neurons))[order]]
        synapses = np.empty(own.size, kernel.SYNAPSE)
        synapses["offset"], synapses["weight"] = (delay[own] + (rows > 1)) * neurons + target[own] - start, weight[own]
        rows_of_vectors, vectors = _shared_vectors(parameters[low:high])
        words = _aligned_zeros((-(-neurons // 64),), np.uint64)
        shard = kernel.Shard(
            number=number,
            first_neuron=int(start),
            state=_aligned_zeros((groups, 2, kernel.LANES), np.int32),
            parameters=rows_of_vectors,
            vectors=vectors,
            active_counts=_aligned_zeros((neurons,), np.uint16),
            first=_first_of_each(source[own], program.channels + program.neurons),
            synapses=synapses,
            ring=_aligned_zeros(((rows + spare_rows) * neurons,), np.int32),
            rows=rows,
            group_bits=words.view(np.uint16),
            word_bits=words,
        )
        shards.append(shard)
    return shards


def _parameters_by_group(program: Program, width: int) -> np.ndarray:
    fields = np.zeros((kernel.PARAMETERS, width), np.int32)
    for population in program.populations:
        place = program.population_slices[population.name]
        fields[kernel.CURRENT_KEPT, place] = fx.DECAY_UNITY - population.du - 1
        fields[kernel.VOLTAGE_KEPT, place] = fx.DECAY_UNITY - population.dv
        fields[kernel.BIAS, place] = population.bias_mant.astype(np.int32) << population.bias_exp
        fields[kernel.THRESHOLD, place] = population.vth << fx.STATE_SHIFT
    return fields.reshape(kernel.PARAMETERS, -1, kernel.LANES).swapaxes(0, 1)


def _shared_vectors(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct vector once, in the order in which the kernel meets them, and the row of each group's."""
    row_of: dict[bytes, int] = {}
    rows = [row_of.setdefault(vector.tobytes(), len(row_of)) for vector in parameters.reshape(-1, kernel.LANES)]
    vectors = _aligned_zeros((len(row_of), kernel.LANES), np.int32)
    vectors.flat[:] = np.frombuffer(b"".join(row_of), np.int32)
    return np.array(rows, np.uint32).reshape(-1, kernel.PARAMETERS), vectors


def _aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Starting on a cache line, so that no vector lies across two and no two threads share one."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 2 * _CACHE_LINE_BYTES, np.uint8)
    return spare[-spare.ctypes.data % _CACHE_LINE_BYTES :][:size].view(dtype).reshape(shape)


def _lay_out_plastic(program: Program) -> kernel.Plastic:
    projections = program.plastic_projections
    rules = np.zeros(len(projections), kernel.RULE)
    rows = columns = 0
    for record, projection in zip(rules, projections, strict=True):
        for name, value in _describe_rule(program, projection).items():
            record[name] = value
        record["first_row"], record["first_column"] = rows, columns
        rows, columns = rows + projection.shape[1], columns + projection.shape[0]
    row = _joined([each.pre + first for each, first in zip(projections, rules["first_row"], strict=True)])
    return kernel.Plastic(
        rules=rules,
        first_of_row=_first_of_each(row, rows),
        pre_trace=np.zeros(rows, np.uint8),
        row_has_tags=np.zeros(rows, np.uint8),
        post_trace=np.zeros(columns, np.int32),
        factors=np.zeros((columns, 3), np.int32),
        post=_joined([projection.post for projection in projections]),
        weight=_joined([projection.weights for projection in projections]),
        tag=np.zeros(row.size, np.int32),
    )


def _describe_rule(program: Program, projection: CompiledProjection) -> dict[str, float]:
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


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int32), *arrays]).astype(np.int32, copy=False)


def _first_of_each(keys: np.ndarray, count: int) -> np.ndarray:
    """Where each key would start if `keys` were sorted, and where the last would end."""
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count))]).astype(np.uint32)
