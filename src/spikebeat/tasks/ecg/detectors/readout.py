"""The host's work after the liquid: merge, count and date the spikes of its output neurons."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg import findings
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE
from spikebeat.tasks.ecg.detectors.near_misses import NEAR_MISS_LAG_STEPS
from spikebeat.tasks.ecg.encoders.levels import FAINT, GAIN_JUMPED, LONGEST_HELD_GAP_STEPS, STEP_S, Encoded
from spikebeat.tasks.ecg.findings import MIN_DURATION_S, Findings
from spikebeat.tasks.ecg.summary.rates import Ledger

#: Spikes of `beat` within this many steps of the first are one beat.
DEAD_STEPS = 25
#: Among beats of one spike, such a beat this soon after one of several spikes is merged into it too.
_LONG_DEAD_STEPS = 48
#: A fast heart gives lone spikes and near misses too. Its beats are under so many steps apart, and so many intervals
#: are within so many steps of their mean, or fewer after a silence. Such a beat is neither merged nor struck out.
_FAST_STEPS, _PACE_INTERVALS, _FIRST_PACE_INTERVALS, _PACE_STEPS = 42, 6, 3, 6
#: They are at least this share of the intervals around it. From one beat to the next, its spikes differ by at most so
#: many on average: a QRS and a T wave halfway to the next differ by more.
_PACE_SHARE, _PACE_SPIKES = 0.65, 1.5
#: Where `noise` has fired, so many of them must have no near miss at either end, or fewer at the start.
_PACE_IN_NOISE = 5
#: A beat is judged this many steps after its R peak.
HOLD_STEPS = 210

#: From rest, `noise` needs this many steps to hear an ECG. It is neither trained nor heeded before.
NOISE_SETTLES_STEPS = 130
#: Spikes of `noise` count against a beat from so many steps before it to so many after.
_NOISE_BEFORE_STEPS, _NOISE_AFTER_STEPS = 280, 60
#: It is struck out by this many, and one more for each time that `beat` fired again within a dead time there.
_NOISE_SPIKES = 3
#: The first beat of a minute, or after a short gap, needs such a repeat for so many spikes of `noise`.
_NOISE_A_REPEAT = 3
#: After a long stretch it needs one for each, and so many more if `noise` fired within these steps.
_REPEATS_AFTER_NOISE, _RECENT_NOISE_STEPS = 2, 400
#: A lone spike this near to either end of the recording is more often the cut than a beat.
_END_S = 0.15
#: Miscounts to be expected of a beat with one spike, and of a spike of `noise`. Chosen on the training records.
_MISCOUNTS_OF_WEAK_BEAT, _MISCOUNTS_OF_NOISE = 0.25, 0.5
_MOST_IN_A_ROW = 3
#: In motion a beat with one spike is mostly false, and comes with false ones of two. The low bound gives way by this.
_EXTRA_OF_WEAK_BEAT = 1.0
#: A spike of `noise` with none before it widens the bounds, and makes no pause unusable.
_STRAY = "stray"
#: A change of gain is at least this many steps old when it is noticed.
_GAIN_NOTICED_STEPS = 100
#: A line is flat after this many steps, and a fault that lasts is noted again this often.
_FLAT_STEPS, _NOTED_EVERY_STEPS = 250, 50
#: A line that is still for so long has edges, and a spike this near to one is no beat.
_EDGED_STEPS, _EDGE_STEPS = 175, 12

#: The share of lone spikes is followed over so many candidates. Above the second number, a beat may lie in noise.
_WEAK_MEMORY, _WEAK_SHARE_IN_NOISE = 16, 0.05


def merged(spike_steps: NDArray[np.int64]) -> list[int]:
    """The first spike of each beat."""
    firsts: list[int] = []
    for step in spike_steps.tolist():
        if not firsts or step - firsts[-1] >= DEAD_STEPS:
            firsts.append(step)
    return firsts


@dataclass(slots=True)
class _Candidate:
    first_spike: int
    #: Of the first neuron of `beat`. A near miss has none.
    spikes: int

    @property
    def repeats(self) -> int:
        return max(self.spikes - 1, 0)


class Readout:
    """Turns output spikes into beats, unusable stretches and rates. The size of the blocks changes nothing.

    Give it each block's `Encoded` before that block's spikes. Steps count from the first sample, which is at `start_s`.
    """

    def __init__(self, latency_ms: float, start_s: float = 0.0, time_scale: float = 1.0) -> None:
        self._latency_s, self._start_s = latency_ms / 1000, start_s
        self.latency_steps = round(self._latency_s / STEP_S)
        # The first beats of a noise can come before `noise` has fired, and must not give a minute its rate.
        self._ledger = Ledger(start_s, least_beside_noise_s=MIN_DURATION_S, time_scale=time_scale)
        self._encoded_steps = self._steps = 0
        self._candidates: deque[_Candidate] = deque()
        self._forgotten_noise_step = self._last_noise_step = -_RECENT_NOISE_STEPS
        self._judged: deque[_Candidate] = deque()
        self._noise_steps: deque[int] = deque()
        #: What the ledger has not been told yet, as (step, reason).
        self._faults: list[tuple[int, str]] = []
        #: Where no beat can be, as (step on which that became known, first step, last step).
        self._blanks: list[tuple[int, int, int]] = []
        #: The last steps of faint spans.
        self._faint_steps: list[int] = []
        self._beats_s: list[float] = []
        #: For each of those beats, whether it came among lone spikes.
        self._among_weak: list[bool] = []
        self._weak_share = 0.0

    @property
    def settled_step(self) -> int:
        """Every beat before this step has been given."""
        return self._steps - HOLD_STEPS

    def add_signal(self, samples: NDArray[np.float64], encoded: Encoded) -> None:
        """Note flat lines, gaps and drops in gain."""
        still, gap, first = encoded.signal.still, encoded.signal.gap, self._encoded_steps
        self._encoded_steps += len(still)
        self._faint_steps += (first + np.flatnonzero(encoded.gain_marks == FAINT)).tolist()
        for step in (first + np.flatnonzero(encoded.gain_marks == GAIN_JUMPED)).tolist():
            self._faults += [(max(step - back, 0), findings.GAIN_CHANGE) for back in (0, _GAIN_NOTICED_STEPS)]
        missing = gap > LONGEST_HELD_GAP_STEPS
        for lasted, is_fault, least, reason in (
            (gap, missing, LONGEST_HELD_GAP_STEPS + 1, findings.MISSING),
            (still - gap, ~missing, _FLAT_STEPS, findings.FLAT),
        ):
            noted = np.flatnonzero(is_fault & (lasted >= least))
            self._faults += [
                (first + step, reason) for step in noted[(lasted[noted] - least) % _NOTED_EVERY_STEPS == 0].tolist()
            ]
        for lasted, is_blank, margin in ((gap, missing, 0), (still, still - gap >= _EDGED_STEPS, _EDGE_STEPS)):
            steps = np.flatnonzero(is_blank)
            for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else ():
                known, last = first + int(run[0]), first + int(run[-1])
                self._blanks.append((known, known - int(lasted[run[0]]) - margin, last + margin))

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        """The next steps of the outputs."""
        rows, neurons = np.divmod(np.flatnonzero(spikes[BEAT]), spikes[BEAT].shape[1])
        for step, is_near_miss in zip((self._steps + rows).tolist(), neurons.tolist(), strict=True):
            self._hear(step - is_near_miss * NEAR_MISS_LAG_STEPS, 1 - is_near_miss)
        noise_steps = [
            step for step in (self._steps + np.flatnonzero(spikes[NOISE])).tolist() if step >= NOISE_SETTLES_STEPS
        ]
        self._noise_steps += noise_steps
        for step in noise_steps:
            is_stray = step - self._last_noise_step > _NOISE_BEFORE_STEPS
            self._faults.append((step, _STRAY if is_stray else findings.NOISE))
            self._last_noise_step = step
        self._steps += len(spikes[BEAT])
        self._settle(self.settled_step)

    def finish(self, duration_s: float) -> None:
        """Judge the beats that are left. The liquid must have run on for its latency."""
        self._candidates = deque(each for each in self._candidates if self._time_s(each) < duration_s)
        self._settle(int(duration_s / STEP_S) + 2, duration_s)
        self._ledger.finish(duration_s)

    def take(self) -> Findings:
        """What has become final since the last call."""
        times_s, self._beats_s = tuple(round(self._start_s + time_s, 6) for time_s in self._beats_s), []
        doubtful, self._among_weak = tuple(self._among_weak), []
        # A beat's time lies within half a step of its step.
        settled_s = self._start_s + max(self.settled_step - 0.5, 0) * STEP_S
        return Findings(times_s, *self._ledger.take(), round(settled_s, 6), doubtful)

    def _hear(self, step: int, spikes: int) -> None:
        if not self._candidates or step - (last := self._candidates[-1]).first_spike >= DEAD_STEPS:
            self._candidates.append(_Candidate(step, spikes))
        elif spikes:
            if not last.spikes:
                last.first_spike = step
            last.spikes += 1

    def _time_s(self, candidate: _Candidate) -> float:
        return candidate.first_spike * STEP_S - self._latency_s

    def _settle(self, until_step: int, end_s: float = np.inf) -> None:
        faults = deque(sorted(self._faults))

        def note_faults(before_step: int) -> None:
            while faults and faults[0][0] < before_step and (time_s := faults[0][0] * STEP_S) < end_s:
                reason = faults.popleft()[1]
                self._ledger.advance(time_s - STEP_S)
                if reason != _STRAY:
                    self._ledger.add_fault(time_s, reason)
                if reason in (findings.NOISE, _STRAY):
                    self._ledger.add_miscounts(time_s, _MISCOUNTS_OF_NOISE)

        while self._candidates and (step := self._candidates[0].first_spike - self.latency_steps) < until_step:
            note_faults(step)
            candidate = self._candidates.popleft()
            self._forget(step)
            if not candidate.spikes and not self._keeps_pace(candidate, step):
                continue
            self._weak_share += ((not candidate.repeats) - self._weak_share) / _WEAK_MEMORY
            if self._is_beat(candidate, step, end_s):
                self._among_weak.append(self._weak_share > _WEAK_SHARE_IN_NOISE)
            self._judged.append(candidate)
        note_faults(until_step)
        self._faults = list(faults)
        self._blanks = [blank for blank in self._blanks if blank[2] >= until_step]
        self._faint_steps = [step for step in self._faint_steps if step >= until_step]
        self._forget(until_step)
        self._ledger.advance(min((until_step - 1) * STEP_S, end_s))

    def _is_beat(self, candidate: _Candidate, step: int, end_s: float) -> bool:
        time_s, judged = self._time_s(candidate), step + HOLD_STEPS
        if time_s < 0 or any(known <= judged and first <= step <= last for known, first, last in self._blanks):
            return False
        self._ledger.advance(time_s)
        if not candidate.repeats and not _END_S < time_s < end_s - _END_S:
            return False
        keeps_pace = not candidate.repeats and self._keeps_pace(candidate, step)
        if not keeps_pace and self._is_in_long_dead_time(candidate):
            return False
        if self._is_noise(candidate, step, self._ledger.opens(time_s)) and not self._outpaces_noise(candidate, step):
            self._ledger.add_fault(time_s, findings.NOISE)
            return False
        if self._ledger.is_too_late(time_s) or (judged * STEP_S > end_s and self._ledger.is_broken(time_s)):
            return False
        # A beat in a faint span shows that it is no pause, so others may have gone unseen on either side.
        is_faint = any(step <= last <= judged for last in self._faint_steps)
        if is_faint:
            self._ledger.add_fault(time_s, findings.GAIN_CHANGE)
        if not candidate.repeats:
            # Weak beats in a row are a sign of noise.
            in_a_row = 1 if keeps_pace else min(1 + sum(not each.repeats for each in self._judged), _MOST_IN_A_ROW)
            self._ledger.add_miscounts(time_s, _MISCOUNTS_OF_WEAK_BEAT * in_a_row**2)
            if not keeps_pace:
                self._ledger.add_extra(time_s, _EXTRA_OF_WEAK_BEAT)
        self._ledger.add_beat(time_s)
        if is_faint:
            self._ledger.add_fault(time_s, findings.GAIN_CHANGE)
        self._beats_s.append(time_s)
        return True

    def _is_in_long_dead_time(self, candidate: _Candidate) -> bool:
        if candidate.repeats or all(each.repeats for each in self._judged):
            return False
        before = self._judged[-1]
        return before.spikes > 1 and candidate.first_spike - before.first_spike < _LONG_DEAD_STEPS

    def _later(self, step: int) -> list[_Candidate]:
        """The candidates after the one at `step` that are complete when it is judged."""
        return list(takewhile(lambda each: each.first_spike + DEAD_STEPS <= step + HOLD_STEPS, self._candidates))

    def _outpaces_noise(self, candidate: _Candidate, step: int) -> bool:
        """`noise` may fire for a fast heart. But noise is full of near misses, so then they are no evidence."""
        is_noisy = bool(self._noise_steps) and self._noise_steps[0] <= step + HOLD_STEPS
        least_sure = _FIRST_PACE_INTERVALS if step < NOISE_SETTLES_STEPS else _PACE_IN_NOISE
        return self._keeps_pace(candidate, step, least_sure if is_noisy else 0)

    def _keeps_pace(self, candidate: _Candidate, step: int, least_sure: int = 0) -> bool:
        """Whether it is one of a fast and even run. T waves and artefacts seldom make one."""
        pairs, earlier = list(pairwise((*self._judged, candidate, *self._later(step)))), len(self._judged)
        intervals = [after.first_spike - before.first_spike for before, after in pairs]
        if all(each >= _FAST_STEPS for each in intervals[max(earlier - 1, 0) : earlier + 1]):
            return False
        fast = [each for each in intervals if each < _FAST_STEPS]
        fast_steps = sum(fast)
        paced = [
            (before.spikes, after.spikes)
            for (before, after), interval in zip(pairs, intervals, strict=True)
            if interval < _FAST_STEPS and abs(interval * len(fast) - fast_steps) <= _PACE_STEPS * len(fast)
        ]
        needed = max(min(_FIRST_PACE_INTERVALS + earlier, _PACE_INTERVALS), _PACE_SHARE * len(intervals))
        is_even = sum(abs(one - other) for one, other in paced) <= _PACE_SPIKES * len(paced)
        return len(paced) >= needed and is_even and sum(map(all, paced)) >= least_sure

    def _is_noise(self, candidate: _Candidate, step: int, opens: bool) -> bool:
        """Sets the spikes of `noise` against the repeats of `beat`, which fires two or three times for a clear QRS."""
        until = step + (HOLD_STEPS if opens else _NOISE_AFTER_STEPS)
        noise = sum(1 for _ in takewhile(lambda each: each <= until, self._noise_steps))
        if not opens:
            return noise >= _NOISE_SPIKES + sum(each.repeats for each in (*self._judged, candidate))
        # One false beat would give noise a rate, so a good past is not enough for the first of a minute or a stretch.
        repeats = sum(each.repeats for each in (candidate, *self._later(step)))
        is_lost = self._ledger.has_lost_track(step * STEP_S)
        needed = 1 + (noise if is_lost else noise // _NOISE_A_REPEAT)
        if noise or step - self._forgotten_noise_step < _RECENT_NOISE_STEPS:
            needed += _REPEATS_AFTER_NOISE * is_lost
        elif {each.repeats for each in self._judged} == {0}:
            # Some hearts give nothing but weak beats.
            return False
        return repeats < needed or (noise > 0 and not candidate.repeats)

    def _forget(self, step: int) -> None:
        while self._noise_steps and self._noise_steps[0] < step - _NOISE_BEFORE_STEPS:
            self._forgotten_noise_step = self._noise_steps.popleft()
        while self._judged and self._judged[0].first_spike < step - _NOISE_BEFORE_STEPS:
            self._judged.popleft()
