"""An encoder that is the user's own Python function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.errors import SettingsError
from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.host_work import HostWork

#: Rounding at the end of a recording may add or drop this many rows.
_MAX_ROW_ERROR = 2

EncoderFunction = Callable[[NDArray[np.float64], float], ArrayLike]


@dataclass(frozen=True)
class FunctionEncoder:
    """Encodes a whole recording with one call, so it cannot be used in a `Monitor`.

    Args:
        function: Takes the samples and their rate in Hz. Returns an array (steps, channels) of 0 and 1.
        step_s: The time between two of its rows, in seconds.
        channels: The number of its columns.
        operations_per_sample: The multiply-adds and comparisons that it would take on a device. Without this, the
            host's energy is not known, and that of the whole system is withheld.
    """

    function: EncoderFunction
    step_s: float
    channels: int
    operations_per_sample: float | None = None

    def start(self, fs_hz: float) -> "_WholeEncoding":
        return _WholeEncoding(self, fs_hz)

    def host_work(self, fs_hz: float, duration_s: float) -> HostWork | None:
        if self.operations_per_sample is None:
            return None
        return HostWork(operations=self.operations_per_sample * fs_hz * duration_s)

    def __str__(self) -> str:
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"


def spikes_of(function: EncoderFunction, samples: NDArray[np.float64], fs_hz: float) -> NDArray[np.bool_]:
    """Call the user's function, and check that it gave spikes."""
    spikes = np.asarray(function(samples, fs_hz))
    if spikes.ndim != 2 or not spikes.size or not np.isin(spikes, (0, 1)).all():
        raise SettingsError(
            f"The encoder must return an array (steps, channels) of 0 and 1. It gave {spikes.dtype} of shape "
            f"{spikes.shape}."
        )
    return spikes.astype(np.bool_)


class _WholeEncoding:
    def __init__(self, encoder: FunctionEncoder, fs_hz: float) -> None:
        self._encoder, self._fs_hz = encoder, fs_hz
        self._blocks: list[NDArray[np.float64]] = []

    def push(self, samples: NDArray[np.float64], last: bool = False) -> Encoded:
        encoder = self._encoder
        self._blocks.append(samples)
        if not last:
            return Encoded(np.zeros((0, encoder.channels), np.bool_))
        signal = np.concatenate(self._blocks)
        spikes, duration_s = spikes_of(encoder.function, signal, self._fs_hz), len(signal) / self._fs_hz
        steps = round(duration_s / encoder.step_s)
        if abs(len(spikes) - steps) > _MAX_ROW_ERROR or spikes.shape[1] != encoder.channels:
            raise SettingsError(
                f"For {duration_s:g} s, {encoder} gave spikes of shape {spikes.shape}. The network has steps of "
                f"{1000 * encoder.step_s:g} ms, and needs {(steps, encoder.channels)}.\n"
                f"Give one row a step, or use FunctionEncoder with step_s={duration_s / len(spikes):.6g}."
            )
        return Encoded(spikes)
