"""DICOM waveforms, read by pydicom. Nothing is taken from the fields that identify the patient."""

import re
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.channel import Channel, Samples, spans
from spikebeat.signals.unpacking import Scratch, damaged_as, inflated

MAGIC = b"DICM"
MAGIC_OFFSET = 128  # bytes
_META_OFFSET = 144  # where the length that the file's meta group declares is counted from


def dicom_channels(path: Path, scratch: Scratch) -> list[Channel]:
    """The recorded leads. Derived groups, such as median beats, are used only if there is nothing else."""
    import pydicom

    with damaged_as("DICOM file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about values that break the standard, which it would quote
        _check_size(path, scratch)
        dataset = pydicom.dcmread(path, stop_before_pixels=True)
        groups = list(enumerate(dataset.get("WaveformSequence") or []))
        if not groups:
            raise RecordingError(
                "it is a DICOM file without a waveform: a picture, a report, or one that was cut short. "
                "Export the ECG as a DICOM waveform, EDF or CSV."
            )
        if not dataset.file_meta.TransferSyntaxUID.is_little_endian:
            raise RecordingError("it is big-endian DICOM, which is not read. Export it as little-endian.")
        recorded = [(number, group) for number, group in groups if group.get("WaveformOriginality") != "DERIVED"]
        # The longest first, since a rhythm strip tells more than a short group with the same lead.
        ordered = sorted(recorded or groups, key=lambda g: -g[1].NumberOfWaveformSamples / g[1].SamplingFrequency)
        return [channel for number, group in ordered for channel in _group_channels(dataset, number, group)]


def _check_size(path: Path, scratch: Scratch) -> None:
    from pydicom.filereader import read_file_meta_info

    size, meta = path.stat().st_size, read_file_meta_info(path)
    if meta.TransferSyntaxUID.is_transfer_syntax and meta.TransferSyntaxUID.is_deflated:
        with path.open("rb") as file:
            file.seek(_META_OFFSET + meta.FileMetaInformationGroupLength)
            for piece in inflated(file, -zlib.MAX_WBITS):
                scratch.count_unpacked(len(piece))
                if (size := size + len(piece)) > limits.MAX_DICOM_BYTES:
                    break
    if size > limits.MAX_DICOM_BYTES:
        raise RecordingError(
            f"it holds more than {limits.MAX_DICOM_BYTES // 2**20} MB, the limit for DICOM. Export it as EDF."
        )


def _group_channels(dataset: Any, number: int, group: Any) -> Iterator[Channel]:
    from pydicom.waveforms import multiplex_array

    limits.check_channels(group.NumberOfWaveformChannels)
    if group.WaveformSampleInterpretation in ("MB", "AB"):
        raise RecordingError("it holds DICOM audio, not an ECG. Give the file that has the ECG.")
    raw = multiplex_array(dataset, number, as_raw=True)
    padding = group.get("WaveformPaddingValue")
    missing = np.frombuffer(padding, raw.dtype, 1)[0] if padding else None
    for values, about in zip(raw.T, group.ChannelDefinitionSequence, strict=True):
        source = _code(about, "ChannelSourceSequence", "CodeMeaning")
        label = str(about.get("ChannelLabel") or "")
        name = re.sub(r" ?\(.*\)$", "", source if words.names_ecg(source.partition(" (")[0]) else label or source)
        gain = float(about.get("ChannelSensitivity") or 1) * float(about.get("ChannelSensitivityCorrectionFactor") or 1)
        yield Channel(
            name=name or None,
            unit=words.unit_name(_code(about, "ChannelSensitivityUnitsSequence", "CodeValue")),
            fs_hz=float(group.SamplingFrequency),
            length=len(values),
            read=partial(_read, values, missing, gain, float(about.get("ChannelBaseline") or 0)),
            adc_bits=about.get("WaveformBitsStored") or None,
            alias=label,
        )


def _code(about: Any, sequence: str, part: str) -> str:
    return str(codes[0].get(part) or "") if (codes := about.get(sequence)) else ""


def _read(raw: np.ndarray, missing: Any, gain: float, baseline: float, start: int, stop: int) -> Iterator[Samples]:
    for first, last in spans(start, stop):
        yield np.where(raw[first:last] == missing, np.nan, raw[first:last] * gain + baseline)
