"""`spikebeat compile`, `export` and `verify`: the commands that take a network and no recording."""

from dataclasses import asdict, replace
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikebeat.catalogue import PRESETS, load_preset, named_network
from spikebeat.cli import options
from spikebeat.cli.console import print_json, print_note, progress_bar, results_console
from spikebeat.cli.flag_groups import BoardFlags, StageFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.errors import BackendError, CompileError, SpikebeatError
from spikebeat.outputs import protected
from spikebeat.text import printable

if TYPE_CHECKING:
    from spikebeat.backends.verification import Verdict
    from spikebeat.graph import Network

_MAX_STEPS = 1_000_000


class Format(str, Enum):
    NIR = "nir"
    NETX = "netx"
    C = "c"


_ENDINGS = {Format.NIR: ".nir", Format.NETX: ".net", Format.C: "-c"}


@with_flag_groups
def compile_network(
    network: options.NetworkArgument,
    stages: StageFlags,
    target: options.TargetOption = "loihi2",
    input_shape: options.InputShapeOption = None,
    prune: options.PruneOption = False,
    mismatch: options.MismatchOption = 0.0,
    seed: options.SeedOption = 0,
    out: options.OutFolderOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    details: options.DetailsOption = False,
) -> None:
    """Check that a network fits a chip, and place it on cores.

    Prints how full the chip is and the error of quantisation. If it does not fit, prints why and exits with 1.
    --out writes the program, a picture, the report and a script that runs the network with Lava alone.
    """
    from spikebeat.compiler import check_fit, load_target
    from spikebeat.compiler.floating import CPU
    from spikebeat.compiler.units import unit_cautions
    from spikebeat.report.fit.summary import fit_json, print_fit
    from spikebeat.tasks.ecg.classifiers.learning import BeatClassifier
    from spikebeat.tasks.ecg.firmware.fit import monitor_fit
    from spikebeat.tasks.ecg.heart import HEART
    from spikebeat.tasks.ecg.presets import fitting_hint

    if target == CPU:
        raise CompileError(f"The target {CPU} is no chip, and has no limits to check. Name a chip, or just `run` it.")
    chip = load_target(target)
    described = named_network(network, target=target, input_shape=options.chosen_shape(input_shape), **vars(stages))
    if network == HEART and chip.processor and not mismatch:
        fit = monitor_fit(described, chip)
    else:
        fit = check_fit(described, chip, prune=prune, mismatch=mismatch, seed=seed)
    shipped = load_preset(stages.preset).classifier if network == "classifier" and not stages.classifier else None
    graphs = shipped.learning_networks() if isinstance(shipped, BeatClassifier) else []
    learning = (check_fit(graph, chip) for graph in graphs)
    unlearnable = [violation for check in learning for violation in check.violations if violation.rule == "learning"]
    files = {}
    if fit.fits and out:
        from spikebeat.report.fit.folder import write_fit

        files = write_fit(fit, out, [network, target, *stages.files], overwrite)
    if as_json:
        training = {"training_violations": [asdict(violation) for violation in unlearnable]}
        print_json(fit_json(fit) | training | {"files": {kind: str(path) for kind, path in files.items()}})
    elif fit.fits:
        print_fit(fit, results_console(), details)
    if unlearnable:
        problems = "".join(f"\n- {violation.problem}" for violation in unlearnable)
        print_note(f"This is the trained network. {chip.name} cannot run its training:{problems}")
    if not fit.fits:
        for caution in unit_cautions(fit.network):
            print_note(f"Caution: {caution}")
        is_shipped_liquid = network == "liquid" and stages.preset in PRESETS and not stages.detector
        raise CompileError(f"{fit.message}\n{fitting_hint(target, prune)}" if is_shipped_liquid else fit.message)
    for path in files.values():
        print_note(f"Wrote {path}")
    if files and "script" not in files:
        print_note("No script was written: only the emulator runs a program with mismatch.")


@with_flag_groups
def export(
    network: options.NetworkArgument,
    stages: StageFlags,
    file_format: Annotated[Format, flag("--format", "What to write: NIR, lava-dl's HDF5, or C99.")] = Format.NIR,
    out: Annotated[
        Path | None,
        flag(
            "--out FILE",
            "The file to write or, for C, the folder.  [default: the network's name with .nir or .net, or heart-c]",
        ),
    ] = None,
    overwrite: options.OverwriteOption = False,
    rounding: Annotated[
        bool, flag("--round", "For netx: round again what it cannot hold, which changes some spikes.")
    ] = False,
    input_shape: options.InputShapeOption = None,
    fs: Annotated[
        float | None, flag("--fs HZ", "For C: the converter's sampling rate, from 125 to 4000.  [default: 360]")
    ] = None,
) -> None:
    """Write a network as NIR, as lava-dl's netx or as C. For `heart` the C is the whole monitor.

    What the format cannot express is refused by name.
    """
    from spikebeat.backends.cortex_m.export import write_network_folder
    from spikebeat.exchange import write_netx, write_nir
    from spikebeat.tasks.ecg.heart import HEART

    if rounding and file_format is not Format.NETX:
        raise SpikebeatError("--round is for --format netx. The others hold numbers as they are.")
    if file_format is Format.C and network == HEART:
        from spikebeat.tasks.ecg.assembly import assemble
        from spikebeat.tasks.ecg.firmware.export import DEFAULT_FS_HZ, write_monitor_folder
        from spikebeat.tasks.task import Settings

        preset, notes = assemble(Settings(**vars(stages)), load_preset)
        folder = out or Path(f"{network}-c")
        with protected(stages.files, overwrite=overwrite):
            write_monitor_folder(preset, DEFAULT_FS_HZ if fs is None else fs, folder)
        for note in notes:
            print_note(note)
        print_note(f"Wrote {folder}")
        return
    if fs is not None:
        raise SpikebeatError("--fs is for `heart` with --format c. A network's file holds no sampling rate.")
    described = named_network(network, input_shape=options.chosen_shape(input_shape), **vars(stages))
    out = out or Path(Path(network).stem + _ENDINGS[file_format])
    with protected([network, *stages.files], overwrite=overwrite):
        if file_format is Format.NIR:
            write_nir(described, out)
        elif file_format is Format.C:
            write_network_folder(described, out)
        else:
            write_netx(_as_chain(described), out, rounding=rounding)
    print_note(f"Wrote {out}")


def _as_chain(network: "Network") -> "Network":
    """netx holds a chain of layers, and the default classifier's neurons of AF branch off it."""
    from spikebeat.tasks.ecg.classifiers.network import exported_classifier

    if not ("rstdp" in network.metadata and (classifier := exported_classifier(network)) and classifier.episode_kinds):
        return network
    print_note("netx cannot hold the neurons that find AF, so they are left out. NIR holds them.")
    return classifier.without_af().described_network()


@with_flag_groups
def verify(
    *,
    network: options.NetworkArgument,
    stages: StageFlags,
    backend: Annotated[
        str, flag("--backend NAME", "The backend to check: lava-stock, lava, loihi2, cortex-m or emulator.")
    ] = "lava-stock",
    against: Annotated[
        str | None,
        flag("--against NETWORK", "Give the backend this network instead, such as an exported copy."),
    ] = None,
    steps: Annotated[int, flag("--steps N", "Steps of random input to compare over.", min=1, max=_MAX_STEPS)] = 600,
    target: options.RunTargetOption = None,
    input_shape: options.InputShapeOption = None,
    prune: options.PruneOption = False,
    seed: options.SeedOption = 0,
    board: BoardFlags,
    as_json: options.JsonOption = False,
) -> None:
    """Check that a backend does what the emulator does. Exits 1 if not, and names the first difference."""
    from spikebeat.backends import open_backend
    from spikebeat.backends.registry import reading
    from spikebeat.backends.verification import compare
    from spikebeat.compiler import compile
    from spikebeat.compiler.floating import CPU, needs_floating_point

    shape = options.chosen_shape(input_shape)
    networks = [named_network(network, target=target, input_shape=shape, **vars(stages))]
    if against:
        as_exported = replace(stages, exporter=None, reset=None)
        networks.append(named_network(against, target=target, input_shape=shape, **vars(as_exported)))
    target = target or (CPU if needs_floating_point(networks[0]) else "loihi2")
    programs = [compile(graph, target, prune=prune) for graph in networks]
    if programs[0].source_slices != programs[-1].source_slices:
        raise BackendError(f"{network} and {against} differ in their inputs or populations, and cannot be compared.")
    chosen = reading(backend, board.chosen, programs[-1].population_slices)
    with (
        open_backend(backend, programs[-1], chosen) as candidate,
        open_backend("emulator", programs[0]) as reference,
        progress_bar(backend) as progress,
    ):
        verdict = compare(reference, candidate, steps, seed, progress)
    if as_json:
        print_json(
            {"network": programs[0].name, "backend": backend, "identical": not verdict.difference} | asdict(verdict)
        )
    else:
        print(printable(_describe_verdict(programs[0].name, backend, verdict)))
    for note in candidate.notes:
        print_note(note)
    raise typer.Exit(1 if verdict.difference else 0)


def _describe_verdict(name: str, backend: str, verdict: "Verdict") -> str:
    if found := verdict.difference:
        return (
            f"{name} differs on {backend}: first at step {found.step}, neuron {found.neuron} of '{found.population}', "
            f"whose {found.quantity} is {found.found:.10g} there and {found.expected:.10g} on the emulator."
        )
    silent = "" if verdict.spikes else " No neuron fired, so nothing that follows a spike was tested."
    return (
        f"{name} is identical on {backend} and the emulator: {', '.join(verdict.compared)}, "
        f"over {verdict.steps:,} steps with {verdict.spikes:,} spikes.{silent}"
    )


COMMANDS = {"compile": compile_network, "export": export, "verify": verify}
