"""How a program lies in a microcontroller's memory.

Input that is under way waits in the ring: a row of 32-bit sums for each step to come, and a column for each neuron. The
present row moves forward through spare rows, and when those run out the live rows are copied back to the start. So a
synapse is a fixed offset from the present row, and never has to wrap.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection, Program
from spikebeat.errors import CompileError

#: Channels, neurons and rewards are numbered in 16 bits, in the C and on the serial line.
MAX_UNITS = 2**16 - 2
#: Words after the ring's end, since Thumb code copies whole blocks.
RING_SLACK_WORDS = 40
#: Rows. More would take RAM and save under a quarter of an instruction for each neuron update.
_MAX_SPARE_ROWS = 64
#: Wide networks get fewer spare rows, to stay within this.
_MAX_SPARE_BYTES = 32 * 1024
#: Words. Thumb code reaches a neuron's current, and then its late bias, from its voltage with an offset of 12 bits.
_MAX_UNROLLED_REACH = 1000
#: Thumb code reaches any live row with one addition.
_MAX_UNROLLED_RING_BYTES = 2**20 - 2**13
#: As code a synapse takes 12 bytes, and in a table 4. This bounds that code at about 200 kB.
_MAX_INLINED_SYNAPSES = 2**14
#: A wider input is mostly silent, as the classifier's is, and not worth the flash.
_MAX_INLINED_CHANNELS = 256


class SynapseTable(NamedTuple):
    """Synapses in rows: one for each sender or, of a convolution, for each input channel and tap."""

    #: Where each row starts, and the last one ends.
    first: np.ndarray
    #: In words from the present row of the ring. Of a convolution, to the first place of the filter's image.
    offsets: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Layout:
    """The sizes and tables of one program. Making it raises `CompileError` for what the C cannot express."""

    program: Program

    def __post_init__(self) -> None:
        if refusal := _refusal(self.program) or self._range_refusal():
            raise CompileError(refusal)

    @cached_property
    def live_rows(self) -> int:
        """The row of the step before, the present one, one for each step of delay, and one that nothing has reached."""
        return max((projection.max_delay for projection in self.program.projections), default=0) + 3

    @cached_property
    def spare_rows(self) -> int:
        return max(
            self.live_rows // 2,
            min(_MAX_SPARE_ROWS, 4 * self.live_rows, _MAX_SPARE_BYTES // (4 * self.program.neurons)),
        )

    @property
    def ring_words(self) -> int:
        return (self.live_rows + self.spare_rows) * self.program.neurons + RING_SLACK_WORDS

    @cached_property
    def static_projections(self) -> tuple[CompiledProjection, ...]:
        """Those that have synapses and do not learn."""
        return tuple(
            projection for projection in self.program.projections if projection.pre.size and not projection.rule
        )

    @cached_property
    def weight_bits(self) -> int:
        """The low bits of a table's entry, which hold the weight with its sign. The others hold the offset."""
        largest = max((int(np.abs(projection.weights).max()) for projection in self.static_projections), default=1)
        return largest.bit_length() + 1

    @cached_property
    def late_populations(self) -> tuple[CompiledPopulation, ...]:
        """Those with a bias that begins some steps after a reset."""
        return tuple(
            population
            for population in self.program.populations
            if np.any((population.onsets > 0) & ((direct_bias(population) != 0) | (synaptic_bias(population) != 0)))
        )

    @cached_property
    def is_unrolled(self) -> bool:
        """Whether a Cortex-M gets straight-line Thumb code for the neurons, in place of the portable loop."""
        neurons = self.program.neurons
        reach = neurons * (2 if self.late_populations else 1)
        return reach <= _MAX_UNROLLED_REACH and 4 * self.live_rows * neurons <= _MAX_UNROLLED_RING_BYTES

    @cached_property
    def inlined(self) -> tuple[CompiledProjection, ...]:
        """The projections whose synapses are instructions in the Thumb code. The smallest go first."""
        if not self.is_unrolled:
            return ()
        sources = {
            *self.program.population_slices,
            *(
                part.name
                for part in self.program.inputs
                if part.kind == "spikes" and part.size <= _MAX_INLINED_CHANNELS
            ),
        }
        listed = (projection for projection in self.static_projections if not projection.convolution)
        candidates = sorted((one for one in listed if one.source in sources), key=lambda one: one.pre.size)
        totals = np.cumsum([projection.pre.size for projection in candidates])
        return tuple(candidates[: np.searchsorted(totals, _MAX_INLINED_SYNAPSES, side="right")])

    @cached_property
    def memory_steps(self) -> int | None:
        """For how many steps the network remembers anything but the currents that only its inputs feed.

        None if that has no bound. Where it has one, a long silence need only decay those currents.
        """
        program = self.program
        inner = [projection for projection in self.static_projections if projection.source in program.population_slices]
        links = nx.from_edgelist([(projection.source, projection.target) for projection in inner], nx.DiGraph)
        for population in program.populations:
            is_fed = any(projection.target == population.name for projection in inner)
            lasting = voltage_kept(population), current_kept(population) * is_fed
            if np.any([*lasting, direct_bias(population), synaptic_bias(population)]):
                return None
        if program.plastic_projections or not nx.is_directed_acyclic_graph(links):
            return None
        return 1 + sum(projection.max_delay + 1 for projection in inner)

    @cached_property
    def table_groups(self) -> list[tuple[CompiledProjection, ...]]:
        """The static projections by table. Those that can share one do, so that a spike looks up one row."""
        groups: dict[object, tuple[CompiledProjection, ...]] = {}
        for projection in self.static_projections:
            key = (
                projection.source,
                projection.weight_exp,
                projection in self.inlined,
                projection.convolution and projection,
            )
            groups[key] = (*groups.get(key, ()), projection)
        return list(groups.values())

    def table(self, *projections: CompiledProjection) -> SynapseTable:
        """The synapses of one static projection, or of one of `table_groups`."""
        rows, offsets = np.hstack([self._rows_and_offsets(projection) for projection in projections])
        weights = np.concatenate([projection.weights for projection in projections]).astype(np.int64)
        row_count = projections[0].shape[1]
        if convolution := projections[0].convolution:
            row_count = convolution.input_shape[0] * math.prod(convolution.kernel_shape[2:])
        order = np.lexsort((offsets, rows))
        first = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=row_count))])
        return SynapseTable(first, offsets[order], weights[order])

    def _rows_and_offsets(self, projection: CompiledProjection) -> np.ndarray:
        rows, targets = projection.pre.astype(np.int64), projection.post.astype(np.int64)
        if convolution := projection.convolution:
            group = targets // (convolution.filters // convolution.groups)
            rows, targets = rows + group * math.prod(convolution.kernel_shape[1:]), targets * convolution.places
        first_target = self.program.population_slices[projection.target].start
        return np.array(
            [rows, (projection.delays.astype(np.int64) + 1) * self.program.neurons + first_target + targets]
        )

    def _range_refusal(self) -> str | None:
        if self.live_rows * self.program.neurons < 2 ** (32 - self.weight_bits):
            return None
        return (
            f"{self.program.name} has {self.program.neurons:,} neurons and delays of up to {self.live_rows - 3:,} "
            "steps, which is more input under way than the C can address.\nShorten its delays."
        )


def direct_bias(population: CompiledPopulation) -> np.ndarray:
    """What each neuron's voltage gains in a step, in the unit of the state."""
    return population.bias_mant.astype(np.int64) << population.bias_exp


def synaptic_bias(population: CompiledPopulation) -> np.ndarray:
    """What each neuron's current gains in a step, in the unit of the state."""
    if population.synaptic_bias is None:
        return np.zeros(population.size, np.int64)
    return population.synaptic_bias.astype(np.int64) << fx.STATE_SHIFT


def current_kept(population: CompiledPopulation) -> np.ndarray:
    """The share of its current that each neuron keeps in a step, in 4096ths."""
    return np.full(population.size, fx.DECAY_UNITY - 1) - population.du


def voltage_kept(population: CompiledPopulation) -> np.ndarray:
    """The share of its voltage that each neuron keeps in a step, in 4096ths."""
    return np.full(population.size, fx.DECAY_UNITY) - population.dv


def thresholds(population: CompiledPopulation) -> np.ndarray:
    """By neuron, in the unit of the state."""
    return np.full(population.size, population.vth, np.int64) << fx.STATE_SHIFT


def program_digest(program: Program) -> int:
    """32 bits of a hash of all that decides a program's spikes. Names, targets and placements do not."""
    if refusal := _refusal(program):
        raise CompileError(refusal)
    places = {name: (place.start, place.stop) for name, place in program.source_slices.items()}
    digest = hashlib.sha256(repr([(part.size, part.kind) for part in program.inputs]).encode())
    for population in program.populations:
        biases = direct_bias(population), synaptic_bias(population), population.onsets
        for values in (population.size, population.du, population.dv, population.vth, *biases):
            digest.update(np.asarray(values, "<i8").tobytes())
    for projection in program.projections:
        ends = places[projection.source], places[projection.target]
        digest.update(repr((ends, projection.pre.size, projection.rule, projection.convolution)).encode())
        for values in (projection.weight_exp, projection.pre, projection.post, projection.weights, projection.delays):
            digest.update(np.asarray(values, "<i8").tobytes())
    return int.from_bytes(digest.digest()[:4], "big")


def _refusal(program: Program) -> str | None:
    if isinstance(program, FloatProgram):
        return (
            f"{program.name} is compiled for the target cpu, in floating point, and the C has only integers.\n"
            "Compile it for a fixed-point target, such as cortex-m4."
        )
    if (units := program.channels + program.neurons) > MAX_UNITS:
        return f"{program.name} has {units:,} channels and neurons, and the C holds at most {MAX_UNITS:,}."
    return None
