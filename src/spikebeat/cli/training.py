"""What the training commands share: their records, checkpoints and output file."""

import os
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from spikebeat.cli import options
from spikebeat.cli.console import print_json, print_note
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.files import NameOrFile, write_bytes
from spikebeat.outputs import OutputExistsError, check_output, is_vacant, protected
from spikebeat.text import printable

if TYPE_CHECKING:
    from spikebeat.training.deep.loop import Session
    from spikebeat.training.origin import Origin

#: The minimum time between two lines of progress.
_NOTE_EVERY_S = 5.0
#: More records than this are described by their folders.
_MAX_NAMED_RECORDS = 5


@contextmanager
def training_session(out: Path | None, seed: int, epochs: int | None) -> Iterator["Session"]:
    """A torch training session that prints its progress, with checkpoints beside `out`. It needs the extra `deep`."""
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
    """Yield the folder OUT.checkpoints. If the block succeeds, the files of this pattern that it touched are removed.

    The others belong to an interrupted training with other settings, which can still be resumed.
    """
    folder = out.with_name(f"{out.name}.checkpoints")
    try:
        # This also shows, before minutes of work, that the result can be written.
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SpikebeatError(f"{out} cannot be written: {error.strerror or error}.") from error

    def versions() -> set[tuple[Path, int]]:
        return {(path, path.lstat().st_mtime_ns) for path in folder.glob(pattern)}

    before = versions()
    try:
        yield folder
        for checkpoint, _ in versions() - before:
            checkpoint.unlink()
    finally:
        if versions() - before:
            print_note(f"The work so far is in {folder}. The same command goes on from there.")
        with suppress(OSError):
            folder.rmdir()


def check_out(out: Path, overwrite: bool, inputs: Iterable[NameOrFile | None] = ()) -> None:
    """Check `out` before training starts, so that the user does not learn of a problem only in `saving`."""
    check_output(out, inputs)
    if not overwrite and not is_vacant(out):
        print_note(f"{out} holds earlier weights. If the new ones differ, they get another name; --overwrite replaces.")


@contextmanager
def saving(out: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path for the weights, and copy them to `out` if the block succeeds.

    If `out` holds other weights, both are kept and the command fails, so that no script goes on with the wrong ones.
    """
    with tempfile.TemporaryDirectory(prefix="spikebeat-") as folder:
        yield (scratch := Path(folder, f"weights{out.suffix}"))
        weights = scratch.read_bytes()
    try:
        with protected(overwrite=overwrite):
            write_bytes(out, weights)
    except OutputExistsError:
        numbered = (out.with_stem(f"{out.stem}-{number}") for number in count(2))
        write_bytes(spare := next(path for path in numbered if not os.path.lexists(path)), weights)
        raise SpikebeatError(
            f"{out} holds other weights, and was left as it is. The new ones are in {spare}.\n"
            "Use that file, or give --overwrite to replace earlier weights."
        ) from None


def chosen_records(
    records: list[Path], exclude: list[str] | None, from_s: float = 0.0, to_s: float | None = None
) -> tuple[dict[str, Path], str]:
    """The recordings by their subjects' unique names, and a description of them for the weights' provenance."""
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


def record_names(paths: Iterable[Path]) -> tuple[str, ...]:
    """Each record as `database/name`, by which a benchmark can tell that weights have seen it."""
    return tuple(f"{path.resolve().parent.name}/{path.stem}" for path in paths)


def _describe(paths: dict[str, Path], left_out: list[str], from_s: float, to_s: float | None) -> str:
    if len(paths) <= _MAX_NAMED_RECORDS:
        text = ("record " if len(paths) == 1 else "records ") + ", ".join(paths)
    else:
        folders = Counter(path.resolve().parent.name for path in paths.values())
        text = " and ".join(f"{count} records of {folder}" for folder, count in folders.items())
        text += f" (not {', '.join(left_out)})" if left_out else ""
    if from_s or to_s is not None:
        text += f" from {from_s:g} s" + (f" to {to_s:g} s" if to_s is not None else "")
    return printable(text)


@dataclass(frozen=True)
class TrainingFlags:
    """The flags of every command that trains in torch."""

    out: Annotated[Path, options.flag("--out FILE", "Write the weights here, for --weights.")]
    data: options.DataOption = Path()
    epochs: options.EpochsOption = None
    seed: options.SeedOption = 0
    overwrite: options.OverwriteOption = False
    as_json: options.JsonOption = False

    @contextmanager
    def training(self, *inputs: Path | None) -> Iterator[tuple["Session", Path]]:
        """Yield the session, and the path to write the weights to. `inputs` are files that must not be replaced."""
        check_out(self.out, self.overwrite, inputs)
        with training_session(self.out, self.seed, self.epochs) as session, saving(self.out, self.overwrite) as scratch:
            yield session, scratch

    def print_trained(self, origin: "Origin", parameters: int, losses: Sequence[float]) -> None:
        if self.as_json:
            about = {"trained_on": str(origin), "seed": origin.seed, "parameters": parameters, "losses": list(losses)}
            print_json({"schema": 1, "out": str(self.out), **about})
        else:
            print(printable(f"Wrote {self.out}: {parameters:,} parameters, {origin}."))
            print(f"The loss was {losses[0]:.4f} in the first epoch and {losses[-1]:.4f} in the last.")
