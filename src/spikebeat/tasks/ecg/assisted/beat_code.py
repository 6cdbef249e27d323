"""Turn a beat's measures into a few spikes on many channels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.assisted.beat_measures import MEASURES
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import RHYTHM_FEATURES, Pool, dealt_features

#: What tells a ventricular beat from all others.
_SHAPE_MEASURES = (
    *("qrs_distance", "qrs_score", "qrs_size", "qrs_tail", "qrs_from_previous", "qrs_from_next", "qrs_contrast"),
    *("sharpness", "slowness", "duration", "width_over_usual", "level_score", "discordance", "t_score", "t_size"),
    *("p_score", "qrs_scatter", "noise"),
    *("interval_over_previous", "interval_over_last_four", "interval_over_mean", "next_over_mean", "compensation"),
    "jump_score",
)
_SHAPE_GRIDS, _RHYTHM_GRIDS = 48, 64
_AXES = 3
_BINS = 3

Channels = NDArray[np.int16]

#: The comparisons and multiply-adds that find a beat's channels.
OPERATIONS_A_BEAT = (len(MEASURES) + (_SHAPE_GRIDS + _RHYTHM_GRIDS) * _AXES) * _BINS


@dataclass(frozen=True, eq=False)
class Grids:
    """Each grid cuts one or more measures into bins, has a channel for each cell, and spikes in the beat's cell."""

    #: (grids, axes): columns of the measures.
    measures: NDArray[np.int64]
    #: (grids, axes, bins - 1)
    edges: Values

    @property
    def channels(self) -> int:
        grids, axes, edges = self.edges.shape
        return grids * (edges + 1) ** axes

    def spiking(self, values: Values) -> Channels:
        """(beats, grids): the channel that spikes."""
        grids, axes, edges = self.edges.shape
        channels = np.tile(np.arange(grids, dtype=np.int16), (len(values), 1))
        for axis in range(axes):
            along = values[:, self.measures[:, axis]]
            channels *= edges + 1
            for edge in range(edges):
                channels += along > self.edges[:, axis, edge]
        return channels


class CodedBeats(NamedTuple):
    """A row a beat: the channels that spike, for each of the network's two inputs."""

    coarse: Channels
    fine: Channels

    def take(self, rows: NDArray[np.int64] | slice) -> "CodedBeats":
        return CodedBeats(self.coarse[rows], self.fine[rows])


@dataclass(frozen=True, eq=False)
class BeatCode:
    #: Stands in for a measure that is not known.
    medians: Values
    #: For the feature layer.
    coarse: Grids
    #: These two are the fine code, for the output layer. Within a grid one measure can change what another means.
    shape: Grids
    rhythm: Grids

    @property
    def fine_channels(self) -> int:
        return self.shape.channels + self.rhythm.channels

    def encode(self, values: Values) -> CodedBeats:
        values = np.where(np.isnan(values), self.medians, values)
        fine = np.hstack([self.shape.spiking(values), self.rhythm.spiking(values) + self.shape.channels])
        return CodedBeats(self.coarse.spiking(values), fine)


def fit_code(pool: Pool, rng: np.random.Generator) -> BeatCode:
    """Cut bins at quantiles: the coarse ones of ordinary beats, and the fine ones of a balanced sample."""
    medians, ordinary, balanced = pool.samples(rng)

    def grids(sample: Values, measures: NDArray[np.int64], shares: Values) -> Grids:
        ranks = np.broadcast_to(shares * (len(sample) - 1), (*measures.shape, shares.shape[-1])).astype(np.int64)
        # Rounded, so that the last bits of another machine's arithmetic give the same file.
        return Grids(measures, np.round(np.sort(sample, axis=0)[ranks, measures[..., None]], 6))

    def fine(names: tuple[str, ...], count: int) -> Grids:
        measures = dealt_features(list(map(MEASURES.index, names)), count, _AXES, rng)
        return grids(balanced, measures, (np.arange(_BINS - 1) + rng.random((count, _AXES, 1))) / (_BINS - 1))

    return BeatCode(
        np.round(medians, 6),
        coarse=grids(ordinary, np.arange(len(MEASURES))[:, None], np.arange(1, _BINS) / _BINS),
        shape=fine(_SHAPE_MEASURES, _SHAPE_GRIDS),
        rhythm=fine(RHYTHM_FEATURES, _RHYTHM_GRIDS),
    )
