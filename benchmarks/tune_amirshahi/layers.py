"""The layers of `amirshahi2019` as loops over spikes, which makes a trial of the search cheap.

The emulator updates every neuron on every step, though most of this network's are silent. These loops give the same
spikes and weights, as `tests/papers/test_amirshahi_search.py` checks. No published figure comes from them.
"""

import math
from typing import NamedTuple

import numpy as np

from spikebeat.jit import jit
from spikebeat.papers.amirshahi2019.design import Design
from spikebeat.papers.amirshahi2019.encoder import STEP_MS, STEPS_PER_BEAT
from spikebeat.papers.amirshahi2019.network import MAX_WEIGHT_MV

#: A `Design` in a form that Numba takes.
Values = NamedTuple("Values", [(name, float) for name in Design.model_fields])
#: After this many steps without a spike, a voltage or a trace counts as decayed to 0.
_MAX_DECAY_STEPS = 4096
#: `poisson` shares out this many slots among the channels, and draws one for each spike. It is a power of 2.
SLOTS = 8192
#: An unsigned index spares Numba its check for counting from the end.
index = np.uint64


class Raster(NamedTuple):
    """Spikes by step: those of step t are `sources[first[t] : first[t + 1]]`."""

    first: np.ndarray
    sources: np.ndarray


def values_of(design: Design) -> Values:
    return Values(*map(float, design.model_dump().values()))


def decay_table(tau_ms: float) -> np.ndarray:
    """The share that is left after each number of steps."""
    return np.append(np.exp(-np.arange(_MAX_DECAY_STEPS) * STEP_MS / tau_ms), 0.0)


@jit
def poisson(rates_hz: np.ndarray, per_step: np.ndarray, slots: np.ndarray, offsets: np.ndarray) -> Raster:
    """Share out each step's spikes among the channels, in proportion to their (beats, channels) rates.

    `per_step` is (beats, steps), `slots` has a random slot for each spike, and `offsets` is a random share a beat.
    """
    first, sources = np.zeros(per_step.size + 1, np.int32), np.empty(len(slots), np.int32)
    channel_of, last_spike = np.empty(SLOTS + 2, np.int32), np.full(rates_hz.shape[1], -1)
    count = drawn = 0
    for beat in range(len(rates_hz)):
        channel_of[:], edge, slots_per_hz = 0, offsets[beat], SLOTS / rates_hz[beat].sum()
        for channel in range(rates_hz.shape[1]):
            channel_of[index(edge)] = channel
            edge += rates_hz[beat, channel] * slots_per_hz
        channel = 0
        for slot in range(SLOTS):
            channel_of[slot] = channel = max(channel, channel_of[slot])
        for step in range(beat * STEPS_PER_BEAT, (beat + 1) * STEPS_PER_BEAT):
            for _ in range(per_step[beat, step % STEPS_PER_BEAT]):
                sources[index(count)] = cell = channel_of[slots[index(drawn)]]
                count += last_spike[index(cell)] != step
                last_spike[index(cell)], drawn = step, drawn + 1
            first[step + 1] = count
    return Raster(first, sources[:count])


@jit
def gaussian(
    spikes: Raster, bell: np.ndarray, gains: np.ndarray, interval_steps: int, decay: np.ndarray, design: Values
) -> tuple[Raster, np.ndarray]:
    """The spikes of the Gaussian layer from rest, and β after each update of equation 6, if it has an interval."""
    steps, samples = len(spikes.first) - 1, len(bell) // len(gains)
    weights_mv, voltage, updated = bell * np.repeat(gains, samples), np.zeros(len(bell)), np.zeros(len(bell), np.int64)
    first, sources, count = np.zeros_like(spikes.first), np.empty_like(spikes.sources), 0
    history = np.empty((steps // interval_steps if interval_steps else 0, len(gains)))
    for step in range(1, steps):
        for place in range(spikes.first[step - 1], spikes.first[step]):
            cell = index(spikes.sources[index(place)])
            level = voltage[cell] * decay[index(min(step - updated[cell], _MAX_DECAY_STEPS))] + weights_mv[cell]
            fires = level > design.gaussian_threshold_mv
            voltage[cell], updated[cell], sources[index(count)] = level * (1 - fires), step, cell
            count += fires
        first[step + 1] = count
        if interval_steps and (step + 1) % interval_steps == 0:
            fired = np.bincount(sources[first[step + 1 - interval_steps] : count] // samples, minlength=len(gains))
            rates_hz = fired / (samples * interval_steps * STEP_MS / 1000)
            gains = np.maximum(gains + design.gain_rate * (1 - rates_hz / design.target_hz), 0.0)
            history[step // interval_steps], weights_mv[:] = gains, bell * np.repeat(gains, samples)
    return Raster(first, sources[:count]), history


@jit
def features(spikes: Raster, weights_mv: np.ndarray, design: Values) -> Raster:
    """The spikes of the STDP layer with fixed weights, from rest."""
    windows, per_window, samples = weights_mv.shape
    by_cell = weights_mv.transpose(0, 2, 1).copy().ravel()
    first_neuron = np.arange(windows * samples) // samples * per_window
    kept, voltage = math.exp(-STEP_MS / design.feature_tau_ms), np.zeros(windows * per_window)
    first, sources, count = np.zeros_like(spikes.first), np.empty(len(spikes.sources) * per_window + 1, np.int32), 0
    for step in range(1, len(first) - 1):
        for neuron in range(len(voltage)):
            voltage[neuron] = kept * voltage[neuron] if voltage[neuron] <= design.feature_threshold_mv else 0.0
        for place in range(spikes.first[step - 1], spikes.first[step]):
            cell = spikes.sources[index(place)]
            for feature in range(per_window):
                neuron = index(first_neuron[index(cell)] + feature)
                before = voltage[neuron]
                voltage[neuron] = after = before + by_cell[index(cell * per_window + feature)]
                sources[index(count)] = neuron
                count += (before <= design.feature_threshold_mv) & (after > design.feature_threshold_mv)
        first[step + 1] = count
    return Raster(first, sources[:count])


@jit
def learn_features(
    spikes: Raster,
    weights_mv: np.ndarray,
    inhibition_mv: np.ndarray,
    active: np.ndarray,
    trace: np.ndarray,
    design: Values,
) -> None:
    """One epoch of equations 8 and 11, in place. `trace` is the decay table of the STDP window."""
    windows, per_window, samples = weights_mv.shape
    kept, voltage = math.exp(-STEP_MS / design.feature_tau_ms), np.zeros(windows * per_window)
    last_input = np.full((windows, samples), -_MAX_DECAY_STEPS)
    last_spike = np.full((windows, per_window), -_MAX_DECAY_STEPS)
    last_inhibition = last_spike.copy()
    fired, relayed, fired_count = np.empty(len(voltage) + 1, np.int64), np.empty(len(voltage) + 1, np.int64), 0
    for step in range(len(spikes.first) - 1):
        fired, relayed, relayed_count, fired_count = relayed, fired, fired_count, 0
        for place in range(len(voltage)):
            fires = voltage[place] > design.feature_threshold_mv
            voltage[place], fired[index(fired_count)] = voltage[place] * kept * (1 - fires), place
            fired_count += fires
        for place in range(fired_count):
            window, neuron = divmod(fired[place], per_window)
            last_spike[window, neuron] = step
            for sample in range(samples):
                change = design.potentiation_mv * trace[index(min(step - last_input[window, sample], _MAX_DECAY_STEPS))]
                weights_mv[window, neuron, sample] = min(weights_mv[window, neuron, sample] + change, MAX_WEIGHT_MV)
            for other in range(per_window):
                if other != neuron and active[window, other]:
                    old, apart = inhibition_mv[window, neuron, other], step - last_inhibition[window, other]
                    inhibition_mv[window, neuron, other] = _inhibited(old, apart, design)
        for place in range(relayed_count):
            window, other = divmod(relayed[place], per_window)
            last_inhibition[window, other] = step
            for neuron in range(per_window if active[window, other] else 0):
                if neuron != other:
                    old, apart = inhibition_mv[window, neuron, other], step - last_spike[window, neuron]
                    voltage[window * per_window + neuron] += old
                    inhibition_mv[window, neuron, other] = _inhibited(old, apart, design)
        for place in range(spikes.first[step], spikes.first[step + 1]):
            window, sample = divmod(np.uint32(spikes.sources[place]), np.uint32(samples))
            last_input[window, sample] = step
            for neuron in range(per_window):
                old, since = weights_mv[window, neuron, sample], step - last_spike[window, neuron]
                voltage[index(window * per_window + neuron)] += old
                factor = (1 + old * design.max_depression_factor) / (1 + old)
                change = design.depression_mv * factor * trace[index(min(since, _MAX_DECAY_STEPS))]
                weights_mv[window, neuron, sample] = max(old - change, 0.0)


@jit
def _inhibited(weight_mv: float, apart_steps: int, design: Values) -> float:
    if apart_steps * STEP_MS <= design.coincidence_ms:
        return weight_mv - design.inhibition_growth_mv / (1 - weight_mv)
    return min(weight_mv + design.inhibition_decay_mv, 0.0)


@jit
def winners(
    spikes: Raster, beats: np.ndarray, weights_mv: np.ndarray, classes: np.ndarray, sizes: np.ndarray, design: Values
) -> tuple[np.ndarray, int]:
    """The winning output for each of `beats`, and the spikes of all outputs.

    `weights_mv` is (features, outputs). It learns in place by equations 12 and 13, from each beat's true class and its
    reward in `sizes`. A reward of 0 changes nothing.
    """
    inputs, outputs = weights_mv.shape
    growth, won, total = math.exp(STEP_MS / design.output_tau_ms), np.empty(len(beats), np.int64), 0
    voltage, score, first_spike = np.empty(outputs), np.empty(outputs, np.int64), np.empty(outputs, np.int64)
    rates = np.empty(inputs)
    for turn, beat in enumerate(beats):
        first = spikes.first[beat * STEPS_PER_BEAT :]
        # An output that stays silent first fires at the next reset.
        voltage[:], score[:], first_spike[:], gain = 0.0, 0, STEPS_PER_BEAT, 1.0
        for step in range(1, STEPS_PER_BEAT):
            # The inputs and the threshold grow, which is the same as a voltage that decays, and less work.
            gain *= growth
            if first[step - 1] == first[step]:
                continue
            for place in range(first[step - 1], first[step]):
                source = index(spikes.sources[index(place)])
                for output in range(outputs):
                    voltage[output] += gain * weights_mv[source, output]
            threshold_mv, firing = gain * design.output_threshold_mv, 0
            for output in range(outputs):
                firing += voltage[output] > threshold_mv
            for output in range(outputs if firing else 0):
                if voltage[output] > threshold_mv:
                    voltage[output], first_spike[output] = 0.0, min(first_spike[output], step)
                    score[output] = (score[output] // STEPS_PER_BEAT + 2) * STEPS_PER_BEAT - step
                    total += 1
        won[turn] = best = score.argmax()
        if sizes[turn]:
            is_right = best // int(design.outputs_per_class) == classes[beat]
            rates[:] = -design.rewarded_after if is_right else design.punished_after
            for source in spikes.sources[first[0] : first[first_spike[best]]]:
                rates[source] = design.rewarded_before if is_right else -design.punished_before
            for source in range(inputs):
                old = weights_mv[source, best]
                weights_mv[source, best] = old + sizes[turn] * rates[source] * old * (MAX_WEIGHT_MV - old)
    return won, total + outputs * len(beats)
