"""What every beat classifier has: its file, its output neurons, and the beats that it learns from."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from spikebeat.archive import digest_of, read_archive, write_archive
from spikebeat.backends import Activity, Backend, Deploy
from spikebeat.errors import NetworkError, RecordingError
from spikebeat.files import NameOrFile
from spikebeat.graph import LIF, Network
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.reference import AnnotatedRecord
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.text import printable
from spikebeat.training.reward import OUTPUT, Layer, learn_by_reward

#: A neuron for each. Where several spike the first wins, and a beat that none answers is N.
OUTPUT_CLASSES = ("V", "S", "F")
#: A coincidence detector: it leaks within a step, so no beat leaves a trace on the next.
OUTPUT_NEURON = LIF(tau_voltage_ms=0, threshold_mv=256, unit_mv=1)
#: By class, for the neurons V, S and F: 1 should spike, -1 should not, and 0 may do either. A neuron need not care
#: about a class that outranks it, and a fusion beat is partly ventricular.
WANTED = {"N": (-1, -1, -1), "V": (1, 0, 0), "S": (-1, 1, 0), "F": (0, -1, 1)}
#: What teaching one beat adds to each of its synapses, on average.
CHANGE_MV = 1.0
#: Twice that on half the draws scores the same for one patient, and stock Lava's learning engine is slow.
_PERSONAL_CHANGE_MV = 2.0
#: What tells a supraventricular beat from a normal one. Shape would only teach that neuron its training patients.
#: Within a run nothing but `tachycardia` sets a beat apart from its neighbours, so it counts twice.
RHYTHM_FEATURES = (
    *("interval_over_previous", "interval_over_long_mean", "interval_over_sinus", "next_over_sinus", "compensation"),
    *("earliness_score", "long_earliness_score", "predictable_earliness", "jump_score", "dip_score"),
    *("tachycardia", "tachycardia", "long_irregularity", "predictability"),
    *("p_correlation", "p_against_next", "p_clarity", "qrs_score", "noise"),
)

#: Training is refused with fewer labelled beats.
MIN_BEATS = 30
#: The beats that the output layer is shown in training.
TRAINING_DRAWS = 60_000
#: The beats that it is shown when it is personalised.
PERSONALISING_DRAWS = 1_000
#: Fewer are shown where each beat would otherwise come more often than this.
MAX_REPEATS = 20
_QUANTILE_DRAWS = 8_000
_QUANTILE_SHARES = {"N": 1.5, "S": 1.0, "V": 1.0, "F": 0.1}
#: A class is drawn in proportion to its count to this power, and within a class a patient to the second. Otherwise N,
#: and the one patient with thousands of ectopic beats, would be all that is learned.
CLASS_POWER = 0.8
_PATIENT_POWER = 0.3
_MAX_DESCRIPTION_CHARS = 2000

ClassifierT = TypeVar("ClassifierT", bound="BeatClassifier")
Labels = NDArray[np.str_]


class Measured(NamedTuple):
    times_s: Values
    #: A row a beat, and a column a feature. NaN where the beats so far do not tell.
    values: Values


class Examples(NamedTuple):
    """The beats of one lead of one patient."""

    subject: str
    values: Values
    labels: Labels
    #: How they were made from the record: a `Variant`. 0 for the record as it is.
    variant: int = 0


@dataclass(frozen=True)
class TrainingSettings:
    """The settings of one training run. All its random choices come from `rng`."""

    deploy: Deploy
    trained_on: str
    seed: int = 0
    report: Progress = no_progress
    #: The file from `train af` whose neuron a new default classifier takes over. None for the shipped one.
    af_file: NameOrFile | None = None
    #: The records that are learned from, each as `database/name`. None if they are not known.
    records: tuple[str, ...] | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


@dataclass(frozen=True)
class Training(Generic[ClassifierT]):
    weights: ClassifierT
    #: Beats of each class that there were to learn from, and the number drawn from them.
    beats: dict[str, int]
    draws: int = 0
    #: Of the run in which each layer learned.
    activity: dict[str, Activity] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Pool:
    """The beats of all examples that belong to a class that can be learned."""

    values: Values
    labels: Labels
    patients: NDArray[np.int64]

    @classmethod
    def of(cls, examples: Sequence[Examples]) -> "Pool":
        subjects, values, labels, _ = zip(*examples, strict=True)
        patients = np.repeat(np.unique(subjects, return_inverse=True)[1], list(map(len, labels)))
        known = np.isin(np.concatenate(labels), list(WANTED))
        return cls(np.concatenate(values)[known], np.concatenate(labels)[known], patients[known])

    @property
    def counts(self) -> dict[str, int]:
        return {label: count for label in "NSVF" if (count := int((self.labels == label).sum()))}

    def draw(self, count: int, rng: np.random.Generator, shares: dict[str, float] | None = None) -> NDArray[np.int64]:
        chances = np.zeros(len(self.labels))
        for label, beats in self.counts.items():
            patients = self.patients[self.labels == label]
            within = patient_weights(np.bincount(patients)[patients])
            chances[self.labels == label] = within / within.sum() * (shares[label] if shares else beats**CLASS_POWER)
        return rng.choice(len(chances), count, p=chances / chances.sum())

    def samples(self, rng: np.random.Generator) -> tuple[Values, Values, Values]:
        """Each feature's median, and two samples to cut bins in, in which that stands for what is not known.

        The first is drawn without labels. The second is balanced, so that bins are narrow where classes part.
        """
        ordinary = self.values[rng.integers(len(self.labels), size=_QUANTILE_DRAWS)]
        balanced = self.values[self.draw(_QUANTILE_DRAWS, rng, _QUANTILE_SHARES)]
        known_by_feature = (column[~np.isnan(column)] for column in ordinary.T)
        medians = np.array([np.median(known) if known.size else 0 for known in known_by_feature])
        return medians, np.where(np.isnan(ordinary), medians, ordinary), np.where(np.isnan(balanced), medians, balanced)


@dataclass(frozen=True, eq=False, kw_only=True)
class BeatClassifier(Classifier):
    """Learned weights, with the code around their network. By default its outputs learn by reward."""

    KIND: ClassVar[str] = "beat classifier"
    FORMAT: ClassVar[int] = 1
    SHIPPED: ClassVar[Path]
    #: Whether the patient-specific protocol trains it anew for each patient, rather than going on from common weights.
    RETRAINS_PER_PATIENT: ClassVar[bool] = False
    #: What the networks in which it learns are compiled for, if its own `target` cannot learn.
    LEARNING_TARGET: ClassVar[str | None] = None

    trained_on: str
    records: tuple[str, ...] | None = None

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that its file stores."""

    @classmethod
    @abstractmethod
    def from_arrays(cls: type[ClassifierT], arrays: dict[str, np.ndarray], trained_on: str) -> ClassifierT:
        """Raises a `ValueError` that says what is wrong with them."""

    @abstractmethod
    def label(self, backend: Backend, recording: Recording, beats: Measured) -> Labels:
        """Label the beats of a whole recording, with the network running for as long as `labeller` would have it."""

    @staticmethod
    @abstractmethod
    def measure(recording: Recording, times_s: Values) -> Values:
        """A row for the beat at each time, just as `labeller` has it."""

    @classmethod
    def untrained(cls: type[ClassifierT], pool: Pool, how: TrainingSettings) -> Training[ClassifierT]:
        """A classifier whose output layer has not learned yet. Only `train` needs it."""
        raise NotImplementedError

    def rewarded(
        self: ClassifierT, pool: Pool, draws: int, change_mv: float, how: TrainingSettings
    ) -> Training[ClassifierT]:
        """After R-STDP on so many beats, of which each changes a synapse by `change_mv`."""
        drawn = pool.draw(min(draws, MAX_REPEATS * len(pool.labels)), how.rng)
        layer, wanted = self.output_layer(pool.values[drawn]), self.wanted(pool.labels[drawn])
        means, activity = learn_by_reward(layer, wanted, how.deploy, change_mv, how.report)
        return Training(self.with_outputs(means), pool.counts, len(drawn), {OUTPUT: activity})

    def wanted(self, labels: Labels) -> NDArray[np.int8]:
        """For each beat and output neuron: 1 should spike, -1 should not, and 0 may do either."""
        return wanted_answers(labels)

    def output_layer(self, values: Values) -> Layer:
        """The layer that learns, with these beats as its examples. Only `rewarded` needs it."""
        raise NotImplementedError

    def with_outputs(self: ClassifierT, weights_mv: Mapping[str, np.ndarray]) -> ClassifierT:
        """A copy with these weights, by projection. Only `rewarded` needs it."""
        raise NotImplementedError

    @staticmethod
    def learning_networks() -> list[Network]:
        """The graphs in which it learns, where a chip that holds `network()` might not run them."""
        return []

    @property
    def digest(self) -> str:
        """Twelve hex digits of a SHA-256 of all that was learned."""
        return digest_of(self.arrays().values())

    @property
    def identifier(self) -> str:
        return f"{self.digest}, trained on {self.trained_on}"

    def save(self, path: NameOrFile) -> None:
        header = {"trained_on": self.trained_on, "records": self.records}
        write_archive(path, self.KIND, self.FORMAT, header, self.arrays())

    @classmethod
    def load(cls: type[ClassifierT], path: NameOrFile | None = None) -> ClassifierT:
        """What `spikebeat train classifier` wrote to `path`, or the shipped weights."""
        header, arrays = read_archive(path or cls.SHIPPED, cls.KIND, cls.FORMAT, NetworkError)
        try:
            return replace(cls.from_arrays(arrays, trained_on_of(header)), records=records_of(header))
        except ValueError as fault:
            hint = "Fetch it again, or run `spikebeat train classifier`."
            raise NetworkError(f"{path or cls.SHIPPED} is damaged: {fault}.\n{hint}") from None

    @classmethod
    def examples(
        cls, record: AnnotatedRecord, every_lead: bool, subject: str = "", measure: Any = None
    ) -> list[Examples]:
        """`measure` may stand in for the kind's own, to keep its answers."""
        leads, beats = record.leads if every_lead else [record.recording], record.reference
        if not beats.labelled:
            raise RecordingError(
                f"{record.recording.path}: its annotations give times but no labels. Add a column of N, S, V, F and Q."
            )
        measure = measure or cls.measure
        return [Examples(subject or lead.subject, measure(lead, beats.times_s), beats.labels) for lead in leads]

    @staticmethod
    def varied_examples(
        records: Mapping[str, AnnotatedRecord], seed: int, noises: Sequence[Recording] = ()
    ) -> list[Examples]:
        """More examples for `train`, made from `records` by subject and from recorded `noises`. Most kinds use none."""
        return []

    @classmethod
    def train(cls: type[ClassifierT], examples: Sequence[Examples], how: TrainingSettings) -> Training[ClassifierT]:
        """Train a new classifier."""
        first = cls.untrained(pool := checked_pool(examples), how)
        last = replace(first.weights, records=how.records).rewarded(pool, TRAINING_DRAWS, CHANGE_MV, how)
        return replace(last, draws=first.draws + last.draws, activity=first.activity | last.activity)

    def personalise(self: ClassifierT, examples: Sequence[Examples], how: TrainingSettings) -> Training[ClassifierT]:
        """Go on with R-STDP. All but the output layer stays as it is."""
        trained_on = f"{self.trained_on}; then on {how.trained_on}"
        start = replace(self, trained_on=trained_on, records=all_records(self.records, how.records))
        return start.rewarded(checked_pool(examples), PERSONALISING_DRAWS, _PERSONAL_CHANGE_MV, how)


def patient_weights(beats: NDArray[np.int64]) -> Values:
    """The weight of one beat, given how many of its class its patient has."""
    # The 40 keeps a patient's one odd beat from counting as much as another's hundreds.
    return (beats + 40.0) ** (_PATIENT_POWER - 1)


def trained_on_of(header: Mapping[str, Any]) -> str:
    """What a file's header says that it was trained on. Raises a `ValueError` if it does not say."""
    if not isinstance(header.get("trained_on"), str):
        raise ValueError("it does not say what it was trained on")
    return printable(header["trained_on"][:_MAX_DESCRIPTION_CHARS])


def records_of(header: Mapping[str, Any]) -> tuple[str, ...] | None:
    """The training records that a file's header lists. Release 0.1.0 listed none."""
    if (records := header.get("records")) is None:
        return None
    if not isinstance(records, list) or not all(isinstance(name, str) for name in records):
        raise ValueError("'records' is no list of names")
    return tuple(records)


def all_records(first: tuple[str, ...] | None, second: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The records of two trainings together. None unless both lists are known."""
    return None if first is None or second is None else tuple(dict.fromkeys(first + second))


def check_array(
    arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...], allowed: range | None = None
) -> None:
    """Its values must be finite, and if `allowed` is given, whole numbers in that range."""
    if name not in arrays:
        raise ValueError(f"'{name}' is missing")
    if arrays[name].shape != shape:
        raise ValueError(f"'{name}' has shape {arrays[name].shape}, not {shape}")
    if not (np.isfinite(arrays[name]) if allowed is None else np.isin(arrays[name], allowed)).all():
        kind = "finite" if allowed is None else f"whole numbers from {allowed[0]} to {allowed[-1]}"
        raise ValueError(f"'{name}' holds values that are not {kind}")


def shape_of(arrays: Mapping[str, np.ndarray], name: str, axes: int) -> tuple[int, ...]:
    """The shape of an array whose size is not fixed by the format."""
    if name not in arrays or arrays[name].ndim != axes or not arrays[name].size:
        raise ValueError(f"'{name}' is missing, or is no array with {axes} axes")
    return arrays[name].shape


def dealt_features(columns: Sequence[int], grids: int, axes: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """(grids, axes). Whole shuffles, end to end, give every feature the same number of grids."""
    shuffles = [rng.permutation(columns) for _ in range(math.ceil(grids * axes / len(columns)))]
    return np.concatenate(shuffles)[: grids * axes].reshape(grids, axes)


def raster(spiking: np.ndarray, on_steps: NDArray[np.int64], steps: int, channels: int) -> NDArray[np.bool_]:
    spikes = np.zeros((steps, channels), dtype=np.bool_)
    spikes[on_steps[:, None], spiking] = True
    return spikes


def labels_of(output_spikes: NDArray[np.bool_]) -> Labels:
    """The class that each row of output spikes stands for."""
    return np.where(output_spikes.any(axis=1), np.array(OUTPUT_CLASSES)[output_spikes.argmax(axis=1)], "N")


def wanted_answers(labels: Labels) -> NDArray[np.int8]:
    return np.array([WANTED.get(label, (0, 0, 0)) for label in labels.tolist()], np.int8)


def obstacle(examples: Sequence[Examples]) -> str | None:
    """Why nothing can be learned from these beats, and a hint; None if something can."""
    examples = [lead for lead in examples if not lead.variant]
    counts = Pool.of(examples).counts
    # Every lead of a record holds the same beats.
    beats = sum(Pool.of(list({lead.subject: lead for lead in examples}.values())).counts.values())
    if beats < MIN_BEATS:
        return (
            f"{beats} beats are labelled N, S, V or F, and training needs at least {MIN_BEATS}.\n"
            "Give a longer stretch (--to), or more records."
        )
    if len(counts) == 1:
        return (
            f"all {beats:,} beats to learn from are of class {next(iter(counts))}, and training needs two classes.\n"
            "Give a longer stretch (--to), or a record with both normal and ectopic beats."
        )
    return None


def checked_pool(examples: Sequence[Examples]) -> Pool:
    if reason := obstacle(examples):
        subjects = list(dict.fromkeys(lead.subject for lead in examples))
        named = ", ".join(subjects[:5]) + (f" and {len(subjects) - 5} more" if len(subjects) > 5 else "")
        raise RecordingError(f"Nothing can be learned from {named}: {reason}")
    return Pool.of([lead for lead in examples if not lead.variant])
