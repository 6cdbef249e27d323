"""Choose the name of a result in an output folder, so that it replaces only an earlier result of the same input."""

import hashlib
import json
import os
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Any

from spikebeat.catalogue import load_view
from spikebeat.files import NameOrFile, Transaction
from spikebeat.outputs import is_input, is_ours, is_vacant, protected
from spikebeat.runner.storage import stem_of
from spikebeat.tasks.result import Result

#: Added to a subject's name where another program's file, such as a BIDS sidecar, has the name of one of its files.
RESULT_SUFFIX = "-result"


@dataclass(frozen=True)
class InputId:
    """Digests of an input's content and of its path. An input that was either edited or moved is still the same one."""

    content: str
    location: str

    @classmethod
    def of(cls, files: Sequence[NameOrFile]) -> "InputId":
        """The name of a shipped network may stand in place of a file."""
        paths = [Path(file) for file in files if os.path.isfile(file)]  # noqa: PTH113 (a long name must not raise)
        names = [str(file) for file in files if Path(file) not in paths]
        return cls(short_digest(names, *map(file_digest, paths)), short_digest(names, *map(os.path.realpath, paths)))

    @classmethod
    def in_fingerprint(cls, fingerprint: str | None) -> "InputId | None":
        """None for a result of release 0.1.0, or one that was written from Python."""
        parts = str(fingerprint).split("-")
        return cls(*parts[:2]) if len(parts) == 3 else None

    def fingerprint(self, settings_digest: str = "") -> str:
        return f"{self.content}-{self.location}-{settings_digest}"


@dataclass(frozen=True)
class Slot:
    """A name in the folder. It is `occupied` if files are there that the new result may replace."""

    name: str
    json_path: Path
    occupied: bool
    #: For the user: why it is not the name that was wanted.
    note: str | None = None

    def writing(self, inputs: Iterable[NameOrFile | None] = ()) -> AbstractContextManager[Transaction]:
        """Refuses if another process has taken the name since it was chosen."""
        return protected(inputs, overwrite=self.occupied, ours=unmarked_files(self.json_path))


def choose_slot(
    folder: Path,
    kind: type[Result],
    names: Sequence[str],
    input_id: InputId | None,
    *,
    result: Result | None = None,
    inputs: Sequence[NameOrFile | None] = (),
    overwrite: bool = False,
    shared_name: str | None = None,
) -> Slot:
    """The name that holds this input's earlier result, or else the first free one.

    Args:
        folder: The output folder.
        kind: The type of the result.
        names: The name that is wanted, and then others that suit the input. Numbered ones follow them.
        input_id: The input, if it is known.
        result: The new result. An earlier one without an `InputId` is of the same input if its counts are the same.
        inputs: Files that must stay.
        overwrite: Take the wanted name even if it holds the result of another input.
        shared_name: One of `names` that suits other inputs of the batch too. They may have equal content, so only the
            path shows whose result it holds.
    """
    wanted, endings = names[0], load_view(kind.task).endings

    def json_path(name: str) -> Path:
        return folder / f"{stem_of(name, kind.task)}.json"

    def files(name: str) -> list[Path]:
        return [json_path(name).with_suffix(f".{ending}") for ending in ("json", "html", "detail.npz", *endings)]

    def obstacle(name: str) -> Path | None:
        unmarked = unmarked_files(json_path(name))
        foreign = (path for path in files(name) if not (is_vacant(path) or path in unmarked or is_ours(path)))
        return next(chain(foreign, (path for path in files(name) if is_input(path, inputs))), None)

    def slot(name: str, note: str | None = None) -> Slot:
        return Slot(name, json_path(name), not all(map(is_vacant, files(name))), note)

    in_the_way = obstacle(wanted)
    if overwrite and not in_the_way:
        return slot(wanted)
    listed = list(dict.fromkeys([wanted, *[wanted + RESULT_SUFFIX] * bool(in_the_way), *names]))
    free: list[str] = []
    for name in chain(listed, (f"{wanted}-{number}" for number in count(2))):
        if stored := _stored_json(json_path(name)):
            if _is_of_input(stored, input_id, result, by_content=name != shared_name):
                return slot(name)
        elif not obstacle(name):
            free.append(name)
            if name not in listed:
                break
    if free[0] == wanted:
        return slot(wanted)
    if in_the_way:
        return slot(free[0], f"{in_the_way} is an input or another program's file, so the result is named {free[0]}.")
    return slot(
        free[0],
        f"{json_path(wanted)} holds the result of another input, so this one is named {free[0]}. "
        "--overwrite would replace the other.",
    )


def unmarked_files(json_path: Path) -> list[Path]:
    """Files without a mark that count as ours because a stored result is beside them: annotations, damaged files."""
    page, detail = json_path.with_suffix(".html"), json_path.with_suffix(".detail.npz")
    if not (is_ours(json_path) or is_ours(page) or is_ours(detail)):
        return []
    annotations = json_path.with_suffix(".spk")
    is_plausible = {
        annotations: b"## time resolution" in _head(annotations),
        detail: not _head(detail).startswith(b"PK") or is_ours(detail) or not zipfile.is_zipfile(detail),
        json_path: _head(json_path).startswith((b"{", b"\0")) and not is_ours(json_path) and _parsed(json_path) is None,
    }
    return [path for path, plausible in is_plausible.items() if plausible]


def file_digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while piece := file.read(2**20):
            digest.update(piece)
    return digest.hexdigest()


def short_digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:20]


def _head(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(32)
    return b""


def _stored_json(path: Path) -> dict[str, Any] | None:
    """Not validated, since the result of a later release must be kept too."""
    return _parsed(path) if is_ours(path) else None


def _parsed(path: Path) -> Any:
    with suppress(OSError, ValueError, RecursionError):
        return json.loads(path.read_bytes())
    return None


def _is_of_input(stored: dict[str, Any], input_id: InputId | None, result: Result | None, by_content: bool) -> bool:
    with suppress(LookupError, TypeError, AttributeError):
        if input_id and (stored_id := InputId.in_fingerprint(stored["provenance"].get("fingerprint"))):
            return stored_id.location == input_id.location or (by_content and stored_id.content == input_id.content)
        if result and by_content:
            network, counts = next(iter(result.activity.items()))
            earlier = stored["duration_s"], *(stored["activity"][network][key] for key in ("spikes", "synaptic_events"))
            return earlier == (result.duration_s, counts.spikes, counts.synaptic_events)
    return False
