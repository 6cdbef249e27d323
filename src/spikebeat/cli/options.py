"""Flags that several commands share, so that one idea has one name."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikebeat.catalogue import NETWORK_NAMES, PRESETS
from spikebeat.training.origin import FOLDS

if TYPE_CHECKING:
    from spikebeat.backends import Board

NetworkArgument = Annotated[
    str,
    typer.Argument(metavar="NETWORK", help=f"{', '.join(NETWORK_NAMES)}, or a file: ours, NIR or netx."),
]
BackendOption = Annotated[
    str | None,
    typer.Option(
        "--backend",
        metavar="NAME",
        help="lava, lava-stock, emulator or loihi2.  [default: lava where it is installed, else emulator]",
    ),
]
TargetOption = Annotated[
    str, typer.Option("--target", metavar="NAME|FILE", help="The chip: loihi2, loihi1, cxquad or a TOML file.")
]
RunTargetOption = Annotated[
    str | None,
    typer.Option(
        "--target",
        metavar="NAME|FILE",
        help="The chip: loihi2, loihi1, cxquad or a TOML file. cpu is floating point.  "
        "[default: loihi2; cpu for a paper's network]",
    ),
]
PresetOption = Annotated[
    str,
    typer.Option(
        "--preset", metavar="NAME|FILE", help=f"{', '.join(PRESETS)}, a TOML file, or a file from `train liquid`."
    ),
]
ClassifierOption = Annotated[
    Path | None,
    typer.Option("--classifier", metavar="FILE", help="Weights from `train classifier`.  [default: the shipped ones]"),
]
NoClassifierOption = Annotated[bool, typer.Option("--no-classifier", help="Run the liquid alone, and label beats Q.")]
EnergyModelOption = Annotated[
    list[str] | None,
    typer.Option(
        "--energy-model",
        metavar="NAME|FILE",
        help="Price with these costs too, beside cxquad and loihi; may be repeated.",
    ),
]
BatteryOption = Annotated[
    float | None, typer.Option("--battery-mah", metavar="MAH", help="Estimate how long a battery of this size lasts.")
]
LeadOption = Annotated[
    str | None,
    typer.Option(
        "--lead", metavar="NAME|NUMBER", help="The channel to read, counted from 0.  [default: II, or the first ECG]"
    ),
]
FsOption = Annotated[
    float | None, typer.Option("--fs", metavar="HZ", help="Samples a second, where the input has none.")
]
FromOption = Annotated[float, typer.Option("--from", metavar="S", help="Start this many seconds into the recording.")]
ToOption = Annotated[float | None, typer.Option("--to", metavar="S", help="Stop this many seconds into the recording.")]
PruneOption = Annotated[
    bool, typer.Option("--prune", help="Drop a neuron's weakest inputs where it has more than the target allows.")
]
MismatchOption = Annotated[
    float,
    typer.Option(
        "--mismatch", metavar="SHARE", help="Seeded variation of an analogue chip: 0.1 is 10%. Emulator only."
    ),
]
OutFolderOption = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the files into this folder.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line, in place of tables.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="The seed of every random choice.")]
PartitionOption = Annotated[
    str | None, typer.Option("--partition", metavar="NAME", help="For loihi2: SLURM's partition.")
]
BoardOption = Annotated[str | None, typer.Option("--board", metavar="NAME", help="For loihi2: one board under SLURM.")]
HostOption = Annotated[str | None, typer.Option("--host", metavar="ADDRESS", help="For loihi2: a board on Ethernet.")]
CpuBackendOption = Annotated[str, typer.Option("--backend", metavar="NAME", help="emulator, lava or lava-stock.")]
InputsArgument = Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Files, WFDB records or folders.")]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
WeightsOption = Annotated[
    Path | None, typer.Option("--weights", metavar="FILE", help="A file from `train`.  [default: the shipped network]")
]
JobsOption = Annotated[
    int, typer.Option("--jobs", metavar="N", help="Recordings to run at once; -1 is one a processor.")
]

# For annotated records.
RecordsArgument = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="WFDB records with annotations, or folders of them.")
]
AnnotatorOption = Annotated[
    str, typer.Option("--annotator", metavar="EXTENSION", help="Of the files of reference beats.")
]
ChannelOption = Annotated[
    str, typer.Option("--lead", metavar="NAME|NUMBER", help="The channel to read, counted from 0.")
]

# For the databases of the 12-lead networks.
DatabaseOption = Annotated[
    str, typer.Option("--database", metavar="NAME", help="A folder, or NAME.tar.xz, under --data, of labelled records.")
]
FoldOption = Annotated[
    int | None,
    typer.Option("--fold", min=1, max=FOLDS, help="For validation: `train` leaves it out, `evaluate` scores it."),
]
RecordsOption = Annotated[
    int | None, typer.Option("--records", min=1, metavar="N", help="Train on this many, drawn at random.")
]
OneLeadOption = Annotated[str | None, typer.Option("--lead", metavar="NAME", help="Show the network this lead alone.")]
DropLeadsOption = Annotated[
    int, typer.Option("--drop-leads", min=0, max=11, metavar="N", help="Remove this many leads, drawn at random.")
]
NoiseOption = Annotated[
    float | None, typer.Option("--snr-db", metavar="DB", help="Add white noise this far below each lead's power.")
]


def chosen_board(partition: str | None, name: str | None, host: str | None) -> "Board | None":
    from spikebeat.backends import Board

    return Board(partition=partition, name=name, host=host) if partition or name or host else None
