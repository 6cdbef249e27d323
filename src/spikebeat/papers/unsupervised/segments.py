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
from spikebeat.papers.unsupervised.waveforms import (
    MIN_MATCH_CORRELATION,
    MIN_QRS_SHARE,
    BeatMemory,
    mutual_correlations,
    waveforms_at,
)
from spikebeat.tasks.ecg.encoders.front_end import Steps
from spikebeat.tasks.ecg.findings import FLAT, GAIN_CHANGE, MISSING, NOISE
from spikebeat.tasks.ecg.summary.rates import MAX_PAUSE_S

#: 5 s, which hold two beats even at 30 bpm.
SEGMENT_STEPS = 625
#: 120 ms, the width of a wide QRS.
BIN_STEPS = 15
#: From an R peak to the middle of its burst: the median on the training records.
LATENCY_STEPS = 6
#: A burst is the peak of the spike count within this many steps on either side. That allows 258 beats a minute.
REFRACTORY_STEPS = 28

#: Smooths the liquid's spike count over about 100 ms. Whole numbers keep ties exact.
_SMOOTHING = np.convolve(np.ones(9, np.int64), np.ones(5, np.int64))
#: The steps on either side of a segment that decide its bursts.
_CONTEXT_STEPS = REFRACTORY_STEPS + len(_SMOOTHING) // 2
#: Steps from a burst's centre, in rows of 72 ms: one before its bin, and three after it. They lie within the context.
_FLANKS = np.r_[-16:-7, 8:35].reshape(-1, 9)
#: A line that stands still for 1 s is flat.
_FLAT_STEPS = 125
#: A line is also flat if its filtered range is under this many ADC steps: only its last bit flickers.
_MIN_RANGE_GRAINS = 2.0
#: A fault that lasts is reported every 0.2 s.
_FAULT_STEPS = 25
#: The signal is quiet, and the liquid's spikes are ignored, from 1.2 s after the last wave as large as a QRS.
_QUIET_AFTER_STEPS = 150
#: It stays quiet until this many steps before the next such wave, which leaves room for that wave's bin.
_QUIET_BEFORE_STEPS = 14
#: The steps of signal that are kept before a segment.
_HISTORY_STEPS = _CONTEXT_STEPS + _QUIET_AFTER_STEPS
#: After this many quiet segments the remembered beats are forgotten: the lead has more likely changed.
_MAX_QUIET_SEGMENTS = round(MAX_PAUSE_S / (SEGMENT_STEPS * STEP_S))


class Segment(NamedTuple):
    """What the liquid did in 5 s. Times are from the first sample. A segment of noise or a flat line has no bursts."""

    start_s: float
    end_s: float
    burst_times_s: NDArray[np.float64]
    #: (bursts, excitatory neurons): the spike counts in each burst's bin.
    states: NDArray[np.float64]
    #: For each burst, the best correlation of its waveform with a remembered beat or a strong burst nearby.
    correlations: NDArray[np.float64]
    #: Each with its time and its reason.
    faults: list[tuple[float, str]]
    #: None if the segment held too little to judge.
    verdict: Verdict | None
    #: For how long a signal that was neither missing nor flat held no wave as large as a QRS.
    quiet_s: float

    def rejected(self, reason: str) -> "Segment":
        """This segment without its bursts, and with a fault from start to end."""
        times_s = np.arange(self.start_s, self.end_s - STEP_S / 2, _FAULT_STEPS * STEP_S).tolist()
        faults = self.faults + [(time_s, reason) for time_s in times_s]
        none = np.empty(0)
        return self._replace(burst_times_s=none, states=self.states[:0], correlations=none, faults=faults)


class _Bursts(NamedTuple):
    """The bursts of one segment. Steps count from the start of its context."""

    centres: NDArray[np.int64]
    #: (bursts, `BIN_STEPS`): the steps of each one's bin.
    bins: NDArray[np.int64]
    states: NDArray[np.float64]
    is_strong: NDArray[np.bool_]
    waveforms: NDArray[np.float64]


class Segmenter:
    """Takes the front end's steps and the excitatory spikes, in blocks of any size."""

    def __init__(self) -> None:
        #: Both begin at the next segment, the spikes with the context before it. Their latency is taken out.
        self._signal = Steps(np.empty(0), np.empty(0))
        self._spikes = np.zeros((_CONTEXT_STEPS - LATENCY_STEPS, EXCITATORY_NEURONS), np.bool_)
        #: The filtered signal before the next segment.
        self._history = np.zeros(_HISTORY_STEPS)
        self._first_step = self._quiet_segments = 0
        self._judge, self._memory = NoiseJudge(), BeatMemory()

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
            # The signal is known at least as far as the spikes are. Beyond that it is taken as 0.
            filtered = np.zeros(_HISTORY_STEPS + steps + _CONTEXT_STEPS + _QUIET_BEFORE_STEPS)
            known = np.concatenate([self._history, self._signal.values[: steps + _CONTEXT_STEPS]])
            filtered[: len(known)] = known
            signal = Steps(*(values[:steps] for values in self._signal))
            yield self._segment(signal, filtered, self._spikes[: steps + 2 * _CONTEXT_STEPS])
            self._signal, self._spikes = Steps(*(values[steps:] for values in self._signal)), self._spikes[steps:]
            self._history = filtered[steps : steps + _HISTORY_STEPS]
            self._first_step += steps

    def _segment(self, signal: Steps, filtered: NDArray[np.float64], spikes: NDArray[np.bool_]) -> Segment:
        """`filtered` is the signal from `_HISTORY_STEPS` before the segment, and `spikes` have both contexts."""
        steps, faults = len(signal.values), _signal_faults(signal)
        bursts, is_quiet = _find_bursts(spikes, filtered), _quiet_steps(filtered, self._memory.usual_size)
        self._quiet_segments = self._quiet_segments + 1 if is_quiet.all() else 0
        if self._has_gain_dropped(bursts, is_quiet) or self._quiet_segments > _MAX_QUIET_SEGMENTS:
            faults.append((int(is_quiet[_CONTEXT_STEPS:].argmax()), GAIN_CHANGE))
            self._memory, is_quiet = BeatMemory(), np.zeros_like(is_quiet)
        if is_quiet.any():
            spikes = spikes & ~is_quiet[:, None]
            bursts = _find_bursts(spikes, filtered)

        strong, correlations = bursts.is_strong, self._memory.correlations(bursts.waveforms)
        # The beats beside a pause are too few to judge by their spikes, so one remembered waveform is enough.
        is_pause = is_quiet.any() and (not strong.any() or correlations[strong].max() >= MIN_MATCH_CORRELATION)
        correlations[strong] = np.maximum(correlations[strong], mutual_correlations(bursts.waveforms[strong]))
        verdict = None
        # A short tail holds too few beats to judge, and keeps the verdict of the segment before it.
        if steps > SEGMENT_STEPS // 2 and strong.any() and not is_pause:
            stray_share = _stray_share(spikes.sum(axis=1), bursts.bins[strong])
            verdict = self._judge.add(noise_score(bursts.states, stray_share, signal.values, correlations[strong]))

        segment = Segment(
            self._first_step * STEP_S,
            (self._first_step + steps) * STEP_S,
            (self._first_step + bursts.centres - _CONTEXT_STEPS) * STEP_S,
            bursts.states,
            correlations,
            [((self._first_step + step) * STEP_S, reason) for step, reason in faults],
            verdict,
            0.0 if faults else float(is_quiet[_CONTEXT_STEPS:-_CONTEXT_STEPS].sum()) * STEP_S,
        )
        if _only_flickers(signal):
            return segment.rejected(FLAT)._replace(quiet_s=0.0)
        if self._judge.is_noise and strong.any() and not is_pause:
            return segment.rejected(NOISE)
        if self._judge.has_seen_ecg:
            self._memory.add(bursts.waveforms[strong & (correlations >= MIN_MATCH_CORRELATION)])
        return segment

    def _has_gain_dropped(self, bursts: _Bursts, is_quiet: NDArray[np.bool_]) -> bool:
        """Whether the small waves of a quiet signal have the shape of the remembered beats."""
        faint = bursts.waveforms[bursts.is_strong & is_quiet[bursts.centres]]
        return len(faint) > 1 and bool(np.median(self._memory.correlations(faint)) >= MIN_MATCH_CORRELATION)


def _find_bursts(spikes: NDArray[np.bool_], filtered: NDArray[np.float64]) -> _Bursts:
    centres = burst_centres(spikes.sum(axis=1))
    bins = centres[:, None] + np.arange(BIN_STEPS) - BIN_STEPS // 2
    states = spikes[bins].sum(axis=1, dtype=np.float64)
    is_strong = are_strong(states) if len(centres) else np.zeros(0, np.bool_)
    return _Bursts(centres, bins, states, is_strong, waveforms_at(filtered, centres + _QUIET_AFTER_STEPS))


def _quiet_steps(filtered: NDArray[np.float64], usual_size: float) -> NDArray[np.bool_]:
    """For each step of a segment and its contexts, whether no wave nearby is as large as a QRS."""
    large_so_far = np.concatenate([[0], np.cumsum(np.abs(filtered) >= MIN_QRS_SHARE * usual_size)])
    reach = _QUIET_AFTER_STEPS + _QUIET_BEFORE_STEPS + 1
    return large_so_far[reach:] == large_so_far[:-reach]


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
    changes = signal.grain[signal.grain > 0]
    return bool(len(changes) and np.ptp(signal.values) < _MIN_RANGE_GRAINS * changes.min())


def _signal_faults(signal: Steps) -> list[tuple[int, str]]:
    """The steps at which samples are missing or the line stands still, with that reason."""
    missing = np.flatnonzero(np.isnan(signal.grain))[::_FAULT_STEPS].tolist()
    seconds = signal.grain[: len(signal.grain) // _FLAT_STEPS * _FLAT_STEPS].reshape(-1, _FLAT_STEPS)
    flat = (np.flatnonzero((seconds == 0).all(axis=1)) * _FLAT_STEPS + _FLAT_STEPS // 2).tolist()
    return [(step, MISSING) for step in missing] + [(step, FLAT) for step in flat]
