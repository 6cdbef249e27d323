"""Train any network of LIF neurons by surrogate gradients through time, within the limits of a target."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.floating import needs_floating_point
from spikebeat.compiler.mismatch import mismatch_factors
from spikebeat.compiler.quantise import quantise
from spikebeat.compiler.target import TargetSource, load_target
from spikebeat.errors import NetworkError
from spikebeat.graph import Network
from spikebeat.training import bptt, wiring
from spikebeat.training.lanes import LANES
from spikebeat.training.wiring import longest_delay_steps, weight_grid

#: Synapses times the delays that each may take.
MAX_CANDIDATES = 5_000_000

#: Shares of the run: the learning rate rises, synapses are pruned, a pair keeps one delay, and weights are rounded.
_WARMED_UP, _PRUNING, _ONE_DELAY, _ROUNDED = 0.01, (0.04, 0.4), 0.25, 0.5
_PRUNINGS = 200
#: New synapses have this many updates to grow before the weakest are replaced again.
_REWIRING_UPDATES = 200
#: The share of synapses that is replaced falls to 0 at this share of the run.
_REWIRED = 0.8
#: The learning rate of a bias against that of a weight.
_BIAS_RATE = 0.2
#: An update's gradient is cut to this many times the usual size: through recurrence, one can be enormous.
_MOST_GRADIENT = 2.5
#: For `event_cost`, a weight of this size counts as half a synapse, and a far larger one as a whole one.
_HALF_SYNAPSE = 12.0


class Objective(Protocol):
    """Examples, and the loss of a network on them."""

    #: The populations whose voltages are judged. They may send to no other.
    readouts: tuple[str, ...]

    def draw(self, count: int, random: np.random.Generator) -> list[int]:
        """The examples of the next batch."""

    def stimulus(self, example: int) -> np.ndarray:
        """Input spikes, as (steps, channels). All examples have the same number of steps."""

    def loss(self, example: int, voltages: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient. `voltages` is (steps, readout neurons), in thresholds, and is never reset."""


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    updates: int
    batch: int = 16
    #: Adam's, as a share of the largest weight. It falls to 0 along a cosine.
    learning_rate: float = 0.004
    #: The most synapses that a neuron of each population keeps. The target's own limit holds too.
    fan_in: Mapping[str, int] = field(default_factory=dict)
    #: Whether each synapse chooses its delay. Otherwise it keeps the network's.
    learn_delays: bool = False
    #: The share of each neuron's synapses, the weakest, that give way to new ones at regular times. A new one joins
    #: a pair of neurons that the network offers, at a random delay. Pruning to `fan_in` is then done at the start.
    rewiring: float = 0.0
    weight_bits: int = fx.WEIGHT_BITS
    #: Device variation, drawn anew for each batch: 0.1 for 10%.
    mismatch: float = 0.0
    #: What a spike adds to the loss.
    spike_cost: float = 0.0
    #: What a synaptic event adds. It also draws small weights to 0, which is no synapse.
    event_cost: float = 0.0
    seed: int = 0


class Trainer:
    """Fits the weights, delays and biases of `network` to `objective`. Call `update` until it is `done`.

    Only synapses that `network` has can be kept, and its weights are where training starts. A weight can grow to the
    end of its register, so give each population a `unit_mv` that leaves room.
    """

    def __init__(
        self, network: Network, objective: Objective, target: TargetSource, settings: TrainingSettings
    ) -> None:
        chip = load_target(target)
        _check(network, objective.readouts)
        network = network.unrolled()
        self._network, self._objective, self._settings = network, objective, settings
        self._program = program = quantise(network, chip)
        self._grid = weight_grid(chip, settings.weight_bits)
        self._neurons = wiring.lay_out_neurons(program, objective.readouts)
        places = program.population_slices
        self._readouts = np.concatenate([np.r_[places[name]] for name in objective.readouts])
        self._one_bias = list(places.values()) if chip.shared_weights else []

        self._longest_delay = longest_delay_steps(chip)
        longest = self._longest_delay if settings.learn_delays else None
        self._candidates = wiring.list_candidates(program, longest, np.random.default_rng(settings.seed))
        if len(self._candidates) > MAX_CANDIDATES:
            raise NetworkError(
                f"{network.name} has {len(self._candidates):,} synapses and delays to choose from, and the limit of "
                f"training is {MAX_CANDIDATES:,}."
            )
        self._offered_pairs = wiring.one_per_pair(self._candidates if settings.rewiring else self._candidates[:0])
        self._offered = np.bincount(self._candidates["receiver"], minlength=program.neurons)
        self._stored_limit = chip.limits.fan_in.value if chip.limits.fan_in else len(self._candidates)
        self._fan_in = np.minimum(self._offered, self._stored_limit)
        for name, most in settings.fan_in.items():
            self._fan_in[places[name]] = np.minimum(self._fan_in[places[name]], most)
        self._bias = self._neurons.bias.copy()
        self._usual_gradient = np.zeros(1)
        self._lay_out()

    @property
    def updates(self) -> int:
        return self._adam.steps

    @property
    def done(self) -> bool:
        return self.updates >= self._settings.updates

    def update(self) -> float:
        """Learn from one batch, and give its mean loss."""
        settings, progress = self._settings, self.updates / self._settings.updates
        random = np.random.default_rng([settings.seed, self.updates])
        if self.updates % max(settings.updates // _PRUNINGS, 1) == 0:
            self._prune(progress)
        if settings.rewiring and progress < _REWIRED and (self.updates + 1) % _REWIRING_UPDATES == 0:
            self._rewire(settings.rewiring * math.cos(math.pi / 2 * progress / _REWIRED), random)
        neurons = self._load(progress >= _ROUNDED, random if settings.mismatch else None)
        senders, channels = self._candidates["sender"], self._program.channels
        spikes, spike_costs = np.zeros(channels + len(self._bias)), np.full(len(self._bias), settings.spike_cost)
        if settings.event_cost:
            fan_out = np.bincount(senders, self._grid.rounded(self._weights) != 0, len(spikes))
            spike_costs += settings.event_cost * fan_out[channels:]
        by_weight, by_bias = (
            np.zeros_like(self._outgoing.synapses.weights),
            np.zeros((len(self._bias), LANES), np.float32),
        )
        total, drawn = 0.0, self._objective.draw(settings.batch, random)
        for examples in (drawn[first : first + LANES] for first in range(0, len(drawn), LANES)):
            tape = self._forward(neurons, [self._objective.stimulus(example) for example in examples])
            loss, gradient = self._loss(examples, neurons, tape)
            lane_costs = np.outer(spike_costs, np.arange(LANES) < len(examples)).astype(np.float32)
            bptt.backward(neurons, self._outgoing.synapses, tape, gradient, lane_costs, by_weight, by_bias)
            total += loss
            if settings.event_cost:
                spikes += bptt.count_spikes(tape.spikes, len(examples))
        by_candidate = by_weight[self._outgoing.places] * self._scales
        if settings.event_cost:
            slope = np.sign(self._weights) * _HALF_SYNAPSE / (np.abs(self._weights) + _HALF_SYNAPSE) ** 2
            by_candidate += settings.event_cost * spikes[senders] * slope
        self._descend(by_candidate, by_bias.sum(axis=1), progress)
        return total / settings.batch

    def network(self) -> Network:
        """As it is now, pruned and rounded: it compiles for the target to the very integers that `voltages` runs."""
        candidates = self._candidates.copy()
        candidates["weight"] = self._grid.rounded(self._weights) * self._kept(1.0)
        return wiring.rebuild(self._network, self._program, candidates, wiring.whole_bias(self._bias))

    def voltages(self, stimulus: np.ndarray) -> np.ndarray:
        """Of every neuron before its reset, as (steps, neurons), in the forward pass with rounded weights."""
        return self._forward(self._load(True, None), [stimulus]).voltages[:, :, 0].copy()

    def readout(self, stimuli: Sequence[np.ndarray]) -> np.ndarray:
        """The same for the readouts alone, in thresholds, for up to `LANES` examples: (examples, steps, readouts)."""
        neurons = self._load(True, None)
        return self._readout_voltages(neurons, self._forward(neurons, stimuli))[: len(stimuli)]

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on as if training had not stopped."""
        self._candidates["weight"] = self._weights
        return {name: self._candidates[name].copy() for name in wiring.CANDIDATE.names or ()} | {
            "bias": self._bias,
            "weight_moments": self._adam.moments[0],
            "bias_moments": self._adam.moments[1],
            "usual_gradient": self._usual_gradient,
            "updates": np.array(self.updates),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._candidates = np.zeros(len(state["weight"]), wiring.CANDIDATE)
        for name in wiring.CANDIDATE.names or ():
            self._candidates[name] = state[name]
        self._bias, self._usual_gradient = state["bias"].copy(), state["usual_gradient"].copy()
        self._lay_out()
        self._adam.moments = [state["weight_moments"].copy(), state["bias_moments"].copy()]
        self._adam.steps = int(state["updates"])

    def _lay_out(self) -> None:
        self._incoming, self._outgoing = wiring.lay_out_synapses(
            self._candidates, self._program.channels, len(self._bias)
        )
        self._tape: bptt.Tape | None = None
        self._weights = self._candidates["weight"].clip(-self._grid.largest, self._grid.largest)
        self._scales = self._candidates["scale"].astype(np.float32)
        self._adam = Adam([self._weights, self._bias])

    def _load(self, rounded: bool, random: np.random.Generator | None) -> bptt.Neurons:
        """Lay out the present weights, and give the neurons. With `random` both have mismatch."""
        weights = (self._grid.rounded(self._weights) if rounded else self._weights) * self._scales
        neurons = self._neurons._replace(bias=wiring.whole_bias(self._bias))
        if random:
            weights *= mismatch_factors(self._settings.mismatch, len(weights), random)
            neurons = _varied(neurons, self._settings.mismatch, random)
        for synapses, places in self._incoming, self._outgoing:
            synapses.weights[places] = weights
        return neurons

    def _forward(self, neurons: bptt.Neurons, stimuli: Sequence[np.ndarray]) -> bptt.Tape:
        steps, channels = stimuli[0].shape
        if channels != self._program.channels:
            raise NetworkError(f"An example has {channels} channels, and the network {self._program.channels}.")
        if self._tape is None or len(self._tape.voltages) != steps:
            reach = int(self._candidates["delay"].max(initial=0)) + 1
            self._tape = bptt.new_tape(steps, channels, len(self._bias), reach)
        words = np.zeros((steps, channels), np.uint16)
        for lane, stimulus in enumerate(stimuli):
            words |= np.left_shift(stimulus, lane, dtype=np.uint16)
        bptt.forward(neurons, self._incoming.synapses, words, self._tape)
        return self._tape

    def _readout_voltages(self, neurons: bptt.Neurons, tape: bptt.Tape) -> np.ndarray:
        """As (lanes, steps, readouts), in thresholds."""
        thresholds = neurons.threshold[self._readouts, None].astype(np.float32)
        return (tape.voltages[:, self._readouts] / thresholds).transpose(2, 0, 1)

    def _loss(self, examples: list[int], neurons: bptt.Neurons, tape: bptt.Tape) -> tuple[float, np.ndarray]:
        """The sum of these examples' losses, and its gradient as the backward pass takes it."""
        voltages, total = self._readout_voltages(neurons, tape), 0.0
        gradient = np.zeros((len(tape.voltages), len(self._readouts), LANES), np.float32)
        for lane, example in enumerate(examples):
            loss, gradient[:, :, lane] = self._objective.loss(example, voltages[lane])
            total += loss
        gradient /= neurons.threshold[self._readouts, None].astype(np.float32)
        return total, gradient.take(np.argsort(self._readouts), axis=1)

    def _descend(self, by_weight: np.ndarray, by_bias: np.ndarray, progress: float) -> None:
        largest, leak = self._grid.largest, 1.05 - self._neurons.voltage_kept
        # A bias moves the voltage by itself over the leak, so a slow neuron's takes smaller steps.
        bias_unit = _BIAS_RATE * self._neurons.threshold * leak
        # Adam has a floor under the size of a gradient, so each is taken over the whole range of its value.
        by_weight, by_bias = by_weight * largest, by_bias * self._neurons.threshold
        for place in self._one_bias:
            by_bias[place] = by_bias[place].mean()
        size = math.sqrt(np.square(by_weight, dtype=np.float64).sum())
        if not math.isfinite(size + by_bias.sum()):
            self._adam.steps += 1
            return
        usual = self._usual_gradient[0] or size
        share = min(1.0, _MOST_GRADIENT * usual / size) if size else 1.0
        self._usual_gradient[0] = usual + 0.02 * (share * size - usual)
        warmth = min(1, (progress + 1e-4) / _WARMED_UP)
        rate = self._settings.learning_rate * warmth * math.cos(math.pi * progress / 2) ** 2
        self._adam.step([share * by_weight, share * by_bias], [rate * largest, rate * bias_unit])
        np.clip(self._weights, -largest, largest, out=self._weights)

    def _prune(self, progress: float) -> None:
        if not (kept := self._kept(progress)).all():
            self._replace(kept, self._candidates[:0])

    def _rewire(self, share: float, random: np.random.Generator) -> None:
        receiver, strength = self._candidates["receiver"], np.abs(self._weights) * self._scales
        counts = np.floor(share * self._fan_in + random.random(len(self._fan_in)))
        kept = wiring.strongest(receiver, strength, np.ones(len(receiver)), (self._fan_in - counts)[receiver])
        new = wiring.draw_new_synapses(self._offered_pairs, self._candidates[kept], self._fan_in, random)
        new["delay"] = wiring.random_delays(self._longest_delay, len(new), random)
        self._replace(kept, new)

    def _replace(self, kept: np.ndarray, new: np.ndarray) -> None:
        """Go on with the candidates that are `kept`, and these `new` ones."""
        before, self._candidates["weight"] = self._adam, self._weights
        self._candidates = np.concatenate([self._candidates[kept], new])
        self._lay_out()
        self._adam.moments = [np.pad(before.moments[0][:, kept], ((0, 0), (0, len(new)))), before.moments[1]]
        self._adam.steps = before.steps

    def _kept(self, progress: float) -> np.ndarray:
        """Which candidates may stay at this share of the run."""
        receiver, strength = self._candidates["receiver"], np.abs(self._weights) * self._scales
        kept = np.ones(len(receiver), np.bool_)
        if progress >= _ONE_DELAY:
            kept = wiring.strongest(wiring.pair_keys(self._candidates), strength, kept, 1)
        pruned = np.clip((progress - _PRUNING[0]) / (_PRUNING[1] - _PRUNING[0]), bool(self._settings.rewiring), 1)
        budget = np.ceil(self._fan_in * (self._offered / np.maximum(self._fan_in, 1)) ** ((1 - pruned) ** 2) - 1e-9)
        kept &= wiring.strongest(receiver, strength, kept, budget[receiver])
        if progress >= _PRUNING[1]:
            stored = self._grid.synapses[self._grid.nearest(self._weights)] * kept
            kept &= wiring.strongest(receiver, strength, stored, self._stored_limit)
        return kept


def _varied(neurons: bptt.Neurons, mismatch: float, random: np.random.Generator) -> bptt.Neurons:
    factors = mismatch_factors(mismatch, 4 * len(neurons.bias), random).reshape(4, -1)
    current_kept, voltage_kept = np.array(neurons[:2]) ** (1 / factors[:2])
    return bptt.Neurons(
        current_kept, voltage_kept, neurons.bias * factors[2], neurons.threshold * factors[3], neurons.resets
    )


def _check(network: Network, readouts: tuple[str, ...]) -> None:
    if needs_floating_point(network) or any(each.plasticity for each in network.projections.values()):
        raise NetworkError(f"{network.name} cannot be trained by gradient: it needs LIF neurons, and no plasticity.")
    for name, population in network.populations.items():
        if not population.spiking or np.any(population.lif.synaptic_bias_mv_per_ms):
            raise NetworkError(f"population '{name}' cannot be trained: it needs a threshold, and no synaptic bias.")
    for name in readouts or ("",):
        if name not in network.populations:
            raise NetworkError(f"{network.name} has no population '{name}' to read out.")
        if any(each.source == name for each in network.projections.values()):
            raise NetworkError(f"The readout '{name}' sends spikes on. Read out a population that sends to no other.")


class Adam:
    """For NumPy arrays, so that training needs no torch."""

    def __init__(self, parameters: Sequence[np.ndarray]) -> None:
        self._parameters = parameters
        self.moments = [np.zeros((2, *each.shape), each.dtype) for each in parameters]
        self.steps = 0

    def step(self, gradients: Sequence[np.ndarray], rates: Sequence[float | np.ndarray]) -> None:
        """Change the parameters in place."""
        self.steps += 1
        for parameter, (mean, square), gradient, rate in zip(
            self._parameters, self.moments, gradients, rates, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            parameter -= rate * mean / (np.sqrt(square / (1 - 0.99**self.steps)) + 1e-6)
