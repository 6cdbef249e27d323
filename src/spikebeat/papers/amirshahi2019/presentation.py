"""Present beats to the network, and read its answer. The time between two beats is not simulated."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Backend
from spikebeat.papers.amirshahi2019.design import CLASSES, Design
from spikebeat.papers.amirshahi2019.encoder import STEPS_PER_BEAT, poisson_spikes
from spikebeat.papers.amirshahi2019.network import RESET
from spikebeat.tasks.ecg.classifiers.history import Values

#: Few enough for their spikes to fit in a processor's cache.
_BEATS_PER_CALL = 8


def present(
    design: Design, backend: Backend, segments: Values, random: np.random.Generator, layer: str
) -> Iterator[NDArray[np.bool_]]:
    """Run each beat through the network, and yield the spikes of `layer` as (steps, neurons)."""
    for first in range(0, len(segments), _BEATS_PER_CALL):
        spikes = poisson_spikes(design, segments[first : first + _BEATS_PER_CALL], random)
        run = backend.run(with_reset(spikes) if RESET in backend.program.input_slices else spikes)
        yield from np.split(run.spikes[layer], len(spikes) // STEPS_PER_BEAT)


def with_reset(spikes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Append the channel `RESET` to the spikes of whole beats."""
    return np.column_stack([spikes, np.arange(1, len(spikes) + 1) % STEPS_PER_BEAT == 0])


def winner(spikes: NDArray[np.bool_]) -> int:
    """The output that fired most often. A tie goes to the one that reached that count first."""
    spikes = spikes[1:]  # the first step holds the reset
    since_last = spikes[::-1].argmax(axis=0)
    return int((spikes.sum(axis=0) * len(spikes) + since_last).argmax())


def class_of(design: Design, output: int) -> str:
    """The label that an output neuron stands for."""
    return CLASSES[output // design.outputs_per_class]
