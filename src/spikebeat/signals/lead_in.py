"""Detect a lead-in: samples logged before the electrodes were attached, which would set a wrong gain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spikebeat.signals.channel import Samples
from spikebeat.signals.recording import Recording

#: Longer than the flat line between two beats at 30 bpm.
_MIN_LEAD_IN_S = 1.5
_MAX_LEVELS = 16  # distinct values that still count as jitter
#: Jitter may drift this many ADC steps from its initial levels.
_MARGIN_STEPS = 4
_CONFIRMATION_S = 3.0  # within which the signal must show many more levels
#: The longest that a live signal is buffered, so that its first minute's rate is not delayed.
_MAX_HELD_S = 60.0


def without_lead_in(recording: Recording) -> Recording:
    """Mark an initial stretch of jitter or rail values as missing, with a note, if a real signal follows it."""
    if recording.start_s:
        return recording
    finder = _LeadInDetector(recording.fs_hz)
    count = next((length for length in map(finder.push, recording.chunks()) if length is not None), 0)
    if not count:
        return recording

    def read() -> Iterator[Samples]:
        position = 0
        for chunk in recording._read():
            yield np.where(np.arange(position, position := position + len(chunk)) < count, np.nan, chunk)

    note = f"{_lead_in_note(count, recording.fs_hz)}; --from sets another start."
    return replace(recording, notes=(*recording.notes, note), _read=read)


class LiveLeadIn:
    """The streaming form of `without_lead_in`. It buffers samples while they may still be a lead-in."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz, self._detector = fs_hz, _LeadInDetector(fs_hz)
        self._held: list[Samples] | None = []
        self._room = round(_MAX_HELD_S * fs_hz)
        self.notes: list[str] = []

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._held is None:
            return samples
        self._held.append(samples.astype(np.float64))
        count = self._detector.push(self._held[-1][: self._room])
        self._room -= len(samples)
        if count is None and self._room > 0 and not last:
            return samples[:0]
        released, self._held = np.concatenate(self._held), None
        if count:
            released[:count] = np.nan
            self.notes.append(f"{_lead_in_note(count, self._fs_hz)}.")
        return released


class _LeadInDetector:
    """Consumes the start of a signal, in blocks of any size, until the length of the lead-in is known."""

    def __init__(self, fs_hz: float) -> None:
        self._min_samples, self._confirmation_samples = round(_MIN_LEAD_IN_S * fs_hz), round(_CONFIRMATION_S * fs_hz)
        self._quiet = self._alive = 0
        self._quiet_levels = self._alive_levels = np.empty(0)

    def push(self, samples: Samples) -> int | None:
        """The length of the lead-in in samples, 0 if there is none, or None if more signal is needed."""
        if self._quiet < self._min_samples:
            first, samples = np.split(samples, [self._min_samples - self._quiet])
            self._quiet_levels, self._quiet = _levels(np.append(self._quiet_levels, first)), self._quiet + len(first)
            if self._quiet < self._min_samples and len(self._quiet_levels) <= _MAX_LEVELS:
                return None
        if not 1 < len(levels := self._quiet_levels) <= _MAX_LEVELS:
            return 0
        if not self._alive:
            margin = _MARGIN_STEPS * np.median(np.diff(levels)) if len(levels) > 2 else 0
            onset = int(np.append(np.abs(samples[:, None] - levels).min(axis=1) > margin, True).argmax())
            self._quiet, samples = self._quiet + onset, samples[onset:]
        self._alive_levels = _levels(np.append(self._alive_levels, samples[: self._confirmation_samples - self._alive]))
        self._alive += len(samples)
        if len(self._alive_levels) > 2 * _MAX_LEVELS:
            return self._quiet
        return 0 if self._alive >= self._confirmation_samples else None


def _lead_in_note(count: int, fs_hz: float) -> str:
    return f"The first {count / fs_hz:.1f} s hold only a few levels, as before electrodes go on, and count as missing"


def _levels(values: Samples) -> Samples:
    return np.unique(values[np.isfinite(values)])
