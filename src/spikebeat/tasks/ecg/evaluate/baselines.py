"""Conventional QRS detectors with their default settings, to compare with. They are never part of an answer."""

import importlib.util
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.errors import RecordingError
from spikebeat.signals import Recording
from spikebeat.signals.channel import Samples
from spikebeat.tasks.ecg.detectors import pan_tompkins

#: The detectors take whole arrays. A longer recording reaches them in pieces of this length, with a margin each side.
PIECE_S = 3600.0
MARGIN_S = 30.0


def _sleepecg(samples: Samples, fs_hz: float) -> ArrayLike:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(samples, fs_hz)


def _xqrs(samples: Samples, fs_hz: float) -> ArrayLike:
    from wfdb.processing import xqrs_detect

    return xqrs_detect(samples, fs_hz, verbose=False)


def _neurokit2(samples: Samples, fs_hz: float) -> ArrayLike:
    from neurokit2 import ecg_clean, ecg_findpeaks

    return ecg_findpeaks(ecg_clean(samples, sampling_rate=fs_hz), sampling_rate=fs_hz)["ECG_R_Peaks"]


@dataclass(frozen=True)
class Baseline:
    name: str
    package: str
    #: From samples and their rate to the sample numbers of beats.
    detect: Callable[[Samples, float], ArrayLike]

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.package) is not None

    @property
    def version(self) -> str:
        return f"{self.package} {metadata.version(self.package)}"


BASELINES = (
    Baseline("sleepecg", "sleepecg", _sleepecg),
    Baseline("XQRS", "wfdb", _xqrs),
    Baseline("NeuroKit2", "neurokit2", _neurokit2),
)
#: The only one whose instructions were counted, and so the only one with an energy.
PAN_TOMPKINS = Baseline("pan-tompkins", "spikebeat", pan_tompkins.find_beats)


def baseline_beats(baseline: Baseline, recording: Recording) -> NDArray[np.float64]:
    """Beat times from the start of the file.

    The detectors take no NaN, so gaps are bridged by straight lines. What they find on those is not held against them.
    """
    found = [np.empty(0, np.int64)]
    for first, samples, own in _pieces(recording):
        known = np.flatnonzero(np.isfinite(samples))
        if not len(known) or not np.ptp(samples[known]):
            continue
        bridged = np.interp(np.arange(len(samples)), known, samples[known])
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                detected = np.asarray(baseline.detect(bridged, recording.fs_hz), np.int64)
        except Exception as error:  # another package's, so of any kind
            source = recording.path or recording.subject
            raise RecordingError(f"{source}: {baseline.name} failed on it ({type(error).__name__}).") from error
        beats = first + np.intersect1d(detected, known)
        found.append(beats[(beats >= own.start) & (beats < own.stop)])
    return recording.start_s + np.concatenate(found) / recording.fs_hz


def _pieces(recording: Recording) -> Iterator[tuple[int, Samples, range]]:
    """Yield each piece's first sample number, its samples, and the range of them that is not margin."""
    length, margin = round(PIECE_S * recording.fs_hz), round(MARGIN_S * recording.fs_hz)
    held, first, start = np.empty(0), 0, 0
    for chunk in recording.chunks():
        held = np.concatenate([held, chunk])
        while first + len(held) >= (stop := start + length) + margin:
            yield first, held[: stop + margin - first], range(start, stop)
            keep_from = max(stop - margin, 0)
            held, first, start = held[keep_from - first :], keep_from, stop
    yield first, held, range(start, first + len(held))
