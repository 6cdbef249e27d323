"""The heart rate of each window of a recording: input spikes, the network, and the tracker."""

from dataclasses import dataclass

import numpy as np

from spikebeat.backends import Backend
from spikebeat.errors import RecordingError
from spikebeat.tasks.pulse.network import CODINGS
from spikebeat.tasks.pulse.tracker import Track, reasons_to_withhold, track
from spikebeat.tasks.pulse.windows import WINDOW_S, count_windows, cut_windows, first_samples
from spikebeat.tasks.pulse.wrist import WristFile
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.training.lif_network import LifNetwork

#: A recording is read and worked through in blocks of windows that hold about this many samples in all.
_BLOCK_SAMPLES = 2**19
#: A block has no more windows than this, since their spikes take memory too.
_MAX_BLOCK_WINDOWS = 128


@dataclass(frozen=True, eq=False)
class Pulse:
    """The answer for each window."""

    track: Track
    #: Why the window has no rate, or None.
    reasons: list[str | None]
    #: The network's output spikes, counted as (windows, candidate rates).
    counts: np.ndarray
    #: The number of windows that the network ran on.
    inferences: int

    @property
    def bpm(self) -> np.ndarray:
        """The tracked rates, with NaN where they are withheld."""
        return np.where([reason is None for reason in self.reasons], self.track.bpm, np.nan)


def estimate_pulse(file: WristFile, backend: Backend, network: LifNetwork, progress: Progress = no_progress) -> Pulse:
    """Run `network` on `backend`. No rate depends on a sample after the end of its window."""
    coding, total = CODINGS[network.design.format], count_windows(file.signals.samples, file.fs_hz)
    counts = np.zeros((total, len(coding.candidates_bpm)), np.int16)
    usable, has_acceleration = np.zeros((2, total), bool)

    window_samples = round(WINDOW_S * file.fs_hz)
    size = np.clip(_BLOCK_SAMPLES // (window_samples * len(file.signals.channels)), 1, _MAX_BLOCK_WINDOWS)
    blocks = np.split(np.arange(total), range(size, total, size))
    starts = [first_samples(numbers, file.fs_hz) for numbers in blocks]
    spans = [(block[0], min(block[-1] + window_samples, file.signals.samples)) for block in starts]
    for numbers, piece in zip(blocks, file.pieces(spans), strict=True):
        windows = cut_windows(piece, numbers)
        usable[numbers], has_acceleration[numbers] = windows.usable, np.isfinite(windows.effort)
        if windows.usable.any():
            spikes = network.respond(backend, coding.encode(windows)[windows.usable])
            counts[numbers[windows.usable]] = spikes.sum(axis=2)
        progress(numbers[-1] + 1, total)
    if not usable.any():
        raise RecordingError(
            f"{file.path or file.subject}: its PPG is flat or missing throughout. Check the sensor and the export."
        )
    probabilities = coding.probabilities(counts) * usable[:, None]
    tracked = track(probabilities, coding.candidates_bpm)
    reasons = reasons_to_withhold(tracked, probabilities, coding.candidates_bpm, has_acceleration)
    return Pulse(tracked, reasons, counts, int(usable.sum()))
