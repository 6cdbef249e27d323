"""The features of a window, their spike code, and the readout of the output spikes. No feature depends on the gain."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage

from spikebeat.training.lif_network import Design

#: The sampling rate to which every recording is brought.
FS_HZ = 250.0
#: Fewer beats give too few RR intervals to compare.
MIN_BEATS = 3

_STEP_MS = 1000 / FS_HZ
_SAMPLES_BEFORE = 140  # of a beat, before the middle of its QRS complex: room for a long PR interval
_SAMPLES_AFTER = 70  # after that middle: room for a wide complex
_MAX_SHIFT = 15  # samples by which a beat may move to align with the others
_QRS_HALF_WIDTH = 18  # samples on each side over which beats are compared for that
#: Samples from the start of the QRS complex at which the waves are read.
_QRS_TIMES = np.arange(3, 40, 3)
_P_TIMES = np.arange(-88, -9, 6)

CLASSES = ("AF", "1dAVb", "LBBB", "RBBB", "SB", "ST")
#: A score above this counts as a finding, as in Huang 2024.
THRESHOLD = 0.5
#: The time steps for which the network sees a window.
STEPS = 24
_NEURONS_PER_CLASS = 8
_SPIKES_PER_LOG_ODDS = 8

#: The edges of the ramps that code each feature. Between two neighbouring edges, one channel goes from silence to a
#: spike on every step.
_RATE_BPM = (45, 54, 58, 62, 68, 88, 97, 103, 112, 140)
_IRREGULARITY = (0.01, 0.03, 0.07, 0.16)
_P_REPEATS = (0.1, 0.3, 0.55, 0.9)
_PR_MS = ((150, 180, 210, 250), (105, 135, 165, 205))
_QRS_MS = ((80, 100, 120, 150), (68, 86, 104, 130), (48, 62, 78, 105))
#: Channels that always spike, in place of a bias.
_BIAS_CHANNELS = 4

DESIGN = Design(
    "rhythm",
    sizes=(303, 48, len(CLASSES) * _NEURONS_PER_CLASS),
    voltage_decay=0.25,
    shipped_file=Path(__file__).with_name("rhythm.net"),
)
#: The channels that describe the QRS complex, and the classes that it alone decides.
QRS_CHANNELS = slice(54, None)
QRS_CLASSES = slice(2, 4)


@dataclass(frozen=True, eq=False)
class Features:
    rate_bpm: float
    #: Five measures of how uneven the RR intervals are, as shares of their median.
    irregularity: np.ndarray
    #: The share of the stretch before the QRS complex that repeats from beat to beat: all leads, and the best one.
    p_repeats: np.ndarray
    #: From the start, and from the middle, of the P wave to the start of the QRS complex.
    pr_ms: np.ndarray
    #: The slope of all leads together before the QRS complex, from 0 to 1.
    p_slope: np.ndarray
    #: Three measures of its width.
    qrs_ms: np.ndarray
    #: (leads, times), from −1 to 1; 0 in a missing lead.
    qrs_wave: np.ndarray
    #: (leads, 2): the area of its early and its late part.
    qrs_areas: np.ndarray


def measure(leads: np.ndarray, beats: np.ndarray) -> Features:
    """`leads` is filtered, at FS_HZ, with zeros in missing rows. `beats` are at least MIN_BEATS sample numbers."""
    height = np.percentile(np.abs(leads), 99, axis=1, keepdims=True)
    present = height[:, 0] > 0
    # Halfway between one gain for all leads, which lets the tallest dominate, and one each, which amplifies noise.
    leads = leads[present] / (height[present] + np.median(height[present]))
    margin = _SAMPLES_BEFORE + 3 * _MAX_SHIFT
    leads = np.pad(leads, ((0, 0), (margin, margin)), "edge")
    beats = _aligned(leads, beats + margin)
    intervals_s = np.diff(beats).clip(1) / FS_HZ
    interval_s = float(np.median(intervals_s))

    whole = (beats > margin + 100) & (beats < leads.shape[1] - margin - 40)
    stack = _around(leads, beats[whole] if whole.sum() >= 2 else beats, _SAMPLES_BEFORE, _SAMPLES_AFTER)
    median = np.median(stack - stack.mean(axis=2, keepdims=True), axis=0)
    onset, qrs_ms = _qrs_bounds(median)
    qrs = median[:, onset : onset + 42] - median[:, onset - 2 : onset + 1].mean(axis=1, keepdims=True)
    qrs /= np.abs(qrs).max(axis=1, keepdims=True) + 0.02
    wave, areas = np.zeros((len(present), len(_QRS_TIMES))), np.zeros((len(present), 2))
    wave[present] = qrs[:, _QRS_TIMES]
    areas[present] = np.stack([qrs[:, 4:16].mean(axis=1), qrs[:, 18:30].mean(axis=1)], axis=1)
    atrial = _atrial(stack, onset, interval_s)
    return Features(60 / interval_s, _irregularity(intervals_s / interval_s), *atrial, qrs_ms, wave, areas)


def _around(leads: np.ndarray, beats: np.ndarray, before: int, after: int) -> np.ndarray:
    """(beats, leads, samples)"""
    return leads[:, beats[:, None] + np.arange(-before, after)].transpose(1, 0, 2)


def _aligned(leads: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Move each beat to its steepest part, then to where it best fits the median beat, whatever the detector said."""
    slope = np.gradient(leads, axis=1)
    steepness = scipy.ndimage.gaussian_filter1d(np.linalg.norm(slope, axis=0), 6)
    beats = (
        beats + _around(steepness[None], beats, 2 * _MAX_SHIFT, 2 * _MAX_SHIFT)[:, 0].argmax(axis=1) - 2 * _MAX_SHIFT
    )
    template = np.median(_around(slope, beats, _QRS_HALF_WIDTH, _QRS_HALF_WIDTH), axis=0)
    wide = _around(slope, beats, _QRS_HALF_WIDTH + _MAX_SHIFT, _QRS_HALF_WIDTH + _MAX_SHIFT)
    fits = np.einsum(
        "blsk,lk->bs", np.lib.stride_tricks.sliding_window_view(wide, 2 * _QRS_HALF_WIDTH, axis=2), template
    )
    return np.sort(beats + fits.argmax(axis=1) - _MAX_SHIFT)


def _qrs_bounds(median: np.ndarray) -> tuple[int, np.ndarray]:
    slope = np.linalg.norm(np.gradient(median, axis=1), axis=0)
    slope = scipy.ndimage.grey_closing(slope, 5)
    peak = _SAMPLES_BEFORE - 10 + int(slope[_SAMPLES_BEFORE - 10 : _SAMPLES_BEFORE + 10].argmax())
    slope = (slope - np.percentile(slope, 25)).clip(0) / (slope[peak] + 1e-12)

    def reach(side: np.ndarray, level: float) -> int:
        return int(np.append(side < level, True).argmax())

    earlier, later = slope[peak : peak - 32 : -1], slope[peak : peak + 40]
    onset = peak - reach(earlier, 0.1)
    energy = np.cumsum(slope[onset : onset + 48] ** 2)
    bulk = np.ptp(np.interp(np.array([0.03, 0.97]) * energy[-1], energy, np.arange(len(energy))))
    widths = [reach(earlier, level) + reach(later, level) for level in (0.07, 0.16)]
    return onset, _STEP_MS * np.array([*widths, bulk])


def _atrial(stack: np.ndarray, onset: int, interval_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # The T wave of the beat before ends about 0.4 √RR after that beat starts.
    free = int(np.clip((interval_s - 0.42 * np.sqrt(interval_s)) * FS_HZ, 42, 92))
    stretch = slice(onset - free, onset - 5)
    slopes = scipy.ndimage.gaussian_filter1d(stack[..., stretch], 2.5, order=1, mode="nearest")
    usual = np.median(slopes, axis=0)
    usual -= usual.mean(axis=1, keepdims=True)
    repeating = np.mean(usual**2, axis=1)
    varying = np.median(np.var(slopes - usual, axis=2), axis=0) + 1e-12
    shares = repeating / (repeating + varying)
    repeats = np.array([shares.mean(), shares.max()])

    slope = np.sqrt(scipy.ndimage.gaussian_filter1d(shares @ usual**2, 3, mode="nearest"))
    slope = (slope - slope.min()) / (np.ptp(slope) + 1e-12)
    before = np.arange(-free, -5)
    weight = slope**3 + 1e-12
    start = np.interp(0.08, np.cumsum(weight) / weight.sum(), before)
    pr_ms = -_STEP_MS * np.array([start, np.average(before, weights=weight)])
    return repeats, pr_ms, np.interp(_P_TIMES, before, slope, left=0)


def _irregularity(intervals: np.ndarray) -> np.ndarray:
    """RR irregularity. Early beats, even in a pattern, leave some intervals alike; fibrillation leaves none."""
    changes = np.abs(np.diff(intervals))
    by_lag = [np.median(np.abs(intervals[lag:] - intervals[:-lag])) for lag in (1, 2, 3) if len(intervals) > 2 * lag]
    spreads = intervals.std(), np.median(np.abs(intervals - 1))
    return np.array([*spreads, np.median(changes), np.percentile(changes, 25), min(by_lag, default=changes[0])])


def channel_rates(features: Features) -> np.ndarray:
    """The spikes of each channel in STEPS steps. A missing lead's channels are silent."""
    signed = np.concatenate([features.qrs_wave.ravel(), 2 * features.qrs_areas.ravel()])
    shares = [
        np.ones(_BIAS_CHANNELS),
        _ramps(features.rate_bpm, _RATE_BPM),
        *(_ramps(value, _IRREGULARITY) for value in features.irregularity),
        *(1 - _ramps(value, _P_REPEATS) for value in features.p_repeats),
        *map(_ramps, features.pr_ms, _PR_MS),
        features.p_slope,
        *map(_ramps, features.qrs_ms, _QRS_MS),
        signed / 2,
        -signed / 2,
    ]
    return np.rint(STEPS * np.concatenate(shares).clip(0, 1)).astype(np.uint8)


def encode(rates: np.ndarray) -> np.ndarray:
    """Evenly spaced spikes as (windows, STEPS, inputs). Channels differ in phase, so as not to fire as one."""
    phases = 7 * np.arange(rates.shape[1], dtype=np.int16) % STEPS
    rates = rates.astype(np.int16)[:, None, :]
    return (np.arange(STEPS, dtype=np.int16)[:, None] * rates + phases) % STEPS < rates


def log_odds(spikes: Any) -> Any:
    """For each window and class, from output spikes as (windows, STEPS, outputs), in NumPy or in torch."""
    counts = spikes.sum(1).reshape(len(spikes), len(CLASSES), _NEURONS_PER_CLASS).sum(2)
    return (counts - STEPS * _NEURONS_PER_CLASS / 2) / _SPIKES_PER_LOG_ODDS


def _ramps(value: float, edges: tuple[float, ...]) -> np.ndarray:
    return ((value - np.array(edges[:-1])) / np.diff(edges)).clip(0, 1)
