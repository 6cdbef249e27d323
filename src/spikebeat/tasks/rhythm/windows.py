"""Cut a recording into windows of about 10 s, and find the beats of each in its clearest lead."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.ndimage
import scipy.signal

from spikebeat.backends import Backend
from spikebeat.tasks.ecg.findings import MIN_DURATION_S
from spikebeat.tasks.ecg.pipeline import Preset, find_beats
from spikebeat.tasks.rhythm.ecg import Ecg, EcgFile, filtered, independent
from spikebeat.tasks.rhythm.features import FS_HZ, MIN_BEATS
from spikebeat.tasks.rhythm.quality import MAX_NOISE_SCORE, noise_score

WINDOW_S = 10.0
#: The preset whose detector finds the beats, in training and at inference.
BEAT_PRESET = "assisted"

_QRS_BAND = scipy.signal.butter(2, (5, 20), "bandpass", fs=FS_HZ, output="sos")
#: Each further lead costs a run of the liquid, and gives noise another chance to pass for beats.
_MAX_LEADS_TRIED = 3
#: Among this many leads, one whose QRS-band envelope correlates less with every other shows its own electrode's noise.
_MIN_LEADS_COMPARED = 4
_MIN_ENVELOPE_CORRELATION = 0.4
_ENVELOPE_SAMPLES = 25
#: Silence after each lead, in which the liquid comes to rest.
_REST_S = 0.5


@dataclass(frozen=True, eq=False)
class Window:
    start_s: float
    #: For each of the twelve leads, whether it has a signal here.
    present: np.ndarray
    #: The eight independent leads, filtered.
    leads: np.ndarray
    #: The sample numbers of consecutive beats. Empty where no lead has clear ones.
    beats: np.ndarray

    @property
    def end_s(self) -> float:
        return self.start_s + self.leads.shape[1] / FS_HZ

    @property
    def usable(self) -> bool:
        return len(self.beats) >= MIN_BEATS


def windows_of(ecg: Ecg | EcgFile, preset: Preset, liquid: Backend) -> Iterator[Window]:
    """Equal parts, as near to WINDOW_S as they can be. `liquid` runs the detector of `preset`."""
    edges = np.linspace(0, round(ecg.duration_s * FS_HZ), max(round(ecg.duration_s / WINDOW_S), 1) + 1).astype(int)
    spans = list(pairwise(edges.tolist()))
    for (first, _), piece in zip(spans, ecg.pieces(spans), strict=True):
        twelve = filtered(piece)
        leads, present = independent(twelve), twelve.any(axis=1)
        gaps = np.isnan(piece) & present[:, None]
        gaps = np.vstack([[gaps[:6].any(axis=0)] * 2, gaps[6:]])
        beats = np.zeros(0, int)
        for row in _clearest_first(leads)[:_MAX_LEADS_TRIED]:
            found, is_whole = _clear_beats(leads[row], gaps[row], preset, liquid)
            if is_whole or len(found) > len(beats):
                beats = found
            if is_whole:
                break
        yield Window(ecg.start_s + first / FS_HZ, present, leads, beats)


def _clear_beats(lead: np.ndarray, gaps: np.ndarray, preset: Preset, liquid: Backend) -> tuple[np.ndarray, bool]:
    """The beats of the lead's longest usable stretch, if they are clear, and whether that stretch is the whole lead.

    An interval across a gap or a burst of noise would make a steady rhythm look irregular.
    """
    # Resampling can leave the shortest recording a sample short.
    samples = np.pad(np.where(gaps, np.nan, lead), (0, max(round(MIN_DURATION_S * FS_HZ) - len(lead), 0)))
    found = find_beats(preset, liquid, [samples], FS_HZ)
    liquid.run(round(_REST_S / liquid.program.dt_s))

    unusable_s = [edge_s for stretch in found.unusable for edge_s in (stretch.start_s, stretch.end_s)]
    stretches_s = np.reshape([0, *unusable_s, len(samples) / FS_HZ], (-1, 2))
    start, stop = np.rint(FS_HZ * stretches_s[np.diff(stretches_s).argmax()]).astype(int)
    beats = np.rint(FS_HZ * np.array([beat.time_s for beat in found.beats])).astype(int).clip(0, len(lead) - 1)
    beats = beats[(start <= beats) & (beats < stop)]
    is_long_enough = len(beats) >= MIN_BEATS and stop - start >= MIN_DURATION_S * FS_HZ
    if is_long_enough and noise_score(lead[start:stop], beats - start) <= MAX_NOISE_SCORE:
        return beats, not unusable_s
    return beats[:0], False


def _clearest_first(leads: np.ndarray) -> np.ndarray:
    """The rows that may show the heart, by how far the median peak of 2 s stands out from the rest."""
    rows = np.flatnonzero(leads.any(axis=1))
    if not len(rows):
        return rows
    size = np.abs(scipy.signal.sosfiltfilt(_QRS_BAND, leads[rows]))
    if len(rows) >= _MIN_LEADS_COMPARED:
        correlations = np.corrcoef(scipy.ndimage.uniform_filter1d(size / size.max(), _ENVELOPE_SAMPLES))
        agrees = (correlations - np.eye(len(rows))).max(axis=1) >= _MIN_ENVELOPE_CORRELATION
        rows, size = rows[agrees], size[agrees]
    peaks = [part.max(axis=1) for part in np.array_split(size, round(leads.shape[1] / FS_HZ / 2), axis=1)]
    return rows[np.argsort(np.percentile(size, 60, axis=1) / (np.median(peaks, axis=0) + 1e-300), kind="stable")]
