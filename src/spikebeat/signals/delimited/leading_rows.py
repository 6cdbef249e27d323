"""Rows of numbers that belong to the header, such as a count of samples, a rate or a gain."""

from collections.abc import Sequence

import numpy as np

from spikebeat.signals.channel import Samples
from spikebeat.signals.columns import Column, signal_columns

_MAX_ROWS = 8  # examined at the top of the table
_MIN_BODY_ROWS = 40  # needed to estimate the signal's range
#: A value this many times the signal's range outside that range is not a sample.
_OUTLIER_RANGES = 5


def count_header_rows(columns: Sequence[Column], counts_follow: bool) -> int:
    """The number of leading rows that are not samples. `counts_follow`: this header style ends in sample counts."""
    signals = [columns[n].head for n in signal_columns(columns)]
    signals = [head for head in signals if len(_body(head)) >= _MIN_BODY_ROWS]
    if not signals:
        return 0
    top = np.array([head[:_MAX_ROWS] for head in signals])
    are_counts = np.all((top[:, 0] % 1 == 0) & (top[:, 0] >= _MIN_BODY_ROWS))
    stand_out = np.any(top[:, 1:] % 1 > 0) or np.any(top[:, 0] > 2 * top[:, 1:].max(axis=1))
    if counts_follow and are_counts and stand_out:
        return 1
    active = [head for head in signals if len(np.unique(_body(head))) > 2]
    if not active:
        return 0
    beyond = np.array([_distance_outside(head) for head in active])
    rows_below = len(active[0]) - 1 - np.arange(_MAX_ROWS)
    is_count = (top == rows_below).any(axis=0) & (beyond > 0.5).any(axis=0)
    is_shared = (top == top[0]).all(axis=0) & (beyond > _OUTLIER_RANGES).any(axis=0)
    far = np.flatnonzero(((beyond > _OUTLIER_RANGES).mean(axis=0) >= 0.5) | is_count | is_shared)
    if not len(far):
        return 0
    last = int(far[-1])
    # A settling filter returns gradually, and a row with a regular time stamp is a sample whatever its value.
    settles = last == _MAX_ROWS - 1 or (beyond[:, last + 1 :] > 1).any()
    return 0 if settles or any(_has_regular_stamp(column, last) for column in columns) else last + 1


def _distance_outside(head: Samples) -> Samples:
    """How far each of the first values lies outside the range of the rest. A converter's first 0 is a sample."""
    first, rest = head[:_MAX_ROWS], _body(head)
    beyond = np.maximum(rest.min() - first, first - rest.max()) / np.ptp(rest)
    return np.where(np.isfinite(first) & (first != 0), beyond, 0)


def _body(head: Samples) -> Samples:
    return head[_MAX_ROWS:][np.isfinite(head[_MAX_ROWS:])]


def _has_regular_stamp(column: Column, row: int) -> bool:
    if not (column.direction > 0 or column.counts_rows):
        return False
    steps = np.diff(column.head)
    return bool(steps[row] > 0 or steps[row] == 0 == np.nanmedian(steps))
