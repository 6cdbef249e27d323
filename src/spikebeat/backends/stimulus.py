"""Check what a caller gives to a backend, and bring it into the program's order."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from spikebeat.compiler.fixed_point import FULL_REWARD, INPUT_UNITY, MAX_INPUT
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import Program
from spikebeat.errors import BackendError
from spikebeat.graph import Input
from spikebeat.graph.checks import MAX_MAGNITUDE


def checked_stimulus(program: Program, spikes: Any) -> np.ndarray:
    """A (steps, channels) array, as `joined_stimulus` gives it."""
    if isinstance(spikes, numbers.Integral) and int(spikes) >= 0:
        return np.broadcast_to(np.uint8(0), (int(spikes), program.channels))
    return joined_stimulus(program, shaped_inputs(program, spikes, ("steps",)))


def shaped_inputs(program: Program, given: Any, axes: tuple[str, ...]) -> list[np.ndarray]:
    """Numeric arrays with these axes and then channels, one for each input or one for all. Values are not checked."""
    if not isinstance(given, Mapping):
        shape = program.inputs[0].shape if len(program.inputs) == 1 else (program.channels,)
        return [_shaped(f"the input of {program.name}", given, axes, shape)]
    names = list(program.input_slices)
    if not given or given.keys() != set(names):
        raise BackendError(f"{program.name} has the inputs {names}, and spikes were given for {list(given)}.")
    parts = [
        _shaped(f"input '{channels.name}'", given[channels.name], axes, channels.shape) for channels in program.inputs
    ]
    for number, axis in enumerate(axes):
        if len({part.shape[number] for part in parts}) > 1:
            lengths = ", ".join(f"'{name}' {part.shape[number]}" for name, part in zip(names, parts, strict=True))
            shapes = " and ".join(str(part.shape) for part in parts)
            raise BackendError(
                f"The inputs of {program.name} differ in their number of {axis}: {lengths}. Their shapes are {shapes}."
            )
    return parts


def joined_stimulus(program: Program, parts: list[np.ndarray], axes: int = 1) -> np.ndarray:
    """What `shaped_inputs` gave, or a stretch of it, with its values checked and all channels along the last axis.

    If all values are 0 or 1 it is of uint8. If not, it is of the program's `dtype`, and in fixed point counts 64ths.
    """
    parts = [part.reshape(*part.shape[:axes], math.prod(part.shape[axes:])) for part in parts]
    if not any(channels.grid for channels in program.inputs):
        spikes = [array for array in map(_as_spikes, parts) if array is not None]
        if len(spikes) == len(parts):
            return spikes[0] if len(spikes) == 1 else np.concatenate(spikes, axis=-1)
    if len(parts) == 1:
        parts = [parts[0][..., place] for place in program.input_slices.values()]
    sizes = [_checked_sizes(program, *pair) for pair in zip(program.inputs, parts, strict=True)]
    return (sizes[0] if len(sizes) == 1 else np.concatenate(sizes, axis=-1)).astype(program.dtype, copy=False)


def spikes_and_sizes(stimulus: np.ndarray, program: Program) -> tuple[np.ndarray, np.ndarray]:
    """For a kernel: 1 where a channel sends, and what it sends. The second has no channels if that is always 1."""
    if stimulus.itemsize == 1:
        return np.require(stimulus, requirements=["C", "W"]).view(np.uint8), np.zeros(
            (*stimulus.shape[:-1], 0), program.dtype
        )
    return np.ascontiguousarray(stimulus != 0).view(np.uint8), np.require(stimulus, program.dtype, ["C", "W"])


def with_counts(program: Program, stimulus: np.ndarray, spike_counts: np.ndarray) -> np.ndarray:
    """Correct `spike_counts` for inputs of counts. A backend counts every value other than 0 as one spike."""
    spike_counts = spike_counts.copy()
    for channels in program.inputs if stimulus.itemsize > 1 else ():
        if channels.kind == "counts":
            place = program.input_slices[channels.name]
            spike_counts[place] = stimulus.reshape(-1, program.channels)[:, place].sum(axis=0) // _unity(program)
    return spike_counts


def sent_values(program: Program, channels: Input, values: np.ndarray) -> np.ndarray:
    """An input's checked values as the program takes them, after any rounding."""
    return _checked_sizes(program, channels, values) / _unity(program) if channels.analogue else values


def checked_reward(program: Program, reward: Mapping[str, Any] | None, steps: int) -> np.ndarray:
    """A (steps, rewarded neurons) array of int8, in which a reward of 1 is `FULL_REWARD`."""
    rewards = np.zeros((steps, program.rewarded_neurons), np.int8)
    if reward is not None and not isinstance(reward, Mapping):
        raise BackendError("reward must map a population's name to its rewards.")
    for name, given in (reward or {}).items():
        place = program.reward_slices.get(name)
        if place is None:
            raise BackendError(
                f"'{name}' takes no reward: no reward-modulated projection of {program.name} ends there."
            )
        values, shape = _numeric(f"The reward of '{name}'", given), rewards[:, place].shape
        if values.shape not in (shape, (steps,)):
            raise BackendError(f"The reward of '{name}' has shape {values.shape}, and must be {shape} or ({steps},).")
        if not ((values >= -1) & (values <= 1)).all():
            raise BackendError(f"The reward of '{name}' must lie between -1 and 1.")
        rewards[:, place] = np.rint((values[:, None] if values.ndim == 1 else values) * float(FULL_REWARD))
    return rewards


def _shaped(owner: str, given: Any, axes: tuple[str, ...], shape: tuple[int, ...]) -> np.ndarray:
    allowed = dict.fromkeys([(math.prod(shape),), shape])
    wanted = " or ".join(f"({', '.join(map(str, axes + option))})" for option in allowed)
    try:
        values = np.asarray(given)
    except ValueError:
        raise BackendError(f"The spikes for {owner} must be {wanted}, and their rows differ in length.") from None
    if values.dtype.kind not in "biuf":
        raise BackendError(
            f"The spikes for {owner} are of {values.dtype} with shape {values.shape}, and must be an array of numbers "
            f"with shape {wanted}."
        )
    # An image of one channel often comes without that axis.
    if values.shape[len(axes) :] not in (*allowed, shape[1:] if shape[0] == 1 and shape[1:] else shape):
        raise BackendError(f"The spikes for {owner} have shape {values.shape}, and must be {wanted}.")
    return values


def _as_spikes(values: np.ndarray) -> np.ndarray | None:
    """The values as uint8, if all are 0 or 1."""
    if values.dtype == bool or (values.itemsize == 1 and values.view(np.uint8).max(initial=0) <= 1):
        return values.view(np.uint8)
    ones = values == 1
    return ones.view(np.uint8) if np.count_nonzero(ones) == np.count_nonzero(values != 0) else None


def _checked_sizes(program: Program, channels: Input, values: np.ndarray) -> np.ndarray:
    is_whole = values.dtype.kind in "biu" and channels.kind != "spikes" and not channels.grid
    if is_whole and values.min(initial=0) >= 0 and values.max(initial=0) <= MAX_INPUT:
        return np.multiply(values, _unity(program), dtype=program.dtype, casting="unsafe")
    values = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
    if channels.analogue:
        limit = MAX_MAGNITUDE if channels.grid or isinstance(program, FloatProgram) else MAX_INPUT
        right, rule = np.abs(values) <= limit, f"lie between {-limit:g} and {limit:g}"
    elif channels.kind == "counts":
        right = (values >= 0) & (values <= MAX_INPUT) & (values == np.rint(values))
        rule = f"be whole numbers of spikes from 0 to {MAX_INPUT}"
    else:
        right, rule = (values == 0) | (values == 1), "be 0 or 1: a channel spikes at most once a step"
    if not right.all():
        wrong = values[~right][0]
        hint = "\nIf it was trained on analogue values, give --analogue, or compile network.with_analogue_inputs()."
        raise BackendError(
            f"The values for input '{channels.name}' of {program.name} hold {wrong:g}, and must {rule}."
            + hint * bool(channels.kind == "counts" and np.isfinite(wrong))
        )
    if channels.grid:
        step, lowest, highest = channels.grid
        values = np.clip(np.rint(values / step) * step, max(lowest, -MAX_INPUT), min(highest, MAX_INPUT))
    return values if isinstance(program, FloatProgram) else np.rint(values * INPUT_UNITY)


def _unity(program: Program) -> int:
    return 1 if isinstance(program, FloatProgram) else INPUT_UNITY


def _numeric(owner: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise BackendError(f"{owner}: the rows differ in length.") from None
    if array.dtype.kind not in "biuf":
        raise BackendError(f"{owner} must be an array of numbers, not of {array.dtype}.")
    return array
