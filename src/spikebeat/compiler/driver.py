"""Run the compiler's passes in order, and return the program or the limits that the network violates."""

import numbers
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spikebeat.compiler import rules
from spikebeat.compiler.c.cost import Footprint
from spikebeat.compiler.floating import CPU, compile_floating, needs_floating_point
from spikebeat.compiler.grouping import group_time_constants
from spikebeat.compiler.mesh import Firing, place_on_mesh, route_costs, spikes_of_senders
from spikebeat.compiler.mismatch import add_mismatch
from spikebeat.compiler.packing import pack
from spikebeat.compiler.partition import Partition, partition
from spikebeat.compiler.processor import ProcessorUse, processor_use
from spikebeat.compiler.program import Placement, Program, Routes
from spikebeat.compiler.pruning import prune_inputs
from spikebeat.compiler.quantise import quantise
from spikebeat.compiler.rules import Violation
from spikebeat.compiler.shared_weights import share_weights
from spikebeat.compiler.target import Target, TargetSource, load_target
from spikebeat.compiler.units import UnitsWarning, unit_cautions
from spikebeat.compiler.wiring import Wiring, wire
from spikebeat.errors import CompileError, NetworkError
from spikebeat.graph import Network

#: Listing every violation takes about 120 bytes a synapse. A larger network is refused at the first certain ones.
_MAX_SYNAPSES_FULLY_CHECKED = 4_000_000
_FITS_ONLY_IF_FILLED = "these cores are filled to their limits. As the chip's own compiler fills them,"


@dataclass(frozen=True)
class CoreUse:
    #: (column, row) on the mesh.
    tile: tuple[int, int]
    #: The neurons of each population that it holds.
    populations: dict[str, range]
    neurons: int
    #: Each repeat of a synapse counts, and each use of a kernel's weight.
    synapses: int
    #: The largest fan-in of any of its neurons.
    fan_in: int
    synapse_bits: int
    memory_bits: int
    input_axons: int
    output_axons: int


@dataclass(frozen=True, eq=False)
class Fit:
    """Whether a network fits a chip, and how.

    Attributes:
        fits: Whether there is no violation.
        message: The verdict in words, with each violation and its hint.
        violations: A `Violation` for each limit that is passed.
        program: The `Program`, or None if the network does not fit.
        cores: The use of each core: its `tile` as (column, row), and its `neurons`, `synapses`, `fan_in`,
            `memory_bits`, `input_axons` and `output_axons`. Empty if the network does not fit.
        fewest_cores: The cores needed with each filled up to the chip's limits, whatever its own compiler does. None if
            the network does not fit.
        processor: On a microcontroller, the `flash_bytes`, `ram_bytes`, `idle_instructions` and `peak_instructions` of
            a step, beside their limits. Else None.
    """

    network: Network
    target: Target
    violations: tuple[Violation, ...] = ()
    program: Program | None = None
    cores: tuple[CoreUse, ...] = ()
    fewest_cores: int | None = None
    processor: ProcessorUse | None = None

    @property
    def fits(self) -> bool:
        return not self.violations

    @property
    def message(self) -> str:
        """The verdict, with each violation and its hint."""
        name, target, found = self.network.name, self.target, self.violations
        if self.fits and self.processor:
            return f"{name} fits {target.name}: its flash, its RAM and real time."
        if self.fits:
            return f"{name} fits {target.name}, on {len(self.cores)} of its {target.limits.cores.value} cores."
        if len(found) == 1:
            return f"{name} does not fit {target.name}: {found[0].problem}\n{found[0].cure}".rstrip()
        lines = (f"- {violation.problem} {violation.cure}".rstrip() for violation in found)
        return "\n".join([f"{name} does not fit {target.name}, for {len(found)} reasons:", *lines])


def compile(
    network: Network,
    target: TargetSource = "loihi2",
    *,
    prune: bool = False,
    mismatch: float = 0.0,
    seed: int = 0,
    activity: Firing | None = None,
) -> Program:
    """Round a network to a chip's integers, check it against the chip's limits, and place it on cores.

    A step and a time constant that cannot both be meant give a warning, and a line in the program's `cautions`.

    Args:
        network: The `Network`.
        target: The chip: `loihi2`, `loihi1`, `cxquad` or a TOML file. `cpu` is no chip: it keeps the network in
            floating point, for the backends `emulator` and `lava`.
        prune: Drop a neuron's weakest inputs where it has more than the target allows.
        mismatch: Device variation, as a share from 0 to 1. Each time constant, threshold, bias and static weight is
            multiplied by a log-normal factor with a mean of 1 and this standard deviation. Only the emulator runs such
            a program.
        seed: The seed that draws the mismatch.
        activity: A run's `Activity`, or the spikes of each input and population by name, in all or for each member.
            Busy cores then go near each other. By default all count the same.

    Returns:
        A `Program`, for `open_backend`.

    Raises:
        SpikebeatError: The network does not fit, with every reason; it has no population; the target is unknown or its
            file is wrong; an argument is out of range; or `cpu` is asked to prune, vary or run `STDP` or `RewardSTDP`.

    Example:
        >>> network = spikebeat.Network(dt=0.001)
        >>> cells = network.add_population("cells", 50, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
        >>> spikebeat.compile(network, target="cxquad")
        <Program 'network' for cxquad: 50 neurons on 1 core(s)>
    """
    _check_arguments(network, mismatch, seed)
    for caution in unit_cautions(network):
        warnings.warn(f"In {network.name}, {caution}", UnitsWarning, stacklevel=2)
    if target == CPU:
        if prune or mismatch:
            raise CompileError(f"Pruning and mismatch are for a chip, and the target {CPU} is none. Leave them out.")
        return replace(compile_floating(network), network=_snapshot(network))
    fit = check_fit(network, target, prune=prune, mismatch=mismatch, seed=seed, activity=activity)
    if fit.program is None:
        raise CompileError(fit.message)
    return fit.program


def check_fit(
    network: Network,
    target: TargetSource = "loihi2",
    *,
    prune: bool = False,
    mismatch: float = 0.0,
    seed: int = 0,
    activity: Firing | None = None,
) -> Fit:
    """Do what `compile` does, but give a network that does not fit as an answer, and not as an error.

    Args:
        network: The `Network`.
        target: The chip: `loihi2`, `loihi1`, `cxquad` or a TOML file.
        prune, mismatch, seed, activity: As for `compile`.

    Returns:
        A `Fit`.

    Raises:
        SpikebeatError: The network has no population, the target is unknown or its file is wrong, or an argument is out
            of range.

    Example:
        >>> from spikebeat.compiler import check_fit
        >>> network = spikebeat.Network(dt=0.001)
        >>> sensor = network.add_input("sensor", 100)
        >>> cell = network.add_population("cell", 1, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=15))
        >>> projection = network.connect(sensor, cell, np.ones((1, 100)))
        >>> [(found.rule, found.value, found.limit) for found in check_fit(network, "cxquad").violations]
        [('fan_in', 100, 64)]
        >>> check_fit(network, "cxquad", prune=True).fits
        True
    """
    _check_arguments(network, mismatch, seed)
    chip = load_target(target)
    fit = _fit(network, chip, prune, mismatch, seed, activity)
    # Time constants that differ by neuron are grouped only where the cores cannot hold them all.
    sets = chip.limits.parameter_sets_per_core
    if not sets or not {"cores", "output_axons"} & {violation.rule for violation in fit.violations}:
        return fit
    grouped, cautions = group_time_constants(fit.network, sets.value)
    if not cautions:
        return fit
    second = _fit(grouped, chip, prune, mismatch, seed, activity)
    program = second.program and replace(
        second.program, cautions=(*second.program.cautions, *cautions), network=_snapshot(network)
    )
    return replace(second, network=fit.network, program=program)


def _fit(network: Network, chip: Target, prune: bool, mismatch: float, seed: int, activity: Firing | None) -> Fit:
    original = network
    violations = [violation for rule in rules.NETWORK_RULES for violation in rule(network, chip)]
    if sum(projection.pre.size for projection in network.projections.values()) > _MAX_SYNAPSES_FULLY_CHECKED:
        if not violations and not needs_floating_point(network):
            # The quantiser reports its own errors below.
            with suppress(CompileError):
                violations += rules.total_memory(network, chip, prune)
        if violations:
            return Fit(network, chip, tuple(violations))
    # Pruning takes a weight from one neuron and leaves it to the next, which a shared kernel cannot do.
    prunes = prune and (chip.limits.fan_in or chip.limits.input_axons)
    if not chip.limits.shared_kernels.value or prunes or _has_kernel_with_uneven_currents(network):
        try:
            network = network.unrolled()
        except NetworkError as error:
            hint = "Choose a target whose cores share kernels, such as loihi2."
            return Fit(
                network, chip, (*violations, rules.Violation("kernels", "the network", None, None, str(error), hint))
            )
    program = _quantised(network, chip, violations)
    if program and prune:
        program = prune_inputs(program, chip)

    wiring = wire(network, program, chip)
    spikes = spikes_of_senders(wiring, activity)
    wired = rules.Wired(wiring, chip)
    violations += [violation for rule in rules.NEURON_RULES for violation in rule(wired)]
    # Partitioning would only report these violations again.
    if {"neurons", "input_axons", "synapse_memory"} & {violation.rule for violation in violations}:
        return Fit(network, chip, tuple(violations))
    split = partition(wiring, chip)
    violations += [violation for rule in rules.CORE_RULES for violation in rule(wired, split)]
    if violations or program is None or split is None:
        return Fit(network, chip, tuple(violations))

    fewest_cores = split.load.neurons.size
    if chip.packing:
        packed = pack(wiring, chip, chip.packing)
        if broken := [violation for rule in rules.CORE_RULES for violation in rule(wired, packed)]:
            program = replace(program, cautions=(*program.cautions, f"{_FITS_ONLY_IF_FILLED} {broken[0].problem}"))
        elif packed:
            split = packed
    program = _placed(program, wiring, split, place_on_mesh(wiring, split, spikes, chip))
    if chip.shared_weights:
        program = share_weights(program, chip)
    if mismatch:
        program = add_mismatch(program, float(mismatch), int(seed))
    program = replace(program, network=_snapshot(original))
    fit = Fit(network, chip, (), program, _core_use(program, split, chip), min(fewest_cores, program.cores))
    return on_processor(fit)


def on_processor(fit: Fit, part: Program | None = None, beside: Footprint | None = None) -> Fit:
    """A fit with the rules of its target's microcontroller applied, if it has one.

    Where only a `part` of the program runs on every step, `beside` is the memory of all the rest.
    """
    if not (fit.program and fit.target.processor):
        return fit
    try:
        use = processor_use(part or fit.program, fit.target.processor, beside)
    except CompileError as error:
        problem, _, hint = str(error).partition("\n")
        return Fit(fit.network, fit.target, (Violation("c", "the network", None, None, problem, hint),))
    if violations := tuple(use.violations):
        return Fit(fit.network, fit.target, violations, processor=use)
    cautions = tuple(dict.fromkeys((*fit.program.cautions, *use.cautions)))
    return replace(fit, program=replace(fit.program, cautions=cautions), processor=use)


def _snapshot(network: Network) -> Network:
    """A copy that shares the weights, and does not see parts that are added to the network later."""
    return network.part({*network.inputs, *network.populations})


def _has_kernel_with_uneven_currents(network: Network) -> bool:
    """A weight's integer depends on its neuron's tau_current_ms, so such neurons cannot share a kernel."""
    populations = network.populations
    targets = (populations[projection.target] for projection in network.projections.values() if projection.convolution)
    return any(np.ndim(getattr(population.neuron, "tau_current_ms", 0)) for population in targets)


def _check_arguments(network: object, mismatch: object, seed: object) -> None:
    if not isinstance(network, Network):
        raise CompileError(f"The compiler takes a Network, not a {type(network).__name__}.")
    if not network.populations:
        raise CompileError(f"{network.name} has no population. Add one with add_population.")
    if isinstance(mismatch, bool) or not isinstance(mismatch, numbers.Real) or not 0 <= float(mismatch) <= 1:
        raise CompileError(f"mismatch is {mismatch!r}, and must be a fraction from 0 to 1. For 10%, give 0.1.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise CompileError(f"seed is {seed!r}, and must be a whole number of at least 0.")


def _quantised(network: Network, target: Target, violations: list[rules.Violation]) -> Program | None:
    """The program, unless the network has a part that integers cannot hold. Errors are added to `violations`."""
    if needs_floating_point(network) or {"neuron_model", "weight_range"} & {violation.rule for violation in violations}:
        return None
    try:
        return quantise(network, target)
    except CompileError as error:
        problem, _, hint = str(error).partition("\n")
        owner = re.match(r"\w+ '.*?'(?=[: ])", problem)
        violations.append(rules.Violation("fixed_point", owner[0] if owner else "", None, None, problem, hint))
        return None


def _placed(program: Program, wiring: Wiring, split: Partition, tiles: np.ndarray) -> Program:
    """The program with its placement and routes, reordered from the wiring's order of populations to the network's."""
    core_of = np.concatenate([split.core_of[wiring.populations[population.name]] for population in program.populations])
    costs = route_costs(wiring, split, tiles)
    costs = np.concatenate([costs[:, wiring.sender_slice(name)] for name in program.source_slices], axis=1)
    return replace(program, cores=len(tiles), routes=Routes(*costs), placement=Placement(core_of, tiles))


def _core_use(program: Program, split: Partition, target: Target) -> tuple[CoreUse, ...]:
    assert program.placement is not None
    core_of, load = program.placement.core_of, split.load
    fan_in = np.zeros(program.neurons, np.int64)
    for projection in program.projections:
        fan_in[program.population_slices[projection.target]] += projection.fan_in
    fullest = np.zeros(program.cores, np.int64)
    np.maximum.at(fullest, core_of, fan_in)
    held: list[dict[str, range]] = [{} for _ in range(program.cores)]
    for name, place in program.population_slices.items():
        for core, start, count in zip(*np.unique(core_of[place], return_index=True, return_counts=True), strict=True):
            held[core][name] = range(start, start + count)
    counts = (load.neurons, np.bincount(core_of, fan_in), fullest, load.synapse_bits, load.memory_bits(target))
    rows = np.array([*counts, load.input_axons, load.output_axons], np.int64).T.tolist()
    return tuple(
        CoreUse((column, row), populations, *used)
        for (column, row), populations, used in zip(program.placement.tiles.tolist(), held, rows, strict=True)
    )
