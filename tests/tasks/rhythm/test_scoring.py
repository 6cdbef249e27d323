from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends import Activity
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.rhythm.database import Labelled
from spikebeat.tasks.rhythm.ecg import Ecg, filtered
from spikebeat.tasks.rhythm.scoring import Degradation, Verdict, auroc, evaluate, summarise_scores
from tests.twelve_leads import twelve_leads

ECG = Ecg("a.hea", "a", twelve_leads()[0])


@given(st.lists(st.integers(0, 5), min_size=1, max_size=9), st.lists(st.integers(0, 5), min_size=1, max_size=9))
def test_auroc_is_the_share_of_pairs_in_order(positives, negatives):
    pairs = [(high > low) + (high == low) / 2 for high in positives for low in negatives]
    labels = np.arange(len(positives + negatives)) < len(positives)
    assert auroc(labels, np.array(positives + negatives)) == pytest.approx(np.mean(pairs))


def test_figures_by_hand_and_only_for_classes_that_occur():
    labels, scores = np.zeros((5, 6), bool), np.zeros((5, 6))
    labels[:2, 0], labels[4, 3], labels[:, 5] = True, True, True
    scores[:, 0], scores[4, 3] = (0.9, 0.4, 0.6, 0.7, 0.1), 0.2
    summary = summarise_scores(labels, scores)
    assert summary["classes"] == {
        "AF": {"positives": 2, "auroc": 4 / 6, "precision": 1 / 3, "recall": 0.5, "f1": 0.4},
        "RBBB": {"positives": 1, "auroc": 1, "precision": None, "recall": 0, "f1": 0},
    }
    low, high = summary["mean_auroc_95"]
    assert 0.5 <= low < summary["mean_auroc"] == pytest.approx(5 / 6) and high == 1
    with pytest.raises(SpikebeatError, match="nothing to score"):
        summarise_scores(labels[:2], scores[:2])


def test_a_record_without_a_verdict_stays_in_the_figures():
    examples = [(Labelled(Path(f"{name}.hea"), name, (True,) * 6), ECG) for name in "abc"]
    verdict = Verdict([0.9] * 6, {"net": Activity(0.001, 10, {}, {}, {})}, 2, 20.0)
    answers = iter([verdict, None, verdict])
    evaluation = evaluate(examples, lambda ecgs: (next(answers) for _ in ecgs), Degradation())
    assert (evaluation.scores[:, 0].tolist(), evaluation.unscored) == ([0.9, 0, 0.9], ["b"])
    assert (evaluation.inferences, evaluation.activity["net"].steps) == (4, 20)


def test_leads_are_removed_by_seed_and_record():
    def gone(degradation, ecg=ECG):
        return np.flatnonzero(np.isnan(degradation.apply(ecg).leads).all(axis=1)).tolist()

    five = gone(Degradation(drop_leads=5))
    assert len(five) == 5
    assert five == gone(Degradation(drop_leads=5)) != gone(Degradation(drop_leads=5, seed=1))
    assert five != gone(Degradation(drop_leads=5), Ecg("b.hea", "b", ECG.leads))
    assert gone(Degradation(only_lead="avr")) == [0, 1, 2, *range(4, 12)]


@pytest.mark.parametrize("snr_db", [0, 12])
def test_noise_has_the_power_that_was_asked_for(snr_db):
    noise = Degradation(snr_db=snr_db).apply(ECG).leads - ECG.leads
    np.testing.assert_allclose(10 * np.log10(filtered(ECG.leads).var(axis=1) / noise.var(axis=1)), snr_db, atol=0.4)


@pytest.mark.parametrize("asked", [{"only_lead": "V9"}, {"only_lead": "II", "drop_leads": 1}, {"snr_db": np.nan}])
def test_an_impossible_degradation_is_refused(asked):
    with pytest.raises(SpikebeatError, match=r"Choose|Give"):
        Degradation(**asked)
