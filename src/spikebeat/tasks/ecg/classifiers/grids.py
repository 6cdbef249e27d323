"""The sparse code of a beat: each feature gets a rank, and each grid of three features gives one spike."""

from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import RHYTHM_FEATURES, dealt_features

#: Each feature falls into one of 16 ranks, which takes four comparisons.
RANK_EDGES = 15
#: A grid cuts each of three features into three bins of ranks, and has a channel for each cell.
AXES = BINS = 3
CELLS = BINS**AXES
#: One core of Loihi takes 4,096 channels.
MAX_GRIDS = 144

Indices = NDArray[np.int64]


class Group(IntEnum):
    """What a grid is about. Stored weights hold these numbers."""

    SHAPE = 0
    RHYTHM = 1
    PACING = 2
    NOISE = 3
    BLOCK = 4
    AF = 5


#: How many grids each group of the beat labels has.
GRIDS = {Group.SHAPE: 44, Group.RHYTHM: 48, Group.PACING: 12, Group.NOISE: 18, Group.BLOCK: 4}
#: The features that are dealt to the grids of each group.
_FEATURES_OF_GROUP = {
    Group.SHAPE: (
        *("qrs_distance", "qrs_score", "qrs_size", "qrs_from_previous", "qrs_from_next", "qrs_contrast", "qrs_scatter"),
        *("slowness", "slowness_over_usual", "width", "width_over_usual", "wave_distance", "wave_score", "wave_size"),
        *("discordance", "t_score", "t_size", "p_score", "noise", "span", "sharpness", "beats_seen", "next_distance"),
        *("interval", "interval_over_previous", "interval_over_last_four", "interval_over_mean", "next_over_mean"),
        *("compensation", "jump_score", "repeat_distance"),
    ),
    # The normal beat after an interpolated V comes early too, and only `previous_distance` tells it from an S.
    Group.RHYTHM: (*RHYTHM_FEATURES, "previous_distance", "interval_over_mean", "interval_over_last_four"),
    Group.PACING: ("span", "usual_span", "sharp_lead", "usual_sharp_lead", "sharpness", "slowness", "p_size"),
    Group.NOISE: (
        *("roughness", "motion", "unrest", "unusual_share", "noise", "next_noise", "p_size", "p_distance"),
        *("t_distance", "previous_distance", "next_distance", "beats_seen", "beats_seen", "qrs_from_next"),
        *("qrs_distance", "wave_score", "interval", "compensation", "next_over_mean", "sharpness", "slowness"),
        *("qrs_scatter", "p_clarity", "qrs_from_previous", "qrs_score", "repeat_distance", "repeat_distance"),
    ),
    Group.BLOCK: ("p_correlation", "p_score", "next_over_interval", "interval_over_previous"),
}

#: Changes of the logarithm of the RR interval. Sinus rhythm stays within the inner ones, and AF spreads over all.
_CHANGES = np.array([0.015, 0.035, 0.065, 0.11, 0.18, 0.3, 0.5])
_CHANGE_EDGES = np.concatenate([-_CHANGES[::-1], [0.0], _CHANGES])
#: What stands in for a feature while it is unknown, and the edges between its ranks. Other features take both from the
#: training beats. These are fixed so that the neuron `af` serves every classifier, or because their rare values matter.
FIXED_RANKS: dict[str, tuple[float, Values]] = {
    "interval": (-0.25, np.linspace(-1.2, 0.2, RANK_EDGES)),
    "interval_change": (0.0, _CHANGE_EDGES),
    "previous_change": (0.0, _CHANGE_EDGES),
    "interval_over_second": (0.0, _CHANGE_EDGES),
    "interval_over_third": (0.0, _CHANGE_EDGES),
    "next_over_interval": (0.0, _CHANGE_EDGES),
    "alike_share": (0.4, np.linspace(0.03, 0.87, RANK_EDGES)),
    "normal_irregularity": (0.03, np.geomspace(0.008, 0.4, RANK_EDGES)),
    "unusual_beats": (0.0, np.repeat([0.5, 1.5, 2.5], [7, 5, 3])),
    "beats_seen": (32.0, np.repeat([0.5, 1.5, 2.5, 3.5, 4.5, 6.5, 9.5, 14.5, 24.5], [4, 3, 2, 1, 1, 1, 1, 1, 1])),
    "roughness": (0.0, np.geomspace(0.0004, 0.08, RANK_EDGES)),
    "motion": (0.0, np.geomspace(0.005, 0.28, RANK_EDGES)),
    "unrest": (0.0, np.geomspace(0.007, 0.45, RANK_EDGES)),
    "p_size": (0.03, np.geomspace(0.001, 0.6, RANK_EDGES)),
    "span": (10.0, np.geomspace(7, 65, RANK_EDGES)),
    "usual_span": (10.0, np.geomspace(10, 65, RANK_EDGES)),
    "sharp_lead": (0.0, np.linspace(0, 8, RANK_EDGES)),
    "usual_sharp_lead": (0.0, np.linspace(0, 8, RANK_EDGES)),
}
#: The first axis of each grid of block is `interval`, cut at these ranks: 0.82 s and 1.0 s. Few S beats come later.
_BLOCK_CUTS = (11, 13)


def with_fixed_ranks(stand_ins: Values, edges: Values) -> tuple[Values, Values]:
    """Copies of each feature's stand-in and edges, with `FIXED_RANKS` in their places."""
    stand_ins, edges = stand_ins.copy(), edges.copy()
    for name, fixed in FIXED_RANKS.items():
        stand_ins[FEATURES.index(name)], edges[FEATURES.index(name)] = fixed
    # Rounded, so that the last bits of another machine's arithmetic give the same file.
    return stand_ins.round(6), edges.round(6)


def random_grids(names: Sequence[str], grids: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """For each grid and axis: a feature, and the ranks at which its second and third bins begin."""
    axes = dealt_features([FEATURES.index(name) for name in names], grids, AXES, rng)
    shares = (np.arange(BINS - 1) + rng.random((*axes.shape, 1))) / (BINS - 1)
    return axes, 1 + (shares * RANK_EDGES).astype(np.int64)


def label_grids(counts: Mapping[Group, int], rng: np.random.Generator) -> tuple[Indices, Indices, Indices]:
    """The axes, cuts and group of every grid that the beat labels use, with so many in each group."""
    dealt = [random_grids(_FEATURES_OF_GROUP[group], grids, rng) for group, grids in counts.items()]
    axes, cuts = (np.concatenate(part) for part in zip(*dealt, strict=True))
    groups = np.repeat(list(counts), list(counts.values()))
    axes[groups == Group.BLOCK, 0], cuts[groups == Group.BLOCK, 0] = FEATURES.index("interval"), _BLOCK_CUTS
    return axes, cuts, groups


def spiking_channels(values: Values, stand_ins: Values, edges: Values, axes: Indices, cuts: Indices) -> Indices:
    """(beats, grids): the channel that spikes."""
    values = values[:, : len(stand_ins)]
    values = np.ascontiguousarray(np.where(np.isnan(values), stand_ins, values).T)
    # (features, beats), in bytes, so that NumPy compares many beats in one instruction.
    ranks = np.zeros(values.shape, np.uint8)
    for edge in edges.T:
        ranks += values > edge[:, None]
    cells = np.zeros((len(axes), values.shape[1]), np.uint8)
    for axis in range(AXES):
        for cut in cuts[:, axis].T.astype(np.uint8):
            cells += (ranks[axes[:, axis]] >= cut[:, None]) * np.uint8(BINS**axis)
    return np.ascontiguousarray(cells.T) + CELLS * np.arange(len(axes))
