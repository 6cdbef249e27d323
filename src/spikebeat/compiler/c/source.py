"""Write a program as C99."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from spikebeat.compiler.c import layout as layouts
from spikebeat.compiler.c.layout import Layout, program_digest
from spikebeat.compiler.c.plasticity import plastic_tables
from spikebeat.compiler.c.thumb import ThumbCode
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection, Program
from spikebeat.outputs import MARK

_THUMB_CONDITION = (
    "defined(__GNUC__) && defined(__thumb2__) && __ARM_ARCH_PROFILE == 'M' && !defined(SPIKEBEAT_PORTABLE)"
)
_LINE_WIDTH = 120


def network_sources(program: Program, prefix: str = "network") -> dict[str, str]:
    """The C of a program: the text of each file, by its name.

    Args:
        program: A fixed-point program.
        prefix: What the names of its files, functions and macros start with. Give each network of a firmware its own.

    Raises:
        CompileError: The C cannot express some part of the program.
    """
    layout = Layout(program)
    thumb = ThumbCode(layout) if layout.is_unrolled else None
    inlined_sources = {projection.source for projection in layout.inlined}
    context = {
        "mark": MARK,
        "p": prefix,
        "P": prefix.upper(),
        "title": comment_text(program.name),
        "program": program,
        "layout": layout,
        "thumb": thumb,
        "thumb_condition": _THUMB_CONDITION,
        "last_onset": max((int(population.onsets.max()) for population in layout.late_populations), default=0),
        "step_us": round(program.dt_s * 1e6),
        "digest": f"{program_digest(program):08x}",
        "places": _places(program),
        "plastic": plastic_tables(program),
        "tables": [_table(layout, group) for group in layout.table_groups],
        "populations": [_population(program, thumb, population) for population in program.populations],
        "inputs": [
            _part(program.input_slices, part.name) | {"kind": part.kind, "is_inlined": part.name in inlined_sources}
            for part in program.inputs
        ],
    }
    files = {f"{prefix}{suffix}": render(f"network{suffix}.jinja", context) for suffix in (".h", ".c")}
    if thumb:
        files[f"{prefix}_thumb.c"] = render("thumb.c.jinja", context | {"routines": _routines(thumb)})
    return files


def comment_text(text: str) -> str:
    """A user's name for something, without what could end a comment of C or a line."""
    return re.sub(r"[^\w .,:+>()-]", "_", text, flags=re.ASCII)


def c_array(c_type: str, name: str, values: Iterable[int]) -> str:
    """A constant array. C has no empty arrays, so an empty one is written with a single 0."""
    suffix = "u" * (c_type in ("uint32_t", "uint64_t"))
    numbers = [f"{value}{suffix}" for value in values] or ["0"]
    per_line = _LINE_WIDTH // (max(map(len, numbers)) + 2) - 1
    lines = (", ".join(numbers[start : start + per_line]) for start in range(0, len(numbers), per_line))
    body = textwrap.indent(",\n".join(lines), "    ")
    return f"static const {c_type} {name}[{len(numbers)}] = {{\n{body}\n}};"


def render(template: str, context: Mapping[str, Any], folder: Path = Path(__file__).parent) -> str:
    """Fill a template of C, or of a build file, from `folder`."""
    return _environment(folder).get_template(template).render(context)


@cache
def _environment(folder: Path) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals |= {"array": c_array, "mark": MARK}
    return environment


def _places(program: Program) -> dict[str, slice]:
    """By the middle of each one's macros. Names that differ only in case or punctuation are told apart by `_`."""
    places: dict[str, slice] = {}
    kinds = {"INPUT": program.input_slices, "POPULATION": program.population_slices, "REWARD": program.reward_slices}
    for kind, slices in kinds.items():
        for name, place in slices.items():
            macro = f"{kind}_{re.sub('[^A-Z0-9]', '_', name.upper())}"
            while macro in places:
                macro += "_"
            places[macro] = place
    return places


def _part(slices: Mapping[str, slice], name: str) -> dict[str, Any]:
    place = slices[name]
    known = {"name": name, "title": comment_text(name), "number": list(slices).index(name)}
    return known | {"first": place.start, "size": place.stop - place.start}


def _population(program: Program, thumb: ThumbCode | None, population: CompiledPopulation) -> dict[str, Any]:
    biases = {"biases": layouts.direct_bias(population), "synaptic_biases": layouts.synaptic_bias(population)}
    tables = {kind: values for kind, values in biases.items() if values.any()}
    if np.any(population.onsets[np.any(list(biases.values()), axis=0)]):
        tables["onsets"] = population.onsets
    parameters = {
        "current_kept": layouts.current_kept(population),
        "voltage_kept": layouts.voltage_kept(population),
        "threshold": layouts.thresholds(population),
    }
    tables |= {kind: values for kind, values in parameters.items() if np.ptp(values)}
    part = _part(program.population_slices, population.name)
    return part | {
        "tables": tables,
        **{kind: f"{kind}_{part['number']}[member]" if kind in tables else parameters[kind][0] for kind in parameters},
        "unstored_biases": biases["biases"] if thumb and not thumb.stores_current(population) else None,
    }


def _table(layout: Layout, group: tuple[CompiledProjection, ...]) -> dict[str, Any]:
    table, bits, projection = layout.table(*group), layout.weight_bits, group[0]
    return {
        "title": comment_text(", ".join(member.name for member in group)),
        "source": projection.source,
        "is_inlined": projection in layout.inlined,
        "convolution": projection.convolution,
        "weight_exp": projection.weight_exp,
        "index_type": "uint16_t" if table.weights.size < 2**16 else "uint32_t",
        "first": table.first.tolist(),
        "entries": (table.offsets << bits | table.weights & 2**bits - 1).tolist(),
    }


def _routines(thumb: ThumbCode) -> dict[str, list[str]]:
    routines = {"update": [*thumb.update, *(line for lines in thumb.spikes.values() for line in lines)]}
    routines["copy"] = thumb.copy
    for name, channels in thumb.channels.items():
        number = list(thumb.layout.program.input_slices).index(name)
        labels = [f".Lchannel{number}_{channel}" for channel in range(len(channels))]
        # Bit 0 of an address keeps the processor in Thumb state.
        jump = ["adr r2, 1f; ldr pc, [r2, r1, lsl #2]", ".balign 4; 1:", *(f".word {label} + 1" for label in labels)]
        bodies = (line for label, lines in zip(labels, channels, strict=True) for line in (f"{label}:", *lines))
        routines[f"send_{number}"] = [*jump, *bodies]
    return routines
