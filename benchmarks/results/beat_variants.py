"""The classifier of `assisted` with one part changed. Each variant gets the same code and the same draws."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.results.beats import ANNOTATED, ASSISTED, EMULATOR, SEEDS, cached_scores, energy_cell, f1_cells, summary
from benchmarks.results.markdown import table
from spikebeat.energy import load_energy_models
from spikebeat.tasks.ecg.assisted.beat_code import CodedBeats, Grids
from spikebeat.tasks.ecg.assisted.classifier import FEATURE_NEURON, AssistedClassifier
from spikebeat.tasks.ecg.classifiers.learning import (
    CHANGE_MV,
    OUTPUT_CLASSES,
    OUTPUT_NEURON,
    TRAINING_DRAWS,
    Pool,
    labels_of,
    wanted_answers,
)
from spikebeat.tasks.ecg.evaluate import protocols
from spikebeat.tasks.ecg.evaluate.methods import Method
from spikebeat.tasks.ecg.evaluate.protocols import summarise_evaluation
from spikebeat.tasks.ecg.reference import AnnotatedRecord
from spikebeat.tasks.task import no_progress
from spikebeat.training.reward import EXAMPLES_PER_ROUND, MARGIN_MV, learn_by_reward

#: From weights before any learning, the same after STDP, and the measures and labels of the draws.
Variant = Callable[[AssistedClassifier, AssistedClassifier, np.ndarray, np.ndarray], AssistedClassifier]


class VariantMethod(Method):
    def __init__(self, variant: Variant) -> None:
        super().__init__(AssistedClassifier, EMULATOR)
        self._variant, self.measure = variant, ASSISTED.measure

    def train(self, records: Sequence[AnnotatedRecord], seed: int) -> AssistedClassifier:
        pool, how = Pool.of(self.examples(records, every_lead=True)), self.how(seed)
        untrained = AssistedClassifier.before_learning(pool, how)
        with_features = untrained.with_features(pool, how).weights
        drawn = pool.draw(TRAINING_DRAWS, how.rng)
        return self._variant(untrained, with_features, pool.values[drawn], pool.labels[drawn])

    def label(self, model: AssistedClassifier, record: AnnotatedRecord, times_s: np.ndarray) -> tuple:
        if model.fine_to_output.dtype.kind == "i":
            return super().label(model, record, times_s)
        beats = model.code.encode(self.measure(record.recording, times_s))
        return labels_of(_drive_mv(model, beats) > OUTPUT_NEURON.threshold_mv), None


def _rewarded(start: AssistedClassifier, values: np.ndarray, labels: np.ndarray, **judging: Any) -> AssistedClassifier:
    layer, wanted = start.output_layer(values), wanted_answers(labels)
    return start.with_outputs(learn_by_reward(layer, wanted, EMULATOR, CHANGE_MV, no_progress, **judging)[0])


def _random_features(untrained: AssistedClassifier, _: AssistedClassifier, *draws: np.ndarray) -> AssistedClassifier:
    return _rewarded(untrained, *draws)


def _no_features(untrained: AssistedClassifier, _: AssistedClassifier, *draws: np.ndarray) -> AssistedClassifier:
    return _rewarded(replace(untrained, coarse_to_features=0 * untrained.coarse_to_features), *draws)


def _features_alone(_: AssistedClassifier, start: AssistedClassifier, *draws: np.ndarray) -> AssistedClassifier:
    """What is left of the fine code is the same for every beat, and serves as a bias."""
    constant = Grids(np.zeros((8, 1), np.int64), np.full((8, 1, 1), np.inf))
    code = replace(start.code, shape=constant, rhythm=constant)
    silent = np.zeros((len(OUTPUT_CLASSES), code.fine_channels), np.int16)
    return _rewarded(replace(start, code=code, fine_to_output=silent), *draws)


def _blind_teaching(
    _: AssistedClassifier, start: AssistedClassifier, values: np.ndarray, labels: np.ndarray
) -> AssistedClassifier:
    def teach_all(backend: object, layer: object, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return wanted

    return _rewarded(start, values, labels, judge=teach_all)


def _floating_point(
    _: AssistedClassifier, start: AssistedClassifier, values: np.ndarray, labels: np.ndarray
) -> AssistedClassifier:
    """The same rule in NumPy, with no rounding and no bound on a weight."""
    coded, wanted, synapses = start.code.encode(values), wanted_answers(labels), start.fine_synapses
    from_features, from_fine = start.features_to_output.astype(float), start.fine_to_output.astype(float)
    now = replace(start, features_to_output=from_features, fine_to_output=from_fine)
    sums, rounds = [0 * from_features, 0 * from_fine], range(0, len(labels), EXAMPLES_PER_ROUND)
    averaged = rounds[len(rounds) // 2 :]
    for first in rounds:
        beats, answers = coded.take(rows := slice(first, first + EXAMPLES_PER_ROUND)), wanted[rows]
        lead_mv = answers * (_drive_mv(now, beats) - OUTPUT_NEURON.threshold_mv)
        changes_mv = CHANGE_MV * answers * (lead_mv < MARGIN_MV)
        from_features += changes_mv.T @ _features(now, beats)
        np.add.at(from_fine.T, beats.fine, changes_mv[:, None, :] * synapses.T[beats.fine])
        if first in averaged:
            sums = [sums[0] + from_features, sums[1] + from_fine]
    return replace(start, features_to_output=sums[0] / len(averaged), fine_to_output=sums[1] / len(averaged))


def _four_bits(_: AssistedClassifier, start: AssistedClassifier, *draws: np.ndarray) -> AssistedClassifier:
    def cut(weights: np.ndarray) -> np.ndarray:
        return (32 * np.clip(np.rint(weights / 32), -8, 7)).astype(np.int16)

    learned = _rewarded(start, *draws)
    return replace(
        learned, features_to_output=cut(learned.features_to_output), fine_to_output=cut(learned.fine_to_output)
    )


def _features(weights: AssistedClassifier, beats: CodedBeats) -> np.ndarray:
    return weights.coarse_to_features.T[beats.coarse].sum(axis=1) > FEATURE_NEURON.threshold_mv


def _drive_mv(weights: AssistedClassifier, beats: CodedBeats) -> np.ndarray:
    return weights.fine_to_output.T[beats.fine].sum(axis=1) + _features(weights, beats) @ weights.features_to_output.T


VARIANTS: dict[str, Variant] = {
    "STDP: features left random": _random_features,
    "STDP: no feature layer": _no_features,
    "STDP: feature layer alone, no fine code": _features_alone,
    "Reward: every beat is taught, right or wrong": _blind_teaching,
    "Quantisation: output layer in floating point": _floating_point,
    "Quantisation: output weights cut to 4 bits": _four_bits,
}


def tables(data: Path) -> dict[str, str]:
    protocol = protocols.PROTOCOLS["inter-patient"]

    def scored(variant: Variant) -> dict[str, Any]:
        outcomes = protocols.evaluate(protocol, data, VariantMethod(variant), SEEDS)
        return summarise_evaluation(protocol, None, SEEDS, outcomes, load_energy_models(None), ASSISTED.operations)

    summaries = {"**Unchanged**": summary(data, protocol.name, "assisted")}
    for name, variant in VARIANTS.items():
        summaries[name] = cached_scores(data, f"ablation{variant.__name__}", partial(scored, variant), [Path(__file__)])
    rows = []
    for name, each in summaries.items():
        rows.append([name, *f1_cells(each), energy_cell(each[ANNOTATED], "cxquad", "events")])
    header = ["Inter-patient, annotated beats", "VEB F1", "SVEB F1", "µJ a beat: `cxquad`, events"]
    return {"beats-assisted-ablation": table(header, rows)}
