"""The liquid and the classifier as one graph, and each of them, or both, running on a backend."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity, Backend, Run
from spikebeat.backends.closed_loop import ClosedLoop
from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network, restore_network
from spikebeat.tasks.ecg.classifiers.doubt import Doubt, unless_doubtful
from spikebeat.tasks.ecg.classifiers.features import Measurer
from spikebeat.tasks.ecg.classifiers.learning import labels_of
from spikebeat.tasks.ecg.classifiers.rstdp import CODE, Classifier
from spikebeat.tasks.ecg.detectors.liquid import ENCODER, Liquid
from spikebeat.tasks.ecg.detectors.readout import HOLD_STEPS, Readout
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S, Encoder, Signal
from spikebeat.tasks.ecg.findings import Finder, Findings
from spikebeat.training.reward import OUTPUT

HEART, LIQUID, CLASSIFIER = "heart", "liquid", "classifier"
#: From the step on which the host has all that a beat's code needs, to the step on which that code enters the chip.
LAG_STEPS = 12
_MOST_PART_S = 240.0

#: Gets the name of a part of the graph, its input spikes where they are worth drawing, and what it did.
#: No call spans two minutes.
Watch = Callable[[str, Mapping[str, np.ndarray], Run], None]


def build_heart(liquid: Liquid, classifier: Classifier) -> Network:
    """No synapse joins the two. The host measures the beats that the liquid finds, and feeds the classifier."""
    header, arrays = describe_network(liquid.network)
    return classifier.add_to(restore_network(HEART, header | {"name": HEART}, arrays))


class LiquidFinder(Finder):
    """Finds beats with the liquid that runs on `backend`. `start_s` is the time of the first sample."""

    def __init__(
        self, backend: Backend, liquid: Liquid, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0
    ) -> None:
        super().__init__(fs_hz, _MOST_PART_S)
        self._backend = backend
        self._encoder = Encoder(fs_hz, liquid.encoder_threshold)
        self._readout = Readout(liquid.latency_ms, start_s, time_scale)

    def _advance(self, samples: NDArray[np.float64]) -> None:
        self._run(self._encode(samples, last=False))

    def _finish(self, duration_s: float) -> None:
        # The spike of a beat at the very end is still to come.
        silence = np.zeros((self._readout.latency_steps + 1, CHANNELS), np.bool_)
        self._run(np.concatenate([self._encode(np.empty(0), last=True), silence]))
        self._end(self._readout.finish(duration_s))

    def _take(self) -> Findings:
        return self._readout.take()

    def _encode(self, samples: NDArray[np.float64], last: bool) -> NDArray[np.bool_]:
        self._readout.add_signal(encoded := self._encoder.push(samples, last))
        self._keep(encoded.signal)
        return encoded.spikes

    def _keep(self, signal: Signal) -> None:
        """The liquid alone needs no more of the signal."""

    def _run(self, spikes: NDArray[np.bool_]) -> None:
        if len(spikes):
            self._readout.add_spikes(self._backend.run(spikes).spikes)

    def _end(self, last_beats: Sequence[int]) -> None:
        """Nor has it anything left to do."""


class Heart(LiquidFinder):
    """Finds beats and labels them, with `build_heart(liquid, classifier)` on one backend.

    A beat's code enters the classifier a fixed time after the next beat, so no block's edge can move it.
    """

    def __init__(
        self,
        backend: Backend,
        liquid: Liquid,
        classifier: Classifier,
        fs_hz: float,
        start_s: float = 0.0,
        watch: Watch = lambda *_: None,
        time_scale: float = 1.0,
    ) -> None:
        super().__init__(backend, liquid, fs_hz, start_s, time_scale)
        self._steps_a_minute = round(60 * time_scale / STEP_S)
        self._classifier, self._watch, self._measurer = classifier, watch, Measurer()
        self._loop = ClosedLoop(backend, CODE, LAG_STEPS, self._respond)
        #: The steps on which labels are due, and the labels that have not been taken.
        self._answer_steps: deque[int] = deque()
        self._labels: list[str] = []
        self._draining, self._doubt = False, Doubt()
        #: For each beat that has no label yet: what the liquid's spikes say of noise, and what its measures do.
        self._among_weak: deque[bool] = deque()
        self._unclear: deque[bool] = deque()

    @property
    def activity(self) -> dict[str, Activity]:
        return dict(zip((LIQUID, CLASSIFIER), self._loop.activities, strict=True))

    def take_labels(self) -> list[str]:
        """Those of the next beats, in order. A label comes later than its beat's time."""
        labels, self._labels = self._labels, []
        return labels

    def _keep(self, signal: Signal) -> None:
        self._measurer.add_signal(signal)

    def _run(self, spikes: NDArray[np.bool_]) -> None:
        for piece in _cut_at_minutes(spikes, self._loop.steps, self._steps_a_minute):
            first_step = self._loop.steps
            of_liquid, of_classifier = self._loop.run(piece)
            self._watch(LIQUID, {ENCODER: piece}, of_liquid)
            self._watch(CLASSIFIER, {}, of_classifier)
            rows = []
            while self._answer_steps and self._answer_steps[0] < self._loop.steps:
                rows.append(self._answer_steps.popleft() - first_step)
            for label in labels_of(of_classifier.spikes[OUTPUT][rows]).tolist():
                self._labels.append(unless_doubtful(label, self._among_weak.popleft() & self._unclear.popleft()))

    def _respond(self, spikes: Mapping[str, np.ndarray]) -> np.ndarray:
        if self._draining:
            return _NO_SPIKES
        released = self._measurer.add_beats(self._readout.add_spikes(spikes), self._readout.settled_step)
        self._among_weak += self._readout.among_weak
        return self._coded(released.values, released.until_steps + HOLD_STEPS)

    def _end(self, last_beats: Sequence[int]) -> None:
        self._among_weak += self._readout.among_weak
        values, self._draining = self._measurer.finish(last_beats).values, True
        self._loop.send(self._coded(values, self._loop.steps + np.arange(len(values))))
        if self._answer_steps:
            self._run(np.zeros((self._answer_steps[-1] + 1 - self._loop.steps, CHANNELS), np.bool_))

    def _coded(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        if not len(steps):
            return _NO_SPIKES
        self._answer_steps += (steps + LAG_STEPS + 1).tolist()
        self._unclear += self._doubt.is_unclear(values)
        channels = self._classifier.encode(values)
        return np.column_stack([np.repeat(steps, channels.shape[1]), channels.ravel()])


_NO_SPIKES = np.zeros((0, 2), np.int64)


def _cut_at_minutes(spikes: NDArray[np.bool_], first_step: int, steps_a_minute: int) -> Iterator[NDArray[np.bool_]]:
    """So that each minute's events can be counted apart."""
    edges = range(-first_step % steps_a_minute, len(spikes), steps_a_minute)
    return (piece for piece in np.split(spikes, edges) if len(piece))
