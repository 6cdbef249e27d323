"""Cut a recording into windows, and have the liquid find the beats of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.signal

from spikebeat.backends import Backend
from spikebeat.tasks.ecg.assisted.encoder import BAND_HZ
from spikebeat.tasks.ecg.assisted.finder import BeatFinder
from spikebeat.tasks.ecg.findings import MIN_DURATION_S
from spikebeat.tasks.rhythm.ecg import Ecg, filtered, independent
from spikebeat.tasks.rhythm.features import FEWEST_BEATS, FS_HZ

WINDOW_S = 10.0
_QRS_BAND = scipy.signal.butter(2, BAND_HZ, "bandpass", fs=FS_HZ, output="sos")
#: More are tried only while none has given enough beats.
_LEADS_COMPARED = 3
#: Silence after each lead, in which the liquid comes to rest.
_REST_S = 0.5


@dataclass(frozen=True, eq=False)
class Window:
    start_s: float
    #: For each of the twelve leads, whether it has a signal here.
    present: np.ndarray
    #: The eight independent leads, filtered.
    leads: np.ndarray
    #: Sample numbers within the window.
    beats: np.ndarray

    @property
    def end_s(self) -> float:
        return self.start_s + self.leads.shape[1] / FS_HZ

    @property
    def usable(self) -> bool:
        return len(self.beats) >= FEWEST_BEATS


def windows_of(ecg: Ecg, liquid: Backend) -> Iterator[Window]:
    """Equal parts, as near to WINDOW_S as they can be. `liquid` runs that of the preset `assisted`."""
    edges = np.linspace(0, ecg.leads.shape[1], max(round(ecg.duration_s / WINDOW_S), 1) + 1).astype(int)
    for first, last in pairwise(edges.tolist()):
        twelve = filtered(ecg.leads[:, first:last])
        leads = independent(twelve)
        yield Window(ecg.start_s + first / FS_HZ, twelve.any(axis=1), leads, _beats(leads, liquid))


def _beats(leads: np.ndarray, liquid: Backend) -> np.ndarray:
    """Those of the clearest lead; of the next too, if the liquid gives up on a part of it."""
    most: tuple[float, ...] = ()
    for tried, lead in enumerate(_clearest_first(leads[leads.any(axis=1)])):
        if tried >= _LEADS_COMPARED and len(most) >= FEWEST_BEATS:
            break
        finder = BeatFinder(liquid, FS_HZ)
        # Resampling can leave the shortest recording a sample short.
        parts = finder.push(np.pad(lead, (0, max(round(MIN_DURATION_S * FS_HZ) - len(lead), 0)))), finder.finish()
        liquid.run(round(_REST_S / liquid.program.dt_s))
        times_s = parts[0].beat_times_s + parts[1].beat_times_s
        if len(times_s) >= FEWEST_BEATS and not any(part.unusable for part in parts):
            most = times_s
            break
        most = max(most, times_s, key=len)
    return np.rint(np.array(most) * FS_HZ).astype(int).clip(0, leads.shape[1] - 1)


def _clearest_first(leads: np.ndarray) -> np.ndarray:
    """By how far the usual peak of 2 s stands above the rest, which one artefact does not change."""
    if not len(leads):
        return leads
    size = np.abs(scipy.signal.sosfiltfilt(_QRS_BAND, leads))
    peaks = [part.max(axis=1) for part in np.array_split(size, round(leads.shape[1] / FS_HZ / 2), axis=1)]
    return leads[np.argsort(np.percentile(size, 60, axis=1) / (np.median(peaks, axis=0) + 1e-300), kind="stable")]
