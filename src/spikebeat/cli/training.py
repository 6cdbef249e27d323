"""What the commands that train do alike."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from spikebeat.cli.console import print_json, print_note
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.text import printable

if TYPE_CHECKING:
    from spikebeat.training.deep.loop import Session
    from spikebeat.training.origin import Origin

_NOTE_EVERY_S = 5.0
_MOST_NAMED = 5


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
    check_out(out)
    folder = out.with_name(f"{out.name}.checkpoints")
    try:
        # This also shows, before minutes of work, that the result can be written.
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SpikebeatError(f"{out} cannot be written: {error.strerror or error}.") from error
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
    import h5py

    from spikebeat.archive import is_archive

    try:
        if out.is_dir():
            raise SpikebeatError(f"{out} is a folder. Give --out the name of a file.")
        if out.is_file() and out.stat().st_size and not (is_archive(out) or h5py.is_hdf5(out)):
            raise SpikebeatError(f"{out} exists and is no weights file. Give --out another name.")
    except OSError as error:
        raise SpikebeatError(f"{out} cannot be written: {error.strerror or error}.") from error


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
