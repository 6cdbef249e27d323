"""Find bursts in the liquid's spikes. Each is a candidate beat: a QRS, but also a tall T wave or an artefact."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit

#: Each neuron has one readout weight per lag. A spike adds that weight to the log-odds of a beat so long before it.
LAG_S = 0.04
LAGS_S = tuple(LAG_S * lag for lag in range(-8, 8))
#: A burst's pattern is each neuron's windowed spike count at these delays after the burst's time.
PATTERN_S = (0.02, 0.05, 0.08, 0.12)
#: A burst is the highest peak within this time on either side, which allows 300 beats a minute.
MIN_SEPARATION_S = 0.2
#: The fixed-point scale of the weights and of the window. Sums of integers are exact in any order.
UNIT = 256
_MIN_SIZE = 0.5  # log-odds
#: A wide beat has several local maxima, so a burst's time is a softmax-weighted mean within this radius.
_CENTRING_RADIUS_S = 0.08
_TEMPERATURE = 2.0  # of that softmax


@dataclass(frozen=True, eq=False, slots=True)
class Burst:
    #: The time of the wave that caused it, from the first sample.
    time_s: float
    #: What its spikes add to the log-odds of a beat.
    size: float
    pattern: NDArray[np.float32]


def lag_steps(step_s: float) -> NDArray[np.int64]:
    return np.rint(np.array(LAGS_S) / step_s).astype(np.int64)


def hann_window(step_s: float) -> NDArray[np.float64]:
    """A Hann window twice as wide as the spacing of the lags, so that the windows of all lags sum to a constant."""
    half = int(LAG_S / step_s - 1e-9)
    return np.cos(np.pi / 2 * np.arange(-half, half + 1) * step_s / LAG_S) ** 2


class BurstFinder:
    """Peaks of the smoothed, weighted sum of spikes. `weights` is (neurons, `LAGS_S`)."""

    def __init__(self, step_s: float, weights: NDArray[np.integer]) -> None:
        self._step_s = step_s
        self._weights, self._lags = weights.astype(np.int64), lag_steps(step_s)
        self._window = np.rint(UNIT * hann_window(step_s)).astype(np.int64)
        self._pattern_steps = np.rint(np.array(PATTERN_S) / step_s).astype(np.int64)
        self._separation = int(MIN_SEPARATION_S / step_s + 1e-9)
        self._centring_radius = int(_CENTRING_RADIUS_S / step_s + 1e-9)
        reach = self._separation + len(self._window) // 2 + 1
        self._before, self._after = reach - int(self._lags[0]), reach + int(self._lags[-1])
        self.pattern_size = len(PATTERN_S) * len(weights)
        self._spikes = np.zeros((self._before, len(weights)), np.bool_)
        self._searched = 0

    @property
    def known_until_s(self) -> float:
        """Every burst before this has been returned."""
        return (self._searched - self._centring_radius) * self._step_s

    def push(self, spikes: NDArray[np.bool_], last: bool = False) -> list[Burst]:
        spikes = np.concatenate([self._spikes, spikes, np.zeros((self._after * last, len(self._weights)), np.bool_)])
        searched = max(len(spikes) - self._before - self._after, 0)
        first, self._spikes = self._searched - self._before, spikes[searched:]
        self._searched += searched
        if not searched:
            return []
        spike_indices = np.flatnonzero(spikes)
        sizes = _weighted_sum(spike_indices, len(spikes), self._weights, self._lags, self._window)
        peaks = _peaks(sizes, self._before, self._before + searched, self._separation, _MIN_SIZE * UNIT**2)
        shifts = _shifts(sizes, peaks, self._centring_radius)
        centres = peaks + np.rint(shifts).astype(np.int64)
        patterns = _patterns(spike_indices, len(self._weights), centres, self._pattern_steps, self._window)
        times_s, sizes = np.maximum(first + peaks + shifts, 0) * self._step_s, sizes[peaks] / UNIT**2
        return list(map(Burst, times_s.tolist(), sizes.tolist(), patterns))


@jit
def _weighted_sum(
    spike_indices: np.ndarray, steps: int, weights: np.ndarray, lags: np.ndarray, window: np.ndarray
) -> np.ndarray:
    """Each of `spike_indices` is one spike, as step × neurons + neuron."""
    summed = np.zeros(steps + lags[-1] - lags[0], np.int64)
    for spike_index in spike_indices:
        step, neuron = divmod(spike_index, len(weights))
        for lag in range(len(lags)):
            summed[np.uint64(step - lags[lag] + lags[-1])] += weights[neuron, lag]
    smooth = np.zeros(len(summed) + len(window), np.int64)
    for tap, weight in enumerate(window):
        shifted = smooth[tap:]
        for step in range(len(summed)):
            shifted[step] += weight * summed[step]
    return smooth[lags[-1] + len(window) // 2 :]


@jit
def _peaks(sizes: np.ndarray, start: int, end: int, separation: int, min_size: float) -> np.ndarray:
    # Compare only local maxima: in a fast rhythm a large beat's flank can be higher than the small beat beside it.
    local_maxima = np.zeros(len(sizes), np.int64)
    for step in range(1, len(sizes) - 1):
        if sizes[step - 1] < sizes[step] >= sizes[step + 1]:
            local_maxima[step] = sizes[step]
    peaks, found = np.empty(len(sizes) // separation + 1, np.int64), 0
    for step in range(start, end):
        size = local_maxima[step]
        if (
            size > min_size
            and local_maxima[step - separation : step].max() < size >= local_maxima[step : step + separation + 1].max()
        ):
            peaks[found] = step
            found += 1
    return peaks[:found]


@jit
def _shifts(sizes: np.ndarray, peaks: np.ndarray, reach: int) -> np.ndarray:
    shifts = np.empty(len(peaks))
    for index, peak in enumerate(peaks):
        moment = total = 0.0
        for shift in range(-reach, reach + 1):
            odds = np.exp(min(sizes[peak + shift] - sizes[peak], 0) / (UNIT**2 * _TEMPERATURE))
            moment += odds * shift
            total += odds
        shifts[index] = moment / total
    return shifts


@jit
def _patterns(
    spike_indices: np.ndarray, neurons: int, peaks: np.ndarray, lags: np.ndarray, window: np.ndarray
) -> np.ndarray:
    patterns, half = np.zeros((len(peaks), len(lags) * neurons), np.float32), len(window) // 2
    for index, peak in enumerate(peaks):
        first = np.searchsorted(spike_indices, (peak + lags[0] - half) * neurons)
        for spike_index in spike_indices[
            first : np.searchsorted(spike_indices, (peak + lags[-1] + half + 1) * neurons)
        ]:
            step, neuron = divmod(spike_index, neurons)
            for lag in range(len(lags)):
                if abs(step - peak - lags[lag]) <= half:
                    patterns[index, lag * neurons + neuron] += window[step - peak - lags[lag] + half] / UNIT
    return patterns
