import numpy as np
import pytest

from spikebeat.backends import deploy
from spikebeat.energy import price
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier
from spikebeat.tasks.ecg.findings import Findings
from tests.heartbeats import draw

SHIPPED = AssistedClassifier.load()


def label(drawn, backend="emulator", block=10**9):
    with deploy(backend)(SHIPPED.network()) as running:
        labeller, beats = SHIPPED.labeller(running, drawn.fs_hz), []
        for start in range(0, len(drawn.samples), block):
            start_s, stop_s = start / drawn.fs_hz, (start + block) / drawn.fs_hz
            due = drawn.times_s[(drawn.times_s >= start_s) & (drawn.times_s < stop_s)]
            beats += labeller.push(drawn.samples[start : start + block], Findings(tuple(due), (), (), stop_s))
        beats += labeller.push(np.empty(0), Findings((), (), (), stop_s), last=True)
    assert [beat.time_s for beat in beats] == drawn.times_s.tolist()
    return "".join(beat.label for beat in beats), running.activity


@pytest.mark.parametrize(("fs_hz", "sinus_s"), [(128.0, 0.7), (500.0, 1.1)])
def test_the_shipped_weights_label_textbook_beats(fs_hz, sinus_s):
    drawn = draw(fs_hz=fs_hz, sinus_s=sinus_s)
    assert label(drawn)[0] == "".join(drawn.labels)


def test_a_run_of_tachycardia_is_supraventricular_and_exercise_is_not():
    run = draw("N" * 40 + "S" * 150, [0.9] * 40 + [0.45] * 150)
    exercise = draw("N" * 190, [0.9] * 40 + list(np.linspace(0.9, 0.45, 60)) + [0.45] * 90)
    assert label(run)[0][40:].count("S") > 140
    assert label(exercise)[0].count("N") > 186


def test_labels_and_counts_are_those_of_a_calculation_by_hand():
    drawn = draw()
    labels, activity = label(drawn)
    coded = SHIPPED.code.encode(drawn.examples.values)
    features = SHIPPED.coarse_to_features.T[coded.coarse].sum(axis=1) > 5000
    outputs = SHIPPED.fine_to_output.T[coded.fine].sum(axis=1) + features @ SHIPPED.features_to_output.T > 256
    assert labels == "".join("V" if v else "S" if s else "F" if f else "N" for v, s, f in outputs)

    events = (
        np.count_nonzero(SHIPPED.coarse_to_features.T[coded.coarse])
        + np.count_nonzero(SHIPPED.fine_to_output.T[coded.fine])
        + (features @ np.count_nonzero(SHIPPED.features_to_output, axis=0)).sum()
    )
    assert (activity.synaptic_events, activity.spikes) == (events, features.sum() + outputs.sum())
    uj_per_beat = price(activity, "cxquad", beats=len(labels)).events.uj_per_beat
    assert uj_per_beat == pytest.approx((147e-6 * events + 50e-6 * activity.spikes) / len(labels))
    assert uj_per_beat < 0.178


def test_the_steps_between_beats_are_run_whatever_the_blocks():
    drawn = draw("NNNNNNVNN", [0.8] * 4 + [100] + [0.8, 0.5, 1.1, 0.8])
    labels, activity = label(drawn)
    assert activity.steps == len(drawn.samples) / drawn.fs_hz // 0.08
    assert label(drawn, block=333) == (labels, activity)


def test_beats_closer_than_the_network_s_three_steps_queue():
    labels, activity = label(draw("N" * 30, [0.1] * 30))
    assert len(labels) == 30
    assert activity.inputs["coarse"] == 30 * len(SHIPPED.code.coarse.features)


def test_no_beats_cost_steps_alone():
    labels, activity = label(draw("NNN")._replace(times_s=np.empty(0)))
    assert (labels, activity.synaptic_events) == ("", 0)
    assert activity.steps > 0


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["lava", "lava-stock"])
def test_lava_gives_the_same_labels_and_counts(backend):
    drawn = draw("N" * 14 + "VNNNSNNN")
    labels, activity = label(drawn, backend)
    assert set(labels) == {"N", "S", "V"}
    assert (labels, activity) == label(drawn)
