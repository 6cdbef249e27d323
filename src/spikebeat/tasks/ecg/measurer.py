"""Hold the signal and each beat for as long as the beat's measures need them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.signals import Recording
from spikebeat.tasks.ecg.beat_history import History, Values
from spikebeat.tasks.ecg.encoder import STEP_S, Filter, Signal
from spikebeat.tasks.ecg.measures import MEASURES, STEPS_AFTER, STEPS_BEFORE, Named, measure_beats, with_next

#: Beats further apart than this are no neighbours: something between them was lost.
LONGEST_INTERVAL_STEPS = round(4.0 / STEP_S)


class Released(NamedTuple):
    """Beats in order, a row each."""

    #: A column for each of `MEASURES`. NaN where the beats so far do not tell.
    values: Values
    #: The step of the next beat, or the last on which a neighbour could have come.
    until_steps: NDArray[np.int64]


_NONE = Released(np.empty((0, len(MEASURES))), np.empty(0, np.int64))


def steps_of(times_s: ArrayLike, start_s: float) -> NDArray[np.int64]:
    """Times are whole milliseconds from a step, so a little over half a step leaves no tie to rounding errors."""
    return np.floor((np.asarray(times_s, np.float64) - start_s) / STEP_S + 0.55).astype(np.int64)


class Measurer:
    """Releases a beat once the next one is measured, or once it is certain that none follows soon.

    It takes constant memory, and the size of the blocks changes nothing.
    """

    def __init__(self) -> None:
        self._signals, self._first_step = np.zeros((2, STEPS_BEFORE)), -STEPS_BEFORE
        self._history = History()
        self._unmeasured = np.empty(0, np.int64)
        self._last_step = -2 * LONGEST_INTERVAL_STEPS
        #: The last beat, while it waits for its neighbour.
        self._waiting: Named | None = None

    def add_signal(self, signal: Signal) -> None:
        self._signals = np.hstack([self._signals, (signal.filtered, signal.slow)])

    def add_beats(self, steps: Sequence[int] | np.ndarray, settled_step: int) -> Released:
        """No later call may give a beat before `settled_step`."""
        self._unmeasured = np.concatenate([self._unmeasured, np.asarray(steps, np.int64)])
        whole = self._unmeasured + STEPS_AFTER < self._first_step + self._signals.shape[1]
        ready, self._unmeasured = self._unmeasured[whole], self._unmeasured[~whole]
        settled_step = int(self._unmeasured.min(initial=settled_step))
        released = self._release(ready, settled_step)
        spare = int(np.clip(settled_step - STEPS_BEFORE - self._first_step, 0, self._signals.shape[1]))
        self._signals, self._first_step = self._signals[:, spare:], self._first_step + spare
        return released

    def finish(self, steps: Sequence[int] | np.ndarray = ()) -> Released:
        """The last beats. Past its end the signal is taken to be at rest."""
        last_step = max([self._last_step, *self._unmeasured, *steps])
        lacking = last_step + STEPS_AFTER + 1 - self._first_step - self._signals.shape[1]
        self._signals = np.pad(self._signals, ((0, 0), (0, max(lacking, 0))))
        return self.add_beats(steps, last_step + LONGEST_INTERVAL_STEPS + 1)

    def _release(self, steps: NDArray[np.int64], settled_step: int) -> Released:
        beats, held = self._waiting, np.array([self._last_step] * bool(self._waiting), np.int64)
        if len(steps):
            joined = np.diff(steps, prepend=self._last_step) <= LONGEST_INTERVAL_STEPS
            new = measure_beats(
                self._signals[0], self._signals[1], steps - self._first_step, steps, joined, self._history
            )
            beats = {name: np.concatenate([beats[name], values]) for name, values in new.items()} if beats else new
            held, self._last_step = np.concatenate([held, steps]), int(steps[-1])
        count = len(held) - (settled_step <= self._last_step + LONGEST_INTERVAL_STEPS)
        self._waiting = (
            {name: values[count:] for name, values in beats.items()} if beats and count < len(held) else None
        )
        if not beats or not count:
            return _NONE
        latest, next_steps = held + LONGEST_INTERVAL_STEPS, np.append(held[1:], np.iinfo(np.int64).max)
        following = {
            name: np.where(next_steps <= latest, np.roll(values, -1), np.nan) for name, values in beats.items()
        }
        with np.errstate(divide="ignore", invalid="ignore"):
            values = with_next(beats, following)[:count]
        return Released(np.where(np.isfinite(values), values, np.nan), np.minimum(next_steps, latest)[:count])


def measure_recording(recording: Recording, times_s: Values) -> Values:
    """Measure the beats at `times_s` just as they are measured when the liquid finds them."""
    filter_, measurer, steps = Filter(recording.fs_hz), Measurer(), steps_of(times_s, recording.start_s)
    parts, filtered, given = [], 0, 0
    for chunk in recording.chunks():
        measurer.add_signal(signal := filter_.push(chunk))
        filtered += len(signal.filtered)
        due = int(np.searchsorted(steps, filtered))
        parts.append(measurer.add_beats(steps[given:due], filtered).values)
        given = due
    return np.concatenate([*parts, measurer.finish(steps[given:]).values])
