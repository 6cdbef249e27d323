"""Train a classifier from nothing, or adapt one to a patient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.backends.interface import Deploy
from spikebeat.encoding.beat_code import fit_code
from spikebeat.errors import RecordingError
from spikebeat.models.classifier.examples import Examples
from spikebeat.models.classifier.feature_learning import learn_features, random_features
from spikebeat.models.classifier.reward_learning import LESSON_MV, WANTED, learn_outputs
from spikebeat.models.classifier.weights import OUTPUT_CLASSES, ClassifierWeights

FEWEST_BEATS = 30
#: Beats shown to the output layer, unless there are so few that each would come more than `MOST_REPEATS` times.
TRAINING_DRAWS = 60_000
PERSONALISING_DRAWS = 1_000
#: Twice the lesson on half the draws scores the same, and stock Lava's learning engine is slow.
_PERSONALISING_LESSON_MV = 2 * LESSON_MV
MOST_REPEATS = 20
_FEATURE_DRAWS = 8_000
QUANTILE_DRAWS = 8_000
QUANTILE_SHARES = {"N": 1.5, "S": 1.0, "V": 1.0, "F": 0.1}
#: A class is drawn in proportion to its count to this power, and within a class a patient to the second. Otherwise N,
#: and the one patient with thousands of ectopic beats, would be all that is learned.
_CLASS_POWER = 0.8
_PATIENT_POWER = 0.3

Report = Callable[[float, float | None], None]
WeightsT = TypeVar("WeightsT")


@dataclass(frozen=True)
class Training(Generic[WeightsT]):
    weights: WeightsT
    #: Beats of each class that there were to learn from, and the number drawn from them.
    beats: dict[str, int]
    draws: int
    #: Of the run in which each layer learned.
    activity: dict[str, Activity]


@dataclass(frozen=True, eq=False)
class Pool:
    """The beats of all examples that belong to a class that can be learned."""

    values: NDArray[np.float64]
    labels: NDArray[np.str_]
    patients: NDArray[np.int64]

    @classmethod
    def of(cls, examples: Sequence[Examples]) -> "Pool":
        known = [each.where(np.isin(each.labels, list(WANTED))) for each in examples]
        _, patients = np.unique([each.subject for each in known], return_inverse=True)
        return cls(
            np.concatenate([each.beats.values for each in known]),
            np.concatenate([each.labels for each in known]),
            np.repeat(patients, [len(each.labels) for each in known]),
        )

    @property
    def counts(self) -> dict[str, int]:
        return {label: count for label in "NSVF" if (count := int((self.labels == label).sum()))}

    def draw(self, count: int, rng: np.random.Generator, shares: dict[str, float] | None = None) -> NDArray[np.int64]:
        chances = np.zeros(len(self.labels))
        for label, beats in self.counts.items():
            patients = self.patients[self.labels == label]
            # The 40 keeps a patient's one odd beat from counting as much as another's hundreds.
            within = (np.bincount(patients)[patients] + 40.0) ** (_PATIENT_POWER - 1)
            chances[self.labels == label] = within / within.sum() * (shares[label] if shares else beats**_CLASS_POWER)
        return rng.choice(len(chances), count, p=chances / chances.sum())


def obstacle(examples: Sequence[Examples]) -> str | None:
    """Why nothing can be learned from these beats, and the cure; None if something can."""
    counts = Pool.of(examples).counts
    # Every lead of a record holds the same beats.
    beats = sum(Pool.of(list({each.subject: each for each in examples}.values())).counts.values())
    if beats < FEWEST_BEATS:
        return (
            f"{beats} beats are labelled N, S, V or F, and training needs at least {FEWEST_BEATS}.\n"
            "Give a longer stretch (--to), or more records."
        )
    if len(counts) == 1:
        return (
            f"all {beats:,} beats to learn from are of class {next(iter(counts))}, and training needs two classes.\n"
            "Give a longer stretch (--to), or a record with both normal and ectopic beats."
        )
    return None


def train(
    examples: Sequence[Examples], deploy: Deploy, trained_on: str, seed: int = 0, report: Report = lambda *_: None
) -> Training[ClassifierWeights]:
    """Fit the code, let the features learn by STDP, and then the outputs by R-STDP."""
    pool, rng = checked_pool(examples), np.random.default_rng(seed)
    start, activity = with_features(untrained(pool, rng, trained_on), pool, deploy, rng)
    training = _reward(start, pool, TRAINING_DRAWS, LESSON_MV, deploy, rng, report)
    return replace(training, activity={"features": activity, **training.activity})


def personalise(
    start: ClassifierWeights,
    examples: Sequence[Examples],
    deploy: Deploy,
    trained_on: str,
    seed: int = 0,
    report: Report = lambda *_: None,
) -> Training[ClassifierWeights]:
    """Go on with R-STDP from `start`. The code and the features stay as they are."""
    start = replace(start, trained_on=f"{start.trained_on}; then on {trained_on}")
    pool, rng = checked_pool(examples), np.random.default_rng(seed)
    return _reward(start, pool, PERSONALISING_DRAWS, _PERSONALISING_LESSON_MV, deploy, rng, report)


def untrained(pool: Pool, rng: np.random.Generator, trained_on: str) -> ClassifierWeights:
    """A fitted code, random features and silent outputs."""
    ordinary = pool.values[rng.integers(len(pool.labels), size=QUANTILE_DRAWS)]
    code = fit_code(ordinary, pool.values[pool.draw(QUANTILE_DRAWS, rng, QUANTILE_SHARES)], rng)
    features = random_features(code.coarse.channels, rng)
    return ClassifierWeights(
        code,
        coarse_to_features=features,
        features_to_output=np.zeros((len(OUTPUT_CLASSES), len(features)), dtype=np.int16),
        fine_to_output=np.zeros((len(OUTPUT_CLASSES), code.fine_channels), dtype=np.int16),
        trained_on=trained_on,
    )


def with_features(
    start: ClassifierWeights, pool: Pool, deploy: Deploy, rng: np.random.Generator
) -> tuple[ClassifierWeights, Activity]:
    """`start` after STDP, on beats that are drawn without regard to their labels."""
    drawn = rng.integers(len(pool.labels), size=min(_FEATURE_DRAWS, MOST_REPEATS * len(pool.labels)))
    features, activity = learn_features(start.coarse_to_features, start.code.encode(pool.values[drawn]).coarse, deploy)
    return replace(start, coarse_to_features=features), activity


def checked_pool(examples: Sequence[Examples]) -> Pool:
    if reason := obstacle(examples):
        subjects = list(dict.fromkeys(each.subject for each in examples))
        named = ", ".join(subjects[:5]) + (f" and {len(subjects) - 5} more" if len(subjects) > 5 else "")
        raise RecordingError(f"Nothing can be learned from {named}: {reason}")
    return Pool.of(examples)


def _reward(
    start: ClassifierWeights,
    pool: Pool,
    most_draws: int,
    lesson_mv: float,
    deploy: Deploy,
    rng: np.random.Generator,
    report: Report,
) -> Training[ClassifierWeights]:
    drawn = pool.draw(min(most_draws, MOST_REPEATS * len(pool.labels)), rng)
    beats = start.code.encode(pool.values[drawn])
    weights, activity = learn_outputs(start, beats, pool.labels[drawn], deploy, report, lesson_mv)
    return Training(weights, pool.counts, len(drawn), {"output": activity})
