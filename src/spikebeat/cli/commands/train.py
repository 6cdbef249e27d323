"""`spikebeat train classifier`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikebeat.cli import options, training
from spikebeat.cli.console import print_json, progress_bar, results_console
from spikebeat.cli.groups import group
from spikebeat.text import printable

if TYPE_CHECKING:
    from spikebeat.energy import EnergyModel
    from spikebeat.models.classifier.training import Training
    from spikebeat.models.papers.amirshahi.training import PaperTraining

#: Static power is left out, since learning need not keep the pace of a recording.
_LEVELS = ("events", "dynamic")


def register(app: typer.Typer) -> None:
    group(app, "train").command("classifier")(train_classifier)


def train_classifier(
    records: training.AnnotatedArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="Write the weights here, for `run --classifier`.")],
    start_from: Annotated[
        str | None,
        typer.Option("--start-from", metavar="shipped|FILE", help="Personalise these weights.  [default: start anew]"),
    ] = None,
    exclude: training.ExcludeOption = None,
    backend: Annotated[
        str,
        typer.Option("--backend", metavar="NAME", help="Where learning runs: emulator, lava, lava-stock or loihi2."),
    ] = "emulator",
    target: options.RunTargetOption = None,
    preset: Annotated[
        str, typer.Option("--preset", metavar="NAME", help="The classifier: default, assisted or amirshahi2019.")
    ] = "default",
    lead: Annotated[
        str | None,
        typer.Option(
            "--lead",
            metavar="NAME|NUMBER",
            help="The channel to learn from.  [default: every ECG lead; with --start-from, the one that `run` reads]",
        ),
    ] = None,
    fs_hz: options.FsOption = None,
    from_s: options.FromOption = 0.0,
    to_s: options.ToOption = None,
    energy_model: options.EnergyModelOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Train the beat classifier by R-STDP, or adapt it to one patient."""
    from spikebeat.backends import deploy
    from spikebeat.energy import load_energy_models
    from spikebeat.pipeline.trainers import SHIPPED, trainer_of
    from spikebeat.scoring.beat_records import open_annotated

    trainer = trainer_of(preset, start_from)
    models, deployed = load_energy_models(energy_model), deploy(backend, target or trainer.target)
    start = trainer.load(None if start_from == SHIPPED else start_from) if start_from else None
    training.check_out(out)
    paths, trained_on = training.chosen_records(records, exclude, from_s, to_s)

    examples = []
    with progress_bar("Measuring beats") as report:
        annotated = [open_annotated(path, lead=lead, fs_hz=fs_hz, from_s=from_s, to_s=to_s) for path in paths.values()]
        for done, (subject, record) in enumerate(zip(paths, annotated, strict=True), 1):
            examples += trainer.examples(record, start is None, subject)
            report(done, len(paths))
    with progress_bar("Learning") as report:
        if start is None:
            trained = trainer.train(examples, deployed, trained_on, seed, report)
        else:
            trained = trainer.personalise(start, examples, deployed, trained_on, seed, report)
    trainer.save(trained.weights, out)

    summary = {"schema": 1, "out": str(out), "backend": backend, "seed": seed, **_summary(trained, models)}
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)


def _summary(trained: "Training[Any] | PaperTraining", models: "tuple[EnergyModel, ...]") -> dict[str, Any]:
    from spikebeat.energy import price
    from spikebeat.result.json_format import activity_json

    def cost(model: "EnergyModel", level: str) -> dict[str, Any] | None:
        parts = [price(activity, model).level(level) for activity in trained.activity.values()]
        total_uj = sum(part.uj for part in parts if part)
        return {"uj": total_uj, "uj_per_beat": total_uj / trained.draws} if all(parts) else None

    return {
        "weights": trained.weights.digest,
        "trained_on": trained.weights.trained_on,
        "beats": trained.beats,
        "beats_shown": trained.draws,
        "activity": activity_json(trained.activity),
        "energy": {model.name: {level: cost(model, level) for level in _LEVELS} for model in models},
    }


def _print_summary(summary: dict[str, Any]) -> None:
    from spikebeat.report import wording
    from spikebeat.report.tables import Table
    from spikebeat.report.terminal import print_table

    console, counts = results_console(), summary["activity"]["total"]
    classes = ", ".join(f"{count:,} {label}" for label, count in summary["beats"].items())
    console.print(printable(f"Wrote {summary['out']}: weights {summary['weights']}."), soft_wrap=True)
    console.print(f"Trained on {summary['trained_on']}.")
    console.print(
        f"{summary['beats_shown']:,} beats were drawn from {classes}. Learning on {summary['backend']} took "
        f"{counts['steps']:,} steps, {counts['synaptic_events']:,} synaptic events and "
        f"{counts['weight_updates']:,} weight updates."
    )
    rows = [
        (printable(name), level, *(wording.figure(cost and cost[key]) for key in ("uj", "uj_per_beat")))
        for name, levels in summary["energy"].items()
        for level, cost in levels.items()
    ]
    print_table(Table(("Energy of learning", "Level", "µJ in all", "µJ a beat drawn"), list(rows), 2), console)
    console.print(
        f"\nevents: spikes and synaptic events. dynamic: with neuron updates, weight updates and routing; "
        f"{wording.NONE} where a model has no cost for them. {wording.NOT_MEASURED}",
        style="dim",
    )
