from dataclasses import replace

import numpy as np
import pytest

import spikebeat
from spikebeat.backends import deploy
from spikebeat.catalogue import load_preset, named_network
from spikebeat.compiler import check_fit
from spikebeat.runner.single import Runner
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_recording
from spikebeat.tasks.ecg.classifiers.learning import Measured
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.estimates import estimate
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Settings
from tests.heartbeats import draw

FS_HZ = 360


@pytest.fixture(scope="module")
def troubled(demo_ecg):
    """With a flat start, and a gap too long for the beats on its two sides to be neighbours."""
    samples = demo_ecg[0][225 * FS_HZ : 265 * FS_HZ].copy()
    samples[:FS_HZ], samples[20 * FS_HZ : 26 * FS_HZ] = samples[FS_HZ], np.nan
    return samples


@pytest.fixture(scope="module")
def whole(troubled):
    return spikebeat.analyse(troubled, fs=FS_HZ, backend="emulator")


def test_it_is_one_program_whose_parts_pay_once_for_the_cores_that_they_use(whole):
    (program,) = Runner(EcgTask, Settings(backend="emulator")).task.programs.values()
    assert (program.name, program.cores) == ("heart", 7)
    assert (whole.activity["liquid"].cores, whole.activity["classifier"].cores) == (4, 3)
    assert whole.activity["liquid"].steps == whole.activity["classifier"].steps
    assert whole.energy["loihi2"]["total"].by_operation()["static"] == pytest.approx(7 * 232_000 / 120 * 40)


@pytest.mark.parametrize("target", ["loihi1", "loihi2"])
def test_each_loihi_is_billed_its_own_cores_whichever_ran(troubled, target):
    energy = spikebeat.analyse(troubled[: int(10 * FS_HZ)], fs=FS_HZ, backend="emulator", target=target).energy
    cores = {model: [energy[model][part].cores for part in ("liquid", "classifier")] for model in ("loihi", "loihi2")}
    assert cores == {"loihi": [1, 0], "loihi2": [4, 3]}


def test_its_parts_are_the_liquid_and_the_classifier():
    heart, liquid, classifier = map(named_network, ("heart", "liquid", "classifier"))
    assert list(heart.projections) == [*liquid.projections, *classifier.projections]
    assert liquid.projections["liquid->liquid"].delays_ms.max() > 300
    assert all(check_fit(heart, chip).fits for chip in ("loihi1", "loihi2"))


def test_each_beat_is_a_spike_of_the_output_neuron(whole):
    excerpt, beats = whole.detail.excerpts[0], whole.beats
    spikes_s = excerpt.spikes_start_s + 0.008 * excerpt.spikes["beat"][:, 0]
    latency_s = load_preset("default").detector.latency_ms / 1000
    times_s = beats.between(excerpt.start_s, excerpt.start_s + 9).times_s
    assert len(times_s) > 5
    assert all(np.abs(spikes_s - time_s - latency_s).min() < 1e-6 for time_s in times_s)


@pytest.mark.parametrize(("silenced", "labels"), [("liquid->beat", set()), ("code->output", {"N"})])
def test_without_its_synapses_an_output_gives_nothing(troubled, whole, silenced, labels):
    runner = Runner(EcgTask, Settings(backend="emulator"))
    heart = runner.task.programs["heart"]
    cut = tuple(
        replace(each, weights=each.weights * (f"{each.source}->{each.target}" != silenced))
        for each in heart.projections
    )
    runner.task.programs["heart"] = replace(heart, projections=cut)
    assert set(runner.run_recording(open_recording(troubled, fs_hz=FS_HZ)).beats.labels) == labels
    assert {"N", "V"} <= set(whole.beats.labels)


def test_its_labels_are_those_that_the_protocols_score(troubled, whole):
    classifier = RstdpClassifier.load()
    recording, times_s = open_recording(troubled, fs_hz=FS_HZ), whole.beats.times_s
    beats = Measured(times_s, features_of_recording(recording, times_s))
    with deploy("emulator")(classifier.network()) as backend:
        assert classifier.label(backend, recording, beats).tolist() == list(whole.beats.labels)


@pytest.mark.parametrize("block", [41, pytest.param(1, marks=pytest.mark.slow)])
def test_small_blocks_give_each_beat_within_the_stated_delay_of_the_next(troubled, whole, block):
    given = []
    with spikebeat.Monitor(FS_HZ, backend="emulator") as monitor:
        for start in range(0, len(troubled), block):
            given += [(beat, start / FS_HZ) for beat in monitor.push(troubled[start : start + block]).beats]
        last = monitor.finish().beats
    assert [beat for beat, _ in given] + list(last) == list(whole.beats)
    assert monitor.activity == whole.activity
    for (beat, at_s), next_s in zip(given, whole.beats.times_s[1:], strict=False):
        assert at_s <= min(next_s, beat.time_s + 4) + 1.9


def test_the_host_keeps_to_its_budget_at_75_beats_a_minute():
    steady = draw("N" * 150, fs_hz=360.0, sinus_s=0.8)
    estimates = estimate(spikebeat.analyse(steady.samples, fs=360, backend="emulator"))
    assert 2000 < estimates.off_chip_instructions_per_beat["total"] <= estimates.off_chip_operations_per_beat["total"]
    assert estimates.off_chip["total"].power_uw <= 1.15 * estimates.alternatives["classical_detector"].power_uw


@pytest.mark.xfail(raises=AssertionError, strict=True, reason="It is about 3.8 µJ, of which the host takes 2.3.")
def test_host_and_loihi_keep_to_their_budget_of_energy():
    steady = draw("N" * 150, fs_hz=360.0, sinus_s=0.8)
    estimates = estimate(spikebeat.analyse(steady.samples, fs=360, backend="emulator"))
    assert estimates.with_off_chip["loihi"]["dynamic"].uj_per_beat <= 3.3


def test_the_drawn_classes_are_labelled():
    drawn = draw(fs_hz=250.0)
    beats = spikebeat.analyse(drawn.samples, fs=250, backend="emulator").beats
    np.testing.assert_allclose(beats.times_s, drawn.times_s, atol=0.05)
    assert list(beats.labels[20:]) == drawn.labels[20:].tolist()


def test_in_floating_point_it_finds_the_same_beats(troubled, whole):
    floating = spikebeat.analyse(troubled, fs=FS_HZ, backend="emulator", target="cpu")
    np.testing.assert_allclose(floating.beats.times_s, whole.beats.times_s, atol=0.06)
