"""The beat classifier: a sparse code of each beat's measures, straight onto three neurons that learn by reward."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Backend
from spikebeat.backends.closed_loop import Schedule
from spikebeat.compiler.fixed_point import MAX_WEIGHT
from spikebeat.graph import Network, RewardSTDP
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers import Labeller
from spikebeat.tasks.ecg.classifiers.doubt import Doubt, unless_doubtful
from spikebeat.tasks.ecg.classifiers.features import MEASURES, FeatureStream, measure_recording
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import (
    OUTPUT_CLASSES,
    OUTPUT_NEURON,
    RHYTHM_MEASURES,
    BeatClassifier,
    Labels,
    Measured,
    Pool,
    Training,
    TrainingSettings,
    check_array,
    dealt_measures,
    labels_of,
    raster,
    shape_of,
)
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.encoders.levels import STEP_S, LevelEncoder
from spikebeat.tasks.ecg.findings import Beat, Findings
from spikebeat.tasks.ecg.host_work import HostWork, load_counts
from spikebeat.training.reward import OUTPUT, Layer, plastic_weights

CODE = "code"
#: Each measure falls into one of 16 ranks, which takes four comparisons.
RANK_EDGES = 15
#: A grid cuts each of three measures into three bins of ranks, and has a channel for each cell.
AXES = BINS = 3
CELLS = BINS**AXES
_MOST_GRIDS = 144
_MOST_STEPS_A_CALL = 2048

#: What tells a ventricular beat from all others.
_SHAPE_MEASURES = (
    *("qrs_distance", "qrs_score", "qrs_size", "qrs_from_previous", "qrs_from_next", "qrs_contrast", "qrs_scatter"),
    *("slowness", "slowness_over_usual", "width", "width_over_usual", "wave_distance", "wave_score", "wave_size"),
    *("discordance", "t_score", "t_size", "p_score", "noise"),
    *("interval_over_previous", "interval_over_last_four", "interval_over_mean", "next_over_mean", "compensation"),
    "jump_score",
)


@dataclass(frozen=True, eq=False)
class RstdpClassifier(BeatClassifier):
    # Format 1 holds the classifier of the preset `assisted`.
    FORMAT, SHIPPED = 2, Path(__file__).parents[1] / "shipped" / "classifier.npz"
    scheduled_input = CODE
    #: Of shape, and of rhythm.
    GRIDS: ClassVar[tuple[int, int]] = (44, 48)

    #: By measure: what stands in where it is not known, and the edges between its ranks.
    medians: Values
    edges: Values
    #: By grid and axis: the measure, and the ranks at which its second and third bins begin.
    axes: NDArray[np.int64]
    cuts: NDArray[np.int64]
    #: By grid: S listens to those of rhythm, and V and F to the others.
    is_rhythm: NDArray[np.int64]
    #: (outputs, channels)
    weights_mv: NDArray[np.int16]
    #: An exported copy of its network that was read back. It runs in place of the one that `weights_mv` gives.
    imported: Network | None = None

    @property
    def synapses(self) -> NDArray[np.bool_]:
        """(outputs, channels)"""
        return np.array([np.repeat(self.is_rhythm, CELLS) == (label == "S") for label in OUTPUT_CLASSES])

    def encode(self, values: Values) -> NDArray[np.int64]:
        """(beats, grids): the channel that spikes. A table for each axis turns a rank into its share of the channel."""
        values = np.where(np.isnan(values), self.medians, values)
        ranks = np.array([np.searchsorted(*each) for each in zip(self.edges, values.T, strict=True)]).T
        tables = (np.arange(RANK_EDGES + 1)[:, None, None, None] >= self.cuts).sum(axis=3) * BINS ** np.arange(AXES)
        grids = np.arange(len(self.axes))
        tables[:, :, 0] += CELLS * grids
        return np.sum([tables[ranks[:, self.axes[:, axis]], grids, axis] for axis in range(AXES)], axis=0)

    def network(self, rule: RewardSTDP | None = None) -> Network:
        """Its weights stay as they are, unless it is given a `rule`."""
        if self.imported:
            return self.imported
        network = Network(STEP_S, "classifier")
        network.add_input(CODE, self.weights_mv.shape[1])
        network.add_population(OUTPUT, len(OUTPUT_CLASSES), OUTPUT_NEURON)
        network.connect(CODE, OUTPUT, plastic_weights(self.weights_mv, self.synapses), plasticity=rule)
        return network

    def described_network(self) -> Network:
        network, arrays = self.network(), {name: array.tolist() for name, array in self.arrays().items()}
        network.metadata |= {"classes": list(OUTPUT_CLASSES), "trained_on": self.trained_on, "rstdp": arrays}
        return network

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("trained_on", "imported")
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "RstdpClassifier":
        grids = min(shape_of(arrays, "axes", 2)[0], _MOST_GRIDS)
        typed: dict[str, Any] = {}
        for name, kind, shape, allowed in (
            ("medians", np.float64, (len(MEASURES),), None),
            ("edges", np.float64, (len(MEASURES), RANK_EDGES), None),
            ("axes", np.int64, (grids, AXES), range(len(MEASURES))),
            ("cuts", np.int64, (grids, AXES, BINS - 1), range(RANK_EDGES + 2)),
            ("is_rhythm", np.int64, (grids,), range(2)),
            ("weights_mv", np.int16, (len(OUTPUT_CLASSES), grids * CELLS), range(-MAX_WEIGHT, MAX_WEIGHT + 1)),
        ):
            check_array(arrays, name, shape, allowed)
            typed[name] = arrays[name].astype(kind)
        classifier = cls(**typed, trained_on=trained_on)
        if classifier.weights_mv[~classifier.synapses].any():
            raise ValueError("'weights_mv' holds weights where the network has no synapse")
        return classifier

    def labeller(self, backend: Backend | Schedule, fs_hz: float, start_s: float = 0.0) -> Labeller:
        return _Labeller(backend if isinstance(backend, Schedule) else Schedule(backend), self, fs_hz, start_s)

    def label(self, backend: Backend, recording: Recording, beats: Measured) -> Labels:
        return self.show(backend, beats.values, round(recording.duration_s / STEP_S))

    def show(self, backend: Backend, values: Values, until_step: int) -> Labels:
        """Give each beat one step, and run on to `until_step`: on a chip the steps between beats cost too."""
        spiking, labels = self.encode(values), [np.empty(0, "U1")]
        while len(spiking) or backend.activity.steps < until_step:
            shown, spiking = spiking[: _MOST_STEPS_A_CALL - 1], spiking[_MOST_STEPS_A_CALL - 1 :]
            steps = min(max(until_step - backend.activity.steps, len(shown) + 1), _MOST_STEPS_A_CALL)
            run = backend.run(raster(shown, np.arange(len(shown)), steps, backend.program.channels))
            labels.append(labels_of(run.spikes[OUTPUT][1 : len(shown) + 1]))
        return np.concatenate(labels)

    def host_work(self, fs_hz: float, duration_s: float, beats: int, encoder: Encoder) -> HostWork:
        """The features are taken from the filtered signal of `LevelEncoder`, so another encoder adds that filter."""
        filtering = HostWork() if isinstance(encoder, LevelEncoder) else LevelEncoder().host_work(fs_hz, duration_s)
        return filtering + HostWork(instructions=beats * load_counts().mitdb.labelling_a_beat)

    measure = staticmethod(measure_recording)

    @classmethod
    def untrained(cls, pool: Pool, how: TrainingSettings) -> "Training[RstdpClassifier]":
        medians, _, balanced = pool.samples(rng := how.rng)
        edges = np.quantile(balanced, (np.arange(RANK_EDGES) + 0.5) / RANK_EDGES, axis=0).T
        kinds = zip((_SHAPE_MEASURES, RHYTHM_MEASURES), cls.GRIDS, strict=True)
        axes = np.vstack([dealt_measures(list(map(MEASURES.index, names)), grids, AXES, rng) for names, grids in kinds])
        cuts = 1 + ((np.arange(BINS - 1) + rng.random((*axes.shape, 1))) / (BINS - 1) * RANK_EDGES).astype(np.int64)
        is_rhythm, silent = np.repeat([0, 1], cls.GRIDS), np.zeros((len(OUTPUT_CLASSES), len(axes) * CELLS), np.int16)
        # Rounded, so that the last bits of another machine's arithmetic give the same file.
        arrays = medians.round(6), edges.round(6), axes, cuts, is_rhythm, silent
        return Training(cls(*arrays, trained_on=how.trained_on), pool.counts)

    def output_layer(self, values: Values) -> Layer:
        spiking, channels = self.encode(values), self.weights_mv.shape[1]
        return Layer(self.network, 1000 * STEP_S, lambda rows, at, n: {CODE: raster(spiking[rows], at, n, channels)}, 1)

    def with_outputs(self, weights_mv: Mapping[str, np.ndarray]) -> "RstdpClassifier":
        return replace(self, weights_mv=weights_mv[f"{CODE}->{OUTPUT}"])


class _Labeller:
    """A beat's code enters the network a fixed time after the next beat, so the size of the blocks changes nothing."""

    def __init__(self, schedule: Schedule, classifier: RstdpClassifier, fs_hz: float, start_s: float) -> None:
        self._schedule, self._classifier = schedule, classifier
        self._features, self._doubt = FeatureStream(fs_hz, start_s), Doubt()
        #: For each beat without a label: its time, and whether the detector doubts it.
        self._waiting: deque[tuple[float, bool]] = deque()
        #: For each code that was sent: the step of its answer, and whether the beat blends into noise.
        self._sent: deque[tuple[int, bool]] = deque()

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> list[Beat]:
        self._waiting += zip_longest(findings.beat_times_s, findings.doubtful)
        values, steps = self._features.push(samples, findings, last)
        if len(values):
            steps = self._schedule.send(self._classifier.encode(values), None if last else steps)
            self._sent += zip((steps + 1).tolist(), self._doubt.is_unclear(values), strict=True)
        first_step = self._schedule.steps
        if last:
            last_answer = self._sent[-1][0] if self._sent else 0
            spikes = self._schedule.run_until(max(last_answer + 1, self._features.steps))
        else:
            spikes = self._schedule.catch_up()
        answered = []
        while self._sent and self._sent[0][0] < self._schedule.steps:
            answered.append(self._sent.popleft())
        labels = labels_of(spikes[OUTPUT][[step - first_step for step, _ in answered]]).tolist()
        beats = []
        for label, (_, is_unclear) in zip(labels, answered, strict=True):
            time_s, is_doubtful = self._waiting.popleft()
            beats.append(Beat(time_s, unless_doubtful(label, is_doubtful and is_unclear)))
        return beats
