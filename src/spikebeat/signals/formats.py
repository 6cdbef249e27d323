"""Resolve a path to a file, and choose its reader."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from spikebeat.errors import RecordingError
from spikebeat.signals import dicom, edf, empatica, parquet, unpacking, unsupported, workbooks
from spikebeat.signals.annotation_files import annotated_stem
from spikebeat.signals.arrays import matlab_channels, npy_channels
from spikebeat.signals.biopac import biopac_channels
from spikebeat.signals.channel import Channel, UserOptions
from spikebeat.signals.delimited.dialects import find_sidecar
from spikebeat.signals.delimited.lines import NoTableError
from spikebeat.signals.delimited.reader import text_channels
from spikebeat.signals.unpacking import Scratch, bare_name, bare_stem
from spikebeat.signals.wfdb_headers import beside, read_header
from spikebeat.signals.wfdb_records import wfdb_channels

SUFFIXES = (
    *(".hea", ".edf", ".bdf", ".npy", ".mat", ".csv", ".tsv", ".txt"),
    *(".xlsx", ".xlsm", ".xls", ".parquet", ".acq", ".dcm", ".zip"),
)
_DOCUMENTATION_FILE = re.compile(
    r"(readme|licen[cs]e|copying|changelog|notes|records|annotators|(sha\d+|md5)sums?)((\b|_).*)?\.txt|"
    r"(participants|sub-.*_(events|physioevents|stim|scans|sessions|channels|electrodes))\.tsv"
)
_MAX_PACKING_DEPTH = 2  # a .tsv.gz in a ZIP archive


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
    files = [path, *empatica.companions(path)]
    if not is_header(path) and (sidecar := find_sidecar(path.parent, bare_stem(path))):
        files += sidecar.files
    if is_header(path):
        with suppress(RecordingError, OSError):
            header = read_header(path)
            files += header.files()
            for segment in header.files() if header.segments else ():
                with suppress(RecordingError, OSError):
                    files += read_header(segment).files()
    return list(dict.fromkeys(files))


def is_hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$")) or path.name == "__MACOSX"


def recordings_among(paths: Sequence[Path]) -> list[Path]:
    """The recordings among a folder's files, without documentation, annotations and parts of other recordings."""
    headers = [path for path in paths if is_header(path) and path.is_file()]
    parts = {part for path in headers for part in files_of(path)[1:]}
    parts |= {part for path in paths for part in empatica.companions(path)}
    records = {path.stem.lower() for path in paths if is_header(path)}

    stems = {bare_stem(path).lower() for path in paths}

    def is_recording(path: Path) -> bool:
        name = bare_name(path).lower()
        if annotated_stem(name) in stems:
            return False
        if name.endswith(".dat"):
            # Either text, or a WFDB signal file without its header, which must be reported.
            return path.stem.lower() not in records
        return name.endswith(SUFFIXES) and not _DOCUMENTATION_FILE.fullmatch(name)

    return [path for path in paths if path not in parts and is_recording(path)]


def file_channels(path: Path, given: UserOptions) -> list[Channel]:
    """All the channels of a file. The format is detected from its first bytes, and only then from its name."""
    scratch = Scratch(path)
    try:
        return scratch.attach_to(_channels(path, path, given, scratch, 0))
    except BaseException:
        scratch.discard()
        raise


def _channels(path: Path, named: Path, given: UserOptions, scratch: Scratch, depth: int) -> list[Channel]:
    """`named` is the file before it was decompressed to `path`. Sidecar files are looked for beside it."""
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise RecordingError("the file is empty. Export or fetch it again.")
    if start.startswith((*unpacking.COMPRESSED, *unpacking.ZIP)):
        return _packed_channels(path, start, given, scratch, depth)
    # The first 128 bytes of DICOM are free, and may be those of a TIFF.
    if start.startswith(dicom.MAGIC, dicom.MAGIC_OFFSET) and b"\0" in start:
        return dicom.dicom_channels(path, scratch)
    unsupported.refuse_by_start(start)
    suffix = path.suffix.lower()
    if is_header(path):
        return wfdb_channels(path)
    if suffix in (".edf", ".bdf") or (start.startswith(edf.MAGIC) and len(start) >= 256 and b"\n" not in start[:256]):
        return edf.edf_channels(path)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return npy_channels(path, given)
    if suffix == ".mat" or start.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
        return matlab_channels(path, given)
    if start.startswith(workbooks.OLD_MAGIC):
        return workbooks.workbook_channels(path, True, given, scratch)
    if start.startswith(parquet.MAGIC) and not start[4:5].isalnum() and b"\0" in start:
        return parquet.parquet_channels(path, given, scratch)
    if suffix == ".acq" and b"\0\0" in start[:6]:
        return biopac_channels(path, scratch)
    try:
        sidecar = find_sidecar(named.parent, bare_stem(named))
        return empatica.session_channels(path, given) or text_channels(path, given, sidecar)
    except NoTableError:
        unsupported.refuse_by_suffix(path)
        raise


def _packed_channels(path: Path, start: bytes, given: UserOptions, scratch: Scratch, depth: int) -> list[Channel]:
    names = unpacking.zip_names(path, scratch) if start.startswith(unpacking.ZIP) else None
    if names and "xl/workbook.xml" in names:
        return workbooks.workbook_channels(path, False, given, scratch)
    if depth >= _MAX_PACKING_DEPTH:
        raise RecordingError("it is packed several times over. Unpack it first.")
    if names is None:
        return _channels(unpacking.decompress(path, start, scratch), path, given, scratch, depth + 1)
    unsupported.refuse_by_members(names)
    names = [name for name in names if not any(is_hidden(Path(part)) for part in name.split("/") if part.strip("."))]
    files = sorted(file for file in unpacking.unzip(path, names, scratch).rglob("*") if file.is_file())
    found = recordings_among(files) or (files if len(files) == 1 else [])
    if not found:
        raise RecordingError(f"the archive holds no recording. They end in {', '.join(SUFFIXES)}.")
    if len(found) > 1 and path.suffix.lower() == ".npz":
        raise RecordingError("it is an .npz file of several arrays, which is not read. Save the ECG with numpy.save.")
    if len(found) > 1:
        raise RecordingError(f"the archive holds {len(found)} recordings. Unpack it, and give the folder.")
    return _channels(found[0], found[0], given, scratch, depth + 1)
