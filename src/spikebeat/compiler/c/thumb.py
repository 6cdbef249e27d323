"""Straight-line Thumb-2 code for a small program's neurons and synapses.

It gives what the portable C gives, in about a third of the instructions:

- A synapse is a load, an addition and a store, with its offset and weight as immediates.
- Neurons are loaded and stored five at a time.
- A decay toward zero is one `smlal`; see `_decay`.
- The ring's rows start out holding the biases, so no step adds them.
- A wrap or a clip is left out where `ranges_of` shows that it cannot happen.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.c.layout import (
    RING_SLACK_WORDS,
    Layout,
    current_kept,
    direct_bias,
    synaptic_bias,
    thresholds,
    voltage_kept,
)
from spikebeat.compiler.c.ranges import Ranges, ranges_of
from spikebeat.compiler.program import CompiledPopulation

# The first three are the arguments of `update`, and each moves forward as it is used.
_VOLTAGES = "r0"
_RING = "r1"
_FIRED = "r2"
_FACTOR = "r3"
#: A group's old values. Once they have decayed, these registers are free.
_OLD = ("r4", "r5", "r6", "r7", "r8")
#: A group's input, which becomes its new values.
_NEW = ("r9", "r10", "r11", "r12", "lr")
#: What `copy` moves at once.
_COPIED = ("r3", *_OLD, *_NEW[:4])
_BLOCKS_PER_LOOP = RING_SLACK_WORDS // len(_COPIED)
_SAVE = "push {r4-r11, lr}"
_RETURN = "pop {r4-r11, pc}"
#: A share in 4096ths, shifted by this, is a share of 2**32.
_FACTOR_SHIFT = 20
#: The reach of a load's offset, in bytes.
_PAGE_BYTES = 4096
#: The instructions in a neuron's entry of `spikes` and in a channel's entry of `channels`, without their synapses.
SPIKE_INSTRUCTIONS = 4
CHANNEL_INSTRUCTIONS = 1


@dataclass(frozen=True, eq=False)
class ThumbCode:
    """The routines of a layout that `is_unrolled`. Each is a list of lines, with `;` between instructions."""

    layout: Layout

    @cached_property
    def _ranges(self) -> dict[str, Ranges]:
        program = self.layout.program
        return {population.name: ranges_of(program, population) for population in program.populations}

    def stores_current(self, population: CompiledPopulation) -> bool:
        """If not, a neuron's current is just its input of this step, and its direct bias waits in the ring too."""
        is_late = population in self.layout.late_populations
        return is_late or bool(current_kept(population).any()) or self._ranges[population.name].may_wrap

    @cached_property
    def empty_row(self) -> np.ndarray:
        """What a row of the ring holds before any spike has reached it."""
        return np.concatenate(
            [
                synaptic_bias(population) + (0 if self.stores_current(population) else direct_bias(population))
                for population in self.layout.program.populations
            ]
        )

    @cached_property
    def update(self) -> list[str]:
        """One step of all neurons. A neuron that fires branches to its entry of `spikes`."""
        lines = [_SAVE, f"movs {_FACTOR}, #0"]
        factor = _Factor()
        for population, group in self._groups():
            lines += self._update_group(population, group, factor)
        return [*lines, f"mov r0, {_FIRED}", _RETURN]

    @cached_property
    def spikes(self) -> dict[int, list[str]]:
        """By neuron: reset it, list it, send its spike, and go back."""
        program, routines = self.layout.program, {}
        for population, group in self._groups():
            for neuron, register in zip(group if population.spiking else (), _NEW, strict=False):
                routines[neuron] = [
                    f".Lspike{neuron}: mov {register}, #0; movw r4, #{neuron}; strh r4, [{_FIRED}], #2",
                    *self._send(program.channels + neuron, _RING, "r4", "r5"),
                    f"b .Lback{neuron}",
                ]
        return routines

    @cached_property
    def channels(self) -> dict[str, list[list[str]]]:
        """By input and then by channel: send its spike. The present row is the first argument."""
        sources = {projection.source for projection in self.layout.inlined}
        return {
            name: [[*self._send(channel, "r0", "r1", "r2"), "bx lr"] for channel in range(place.start, place.stop)]
            for name, place in self.layout.program.input_slices.items()
            if name in sources
        }

    @property
    def copy_words_per_loop(self) -> int:
        return _BLOCKS_PER_LOOP * len(self._copied)

    @property
    def copy_loop(self) -> list[str]:
        """Copy forward from r1 to r0, up to r2 or a little past it."""
        block = f"ldm r1!, {_listed(self._copied)}; stm r0!, {_listed(self._copied)}"
        return [*[block] * _BLOCKS_PER_LOOP, "cmp r0, r2; blo 1b"]

    @property
    def copy(self) -> list[str]:
        return [_SAVE, "1:", *self.copy_loop, _RETURN]

    @property
    def _copied(self) -> Sequence[str]:
        # No more than a row, so that a copy onto the next row repeats that row.
        return _COPIED[: self.layout.program.neurons]

    def _groups(self) -> Iterator[tuple[CompiledPopulation, range]]:
        program = self.layout.program
        for population in program.populations:
            place = program.population_slices[population.name]
            for start in range(place.start, place.stop, len(_NEW)):
                yield population, range(start, min(start + len(_NEW), place.stop))

    def _update_group(self, population: CompiledPopulation, group: range, factor: "_Factor") -> Iterator[str]:
        program, ranges = self.layout.program, self._ranges[population.name]
        start = group.start - program.population_slices[population.name].start
        members = slice(start, start + len(group))
        old, new = _OLD[: len(group)], _NEW[: len(group)]
        yield f"ldm {_RING}!, {_listed(new)}"
        if self.stores_current(population):
            biases, currents = direct_bias(population)[members].tolist(), ranges.current[members]
            shares = current_kept(population)[members].tolist()
            for lane, (register, bias, largest, kept) in enumerate(zip(new, biases, currents, shares, strict=True)):
                address = f"[{_VOLTAGES}, #{4 * (program.neurons + lane)}]"
                yield f"ldr r4, {address}"
                yield from _decay(register, "r4", "r5", kept, largest, factor)
                if largest >= fx.STATE_LIMIT:
                    yield _wrap(register)
                yield f"str {register}, {address}"
                if bias and population in self.layout.late_populations:
                    yield f"ldr r4, [{_VOLTAGES}, #{4 * (2 * program.neurons + lane)}]; add {register}, r4"
                else:
                    yield from _add(register, bias)
        largest, shares = ranges.voltage[members], voltage_kept(population)[members].tolist()
        # A large voltage needs a register to spare, so its group is loaded one by one.
        if is_small := largest.max() < 2**_FACTOR_SHIFT:
            yield f"ldm {_VOLTAGES}, {_listed(old)}"
        for lane, register in enumerate(new):
            if not is_small:
                yield f"ldr r4, [{_VOLTAGES}, #{4 * lane}]"
            source = old[lane] if is_small else "r4"
            yield from _decay(register, source, "r5", shares[lane], largest[lane], factor)
            if largest[lane] >= fx.STATE_LIMIT - 1:
                yield _clip(register)
        if population.spiking:
            yield from _compare(group, thresholds(population)[members].tolist())
        yield f"stm {_VOLTAGES}!, {_listed(new)}"

    @cached_property
    def send_instructions(self) -> np.ndarray:
        """By channel and then neuron: the instructions of its inlined synapses, without writing them out."""
        program, (senders, offsets, weights) = self.layout.program, self._synapses
        sizes, size_of = np.unique(np.abs(weights), return_inverse=True)
        additions = np.array([len(list(_immediates(size))) for size in sizes.tolist()], np.int64)[size_of]
        pages = offsets // _PAGE_BYTES
        is_new_page = (pages > 0) & ((np.diff(senders, prepend=-1) != 0) | (np.diff(pages, prepend=0) != 0))
        return np.bincount(senders, 2 + additions + is_new_page, program.channels + program.neurons)

    @cached_property
    def _synapses(self) -> np.ndarray:
        """Rows of senders, offsets and weights, sorted. An offset is in bytes from where the ring's register points
        when that sender spikes, and a weight is in the unit of the state."""
        program, parts = self.layout.program, [np.zeros((3, 0), np.int64)]
        passed_words = np.zeros(program.channels + program.neurons, np.int64)
        for _, group in self._groups():
            passed_words[program.channels :][group] = group.stop
        for projection in self.layout.inlined:
            table, start = self.layout.table(projection), program.source_slices[projection.source].start
            senders = start + np.repeat(np.arange(table.first.size - 1), np.diff(table.first))
            weights = table.weights << (projection.weight_exp + fx.STATE_SHIFT)
            parts.append(np.array([senders, 4 * (table.offsets - passed_words[senders]), weights]))
        synapses = np.hstack(parts)
        return synapses[:, np.lexsort(synapses[1::-1])]

    def _send(self, sender: int, ring: str, scratch: str, page_register: str) -> Iterator[str]:
        first, end = np.searchsorted(self._synapses[0], [sender, sender + 1])
        base, base_page = ring, 0
        for offset, weight in self._synapses[1:, first:end].T.tolist():
            page, within = divmod(offset, _PAGE_BYTES)
            if page != base_page:
                base, base_page = page_register, page
                yield f"add {base}, {ring}, #{page * _PAGE_BYTES}"
            address = f"[{base}, #{within}]"
            yield "; ".join([f"ldr {scratch}, {address}", *_add(scratch, weight), f"str {scratch}, {address}"])


def instruction_count(lines: Sequence[str]) -> int:
    """The instructions of some lines of a routine. One that an `it` skips counts, since it takes its cycle."""
    return sum(line.count(";") + 1 for line in lines if not line.endswith(":"))


class _Factor:
    """What the register of the decay factor holds. Its low half stays 0, so one instruction sets it."""

    def __init__(self) -> None:
        self._kept = 0

    def set(self, kept: int) -> Iterator[str]:
        if kept != self._kept:
            self._kept = kept
            yield f"movt {_FACTOR}, #{kept << (_FACTOR_SHIFT - 16)}"


def _decay(total: str, value: str, spare: str, kept: int, largest: float, factor: _Factor) -> Iterator[str]:
    """Add `value` × `kept` / 4096, rounded toward zero, to `total`.

    `smlal` adds a 64-bit product to a pair of registers. With the share in 2**32ths the result is the high one, rounded
    down. It is rounded up instead if the low one starts with 12 ones, which a negative value of under 2**20 does.
    A share of a half or more reads as that share less 1, so the value is added once more.
    """
    if 2 * kept >= fx.DECAY_UNITY:
        yield f"add {total}, {value}"
    if kept % fx.DECAY_UNITY:
        yield from factor.set(kept)
        if largest < 2**_FACTOR_SHIFT:
            yield f"smlal {value}, {total}, {value}, {_FACTOR}"
        else:
            yield f"asr {spare}, {value}, #31; smlal {spare}, {total}, {value}, {_FACTOR}"


def _wrap(current: str) -> str:
    limit, span = fx.STATE_LIMIT, 2 * fx.STATE_LIMIT
    above = f"cmp {current}, #{limit}; it gt; subgt {current}, #{span}"
    return f"{above}; cmn {current}, #{limit}; it le; addle {current}, #{span}"


def _clip(voltage: str) -> str:
    """`ssat` goes one lower than a voltage may, so it is applied again to the voltage less 1."""
    saturate = f"ssat {voltage}, #24, {voltage}"
    return f"{saturate}; sub {voltage}, #1; {saturate}; add {voltage}, #1"


def _compare(group: range, levels: Sequence[int]) -> Iterator[str]:
    loaded = None
    for neuron, register, level in zip(group, _NEW, levels, strict=False):
        is_immediate = level >= 0 and len(list(_immediates(level))) <= 1
        if not is_immediate and level != loaded:
            loaded = level
            yield f"movw r6, #{level & 0xFFFF}" + f"; movt r6, #{level >> 16 & 0xFFFF}" * (level >> 16 != 0)
        yield f"cmp {register}, {f'#{level}' if is_immediate else 'r6'}; bgt .Lspike{neuron}"
        yield f".Lback{neuron}:"


def _add(register: str, value: int) -> Iterator[str]:
    for part in _immediates(abs(value)):
        yield f"{'add' if value > 0 else 'sub'} {register}, #{part}"


def _immediates(value: int) -> Iterator[int]:
    """`value` as a sum of operands that an instruction can hold, which is 8 bits at any place. The largest is first."""
    while value:
        shift = max(value.bit_length() - 8, 0)
        yield (part := value >> shift << shift)
        value -= part


def _listed(registers: Sequence[str]) -> str:
    return "{" + ", ".join(registers) + "}"
