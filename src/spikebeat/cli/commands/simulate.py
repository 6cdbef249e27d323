"""`spikebeat simulate`: run any network on its own test set."""

from contextlib import nullcontext
from enum import Enum
from pathlib import Path
from typing import Annotated

from spikebeat.cli import options
from spikebeat.cli.console import print_note, print_result, progress_bar
from spikebeat.cli.flag_groups import BoardFlags, CompilerFlags, with_flag_groups
from spikebeat.cli.options import flag


class Readout(str, Enum):
    SUM = "sum"
    MAX = "max"
    LAST = "last"


@with_flag_groups
def simulate(
    *,
    network: options.NetworkArgument,
    inputs: Annotated[
        Path,
        flag("--input SPIKES", "The test set: .npy or .npz, of shape (steps, channels) or (samples, steps, channels)."),
    ],
    labels: Annotated[Path | None, flag("--labels FILE", "A class from 0 for each sample: .npy, .npz or text.")] = None,
    dt: options.DtOption = None,
    input_shape: options.InputShapeOption = None,
    exporter: options.ExporterOption = None,
    reset: options.ResetOption = None,
    analogue: Annotated[
        bool, flag("--analogue", "Take the input as analogue values, which multiply the first weights.")
    ] = False,
    output: Annotated[
        str | None,
        flag(
            "--output NAME",
            "The population whose neurons stand for the classes.  [default: the last that feeds no other]",
        ),
    ] = None,
    readout: Annotated[
        Readout, flag("--readout", "How an output neuron's spikes or voltages are reduced over time to its score.")
    ] = Readout.SUM,
    no_floating: Annotated[bool, flag("--no-floating", "Leave the comparison with floating point out.")] = False,
    no_input_lag: Annotated[
        bool, flag("--no-input-lag", "Remove the one-step delay between the input and a chip's first layer.")
    ] = False,
    backend: options.BackendOption = None,
    compiler: CompilerFlags,
    energy_models: options.EnergyModelOption = None,
    board: BoardFlags,
    out: options.OutFolderOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    details: options.DetailsOption = False,
) -> None:
    """Run any network on a test set, for its accuracy in fixed and floating point, its activity and its energy.

    Each sample starts from rest. --out writes a page, the JSON, a row for each sample, and spikes.npz.
    """
    from spikebeat.report.simulation import spikes_scratch, write_simulation
    from spikebeat.runner import simulation

    with spikes_scratch(out) if out else nullcontext() as spikes, progress_bar(inputs.name) as progress:
        progress(0, None)
        result = simulation.simulate(
            network,
            inputs,
            labels=labels,
            dt=dt,
            input_shape=options.chosen_shape(input_shape),
            exporter=exporter,
            reset=reset,
            analogue=analogue,
            output=output,
            readout=readout.value,
            floating=not no_floating,
            input_lag=not no_input_lag,
            backend=backend,
            **vars(compiler),
            board=board.chosen,
            energy_models=energy_models or (),
            spikes_file=spikes,
            progress=progress,
        )
        page, naming_notes = None, list[str]()
        if out and spikes:
            page, naming_notes = write_simulation(result, spikes, out, [network, inputs, labels], overwrite)
    for note in (*(result.notes if as_json else ()), *naming_notes):
        print_note(note)
    print_result(result, as_json, details)
    if page:
        print_note(f"Open {page}")


COMMANDS = {"simulate": simulate}
