"""Read several channels of a file whole, for tasks that look at them together."""

from collections.abc import Sequence

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import Recording

#: Of all channels together: 12 leads at 500 Hz for over two hours, or 5 channels at 125 Hz for over 22.
MAX_SAMPLES = 50_000_000


def read_whole(channels: Sequence[Recording], shortest_s: float) -> tuple[np.ndarray, float]:
    """(channels, samples) with NaN in gaps, and their rate: the fastest of the channels' own."""
    first = channels[0]
    name, fs_hz = first.path or first.subject, max(channel.fs_hz for channel in channels)
    samples = round(first.duration_s * fs_hz)
    if samples + 0.5 < shortest_s * fs_hz:
        raise RecordingError(
            f"{name} lasts {first.duration_s:.4g} s, which is too short. Give {shortest_s:g} s or more."
        )
    if samples * len(channels) > MAX_SAMPLES:
        raise RecordingError(
            f"{name} has {samples * len(channels):,} samples in all, and the limit is {MAX_SAMPLES:,}. "
            f"Take {MAX_SAMPLES / len(channels) / fs_hz:,.0f} s at a time, with --from and --to."
        )
    rows = np.empty((len(channels), samples))
    for row, channel in zip(rows, channels, strict=True):
        values = np.concatenate(list(channel.chunks()))
        if len(values) != samples or channel.fs_hz != fs_hz:
            places = np.minimum(np.arange(samples) * channel.fs_hz / fs_hz, samples)
            values = np.interp(places, np.arange(len(values) + 1), np.append(values, values[-1]), right=np.nan)
        row[:] = values
    return rows, fs_hz


def bridged(row: np.ndarray) -> np.ndarray:
    """With straight lines across its gaps; all 0 if it is all gap."""
    known = np.flatnonzero(~np.isnan(row))
    if len(known) == len(row):
        return row
    return np.interp(np.arange(len(row)), known, row[known]) if len(known) else np.zeros_like(row)


def notes_of(channels: Sequence[Recording]) -> list[str]:
    return list(dict.fromkeys(note for channel in channels for note in channel.notes))
