"""The preset of Amirshahi 2019 under a beat protocol, on Loihi 2, and with a conventional readout of each layer."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.results.cache import ROOT, SOURCE, cached
from spikebeat.backends import Activity, Run, deploy
from spikebeat.energy import load_energy_models
from spikebeat.papers.amirshahi2019.classifier import PaperClassifier, PaperLabeller
from spikebeat.papers.amirshahi2019.encoder import STEPS_PER_BEAT
from spikebeat.papers.amirshahi2019.network import ENCODER, FEATURES, GAUSSIAN
from spikebeat.tasks.ecg.classifiers.learning import Pool
from spikebeat.tasks.ecg.evaluate import protocols
from spikebeat.tasks.ecg.evaluate.methods import RetrainingMethod
from spikebeat.tasks.ecg.evaluate.protocols import summarise_evaluation
from spikebeat.tasks.ecg.evaluate.scores import Confusion, compare_labels
from spikebeat.tasks.ecg.reference import AnnotatedRecord

SEGMENT = "segment"
LAYERS = (ENCODER, GAUSSIAN, FEATURES)
#: Among the probes: the network's own labels in floating point, and in the integers of Loihi 2.
OWN = "own"
ON_CHIP = "loihi2"
#: By protocol. The probes use only the first seed.
_SEEDS = {"patient-specific": [0, 1, 2], "inter-patient": [0]}
_MADE_BY = [
    *(SOURCE / name for name in ("papers/amirshahi2019", "tasks/ecg/evaluate", "tasks/ecg/encoders/front_end.py")),
    *(SOURCE / "backends/floating/kernel.py", ROOT / "energy_models/cxquad.toml", Path(__file__)),
]


def summary(data: Path, protocol_name: str) -> dict[str, Any]:
    """The JSON of `evaluate beats --preset amirshahi2019`, at annotated beats, with `probes` added."""
    protocol, seeds = protocols.PROTOCOLS[protocol_name], _SEEDS[protocol_name]

    def compute() -> dict[str, Any]:
        emulator = deploy("emulator", "cpu")
        method = _Probed(protocol.personal_s) if protocol.personal_s else RetrainingMethod(PaperClassifier, emulator)
        outcomes = protocols.evaluate(protocol, data, method, seeds)
        probes = {name: confusion.counts.tolist() for name, confusion in getattr(method, "probes", {}).items()}
        models = load_energy_models(())
        figures = summarise_evaluation(protocol, "emulator", seeds, outcomes, models, method.operations)
        return figures | {"probes": probes}

    return cached("papers", f"amirshahi2019-{protocol_name}", compute, _MADE_BY)


class _Probed(RetrainingMethod):
    """Labels as its parent does. It also fits a logistic regression to each stage, on the network's training beats."""

    def __init__(self, from_s: float) -> None:
        super().__init__(PaperClassifier, deploy("emulator", "cpu"))
        self._from_s, self._seed = from_s, 0
        self.probes: dict[str, Confusion] = defaultdict(Confusion)

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> Any:
        self._seed = seed
        return super().train(records, seed)

    def label(self, model: Any, record: AnnotatedRecord, times_s: np.ndarray) -> tuple[np.ndarray, Activity]:
        from sklearn.linear_model import LogisticRegression

        if self._seed:
            return super().label(model, record, times_s)
        beats = Pool.of(model[0])
        _, _, taught = self._watched(model, np.zeros(len(beats.labels)), beats.values)
        labels, activity, seen = self._watched(model, times_s, self.measure(record.recording, times_s))
        on_chip, _ = RetrainingMethod(PaperClassifier, deploy("emulator", ON_CHIP)).label(model, record, times_s)
        for name, given in ((OWN, labels), (ON_CHIP, on_chip)):
            self.probes[name] += compare_labels(record.reference, times_s, given, self._from_s)
        for stage, values in taught.items():
            middle, spread = values.mean(axis=0), np.sqrt(values.var(axis=0).sum())
            probe = LogisticRegression(C=10, max_iter=300).fit((values - middle) / spread, beats.labels)
            given = probe.predict((seen[stage] - middle) / spread)
            self.probes[stage] += compare_labels(record.reference, times_s, given, self._from_s)
        return labels, activity

    def _watched(
        self, model: Any, times_s: np.ndarray, segments: np.ndarray
    ) -> tuple[np.ndarray, Activity, dict[str, np.ndarray]]:
        counts = defaultdict(list)

        def probed(stimulus: np.ndarray) -> Run:
            run, inputs = backend.run(stimulus), backend.program.input_slices
            for layer in LAYERS:
                spikes = (stimulus[:, inputs[layer]] if layer in inputs else run.spikes[layer]).view(np.uint8)
                counts[layer].append(spikes.reshape(-1, STEPS_PER_BEAT, spikes.shape[1]).sum(axis=1, dtype=np.uint8))
            return run

        with self._deploy(model[1]().network()) as backend:
            watched = SimpleNamespace(program=backend.program, run=probed)
            beats = PaperLabeller(model[1]().design, watched, protocols.MITDB_FS_HZ).label(times_s, segments)
        stages = {SEGMENT: segments} | {layer: np.concatenate(counts[layer]).astype(float) for layer in LAYERS}
        return np.array([beat.label for beat in beats]), backend.activity, stages
