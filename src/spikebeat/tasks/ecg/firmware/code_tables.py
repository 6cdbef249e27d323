"""The classifier's code as tables that a processor can add up, two grids to a word."""

from dataclasses import dataclass, field

import numpy as np

from spikebeat.tasks.ecg.classifier import BINS, CELLS, RANK_EDGES, Classifier
from spikebeat.tasks.ecg.measures import MEASURES


@dataclass
class Table:
    """Of one measure, with a row for each rank: the edge above it, then a word for each pair that it bears on."""

    name: str
    is_signed: bool
    rows: list[list[int]]


@dataclass
class Pair:
    #: The measures that no earlier pair needs.
    first_used: list[Table] = field(default_factory=list)
    #: The C for the words whose sum holds the two channels.
    terms: list[str] = field(default_factory=list)


def code_tables(classifier: Classifier) -> tuple[list[Table], list[Pair]]:
    tables: dict[int, Table] = {}
    pairs = []
    for grids in _paired([set(axes) for axes in classifier.axes.tolist()]):
        pairs.append(pair := Pair())
        for measure, words in _words(classifier, grids).items():
            if measure not in tables:
                edges = classifier.edges[measure]
                tables[measure] = Table(MEASURES[measure], bool(edges.min() < 0), [[key] for key in _keys(edges)])
                pair.first_used.append(tables[measure])
            pair.terms.append(f"{MEASURES[measure]}[{len(tables[measure].rows[0])}]")
            for row, word in zip(tables[measure].rows, words.tolist(), strict=True):
                row.append(word)
    return list(tables.values()), pairs


def _paired(measures: list[set[int]]) -> list[tuple[int, ...]]:
    """Grids that share a measure share a word, and pairs follow those whose rows are still in registers."""
    left, pairs, recent = list(range(len(measures))), [], set[int]()
    while len(left) > 1:
        pair = max(
            ((one, other) for at, one in enumerate(left) for other in left[:at]),
            key=lambda two: (len(measures[two[0]] & measures[two[1]]), len((measures[two[0]] | measures[two[1]]) & recent)),
        )
        pairs.append(pair)
        left, recent = [grid for grid in left if grid not in pair], measures[pair[0]] | measures[pair[1]]
    # A grid that is left over fills both halves, so that either byte order puts it first.
    return pairs + [(grid, grid) for grid in left]


def _words(classifier: Classifier, grids: tuple[int, ...]) -> dict[int, np.ndarray]:
    """By measure, what each rank adds to the two channels."""
    words: dict[int, np.ndarray] = {}
    for half, grid in enumerate(grids):
        for axis, (measure, cuts) in enumerate(zip(classifier.axes[grid].tolist(), classifier.cuts[grid], strict=True)):
            bins = (np.arange(RANK_EDGES + 1)[:, None] >= cuts).sum(axis=1)
            words[measure] = words.get(measure, 0) + ((bins * BINS**axis + (0 if axis else CELLS * grid)) << 16 * half)
    return words


def _keys(edges: np.ndarray) -> list[int]:
    """The bits of each edge as a float, in an order that integers keep. The last rank has no edge above it."""
    bits = (edges.astype(np.float32) + np.float32(0)).view(np.int32)
    return [*np.where(bits < 0, bits ^ np.iinfo(np.int32).max, bits).tolist(), 0]
