"""The annotations of a recording in any format, from a WFDB annotation file or a table beside it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.files import NameOrFile
from spikebeat.signals import limits
from spikebeat.signals.annotation_files import DEFAULT_ANNOTATOR, TABLE_SUFFIXES, annotation_files
from spikebeat.signals.annotation_tables import read_annotation_table
from spikebeat.signals.channel import Samples
from spikebeat.signals.recording import Recording, naming, open_channels
from spikebeat.signals.wfdb_annotations import read_annotations


@dataclass(frozen=True, eq=False)
class RecordingAnnotations:
    """All annotations of a recording's file, in order of time."""

    #: The file that they were read from.
    path: Path
    #: From the first sample of the recording's file.
    times_s: Samples
    #: A WFDB symbol for each, which may mark a beat, a change of rhythm, noise or a wave.
    symbols: list[str]
    #: The rate of the annotations' clock: the file's own, or else the recording's.
    fs_hz: float
    #: (time_s, name) wherever a rhythm is noted to begin, with WFDB's names: "AFIB", "N", "VT" and so on.
    rhythms: tuple[tuple[float, str], ...]
    #: False for a table of times alone. Every symbol is then "Q", an unclassified beat.
    labelled: bool = True


def annotations_of(
    recording: Recording | NameOrFile, annotator: str = DEFAULT_ANNOTATOR
) -> RecordingAnnotations | None:
    """Find and read a recording's annotations. None if it has no such file.

    Args:
        recording: An open recording, or its path. A path is opened only if the annotations need its rate or length.
        annotator: The extension of the WFDB annotation file.
    """
    source = recording.path if isinstance(recording, Recording) else Path(recording)
    if source is None or not (files := annotation_files(source, annotator)):
        return None
    path, *others = files
    if others:
        raise RecordingError(f"{source} has annotations in both {path.name} and {others[0].name}. Keep only one there.")

    def opened() -> Recording:
        if isinstance(recording, Recording):
            return recording
        return max(open_channels(source), key=lambda channel: channel.fs_hz)

    with naming(path):
        if path.stat().st_size > limits.MAX_ANNOTATION_BYTES:
            raise RecordingError(f"it is larger than the limit of {limits.MAX_ANNOTATION_BYTES >> 20} MB.")
        content = path.read_bytes()
    if path.suffix.lower() in TABLE_SUFFIXES:
        signal = opened()
        with naming(path):
            times_s, labels, notes = read_annotation_table(content, signal)
        return _in_order(path, times_s, labels, notes, signal.fs_hz)
    stored = read_annotations(path)
    try:
        fs_hz = stored.fs or opened().fs_hz
    except RecordingError as error:
        raise RecordingError(
            f"{path} gives no sampling rate, and nor does its recording. Put its .hea file beside it. {error}"
        ) from None
    return _in_order(path, stored.sample / fs_hz, stored.symbol, stored.note, fs_hz)


def _in_order(
    path: Path, times_s: Samples, symbols: list[str] | None, notes: list[str], fs_hz: float
) -> RecordingAnnotations:
    order = np.argsort(times_s, kind="stable").tolist()
    # Other notes are free text, which might identify the patient.
    named = ((row, re.fullmatch(r"\(([A-Z][A-Za-z0-9]{0,7})\s*", notes[row])) for row in order if notes[row])
    rhythms: list[tuple[float, str]] = []
    for row, found in named:
        if found and (not rhythms or rhythms[-1][1] != found[1]):
            rhythms.append((float(times_s[row]), found[1]))
    ordered = [symbols[row] if symbols else "Q" for row in order]
    return RecordingAnnotations(path, times_s[order], ordered, fs_hz, tuple(rhythms), labelled=symbols is not None)
