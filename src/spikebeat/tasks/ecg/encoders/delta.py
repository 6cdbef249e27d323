"""Delta modulation, or level crossing: the encoder that most papers on spiking ECG use."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from spikebeat.jit import jit
from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.encoders.front_end import FrontEnd, Steps, filtering_operations
from spikebeat.tasks.ecg.encoders.settings import EncoderSettings
from spikebeat.tasks.ecg.host_work import HostWork

#: The band of an ECG monitor.
_BAND_HZ = (0.5, 40.0)
#: Host operations on each step: to interpolate and follow the amplitude, and to compare with one threshold.
OPERATIONS_PER_STEP = 20
OPERATIONS_PER_THRESHOLD = 4

#: The first threshold is taken from this much signal, which is held back meanwhile.
WARM_UP_S = 1.7

_BLOCK_S = 0.25
#: A span holds a beat even at 30 a minute, so its largest value is the size of one.
_BLOCKS_A_SPAN = 8
#: The usual size is the median over this many spans, a block apart. One artefact is in fewer than half of them.
_SPANS = 25
#: If the signal is constant for this long, the size is held until the signal comes back.
_STILL_S = 0.5
#: The peak follower rises at once to a beat that is larger than usual, up to this multiple of the usual size.
_PEAK_LIMIT = 3.0
_PEAK_DECAY_S = 2.0
#: After a pause it may also return at once to the earlier size, which decays with this time constant.
_FORMER_DECAY_S = 20.0
#: A still larger deflection, such as an artefact or a jump in gain, raises the threshold briefly by this share of it.
_SURGE_SHARE = 0.4
_SURGE_DECAY_S = 0.3

_STATE = np.dtype(
    [(name, np.int64) for name in ("steps", "still")]
    + [(name, np.float64) for name in ("usual", "former", "peak", "surge")]
)


class DeltaEncoder(EncoderSettings):
    """Channel 0 spikes when the ECG has risen by a threshold, and channel 1 when it has fallen by one.

    The ECG is first filtered to 0.5 to 40 Hz, and mains hum is removed.

    Args:
        step_ms: The time between two rows of spikes. A channel spikes at most once a step.
        threshold: The change that makes a spike, as a share of the amplitude of recent beats.
    """

    name: ClassVar[str] = "delta"
    channels: ClassVar[int] = 2

    step_ms: float = Field(default=4.0, ge=0.5, le=20)
    threshold: float = Field(default=0.1, ge=0.005, le=1)

    @property
    def step_s(self) -> float:
        return self.step_ms / 1000

    def start(self, fs_hz: float) -> "_DeltaEncoding":
        return _DeltaEncoding(FrontEnd(fs_hz, self.step_s, *_BAND_HZ), LevelCrossing(self.step_s, [self.threshold]))

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork:
        comparing = (OPERATIONS_PER_STEP + OPERATIONS_PER_THRESHOLD) / self.step_s
        return HostWork(operations=duration_s * (filtering_operations(fs_hz, *_BAND_HZ) + comparing))


class _DeltaEncoding:
    def __init__(self, front_end: FrontEnd, crossing: "LevelCrossing") -> None:
        self._front_end, self._crossing = front_end, crossing

    def push(self, samples: NDArray[np.float64], last: bool = False) -> Encoded:
        return Encoded(self._crossing.push(self._front_end.push(samples), last))


class LevelCrossing:
    """Spikes when the signal is one threshold away from a held level. The level then moves by whole thresholds.

    A threshold is a fraction of the amplitude of recent beats, so units and gain do not matter. Each of `fractions`
    has its own level and two channels: up, then down.
    """

    def __init__(self, step_s: float, fractions: Sequence[float]) -> None:
        self._step_s = step_s
        self._fractions = np.array(fractions, np.float64)
        self._levels = np.zeros(len(fractions))
        self._warm_up_steps = int(WARM_UP_S / step_s)
        self._block_peaks = np.zeros(_BLOCKS_A_SPAN)
        self._span_peaks = np.zeros(_SPANS)
        self._state = np.zeros(1, _STATE)
        self._held: Steps | None = Steps(np.empty(0), np.empty(0))

    def push(self, steps: Steps, last: bool = False) -> NDArray[np.bool_]:
        """Spikes as (steps, channels). Steps of the warm-up come out once it is over, or with the `last` block."""
        if self._held is None:
            return self._encode(steps)
        values, grain = (np.concatenate(pair) for pair in zip(self._held, steps, strict=True))
        moving = np.flatnonzero(grain > 0)
        first = int(moving[0]) if len(moving) else len(values)
        silence = np.zeros((first, 2 * len(self._levels)), np.bool_)
        self._held = held = Steps(values[first:], grain[first:])
        if len(held.values) < (1 if last else self._warm_up_steps):
            return silence
        size = np.abs(held.values[: self._warm_up_steps]).max()
        self._span_peaks[:] = self._block_peaks[1:] = self._state["usual"] = self._state["peak"] = size
        self._held = None
        return np.concatenate([silence, self._encode(held)])

    def _encode(self, steps: Steps) -> NDArray[np.bool_]:
        spikes = np.zeros((len(steps.values), 2 * len(self._levels)), np.bool_)
        memory = self._levels, self._state, self._block_peaks, self._span_peaks
        _encode(*steps, self._step_s, self._fractions, *memory, spikes)
        return spikes


@jit
def _encode(
    values: np.ndarray,
    grain: np.ndarray,
    step_s: float,
    fractions: np.ndarray,
    levels: np.ndarray,
    states: np.ndarray,
    block_peaks: np.ndarray,
    span_peaks: np.ndarray,
    spikes: np.ndarray,
) -> None:
    state = states[0]
    block_steps = round(_BLOCK_S / step_s)
    peak_decay, surge_decay = np.exp(-step_s / _PEAK_DECAY_S), np.exp(-step_s / _SURGE_DECAY_S)
    for step, value in enumerate(values):
        state.still = 0 if grain[step] > 0 else state.still + 1
        if state.still * step_s < _STILL_S:
            size = abs(value)
            state.peak = max(state.peak * peak_decay, min(size, max(_PEAK_LIMIT * state.usual, state.former)))
            state.surge = max(state.surge * surge_decay, size)
            block = state.steps // block_steps
            block_peaks[block % len(block_peaks)] = max(block_peaks[block % len(block_peaks)], size)
            state.steps += 1
            if state.steps % block_steps == 0:
                span_peaks[block % len(span_peaks)] = block_peaks.max()
                block_peaks[(block + 1) % len(block_peaks)] = 0.0
                state.usual = np.sort(span_peaks)[len(span_peaks) // 2]
                state.peak = min(state.peak, _PEAK_LIMIT * max(state.usual, block_peaks.max()))
                state.former = max(state.former * np.exp(-_BLOCK_S / _FORMER_DECAY_S), state.usual)

        scale = max((state.peak + state.usual) / 2, _SURGE_SHARE * state.surge)
        for pair in range(len(fractions)):
            threshold, distance = fractions[pair] * scale, value - levels[pair]
            if abs(distance) >= threshold > 0:
                spikes[step, 2 * pair + (distance < 0)] = True
                levels[pair] += threshold * np.trunc(distance / threshold)
