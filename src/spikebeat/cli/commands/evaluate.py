"""`spikebeat evaluate beats`, `heart-rate` and `latency`: the ECG's networks against annotations."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from spikebeat.catalogue import load_task
from spikebeat.cli import options
from spikebeat.cli.console import announce, print_error, print_json, print_note, progress_bar, results_console
from spikebeat.cli.flag_groups import CompilerFlags, DetectorFlags, SpanFlags, StageFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.errors import SettingsError

_REPEATS = 3
LearningOption = Annotated[
    float,
    flag(
        "--learning-period SECONDS", "Leave the beats at the start of each record unscored. bxb leaves out 300.", min=0
    ),
]


@with_flag_groups
def evaluate_beats(
    stages: StageFlags,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="In place of --protocol: annotated recordings, or folders of them."),
    ] = None,
    protocol: Annotated[
        str | None, flag("--protocol NAME", "Which records train and test: inter-patient or patient-specific.")
    ] = None,
    data: options.DataOption = Path(),
    backend: options.CpuBackendOption = "emulator",
    baselines: Annotated[
        bool, flag("--baselines", "Score extremely randomised trees on the same features too.")
    ] = False,
    energy_model: options.EnergyModelOption = None,
    mismatch: options.MismatchOption = 0.0,
    seed: options.SeedOption = 0,
    repeats: Annotated[
        int, flag("--repeats N", "Train this many times, with seeds from --seed up.", min=1, max=100)
    ] = _REPEATS,
    annotator: options.AnnotatorOption = "atr",
    lead: options.LeadOption = None,
    fs_hz: options.FsOption = None,
    learning_s: LearningOption = 0.0,
    as_json: options.JsonOption = False,
) -> None:
    """Score beat labels, at the annotated beats and end to end.

    Under --protocol it trains the preset's classifier anew on the MIT-BIH Arrhythmia Database, which is --data or
    its folder mitdb. With --classifier, or on your own recordings, it scores the weights as they are. With
    --mismatch, --seed also chooses the one simulated chip that all repeats run on.
    """
    from spikebeat.report.label_scores import print_evaluation
    from spikebeat.runner.beat_evaluation import score_given, score_trained
    from spikebeat.runner.evaluation import find_annotated
    from spikebeat.runner.single import Runner
    from spikebeat.signals.databases import MITDB, DataFolder
    from spikebeat.tasks.ecg.evaluate.protocols import BeatProtocol, find_protocol
    from spikebeat.tasks.task import Settings

    if bool(paths) == bool(protocol):
        raise SettingsError("Give either --protocol inter-patient or patient-specific, or your annotated recordings.")
    if protocol and (lead or fs_hz or annotator != "atr"):
        raise SettingsError("--lead, --fs and --annotator are for your own recordings, and not for --protocol.")
    trains = protocol and not stages.classifier
    if not trains and (baselines or (seed and not mismatch) or repeats != _REPEATS):
        raise SettingsError("Given weights are not trained, so --baselines, --seed and --repeats have no effect.")
    chosen = replace(find_protocol(protocol) if protocol else BeatProtocol("records", (), ()), learning_s=learning_s)
    settings = Settings(**vars(stages), backend=backend, energy_models=energy_model, lead=lead, fs_hz=fs_hz)
    runner, summaries = Runner(load_task("ecg"), replace(settings, mismatch=mismatch, seed=seed)), []
    for note in runner.notes:
        print_note(note)
    if trains:
        lines = score_trained(chosen, data, runner, range(seed, seed + repeats), baselines, progress_bar)
    else:
        with DataFolder(data) as folder, progress_bar("Scoring") as progress:
            records = paths or folder.headers(f"{MITDB}/{number}" for number in chosen.testing).values()
            database = replace(find_annotated(records, annotator), learning_s=learning_s)
            announce(replace(database, failures={}))
            lines = iter([score_given(chosen, database, runner, progress)])
    for summary in lines:
        summaries.append(summary)
        if as_json:
            print_json(summary)
    if not as_json:
        print_evaluation(summaries[0], summaries[1:], results_console())
    if failed := summaries[0].get("failed"):
        for reason in failed.values():
            print_error(reason)
        raise typer.Exit(1)


@with_flag_groups
def evaluate_heart_rate(
    *,
    paths: options.RecordsArgument,
    stages: DetectorFlags,
    baselines: Annotated[bool, flag("--baselines", "Score the detectors of sleepecg, XQRS and NeuroKit2 too.")] = False,
    annotator: options.AnnotatorOption = "atr",
    backend: options.CpuBackendOption = "emulator",
    compiler: CompilerFlags,
    lead: options.ChannelOption = "0",
    span: SpanFlags,
    learning_s: LearningOption = 0.0,
    energy_model: options.EnergyModelOption = None,
    jobs: options.JobsOption = 1,
    as_json: options.JsonOption = False,
) -> None:
    """Score heart rate and beat detection against annotations, by record and overall."""
    from spikebeat.report.rate_scores import print_scores
    from spikebeat.runner.evaluation import Scored, find_annotated, score_baseline, score_preset, shown_lead
    from spikebeat.runner.single import Runner
    from spikebeat.tasks.ecg.evaluate.baselines import BASELINES
    from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, figures_json, pool
    from spikebeat.tasks.result import installed_versions
    from spikebeat.tasks.task import Settings

    settings = Settings(
        **vars(stages),
        classify=False,
        backend=backend,
        **vars(compiler),
        lead=lead,
        **vars(span),
        energy_models=energy_model,
    )
    runner = Runner(load_task("ecg"), settings)
    database = replace(find_annotated(paths, annotator), learning_s=learning_s)
    announce(database)
    for note in runner.notes:
        print_note(note)
    installed = [baseline for baseline in BASELINES if baselines and baseline.installed]
    for baseline in BASELINES:
        if baselines and baseline not in installed:
            print_note(f"{baseline.name} is not installed, and is left out. Install spikebeat's `baselines` extra.")

    name = stages.detector.name if stages.detector else runner.task.provenance["preset"]
    scores: dict[str, dict[str, RecordScore]] = {method: {} for method in (name, *(other.name for other in installed))}
    failures = {method: dict(database.failures if method == name else {}) for method in scores}

    def gather(method: str, scored: Scored) -> None:
        """Keep a record's score, and print its error or its line of JSON at once."""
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
    for other in installed:
        with progress_bar(other.name) as progress:
            for scored in score_baseline(shared, other, settings, jobs, progress):
                gather(other.name, scored)

    if as_json:
        common = {"annotator": database.annotator, "lead": shown_lead(lead), **span.to_json(), "learning_s": learning_s}
        ours = {"backend": backend, **vars(compiler), "target": runner.target}
        settings_of = {
            name: ours | {"liquid": runner.task.provenance["settings"]["liquid"], "versions": installed_versions()}
        }
        settings_of |= {other.name: {"version": other.version} for other in installed}
        for method, by_record in scores.items():
            overall = pool(by_record.values())
            print_json(
                figures_json(method, None, overall, failed=failures[method], settings=common | settings_of[method])
            )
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
    *,
    paths: options.RecordsArgument,
    stages: DetectorFlags,
    annotator: options.AnnotatorOption = "atr",
    backend: options.CpuBackendOption = "emulator",
    target: options.RunTargetOption = None,
    lead: options.ChannelOption = "0",
    span: SpanFlags,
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
    settings = Settings(**vars(stages), **vars(span), backend=backend, target=target, lead=lead)
    announce(database := find_annotated(paths, annotator))
    with progress_bar(stages.detector.name) as progress:
        latency = latency_of(database, settings, jobs, progress)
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
