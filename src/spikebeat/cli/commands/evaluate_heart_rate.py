"""`spikebeat evaluate heart-rate`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikebeat.cli import options, scoring_options
from spikebeat.cli.console import print_error, print_json, print_note, progress_bar, results_console
from spikebeat.cli.groups import group

if TYPE_CHECKING:
    from spikebeat.batch.evaluation import Scored
    from spikebeat.scoring.baselines import Baseline
    from spikebeat.scoring.heart_rate import RecordScore


def register(app: typer.Typer) -> None:
    group(app, "evaluate").command("heart-rate")(evaluate_heart_rate)


def evaluate_heart_rate(
    paths: scoring_options.RecordsArgument,
    baselines: Annotated[bool, typer.Option("--baselines", help="Score sleepecg, XQRS and NeuroKit2 too.")] = False,
    annotator: scoring_options.AnnotatorOption = "atr",
    preset: options.PresetOption = "default",
    backend: scoring_options.BackendOption = "emulator",
    target: options.RunTargetOption = None,
    prune: options.PruneOption = False,
    mismatch: options.MismatchOption = 0.0,
    seed: options.SeedOption = 0,
    lead: scoring_options.LeadOption = "0",
    from_s: options.FromOption = 0.0,
    to_s: options.ToOption = None,
    energy_model: options.EnergyModelOption = None,
    jobs: scoring_options.JobsOption = 1,
    as_json: options.JsonOption = False,
) -> None:
    """Score heart rate and beat detection against annotations, by record and overall."""
    from spikebeat.batch.evaluation import find_annotated, score_baseline, score_preset
    from spikebeat.pipeline import Settings, make_plan
    from spikebeat.report.heart_rate_scores import figures_json, print_scores
    from spikebeat.result.parts import installed_versions
    from spikebeat.scoring.heart_rate import pool

    chip = Settings(backend=backend, target=target, prune=prune, mismatch=mismatch, seed=seed, classify=False)
    settings = replace(chip, preset=preset, lead=lead, from_s=from_s, to_s=to_s, energy_models=energy_model or ())
    plan = make_plan(settings)
    database = find_annotated(paths, annotator)
    scoring_options.announce(database)
    for note in plan.notes:
        print_note(note)
    rivals = _installed_baselines() if baselines else []

    name, count = Path(plan.preset).name, len(database.entries)
    scores: dict[str, dict[str, RecordScore]] = {}
    failures = {name: dict(database.failures)}
    with progress_bar(name) as progress:
        progress(0, None)
        scores[name] = _gather(name, score_preset(database, settings, jobs, progress), failures[name], as_json)
    if not scores[name]:
        raise typer.Exit(1)
    # The baselines get the records that the preset was scored on, so that the figures can be compared.
    shared = replace(database, entries=[entry for entry in database.entries if entry.subject in scores[name]])
    for rival in rivals:
        scores[rival.name], failures[rival.name] = {}, {}
        with progress_bar(rival.name) as progress:
            for done, scored in enumerate(score_baseline(shared, rival, settings, jobs), 1):
                scores[rival.name] |= _gather(rival.name, [scored], failures[rival.name], as_json)
                progress(done, count)

    chip_name = plan.target
    if as_json:
        span = {"annotator": database.annotator, "lead": lead, "from_s": from_s, "to_s": to_s}
        ours = {"backend": backend, "target": chip_name, "prune": prune, "mismatch": mismatch, "seed": seed}
        made = {name: ours | {"liquid": plan.finding.description, "versions": installed_versions()}}
        made |= {rival.name: {"version": rival.version} for rival in rivals}
        for method, by_record in scores.items():
            overall = pool(by_record.values())
            print_json(figures_json(method, None, overall, failed=failures[method], settings=span | made[method]))
    else:
        setting = f"Preset {name}, backend {backend}, target {chip_name}, lead {lead}, against .{database.annotator}"
        print_scores(scores, plan.energy_models, setting, results_console())
    for method, failed in failures.items():
        if failed:
            print_note(f"The figures of {method} lack {len(failed):,} of the inputs, for the errors above.")
    if any(failures.values()):
        raise typer.Exit(1)


def _installed_baselines() -> "list[Baseline]":
    from spikebeat.scoring.baselines import BASELINES

    for baseline in BASELINES:
        if not baseline.installed:
            print_note(f"{baseline.name} is not installed, and is left out. Install spikebeat's `baselines` extra.")
    return [baseline for baseline in BASELINES if baseline.installed]


def _gather(
    method: str, outcomes: "Iterable[Scored]", failures: dict[str, str], as_json: bool
) -> "dict[str, RecordScore]":
    """Errors, and lines of JSON, are printed as they come."""
    from spikebeat.report.heart_rate_scores import figures_json
    from spikebeat.scoring.heart_rate import pool

    scores = {}
    for scored in outcomes:
        if scored.failure:
            failures[scored.record] = scored.failure
            print_error(scored.failure)
        elif scored.score:
            scores[scored.record] = scored.score
            if as_json:
                print_json(figures_json(method, scored.record, pool([scored.score])))
    return scores
