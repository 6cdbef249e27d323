"""The classifier's code as tables that a processor can add up, with the channels of two grids in each word."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.grids import BINS, CELLS, RANK_EDGES
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier

#: So many leading bits of a float (sign, exponent and one more) choose the row at which the search for its rank begins.
LEADING_BITS = 10
#: The words that are summed at once. A Cortex-M has registers for these, a row's address and two of its words.
_PAIRS_PER_BATCH = 8

Pair = tuple[int, int]


@dataclass
class Table:
    """The ranks of one feature. A row holds the highest bits of its rank, then a word for each pair that uses it."""

    name: str
    ranks: list[int]
    rows: list[list[int]]

    @classmethod
    def of(cls, name: str, edges: np.ndarray, median: float) -> "Table":
        """A rank can change only at an edge, between the signs, or where floats cease to be finite."""
        largest = np.finfo(np.float32).max
        near = np.append(np.clip(edges, -largest, largest), [largest, -largest]).astype(np.float32).view(np.int32)
        limits = np.iinfo(np.int32)
        tops = np.unique(np.clip([*near.astype(np.int64) - 1, *near, -1, limits.max], limits.min, limits.max))
        values = tops.astype(np.int32).view(np.float32)
        ranks = np.searchsorted(edges, np.where(np.isfinite(values), values, np.float32(0)).astype(np.float64))
        ranks[~np.isfinite(values)] = np.searchsorted(edges, median)
        is_last = np.append(np.diff(ranks) != 0, True)
        return cls(name.upper(), ranks[is_last].tolist(), [[top] for top in tops[is_last].tolist()])

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def starts(self) -> list[int]:
        """For each value of the leading bits, the offset of the first row to try, in words."""
        lowest = (np.arange(2**LEADING_BITS, dtype=np.uint32) << np.uint32(32 - LEADING_BITS)).view(np.int32)
        return (self.width * np.searchsorted([row[0] for row in self.rows], lowest)).tolist()


class Visit(NamedTuple):
    """What one feature adds to a batch: consecutive words of its row, from `first_word` on, each to one of `pairs`."""

    table: Table
    first_word: int
    pairs: list[int]


class Batch(NamedTuple):
    """Words of the code that are summed together, one feature after another."""

    pairs: range
    visits: list[Visit]


def code_tables(classifier: RstdpClassifier) -> tuple[list[Table], list[Batch]]:
    """A table for each feature that the grids use, and the order in which the C reads the tables."""
    tables: dict[int, Table] = {}
    batches: list[Batch] = []
    for pairs in _batched([set(axes) for axes in classifier.axes.tolist()]):
        first_pair, visits = batches[-1].pairs.stop if batches else 0, dict[int, Visit]()
        for number, grids in enumerate(pairs, first_pair):
            for feature, words in _words(classifier, grids).items():
                if feature not in tables:
                    edges, median = classifier.edges[feature], classifier.medians[feature]
                    tables[feature] = Table.of(FEATURES[feature], edges, median)
                table = tables[feature]
                visits.setdefault(feature, Visit(table, table.width, [])).pairs.append(number)
                for row, word in zip(table.rows, words[table.ranks].tolist(), strict=True):
                    row.append(word)
        batches.append(Batch(range(first_pair, first_pair + len(pairs)), list(visits.values())))
    return list(tables.values()), batches


def _batched(features: list[set[int]]) -> list[list[Pair]]:
    """Given each grid's features: batches of pairs of grids, chosen greedily so that a batch uses few features."""
    pairs = _paired(features)
    left, batches = {pair: features[pair[0]] | features[pair[1]] for pair in pairs}, list[list[Pair]]()
    while left:
        batch, used = list[Pair](), set[int]()
        while left and len(batch) < _PAIRS_PER_BATCH:
            batch.append(min(left, key=lambda pair: (len(left[pair] - used), -len(left[pair]))))
            used |= left.pop(batch[-1])
        batches.append(batch)
    # A grid that is left over comes last, and fills both halves of its word so that byte order does not matter.
    return batches + [[(grid, grid)] for grid in set(range(len(features))).difference(*pairs)]


def _paired(features: list[set[int]]) -> list[Pair]:
    """Grids that share features share a word, since one addition then serves both."""
    candidates = [(one, other) for one in range(len(features)) for other in range(one)]
    left, pairs = set(range(len(features))), []
    for one, other in sorted(candidates, key=lambda pair: -len(features[pair[0]] & features[pair[1]])):
        if {one, other} <= left:
            pairs.append((one, other))
            left -= {one, other}
    return pairs


def _words(classifier: RstdpClassifier, grids: Pair) -> dict[int, np.ndarray]:
    """By feature, what each rank adds to the two channels."""
    words: dict[int, np.ndarray] = {}
    for half, grid in enumerate(grids):
        for axis, (feature, cuts) in enumerate(zip(classifier.axes[grid].tolist(), classifier.cuts[grid], strict=True)):
            bins = (np.arange(RANK_EDGES + 1)[:, None] >= cuts).sum(axis=1)
            words[feature] = words.get(feature, 0) + ((bins * BINS**axis + (0 if axis else CELLS * grid)) << 16 * half)
    return words
