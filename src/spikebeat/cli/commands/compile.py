"""`spikebeat compile`: does a network fit a chip, and how?"""

from dataclasses import asdict

import typer

from spikebeat.cli import options
from spikebeat.cli.console import print_json, print_note, results_console
from spikebeat.errors import CompileError


def register(app: typer.Typer) -> None:
    app.command("compile")(compile_network)


def compile_network(
    network: options.NetworkArgument,
    target: options.TargetOption = "loihi2",
    preset: options.PresetOption = "default",
    classifier: options.ClassifierOption = None,
    prune: options.PruneOption = False,
    mismatch: options.MismatchOption = 0.0,
    seed: options.SeedOption = 0,
    out: options.OutFolderOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check that a network fits a chip, and place it on cores.

    Prints the use of each core and the error of quantisation, or else every violation, and then exits with 1.
    --out writes the program, a picture, the report and a script that runs the network with Lava alone.
    """
    from spikebeat.catalogue import named_network, training_networks
    from spikebeat.compiler import check_fit, load_target
    from spikebeat.compiler.floating import CPU
    from spikebeat.report.fit.summary import fit_json, print_fit

    if target == CPU:
        raise CompileError(f"The target {CPU} is no chip, and has no limits to check. Name a chip, or just `run` it.")
    chip = load_target(target)
    described = named_network(network, preset=preset, classifier=classifier, target=target)
    fit = check_fit(described, chip, prune=prune, mismatch=mismatch, seed=seed)
    learning = (check_fit(each, chip) for each in training_networks(network, preset))
    unlearnable = [violation for each in learning for violation in each.violations if violation.rule == "learning"]
    files = {}
    if fit.fits and out:
        from spikebeat.report.fit.folder import write_fit

        files = write_fit(fit, out)
    if as_json:
        training = {"training_violations": [asdict(violation) for violation in unlearnable]}
        print_json(fit_json(fit) | training | {"files": {kind: str(path) for kind, path in files.items()}})
    elif fit.fits:
        print_fit(fit, results_console())
    if unlearnable:
        problems = "".join(f"\n- {violation.problem}" for violation in unlearnable)
        print_note(f"This is the trained network. {chip.name} cannot run its training:{problems}")
    if not fit.fits:
        raise CompileError(fit.message)
    for path in files.values():
        print_note(f"Wrote {path}")
    if files and "script" not in files:
        print_note("No script was written: only the emulator runs a program with mismatch.")
