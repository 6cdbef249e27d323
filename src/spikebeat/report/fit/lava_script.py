"""Write a script that runs a saved program on Lava's stock processes, and imports nothing of ours."""

from pathlib import Path
from typing import Any

import jinja2
import networkx as nx

from spikebeat.backends.machine import post_trace_kept
from spikebeat.backends.on_chip import chip_outputs, chip_refusal, links_of
from spikebeat.compiler import Program
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.lava_arguments import (
    MASK_TAG,
    MESSAGE_BITS,
    conv_arguments,
    input_shifts,
    rule_arguments,
    stored_share,
    synapse_arguments,
    synapse_process,
)
from spikebeat.compiler.program import CompiledProjection

_TEMPLATE = Path(__file__).with_name("lava_script.py.jinja")


def lava_script(program: Program, program_file: str) -> str:
    """The script reads its arrays from `program_file`, which must lie beside it."""
    # A projection without synapses does nothing, and Lava cannot size its buffers.
    projections = [_describe(number, each) for number, each in enumerate(program.projections) if each.pre.size]
    pieces = nx.weakly_connected_components(links_of(program))
    parts = [[name for name in program.population_slices if name in part] for part in pieces]
    biased = any(each.synaptic_bias is not None for each in program.populations)
    # Every value goes through `ascii`, so that a name can only ever be a string in the script.
    environment = jinja2.Environment(
        finalize=lambda value: value if isinstance(value, _Code) else ascii(value),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        program=program,
        program_file=program_file,
        projections=projections,
        processes={each["process"] for each in projections} | ({"Sparse"} if biased else set()),
        rewarded=any(each["part"].rule and each["part"].rule.eligibility for each in projections),
        parts=[part for part in parts if part],
        learners={each["part"].target: each for each in projections if "rule" in each},
        outputs=chip_outputs(program),
        refusal=chip_refusal(program),
        message_bits=MESSAGE_BITS,
        code=_Code,
        fx=fx,
        mask_tag=MASK_TAG,
        arguments=synapse_arguments(program),
        shifts=input_shifts(program),
        analogue=any(each.analogue for each in program.inputs),
        late=biased or any(each.bias_onset is not None for each in program.populations),
    )


class _Code(str):
    """Our own words, which go into the script as they are."""


def _describe(number: int, projection: CompiledProjection) -> dict[str, Any]:
    described = {"number": number, "part": projection, "process": synapse_process(projection)}
    if convolution := projection.convolution:
        described |= {"conv": conv_arguments(convolution), "reads": [each.tolist() for each in convolution.reads]}
    if rule := projection.rule:
        described |= {"rule": rule_arguments(rule, stored_share(projection) < 1), "kept": post_trace_kept(rule)}
    return described
