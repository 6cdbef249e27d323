"""Find the file that a path means, and the reader that it needs."""

from contextlib import suppress
from pathlib import Path

from spikebeat.errors import RecordingError
from spikebeat.signals import edf
from spikebeat.signals.arrays import matlab_channels, npy_channels
from spikebeat.signals.channel import Channel
from spikebeat.signals.delimited.reader import text_channels
from spikebeat.signals.wfdb_headers import beside, read_header
from spikebeat.signals.wfdb_records import wfdb_channels

SUFFIXES = (".hea", ".edf", ".bdf", ".npy", ".mat", ".csv", ".tsv", ".txt")
_UNREAD = {
    b"%PDF": "a PDF, which holds a picture of the ECG. Export the samples as CSV or EDF",
    b"PK\x03\x04": "a ZIP archive, a workbook or an .npz file. Unpack it, or save the ECG as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Office file. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\xfd7zXZ": "compressed. Unpack it first",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch it with `git lfs pull`",
}


def is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hea"


def locate(path: Path) -> Path:
    """The file to open: the header, where `path` names a WFDB record or one of its signal files."""
    if path.name and (not path.exists() or path.is_dir()) and (header := beside(path, f"{path.name}.hea")).is_file():
        return header
    if path.is_dir():
        raise RecordingError("it is a folder. Give one of its recordings.")
    if not path.exists():
        if "://" in str(path).replace(":/", "://", 1)[:12]:
            raise RecordingError("only local files are read. Download the record, and give its path.")
        raise RecordingError("there is no such file or WFDB record. Check the path.")
    if not path.is_file():
        raise RecordingError("it is a pipe or a device, which cannot be read twice. Use `spikebeat stream`.")
    header = beside(path, f"{path.stem}.hea")
    if header.is_file() and not is_header(path):
        if path.suffix.lower() not in SUFFIXES:
            return header
        with suppress(RecordingError):
            if path in read_header(header).files():
                return header
    return path


def files_of(path: Path) -> list[Path]:
    """Every file from which the recording at `path` is read, as far as its headers can be understood."""
    files = [path]
    if is_header(path):
        with suppress(RecordingError, OSError):
            header = read_header(path)
            files += header.files()
            for segment in header.files() if header.segments else ():
                with suppress(RecordingError, OSError):
                    files += read_header(segment).files()
    return list(dict.fromkeys(files))


def file_channels(path: Path, given_hz: float | None) -> list[Channel]:
    """All the channels of a file. Its first bytes count for more than its name."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise RecordingError("the file is empty. Export or fetch it again.")
    for magic, kind in _UNREAD.items():
        if start.startswith(magic):
            raise RecordingError(f"it is {kind}.")
    suffix = path.suffix.lower()
    if is_header(path):
        return wfdb_channels(path)
    if suffix in (".edf", ".bdf") or (start.startswith(edf.MAGIC) and len(start) == 256 and b"\n" not in start):
        return edf.edf_channels(path)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return npy_channels(path, given_hz)
    if suffix == ".mat" or start.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
        return matlab_channels(path, given_hz)
    return text_channels(path, given_hz)
