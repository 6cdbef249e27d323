"""The host's work after the liquid: turn the spikes of its output neurons into beats, episodes and rates.

- `beat` fires a fixed latency after each R peak: several times for a clear QRS, and once for a doubtful one.
  Neighbouring spikes are merged into a candidate. A repeat is any spike of a candidate after its first, and a lone
  spike is a candidate without repeats.
- `noise` fires where the signal is no ECG. Its spikes lower a running trust in the signal, and clear or punctual
  candidates raise it. A candidate is rejected where the trust is low.
- `ventricular`, which a liquid may lack, fires during a ventricular rhythm. Its spikes are merged into episodes.

A step is 8 ms. Each candidate is judged `HOLD_STEPS` after its R peak, on what was known by then, so the size of the
blocks in which the spikes arrive changes nothing.
"""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg import findings
from spikebeat.tasks.ecg.detectors import liquid
from spikebeat.tasks.ecg.detectors.tachycardia import NEAR_MISS_LAG_STEPS, is_in_tachycardia
from spikebeat.tasks.ecg.encoders.gain import BASELINE_SWUNG, BLOCK_STEPS, GAIN_JUMPED, LARGE_WAVE
from spikebeat.tasks.ecg.encoders.levels import MAX_BRIDGED_GAP_STEPS, STEP_S, Encoded
from spikebeat.tasks.ecg.findings import Episode, Findings
from spikebeat.tasks.ecg.summary.rates import MIN_PAUSE_S, RateAccumulator

#: Spikes of `beat` within 200 ms of the first are one candidate. That allows 300 bpm.
REFRACTORY_STEPS = 25
#: A candidate is judged 1.7 s after its R peak, since `noise` needs that long to answer.
HOLD_STEPS = 210

#: The trust that the signal is an ECG is a running sum. Each spike of `noise` takes this from it.
NOISE_EVIDENCE = 1
#: In a liquid of release 0.1.0, `noise` has a higher threshold and fires less often.
FIRST_RELEASE_NOISE_EVIDENCE = 4
#: Each repeat of `beat` adds this, and so does a candidate that is on time. In doubt, a lone spike takes as much.
BEAT_EVIDENCE = 2
#: It starts at this, since a recording often begins with noise. Lone spikes take it no lower.
FIRST_TRUST = -6
#: Long noise takes it down to this, since `noise` falters now and then. A few clear beats still end the doubt.
MIN_TRUST = -16
#: It rises no higher, so that a good past does not vouch for long.
MAX_TRUST = 4
#: In doubt, a candidate is rejected if the trust would be under this by the end of its hold.
NEEDED_TRUST = -6
#: There is doubt if `noise` fires during the hold, or if it did in the 8 s before and the trust is still negative.
NOISE_MEMORY_STEPS = 1000
#: Earlier candidates count for the rhythm if their spikes came up to 2.2 s before this one's R peak.
LOOK_BACK_STEPS = 280

#: A lone spike sooner than this after the start is usually an artefact of the abrupt start.
MIN_LONE_TIME_S = 0.1
#: A lone spike is doubtful, unless its RR interval is within 32 ms of the one before, as in a fast heart.
ON_TIME_STEPS = 4
#: For the rate's bounds: the expected miscounts for a doubtful beat, and for a spike of `noise`.
MISCOUNTS_PER_DOUBT = 0.5
#: In motion a doubtful beat is mostly false, and comes with others. Each lowers the lower bound by this many beats.
EXTRA_BEATS_PER_DOUBT = 2.5
#: The expected miscounts for a beat in a ventricular episode. Fibrillation has no true beats to count.
MISCOUNTS_PER_VENTRICULAR_BEAT = 0.1
#: The share of lone spikes is averaged over this many candidates.
LONE_SHARE_MEMORY = 16
#: Above this share the classifier is told that a beat may lie in noise.
LONE_SHARE_IN_NOISE = 0.05
#: Above this share the signal is taken to be in motion, where a lone spike beside a clear beat is usually false.
LONE_SHARE_IN_MOTION = 0.12
#: Beside means within 0.45 s.
BESIDE_STEPS = 56

#: From rest, `ventricular` needs 2.1 s to hear the rhythm. It is neither trained nor heeded before.
VENTRICULAR_SETTLES_STEPS = 260
#: A spike of `ventricular` marks the rhythm from 1.3 s before it.
VENTRICULAR_LATENCY_STEPS = 160
#: The mark lasts 1.6 s, and marks that overlap are one episode.
VENTRICULAR_MARK_STEPS = 200
#: A long episode is likely to go on, so the mark grows by half the episode's length, up to 5 s.
MAX_VENTRICULAR_MARK_STEPS = 625

#: A pause holds no wave as large as a QRS. Those within 0.4 s after a beat are its T wave.
T_WAVE_STEPS = 50
#: Those within 0.16 s of a beat are its QRS.
QRS_REACH_STEPS = 20
#: In a pause the gain is doubled, so a small wave is a beat only if it draws this many repeats.
MIN_SMALL_WAVE_REPEATS = 2

#: A change of gain is at least 0.8 s old when the encoder notices it.
GAIN_NOTICED_STEPS = 100
#: A swing of the baseline is noted 1 s back, before the beat that may have ended it.
SWING_NOTICED_STEPS = 128
#: A line that has not moved for 2 s is flat.
FLAT_STEPS = 250
#: A fault that lasts is noted again every 0.4 s, so that each minute has its reason.
FAULT_INTERVAL_STEPS = 50

_NO_SPIKES = np.zeros((0, 1), np.bool_)


def merged(spike_steps: NDArray[np.int64]) -> list[int]:
    """The first spike of each candidate, given all the spikes of `beat`."""
    firsts: list[int] = []
    for step in spike_steps.tolist():
        if not firsts or step - firsts[-1] >= REFRACTORY_STEPS:
            firsts.append(step)
    return firsts


@dataclass(slots=True)
class _Candidate:
    #: The step of its first spike.
    spike_step: int
    #: How often the first neuron of `beat` fired. 0 for a near miss.
    spikes: int
    #: Its spikes after the first.
    repeats: int = 0


class _Beat(NamedTuple):
    time_s: float
    may_be_noise: bool
    in_ventricular: bool
    after_unusable: bool


class Readout:
    """Reads one recording. Give it each block's signal before that block's spikes.

    Args:
        latency_ms: From an R peak to the first spike of `beat`.
        start_s: The time of the first sample, from which steps count.
        time_scale: A minute of the recording lasts this many minutes on the liquid's clock.
        is_of_first_release: Whether the liquid is of release 0.1.0. Its spikes of `noise` then weigh more, and it
            gets the rule of `tachycardia`.
    """

    def __init__(
        self, latency_ms: float, start_s: float = 0.0, time_scale: float = 1.0, is_of_first_release: bool = False
    ) -> None:
        self._is_of_first_release = is_of_first_release
        self._latency_s = latency_ms / 1000
        self.latency_steps = round(self._latency_s / STEP_S)
        self._rates = RateAccumulator(start_s, time_scale, reports_noise=True)
        self._signal_steps = self._spike_steps = 0
        self._end_s = math.inf
        self._waiting: deque[_Candidate] = deque()
        #: The candidates that are still within the look-back.
        self._judged: deque[_Candidate] = deque()
        #: The spikes of `noise` that are not in the trust yet, and the last one that is.
        self._noise_steps: deque[int] = deque()
        self._last_noise_step = -NOISE_MEMORY_STEPS
        self._trust = FIRST_TRUST
        self._noise_evidence = FIRST_RELEASE_NOISE_EVIDENCE if is_of_first_release else NOISE_EVIDENCE
        #: A heap of (step, reason), for the faults that `_rates` has not been given yet.
        self._faults: list[tuple[int, str]] = []
        #: The last steps of the encoder's blocks that held a large wave. One entry older than the current candidate
        #: is kept for the pause check.
        self._large_wave_steps: deque[int] = deque()
        self._last_beat_step: int | None = None
        self._last_beat_is_lone = False
        self._lone_share = 0.0
        self._last_ventricular_step = VENTRICULAR_SETTLES_STEPS - FAULT_INTERVAL_STEPS
        #: The first and last step of the ventricular episode that is under way.
        self._episode: tuple[int, int] | None = None
        #: What `take` gives next.
        self._beats: list[_Beat] = []
        self._episodes: list[Episode] = []

    def add_signal(self, samples: NDArray[np.float64], encoded: Encoded) -> None:
        """Note the faults that the encoder has seen: changes of gain, swings of the baseline, gaps and flat lines."""
        still, gap, first_step = encoded.signal.still, encoded.signal.gap, self._signal_steps
        self._signal_steps += len(still)
        self._large_wave_steps += _steps_of(encoded.gain_marks & LARGE_WAVE, first_step)
        for step in _steps_of(encoded.gain_marks & GAIN_JUMPED, first_step):
            self._note_fault(step - GAIN_NOTICED_STEPS, findings.GAIN_CHANGE)
            self._note_fault(step, findings.GAIN_CHANGE)
        for step in _steps_of(encoded.gain_marks & BASELINE_SWUNG, first_step):
            self._note_fault(step - SWING_NOTICED_STEPS, findings.BASELINE_SWING)
        if gap.max(initial=0) <= MAX_BRIDGED_GAP_STEPS and still.max(initial=0) < FLAT_STEPS:
            return
        is_missing = gap > MAX_BRIDGED_GAP_STEPS
        is_flat = ~is_missing & (still - gap >= FLAT_STEPS)
        for reason, is_fault, lasted in (
            (findings.MISSING, is_missing, gap - MAX_BRIDGED_GAP_STEPS - 1),
            (findings.FLAT, is_flat, still - gap - FLAT_STEPS),
        ):
            if is_fault.any():
                for step in _steps_of(is_fault & (lasted % FAULT_INTERVAL_STEPS == 0), first_step):
                    self._note_fault(step, reason)

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        """Take the next steps of the output neurons, and judge the candidates whose hold is over."""
        first_step = self._spike_steps
        self._spike_steps += len(spikes[liquid.BEAT])
        neurons = spikes[liquid.BEAT].shape[1] if self._is_of_first_release else 1
        for place in _steps_of(spikes[liquid.BEAT][:, :neurons], first_step * neurons):
            step, is_near_miss = divmod(place, neurons)
            self._hear_beat(step - is_near_miss * NEAR_MISS_LAG_STEPS, 1 - is_near_miss)
        for step in _steps_of(spikes[liquid.NOISE], first_step):
            self._noise_steps.append(step)
            # Until it has had the time to hear a beat, its spikes lower the trust but are no fault of the signal.
            if step >= HOLD_STEPS:
                self._note_fault(step, findings.NOISE)
        for step in _steps_of(spikes.get(liquid.VENTRICULAR, _NO_SPIKES)[:, 0], first_step):
            if step - self._last_ventricular_step >= FAULT_INTERVAL_STEPS:
                self._last_ventricular_step = step
                self._note_fault(step - VENTRICULAR_LATENCY_STEPS, findings.VENTRICULAR_RHYTHM)
        self._judge_until(self._spike_steps - HOLD_STEPS)

    def finish(self, duration_s: float) -> None:
        """Judge the candidates that are left. The liquid must have run on for its latency."""
        self._end_s = duration_s
        self._waiting = deque(candidate for candidate in self._waiting if self._time_s(candidate) < duration_s)
        self._judge_until(int(duration_s / STEP_S) + 2)
        self._end_episode(math.inf)
        self._rates.finish(duration_s)

    def take(self) -> Findings:
        """What has become final since the last call."""
        minutes, unusable, pauses = self._rates.take()
        beats, self._beats = self._beats, []
        episodes, self._episodes = [*pauses, *self._episodes], []
        # A beat's time lies within half a step of its step.
        settled_s = max(self._spike_steps - HOLD_STEPS - 0.5, 0) * STEP_S
        return Findings(
            self._rates.file_times_s([beat.time_s for beat in beats]),
            minutes,
            unusable,
            self._rates.file_time_s(settled_s),
            doubtful=tuple(beat.may_be_noise for beat in beats),
            episodes=tuple(sorted(episodes, key=lambda episode: episode.end_s)),
            in_ventricular=tuple(beat.in_ventricular for beat in beats),
            after_unusable=tuple(beat.after_unusable for beat in beats),
        )

    def _hear_beat(self, step: int, spikes: int) -> None:
        if not self._waiting or step - (last := self._waiting[-1]).spike_step >= REFRACTORY_STEPS:
            self._waiting.append(_Candidate(step, spikes))
        elif last.spikes:
            last.spikes += spikes
            last.repeats += spikes
        elif spikes:
            self._waiting[-1] = _Candidate(step, spikes)

    def _time_s(self, candidate: _Candidate) -> float:
        return candidate.spike_step * STEP_S - self._latency_s

    def _note_fault(self, step: int, reason: str) -> None:
        heapq.heappush(self._faults, (max(step, 0), reason))

    def _judge_until(self, end_step: int) -> None:
        """Judge the candidates whose R peaks lie before this step."""
        while self._waiting and (step := self._waiting[0].spike_step - self.latency_steps) < end_step:
            self._advance(step)
            candidate = self._waiting.popleft()
            is_fast = self._is_of_first_release and self._is_in_tachycardia(candidate, step)
            if candidate.spikes or is_fast:
                self._judge(candidate, step, is_fast)
                self._judged.append(candidate)
        self._advance(end_step)

    def _judge(self, candidate: _Candidate, step: int, is_fast: bool) -> None:
        time_s, is_noise = self._time_s(candidate), self._weigh(candidate, step)
        self._lone_share += ((not candidate.repeats) - self._lone_share) / LONE_SHARE_MEMORY
        if time_s < (0 if candidate.repeats else MIN_LONE_TIME_S) or self._is_p_wave(candidate, step):
            return
        is_doubtful = not (candidate.repeats or is_fast or _is_on_time((*self._judged, candidate)))
        if is_noise and not is_fast:
            self._rates.add_fault(time_s, findings.NOISE)
        elif is_doubtful and self._is_motion(candidate, step):
            self._rates.add_miscounts(time_s, MISCOUNTS_PER_DOUBT, EXTRA_BEATS_PER_DOUBT)
        else:
            self._add_beat(candidate, step, is_doubtful)

    def _advance(self, step: int) -> None:
        """Pass on the faults before this step, and forget what lies beyond the look-back."""
        while self._faults and self._faults[0][0] < step and self._faults[0][0] * STEP_S < self._end_s:
            fault_step, reason = heapq.heappop(self._faults)
            self._rates.advance((fault_step - 1) * STEP_S)
            self._rates.add_fault(fault_step * STEP_S, reason)
            # An unusable stretch is left out of the rate, so its noise causes no miscounts.
            if reason == findings.NOISE and not self._rates.is_broken(fault_step * STEP_S):
                self._rates.add_miscounts(fault_step * STEP_S, MISCOUNTS_PER_DOUBT)
            elif reason == findings.VENTRICULAR_RHYTHM:
                self._mark_ventricular(fault_step)
        self._end_episode(step)
        self._rates.advance(min((step - 1) * STEP_S, self._end_s))
        while self._noise_steps and self._noise_steps[0] < step:
            self._last_noise_step = self._noise_steps.popleft()
            self._trust = max(self._trust - self._noise_evidence, MIN_TRUST)
        while self._judged and self._judged[0].spike_step < step - LOOK_BACK_STEPS:
            self._judged.popleft()
        while len(self._large_wave_steps) > 1 and self._large_wave_steps[1] < step - QRS_REACH_STEPS:
            self._large_wave_steps.popleft()

    def _mark_ventricular(self, step: int) -> None:
        self._end_episode(step)
        first_step = self._episode[0] if self._episode else step
        mark_steps = min(VENTRICULAR_MARK_STEPS + (step - first_step) // 2, MAX_VENTRICULAR_MARK_STEPS)
        self._episode = first_step, step + mark_steps

    def _end_episode(self, step: float) -> None:
        """End the ventricular episode if its last mark is over before this step."""
        if self._episode and self._episode[1] < step:
            start_s, end_s = (self._rates.file_time_s(min(edge * STEP_S, self._end_s)) for edge in self._episode)
            self._episodes.append(Episode(findings.VENTRICULAR, start_s, end_s))
            self._episode = None

    def _complete(self, step: int) -> list[_Candidate]:
        """The later candidates that can gain no more spikes by the time that the one at this step is judged."""
        return list(takewhile(lambda later: later.spike_step + REFRACTORY_STEPS <= step + HOLD_STEPS, self._waiting))

    def _is_in_tachycardia(self, candidate: _Candidate, step: int) -> bool:
        around = *self._judged, candidate, *self._complete(step)
        steps, spikes = [other.spike_step for other in around], [other.spikes for other in around]
        is_noisy = self._last_noise_step >= step - LOOK_BACK_STEPS or self._noise_in_hold(step) > 0
        return is_in_tachycardia(steps, spikes, len(self._judged), is_noisy)

    def _noise_in_hold(self, step: int) -> int:
        return bisect_right(self._noise_steps, step + HOLD_STEPS)

    def _weigh(self, candidate: _Candidate, step: int) -> bool:
        """Add a candidate to the trust, and say whether it is noise."""
        noise_spikes, run = self._noise_in_hold(step), [*self._judged, candidate]
        in_doubt = noise_spikes > 0 or (self._trust < 0 and step - self._last_noise_step < NOISE_MEMORY_STEPS)
        trust = self._trust + _evidence(run, in_doubt)
        self._trust = min(max(trust, min(self._trust, FIRST_TRUST)), MAX_TRUST)
        if not in_doubt:
            return False
        for later in self._complete(step):
            run.append(later)
            trust += _evidence(run, in_doubt)
        return trust - self._noise_evidence * noise_spikes < NEEDED_TRUST

    def _is_motion(self, candidate: _Candidate, step: int) -> bool:
        """Whether a doubtful candidate is one of many, beside a clear beat, and out of time with those that follow.

        It is dropped but widens the bounds as a doubtful beat does, since the motion around it adds false beats.
        """
        if self._lone_share <= LONE_SHARE_IN_MOTION or self._episode:
            return False
        if _is_on_time((candidate, *self._complete(step)[:2])):
            return False
        neighbours = (*islice(reversed(self._judged), 1), *islice(self._waiting, 1))
        return any(
            other.repeats and abs(other.spike_step - candidate.spike_step) < BESIDE_STEPS for other in neighbours
        )

    def _is_after_pause(self, step: int) -> bool:
        return self._last_beat_step is not None and step - self._last_beat_step >= round(MIN_PAUSE_S / STEP_S)

    def _has_large_wave(self, first_step: int, end_step: int) -> bool:
        """Whether the encoder saw a wave as large as a QRS in a block that ended within these steps."""
        return bisect_left(self._large_wave_steps, first_step) < bisect_left(self._large_wave_steps, end_step)

    def _is_large(self, step: int) -> bool:
        return self._has_large_wave(step - QRS_REACH_STEPS, step + QRS_REACH_STEPS + BLOCK_STEPS)

    def _is_p_wave(self, candidate: _Candidate, step: int) -> bool:
        """Whether it is probably a P wave: a small wave with few spikes, during a pause."""
        return candidate.repeats < MIN_SMALL_WAVE_REPEATS and self._is_after_pause(step) and not self._is_large(step)

    def _may_hide_beats(self, step: int) -> bool:
        """Whether the pause that ends at this step holds a large wave, or ends with a faint beat: a drop in gain.

        The wave that begins it counts too if it drew only a lone spike, as when an amplifier saturates.
        """
        first_step = (self._last_beat_step or 0) + (0 if self._last_beat_is_lone else T_WAVE_STEPS + BLOCK_STEPS)
        return self._has_large_wave(first_step, step - QRS_REACH_STEPS) or not self._is_large(step)

    def _add_beat(self, candidate: _Candidate, step: int, is_doubtful: bool) -> None:
        time_s, in_ventricular = self._time_s(candidate), self._episode is not None
        if self._is_after_pause(step) and self._may_hide_beats(step):
            self._rates.add_fault(time_s, findings.NO_BEATS)
        self._last_beat_step, self._last_beat_is_lone = step, not candidate.repeats
        if in_ventricular:
            self._rates.add_miscounts(time_s, MISCOUNTS_PER_VENTRICULAR_BEAT)
        if is_doubtful:
            self._rates.add_miscounts(time_s, MISCOUNTS_PER_DOUBT, EXTRA_BEATS_PER_DOUBT)
        may_be_noise = self._lone_share > LONE_SHARE_IN_NOISE
        self._beats.append(_Beat(time_s, may_be_noise, in_ventricular, self._rates.is_broken(time_s)))
        self._rates.add_beat(time_s)


def _is_on_time(run: Sequence[_Candidate]) -> bool:
    """Whether the last of these candidates ends about the same RR interval as the one before it."""
    return len(run) > 2 and abs(run[-1].spike_step - 2 * run[-2].spike_step + run[-3].spike_step) <= ON_TIME_STEPS


def _evidence(run: Sequence[_Candidate], in_doubt: bool) -> int:
    """What the last of these candidates adds to the trust."""
    return BEAT_EVIDENCE * (run[-1].repeats + _is_on_time(run) - (in_doubt and run[-1].spikes == 1))


def _steps_of(flags: np.ndarray, first_step: int) -> list[int]:
    """The steps on which a block's flags or spikes are set."""
    steps: list[int] = (first_step + np.flatnonzero(flags)).tolist()
    return steps
