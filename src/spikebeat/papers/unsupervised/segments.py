"""Cut the liquid's spikes into segments of 5 s, and those into bins that are centred on its bursts.

The fixed bins of Das 2018 split a QRS that lies on an edge, which then counts twice or not at all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spikebeat.papers.unsupervised.encoder import STEP_S
from spikebeat.papers.unsupervised.liquid import EXCITATORY_NEURONS
from spikebeat.papers.unsupervised.noise import NoiseJudge, Verdict, are_strong, noise_score
from spikebeat.tasks.ecg.encoders.front_end import Steps
from spikebeat.tasks.ecg.findings import FLAT, MISSING, NOISE

#: 5 s: it holds two beats even at 30 a minute.
SEGMENT_STEPS = 625
#: 120 ms, the width of a wide QRS.
BIN_STEPS = 15
#: From an R peak to the middle of its burst: the median on the training records.
LATENCY_STEPS = 6
#: A burst is the busiest moment within this many steps on either side. That allows 258 beats a minute.
REFRACTORY_STEPS = 28

#: Smooths the liquid's spike count over about 100 ms. Whole numbers keep ties exact.
_SMOOTHING = np.convolve(np.ones(9, np.int64), np.ones(5, np.int64))
#: The steps on either side of a segment that decide its bursts.
_CONTEXT_STEPS = REFRACTORY_STEPS + len(_SMOOTHING) // 2
#: Steps from a burst's centre, in rows of 72 ms: one before its bin, and three after it. They lie within the context.
_FLANKS = np.r_[-16:-7, 8:35].reshape(-1, 9)
#: A line that stands still for 1 s is flat.
_FLAT_STEPS = 125
#: So is one whose filtered range is under this many of its smallest changes: only its last bit flickers.
_MIN_RANGE_GRAINS = 2.0
#: A fault that lasts is reported every 0.2 s.
_FAULT_STEPS = 25


class Segment(NamedTuple):
    """Times are from the first sample. One that is noise or flat has no bursts."""

    end_s: float
    burst_times_s: NDArray[np.float64]
    #: (bursts, excitatory neurons): the spike counts in each burst's bin.
    states: NDArray[np.float64]
    #: Each with its time and its reason.
    faults: list[tuple[float, str]]
    #: None if it had no burst, or was too short to judge.
    verdict: Verdict | None


class Segmenter:
    """Takes the front end's steps and the excitatory spikes, in blocks of any size."""

    def __init__(self) -> None:
        #: Both begin at the next segment, the spikes with the context before it. Their latency is taken out.
        self._signal = Steps(np.empty(0), np.empty(0))
        self._spikes = np.zeros((_CONTEXT_STEPS - LATENCY_STEPS, EXCITATORY_NEURONS), np.bool_)
        self._first_step = 0
        self._judge = NoiseJudge()

    def add_signal(self, steps: Steps) -> None:
        self._signal = Steps(*map(np.concatenate, zip(self._signal, steps, strict=True)))

    def add_spikes(self, spikes: NDArray[np.bool_]) -> None:
        self._spikes = np.concatenate([self._spikes, spikes])

    def take(self, last: bool = False) -> Iterator[Segment]:
        """The segments that are complete. At the `last` call, all that is left."""
        if last:
            self._spikes = np.pad(self._spikes, ((0, 2 * _CONTEXT_STEPS), (0, 0)))
        while steps := min(len(self._signal.values), SEGMENT_STEPS):
            if not last and len(self._spikes) < SEGMENT_STEPS + 2 * _CONTEXT_STEPS:
                return
            signal = Steps(*(values[:steps] for values in self._signal))
            yield self._segment(signal, self._spikes[: steps + 2 * _CONTEXT_STEPS])
            self._signal, self._spikes = Steps(*(values[steps:] for values in self._signal)), self._spikes[steps:]
            self._first_step += steps

    def _segment(self, signal: Steps, spikes: NDArray[np.bool_]) -> Segment:
        steps, counts = len(signal.values), spikes.sum(axis=1)
        centres = burst_centres(counts)
        bins = centres[:, None] + np.arange(BIN_STEPS) - BIN_STEPS // 2
        states = spikes[bins].sum(axis=1, dtype=np.float64)
        faults, verdict = _signal_faults(signal), None
        # A short tail holds too few beats to judge, and is taken to be as the segment before it.
        if steps > SEGMENT_STEPS // 2 and len(centres):
            stray_share = _stray_share(counts, bins[are_strong(states)])
            verdict = self._judge.add(noise_score(states, stray_share, signal.values))
        if len(centres) and (reason := FLAT if _only_flickers(signal) else NOISE if self._judge.is_noise else None):
            faults += [(step, reason) for step in range(0, steps, _FAULT_STEPS)]
            centres, states = centres[:0], states[:0]
        return Segment(
            (self._first_step + steps) * STEP_S,
            (self._first_step + centres - _CONTEXT_STEPS) * STEP_S,
            states,
            [((self._first_step + step) * STEP_S, reason) for step, reason in faults],
            verdict,
        )


def burst_centres(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The steps at which the smoothed spike count peaks, leaving out the context at both ends. The first tie wins."""
    activity = np.convolve(counts, _SMOOTHING, "valid")
    peaks = sliding_window_view(activity, 2 * REFRACTORY_STEPS + 1).argmax(axis=1) == REFRACTORY_STEPS
    return np.flatnonzero(peaks) + _CONTEXT_STEPS


def _stray_share(counts: NDArray[np.int64], bins: NDArray[np.int64]) -> float:
    """The share of a segment's spikes that lies outside these bins and does not recur beside them.

    What recurs belongs to the beat: the rest of a wide or paced QRS, and its T wave.
    """
    stray = counts.copy()
    stray[bins] = 0
    flanks = stray[bins[:, BIN_STEPS // 2, None, None] + _FLANKS].sum(axis=2)
    recurring = np.minimum(flanks, np.median(flanks, axis=0)).sum()
    own = slice(_CONTEXT_STEPS, -_CONTEXT_STEPS)
    return float(max(stray[own].sum() - recurring, 0) / max(counts[own].sum(), 1))


def _only_flickers(signal: Steps) -> bool:
    return bool(np.ptp(signal.values) < _MIN_RANGE_GRAINS * signal.grain.min(initial=np.inf, where=signal.grain > 0))


def _signal_faults(signal: Steps) -> list[tuple[int, str]]:
    """The steps at which samples are missing or the line stands still, with that reason."""
    missing = np.flatnonzero(np.isnan(signal.grain))[::_FAULT_STEPS].tolist()
    seconds = signal.grain[: len(signal.grain) // _FLAT_STEPS * _FLAT_STEPS].reshape(-1, _FLAT_STEPS)
    flat = (np.flatnonzero((seconds == 0).all(axis=1)) * _FLAT_STEPS + _FLAT_STEPS // 2).tolist()
    return [(step, MISSING) for step in missing] + [(step, FLAT) for step in flat]
