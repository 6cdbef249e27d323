"""Describe a program as Lava's stock processes, in plain values. Imports no Lava.

`on_lava/wiring.py` builds the processes from this description, both for the stock backends and in a generated script.
"""

from typing import Any

import numpy as np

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
from spikebeat.compiler.learning import post_trace_kept
from spikebeat.compiler.program import CompiledPopulation, CompiledProjection, Program
from spikebeat.errors import BackendError


def describe_wiring(program: Program) -> dict[str, Any]:
    """Each part's `key` is the start of the names of its arrays, in `wiring_arrays` and in a saved program."""
    shifts, arguments = input_shifts(program), synapse_arguments(program)
    # A projection without synapses does nothing, and Lava cannot size its buffers.
    wired = {number: projection for number, projection in enumerate(program.projections) if projection.pre.size}
    rules = {projection.target: projection.rule for projection in wired.values() if projection.rule}
    populations = [
        {
            "name": population.name,
            "key": f"populations.{number}",
            "arguments": _lif_arguments(population, bool(program.mismatch)),
            "input_shift": shifts[population.name],
            "rule": rule_arguments(rules[population.name], masked=False) if population.name in rules else None,
        }
        for number, population in enumerate(program.populations)
    ]
    projections = [
        _describe_projection(projection, f"projections.{number}", arguments[projection.name])
        for number, projection in wired.items()
    ]
    return {"populations": populations, "projections": projections, "message_bits": MESSAGE_BITS, "mask_tag": MASK_TAG}


def wiring_arrays(program: Program) -> dict[str, np.ndarray]:
    """The arrays of its populations and projections, under the names that they have in a saved program."""
    return {
        f"{kind}.{number}.{name}": values
        for kind in ("populations", "projections")
        for number, part in enumerate(getattr(program, kind))
        for name, values in vars(part).items()
        if isinstance(values, np.ndarray)
    }


def _lif_arguments(population: CompiledPopulation, has_mismatch: bool) -> dict[str, Any]:
    """A constant that differs by neuron is left out, since it is among the arrays."""
    constants = {"du": population.du, "dv": population.dv, "vth": population.vth}
    if has_mismatch and any(map(np.ndim, constants.values())):
        raise BackendError(
            f"The neurons of '{population.name}' differ in their decays or threshold, and Lava's LIF has one of each.\n"
            "Run a network with mismatch on the emulator."
        )
    return {"shape": (population.size,)} | {name: int(value) for name, value in constants.items() if not np.ndim(value)}


def _describe_projection(projection: CompiledProjection, key: str, arguments: dict[str, int]) -> dict[str, Any]:
    described: dict[str, Any] = {
        "name": projection.name,
        "key": key,
        "source": projection.source,
        "target": projection.target,
        "process": synapse_process(projection),
        "shape": projection.shape,
        "arguments": arguments,
    }
    if convolution := projection.convolution:
        filters, *taps = convolution.kernel_shape
        described |= {"shape": (filters, int(np.prod(taps))), "kernel": {"shape": convolution.kernel_shape}}
        if described["process"] == "Conv":
            described["arguments"] = arguments | conv_arguments(convolution)
        else:
            rows, columns = (positions.tolist() for positions in convolution.reads)
            layout = {"input_shape": convolution.input_shape, "groups": convolution.groups}
            described["kernel"] |= layout | {"rows": rows, "columns": columns}
    if rule := projection.rule:
        described |= {"rule": rule_arguments(rule, masked=stored_share(projection) < 1), "signed": bool(rule.signed)}
        if rule.eligibility:
            described["third_factor"] = {
                "kept": int(post_trace_kept(rule)),
                "unity": fx.DECAY_UNITY,
                "impulse": rule.post_impulse,
                "limit": fx.MAX_TRACE,
            }
    return described
