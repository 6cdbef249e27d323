"""Read a recording as the twelve standard leads at one sampling rate, and filter them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal

from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.signals import Recording, open_recording, words
from spikebeat.signals.multichannel import Multichannel, bridged
from spikebeat.signals.recording import open_channels
from spikebeat.tasks.ecg.findings import MIN_DURATION_S
from spikebeat.tasks.rhythm.features import FS_HZ
from spikebeat.tasks.task import Source

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
INDEPENDENT_LEADS = LEADS[:2] + LEADS[6:]
#: Each limb lead as a sum of I and II (Einthoven and Goldberger).
_LIMB = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
_BAND = scipy.signal.butter(2, (0.5, 40), "bandpass", fs=FS_HZ, output="sos")
#: A lead with a larger share of a window missing is not used in that window.
_MAX_MISSING = 0.25
#: A constant stretch at either end is padding if it lasts this long.
_MIN_PADDING_S = 0.3
#: Padding is looked for in records of up to this many samples in all. In a longer one it affects few of its windows.
_MAX_SAMPLES_TRIMMED = 2_000_000
#: A piece is resampled with this much of its surroundings, so that its edges do not ring.
_RESAMPLING_MARGIN_S = 0.5
#: The leads that channels without names are taken for, by how many there are.
_ORDERS = {12: LEADS, 8: INDEPENDENT_LEADS, 1: ("II",)}


@dataclass(frozen=True, eq=False)
class Ecg:
    """A short recording, held in memory."""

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

    def pieces(self, spans: Sequence[tuple[int, int]]) -> Iterator[np.ndarray]:
        """`leads` from each start to each stop."""
        return (self.leads[:, start:stop] for start, stop in spans)


@dataclass(frozen=True, eq=False)
class EcgFile:
    """A recording of any length, whose samples are read on demand. It has the attributes of an `Ecg`."""

    path: Path | None
    subject: str
    signals: Multichannel
    #: For each channel, its place in LEADS.
    rows: Sequence[int]
    #: The samples of `signals` that are not padding.
    kept: range
    start_s: float
    notes: tuple[str, ...]
    lead: str | None

    @property
    def fs_hz(self) -> float:
        return self.signals.fs_hz

    @property
    def duration_s(self) -> float:
        return math.ceil(len(self.kept) * self._ratio) / FS_HZ

    def pieces(self, spans: Sequence[tuple[int, int]]) -> Iterator[np.ndarray]:
        """(LEADS, samples) from each start to each stop, which count samples at FS_HZ."""
        ratio, margin = self._ratio, round(_RESAMPLING_MARGIN_S * FS_HZ)
        # Each piece is read from an instant at which both rates have a sample.
        firsts = [max(start - margin, 0) // ratio.numerator * ratio.numerator for start, _ in spans]
        parts = (
            self.kept[int(first / ratio) : math.ceil((stop + margin) / ratio)]
            for first, (_, stop) in zip(firsts, spans, strict=True)
        )
        read = self.signals.pieces((part.start, part.stop) for part in parts)
        for (start, stop), first, samples in zip(spans, firsts, read, strict=True):
            leads = np.full((len(LEADS), stop - start), np.nan)
            leads[self.rows] = _resampled(samples, ratio)[:, start - first : stop - first]
            yield leads

    @property
    def _ratio(self) -> Fraction:
        return Fraction(FS_HZ / self.fs_hz).limit_denominator(1000)


def read_ecg(source: Source, **options: Any) -> Ecg:
    """Read a short recording whole. `options` are those of `open_ecg`."""
    file = open_ecg(source, **options)
    leads = next(file.pieces([(0, round(file.duration_s * FS_HZ))]))
    return Ecg(file.path, file.subject, leads, file.fs_hz, file.start_s, file.notes, file.lead)


def open_ecg(source: Source, *, lead: str | int | None = None, **span: Any) -> EcgFile:
    """`span` is `fs_hz`, `from_s` and `to_s`. With `lead`, the other leads count as missing."""
    channels = open_channels(source, **span) if lead is None else [open_recording(source, lead=lead, **span)]
    named, notes = _by_lead(channels)
    if lead is not None and notes:
        # An unnamed channel's lead follows from its position among all channels.
        numbers = {channel.lead or str(n): n for n, channel in enumerate(open_channels(source, **span))}
        if (order := _ORDERS.get(len(numbers))) and channels[0].lead in numbers:
            name = order[numbers[channels[0].lead]]
            named, notes = (
                {name: channels[0]},
                [f"The channel has no lead's name, so by its place it is taken for {name}."],
            )
    signals = Multichannel(list(named.values()))
    signals.require_duration(MIN_DURATION_S)
    kept, first = _without_padding(signals), channels[0]
    if padding := signals.samples - len(kept):
        notes.append(f"No lead changes in {padding / signals.fs_hz:.1f} s at the start or end, so that was left out.")
    return EcgFile(
        first.path,
        first.subject,
        signals,
        rows=[LEADS.index(name) for name in named],
        kept=kept,
        start_s=first.start_s + kept.start / signals.fs_hz,
        notes=(*signals.notes, *notes),
        lead=None if lead is None else first.lead,
    )


def lead_named(name: str) -> str:
    """The name as LEADS spells it."""
    if lead := words.standard_lead(name):
        return lead
    raise SpikebeatError(f"There is no lead '{name}' among the twelve. Choose {', '.join(LEADS)}.")


def filtered(leads: np.ndarray) -> np.ndarray:
    """Band-pass from 0.5 to 40 Hz, as in Huang 2024. A lead that is flat or largely missing becomes 0."""
    passed = np.zeros(leads.shape)
    for row, lead in zip(passed, leads, strict=True):
        if np.isnan(lead).mean() <= _MAX_MISSING:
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


def _without_padding(signals: Multichannel) -> range:
    """Some databases fill records to one length with zeros, and the step to the signal would pass for a beat."""

    def padding(samples: np.ndarray) -> int:
        length = int(((samples != samples[:, :1]) & ~np.isnan(samples)).any(axis=0).argmax())
        return length if length >= _MIN_PADDING_S * signals.fs_hz else 0

    if signals.samples * len(signals.channels) > _MAX_SAMPLES_TRIMMED:
        return range(signals.samples)
    rows = next(signals.pieces([(0, signals.samples)]))
    kept = range(padding(rows), signals.samples - padding(rows[:, ::-1]))
    return kept if len(kept) >= MIN_DURATION_S * signals.fs_hz else range(signals.samples)


def _resampled(rows: np.ndarray, ratio: Fraction) -> np.ndarray:
    whole = np.array([bridged(row) for row in rows])
    # Without its offset a flat lead stays exactly flat, and the edges do not ring.
    resampled = scipy.signal.resample_poly(whole - whole[:, :1], *ratio.as_integer_ratio(), axis=1, padtype="edge")
    nearest = np.minimum(np.rint(np.arange(resampled.shape[1]) / float(ratio)).astype(int), rows.shape[1] - 1)
    return np.where(np.isnan(rows[:, nearest]), np.nan, resampled)
