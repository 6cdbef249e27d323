"""Read annotated records for training, and mark what their annotations tell of each sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from spikebeat.errors import RecordingError
from spikebeat.signals import Recording
from spikebeat.signals.channel import Samples
from spikebeat.tasks.ecg.augmentation import Lead, band_passed
from spikebeat.tasks.ecg.findings import require_rate
from spikebeat.tasks.ecg.reference import VENTRICULAR_RHYTHMS, AnnotatedRecord

#: Of all leads and noises together, which are held in memory: about 190 hours of two leads at 360 Hz.
MAX_SAMPLES = 500_000_000
#: A shorter record does not fill a window of training at every speed.
MIN_DURATION_S = 10.0
#: Fewer beats do not show what a record's beats look like.
MIN_BEATS = 3

#: A lead is drawn in proportion to its length to this power, so that many short strips count beside a few long records.
_LENGTH_POWER = 0.4
#: A record's other leads often barely show the beats that were annotated on the first.
_OTHER_LEAD_WEIGHT = 0.5
#: Records that mark only rhythms are few, and hold nearly all the ventricular ones.
_RHYTHM_RECORD_WEIGHT = 2.0
#: V beats that follow each other this closely (100 bpm) are a run.
_MAX_RUN_INTERVAL_S = 0.6
#: Annotators mark the start of a rhythm or an artefact only roughly.
_EDGE_S = 0.3
#: Beats may have been annotated on another channel while this lead was lost. Learning them would teach the liquid to
#: fire in noise. A lead is lost where the envelopes around successive beats correlate less than this.
_MIN_LIKENESS = 0.3
#: That is judged by the median over this many beats.
_LIKENESS_BEATS = 9
#: The times around a beat at which its envelope is compared.
_ENVELOPE_S = np.linspace(-0.3, 0.3, 21)


class Truth(IntEnum):
    """What is known of a sample. It indexes the three tables below."""

    ORDINARY = 0
    #: A run of wide beats that no annotator has judged.
    MAYBE_VENTRICULAR = 1
    #: A pause in a little noise.
    MAYBE_NOISE = 2
    #: A rhythm that is not ventricular, in a record that marks no beats.
    UNMARKED_BEATS = 3
    ARTEFACT = 4
    UNKNOWN = 5
    #: A ventricular rhythm whose beats are not marked.
    FIBRILLATION = 6
    #: A ventricular rhythm whose beats are marked.
    TACHYCARDIA = 7


#: The weight of a missed or false beat. In tachycardia it is hard to say where a wide beat lies.
BEAT_WEIGHTS = np.array([1, 1, 1, 0, 0, 0, 0, 0.5])
IS_NOISE_KNOWN = np.array([True, True, False, True, False, False, True, True])
#: NaN where it is not known.
IS_VENTRICULAR = np.array([0, np.nan, 0, 0, 0, np.nan, 1, 1])


@dataclass(frozen=True, eq=False)
class MarkedLead:
    lead: Lead
    #: For each sample, a `Truth`.
    truth: NDArray[np.int8]

    @property
    def has_beats(self) -> bool:
        return len(self.lead.beats_s) > 0

    @cached_property
    def ventricular_places(self) -> NDArray[np.int64]:
        """Every hundredth sample that lies in a ventricular rhythm."""
        return 100 * np.flatnonzero(self.truth[::100] >= Truth.FIBRILLATION)


class Noise(NamedTuple):
    """One channel of a recording that holds no heartbeat."""

    samples: Samples
    fs_hz: float


def read_leads(
    records: dict[str, AnnotatedRecord], noises: Sequence[Recording]
) -> tuple[list[MarkedLead], list[Noise]]:
    """Every lead of the records, which are by name, and every noise."""
    recordings = [*(lead for record in records.values() for lead in record.leads), *noises]
    if (samples := sum(round(recording.duration_s * recording.fs_hz) for recording in recordings)) > MAX_SAMPLES:
        raise RecordingError(
            f"These records have {samples:,} samples in all, and the limit of training is {MAX_SAMPLES:,}.\n"
            "Take a part of each with --to, or give fewer."
        )
    for recording in recordings:
        require_rate(recording.fs_hz)
        if recording.duration_s < MIN_DURATION_S:
            raise RecordingError(
                f"{recording.path} gives {recording.duration_s:.3g} s, and training needs {MIN_DURATION_S:g} s of each."
            )
    leads = []
    for name, record in records.items():
        beats = len(record.reference.times_s)
        if beats < MIN_BEATS and (beats or not record.rhythms):
            raise RecordingError(f"{name} has {beats} annotated beats, and training needs {MIN_BEATS} of each record.")
        for number, lead in enumerate(record.leads):
            weight = lead.duration_s**_LENGTH_POWER
            weight *= (_OTHER_LEAD_WEIGHT if number else 1) * (1 if beats else _RHYTHM_RECORD_WEIGHT)
            leads.append(mark_lead(record, lead, weight))
    if not any(marked.has_beats for marked in leads):
        raise RecordingError("These records mark only rhythms. Add some whose beats are annotated.")
    return leads, [Noise(_bridged_samples(noise)[0], noise.fs_hz) for noise in noises]


def mark_lead(record: AnnotatedRecord, lead: Recording, weight: float = 1.0) -> MarkedLead:
    """`weight` is how often the lead is drawn, against others."""
    (samples, is_present), reference = _bridged_samples(lead), record.reference
    has_beats = len(reference.times_s) > 0
    truth = np.full(len(samples), Truth.ORDINARY if has_beats else Truth.UNMARKED_BEATS, np.int8)

    def between(start_s: float, end_s: float) -> NDArray[np.int8]:
        first, end = np.clip((np.array([start_s, end_s]) - lead.start_s) * lead.fs_hz, 0, len(truth)).astype(np.int64)
        return truth[first:end]

    is_v, times_s = reference.labels == "V", reference.times_s
    for first in np.flatnonzero(
        is_v[:-2] & is_v[1:-1] & is_v[2:] & (times_s[2:] - times_s[:-2] < 2 * _MAX_RUN_INTERVAL_S)
    ):
        between(times_s[first] - _EDGE_S, times_s[first + 2] + _EDGE_S)[:] = Truth.MAYBE_VENTRICULAR
    for start_s, end_s in reference.left_out:
        between(start_s - _EDGE_S, end_s + _EDGE_S)[:] = Truth.ARTEFACT
    beats = Lead(samples, lead.fs_hz, times_s - lead.start_s, reference.labels, weight)
    for lost in _lost_beats(beats):
        between(times_s[lost - 1], times_s[lost + 1])[:] = Truth.UNKNOWN
    for start_s, end_s, name in record.rhythms:
        span = between(start_s, end_s)
        if name in VENTRICULAR_RHYTHMS:
            span[:] = np.where(BEAT_WEIGHTS[span] > 0, Truth.TACHYCARDIA, Truth.FIBRILLATION)
        elif name == "NOISE":
            span[:] = Truth.UNKNOWN
        elif name == "ASYS":
            span[:] = Truth.ARTEFACT
    truth[~is_present] = Truth.ARTEFACT
    return MarkedLead(beats, truth)


def _lost_beats(lead: Lead) -> NDArray[np.int64]:
    """The numbers of the beats, other than the first and last, around which the lead does not follow the heart."""
    if len(lead.beats_s) <= _LIKENESS_BEATS:
        return np.zeros(0, np.int64)
    in_band = np.abs(band_passed(lead.samples - lead.samples[0], lead.fs_hz, 5, 30))
    envelope = uniform_filter1d(in_band, round(0.08 * lead.fs_hz))
    around = np.stack([envelope.take(lead.peaks + round(at_s * lead.fs_hz), mode="clip") for at_s in _ENVELOPE_S])
    around -= around.mean(axis=0)
    around /= np.linalg.norm(around, axis=0) + 1e-30
    likeness = median_filter((around[:, 1:] * around[:, :-1]).sum(axis=0), _LIKENESS_BEATS, mode="mirror")
    return 1 + np.flatnonzero(likeness[1:] < _MIN_LIKENESS)


def _bridged_samples(recording: Recording) -> tuple[Samples, NDArray[np.bool_]]:
    """The samples, with straight lines across gaps, and which of them were recorded."""
    samples = np.concatenate(list(recording.chunks()))
    places, is_present = np.arange(len(samples)), np.isfinite(samples)
    if not (is_present.any() and np.ptp(samples[is_present])):
        raise RecordingError(
            f"{recording.path}: lead {recording.lead} is flat or missing. Leave it out, or give --lead."
        )
    return np.interp(places, places[is_present], samples[is_present]), is_present
