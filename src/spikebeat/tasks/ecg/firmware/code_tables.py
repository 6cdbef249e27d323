"""The classifier's code as tables that a processor can add up, two grids to a word."""

from dataclasses import dataclass, field

import numpy as np

from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.grids import BINS, CELLS, RANK_EDGES
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier

#: Of a float: its sign, its exponent, and any more choose the row at which the search for its rank begins.
LEADING_BITS = 10


@dataclass
class Table:
    """Of one measure. A row has the highest bits that fall into it, then a word for each pair that it bears on."""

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
        """In words, for each value of the leading bits."""
        lowest = (np.arange(2**LEADING_BITS, dtype=np.uint32) << np.uint32(32 - LEADING_BITS)).view(np.int32)
        return (self.width * np.searchsorted([row[0] for row in self.rows], lowest)).tolist()


@dataclass
class Pair:
    #: The measures that no earlier pair needs.
    first_used: list[Table] = field(default_factory=list)
    #: The C for the words whose sum holds the two channels.
    terms: list[str] = field(default_factory=list)


def code_tables(classifier: RstdpClassifier) -> tuple[list[Table], list[Pair]]:
    tables: dict[int, Table] = {}
    pairs = []
    for grids in _paired([set(axes) for axes in classifier.axes.tolist()]):
        pairs.append(pair := Pair())
        for measure, words in _words(classifier, grids).items():
            if measure not in tables:
                tables[measure] = Table.of(FEATURES[measure], classifier.edges[measure], classifier.medians[measure])
                pair.first_used.append(tables[measure])
            table = tables[measure]
            pair.terms.append(f"{FEATURES[measure]}[{table.width}]")
            for row, word in zip(table.rows, words[table.ranks].tolist(), strict=True):
                row.append(word)
    return list(tables.values()), pairs


def _paired(measures: list[set[int]]) -> list[tuple[int, int]]:
    """Grids that share a measure share a word, and pairs follow those whose rows are still in registers."""
    left, pairs, recent = list(range(len(measures))), [], set[int]()
    while len(left) > 1:
        pair = max(
            ((one, other) for at, one in enumerate(left) for other in left[:at]),
            key=lambda two: (
                len(measures[two[0]] & measures[two[1]]),
                len((measures[two[0]] | measures[two[1]]) & recent),
            ),
        )
        pairs.append(pair)
        left, recent = [grid for grid in left if grid not in pair], measures[pair[0]] | measures[pair[1]]
    # A grid that is left over fills both halves, so that either byte order puts it first.
    return pairs + [(grid, grid) for grid in left]


def _words(classifier: RstdpClassifier, grids: tuple[int, int]) -> dict[int, np.ndarray]:
    """By measure, what each rank adds to the two channels."""
    words: dict[int, np.ndarray] = {}
    for half, grid in enumerate(grids):
        for axis, (measure, cuts) in enumerate(zip(classifier.axes[grid].tolist(), classifier.cuts[grid], strict=True)):
            bins = (np.arange(RANK_EDGES + 1)[:, None] >= cuts).sum(axis=1)
            words[measure] = words.get(measure, 0) + ((bins * BINS**axis + (0 if axis else CELLS * grid)) << 16 * half)
    return words
