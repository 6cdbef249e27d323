from dataclasses import replace

import numpy as np
import pytest

from spikebeat.backends import deploy
from spikebeat.errors import RecordingError
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier, PacedRun, learn_features, random_features
from spikebeat.tasks.ecg.classifiers.learning import Pool, TrainingSettings, wanted_answers
from spikebeat.training.reward import build_learner, teach_examples, try_examples
from tests.heartbeats import MIXED, draw

EMULATOR = deploy("emulator")
SHIPPED = AssistedClassifier.load()
SILENT = replace(SHIPPED, fine_to_output=0 * SHIPPED.fine_to_output, features_to_output=0 * SHIPPED.features_to_output)
PATIENT, LATER = draw().examples, draw(seed=1)


def labels_by(weights, drawn):
    with EMULATOR(weights.network()) as backend:
        return PacedRun(backend, weights.code).label(drawn.measured, 0)


@pytest.mark.slow
def test_training_from_nothing_labels_other_beats_and_follows_its_seed():
    first, again, other = (
        AssistedClassifier.train([PATIENT], TrainingSettings(EMULATOR, "drawn", seed)) for seed in (0, 0, 1)
    )
    assert labels_by(first.weights, LATER)[20:].tolist() == LATER.labels[20:].tolist()
    assert first.weights.digest == again.weights.digest != other.weights.digest
    assert first.beats == {label: MIXED.count(label) for label in "NSV"}
    assert all(activity.weight_updates for activity in first.activity.values())


def test_personalising_overrules_the_shipped_answer_and_changes_the_output_layer_alone():
    def early_is_normal(examples):
        return examples._replace(labels=np.where(examples.labels == "S", "N", examples.labels))

    adapted = SHIPPED.personalise([early_is_normal(PATIENT)], TrainingSettings(EMULATOR, "drawn")).weights
    assert "S" in labels_by(SHIPPED, LATER)
    assert labels_by(adapted, LATER).tolist() == early_is_normal(LATER).labels.tolist()
    assert (adapted.coarse_to_features == SHIPPED.coarse_to_features).all()
    assert not adapted.fine_to_output[~adapted.fine_synapses].any()
    assert adapted.trained_on == f"{SHIPPED.trained_on}; then on drawn"


def test_a_trial_asks_for_teaching_only_where_an_answer_lacks_the_margin():
    wanted = wanted_answers(np.array(["N", "V", "Q"]))
    # Each of V's 48 active synapses gives 28 mV, which clears 256 + 1,024. S's 64 give -10 each, short of 256 - 1,024.
    weights = replace(SILENT, fine_to_output=(SHIPPED.fine_synapses * [[28], [-10], [-30]]).astype(np.int16))
    layer = weights.output_layer(PATIENT.values[:3])
    with EMULATOR(build_learner(layer, 1)) as backend:
        assert try_examples(backend, layer, np.arange(3), wanted).tolist() == [[-1, -1, 0], [0, 0, 0], [0, 0, 0]]
        assert (backend.weights_mv("fine->output") == weights.fine_to_output).all()


def test_teaching_moves_the_beat_s_own_synapses_by_a_millivolt_with_the_reward_s_sign():
    beats = SHIPPED.code.encode(PATIENT.values[[30] * 100])
    layer = SILENT.output_layer(PATIENT.values[[30] * 100])
    with EMULATOR(build_learner(layer, 1)) as backend:
        teach_examples(backend, layer, np.arange(100), np.tile(np.int8([1, -1, 0]), (100, 1)))
        learned = backend.weights_mv("fine->output")
    active = np.isin(np.arange(SILENT.code.fine_channels), beats.fine[0]) & SILENT.fine_synapses
    np.testing.assert_allclose(learned, active * [[100], [-100], [0]], rtol=0.25)


def test_stdp_finds_the_kinds_of_beat_without_labels():
    rng = np.random.default_rng(0)
    kinds = rng.integers(3, size=1500)
    bins = np.where(rng.random((1500, 37)) < 0.1, rng.integers(3, size=(1500, 37)), kinds[:, None])
    beats = (3 * np.arange(37) + bins).astype(np.int16)

    def best_agreements(weights):
        spikes = weights.T[beats].sum(axis=1) > 5000
        return [(spikes == (kinds == kind)[:, None]).mean(axis=0).max() for kind in range(3)]

    start = random_features(111, rng)
    assert min(best_agreements(start)) < 0.95 < 0.99 < min(best_agreements(learn_features(start, beats, EMULATOR)[0]))


def test_rare_classes_and_quiet_patients_are_drawn_more_than_their_share():
    labels, patients = np.repeat(["N", "V", "V"], [9000, 960, 40]), np.repeat([0, 0, 1], [9000, 960, 40])
    drawn = Pool(np.empty((10000, 0)), labels, patients).draw(100_000, np.random.default_rng(0))
    ventricular = drawn[labels[drawn] == "V"]
    assert len(ventricular) / len(drawn) == pytest.approx(1 / (1 + 9**0.8), rel=0.03)
    assert patients[ventricular].mean() == pytest.approx(1 / (1 + 24 * (1000 / 80) ** -0.7), rel=0.05)


def test_a_second_lead_does_not_count_as_more_beats():
    few = PATIENT._replace(values=PATIENT.values[:25], labels=PATIENT.labels[:25])
    with pytest.raises(RecordingError, match="25 beats are labelled"):
        AssistedClassifier.train([few, few], TrainingSettings(EMULATOR, "drawn"))
