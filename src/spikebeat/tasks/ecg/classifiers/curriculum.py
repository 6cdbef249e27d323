"""How often the default classifier is shown each kind of training beat."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np

from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import CLASS_POWER, Examples, Labels, patient_weights
from spikebeat.tasks.ecg.classifiers.outputs import (
    ABERRANT,
    ARTEFACT,
    CONDUCTED,
    DISTORTED_BY_NOISE,
    NORMAL_IN_NOISE,
    WANTED,
)

#: The label of a beat that is not learned from.
UNLABELLED = "-"


class Variant(IntEnum):
    """How examples were made from a record."""

    RECORDED = 0
    START = 1
    BLOCK = 2
    NOISE = 3
    SLOWED = 4
    PROJECTED = 5
    PACED = 6
    WIDE = 7
    TACHYCARDIA = 8
    RUNS = 9


#: The draws of a class from each variant, over its draws from the records as they are.
_VARIANT_SHARES = {
    Variant.RECORDED: 1.0,
    Variant.START: 0.25,
    Variant.BLOCK: 1.0,
    Variant.NOISE: 0.4,
    Variant.SLOWED: 0.2,
    Variant.PROJECTED: 0.2,
    Variant.PACED: 0.03,
    Variant.WIDE: 0.03,
    Variant.TACHYCARDIA: 0.1,
    Variant.RUNS: 0.24,
}
#: Paced beats are the exception: most are drawn from their own variant, since recorded patients are few.
_PACED_VARIANT_SHARE = 3.0
#: The draws of the other kinds of beat, over those of N.
_KIND_SHARES = {"Q": 0.1, ARTEFACT: 0.3, NORMAL_IN_NOISE: 0.3, DISTORTED_BY_NOISE: 0.7, CONDUCTED: 0.1}
#: S is drawn this much more often. Its neuron may be bold, since `af` and `conducted` overrule its commonest errors.
_S_EMPHASIS = 2.0
#: A patient with fewer Q beats than this has unreadable beats, not paced ones.
_MIN_PACED_BEATS = 100
#: An S beat is aberrantly conducted if both its `qrs_distance` and its `qrs_score` exceed these.
_ABERRANT_DISTANCE = 0.3
_ABERRANT_SCORE = 15.0

#: The shares of a sample in which the classes are about even, so that ranks are narrow where classes part.
BALANCED_SHARES = {"N": 1.5, "S": 1, "V": 1, "F": 0.1, "Q": 0.15, ARTEFACT: 0.3, DISTORTED_BY_NOISE: 0.6}


class Curriculum:
    """Draws training beats from `examples`, by class, variant and patient."""

    def __init__(self, examples: Sequence[Examples]) -> None:
        parts = defaultdict(list)
        for subject, values, labels, variant in examples:
            for kind in sorted(set(labels.tolist()) & set(WANTED)):
                parts[kind, variant, subject].append(values[labels == kind])
        self._beats = {
            (kind, variant, subject): np.concatenate(values)
            for (kind, variant, subject), values in parts.items()
            if (kind, variant) != ("Q", Variant.RECORDED) or sum(map(len, values)) >= _MIN_PACED_BEATS
        }
        #: The recorded beats of each class.
        self.counts: Counter[str] = Counter()
        for (kind, variant, _), values in self._beats.items():
            self.counts[kind] += len(values) * (variant == Variant.RECORDED)

    def draw(
        self, count: int, rng: np.random.Generator, shares: Mapping[str, float] | None = None
    ) -> tuple[Values, Labels]:
        """The features and the kinds of `count` beats. `shares` replaces the usual share of each kind."""
        if shares is None:
            shares = {kind: self.counts[kind] ** CLASS_POWER for kind in "NSVF"}
            shares = shares | {kind: share * max(shares.values()) for kind, share in _KIND_SHARES.items()}
            shares["S"] *= _S_EMPHASIS
        keys, sizes = list(self._beats), np.array([len(values) for values in self._beats.values()])
        chances = sizes * patient_weights(sizes)
        for kind, variant in {key[:2] for key in keys}:
            own = np.array([key[:2] == (kind, variant) for key in keys])
            share = (
                _PACED_VARIANT_SHARE if (kind, variant) == ("Q", Variant.PACED) else _VARIANT_SHARES[Variant(variant)]
            )
            chances[own] *= share * shares.get(kind, 0) / chances[own].sum()
        counts, order = rng.multinomial(count, chances / chances.sum()), rng.permutation(count)
        drawn = [rng.choice(values, size) for values, size in zip(self._beats.values(), counts, strict=True)]
        values, kinds = np.concatenate(drawn)[order], np.repeat([kind for kind, _, _ in keys], counts)[order]
        return values, np.where((kinds == "S") & _looks_ventricular(values), ABERRANT, kinds)

    def all_beats(self, variant: Variant, kinds: Sequence[str]) -> list[Values]:
        """The features of the beats of these `kinds` in one variant, with an array for each patient and kind."""
        return [values for key, values in self._beats.items() if key[0] in kinds and key[1] == variant]


def _looks_ventricular(values: Values) -> np.ndarray:
    distance, score = (values[:, FEATURES.index(name)] for name in ("qrs_distance", "qrs_score"))
    return (distance > _ABERRANT_DISTANCE) & (score > _ABERRANT_SCORE)
