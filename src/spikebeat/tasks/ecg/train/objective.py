"""What the liquid learns: `beat` fires a fixed time after each beat, `noise` where there is no ECG, and
`ventricular` in ventricular tachycardia, flutter and fibrillation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit
from spikebeat.tasks.ecg.detectors.readout import VENTRICULAR_SETTLES_STEPS
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S
from spikebeat.tasks.ecg.train.examples import Piece
from spikebeat.tasks.ecg.train.leads import BEAT_WEIGHTS, IS_NOISE_KNOWN, IS_VENTRICULAR

#: An example is a window of this many steps (5.8 s), which the liquid runs from rest.
_WINDOW = 720
#: Windows overlap, since their first steps only fill the delays and the slow neurons.
_STRIDE = 560
#: `beat` is not judged in these first steps.
_BEAT_LEAD_IN = 100
#: A spike this many steps before or after its due time counts as that beat.
_REACH = 12
#: A later spike, up to this many steps after the due time, is merged into the beat and costs nothing.
_MERGED = 22
#: The log-odds of an output are 0 at its threshold, and fall by this much from there to rest.
_BEAT_GAIN = 10.0
_NOISE_GAIN = 1.5
_VENTRICULAR_GAIN = 0.5
#: The weight of a beat's timing, beside its detection.
_TIMING = 0.15
#: The share of spikes that may come at any time within reach, which bounds the cost of a badly placed annotation.
_MISTIMED = 0.03
#: The chance that an annotated beat does not show in this lead, which bounds what it can cost.
_UNSEEN = 1e-3
#: Missed beats that cost this much in a window were probably annotated on another channel, while this one was lost.
_LOST_LEAD_LOSS = 15.0

#: From this size of noise, against that of the beats, `noise` may fire.
_TOLERABLE = 0.35
#: From this size it must fire, and beats are not asked for.
_HOPELESS = 0.8
#: The weight of a wrong beat by the size of the noise. Else errors in heavy noise would be all that is learned from.
_WEIGHT_IN_NOISE = ((0.05, 1.0), (0.22, 0.7), (0.42, 0.2), (_HOPELESS, 0.0))
#: The weight of a false beat where there is no ECG.
_FALSE_IN_NOISE_ALONE = 0.3
#: The weight of a false beat on a T wave in a clean signal. One that counts is likely to count after every beat.
_T_WAVE_WEIGHT = 3.0
#: That is up to this many steps (0.35 s) after a beat.
_T_WAVE_STEPS = 44
#: A weight of 1 is stored as this, in a byte.
_WEIGHT_UNITS = 60
#: The weight of each step of `noise`.
_NOISE_WEIGHT = 0.012
#: `noise` is not judged in these first steps of a window, while it charges.
_NOISE_LEAD_IN = 130
#: `noise` answers for this many steps of the past.
_NOISE_MEMORY = 120
#: The encoder is quiet if it sends spikes on under this share of those steps.
_MIN_ACTIVE_SHARE = 0.15
#: Large waves with spikes on under this share of them look like wide or paced beats. `noise` need not fire for such
#: jolts, or it would learn to fire for those hearts too.
_MAX_ACTIVE_SHARE_OF_BEATS = 0.68
#: The channels of the fifth level, 0.4 of the size of a beat.
_LARGE_CHANNELS = slice(8, 10)
#: These first steps after an ECG ends weigh more, since they reject the first false beat.
_ONSET_STEPS = 70
_ONSET_WEIGHT = 2.0
#: A false alarm of `noise` weighs far more, since it loses every beat of a patient whose QRS is unusual.
_FALSE_NOISE_WEIGHT = 4.0

#: The weight of each step of `ventricular`.
_VENTRICULAR_WEIGHT = 0.0025
#: A false alarm turns beats into V, and weighs this many times more.
_FALSE_VENTRICULAR_WEIGHT = 2.0
#: `ventricular` answers for the rhythm between these numbers of steps ago, if it was the same throughout.
_VENTRICULAR_LAGS = (20, 230)
#: A ventricular rhythm need not be found in noise over this size.
_MAX_NOISE_IN_EPISODE = 0.25

#: Hard examples are mined: a window is drawn in proportion to what it last had to teach, but no less than this.
_MIN_PRIORITY = 0.2
#: And no more than this, or windows with wrong annotations would crowd out the rest.
_MAX_PRIORITY = 2.0


class Example(NamedTuple):
    """Input spikes and targets, with one row for each step."""

    #: The encoder's spikes, eight channels a byte.
    packed: NDArray[np.uint8]
    #: The weight of a false beat, in `_WEIGHT_UNITS`.
    false_weights: NDArray[np.uint8]
    #: The chance, in percent, with which `noise` should be over its threshold. Negative where it may do either.
    noise_targets: NDArray[np.int8]
    #: 1 where `ventricular` should be over its threshold, 0 where under, and negative where it may be either.
    ventricular_targets: NDArray[np.int8]
    #: The steps, with fractions, at which `beat` is due.
    due: NDArray[np.float32]
    due_weights: NDArray[np.float32]


def make_example(piece: Piece, spikes: NDArray[np.bool_], latency_steps: int, noise_exponent: float) -> Example:
    """The weight of a beat in noise is raised to `noise_exponent`, so that a higher one asks less there."""
    steps = len(spikes)
    places = np.minimum(np.arange(steps) * STEP_S * piece.fs_hz, len(piece.noise) - 1).astype(np.int64)
    noise, truth = piece.noise[places], piece.truth[places]
    at_beat, known = (np.pad(values, (latency_steps, 0), "edge")[:steps] for values in (noise, BEAT_WEIGHTS[truth]))
    weights = known * np.nan_to_num(np.interp(at_beat, *np.transpose(_WEIGHT_IN_NOISE))) ** noise_exponent
    active = _recent_share(spikes.any(axis=1))
    # Noise or fibrillation that is too small for the encoder looks like a pause of the heart.
    is_quiet = active < _MIN_ACTIVE_SHARE
    is_beatlike = (active < _MAX_ACTIVE_SHARE_OF_BEATS) & (_recent_share(spikes[:, _LARGE_CHANNELS].any(axis=1)) > 0)
    false_weights = np.where(np.isinf(at_beat), _FALSE_IN_NOISE_ALONE * np.where(is_beatlike, 0.5, 1), weights)
    due = piece.beats_s / STEP_S + latency_steps
    for step in np.rint(due).astype(np.int64):
        t_wave = false_weights[step + _MERGED : step + _T_WAVE_STEPS]
        t_wave[t_wave > 0.9] = _T_WAVE_WEIGHT
        false_weights[max(step - _REACH, 0) : step + _MERGED] = 0
    # A beat just before the piece shows in it, and is not marked.
    false_weights[: latency_steps + _REACH] = 0
    due = due[due < steps - 1]

    wanted = np.where(IS_NOISE_KNOWN[truth], np.clip((noise - _TOLERABLE) / (_HOPELESS - _TOLERABLE), 0, 1), np.nan)
    recent = _past_values(wanted, 0, _NOISE_MEMORY)
    unseen = (np.isinf(noise) & is_quiet) | (is_beatlike & np.any(recent > 0, axis=0))
    is_visible = (noise < _MAX_NOISE_IN_EPISODE) & ~is_quiet
    targets = np.where((np.ptp(recent, axis=0) < 0.7) & ~unseen, 100 * recent.mean(axis=0), -1)
    return Example(
        np.packbits(spikes, axis=1),
        np.rint(_WEIGHT_UNITS * false_weights).astype(np.uint8),
        targets.astype(np.int8),
        ventricular_targets(np.where(is_visible, 1, 0.5) * IS_VENTRICULAR[truth]),
        due.astype(np.float32),
        weights[due.astype(np.int64)].astype(np.float32),
    )


def _recent_share(flags: np.ndarray) -> np.ndarray:
    """For each step, the share of the last `_NOISE_MEMORY` steps on which the flag was set."""
    count = np.cumsum(flags)
    return (count - np.pad(count, (_NOISE_MEMORY, 0))[: len(count)]) / _NOISE_MEMORY


def ventricular_targets(is_ventricular: np.ndarray) -> NDArray[np.int8]:
    """From a value for each step: 1 in a ventricular rhythm, 0 in another, and any other where that is not known."""
    recent = _past_values(is_ventricular, *_VENTRICULAR_LAGS)
    return np.select([np.all(recent == 1, axis=0), np.all(recent == 0, axis=0)], [1, 0], -1).astype(np.int8)


def _past_values(values: np.ndarray, min_lag: int, max_lag: int) -> np.ndarray:
    """`values` delayed by every fifteenth lag in this range, as (lags, steps)."""
    padded = np.concatenate([np.full(max_lag, values[0]), values])
    return np.stack([padded[first : first + len(values)] for first in range(0, max_lag - min_lag + 1, 15)])


class BeatObjective:
    """An `Objective` over windows of the examples. `priorities` is all the state that it has.

    `readouts` are `beat`, `noise` and perhaps `ventricular`.
    `margin` asks for beats and non-beats so many times further from the threshold, which mismatch then moves in vain.
    `spread_steps` is how near to its due time a spike should come.
    """

    def __init__(
        self, examples: Sequence[Example], readouts: tuple[str, ...], margin: float = 1.0, spread_steps: float = 1.0
    ) -> None:
        self.readouts = readouts
        self._examples, self._settings = examples, (margin, spread_steps)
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
            drawn += tried[_MAX_PRIORITY * random.random(len(tried)) < self.priorities[tried]].tolist()
        return drawn[:count]

    def stimulus(self, example: int) -> NDArray[np.bool_]:
        number, first = self._windows[example]
        return np.unpackbits(self._examples[number].packed[first : first + _WINDOW], 1, CHANNELS).view(np.bool_)

    def loss(self, example: int, voltages: np.ndarray) -> tuple[float, np.ndarray]:
        number, first = self._windows[example]
        gradient = np.zeros(voltages.shape, np.float32)
        loss, to_teach = _window_loss(voltages, *self._examples[number][1:], first, *self._settings, gradient)
        self.priorities[example] = min(max(to_teach, _MIN_PRIORITY), _MAX_PRIORITY)
        return loss, gradient


@jit
def _window_loss(
    voltages: np.ndarray,
    false_weights: np.ndarray,
    noise_targets: np.ndarray,
    episode_targets: np.ndarray,
    due: np.ndarray,
    due_weights: np.ndarray,
    first: int,
    margin: float,
    spread_steps: float,
    gradient: np.ndarray,
) -> tuple[float, float]:
    """Fill `gradient` for the window of an example that starts on step `first`. Give its loss, and what it teaches."""
    rows, lead_in = slice(first, first + _WINDOW), _BEAT_LEAD_IN if first else 0
    of_beat, by_beat = 1 + (voltages[:, 0] - 1) / margin, np.zeros(len(voltages))
    false = _false_beats(of_beat, false_weights[rows], lead_in, by_beat)
    missed = _missed_beats(of_beat, due - first, due_weights, spread_steps, lead_in, by_beat)
    slow = 0.0
    if voltages.shape[1] > 2:
        slow += _ventricular_loss(voltages[:, 2], episode_targets[rows], gradient[:, 2])
    if missed < _LOST_LEAD_LOSS:
        slow += _noise_loss(voltages[:, 1], noise_targets[rows], gradient[:, 1])
    for step in range(len(by_beat)):
        gradient[step, 0] = by_beat[step] / margin
    # A beat that does not show has a high loss and no gradient, so the gradient is the better guide.
    return false + missed + slow, np.abs(by_beat).sum() / _BEAT_GAIN + slow


@jit
def _false_beats(voltages: np.ndarray, weights: np.ndarray, lead_in: int, gradient: np.ndarray) -> float:
    """Cross-entropy of the highest membrane potential in each dead time's worth of steps where no beat is due."""
    loss = 0.0
    for first in range(lead_in, len(voltages), _MERGED + 2):
        highest = -1
        for step in range(first, min(first + _MERGED + 2, len(voltages))):
            if weights[step] and (highest < 0 or voltages[step] > voltages[highest]):
                highest = step
        if highest >= 0:
            chance, weight = _chance(voltages[highest]), weights[highest] / _WEIGHT_UNITS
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
        if targets[step] >= 0 and step >= _NOISE_LEAD_IN:
            chance, wanted = 1 / (1 + math.exp(-_NOISE_GAIN * (voltages[step] - 1))), targets[step] / 100
            is_onset = wanted == 1 and step - ecg_until < _NOISE_MEMORY + _ONSET_STEPS
            weight = 4 * _NOISE_WEIGHT * (_ONSET_WEIGHT if is_onset else 1 if wanted else _FALSE_NOISE_WEIGHT)
            loss += weight * (chance - wanted) ** 2
            gradient[step] = weight * _NOISE_GAIN * (chance - wanted)
    return loss


@jit
def _ventricular_loss(voltages: np.ndarray, targets: np.ndarray, gradient: np.ndarray) -> float:
    """Cross-entropy on every fourth step, as the potential is slow."""
    loss = 0.0
    for step in range(VENTRICULAR_SETTLES_STEPS, len(voltages), 4):
        if targets[step] >= 0:
            chance = 1 / (1 + math.exp(-min(max(_VENTRICULAR_GAIN * (voltages[step] - 1.0), -20.0), 20.0)))
            weight = 4 * _VENTRICULAR_WEIGHT * (1 if targets[step] else _FALSE_VENTRICULAR_WEIGHT)
            loss -= weight * math.log(chance if targets[step] else 1 - chance)
            gradient[step] = weight * _VENTRICULAR_GAIN * (chance - targets[step])
    return loss
