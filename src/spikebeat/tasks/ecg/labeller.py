"""The classifier on a backend of its own, for beats that annotations or another network give."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.backends import Backend
from spikebeat.encoding.beat_history import Values
from spikebeat.models.beat import Beat
from spikebeat.models.classifier.network import labels_of, raster
from spikebeat.tasks.ecg.classifier import Classifier
from spikebeat.tasks.ecg.encoder import Filter
from spikebeat.tasks.ecg.measurer import Measurer, steps_of
from spikebeat.training.reward import OUTPUT

_MOST_STEPS_A_CALL = 2048


def label_beats(backend: Backend, classifier: Classifier, values: Values, until_step: int) -> NDArray[np.str_]:
    """Show the beats on one step each, and run on to `until_step`: on a chip the steps between beats cost too."""
    spiking, labels = classifier.encode(values), [np.empty(0, "U1")]
    while len(spiking) or backend.activity.steps < until_step:
        shown, spiking = spiking[: _MOST_STEPS_A_CALL - 1], spiking[_MOST_STEPS_A_CALL - 1 :]
        steps = min(max(until_step - backend.activity.steps, len(shown) + 1), _MOST_STEPS_A_CALL)
        run = backend.run(raster(shown, np.arange(len(shown)), steps, backend.program.channels))
        labels.append(labels_of(run.spikes[OUTPUT][1 : len(shown) + 1]))
    return np.concatenate(labels)


class Labeller:
    """Samples and beat times in, labelled beats out. `backend` runs `classifier.network()`."""

    def __init__(self, backend: Backend, classifier: Classifier, fs_hz: float, start_s: float = 0.0) -> None:
        self._backend, self._classifier, self._start_s = backend, classifier, start_s
        self._filter, self._measurer = Filter(fs_hz), Measurer()
        self._times_s: deque[float] = deque()
        self._steps = 0

    def push(self, samples: ArrayLike, beat_times_s: ArrayLike, settled_until_s: float) -> list[Beat]:
        """Take the next samples and beats, in order. No later call may give a beat before `settled_until_s`."""
        self._measurer.add_signal(signal := self._filter.push(np.array(samples, np.float64)))
        self._steps += len(signal.filtered)
        self._times_s += np.asarray(beat_times_s).tolist()
        settled_step = min(int(steps_of(settled_until_s, self._start_s)), self._steps)
        released = self._measurer.add_beats(steps_of(beat_times_s, self._start_s), settled_step)
        # The network runs when there is a beat, and then up to that beat's step, which no block's edge can move.
        return [
            beat
            for row in zip(*released, strict=True)
            for beat in self._labelled(row[0][None], min(row[1], self._steps))
        ]

    def finish(self) -> list[Beat]:
        return self._labelled(self._measurer.finish().values, self._steps)

    def _labelled(self, values: Values, until_step: int) -> list[Beat]:
        labels = label_beats(self._backend, self._classifier, values, until_step)
        return [Beat(self._times_s.popleft(), label) for label in labels.tolist()]
