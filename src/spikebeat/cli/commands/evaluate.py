"""`spikebeat evaluate beats` and `evaluate heart-rate`: the presets against annotations."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from spikebeat.catalogue import load_preset, load_task
from spikebeat.cli import options
from spikebeat.cli.console import announce, print_error, print_json, print_note, progress_bar, results_console
from spikebeat.cli.flag_groups import DetectorFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.errors import SettingsError

LearningOption = Annotated[
    float,
    flag(
        "--learning-period SECONDS", "Leave the beats at the start of each record unscored. bxb leaves out 300.", min=0
    ),
]


def evaluate_beats(
    protocol: Annotated[
        str, flag("--protocol NAME", "Which records train and test: inter-patient or patient-specific.")
    ],
    data: options.DataOption = Path(),
    backend: options.CpuBackendOption = "emulator",
    baselines: Annotated[
        bool, flag("--baselines", "Score extremely randomised trees on the same measures too.")
    ] = False,
    preset: options.PresetOption = "default",
    energy_model: options.EnergyModelOption = None,
    seed: options.SeedOption = 0,
    repeats: Annotated[
        int, flag("--repeats N", "Train this many times, with seeds from --seed up.", min=1, max=100)
    ] = 3,
    learning_s: LearningOption = 0.0,
    as_json: options.JsonOption = False,
) -> None:
    """Train the beat classifier anew under a protocol, and score it at annotated beats and end to end.

    It needs the MIT-BIH Arrhythmia Database, in --data or in its folder mitdb.
    """
    from spikebeat.backends import deploy
    from spikebeat.energy import load_energy_models
    from spikebeat.tasks.ecg.evaluate import protocols
    from spikebeat.tasks.ecg.evaluate.methods import BASELINE, ForestMethod, Method, method_for

    chosen, own, models = protocols.find_protocol(protocol), load_preset(preset), load_energy_models(energy_model)
    chosen = replace(chosen, learning_s=learning_s)
    kind: Any = type(own.classifier)
    deployed = deploy(backend, kind.target)
    # The papers' classifiers have no features of their own.
    with_features: Any = type(load_preset("assisted").classifier) if own.is_paper else kind
    rivals = [ForestMethod(with_features, deployed)] if baselines else []
    find_beats = protocols.beat_finder(own, deploy(backend, own.detector.target))
    seeds = list(range(seed, seed + repeats))

    def summarised(name: str, method: Method, runs_on: str | None) -> dict[str, Any]:
        with progress_bar(f"{chosen.name}, {name}") as report:
            outcomes = protocols.evaluate(chosen, data, method, seeds, find_beats, report)
        summary = protocols.summarise_evaluation(chosen, runs_on, seeds, outcomes, models, method.operations, name)
        if as_json:
            print_json(summary)
        return summary

    summary = summarised(Path(preset).name, method_for(kind, deployed), backend)
    others = [summarised(BASELINE, rival, None) for rival in rivals]
    if not as_json:
        protocols.print_evaluation(summary, others, results_console())


@with_flag_groups
def evaluate_heart_rate(
    paths: options.RecordsArgument,
    stages: DetectorFlags,
    baselines: Annotated[bool, flag("--baselines", "Score the detectors of sleepecg, XQRS and NeuroKit2 too.")] = False,
    annotator: options.AnnotatorOption = "atr",
    backend: options.CpuBackendOption = "emulator",
    target: options.RunTargetOption = None,
    prune: options.PruneOption = False,
    mismatch: options.MismatchOption = 0.0,
    seed: options.SeedOption = 0,
    lead: options.ChannelOption = "0",
    fs_hz: options.FsOption = None,
    from_s: options.FromOption = 0.0,
    to_s: options.ToOption = None,
    learning_s: LearningOption = 0.0,
    energy_model: options.EnergyModelOption = None,
    jobs: options.JobsOption = 1,
    as_json: options.JsonOption = False,
) -> None:
    """Score heart rate and beat detection against annotations, by record and overall."""
    from spikebeat.runner.evaluation import Scored, find_annotated, score_baseline, score_preset, shown_lead
    from spikebeat.runner.single import Runner
    from spikebeat.tasks.ecg.evaluate.baselines import BASELINES
    from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, figures_json, pool, print_scores
    from spikebeat.tasks.result import installed_versions
    from spikebeat.tasks.task import Settings

    settings = Settings(
        **vars(stages),
        classify=False,
        backend=backend,
        target=target,
        prune=prune,
        mismatch=mismatch,
        seed=seed,
        lead=lead,
        fs_hz=fs_hz,
        from_s=from_s,
        to_s=to_s,
        energy_models=energy_model,
    )
    runner = Runner(load_task("ecg"), settings)
    database = replace(find_annotated(paths, annotator), learning_s=learning_s)
    announce(database)
    for note in runner.notes:
        print_note(note)
    rivals = [baseline for baseline in BASELINES if baselines and baseline.installed]
    for baseline in BASELINES:
        if baselines and baseline not in rivals:
            print_note(f"{baseline.name} is not installed, and is left out. Install spikebeat's `baselines` extra.")

    name = stages.detector.name if stages.detector else runner.task.provenance["preset"]
    scores: dict[str, dict[str, RecordScore]] = {method: {} for method in (name, *(rival.name for rival in rivals))}
    failures = {method: dict(database.failures if method == name else {}) for method in scores}

    def gather(method: str, scored: Scored) -> None:
        """Errors, and lines of JSON, are printed as they come."""
        if scored.failure:
            failures[method][scored.record] = scored.failure
            print_error(scored.failure)
        elif scored.score:
            scores[method][scored.record] = scored.score
            if as_json:
                print_json(figures_json(method, scored.record, pool([scored.score])))

    with progress_bar(name) as progress:
        progress(0, None)
        for scored in score_preset(database, settings, jobs, progress):
            gather(name, scored)
    if not scores[name]:
        raise typer.Exit(1)
    # The baselines get the records that the preset was scored on, so that the figures can be compared.
    shared = replace(database, entries=[entry for entry in database.entries if entry.subject in scores[name]])
    for rival in rivals:
        with progress_bar(rival.name) as progress:
            for scored in score_baseline(shared, rival, settings, jobs, progress):
                gather(rival.name, scored)

    if as_json:
        span = {"annotator": database.annotator, "lead": shown_lead(lead), "from_s": from_s, "to_s": to_s}
        span |= {"learning_s": learning_s} | ({"fs": fs_hz} if fs_hz else {})
        ours = {"backend": backend, "target": runner.target, "prune": prune, "mismatch": mismatch, "seed": seed}
        made = {name: ours | {"liquid": runner.task.provenance["settings"]["liquid"], "versions": installed_versions()}}
        made |= {rival.name: {"version": rival.version} for rival in rivals}
        for method, by_record in scores.items():
            overall = pool(by_record.values())
            print_json(figures_json(method, None, overall, failed=failures[method], settings=span | made[method]))
    else:
        ran = f"Preset {name}, backend {backend}, target {runner.target}, lead {shown_lead(lead)}"
        ran += f", beats scored after {learning_s:g} s" if learning_s else ""
        print_scores(scores, runner.energy_models, f"{ran}, against .{database.annotator}", results_console())
    for method, failed in failures.items():
        if failed:
            print_note(f"The figures of {method} lack {len(failed):,} of the inputs, for the errors above.")
    if any(failures.values()):
        raise typer.Exit(1)


@with_flag_groups
def evaluate_latency(
    paths: options.RecordsArgument,
    stages: DetectorFlags,
    annotator: options.AnnotatorOption = "atr",
    backend: options.CpuBackendOption = "emulator",
    target: options.RunTargetOption = None,
    lead: options.ChannelOption = "0",
    fs_hz: options.FsOption = None,
    from_s: options.FromOption = 0.0,
    to_s: options.ToOption = None,
    jobs: options.JobsOption = 1,
    as_json: options.JsonOption = False,
) -> None:
    """Measure the time from an annotated beat to the spike of your --detector, for --latency-ms.

    Give it training records, and not those that will score the detector.
    """
    from spikebeat.runner.evaluation import find_annotated, latency_of
    from spikebeat.tasks.result import SCHEMA
    from spikebeat.tasks.task import Settings

    if stages.detector is None:
        raise SettingsError("Give your network with --detector. A preset knows its own latency.")
    span: dict[str, Any] = {"lead": lead, "fs_hz": fs_hz, "from_s": from_s, "to_s": to_s}
    announce(database := find_annotated(paths, annotator))
    with progress_bar(stages.detector.name) as progress:
        latency = latency_of(database, Settings(**vars(stages), backend=backend, target=target, **span), jobs, progress)
    for reason in latency.failed.values():
        print_error(reason)
    if as_json:
        print_json({"schema": SCHEMA, **asdict(latency)})
    else:
        print(
            f"It fires {latency.latency_ms:g} ms after a beat (5th to 95th percentile: {latency.p5_ms:g} to "
            f"{latency.p95_ms:g} ms), for {latency.answered:,} of {latency.beats:,} beats.\n"
            f"Give --latency-ms {latency.latency_ms:g}, or put latency_ms into the network's metadata."
        )
    if latency.failed or database.failures:
        raise typer.Exit(1)


COMMANDS = {
    "evaluate beats": evaluate_beats,
    "evaluate heart-rate": evaluate_heart_rate,
    "evaluate latency": evaluate_latency,
}
