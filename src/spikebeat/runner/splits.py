"""Find the test and training records of a `benchmark` protocol under the data folder."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from spikebeat.catalogue import load_preset
from spikebeat.errors import RecordingError
from spikebeat.runner.finding import Entry
from spikebeat.signals.databases import DataFolder
from spikebeat.tasks.ecg.evaluate import noise
from spikebeat.tasks.ecg.evaluate.splits import Protocol
from spikebeat.tasks.ecg.reference import open_annotated


def entries_of(data: DataFolder, records: Iterable[str]) -> dict[str, Entry]:
    """By their names, `database/name`."""
    return {record: Entry(header, header.stem) for record, header in data.headers(records).items()}


def entries_to_test(data: DataFolder, protocol: Protocol) -> dict[str, Entry]:
    names = protocol.testing or sorted(path.stem for path in data.folder(protocol.database).glob("[!.]*.hea"))
    default, trained = load_preset("default"), set[str]()
    if protocol.testing is None:
        trained.update(default.detector.records or ())
        # Where labels are scored, the classifier is trained anew instead.
        if default.classifier and not protocol.scores_labels:
            trained.update(default.classifier.records or ())
    records = [record for name in names if (record := f"{protocol.database}/{name}") not in trained]
    if not records:
        raise RecordingError(
            f"{data.path / protocol.database} holds no WFDB record that the shipped default has not learned from."
        )
    entries = entries_of(data, records)
    return entries if protocol.snr_db is None else _with_noise(data, entries, protocol.snr_db)


def _with_noise(data: DataFolder, entries: dict[str, Entry], snr_db: float) -> dict[str, Entry]:
    """Noisy copies in a temporary folder. They take the noise of the two leads of 118e06 in turn."""
    import wfdb

    noisy, clean = data.headers(["nstdb/118e06", "mitdb/118"]).values()
    noises = [noise.electrode_motion(noisy, clean, lead) for lead in (0, 1)]
    folder = Path(data.enter_context(tempfile.TemporaryDirectory(prefix="spikebeat-")))
    for place, entry in enumerate(entries.values()):
        reference = open_annotated(entry.path).reference
        samples = noise.mixed(noise.samples_of(entry.path), reference, noises[place % 2], snr_db)
        wfdb.wrsamp(entry.name, noise.FS_HZ, ["mV"], ["ECG"], samples[:, None], fmt=["16"], write_dir=str(folder))
        shutil.copy(entry.path.with_suffix(".atr"), folder)
    return {record: Entry(folder / entry.path.name, entry.name) for record, entry in entries.items()}
