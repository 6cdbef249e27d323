"""A stored object: a NumPy `.npz` file of numeric arrays and one JSON header that names its kind and version."""

import hashlib
import io
import json
import math
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.errors import SpikebeatError
from spikebeat.files import NameOrFile, atomic_file

MAX_UNPACKED_BYTES = 2 * 1024**3
MAX_HEADER_BYTES = 16 * 1024**2
_HEADER = "header.json"


def write_archive(
    path: NameOrFile, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write an archive. Its members have no timestamps, so the same content gives the same bytes."""
    with atomic_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        text = json.dumps({"kind": kind, "format": version, **header}, indent=1, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_HEADER), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            content = io.BytesIO()
            np.lib.format.write_array(content, np.asarray(array), version=(1, 0), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getbuffer(), zipfile.ZIP_DEFLATED)


def digest_of(arrays: Iterable[np.ndarray]) -> str:
    """Twelve hex digits of a SHA-256 of their values, whatever their types."""
    return hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays)).hexdigest()[:12]


def kind_of(path: NameOrFile) -> str | None:
    """The kind that an archive's header names. None for any other file; a spreadsheet, for one, is a zip too."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_HEADER) as member:
            return str(json.loads(member.read(MAX_HEADER_BYTES))["kind"])
    except Exception:
        # A damaged file can raise many kinds of error. The reader that opens it next reports the damage.
        return None


def read_archive(
    path: NameOrFile, kind: str, version: int, error: type[SpikebeatError] = SpikebeatError
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of a file of this `kind` whose format is at most `version`; else raise `error`."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115 (closed below, apart from this message)
    except OSError as cause:
        raise error(f"{path} cannot be read: {cause.strerror}.") from cause
    try:
        with file, zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise error(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 1024**3} GB.")
            with archive.open(_HEADER) as member:
                header = json.loads(member.read(MAX_HEADER_BYTES))
            if header["kind"] != kind:
                raise error(f"{path} holds a {str(header['kind'])[:40]}, not a {kind}.")
            if type(header["format"]) is not int or not 1 <= header["format"] <= version:
                raise error(
                    f"{path} has format {header['format']!r:.20}, and this release reads up to {version}. "
                    "Upgrade spikebeat."
                )
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            return header, {member.filename[:-4]: _read_array(archive, member) for member in members}
    except SpikebeatError:
        raise
    except Exception as cause:
        # The zip, deflate, JSON and NumPy readers have a dozen kinds of error for damage, and no common base.
        raise error(f"{path} is damaged, or is no {kind} file. Save or fetch it again.") from cause


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """Read an array. Unlike `np.load`, it does not trust the array's header for how much memory to allocate."""
    with archive.open(member) as content:
        np.lib.format.read_magic(content)
        shape, _, dtype = np.lib.format.read_array_header_1_0(content)
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != member.file_size - content.tell():
            raise ValueError("not a whole numeric array")
        content.seek(0)
        array = np.lib.format.read_array(content, allow_pickle=False)
    array.flags.writeable = False
    return array
