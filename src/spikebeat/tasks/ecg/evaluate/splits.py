"""The protocols of `benchmark`: which records test a system, and what is scored on them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from spikebeat.errors import SpikebeatError
from spikebeat.signals.databases import MITDB
from spikebeat.signals.unpacking import bare_stem

#: The split of de Chazal 2004, and the four paced records that it leaves out.
DS1 = (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230)
DS2 = (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210, 212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234)
PACED = (102, 104, 107, 217)
#: Records that were made from another, and so have its patient.
_MADE_FROM = {"nstdb/118e06": "mitdb/118"}

_ONE_PATIENT = "As in the published split, records 201 (DS1) and 202 (DS2) are of one patient."
_BEATS = ("mape", "qrs_f1")
_LABELS = (*_BEATS, "veb_f1", "sveb_f1")
_NOISE = ("qrs_f1", "minutes_rated", "false_v", "false_v_in_runs")
_AF = ("af_f1", "af_se", "af_sp")
_VENTRICULAR = ("ventricular_se", "ventricular_sp", "ventricular_as_n_or_s")
#: The figures that score a classifier's labels.
LABEL_FIGURES = frozenset({"veb_f1", "sveb_f1", "false_v", "false_v_in_runs", "paced_as_n", "ventricular_as_n_or_s"})
#: Those that rest on the classifier's weights, as well as on the detector's.
CLASSIFIER_FIGURES = LABEL_FIGURES | {"af_se", "af_sp", "af_f1"}


@dataclass(frozen=True)
class Protocol:
    name: str
    description: str
    #: The folder or archive under --data.
    database: str
    #: The fields of a row that its table shows.
    figures: tuple[str, ...]
    #: The test records. Empty stands for all, and None for those that are held out from the shipped default.
    testing: tuple[int | str, ...] | None = None
    #: The records of the same database on which a classifier is trained anew. None stands for those that it was
    #: shipped with, less the test patients.
    training: tuple[int, ...] | None = None
    #: The test records are dealt into so many groups, and a classifier is trained anew without each group.
    folds: int = 1
    #: Electrode motion is mixed into the test records at this signal-to-noise ratio.
    snr_db: float | None = None
    #: Its records are strips with one rhythm each, which are scored whole and not by time.
    has_strips: bool = False
    #: Its records have no signal. This annotator's beats stand in for a detector's.
    beats_from: str | None = None
    #: What a reader of its figures must know.
    caveat: str | None = None

    @property
    def scores_labels(self) -> bool:
        return not LABEL_FIGURES.isdisjoint(self.figures)

    @property
    def scores_beats(self) -> bool:
        return "qrs_f1" in self.figures


_PROTOCOLS = (
    Protocol("inter-patient", "MIT-BIH, DS2 of de Chazal 2004", MITDB, _LABELS, DS2, DS1, caveat=_ONE_PATIENT),
    Protocol(
        "svdb", "MIT-BIH Supraventricular Arrhythmia", "svdb", (*_LABELS, "ventricular_flagged"), testing=(), folds=2
    ),
    Protocol("incart", "St Petersburg INCART", "incart", _LABELS),
    Protocol("bedside", "Bedside monitors, from the 2014 Challenge", "bedside", _BEATS),
    Protocol("tele", "Dry electrodes, from Khamis 2016", "tele", ("qrs_f1",)),
    Protocol("vfdb", "MIT-BIH Malignant Ventricular Ectopy", "vfdb", _VENTRICULAR),
    Protocol("afdb", "MIT-BIH Atrial Fibrillation, RR intervals", "afdb", ("af_se", "af_sp"), beats_from="qrs"),
    Protocol("handheld", "Hand-held strips, from the 2017 Challenge", "handheld", _AF, has_strips=True),
    Protocol("paced", "MIT-BIH, the paced records", MITDB, (*_BEATS, "paced_as_n"), PACED, folds=len(PACED)),
    Protocol("nstdb", "Noise Stress Test, record 118 at 6 dB", "nstdb", _NOISE, ("118e06",)),
    Protocol("noise", "Half of DS2, with electrode motion at 0 dB", MITDB, _NOISE, DS2[1::2], snr_db=0.0),
)
PROTOCOLS = {protocol.name: protocol for protocol in _PROTOCOLS}
OWN_RECORDS = Protocol("records", "Your own records", "", _LABELS)
#: These have different patients, although some number their records alike.
_KNOWN_DATABASES = {"ltafdb", *(protocol.database for protocol in _PROTOCOLS)}


def protocol_named(name: str) -> Protocol:
    if name not in PROTOCOLS:
        hint = " `spikebeat evaluate beats` has that one." if name == "patient-specific" else ""
        raise SpikebeatError(f"`benchmark` has no protocol '{name}'.{hint} Choose {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def record_name(path: Path) -> str:
    """As the training commands name a record in the weights' file."""
    return f"{path.resolve().parent.name}/{bare_stem(path)}"


def patient_of(record: str) -> str:
    """Records are named `database/name`."""
    return _MADE_FROM.get(record, record)


def without_patients(records: Iterable[str], tested: Iterable[str]) -> tuple[str, ...]:
    """The `records` that are of none of the patients of `tested`."""
    patients = set(map(patient_of, tested))
    return tuple(record for record in records if patient_of(record) not in patients)


def has_seen(trained_on: Iterable[str] | None, tested: Iterable[str]) -> bool | None:
    """Whether weights learned from any of the `tested` records. None if that is not known.

    It is not known where a record has the same name in a folder that is no known database, since that may be a copy.
    """
    if trained_on is None:
        return None
    trained, patients = set(map(patient_of, trained_on)), set(map(patient_of, tested))
    if trained & patients:
        return True
    folders_by_name = defaultdict(set)
    for folder, _, name in (record.rpartition("/") for record in trained):
        folders_by_name[name].add(folder)
    for folder, _, name in (record.rpartition("/") for record in patients):
        if folders_by_name[name] and not {folder, *folders_by_name[name]} <= _KNOWN_DATABASES:
            return None
    return False
