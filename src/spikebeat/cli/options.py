"""Flags that several commands share, so that one idea has one name."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from spikebeat.catalogue import NETWORK_NAMES, PRESETS
from spikebeat.errors import SpikebeatError
from spikebeat.training.origin import FOLDS


def flag(usage: str, text: str, **limits: Any) -> Any:
    """`usage` is as `--help` shows it, such as "--out DIR"."""
    name, _, value = usage.partition(" ")
    return typer.Option(name, metavar=value or None, help=text, **limits)


NetworkArgument = Annotated[
    str, typer.Argument(metavar="NETWORK", help=f"{', '.join(NETWORK_NAMES)}, or a file: a saved network, NIR or netx.")
]
DtOption = Annotated[
    float | None,
    flag(
        "--dt SECONDS",
        "The step that a network's file was trained with.  [default: the file's; else 0.0001 for NIR, 0.001 for netx]",
    ),
]
ExporterOption = Annotated[
    str | None,
    flag(
        "--exporter NAME",
        "A NIR file's exporter: snntorch, spikingjelly, norse, sinabs or rockpool; or nir for NIR's own equations.  "
        "[default: inferred from the file]",
    ),
]
ResetOption = Annotated[
    str | None,
    flag(
        "--reset KIND",
        "How a NIR file's neurons were trained to reset: zero, subtract, or subtract-same-step for snnTorch's "
        "reset_delay=False.  [default: zero; subtract for Rockpool]",
    ),
]
InputShapeOption = Annotated[
    str | None,
    flag("--input-shape 3,16,16", "The shape of the network's input, in PyTorch's order, where its file lacks it."),
]
BackendOption = Annotated[
    str | None,
    flag(
        "--backend NAME",
        "What runs the networks: lava, lava-stock, emulator, loihi2 or cortex-m.  "
        "[default: lava where it is installed, else emulator]",
    ),
]
TargetOption = Annotated[
    str, flag("--target NAME|FILE", "The chip to compile for: loihi2, loihi1, cxquad, cortex-m4 or a TOML file.")
]
RunTargetOption = Annotated[
    str | None,
    flag(
        "--target NAME|FILE",
        "The chip to compile for: loihi2, loihi1, cxquad, cortex-m4, nrf52832 or a TOML file. cpu is floating point.  "
        "[default: loihi2; cpu for a paper's network]",
    ),
]
PresetOption = Annotated[
    str,
    flag(
        "--preset NAME|FILE",
        f"The design of the ECG's networks: {', '.join(PRESETS)}, a TOML file, or a file from `train liquid`.",
    ),
]
NoClassifierOption = Annotated[bool, flag("--no-classifier", "Run the liquid alone, and label beats Q.")]
SpeciesOption = Annotated[
    str | None,
    flag(
        "--species NAME|SCALE",
        "Whose heart it is: human, infant, dog, rabbit, rat or mouse; or how many times as fast to clock the networks, "
        "from 1 to 12.  [default: an adult human, with a check that the signal is such an ECG]",
    ),
]
EnergyModelOption = Annotated[
    list[str] | None,
    flag("--energy-model NAME|FILE", "More costs to price with, beside cxquad, loihi and loihi2. May be repeated."),
]
RadioOption = Annotated[
    str | None, flag("--radio MODE", "What the device's radio sends: raw, beats or episodes.  [default: beats]")
]
BatteryOption = Annotated[
    float | None, flag("--battery-mah MAH", "The capacity of the device's battery.  [default: 220, a CR2032]")
]
LeadOption = Annotated[
    str | None,
    flag("--lead NAME|NUMBER", "The channel to read, by name or counted from 0.  [default: II, or the first ECG]"),
]
FsOption = Annotated[float | None, flag("--fs HZ", "The sampling rate, where the input has none of its own.")]
FromOption = Annotated[
    float, flag("--from S", "Start this many seconds into the recording. Times still count from its start.")
]
ToOption = Annotated[float | None, flag("--to S", "Stop this many seconds into the recording.  [default: its end]")]
PruneOption = Annotated[
    bool, flag("--prune", "Drop a neuron's weakest inputs where it has more than the target allows.")
]
MismatchOption = Annotated[
    float, flag("--mismatch SHARE", "Device variation of an analogue chip: 0.1 is 10%. Only the emulator runs it.")
]
OutFolderOption = Annotated[Path | None, flag("--out DIR", "Write the files into this folder.")]
ResumedFolderOption = Annotated[
    Path | None,
    flag("--out DIR", "Write pages, tables and JSON here. An input whose result is already there is not run again."),
]
OverwriteOption = Annotated[
    bool,
    flag("--overwrite", "Replace spikebeat's own earlier output of the same name. Inputs and other files are kept."),
]
JsonOption = Annotated[bool, flag("--json", "Print JSON, one object a line, in place of tables.")]
DetailsOption = Annotated[bool, flag("--details", "After the answer, print the tables and assumptions behind it.")]
SeedOption = Annotated[int, flag("--seed N", "The seed of every random choice.", min=0)]
CpuBackendOption = Annotated[str, flag("--backend NAME", "What runs the networks: emulator, lava or lava-stock.")]
InputsArgument = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Files, WFDB records with or without .hea, or folders.")
]
SchedulerOption = Annotated[str | None, flag("--scheduler ADDRESS", "Run on the workers of this Dask scheduler.")]
WeightsOption = Annotated[Path | None, flag("--weights FILE", "A file from `train`.  [default: the shipped network]")]
JobsOption = Annotated[int, flag("--jobs N", "Recordings to run at once; -1 is one for each processor.")]

# For annotated records.
RecordsArgument = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="Recordings with annotations beside them, or folders of them.")
]
AnnotatorOption = Annotated[
    str, flag("--annotator EXTENSION", "The extension of the files that hold the reference beats.")
]
ChannelOption = Annotated[str, flag("--lead NAME|NUMBER", "The channel to read, by name or counted from 0.")]

# For the databases of the 12-lead networks.
DatabaseOption = Annotated[
    str, flag("--database NAME", "The labelled records: a folder NAME, or NAME.tar.xz, under --data.")
]
FoldOption = Annotated[
    int | None,
    flag("--fold N", "A fold for validation: `train` leaves it out, and `evaluate` scores it.", min=1, max=FOLDS),
]
RecordsOption = Annotated[
    int | None, flag("--records N", "Train on this many records, drawn at random.  [default: all]", min=1)
]
OneLeadOption = Annotated[str | None, flag("--lead NAME", "Show the network this lead alone.  [default: all leads]")]
DropLeadsOption = Annotated[
    int, flag("--drop-leads N", "Remove this many leads, drawn anew for each record.", min=0, max=11)
]
SnrOption = Annotated[float | None, flag("--snr-db DB", "Add white noise this far below each lead's power.")]

# For training.
ExcludeOption = Annotated[list[str] | None, flag("--exclude NAME,...", "Leave these records out.")]
EpochsOption = Annotated[
    int | None, flag("--epochs N", "Passes over the data.  [default: the network's own]", min=1, max=100_000)
]
DataOption = Annotated[
    Path,
    flag(
        "--data DIR",
        "The folder that holds the databases.  [default: $SPIKEBEAT_DATA, or the current folder]",
        envvar="SPIKEBEAT_DATA",
        show_envvar=False,
        show_default=False,
    ),
]


def chosen_shape(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    lengths = re.split(r"[,x×\s]+", text.strip("()[], "))
    if not all(re.fullmatch(r"0*[1-9][0-9]{0,8}", length) for length in lengths):
        raise SpikebeatError(f"--input-shape is {text!r:.60}. Give whole numbers above 0, such as 3,16,16.")
    return tuple(map(int, lengths))
