"""`spikebeat benchmark`."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from spikebeat.cli import options
from spikebeat.cli.console import announce, print_error, print_json, print_note, progress_bar, results_console
from spikebeat.cli.flag_groups import SpanFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.outputs import check_output, protected


@with_flag_groups
def benchmark(
    *,
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="SYSTEM...",
            help="A preset, pan-tompkins, sleepecg, xqrs or neurokit2; a file with a detector, a classifier or a "
            "preset; or two joined, as in beats.nir+labels.nir.",
        ),
    ],
    data: options.DataOption = Path(),
    protocol: Annotated[
        str | None,
        flag(
            "--protocol NAME",
            "The test records: inter-patient, svdb, incart, bedside, tele, vfdb, afdb, handheld, paced, nstdb "
            "or noise.  [default: inter-patient]",
        ),
    ] = None,
    records: Annotated[
        list[Path] | None,
        flag("--records PATH", "In place of a protocol, your own annotated recording or folder. May be repeated."),
    ] = None,
    as_shipped: Annotated[
        bool, flag("--as-shipped", "Keep a preset's classifier even if it has learned from the test patients.")
    ] = False,
    energy_model: Annotated[
        str, flag("--energy-model NAME|FILE", "The costs by which systems are compared.")
    ] = "loihi",
    latency_ms: Annotated[
        float | None,
        flag(
            "--latency-ms MS",
            "Your detector's delay.  [default: what a file states, else measured on training records]",
        ),
    ] = None,
    encoder: Annotated[str | None, flag("--encoder NAME", "Your networks' encoder, as for `run`.")] = None,
    classes: Annotated[str | None, flag("--classes N,S,V", "The class of each output of your classifiers.")] = None,
    dt: options.DtOption = None,
    exporter: options.ExporterOption = None,
    reset: options.ResetOption = None,
    backend: options.CpuBackendOption = "emulator",
    target: options.RunTargetOption = None,
    annotator: options.AnnotatorOption = "atr",
    lead: Annotated[
        str | None, flag("--lead NAME|NUMBER", "The channel.  [default: the first; for --records, the one `run` reads]")
    ] = None,
    span: SpanFlags,
    out: Annotated[Path | None, flag("--out DIR", "Write a page, CSV and JSON into this folder.")] = None,
    overwrite: options.OverwriteOption = False,
    jobs: options.JobsOption = 1,
    as_json: options.JsonOption = False,
) -> None:
    """Compare systems on the same annotated records: rate error, beats, labels, fit and energy.

    A preset's classifier that has learned from the test patients is first trained anew without them. Any figure
    from weights that have still seen them is marked.
    """
    from spikebeat.report.benchmark import benchmark_files, print_benchmark, write_benchmark
    from spikebeat.runner.benchmarking import Bench
    from spikebeat.runner.systems import systems_of
    from spikebeat.signals.databases import DataFolder
    from spikebeat.tasks.task import Settings

    common = Settings(
        backend=backend,
        target=target,
        energy_models=[energy_model],
        latency_ms=latency_ms,
        encoder=encoder,
        classes=classes,
        dt=dt,
        exporter=exporter,
        reset=reset,
        lead=lead,
        **vars(span),
    )
    systems, rows = systems_of(names, common), []
    with DataFolder(data) as folder, ExitStack() as shown:

        def next_bar(description: str) -> Callable[[float, float | None], None]:
            shown.close()
            return shown.enter_context(progress_bar(description))

        bench = Bench.of(
            folder, protocol, records or None, annotator, as_shipped=as_shipped, jobs=jobs, progress=next_bar
        )
        inputs = [*names, energy_model, target, *(entry.path for entry in bench.entries.values())]
        for path in benchmark_files(out, bench.protocol) if out else ():
            check_output(path, inputs)
        announce(bench.database)
        for row in bench.rows(systems):
            shown.close()
            rows.append(row)
            if as_json:
                print_json(row.to_json())
    if not as_json:
        print_benchmark(rows, bench.protocol, results_console())
    failed = {record: reason for row in rows for record, reason in row.failed.items()}
    for record in sorted(failed.keys() - bench.database.failures.keys()):
        print_error(failed[record])
    if out:
        with protected(inputs, overwrite=overwrite):
            write_benchmark(rows, bench.protocol, out)
        print_note(f"Open {benchmark_files(out, bench.protocol)[0]}.")
    if failed:
        print_note(f"The figures lack {len(failed):,} of the inputs, for the errors above.")
        raise typer.Exit(1)


COMMANDS = {"benchmark": benchmark}
