"""The start of a signal whose logger ran before the electrodes were on. A gain set by it would lose the first beats."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spikebeat.signals.channel import Samples
from spikebeat.signals.recording import Recording

#: Longer than the still line between two beats at 30 a minute.
_LEAST_S = 1.5
_MOST_LEVELS = 16
#: Jitter may stray by so many of the converter's steps from the levels that it began with.
_MARGIN_STEPS = 4
_WITNESS_S = 3.0
#: A live signal is held back no longer, so that its first minute is not late.
_LONGEST_HELD_S = 60.0


def without_lead_in(recording: Recording) -> Recording:
    """With a gap, and a note, where it opens with a few counts of jitter or the two rails and then comes alive."""
    if recording.start_s:
        return recording
    finder = _Finder(recording.fs_hz)
    count = next((each for each in map(finder.push, recording.chunks()) if each is not None), 0)
    if not count:
        return recording

    def read() -> Iterator[Samples]:
        position = 0
        for chunk in recording._read():
            yield np.where(np.arange(position, position := position + len(chunk)) < count, np.nan, chunk)

    note = f"{_said(count, recording.fs_hz)}; --from sets another start."
    return replace(recording, notes=(*recording.notes, note), _read=read)


class LiveLeadIn:
    """`without_lead_in` for samples as they come. It holds them back for as long as they may be a lead-in."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz, self._finder = fs_hz, _Finder(fs_hz)
        self._held: list[Samples] | None = []
        self._room = round(_LONGEST_HELD_S * fs_hz)
        self.notes: list[str] = []

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._held is None:
            return samples
        self._held.append(samples.astype(np.float64))
        count = self._finder.push(self._held[-1][: self._room])
        self._room -= len(samples)
        if count is None and self._room > 0 and not last:
            return samples[:0]
        released, self._held = np.concatenate(self._held), None
        if count:
            released[:count] = np.nan
            self.notes.append(f"{_said(count, self._fs_hz)}.")
        return released


class _Finder:
    """Follows the start of a signal, in blocks of any size, until it is known how long the lead-in is."""

    def __init__(self, fs_hz: float) -> None:
        self._least, self._witnesses = round(_LEAST_S * fs_hz), round(_WITNESS_S * fs_hz)
        self._quiet = self._alive = 0
        self._quiet_levels = self._alive_levels = np.empty(0)

    def push(self, samples: Samples) -> int | None:
        """The samples of the lead-in, or 0 if there is none. None while that is open."""
        if self._quiet < self._least:
            first, samples = np.split(samples, [self._least - self._quiet])
            self._quiet_levels, self._quiet = _levels(np.append(self._quiet_levels, first)), self._quiet + len(first)
            if self._quiet < self._least and len(self._quiet_levels) <= _MOST_LEVELS:
                return None
        if not 1 < len(levels := self._quiet_levels) <= _MOST_LEVELS:
            return 0
        if not self._alive:
            margin = _MARGIN_STEPS * np.median(np.diff(levels)) if len(levels) > 2 else 0
            onset = int(np.append(np.abs(samples[:, None] - levels).min(axis=1) > margin, True).argmax())
            self._quiet, samples = self._quiet + onset, samples[onset:]
        self._alive_levels = _levels(np.append(self._alive_levels, samples[: self._witnesses - self._alive]))
        self._alive += len(samples)
        if len(self._alive_levels) > 2 * _MOST_LEVELS:
            return self._quiet
        return 0 if self._alive >= self._witnesses else None


def _said(count: int, fs_hz: float) -> str:
    return f"The first {count / fs_hz:.1f} s hold only a few levels, as before electrodes go on, and count as missing"


def _levels(values: Samples) -> Samples:
    return np.unique(values[np.isfinite(values)])
