"""Atomic writes: a reader sees the old content or the new, never a part. Several files can be written as one unit."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from spikebeat.errors import SpikebeatError

#: The name of something that is shipped, or the user's own file.
NameOrFile = str | os.PathLike[str]
#: What a file holds: whole, or in parts where it may be too long to keep in memory.
Content = bytes | Iterable[bytes]
#: The start of the short text that Git LFS leaves in place of a file.
LFS_POINTER = b"version https://git-lfs"
#: The start of a scratch file's name.
PARTIAL_PREFIX = ".partial-"
_OPEN_FILES = Path("/proc/self/fd")


@dataclass
class Transaction:
    """Complete files that are waiting to be moved to their names."""

    #: Where the new content can be read, by the path that it is meant for, in the order of writing.
    pending: dict[Path, Path] = field(default_factory=dict)
    cleanup: ExitStack = field(default_factory=ExitStack)

    def scratch_beside(self, path: Path) -> Path:
        """An unused name in the folder of `path`. A file of that name is removed when the transaction ends."""
        scratch = path.parent / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}{path.suffix}"
        self.cleanup.callback(_remove, scratch)
        return scratch

    def commit(self) -> None:
        """Move every file into place. If that fails or is interrupted, restore the earlier files."""
        with ExitStack() as undo:
            for path, content in self.pending.items():
                with _naming(path):
                    scratch = content
                    if content.parent == _OPEN_FILES:
                        _link_open_file(content, scratch := self.scratch_beside(path))
                    if os.path.lexists(path):
                        with suppress(OSError):  # FAT has no hard links, and so gets no rollback
                            os.link(path, backup := self.scratch_beside(path))
                            undo.callback(backup.replace, path)
                    else:
                        undo.callback(_remove, path)
                    scratch.replace(path)
            undo.pop_all()


_current: ContextVar[Transaction | None] = ContextVar("transaction", default=None)


@contextmanager
def transaction() -> Iterator[Transaction]:
    """Hold back all that this module writes within the block, and publish it together if the block succeeds.

    A block within another one joins it.
    """
    if outer := _current.get():
        yield outer
        return
    token = _current.set(started := Transaction())
    with started.cleanup:
        try:
            yield started
        finally:
            _current.reset(token)
        started.commit()


@contextmanager
def atomic_file(path: NameOrFile) -> Iterator[BinaryIO]:
    """Yield an open file that becomes `path` if the block succeeds.

    Where the system allows it, the file has no name until then, so that not even a killed process leaves a part.
    """
    path = Path(path)
    with transaction() as current, _naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if (descriptor := _open_nameless(path.parent)) is None:
            content = current.scratch_beside(path)
        else:
            current.cleanup.callback(os.close, descriptor)
            content = _OPEN_FILES / str(descriptor)
        with content.open("wb") if descriptor is None else open(descriptor, "wb", closefd=False) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        current.pending[path] = content


@contextmanager
def atomic_write(path: NameOrFile) -> Iterator[Path]:
    """For a library that wants a path: yield a scratch path with the suffix of `path`, and move it into place."""
    path = Path(path)
    with transaction() as current, _naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        yield (scratch := current.scratch_beside(path))
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        current.pending[path] = scratch


def first_bytes(path: NameOrFile, error: type[SpikebeatError]) -> bytes:
    """The start of a file, which shows its format. Raises `error` if it cannot be read, or is a Git LFS pointer."""
    try:
        # Reading a pipe or a device could block.
        if Path(path).exists() and not Path(path).is_file():
            raise error(f"{path}: it is not a file.")
        with Path(path).open("rb") as file:
            start = file.read(len(LFS_POINTER))
    except OSError as cause:
        raise error(f"{path}: it cannot be read: {cause.strerror}.") from cause
    if start == LFS_POINTER:
        raise error(f"{path}: it is a Git LFS pointer. Fetch the file itself with `git lfs pull` in its repository.")
    return start


def write_bytes(path: NameOrFile, content: Content) -> None:
    with atomic_file(path) as file:
        file.writelines([content] if isinstance(content, bytes) else content)


def write_text(path: NameOrFile, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    write_bytes(path, text.encode("utf-8", errors="replace"))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SpikebeatError(f"{path} cannot be written: {error.strerror or error}.") from error


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _open_nameless(folder: Path) -> int | None:
    """The descriptor of a new file without a name. Only Linux has those, and not on NFS or FAT."""
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _link_open_file(open_file: Path, path: Path) -> None:
    # Python follows the link that stands for an open file only if it is given a folder's descriptor.
    folder = os.open(open_file.parent, os.O_RDONLY)
    try:
        os.link(open_file.name, path, src_dir_fd=folder)
    finally:
        os.close(folder)
