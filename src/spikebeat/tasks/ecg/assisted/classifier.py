"""The classifier of `assisted`: a sparse code, features learned by STDP, and outputs learned by R-STDP."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity, Backend, Deploy
from spikebeat.compiler.fixed_point import MAX_WEIGHT
from spikebeat.graph import LIF, STDP, Network, RewardSTDP
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.assisted import beat_code, beat_features
from spikebeat.tasks.ecg.assisted.beat_code import BeatCode, Channels, CodedBeats, Grids, fit_code
from spikebeat.tasks.ecg.assisted.beat_features import BEAT_FEATURES, FeatureExtractor
from spikebeat.tasks.ecg.classifiers import Labeller
from spikebeat.tasks.ecg.classifiers.doubt import unless_doubtful
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import (
    MAX_REPEATS,
    OUTPUT_CLASSES,
    OUTPUT_NEURON,
    BeatClassifier,
    Labels,
    Measured,
    Pool,
    Training,
    TrainingSettings,
    check_array,
    labels_of,
    raster,
    shape_of,
)
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.findings import Beat, Findings
from spikebeat.tasks.ecg.host_work import HostWork
from spikebeat.training.reward import OUTPUT, Layer, plastic_weights

#: The coarse code enters on a beat's first step. The feature neurons fire on the next, as the fine code enters.
FINE_STEP = 1
OUTPUT_STEP = 2
STEPS_PER_BEAT = OUTPUT_STEP + 1

_GRIDS = ("coarse", "shape", "rhythm")
_MATRICES = ("coarse_to_features", "features_to_output", "fine_to_output")
_MAX_CHANNELS = 8192  # of one kind of grid in a stored file
_MAX_FEATURES = 1024  # feature neurons in a stored file
_MAX_STEPS_PER_CALL = 1024  # bounds the memory of the input spikes
_FEATURE_DRAWS = 8_000  # beats from which the feature layer learns

#: Loihi pays for every neuron on every step, so steps are as long as 250 beats a minute allow.
STEP_S = 0.08
STEP_MS = 1000 * STEP_S
FEATURE_NEURON = LIF(tau_voltage_ms=0, threshold_mv=5000, unit_mv=1)
FEATURE_NEURONS = 8
_LEARNING_STEPS_PER_BEAT = 6
_INHIBITION_MV = -2032
_BEATS_PER_CALL = 256
#: Potentiation pairs a spike with the beat that caused it, and depression with the unrelated beats that follow. So a
#: weight grows if its channel is more common in the beats that fire the neuron than in all beats. With depression
#: below 1.8 mV, a neuron ends up firing on every beat.
_RULE = STDP(potentiation_mv=4, depression_mv=2, tau_pre_ms=STEP_MS, tau_post_ms=8 * STEP_MS, max_weight_mv=MAX_WEIGHT)


@dataclass(frozen=True, eq=False)
class AssistedClassifier(BeatClassifier):
    """Matrices are (post, pre), in mV."""

    SHIPPED = Path(__file__).with_name("shipped") / "classifier.npz"

    code: BeatCode
    coarse_to_features: NDArray[np.int16]
    features_to_output: NDArray[np.int16]
    fine_to_output: NDArray[np.int16]

    @property
    def fine_synapses(self) -> NDArray[np.bool_]:
        """(outputs, fine channels): S is connected to the rhythm grids, and V and F to the shape grids."""
        is_rhythm = np.arange(self.code.fine_channels) >= self.code.shape.channels
        return np.array([is_rhythm == (label == "S") for label in OUTPUT_CLASSES])

    def network(self, rule: RewardSTDP | None = None) -> Network:
        """The network's weights are fixed, unless the output layer is given a `rule`."""
        network = Network(dt=STEP_S, name="classifier")
        network.add_input("coarse", self.code.coarse.channels)
        network.add_input("fine", self.code.fine_channels)
        network.add_population("features", len(self.coarse_to_features), FEATURE_NEURON)
        network.add_population(OUTPUT, len(OUTPUT_CLASSES), OUTPUT_NEURON)
        network.connect("coarse", "features", self.coarse_to_features)
        network.connect("features", OUTPUT, self.features_to_output, plasticity=rule)
        plastic = plastic_weights(self.fine_to_output, self.fine_synapses)
        network.connect("fine", OUTPUT, plastic if rule else self.fine_to_output, plasticity=rule)
        return network

    def arrays(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {"medians": self.code.medians}
        for name in _GRIDS:
            grids = getattr(self.code, name)
            arrays |= {f"{name}_measures": grids.features, f"{name}_edges": grids.edges}
        return arrays | {name: getattr(self, name) for name in _MATRICES}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "AssistedClassifier":
        check_array(arrays, "medians", (len(BEAT_FEATURES),))
        code = BeatCode(arrays["medians"], *(_checked_grids(arrays, name) for name in _GRIDS))
        features, signed = min(shape_of(arrays, _MATRICES[0], 2)[0], _MAX_FEATURES), range(-MAX_WEIGHT, MAX_WEIGHT + 1)
        check_array(arrays, "coarse_to_features", (features, code.coarse.channels), range(MAX_WEIGHT + 1))
        check_array(arrays, "features_to_output", (len(OUTPUT_CLASSES), features), signed)
        check_array(arrays, "fine_to_output", (len(OUTPUT_CLASSES), code.fine_channels), signed)
        coarse_mv, features_mv, fine_mv = (arrays[name].astype(np.int16) for name in _MATRICES)
        classifier = cls(code, coarse_mv, features_mv, fine_mv, trained_on=trained_on)
        if classifier.fine_to_output[~classifier.fine_synapses].any():
            raise ValueError("'fine_to_output' holds weights where the network has no synapse")
        return classifier

    def labeller(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> Labeller:
        return _Labeller(PacedRun(backend, self.code, start_s), fs_hz, start_s)

    def label(self, backend: Backend, recording: Recording, beats: Measured) -> Labels:
        return PacedRun(backend, self.code, recording.start_s).label(beats, recording.start_s + recording.duration_s)

    def host_work(self, fs_hz: float, duration_s: float, beats: int, encoder: Encoder) -> HostWork:
        extracting = beat_features.feature_operations(fs_hz, duration_s, beats)
        return HostWork(operations=extracting + beats * beat_code.OPERATIONS_PER_BEAT)

    measure = staticmethod(beat_features.extract_features)

    @classmethod
    def before_learning(cls, pool: Pool, settings: TrainingSettings) -> "AssistedClassifier":
        """A fitted code, random feature weights and zero output weights."""
        code = fit_code(pool, settings.rng)
        features, outputs = random_features(code.coarse.channels, settings.rng), len(OUTPUT_CLASSES)
        silent = np.zeros((outputs, FEATURE_NEURONS), np.int16), np.zeros((outputs, code.fine_channels), np.int16)
        return cls(code, features, *silent, trained_on=settings.trained_on)

    def with_features(self, pool: Pool, settings: TrainingSettings) -> "Training[AssistedClassifier]":
        """Train the feature layer by STDP, on beats that are drawn without regard to their labels."""
        drawn = settings.rng.integers(len(pool.labels), size=min(_FEATURE_DRAWS, MAX_REPEATS * len(pool.labels)))
        coarse = self.code.encode(pool.values[drawn]).coarse
        features, work = learn_features(self.coarse_to_features, coarse, settings.deploy)
        return Training(replace(self, coarse_to_features=features), pool.counts, activity={"features": work})

    @classmethod
    def untrained(cls, pool: Pool, settings: TrainingSettings) -> "Training[AssistedClassifier]":
        return cls.before_learning(pool, settings).with_features(pool, settings)

    def output_layer(self, values: Values) -> Layer:
        code, beats = self.code, self.code.encode(values)
        return Layer(self.network, STEP_MS, lambda rows, *when: stimulus(code, beats.take(rows), *when), OUTPUT_STEP)

    def with_outputs(self, weights_mv: Mapping[str, np.ndarray]) -> "AssistedClassifier":
        from_features, from_fine = (weights_mv[f"{source}->{OUTPUT}"] for source in ("features", "fine"))
        return replace(self, features_to_output=from_features, fine_to_output=from_fine)


def stimulus(code: BeatCode, beats: CodedBeats, first_steps: NDArray[np.int64], steps: int) -> dict[str, np.ndarray]:
    """The input spikes of `steps` steps, in which each beat begins on its entry of `first_steps`."""
    return {
        "coarse": raster(beats.coarse, first_steps, steps, code.coarse.channels),
        "fine": raster(beats.fine, first_steps + FINE_STEP, steps, code.fine_channels),
    }


class PacedRun:
    """Presents each beat to the network at its own time, and runs the idle steps between beats too."""

    def __init__(self, backend: Backend, code: BeatCode, start_s: float = 0.0) -> None:
        self._backend, self._code, self._start_s = backend, code, start_s
        self._steps_run = 0

    def label(self, beats: Measured, until_s: float) -> Labels:
        """Label `beats` and run on to `until_s`, before which no later beat may lie."""
        # A beat is delayed until the network has finished with the previous one.
        queued = STEPS_PER_BEAT * np.arange(len(beats.times_s))
        due = np.floor((beats.times_s - self._start_s) / STEP_S).astype(np.int64)
        first_steps = np.maximum.accumulate(np.maximum(due - queued, self._steps_run)) + queued
        end = max(math.floor((until_s - self._start_s) / STEP_S), (first_steps + STEPS_PER_BEAT).max(initial=0))

        labels = np.empty(len(first_steps), dtype="U1")
        while self._steps_run < end:
            stop = min(end, self._steps_run + _MAX_STEPS_PER_CALL)
            rows = slice(*np.searchsorted(first_steps, [self._steps_run, stop]))
            starts = first_steps[rows] - self._steps_run
            steps = int((starts + STEPS_PER_BEAT).max(initial=stop - self._steps_run))
            run = self._backend.run(stimulus(self._code, self._code.encode(beats.values[rows]), starts, steps))
            labels[rows] = labels_of(run.spikes["output"][starts + OUTPUT_STEP])
            self._steps_run += steps
        return labels


class _Labeller:
    """A beat is labelled once the signal reaches 0.55 s past the next, or none can follow within 4 s."""

    def __init__(self, run: PacedRun, fs_hz: float, start_s: float) -> None:
        self._run, self._extractor = run, FeatureExtractor(fs_hz, start_s)
        self._fs_hz, self._start_s = fs_hz, start_s
        self._samples = 0
        self._doubtful: deque[bool] = deque()

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> list[Beat]:
        self._samples += len(samples)
        self._doubtful += findings.doubtful
        end_s = self._start_s + self._samples / self._fs_hz
        settled_until_s = max(findings.settled_until_s, self._start_s)
        measured = self._extractor.push(samples, findings.beat_times_s, settled_until_s)
        beats = self._labelled(measured, min(settled_until_s, self._extractor.waiting_since_s, end_s))
        return beats + self._labelled(self._extractor.finish(), end_s) if last else beats

    def _labelled(self, measured: Measured, until_s: float) -> list[Beat]:
        labels = self._run.label(measured, until_s)
        return [
            Beat(time_s, unless_doubtful(label, bool(self._doubtful and self._doubtful.popleft())))
            for time_s, label in zip(measured.times_s.tolist(), labels.tolist(), strict=True)
        ]


def _checked_grids(arrays: dict[str, np.ndarray], name: str) -> Grids:
    check_array(arrays, f"{name}_edges", shape := shape_of(arrays, f"{name}_edges", 3))
    check_array(arrays, f"{name}_measures", shape[:2], range(len(BEAT_FEATURES)))
    grids = Grids(arrays[f"{name}_measures"].astype(np.int64), arrays[f"{name}_edges"])
    if grids.edges.size > _MAX_CHANNELS or grids.channels > _MAX_CHANNELS:
        raise ValueError(f"'{name}_edges' makes more than the limit of {_MAX_CHANNELS:,} channels")
    return grids


def random_features(channels: int, rng: np.random.Generator) -> NDArray[np.int16]:
    return rng.integers(0, MAX_WEIGHT + 1, (FEATURE_NEURONS, channels), dtype=np.int16)


def learn_features(start: NDArray[np.int16], beats: Channels, deploy: Deploy) -> tuple[NDArray[np.int16], Activity]:
    """Train the feature weights by STDP, presenting each beat on two steps in a row.

    A neuron that is the only one to fire on the first step fires on the second too, and learns twice. Neurons that fire
    together inhibit each other on the second step, which drives them to learn different features.
    """
    features, channels = start.shape
    network = Network(dt=STEP_S, name="classifier")
    network.add_input("coarse", channels)
    network.add_population("features", features, FEATURE_NEURON)
    network.connect("coarse", "features", start, plasticity=_RULE)
    network.connect("features", "features", _INHIBITION_MV * (1 - np.eye(features)))
    with deploy(network) as backend:
        for first in range(0, len(beats), _BEATS_PER_CALL):
            block = beats[first : first + _BEATS_PER_CALL]
            on_steps = (_LEARNING_STEPS_PER_BEAT * np.arange(len(block))[:, None] + [0, 1]).ravel()
            backend.run(raster(np.repeat(block, 2, axis=0), on_steps, _LEARNING_STEPS_PER_BEAT * len(block), channels))
        return backend.weights_mv("coarse->features").astype(np.int16), backend.activity
