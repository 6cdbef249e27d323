"""The paper's classifier as a stage of the ECG pipeline: its weights, its file, and its preset."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikebeat.archive import digest_of
from spikebeat.backends import Backend
from spikebeat.compiler.floating import CPU
from spikebeat.graph import Network
from spikebeat.papers.amirshahi2019 import encoder, network, training
from spikebeat.papers.amirshahi2019.design import DESIGN, SEGMENT_SAMPLES, Design
from spikebeat.papers.amirshahi2019.network import FEATURES, GAUSSIAN, MAX_WEIGHT_MV, OUTPUT
from spikebeat.papers.amirshahi2019.presentation import class_of, present, winner, with_reset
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

#: A file with a larger gain β is damaged. Training gives less than a thousand.
_MAX_GAIN = 1e6
#: The Poisson code is seeded, so that a recording always gives the same labels.
_CODE_SEED = 0


class PaperLabeller:
    """Labels each beat 0.45 s after its R peak, when its segment is complete."""

    def __init__(self, design: Design, backend: Backend, fs_hz: float, start_s: float = 0.0) -> None:
        self._design, self._backend = design, backend
        self._segmenter = encoder.Segmenter(fs_hz, start_s)
        self._random = np.random.default_rng(_CODE_SEED)

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> list[Beat]:
        beats = self.label(*self._segmenter.push(samples, findings.beat_times_s, findings.settled_until_s))
        return beats + self.label(*self._segmenter.finish()) if last else beats

    def label(self, times_s: Values, segments: Values) -> list[Beat]:
        answers = present(self._design, self._backend, segments, self._random, OUTPUT)
        labels = [class_of(self._design, winner(spikes)) for spikes in answers]
        return [Beat(*beat) for beat in zip(times_s.tolist(), labels, strict=True)]


@dataclass(frozen=True, eq=False)
class PaperClassifier(BeatClassifier):
    """The learned weights of all three layers, and the design that they were learned for."""

    KIND = "classifier for --preset amirshahi2019"
    #: Format 2 added the design.
    FORMAT = 2
    SHIPPED = Path(__file__).with_name("shipped.npz")
    #: As in section IV-A.
    RETRAINS_PER_PATIENT = True
    target = CPU

    design: Design
    #: β of each signed window.
    gains: Values
    #: w: (signed windows, features, samples).
    features_mv: Values
    #: ψ: (outputs, features). The outputs of a class lie together, in the order of `CLASSES`.
    outputs_mv: Values

    @property
    def digest(self) -> str:
        return digest_of([self.gains, self.features_mv, self.outputs_mv])

    @property
    def identifier(self) -> str:
        return f"{self.digest}, as in Amirshahi 2019, trained on {self.trained_on}"

    def arrays(self) -> dict[str, np.ndarray]:
        weights = {"gains": self.gains, "features_mv": self.features_mv, "outputs_mv": self.outputs_mv}
        return weights | self.design.arrays()

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "PaperClassifier":
        def checked(name: str, shape: tuple[int, ...], maximum: float) -> Values:
            values = arrays.get(name)
            if values is None or values.shape != shape or not ((values >= 0) & (values <= maximum)).all():
                raise ValueError(f"'{name}' is no array of shape {shape} with values from 0 to {maximum:g}")
            return values.astype(np.float64)

        design = Design.from_arrays(arrays)
        return cls(
            design,
            checked("gains", (design.signed_windows,), _MAX_GAIN),
            checked("features_mv", design.features_shape, MAX_WEIGHT_MV),
            checked("outputs_mv", design.outputs_shape, MAX_WEIGHT_MV),
            trained_on=trained_on,
        )

    def network(self) -> Network:
        """With fixed weights, and without the inhibitory layer, which is there only in training."""
        features = network.feature_layers(self.design, self.gains, self.features_mv)
        return network.with_outputs(self.design, features, self.outputs_mv)

    def labeller(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> Labeller:
        return PaperLabeller(self.design, backend, fs_hz, start_s)

    def label(self, backend: Backend, recording: Recording, beats: Measured) -> Labels:
        labelled = PaperLabeller(self.design, backend, recording.fs_hz, recording.start_s).label(*beats)
        return np.array([beat.label for beat in labelled], "U1")

    def host_work(self, fs_hz: float, duration_s: float, beats: int, _encoder: Encoder) -> HostWork:
        """The filter, and for each beat its median, its scale and a random draw for each input cell."""
        filtering = duration_s * (filtering_operations(fs_hz, *encoder.BAND_HZ) + 4 * encoder.FS_HZ)
        return HostWork(operations=filtering + beats * (8 * SEGMENT_SAMPLES + 10 * self.design.channels))

    measure = staticmethod(encoder.cut_recording)

    @staticmethod
    def learning_networks() -> list[Network]:
        return network.learning_networks(DESIGN)

    @classmethod
    def examples(
        cls, record: AnnotatedRecord, every_lead: bool, subject: str = "", measure: Any = None
    ) -> list[Examples]:
        """Only those of the first lead, since the paper reads one."""
        return super().examples(record, False, subject, measure)

    @classmethod
    def untrained(cls, pool: Pool, settings: TrainingSettings) -> "Training[PaperClassifier]":
        settings.report(0, None)
        gains, gaussian_activity = training.learn_gains(DESIGN, pool, settings.deploy, settings.rng)
        features_mv, feature_activity = training.learn_features(DESIGN, gains, pool, settings.deploy, settings.rng)
        outputs_mv = training.initial_outputs(DESIGN, settings.rng)
        start = cls(DESIGN, gains, features_mv, outputs_mv, trained_on=settings.trained_on)
        activity = {GAUSSIAN: gaussian_activity, FEATURES: feature_activity}
        return Training(start, pool.counts, training.UNSUPERVISED_DRAWS, activity)

    def rewarded(
        self, pool: Pool, draws: int, change_mv: float, settings: TrainingSettings
    ) -> "Training[PaperClassifier]":
        """Train the output layer by R-STDP. `draws` and `change_mv` are ignored: the design has its own."""
        design = self.design
        segments, labels = training.draw_beats(design, pool, design.output_beats, settings.rng)
        with settings.deploy(network.feature_layers(design, self.gains, self.features_mv)) as front:
            recorded = [with_reset(spikes) for spikes in present(design, front, segments, settings.rng, FEATURES)]
        outputs_mv, output_activity = training.learn_outputs(design, self.outputs_mv, recorded, labels, settings)
        activity = {"recording": front.activity, OUTPUT: output_activity}
        return Training(replace(self, outputs_mv=outputs_mv), pool.counts, len(labels) * design.output_epochs, activity)


def paper_preset(name: str) -> Preset:
    """The paper takes the beats as given, so the detector of `assisted` finds them."""
    return replace(shipped_preset("assisted"), name=name, classifier=PaperClassifier.load(), is_paper=True)
