"""Run a network whose sparse input the host computes during the run, possibly from the same program's spikes."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.backends.blocks import Block
from spikebeat.backends.interface import Backend, Run, run_of
from spikebeat.backends.spike_list import SpikeList
from spikebeat.compiler.parts import split_off
from spikebeat.compiler.program import Program


class Schedule:
    """Feeds a backend a few spikes on steps that are given ahead, and silence on all others."""

    #: The steps that the host waits before it answers a step, and those that its answer then takes to enter.
    _wait_steps = _lag_steps = 0

    def __init__(self, backend: Backend, program: Program | None = None) -> None:
        self._backend, self.program = backend, program or backend.program
        #: The number of steps that have run.
        self.steps = 0
        self._next_free_step = 0
        #: The spikes that have not entered yet, each as step × channels + channel, ascending.
        self._pending = np.zeros(0, np.int64)

    @property
    def activity(self) -> Activity:
        return self._backend.activity

    def send(
        self, channels: NDArray[np.int64], steps: NDArray[np.int64] | None = None, spacing_steps: int = 1
    ) -> NDArray[np.int64]:
        """Schedule rows of `channels` that spike, each on its entry of `steps`, or else as soon as possible.

        Returns the steps on which the rows enter. They are at least `spacing_steps` apart.
        """
        order = spacing_steps * np.arange(len(channels))
        wanted = self._lag_steps + (self.steps + order if steps is None else steps + self._wait_steps)
        earliest = max(self._next_free_step and self._next_free_step + spacing_steps - 1, self.steps)
        entering = np.maximum.accumulate(np.maximum(wanted - order, earliest)) + order
        self._next_free_step = int(entering[-1]) + 1
        positions = (entering[:, None] * self.program.channels + channels).ravel()
        is_ascending = (positions[1:] > positions[:-1]).all()
        self._pending = np.concatenate([self._pending, positions if is_ascending else np.unique(positions)])
        return entering

    def catch_up(self) -> Mapping[str, np.ndarray]:
        """Run until one step after the last input, and give the spikes by population."""
        return self.run_until(self._next_free_step + 1 if len(self._pending) else 0)

    def run_until(self, step: int) -> Mapping[str, np.ndarray]:
        """Run the steps before `step` that have not run, and give their spikes by population."""
        runs = [self._backend.run(stimulus).spikes for stimulus in self._input_until(step).dense_blocks()]
        return {
            name: np.concatenate([np.zeros((0, place.stop - place.start), bool), *(run[name] for run in runs)])
            for name, place in self.program.population_slices.items()
        }

    def _input_until(self, step: int) -> SpikeList:
        """Take the input of the steps before `step` that have not run, and count those steps as run."""
        channels, first_step, self.steps = self.program.channels, self.steps, max(step, self.steps)
        due_count = np.searchsorted(self._pending, self.steps * channels)
        due, self._pending = self._pending[:due_count], self._pending[due_count:]
        return SpikeList(self.steps - first_step, channels, due - first_step * channels)


class ClosedLoop:
    """A program of two parts with no synapse between them. The host answers the spikes of one with input to the other.

    `run` steps the leading part. `follower` is the `Schedule` of the part that `input_name` feeds.

    A chip, like stock Lava, steps both parts together. The host must then answer after at most `lag_steps`, and the
    answer enters `lag_steps` later. Other backends run the leading part ahead, and give the same spikes.

    Args:
        backend: Runs the program.
        input_name: The input of the following part.
        lag_steps: As above.
        wait_steps: How long the host waits for later spikes before it answers a step.
    """

    def __init__(self, backend: Backend, input_name: str, lag_steps: int, wait_steps: int = 0) -> None:
        self._backend, self._input_name = backend, input_name
        #: The leading part.
        self.program, following = split_off(backend.program, input_name)
        self.activity = _no_activity(self.program)
        #: The most steps that one call of `run` may take. None if there is no limit.
        self.max_steps = None if backend.runs_parts else lag_steps
        self.follower = _Follower(self, backend, following, input_name, wait_steps, lag_steps)

    def run(self, stimulus: np.ndarray) -> Run:
        """Run the leading part, with a step for each row of `stimulus`."""
        stimulus = stimulus.view(np.uint8)
        if self._backend.runs_parts:
            block = self._backend.advance_part(self._input_name, 0, stimulus)
        else:
            block = self.follower.run_together(stimulus)
        run = run_of(self.program, block)
        self.activity += run.activity
        self.follower.note_stop(self.activity.steps)
        return run


class _Follower(Schedule):
    """A schedule that advances together with the leading part of a `ClosedLoop`."""

    def __init__(
        self, loop: ClosedLoop, backend: Backend, part: Program, input_name: str, wait_steps: int, lag_steps: int
    ) -> None:
        super().__init__(backend, part)
        self._loop, self._input_name = loop, input_name
        self._wait_steps, self._lag_steps = wait_steps, lag_steps
        self._activity = _no_activity(part)
        #: The steps at which the leading part's runs have ended since the last `catch_up`.
        self._stops: list[int] = []
        #: This part's blocks up to those steps, where the backend has run both parts together.
        self._blocks: list[Block] = []
        #: This part's `activity` at the end of each run of the leading part that the last `catch_up` covered.
        self.activity_at_stops: list[Activity] = []

    @property
    def activity(self) -> Activity:
        return self._activity

    def catch_up(self) -> Mapping[str, np.ndarray]:
        """Give the spikes up to the step that the leading part has reached."""
        blocks = self._blocks or [self._advance_to(stop) for stop in self._stops]
        self._stops, self._blocks, self.activity_at_stops = [], [], []
        for block in blocks:
            self._activity += run_of(self.program, block).activity
            self.activity_at_stops.append(self._activity)
        raster = Block.joined(blocks or [Block.empty(0, self.program, False)]).raster
        return {name: raster[:, place] for name, place in self.program.population_slices.items()}

    def note_stop(self, step: int) -> None:
        """Called when a run of the leading part has ended before this step."""
        self._stops.append(step)

    def _advance_to(self, step: int) -> Block:
        stimulus = self._input_until(step)
        if not stimulus:
            return Block.empty(0, self.program, False)
        return self._backend.advance_part(self._input_name, 1, stimulus)

    def run_until(self, step: int) -> Mapping[str, np.ndarray]:
        """The leading part runs on too, without input."""
        if (steps := step - self._loop.activity.steps) > 0:
            self._loop.run(np.zeros((steps, self._loop.program.channels), np.uint8))
        return self.catch_up()

    def run_together(self, stimulus: np.ndarray) -> Block:
        """Step the whole program with `stimulus` for the leading part, and give that part's share."""
        program, leading = self._backend.program, self._loop.program
        inputs = {name: stimulus[:, place] for name, place in leading.input_slices.items()}
        inputs[self._input_name] = self._input_until(self.steps + len(stimulus)).dense()
        whole = self._backend.advance(np.hstack([inputs[name] for name in program.input_slices]))
        self._blocks.append(_share(whole, program, self.program))
        return _share(whole, program, leading)


def _no_activity(part: Program) -> Activity:
    return run_of(part, Block.empty(0, part, False)).activity


def _share(whole: Block, program: Program, part: Program) -> Block:
    neurons = np.concatenate([np.r_[program.population_slices[name]] for name in part.population_slices])
    senders = np.concatenate([np.r_[program.source_slices[name]] for name in part.source_slices])
    return Block(whole.raster[:, neurons], whole.spike_counts[senders], whole.active_counts[neurons], None)
