"""PPG recordings with reference rates: the IEEE Signal Processing Cup 2015, and WFDB records with annotated beats."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io

from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.tasks.pulse.windows import HOP_S, WINDOW_S
from spikebeat.tasks.pulse.wrist import WristFile, read_wrist
from spikebeat.training.origin import FOLDS, Origin

CUP = "spc2015"
#: Finger PPG of patients in intensive care (Pimentel 2017).
BIDMC = "bidmc"
#: Joins the names of several databases in `Origin.database`.
DATABASE_SEPARATOR = " and "
_REFERENCE_END = "_BPMtrace"
#: A longer interval between two annotations means that beats were not annotated.
_MAX_INTERVAL_S = 3.0
#: Records are split in the order of their names, which keeps a patient's consecutive records together.
_TRAINING_SHARE = 2 / 3


@dataclass(frozen=True, eq=False)
class Referenced:
    """A recording and its true rates."""

    file: WristFile
    #: For each window; NaN where it is not known.
    bpm: np.ndarray
    database: str = CUP

    @property
    def name(self) -> str:
        return self.file.subject

    @property
    def person(self) -> str:
        """In the Cup, TEST_S02_T01 and TEST_S02_T02 are two exercises of one subject."""
        return self.name.rpartition("_")[0]


def training_records(data: Path, database: str = CUP, *, without_fold: int | None = None) -> list[Referenced]:
    """The Cup's `DATA_*`, or the first two thirds of another database. `without_fold` counts from 0."""
    if database == CUP:
        paths = [path for number, path in enumerate(_cup_paths(data, "DATA_*.mat")) if number % FOLDS != without_fold]
        return [_read_cup(path, path.with_stem(path.stem + _REFERENCE_END)) for path in paths]
    paths = _split_annotated(data, database)[0]
    return [
        _read_annotated(path, database)
        for number, path in enumerate(paths)
        if number * FOLDS // len(paths) != without_fold
    ]


def held_out_records(data: Path, database: str = CUP) -> list[Referenced]:
    """The Cup's `TEST_*` (other subjects, at arm exercises and boxing), or the last third of another database."""
    if database == CUP:
        paths = _cup_paths(data, "TEST_*.mat")
        return [_read_cup(path, path.with_name("True" + path.name.removeprefix("TEST"))) for path in paths]
    return [_read_annotated(path, database) for path in _split_annotated(data, database)[1]]


def unseen_records(data: Path, protocol: str, origin: Origin, database: str = CUP) -> list[Referenced]:
    """The records on which weights of this origin may be scored.

    For "test" these are the held-out ones, or all of an annotated database that the weights did not learn from. For
    "validation" they are the training records that the weights were not trained on.
    """
    if protocol == "validation":
        if records := [record for record in training_records(data, database) if record.name not in origin.records]:
            return records
        raise SpikebeatError(
            f"These weights were trained on all training records of {database}, so none is left to validate on. "
            "Give --weights a file from `train pulse --fold 1`."
        )
    if protocol != "test":
        raise SpikebeatError(f"The pulse network has no protocol '{protocol}'. Choose test or validation.")
    records = held_out_records(data, database)
    if database not in (CUP, *origin.database.split(DATABASE_SEPARATOR)):
        records = training_records(data, database) + records
    if seen := [record.name for record in records if record.name in origin.records]:
        raise SpikebeatError(f"These weights were trained on {seen[0]}, so it cannot test them. Train them again.")
    if not records:
        raise SpikebeatError(f"{database} has too few records to hold any out for a test. Give at least 3.")
    return records


def is_reference(path: Path) -> bool:
    """Whether this is the Cup's file of rates for a recording beside it."""
    recordings = path.name.replace(f"{_REFERENCE_END}.", "."), re.sub("^True_", "TEST_", path.name)
    return path.suffix == ".mat" and any(name != path.name and path.with_name(name).is_file() for name in recordings)


def window_rates_bpm(beat_times_s: np.ndarray, windows: int) -> np.ndarray:
    """The rate from the first to the last beat of each window. NaN where beats are lacking."""
    rates_bpm = np.full(windows, np.nan)
    for number in range(windows):
        start_s, end_s = number * HOP_S, number * HOP_S + WINDOW_S
        times_s = beat_times_s[slice(*np.searchsorted(beat_times_s, (start_s, end_s)))]
        if np.diff([start_s, *times_s, end_s]).max() <= _MAX_INTERVAL_S:
            rates_bpm[number] = 60 / np.diff(times_s).mean()
    return rates_bpm


def _cup_paths(data: Path, pattern: str) -> list[Path]:
    paths = [path for path in sorted((data / CUP).glob(pattern)) if not path.stem.endswith(_REFERENCE_END)]
    if not paths:
        raise SpikebeatError(f"{data} has no {CUP}/{pattern}. Give --data the folder that holds {CUP}.")
    return paths


def _read_cup(path: Path, reference: Path) -> Referenced:
    file = read_wrist(path)
    try:
        bpm = np.ravel(scipy.io.loadmat(reference, variable_names=["BPM0"])["BPM0"]).astype(np.float64)
    except Exception:  # the loader raises whatever a damaged file happens to cause
        raise RecordingError(f"{reference} is missing, damaged or has no BPM0. Fetch it again.") from None
    if abs(len(bpm) - file.wrist.windows) > 1 or not np.isfinite(bpm).all():
        raise RecordingError(
            f"{reference} must have a rate for each of the {file.wrist.windows} windows of {path.name}. Fetch it again."
        )
    return Referenced(file, bpm[: file.wrist.windows])


def _split_annotated(data: Path, database: str) -> tuple[list[Path], list[Path]]:
    """The headers for training, and those for the test."""
    paths = [path for path in sorted((data / database).glob("*.hea")) if path.with_suffix(".atr").is_file()]
    if not paths:
        raise SpikebeatError(f"{database} has no WFDB record with its beats in an .atr file. Add the annotations.")
    count = math.ceil(_TRAINING_SHARE * len(paths))
    return paths[:count], paths[count:]


def _read_annotated(path: Path, database: str) -> Referenced:
    file, reference = read_wrist(path), read_reference(path)
    bpm = window_rates_bpm(np.unique(reference.times_s if reference else []), file.wrist.windows)
    if np.isnan(bpm).all():
        raise RecordingError(f"{path.with_suffix('.atr')} marks too few beats to give a reference rate. Remove it.")
    return Referenced(file, bpm, database)
