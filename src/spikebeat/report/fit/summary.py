"""A fit as JSON and as tables for the terminal."""

from dataclasses import asdict
from typing import Any

from rich.console import Console

from spikebeat.compiler import Fit, Program, Target
from spikebeat.compiler.driver import CoreUse
from spikebeat.compiler.processor import ProcessorUse
from spikebeat.compiler.rounding import neuron_errors, weight_errors
from spikebeat.compiler.scaling import OVERFLOW
from spikebeat.compiler.units import unit_cautions
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.drawing.wording import figure, no_latencies, plural, share
from spikebeat.energy.timing import StepTime, step_time

SCHEMA = 1
NOT_ON_A_CHIP = "Nothing here has run on a chip: the limits are published or assumed."
_BITS_PER_KB = 8 * 1024
_HEADINGS = {
    "neurons": "Neurons",
    "fan_in": "Most inputs\nof a neuron",
    "synapse_bits": "Synapse\nKB",
    "memory_bits": "All\nKB",
    "input_axons": "Axons\nin",
    "output_axons": "Axons\nout",
}


def core_limits(target: Target) -> dict[str, int]:
    """The limits that this target has, by the field of `CoreUse` that each bounds."""
    limits = target.limits
    counts = {"neurons": limits.neurons_per_core, "fan_in": limits.fan_in}
    axons = {"input_axons": limits.input_axons, "output_axons": limits.output_axons}
    sizes = {"synapse_bits": limits.synapse_memory, "memory_bits": limits.core_memory}
    found = {name: limit.value for name, limit in (counts | axons).items() if limit}
    found |= {name: limit.bits for name, limit in sizes.items() if limit}
    return {name: found[name] for name in _HEADINGS if name in found}


def fullness(core: CoreUse, target: Target) -> float:
    """The share that a core uses of its fullest resource. Fan-in limits single neurons, and so is left out."""
    return max(getattr(core, name) / limit for name, limit in core_limits(target).items() if name != "fan_in")


def fit_json(fit: Fit) -> dict[str, Any]:
    """A fit as JSON. The keys are the same whether or not the network fits."""
    network, target, program = fit.network, fit.target, fit.program
    return {
        "schema": SCHEMA,
        "network": network.name,
        "target": target.name,
        "fits": fit.fits,
        "violations": [asdict(violation) for violation in fit.violations],
        "dt_s": network.dt,
        "neurons": sum(population.size for population in network.populations.values()),
        "synapses": program and sum(core.synapses for core in fit.cores),
        "mismatch": program and program.mismatch,
        "limits": {"cores": target.limits.cores.value, **core_limits(target)},
        "cores": [_core_json(core, target) for core in fit.cores],
        "fewest_cores": fit.fewest_cores,
        "processor": fit.processor and asdict(fit.processor),
        "traffic": program and _traffic(program),
        "timing": (timing := _timing(fit)) and asdict(timing),
        "quantisation": program
        and {
            "populations": {name: asdict(error) for name, error in neuron_errors(network, program).items()},
            "projections": {name: asdict(error) for name, error in weight_errors(network, program).items()},
        },
        "cautions": list(program.cautions) if program else unit_cautions(network),
        "notes": [*network.notes, *target.notes, NOT_ON_A_CHIP],
    }


def print_fit(fit: Fit, console: Console, details: bool = False) -> None:
    """Print the use of the chip, the timing and the rounding errors of a network that fits."""
    program = fit.program
    assert program is not None
    say(console, fit.message, style="bold")
    if fit.fewest_cores and fit.fewest_cores < len(fit.cores):
        say(
            console,
            f"That is as the chip's own compiler fills cores. Its limits allow {plural(fit.fewest_cores, 'core')}.",
        )
    synapses = sum(core.synapses for core in fit.cores)
    say(
        console,
        f"{plural(program.neurons, 'neuron')}, {plural(synapses, 'synapse')}, "
        f"{plural(program.channels, 'input channel')}, steps of {program.dt_s * 1000:g} ms.",
    )
    if fit.processor:
        print_table(_processor_table(fit.processor), console)
        console.print()
    else:
        fullest, timing = max((fullness(core, fit.target) for core in fit.cores), default=0), _timing(fit)
        say(console, f"The fullest core is {share(fullest, 1)} full.")
        say(console, f"A step {timing.in_words}." if timing else no_latencies(fit.target.name))
    say(console, _largest_errors(fit, program), *(f"Note: {note}" for note in program.notes))
    say(console, *(f"Caution: {caution}" for caution in _cautions(program, details)), style="yellow")
    say(console, NOT_ON_A_CHIP, None if details else "--details has each core, population, projection and caution.")
    if details:
        _print_details(fit, program, console)


def _cautions(program: Program, details: bool) -> list[str]:
    """The program's cautions. Without `details`, several about overflow become one."""
    overflows = [caution for caution in program.cautions if caution.endswith(OVERFLOW)]
    if details or len(overflows) < 2:
        return list(program.cautions)
    return [
        *(caution for caution in program.cautions if caution not in overflows),
        f"in the worst case, with strong input on every step, {len(overflows)} registers would overflow, and wrap or "
        "be clipped. A run overflows just as the chip would, so its scores include any harm.",
    ]


def _largest_errors(fit: Fit, program: Program) -> str:
    weights = weight_errors(fit.network, program).values()
    of_weights = max((error.relative for error in weights), default=0)
    of_neurons = max(max(vars(error).values()) for error in neuron_errors(fit.network, program).values())
    sentence = f"Quantisation error: up to {of_weights:.2%} in weights, and {of_neurons:.2%} in neuron parameters."
    dropped = sum(error.dropped for error in weights)
    return sentence + (f" {plural(dropped, 'weight')} dropped." if dropped else "")


def _print_details(fit: Fit, program: Program, console: Console) -> None:
    cores = [] if fit.processor else [_cores_table(fit)]
    for table in (*cores, _neurons_table(fit, program), _weights_table(fit, program)):
        if table.rows:
            print_table(table, console)
    console.print()
    included = f" They include {program.mismatch * 100:g}% mismatch." if program.mismatch else ""
    say(console, f"Errors in % are root mean squares, relative to the values asked for.{included}")
    if not fit.processor:
        traffic = _traffic(program)
        hops = plural(traffic["hops_east_west"] + traffic["hops_north_south"], "hop")
        say(
            console,
            f"One spike from each neuron and channel makes {plural(traffic['messages'], 'message')} and {hops}.",
        )
    say(console, *fit.target.notes)


def _timing(fit: Fit) -> StepTime | None:
    return step_time(fit.program, fit.target.latency) if fit.program and fit.target.latency else None


def _core_json(core: CoreUse, target: Target) -> dict[str, Any]:
    held = {name: {"start": neurons.start, "stop": neurons.stop} for name, neurons in core.populations.items()}
    return vars(core) | {"tile": list(core.tile), "populations": held, "fullness": fullness(core, target)}


def _traffic(program: Program) -> dict[str, int]:
    """The messages and hops that one spike from every neuron and input channel would cause."""
    return {name: int(costs.sum()) for name, costs in vars(program.routes).items()}


def _cores_table(fit: Fit) -> Table:
    limits = core_limits(fit.target)

    def amount(name: str, value: int) -> str:
        return f"{value / _BITS_PER_KB:,.1f}" if name.endswith("_bits") else f"{value:,}"

    rows = []
    for number, core in enumerate(fit.cores):
        held = ", ".join(f"{name}[{neurons.start}:{neurons.stop}]" for name, neurons in core.populations.items())
        used = (amount(name, getattr(core, name)) for name in limits)
        rows.append((str(number), "{},{}".format(*core.tile), held, *used, share(fullness(core, fit.target), 1)))
    rows.append(("Limit", "", "", *(amount(name, limit) for name, limit in limits.items()), ""))
    return Table(("Core", "Tile", "Holds", *(_HEADINGS[name] for name in limits), "Full"), rows, text_columns=3)


def _processor_table(use: ProcessorUse) -> Table:
    amounts = {
        "Flash, bytes": (use.flash_bytes, use.flash_limit_bytes),
        "RAM, bytes": (use.ram_bytes, use.ram_limit_bytes),
        "Instructions a step, without spikes": (use.idle_instructions, use.instruction_limit),
        "Instructions a step, if all spike": (use.peak_instructions, use.instruction_limit),
    }
    rows = [(name, f"{used:,}", f"{limit:,}", share(used, limit)) for name, (used, limit) in amounts.items()]
    return Table(("Resource", "Needs", "Limit", "Full"), rows)


def _neurons_table(fit: Fit, program: Program) -> Table:
    errors = neuron_errors(fit.network, program)
    rows = [(name, *map(_percent, vars(error).values())) for name, error in errors.items()]
    return Table(("Quantisation error", "Threshold", "Voltage τ", "Current τ", "Bias"), rows)


def _weights_table(fit: Fit, program: Program) -> Table:
    rows: list[tuple[str, ...]] = []
    for name, error in weight_errors(fit.network, program).items():
        counts = (f"{count:,}" for count in (error.connections, error.dropped, error.synapses))
        largest = (figure(round(value, 9), 2) for value in (error.largest_mv, error.largest_delay_ms))
        rows.append((name, *counts, _percent(error.relative), *largest))
    errors = "Weight\nerror", "Worst\nmV", "Worst delay\nerror, ms"
    return Table(("Projection", "Weights", "Dropped", "Synapses", *errors), rows)


def _percent(fraction: float) -> str:
    return f"{fraction:.2%}"
