"""The beat classifier: a sparse code of each beat's measures, straight onto three neurons that learn by reward."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spikebeat.backends import Backend
from spikebeat.compiler.fixed_point import MAX_WEIGHT
from spikebeat.graph import Network, RewardSTDP
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.features import MEASURES, OPERATIONS_A_BEAT, Measurer, measure_recording, steps_of
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import (
    OUTPUT_CLASSES,
    OUTPUT_NEURON,
    RHYTHM_MEASURES,
    BeatClassifier,
    Labeller,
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
from spikebeat.tasks.ecg.encoders.levels import STEP_S, Filter
from spikebeat.tasks.ecg.findings import Beat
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
class Classifier(BeatClassifier):
    # Format 1 holds the classifier of the preset `assisted`.
    FORMAT, SHIPPED = 2, Path(__file__).parents[1] / "shipped" / "classifier.npz"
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
        return self.add_to(Network(STEP_S, "classifier"), rule)

    def add_to(self, network: Network, rule: RewardSTDP | None = None) -> Network:
        network.add_input(CODE, self.weights_mv.shape[1])
        network.add_population(OUTPUT, len(OUTPUT_CLASSES), OUTPUT_NEURON)
        network.connect(CODE, OUTPUT, plastic_weights(self.weights_mv, self.synapses), plasticity=rule)
        return network

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "trained_on"}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "Classifier":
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

    def labeller(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> Labeller:
        return _Labeller(backend, self, fs_hz, start_s)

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

    def operations(self, fs_hz: float, duration_s: float, beats: int) -> float:
        """Measuring, then ranking each measure and finding each grid's channel."""
        coding = len(MEASURES) * (1 + RANK_EDGES.bit_length()) + len(self.axes) * AXES
        return self.measuring_operations(fs_hz, duration_s, beats) + beats * coding

    measure = staticmethod(measure_recording)

    @staticmethod
    def measuring_operations(fs_hz: float, duration_s: float, beats: int) -> float:
        """Given the encoder's filtered signal, it is the same at any rate and length."""
        return beats * sum(OPERATIONS_A_BEAT.values())

    @classmethod
    def untrained(cls, pool: Pool, how: TrainingSettings) -> "Training[Classifier]":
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

    def with_outputs(self, weights_mv: Mapping[str, np.ndarray]) -> "Classifier":
        return replace(self, weights_mv=weights_mv[f"{CODE}->{OUTPUT}"])


class _Labeller:
    """The classifier on a backend of its own, for beats that another network gives."""

    def __init__(self, backend: Backend, classifier: Classifier, fs_hz: float, start_s: float = 0.0) -> None:
        self._backend, self._classifier, self._start_s = backend, classifier, start_s
        self._filter, self._measurer = Filter(fs_hz), Measurer()
        self._times_s: deque[float] = deque()
        self._steps = 0

    def push(self, samples: ArrayLike, beat_times_s: ArrayLike, settled_until_s: float) -> list[Beat]:
        self._measurer.add_signal(signal := self._filter.push(np.array(samples, np.float64)))
        self._steps += len(signal.filtered)
        self._times_s += np.asarray(beat_times_s).tolist()
        settled_step = min(int(steps_of(settled_until_s, self._start_s)), self._steps)
        released = self._measurer.add_beats(steps_of(beat_times_s, self._start_s), settled_step)
        # The network runs when there is a beat, and then up to that beat's step, which no block's edge can move.
        due = ((values[None], min(step, self._steps)) for values, step in zip(*released, strict=True))
        return [beat for each in due for beat in self._labelled(*each)]

    def finish(self) -> list[Beat]:
        return self._labelled(self._measurer.finish().values, self._steps)

    def _labelled(self, values: Values, until_step: int) -> list[Beat]:
        labels = self._classifier.show(self._backend, values, until_step)
        return [Beat(self._times_s.popleft(), label) for label in labels.tolist()]
