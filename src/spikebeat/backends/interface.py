"""What every backend offers: run blocks of input spikes, keep the state between them, and count what happened."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import TracebackType
from typing import Any, ClassVar, TypeVar

import numpy as np

from spikebeat.backends.activity import Activity
from spikebeat.backends.blocks import Block, SampleBlock, columns_of
from spikebeat.backends.board import Board, Measurement
from spikebeat.backends.counting import count_activity, with_weight_updates
from spikebeat.backends.samples import one_by_one
from spikebeat.backends.spike_list import SpikeList
from spikebeat.backends.stimulus import checked_reward, checked_stimulus, joined_stimulus, shaped_inputs, with_counts
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.floating import FloatProgram
from spikebeat.compiler.program import Program
from spikebeat.errors import BackendError
from spikebeat.graph import Network

#: The size limit of the spikes and states that one call returns.
MAX_RUN_BYTES = 4 * 1024**3
#: Channels and neurons × steps of the samples that are checked and run at once, between two chances to see Ctrl-C.
_MAX_VALUES_PER_BATCH = 2**24
#: A batch has at least this many samples, so that threads can share even those of a large network.
_MIN_BATCH_SAMPLES = 4

BackendT = TypeVar("BackendT", bound="Backend")
ResultT = TypeVar("ResultT")


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of `Backend.run`. Each array is (steps, neurons), under its population's name.

    Attributes:
        spikes: Whether each neuron fired on each step.
        activity: The `Activity` of this call.
        currents, voltages: None without `trace`. Else the chip's integers after each step, in 64ths of the population's
            `unit_mv`. For the target `cpu`: the synaptic input still to come (of Izhikevich neurons, excitatory less
            inhibitory conductance), and mV.
    """

    spikes: Mapping[str, np.ndarray]
    activity: Activity
    currents: Mapping[str, np.ndarray] | None = None
    voltages: Mapping[str, np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class SampleRun:
    """The outcome of `Backend.run_samples`.

    Attributes:
        outputs: By population, an array (samples, steps, neurons): its spikes as bool or, if it does not spike, its
            voltage in mV.
        activity: The `Activity` of all populations, recorded or not, over samples × steps.
    """

    outputs: Mapping[str, np.ndarray]
    activity: Activity


class Backend(ABC):
    """One running copy of a program, from `open_backend`. Use it in a `with` block, or close it.

    Attributes:
        program: The `Program` that it runs.
        activity: The `Activity` of all calls so far.
        notes: Sentences that a reader of its spikes and counts should know.
        measurement: None, or once the backend is closed, what a chip's power probe read: `total_power_w`,
            `static_power_w`, `running_s`, `total_uj` and `dynamic_uj`.
    """

    name: ClassVar[str]
    #: Whether `run` can trace currents and voltages.
    probes_state: ClassVar[bool] = True
    #: Whether `advance_part` can run one part of a program ahead of the other.
    runs_parts: ClassVar[bool] = False
    #: Whether it is so slow that callers should give it short blocks, and show progress between them.
    is_slow: ClassVar[bool] = False
    #: Whether it runs programs for the target `cpu`.
    runs_floating_point: ClassVar[bool] = False
    #: Whether it runs programs with device mismatch.
    runs_mismatch: ClassVar[bool] = False
    #: The fields of `Board` that it obeys. Empty if it runs on the CPU.
    board_fields: ClassVar[tuple[str, ...]] = ()
    measurement: Measurement | None = None
    notes: tuple[str, ...] = ()

    def __init__(self, program: Program) -> None:
        self.program = program
        self._closed = False
        self.activity = run_of(program, Block.empty(0, program, False)).activity

    @classmethod  # noqa: B027 (most backends have nothing to check)
    def check_available(cls, board: Board | None = None) -> None:
        """Raise if this machine lacks something that the backend needs, to run on this board or its default one."""

    def run(self, spikes: Any, *, reward: Mapping[str, Any] | None = None, trace: bool = False) -> Run:
        """Run one step for each row of `spikes`, going on from the call before. The size of the blocks changes nothing.

        Args:
            spikes: An array (steps, channels), with the inputs in the order of adding; or a mapping from inputs' names
                to such arrays; or a number of steps without input. It holds 0 and 1, or counts or analogue values for
                an input of that kind.
            reward: For `RewardSTDP`: a mapping from populations' names to values from −1 to 1, of shape (steps,) or
                (steps, neurons).
            trace: Also record currents and voltages.

        Returns:
            A `Run`.

        Raises:
            SpikebeatError: A shape or value does not suit the program, the outcome would pass 4 GB, `trace` is asked of
                `loihi2`, or the backend is closed.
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
        block = block._replace(spike_counts=with_counts(program, stimulus, block.spike_counts))
        run = run_of(program, block, rewards)
        if isinstance(program, FloatProgram):
            steps = self.activity.steps
            run = replace(
                run, activity=with_weight_updates(run.activity, program, steps, stimulus, rewards, block.raster)
            )
        self.activity += run.activity
        return run

    def reset(self) -> None:
        """Bring every neuron to rest, and drop the spikes that are under way and the traces of learning.

        Biases wait for their onset again. Learned weights and `activity` are kept.

        Raises:
            SpikebeatError: The backend is closed.
        """
        self._guarded(self._reset)

    def run_samples(self, inputs: Any, *, record: str | Sequence[str] | None = None) -> SampleRun:
        """Run each sample from rest, and leave the backend at rest.

        Each population is given, and counted, for as many steps as a sample has, from its lag on. So its row 0 answers
        row 0 of the input.

        Args:
            inputs: An array (samples, steps, channels), or a mapping from inputs' names to such arrays. Channels may
                come in their own shape.
            record: The name of a population to return, or several. By default all.

        Returns:
            A `SampleRun`.

        Raises:
            SpikebeatError: A shape, value or name does not suit the program, the outcome would pass 4 GB, the program
                learns in floating point, or the backend is closed.
        """
        self._check_open()
        program = self.program
        recorded = self._checked_record(record)
        parts = shaped_inputs(program, inputs, ("samples", "steps"))
        samples, steps = parts[0].shape[:2]
        spiking, other = columns_of(program, recorded)
        populations = {population.name: population for population in program.populations}
        sizes = {name: populations[name].size for name in recorded}
        if samples * steps * sum(size * (1 if name in spiking else 8) for name, size in sizes.items()) > MAX_RUN_BYTES:
            raise BackendError(
                f"Inputs of shape {parts[0].shape} would return {(samples, steps, sum(sizes.values()))}, more than the "
                f"limit of {MAX_RUN_BYTES // 1024**3} GB. Give fewer samples a call, or record fewer populations."
            )
        outputs = {
            name: np.empty((samples, steps, size), bool if name in spiking else float) for name, size in sizes.items()
        }
        _, _, spike_counts, active_counts = SampleBlock.empty(0, 0, program, ())
        batch = max(_MAX_VALUES_PER_BATCH // max(steps * (program.channels + program.neurons), 1), _MIN_BATCH_SAMPLES)
        for start in range(0, samples if steps else 0, batch):
            share = slice(start, start + batch)
            stimulus = joined_stimulus(program, [part[share] for part in parts], axes=2)
            block = self._guarded(self._run_samples, stimulus, recorded)
            spike_counts += with_counts(program, stimulus, block.spike_counts)
            active_counts += block.active_counts
            for name, place in spiking.items():
                outputs[name][share] = block.spikes[..., place]
            for name, place in other.items():
                unit_mv = 1 if isinstance(program, FloatProgram) else populations[name].unit_mv / 2**fx.STATE_SHIFT
                outputs[name][share] = block.voltages[..., place] * unit_mv
        self.reset()
        activity = count_activity(program, np.zeros((samples * steps, 0)), spike_counts, active_counts)
        self.activity += activity
        return SampleRun(outputs, activity)

    def advance(self, stimulus: np.ndarray) -> Block:
        """For `ClosedLoop`, which checks and counts by itself: the next steps, without rewards."""
        return self._guarded(self._advance, stimulus, checked_reward(self.program, None, len(stimulus)), False)

    def advance_part(self, input_name: str, number: int, stimulus: np.ndarray | SpikeList) -> Block:
        """As `advance`, for one of the two parts that `split_off` gives. Each part keeps its own state."""
        return self._guarded(self._advance_part, input_name, number, stimulus)

    def weights_mv(self, projection: str) -> np.ndarray:
        """The weights that a projection has now, as compiled and learned.

        Args:
            projection: Its name, by default `source->target`.

        Returns:
            An array in mV, of shape (target size, source size), or the kernel of a convolution.

        Raises:
            SpikebeatError: There is no such projection, or it learns and the backend is closed.
        """
        found = next((candidate for candidate in self.program.projections if candidate.name == projection), None)
        if found is None:
            known = ", ".join(f"'{other.name}'" for other in self.program.projections) or "none"
            raise BackendError(f"{self.program.name} has no projection '{projection}'. It has {known}.")
        weights = found.weights
        if found in self.program.plastic_projections:
            self._check_open()
            plastic = self.program.plastic_projections
            start = sum(earlier.pre.size for earlier in plastic[: plastic.index(found)])
            weights = self._plastic_weights()[start : start + found.pre.size]
        return found.dense(weights * self.program.weight_units_mv(found))

    def close(self) -> None:
        """Stop the backend, and release its processes and memory. Closing twice does no harm."""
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

    def _checked_record(self, record: str | Sequence[str] | None) -> tuple[str, ...]:
        """The names of the populations to record. Also refuses a program that cannot run samples."""
        program = self.program
        if isinstance(program, FloatProgram) and program.plastic_projections:
            raise BackendError(
                f"projection '{program.plastic_projections[0].name}' learns by a rule that keeps time across samples.\n"
                "Call run and reset in turn, or connect its weights without a rule."
            )
        spiking = {population.name: population.spiking for population in program.populations}
        names = tuple(spiking) if record is None else (record,) if isinstance(record, str) else tuple(record)
        for name in names:
            if name not in spiking:
                known = ", ".join(f"'{other}'" for other in spiking)
                raise BackendError(f"{program.name} has no population '{name}' to record. It has {known}.")
            if not (spiking[name] or self.probes_state):
                raise BackendError(f"'{name}' does not spike, and the {self.name} backend gives spikes only.")
        return names

    def _guarded(self, advance: Callable[..., ResultT], *arguments: Any) -> ResultT:
        self._check_open()
        try:
            return advance(*arguments)
        except BaseException:
            # The state is now that of an unknown step within the block, so no later call could be trusted.
            self.close()
            raise

    def _advance_part(self, input_name: str, number: int, stimulus: np.ndarray | SpikeList) -> Block:
        raise BackendError(f"The {self.name} backend steps all of a program together.")

    def _run_samples(self, stimulus: np.ndarray, recorded: tuple[str, ...]) -> SampleBlock:
        return one_by_one(self.program, self._reset, self._advance, stimulus, recorded, self.probes_state)

    @abstractmethod
    def _reset(self) -> None: ...

    @abstractmethod
    def _advance(self, stimulus: np.ndarray, reward: np.ndarray, trace: bool) -> Block: ...

    @abstractmethod
    def _plastic_weights(self) -> np.ndarray:
        """The compiled weights of all plastic projections, end to end."""

    @abstractmethod
    def _release(self) -> None: ...


def run_of(program: Program, block: Block, rewards: np.ndarray | None = None) -> Run:
    """Split a block by population, and count its events."""

    def by_population(values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[:, place] for name, place in program.population_slices.items()}

    rewards = np.zeros((len(block.raster), 0)) if rewards is None else rewards
    activity = count_activity(program, rewards, block.spike_counts, block.active_counts)
    states = () if block.states is None else (by_population(block.states[:, 0]), by_population(block.states[:, 1]))
    return Run(by_population(block.raster), activity, *states)


#: Compiles a network and opens a backend for it. A model that needs several runs is handed one of these.
Deploy = Callable[[Network], Backend]
