"""Atrial fibrillation, the labels around episodes, and the scores of episodes, on drawn ECGs."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat.backends import deploy
from spikebeat.runner.storage import load_result
from spikebeat.tasks.ecg.classifiers.af import EVIDENCE_THRESHOLD, LEAK_PER_STEP, AfEpisodes, AfWeights, add_af_neurons
from spikebeat.tasks.ecg.classifiers.feature_stream import FeatureStream
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.evaluate.episodes import (
    EpisodeScore,
    af_of_intervals,
    labels_in_rhythms,
    score_by_time,
    score_strip,
)
from spikebeat.tasks.ecg.findings import AF, PAUSE, VENTRICULAR, Beats, Episode, Findings
from spikebeat.tasks.ecg.reference import Rhythm
from tests.command import spikebeat_command
from tests.heartbeats import draw, paroxysm, write_drawn

EMULATOR = deploy("emulator")
FORMAT_2 = Path(__file__).with_name("files") / "classifier-format-2.npz"


def labels_of(drawn, **flags):
    classifier = RstdpClassifier.load()
    with EMULATOR(classifier.network()) as backend:
        findings = Findings(tuple(drawn.times_s), (), (), np.inf, **flags)
        return "".join(
            beat.label for beat in classifier.labeller(backend, drawn.fs_hz).push(drawn.samples, findings, True)
        )


def merged(spikes, end_s=None, labels=""):
    """A beat each second, from 1 s on. `af` spikes for those marked 1."""
    merger, beats = AfEpisodes(), enumerate(zip(spikes, labels.ljust(len(spikes), "N"), strict=True), 1)
    found = [found for time_s, (spike, label) in beats for found in merger.add_beat(time_s, label, spike == "1")]
    return [(episode.start_s, episode.end_s) for episode in found + merger.finish(end_s or len(spikes) + 1)]


@pytest.fixture(scope="module")
def with_af():
    drawn = paroxysm()
    return drawn, spikebeat.analyse(drawn.samples, fs=drawn.fs_hz, backend="emulator")


def test_a_paroxysm_of_af_is_one_episode_without_s_beats(with_af):
    drawn, result = with_af
    (episode,) = result.episodes
    assert episode.kind == AF
    assert (episode.start_s, episode.end_s) == pytest.approx(
        drawn.times_s[[40, 140]].tolist(), abs=11
    )  # the time constant
    assert "S" not in result.beats.between(episode.start_s, episode.end_s).labels
    assert result.summary.af_percent == pytest.approx(100 * episode.duration_s / result.duration_s)
    assert result.to_json()["episodes"] == [{"kind": "af", "start_s": episode.start_s, "end_s": episode.end_s}]


def test_a_monitor_on_lava_gives_the_same_episode_when_it_is_over(with_af):
    drawn, result = with_af
    with spikebeat.Monitor(drawn.fs_hz, backend="lava") as monitor:
        given = [episode for block in np.array_split(drawn.samples, 9) for episode in monitor.push(block).episodes]
        assert (tuple(given), monitor.finish().episodes) == (result.episodes, ())


def test_a_stored_result_keeps_its_episodes_and_one_without_the_key_looked_for_none(with_af, tmp_path):
    stored = with_af[1].to_json()
    (tmp_path / "new.json").write_text(json.dumps(stored))
    assert load_result(tmp_path / "new.json").summary == with_af[1].summary
    (tmp_path / "old.json").write_text(json.dumps({key: stored[key] for key in stored if "episode" not in key}))
    assert load_result(tmp_path / "old.json").summary.af_percent is None


@pytest.mark.parametrize("choice", [{"classifier": FORMAT_2}, {"classify": False}])
def test_without_the_neuron_af_is_not_looked_for(with_af, choice):
    result = spikebeat.analyse(with_af[0].samples[:3000], fs=with_af[0].fs_hz, backend="emulator", **choice)
    assert AF not in result.episode_kinds
    assert result.summary.af_percent is None


def test_stored_weights_keep_the_name_and_the_neurons_that_they_had():
    old = RstdpClassifier.load(FORMAT_2)
    assert old.identifier == "917c94cbd8b1, trained on a drawn ECG"
    assert {name: population.size for name, population in old.network().populations.items()} == {"output": 3}
    assert AfWeights.load(FORMAT_2.with_name("af-format-1.npz")).weights.shape == (18 * 27,)


@pytest.mark.slow
@pytest.mark.parametrize(("file_format", "kinds"), [("nir", [AF]), ("netx", [])])
def test_an_exported_classifier_finds_af_if_its_format_holds_the_neurons(with_af, tmp_path, file_format, kinds):
    (drawn, own), path = with_af, tmp_path / f"exported.{file_format[:3]}"
    done = spikebeat_command("export", "classifier", "--format", file_format, "--out", path)
    assert (done.status, "left out" in done.err) == (0, not kinds)
    result = spikebeat.analyse(drawn.samples, fs=drawn.fs_hz, backend="emulator", classifier=path)
    assert (AF in result.episode_kinds, result.episodes) == (bool(kinds), own.episodes * len(kinds))


def write_paroxysms(folder):
    import wfdb

    drawn = paroxysm()
    marks = np.rint(drawn.times_s * 128).astype(int)
    for name in "abcdefgh":
        write_drawn(folder, name, drawn)
        samples, symbols = np.insert(marks, [40, 140], marks[[40, 140]]), np.insert(drawn.labels, [40, 140], "+")
        notes = np.insert(np.full(190, "", "U5"), [40, 140], ["(AFIB", "(N"]).tolist()
        wfdb.wrann(name, "atr", samples, symbols.tolist(), aux_note=notes, write_dir=str(folder))


@pytest.mark.slow
def test_train_af_learns_the_annotated_rhythm_and_a_new_classifier_takes_it_over(tmp_path):
    drawn, out = paroxysm(), tmp_path / "af.npz"
    record = write_drawn(tmp_path, "mixed", draw())
    assert "both in and outside AF" in spikebeat_command("train", "af", record, "--out", out).err
    write_paroxysms(tmp_path)
    assert spikebeat_command("train", "af", *tmp_path.glob("*.hea"), "--out", out).status == 0
    assert spikebeat_command("train", "classifier", record, "--af", out, "--out", tmp_path / "own.npz").status == 0
    own = RstdpClassifier.load(tmp_path / "own.npz")
    assert (own.af_weights.tolist(), len(own.records)) == (AfWeights.load(out).weights.tolist(), 9)
    (episode,) = af_of_intervals(own, EMULATOR, drawn.times_s)
    assert episode.start_s < drawn.times_s[90] < episode.end_s < drawn.times_s[-1]


@pytest.mark.parametrize("beats", ["N" * 90, "NV" * 45, "NNS" * 30, "NNNNV" * 18])
def test_sinus_rhythm_and_ectopic_beats_are_no_af(beats):
    assert af_of_intervals(RstdpClassifier.load(), EMULATOR, draw(beats).times_s) == []


def test_af_spikes_once_a_beat_while_the_leaky_sum_of_earlier_beats_is_above_its_threshold():
    rng, network = np.random.default_rng(0), spikebeat.Network(0.008)
    weights, steps = 2 * np.arange(-13, 14), 20 * np.arange(300)
    cells = np.concatenate([rng.integers(14, 27, 150), rng.integers(13, size=150)])
    network.add_input("code", 27)
    add_af_neurons(network, "code", weights)
    spikes = np.zeros((6000, 27), bool)
    spikes[steps, cells] = True
    with EMULATOR(network) as backend:
        fired = backend.run(spikes).spikes[AF][:, 0]
    sums = np.array([weights[cells[:at]] @ (1 - LEAK_PER_STEP) ** (steps[at] - steps[:at]) for at in range(300)])
    is_clear = np.abs(sums - EVIDENCE_THRESHOLD) > 0.05 * EVIDENCE_THRESHOLD
    assert 50 < fired.sum() == fired[steps + 1].sum() < 250
    assert (fired[steps + 1] == (sums > EVIDENCE_THRESHOLD))[is_clear].all()


def test_spikes_are_merged_and_dated_by_hand():
    assert merged("0" * 19 + "1" * 20 + "000" + "1" * 20 + "0" * 20) == [(20 - 8, 62 - 8)]
    assert merged("0" * 19 + "1" * 25 + "0" * 30) == []
    assert merged("0" * 19 + "1" * 60) == [(12, 80)]
    assert merged("0" * 19 + "1" * 60, end_s=200) == [(12, 79)]
    assert merged("0" * 19 + "1" * 60, labels="N" * 16 + "S") == [(17.001, 80)]
    assert merged("000" + "1" * 7) == [(0, 11)]
    assert merged("0" * 25 + "1" * 4) == []


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(["1N", "0N", "0S"]), st.integers(1, 50)), min_size=1, max_size=8))
def test_episodes_never_overlap_each_other_or_an_s_beat(runs):
    spikes, labels = ("".join(kind[part] * count for kind, count in runs) for part in (0, 1))
    spans = sorted(merged(spikes, labels=labels))
    assert np.all(np.diff([0, *np.ravel(spans), len(spikes) + 1]) >= 0)
    assert not any(start <= at <= end for at, label in enumerate(labels, 1) if label == "S" for start, end in spans)


def test_beats_in_a_ventricular_episode_are_v_and_do_not_become_the_normal_beat():
    truth = "N" * 30 + "V" * 200 + "NNNNNVNNNN"
    drawn = draw(truth, np.array([0.8] * 30 + [0.4] * 200 + [0.8] * 5 + [0.5, 1.1, 0.8, 0.8, 0.8]))
    assert labels_of(drawn, in_ventricular=tuple(30 <= beat < 230 for beat in range(len(truth)))) == truth


def test_no_feature_holds_an_interval_across_an_unusable_stretch():
    drawn = draw("N" * 20)

    def features(lost_s):
        samples = np.insert(drawn.samples, int((drawn.times_s[9] + 0.5) * 128), np.zeros(128 * lost_s))
        findings = Findings(tuple(drawn.times_s + lost_s * (np.arange(20) > 9)), (), (), np.inf)
        return FeatureStream(128, 0).push(samples, findings, True, (), np.arange(20) == 10).values

    np.testing.assert_allclose(features(1), features(2), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("place", range(5))
def test_a_v_among_the_first_beats_is_v_or_q(place):
    assert labels_of(draw("N" * place + "V" + "N" * 9))[place] in "VQ"


def test_conducted_beats_after_block_are_not_s():
    intervals_s = np.array([1.8] * 40 + [0.95] * 40) * np.random.default_rng(0).normal(1, 0.015, 80)
    assert labels_of(draw("N" * 80, intervals_s)) == "N" * 80


def test_scores_by_time_by_strip_and_by_label_by_hand():
    rhythms = [Rhythm(10, 30, "VT"), Rhythm(30, 40, "NOISE"), Rhythm(40, np.inf, "N")]
    episodes = [Episode(VENTRICULAR, 5, 25), Episode(VENTRICULAR, 32, 42), Episode(PAUSE, 50, 60)]
    score = score_by_time(episodes, rhythms, VENTRICULAR, 0, 100)
    assert score == EpisodeScore(15, 7, 5, 63)
    assert ((score + score).sensitivity, score.specificity, score.f1) == (75, 90, pytest.approx(3000 / 42))
    assert score_by_time(episodes, (), VENTRICULAR, 0, 100).flagged == 30
    strip = [Rhythm(0, np.inf, "AFIB")]
    assert score_strip([Episode(AF, 0, 16)], strip, AF, 30) == EpisodeScore(true_positive=1)
    assert score_strip([Episode(AF, 0, 15), replace(episodes[0], start_s=15)], strip, AF, 30).false_negative == 1
    assert labels_in_rhythms(Beats([5, 15, 20, 45], list("NVQN")), rhythms, VENTRICULAR) == {"V": 1, "Q": 1}
