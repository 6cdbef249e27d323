"""What a program's C takes on a Cortex-M4: instructions, flash and RAM.

Thumb code is counted line by line. For the parts in C the constants were counted under Unicorn, with
arm-none-eabi-gcc 12 at -O2; `python -m benchmarks.host --check` holds the sum to the count.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.c.layout import Layout, current_kept, direct_bias, program_digest, synaptic_bias
from spikebeat.compiler.c.thumb import CHANNEL_INSTRUCTIONS, SPIKE_INSTRUCTIONS, ThumbCode, instruction_count
from spikebeat.compiler.program import CompiledProjection, Program

# Instructions.
#: The call of `step`, and moving on to the next row.
_PER_STEP = 23
#: The call of `spike` or `value`, up to the first synapse.
_PER_INPUT = 8
#: Finding a sender's row in a table.
_PER_ROW = 10
#: One synapse of a table.
_PER_TABLE_EVENT = 8
#: Asking whether a neuron that fired is a sender of one table.
_PER_TABLE_SEARCH = 6
#: Finding a sender's pixel, and then each row and each tap of the kernel.
_PER_PIXEL = 22
_PER_KERNEL_ROW = 8
_PER_TAP = 14
#: One neuron in the portable loop, and what a lasting current, each table of biases and their onsets add.
_PER_NEURON = 26
_PER_CURRENT = 8
_PER_BIAS = 2
_PER_ONSET = 8
#: Listing a neuron that fired, in the portable loop.
_PER_SPIKE = 2
#: One word of the ring, in the portable copy.
_PER_COPIED_WORD = 4
#: Of a projection that learns: its random numbers, each sender and each target on every step, and a visit to a synapse.
_PER_RULE = 210
_PER_PLASTIC_ROW = 25
_PER_PLASTIC_COLUMN = 45
_PER_WEIGHT_UPDATE = 45
#: The decay of one synapse's tag, under a rule with a reward.
_PER_TAG = 65
#: A spike leaves its synapses tagged for about this many time constants.
_TAG_LIFETIMES = 3

# Bytes.
_BYTES_PER_INSTRUCTION = 4
#: The calls, and the code for each population and each table.
_FIXED_CODE_BYTES = 600
_CODE_BYTES_PER_PART = 260
#: The learning engine, and each rule with its two tables of decay.
_PLASTIC_CODE_BYTES = 2400
_BYTES_PER_RULE = 240 + 2 * 8 * (fx.MAX_TRACE + 1)

_MAX_KEPT_PROGRAMS = 4
_by_content: dict[tuple[object, ...], ThumbCode] = {}


@dataclass(frozen=True, eq=False)
class InstructionCosts:
    """The instructions of a run, from its steps and each sender's spikes."""

    #: With no spike at all. The ring's copy is spread over the steps between two copies.
    per_step: float
    #: By input channel and then neuron, with all of its synapses.
    per_spike: np.ndarray
    #: Likewise by sender: the steps for which a spike leaves tags to decay, and what each such step takes.
    tagged_steps: np.ndarray
    per_tagged_step: np.ndarray

    def total(self, steps: int, spikes: np.ndarray) -> float:
        """The instructions of a run of this many steps, with these spike counts by channel and neuron."""
        tags = np.minimum(spikes * self.tagged_steps, steps) @ self.per_tagged_step
        return steps * self.per_step + float(spikes @ self.per_spike + tags)


class Footprint(NamedTuple):
    """The memory of a program's C. The flash is an upper estimate."""

    flash_bytes: int
    ram_bytes: int


def instruction_costs(program: Program) -> InstructionCosts:
    """What a Cortex-M4 executes for a program. Raises `CompileError` if the C cannot express it.

    What learning takes depends on the timing of the spikes, so for a program that learns this is only a rough guide.
    """
    layout, thumb = _laid_out(program)
    program = layout.program
    per_step, per_spike = _thumb_costs(thumb) if layout.is_unrolled else _portable_costs(layout)
    per_spike[: program.channels] += _PER_INPUT
    for group in _tables_of(layout):
        per_spike[program.source_slices[group[0].source]] += _table_costs(group)
        per_spike[program.channels :] += _PER_TABLE_SEARCH * (group[0].source in program.population_slices)
    tagged_steps, per_tagged_step = np.zeros((2, per_spike.size))
    for projection in program.plastic_projections:
        columns, rows = projection.shape
        if projection.rule and (eligibility := projection.rule.eligibility):
            senders, tau_steps = (
                program.source_slices[projection.source],
                2**fx.ACCUMULATOR_SHIFT / max(eligibility.decay.value, 1),
            )
            tagged_steps[senders] = np.maximum(tagged_steps[senders], _TAG_LIFETIMES * tau_steps)
            per_tagged_step[senders] += _PER_TAG * projection.fan_out
        per_step += _PER_RULE + _PER_PLASTIC_ROW * rows + _PER_PLASTIC_COLUMN * columns
        per_spike[program.source_slices[projection.source]] += _PER_WEIGHT_UPDATE * projection.fan_out
        per_spike[program.source_slices[projection.target]] += _PER_WEIGHT_UPDATE * projection.fan_in
    return InstructionCosts(_PER_STEP + per_step, per_spike, tagged_steps, per_tagged_step)


def footprint(program: Program) -> Footprint:
    """The flash and RAM of a program's C on a Cortex-M4. Raises `CompileError` if the C cannot express it."""
    layout, thumb = _laid_out(program)
    program = layout.program
    tables = _tables_of(layout)
    flash = _FIXED_CODE_BYTES + _CODE_BYTES_PER_PART * (len(tables) + len(program.populations))
    # Biases, onsets and parameters that differ by neuron: six tables at most.
    flash += 6 * 4 * program.neurons
    for group in tables:
        first = layout.table(*group).first
        flash += 4 * int(first[-1]) + first.size * (2 if first[-1] < 2**16 else 4)
    if layout.is_unrolled:
        routines = instruction_count(thumb.update) + instruction_count(thumb.copy) + _thumb_costs(thumb)[1].sum()
        # Each channel of an input whose synapses are code has a word in a table of jumps.
        jumps = np.count_nonzero(_thumb_costs(thumb)[1][: program.channels])
        flash += _BYTES_PER_INSTRUCTION * int(routines + jumps)
    ram = 4 * layout.ring_words + (14 if layout.late_populations and layout.is_unrolled else 10) * program.neurons + 16
    if plastic := program.plastic_projections:
        synapses = sum(projection.pre.size for projection in plastic)
        columns, rows = np.sum([projection.shape for projection in plastic], axis=0).tolist()
        flash += _PLASTIC_CODE_BYTES + _BYTES_PER_RULE * len(plastic) + 4 * (synapses + rows)
        ram += 4 * (synapses + columns) + 2 * rows + program.channels + 2 * program.neurons + 48 * len(plastic) + 16
    return Footprint(flash, ram)


def _laid_out(program: Program) -> tuple[Layout, ThumbCode]:
    """Each target and each recording of a batch asks about the same few programs, so they are kept by content."""
    key = program_digest(program), *program.source_slices
    if key not in _by_content:
        if len(_by_content) == _MAX_KEPT_PROGRAMS:
            del _by_content[next(iter(_by_content))]
        _by_content[key] = ThumbCode(Layout(program))
    return _by_content[key].layout, _by_content[key]


def _copied_words_per_step(layout: Layout) -> float:
    return (layout.live_rows + layout.spare_rows) * layout.program.neurons / layout.spare_rows


def _thumb_costs(thumb: ThumbCode) -> tuple[float, np.ndarray]:
    program = thumb.layout.program
    per_spike = thumb.send_instructions.astype(float)
    per_spike[program.channels :] += SPIKE_INSTRUCTIONS
    for name in {projection.source for projection in thumb.layout.inlined} & program.input_slices.keys():
        per_spike[program.input_slices[name]] += CHANNEL_INSTRUCTIONS
    copying = _copied_words_per_step(thumb.layout) / thumb.copy_words_per_loop * instruction_count(thumb.copy_loop)
    return instruction_count(thumb.update) + copying, per_spike


def _portable_costs(layout: Layout) -> tuple[float, np.ndarray]:
    program = layout.program
    per_step = _PER_COPIED_WORD * _copied_words_per_step(layout)
    for population in program.populations:
        bias_tables = int(direct_bias(population).any()) + int(synaptic_bias(population).any())
        biases = bias_tables * (_PER_BIAS + _PER_ONSET * population.onsets.any())
        per_step += population.size * int(_PER_NEURON + _PER_CURRENT * current_kept(population).any() + biases)
    return float(per_step), np.repeat([0.0, _PER_SPIKE], [program.channels, program.neurons])


def _tables_of(layout: Layout) -> list[tuple[CompiledProjection, ...]]:
    return [group for group in layout.table_groups if group[0] not in layout.inlined]


def _table_costs(group: tuple[CompiledProjection, ...]) -> np.ndarray:
    """By sender."""
    synapses = [projection.summed_by_source(np.ones(projection.pre.size)) for projection in group]
    events = _PER_TABLE_EVENT * np.sum(synapses, axis=0)
    if not (convolution := group[0].convolution):
        return _PER_ROW + events
    down, along = convolution.windows
    taps = down.size * along.size / math.prod(window.stride for window in convolution.windows)
    return _PER_PIXEL + _PER_KERNEL_ROW * down.size + _PER_TAP * taps + events
