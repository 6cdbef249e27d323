"""Run a program one of whose inputs the host makes from the program's own spikes."""

from collections.abc import Callable, Mapping

import numpy as np

from spikebeat.backends.blocks import Block
from spikebeat.backends.interface import Backend, Run, run_of
from spikebeat.compiler.parts import split_off
from spikebeat.compiler.program import Program

#: Gets the next steps of the leading part's spikes, by population. Gives input spikes as rows of (step, channel), with
#: the step counted from the start, and within those that it was given.
Respond = Callable[[Mapping[str, np.ndarray]], np.ndarray]

#: Of the input that is made at once. It is mostly zeros, so it is kept small enough to stay in the cache.
_MOST_BYTES = 2**22


class ClosedLoop:
    """The host answers the spikes of one part of a program with input to the other, which arrives `lag_steps` later.

    A chip, like stock Lava, steps both parts together, and so runs at most `lag_steps` between two answers. The kernel
    runs the leading part through a whole block first. Since no synapse joins the parts, the spikes are the same.
    """

    def __init__(self, backend: Backend, input_name: str, lag_steps: int, respond: Respond) -> None:
        self._backend, self._input_name, self._lag_steps, self._respond = backend, input_name, lag_steps, respond
        self.parts = split_off(backend.program, input_name)
        #: The sum over all calls of `run`, for each part.
        self.activities = [run_of(part, Block.empty(0, part, False)).activity for part in self.parts]
        self._under_way = np.zeros((0, 2), np.int64)
        channels = self.parts[1].channels
        self._answers = np.zeros((max(_MOST_BYTES // channels, lag_steps), channels), np.uint8)

    @property
    def steps(self) -> int:
        return self.activities[0].steps

    def send(self, spikes: np.ndarray) -> None:
        """Input as `Respond` gives it, for steps that have not yet run."""
        self._under_way = np.concatenate([self._under_way, spikes + np.array([self._lag_steps, 0])])

    def run(self, stimulus: np.ndarray) -> tuple[Run, Run]:
        """A step for each row of the leading part's input, of which there is at least one. Gives each part's run."""
        stimulus = stimulus.view(np.uint8)
        blocks = self._by_turns(stimulus) if self._backend.runs_parts else self._together(stimulus)
        first, second = map(run_of, self.parts, map(Block.joined, blocks))
        self.activities = [self.activities[0] + first.activity, self.activities[1] + second.activity]
        return first, second

    def _by_turns(self, stimulus: np.ndarray) -> tuple[list[Block], list[Block]]:
        leading, following = self._backend.advance_part(self._input_name, 0, stimulus), []
        self._answer(leading)
        for start in range(0, len(stimulus), len(self._answers)):
            answers, places = self._due(self.steps + start, min(len(self._answers), len(stimulus) - start))
            following.append(self._backend.advance_part(self._input_name, 1, answers))
            answers[places] = 0
        return [leading], following

    def _together(self, stimulus: np.ndarray) -> tuple[list[Block], list[Block]]:
        program, leading, following = self._backend.program, [], []
        for start in range(0, len(stimulus), self._lag_steps):
            own = stimulus[start : start + self._lag_steps]
            answers, places = self._due(self.steps + start, len(own))
            inputs = {name: own[:, place] for name, place in self.parts[0].input_slices.items()} | {
                self._input_name: answers
            }
            whole = self._backend.advance(np.hstack([inputs[name] for name in program.input_slices]))
            answers[places] = 0
            leading.append(_share(whole, program, self.parts[0]))
            following.append(_share(whole, program, self.parts[1]))
            self._answer(leading[-1])
        return leading, following

    def _answer(self, leading: Block) -> None:
        places = self.parts[0].population_slices
        self.send(self._respond({name: leading.raster[:, place] for name, place in places.items()}))

    def _due(self, first_step: int, steps: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The input of these steps, and the places of its spikes, which the caller clears."""
        is_due = self._under_way[:, 0] < first_step + steps
        due, self._under_way = self._under_way[is_due], self._under_way[~is_due]
        assert (due[:, 0] >= first_step).all(), "an answer came after its step"
        places = due[:, 0] - first_step, due[:, 1]
        self._answers[places] = 1
        return self._answers[:steps], places


def _share(whole: Block, program: Program, part: Program) -> Block:
    neurons = np.concatenate([np.r_[program.population_slices[name]] for name in part.population_slices])
    senders = np.concatenate([np.r_[program.source_slices[name]] for name in part.source_slices])
    return Block(whole.raster[:, neurons], whole.spike_counts[senders], whole.active_counts[neurons], None)
