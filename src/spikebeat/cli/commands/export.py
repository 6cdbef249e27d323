"""`spikebeat export`: hand a network to other tools."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from spikebeat.cli import options
from spikebeat.cli.console import print_note
from spikebeat.errors import SpikebeatError


class Format(str, Enum):
    NIR = "nir"
    NETX = "netx"


def register(app: typer.Typer) -> None:
    app.command("export")(export)


def export(
    network: options.NetworkArgument,
    file_format: Annotated[Format, typer.Option("--format", help="NIR, or the HDF5 that lava-dl loads.")] = Format.NIR,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="[default: the network's name here, with .nir or .net]"),
    ] = None,
    rounding: Annotated[
        bool, typer.Option("--round", help="For netx: round again what it cannot hold, which changes some spikes.")
    ] = False,
    preset: options.PresetOption = "default",
    classifier: options.ClassifierOption = None,
) -> None:
    """Write a network as NIR, or as lava-dl's netx.

    What the format cannot express is refused by name.
    """
    from spikebeat.catalogue import named_network
    from spikebeat.exchange import write_netx, write_nir
    from spikebeat.tasks.ecg.presets import ASSISTED_OF

    if rounding and file_format is Format.NIR:
        raise SpikebeatError("--round is for --format netx. NIR holds weights as they are.")
    if file_format is Format.NETX and network == "liquid" and preset in ASSISTED_OF:
        print_note(
            f"netx cannot hold the delays of this preset's recurrent liquid, so the file gets that of "
            f"{ASSISTED_OF[preset]}. NIR holds either."
        )
        preset = ASSISTED_OF[preset]
    described = named_network(network, preset=preset, classifier=classifier)
    if out is None:
        out = Path(Path(network).stem + (".nir" if file_format is Format.NIR else ".net"))
        if out.exists():
            raise SpikebeatError(f"{out} exists already. Name the file to write or replace with --out.")
    if file_format is Format.NIR:
        write_nir(described, out)
    else:
        write_netx(described, out, rounding=rounding)
    print_note(f"Wrote {out}")
