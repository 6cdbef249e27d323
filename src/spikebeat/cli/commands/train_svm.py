"""`spikebeat train svm`."""

from pathlib import Path
from typing import Annotated

import typer

from spikebeat.cli import options, scoring_options
from spikebeat.cli.console import print_json, print_note, progress_bar
from spikebeat.cli.groups import group
from spikebeat.errors import RecordingError, SettingsError
from spikebeat.text import printable

_MOST_NAMED = 30


def register(app: typer.Typer) -> None:
    group(app, "train").command("svm")(train_svm)


def train_svm(
    paths: scoring_options.RecordsArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="Write a TOML file here, for --preset.")],
    preset: Annotated[
        str, typer.Option("--preset", metavar="NAME|FILE", help="The liquid: das2018, zheng2018 or a file of either.")
    ] = "das2018",
    annotator: scoring_options.AnnotatorOption = "atr",
    backend: Annotated[str, typer.Option("--backend", metavar="NAME", help="emulator or lava.")] = "emulator",
    lead: scoring_options.LeadOption = "0",
    from_s: options.FromOption = 0.0,
    to_s: options.ToOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Fit the supervised readout of Das 2018 to the liquid's spikes."""
    from spikebeat.backends import deploy
    from spikebeat.batch.evaluation import find_annotated
    from spikebeat.compiler.floating import CPU
    from spikebeat.models.papers.rate import RateSettings, supervised
    from spikebeat.models.papers.rate.settings import save_rate_preset
    from spikebeat.scoring.reference import read_reference
    from spikebeat.signals import open_recording
    from spikebeat.tasks.ecg.presets import load_preset

    settings = load_preset(preset)
    if not isinstance(settings, RateSettings):
        raise SettingsError(f"The liquid of {preset} has no SVM readout. Choose --preset das2018 or zheng2018.")
    if out.suffix != ".toml":
        raise SettingsError(f"{out} would not be a TOML file. Give --out a name such as svm.toml.")
    database = find_annotated(paths, annotator)
    if database.failures:
        raise RecordingError(next(iter(database.failures.values())))
    scoring_options.announce(database)

    annotated = []
    for entry in database.entries:
        if (reference := read_reference(entry.path, database.annotator)) is None:
            raise RecordingError(f"{entry.path}: its .{database.annotator} file marks no beat. Leave the record out.")
        annotated.append((open_recording(entry.path, lead=lead, from_s=from_s, to_s=to_s), reference.times_s))
    names = [f"{entry.path.resolve().parent.name}/{entry.path.stem}" for entry in database.entries]
    minutes = sum(recording.duration_s for recording, _ in annotated) / 60
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    trained_on = printable(f"{minutes:,.0f} minutes of {', '.join(name[-40:] for name in names[:_MOST_NAMED])}{more}")
    with progress_bar("Running the liquid") as report:
        trained = supervised.train_svm(settings, annotated, deploy(backend, CPU), trained_on, report)
    save_rate_preset(trained, out)
    if as_json:
        print_json({"schema": 1, "out": str(out), "backend": backend, "trained_on": trained_on})
    else:
        print_note(f"Wrote {out}, trained on {trained_on}. Give it to `spikebeat run` with --preset.")
