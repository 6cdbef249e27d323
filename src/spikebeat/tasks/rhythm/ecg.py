"""A recording as the twelve standard leads, cut into windows in which the liquid finds the beats."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal

from spikebeat.backends import Backend
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.signals import Recording, open_recording, words
from spikebeat.signals.recording import open_channels
from spikebeat.signals.whole import bridged, notes_of, read_whole
from spikebeat.tasks.ecg.assisted.encoder import BAND_HZ
from spikebeat.tasks.ecg.findings import MIN_DURATION_S
from spikebeat.tasks.ecg.pipeline import find_beats
from spikebeat.tasks.ecg.presets import shipped_preset
from spikebeat.tasks.rhythm.features import FEWEST_BEATS, FS_HZ
from spikebeat.tasks.task import Source

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
INDEPENDENT_LEADS = LEADS[:2] + LEADS[6:]
#: Each limb lead as a sum of I and II (Einthoven and Goldberger).
_LIMB = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
_BAND = scipy.signal.butter(2, (0.5, 40), "bandpass", fs=FS_HZ, output="sos")
_MOST_MISSING = 0.25
_SHORTEST_PADDING_S = 0.3

WINDOW_S = 10.0
_QRS_BAND = scipy.signal.butter(2, BAND_HZ, "bandpass", fs=FS_HZ, output="sos")
#: More are tried only while none has given enough beats.
_LEADS_COMPARED = 3
#: Silence after each lead, in which the liquid comes to rest.
_REST_S = 0.5
#: Of channels without names, by their number.
_ORDERS = {12: LEADS, 8: INDEPENDENT_LEADS, 1: ("II",)}


@dataclass(frozen=True, eq=False)
class Ecg:
    path: Path | None
    subject: str
    #: (LEADS, samples) at FS_HZ, in the file's unit. Gaps and absent leads are NaN.
    leads: np.ndarray
    #: The rate of the file.
    fs_hz: float = FS_HZ
    start_s: float = 0.0
    notes: tuple[str, ...] = ()
    #: The one channel that the user chose, if any.
    lead: str | None = None

    @property
    def duration_s(self) -> float:
        return self.leads.shape[1] / FS_HZ


def read_ecg(source: Source, *, lead: str | int | None = None, **span: Any) -> Ecg:
    """`span` is `fs_hz`, `from_s` and `to_s`. With `lead`, the other leads count as missing."""
    channels = open_channels(source, **span) if lead is None else [open_recording(source, lead=lead, **span)]
    named, notes = _by_lead(channels)
    if lead is not None and notes:
        # A channel without a name is the lead that its place among all of them says.
        numbers = {each.lead or str(number): number for number, each in enumerate(open_channels(source, **span))}
        if (order := _ORDERS.get(len(numbers))) and channels[0].lead in numbers:
            name = order[numbers[channels[0].lead]]
            named, notes = (
                {name: channels[0]},
                [f"The channel has no lead's name, so by its place it is taken for {name}."],
            )
    rows, rate_hz = read_whole(list(named.values()), MIN_DURATION_S)
    signal = _without_padding(rows, rate_hz)
    if padding := rows.shape[1] - (signal.stop - signal.start):
        notes.append(f"No lead changes in {padding / rate_hz:.1f} s at the start or end, so that was left out.")
    resampled = [_resampled(row[signal], rate_hz) for row in rows]
    leads = np.full((len(LEADS), len(resampled[0])), np.nan)
    leads[[LEADS.index(name) for name in named]] = resampled
    first = channels[0]
    start_s = first.start_s + signal.start / rate_hz
    notes = [*notes_of(list(named.values())), *notes]
    return Ecg(first.path, first.subject, leads, rate_hz, start_s, tuple(notes), None if lead is None else first.lead)


def lead_named(name: str) -> str:
    """As LEADS spells it."""
    if lead := words.standard_lead(name):
        return lead
    raise SpikebeatError(f"There is no lead '{name}' among the twelve. Choose {', '.join(LEADS)}.")


def filtered(leads: np.ndarray) -> np.ndarray:
    """From 0.5 to 40 Hz, as in Huang 2024. A lead that is flat or largely missing becomes 0."""
    passed = np.zeros(leads.shape)
    for row, lead in zip(passed, leads, strict=True):
        if np.isnan(lead).mean() <= _MOST_MISSING:
            row[:] = bridged(lead)
    level = np.abs(passed).max(axis=1)
    passed = scipy.signal.sosfiltfilt(_BAND, passed - passed[:, :1], padtype="even", padlen=round(2 * FS_HZ))
    return passed * (np.percentile(np.abs(passed), 99, axis=1) > 1e-7 * level)[:, None]


def independent(leads: np.ndarray) -> np.ndarray:
    """Filtered LEADS as INDEPENDENT_LEADS. Any two limb leads give I and II, and a lone one stands for the nearer."""
    present = np.flatnonzero(leads[:6].any(axis=1))[:2]
    limb = np.zeros((2, leads.shape[1]))
    if len(present) == 2:
        limb = np.linalg.solve(_LIMB[present], leads[present])
    elif len(present) == 1:
        nearer = 0 if LEADS[present[0]] in ("I", "aVL") else 1
        limb[nearer] = np.sign(_LIMB[present[0], nearer]) * leads[present[0]]
    return np.vstack([limb, leads[6:]])


def _by_lead(channels: Sequence[Recording]) -> tuple[dict[str, Recording], list[str]]:
    named: dict[str, Recording] = {}
    for channel in channels:
        if lead := words.standard_lead(channel.lead or ""):
            named.setdefault(lead, channel)
    if named:
        return named, []
    unnamed = [channel for channel in channels if not words.names_other_quantity(channel.lead or "")]
    order = _ORDERS.get(len(unnamed))
    if order is None:
        raise RecordingError(
            f"{channels[0].path or channels[0].subject}: no channel is named as one of the twelve leads. "
            "Name them I, II, III, aVR, aVL, aVF and V1 to V6, or give 12, 8 or 1 in that order."
        )
    note = f"No channel is named as one of the twelve leads, so this order was assumed: {', '.join(order)}."
    return dict(zip(order, unnamed, strict=True)), [note]


def _without_padding(rows: np.ndarray, fs_hz: float) -> slice:
    """Some databases fill records to one length with zeros, and the step to the signal would pass for a beat."""

    def padding(samples: np.ndarray) -> int:
        length = int(((samples != samples[:, :1]) & ~np.isnan(samples)).any(axis=0).argmax())
        return length if length >= _SHORTEST_PADDING_S * fs_hz else 0

    start, stop = padding(rows), rows.shape[1] - padding(rows[:, ::-1])
    return slice(start, stop) if stop - start >= MIN_DURATION_S * fs_hz else slice(0, rows.shape[1])


def _resampled(row: np.ndarray, fs_hz: float) -> np.ndarray:
    ratio = Fraction(FS_HZ / fs_hz).limit_denominator(1000)
    whole = bridged(row)
    # Without its offset a flat lead stays exactly flat, and the edges do not ring.
    resampled = scipy.signal.resample_poly(whole - whole[0], ratio.numerator, ratio.denominator, padtype="edge")
    nearest = np.minimum(np.rint(np.arange(len(resampled)) / float(ratio)).astype(int), len(row) - 1)
    return np.where(np.isnan(row[nearest]), np.nan, resampled)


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
        # Resampling can leave the shortest recording a sample short.
        padded = np.pad(lead, (0, max(round(MIN_DURATION_S * FS_HZ) - len(lead), 0)))
        found = find_beats(shipped_preset("assisted"), liquid, [padded], FS_HZ)
        liquid.run(round(_REST_S / liquid.program.dt_s))
        times_s = tuple(beat.time_s for beat in found.beats)
        if len(times_s) >= FEWEST_BEATS and not found.unusable:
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
