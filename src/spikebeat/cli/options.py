"""Flags that several commands share, so that one idea has one name."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikebeat.catalogue import NETWORK_NAMES, PRESETS
from spikebeat.errors import SpikebeatError
from spikebeat.training.origin import FOLDS

if TYPE_CHECKING:
    from spikebeat.backends import Board


def flag(usage: str, text: str, **limits: Any) -> Any:
    """`usage` is as `--help` shows it, such as "--out DIR"."""
    name, _, value = usage.partition(" ")
    return typer.Option(name, metavar=value or None, help=text, **limits)


NetworkArgument = Annotated[
    str, typer.Argument(metavar="NETWORK", help=f"{', '.join(NETWORK_NAMES)}, or a file: ours, NIR or netx.")
]
DtOption = Annotated[float | None, flag("--dt SECONDS", "The step that a network's file was trained with.")]
InputShapeOption = Annotated[
    str | None, flag("--input-shape 3,16,16", "The shape of its input, in PyTorch's order, where a file lacks it.")
]
BackendOption = Annotated[
    str | None,
    flag(
        "--backend NAME", "lava, lava-stock, emulator or loihi2.  [default: lava where it is installed, else emulator]"
    ),
]
TargetOption = Annotated[str, flag("--target NAME|FILE", "The chip: loihi2, loihi1, cxquad or a TOML file.")]
RunTargetOption = Annotated[
    str | None,
    flag(
        "--target NAME|FILE",
        "The chip: loihi2, loihi1, cxquad or a TOML file. cpu is floating point.  "
        "[default: loihi2; cpu for a paper's network]",
    ),
]
PresetOption = Annotated[
    str, flag("--preset NAME|FILE", f"{', '.join(PRESETS)}, a TOML file, or a file from `train liquid`.")
]
ClassifierOption = Annotated[
    Path | None, flag("--classifier FILE", "Weights from `train classifier`.  [default: the shipped ones]")
]
NoClassifierOption = Annotated[bool, flag("--no-classifier", "Run the liquid alone, and label beats Q.")]
SpeciesOption = Annotated[
    str | None,
    flag("--species NAME|SCALE", "human, infant, dog, rabbit, rat, mouse, or how many times as fast to clock."),
]
EnergyModelOption = Annotated[
    list[str] | None,
    flag("--energy-model NAME|FILE", "Price with these costs too, beside cxquad, loihi and loihi2; may be repeated."),
]
BatteryOption = Annotated[float | None, flag("--battery-mah MAH", "Estimate how long a battery of this size lasts.")]
LeadOption = Annotated[
    str | None, flag("--lead NAME|NUMBER", "The channel to read, counted from 0.  [default: II, or the first ECG]")
]
FsOption = Annotated[float | None, flag("--fs HZ", "Samples a second, where the input has none.")]
FromOption = Annotated[float, flag("--from S", "Start this many seconds into the recording.")]
ToOption = Annotated[float | None, flag("--to S", "Stop this many seconds into the recording.")]
PruneOption = Annotated[
    bool, flag("--prune", "Drop a neuron's weakest inputs where it has more than the target allows.")
]
MismatchOption = Annotated[
    float, flag("--mismatch SHARE", "Seeded variation of an analogue chip: 0.1 is 10%. Emulator only.")
]
OutFolderOption = Annotated[Path | None, flag("--out DIR", "Write the files into this folder.")]
JsonOption = Annotated[bool, flag("--json", "Print JSON, one object a line, in place of tables.")]
SeedOption = Annotated[int, flag("--seed", "The seed of every random choice.", min=0)]
PartitionOption = Annotated[str | None, flag("--partition NAME", "For loihi2: SLURM's partition.")]
BoardOption = Annotated[str | None, flag("--board NAME", "For loihi2: one board under SLURM.")]
HostOption = Annotated[str | None, flag("--host ADDRESS", "For loihi2: a board on Ethernet.")]
CpuBackendOption = Annotated[str, flag("--backend NAME", "emulator, lava or lava-stock.")]
InputsArgument = Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Files, WFDB records or folders.")]
SchedulerOption = Annotated[str | None, flag("--scheduler ADDRESS", "Run on the workers of this Dask scheduler.")]
WeightsOption = Annotated[Path | None, flag("--weights FILE", "A file from `train`.  [default: the shipped network]")]
JobsOption = Annotated[int, flag("--jobs N", "Recordings to run at once; -1 is one a processor.")]

# For annotated records.
RecordsArgument = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="WFDB records with annotations, or folders of them.")
]
AnnotatorOption = Annotated[str, flag("--annotator EXTENSION", "Of the files of reference beats.")]
ChannelOption = Annotated[str, flag("--lead NAME|NUMBER", "The channel to read, counted from 0.")]

# For the databases of the 12-lead networks.
DatabaseOption = Annotated[str, flag("--database NAME", "A folder, or NAME.tar.xz, under --data, of labelled records.")]
FoldOption = Annotated[
    int | None, flag("--fold", "For validation: `train` leaves it out, `evaluate` scores it.", min=1, max=FOLDS)
]
RecordsOption = Annotated[int | None, flag("--records N", "Train on this many, drawn at random.", min=1)]
OneLeadOption = Annotated[str | None, flag("--lead NAME", "Show the network this lead alone.")]
DropLeadsOption = Annotated[int, flag("--drop-leads N", "Remove this many leads, drawn at random.", min=0, max=11)]
NoiseOption = Annotated[float | None, flag("--snr-db DB", "Add white noise this far below each lead's power.")]

# For training.
AnnotatedArgument = Annotated[
    list[Path], typer.Argument(metavar="RECORD...", help="Recordings with .atr annotations, or folders of them.")
]
ExcludeOption = Annotated[list[str] | None, flag("--exclude NAME,...", "Leave these records out.")]
EpochsOption = Annotated[
    int | None, flag("--epochs", "Passes over the data.  [default: the network's own]", min=1, max=100_000)
]
DataOption = Annotated[
    Path,
    flag(
        "--data DIR",
        "The folder that holds the databases.  [default: $SPIKEBEAT_DATA, or here]",
        envvar="SPIKEBEAT_DATA",
        show_envvar=False,
        show_default=False,
    ),
]
OutFileOption = Annotated[Path, flag("--out FILE", "Write the weights here, for --weights.")]


def chosen_shape(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    lengths = re.split(r"[,x×\s]+", text.strip("()[], "))
    if not all(re.fullmatch(r"0*[1-9][0-9]{0,8}", each) for each in lengths):
        raise SpikebeatError(f"--input-shape is {text!r:.60}. Give whole numbers above 0, such as 3,16,16.")
    return tuple(map(int, lengths))


def chosen_board(partition: str | None, name: str | None, host: str | None) -> "Board | None":
    from spikebeat.backends import Board

    return Board(partition=partition, name=name, host=host) if partition or name or host else None
