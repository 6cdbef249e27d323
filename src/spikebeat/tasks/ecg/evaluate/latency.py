"""Measure a detector's latency: the time from an annotated R peak to its spike."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import NetworkError
from spikebeat.tasks.ecg.detectors.network import MAX_LATENCY_MS

#: The latency is sought where the most delays lie within this distance of each other.
_CLUSTER_MS = 40
#: In a steady rhythm a spike also follows the beat before, so the earliest cluster with this share of the most wins.
_MIN_CLUSTER_SHARE = 0.8
#: Delays this near the winning cluster are of the beat that caused the spike.
_SAME_BEAT_MS = 120
#: Spikes at random times would put about a tenth of the beats into any cluster.
_MIN_BEATS_IN_CLUSTER = 0.25


@dataclass(frozen=True)
class Latency:
    #: The median, which is the value for --latency-ms, and the 5th and 95th percentiles.
    latency_ms: float
    p5_ms: float
    p95_ms: float
    #: The annotated beats, and those that a spike followed at about that latency.
    beats: int
    answered: int
    records: int
    #: By name, why a record was left out.
    failed: dict[str, str] = field(default_factory=dict)


def measure_latency(records: Sequence[tuple[NDArray[np.float64], NDArray[np.float64]]]) -> Latency:
    """Each of `records` has its annotated beats and the detector's first spike for each of its beats, in seconds."""
    delays_s = [
        spikes_s[slice(*np.searchsorted(spikes_s, beat_s + np.array([-_SAME_BEAT_MS, MAX_LATENCY_MS]) / 1000))] - beat_s
        for beats_s, spikes_s in records
        for beat_s in beats_s
    ]
    delays_ms, beats = np.sort(1000 * np.concatenate(delays_s)), len(delays_s)
    near = np.searchsorted(delays_ms, delays_ms + _CLUSTER_MS) - np.searchsorted(delays_ms, delays_ms - _CLUSTER_MS)
    if near.max(initial=0) < _MIN_BEATS_IN_CLUSTER * beats:
        raise NetworkError(
            f"The detector's spikes follow no more than {near.max(initial=0):,} of {beats:,} beats at any one delay, "
            "so it has no latency. Check its --encoder and --exporter, and its training."
        )
    centre_ms = delays_ms[np.argmax(near >= _MIN_CLUSTER_SHARE * near.max())]
    own_ms = delays_ms[np.abs(delays_ms - centre_ms) <= _SAME_BEAT_MS]
    p5_ms, median_ms, p95_ms = np.quantile(own_ms, (0.05, 0.5, 0.95)).round().tolist()
    return Latency(max(0.0, median_ms), p5_ms, p95_ms, beats, len(own_ms), len(records))
