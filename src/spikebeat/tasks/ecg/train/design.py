"""The network that training starts from, and the settings that suit it and its target."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from spikebeat.compiler.target import Target
from spikebeat.graph import LIF, Network
from spikebeat.graph.network import Projection
from spikebeat.tasks.ecg.detectors.liquid import BEAT, ENCODER, NOISE, OUTPUTS, VENTRICULAR, Liquid
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S, THRESHOLD
from spikebeat.training.surrogate import TrainingSettings
from spikebeat.training.wiring import longest_delay_steps, random_delays

#: What an analogue chip is trained for, unless another is asked for.
ANALOGUE_MISMATCH = 0.1

#: Without delays, `beat` is due this many steps after a beat.
_MIN_LATENCY_STEPS = 22
#: Each step of delay that the chip has adds one, up to this.
_MAX_LATENCY_STEPS = 56
#: Shorter delays cannot stand in for neurons that remember.
_MIN_USEFUL_DELAY_STEPS = 8
#: Where mismatch will move its threshold, `beat` is trained to be this many times further from it.
_MARGIN_FOR_MISMATCH = 2.5
#: Adam's learning rate for a liquid with delays, and for one without.
_LEARNING_RATE = 0.003
_UNDELAYED_LEARNING_RATE = 0.007
#: That for going on from a trained liquid without delays.
_CONTINUED_LEARNING_RATE = 0.0045
#: A liquid of up to this many neurons is small.
_MAX_SMALL_NEURONS = 48
#: A small liquid cannot follow beats through heavy noise, and should spend its neurons on clean ones.
_SMALL_NOISE_EXPONENT = 2.0

#: Going on from a liquid with delays rewires it: this share of each neuron's synapses is replaced at a time.
_REWIRING = 0.12
#: Each neuron of the reservoir then has up to this many synapses.
_REWIRED_FAN_IN = 90
#: It chooses among at least this many, so a pair of neurons may have several, at different delays.
_MIN_OFFERED_SYNAPSES = 120
#: The synapses that each neuron of the reservoir may have on an output.
_SYNAPSES_PER_OUTPUT = {BEAT: 4, NOISE: 2, VENTRICULAR: 1}
#: Windows in a batch. With fewer, noise in the gradient decides which new synapses stay.
_REWIRED_BATCH = 32
#: The learning rate is this over the number of neurons, since a larger reservoir is thrown off by smaller steps.
_REWIRED_LEARNING_RATE_BY_NEURONS = 0.35
#: It is no more than this.
_MAX_LEARNING_RATE = 0.015
#: What a synaptic event adds to the loss, times the number of neurons to the power of 1.5. That gives about three
#: events a step for each neuron, at any size.
_EVENT_COST_BY_NEURONS = 1.7e-3
#: On a processor, the loss counts instructions. A missed beat costs about as much as a million of them.
_COST_PER_INSTRUCTION = 4e-6
#: What the generated C takes for a spike, and for each synapse that it crosses.
_SPIKE_INSTRUCTIONS = 10
_EVENT_INSTRUCTIONS = 3


@dataclass(frozen=True)
class Recipe:
    #: 0 wires the encoder straight to the outputs.
    neurons: int = 96
    updates: int = 16_000
    #: None: `ANALOGUE_MISMATCH` on a chip with shared weights, else 0.
    mismatch: float | None = None
    seed: int = 0
    delays: bool = True
    recurrent: bool = True
    #: The liquid learns to follow beats through noise that is this many times larger than usual.
    noise_gain: float = 1.0
    #: A liquid to go on from. It keeps its neurons, and gets any output that it lacks. One with delays is rewired.
    start_from: Liquid | None = None


@dataclass(frozen=True)
class Design:
    network: Network
    outputs: tuple[str, ...]
    settings: TrainingSettings
    #: The encoder's.
    threshold: float
    #: From a beat to the step on which `beat` is due.
    latency_steps: int
    #: That of `BeatObjective`.
    margin: float
    #: Whether its delays are long enough to remember a beat.
    is_delayed: bool
    is_small: bool

    @property
    def spread_steps(self) -> float:
        """How near to its due time a spike of `beat` should come."""
        return 1.0 if self.is_delayed else 4.0

    @property
    def noise_exponent(self) -> float:
        """The weights of errors in noise are raised to this power."""
        return _SMALL_NOISE_EXPONENT if self.is_small else 1.0


def design_liquid(target: Target, recipe: Recipe, outputs: tuple[str, ...] = OUTPUTS) -> Design:
    """Every synapse that may be kept, with random weights or those of the liquid to start from."""
    start, size = recipe.start_from, recipe.neurons
    longest_delay = longest_delay_steps(target) if recipe.delays else 0
    if start and not any(projection.delays_ms.any() for projection in start.network.projections.values()):
        longest_delay = 0
    is_delayed = longest_delay >= _MIN_USEFUL_DELAY_STEPS
    latency_steps = min(_MIN_LATENCY_STEPS + longest_delay, _MAX_LATENCY_STEPS)
    mismatch = (ANALOGUE_MISMATCH if target.shared_weights else 0.0) if recipe.mismatch is None else recipe.mismatch
    settings = TrainingSettings(
        updates=recipe.updates,
        learning_rate=_LEARNING_RATE if is_delayed else _UNDELAYED_LEARNING_RATE,
        mismatch=mismatch,
        spike_cost=3e-4 if target.shared_weights else 8e-5,
        seed=recipe.seed,
    )
    size = start.neurons if start else size
    is_rewired = bool(start and size) and is_delayed
    if start:
        settings = (
            _rewiring(settings, start) if is_rewired else replace(settings, learning_rate=_CONTINUED_LEARNING_RATE)
        )
    if target.processor:
        spike_cost, event_cost = (_COST_PER_INSTRUCTION * count for count in (_SPIKE_INSTRUCTIONS, _EVENT_INSTRUCTIONS))
        settings = replace(settings, spike_cost=spike_cost, event_cost=event_cost)
    neurons = {name: neuron for name, neuron in _outputs(target, mismatch).items() if name in outputs}
    random = np.random.default_rng([recipe.seed, 1])
    if start:
        network = _continued(start.network, neurons, longest_delay if is_rewired else None, random)
    else:
        network = _untrained(recipe, neurons, longest_delay, latency_steps, random)
        fan_in = dict.fromkeys(_reservoirs(network), min(max(size // 2, 24), 48))
        settings = replace(settings, fan_in=fan_in, learn_delays=bool(longest_delay and size))
    threshold = start.encoder_threshold if start else THRESHOLD
    margin = _MARGIN_FOR_MISMATCH if mismatch else 1.0
    is_small = is_delayed and 0 < size <= _MAX_SMALL_NEURONS
    return Design(network, outputs, settings, threshold, latency_steps, margin, is_delayed, is_small)


def _rewiring(settings: TrainingSettings, start: Liquid) -> TrainingSettings:
    """New synapses must pay for their events, or the liquid would take twice as many."""
    event_cost = _EVENT_COST_BY_NEURONS / start.neurons**1.5
    return replace(
        settings,
        rewiring=_REWIRING,
        fan_in=dict.fromkeys(_reservoirs(start.network), _REWIRED_FAN_IN),
        batch=_REWIRED_BATCH,
        learning_rate=min(_REWIRED_LEARNING_RATE_BY_NEURONS / start.neurons, _MAX_LEARNING_RATE),
        event_cost=event_cost,
        spike_cost=event_cost * _SPIKE_INSTRUCTIONS / _EVENT_INSTRUCTIONS,
    )


def _reservoirs(network: Network) -> list[str]:
    return [name for name in network.populations if name not in OUTPUTS]


def _outputs(target: Target, mismatch: float) -> dict[str, LIF]:
    """A unit of 1 mV lets a weight grow to 254 mV a step. Shared weights are coarse, and need higher thresholds."""
    # Mismatch of a synaptic current's time constant would move the threshold further still.
    current_ms, threshold_mv = (0, 512) if mismatch else (24, 1024)
    coarseness = 2 if target.shared_weights else 1
    return {
        BEAT: LIF(tau_voltage_ms=24, tau_current_ms=current_ms, threshold_mv=threshold_mv, unit_mv=1),
        NOISE: LIF(tau_voltage_ms=600, threshold_mv=768 * coarseness, unit_mv=1),
        VENTRICULAR: LIF(tau_voltage_ms=1500, threshold_mv=512 * coarseness, unit_mv=1),
    }


def _random_weights_mv(
    network: Network, source: str, receiver: str, spread_mv: float, random: np.random.Generator
) -> np.ndarray:
    """None is so small that it would round to no synapse."""
    parts, tau_ms = network.inputs | network.populations, network.populations[receiver].lif.tau_current_ms
    weights = random.normal(0, spread_mv, (parts[receiver].size, parts[source].size))
    first_step_share = -np.expm1(-1000 * STEP_S / tau_ms) if tau_ms else 1
    return (weights + 3 * np.sign(weights)).clip(-240, 240) / first_step_share


def _untrained(
    recipe: Recipe, outputs: dict[str, LIF], longest_delay: int, latency_steps: int, random: np.random.Generator
) -> Network:
    size, is_delayed = recipe.neurons, longest_delay >= _MIN_USEFUL_DELAY_STEPS
    if is_delayed:
        populations = {"liquid": (size, LIF(tau_voltage_ms=20, threshold_mv=211, unit_mv=1))}
    else:
        # Without delays, slow neurons do the remembering. Their larger weights also suit a chip that has few.
        populations = {
            "fast": (size - size // 2, LIF(tau_voltage_ms=12, threshold_mv=406, unit_mv=1)),
            "slow": (size // 2, LIF(tau_voltage_ms=60, tau_current_ms=40, threshold_mv=1747, unit_mv=1)),
        }
    network = Network(STEP_S, "liquid")
    network.add_input(ENCODER, CHANNELS)
    for name, (neurons, neuron) in populations.items():
        if neurons:
            network.add_population(name, neurons, neuron)
    for name, neuron in outputs.items():
        network.add_population(name, 1, neuron)
    reservoirs = _reservoirs(network)

    def connect(source: str, receiver: str, spread_mv: float, delay_steps: int = 0) -> None:
        weights_mv = _random_weights_mv(network, source, receiver, spread_mv, random)
        # Short delays are the commoner within the liquid.
        drawn = random.random(weights_mv.shape)
        steps = (latency_steps + 8) ** drawn - 1 if receiver in reservoirs else latency_steps * drawn
        steps = np.minimum(np.floor(steps), longest_delay) if reservoirs else np.full(drawn.shape, delay_steps)
        name = f"{source}->{receiver}" + ("" if reservoirs else f" after {delay_steps} steps")
        network.connect(source, receiver, weights_mv, delay_ms=1000 * STEP_S * steps, name=name)

    for name in reservoirs:
        connect(ENCODER, name, 60 if is_delayed else 120)
        for source in reservoirs if recipe.recurrent else ():
            connect(source, name, 15 if is_delayed else 30)
        for output in outputs:
            connect(name, output, 15 if output == BEAT else 5)
    for delay_steps in () if reservoirs else range(longest_delay + 1):
        # With no liquid between, an output may hear each channel at every delay.
        for output in outputs:
            connect(ENCODER, output, 5 if output == BEAT else 2, delay_steps)
    return network


def _continued(
    trained: Network, outputs: dict[str, LIF], longest_new_delay: int | None, random: np.random.Generator
) -> Network:
    """The reservoir of `trained`, and one neuron of each output with the threshold that training uses.

    With `longest_new_delay`, every synapse that rewiring may choose is there, and those that are new are weak.
    """
    network = Network(STEP_S, "liquid")
    network.add_input(ENCODER, CHANNELS)
    for name in _reservoirs(trained):
        network.add_population(name, trained.populations[name].size, trained.populations[name].lif)
    for name, neuron in outputs.items():
        if name in trained.populations:
            own = trained.populations[name].lif
            neuron = replace(own, threshold_mv=neuron.threshold_mv, bias_mv_per_ms=np.ravel(own.bias_mv_per_ms)[0])
        network.add_population(name, 1, neuron)
    parts, reservoirs = network.inputs | network.populations, _reservoirs(network)

    def connect(source: str, receiver: str, name: str, old: Projection | None = None) -> None:
        shape = parts[receiver].size, parts[source].size
        weights_mv, delays_ms = np.zeros((2, *shape))
        if longest_new_delay is not None or old is None:
            weights_mv = _random_weights_mv(network, source, receiver, 1, random)
            delays_ms = 1000 * STEP_S * random_delays(longest_new_delay or 0, shape, random)
        if old is not None:
            kept = old.post < shape[0]
            pairs = old.post[kept], old.pre[kept]
            weights_mv[pairs], delays_ms[pairs] = old.weights_mv[kept], old.delays_ms[kept]
        network.connect(source, receiver, weights_mv, delay_ms=delays_ms, name=name)

    for projection in trained.projections.values():
        if projection.source not in OUTPUTS and projection.target in parts:
            connect(projection.source, projection.target, projection.name, projection)
    # A projection holds one synapse for each pair of neurons.
    present = Counter((projection.source, projection.target) for projection in network.projections.values())
    wanted = {(source, output): 1 for source in reservoirs for output in outputs if output not in trained.populations}
    if longest_new_delay is not None:
        per_pair = math.ceil(_MIN_OFFERED_SYNAPSES / sum(parts[name].size for name in (ENCODER, *reservoirs)))
        wanted = {pair: _SYNAPSES_PER_OUTPUT.get(pair[1], max(per_pair, 2)) for pair in (*present, *wanted)}
    for (source, receiver), count in wanted.items():
        for number in range(present[source, receiver], count):
            connect(source, receiver, f"{source}->{receiver}" + (f" {number + 1}" if number else ""))
    return network
