"""Find the PPG and the acceleration among the channels of a file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from spikebeat.errors import RecordingError
from spikebeat.signals import Recording, open_recording, words
from spikebeat.signals.multichannel import Multichannel
from spikebeat.signals.recording import open_channels
from spikebeat.tasks.pulse.windows import WINDOW_S, Wrist
from spikebeat.tasks.task import Source

#: The sampling rate of the Signal Processing Cup, whose files do not state it.
CUP_FS_HZ = 125.0
#: The limit for PPG, and again for acceleration. It lies above what one wrist has.
MAX_CHANNELS = 8
_PPG = re.compile(r"ppg|pleth|bvp|\b(?:green|red|ir|infrared)\d?\b")
_ACCELERATION = re.compile(r"\bacc(?!ura)|^a? ?[xyz](?: m?g)?$")
#: What a device works out from a signal and names after it, as in "PPG quality".
_DERIVED = re.compile(r"\b(?:hr|bpm|rate|quality|sqi|snr|confidence|peaks?|flags?|status|ambient|gain)\b")
#: For a number of unnamed channels: how many of ECG come first, then of PPG. Any others are acceleration.
_LAYOUTS = {1: (0, 1), 2: (0, 2), 3: (0, 3), 4: (0, 1), 5: (0, 2), 6: (1, 2)}


@dataclass(frozen=True, eq=False)
class WristFile:
    """An opened recording, whose samples are read on demand."""

    path: Path | None
    subject: str
    #: The PPG channels, followed by those of the acceleration.
    signals: Multichannel
    ppg_channels: int
    start_s: float = 0.0
    notes: tuple[str, ...] = ()
    #: The channel that the user chose as the PPG, if any.
    lead: str | None = None

    @property
    def fs_hz(self) -> float:
        return self.signals.fs_hz

    @property
    def duration_s(self) -> float:
        return self.signals.samples / self.fs_hz

    @property
    def acceleration_channels(self) -> int:
        return len(self.signals.channels) - self.ppg_channels

    @cached_property
    def wrist(self) -> Wrist:
        """All samples at once, for the short recordings of a database."""
        return next(self.pieces([(0, self.signals.samples)]))

    def pieces(self, spans: Sequence[tuple[int, int]]) -> Iterator[Wrist]:
        """The samples from each start to each stop."""
        for (start, _), rows in zip(spans, self.signals.pieces(spans), strict=True):
            yield Wrist(rows[: self.ppg_channels], rows[self.ppg_channels :], self.fs_hz, start)

    def without_acceleration(self) -> "WristFile":
        return replace(self, signals=Multichannel(self.signals.channels[: self.ppg_channels]))


def read_wrist(source: Source, *, lead: str | int | None = None, fs_hz: float | None = None, **span: Any) -> WristFile:
    """`span` is `from_s` and `to_s`. With `lead`, that channel is the PPG."""
    try:
        channels = open_channels(source, lead=lead, fs_hz=fs_hz, **span)
    except RecordingError:
        if fs_hz or not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() != ".mat":
            raise
        if not _is_of_the_cup(channels := open_channels(source, fs_hz=(fs_hz := CUP_FS_HZ), **span)):
            raise
    chosen = None if lead is None else open_recording(source, lead=lead, fs_hz=fs_hz, **span)
    ppg, acceleration, notes = _by_role(channels, chosen.lead if chosen else None)
    if chosen:
        ppg, names = [chosen], {id(channel): channel.lead or str(number) for number, channel in enumerate(channels)}
        if not acceleration or chosen.lead in [names[id(channel)] for channel in acceleration]:
            acceleration, notes = [], []
    if not ppg:
        raise RecordingError(
            f"{channels[0].path or channels[0].subject}: no channel is named as a PPG. Choose one with --lead, or name "
            "the columns ppg and, if it has them, acc_x, acc_y and acc_z. For an ECG, use `spikebeat run`."
        )
    first = ppg[0]
    if max(len(ppg), len(acceleration)) > MAX_CHANNELS:
        raise RecordingError(
            f"{first.path or first.subject} has {len(ppg)} channels of PPG and {len(acceleration)} of acceleration, "
            f"and the limit is {MAX_CHANNELS} of each. Save those of one wrist in a file of their own."
        )
    if not acceleration:
        notes.append("There is no acceleration, so fewer windows get a rate while the arm moves.")
    signals = Multichannel([*ppg, *acceleration])
    signals.require_duration(WINDOW_S)
    notes, name = [*signals.notes, *notes], chosen.lead if chosen else None
    return WristFile(first.path, first.subject, signals, len(ppg), first.start_s, tuple(notes), name)


def _is_of_the_cup(channels: Sequence[Recording]) -> bool:
    return len(channels) in (5, 6) and all(channel.lead == f"sig {row}" for row, channel in enumerate(channels))


def _by_role(channels: Sequence[Recording], chosen: str | None) -> tuple[list[Recording], list[Recording], list[str]]:
    ppg, acceleration, unnamed = [], [], []
    for channel in channels:
        name = words.plain(channel.lead or "")
        if _DERIVED.search(name):
            continue
        if _PPG.search(name):
            ppg.append(channel)
        elif _ACCELERATION.search(name):
            acceleration.append(channel)
        elif not words.names_ecg(name) and not words.names_other_quantity(name):
            unnamed.append(channel)
    if ppg or (unnamed and acceleration):
        unused = [str(channel.lead)[:20] for channel in unnamed if ppg and (not chosen or channel.lead != chosen)]
        note = f"Not used, since their names say neither PPG nor acceleration: {', '.join(unused[:MAX_CHANNELS])}."
        return ppg or unnamed, acceleration, [note] if unused else []
    if len(unnamed) not in _LAYOUTS:
        return [], acceleration, []
    ecgs, ppgs = _LAYOUTS[len(unnamed)]
    roles = (["ECG (not used)"] * ecgs + ["PPG"] * ppgs + ["acceleration"] * 3)[: len(unnamed)]
    note = f"No channel is named as a PPG, so this order was assumed: {', '.join(roles)}."
    obvious = len(unnamed) == 1 or _is_of_the_cup(channels)
    return unnamed[ecgs : ecgs + ppgs], unnamed[ecgs + ppgs :], [] if obvious else [note]
