"""Find a database under a data folder, as a folder of its own or as an archive."""

import shutil
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spikebeat.errors import RecordingError, SpikebeatError

#: The MIT-BIH Arrhythmia Database, by its name on PhysioNet.
MITDB = "mitdb"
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


class DataFolder(ExitStack):
    """The databases under --data. Archives stay unpacked until its `with` block ends."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._folders: dict[str, Path] = {}

    def folder(self, database: str) -> Path:
        if database not in self._folders:
            # --data may be MIT-BIH's own folder, since its records are always asked for by name.
            is_own = database == MITDB and not any((self.path / name).exists() for name in (MITDB, f"{MITDB}.tar.xz"))
            self._folders[database] = self.path if is_own else self.enter_context(database_folder(self.path, database))
        return self._folders[database]

    def headers(self, records: Iterable[str]) -> dict[str, Path]:
        """The WFDB header of each record, which is named `database/name`. All of them must be there."""
        places = {record: record.partition("/") for record in records}
        headers = {record: self.folder(database) / f"{name}.hea" for record, (database, _, name) in places.items()}
        if missing := [places[record] for record, header in headers.items() if not header.is_file()]:
            (database, _, name), more = missing[0], f" and {len(missing) - 1} more" if missing[1:] else ""
            raise RecordingError(
                f"{self.path} lacks record {name}{more} of the database {database}.\n"
                "Fetch it from physionet.org, and give --data the folder that holds it."
            )
        return headers


def _unpack(archive: Path, folder: Path) -> None:
    """Extract regular files under their base names, so that none lands outside `folder`."""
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
    except Exception as error:  # tar, xz and the disk each raise their own kind of error
        raise SpikebeatError(f"{archive} cannot be unpacked ({error!s:.80}). Fetch it again.") from error
