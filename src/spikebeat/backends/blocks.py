"""The raw output of a machine: flat arrays of all neurons, before they are split by population and counted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spikebeat.compiler.program import Program, laid_end_to_end


class Block(NamedTuple):
    """Some steps of all neurons, in the program's order."""

    #: (steps, neurons)
    raster: np.ndarray
    #: By source: channels, then neurons.
    spike_counts: np.ndarray
    active_counts: np.ndarray
    #: (steps, 2, neurons): current and voltage after each step, where they were asked for.
    states: np.ndarray | None

    @classmethod
    def empty(cls, steps: int, program: Program, trace: bool) -> "Block":
        neurons = program.neurons
        states = np.empty((steps, 2, neurons), program.dtype) if trace else None
        counts = np.zeros(program.channels + neurons, np.int64), np.zeros(neurons, np.int64)
        return cls(np.empty((steps, neurons), bool), *counts, states)

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """Concatenate blocks in time. Their states are dropped."""
        rasters, spike_counts, active_counts, _ = zip(*blocks, strict=True)
        raster = rasters[0] if len(rasters) == 1 else np.concatenate(rasters)
        return cls(raster, np.sum(spike_counts, axis=0), np.sum(active_counts, axis=0), None)


class SampleBlock(NamedTuple):
    """Some samples, each population in the steps that its lag gives it."""

    #: Both (samples, steps, neurons): of the recorded populations that spike, and of those that do not.
    spikes: np.ndarray
    voltages: np.ndarray
    #: As in `Block`, of all populations.
    spike_counts: np.ndarray
    active_counts: np.ndarray

    @classmethod
    def empty(cls, samples: int, steps: int, program: Program, recorded: Sequence[str]) -> "SampleBlock":
        spiking, other = (
            max((place.stop for place in kind.values()), default=0) for kind in columns_of(program, recorded)
        )
        counts = np.zeros(program.channels + program.neurons, np.int64), np.zeros(program.neurons, np.int64)
        return cls(np.empty((samples, steps, spiking), bool), np.empty((samples, steps, other), program.dtype), *counts)


def columns_of(program: Program, recorded: Sequence[str]) -> tuple[dict[str, slice], dict[str, slice]]:
    """Where each recorded population lies among a `SampleBlock`'s spikes, or among its voltages."""
    chosen = [population for population in program.populations if population.name in recorded]
    spiking, other = (
        laid_end_to_end(population for population in chosen if population.spiking == kind) for kind in (True, False)
    )
    return spiking, other
