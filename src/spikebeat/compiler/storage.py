"""Save a program, and load it with the checks that keep a damaged one away from the kernel."""

import functools
import math
import os
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from spikebeat.archive import read_archive, write_archive
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import (
    MAX_DELAY_STEPS,
    CompiledPopulation,
    CompiledProjection,
    CompiledRule,
    Eligibility,
    Placement,
    Program,
    Routes,
    Scale,
)
from spikebeat.errors import CompileError
from spikebeat.graph import Input
from spikebeat.graph.checks import MAX_PARTS, MAX_UNITS
from spikebeat.graph.convolution import Convolution, Window
from spikebeat.graph.parts import checked_input

FORMAT = 2
PROGRAM_KIND = "spikebeat program"
#: By the name that a stored program gives them.
_PARTS: dict[str, type] = {
    "program": Program,
    "input": Input,
    "population": CompiledPopulation,
    "projection": CompiledProjection,
    "convolution": Convolution,
    "window": Window,
    "rule": CompiledRule,
    "eligibility": Eligibility,
    "scale": Scale,
    "routes": Routes,
    "placement": Placement,
}
#: Mismatch may push weights and biases beyond the range of their registers, by less than this factor.
_MAX_MISMATCH_FACTOR = 256


def save_program(program: Program, path: str | os.PathLike[str]) -> None:
    """Write a program to a file: a zip of NumPy arrays, named like `projections.0.weights`, with a JSON header.

    Args:
        program: A `Program` for a chip.
        path: The file, which by custom ends in `.npz`. One that exists is replaced once the new one is whole.

    Raises:
        SpikebeatError: The file cannot be written, or the program is for the target `cpu`: use `save_network` there.

    Example:
        >>> from spikebeat.compiler import save_program
        >>> network = spikebeat.Network(dt=0.001)
        >>> cells = network.add_population("cells", 50, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
        >>> save_program(spikebeat.compile(network), "cells.program.npz")
    """
    if isinstance(program, FloatProgram):
        raise CompileError(f"{program.name} is for the target cpu, so it has no integers to save. Use save_network.")
    arrays: dict[str, np.ndarray] = {}
    write_archive(path, PROGRAM_KIND, FORMAT, {"program": _describe(program, "", arrays)}, arrays)


def load_program(path: str | os.PathLike[str]) -> Program:
    """Read a file that `save_program` or `spikebeat compile --out` wrote.

    Args:
        path: The file.

    Returns:
        The `Program`.

    Raises:
        SpikebeatError: The file cannot be read, is damaged, holds something else, has a later release's format, or
            unpacks to more than 2 GB.

    Example:
        >>> from spikebeat.compiler import load_program, save_program
        >>> network = spikebeat.Network(dt=0.001)
        >>> cells = network.add_population("cells", 50, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
        >>> save_program(spikebeat.compile(network), "cells.program.npz")
        >>> load_program("cells.program.npz")
        <Program 'network' for loihi2: 50 neurons on 1 core(s)>
    """
    header, arrays = read_archive(path, PROGRAM_KIND, FORMAT, CompileError)
    try:
        program = _restore(header["program"], arrays)
        _check_program(program)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise CompileError(f"{path} is damaged ({type(error).__name__}: {error!s:.80}). Compile it again.") from error
    return program


def _describe(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    if is_dataclass(value):
        kind = next(name for name, part in _PARTS.items() if type(value) is part)
        names = [field.name for field in fields(value) if field.name != "network"]
        described = {name: _describe(getattr(value, name), f"{path}{name}.", arrays) for name in names}
        return {"part": kind, **described}
    if isinstance(value, tuple):
        return [_describe(item, f"{path}{index}.", arrays) for index, item in enumerate(value)]
    if isinstance(value, np.ndarray):
        arrays[path[:-1]] = value
        return {"array": path[:-1]}
    return value.item() if isinstance(value, np.generic) else value


def _restore(entry: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(entry, list):
        return tuple(_restore(item, arrays) for item in entry)
    if not isinstance(entry, dict):
        return entry
    if "array" in entry:
        return arrays[entry["array"]]
    return _PARTS[entry["part"]](**{name: _restore(value, arrays) for name, value in entry.items() if name != "part"})


def _check_program(program: Program) -> None:
    """The kernel checks no index, so every one is checked here."""
    parts = program.inputs + program.populations
    texts = program.name, program.target, *program.cautions, *program.notes
    _require(all(isinstance(text, str) for text in texts), "text")
    _require(program.network is None, "network")
    _require(0 < program.dt_s < np.inf and 0 <= program.mismatch <= 1, "dt_s or mismatch")
    _require(all(isinstance(part.name, str) and _within(part.size, 1, MAX_UNITS) for part in parts), "size")
    _require(len(program.source_slices) == len(parts) and 0 < program.neurons <= MAX_UNITS, "populations")
    for channels in program.inputs:
        checked_input(channels)
    varied = _MAX_MISMATCH_FACTOR if program.mismatch else 1
    for population in program.populations:
        all_within = functools.partial(_within, shapes=((), (population.size,)))
        _require(all_within(population.du, 0, fx.MAX_DECAY) and all_within(population.dv, 0, fx.DECAY_UNITY), "decay")
        _require(all_within(population.vth, 0, fx.NO_THRESHOLD) and population.unit_mv > 0, "threshold")
        shapes, bias = ((population.size,),), (fx.MAX_BIAS_MANTISSA + 1) * varied
        _require(_within(population.bias_mant, -bias, bias, shapes), "bias")
        _require(_within(population.bias_exp, 0, fx.MAX_BIAS_EXPONENT, shapes), "bias")
        synaptic, maximum = population.synaptic_bias, fx.MAX_SUMMED_INPUT * varied
        _require(synaptic is None or _within(synaptic, -maximum, maximum, shapes), "bias")
        _require(_within(population.onsets, 0, MAX_DELAY_STEPS, shapes), "onset")
        _require(population.lag_steps is None or _within(population.lag_steps, 0, MAX_PARTS), "lag")
    for projection in program.projections:
        _check_projection(program, projection, (fx.MAX_WEIGHT + 1) * varied)
    _require(_within(program.cores, 1, MAX_UNITS), "cores")
    for costs in vars(program.routes).values() if program.routes else ():
        _require(_within(costs, 0, 2**40, ((program.channels + program.neurons,),)), "routes")
    if placement := program.placement:
        _require(_within(placement.core_of, 0, program.cores - 1, ((program.neurons,),)), "placement")
        _require(_within(placement.tiles, 0, MAX_UNITS, ((program.cores, 2),)), "placement")


def _check_projection(program: Program, projection: CompiledProjection, max_weight: int) -> None:
    ends = program.population_slices[projection.target], program.source_slices[projection.source]
    _require(_within(projection.shape, 1, MAX_UNITS, ((2,),)), "shape")
    _require(projection.shape == tuple(end.stop - end.start for end in ends), "shape")
    all_within = functools.partial(_within, shapes=((projection.pre.size,),))
    if (convolution := projection.convolution) is not None:
        sizes = math.prod(convolution.output_shape), math.prod(convolution.input_shape)
        _require(sizes == projection.shape and projection.rule is None and projection.repeats is None, "convolution")
    rows, columns = projection.matrix_shape
    _require(all_within(projection.post, 0, rows - 1), "post")
    _require(all_within(projection.pre, 0, columns - 1) and not (np.diff(projection.pre) < 0).any(), "pre")
    _require(all_within(projection.weights, -max_weight, max_weight), "weights")
    _require(all_within(projection.delays, 0, MAX_DELAY_STEPS), "delays")
    _require(projection.repeats is None or all_within(projection.repeats, 1, fx.MAX_WEIGHT), "repeats")
    _require(_within(projection.weight_exp, 0, 2 * fx.MAX_WEIGHT_EXPONENT) and projection.unit_mv > 0, "exponent")
    if rule := projection.rule:
        _require(_within((rule.pre_impulse, rule.post_impulse), 0, fx.MAX_TRACE, ((2,),)), "impulse")
        _require(_within((rule.pre_tau_steps, rule.post_tau_steps), 1, 2**16, ((2,),)), "time constant")
        _require(_within(rule.seed, 0, 2**32) and isinstance(rule.signed, bool), "rule")
        for scale in (
            rule.potentiation,
            rule.depression,
            *(vars(rule.eligibility).values() if rule.eligibility else ()),
        ):
            _require(_within(abs(scale.mantissa), 0, fx.MAX_SCALE_MANTISSA) and _within(scale.shift, 0, 30), "scale")


def _within(values: Any, minimum: int, maximum: int, shapes: tuple[tuple[int, ...], ...] = ((),)) -> bool:
    """Whether `values` are whole numbers of one of these shapes, in this range."""
    array = np.asarray(values)
    whole = array.dtype in (np.int32, np.int64) and array.shape in shapes
    return whole and bool(((minimum <= array) & (array <= maximum)).all())


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(f"impossible {what}")
