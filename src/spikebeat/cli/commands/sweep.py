"""`spikebeat sweep`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from spikebeat.catalogue import load_preset
from spikebeat.cli import options
from spikebeat.cli.console import announce, print_error, print_json, print_note, progress_bar, results_console
from spikebeat.cli.flag_groups import SpanFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.errors import SpikebeatError
from spikebeat.outputs import check_output, protected


@with_flag_groups
def sweep(
    *,
    paths: options.RecordsArgument,
    step_ms: Annotated[
        list[str] | None, flag("--step-ms A,B,...", "Lengths of a step to try, in ms. Only `assisted` has several.")
    ] = None,
    encoder_threshold: Annotated[
        list[str] | None,
        flag("--encoder-threshold A,B,...", "Thresholds of the encoder to try: the size of signal that makes a spike."),
    ] = None,
    neurons: Annotated[list[str] | None, flag("--neurons A,B,...", "Sizes of the liquid to try.")] = None,
    weight_bits: Annotated[
        list[str] | None, flag("--weight-bits A,B,...", "Bits of a weight's magnitude to try.")
    ] = None,
    preset: Annotated[
        str,
        flag("--preset NAME|FILE", "Where to start: default, low-power, assisted or a file."),
    ] = "default",
    energy_model: Annotated[str, flag("--energy-model NAME|FILE", "The costs by which points are compared.")] = "loihi",
    level: Annotated[
        str, flag("--level NAME", "The level of energy to compare: events, dynamic or total.")
    ] = "dynamic",
    save: Annotated[
        Path | None, flag("--save FILE", "Write the point with the lowest error within --budget as a preset.")
    ] = None,
    budget: Annotated[
        float | None,
        flag("--budget SHARE", "For --save: the most energy allowed. 0.5 is half the preset's.  [default: 1]"),
    ] = None,
    out: options.OutFolderOption = None,
    overwrite: options.OverwriteOption = False,
    annotator: options.AnnotatorOption = "atr",
    lead: options.ChannelOption = "0",
    span: SpanFlags,
    backend: options.CpuBackendOption = "emulator",
    target: options.RunTargetOption = None,
    jobs: options.JobsOption = 1,
    as_json: options.JsonOption = False,
) -> None:
    """Trade accuracy against energy: score the liquid at many settings, and find the Pareto front.

    Given no values, it tries a higher threshold, fewer neurons and fewer bits than the preset has, and for
    `assisted` longer steps. The energy is that of chip and host together.
    --out gets a picture, the table as CSV and JSON, and each point as a file for `run --preset`.
    """
    from spikebeat.report.sweep import (
        PICTURE,
        PRESETS,
        print_sweep,
        repeats_stored_sweep,
        sweep_files,
        sweep_json,
        write_sweep,
    )
    from spikebeat.runner.evaluation import find_annotated, shown_lead
    from spikebeat.runner.sweep import make_grid, run_sweep
    from spikebeat.tasks.ecg.assembly import assemble
    from spikebeat.tasks.ecg.presets import PresetSettings, save_preset
    from spikebeat.tasks.result import installed_versions
    from spikebeat.tasks.task import Settings

    if budget is not None and not (save and 0 < budget < math.inf):
        raise SpikebeatError("--budget takes a share above 0, and goes with --save FILE.")
    asked = {"step_ms": step_ms, "encoder_threshold": encoder_threshold, "neurons": neurons, "weight_bits": weight_bits}
    base, _ = assemble(Settings(preset=preset, target=target), load_preset)
    if not isinstance(base.settings, PresetSettings) or base.is_paper:
        raise SpikebeatError(f"The settings of {preset} are its paper's. Sweep default, low-power or assisted.")
    grid = make_grid(base.settings, {name: values or [] for name, values in asked.items()})
    inputs = [preset, energy_model, target]
    for path in sweep_files(out) if out else ():
        check_output(path, inputs)
    if save:
        check_output(save, inputs, "Give --save another name.")
    database = find_annotated(paths, annotator)
    announce(replace(database, failures={}))
    settings = Settings(
        preset=preset, energy_models=[energy_model], backend=backend, target=target, lead=lead, **vars(span)
    )
    provenance: dict[str, Any] = {"backend": backend, "target": target, "lead": shown_lead(lead), **span.to_json()}
    provenance |= {"preset": grid[0].model_dump(), "annotator": database.annotator, "versions": installed_versions()}

    with progress_bar(f"{len(grid):,} points") as progress:
        progress(0, None)
        for number, swept in enumerate(run_sweep(grid, database, settings, level, jobs, progress)):
            for _, reason in () if number else swept.failed_records:
                print_error(reason)
            if out:
                may_replace = overwrite or number > 0 or repeats_stored_sweep(swept, provenance, grid, out)
                with protected(inputs, overwrite=may_replace):
                    write_sweep(swept, provenance, out)
    if as_json:
        print_json(sweep_json(swept, provenance))
    else:
        print_sweep(swept, results_console())
    for liquid, reason in swept.failed_points:
        print_note(f"Left out: {', '.join(f'{name} {getattr(liquid, name):g}' for name in asked)}. {reason}")
    print_note(
        f"Open {out / PICTURE}. Each point is a file for `run --preset` in {out / PRESETS}."
        if out
        else "--out DIR draws the picture, and saves each point as a preset."
    )
    if save:
        best = swept.best_within(budget or 1.0)
        with protected(inputs, overwrite=overwrite):
            save_preset(best.settings, save)
        print_note(f"Point {best.number} is saved as {save}. Give it to `spikebeat run` with --preset.")
    if swept.failed_records:
        raise typer.Exit(1)


COMMANDS = {"sweep": sweep}
