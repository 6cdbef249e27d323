"""The two protocols under which beat classifiers are compared on the MIT-BIH Arrhythmia Database."""

import os
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.scoring.beat_records import AnnotatedRecord, open_annotated
from spikebeat.scoring.beats import Confusion, compare_labels

# The split of de Chazal 2004. It leaves out the paced records 102, 104, 107 and 217.
DS1 = (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230)
DS2 = (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210, 212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234)

MITDB_FS_HZ = 360.0

ANNOTATED, END_TO_END = "annotated", "end_to_end"

Times = NDArray[np.float64]


@dataclass(frozen=True)
class BeatProtocol:
    name: str
    training: tuple[int, ...]
    testing: tuple[int, ...]
    #: The start of each test record, which is learned from and not scored.
    personal_s: float = 0.0


PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        BeatProtocol("inter-patient", DS1, DS2),
        BeatProtocol(
            "patient-specific",
            training=tuple(sorted(number for number in DS1 + DS2 if number < 200)),
            testing=tuple(sorted(number for number in DS1 + DS2 if number >= 200)),
            personal_s=300.0,
        ),
    )
}


class Method(Protocol):
    """A way to learn beat labels. What a model is, is its own affair."""

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> Any: ...

    def personalise(self, model: Any, record: AnnotatedRecord, seed: int) -> Any:
        """`record` ends where the scored part begins."""

    def label(self, model: Any, record: AnnotatedRecord, times_s: Times) -> tuple[NDArray[np.str_], Activity | None]:
        """A label for each time, from `record.recording` alone, and what the network did, if there is one."""


@dataclass(frozen=True)
class Outcome:
    """One seed's labels for one kind of beat positions."""

    by_record: Mapping[str, Confusion]
    #: The classifier's work over the whole test records, and the beats that it labelled there.
    activity: Activity | None
    beats: int
    #: Of those records. A network that runs only while it is shown a beat takes fewer steps than they last.
    duration_s: float

    @property
    def confusion(self) -> Confusion:
        return sum(self.by_record.values(), Confusion())


def find_protocol(name: str) -> BeatProtocol:
    if name not in PROTOCOLS:
        raise SpikebeatError(f"There is no protocol '{name}'. Choose {' or '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def find_database(folder: str | os.PathLike[str], protocol: BeatProtocol) -> Path:
    """The folder that holds the protocol's records: `folder` itself, or `mitdb` within it."""
    database = Path(folder, "mitdb") if Path(folder, "mitdb").is_dir() else Path(folder)
    missing = sorted(
        number for number in protocol.training + protocol.testing if not (database / f"{number}.hea").is_file()
    )
    if missing:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise RecordingError(
            f"{database} lacks record {missing[0]}{more} of the MIT-BIH Arrhythmia Database.\n"
            "Fetch it from physionet.org/content/mitdb, and give its folder with --data."
        )
    return database


def once_a_file(find_beats: Callable[[AnnotatedRecord], Times]) -> Callable[[AnnotatedRecord], Times]:
    """`find_beats` for whole records, which keeps its answers for the next method."""
    found: dict[Path | None, Times] = {}

    def find_once(record: AnnotatedRecord) -> Times:
        if record.recording.path not in found:
            found[record.recording.path] = find_beats(record)
        return found[record.recording.path]

    return find_once


def evaluate(
    protocol: BeatProtocol,
    folder: str | os.PathLike[str],
    method: Method,
    seeds: Sequence[int],
    find_beats: Callable[[AnnotatedRecord], Times] | None = None,
    report: Callable[[float, float | None], None] = lambda done, total: None,
) -> dict[str, list[Outcome]]:
    """An outcome a seed, at the `ANNOTATED` beats and, given `find_beats`, `END_TO_END` at the beats that it finds."""
    database = find_database(folder, protocol)
    common = [open_annotated(database / str(number)) for number in protocol.training]
    tested = {str(number): open_annotated(database / str(number)) for number in protocol.testing}
    starts = {name: open_annotated(database / name, to_s=protocol.personal_s) for name in tested if protocol.personal_s}
    positions = {ANNOTATED: {name: record.reference.times_s for name, record in tested.items()}}
    duration_s = sum(record.recording.duration_s for record in tested.values())
    report(0, None)
    if find_beats:
        positions[END_TO_END] = {name: find_beats(record) for name, record in tested.items()}

    outcomes: dict[str, list[Outcome]] = {kind: [] for kind in positions}
    for round_, seed in enumerate(seeds):
        model = method.train(common, seed)
        confusions: dict[str, dict[str, Confusion]] = {kind: {} for kind in positions}
        activities: dict[str, list[Activity]] = {kind: [] for kind in positions}
        for done, (name, record) in enumerate(tested.items(), round_ * len(tested) + 1):
            own = method.personalise(model, starts[name], seed) if starts else model
            for kind, times_s in positions.items():
                labels, activity = method.label(own, record, times_s[name])
                confusions[kind][name] = compare_labels(record.reference, times_s[name], labels, protocol.personal_s)
                activities[kind] += [activity] if activity else []
            report(done, len(seeds) * len(tested))
        for kind, times_s in positions.items():
            beats = sum(map(len, times_s.values()))
            work = reduce(add, activities[kind]) if activities[kind] else None
            outcomes[kind].append(Outcome(confusions[kind], work, beats, duration_s))
    return outcomes


def mean_and_spread(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """The mean over seeds, and the standard deviation of the sample. None where there are too few values."""
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None, statistics.stdev(known) if len(known) > 1 else None
