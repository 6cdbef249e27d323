"""Read several channels of a file together and in pieces, so that memory does not grow with the recording."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spikebeat.errors import RecordingError

if TYPE_CHECKING:
    from spikebeat.signals import Recording


@dataclass(frozen=True)
class Multichannel:
    """Channels on a common clock: that of the fastest, over the duration of the first."""

    channels: Sequence["Recording"]

    @property
    def fs_hz(self) -> float:
        return max(channel.fs_hz for channel in self.channels)

    @property
    def samples(self) -> int:
        return round(self.channels[0].duration_s * self.fs_hz)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for channel in self.channels for note in channel.notes))

    def require_duration(self, min_duration_s: float) -> None:
        """Raise a `RecordingError` if the recording is shorter."""
        first = self.channels[0]
        if self.samples + 0.5 < min_duration_s * self.fs_hz:
            raise RecordingError(
                f"{first.path or first.subject} lasts {first.duration_s:.4g} s, which is too short. "
                f"Give {min_duration_s:g} s or more."
            )

    def pieces(self, spans: Iterable[tuple[int, int]]) -> Iterator[np.ndarray]:
        """(channels, samples) for each span from a start to a stop, with NaN in gaps.

        The file is read once, so spans may overlap but must not go back.
        """
        readers = [(ForwardReader(channel.chunks()), channel.fs_hz / self.fs_hz) for channel in self.channels]
        for start, stop in spans:
            yield np.array([_interpolated(reader, step, start, stop) for reader, step in readers])


class ForwardReader:
    """Slices of a signal that comes in chunks. It forgets what lies before the last slice."""

    def __init__(self, chunks: Iterator[np.ndarray]) -> None:
        self._chunks = chunks
        self._held = np.empty(0)
        self._held_from = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        """The samples from `start` to `stop`; fewer where the signal ends."""
        self._forget_before(start)
        while self._held_from + len(self._held) < stop and (chunk := next(self._chunks, None)) is not None:
            self._held = np.concatenate([self._held, chunk])
            self._forget_before(start)
        return self._held[: stop - start]

    def _forget_before(self, sample: int) -> None:
        spent = min(sample - self._held_from, len(self._held))
        self._held, self._held_from = self._held[spent:], self._held_from + spent


def _interpolated(reader: ForwardReader, step: float, start: int, stop: int) -> np.ndarray:
    """Samples `start` to `stop` on a clock whose period is `step` of the reader's samples."""
    first = int(start * step)
    values = reader.read(first, int(stop * step) + 2)
    if step == 1 and len(values) >= stop - start:
        return values[: stop - start]
    # The last sample lasts for one sampling period, and after that the channel is missing.
    values = np.append(values, values[-1] if len(values) else np.nan)
    return np.interp(np.arange(start, stop) * step - first, np.arange(len(values)), values, right=np.nan)


def bridged(row: np.ndarray) -> np.ndarray:
    """The row with straight lines across its gaps; all 0 if it is all gap."""
    known = np.flatnonzero(~np.isnan(row))
    if len(known) == len(row):
        return row
    return np.interp(np.arange(len(row)), known, row[known]) if len(known) else np.zeros_like(row)
