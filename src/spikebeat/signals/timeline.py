"""Derive the sampling rate from time stamps, and place each row on a uniform grid.

Stamps may be rounded, shared by the rows of a packet, or late because a phone wrote them on arrival, so that a packet
may even begin before the last one ends. Late stamps soon catch up with the clock, while a lost packet shifts all later
stamps for good. So a gap is detected as a rise in the minimum delay over the following stamps.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError
from spikebeat.signals import limits
from spikebeat.signals.channel import Samples, spans

_MAX_INTERPOLATED_GAP_S = 0.02  # a shorter gap cannot hide a beat, and is interpolated
_CATCH_UP_ROWS = 512  # within which late stamps catch up with the clock
_ROWS_PER_KNOT = 256  # between the stamps that are kept to follow drift
_MAX_OVERLAP_S = 0.25  # a packet's delay explains a step back of this much
_BROKEN_TIME_HINT = "Correct or split the file there, or give --fs to read the rows as written"


class TimingError(RecordingError):
    """A time column that cannot be used. With --fs, the rows are read without it."""

    def __init__(self, cause: str, hint: str) -> None:
        super().__init__(f"{cause}. {hint}.")
        self.cause = cause


@dataclass(frozen=True)
class Pace:
    """How stamps advance, in their own unit."""

    step: float  # from one row to the next
    rows_per_stamp: float
    steady: bool  # as a device's own clock is
    jitter: float = 0.0
    rows_per_packet: float = 1.0  # where the rows of a packet are stamped evenly from its arrival

    @property
    def lookahead(self) -> int:
        return max(round(_CATCH_UP_ROWS / self.rows_per_stamp), round(8 * self.rows_per_packet), 16)

    @property
    def min_gap(self) -> float:
        return 0.6 * (
            self.jitter + self.step * (1 if self.steady else max(self.rows_per_stamp, self.rows_per_packet, 4))
        )


@dataclass(frozen=True)
class Timeline:
    """Row `rows[k]` lies at sample `positions[k]`. Rows in between are evenly spaced."""

    fs_hz: float
    rows: Samples
    positions: Samples
    notes: tuple[str, ...]

    @property
    def length(self) -> int:
        return int(self.positions[-1]) + 1

    def place(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """Turn the values of successive rows into samples."""
        row = done = 0
        previous = np.empty(0)
        for chunk in chunks:
            chunk = chunk[: int(self.rows[-1]) + 1 - row]
            if not len(chunk):
                continue
            values = np.concatenate([previous, chunk])
            at = np.interp(np.arange(row - len(previous), row + len(chunk)), self.rows, self.positions)
            before_gap = np.append(np.diff(at) > max(1 + _MAX_INTERPOLATED_GAP_S * self.fs_hz, 2.5), False)
            for first, last in spans(done, int(at[-1]) + 1):
                grid = np.arange(first, last)
                samples = np.interp(grid, at, values)
                if before_gap.any():
                    left = np.searchsorted(at, grid, side="right") - 1
                    samples[before_gap[left] & (grid > at[left])] = np.nan
                yield samples
            row, done, previous = row + len(chunk), int(at[-1]) + 1, chunk[-1:]


def measure_pace(stamps: Samples) -> Pace | None:
    """The pace of the first stamps of a column, or None if they do not advance."""
    rows = stamp_changes(stamps, np.nan)
    if len(rows) > 3 and rows[1] - rows[0] < np.median(np.diff(rows)):
        rows = rows[1:]
    if len(rows) < 3:
        return None
    times = stamps[rows] - stamps[rows[0]]
    step = _typical_step(rows, times)
    if not 1e-30 < step < 1e30:
        return None
    excess = np.diff(times) / step - np.diff(rows)
    steady = np.mean(np.abs(excess) < 0.6) > 0.6 and np.mean(excess < -0.6) < 0.01
    pace = Pace(step, float(np.median(np.diff(rows))), bool(steady))
    if packet := _overlapping_packet(rows, excess):
        pace = replace(pace, steady=(steady := False), rows_per_packet=packet)
    offsets = times - rows * step
    lateness = offsets - _minimum_ahead(offsets, 16 if steady else pace.lookahead)
    return replace(pace, jitter=float(np.quantile(lateness, 0.95)))


def _overlapping_packet(rows: NDArray[np.intp], excess: Samples) -> float | None:
    """Rows per packet, if packets are stamped on arrival so that time sometimes steps back. Else None."""
    jumps, back = np.flatnonzero(np.abs(excess) > 0.6), excess[excess < -1.5]
    if len(back) < 2 or not 3 < len(jumps) < 0.4 * len(excess) or excess[jumps].sum() < 0.5 * back.sum():
        return None
    packet = float(np.quantile(np.diff(rows[jumps]), 0.25, method="lower"))
    return packet if packet <= _CATCH_UP_ROWS and -back.min() < 0.5 * rows[-1] else None


def stamp_changes(stamps: Samples, previous: float) -> NDArray[np.intp]:
    """The rows whose stamp differs from the last one known."""
    known = np.flatnonzero(np.isfinite(stamps))
    return known[np.diff(stamps[known], prepend=previous) != 0]


def _typical_step(rows: NDArray[np.intp], times: Samples) -> float:
    advances, counts = np.diff(times), np.diff(rows)
    median = np.median(advances / counts)
    if median > 0:
        ratios = advances / counts / median
        short, long = ratios < 0.45, ratios > 1.55
        usual = ~short & ~long
        rounded = long.mean() > 0.03 and np.median(counts) == 1 and np.median(ratios[long]) < 2.1
        in_bursts = long.sum() > max(rows[-1] / 256, 4) and advances[long].sum() > advances[usual].sum()
        if np.all(counts == 1) and _steps_show_lost_rows(ratios, median):
            return float(advances[usual].mean())
        if in_bursts:
            burst_ends = np.flatnonzero(long)
            return _typical_step(rows[burst_ends], times[burst_ends])
        if usual.any() and short.mean() < 0.03 and not rounded:
            return float(advances[usual].sum() / counts[usual].sum())
    span = int(np.clip(len(rows) // 8, 1, 1024 / np.mean(counts) + 1))
    slopes = (times[span:] - times[:-span]) / (rows[span:] - rows[:-span])
    middle = np.quantile(slopes, 0.5, method="lower")
    return float(slopes[np.abs(slopes - middle) <= 0.15 * abs(middle)].mean()) if np.isfinite(middle) else 0.0


def _steps_show_lost_rows(ratios: Samples, step: float) -> bool:
    """Whether long steps are lost rows and not rounding. `ratios` are the steps as multiples of the usual `step`.

    Both give exact multiples. But rounding is to a power of ten, and spreads its long steps evenly.
    """
    if ratios.min() < 0.9 or np.abs(ratios - np.round(ratios)).max() > 0.02:
        return False
    spacings = np.diff(np.flatnonzero(ratios > 1.5))
    is_power_of_ten = abs(np.log10(step) - round(np.log10(step))) < 0.001
    return not is_power_of_ten or (len(spacings) > 3 and np.std(spacings) > 0.5 * np.mean(spacings))


def _minimum_ahead(values: Samples, count: int) -> Samples:
    """For each value, the minimum of it and the following ones, over `count` rounded up to a power of two."""
    minima, covered = values.copy(), 1
    while covered < count:
        minima[:-covered] = np.minimum(minima[:-covered], minima[covered:])
        covered *= 2
    return minima


class StampFollower:
    """Consumes time stamps block by block. It keeps only the gaps, and one stamp (a knot) per few hundred rows.

    `periods` are the values at which the column may start again from zero. `place_word` is 'line' or 'row'.
    """

    def __init__(self, pace: Pace, unit_s: float, periods: Sequence[float], place_word: str) -> None:
        self._pace, self._unit_s, self._periods, self._place_word = pace, unit_s, periods, place_word
        self._rows_seen = 0
        self._origin = self._last_stamp = np.nan
        self._wrapped = 0.0
        self._pending = np.empty((3, 0))  # row, time and line of the stamps that wait for their lookahead
        self._knots: list[Samples] = []  # row, time, run
        self._run_starts: list[Samples] = [np.zeros((2, 1))]  # row, line
        self._runs = 1
        self._at_start = self._after_gap = True

    def push(self, stamps: Samples, lines: NDArray[np.intp]) -> None:
        changes = stamp_changes(stamps, self._last_stamp)
        if len(changes):
            if np.isnan(self._origin):
                self._origin = self._last_stamp = stamps[changes[0]]
            times = self._unwrap(stamps[changes], lines[changes])
            self._pending = np.hstack([self._pending, [changes + self._rows_seen, times, lines[changes]]])
            count = self._pending.shape[1] - 2 * self._pace.lookahead - 1
            if self._pace.rows_per_packet > 1 and count > 0:
                # Settle whole stretches only: in a short one, a single late packet would become a knot.
                stretches = self._pending[0] // (2 * _ROWS_PER_KNOT)
                count = int(np.searchsorted(stretches, stretches[count]))
            self._settle(count)
        self._rows_seen += len(stamps)

    def _unwrap(self, stamps: Samples, lines: NDArray[np.intp]) -> Samples:
        steps = np.diff(stamps, prepend=self._last_stamp)
        added = np.zeros(len(stamps))
        backward = steps < -(0.5 * self._pace.step if self._pace.steady else 4 * self._pace.min_gap)
        for period in sorted(self._periods):
            # A short counter can wrap anywhere in a gap. A clock must be near its end, or it was restarted.
            slack = period if period * self._unit_s < 10 else max(0.02 * period, 5 / self._unit_s)
            wraps = backward & (steps + period > -self._pace.min_gap) & (steps + period < slack)
            added[wraps] = period
            backward &= ~wraps
        backward &= steps * self._unit_s < -_MAX_OVERLAP_S
        if backward.any():
            raise TimingError(
                f"time goes backwards at {self._place_word} {lines[backward.argmax()]:,}", _BROKEN_TIME_HINT
            )
        shifts = self._wrapped + np.cumsum(added)
        self._last_stamp, self._wrapped = stamps[-1], shifts[-1]
        return stamps - self._origin + shifts

    def _settle(self, count: int) -> None:
        if count <= 0:
            return
        pace = self._pace
        if self._at_start and count > 2 and self._pending[0, 1] - self._pending[0, 0] < pace.rows_per_stamp - 1:
            # The recording began part of the way through its first stamp.
            self._pending, count = self._pending[:, 1:], count - 1
        self._at_start = False
        rows, times, _ = self._pending
        offsets = times - rows * pace.step
        envelope = _minimum_ahead(offsets, pace.lookahead)
        before_gap = np.append(np.diff(envelope) > pace.min_gap, False)[:count]
        after_gap = np.append(self._after_gap, before_gap[:-1])
        runs = self._runs - 1 + np.cumsum(before_gap) - before_gap
        stretch = rows[:count] // (_ROWS_PER_KNOT * (1 if pace.steady else 2))
        starts = np.flatnonzero(after_gap | (np.diff(stretch, prepend=-1) != 0))
        minima = np.repeat(np.minimum.reduceat(offsets[:count], starts), np.diff(starts, append=count))
        earliest = np.flatnonzero(offsets[:count] == minima)
        chosen = earliest[np.searchsorted(earliest, starts)]
        if pace.steady:
            chosen = np.union1d(chosen, [*np.flatnonzero(before_gap | after_gap), count - 1]).astype(int)
        else:
            times = rows * pace.step + envelope
        self._knots.append(np.array([rows[chosen], times[chosen], runs[chosen]]))
        self._run_starts.append(self._pending[::2, np.flatnonzero(before_gap) + 1])
        self._runs += int(before_gap.sum())
        self._after_gap, self._pending = bool(before_gap[-1]), self._pending[:, count:]
        if self._runs > limits.MAX_GAPS:
            raise RecordingError(f"it has more than {limits.MAX_GAPS:,} gaps, which is the limit. Split the recording.")

    def finish(self, row_count: int) -> Timeline:
        self._settle(self._pending.shape[1])
        knots, (first_rows, first_lines) = np.hstack(self._knots), np.hstack(self._run_starts)
        notes = []
        if len(first_rows) > 1 and first_rows[-1] == row_count - 1 and np.diff(knots[1, -2:]) * self._unit_s > 1:
            notes.append(f"The last {self._place_word} lies far from the others in time, and was left out.")
            knots, first_rows, row_count = knots[:, :-1], first_rows[:-1], row_count - 1
        rows, times_s, runs = knots[0], knots[1] * self._unit_s, knots[2].astype(int)
        nominal_hz = 1 / (self._pace.step * self._unit_s)
        fs_hz = _fit_rate(rows, times_s, runs, nominal_hz)
        if self._pace.rows_per_packet > 1:
            # Stamps within a packet follow the device's rate. Use it unless the arrival times contradict it.
            own_hz = round(nominal_hz, 0 if abs(nominal_hz - round(nominal_hz)) < 1e-3 * nominal_hz else 2)
            if abs(fs_hz / own_hz - 1) * row_count * self._pace.step < 2 * self._pace.jitter:
                fs_hz = own_hz
        limits.check_rate(fs_hz)
        tolerance = max(1.0, 0.002 * fs_hz, self._pace.jitter / self._pace.step)
        shifts, even = _shifts(times_s * fs_hz - rows, runs, tolerance)
        if not even:
            notes.append(f"The rows are unevenly spaced in time, and were resampled to {fs_hz:g} Hz.")

        first_knots = np.flatnonzero(np.diff(runs, prepend=-1))
        last_knots = np.append(first_knots[1:], len(runs)) - 1
        gaps_s = (shifts[first_knots[1:]] - shifts[last_knots[:-1]]) / fs_hz
        if len(gaps_s) and not gaps_s.max() <= limits.MAX_GAP_HOURS * 3600:
            raise TimingError(
                f"time jumps by more than {limits.MAX_GAP_HOURS} hours at {self._place_word} "
                f"{first_lines[gaps_s.argmax() + 1]:,.0f}",
                _BROKEN_TIME_HINT,
            )
        notes += gap_notes(gaps_s)
        all_rows = np.concatenate([first_rows, np.append(first_rows[1:], row_count) - 1, rows])
        all_rows, order = np.unique(all_rows, return_index=True)
        all_shifts = np.concatenate([shifts[first_knots], shifts[last_knots], shifts])[order]
        positions = np.maximum.accumulate(all_rows + all_shifts)
        limits.check_length(positions[-1], fs_hz)
        return Timeline(fs_hz, all_rows, positions, tuple(notes))


def gap_notes(gaps_s: Samples) -> list[str]:
    gaps_s = gaps_s[gaps_s > 0]
    if not len(gaps_s):
        return []
    count = f"{len(gaps_s):,} gaps" if len(gaps_s) > 1 else "1 gap"
    return [f"The recording has {count}, of {gaps_s.sum():,.3f} s in all. Later samples keep their times."]


def _centred(values: Samples, runs: NDArray[np.intp]) -> Samples:
    return values - (np.bincount(runs, values) / np.bincount(runs))[runs]


def _fit_rate(rows: Samples, times_s: Samples, runs: NDArray[np.intp], nominal_hz: float) -> float:
    """Fit one rate to all gapless runs, and round it to the precision that the stamps support."""
    rows, times_s = _centred(rows, runs), _centred(times_s, runs)
    if not rows @ times_s > 0:
        return nominal_hz
    fs_hz = float(rows @ rows / (rows @ times_s))
    uncertainty_hz = (2 * np.std(times_s * fs_hz - rows) + 0.01) / np.abs(times_s).max()
    return next((near for digits in range(7) if abs((near := round(fs_hz, digits)) - fs_hz) <= uncertainty_hz), fs_hz)


def _shifts(measured: Samples, runs: NDArray[np.intp], tolerance: float) -> tuple[Samples, bool]:
    """The shift of each knot in samples. An evenly spaced run shifts by whole samples, to avoid resampling."""
    deviations = _centred(measured, runs)
    uneven = (np.bincount(runs, np.abs(deviations) > tolerance) > 0)[runs]
    shifts = np.where(uneven, measured, measured - deviations)
    shifts -= shifts[0]
    return np.where(uneven, shifts, np.round(shifts)), not uneven.any()
