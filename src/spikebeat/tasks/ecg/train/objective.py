"""What the liquid learns: to fire `beat` a fixed time after each beat, and `noise` where there is no ECG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spikebeat.jit import jit
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE
from spikebeat.tasks.ecg.detectors.readout import NOISE_SETTLES_STEPS
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S
from spikebeat.tasks.ecg.train.examples import Piece

#: An example is this many steps of a piece. Its first steps only fill the delays and the slow `noise` neuron.
_WINDOW, _STRIDE, _BEAT_LEAD_IN = 720, 560, 100
#: A spike this many steps before or after its due time is that beat, and a later one up to `_DEAD` is merged into it.
_REACH, _DEAD = 12, 22
#: The log-odds of an output at rest are the negative of these, and 0 at its threshold.
_BEAT_GAIN, _NOISE_GAIN = 10.0, 1.5
#: The weight of timing beside detection, and the share of spikes that may be anywhere.
_TIMING, _MISTIMED = 0.15, 0.03
#: The chance that an annotated beat does not show in this lead, which bounds what it can cost.
_UNSEEN = 1e-3
#: Noise, against the size of beats, from which `noise` may fire, and from which it must and beats are not asked for.
_TOLERABLE, _HOPELESS = 0.35, 0.8
#: Errors count for less in heavy noise, or they would be all that is learned from.
_WEIGHT_IN_NOISE = ((0.05, 1.0), (0.22, 0.7), (0.42, 0.2), (_HOPELESS, 0.0))
_NOISE_WEIGHT, _FALSE_IN_NOISE_ALONE = 0.01, 0.15
#: `noise` answers for this many steps of the past.
_NOISE_MEMORY = 120
#: Its first steps after an ECG ends count for more: they strike out the first false beat.
_ONSET_STEPS, _ONSET_WEIGHT = 70, 2.0
#: So does an ECG that is called noise, since that loses its beats.
_FALSE_ALARM_WEIGHT = 2.0
#: An example is drawn in proportion to its last loss, within these bounds, so that little time goes to easy ones.
_LEAST_PRIORITY, _MOST_PRIORITY = 0.15, 3.0


class Example(NamedTuple):
    """A row a step."""

    #: The encoder's spikes, eight channels a byte.
    packed: NDArray[np.uint8]
    #: The weight of a false beat, in 255ths.
    false_weights: NDArray[np.uint8]
    #: The chance, in percent, with which `noise` should be over its threshold. Negative where it may do either.
    noise_targets: NDArray[np.int8]
    #: The steps, with fractions, at which `beat` is due.
    due: NDArray[np.float32]
    due_weights: NDArray[np.float32]


def make_example(piece: Piece, spikes: NDArray[np.bool_], latency_steps: int) -> Example:
    steps = len(spikes)
    noise = piece.noise[np.minimum(np.arange(steps) * STEP_S * piece.fs_hz, len(piece.noise) - 1).astype(np.int64)]
    at_beat = np.pad(noise, (latency_steps, 0), "edge")[:steps]
    weights = np.nan_to_num(np.interp(at_beat, *np.transpose(_WEIGHT_IN_NOISE)))
    false_weights = np.where(np.isinf(at_beat), _FALSE_IN_NOISE_ALONE, weights)
    due = piece.beats_s / STEP_S + latency_steps
    for step in np.rint(due).astype(np.int64):
        false_weights[max(step - _REACH, 0) : step + _DEAD] = 0
    # A beat just before the piece shows in it, and is not marked.
    false_weights[: latency_steps + _REACH] = 0
    due = due[due < steps - 1]

    wanted = np.clip((noise - _TOLERABLE) / (_HOPELESS - _TOLERABLE), 0, 1)
    recent = sliding_window_view(np.pad(wanted, (_NOISE_MEMORY, 0), "edge"), _NOISE_MEMORY + 1)[:, ::15]
    sent = np.cumsum(spikes.any(axis=1))
    # Noise too small for the encoder looks like a pause of the heart.
    unseen = np.isinf(noise) & (sent - np.pad(sent, (_NOISE_MEMORY, 0))[:steps] < 0.15 * _NOISE_MEMORY)
    targets = np.where((np.ptp(recent, axis=1) < 0.7) & ~unseen, 100 * recent.mean(axis=1), -1)
    return Example(
        np.packbits(spikes, axis=1),
        np.rint(255 * false_weights).astype(np.uint8),
        targets.astype(np.int8),
        due.astype(np.float32),
        weights[due.astype(np.int64)].astype(np.float32),
    )


class BeatObjective:
    """An `Objective` over windows of the examples. `priorities` is all the state that it has.

    `margin` asks for beats and non-beats so many times further from the threshold, which mismatch then moves in vain.
    `spread_steps` is how near to its due time a spike should come.
    """

    readouts: tuple[str, ...] = (BEAT, NOISE)

    def __init__(self, examples: Sequence[Example], margin: float = 1.0, spread_steps: float = 1.0) -> None:
        self._examples, self._margin, self._spread_steps = examples, margin, spread_steps
        self._windows = [
            (number, first)
            for number, example in enumerate(examples)
            for first in range(0, len(example.packed) - _WINDOW + 1, _STRIDE)
        ]
        self.priorities = np.full(len(self._windows), 1.0, np.float32)

    def draw(self, count: int, random: np.random.Generator) -> list[int]:
        drawn: list[int] = []
        while len(drawn) < count:
            tried = random.integers(len(self._windows), size=8 * count)
            drawn += tried[_MOST_PRIORITY * random.random(len(tried)) < self.priorities[tried]].tolist()
        return drawn[:count]

    def stimulus(self, example: int) -> NDArray[np.bool_]:
        number, first = self._windows[example]
        return np.unpackbits(self._examples[number].packed[first : first + _WINDOW], 1, CHANNELS).view(np.bool_)

    def loss(self, example: int, voltages: np.ndarray) -> tuple[float, np.ndarray]:
        number, first = self._windows[example]
        _, false_weights, noise_targets, due, due_weights = self._examples[number]
        rows, gradient = slice(first, first + _WINDOW), np.zeros(voltages.shape, np.float32)
        lead_in = _BEAT_LEAD_IN if first else 0
        of_beat = 1 + (voltages[:, 0] - 1) / np.float32(self._margin)
        loss = _false_beats(of_beat, false_weights[rows], lead_in, gradient[:, 0])
        loss += _missed_beats(of_beat, due - first, due_weights, self._spread_steps, lead_in, gradient[:, 0])
        gradient[:, 0] /= self._margin
        loss += _noise_loss(voltages[:, 1], noise_targets[rows], gradient[:, 1])
        self.priorities[example] = min(max(loss, _LEAST_PRIORITY), _MOST_PRIORITY)
        return loss, gradient


@jit
def _false_beats(voltages: np.ndarray, weights: np.ndarray, lead_in: int, gradient: np.ndarray) -> float:
    """Cross-entropy of the highest membrane potential in each dead time's worth of steps where no beat is due."""
    loss = 0.0
    for first in range(lead_in, len(voltages), _DEAD + 2):
        highest = -1
        for step in range(first, min(first + _DEAD + 2, len(voltages))):
            if weights[step] and (highest < 0 or voltages[step] > voltages[highest]):
                highest = step
        if highest >= 0:
            chance, weight = _chance(voltages[highest]), weights[highest] / 255
            loss -= weight * math.log1p(-chance)
            gradient[highest] += weight * _BEAT_GAIN * chance
    return loss


@jit
def _missed_beats(
    voltages: np.ndarray, due: np.ndarray, weights: np.ndarray, spread_steps: float, lead_in: int, gradient: np.ndarray
) -> float:
    """Cross-entropy of the highest membrane potential near each due time."""
    loss = 0.0
    for time, weight in zip(due, weights):  # noqa: B905 (Numba knows no `strict`)
        near = slice(round(time) - _REACH, round(time) + _REACH + 1)
        if near.start < lead_in or near.stop > len(voltages):
            continue
        highest = voltages[near].max()
        chance, shares = _chance(highest), np.exp(2 * _BEAT_GAIN * (voltages[near] - highest))
        loss -= weight * math.log(chance + _UNSEEN)
        gradient[near] -= weight * _BEAT_GAIN * chance * (1 - chance) / (chance + _UNSEEN) * shares / shares.sum()
        gradient[near] += weight * _TIMING * _mistiming(voltages[near], time - near.start, spread_steps)
    return loss


@jit
def _mistiming(voltages: np.ndarray, time: float, spread_steps: float) -> np.ndarray:
    """The gradient of −log P(the first spike is on time | there is one), if each step fires by its own chance."""
    chances, timed, silent = np.empty(len(voltages)), np.empty(len(voltages)), 1.0
    for step in range(len(voltages)):
        chances[step] = _chance(voltages[step])
        timed[step] = silent * chances[step] * (_MISTIMED + math.exp(-0.5 * ((step - time) / spread_steps) ** 2))
        silent *= 1 - chances[step]
    later = timed.sum() - np.cumsum(timed)
    on_time = (timed * (1 - chances) - later * chances) / (timed.sum() + _UNSEEN * _MISTIMED)
    return _BEAT_GAIN * (silent * chances / (1 - silent + _UNSEEN) - on_time)


@jit
def _chance(voltage: float) -> float:
    return 1 / (1 + math.exp(-min(max(_BEAT_GAIN * (voltage - 1.0), -30.0), 20.0)))


@jit
def _noise_loss(voltages: np.ndarray, targets: np.ndarray, gradient: np.ndarray) -> float:
    """Cross-entropy on every fourth step, as the potential is slow. What a soft target must cost is left out."""
    loss, ecg_until = 0.0, 0
    for step in range(0, len(voltages), 4):
        if targets[step] == 0:
            ecg_until = step
        if targets[step] >= 0 and step >= NOISE_SETTLES_STEPS:
            chance, wanted = 1 / (1 + math.exp(-_NOISE_GAIN * (voltages[step] - 1))), targets[step] / 100
            is_onset = wanted == 1 and step - ecg_until < _NOISE_MEMORY + _ONSET_STEPS
            weight = 4 * _NOISE_WEIGHT * (_ONSET_WEIGHT if is_onset else 1 if wanted else _FALSE_ALARM_WEIGHT)
            loss += weight * (chance - wanted) ** 2
            gradient[step] = weight * _NOISE_GAIN * (chance - wanted)
    return loss
