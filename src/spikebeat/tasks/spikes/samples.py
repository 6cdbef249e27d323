"""A test set: find each input's array, check its shape against the network's, and give its samples in batches."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.decoding import decode
from spikebeat.errors import RecordingError
from spikebeat.graph import Input
from spikebeat.signals.delimited.cells import SPACES, looks_numeric, split_line, trimmed
from spikebeat.tasks.spikes.arrays import StoredArray, batches_of, is_numpy_file, list_arrays

MAX_SAMPLES = 1_000_000
#: Steps × (channels + neurons). A sample is held whole.
MAX_VALUES_PER_SAMPLE = 2**28
#: The names under which a .npz file usually holds its inputs, and its labels.
_INPUT_NAMES = ("input", "inputs", "spikes", "x", "data")
_LABEL_NAMES = ("labels", "label", "y", "targets", "target")
_MAX_TEXT_BYTES = 32 * MAX_SAMPLES

Array = np.ndarray | StoredArray


@dataclass(frozen=True)
class Samples:
    #: By input.
    arrays: Mapping[str, Array]
    count: int
    steps: int
    dt_s: float
    path: Path | None

    @property
    def duration_s(self) -> float:
        return self.count * self.steps * self.dt_s

    def batches(self, size: int) -> Iterator[dict[str, np.ndarray]]:
        """By input, arrays (at most `size`, steps, channels)."""
        streams = []
        for array in self.arrays.values():
            shape = size, math.prod(array.shape) // self.count
            streams.append(array.batches(*shape) if isinstance(array, StoredArray) else batches_of(array, *shape))
        for parts in zip(*streams, strict=True):
            yield {name: part.reshape(len(part), self.steps, -1) for name, part in zip(self.arrays, parts, strict=True)}


def open_samples(source: Any, inputs: Sequence[Input], dt_s: float, neurons: int) -> Samples:
    """`source` is a file, an array, or a mapping from inputs' names to arrays. No value is read yet."""
    if not inputs:
        raise RecordingError("The network has no input to give spikes to.")
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    owner = str(path or "The input")
    found: Mapping[str, Any] = list_arrays(path) if path else source if isinstance(source, Mapping) else {"": source}
    if len(inputs) == 1:
        found = {inputs[0].name: _chosen(owner, found, (inputs[0].name, *_INPUT_NAMES), _LABEL_NAMES)}
    elif not found.keys() >= {channels.name for channels in inputs}:
        shapes = ", ".join(f"'{channels.name}' {_wanted(channels)}" for channels in inputs)
        raise RecordingError(f"{owner} must have an array for each input, under its name: {shapes}.")
    arrays = {channels.name: _as_array(owner, found[channels.name]) for channels in inputs}
    lengths = {_samples_and_steps(owner, arrays[channels.name], channels) for channels in inputs}
    shapes = " and ".join(str(array.shape) for array in arrays.values())
    if len(lengths) > 1:
        raise RecordingError(f"{owner} has the shapes {shapes}, which differ in their samples or steps.")
    ((count, steps),), units = lengths, neurons + sum(channels.size for channels in inputs)
    if count > MAX_SAMPLES or steps * units > MAX_VALUES_PER_SAMPLE:
        limit = f"({MAX_SAMPLES:,} samples, {MAX_VALUES_PER_SAMPLE // units:,} steps)"
        raise RecordingError(f"{owner} has the shape {shapes}, and the limit for this network is {limit}. Split it.")
    return Samples(arrays, count, steps, dt_s, path)


def read_labels(source: Any, samples: int, classes: int) -> np.ndarray:
    """A class from 0 for each sample: from numbers or one-hot rows, in an array, a NumPy file or a text."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    owner = str(path or "labels")
    if path:
        source = _chosen(owner, list_arrays(path), _LABEL_NAMES, _INPUT_NAMES) if is_numpy_file(path) else _text(path)
    array = _as_array(owner, source)
    one_hot = classes > 1 and array.shape == (samples, classes)
    if array.dtype.kind not in "biuf" or not (one_hot or (array.shape or (1,)) in ((samples,), (samples, 1))):
        raise RecordingError(
            f"{owner} is of {array.dtype} with shape {array.shape}, and must be numbers with shape ({samples},), one "
            f"for each sample, or one-hot with shape ({samples}, {classes})."
        )
    labels = (array.whole() if isinstance(array, StoredArray) else array).astype(np.float64)
    if one_hot and not (np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all()):
        raise RecordingError(f"{owner} has shape {array.shape}, and is not one-hot: each row needs one 1 among 0s.")
    labels = labels.argmax(axis=1) if one_hot else labels.ravel()
    if (wrong := ~np.isin(labels, np.arange(classes))).any():
        raise RecordingError(
            f"{owner} gives sample {wrong.argmax()} the class {labels[wrong][0]:g}, and the output's "
            f"{classes:,} neurons stand for the classes 0 to {classes - 1}."
        )
    return labels.astype(np.int64)


def _chosen(owner: str, found: Mapping[str, Any], names: Sequence[str], others: Sequence[str]) -> Any:
    """The array with one of these names, or else the only one that is not named as `others` are."""
    named = [key for name in names for key in found if str(key).lower() == name.lower()]
    rest = [key for key in found if str(key).lower() not in others or len(found) == 1]
    if not named and len(rest) != 1:
        held = ", ".join(f"'{key}'" for key in list(found)[:12]) or "none"
        raise RecordingError(f"{owner} has no array '{names[0]}'. Its arrays are: {held}.")
    return found[(named or rest)[0]]


def _as_array(owner: str, given: Any) -> Array:
    try:
        return given if isinstance(given, StoredArray) else np.asarray(given)
    except (ValueError, TypeError, RuntimeError) as error:
        raise RecordingError(f"{owner} is no array: {error!s:.120}") from error


def _samples_and_steps(owner: str, array: Array, channels: Input) -> tuple[int, int]:
    shape, own = array.shape, channels.shape
    if array.dtype.kind not in "biuf":
        raise RecordingError(
            f"{owner} is of {array.dtype} with shape {shape}, and must be numbers with shape {_wanted(channels)}."
        )
    ends = {axes: shape[axes:] for axes in (1, 2) if len(shape) >= axes and 0 not in shape}
    # The exact shapes first. An image may lack its one channel, and a flat input takes any shape of its size.
    fitting = [axes for axes, end in ends.items() if end in (own, (channels.size,))]
    fitting += [axes for axes, end in ends.items() if (1, *end) == own or (math.prod(end),) == own]
    if not fitting:
        time_last = any(end[:-1] in (own, (channels.size,)) for end in (shape, shape[1:]))
        hint = "\nIf time is its last axis, as in SLAYER, move that before the channels with np.moveaxis." * time_last
        raise RecordingError(
            f"{owner} has shape {shape}, and the input '{channels.name}' takes {_wanted(channels)}.{hint}"
        )
    return (1, shape[0]) if fitting[0] == 1 else (shape[0], shape[1])


def _wanted(channels: Input) -> str:
    shapes = [", ".join(map(str, shape)) for shape in dict.fromkeys([(channels.size,), channels.shape])]
    return " or ".join(f"({axes}, {shape})" for shape in shapes for axes in ("steps", "samples, steps"))


def _text(path: Path) -> np.ndarray:
    """Read the column of labels from a table, or else all numbers below the lines of text at the top."""
    if path.stat().st_size > _MAX_TEXT_BYTES:
        raise RecordingError(f"{path} is larger than the limit of {_MAX_TEXT_BYTES:,} bytes for labels as text.")
    lines = [line for line in decode(path.read_bytes()).splitlines() if line.strip(" \t,;")]
    separator = next((mark for mark in "\t;," if lines and mark in lines[-1]), SPACES)
    rows = [[trimmed(cell) for cell in split_line(line.rstrip(",;"), separator)] for line in lines]
    first = next((number for number, row in enumerate(rows) if row and looks_numeric(row[0])), len(rows))
    names = [name.lower() for name in rows[first - 1]] if first else []
    named = [column for column, name in enumerate(names) if name in (*_LABEL_NAMES, "class")]
    try:
        values = np.array([row[named[0]] if named else row for row in rows[first:]], np.float64)
    except (ValueError, IndexError):
        values = np.empty(0)
    if not values.size:
        raise RecordingError(f"{path} must be .npy, .npz, or text with the number of a class on each line.")
    return values.ravel() if len(values) == 1 else values
