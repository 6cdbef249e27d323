"""Train the classifier from nothing, or adapt it to a patient, by reward-modulated STDP on a backend."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spikebeat.backends.interface import Deploy
from spikebeat.models.classifier.examples import Examples
from spikebeat.models.classifier.network import raster
from spikebeat.models.classifier.reward_learning import wanted_answers
from spikebeat.models.classifier.training import (
    MOST_REPEATS,
    PERSONALISING_DRAWS,
    QUANTILE_DRAWS,
    QUANTILE_SHARES,
    TRAINING_DRAWS,
    Pool,
    Report,
    Training,
    checked_pool,
)
from spikebeat.models.classifier.weights import OUTPUT_CLASSES
from spikebeat.tasks.ecg.classifier import AXES, BINS, CELLS, CODE, RANK_EDGES, Classifier
from spikebeat.tasks.ecg.encoder import STEP_S
from spikebeat.tasks.ecg.measures import MEASURES
from spikebeat.training.reward import OUTPUT, Layer, learn_by_reward

#: What tells a ventricular beat from all others.
_SHAPE_MEASURES = (
    *("qrs_distance", "qrs_score", "qrs_size", "qrs_from_previous", "qrs_from_next", "qrs_contrast", "qrs_scatter"),
    *("slowness", "slowness_over_usual", "width", "width_over_usual", "wave_distance", "wave_score", "wave_size"),
    *("discordance", "t_score", "t_size", "p_score", "noise"),
    *("interval_over_previous", "interval_over_last_four", "interval_over_mean", "next_over_mean", "compensation"),
    "jump_score",
)
#: What tells a supraventricular beat from a normal one. Shape would only teach that neuron its training patients.
#: Within a run nothing but `tachycardia` sets a beat apart from its neighbours, so it counts twice.
_RHYTHM_MEASURES = (
    *("interval_over_previous", "interval_over_long_mean", "interval_over_sinus", "next_over_sinus", "compensation"),
    *("earliness_score", "long_earliness_score", "predictable_earliness", "jump_score", "dip_score"),
    *("tachycardia", "tachycardia", "long_irregularity", "predictability"),
    *("p_correlation", "p_against_next", "p_clarity", "qrs_score", "noise"),
)
#: Of shape, and of rhythm.
GRIDS = (44, 48)
#: What teaching one beat adds to each of its synapses, in training and for one patient.
_CHANGE_MV, _PERSONAL_CHANGE_MV = 1.0, 2.0


def train(
    examples: Sequence[Examples],
    deploy: Deploy,
    trained_on: str,
    seed: int = 0,
    report: Report = lambda *_: None,
    grids: tuple[int, int] = GRIDS,
) -> Training[Classifier]:
    pool, random = checked_pool(examples), np.random.default_rng(seed)
    start = _untrained(pool, grids, random, trained_on)
    return _reward(start, pool, TRAINING_DRAWS, _CHANGE_MV, deploy, random, report)


def personalise(
    start: Classifier,
    examples: Sequence[Examples],
    deploy: Deploy,
    trained_on: str,
    seed: int = 0,
    report: Report = lambda *_: None,
) -> Training[Classifier]:
    """Go on learning from `start`. The code stays as it is."""
    start = replace(start, trained_on=f"{start.trained_on}; then on {trained_on}")
    pool, random = checked_pool(examples), np.random.default_rng(seed)
    return _reward(start, pool, PERSONALISING_DRAWS, _PERSONAL_CHANGE_MV, deploy, random, report)


def _untrained(pool: Pool, grids: tuple[int, int], random: np.random.Generator, trained_on: str) -> Classifier:
    """Ranks are cut in a sample that is balanced between classes, so that they are narrow where classes part."""
    ordinary = pool.values[random.integers(len(pool.labels), size=QUANTILE_DRAWS)]
    medians = np.array([np.median(known) if (known := column[~np.isnan(column)]).size else 0 for column in ordinary.T])
    balanced = pool.values[pool.draw(QUANTILE_DRAWS, random, QUANTILE_SHARES)]
    shares = (np.arange(RANK_EDGES) + 0.5) / RANK_EDGES
    edges = np.quantile(np.where(np.isnan(balanced), medians, balanced), shares, axis=0).T

    def axes_of(names: tuple[str, ...], count: int) -> np.ndarray:
        # Whole shuffles, end to end, give every measure the same number of grids.
        columns = [MEASURES.index(name) for name in names]
        shuffles = [random.permutation(columns) for _ in range(math.ceil(count * AXES / len(columns)))]
        return np.concatenate(shuffles)[: count * AXES].reshape(count, AXES)

    axes = np.vstack([axes_of(_SHAPE_MEASURES, grids[0]), axes_of(_RHYTHM_MEASURES, grids[1])])
    cuts = 1 + ((np.arange(BINS - 1) + random.random((*axes.shape, 1))) / (BINS - 1) * RANK_EDGES).astype(np.int64)
    silent = np.zeros((len(OUTPUT_CLASSES), len(axes) * CELLS), np.int16)
    # Rounded, so that the last bits of another machine's arithmetic give the same file.
    return Classifier(medians.round(6), edges.round(6), axes, cuts, np.repeat([0, 1], grids), silent, trained_on)


def _reward(
    start: Classifier,
    pool: Pool,
    most_draws: int,
    change_mv: float,
    deploy: Deploy,
    random: np.random.Generator,
    report: Report,
) -> Training[Classifier]:
    drawn = pool.draw(min(most_draws, MOST_REPEATS * len(pool.labels)), random)
    spiking, channels = start.encode(pool.values[drawn]), start.weights_mv.shape[1]
    layer = Layer(
        start.network, 1000 * STEP_S, lambda rows, at, steps: {CODE: raster(spiking[rows], at, steps, channels)}, 1
    )
    means, activity = learn_by_reward(layer, wanted_answers(pool.labels[drawn]), deploy, change_mv, report)
    return Training(replace(start, weights_mv=means[f"{CODE}->{OUTPUT}"]), pool.counts, len(drawn), {OUTPUT: activity})
