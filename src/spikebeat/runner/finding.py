"""Find the recordings in files and folders, and give each a unique name."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from spikebeat.errors import RecordingError
from spikebeat.files import NameOrFile
from spikebeat.runner.naming import RESULT_SUFFIX
from spikebeat.signals.formats import SUFFIXES, is_hidden, locate, recordings_among
from spikebeat.signals.unpacking import bare_stem
from spikebeat.text import COHORT, file_name

_OUR_TABLES = (".beats.csv", ".minutes.csv", ".episodes.csv")


@dataclass(frozen=True)
class Entry:
    """One input. Its `name` is safe in a file name and unique in the batch; `problem` is why it cannot be run."""

    path: Path
    name: str
    problem: str | None = None

    @property
    def subject(self) -> str:
        stem = bare_stem(self.path)
        return stem if self.name in (self.plain_name, self.plain_name + RESULT_SUFFIX) else self.name

    @property
    def plain_name(self) -> str:
        """The name that it gets if no other input has the same name."""
        return file_name(bare_stem(self.path))

    @property
    def possible_names(self) -> list[str]:
        """Its name, and then those that it may take if an output folder has another result under it."""
        plain, *longer = _possible_names(self.path)
        return [self.name, *longer, *[plain] * (plain != self.name)]


def find_recordings(inputs: Iterable[NameOrFile], skip: Callable[[Path], bool] = lambda path: False) -> list[Entry]:
    """Each recording once, in the order given. Folders are searched to any depth.

    An input that is missing or bad stays in the list, so that it is reported in order and does not stop the others.
    """
    found: dict[str, tuple[Path, str | None]] = {}
    for given in map(Path, inputs):
        for path, problem in _expand(given, skip):
            # Two links to one file are two subjects, so only the folder is resolved.
            found.setdefault(str(Path(os.path.realpath(path.parent), path.name)), (path, problem))
    names = _unique_names([path for path, _ in found.values()])
    return [Entry(path, name, problem) for (path, problem), name in zip(found.values(), names, strict=True)]


def _expand(given: Path, skip: Callable[[Path], bool]) -> list[tuple[Path, str | None]]:
    with suppress(RecordingError, OSError):
        return [(locate(given), None)]
    if not os.path.isdir(given):  # noqa: PTH112 (Path.is_dir raises where a name is too long)
        return [(given, None)]
    nothing = f"{given}: the folder holds no recordings. They end in {', '.join(SUFFIXES)}."
    return [found for found in _walk(given, set()) if not skip(found[0])] or [(given, nothing)]


def _walk(folder: Path, visited: set[Path]) -> Iterator[tuple[Path, str | None]]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    try:
        paths = sorted((path for path in folder.iterdir() if not is_hidden(path)), key=_natural_sort_key)
        folders = {path for path in paths if path.is_dir()}
    except OSError as error:
        yield folder, f"{folder} cannot be read: {error.strerror}."
        return
    recordings = set(recordings_among([path for path in paths if path not in folders]))
    for path in paths:
        if path in folders:
            yield from _walk(path, visited)
        elif path in recordings and not _is_output_table(path):
            yield path, None


def _is_output_table(path: Path) -> bool:
    name = path.name.lower()
    return name.endswith(_OUR_TABLES) or (name.startswith(f"{COHORT}.") and path.with_suffix(".detail.npz").exists())


def _natural_sort_key(path: Path) -> tuple[list[str], str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name.lower())], path.name


def _unique_names(paths: list[Path]) -> list[str]:
    """Inputs with the same name get their folder or extension added, so that names do not depend on their order."""
    options = [_possible_names(path) for path in paths]
    names: dict[int, str] = {}
    taken: set[str] = set()
    for choices in zip(*options, strict=True):
        counts = Counter(name.casefold() for n, name in enumerate(choices) if n not in names)
        for n, name in enumerate(choices):
            if n not in names and counts[name.casefold()] == 1 and name.casefold() not in taken:
                names[n] = name
                taken.add(name.casefold())
    for n, (plain, *_) in enumerate(options):
        number = 1
        while n not in names:
            if (name := f"{plain}-{number}").casefold() not in taken:
                names[n] = name
                taken.add(name.casefold())
            number += 1
    return [names[n] for n in range(len(paths))]


def _possible_names(path: Path) -> list[str]:
    folders = Path(os.path.realpath(path.parent)).parts[1:]
    stem, ending = bare_stem(path), path.suffix.lstrip(".")
    spellings = [[stem], [*folders[-1:], stem], [stem, ending], [*folders[-1:], stem, ending]]
    spellings += [[*folders[-depth:], stem] for depth in (2, 3, 4)]
    return [file_name("-".join(parts)) for parts in spellings]
