"""The paper's classifier: labelling, the training of its three layers in the order of section III-G, and the preset.

Each beat is shown to the network for 200 steps, and the time between beats is not simulated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity, Backend, Deploy
from spikebeat.compiler.floating import CPU
from spikebeat.graph import Network
from spikebeat.papers.amirshahi2019 import encoder, network
from spikebeat.papers.amirshahi2019.encoder import SIGNED_WINDOWS, STEPS_PER_BEAT, WINDOW_SAMPLES
from spikebeat.papers.amirshahi2019.network import (
    CLASSES,
    ENCODER,
    FEATURE_COUNT,
    FEATURES,
    FEATURES_PER_WINDOW,
    GAUSSIAN,
    INHIBITORY,
    MAX_WEIGHT_MV,
    OUTPUT,
    OUTPUT_COUNT,
    learning_networks,
)
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers import Labeller
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import (
    BeatClassifier,
    Examples,
    Labels,
    Measured,
    Pool,
    Training,
    TrainingSettings,
)
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.encoders.front_end import filtering_operations
from spikebeat.tasks.ecg.findings import Beat, Findings
from spikebeat.tasks.ecg.host_work import HostWork
from spikebeat.tasks.ecg.pipeline import Preset
from spikebeat.tasks.ecg.presets import shipped_preset
from spikebeat.tasks.ecg.reference import AnnotatedRecord

#: The gain β is averaged over the second half of these rounds.
GAIN_ROUNDS = 10
GAIN_BEATS_PER_ROUND = 16
FEATURE_EPOCHS = 5
FEATURE_BEATS_PER_EPOCH = 60
UNSUPERVISED_DRAWS = GAIN_ROUNDS * GAIN_BEATS_PER_ROUND + FEATURE_EPOCHS * FEATURE_BEATS_PER_EPOCH
#: The dropout of the inhibitory neurons, drawn anew for each epoch.
DROPPED_SHARE = 0.2
#: The features' spikes are recorded once for this many beats, and replayed in each epoch.
OUTPUT_BEATS = 600
OUTPUT_EPOCHS = 8
#: The output weights ψ start within these shares of their maximum.
INITIAL_OUTPUT_RANGE = (0.35, 0.5)
#: A class is drawn in proportion to its count to this power.
CLASS_POWER = 0.7

#: The shape of each array, and its largest value.
_ARRAYS = {
    "gains": ((SIGNED_WINDOWS,), 1e6),
    "features_mv": ((SIGNED_WINDOWS, FEATURES_PER_WINDOW, WINDOW_SAMPLES), MAX_WEIGHT_MV),
    "outputs_mv": ((OUTPUT_COUNT, FEATURE_COUNT), MAX_WEIGHT_MV),
}
#: Few enough for their spikes to fit in a processor's cache.
_BEATS_PER_CALL = 8
#: The Poisson code is seeded, so that a recording always gives the same labels.
_CODE_SEED = 0


def show(backend: Backend, segments: Values, random: np.random.Generator, layer: str) -> Iterator[NDArray[np.bool_]]:
    """Present each beat to the network, and yield the spikes of `layer` as (steps, neurons)."""
    for first in range(0, len(segments), _BEATS_PER_CALL):
        spikes = encoder.poisson_spikes(segments[first : first + _BEATS_PER_CALL], random)
        run = backend.run(with_reset(spikes) if network.RESET in backend.program.input_slices else spikes)
        yield from np.split(run.spikes[layer], len(spikes) // STEPS_PER_BEAT)


def with_reset(spikes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Append the channel `RESET` to the spikes of whole beats."""
    return np.column_stack([spikes, np.arange(1, len(spikes) + 1) % STEPS_PER_BEAT == 0])


def winner(spikes: NDArray[np.bool_]) -> int:
    """The output that fired most often. A tie goes to the one that reached that count first."""
    spikes = spikes[1:]  # the first step holds the reset
    since_last = spikes[::-1].argmax(axis=0)
    return int((spikes.sum(axis=0) * len(spikes) + since_last).argmax())


def class_of(output: int, outputs: int) -> str:
    return CLASSES[output * len(CLASSES) // outputs]


class PaperLabeller:
    """A beat is labelled 0.45 s after its R peak."""

    def __init__(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> None:
        self._backend, self._segmenter = backend, encoder.Segmenter(fs_hz, start_s)
        self._random = np.random.default_rng(_CODE_SEED)

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> list[Beat]:
        beats = self.label(*self._segmenter.push(samples, findings.beat_times_s, findings.settled_until_s))
        return beats + self.label(*self._segmenter.finish()) if last else beats

    def label(self, times_s: Values, segments: Values) -> list[Beat]:
        answers = show(self._backend, segments, self._random, OUTPUT)
        labels = [class_of(winner(spikes), spikes.shape[1]) for spikes in answers]
        return [Beat(*beat) for beat in zip(times_s.tolist(), labels, strict=True)]


def _draw(beats: Pool, count: int, random: np.random.Generator) -> tuple[Values, Labels]:
    """Draw segments and their labels at random, with rare classes oversampled."""
    _, classes, counts = np.unique(beats.labels, return_inverse=True, return_counts=True)
    chances = counts[classes] ** (CLASS_POWER - 1)
    drawn = random.choice(len(chances), count, p=chances / chances.sum())
    return beats.values[drawn], beats.labels[drawn]


def learn_gains(beats: Pool, deploy: Deploy, random: np.random.Generator) -> tuple[Values, Activity]:
    first, gains = np.ones(SIGNED_WINDOWS), []
    with deploy(network.gaussian_layer(first, network.GAIN_RULE)) as backend:
        for _ in range(GAIN_ROUNDS):
            list(show(backend, _draw(beats, GAIN_BEATS_PER_ROUND, random)[0], random, GAUSSIAN))
            now = backend.weights_mv(f"{ENCODER}->{GAUSSIAN}").diagonal() / network.gaussian_weights(first)
            gains.append(now[::WINDOW_SAMPLES])
        return np.mean(gains[GAIN_ROUNDS // 2 :], axis=0), backend.activity


def learn_features(gains: Values, beats: Pool, deploy: Deploy, random: np.random.Generator) -> tuple[Values, Activity]:
    features_mv, work = random_features(random), []
    inhibition_mv = np.zeros((SIGNED_WINDOWS, FEATURES_PER_WINDOW, FEATURES_PER_WINDOW))
    for _ in range(FEATURE_EPOCHS):
        active = random.random((SIGNED_WINDOWS, FEATURES_PER_WINDOW)) >= DROPPED_SHARE
        with deploy(network.learning_features(gains, features_mv, inhibition_mv, active)) as backend:
            list(show(backend, _draw(beats, FEATURE_BEATS_PER_EPOCH, random)[0], random, FEATURES))
            features_mv = network.blocks_of(backend.weights_mv(f"{GAUSSIAN}->{FEATURES}"))
            learned_mv = network.blocks_of(backend.weights_mv(f"{INHIBITORY}->{FEATURES}"))
            inhibition_mv = np.where(active[:, None], learned_mv, inhibition_mv)
            work.append(backend.activity)
    return features_mv, reduce(add, work)


def random_features(random: np.random.Generator) -> Values:
    return random.uniform(0, MAX_WEIGHT_MV, (SIGNED_WINDOWS, FEATURES_PER_WINDOW, WINDOW_SAMPLES))


@dataclass(frozen=True, eq=False)
class PaperClassifier(BeatClassifier):
    KIND = "classifier for --preset amirshahi2019"
    SHIPPED = Path(__file__).with_name("shipped.npz")
    #: As in section IV-A.
    RETRAINS_PER_PATIENT = True
    target = CPU

    #: β of each signed window.
    gains: Values
    #: w: (signed windows, features, samples)
    features_mv: Values
    #: ψ: (outputs, features). The outputs of a class lie together, in the order of `CLASSES`.
    outputs_mv: Values

    @property
    def identifier(self) -> str:
        return f"{self.digest}, as in Amirshahi 2019, trained on {self.trained_on}"

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "PaperClassifier":
        for name, (shape, maximum) in _ARRAYS.items():
            is_shaped = name in arrays and arrays[name].shape == shape
            if not (is_shaped and (abs(arrays[name] - maximum / 2) <= maximum / 2).all()):
                raise ValueError(f"'{name}' is no array of shape {shape} with values from 0 to {maximum:g}")
        gains, features_mv, outputs_mv = (arrays[name].astype(np.float64) for name in _ARRAYS)
        return cls(gains, features_mv, outputs_mv, trained_on=trained_on)

    def network(self) -> Network:
        """With fixed weights, and without the inhibitory layer, which is there only in training."""
        return network.with_outputs(network.feature_layers(self.gains, self.features_mv), self.outputs_mv)

    def labeller(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> Labeller:
        return PaperLabeller(backend, fs_hz, start_s)

    def label(self, backend: Backend, recording: Recording, beats: Measured) -> Labels:
        labelled = PaperLabeller(backend, recording.fs_hz, recording.start_s).label(*beats)
        return np.array([beat.label for beat in labelled], "U1")

    def host_work(self, fs_hz: float, duration_s: float, beats: int, _encoder: Encoder) -> HostWork:
        """The filter, and for each beat its median, its scale and a random draw for each input cell."""
        filtering = duration_s * (filtering_operations(fs_hz, *encoder.BAND_HZ) + 4 * encoder.FS_HZ)
        return HostWork(operations=filtering + beats * (8 * encoder.SAMPLES + 10 * encoder.CHANNELS))

    measure = staticmethod(encoder.cut_recording)
    learning_networks = staticmethod(learning_networks)

    @classmethod
    def examples(
        cls, record: AnnotatedRecord, every_lead: bool, subject: str = "", measure: Any = None
    ) -> list[Examples]:
        """The paper reads one lead."""
        return super().examples(record, False, subject, measure)

    @classmethod
    def untrained(cls, pool: Pool, settings: TrainingSettings) -> "Training[PaperClassifier]":
        settings.report(0, None)
        gains, gaussian_work = learn_gains(pool, settings.deploy, settings.rng)
        features_mv, feature_work = learn_features(gains, pool, settings.deploy, settings.rng)
        outputs_mv = settings.rng.uniform(*INITIAL_OUTPUT_RANGE, (OUTPUT_COUNT, FEATURE_COUNT)) * MAX_WEIGHT_MV
        start = cls(gains, features_mv, outputs_mv, trained_on=settings.trained_on)
        return Training(start, pool.counts, UNSUPERVISED_DRAWS, {GAUSSIAN: gaussian_work, FEATURES: feature_work})

    def rewarded(
        self, pool: Pool, draws: int, change_mv: float, settings: TrainingSettings
    ) -> "Training[PaperClassifier]":
        """Train the output layer by R-STDP. `draws` and `change_mv` are ignored: the paper's rule has its own."""
        deploy, random = settings.deploy, settings.rng
        segments, labels = _draw(pool, OUTPUT_BEATS, random)
        with deploy(network.feature_layers(self.gains, self.features_mv)) as front:
            recorded = [with_reset(spikes) for spikes in show(front, segments, random, FEATURES)]
        order = np.concatenate([random.permutation(OUTPUT_BEATS) for _ in range(OUTPUT_EPOCHS)])
        outputs = len(self.outputs_mv)
        # A beat's reward arrives with the reset on the next beat's first step. It shrinks from epoch to epoch.
        reward = np.zeros((STEPS_PER_BEAT, outputs))
        with deploy(network.learning_outputs(self.outputs_mv)) as backend:
            for done, beat in enumerate(order, 1):
                best = winner(backend.run(recorded[beat], reward={OUTPUT: reward}).spikes[OUTPUT])
                reward[0] = 0
                size = 1 - (done - 1) // OUTPUT_BEATS / OUTPUT_EPOCHS
                reward[0, best] = size if class_of(best, outputs) == labels[beat] else -size
                settings.report(done, len(order))
            backend.run(1, reward={OUTPUT: reward[:1]})
            learned = replace(self, outputs_mv=backend.weights_mv(f"{FEATURES}->{OUTPUT}"))
        return Training(learned, pool.counts, len(order), {"recording": front.activity, OUTPUT: backend.activity})


def paper_preset(name: str) -> Preset:
    """The paper takes the beats as given, so the detector of `assisted` finds them."""
    return replace(shipped_preset("assisted"), name=name, classifier=PaperClassifier.load(), is_paper=True)
