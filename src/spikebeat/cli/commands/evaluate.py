"""`spikebeat evaluate beats`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from spikebeat.cli import options
from spikebeat.cli.console import print_json, progress_bar, results_console
from spikebeat.cli.groups import group


def register(app: typer.Typer) -> None:
    group(app, "evaluate").command("beats")(evaluate_beats)


def evaluate_beats(
    protocol: Annotated[str, typer.Option("--protocol", metavar="NAME", help="inter-patient or patient-specific.")],
    data: Annotated[
        Path,
        typer.Option(
            "--data",
            metavar="DIR",
            envvar="SPIKEBEAT_DATA",
            help="The MIT-BIH Arrhythmia Database, or a folder with mitdb/ in it.  [default: $SPIKEBEAT_DATA, or here]",
            show_envvar=False,
            show_default=False,
        ),
    ] = Path(),
    backend: Annotated[
        str, typer.Option("--backend", metavar="NAME", help="emulator, lava or lava-stock.")
    ] = "emulator",
    baselines: Annotated[
        bool, typer.Option("--baselines", help="Score extremely randomised trees on the same measures too.")
    ] = False,
    preset: options.PresetOption = "default",
    energy_model: options.EnergyModelOption = None,
    seed: options.SeedOption = 0,
    repeats: Annotated[
        int, typer.Option("--repeats", min=1, max=100, help="Train this many times, with seeds from --seed up.")
    ] = 3,
    as_json: options.JsonOption = False,
) -> None:
    """Train the beat classifier anew under a protocol, and score it at annotated beats and end to end."""
    from spikebeat.backends import deploy
    from spikebeat.energy import load_energy_models
    from spikebeat.pipeline.presets import finding_stage, labelling_stage
    from spikebeat.pipeline.trainers import found_beats, methods_of
    from spikebeat.report.beat_scores import print_evaluation, summarise_evaluation
    from spikebeat.scoring import protocols
    from spikebeat.scoring.beat_baseline import BASELINE, ForestMethod

    chosen, finding = protocols.find_protocol(protocol), finding_stage(preset)
    models = load_energy_models(energy_model)
    ours = methods_of(preset, deploy(backend, labelling_stage(preset, None).target))
    rivals = [ForestMethod(ours.measured)] if baselines else []
    find_beats = protocols.once_a_file(partial(found_beats, finding, deploy(backend, finding.target)))
    seeds = list(range(seed, seed + repeats))

    def summarised(name: str, method: protocols.Method, runs_on: str | None, operations: Any) -> dict[str, Any]:
        with progress_bar(f"{chosen.name}, {name}") as report:
            outcomes = protocols.evaluate(chosen, data, method, seeds, find_beats, report)
        summary = summarise_evaluation(chosen, runs_on, seeds, outcomes, models, operations, name)
        if as_json:
            print_json(summary)
        return summary

    summary = summarised(Path(preset).name, ours.method, backend, ours.operations)
    others = [summarised(BASELINE, rival, None, ours.measuring_operations) for rival in rivals]
    if not as_json:
        print_evaluation(summary, others, results_console())
