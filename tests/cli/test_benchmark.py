import csv
import json
import tarfile
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import wfdb

import spikebeat
from spikebeat import SpikebeatError
from spikebeat.catalogue import load_preset
from spikebeat.runner import benchmarking, retraining
from spikebeat.runner.systems import systems_of
from spikebeat.tasks.ecg.evaluate import comparison
from spikebeat.tasks.ecg.evaluate.splits import PROTOCOLS, has_seen
from spikebeat.tasks.ecg.findings import Beats
from spikebeat.tasks.ecg.reference import Reference
from spikebeat.tasks.task import Settings
from tests.annotated import FS_HZ, ecg_with, steady_beats_s, write_record
from tests.command import spikebeat_command
from tests.heartbeats import MIXED, draw, write_drawn
from tests.tasks.ecg.test_own_networks import one_layer, peak_detector


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A protocol that trains on drawn record 1 and tests on record 2."""
    write_drawn(tmp_path / "mitdb", "1", draw(seed=1))
    write_drawn(tmp_path / "mitdb", "2", draw(seed=2))
    monkeypatch.setitem(
        PROTOCOLS, "small", replace(PROTOCOLS["inter-patient"], name="small", testing=(2,), training=(1,))
    )
    monkeypatch.setattr(benchmarking, "DS1", (1,))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def rows_of(*words):
    done = spikebeat_command("benchmark", *words, "--json")
    assert done.status == 0, done.err
    return [json.loads(line) for line in done.out.splitlines()]


def late_detector(**metadata):
    """Fires 20 steps of 8 ms after the peak detector does."""
    network = peak_detector()
    network.add_population("beat", 1, network.populations["last"].neuron)
    network.connect("last", "beat", np.ones((1, 1)), delay_ms=160)
    network.metadata |= metadata
    return network


def test_a_row_has_the_labels_and_the_energy_of_run(data):
    ours, theirs = rows_of("default", "pan-tompkins", "--records", "mitdb/2")
    run = spikebeat.analyse("mitdb/2", backend="emulator")
    whole = json.loads(spikebeat_command("run", "mitdb/2", "--backend", "emulator", "--json").out)["whole_system"]
    assert np.sum(ours["confusion"], axis=0)[:5].tolist() == list(run.beats.counts().values())
    assert np.array_equal(run.score.labels.confusion, ours["confusion"]) and run.score.labels.veb.f1 == ours["veb_f1"]
    assert np.sum(ours["confusion"], axis=1)[2] == MIXED.count("V")
    assert (ours["system"], ours["qrs_f1"], ours["fits"]) == ("default", run.score.detection.f1, True)
    assert ours["uj_per_beat"] + ours["static_uj_per_beat"] == pytest.approx(whole["loihi"]["compute_uj_per_beat"])
    assert ours["networks_uj_per_beat"] + ours["host_uj_per_beat"] == pytest.approx(ours["uj_per_beat"])
    assert 0.5 < ours["detector_uj_per_beat"] / ours["networks_uj_per_beat"] < 1
    assert theirs["uj_per_beat"] == pytest.approx(whole["classical_detector"]["compute_uj_per_beat"], rel=0.03)
    assert (theirs["veb_f1"], theirs["fits"]) == (None, None) and theirs["qrs_f1"] > 98


def test_any_recording_is_scored_and_a_refused_one_counts_as_no_beats(tmp_path):
    for name, duration_s in (("long", 61), ("short", 4)):
        beats_s = steady_beats_s(duration_s)
        np.savetxt(tmp_path / f"{name}.csv", ecg_with(beats_s, duration_s), header="Jo Doe ECG", comments="")
        np.savetxt(tmp_path / f"{name}.annotations.csv", beats_s, header="time_s", comments="")
    (row,) = rows_of("low-power", "--records", tmp_path, "--fs", FS_HZ, "--lead", "Jo Doe ECG")
    found, missed = len(steady_beats_s(61)), len(steady_beats_s(4))
    assert row["qrs_se"] == pytest.approx(100 * found / (found + missed))
    assert (list(row["refused"]), row["mape"], row["veb_f1"], row["confusion"]) == (["short"], 0, None, None)
    assert spikebeat.analyse(tmp_path / "long.csv", fs=FS_HZ, to_s=8, backend="emulator").score.labels is None
    assert "Doe" not in json.dumps(row)


def test_a_record_that_cannot_be_read_ends_nothing(tmp_path):
    write_record(tmp_path, "good", 8)
    write_record(tmp_path, "bad", 8).write_text("no header")
    done = spikebeat_command("benchmark", "pan-tompkins", "--records", tmp_path)
    assert done.status == 1 and "1 record" in done.out and "bad.hea" in done.err


def test_a_latency_is_measured_on_the_training_records_and_unknown_training_is_marked(data):
    spikebeat.save_network(late_detector(), "=mine.npz")
    spikebeat.save_network(late_detector(latency_ms=165, records=["mitdb/2"]), "cheat.npz")
    done = spikebeat_command(
        "benchmark", "=mine.npz", "cheat.npz", "--protocol", "small", "--data", ".", "--as-shipped", "--out", "out"
    )
    mine, cheat = map(json.loads, (data / "out/benchmark-small.jsonl").read_text().splitlines())
    assert 150 <= mine["latency_ms"] <= 180 and mine["qrs_f1"] > 90 and cheat["latency_ms"] is None
    assert (mine["detector_seen"], cheat["detector_seen"]) == (None, True)
    assert f"{mine['qrs_f1']:.2f}?" in done.out and f"{cheat['qrs_f1']:.2f}!" in done.out
    assert "measured on DS1" in done.out
    first, _ = csv.DictReader((data / "out/benchmark-small.csv").read_text().splitlines())
    assert (first["system"], float(first["qrs_f1"])) == ("'=mine.npz", mine["qrs_f1"])
    assert "<svg" in (data / "out/benchmark-small.html").read_text("utf-8")

    measured = spikebeat_command("evaluate", "latency", "mitdb/1", "--detector", "cheat.npz", "--json")
    assert json.loads(measured.out)["latency_ms"] == mine["latency_ms"]


@pytest.mark.slow
def test_a_classifier_that_has_seen_the_test_patients_is_trained_anew_without_them(data, monkeypatch):
    learned_from, train = [], retraining.Method.training_examples

    def watched(method, records, *more):
        learned_from.append([record.recording.subject for record in records])
        return train(method, records, *more)

    monkeypatch.setattr(retraining.Method, "training_examples", watched)
    for ending in ("hea", "atr"):
        (data / f"mitdb/2.{ending}").rename(data / f"mitdb/100.{ending}")
    monkeypatch.setitem(PROTOCOLS, "small", replace(PROTOCOLS["small"], testing=(100,)))
    rows = spikebeat.benchmark(["default", "low-power"], data=data, protocol="small")
    assert learned_from == [["1"]]
    assert all(row.retrained and row.classifier_seen is False and row.veb_f1 > 90 for row in rows)
    (shipped,) = spikebeat.benchmark(["default"], data=data, protocol="small", as_shipped=True)
    assert shipped.classifier_seen and not shipped.retrained and shipped.classifier != rows[0].classifier


def write_rhythms(folder, name, rhythms):
    samples = np.array([round(128 * time_s) for time_s in rhythms])
    notes = [f"({rhythm}" for rhythm in rhythms.values()]
    wfdb.wrann(name, "atr", samples, ["+"] * len(notes), aux_note=notes, fs=128, write_dir=str(folder))


def test_strips_are_scored_whole_and_those_that_were_trained_on_are_left_out(tmp_path):
    irregular = draw("N" * 60, 0.4 + np.random.default_rng(0).gamma(3, 0.08, 60))
    trained_on = next(name for name in load_preset("default").classifier.records if name.startswith("handheld/"))
    strips = {"hit": (irregular, "AFIB"), "miss": (draw("N" * 40), "AFIB"), "sinus": (draw("N" * 40), "N")}
    for name, (drawn, rhythm) in (strips | {trained_on.partition("/")[2]: (irregular, "N")}).items():
        write_drawn(tmp_path / "handheld", name, drawn)
        write_rhythms(tmp_path / "handheld", name, {0: rhythm})
    ours, theirs = spikebeat.benchmark(["default", "pan-tompkins"], data=tmp_path, protocol="handheld")
    assert (list(ours.by_record), ours.af_se, ours.af_sp, ours.classifier_seen) == (list(strips), 50, 100, False)
    assert (ours.qrs_f1, theirs.af_f1) == (None, None)


def test_af_is_scored_by_time_from_intervals_alone(tmp_path):
    (folder := tmp_path / "afdb").mkdir()
    times_s = np.cumsum([*[0.8] * 250, *np.random.default_rng(0).uniform(0.4, 1, 300)])
    (folder / "a.hea").write_text("a 0 128 0\n")
    wfdb.wrann("a", "qrs", np.rint(128 * times_s).astype(int), ["N"] * len(times_s), fs=128, write_dir=str(folder))
    write_rhythms(folder, "a", {0: "N", 200: "AFIB"})
    (row,) = spikebeat.benchmark(["default"], data=tmp_path, protocol="afdb")
    assert row.af_se > 90 and row.af_sp > 90 and row.uj_per_beat is None


def test_false_v_are_counted_in_runs_of_three():
    reference = Reference(np.arange(10.0), np.array(list("NNVNNNNFVV")), 360.0)
    result = SimpleNamespace(beats=Beats(np.arange(10.0), np.array(list("NVVVNVNVVV"), "S1")))
    answer = comparison.Answer("a", SimpleNamespace(reference=reference), None, result)
    figures = comparison._label_figures([answer])
    assert (figures["false_v"], figures["false_v_in_runs"], figures["sveb_f1"]) == (3, 2, None)


def test_a_database_may_be_an_archive(tmp_path):
    write_record(tmp_path / "files", "strip", 12)
    with tarfile.open(tmp_path / "tele.tar.xz", "w:xz") as archive:
        archive.add(tmp_path / "files")
    (row,) = spikebeat.benchmark(["pan-tompkins"], data=tmp_path, protocol="tele")
    assert row.records == 1 and row.qrs_f1 > 90


def test_a_file_gets_its_role_from_its_shape(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spikebeat.save_network(peak_detector(), "a+b.npz")
    spikebeat.save_network(one_layer(np.ones((4, 16))), "labels.npz")
    alone, pair = systems_of(["a+b.npz", "labels.npz+low-power"], Settings(latency_ms=8, classes="NSVQ"))
    assert alone.settings == Settings(detector="a+b.npz", latency_ms=8)
    assert pair.settings == Settings(preset="low-power", classifier="labels.npz", classes="NSVQ")


@pytest.mark.parametrize(
    ("systems", "options", "message"),
    [
        (["defualt"], {}, "is no preset and no file"),
        (["default+low-power"], {}, "names a stage twice"),
        ([{"detecter": 1}], {}, "has no key 'detecter'"),
        ([], {}, "at least one system"),
        (["default"], {"protocol": "patient-specific"}, "evaluate beats"),
        (["default"], {"protocol": "incart"}, "no folder incart"),
        (["default"], {"protocol": "paced"}, "lacks record 102"),
        (["default"], {"records": "mitdb"}, "Give one of them"),
    ],
)
def test_a_mistake_is_named(data, systems, options, message):
    with pytest.raises(SpikebeatError, match=message):
        spikebeat.benchmark(systems, data=data, **{"protocol": "small"} | options)


@pytest.mark.parametrize(
    ("trained_on", "seen"),
    [(None, None), ([], False), (["mitdb/101", "ltafdb/118"], False), (["mitdb/118"], True), (["copy/118"], None)],
)
def test_a_noisy_copy_has_the_patient_of_its_record(trained_on, seen):
    assert has_seen(trained_on, ["nstdb/118e06"]) is seen


@pytest.mark.database
def test_pan_tompkins_scores_on_ds2_as_its_c_does(data_dir):
    (row,) = spikebeat.benchmark(["pan-tompkins"], data=data_dir)
    assert row.qrs_f1 == pytest.approx(99.60, abs=0.02)
