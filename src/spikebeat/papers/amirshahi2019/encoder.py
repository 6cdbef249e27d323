"""From a signal to spikes: a beat's segment, its overlapping windows and their Poisson code (sections III-A and B)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.papers.amirshahi2019.design import SEGMENT_SAMPLES, Design
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.encoders.front_end import FrontEnd

#: The paper works on MIT-BIH's own samples, so every recording is brought to that rate.
FS_HZ = 360
#: The paper filters nothing. This is the band of a monitor's amplifier.
BAND_HZ = (0.5, 100.0)
#: 0.25 s of a segment lie before the R peak.
SAMPLES_BEFORE = 90
#: The time step and the length of a presentation, from section IV-B.
STEP_MS = 1
STEPS_PER_BEAT = 200

#: The usual height of a beat is a running mean over about this many beats.
_HEIGHT_BEATS = 32
#: Amplitudes are clipped at this multiple of the usual height, so that an artefact cannot flood the network.
_MAX_HEIGHT = 3.0


class Segmenter:
    """Cuts a segment at each beat, subtracts its median and divides by the usual height, for any size of block."""

    def __init__(self, fs_hz: float, start_s: float = 0.0) -> None:
        self._front_end = FrontEnd(fs_hz, 1 / FS_HZ, *BAND_HZ)
        self._start_s = start_s
        self._signal, self._first = np.zeros(1), -1
        self._waiting_s = np.empty(0)
        self._height, self._beats = 0.0, 0

    def push(self, samples: ArrayLike, beat_times_s: ArrayLike, settled_until_s: float) -> tuple[Values, Values]:
        """Times and segments of the completed beats. No later call may give a beat before `settled_until_s`."""
        values = self._front_end.push(np.array(samples, np.float64)).values
        self._signal = np.concatenate([self._signal, values])
        self._waiting_s = np.concatenate([self._waiting_s, np.asarray(beat_times_s, np.float64)])
        cut = self._cut(int((self._starts(self._waiting_s) + SEGMENT_SAMPLES <= len(self._signal)).sum()))
        discarded = int(np.clip(self._starts(self._waiting_s.min(initial=settled_until_s)), 0, len(self._signal) - 1))
        self._signal, self._first = self._signal[discarded:], self._first + discarded
        return cut

    def finish(self) -> tuple[Values, Values]:
        return self._cut(len(self._waiting_s))

    def _starts(self, times_s: Values) -> Values:
        return np.rint((times_s - self._start_s) * FS_HZ) - SAMPLES_BEFORE - self._first

    def _cut(self, count: int) -> tuple[Values, Values]:
        """Cut the first `count` waiting beats. Beyond either end of the recording, the edge value is held."""
        times_s, self._waiting_s = np.split(self._waiting_s, [count])
        places = self._starts(times_s).astype(np.int64)[:, None] + np.arange(SEGMENT_SAMPLES)
        segments = self._signal.take(places, mode="clip")
        segments -= np.median(segments, axis=1, keepdims=True)
        for segment in segments:
            if height := float(np.abs(segment).max()):
                self._beats = min(self._beats + 1, _HEIGHT_BEATS)
                self._height += (min(height, _MAX_HEIGHT * self._height or height) - self._height) / self._beats
                segment /= self._height
        return times_s, segments


def cut_recording(recording: Recording, times_s: Values) -> Values:
    """The segment of each beat, as a live signal would give it."""
    segmenter = Segmenter(recording.fs_hz, recording.start_s)
    parts = [segmenter.push([], times_s, np.inf), *(segmenter.push(chunk, [], np.inf) for chunk in recording.chunks())]
    return np.concatenate([segments for _, segments in (*parts, segmenter.finish())])


def rates_hz(design: Design, segments: Values) -> Values:
    """(beats, channels): in proportion to the amplitude, plus a small bias."""
    starts = np.linspace(0, SEGMENT_SAMPLES - design.window_samples, design.windows).astype(np.int64)
    windows = segments[:, starts[:, None] + np.arange(design.window_samples)]
    signed = np.stack([windows, -windows], axis=2).reshape(len(segments), design.channels)
    return design.peak_hz * np.clip(signed, 0, _MAX_HEIGHT) + design.bias_hz


def poisson_spikes(design: Design, segments: Values, random: np.random.Generator) -> NDArray[np.bool_]:
    """(beats × steps, channels). Spikes of one cell that fall into one step count as one."""
    spikes = np.zeros((len(segments), STEPS_PER_BEAT, design.channels), np.bool_)
    for beat, rates in zip(spikes, rates_hz(design, segments), strict=True):
        channels = np.repeat(np.arange(design.channels), random.poisson(rates * STEPS_PER_BEAT * STEP_MS / 1000))
        beat[random.integers(STEPS_PER_BEAT, size=len(channels)), channels] = True
    return spikes.reshape(-1, design.channels)
