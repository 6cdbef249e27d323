"""What the commands that train do alike."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikebeat.cli.console import print_json, print_note
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.text import printable

if TYPE_CHECKING:
    from spikebeat.training.deep.loop import Session
    from spikebeat.training.origin import Origin

AnnotatedArgument = Annotated[
    list[Path], typer.Argument(metavar="RECORD...", help="Recordings with .atr annotations, or folders of them.")
]
ExcludeOption = Annotated[
    list[str] | None, typer.Option("--exclude", metavar="NAME,...", help="Leave these records out.")
]
EpochsOption = Annotated[
    int | None,
    typer.Option("--epochs", min=1, max=100_000, help="Passes over the data.  [default: the network's own]"),
]
DataOption = Annotated[
    Path,
    typer.Option(
        "--data",
        metavar="DIR",
        envvar="SPIKEBEAT_DATA",
        help="The folder that holds the databases.  [default: $SPIKEBEAT_DATA, or here]",
        show_envvar=False,
        show_default=False,
    ),
]
OutFileOption = Annotated[Path, typer.Option("--out", metavar="FILE", help="Write the weights here, for --weights.")]
_NOTE_EVERY_S = 5.0
_MOST_NAMED = 5
#: How the files that training writes begin: netx, and the papers' networks.
_SIGNATURES = (b"\x89HDF", b"PK\x03\x04")


@contextmanager
def training_session(out: Path | None, seed: int, epochs: int | None) -> Iterator["Session"]:
    """Needs the extra `deep`."""
    from spikebeat.training.deep import require_deep

    require_deep()
    from spikebeat.training.deep.loop import CHECKPOINT_PATTERN, Session

    noted_at = -_NOTE_EVERY_S

    def report(name: str, done: int, total: int, loss: float) -> None:
        nonlocal noted_at
        if done == total or time.monotonic() - noted_at >= _NOTE_EVERY_S:
            print_note(f"{name}: epoch {done} of {total}, loss {loss:.4f}")
            noted_at = time.monotonic()

    with checkpoints(out, CHECKPOINT_PATTERN) if out else nullcontext() as folder:
        yield Session(seed, epochs, folder, report=report, warn=print_note)


@contextmanager
def checkpoints(out: Path, pattern: str) -> Iterator[Path]:
    """The folder OUT.checkpoints. Its files of this pattern stay until the block has succeeded."""
    folder = _checkpoint_folder(out)
    try:
        yield folder
        for checkpoint in folder.glob(pattern):
            checkpoint.unlink()
    finally:
        if any(folder.glob(pattern)):
            print_note(f"The work so far is in {folder}. The same command goes on from there.")
        with suppress(OSError):
            folder.rmdir()


def check_out(out: Path) -> None:
    """Before the work, and so that a slip of the hand cannot overwrite a recording."""
    from spikebeat.archive import is_archive

    try:
        taken = out.is_dir() or (out.is_file() and out.stat().st_size > 0 and not is_archive(out))
    except OSError as error:
        raise SpikebeatError(f"{out} cannot be written: {error.strerror}.") from error
    if taken:
        raise SpikebeatError(f"{out} exists and is no weights file. Give --out another name, such as weights.npz.")


def chosen_records(
    records: list[Path], exclude: list[str] | None, from_s: float = 0.0, to_s: float | None = None
) -> tuple[dict[str, Path], str]:
    """The files by a subject's name, which is unique, and what they are in words."""
    from spikebeat.runner.finding import find_recordings

    left_out = sorted({name.strip() for names in exclude or () for name in names.split(",")})
    entries = find_recordings(records)
    for entry in entries:
        if entry.problem:
            raise RecordingError(entry.problem)
    for name in left_out:
        # A misspelt name would leave a test patient among the training records.
        if not any(entry.path.stem == name for entry in entries):
            raise RecordingError(f"--exclude names '{name}', which is not among the records. Check its spelling.")
    paths = {entry.subject: entry.path for entry in entries if entry.path.stem not in left_out}
    if not paths:
        raise RecordingError("--exclude leaves no record to learn from. Exclude fewer.")
    return paths, _describe(paths, left_out, from_s, to_s)


def _describe(paths: dict[str, Path], left_out: list[str], from_s: float, to_s: float | None) -> str:
    if len(paths) <= _MOST_NAMED:
        text = ("record " if len(paths) == 1 else "records ") + ", ".join(paths)
    else:
        folders = Counter(path.resolve().parent.name for path in paths.values())
        text = " and ".join(f"{count} records of {folder}" for folder, count in folders.items())
        text += f" (not {', '.join(left_out)})" if left_out else ""
    if from_s or to_s is not None:
        text += f" from {from_s:g} s" + (f" to {to_s:g} s" if to_s is not None else "")
    return printable(text)


def print_trained(out: Path, origin: "Origin", parameters: int, losses: Sequence[float], as_json: bool) -> None:
    if as_json:
        about = {"trained_on": str(origin), "seed": origin.seed, "parameters": parameters, "losses": list(losses)}
        print_json({"schema": 1, "out": str(out), **about})
    else:
        print(printable(f"Wrote {out}: {parameters:,} parameters, {origin}."))
        print(f"The loss was {losses[0]:.4f} in the first epoch and {losses[-1]:.4f} in the last.")


def _checkpoint_folder(out: Path) -> Path:
    """Making it also shows, before minutes of work, that the result can be written."""
    try:
        if out.is_dir():
            raise SpikebeatError(f"{out} is a folder. Give --out the name of a file.")
        if out.is_file() and out.stat().st_size:
            with out.open("rb") as file:
                if file.read(4) not in _SIGNATURES:
                    raise SpikebeatError(f"{out} exists and is no weights file. Give --out another name.")
        folder = out.with_name(f"{out.name}.checkpoints")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SpikebeatError(f"{out} cannot be written: {error.strerror or error}.") from error
    return folder
