"""Read annotated records and noise whole, for training the liquid."""

from collections.abc import Sequence

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.models.liquid.finder import require_rate
from spikebeat.scoring.beat_records import AnnotatedRecord
from spikebeat.scoring.reference import Reference
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.augmentation import Lead, Samples
from spikebeat.tasks.ecg.examples import PIECE_S, Noise

#: Of all leads and noises together, which are held in memory: about 190 hours of two leads at 360 Hz.
MAX_SAMPLES = 500_000_000
FEWEST_BEATS = 20
#: A record's other leads often barely show the beats that were annotated on the first.
_OTHER_LEAD_WEIGHT = 0.5


def read_leads(records: dict[str, AnnotatedRecord], noises: Sequence[Recording]) -> tuple[list[Lead], list[Noise]]:
    recordings = [*(lead for record in records.values() for lead in record.leads), *noises]
    if (samples := sum(round(each.duration_s * each.fs_hz) for each in recordings)) > MAX_SAMPLES:
        raise RecordingError(
            f"These records have {samples:,} samples in all, and the limit of training is {MAX_SAMPLES:,}.\n"
            "Take a part of each with --to, or give fewer."
        )
    for each in recordings:
        require_rate(each.fs_hz)
        if each.duration_s < PIECE_S:
            raise RecordingError(
                f"{each.path} gives {each.duration_s:.3g} s, and training needs {PIECE_S:g} s of each."
            )
    leads = []
    for name, record in records.items():
        if (beats := len(record.reference.times_s)) < FEWEST_BEATS:
            raise RecordingError(
                f"{name} has {beats} annotated beats, and training needs {FEWEST_BEATS} of each record."
            )
        for number, lead in enumerate(record.leads):
            beats_s, weight = record.reference.times_s - lead.start_s, _OTHER_LEAD_WEIGHT if number else 1.0
            leads.append(
                Lead(bridged_samples(lead, record.reference), lead.fs_hz, beats_s, record.reference.labels, weight)
            )
    return leads, [Noise(bridged_samples(each), each.fs_hz) for each in noises]


def bridged_samples(recording: Recording, reference: Reference | None = None) -> Samples:
    """With straight lines across gaps, and across ventricular flutter, which is no example of beats nor of none."""
    samples = np.concatenate(list(recording.chunks()))
    places, known = np.arange(len(samples)), np.isfinite(samples)
    if reference:
        known &= reference.is_scored(recording.start_s + places / recording.fs_hz)
    if not (known.any() and np.ptp(samples[known])):
        raise RecordingError(
            f"{recording.path}: lead {recording.lead} is flat or missing. Leave it out, or give --lead."
        )
    return np.interp(places, places[known], samples[known])
