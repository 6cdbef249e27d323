"""What every backend offers: run blocks of input spikes, keep the state between them, and count what happened."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import TracebackType
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from spikebeat.backends.activity import Activity
from spikebeat.backends.board import Measurement
from spikebeat.backends.counting import count_activity, with_weight_updates
from spikebeat.backends.stimulus import checked_reward, checked_stimulus
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import Program
from spikebeat.errors import BackendError
from spikebeat.graph import Network

#: Of the spikes and states that one call returns.
MAX_RUN_BYTES = 4 * 1024**3

BackendT = TypeVar("BackendT", bound="Backend")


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
        """One after the other, without their states."""
        rasters, spike_counts, active_counts, _ = zip(*blocks, strict=True)
        raster = rasters[0] if len(rasters) == 1 else np.concatenate(rasters)
        return cls(raster, np.sum(spike_counts, axis=0), np.sum(active_counts, axis=0), None)


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of one call. Arrays are (steps, neurons), by population."""

    spikes: Mapping[str, np.ndarray]
    activity: Activity
    #: The chip's integers after each step, where `trace` was set. For the target `cpu`: the synaptic input still to
    #: come (of Izhikevich neurons, excitatory less inhibitory conductance), and mV.
    currents: Mapping[str, np.ndarray] | None = None
    voltages: Mapping[str, np.ndarray] | None = None


class Backend(ABC):
    """One running copy of a program. Use it in a `with` block, or close it."""

    name: ClassVar[str]
    #: Whether `run` can trace currents and voltages.
    probes_state: ClassVar[bool] = True
    #: Whether `advance_part` can run one part of a program ahead of the other.
    runs_parts: ClassVar[bool] = False
    #: What a chip's power probe read. It is there once the backend is closed.
    measurement: Measurement | None = None

    def __init__(self, program: Program) -> None:
        self.program = program
        self._closed = False
        #: The sum over all calls of `run` so far.
        self.activity = run_of(program, Block.empty(0, program, False)).activity

    @classmethod  # noqa: B027 (most backends have nothing to check)
    def check_available(cls) -> None:
        """Raise if this machine lacks something that the backend needs."""

    def run(self, spikes: Any, *, reward: Mapping[str, Any] | None = None, trace: bool = False) -> Run:
        """Run one step for each row of `spikes`, going on from the call before.

        `spikes` is an array of 0 and 1 with one column for each input channel, or a mapping from inputs' names to such
        arrays, or a number of steps without input. `reward` maps a population to values from −1 to 1, of shape
        (steps,) or (steps, neurons). `trace` also records currents and voltages.
        """
        self._check_open()
        program = self.program
        if trace and not self.probes_state:
            raise BackendError(f"The {self.name} backend gives spikes only, not currents and voltages.")
        stimulus = checked_stimulus(program, spikes)
        if len(stimulus) * program.neurons * (1 + 2 * program.dtype.itemsize * trace) > MAX_RUN_BYTES:
            raise BackendError(
                f"{len(stimulus):,} steps of {program.name} would return more than the limit of "
                f"{MAX_RUN_BYTES // 1024**3} GB. Run them in shorter blocks; the state is kept."
            )
        rewards = checked_reward(program, reward, len(stimulus))
        block = self._guarded(self._advance, stimulus, rewards, trace)
        run = run_of(program, block, rewards)
        if isinstance(program, FloatProgram):
            steps = self.activity.steps
            run = replace(
                run, activity=with_weight_updates(run.activity, program, steps, stimulus, rewards, block.raster)
            )
        self.activity += run.activity
        return run

    def advance(self, stimulus: np.ndarray) -> Block:
        """For `ClosedLoop`, which checks and counts by itself: the next steps, without rewards."""
        return self._guarded(self._advance, stimulus, checked_reward(self.program, None, len(stimulus)), False)

    def advance_part(self, input_name: str, number: int, stimulus: np.ndarray) -> Block:
        """Likewise, for one of the two parts that `split_off` gives. The parts keep a state of their own."""
        return self._guarded(self._advance_part, input_name, number, stimulus)

    def weights_mv(self, projection: str) -> np.ndarray:
        """The weights that a projection has now, as compiled, as a (target size, source size) array."""
        found = next((each for each in self.program.projections if each.name == projection), None)
        if found is None:
            known = ", ".join(f"'{each.name}'" for each in self.program.projections) or "none"
            raise BackendError(f"{self.program.name} has no projection '{projection}'. It has {known}.")
        weights = found.weights
        if found in self.program.plastic_projections:
            self._check_open()
            plastic = self.program.plastic_projections
            start = sum(each.pre.size for each in plastic[: plastic.index(found)])
            weights = self._plastic_weights()[start : start + found.pre.size]
        matrix = np.zeros(found.shape)
        matrix[found.post, found.pre] = weights * found.unit_mv
        return matrix

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._release()

    def __enter__(self: BackendT) -> BackendT:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closed:
            raise BackendError(f"This {self.name} backend of {self.program.name} is closed. Open a new one.")

    def _guarded(self, advance: Callable[..., Block], *arguments: Any) -> Block:
        self._check_open()
        try:
            return advance(*arguments)
        except BaseException:
            # The state is somewhere in mid-block, so no later call could be trusted.
            self.close()
            raise

    def _advance_part(self, input_name: str, number: int, stimulus: np.ndarray) -> Block:
        raise BackendError(f"The {self.name} backend steps all of a program together.")

    @abstractmethod
    def _advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block: ...

    @abstractmethod
    def _plastic_weights(self) -> np.ndarray:
        """The compiled weights of all plastic projections, end to end."""

    @abstractmethod
    def _release(self) -> None: ...


def run_of(program: Program, block: Block, rewards: np.ndarray | None = None) -> Run:
    """A block by population, with its events counted."""

    def by_population(values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[:, place] for name, place in program.population_slices.items()}

    rewards = np.zeros((len(block.raster), 0)) if rewards is None else rewards
    activity = count_activity(program, rewards, block.spike_counts, block.active_counts)
    states = () if block.states is None else (by_population(block.states[:, 0]), by_population(block.states[:, 1]))
    return Run(by_population(block.raster), activity, *states)


#: Compiles a network and opens a backend for it. A model that needs several runs is handed one of these.
Deploy = Callable[[Network], Backend]
