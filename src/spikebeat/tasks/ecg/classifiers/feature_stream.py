"""Gather the signal around each beat block by block, and give the beat's features once its neighbour is known."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.features import (
    FEATURES,
    LONGEST_INTERVAL_STEPS,
    STEPS_AFTER,
    STEPS_BEFORE,
    Named,
    own_features,
    with_next,
)
from spikebeat.tasks.ecg.classifiers.history import History, Values
from spikebeat.tasks.ecg.encoders.levels import STEP_S, Filter, Signal
from spikebeat.tasks.ecg.findings import Findings

#: What a beat keeps until the next one completes its features.
_KEPT = (*FEATURES, "previous", "mean", "sinus", "irregularity")
#: What it needs of the next one.
_OF_NEXT = ("interval", "qrs_distance", "qrs_from_previous", "p_correlation", "noise")


class Released(NamedTuple):
    """Beats in order, a row each."""

    #: A column for each of `FEATURES`. NaN where the beats so far do not tell.
    values: Values
    #: The step of the next beat, or the last on which a neighbour could have come.
    until_steps: NDArray[np.int64]


_NONE = Released(np.empty((0, len(FEATURES))), np.empty(0, np.int64))


def steps_of(times_s: ArrayLike, start_s: float) -> NDArray[np.int64]:
    """Times are whole milliseconds from a step, so a little over half a step leaves no tie to rounding errors."""
    return np.floor((np.asarray(times_s, np.float64) - start_s) / STEP_S + 0.55).astype(np.int64)


def code_steps(steps: NDArray[np.int64]) -> NDArray[np.int64]:
    """For the beats of a whole recording, the step at which each is released: as in `Released.until_steps`."""
    return np.minimum(np.append(steps[1:], np.iinfo(np.int64).max), steps + LONGEST_INTERVAL_STEPS)


class Measurer:
    """Releases a beat once the next one is measured, or once it is certain that none follows soon.

    A beat in a ventricular episode is not measured: its features are unknown, and it leaves the history as it was.
    It takes constant memory, and the size of the blocks changes nothing.
    """

    def __init__(self) -> None:
        self._signals, self._first_step = np.zeros((2, STEPS_BEFORE)), -STEPS_BEFORE
        self._history = History()
        #: Rows of a beat's step, whether it lies in a ventricular episode, and whether it follows an unusable stretch.
        self._unmeasured = np.empty((0, 3), np.int64)
        self._last_step, self._was_ventricular = -2 * LONGEST_INTERVAL_STEPS, False
        #: The last beat, while it waits for its neighbour.
        self._waiting: Named | None = None

    def add_signal(self, signal: Signal) -> None:
        self._signals = np.hstack([self._signals, (signal.filtered, signal.slow)])

    def add_beats(self, steps: Sequence[int] | np.ndarray, settled_step: int, *flags: Sequence[bool]) -> Released:
        """Take the next beats. No later call may give a beat before `settled_step`.

        `flags` are `in_ventricular` and `after_unusable`, as in `Findings`. Either may be empty or left out.
        """
        beats = np.zeros((len(steps), 3), np.int64)
        for column, values in enumerate((steps, *flags)):
            beats[: len(values), column] = values
        beats = np.concatenate([self._unmeasured, beats])
        has_signal = beats[:, 0] + STEPS_AFTER < self._first_step + self._signals.shape[1]
        self._unmeasured = beats[~has_signal]
        settled_step = int(self._unmeasured[:, 0].min(initial=settled_step))
        released = self._release(beats[has_signal], settled_step)
        spare = int(np.clip(settled_step - STEPS_BEFORE - self._first_step, 0, self._signals.shape[1]))
        self._signals, self._first_step = self._signals[:, spare:], self._first_step + spare
        return released

    def finish(self, steps: Sequence[int] | np.ndarray = (), *flags: Sequence[bool]) -> Released:
        """Take the last beats. Past its end the signal is taken to be at rest."""
        last_step = max([self._last_step, *self._unmeasured[:, 0], *steps])
        lacking = last_step + STEPS_AFTER + 1 - self._first_step - self._signals.shape[1]
        self._signals = np.pad(self._signals, ((0, 0), (0, max(lacking, 0))))
        return self.add_beats(steps, last_step + LONGEST_INTERVAL_STEPS + 1, *flags)

    def _release(self, ready: NDArray[np.int64], settled_step: int) -> Released:
        beats, held = self._waiting, np.array([self._last_step] * bool(self._waiting), np.int64)
        if len(ready):
            new = self._measure(ready[:, 0], ready[:, 1] > 0, ready[:, 2] > 0)
            beats = {name: np.concatenate([beats[name], values]) for name, values in new.items()} if beats else new
            held = np.concatenate([held, ready[:, 0]])
        count = len(held) - (settled_step <= self._last_step + LONGEST_INTERVAL_STEPS)
        self._waiting = (
            {name: values[count:] for name, values in beats.items()} if beats and count < len(held) else None
        )
        if not beats or not count:
            return _NONE
        has_next = np.append(~np.isnan(beats["interval"][1:]), False)
        following = {name: np.where(has_next, np.append(beats[name][1:], np.nan), np.nan) for name in _OF_NEXT}
        with np.errstate(divide="ignore", invalid="ignore"):
            values = with_next(beats, following)[:count]
        return Released(np.where(np.isfinite(values), values, np.nan), code_steps(held)[:count])

    def _measure(self, steps: NDArray[np.int64], in_ventricular: np.ndarray, after_unusable: np.ndarray) -> Named:
        is_near = np.diff(steps, prepend=self._last_step) <= LONGEST_INTERVAL_STEPS
        joined = is_near & ~after_unusable & ~np.append(self._was_ventricular, in_ventricular[:-1])
        self._last_step, self._was_ventricular = int(steps[-1]), bool(in_ventricular[-1])
        beats = dict(zip(_KEPT, np.full((len(_KEPT), len(steps)), np.nan), strict=True))
        if len(measured := np.flatnonzero(~in_ventricular)):
            (filtered, slow), places = self._signals, steps[measured] - self._first_step
            own = own_features(filtered, slow, places, steps[measured], joined[measured], self._history)
            for name, values in own.items():
                beats[name][measured] = values
        return beats


class FeatureStream:
    """The features of a detector's beats, from the raw samples. `steps` counts the steps of signal so far."""

    def __init__(self, fs_hz: float, start_s: float) -> None:
        self._filter, self._measurer, self._start_s = Filter(fs_hz), Measurer(), start_s
        self.steps = 0

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool, *flags: Sequence[bool]) -> Released:
        """Take the next samples and beats, as a `Labeller` does. `flags` are those of `Measurer.add_beats`."""
        if len(samples):
            self._measurer.add_signal(signal := self._filter.push(samples))
            self.steps += len(signal.filtered)
        beat_steps = steps_of(findings.beat_times_s, self._start_s)
        if last:
            return self._measurer.finish(beat_steps, *flags)
        settled_step = int(steps_of(findings.settled_until_s, self._start_s))
        return self._measurer.add_beats(beat_steps, min(settled_step, self.steps), *flags)


def features_of_recording(recording: Recording, times_s: Values) -> Values:
    """The features of the beats at `times_s`, just as they are when a detector finds them."""
    return _features_of_chunks(recording.chunks(), recording.fs_hz, steps_of(times_s, recording.start_s))


def features_of_samples(samples: Values, fs_hz: float, times_s: Values) -> Values:
    """The same for a signal in memory, with times from its first sample."""
    return _features_of_chunks([samples], fs_hz, steps_of(times_s, 0))


def _features_of_chunks(chunks: Iterable[Values], fs_hz: float, steps: NDArray[np.int64]) -> Values:
    filter_, measurer = Filter(fs_hz), Measurer()
    parts, filtered, given = [], 0, 0
    for chunk in chunks:
        measurer.add_signal(signal := filter_.push(chunk))
        filtered += len(signal.filtered)
        due = int(np.searchsorted(steps, filtered))
        parts.append(measurer.add_beats(steps[given:due], filtered).values)
        given = due
    return np.concatenate([*parts, measurer.finish(steps[given:]).values])
