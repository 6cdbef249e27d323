"""Reference beats from a WFDB annotation file. They score an answer and never help to make one."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.errors import RecordingError
from spikebeat.files import NameOrFile
from spikebeat.signals import Recording, open_recording, words
from spikebeat.signals.recording import open_channels
from spikebeat.signals.wfdb_annotations import Annotations, read_annotations
from spikebeat.signals.wfdb_headers import beside

#: The class of each WFDB beat symbol, as de Chazal 2004 maps them: the escape beats `e` and `j` are N, where `bxb`
#: counts them as S. Other symbols mark rhythm, noise or waves, and are not beats.
AAMI_OF_SYMBOL = {
    symbol: label
    for label, symbols in {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}.items()
    for symbol in symbols
}
#: WFDB's names for ventricular tachycardia, flutter and fibrillation.
VENTRICULAR_RHYTHMS = ("VT", "VFL", "VF", "VFIB")
#: A week of beats takes 2 MB.
MAX_ANNOTATION_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class Reference:
    #: Beats in order, from the start of the file, without those in `left_out`.
    times_s: NDArray[np.float64]
    #: The AAMI class of each beat.
    labels: NDArray[np.str_]
    #: The rate of the annotations' clock.
    fs_hz: float
    #: (start_s, end_s) of ventricular flutter, which ANSI/AAMI EC57 does not score.
    left_out: tuple[tuple[float, float], ...] = ()

    def is_scored(self, times_s: ArrayLike) -> NDArray[np.bool_]:
        """Which of these times lie outside every span that is left out."""
        times = np.asarray(times_s, dtype=np.float64)
        scored = np.ones(times.shape, dtype=np.bool_)
        for start_s, end_s in self.left_out:
            scored &= (times < start_s) | (times > end_s)
        return scored

    def between(self, start_s: float, end_s: float) -> "Reference":
        """The reference for a part of the recording. Times stay as they are."""
        inside = (self.times_s >= start_s) & (self.times_s < end_s)
        return Reference(self.times_s[inside], self.labels[inside], self.fs_hz, self.left_out)


def annotation_file(record_path: NameOrFile, annotator: str = "atr") -> Path | None:
    """The record's file with that extension, in upper or lower case. A record is named with or without `.hea`."""
    record = Path(record_path).absolute()
    if record.suffix.lower() in (".hea", ".dat", f".{annotator.lower()}"):
        record = record.with_suffix("")
    try:
        path = beside(record, f"{record.name}.{annotator}")
        return path if path.is_file() else None
    except OSError:  # such as a name that is too long
        return None


def _read(record_path: NameOrFile, annotator: str) -> tuple[Annotations, float] | None:
    """A record's annotations and the rate of their clock, or None if it has no such file."""
    path = annotation_file(record_path, annotator)
    if path is None:
        return None
    try:
        if path.stat().st_size > MAX_ANNOTATION_BYTES:
            raise RecordingError(f"{path} is larger than the limit of {MAX_ANNOTATION_BYTES >> 20} MB for annotations.")
        annotations = read_annotations(path)
    except OSError as error:
        raise RecordingError(f"{path} cannot be read: {error.strerror or error}.") from error
    if not (fs_hz := annotations.fs) or not math.isfinite(fs_hz):
        raise RecordingError(f"{path} gives no sampling rate. Put the record's .hea file beside it.")
    return annotations, fs_hz


def read_reference(record_path: NameOrFile, annotator: str = "atr") -> Reference | None:
    """The beats in a record's annotation file. None if there is no such file, or it holds no beats."""
    if (found := _read(record_path, annotator)) is None:
        return None
    annotations, fs_hz = found
    order = np.argsort(annotations.sample, kind="stable")
    times_s = annotations.sample[order] / fs_hz
    symbols = [annotations.symbol[index] for index in order]
    labels = np.array([AAMI_OF_SYMBOL.get(symbol, "") for symbol in symbols], dtype="U1")
    everything = Reference(times_s, labels, fs_hz, _flutter_spans(times_s, symbols))
    beats = (labels != "") & everything.is_scored(times_s)
    return Reference(times_s[beats], labels[beats], fs_hz, everything.left_out) if beats.any() else None


class Rhythm(NamedTuple):
    """An annotated rhythm. It lasts until the next one begins, so the last one ends at infinity."""

    start_s: float
    end_s: float
    #: WFDB's name without its bracket, such as "N", "VT" or "AFIB".
    name: str


def read_rhythms(record_path: NameOrFile, annotator: str = "atr") -> tuple[Rhythm, ...]:
    """The rhythms in a record's annotation file, in order of time. Empty if it marks none."""
    if (found := _read(record_path, annotator)) is None:
        return ()
    annotations, fs_hz = found
    marks = zip(annotations.sample.tolist(), annotations.note, strict=True)
    starts = sorted((sample / fs_hz, note[1:].strip()) for sample, note in marks if note.startswith("("))
    return tuple(Rhythm(start_s, end_s, name) for (start_s, name), (end_s, _) in pairwise([*starts, (math.inf, "")]))


def _flutter_spans(times_s: NDArray[np.float64], symbols: list[str]) -> tuple[tuple[float, float], ...]:
    spans = []
    start_s = None
    for time_s, symbol in zip(times_s.tolist(), symbols, strict=True):
        if symbol == "[" and start_s is None:
            start_s = time_s
        elif symbol == "]" and start_s is not None:
            spans.append((start_s, time_s))
            start_s = None
    if start_s is not None:
        spans.append((start_s, float("inf")))
    return tuple(spans)


@dataclass(frozen=True, eq=False)
class AnnotatedRecord:
    #: The lead that `run` would read.
    recording: Recording
    reference: Reference
    #: That lead, and the record's other ECG leads. They show the same beats in other shapes.
    leads: tuple[Recording, ...]
    rhythms: tuple[Rhythm, ...] = ()


def open_annotated(
    source: NameOrFile,
    *,
    lead: str | None = None,
    fs_hz: float | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    needs_beats: bool = True,
) -> AnnotatedRecord:
    """Unless it `needs_beats`, a record that marks only rhythms will do, and gets an empty reference."""
    recording = open_recording(source, lead=lead, fs_hz=fs_hz, from_s=from_s, to_s=to_s)
    assert recording.path is not None
    annotations = recording.path.with_suffix(".atr")
    reference, rhythms = read_reference(annotations), read_rhythms(annotations)
    if reference is None and rhythms and not needs_beats:
        reference = Reference(np.empty(0), np.empty(0, "U1"), recording.fs_hz)
    if reference is None:
        raise RecordingError(
            f"{source} has no beat annotations, and training needs labelled beats.\n"
            f"Put them beside it in the WFDB file {annotations.name}."
        )
    channels = open_channels(source, fs_hz=fs_hz, from_s=from_s, to_s=to_s) if lead is None else []
    ecgs = (each for each in channels if words.names_ecg(each.lead or ""))
    others = [each for each in ecgs if each.lead != recording.lead and not words.names_other_quantity(each.lead or "")]
    within = reference.between(recording.start_s, recording.start_s + recording.duration_s)
    return AnnotatedRecord(recording, within, (recording, *others), rhythms)
