"""`spikebeat verify`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from spikebeat.cli import options
from spikebeat.cli.console import print_json, progress_bar
from spikebeat.errors import BackendError
from spikebeat.text import printable

if TYPE_CHECKING:
    from spikebeat.backends.verification import Verdict

_MOST_STEPS = 1_000_000


def register(app: typer.Typer) -> None:
    app.command()(verify)


def verify(
    network: options.NetworkArgument,
    backend: Annotated[str, typer.Option("--backend", metavar="NAME", help="The backend to check.")] = "lava-stock",
    against: Annotated[
        str | None,
        typer.Option("--against", metavar="NETWORK", help="Give the backend this network, such as an exported copy."),
    ] = None,
    steps: Annotated[int, typer.Option("--steps", min=1, max=_MOST_STEPS, help="Length of the stimulus.")] = 600,
    target: options.RunTargetOption = None,
    preset: options.PresetOption = "default",
    classifier: options.ClassifierOption = None,
    prune: options.PruneOption = False,
    seed: options.SeedOption = 0,
    partition: options.PartitionOption = None,
    board: options.BoardOption = None,
    host: options.HostOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check that a backend does what the emulator does. Exits 1 if not, and names the first difference."""
    from spikebeat.backends import open_backend
    from spikebeat.backends.verification import compare
    from spikebeat.catalogue import named_network
    from spikebeat.compiler import compile
    from spikebeat.compiler.floating import CPU, needs_floating_point

    networks = [
        named_network(name, preset=preset, classifier=classifier, target=target)
        for name in filter(None, (network, against))
    ]
    target = target or (CPU if needs_floating_point(networks[0]) else "loihi2")
    programs = [compile(each, target, prune=prune) for each in networks]
    if programs[0].source_slices != programs[-1].source_slices:
        raise BackendError(f"{network} and {against} differ in their inputs or populations, and cannot be compared.")
    with (
        open_backend(backend, programs[-1], options.chosen_board(partition, board, host)) as candidate,
        open_backend("emulator", programs[0]) as reference,
        progress_bar(backend) as progress,
    ):
        verdict = compare(reference, candidate, steps, seed, progress)
    if as_json:
        print_json(
            {"network": programs[0].name, "backend": backend, "identical": not verdict.difference} | asdict(verdict)
        )
    else:
        print(printable(_in_words(programs[0].name, backend, verdict)))
    raise typer.Exit(1 if verdict.difference else 0)


def _in_words(name: str, backend: str, verdict: "Verdict") -> str:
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
