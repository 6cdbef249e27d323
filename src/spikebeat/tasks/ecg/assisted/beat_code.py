"""Encode a beat's features as a sparse code: a few spikes on many channels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.assisted.beat_features import BEAT_FEATURES
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import RHYTHM_FEATURES, Pool, dealt_features

#: The features that separate a ventricular beat from all other classes.
_SHAPE_FEATURES = (
    *("qrs_distance", "qrs_score", "qrs_size", "qrs_tail", "qrs_from_previous", "qrs_from_next", "qrs_contrast"),
    *("sharpness", "slowness", "duration", "width_over_usual", "level_score", "discordance", "t_score", "t_size"),
    *("p_score", "qrs_scatter", "noise"),
    *("interval_over_previous", "interval_over_last_four", "interval_over_mean", "next_over_mean", "compensation"),
    "jump_score",
)
_SHAPE_GRIDS = 48
_RHYTHM_GRIDS = 64
_AXES = 3  # features per fine grid
_BINS = 3  # per axis

Channels = NDArray[np.int16]

#: The comparisons and multiply-adds that find a beat's channels.
OPERATIONS_PER_BEAT = (len(BEAT_FEATURES) + (_SHAPE_GRIDS + _RHYTHM_GRIDS) * _AXES) * _BINS


@dataclass(frozen=True, eq=False)
class Grids:
    """Each grid bins one or more features. It has a channel per cell, and spikes in the cell that holds the beat."""

    #: (grids, axes): the index of the feature on each axis.
    features: NDArray[np.int64]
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
            along = values[:, self.features[:, axis]]
            channels *= edges + 1
            for edge in range(edges):
                channels += along > self.edges[:, axis, edge]
        return channels


class CodedBeats(NamedTuple):
    """The channels that spike in each of the network's two inputs, with one row per beat."""

    coarse: Channels
    fine: Channels

    def take(self, rows: NDArray[np.int64] | slice) -> "CodedBeats":
        return CodedBeats(self.coarse[rows], self.fine[rows])


@dataclass(frozen=True, eq=False)
class BeatCode:
    #: The value that replaces a missing (NaN) feature.
    medians: Values
    #: The input of the feature layer.
    coarse: Grids
    #: `shape` and `rhythm` are the output layer's input. Their grids have several axes, to capture interactions.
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
    """Put bin edges at quantiles: of ordinary beats for the coarse code, and of a balanced sample for the fine code."""
    medians, ordinary, balanced = pool.samples(rng)

    def grids(sample: Values, features: NDArray[np.int64], quantiles: Values) -> Grids:
        ranks = np.broadcast_to(quantiles * (len(sample) - 1), (*features.shape, quantiles.shape[-1])).astype(np.int64)
        # Rounded, so that floating-point differences between machines do not change the saved file.
        return Grids(features, np.round(np.sort(sample, axis=0)[ranks, features[..., None]], 6))

    def fine(names: tuple[str, ...], count: int) -> Grids:
        features = dealt_features(list(map(BEAT_FEATURES.index, names)), count, _AXES, rng)
        return grids(balanced, features, (np.arange(_BINS - 1) + rng.random((count, _AXES, 1))) / (_BINS - 1))

    return BeatCode(
        np.round(medians, 6),
        coarse=grids(ordinary, np.arange(len(BEAT_FEATURES))[:, None], np.arange(1, _BINS) / _BINS),
        shape=fine(_SHAPE_FEATURES, _SHAPE_GRIDS),
        rhythm=fine(RHYTHM_FEATURES, _RHYTHM_GRIDS),
    )
