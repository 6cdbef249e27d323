"""Reference beats from the annotations beside a recording. They are used for scoring, never for inference."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.errors import RecordingError
from spikebeat.files import NameOrFile
from spikebeat.signals import Recording, open_recording, words
from spikebeat.signals.annotations import RecordingAnnotations, annotations_of
from spikebeat.signals.recording import open_channels
from spikebeat.signals.unpacking import bare_stem

#: The class of each WFDB beat symbol, as de Chazal 2004 maps them: the escape beats `e` and `j` are N, where `bxb`
#: counts them as S. Other symbols mark rhythm, noise or waves, and are not beats.
AAMI_OF_SYMBOL = {
    symbol: label
    for label, symbols in {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}.items()
    for symbol in symbols
}
#: WFDB's names for ventricular tachycardia, flutter and fibrillation.
VENTRICULAR_RHYTHMS = ("VT", "VFL", "VF", "VFIB")
#: WFDB's name for atrial fibrillation.
AF_RHYTHM = "AFIB"


@dataclass(frozen=True, eq=False)
class Reference:
    #: Beats in order, from the start of the file, without those in `left_out`.
    times_s: NDArray[np.float64]
    #: The AAMI class of each beat.
    labels: NDArray[np.str_]
    #: The sampling rate at which the annotations are timed.
    fs_hz: float
    #: (start_s, end_s) of ventricular flutter, which ANSI/AAMI EC57 does not score.
    left_out: tuple[tuple[float, float], ...] = ()
    #: False if the annotations give times alone. Every label is then Q, and must be neither scored nor learned.
    labelled: bool = True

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
        return replace(self, times_s=self.times_s[inside], labels=self.labels[inside])


def read_reference(recording: Recording | NameOrFile, annotator: str = "atr") -> Reference | None:
    """The annotated beats of a recording's whole file. None if it has no annotations, or they mark no beats."""
    return _beats(annotations_of(recording, annotator))


def _beats(annotations: RecordingAnnotations | None) -> Reference | None:
    if annotations is None:
        return None
    times_s, symbols = annotations.times_s, annotations.symbols
    labels = np.array([AAMI_OF_SYMBOL.get(symbol, "") for symbol in symbols], dtype="U1")
    everything = Reference(times_s, labels, annotations.fs_hz, _flutter_spans(times_s, symbols), annotations.labelled)
    beats = (labels != "") & everything.is_scored(times_s)
    return replace(everything, times_s=times_s[beats], labels=labels[beats]) if beats.any() else None


class Rhythm(NamedTuple):
    """An annotated rhythm. It lasts until the next one begins, so the last one ends at infinity."""

    start_s: float
    end_s: float
    #: WFDB's name without its bracket, such as "N", "VT" or "AFIB".
    name: str


def read_rhythms(recording: Recording | NameOrFile, annotator: str = "atr") -> tuple[Rhythm, ...]:
    """The annotated rhythms of a recording's whole file, in order of time. Empty if none is marked."""
    return _rhythms(annotations_of(recording, annotator))


def _rhythms(annotations: RecordingAnnotations | None) -> tuple[Rhythm, ...]:
    starts = annotations.rhythms if annotations else ()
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
    """Open a recording with its annotations. Without `needs_beats`, one that marks only rhythms is accepted too."""
    recording = open_recording(source, lead=lead, fs_hz=fs_hz, from_s=from_s, to_s=to_s)
    assert recording.path is not None
    annotations, name = annotations_of(recording), bare_stem(recording.path)
    reference, rhythms = _beats(annotations), _rhythms(annotations)
    if reference is None and rhythms and not needs_beats:
        reference = Reference(np.empty(0), np.empty(0, "U1"), recording.fs_hz)
    if reference is None:
        raise RecordingError(
            f"{source} has no beat annotations, and training needs labelled beats.\n"
            f"Put them beside it in the WFDB file {name}.atr, or in {name}.annotations.csv."
        )
    channels = open_channels(source, fs_hz=fs_hz, from_s=from_s, to_s=to_s) if lead is None else []
    ecgs = (channel for channel in channels if words.names_ecg(channel.lead or ""))
    others = [ecg for ecg in ecgs if ecg.lead != recording.lead and not words.names_other_quantity(ecg.lead or "")]
    within = reference.between(recording.start_s, recording.start_s + recording.duration_s)
    return AnnotatedRecord(recording, within, (recording, *others), rhythms)
