"""Beats and rates from the liquid's bursts, by fuzzy clusters of the wearer's own states and without any label."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from spikebeat.papers.das2018.clustering import Clusters, iterate_clusters
from spikebeat.papers.das2018.counts import count_bounds, count_probabilities
from spikebeat.papers.unsupervised.encoder import STEP_S
from spikebeat.papers.unsupervised.noise import CLEAN_SCORE, Verdict, is_noisy_minute
from spikebeat.papers.unsupervised.pauses import PauseCheck
from spikebeat.papers.unsupervised.segments import BIN_STEPS, SEGMENT_STEPS, Segment, Segmenter
from spikebeat.papers.unsupervised.waveforms import MIN_FAMILIAR_CORRELATION
from spikebeat.tasks.ecg.assisted.liquid import EXCITATORY
from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.findings import MINUTE_S, NOISE, TOO_UNCERTAIN, UNSURE_BPM, Findings, Minute
from spikebeat.tasks.ecg.summary.rates import MAX_PAUSE_S, MIN_PAUSE_S, RateAccumulator

SEGMENTS_PER_MINUTE = round(MINUTE_S / (SEGMENT_STEPS * STEP_S))
#: m of fuzzy c-means.
FUZZINESS = 2.0
#: Spike counts are raised to this power, so that a small beat still lies nearer to a large one than to silence.
COMPRESSION = 0.35
#: Clusters from fewer usable segments than this serve only the minute that they came from.
MIN_SEGMENTS = 4
#: In a segment that is not clean, a beat whose waveform is like no other lowers the lower bound by this many beats.
UNFAMILIAR_BEAT_DOUBT = 0.7
#: A minute with more quiet time than this may hold a pause. Between normal beats there is none.
MAX_IGNORED_QUIET_S = 1.0


@dataclass
class _Evidence:
    """What decides the bounds of one minute."""

    #: For each burst, the probability that it is a QRS.
    probabilities: list[float] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    quiet_s: float = 0.0


class ClusterReadout:
    """The beats of the first minute come at its end, when there are clusters. Later ones come with their segment.

    After every minute the clusters are fitted anew to the latest usable minute, so a poor start is forgotten.
    """

    def __init__(self, fs_hz: float, start_s: float, time_scale: float) -> None:
        self._start_s, self._minute_s = start_s, MINUTE_S * time_scale
        self._segmenter = Segmenter()
        self._rates = RateAccumulator(start_s, time_scale=time_scale, reports_noise=True)
        self._pause_check, self._min_pause_s = PauseCheck(fs_hz), MIN_PAUSE_S * time_scale
        self._last_beat_s: float | None = None
        self._segments = 0
        self._recent_states: deque[NDArray[np.float64]] = deque(maxlen=SEGMENTS_PER_MINUTE)
        self._clusters: Clusters | None = None
        #: Segments that wait for clusters.
        self._waiting: list[Segment] = []
        self._evidence: defaultdict[int, _Evidence] = defaultdict(_Evidence)
        self._beats_s: list[float] = []
        self._settled_s = 0.0

    def add_signal(self, samples: NDArray[np.float64], encoded: Encoded) -> None:
        self._segmenter.add_signal(encoded.signal)
        self._pause_check.add_signal(samples, encoded.signal.values)

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        self._segmenter.add_spikes(spikes[EXCITATORY])
        for segment in self._segmenter.take():
            self._add(segment)

    def finish(self, duration_s: float) -> None:
        for segment in self._segmenter.take(last=True):
            self._add(segment)
        self._read_waiting(self._fit_clusters())
        self._rates.finish(duration_s)

    def take(self) -> Findings:
        times_s, self._beats_s = tuple(self._start_s + time_s for time_s in self._beats_s), []
        minutes, unusable, pauses = self._rates.take()
        bounded = tuple(map(self._bounded, minutes))
        return Findings(times_s, bounded, unusable, self._start_s + self._settled_s, episodes=pauses)

    def _add(self, segment: Segment) -> None:
        self._segments += 1
        if segment.verdict and segment.verdict.is_noise and not segment.verdict.has_seen_ecg and not self._clusters:
            # What passed for ECG before this noise was more likely its beginning.
            self._waiting = [early.rejected(NOISE) if len(early.states) else early for early in self._waiting]
            self._recent_states.clear()
        self._waiting.append(segment)
        if len(segment.states):
            self._recent_states.append(segment.states**COMPRESSION)
        if self._clusters:
            self._read_waiting(self._clusters)
        if self._segments % SEGMENTS_PER_MINUTE == 0:
            self._read_waiting(clusters := self._fit_clusters())
            self._clusters = clusters if len(self._recent_states) >= MIN_SEGMENTS else None

    def _fit_clusters(self) -> Clusters | None:
        """Clusters of the recent states. The bins between the bursts count as states without a spike."""
        if not self._recent_states:
            return None
        states = np.concatenate(self._recent_states)
        bins = len(self._recent_states) * SEGMENT_STEPS // BIN_STEPS
        return iterate_clusters(states, bins - len(states), FUZZINESS)

    def _read_waiting(self, clusters: Clusters | None) -> None:
        for segment in self._waiting:
            beats_s = self._beats_of(segment, clusters) if clusters and len(segment.states) else []
            self._beats_s += beats_s
            for time_s, reason in sorted([*segment.faults, *((time_s, "") for time_s in beats_s)]):
                if reason:
                    self._rates.add_fault(time_s, reason)
                else:
                    self._add_beat(time_s)
            evidence = self._evidence[self._minute_of((segment.start_s + segment.end_s) / 2)]
            evidence.quiet_s += segment.quiet_s
            if segment.verdict:
                evidence.verdicts.append(segment.verdict)
            self._settled_s = segment.end_s
            self._rates.advance(segment.end_s - STEP_S)
        self._waiting.clear()
        self._pause_check.forget_until(max(self._last_beat_s or 0.0, self._settled_s - MAX_PAUSE_S))

    def _add_beat(self, time_s: float) -> None:
        """A long gap before it counts as a pause only if the signal was still. Otherwise the gap is unusable."""
        last_s, self._last_beat_s = self._last_beat_s, time_s
        is_long = last_s is not None and round(time_s - last_s, 6) >= self._min_pause_s
        if is_long and not self._rates.is_broken(time_s) and not self._pause_check.is_still(last_s or 0.0, time_s):
            self._rates.add_fault(time_s, NOISE)
        self._rates.add_beat(time_s)

    def _beats_of(self, segment: Segment, clusters: Clusters) -> list[float]:
        """A burst that is likelier QRS than not is a beat: Das 2018 (13)."""
        probabilities = clusters.qrs_probability(segment.states**COMPRESSION)
        for time_s, probability in zip(segment.burst_times_s.tolist(), probabilities.tolist(), strict=True):
            self._evidence[self._minute_of(time_s)].probabilities.append(probability)
        is_beat = probabilities > 0.5
        if segment.verdict and segment.verdict.score > CLEAN_SCORE:
            for time_s in segment.burst_times_s[is_beat & (segment.correlations < MIN_FAMILIAR_CORRELATION)].tolist():
                self._rates.add_miscounts(time_s, 0.0, extra_beats=UNFAMILIAR_BEAT_DOUBT)
        return segment.burst_times_s[is_beat].tolist()

    def _bounded(self, minute: Minute) -> Minute:
        """Add the Poisson-binomial bounds to those for the minute's edges and unusable time, or withhold its rate."""
        index = self._minute_of((minute.start_s + minute.end_s) / 2 - self._start_s)
        evidence = self._evidence.pop(index, _Evidence())
        probabilities = np.array(evidence.probabilities)
        if minute.bpm is None or minute.low is None or minute.high is None:
            return minute
        if is_noisy_minute(evidence.verdicts):
            return replace(minute, bpm=None, low=None, high=None, reason=NOISE)
        beats = int(np.count_nonzero(probabilities > 0.5))
        fewest, most = count_bounds(count_probabilities(probabilities))
        # No membership reaches 1, so the distribution lies below the count. Only its spread is used.
        expected = float(probabilities.sum())
        low = minute.low - minute.bpm * max(expected - fewest, 0) / beats
        high = minute.high + minute.bpm * max(most - expected, 0) / beats
        counted_bpm = beats * self._minute_s / (minute.end_s - minute.start_s)
        if evidence.quiet_s > MAX_IGNORED_QUIET_S and counted_bpm < low:
            # The rate leaves out an unusable stretch, but that was quiet, so the heart may have paused in it.
            if high - counted_bpm > UNSURE_BPM:
                return replace(minute, bpm=None, low=None, high=None, reason=TOO_UNCERTAIN)
            low = counted_bpm
        return replace(minute, low=round(max(low, 0.0), 2), high=round(high, 2))

    def _minute_of(self, time_s: float) -> int:
        return int(time_s // self._minute_s)
