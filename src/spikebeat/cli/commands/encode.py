"""`spikebeat encode`."""

from pathlib import Path
from typing import Annotated

import typer

from spikebeat.cli import options
from spikebeat.cli.console import print_error, print_json, print_note, progress_bar
from spikebeat.cli.flag_groups import SpanFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.errors import SpikebeatError


@with_flag_groups
def encode(
    *,
    inputs: options.InputsArgument,
    out: Annotated[
        Path, flag("--out FILE|DIR", "A file that ends in .npz, for one recording; else a folder, for a file each.")
    ],
    encoder: Annotated[
        str, flag("--encoder NAME", "levels or delta, with any settings after commas: delta,step_ms=2,threshold=0.05.")
    ] = "levels",
    annotator: options.AnnotatorOption = "atr",
    lead: options.LeadOption = None,
    span: SpanFlags,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Turn ECGs into spikes, to train your own network.

    Each file has `spikes` and `dt`. With annotations it also has `beat_steps`, `beat_labels`, and two inputs for a
    classifier: `codes` and `windows`.
    """
    from spikebeat.outputs import protected
    from spikebeat.runner.encoding import encode_source
    from spikebeat.runner.finding import find_recordings
    from spikebeat.tasks.ecg.encoders.choice import parse_encoder

    chosen, entries = parse_encoder(encoder), find_recordings(inputs)
    is_file = out.suffix.lower() == ".npz"
    if is_file and len(entries) > 1:
        raise SpikebeatError(f"There are {len(entries):,} recordings, and {out} holds one. Give --out a folder.")
    failures = 0
    with progress_bar("Encoding") as progress:
        for done, entry in enumerate(entries):
            progress(done, len(entries))
            path = out if is_file else out / f"{entry.name}.spikes.npz"
            try:
                if entry.problem:
                    raise SpikebeatError(entry.problem)
                encoded = encode_source(entry.path, chosen, annotator, lead=lead, **vars(span))
                with protected([other.path for other in entries], overwrite=overwrite):
                    encoded.save(path)
            except SpikebeatError as error:
                failures += 1
                print_error(str(error))
                continue
            steps, channels = encoded.spikes.shape
            beats = None if encoded.beat_steps is None else len(encoded.beat_steps)
            if as_json:
                shape = {"steps": steps, "channels": channels, "dt": encoded.dt, "beats": beats}
                print_json({"schema": 1, "out": str(path), "encoder": encoded.encoder, **shape})
            else:
                labelled = "no annotations" if beats is None else f"{beats:,} annotated beats"
                print_note(
                    f"Wrote {path}: {steps:,} steps of {1000 * encoded.dt:g} ms, {channels} channels, {labelled}."
                )
    if failures:
        raise typer.Exit(1)


COMMANDS = {"encode": encode}
