"""Find a database under a data folder, as a folder of its own or as an archive."""

import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spikebeat.errors import SpikebeatError

MAX_UNPACKED_BYTES = 8 * 1024**3


@contextmanager
def database_folder(data: Path, name: str) -> Iterator[Path]:
    """The folder `name` of `data`, or else a temporary folder of that name with the files of `name.tar.xz`."""
    folder, archive = data / name, data / f"{name}.tar.xz"
    if folder.is_dir():
        yield folder
    elif archive.is_file():
        with tempfile.TemporaryDirectory(prefix="spikebeat-") as scratch:
            _unpack(archive, unpacked := Path(scratch, folder.name))
            yield unpacked
    else:
        raise SpikebeatError(
            f"{data} has no folder {name} and no {archive.name}. Give --data the folder that holds it."
        )


def _unpack(archive: Path, folder: Path) -> None:
    """Only plain files, and only by their last name, so that none lands outside `folder`."""
    room = MAX_UNPACKED_BYTES
    try:
        folder.mkdir()
        with tarfile.open(archive) as members:
            for member in members:
                if (room := room - member.size) < 0:
                    raise SpikebeatError(
                        f"{archive} holds over {MAX_UNPACKED_BYTES // 1024**3} GB. Unpack it yourself."
                    )
                if member.isfile() and (content := members.extractfile(member)):
                    with content, (folder / Path(member.name).name).open("wb") as file:
                        shutil.copyfileobj(content, file)
    except SpikebeatError:
        raise
    except Exception as error:  # tar, xz and the disk each have their own
        raise SpikebeatError(f"{archive} cannot be unpacked ({error!s:.80}). Fetch it again.") from error
