"""Classify columns as time stamps, counters or signals, from their first values."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.channel import Samples, UserOptions
from spikebeat.signals.timeline import Pace, TimingError, measure_pace

HEAD_ROWS = 20_000  # the first rows, from which the layout and the role of each column are inferred
DAY_S = 86_400.0
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", DAY_S: "days"}
# Narrow enough that only one of those units fits, and that minutes or a crystal's ticks fit none.
_USUAL_RATES_HZ = (limits.MIN_FS_HZ, 2500.0)
UNIX_TIME_RANGE_S = (1e9, 4e9)  # Unix times from 2001 to 2096


@dataclass(frozen=True)
class Column:
    name: str  # as the header has it: for matching, never for showing
    label: str
    unit: str | None
    head: Samples
    is_clock: bool = False  # written as times of day, and read as seconds
    alias: str = ""

    @cached_property
    def _known(self) -> Samples:
        return self.head[np.isfinite(self.head)]

    @property
    def idle(self) -> bool:
        return len(np.unique(self._known)) <= 2

    @property
    def constant(self) -> float | None:
        return float(self._known[0]) if len(self._known) and np.ptp(self._known) == 0 else None

    @cached_property
    def direction(self) -> int:
        """1 if the column keeps rising, -1 if it keeps falling, else 0. Longer lags tolerate jitter."""
        for lag in (1, 32, 256) if self.is_clock or words.names_time(self.name) else (1, 32):
            moves = np.sign(self._known[lag:] - self._known[:-lag])
            moves = moves[moves != 0]
            if len(moves) >= 3 * lag and abs(moves.mean()) > 0.96:
                return int(np.sign(moves.mean()))
        return 0

    @cached_property
    def oscillates(self) -> bool:
        """Whether the values rise and fall smoothly, like a signal and unlike times or time differences."""
        steps = np.diff(self._known)
        if self.is_clock or self.idle or abs(np.sign(steps[steps != 0]).mean()) > 0.6:
            return False
        return bool(np.std(steps) < np.std(self._known))

    @cached_property
    def counts_rows(self) -> bool:
        return len(self._known) > 3 and not self.is_clock and bool(np.mean(np.diff(self._known) == 1) > 0.7)

    @property
    def named_as_time(self) -> bool:
        return self.is_clock or (words.names_time(self.name) and not self.named_as_ecg)

    @property
    def named_as_ecg(self) -> bool:
        """Whether the name or unit indicates an ECG. Excludes a rising 'ECG time' and a row counter named 'i'."""
        is_time = words.names_time(self.name) and not self.oscillates
        named = words.names_ecg(self.name) and not (is_time or self.counts_rows)
        return named or words.voltage_unit(self.unit or "") is not None


@dataclass(frozen=True)
class Timing:
    """A time column, with its pace and unit."""

    column: int
    pace: Pace
    unit_s: float
    periods: tuple[float, ...]
    notes: tuple[str, ...] = ()

    @property
    def fs_hz(self) -> float:
        return 1 / (self.pace.step * self.unit_s)


def signal_columns(columns: Sequence[Column], as_written: bool = False) -> list[int]:
    def is_signal(column: Column) -> bool:
        if as_written:
            return not (column.is_clock or (column.named_as_time and column.direction))
        if column.is_clock or words.names_rate(column.name) or (column.named_as_time and len(columns) > 1):
            return False
        return column.named_as_ecg or not (column.direction or column.counts_rows)

    # If nothing is left, take the oscillating columns, even one with a name such as 's'.
    return [n for n, column in enumerate(columns) if is_signal(column)] or [
        n for n, column in enumerate(columns) if column.oscillates and not column.direction
    ]


def rate_among(values: Iterable[tuple[str, float | None]], given: UserOptions, notes: list[str]) -> float | None:
    """The sampling rate among named values, if there is exactly one. --fs overrides a name as vague as 'rate'."""
    named = [(name, value) for name, value in values if value and words.names_rate(name)]
    certain = {value for name, value in named if words.names_sampling_rate(name)}
    if len(rates := certain or {value for _, value in named}) != 1:
        return None
    (rate_hz,) = rates
    if certain or given.fs_hz in (None, rate_hz):
        return rate_hz
    notes.append(f"The file has a rate or frequency of {rate_hz:g}, but not as its sampling rate, so --fs was used.")
    return None


def has_stamps(columns: Sequence[Column]) -> bool:
    return any(column.direction > 0 and not column.counts_rows for column in columns)


def rate_in_table(
    columns: Sequence[Column], given: UserOptions, notes: list[str], described: Iterable[tuple[str, float]] = ()
) -> float | None:
    """The rate in a constant column or in `described`. With time stamps, it must be named as the sampling rate."""
    values = [*described, *((column.name, column.constant) for column in columns)]
    if has_stamps(columns):
        values = [(name, value) for name, value in values if words.names_sampling_rate(name)]
    return rate_among(values, given, notes)


def find_timings(columns: Sequence[Column], stated_hz: float | None, given: UserOptions) -> list[Timing]:
    """The usable time columns, best first. Without any, a row counter, which reveals lost rows."""
    given_hz = given.fs_hz
    known_hz = stated_hz or given_hz
    found = [timing for n, column in enumerate(columns) if (timing := _as_time(n, column, known_hz))]
    usable = [timing for timing in found if limits.MIN_FS_HZ * 0.999 <= timing.fs_hz <= limits.MAX_FS_HZ * 1.001]
    if usable:
        usable.sort(key=lambda t: (not t.pace.steady, t.pace.rows_per_stamp, bool(t.notes), columns[t.column].is_clock))
        best_hz = usable[0].fs_hz
        if stated_hz and not any(math.isclose(best_hz, hz or 0, rel_tol=0.05) for hz in (stated_hz, given_hz)):
            raise TimingError(
                f"the header says {stated_hz:g} Hz, but the time column gives {best_hz:.4g} Hz",
                "Say which is true with --fs",
            )
        return [timing for timing in usable[:3] if math.isclose(timing.fs_hz, best_hz, rel_tol=0.05)]
    if found:
        raise TimingError(
            f"the time column gives {found[0].fs_hz:.4g} samples a second, outside the limits of "
            f"{limits.MIN_FS_HZ:g} to {limits.MAX_FS_HZ:,g}",
            "If it is an ECG, give its rate with --fs",
        )
    _refuse_falling_time(columns, given)
    if known_hz and (counter := next((n for n, column in enumerate(columns) if column.counts_rows), None)) is not None:
        return [_as_counter(counter, columns[counter], known_hz)]
    if given_hz and not stated_hz and any(column.named_as_time and column.direction > 0 for column in columns):
        raise TimingError(f"in no usual unit do its steps make {given_hz:g} Hz", "Check --fs")
    if known_hz:
        return []
    if any(column.named_as_time for column in columns):
        raise TimingError("its time column does not give the sampling rate", "Give it with --fs")
    return []


def _refuse_falling_time(columns: Sequence[Column], given: UserOptions) -> None:
    """Refuse rows in reverse order. A falling column with another name, such as a battery's charge, is allowed."""
    cause, hint = "its rows run backwards in time", "Sort them with the oldest first"
    falling = [column for column in columns if column.direction < 0]
    if any(column.named_as_time for column in falling) and not given.as_written:
        raise RecordingError(f"{cause}. {hint}, or give both --lead and --fs to read them as written.")
    for column in falling:
        if column.named_as_time or (not column.name and (pace := measure_pace(-column.head)) and pace.steady):
            raise TimingError(cause, f"{hint}, or give --fs to read them as written")


def _as_time(number: int, column: Column, known_hz: float | None) -> Timing | None:
    if column.direction <= 0 or words.names_counter(column.name) or (column.named_as_ecg and not column.is_clock):
        return None
    if (pace := measure_pace(column.head)) is None:
        return None
    if column.is_clock:
        return Timing(number, pace, 1.0, (3600.0, DAY_S / 2, DAY_S))
    stamps = column.head[np.isfinite(column.head)]
    unit_s = words.seconds_in_unit(f"{column.name} {column.unit or ''}")
    notes: tuple[str, ...] = ()
    if unit_s is None:
        low_hz, high_hz = (0.95 * known_hz, 1.05 * known_hz) if known_hz else _USUAL_RATES_HZ
        unit_s = next((unit for unit in _UNITS if 0.999 * low_hz <= 1 / (pace.step * unit) <= 1.001 * high_hz), None)
        if unit_s is None:
            return None
        if not UNIX_TIME_RANGE_S[0] < stamps[0] * unit_s < UNIX_TIME_RANGE_S[1]:
            steps = np.diff(stamps)
            # Steps of exactly 1 may be a sample or packet counter.
            if np.median(steps[steps > 0]) == 1 and not (column.named_as_time and unit_s == 1):
                return None
            if not known_hz and not (column.named_as_time and unit_s == 1):
                notes = (f"The unit of {column.label} is not given. Only {_UNITS[unit_s]} make it an ECG's time.",)
    return Timing(number, pace, unit_s, _periods(stamps, unit_s), notes)


def _periods(stamps: Samples, unit_s: float) -> tuple[float, ...]:
    """The values at which the stamps may wrap to zero: a counter overflows, or a second or minute ends."""
    for period in (1 / unit_s, 60 / unit_s):
        if 0.97 * period < stamps.max() < period and np.diff(stamps).min() < -0.95 * period:
            return (period,)
    return tuple(period for period in (2.0**16, 2.0**24, 2.0**32, DAY_S / unit_s) if period >= stamps.max())


def _as_counter(number: int, column: Column, fs_hz: float) -> Timing:
    counts = column.head[np.isfinite(column.head)]
    wraps = (np.diff(counts) < 0).sum() > 1
    periods = (float(np.ptp(counts)) + 1,) if wraps else (2.0**8, 2.0**16, 2.0**32)
    return Timing(number, Pace(step=1.0, rows_per_stamp=1.0, steady=True), 1 / fs_hz, periods)
