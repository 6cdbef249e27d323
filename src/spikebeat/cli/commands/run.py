"""The tasks: `run`, `demo`, a command for each other task, and `report` on what they stored."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikebeat.catalogue import TASKS, load_task
from spikebeat.cli import options
from spikebeat.cli.console import print_error, print_note, print_result, progress_bar, results_console
from spikebeat.cli.flag_groups import BoardFlags, CompilerFlags, SpanFlags, StageFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.text import file_name

if TYPE_CHECKING:
    from spikebeat.tasks.task import Settings


@dataclass(frozen=True)
class BatchFlags:
    """Where the results of many recordings go, and what runs them."""

    out: options.ResumedFolderOption = None
    overwrite: options.OverwriteOption = False
    as_json: options.JsonOption = False
    details: options.DetailsOption = False
    jobs: options.JobsOption = 1
    scheduler: options.SchedulerOption = None


@with_flag_groups
def run(
    *,
    inputs: options.InputsArgument,
    stages: StageFlags,
    batch: BatchFlags,
    backend: options.BackendOption = None,
    lead: options.LeadOption = None,
    span: SpanFlags,
    no_classifier: options.NoClassifierOption = False,
    species: options.SpeciesOption = None,
    energy_models: options.EnergyModelOption = None,
    battery_mah: options.BatteryOption = None,
    radio: options.RadioOption = None,
    compiler: CompilerFlags,
    board: BoardFlags,
    measure_power: Annotated[bool, flag("--measure-power", "Read the power probe of a Loihi 2.")] = False,
) -> None:
    from spikebeat.tasks.task import Settings

    settings = Settings(
        **vars(stages),
        backend=backend,
        lead=lead,
        **vars(span),
        classify=not no_classifier,
        species=species,
        energy_models=energy_models,
        battery_mah=battery_mah,
        radio=radio,
        **vars(compiler),
        board=board.chosen,
        measure_power=measure_power,
    )
    _run_task("ecg", inputs, settings, batch)


run.__doc__ = TASKS["ecg"][1]


def task_command(task: str) -> Callable[..., None]:
    """The command of a task in the catalogue."""

    @with_flag_groups
    def command(
        *,
        inputs: options.InputsArgument,
        batch: BatchFlags,
        backend: options.BackendOption = None,
        weights: options.WeightsOption = None,
        lead: Annotated[
            str | None,
            flag(
                "--lead NAME|NUMBER",
                "The one channel to use, by name or counted from 0.  "
                "[default: every lead for rhythm, every PPG for pulse]",
            ),
        ] = None,
        span: SpanFlags,
        energy_models: options.EnergyModelOption = None,
        target: options.TargetOption = "loihi2",
        prune: options.PruneOption = False,
        board: BoardFlags,
    ) -> None:
        from spikebeat.tasks.task import Settings

        settings = Settings(
            backend=backend,
            weights=weights,
            lead=lead,
            **vars(span),
            energy_models=energy_models,
            target=target,
            prune=prune,
            board=board.chosen,
        )
        _run_task(task, inputs, settings, batch)

    command.__doc__ = f"{TASKS[task][1]}\n\nIt gives activity and energy too. It is a research tool, and no diagnosis."
    return command


def demo(
    backend: options.BackendOption = None,
    preset: options.PresetOption = "default",
    target: options.RunTargetOption = None,
    energy_models: options.EnergyModelOption = None,
    battery_mah: options.BatteryOption = None,
    radio: options.RadioOption = None,
    out: options.OutFolderOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    details: options.DetailsOption = False,
) -> None:
    """Do what `run` does, on five real minutes of ECG that come with sleepecg."""
    from spikebeat.report import write_subject
    from spikebeat.runner.naming import InputId, choose_slot
    from spikebeat.runner.single import Runner
    from spikebeat.signals.demo import demo_recording
    from spikebeat.tasks.task import Settings

    settings = Settings(
        backend=backend, preset=preset, target=target, energy_models=energy_models, battery_mah=battery_mah, radio=radio
    )
    with progress_bar("demo") as progress:
        progress(0, None)
        result = Runner(load_task("ecg"), settings).run_recording(demo_recording(), progress)
    input_id = InputId.of([])  # the demo reads no file of the user's
    if out:
        result = replace(result, provenance=replace(result.provenance, fingerprint=input_id.fingerprint()))
    print_result(result, as_json, details)
    if out:
        slot = choose_slot(out, type(result), [file_name(result.subject)], input_id, result=result, overwrite=overwrite)
        with slot.writing():
            write_subject(result, out, slot.name)
        if slot.note:
            print_note(slot.note)
        print_note(f"Open {slot.json_path.with_suffix('.html')}")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `--out` of a task wrote.")],
    energy_model: Annotated[
        list[str] | None,
        flag(
            "--energy-model NAME|FILE",
            "Costs to price with, beside cxquad, loihi and loihi2. May be repeated.  [default: the stored ones]",
        ),
    ] = None,
    battery_mah: Annotated[
        float | None,
        flag("--battery-mah MAH", "The capacity of the device's battery.  [default: the stored one]"),
    ] = None,
    radio: Annotated[
        str | None, flag("--radio MODE", "What the radio sends: raw, beats or episodes.  [default: the stored one]")
    ] = None,
    out: Annotated[
        Path | None,
        flag("--out DIR", "Write into this folder, and leave the stored one as it is.  [default: in place]"),
    ] = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    details: options.DetailsOption = False,
) -> None:
    """Price stored results again and redraw their pages, with no new simulation."""
    from spikebeat.report.folder import of_task, redraw_folder
    from spikebeat.report.terminal import print_cohort

    with progress_bar("Drawing") as progress:
        by_task, unreadable = redraw_folder(
            folder,
            out=out,
            energy_models=energy_model,
            battery_mah=battery_mah,
            radio=radio,
            overwrite=overwrite,
            progress=progress,
            warn=print_note,
            on_result=lambda result: print_result(result, as_json) if as_json else None,
        )
    for redrawn in by_task:
        if not as_json and len(redrawn.summaries) == 1:
            print_result(redrawn.result, as_json, details)
        elif not as_json:
            print_cohort(redrawn.summaries, of_task(unreadable, redrawn.result.task), results_console(), details)
        print_note(f"Open {redrawn.page}")
    for failure in unreadable:
        print_error(failure.reason)
    if unreadable:
        raise typer.Exit(1)


def _run_task(task: str, inputs: list[Path], settings: "Settings", flags: BatchFlags) -> None:
    from spikebeat.report import Failure, summarise, write_subject
    from spikebeat.report.folder import extend_cohort, has_cohort
    from spikebeat.report.terminal import print_cohort
    from spikebeat.runner.batch import run_batch
    from spikebeat.runner.finding import find_recordings
    from spikebeat.runner.job import Output
    from spikebeat.runner.single import Runner

    out, as_json = flags.out, flags.as_json
    runner = Runner(load_task(task), settings)
    entries = find_recordings(inputs, runner.task.is_reference)
    alone, summaries, failures, reused = len(entries) == 1, [], [], 0
    succeeded = []
    # The table of a single subject shows its notes itself.
    notes_apart = as_json or not alone
    for note in runner.notes if notes_apart else ():
        print_note(note)
    with progress_bar(entries[0].path.name if alone else f"{len(entries):,} recordings") as progress:
        progress(0, None)
        output = Output(out, write_subject, flags.overwrite) if out else None
        batch = run_batch(
            entries, runner, out=output, jobs=flags.jobs, scheduler=flags.scheduler, progress=progress, warn=print_note
        )
        with closing(batch):
            for outcome in batch:
                reused += outcome.reused
                if (result := outcome.result) is None:
                    failures.append(Failure(str(outcome.entry.path), str(outcome.failure)))
                    print_error(failures[-1].reason)
                    continue
                summaries.append(summarise(result, outcome.entry.name))
                succeeded.append(outcome.entry.path)
                if outcome.naming_note:
                    print_note(outcome.naming_note)
                if as_json:
                    print_result(result, as_json)
                for note in result.notes if notes_apart else ():
                    if note not in runner.notes:
                        print_note(f"{outcome.entry.name}: {note}")
    if alone and result and not as_json:
        print_result(result, as_json, flags.details)
    elif not alone and not as_json:
        print_cohort(summaries, failures, results_console(), flags.details)
    elif not alone and failures:
        print_note(f"{len(failures):,} of {len(entries):,} inputs failed.")
    if reused:
        print_note(f"{reused:,} of {len(entries):,} already in {out}, from the same input and settings: not run again.")
    if out and not alone:
        print_note(f"Open {extend_cohort(out, task, summaries, failures, succeeded=succeeded)}")
    elif out and summaries:
        if has_cohort(out, task):
            extend_cohort(out, task, summaries, [], succeeded=succeeded)
        print_note(f"Open {out / f'{summaries[0].stem}.html'}")
    if failures:
        raise typer.Exit(1)


COMMANDS = {"run": run, "demo": demo, "report": report}
