"""Label beats: each is shown to the network for 200 steps, and between beats the network stands still."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.backends import Backend
from spikebeat.papers.amirshahi2019 import encoder
from spikebeat.papers.amirshahi2019.encoder import STEPS_A_BEAT, Array, Segmenter, poisson_spikes
from spikebeat.papers.amirshahi2019.network import CLASSES, OUTPUT, RESET
from spikebeat.tasks.ecg.findings import Beat
from spikebeat.tasks.ecg.front_end import filter_sections

#: Their spikes stay within a processor's cache.
_BEATS_A_CALL = 8
#: The code is random, and a recording should still give the same labels each time.
_CODE_SEED = 0


def show(backend: Backend, segments: Array, random: np.random.Generator, layer: str) -> Iterator[NDArray[np.bool_]]:
    """The spikes of a layer for each beat, as (steps, neurons)."""
    for first in range(0, len(segments), _BEATS_A_CALL):
        spikes = poisson_spikes(segments[first : first + _BEATS_A_CALL], random)
        spikes = backend.run(with_reset(spikes) if RESET in backend.program.input_slices else spikes).spikes[layer]
        yield from spikes.reshape(-1, STEPS_A_BEAT, spikes.shape[1])


def with_reset(spikes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whole beats, with the channel `RESET` after the others."""
    return np.column_stack([spikes, np.arange(1, len(spikes) + 1) % STEPS_A_BEAT == 0])


def winner(spikes: NDArray[np.bool_]) -> int:
    """The output that fired most often. Of equals, the one whose last spike came first: it needed less time."""
    spikes = spikes[1:]  # the first step holds the reset
    since_last = spikes[::-1].argmax(axis=0)
    return int((spikes.sum(axis=0) * len(spikes) + since_last).argmax())


def class_of(output: int, outputs: int) -> str:
    return CLASSES[output * len(CLASSES) // outputs]


class PaperLabeller:
    """A beat is labelled 0.45 s after its R peak."""

    def __init__(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> None:
        self._backend, self._segmenter = backend, Segmenter(fs_hz, start_s)
        self._random = np.random.default_rng(_CODE_SEED)
        #: The time of a beat in the minute for which the network is running. Its steps do not tell.
        self.clock_s = self._start_s = start_s

    def push(self, samples: ArrayLike, beat_times_s: ArrayLike, settled_until_s: float) -> list[Beat]:
        return self.label(*self._segmenter.push(samples, beat_times_s, settled_until_s))

    def finish(self) -> list[Beat]:
        return self.label(*self._segmenter.finish())

    def label(self, times_s: Array, segments: Array) -> list[Beat]:
        minutes, labels = (times_s - self._start_s) // 60, []
        for minute in np.unique(minutes):
            self.clock_s = float(times_s[minutes == minute][0])
            answers = show(self._backend, segments[minutes == minute], self._random, OUTPUT)
            labels += [class_of(winner(spikes), spikes.shape[1]) for spikes in answers]
        return [Beat(*beat) for beat in zip(times_s.tolist(), labels, strict=True)]


def off_chip_operations(fs_hz: float, duration_s: float, beats: int) -> float:
    """An estimate, read off the code: the filter, and for each beat its median, scale and a draw for each cell."""
    filtering = duration_s * (fs_hz * (8 + 5 * len(filter_sections(fs_hz, *encoder.BAND_HZ))) + 4 * encoder.FS_HZ)
    return filtering + beats * (8 * encoder.SAMPLES + 10 * encoder.CHANNELS)
