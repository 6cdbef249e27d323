"""The readout for any network with an output neuron that fires after each beat."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.findings import FLAT, MISSING, Findings
from spikebeat.tasks.ecg.summary.rates import RateAccumulator

#: Spikes within this time of a beat's first spike belong to that beat. It allows 300 beats a minute.
REFRACTORY_S = 0.2
#: Samples that are missing for this long are a fault of the signal.
_MIN_GAP_S = 0.05
#: So is a line that does not move for this long.
_MIN_FLAT_S = 2.0
#: A fault that lasts is noted again this often, so that each minute has its reason.
_FAULT_INTERVAL_S = 0.4


class MergingReadout:
    """Merges the spikes of the population `output` into beats, and subtracts the latency.

    Rates have no bounds, because nothing is known of how often this network errs.
    """

    def __init__(
        self, output: str, step_s: float, latency_s: float, fs_hz: float, start_s: float, time_scale: float
    ) -> None:
        self._output, self._step_s, self._latency_s = output, step_s, latency_s
        self._fs_hz, self._start_s = fs_hz, start_s
        self._rates = RateAccumulator(start_s, time_scale=time_scale)
        self._refractory_steps = round(REFRACTORY_S / step_s)
        self._last_beat_step = -self._refractory_steps
        self._steps = self._samples = 0
        self._last_sample = np.nan
        #: By reason, for how many samples the fault has lasted.
        self._fault_samples = {MISSING: 0, FLAT: 0}
        #: Faults as (time, reason) and beats as times, which `_rates` has not been given yet.
        self._faults: deque[tuple[float, str]] = deque()
        self._pending_s: deque[float] = deque()
        self._beats_s: list[float] = []
        self._settled_s = 0.0

    def add_signal(self, samples: NDArray[np.float64], encoded: Any) -> None:
        if not len(samples):
            return
        index, faults = np.arange(len(samples)), []
        is_flat = samples == np.append(self._last_sample, samples[:-1])
        for reason, is_fault, min_s in ((MISSING, ~np.isfinite(samples), _MIN_GAP_S), (FLAT, is_flat, _MIN_FLAT_S)):
            lasted = index - np.maximum.accumulate(np.where(is_fault, -1 - self._fault_samples[reason], index))
            self._fault_samples[reason] = int(lasted[-1])
            beyond = lasted - round(min_s * self._fs_hz)
            noted = np.flatnonzero((beyond >= 0) & (beyond % round(_FAULT_INTERVAL_S * self._fs_hz) == 0))
            faults += [((self._samples + at) / self._fs_hz, reason) for at in noted.tolist()]
        self._faults += sorted(faults)
        self._samples, self._last_sample = self._samples + len(samples), samples[-1]

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        for step in (self._steps + np.flatnonzero(spikes[self._output].any(axis=1))).tolist():
            if step - self._last_beat_step >= self._refractory_steps:
                self._last_beat_step = step
                self._pending_s.append(step * self._step_s - self._latency_s)
        self._steps += len(spikes[self._output])
        self._settle(min(self._steps * self._step_s - self._latency_s, self._samples / self._fs_hz))

    def finish(self, duration_s: float) -> None:
        self._settle(duration_s)
        self._rates.finish(duration_s)

    def take(self) -> Findings:
        times_s, self._beats_s = tuple(round(self._start_s + time_s, 6) for time_s in self._beats_s), []
        minutes, unusable, pauses = self._rates.take()
        minutes = tuple(replace(minute, low=None, high=None) for minute in minutes)
        return Findings(times_s, minutes, unusable, round(self._start_s + self._settled_s, 6), episodes=pauses)

    def _settle(self, until_s: float) -> None:
        while self._pending_s and self._pending_s[0] < until_s:
            if (time_s := self._pending_s.popleft()) >= 0:
                self._advance(time_s)
                self._rates.add_beat(time_s)
                self._beats_s.append(time_s)
        self._settled_s = max(until_s, 0.0)
        self._advance(self._settled_s)

    def _advance(self, time_s: float) -> None:
        while self._faults and self._faults[0][0] < time_s:
            self._rates.add_fault(*self._faults.popleft())
        self._rates.advance(time_s)
