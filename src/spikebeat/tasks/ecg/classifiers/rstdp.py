"""The default beat classifier: a sparse code of each beat's features, straight onto neurons that learn by reward."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.backends import Backend
from spikebeat.backends.closed_loop import Schedule
from spikebeat.compiler.fixed_point import MAX_WEIGHT
from spikebeat.graph import Network, RewardSTDP
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers import EpisodeLabeller
from spikebeat.tasks.ecg.classifiers.af import MAX_AF_WEIGHT, AfEpisodes, AfWeights, add_af_neurons
from spikebeat.tasks.ecg.classifiers.curriculum import BALANCED_SHARES, Curriculum, Variant
from spikebeat.tasks.ecg.classifiers.doubt import Doubt, unless_doubtful
from spikebeat.tasks.ecg.classifiers.feature_stream import FeatureStream, code_steps, features_of_recording, steps_of
from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.grids import (
    AXES,
    BINS,
    CELLS,
    GRIDS,
    MAX_GRIDS,
    RANK_EDGES,
    Group,
    Indices,
    label_grids,
    spiking_channels,
    with_fixed_ranks,
)
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import (
    CHANGE_MV,
    MAX_REPEATS,
    OUTPUT_CLASSES,
    OUTPUT_NEURON,
    BeatClassifier,
    Examples,
    Labels,
    Measured,
    Training,
    TrainingSettings,
    all_records,
    check_array,
    checked_pool,
    raster,
    shape_of,
)
from spikebeat.tasks.ecg.classifiers.outputs import FALSE_IN_NOISE, NEURONS, WANTED, labels_of_outputs
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.encoders.levels import STEP_S, LevelEncoder
from spikebeat.tasks.ecg.findings import AF, Beat, Episode, Findings
from spikebeat.tasks.ecg.host_work import HostWork, load_counts
from spikebeat.tasks.ecg.reference import AnnotatedRecord
from spikebeat.training.reward import OUTPUT, Layer, learn_by_reward, plastic_weights

CODE = "code"
#: The beats that are shown in training, unless there are so few that each would come over `MAX_REPEATS` times.
_TRAINING_DRAWS = 200_000
#: The share of false V among the hard examples. More would withhold more true V in noisy recordings.
_FALSE_V_SHARE = 0.62
#: So that a patient with thousands of V beats does not outweigh the others there.
_MAX_V_PER_PATIENT = 600
#: With fewer true or false V than this to learn from, `noisy` stays as the first round left it.
_MIN_HARD_EXAMPLES = 200
#: The beats from which the ranks of the features are taken.
_QUANTILE_DRAWS = 8_000
#: Weights of format 2 know so many features, and have only the output neurons V, S and F.
_FORMAT_2_FEATURES = 38


@dataclass(frozen=True, eq=False)
class RstdpClassifier(BeatClassifier):
    """The code of a beat's features, and the weights of the neurons that listen to it.

    Attributes:
        medians, edges: For each feature, what stands in while it is unknown, and the edges between its ranks.
        axes, cuts: For each grid and axis, the feature and the ranks at which its second and third bins begin.
        groups: The `Group` of each grid. Those of AF come last.
        weights_mv: (output neurons, channels).
        af_weights: What each channel of the grids of AF adds to the evidence for it. Empty if there are none.
        imported: An exported copy of its network that was read back. It runs in place of what the weights give.
    """

    # Format 1 holds the classifier of the preset `assisted`.
    FORMAT, SHIPPED = 3, Path(__file__).parents[1] / "shipped" / "classifier.npz"
    scheduled_input = CODE
    #: How many grids of each group a new classifier gets.
    GRIDS: ClassVar[Mapping[Group, int]] = GRIDS
    #: The fewest steps from one beat's code to the next: the time in which the output neurons forget.
    CODE_SPACING_STEPS: ClassVar[int] = 1

    medians: Values
    edges: Values
    axes: Indices
    cuts: Indices
    groups: Indices
    weights_mv: NDArray[np.int16]
    af_weights: NDArray[np.int16]
    imported: Network | None = None

    @property
    def episode_kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        return (AF,) if len(self.af_weights) else ()

    @property
    def heeds_unusable(self) -> bool:
        """Whether it takes no RR interval across an unusable stretch. Those of format 2 still take one."""
        return len(self.medians) > _FORMAT_2_FEATURES

    @property
    def needs_doubt(self) -> bool:
        """Whether the host must withhold a V in noise. Weights of format 2 lack the neuron `noisy`, which does so."""
        return len(self.weights_mv) < len(NEURONS)

    @property
    def synapses(self) -> NDArray[np.bool_]:
        """(output neurons, channels)"""
        listens = [np.isin(self.groups, groups) for groups in NEURONS.values()]
        return np.repeat(listens[: len(self.weights_mv)], CELLS, axis=1)

    def encode(self, values: Values) -> Indices:
        """(beats, grids): the channel that spikes."""
        return spiking_channels(values, self.medians, self.edges, self.axes, self.cuts)

    def network(self, rule: RewardSTDP | None = None) -> Network:
        """Its weights stay as they are. Given a `rule`, it is the part that learns by that rule."""
        if self.imported:
            return self.imported
        network = Network(STEP_S, "classifier")
        network.add_input(CODE, self.weights_mv.shape[1])
        network.add_population(OUTPUT, len(self.weights_mv), OUTPUT_NEURON)
        network.connect(CODE, OUTPUT, plastic_weights(self.weights_mv, self.synapses), plasticity=rule)
        if self.episode_kinds and not rule:
            add_af_neurons(network, CODE, self.af_weights)
        return network

    def without_af(self) -> "RstdpClassifier":
        """The same labels from one layer of neurons, but for S in AF. netx holds no more."""
        kept = self.groups != Group.AF
        grids = {name: getattr(self, name)[kept] for name in ("axes", "cuts", "groups")}
        weights_mv = self.weights_mv[:, np.repeat(kept, CELLS)]
        return replace(self, **grids, weights_mv=weights_mv, af_weights=self.af_weights[:0], imported=None)

    def described_network(self) -> Network:
        network, arrays = self.network(), {name: array.tolist() for name, array in self.arrays().items()}
        network.metadata |= {"trained_on": self.trained_on, "rstdp": arrays}
        network.metadata |= {"records": list(self.records)} if self.records else {}
        return network

    def arrays(self) -> dict[str, np.ndarray]:
        names = ["medians", "edges", "axes", "cuts", "groups", "weights_mv"] + ["af_weights"] * len(self.episode_kinds)
        return {name: getattr(self, name) for name in names}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "RstdpClassifier":
        arrays = {"af_weights": np.empty(0), **_from_format_2(arrays)}
        grids = min(shape_of(arrays, "axes", 2)[0], MAX_GRIDS)
        is_format_2 = shape_of(arrays, "medians", 1) == (_FORMAT_2_FEATURES,)
        features, neurons = (_FORMAT_2_FEATURES, len(OUTPUT_CLASSES)) if is_format_2 else (len(FEATURES), len(NEURONS))
        af_grids = np.count_nonzero(arrays.get("groups", np.empty(0)) == Group.AF)
        typed: dict[str, Any] = {}
        for name, kind, shape, allowed in (
            ("medians", np.float64, (features,), None),
            ("edges", np.float64, (features, RANK_EDGES), None),
            ("axes", np.int64, (grids, AXES), range(features)),
            ("cuts", np.int64, (grids, AXES, BINS - 1), range(RANK_EDGES + 2)),
            ("groups", np.int64, (grids,), range(len(Group))),
            ("weights_mv", np.int16, (neurons, grids * CELLS), range(-MAX_WEIGHT, MAX_WEIGHT + 1)),
            ("af_weights", np.int16, (af_grids * CELLS,), range(-MAX_AF_WEIGHT, MAX_AF_WEIGHT + 1)),
        ):
            check_array(arrays, name, shape, allowed)
            typed[name] = arrays[name].astype(kind)
        classifier = cls(**typed, trained_on=trained_on)
        if classifier.weights_mv[~classifier.synapses].any() or Group.AF in classifier.groups[: grids - af_grids]:
            raise ValueError("it holds weights where the network has no synapse")
        return classifier

    def labeller(self, backend: Backend | Schedule, fs_hz: float, start_s: float = 0.0) -> EpisodeLabeller:
        return _Labeller(backend if isinstance(backend, Schedule) else Schedule(backend), self, fs_hz, start_s)

    def label(self, backend: Backend, recording: Recording, beats: Measured) -> Labels:
        schedule, last_step = Schedule(backend), round(recording.duration_s / STEP_S)
        answer_steps = np.empty(0, np.int64)
        if len(beats.values):
            steps = np.minimum(code_steps(steps_of(beats.times_s, recording.start_s)), last_step - 2)
            answer_steps = schedule.send(self.encode(beats.values), steps, self.CODE_SPACING_STEPS) + 1
        return labels_at(schedule.run_until(int(answer_steps.max(initial=last_step - 1)) + 1), answer_steps)[0]

    def host_work(self, fs_hz: float, duration_s: float, beats: int, encoder: Encoder) -> HostWork:
        """The features are taken from the filtered signal of `LevelEncoder`, so another encoder adds that filter."""
        filtering = HostWork() if isinstance(encoder, LevelEncoder) else LevelEncoder().host_work(fs_hz, duration_s)
        return filtering + HostWork(instructions=beats * load_counts().mitdb.labelling_a_beat)

    measure = staticmethod(features_of_recording)

    @staticmethod
    def varied_examples(
        records: Mapping[str, AnnotatedRecord], seed: int, noises: Sequence[Recording] = ()
    ) -> list[Examples]:
        # Imported here, since labelling needs none of SciPy's filters.
        from spikebeat.tasks.ecg.classifiers.variants import samples_of, varied_examples

        rng, recorded = np.random.default_rng(seed), [(samples_of(noise), noise.fs_hz) for noise in noises]
        return [made for name, record in records.items() for made in varied_examples(record, name, recorded, rng)]

    @classmethod
    def train(cls, examples: Sequence[Examples], how: TrainingSettings) -> "Training[RstdpClassifier]":
        pool, curriculum = checked_pool(examples), Curriculum(examples)
        silent = cls._silent(pool.samples(how.rng)[0], curriculum, how)
        values, kinds = curriculum.draw(min(_TRAINING_DRAWS, MAX_REPEATS * len(pool.labels)), how.rng)
        layer, wanted = silent.output_layer(values), silent.wanted(kinds)
        weights_mv, activity = learn_by_reward(layer, wanted, how.deploy, CHANGE_MV, how.report)
        first = Training(silent.with_outputs(weights_mv), dict(+curriculum.counts), len(kinds), {OUTPUT: activity})
        return first.weights._with_hard_examples(first, curriculum, how)

    def _with_hard_examples(
        self, first: "Training[RstdpClassifier]", curriculum: Curriculum, how: TrainingSettings
    ) -> "Training[RstdpClassifier]":
        """Teach `noisy` anew, from only those beats that drive V: it is never asked about any others."""
        by_patient = curriculum.all_beats(Variant.RECORDED, "V") + curriculum.all_beats(Variant.RUNS, "V")
        recorded = [how.rng.permutation(own)[:_MAX_V_PER_PATIENT] for own in by_patient]
        values = np.vstack(
            [np.empty((0, len(FEATURES))), *recorded, *curriculum.all_beats(Variant.NOISE, FALSE_IN_NOISE)]
        )
        is_true = np.arange(len(values)) < sum(map(len, recorded))
        drives_v = self.weights_mv[list(NEURONS).index("V")][self.encode(values)].sum(axis=1) > 0
        true, false = np.flatnonzero(drives_v & is_true), np.flatnonzero(drives_v & ~is_true)
        if min(len(true), len(false)) < _MIN_HARD_EXAMPLES:
            return first
        is_false = how.rng.random(first.draws // 2) < _FALSE_V_SHARE
        rows = np.where(is_false, how.rng.choice(false, len(is_false)), how.rng.choice(true, len(is_false)))
        is_noisy = np.array(list(NEURONS)) == "noisy"
        start = replace(self, weights_mv=self.weights_mv * ~is_noisy[:, None])
        wanted = (np.where(is_false, 1, -1)[:, None] * is_noisy).astype(np.int8)
        weights_mv, activity = learn_by_reward(
            start.output_layer(values[rows]), wanted, how.deploy, CHANGE_MV, how.report
        )
        activities = {OUTPUT: first.activity[OUTPUT] + activity}
        return Training(self.with_outputs(weights_mv), first.beats, first.draws + len(rows), activities)

    @classmethod
    def _silent(cls, medians: Values, curriculum: Curriculum, how: TrainingSettings) -> "RstdpClassifier":
        """A new code, output neurons whose weights are all 0, and the neuron `af` as it was trained."""
        af, ranks = AfWeights.load(how.af_file), feature_ranks(medians, curriculum, how.rng)
        of_af = af.axes, af.cuts, np.full(len(af.axes), Group.AF)
        axes, cuts, groups = map(np.concatenate, zip(label_grids(cls.GRIDS, how.rng), of_af, strict=True))
        weights_mv = np.zeros((len(NEURONS), len(axes) * CELLS), np.int16)
        trained_on = f"{how.trained_on} (neuron af: {af.trained_on})"
        arrays = *ranks, axes, cuts, groups, weights_mv, af.weights
        return cls(*arrays, trained_on=trained_on, records=all_records(how.records, af.records))

    def wanted(self, labels: Labels) -> NDArray[np.int8]:
        return np.array([WANTED[label] for label in labels.tolist()], np.int8)[:, : len(self.weights_mv)]

    def output_layer(self, values: Values) -> Layer:
        spiking, channels = self.encode(values), self.weights_mv.shape[1]
        return Layer(self.network, 1000 * STEP_S, lambda rows, at, n: {CODE: raster(spiking[rows], at, n, channels)}, 1)

    def with_outputs(self, weights_mv: Mapping[str, np.ndarray]) -> "RstdpClassifier":
        return replace(self, weights_mv=weights_mv[f"{CODE}->{OUTPUT}"])


def feature_ranks(medians: Values, curriculum: Curriculum, rng: np.random.Generator) -> tuple[Values, Values]:
    """Each feature's stand-in, and the edges between its ranks, from a balanced sample of the training beats."""
    balanced, _ = curriculum.draw(_QUANTILE_DRAWS, rng, BALANCED_SHARES)
    shares = (np.arange(RANK_EDGES) + 0.5) / RANK_EDGES
    return with_fixed_ranks(medians, np.quantile(np.where(np.isnan(balanced), medians, balanced), shares, axis=0).T)


def labels_at(spikes: Mapping[str, np.ndarray], rows: ArrayLike) -> tuple[Labels, NDArray[np.bool_]]:
    """The label that each of these `rows` of the network's spikes gives, and whether `af` spiked on it."""
    outputs = spikes[OUTPUT][rows := np.asarray(rows, np.int64)]
    in_af = spikes[AF][rows, 0] if AF in spikes else np.zeros(len(outputs), np.bool_)
    return labels_of_outputs(outputs, in_af), in_af


def _from_format_2(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Format 2 had only the groups of shape and of rhythm, and named them by a flag."""
    return {"groups" if name == "is_rhythm" else name: array for name, array in arrays.items()}


class _Labeller:
    """A beat's code enters the network a fixed time after the next beat, so the size of the blocks changes nothing."""

    def __init__(self, schedule: Schedule, classifier: RstdpClassifier, fs_hz: float, start_s: float) -> None:
        self._schedule, self._classifier, self._fs_hz, self._start_s = schedule, classifier, fs_hz, start_s
        self._features, self._doubt, self._af = FeatureStream(fs_hz, start_s), Doubt(), AfEpisodes(start_s)
        self._samples = 0
        #: For each beat without a label: its time, whether the detector doubts it, and `in_ventricular`.
        self._waiting: deque[tuple[float, bool, bool]] = deque()
        #: For each code that was sent: the step of its answer, and whether the beat blends into noise.
        self._sent: deque[tuple[int, bool]] = deque()
        self._episodes: list[Episode] = []

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> list[Beat]:
        self._samples += len(samples)
        self._waiting += zip_longest(findings.beat_times_s, findings.doubtful, findings.in_ventricular)
        after_unusable = findings.after_unusable if self._classifier.heeds_unusable else ()
        values, steps = self._features.push(samples, findings, last, findings.in_ventricular, after_unusable)
        if len(values):
            codes, spacing_steps = self._classifier.encode(values), self._classifier.CODE_SPACING_STEPS
            steps = self._schedule.send(codes, None if last else steps, spacing_steps)
            unclear = self._doubt.is_unclear(values) if self._classifier.needs_doubt else [False] * len(values)
            self._sent += zip((steps + 1).tolist(), unclear, strict=True)
        first_step = self._schedule.steps
        if last:
            last_answer = self._sent[-1][0] if self._sent else 0
            spikes = self._schedule.run_until(max(last_answer + 1, self._features.steps))
        else:
            spikes = self._schedule.catch_up()
        beats = self._answered(spikes, first_step) if self._sent and self._sent[0][0] < self._schedule.steps else []
        if last:
            self._episodes += self._af.finish(self._start_s + self._samples / self._fs_hz)
        return beats

    def take_episodes(self) -> list[Episode]:
        episodes, self._episodes = self._episodes, []
        return episodes

    def _answered(self, spikes: Mapping[str, np.ndarray], first_step: int) -> list[Beat]:
        answered, beats = [], []
        while self._sent and self._sent[0][0] < self._schedule.steps:
            answered.append(self._sent.popleft())
        labels, in_af = labels_at(spikes, [step - first_step for step, _ in answered])
        for label, spiked, (_, is_unclear) in zip(labels.tolist(), in_af.tolist(), answered, strict=True):
            time_s, is_doubtful, in_ventricular = self._waiting.popleft()
            beat = Beat(time_s, "V" if in_ventricular else unless_doubtful(label, is_doubtful and is_unclear))
            self._episodes += self._af.add_beat(time_s, beat.label, spiked, in_ventricular)
            beats.append(beat)
        return beats
