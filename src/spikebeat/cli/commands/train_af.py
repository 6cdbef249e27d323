"""`spikebeat train af`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from spikebeat.catalogue import load_preset
from spikebeat.cli import options, training
from spikebeat.cli.console import print_json, progress_bar
from spikebeat.cli.options import flag
from spikebeat.text import printable


def train_af_command(
    records: options.RecordsArgument,
    out: Annotated[Path, flag("--out FILE", "Write the weights here, for `train classifier --af`.")],
    exclude: options.ExcludeOption = None,
    seed: options.SeedOption = 0,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Train the neuron that finds atrial fibrillation, from records whose annotations mark the rhythm.

    Where beats are annotated too, only their times are used, and the record needs no signal. Elsewhere the default
    liquid finds them. Beats outside an annotated (AFIB count as free of it.
    """
    import numpy as np

    from spikebeat.backends import deploy
    from spikebeat.tasks.ecg.train.af import Piece, pieces_of, train_af

    training.check_out(out, overwrite)
    paths, trained_on = training.chosen_records(records, exclude)
    preset, rng = load_preset("default"), np.random.default_rng(seed)
    deployed, pieces = deploy("emulator", preset.detector.target), list[Piece]()
    with deployed(preset.detector.network()) as backend, progress_bar("Reading beats") as report:
        for done, path in enumerate(paths.values(), 1):
            pieces += pieces_of(path, preset, backend, rng)
            report(done, len(paths))
    weights = replace(train_af(pieces, trained_on, rng), records=training.record_names(paths.values()))
    with training.saving(out, overwrite) as scratch:
        weights.save(scratch)

    beats, af_beats = sum(len(piece.in_af) for piece in pieces), sum(int(piece.in_af.sum()) for piece in pieces)
    if as_json:
        about = {"trained_on": trained_on, "seed": seed, "beats": beats, "af_beats": af_beats}
        print_json({"schema": 1, "out": str(out), **about})
    else:
        print(printable(f"Wrote {out}: trained on {trained_on}, with {beats:,} beats, {af_beats:,} of them in AF."))


COMMANDS = {"train af": train_af_command}
