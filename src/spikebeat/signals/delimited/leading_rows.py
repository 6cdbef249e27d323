"""Rows of numbers that belong to the header, such as a count of samples, a rate or a gain."""

from collections.abc import Sequence

import numpy as np

from spikebeat.signals.channel import Samples
from spikebeat.signals.columns import Column, signal_columns

_MOST_ROWS = 8
_LEAST_BODY_ROWS = 40
#: In ranges of the signal. No beat stands out this far from the others.
_FAR = 5


def count_header_rows(columns: Sequence[Column], counts_follow: bool) -> int:
    """How many of the first rows are no samples. With `counts_follow`, the header is of a kind that ends in counts."""
    signals = [columns[n].head for n in signal_columns(columns)]
    signals = [head for head in signals if len(_body(head)) >= _LEAST_BODY_ROWS]
    if not signals:
        return 0
    top = np.array([head[:_MOST_ROWS] for head in signals])
    are_counts = np.all((top[:, 0] % 1 == 0) & (top[:, 0] >= _LEAST_BODY_ROWS))
    stand_out = np.any(top[:, 1:] % 1 > 0) or np.any(top[:, 0] > 2 * top[:, 1:].max(axis=1))
    if counts_follow and are_counts and stand_out:
        return 1
    lively = [head for head in signals if len(np.unique(_body(head))) > 2]
    if not lively:
        return 0
    beyond = np.array([_beyond(head) for head in lively])
    rows_below = len(lively[0]) - 1 - np.arange(_MOST_ROWS)
    is_count = (top == rows_below).any(axis=0) & (beyond > 0.5).any(axis=0)
    is_shared = (top == top[0]).all(axis=0) & (beyond > _FAR).any(axis=0)
    far = np.flatnonzero(((beyond > _FAR).mean(axis=0) >= 0.5) | is_count | is_shared)
    if not len(far):
        return 0
    last = int(far[-1])
    # A filter that settles comes back by degrees, and a row with its place in time is a sample, however wild.
    settles = last == _MOST_ROWS - 1 or (beyond[:, last + 1 :] > 1).any()
    return 0 if settles or any(_is_in_step(column, last) for column in columns) else last + 1


def _beyond(head: Samples) -> Samples:
    """How far each of the first values lies outside the range of the rest. A converter's first 0 is a sample."""
    first, rest = head[:_MOST_ROWS], _body(head)
    beyond = np.maximum(rest.min() - first, first - rest.max()) / np.ptp(rest)
    return np.where(np.isfinite(first) & (first != 0), beyond, 0)


def _body(head: Samples) -> Samples:
    return head[_MOST_ROWS:][np.isfinite(head[_MOST_ROWS:])]


def _is_in_step(column: Column, row: int) -> bool:
    if not (column.direction > 0 or column.counts_rows):
        return False
    steps = np.diff(column.head)
    return bool(steps[row] > 0 or steps[row] == 0 == np.nanmedian(steps))
