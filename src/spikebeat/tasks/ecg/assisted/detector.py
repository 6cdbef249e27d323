"""The detector of `assisted`: the host finds bursts in the liquid's spikes, classifies them, and checks quality."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from spikebeat.graph import Network
from spikebeat.tasks.ecg.assisted.bursts import LAGS_S, PATTERN_S, Burst, BurstFinder, hann_window
from spikebeat.tasks.ecg.assisted.liquid import EXCITATORY, INHIBITORY, LiquidSettings, LiquidWeights, wire
from spikebeat.tasks.ecg.assisted.quality import SHAPE_S, SHAPES, SHIFT_S, QualityGate
from spikebeat.tasks.ecg.assisted.readout import LOOK_AHEAD_S, MAX_LOG_ODDS, STORED_PATTERNS, Readout
from spikebeat.tasks.ecg.detectors import Detector
from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.findings import PAUSE, Findings
from spikebeat.tasks.ecg.host_work import HostWork
from spikebeat.tasks.ecg.summary.rates import RateAccumulator

#: A beat is final, and is returned, once the signal has reached this far past it.
MAX_DELAY_S = 1.8
#: Expected missed or false beats per burst and unit of noise score. Chosen on noise mixed into DS2.
_MISCOUNTS_PER_NOISE_SCORE = 0.06
#: A beat that repeats exactly adds this share of them: a fast heart scores as noise too, since its waves run together.
_EXACT_REPEAT_SHARE = 0.1
#: Errors among doubtful decisions are biased and do not cancel, so each is weighted by the readout's recent doubt.
_MISCOUNTS_PER_DOUBT = 18.0
_MAX_DOUBT = 0.2
#: Above this noise score, a V is relabelled Q and the bounds on the rate are widened.
_NOISE_SCORE_THRESHOLD = 1.0
#: The bounds are also widened above this doubt, since light motion can pass the quality gate and still confuse the
#: readout. It is the highest value that left no minute far off, with noise mixed into DS1 and half of DS2.
_DOUBT_THRESHOLD = 0.1

# Host operations, where a multiply-add or a comparison is one.
_FAULT_CHECK_OPERATIONS = 4  # per step
_PEAK_TEST_OPERATIONS = 2  # per step
#: Means over MIT-BIH, rounded.
_SPIKES_PER_NEURON_PER_BEAT = 1.8
_BURSTS_PER_BEAT = 1.4  # including rejected bursts
#: Per beat, for each step of a one-second window: the envelope, two sorts and the search for the peak.
_CONTRAST_OPERATIONS = 20
#: Per burst: medians and fits of the recent RR intervals.
_RHYTHM_OPERATIONS = 1000
#: Per beat: the running means of the noise score and of the readout's doubt.
_NOISE_SCORE_OPERATIONS = 15


@dataclass(frozen=True, eq=False)
class AssistedDetector(Detector):
    """A liquid without output neurons. Its readout needs the filtered signal that `BandEncoder` gives."""

    settings: LiquidSettings
    weights: LiquidWeights
    episode_kinds = (PAUSE,)

    @property
    def identifier(self) -> str:
        return ", ".join(f"{key} {value}" for key, value in self.settings)

    def network(self) -> Network:
        return wire(self.weights.synapses, self.settings)

    def readout(self, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> "_BurstReadout":
        return _BurstReadout(self.settings, self.weights, start_s, time_scale)

    def host_work(self, duration_s: float, beats: int) -> HostWork:
        neurons, steps_per_s = self.weights.neurons, 1 / self.settings.step_s
        per_step = len(hann_window(self.settings.step_s)) + _FAULT_CHECK_OPERATIONS + _PEAK_TEST_OPERATIONS
        weighing = _SPIKES_PER_NEURON_PER_BEAT * neurons * (len(LAGS_S) + len(PATTERN_S))
        comparing = 3 * STORED_PATTERNS * len(PATTERN_S) * neurons
        deciding = _BURSTS_PER_BEAT * (comparing + _RHYTHM_OPERATIONS + self.weights.perceptron.hidden.size)
        quality = SHAPES * (2 * SHAPE_S) * (2 * SHIFT_S) * steps_per_s**2 + _CONTRAST_OPERATIONS * steps_per_s
        per_beat = weighing + deciding + quality + _NOISE_SCORE_OPERATIONS
        return HostWork(operations=duration_s * steps_per_s * per_step + beats * per_beat)


class _BurstReadout:
    def __init__(self, settings: LiquidSettings, weights: LiquidWeights, start_s: float, time_scale: float) -> None:
        self._burst_finder = BurstFinder(settings.step_s, weights.readout)
        self._no_spikes = np.zeros((0, weights.neurons), np.bool_)
        self._new_readout = partial(Readout, weights.perceptron, self._burst_finder.pattern_size)
        self._readout = self._new_readout()
        self._gate = QualityGate(settings.step_s)
        self._rates = RateAccumulator(start_s, time_scale)
        self._bursts: deque[Burst] = deque()
        self._beats_s: list[float] = []
        self._doubtful: list[bool] = []
        self._after_unusable: list[bool] = []
        self._settled_s = 0.0

    def add_signal(self, samples: NDArray[np.float64], encoded: Encoded) -> None:
        self._gate.push(encoded.signal)

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        self._classify_bursts(np.hstack([spikes[EXCITATORY], spikes[INHIBITORY]]), last=False)

    def finish(self, duration_s: float) -> None:
        self._classify_bursts(self._no_spikes, last=True)
        self._settle(duration_s)
        self._rates.finish(duration_s)

    def _classify_bursts(self, spikes: NDArray[np.bool_], last: bool) -> None:
        self._bursts.extend(self._burst_finder.push(spikes, last))

        known_s = math.inf if last else self._burst_finder.known_until_s
        while self._bursts and self._bursts[0].time_s + LOOK_AHEAD_S <= known_s:
            burst = self._bursts.popleft()
            if self._is_beat(burst):
                self._beats_s.append(burst.time_s)
                self._doubtful.append(self._gate.noise_score > _NOISE_SCORE_THRESHOLD)
        if not last:
            self._settle(self._bursts[0].time_s if self._bursts else known_s)

    def _is_beat(self, burst: Burst) -> bool:
        ahead = list(takewhile(lambda later: later.time_s < burst.time_s + LOOK_AHEAD_S, self._bursts))
        time_s, log_odds = burst.time_s, self._readout.log_odds(burst, ahead)
        error_probability = 1 / (1 + math.exp(min(abs(log_odds), MAX_LOG_ODDS)))
        self._rates.add_doubt(time_s, error_probability)
        # An unusable stretch is left out of the rate, so its noise causes no miscounts.
        is_usable = not self._rates.is_broken(time_s)
        if is_usable and (self._gate.noise_score > _NOISE_SCORE_THRESHOLD or self._readout.doubt > _DOUBT_THRESHOLD):
            self._rates.add_miscounts(
                time_s, _MISCOUNTS_PER_DOUBT * error_probability * min(self._readout.doubt, _MAX_DOUBT)
            )
        if log_odds <= 0:
            return False
        self._settle(time_s)
        verdict = self._gate.judge(burst, ahead, LOOK_AHEAD_S, self._rates.opens(time_s))
        if is_usable and self._gate.noise_score > _NOISE_SCORE_THRESHOLD:
            share = _EXACT_REPEAT_SHARE if self._gate.repeats_exactly(burst) else 1.0
            self._rates.add_miscounts(time_s, share * _MISCOUNTS_PER_NOISE_SCORE * self._gate.noise_score)
        if verdict.fault:
            self._rates.add_fault(time_s, verdict.fault)
        if not verdict.keep or self._rates.is_too_late(time_s):
            return False
        if self._rates.has_lost_track(time_s):
            # After a long unusable stretch the readout's templates are noise, and the lead may have moved.
            self._readout = self._new_readout()
            self._readout.log_odds(burst, ahead)
        self._after_unusable.append(self._rates.is_broken(time_s))
        self._rates.add_beat(time_s)
        return True

    def _settle(self, time_s: float) -> None:
        self._settled_s = max(time_s, 0.0)
        for fault in self._gate.faults_until(self._settled_s):
            self._rates.add_fault(*fault)
        self._rates.advance(self._settled_s)

    def take(self) -> Findings:
        times_s, self._beats_s = tuple(map(self._rates.file_time_s, self._beats_s)), []
        doubtful, self._doubtful = tuple(self._doubtful), []
        after_unusable, self._after_unusable = tuple(self._after_unusable), []
        minutes, unusable, pauses = self._rates.take()
        settled_until_s = self._rates.file_time_s(self._settled_s)
        return Findings(times_s, minutes, unusable, settled_until_s, doubtful, pauses, after_unusable=after_unusable)
