"""Find the test and training records of a `benchmark` protocol under the data folder."""

import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from spikebeat.catalogue import load_preset
from spikebeat.errors import RecordingError
from spikebeat.runner.finding import Entry
from spikebeat.signals.databases import database_folder
from spikebeat.tasks.ecg.evaluate import noise
from spikebeat.tasks.ecg.evaluate.splits import MITDB, Protocol
from spikebeat.tasks.ecg.reference import open_annotated


class DataFolder(ExitStack):
    """The databases under --data. Archives stay unpacked until its `with` block ends."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        # MIT-BIH's own folder will do, as it does for `evaluate beats`.
        self._folders = {MITDB: path} if (path / "100.hea").is_file() and not (path / MITDB).is_dir() else {}

    def folder(self, database: str) -> Path:
        if database not in self._folders:
            self._folders[database] = self.enter_context(database_folder(self.path, database))
        return self._folders[database]

    def entries(self, records: Iterable[str]) -> dict[str, Entry]:
        """By their names, `database/name`. All of them must be there."""
        entries = {}
        for record in records:
            database, _, name = record.partition("/")
            if not (header := self.folder(database) / f"{name}.hea").is_file():
                raise RecordingError(f"{self.path} lacks record {name} of {database}. Fetch it from physionet.org.")
            entries[record] = Entry(header, name)
        return entries

    def test_entries(self, protocol: Protocol) -> dict[str, Entry]:
        names = protocol.testing or sorted(path.stem for path in self.folder(protocol.database).glob("[!.]*.hea"))
        trained = (load_preset("default").detector.records or ()) if protocol.testing is None else ()
        records = [record for name in names if (record := f"{protocol.database}/{name}") not in trained]
        if not records:
            raise RecordingError(
                f"{self.path / protocol.database} holds no WFDB record that the shipped detector has not learned from."
            )
        entries = self.entries(records)
        return entries if protocol.snr_db is None else self._with_noise(entries, protocol.snr_db)

    def _with_noise(self, entries: dict[str, Entry], snr_db: float) -> dict[str, Entry]:
        """Noisy copies in a temporary folder. They take the noise of the two leads of 118e06 in turn."""
        import wfdb

        noisy, clean = (entry.path for entry in self.entries(["nstdb/118e06", "mitdb/118"]).values())
        noises = [noise.electrode_motion(noisy, clean, lead) for lead in (0, 1)]
        folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="spikebeat-")))
        for place, entry in enumerate(entries.values()):
            reference = open_annotated(entry.path).reference
            samples = noise.mixed(noise.samples_of(entry.path), reference, noises[place % 2], snr_db)
            wfdb.wrsamp(entry.name, noise.FS_HZ, ["mV"], ["ECG"], samples[:, None], fmt=["16"], write_dir=str(folder))
            shutil.copy(entry.path.with_suffix(".atr"), folder)
        return {record: Entry(folder / entry.path.name, entry.name) for record, entry in entries.items()}
