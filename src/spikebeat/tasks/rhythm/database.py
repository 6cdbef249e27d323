"""Labelled 12-lead records, as the PhysioNet challenges lay them out: WFDB, with a `Dx` comment in each header."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spikebeat.decoding import decode
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.signals.databases import database_folder
from spikebeat.signals.recording import naming
from spikebeat.tasks.rhythm.ecg import Ecg, read_ecg
from spikebeat.tasks.rhythm.features import CLASSES
from spikebeat.training.origin import FOLDS, Origin

#: SNOMED CT codes, and the words of CPSC 2018.
_DIAGNOSES = {
    "AF": {"164889003", "AF"},
    "1dAVb": {"270492004", "I-AVB", "1dAVb"},
    "LBBB": {"164909002", "733534002", "LBBB"},
    "RBBB": {"59118001", "713427006", "RBBB"},
    "SB": {"426177001", "SB"},
    "ST": {"427084000", "ST"},
}
TEST_FOLD = FOLDS + 1


@dataclass(frozen=True)
class Labelled:
    header: Path
    #: From a `Patient` comment. Without one, each record counts as a different patient.
    patient: str
    #: For each of CLASSES.
    labels: tuple[bool, ...]

    @property
    def name(self) -> str:
        return self.header.stem

    @property
    def fold(self) -> int:
        """The patient's fold. It depends only on the name, so it does not change with the other records."""
        return int.from_bytes(hashlib.sha256(self.patient.encode(errors="replace")).digest()[:8], "big") % TEST_FOLD + 1


@contextmanager
def open_database(data: Path, name: str) -> Iterator[list[Labelled]]:
    """The records under the folder `name` of `data`, or in its `name.tar.xz`."""
    with database_folder(data, name) as folder:
        yield _records(folder, data / name)


def for_training(
    records: Sequence[Labelled],
    left_out_fold: int | None,
    max_records: int | None,
    seed: int,
    warn: Callable[[str], None],
) -> list[Labelled]:
    chosen = [record for record in records if record.fold not in (TEST_FOLD, left_out_fold)]
    if not chosen:
        raise SpikebeatError(f"All {len(records)} records are held out, so none is left to train on. Give more.")
    chosen = [chosen[number] for number in sorted(np.random.default_rng(seed).permutation(len(chosen))[:max_records])]
    present = np.any([record.labels for record in chosen], axis=0)
    if absent := [name for name, is_present in zip(CLASSES, present, strict=True) if not is_present]:
        warn(f"No training record has {', '.join(absent)}, so the network learns to score that 0.")
    return chosen


def for_testing(records: Sequence[Labelled], origin: Origin, fold: int | None = None) -> list[Labelled]:
    """`fold`; or else the test fold of a database that was trained on, and the whole of any other."""
    trained = set(origin.records)
    seen = {record.patient for record in records if record.name in trained}
    if fold is None and seen:
        fold = TEST_FOLD
    chosen = [record for record in records if fold in (None, record.fold)]
    if overlap := sum(record.patient in seen for record in chosen):
        raise SpikebeatError(
            f"These weights were trained on the patients of {overlap:,} records in fold {fold}. "
            "Train others, and give `train` the same --fold."
        )
    if not chosen:
        raise SpikebeatError(
            f"None of the {len(records):,} records is in fold {fold}, which is to be scored. Give more."
        )
    return chosen


def readable(records: Sequence[Labelled], warn: Callable[[str], None]) -> Iterator[tuple[Labelled, Ecg]]:
    """Yield each record with its leads. One that cannot be read is reported to `warn`, and skipped."""
    for record in records:
        try:
            ecg = read_ecg(record.header)
        except RecordingError as error:
            warn(f"Left out: {error}")
        else:
            yield record, ecg


def _records(folder: Path, shown: Path) -> list[Labelled]:
    records: dict[str, Labelled] = {}
    for header in sorted(folder.rglob("[!.]*.hea"), key=lambda path: path.name):
        with naming(header), header.open("rb") as file:
            comments = dict(re.findall(r"^# *(Dx|Patient):(.*)", decode(file.read(2**16)), re.MULTILINE))
        if "Dx" in comments:
            if namesake := records.get(header.stem):
                raise SpikebeatError(
                    f"{namesake.header} and {header} have one name, and splits go by name. Rename one."
                )
            given = {code.strip() for code in comments["Dx"].split(",")}
            labels = tuple(bool(given & _DIAGNOSES[name]) for name in CLASSES)
            records[header.stem] = Labelled(header, comments.get("Patient", "").strip() or header.stem, labels)
    if not records:
        raise SpikebeatError(f"{shown} has no WFDB header with a line like '#Dx: 164889003'. Add each one's diagnoses.")
    return list(records.values())
