"""Write files so that a reader sees the old content or the new, never a part."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from spikebeat.errors import SpikebeatError

#: The name of something that is shipped, or the user's own file.
NameOrFile = str | os.PathLike[str]
#: How the short text begins that Git LFS leaves in place of a file.
LFS_POINTER = b"version https://git-lfs"
PARTIAL_PREFIX = ".partial-"
_OPEN_FILES = Path("/proc/self/fd")


@contextmanager
def atomic_file(path: NameOrFile) -> Iterator[BinaryIO]:
    """Yield an open file that becomes `path` if the block succeeds.

    Where the system allows it, the file has no name until it is whole, so that not even a killed process leaves a part.
    """
    path = Path(path)
    with _scratch_for(path) as scratch:
        nameless = _open_nameless(path.parent)
        with nameless or scratch.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if nameless:
                try:
                    _link(nameless, path)
                    return
                except FileExistsError:
                    _link(nameless, scratch)
        scratch.replace(path)


@contextmanager
def atomic_write(path: NameOrFile) -> Iterator[Path]:
    """For a library that wants a path: yield a scratch path with the suffix of `path`, and move it into place."""
    with _scratch_for(Path(path)) as scratch:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)


def write_bytes(path: NameOrFile, content: bytes) -> None:
    with atomic_file(path) as file:
        file.write(content)


def write_text(path: NameOrFile, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    write_bytes(path, text.encode("utf-8", errors="replace"))


@contextmanager
def _scratch_for(path: Path) -> Iterator[Path]:
    scratch = path.parent / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
    except OSError as error:
        raise SpikebeatError(f"{path} cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _open_nameless(folder: Path) -> BinaryIO | None:
    """None except on Linux, and there on file systems such as NFS and FAT."""
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with suppress(OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    return None


def _link(nameless: BinaryIO, path: Path) -> None:
    # Python follows the link that stands for an open file only where it is given a folder's descriptor.
    open_files = os.open(_OPEN_FILES, os.O_RDONLY)
    try:
        os.link(str(nameless.fileno()), path, src_dir_fd=open_files)
    finally:
        os.close(open_files)
