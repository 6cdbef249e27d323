"""Recognise unsupported formats, and say what to export instead."""

from pathlib import Path

from spikebeat.errors import RecordingError
from spikebeat.files import LFS_POINTER

_EXPORT = "Export the samples as EDF or CSV"
_UNPACK = "Unpack it first"
_PICTURE = f"It holds no samples. {_EXPORT}"
#: The first bytes of files that may look like text.
_OPENINGS = {
    b"%PDF": ("a PDF", f"It holds a picture of the ECG. {_EXPORT}"),
    LFS_POINTER: ("a Git LFS pointer", "Fetch the data with `git lfs pull`"),
    b"Brain Vision Data Exchange": ("a BrainVision file", _EXPORT),
    b"BrainVision Data Exchange": ("a BrainVision file", _EXPORT),
    b"XDF:": ("an XDF file of Lab Streaming Layer", "Save the ECG's stream as CSV"),
    b"{\\rtf": ("a document in Rich Text", "Save it as plain text"),
}
#: Signatures of binary files, keyed by (offset, bytes).
_MARKS = {
    (0, b"\x89PNG"): ("a PNG picture", _PICTURE),
    (0, b"\xff\xd8\xff"): ("a JPEG picture", _PICTURE),
    (0, b"II*\0"): ("a TIFF picture", _PICTURE),
    (0, b"MM\0*"): ("a TIFF picture", _PICTURE),
    (0, b"7z\xbc\xaf"): ("a 7-Zip archive", _UNPACK),
    (0, b"Rar!"): ("a RAR archive", _UNPACK),
    (0, b"\x28\xb5\x2f\xfd"): ("compressed with Zstandard", _UNPACK),
    (257, b"ustar"): ("a tar archive", _UNPACK),
    (16, b"SCPECG"): ("an SCP-ECG file", "Export it as a DICOM waveform, EDF or CSV"),
    (0, b"ISHNE1.0"): ("an ISHNE Holter file", _EXPORT),
    (2, b"MFR "): ("an MFER file", _EXPORT),
    (0, b"GDF "): ("a GDF file", _EXPORT),
    (0, b"ABF"): ("an Axon file", _EXPORT),
    (0, b"TDSm"): ("a TDMS file of LabVIEW", _EXPORT),
    (0, b"CFWB"): ("a LabChart binary export", "Export it as LabChart text"),
    (8, b".FIT"): ("a FIT file", f"It holds heart rates at most. {_EXPORT}"),
    (8, b"WAVE"): ("a WAV sound file", "If it holds an ECG, save the samples as CSV or .npy"),
    (0, b"\x89HDF"): ("an HDF5 file", "Save the ECG as CSV or .npy"),
    (0, b"ARROW1"): ("an Arrow or Feather file", "Save it as Parquet or CSV"),
    (0, b"SQLite format 3"): ("an SQLite database", "Export the ECG's table as CSV"),
    (0, b"$FL2"): ("an SPSS file", "Save it as CSV"),
    **{(0, bytes([128, n])): ("a Python pickle", "Save the ECG as CSV or .npy") for n in (2, 3, 4, 5)},
}
_SUFFIXES = {
    ".adicht": ("a LabChart document", "Export it as LabChart text"),
    ".adidat": ("a LabChart document", "Export it as LabChart text"),
    ".smr": ("a Spike2 file", _EXPORT),
    ".smrx": ("a Spike2 file", _EXPORT),
    ".scp": _MARKS[16, b"SCPECG"],
    ".mwf": _MARKS[2, b"MFR "],
    ".eeg": ("a BrainVision or Nihon Kohden file", _EXPORT),
    ".fif": ("a FIF file of MNE", _EXPORT),
    ".cnt": ("a Neuroscan or ANT file", _EXPORT),
    ".vital": ("a VitalDB file", _EXPORT),
    ".avro": ("an Avro file", "Save the samples as CSV"),
    ".rds": ("a file of R", "Save it with write.csv"),
    ".rdata": ("a file of R", "Save it with write.csv"),
}
#: ZIP-based formats, keyed by a file that they contain.
_MEMBERS = {
    "content.xml": ("an OpenDocument file", "Save the sheet as .xlsx or CSV"),
    "xl/workbook.bin": ("a binary Excel workbook", "Save it as .xlsx or CSV"),
    "word/document.xml": ("a Word document", _EXPORT),
    "Index/Document.iwa": ("a Numbers or Pages document", "Export it as .xlsx or CSV"),
}


def _refuse(known: tuple[str, str] | None) -> None:
    if known:
        raise RecordingError(f"it is {known[0]}, which is not read. {known[1]}.")


def refuse_by_start(start: bytes) -> None:
    _refuse(next((known for opening, known in _OPENINGS.items() if start.startswith(opening)), None))
    marks = ((known, mark) for (offset, mark), known in _MARKS.items() if start.startswith(mark, offset))
    _refuse(next((known for known, mark in marks if b"\0" in start or not mark.isascii()), None))


def refuse_by_suffix(path: Path) -> None:
    """Call this only if the file holds no table, because text is accepted with any extension."""
    _refuse(_SUFFIXES.get(path.suffix.lower()))


def refuse_by_members(names: list[str]) -> None:
    _refuse(next((known for name, known in _MEMBERS.items() if name in names), None))
