"""The recordings of the IEEE Signal Processing Cup 2015, with their reference rates."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io

from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.tasks.pulse.wrist import WristFile, read_wrist
from spikebeat.training.origin import FOLDS, Origin

DATABASE = "spc2015"
_REFERENCE_END = "_BPMtrace"


@dataclass(frozen=True, eq=False)
class Referenced:
    file: WristFile
    #: For each window.
    bpm: np.ndarray

    @property
    def name(self) -> str:
        return self.file.subject

    @property
    def person(self) -> str:
        """TEST_S02_T01 and TEST_S02_T02 are two exercises of one subject."""
        return self.name.rpartition("_")[0]


def training_records(data: Path, *, without_fold: int | None = None) -> list[Referenced]:
    """`DATA_*`: one recording a subject, on a treadmill. They are dealt into the folds in the order of their names."""
    return [
        _read(path, path.with_stem(path.stem + _REFERENCE_END))
        for number, path in enumerate(_paths(data, "DATA_*.mat"))
        if number % FOLDS != without_fold
    ]


def held_out_records(data: Path) -> list[Referenced]:
    """`TEST_*`: other subjects, at arm exercises and boxing."""
    return [_read(path, path.with_name("True" + path.name.removeprefix("TEST"))) for path in _paths(data, "TEST_*.mat")]


def unseen_records(data: Path, protocol: str, origin: Origin) -> list[Referenced]:
    """For "test", `TEST_*`. For "validation", those of `DATA_*` that these weights were not trained on."""
    if protocol == "validation":
        if records := [record for record in training_records(data) if record.name not in origin.records]:
            return records
        raise SpikebeatError(
            "These weights were trained on all of DATA_*, so none is left to validate on. "
            "Give --weights a file from `train pulse --fold 1`."
        )
    if protocol != "test":
        raise SpikebeatError(f"The pulse network has no protocol '{protocol}'. Choose test or validation.")
    records = held_out_records(data)
    if seen := [record.name for record in records if record.name in origin.records]:
        raise SpikebeatError(f"These weights were trained on {seen[0]}, so it cannot test them. Train them again.")
    return records


def is_reference(path: Path) -> bool:
    """Whether this is the file of rates of a recording beside it."""
    recordings = path.name.replace(f"{_REFERENCE_END}.", "."), re.sub("^True_", "TEST_", path.name)
    return path.suffix == ".mat" and any(name != path.name and path.with_name(name).is_file() for name in recordings)


def _paths(data: Path, pattern: str) -> list[Path]:
    paths = [path for path in sorted((data / DATABASE).glob(pattern)) if not path.stem.endswith(_REFERENCE_END)]
    if not paths:
        raise SpikebeatError(f"{data} has no {DATABASE}/{pattern}. Give --data the folder that holds {DATABASE}.")
    return paths


def _read(path: Path, reference: Path) -> Referenced:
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
