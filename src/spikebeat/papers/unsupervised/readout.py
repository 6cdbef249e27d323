"""Beats and rates from the liquid's bursts, by fuzzy clusters of the wearer's own states and without any label."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spikebeat.papers.das2018.clustering import Clusters, iterate_clusters
from spikebeat.papers.das2018.counts import count_bounds, count_probabilities
from spikebeat.papers.unsupervised.encoder import STEP_S
from spikebeat.papers.unsupervised.noise import Verdict, is_noisy_minute
from spikebeat.papers.unsupervised.segments import BIN_STEPS, SEGMENT_STEPS, Segment, Segmenter
from spikebeat.tasks.ecg.assisted.liquid import EXCITATORY
from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.findings import MINUTE_S, NOISE, Findings, Minute
from spikebeat.tasks.ecg.summary.rates import RateAccumulator

SEGMENTS_PER_MINUTE = round(MINUTE_S / (SEGMENT_STEPS * STEP_S))
#: m of fuzzy c-means.
FUZZINESS = 2.0
#: Spike counts are raised to this power, so that a small beat still lies nearer to a large one than to silence.
COMPRESSION = 0.35
#: Clusters from fewer usable segments than this serve only the minute that they came from.
MIN_SEGMENTS = 4


class ClusterReadout:
    """The beats of the first minute come at its end, when there are clusters. Later ones come with their segment.

    After every minute the clusters are fitted anew to the latest usable minute, so a poor start is forgotten.
    """

    def __init__(self, start_s: float, time_scale: float) -> None:
        self._start_s, self._minute_s = start_s, MINUTE_S * time_scale
        self._segmenter = Segmenter()
        self._rates = RateAccumulator(start_s, time_scale=time_scale)
        self._segments = 0
        self._recent_states: deque[NDArray[np.float64]] = deque(maxlen=SEGMENTS_PER_MINUTE)
        self._clusters: Clusters | None = None
        #: Segments that wait for clusters.
        self._waiting: list[Segment] = []
        #: By minute: the probability that each of its bursts is a QRS, and the verdict on each of its segments.
        self._probabilities: defaultdict[int, list[float]] = defaultdict(list)
        self._verdicts: defaultdict[int, list[Verdict]] = defaultdict(list)
        self._beats_s: list[float] = []
        self._settled_s = 0.0

    def add_signal(self, samples: NDArray[np.float64], encoded: Encoded) -> None:
        self._segmenter.add_signal(encoded.signal)

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        self._segmenter.add_spikes(spikes[EXCITATORY])
        for segment in self._segmenter.take():
            self._add(segment)

    def finish(self, duration_s: float) -> None:
        for segment in self._segmenter.take(last=True):
            self._add(segment)
        self._read_waiting(self._fitted())
        self._rates.finish(duration_s)

    def take(self) -> Findings:
        times_s, self._beats_s = tuple(self._start_s + time_s for time_s in self._beats_s), []
        minutes, unusable, _ = self._rates.take()
        return Findings(times_s, tuple(map(self._bounded, minutes)), unusable, self._start_s + self._settled_s)

    def _add(self, segment: Segment) -> None:
        self._segments += 1
        self._waiting.append(segment)
        if len(segment.states):
            self._recent_states.append(segment.states**COMPRESSION)
        if self._clusters:
            self._read_waiting(self._clusters)
        if self._segments % SEGMENTS_PER_MINUTE == 0:
            self._read_waiting(clusters := self._fitted())
            self._clusters = clusters if len(self._recent_states) >= MIN_SEGMENTS else None

    def _fitted(self) -> Clusters | None:
        """The bins between the bursts are taken as empty."""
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
                    self._rates.add_beat(time_s)
            if segment.verdict:
                self._verdicts[self._minute_of((self._settled_s + segment.end_s) / 2)].append(segment.verdict)
            self._settled_s = segment.end_s
            self._rates.advance(segment.end_s - STEP_S)
        self._waiting.clear()

    def _beats_of(self, segment: Segment, clusters: Clusters) -> list[float]:
        """A burst that is likelier QRS than not is a beat: Das 2018 (13)."""
        probabilities = clusters.qrs_probability(segment.states**COMPRESSION)
        for time_s, probability in zip(segment.burst_times_s.tolist(), probabilities.tolist(), strict=True):
            self._probabilities[self._minute_of(time_s)].append(probability)
        return segment.burst_times_s[probabilities > 0.5].tolist()

    def _bounded(self, minute: Minute) -> Minute:
        """Its bounds so far allow for its edges and its unusable time. The Poisson-binomial ones are added."""
        index = self._minute_of((minute.start_s + minute.end_s) / 2 - self._start_s)
        probabilities, verdicts = np.array(self._probabilities.pop(index, [])), self._verdicts.pop(index, [])
        if minute.bpm is None or minute.low is None or minute.high is None:
            return minute
        if is_noisy_minute(verdicts):
            return replace(minute, bpm=None, low=None, high=None, reason=NOISE)
        beats = int(np.count_nonzero(probabilities > 0.5))
        fewest, most = count_bounds(count_probabilities(probabilities))
        # No membership reaches 1, so the distribution lies below the count. Only its spread is used.
        expected = float(probabilities.sum())
        low = minute.low - minute.bpm * max(expected - fewest, 0) / beats
        high = minute.high + minute.bpm * max(most - expected, 0) / beats
        return replace(minute, low=round(max(low, 0.0), 2), high=round(high, 2))

    def _minute_of(self, time_s: float) -> int:
        return int(time_s // self._minute_s)
