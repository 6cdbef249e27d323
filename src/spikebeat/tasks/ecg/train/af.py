"""Fit the weights of the neuron `af_evidence` to annotated rhythms, by logistic regression on its leaky sum."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from spikebeat.backends import Backend
from spikebeat.errors import RecordingError
from spikebeat.jit import jit
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.classifiers.af import (
    AF_LATENCY_MS,
    LEAK_PER_STEP,
    MAX_AF_GRIDS,
    MAX_AF_WEIGHT,
    AfWeights,
)
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_recording
from spikebeat.tasks.ecg.classifiers.features import FEATURES, features_of_intervals
from spikebeat.tasks.ecg.classifiers.grids import CELLS, RANK_EDGES, random_grids, spiking_channels, with_fixed_ranks
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.encoders.levels import STEP_S
from spikebeat.tasks.ecg.pipeline import Preset, find_beats
from spikebeat.tasks.ecg.reference import AF_RHYTHM, Reference, Rhythm, read_reference, read_rhythms
from spikebeat.training.reward import SIGNED_WEIGHT_STEP

#: The change of the interval counts twice: how it follows from the others is what sets AF apart from ectopic beats.
_INTERVAL_FEATURES = (
    *("interval_change", "interval_change", "previous_change", "interval_over_second", "interval_over_third"),
    *("next_over_interval", "interval", "alike_share", "unusual_beats", "normal_irregularity"),
)
#: False beats in noise are irregular too.
_NOISE_FEATURES = ("roughness", "motion", "unrest")
_NOISE_GRIDS = 2

#: Annotated beats are learned from in pieces of random length, each of which starts from rest.
_MAX_PIECE_BEATS = 900
_MIN_PIECE_BEATS = 30
#: A piece is drawn for so many beats of a record, up to a limit that keeps a long record from outweighing the rest.
_BEATS_PER_PIECE = 150
_MAX_PIECES = 60
#: The evidence of fewer beats is not judged.
_SETTLING_BEATS = 7
#: A strip's beats count this many times, since strips are the only examples of noise and have few beats.
_STRIP_WEIGHT = 6.0
#: The weight of a record whose annotations mark no rhythm. It is taken to be free of AF, which may be wrong.
_UNMARKED_WEIGHT = 0.3
#: This share of the pieces without AF lose beats, as in block and sinus arrest, which are irregular too.
_BLOCKED_SHARE = 0.15
#: The evidence that stands for log odds of 1. With this the largest weights just fit.
_EVIDENCE_PER_LOG_ODDS = 400
#: Of a sum of squares of the weights, in log odds. It keeps rare cells from learning single patients.
_PENALTY = 7_500.0
_ITERATIONS = 60


class Piece(NamedTuple):
    """Consecutive beats: their times, their features, whether each lies in AF, and how much each counts."""

    times_s: Values
    values: Values
    in_af: NDArray[np.bool_]
    weight: float


def in_af(rhythms: Sequence[Rhythm], times_s: Values) -> NDArray[np.bool_]:
    """Whether each time lies in annotated AF."""
    is_af = np.array([False, *(rhythm.name == AF_RHYTHM for rhythm in rhythms)])
    return is_af[np.searchsorted([rhythm.start_s for rhythm in rhythms], times_s, "right")]


def pieces_of(path: Path, preset: Preset, backend: Backend, rng: np.random.Generator) -> Iterator[Piece]:
    """What a record gives to learn from. Without annotated beats, `preset` finds them, on `backend`."""
    reference, rhythms = read_reference(path), read_rhythms(path)
    if reference:
        yield from _annotated_pieces(reference, rhythms, rng)
        return
    if not rhythms:
        raise RecordingError(f"{path} has no annotations of beats or of rhythm. Put its .atr file beside it.")
    recording = open_recording(path)
    backend.reset()
    times_s = np.array([beat.time_s for beat in find_beats(preset, backend, recording.chunks(), recording.fs_hz).beats])
    yield Piece(times_s, features_of_recording(recording, times_s), in_af(rhythms, times_s), _STRIP_WEIGHT)


def _annotated_pieces(reference: Reference, rhythms: Sequence[Rhythm], rng: np.random.Generator) -> Iterator[Piece]:
    beats = len(reference.times_s)
    for _ in range(min(1 + beats // _BEATS_PER_PIECE, _MAX_PIECES)):
        length = min(int(_MIN_PIECE_BEATS * (_MAX_PIECE_BEATS / _MIN_PIECE_BEATS) ** rng.random()), beats)
        piece = rng.integers(beats - length + 1) + np.arange(length)
        if rng.random() < _BLOCKED_SHARE and not in_af(rhythms, reference.times_s[piece]).any():
            is_lost = rng.random(length) < rng.uniform(0.05, 0.3)
            is_lost |= np.roll(is_lost, 1) & (rng.random(length) < rng.random())
            piece = piece[~is_lost | (piece == piece[0])]
        times_s, is_usual = reference.times_s[piece], ~np.isin(reference.labels[piece], ["V", "F"])
        weight = 1.0 if rhythms else _UNMARKED_WEIGHT
        yield Piece(times_s, features_of_intervals(times_s, is_usual), in_af(rhythms, times_s), weight)


def train_af(pieces: Sequence[Piece], trained_on: str, rng: np.random.Generator) -> AfWeights:
    """Deal the grids, and fit their weights so that the evidence passes its threshold one latency after AF begins."""
    pieces = [piece for piece in pieces if len(piece.times_s) > _SETTLING_BEATS]
    if {bool(flag) for piece in pieces for flag in np.unique(piece.in_af)} != {False, True}:
        raise RecordingError(
            f"Nothing can be learned from {trained_on}: training needs beats both in and outside AF.\n"
            f"Give records whose annotations mark the rhythm ({AF_RHYTHM}, and others."
        )
    dealt = (
        random_grids(_NOISE_FEATURES, _NOISE_GRIDS, rng),
        random_grids(_INTERVAL_FEATURES, MAX_AF_GRIDS - _NOISE_GRIDS, rng),
    )
    axes, cuts = (np.concatenate(part) for part in zip(*dealt, strict=True))
    ranks = with_fixed_ranks(np.zeros(len(FEATURES)), np.zeros((len(FEATURES), RANK_EDGES)))
    channels = np.concatenate([spiking_channels(piece.values, *ranks, axes, cuts).astype(np.int16) for piece in pieces])
    kept, wanted, counts = (np.concatenate(part) for part in zip(*map(_targets, pieces), strict=True))

    # The optimiser works best on numbers near 1.
    scale = _PENALTY**-0.5

    def loss(scaled: Values) -> tuple[float, Values]:
        log_odds = _evidence(channels, kept, scale * scaled)
        errors = counts * (expit(log_odds) - wanted)
        misfit = counts @ np.logaddexp(0, np.where(wanted, -log_odds, log_odds))
        return misfit + scaled @ scaled / 2, scale * _gradient(channels, kept, errors, len(scaled)) + scaled

    fitted = minimize(loss, np.zeros(len(axes) * CELLS), jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS})
    steps = np.rint(scale * fitted.x * _EVIDENCE_PER_LOG_ODDS / SIGNED_WEIGHT_STEP)
    weights = np.clip(SIGNED_WEIGHT_STEP * steps, -MAX_AF_WEIGHT, MAX_AF_WEIGHT).astype(np.int16)
    return AfWeights(axes, cuts, weights, trained_on)


def _targets(piece: Piece) -> tuple[Values, NDArray[np.bool_], Values]:
    """For each beat: the share of the evidence left since the last, whether `af` should spike, and its weight."""
    kept = (1 - LEAK_PER_STEP) ** (np.diff(piece.times_s, prepend=-np.inf) / STEP_S)
    earlier = np.searchsorted(piece.times_s, piece.times_s - AF_LATENCY_MS / 1000)
    return kept, piece.in_af[earlier], piece.weight * (np.arange(len(kept)) >= _SETTLING_BEATS)


@jit
def _evidence(channels: np.ndarray, kept: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The leaky sum as each beat's code arrives, and so without that code."""
    evidence, total = np.empty(len(channels)), 0.0
    for beat in range(len(channels)):
        evidence[beat] = total = total * kept[beat]
        for channel in channels[beat]:
            total += weights[channel]
    return evidence


@jit
def _gradient(channels: np.ndarray, kept: np.ndarray, errors: np.ndarray, size: int) -> np.ndarray:
    """Of the sum of `errors` times `_evidence`, by each weight."""
    gradient, later = np.zeros(size), 0.0
    for beat in range(len(channels) - 1, -1, -1):
        for channel in channels[beat]:
            gradient[channel] += later
        later = (later + errors[beat]) * kept[beat]
    return gradient
