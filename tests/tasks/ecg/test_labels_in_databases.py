"""Labels and episodes of real patients. Where the shipped weights have seen a record, the test's name says so."""

from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest

import spikebeat
from spikebeat.backends import deploy
from spikebeat.runner.single import Runner
from spikebeat.signals import open_recording
from spikebeat.signals.databases import database_folder
from spikebeat.tasks.ecg.classifiers import rstdp
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.evaluate.episodes import (
    EpisodeScore,
    af_of_intervals,
    labels_in_rhythms,
    score_by_time,
    score_strip,
)
from spikebeat.tasks.ecg.evaluate.methods import Method
from spikebeat.tasks.ecg.evaluate.scores import Confusion, compare_labels
from spikebeat.tasks.ecg.findings import AF, VENTRICULAR
from spikebeat.tasks.ecg.reference import open_annotated, read_reference, read_rhythms
from spikebeat.tasks.ecg.task import ScoredEcgTask
from spikebeat.tasks.task import Settings

pytestmark = pytest.mark.database
EMULATOR = deploy("emulator")
#: What release 0.1.0 gives on 118e06.
RELEASED_FALSE_V = 93


@pytest.fixture(scope="module")
def run():
    with Runner(ScoredEcgTask, Settings(backend="emulator")) as runner:
        yield lambda path, **span: runner.run_recording(open_recording(path, **span))


@pytest.fixture
def unpacked(data_dir):
    with ExitStack() as folders:
        yield lambda name: folders.enter_context(database_folder(data_dir, name))


def confusion(result, path):
    return compare_labels(read_reference(path), result.beats.times_s, result.beats.labels)


def test_the_block_of_the_training_record_231_is_not_s(run, data_dir):
    assert run(data_dir / "mitdb/231").beats.counts()["S"] <= 10  # release 0.1.0 gives 195, and 1 is annotated


def test_the_training_record_107_is_paced(run, data_dir):
    beats = run(data_dir / "mitdb/107").beats
    assert beats.counts()["Q"] >= 0.9 * len(beats)


def test_a_v_in_the_first_seconds_is_v_or_q(run, data_dir):
    reference, labels = read_reference(record := data_dir / "mitdb/208"), Counter()
    for attempt, beat in enumerate(np.flatnonzero(reference.labels == "V")[10:-20:20]):
        start_s, time_s = reference.times_s[beat - attempt % 4] - 0.35, reference.times_s[beat]
        labels.update(run(record, from_s=start_s, to_s=start_s + 10).beats.between(time_s - 0.15, time_s + 0.15).labels)
    assert labels["V"] + labels["Q"] >= 0.9 * labels.total() >= 36


def test_false_v_in_electrode_noise_are_a_fifth_of_the_release_s(run, data_dir):
    record = data_dir / "nstdb/118e06"
    assert confusion(run(record), record).score("V").false <= RELEASED_FALSE_V / 5


def test_irregular_beats_in_af_are_not_s(run, data_dir):
    result = run(record := data_dir / "mitdb/219")
    labels = labels_in_rhythms(result.beats, read_rhythms(record), AF)
    assert labels["S"] <= 0.02 * labels.total()
    spans = [episode for episode in result.episodes if episode.kind == AF]
    assert spans
    assert not any("S" in result.beats.between(span.start_s, span.end_s).labels for span in spans)


def test_beats_of_ventricular_rhythms_in_training_records_are_seldom_n_or_s(run, unpacked):
    records = sorted(unpacked("vfdb").glob("*.hea"))
    labels = sum((labels_in_rhythms(run(path).beats, read_rhythms(path), VENTRICULAR) for path in records), Counter())
    assert labels["N"] + labels["S"] <= 0.25 * labels.total()


def test_af_from_the_intervals_of_afdb(unpacked):
    classifier, score = RstdpClassifier.load(), EpisodeScore()
    for path in sorted(unpacked("afdb").glob("*.hea")):
        times_s = read_reference(path, "qrs").times_s
        episodes = af_of_intervals(classifier, EMULATOR, times_s)
        score += score_by_time(episodes, read_rhythms(path), AF, times_s[0], times_s[-1])
    assert score.sensitivity >= 97 and score.specificity >= 96


def test_af_in_hand_held_strips_that_were_not_trained_on(run, unpacked):
    seen, score = set(RstdpClassifier.load().records), EpisodeScore()
    for path in sorted(unpacked("handheld").glob("*.hea")):
        if f"handheld/{path.stem}" not in seen:
            result = run(path)
            score += score_strip(result.episodes, read_rhythms(path), AF, result.duration_s)
    assert score.f1 >= 80


def test_a_paced_patient_and_incart_with_weights_that_have_seen_neither(data_dir, unpacked, monkeypatch):
    monkeypatch.setattr(rstdp, "_TRAINING_DRAWS", 60_000)
    numbers = 102, 104, 217, 100, 106, 109, 111, 119, 200, 203, 209, 214, 220, 223, 233
    weights = Method(RstdpClassifier, EMULATOR).train([open_annotated(data_dir / f"mitdb/{n}") for n in numbers], 0)
    with Runner(ScoredEcgTask, Settings(backend="emulator", classifier=weights)) as runner:
        paced = confusion(runner.run(data_dir / "mitdb/107"), data_dir / "mitdb/107").counts[4]
        incart = sum((confusion(runner.run(path), path) for path in unpacked("incart").glob("*.hea")), Confusion())
    assert paced[0] < 0.25 * paced.sum()
    assert incart.score("V").f1 >= 89 and incart.score("S").f1 >= 35


@pytest.mark.lengthy
def test_incart_with_all_training_records_but_its_test_patients(data_dir):
    (row,) = spikebeat.benchmark(["default"], data=data_dir, protocol="incart")
    assert row.retrained and not row.classifier_seen
    assert row.veb_f1 >= 92 and row.sveb_f1 >= 35
