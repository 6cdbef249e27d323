"""The start of a file whose logger ran before the electrodes were on. A gain set by it would lose the first beats."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from spikebeat.signals.channel import Samples
from spikebeat.signals.recording import Recording

#: Longer than the still line between two beats at 30 a minute.
_LEAST_S = 1.5
_MOST_LEVELS = 16
#: Jitter may stray by so many of the converter's steps from the levels that it began with.
_MARGIN_STEPS = 4
_WITNESS_S = 3.0


def without_lead_in(recording: Recording) -> Recording:
    """With a gap, and a note, where it opens with a few counts of jitter or the two rails and then comes alive."""
    count = _lead_in_samples(recording) if recording.start_s == 0 else 0
    if not count:
        return recording

    def read() -> Iterator[Samples]:
        position = 0
        for chunk in recording._read():
            yield np.where(np.arange(position, position := position + len(chunk)) < count, np.nan, chunk)

    note = (
        f"The first {count / recording.fs_hz:.1f} s hold only a few levels, as before electrodes go on, and count as "
        "missing; --from sets another start."
    )
    return replace(recording, notes=(*recording.notes, note), _read=read)


def _lead_in_samples(recording: Recording) -> int:
    chunks, least = recording.chunks(), round(_LEAST_S * recording.fs_hz)
    first = _gathered(chunks, least)
    levels = _levels(first[:least])
    if not 1 < len(levels) <= _MOST_LEVELS:
        return 0
    margin = _MARGIN_STEPS * np.median(np.diff(levels)) if len(levels) > 2 else 0
    position = 0
    for chunk in chain([first], chunks):
        if (alive := np.abs(chunk[:, None] - levels).min(axis=1) > margin).any():
            onset, wanted = int(alive.argmax()), round(_WITNESS_S * recording.fs_hz)
            after = _gathered(chain([chunk[onset:]], chunks), wanted)[:wanted]
            return position + onset if len(_levels(after)) > 2 * _MOST_LEVELS else 0
        position += len(chunk)
    return 0


def _gathered(chunks: Iterator[Samples], least: int) -> Samples:
    values = np.empty(0)
    while len(values) < least and (chunk := next(chunks, None)) is not None:
        values = np.append(values, chunk)
    return values


def _levels(values: Samples) -> Samples:
    return np.unique(values[np.isfinite(values)])
