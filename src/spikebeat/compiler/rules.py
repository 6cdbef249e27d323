"""The design rules. Each is a function that yields the violations of one limit of the target."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.partition import Partition, max_cores_counted
from spikebeat.compiler.quantise import count_stored_inputs
from spikebeat.compiler.target import Names, Target
from spikebeat.compiler.wiring import Load, Wiring, delay_steps, list_axons, load_of_cores, synapse_bits
from spikebeat.graph import LIF, Network
from spikebeat.graph.floating_rules import FloatingRule
from spikebeat.graph.neurons import BIASES, NEURON_MODELS, share_lost
from spikebeat.graph.plasticity import PLASTICITY_RULES

_PRUNE_HINT = "Prune its weakest inputs with --prune, or choose another target."
_CPU_HINT = "It needs floating point, so it runs only on the backends emulator and lava, for the target cpu."
_FEWER_INPUTS_HINT = "Give it fewer inputs, or share them among several neurons."


@dataclass(frozen=True)
class Violation:
    """One reason why a network does not fit a chip.

    Attributes:
        rule: The name of the limit, such as `fan_in`.
        object: The population, projection or neuron at fault.
        value, limit: What it has, and what the chip allows. None where only `problem` can say it.
        problem: One sentence with the object, its value and the limit.
        cure: A hint on how to fix it.
    """

    rule: str
    object: str
    value: float | str | None
    limit: float | list[str] | None
    problem: str
    cure: str


@dataclass(frozen=True, eq=False)
class Wired:
    """A network's wiring with its target: the argument of the rules on neurons and cores."""

    wiring: Wiring
    target: Target

    @cached_property
    def alone(self) -> Load:
        """What each neuron would take if it had a core to itself."""
        own_core = np.arange(self.wiring.neurons)
        return load_of_cores(self.wiring, own_core, list_axons(self.wiring, own_core, self.target))


def neuron_model(network: Network, target: Target) -> Iterator[Violation]:
    allowed = _supported(target.limits.neuron_models, ("lif",))
    for name, population in network.populations.items():
        if (model := _name_of(population.neuron, NEURON_MODELS)) not in allowed:
            owner = f"population '{name}'"
            problem = f"{owner} has {model} neurons, and the chip runs {_only(allowed, 'none')}."
            hint = "Give it a model that the chip has, or choose another target." if model == "lif" else _CPU_HINT
            yield Violation("neuron_model", owner, model, list(allowed), problem, hint)


def learning(network: Network, target: Target) -> Iterator[Violation]:
    allowed = _supported(target.limits.learning_rules, ("stdp", "reward-stdp"))
    for name, projection in network.projections.items():
        if projection.plasticity and (rule := _name_of(projection.plasticity, PLASTICITY_RULES)) not in allowed:
            owner = f"projection '{name}'"
            problem = f"{owner} learns by {rule}, and the chip has {_only(allowed, 'no learning')}."
            hint = "Train it off the chip and connect the fixed weights, or choose another target."
            hint = _CPU_HINT if isinstance(projection.plasticity, FloatingRule) else hint
            yield Violation("learning", owner, rule, list(allowed), problem, hint)


def delay(network: Network, target: Target) -> Iterator[Violation]:
    if limit := target.limits.delay:
        for name, projection in network.projections.items():
            if (steps := delay_steps(projection, network.dt)) > limit.value:
                hint = f"Keep delay_ms within {limit.value * network.dt * 1000:g}, or lengthen dt."
                hint = hint if limit.value else "Take the delay out, or choose another target."
                yield _over_limit("delay", f"projection '{name}'", "has a delay of {} steps", steps, limit.value, hint)


def weight_range(network: Network, target: Target) -> Iterator[Violation]:
    """The largest weight that can be stored must still leave the threshold one unit."""
    limits, populations = target.limits, network.populations
    for name, projection in network.projections.items():
        neuron, rule = populations[projection.target].neuron, projection.plasticity
        if not isinstance(neuron, LIF) or isinstance(rule, FloatingRule):
            continue
        weights = np.array([rule.min_weight_mv, rule.max_weight_mv]) if rule else projection.weights_mv
        top, bottom = weights.max(initial=0), weights.min(initial=0)
        step = 2 ** (fx.WEIGHT_BITS - limits.weight_bits.value + int(top > 0 > bottom))
        limit = (fx.MAX_WEIGHT + 1 - step) * 2**limits.weight_exponent.value
        first_step = float(share_lost(neuron.tau_current_ms, network.dt * 1000).min())
        if (ratio := float(max(top, -bottom)) * first_step / neuron.threshold_mv) > limit:
            template, hint = (
                "adds up to {} thresholds in one step",
                "Lower its largest weights, or raise the threshold.",
            )
            yield _over_limit("weight_range", f"projection '{name}'", template, math.ceil(ratio), limit, hint)


def shared_bias(network: Network, target: Target) -> Iterator[Violation]:
    if target.shared_weights:
        for name, population in network.populations.items():
            if (biases := max(np.unique(getattr(population.neuron, parameter, 0)).size for parameter in BIASES)) > 1:
                hint = "Give its neurons one bias, since a core has only one."
                yield _over_limit("shared_bias", f"population '{name}'", "has {} different biases", biases, 1, hint)


def neurons(network: Network, target: Target) -> Iterator[Violation]:
    limit = target.limits.cores.value * target.limits.neurons_per_core.value
    if (count := sum(population.size for population in network.populations.values())) > limit:
        hint = "Make it smaller, or choose a larger target."
        yield _over_limit("neurons", "the network", "has {} neurons", count, limit, hint)


def total_memory(network: Network, target: Target, prune: bool) -> Iterator[Violation]:
    """Check that the synapses alone fit the memory of all cores. It does not list the synapses, so it is quick."""
    limits, projections = target.limits, network.projections
    sizes = [size.bits for size in (limits.synapse_memory, limits.core_memory) if size]
    if not sizes:
        return
    inputs = count_stored_inputs(network, target)
    if prune and (kept := [limit.value for limit in (limits.fan_in, limits.input_axons) if limit]):
        fan_ins = (
            sum(inputs[name] for name in inputs if projections[name].target == population)
            for population in network.populations
        )
        bits = sum(int(np.minimum(fan_in, min(kept)).sum()) for fan_in in fan_ins) * limits.weight_bits.value
    else:
        stored = {name: int(counts.sum()) for name, counts in inputs.items()}
        bits = sum(count * synapse_bits(projections[name], count, network.dt, target) for name, count in stored.items())
    if (needed := math.ceil(bits / min(sizes))) > limits.cores.value:
        hint = "They run out of synapse memory: make it smaller or sparser, or choose a larger target."
        yield _over_limit("cores", "the network", "needs at least {} cores", needed, limits.cores.value, hint)


def fan_in(wired: Wired) -> Iterator[Violation]:
    if limit := wired.target.limits.fan_in:
        yield from _worst_neurons("fan_in", wired, wired.wiring.fan_in, "has {} inputs", limit.value, _PRUNE_HINT)


def input_axons(wired: Wired) -> Iterator[Violation]:
    if limit := wired.target.limits.input_axons:
        yield from _worst_neurons(
            "input_axons", wired, wired.alone.input_axons, "needs {} input axons", limit.value, _PRUNE_HINT
        )


def synapse_memory(wired: Wired) -> Iterator[Violation]:
    if limit := wired.target.limits.synapse_memory:
        template = "needs {} bits of synapse memory"
        yield from _worst_neurons(
            "synapse_memory", wired, wired.alone.synapse_bits, template, limit.bits, _FEWER_INPUTS_HINT
        )


def cores(wired: Wired, split: Partition | None) -> Iterator[Violation]:
    target, limit = wired.target, wired.target.limits.cores.value
    if split is None:
        hint = "Make it smaller or sparser, or choose a larger target."
        yield _over_limit("cores", "the network", "needs more than {} cores", max_cores_counted(target), limit, hint)
    elif (needed := split.load.neurons.size) > limit:
        yield _over_limit("cores", "the network", "needs {} cores", needed, limit, _what_fills_cores(wired, split.load))


def output_axons(wired: Wired, split: Partition | None) -> Iterator[Violation]:
    """The split leaves a core over a limit only where it holds one neuron, so the core's load is that neuron's."""
    if split and (limit := wired.target.limits.output_axons):
        used, hint = split.load.output_axons[split.core_of], "Let it reach fewer cores, or relay its spikes."
        yield from _worst_neurons("output_axons", wired, used, "needs {} output axons", limit.value, hint)


def core_memory(wired: Wired, split: Partition | None) -> Iterator[Violation]:
    if split and (limit := wired.target.limits.core_memory):
        used = split.load.memory_bits(wired.target)[split.core_of]
        yield from _worst_neurons(
            "core_memory", wired, used, "needs {} bits of a core's memory", limit.bits, _FEWER_INPUTS_HINT
        )


NETWORK_RULES = (neuron_model, learning, delay, weight_range, shared_bias, neurons)
NEURON_RULES = (fan_in, input_axons, synapse_memory)
CORE_RULES: tuple[Callable[[Wired, Partition | None], Iterator[Violation]], ...] = (cores, output_axons, core_memory)


def _over_limit(rule: str, owner: str, template: str, value: int, limit: int, hint: str, others: str = "") -> Violation:
    problem = f"{owner} {template.format(f'{value:,}')}, and the limit is {limit:,}{others}."
    return Violation(rule, owner, value, limit, problem.replace(" 1 steps", " 1 step"), hint)


def _worst_neurons(
    rule: str, wired: Wired, used: np.ndarray, template: str, limit: int, hint: str
) -> Iterator[Violation]:
    """One violation for each population with a neuron over the limit."""
    for name, place in wired.wiring.populations.items():
        if over := int(np.count_nonzero(used[place] > limit)):
            others = f" ({over:,} of its neurons are over it)" if over > 1 else ""
            owner = f"neuron {used[place].argmax()} of '{name}'"
            yield _over_limit(rule, owner, template, int(used[place].max()), limit, hint, others)


def _what_fills_cores(wired: Wired, load: Load) -> str:
    target, limits = wired.target, wired.target.limits
    shares = {
        "neurons": load.neurons.sum() / limits.neurons_per_core.value,
        "synapse memory": limits.synapse_memory and load.synapse_bits.sum() / limits.synapse_memory.bits,
        "memory": limits.core_memory and load.memory_bits(target).sum() / limits.core_memory.bits,
        "input axons": limits.input_axons and load.input_axons.sum() / limits.input_axons.value,
        "output axons": limits.output_axons and load.output_axons.sum() / limits.output_axons.value,
    }
    fullest = max(shares, key=lambda name: shares[name] or 0)
    if sets := limits.parameter_sets_per_core:
        kinds = int(wired.wiring.parameter_set.max()) + 1
        filled = shares[fullest] or 0
        # Where the kinds account for all the room that is left empty, they are the cause.
        if kinds > sets.value and filled <= limits.cores.value and kinds / sets.value >= load.neurons.size - filled:
            return f"It has {kinds} kinds of neuron, and a core holds {sets.value}: give populations equal parameters."
    return f"They run out of {fullest}: make it smaller or sparser, or choose a larger target."


def _supported(listed: Names | None, quantised: tuple[str, ...]) -> tuple[str, ...]:
    """The models that the quantiser supports, limited to those that the target lists, if it lists any."""
    return tuple(name for name in listed.value if name in quantised) if listed else quantised


def _name_of(model: object, kinds: Mapping[str, type]) -> str:
    return next(name for name, kind in kinds.items() if type(model) is kind)


def _only(names: tuple[str, ...], otherwise: str) -> str:
    return f"only {' and '.join(names)}" if names else otherwise
