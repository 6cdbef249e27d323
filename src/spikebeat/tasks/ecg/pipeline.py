"""The one loop from samples to labelled beats, for `run`, `stream`, `Monitor` and every preset."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.backends import Activity, Backend
from spikebeat.backends.closed_loop import ClosedLoop
from spikebeat.errors import RecordingError
from spikebeat.tasks.ecg.classifiers import Classifier, EpisodeLabeller
from spikebeat.tasks.ecg.detectors import Detector
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.findings import (
    MINUTE_S,
    Beat,
    Episode,
    Findings,
    Minute,
    Unusable,
    require_duration,
    require_rate,
    rounded,
    row_of,
)
from spikebeat.tasks.ecg.heart import CLASSIFIER, HEART, LAG_STEPS, LIQUID
from spikebeat.tasks.ecg.host_work import HostWork
from spikebeat.tasks.ecg.screen import NOTES, Screen
from spikebeat.tasks.ecg.species import HumFilter, require_scaled_rate
from spikebeat.toml_files import Schema

#: Decimals kept in a beat's time: finer than any step or sample, and short in JSON.
TIME_DECIMALS = 5
#: Samples are processed in blocks of at most this length. Shorter blocks take more time, and longer ones more memory.
_MAX_BLOCK_S = 720.0
#: The same limit for recordings with a high sampling rate.
MAX_BLOCK_SAMPLES = 2**18
#: Steps times neurons in one call of the detector's backend, which also bounds the memory.
_MAX_UPDATES = 2**24

#: Called for each run of the detector, none of which crosses the end of a minute. It gets the minute's number, each
#: network's counts from the start to the end of that run, and the detector's spikes by input and population.
Observer = Callable[[int, Mapping[str, Activity], Mapping[str, np.ndarray]], None]
SpanT = TypeVar("SpanT", Minute, Unusable, Episode)


@dataclass(frozen=True)
class Preset:
    """A named choice of the pipeline's three stages.

    Attributes:
        name: The name that results give.
        encoder, detector, classifier: The stages. Without a classifier, every beat is labelled Q.
        settings: What a preset file of this detector holds. None for a user's network.
        is_paper: Whether it is a paper's method. Its input is then not screened, and its settings are not swept.
    """

    name: str
    encoder: Encoder
    detector: Detector
    classifier: Classifier | None
    settings: Schema | None = None
    is_paper: bool = False

    @property
    def episode_kinds(self) -> tuple[str, ...]:
        """The kinds of episode that its stages look for. Other kinds are never reported."""
        return (*self.detector.episode_kinds, *(self.classifier.episode_kinds if self.classifier else ()))


@dataclass(frozen=True)
class Update:
    """What became final with one block. Nothing is given twice or taken back.

    Attributes:
        beats: Each `Beat` that now has its label.
        heart_rate: A `Minute` for each minute that is now over.
        unusable: An `Unusable` for each such stretch that is now over.
        episodes: Each `Episode` that is now over.
    """

    beats: tuple[Beat, ...] = ()
    heart_rate: tuple[Minute, ...] = ()
    unusable: tuple[Unusable, ...] = ()
    episodes: tuple[Episode, ...] = ()

    def __add__(self, later: "Update") -> "Update":
        return Update(*(own + vars(later)[name] for name, own in vars(self).items()))


class _DetectorRun(NamedTuple):
    minute: int
    #: From the start of the recording.
    activity: Activity
    spikes: Mapping[str, np.ndarray]


class Pipeline:
    """A preset at work on one recording, which is fed block by block. The size of the blocks changes no answer.

    Args:
        preset: The stages.
        backends: By name: either `heart`, which is both networks in one graph, or `liquid` and any `classifier`.
        fs_hz, start_s: The sampling rate, and the time of the first sample.
        time_scale: For fast hearts: the signal is slowed by this factor before the stages see it. The pipeline's
            output has the recording's own times.
        screen: Withholds rates and labels where the signal is no ECG, or too fast for that clock.
        observer: Is shown the counts and the detector's spikes, minute by minute.
    """

    def __init__(
        self,
        preset: Preset,
        backends: Mapping[str, Backend],
        fs_hz: float,
        start_s: float = 0.0,
        time_scale: float = 1.0,
        screen: Screen | None = None,
        observer: Observer | None = None,
    ) -> None:
        require_scaled_rate(fs_hz, time_scale)
        require_rate(fs_hz)
        #: What the user should know about the signal so far.
        self.notes: list[str] = []
        self._preset, self._screen, self._observer = preset, screen, observer
        self._fs_hz, self._start_s, self._time_scale = fs_hz / time_scale, start_s * time_scale, time_scale
        self._hum_filter = HumFilter(fs_hz) if time_scale > 1 else None
        self._networks, self._max_steps = _runners_and_max_steps(preset, backends)
        #: Whether the detector may run through a whole block before the classifier labels its beats, which is quicker.
        self._runs_ahead = HEART in backends and backends[HEART].runs_parts
        #: The best number of samples to `push` at once.
        self.block_samples = min(int(_MAX_BLOCK_S * self._fs_hz), MAX_BLOCK_SAMPLES)
        self._encoding = preset.encoder.start(self._fs_hz)
        self._readout = preset.detector.readout(self._fs_hz, self._start_s, time_scale)
        self._labeller = preset.classifier and preset.classifier.labeller(
            self._networks[CLASSIFIER], self._fs_hz, self._start_s
        )
        self._samples = self._steps = self._beats = 0
        self._is_finished = False
        self._unscreened = Update()
        #: How many more beats the screen has doubted than it has passed.
        self._doubt_balance = 0

    @property
    def activity(self) -> dict[str, Activity]:
        """The counts of each network so far, with steps as long as they are in the recording."""
        return self._in_real_steps({name: network.activity for name, network in self._networks.items()})

    @property
    def host_work(self) -> dict[str, HostWork | None]:
        """What the host has done for each network so far. None where a stage does not know its work."""
        encoder, classifier, duration_s = self._preset.encoder, self._preset.classifier, self._samples / self._fs_hz
        filtering = self._samples * self._hum_filter.operations_per_sample if self._hum_filter else 0
        checks = HostWork(operations=filtering + (self._screen.operations if self._screen else 0))
        encoding = encoder.host_work(self._fs_hz, duration_s)
        readout = self._preset.detector.host_work(duration_s, self._beats)
        work = {LIQUID: None if encoding is None else checks + encoding + readout}
        if classifier:
            work[CLASSIFIER] = classifier.host_work(self._fs_hz, duration_s, self._beats, encoder)
        return work

    def push(self, samples: ArrayLike) -> Update:
        """Take the next samples: one row of numbers in any unit, with NaN in gaps."""
        self._require_running()
        signal, update = row_of(samples), Update()
        self._samples += len(signal)
        if self._screen:
            self._screen.push(signal)
        for first in range(0, len(signal), self.block_samples):
            block = np.array(signal[first : first + self.block_samples], np.float64)
            update += self._advance(self._hum_filter.push(block) if self._hum_filter else block)
        return self._screened(update)

    def finish(self) -> Update:
        """End the signal, and give what was held back. A signal that is too short for a rate is refused."""
        self._require_running()
        require_duration("The signal", duration_s := self._samples / self._fs_hz)
        self._is_finished = True
        update = self._advance(np.empty(0), last=True)
        self._readout.finish(duration_s)
        return self._screened(update + self._labelled(np.empty(0), self._readout.take(), last=True))

    def _advance(self, samples: NDArray[np.float64], last: bool = False) -> Update:
        encoded = self._encoding.push(samples, last)
        self._readout.add_signal(samples, encoded)
        spikes = np.pad(encoded.spikes, ((0, self._preset.detector.run_out_steps), (0, 0))) if last else encoded.spikes
        if not len(spikes):
            return self._labelled(samples, self._readout.take())
        pieces, update = list(self._pieces(spikes)), Update()
        for batch in [pieces] if self._runs_ahead else [[piece] for piece in pieces]:
            runs = [self._run_detector(minute, stimulus) for minute, stimulus in batch]
            update += self._labelled(samples, self._readout.take())
            samples = samples[:0]  # the labeller gets the samples only once
            if self._observer:
                self._show(self._observer, runs)
        return update

    def _run_detector(self, minute: int, stimulus: NDArray[np.bool_]) -> _DetectorRun:
        detector = self._networks[LIQUID]
        answers = detector.run(stimulus).spikes
        self._readout.add_spikes(answers)
        spikes = dict.fromkeys(detector.program.input_slices, stimulus) | dict(answers)
        return _DetectorRun(minute, detector.activity, spikes if self._observer else {})

    def _show(self, observer: Observer, runs: Sequence[_DetectorRun]) -> None:
        for number, run in enumerate(runs):
            activity = {name: network.activity for name, network in self._networks.items()} | {LIQUID: run.activity}
            if self._runs_ahead:
                activity[CLASSIFIER] = self._networks[CLASSIFIER].activity_at_stops[number]
            observer(run.minute, self._in_real_steps(activity), run.spikes)

    def _pieces(self, spikes: NDArray[np.bool_]) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        """Cut `spikes` at `_max_steps` and, for an observer, at the end of each minute."""
        steps_per_minute = MINUTE_S * self._time_scale / self._preset.encoder.step_s
        while len(spikes):
            # A step belongs to the minute in which its middle lies.
            minute = math.floor((self._steps + 0.5) / steps_per_minute)
            steps_left = max(math.ceil((minute + 1) * steps_per_minute - 0.5) - self._steps, 1)
            length = min(steps_left, self._max_steps) if self._observer else self._max_steps
            piece, spikes = spikes[:length], spikes[length:]
            self._steps += len(piece)
            yield minute, piece

    def _labelled(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> Update:
        """Label the detector's findings, and bring their times from the networks' clock to the recording's."""
        if self._labeller:
            beats = self._labeller.push(samples, findings, last)
        else:
            beats = [Beat(time_s, "Q") for time_s in findings.beat_times_s]
        self._beats += len(beats)
        episodes = list(findings.episodes)
        if self._preset.classifier and self._preset.classifier.episode_kinds:
            episodes += cast(EpisodeLabeller, self._labeller).take_episodes()
        return Update(
            self._beats_in_real_time(beats),
            tuple(map(self._in_real_time, findings.minutes)),
            tuple(map(self._in_real_time, findings.unusable)),
            tuple(map(self._in_real_time, episodes)),
        )

    def _beats_in_real_time(self, beats: Sequence[Beat]) -> tuple[Beat, ...]:
        times_s = rounded(np.array([beat.time_s for beat in beats]) / self._time_scale, TIME_DECIMALS)
        pairs = zip(beats, times_s, strict=True)
        return tuple(beat if beat.time_s == time_s else Beat(time_s, beat.label) for beat, time_s in pairs)

    def _in_real_steps(self, activity: dict[str, Activity]) -> dict[str, Activity]:
        if self._time_scale == 1:
            return activity
        return {name: replace(counts, dt_s=counts.dt_s / self._time_scale) for name, counts in activity.items()}

    def _in_real_time(self, span: SpanT) -> SpanT:
        start_s, end_s = (round(time_s / self._time_scale, 6) for time_s in (span.start_s, span.end_s))
        return replace(span, start_s=start_s, end_s=end_s)

    def _screened(self, update: Update) -> Update:
        if not (screen := self._screen):
            return update
        self._unscreened += Update(update.beats, episodes=update.episodes)
        ready = Update()
        if not screen.is_waiting:
            ready, self._unscreened = self._unscreened, ready
        times_s = [beat.time_s for beat in ready.beats]
        doubted = screen.doubts_labels(times_s)
        labelled = tuple(
            Beat(beat.time_s, "Q") if doubt else beat for beat, doubt in zip(ready.beats, doubted, strict=True)
        )
        # Ventricular fibrillation itself can fail the screen, so an episode is dropped only if most beats up to its end
        # have failed it.
        balances = list(accumulate((1 if doubt else -1 for doubt in doubted), initial=self._doubt_balance))
        self._doubt_balance = balances[-1]
        episodes = tuple(episode for episode in ready.episodes if balances[bisect_right(times_s, episode.end_s)] <= 0)
        minutes = tuple(map(screen.checked, update.heart_rate))
        reasons = {minute.reason for minute in minutes}
        self.notes += [note for reason, note in NOTES.items() if reason in reasons and note not in self.notes]
        return replace(update, beats=labelled, heart_rate=minutes, episodes=episodes)

    def _require_running(self) -> None:
        if self._is_finished:
            raise RecordingError("This signal has been finished. Start anew for the next one.")


def in_blocks(chunks: Iterable[np.ndarray], block_samples: int) -> Iterator[np.ndarray]:
    """The same samples in blocks of `block_samples`. The last may be shorter."""
    held: list[np.ndarray] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(map(len, held)) >= block_samples:
            samples = np.concatenate(held)
            whole = len(samples) - len(samples) % block_samples
            yield from samples[:whole].reshape(-1, block_samples)
            held = [samples[whole:]]
    if sum(map(len, held)):
        yield np.concatenate(held)


def find_beats(
    preset: Preset, backend: Backend, blocks: Iterable[ArrayLike], fs_hz: float, start_s: float = 0.0
) -> Update:
    """Run a preset's detector alone over a whole signal, on `backend`. Every beat is labelled Q."""
    pipeline = Pipeline(replace(preset, classifier=None), {LIQUID: backend}, fs_hz, start_s)
    return sum(map(pipeline.push, blocks), Update()) + pipeline.finish()


def _runners_and_max_steps(preset: Preset, backends: Mapping[str, Backend]) -> tuple[Mapping[str, Any], int]:
    """What runs each network, and for how many steps the detector may run before the host has to answer it."""
    if HEART not in backends:
        return backends, max(_MAX_UPDATES // backends[LIQUID].program.neurons, 1)
    classifier, delay_s = preset.classifier, preset.detector.delay_s
    assert classifier and classifier.scheduled_input and delay_s is not None, "a joined graph needs both"
    loop = ClosedLoop(backends[HEART], classifier.scheduled_input, LAG_STEPS, round(delay_s / preset.encoder.step_s))
    max_steps = loop.max_steps or max(_MAX_UPDATES // loop.program.neurons, 1)
    return {LIQUID: loop, CLASSIFIER: loop.follower}, max_steps
