"""`spikebeat train liquid`."""

from pathlib import Path
from typing import Annotated

import typer

from spikebeat.cli import options, training
from spikebeat.cli.console import print_json, print_note, progress_bar
from spikebeat.cli.groups import group
from spikebeat.errors import SettingsError
from spikebeat.text import printable

_CHECKPOINT = "liquid.npz"


def register(app: typer.Typer) -> None:
    group(app, "train").command("liquid")(train_liquid)


def train_liquid(
    records: training.AnnotatedArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="Write the liquid here, for `run --preset`.")],
    target: options.TargetOption = "loihi2",
    noise: Annotated[
        list[Path] | None,
        typer.Option(
            "--noise",
            metavar="RECORD",
            help="Noise without a heartbeat, or a folder of it, to mix in; may be repeated.",
        ),
    ] = None,
    exclude: training.ExcludeOption = None,
    neurons: Annotated[int, typer.Option("--neurons", min=4, max=512, help="The size of the liquid.")] = 96,
    updates: Annotated[
        int, typer.Option("--updates", min=10, max=10**6, help="Batches to learn from. Each is 92 s of ECG.")
    ] = 16_000,
    mismatch: Annotated[
        float | None,
        typer.Option(
            "--mismatch",
            metavar="SHARE",
            help="Train for this device variation.  [default: 0.1 on a chip with shared weights, else 0]",
        ),
    ] = None,
    lead: Annotated[
        str | None,
        typer.Option("--lead", metavar="NAME|NUMBER", help="The channel to learn from.  [default: every ECG lead]"),
    ] = None,
    fs_hz: options.FsOption = None,
    from_s: options.FromOption = 0.0,
    to_s: options.ToOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Train a liquid that finds beats, within the limits of a chip.

    If it is interrupted, the same command goes on from where it was.
    """
    from spikebeat.compiler import load_target
    from spikebeat.scoring.beat_records import open_annotated
    from spikebeat.signals.recording import open_channels
    from spikebeat.tasks.ecg import liquid_training
    from spikebeat.tasks.ecg.liquid import save_liquid

    if mismatch is not None and not 0 <= mismatch <= 0.5:
        raise SettingsError(f"--mismatch is {mismatch:g}, and must be from 0 to 0.5. For 10%, give 0.1.")
    chip, recipe = load_target(target), liquid_training.Recipe(neurons, updates, mismatch, seed)
    training.check_out(out)
    paths, trained_on = training.chosen_records(records, exclude, from_s, to_s)
    annotated = {
        f"{path.resolve().parent.name}/{subject}": open_annotated(
            path, lead=lead, fs_hz=fs_hz, from_s=from_s, to_s=to_s
        )
        for subject, path in paths.items()
    }
    noise_paths, noise_names = training.chosen_records(noise, None) if noise else ({}, "")
    noises = [channel for path in noise_paths.values() for channel in open_channels(path, fs_hz=fs_hz)]
    trained_on += f", with the noise of {noise_names}" if noises else ""

    with training.checkpoints(out, _CHECKPOINT) as folder, progress_bar("Training") as report:
        trained = liquid_training.train_liquid(
            annotated, noises, chip, recipe, trained_on, folder / _CHECKPOINT, report, print_note
        )
        save_liquid(trained.liquid, out)
    liquid = trained.liquid
    synapses = sum(each.pre.size for each in liquid.network.projections.values())
    if as_json:
        about = {"target": chip.name, "trained_on": trained_on, "seed": seed, "neurons": neurons, "synapses": synapses}
        scores = {"latency_ms": liquid.latency_ms, "beats": trained.beats, "errors": trained.errors}
        print_json({"schema": 1, "out": str(out), **about, **scores})
    else:
        print(printable(f"Wrote {out}: liquid {liquid.identifier}."))
        print(f"It has {synapses:,} synapses, and fires {liquid.latency_ms} ms after a beat.")
        print(f"In {trained.beats:,} beats that it learned from, it has {trained.errors:,} missed or false.")
        print(printable(f"Score it on other patients: spikebeat evaluate heart-rate RECORDS --preset {out}"))
