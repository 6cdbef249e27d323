"""The papers' presets, as a user runs them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spikebeat
from spikebeat.backends import deploy
from spikebeat.catalogue import load_preset
from spikebeat.errors import BackendError, NetworkError, SettingsError
from spikebeat.papers.amirshahi2019.classifier import PaperClassifier
from spikebeat.papers.amirshahi2019.encoder import Segmenter
from spikebeat.papers.das2018.network import build_paper_liquid, rate_settings, save_rate_preset
from spikebeat.tasks.counts import from_row
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier
from spikebeat.tasks.ecg.assisted.detector import MAX_DELAY_S
from spikebeat.tasks.ecg.evaluate.protocols import PROTOCOLS, BeatProtocol
from spikebeat.tasks.ecg.pipeline import find_beats
from tests.annotated import FS_HZ, ecg_with, steady_beats_s, write_annotations, write_record
from tests.command import spikebeat_command

RATE_PRESETS = ["das2018", "das2018-svm", "zheng2018"]


def analyse(samples, preset, backend="emulator", **options):
    return spikebeat.analyse(samples, fs=FS_HZ, preset=preset, backend=backend, **options)


@pytest.mark.parametrize("preset", RATE_PRESETS)
def test_a_steady_heart_is_counted_in_any_unit_and_priced(preset):
    beats_s = steady_beats_s(20, 72)
    result, in_microvolts = (analyse(ecg_with(beats_s, 20) * unit, preset, classify=False) for unit in (1, 1024))
    assert result.beats.times_s == pytest.approx(beats_s, abs=0.1)
    assert np.array_equal(result.beats.times_s, in_microvolts.beats.times_s)
    (minute,), liquid = result.heart_rate, result.activity["liquid"]
    assert minute.low <= minute.bpm == pytest.approx(3 * len(beats_s), abs=1.5) and minute.bpm <= minute.high
    assert (liquid.steps, liquid.neurons, result.provenance.target) == (20_000, 80, "cpu")
    events_uj = (50 * liquid.spikes + 147 * liquid.synaptic_events) / 1e6
    assert result.energy["cxquad"]["liquid"].events.uj == pytest.approx(events_uj)


def test_the_answer_comes_from_the_liquid(tmp_path):
    (tmp_path / "silent.toml").write_text('paper = "das2018"\nexcitatory_gain = 0\n')
    result = analyse(ecg_with(steady_beats_s(12), 12), tmp_path / "silent.toml", classify=False)
    assert result.activity["liquid"].input_spikes > 100
    assert (len(result.beats), result.heart_rate[0].reason) == (0, "no beats")


def test_a_lost_minute_is_named_and_the_blocks_do_not_matter():
    samples, settings = ecg_with(steady_beats_s(75, 72), 75), rate_settings("zheng2018")
    samples[: 30 * FS_HZ] = np.nan
    answers = []
    for block in (len(samples), 997):
        with deploy("emulator", "cpu")(build_paper_liquid(settings)) as backend:
            blocks = np.split(samples, range(block, len(samples), block))
            found = find_beats(load_preset("zheng2018"), backend, blocks, FS_HZ, start_s=100)
        answers.append([found.heart_rate, [beat.time_s for beat in found.beats]])
    assert answers[0] == answers[1]
    (lost, kept), times_s = answers[0]
    assert (lost.bpm, lost.reason, kept.start_s, kept.bpm) == (None, "missing samples", 160, pytest.approx(72, abs=5))
    assert min(times_s) > 160


def test_amirshahi_takes_200_steps_a_beat_and_books_them_to_the_minute_in_which_it_is_labelled():
    result = analyse(ecg_with(steady_beats_s(70, 45), 70), "amirshahi2019")
    classifier = result.activity["classifier"]
    steps = [from_row(row.tolist(), classifier).steps for row in result.detail.minute_counts["classifier"]]
    assert sum(steps) == 200 * len(result.beats)
    assert (result.beats.times_s < 60 - MAX_DELAY_S).sum() <= steps[0] / 200 <= (result.beats.times_s < 60).sum()
    assert steps[1] and "Amirshahi 2019" in result.provenance.weights


@pytest.mark.slow
@pytest.mark.parametrize("preset", [*RATE_PRESETS, "amirshahi2019"])
def test_lava_gives_the_answer_of_the_emulator(preset, demo_ecg):
    ours, lava = (analyse(demo_ecg[0][: 30 * FS_HZ], preset, backend) for backend in ("emulator", "lava"))
    assert len(ours.beats) > 30 and lava.backend == "lava"
    assert (list(ours.beats), ours.heart_rate, ours.activity) == (list(lava.beats), lava.heart_rate, lava.activity)


@pytest.mark.parametrize(("preset", "hint"), [("das2018", r"emulator\.$"), ("amirshahi2019", "--target loihi2")])
def test_stock_lava_refuses_floating_point_before_a_recording_is_read(preset, hint):
    pytest.importorskip("lava.magma")
    with pytest.raises(BackendError, match=hint):
        analyse("no such file", preset, "lava-stock")


def test_compile_names_what_a_chip_cannot_run():
    liquid = spikebeat_command("compile", "liquid", "--preset", "zheng2018")
    assert liquid.status == 1
    assert "population 'excitatory' has izhikevich neurons" in " ".join(liquid.err.split())
    fit = json.loads(spikebeat_command("compile", "classifier", "--preset", "amirshahi2019", "--json").out)
    rules = ["gain-control", "weight-dependent-stdp", "coincidence-inhibition", "winner-stdp"]
    assert fit["fits"] and [violation["value"] for violation in fit["training_violations"]] == rules


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('paper = "das2019"', "'paper': input should be 'das2018' or 'zheng2018'.$"),
        ('paper = "das2018"\nneurons = 40', "'neurons' is not a known key"),
        ('paper = "das2018"\nfuzziness = 1.0', "'fuzziness': input should be greater"),
        ('paper = "das2018"\n[svm]\nweights = [1.0]\noffset = 0.0\ntrained_on = ""', "at least 64"),
    ],
)
def test_a_wrong_preset_file_names_its_key(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(SettingsError, match=message):
        load_preset(tmp_path / "mine.toml")


def test_a_preset_survives_its_file_and_a_slip_gets_a_hint(tmp_path):
    save_rate_preset(load_preset("das2018-svm").settings, tmp_path / "copy.toml")
    assert load_preset(tmp_path / "copy.toml").settings == load_preset("das2018-svm").settings
    assert "208" not in load_preset("das2018-svm").settings.svm.trained_on
    with pytest.raises(SettingsError, match="Did you mean 'amirshahi2019'"):
        load_preset("amirshahi")


def test_weights_survive_their_file_and_wrong_ones_are_refused(tmp_path):
    shipped, path = PaperClassifier.load(), tmp_path / "weights.npz"
    shipped.save(path)
    assert PaperClassifier.load(path).identifier == shipped.identifier
    for wrong in (shipped.outputs_mv[1:], shipped.outputs_mv + 1, shipped.outputs_mv * np.nan):
        replace(shipped, outputs_mv=wrong).save(path)
        with pytest.raises(NetworkError, match="damaged: 'outputs_mv'"):
            PaperClassifier.load(path)
    replace(shipped, design=shipped.design.model_copy(update={"peak_hz": 1e9})).save(path)
    with pytest.raises(NetworkError, match="damaged: 'peak_hz'"):
        PaperClassifier.load(path)
    with pytest.raises(NetworkError, match="not a classifier for --preset amirshahi2019"):
        PaperClassifier.load(AssistedClassifier.SHIPPED)


def test_weights_of_format_1_give_the_labels_of_release_0_1_0(demo_ecg, tmp_path):
    stored = PaperClassifier.load(Path(__file__).parent / "format1" / "amirshahi2019.npz")
    stored.save(tmp_path / "again.npz")
    beats = Segmenter(FS_HZ).push(demo_ecg[0][: 30 * FS_HZ], np.arange(1, 29, 0.45), np.inf)
    for weights in (stored, PaperClassifier.load(tmp_path / "again.npz")):
        with deploy("emulator", "cpu")(weights.network()) as backend:
            labels = "".join(beat.label for beat in weights.labeller(backend, FS_HZ).label(*beats))
        assert labels == "NVNNNNNNNNNNNNNNNNNNNNNVNNNNNNNNNNNNVNNNVNNNNNNNVNNNNNVNNNNNVVN"
        assert weights.digest == "004913f423dd"


@pytest.mark.slow
def test_train_svm_writes_a_preset_that_finds_the_beats_of_another_record(tmp_path):
    taught, other, out = write_record(tmp_path, "a", bpm=67), write_record(tmp_path, "b", bpm=90), tmp_path / "svm.toml"
    assert spikebeat_command("train", "svm", taught, "--from", 5, "--out", out).status == 0
    overall = json.loads(
        spikebeat_command("evaluate", "heart-rate", other, "--preset", out, "--json").out.split("\n")[0]
    )
    assert overall["f1"] > 98
    assert "has no SVM readout" in spikebeat_command("train", "svm", taught, "--out", out, "--preset", "default").err
    assert "TOML" in spikebeat_command("train", "svm", taught, "--out", taught).err


@pytest.mark.slow
def test_train_classifier_learns_whatever_the_labels_say(tmp_path):
    """Upright beats are called V here, and inverted ones N."""
    beats_s, out = steady_beats_s(61), tmp_path / "weights.npz"
    record, labels = (
        write_record(tmp_path, "a"),
        np.where(np.random.default_rng(0).random(len(beats_s)) < 0.4, "V", "N"),
    )
    samples = ecg_with(beats_s[labels == "V"], 61) - ecg_with(beats_s[labels == "N"], 61)
    np.rint(200 * samples).astype("<i2").tofile(record.with_suffix(".dat"))
    train = ("train", "classifier", record, "--preset", "amirshahi2019", "--out", out)
    assert "all 76 beats to learn from are of class N" in " ".join(spikebeat_command(*train).err.split())
    write_annotations(tmp_path, "a", beats_s, labels.tolist())
    assert "learns by gain-control" in " ".join(spikebeat_command(*train, "--target", "loihi2").err.split())
    for start in ((), ("--start-from", "shipped")):
        assert spikebeat_command(*train, *start, "--overwrite").status == 0
        assert (analyse(samples, "amirshahi2019", classifier=out).beats.labels == labels).mean() > 0.9
    assert np.array_equal(PaperClassifier.load(out).features_mv, PaperClassifier.load().features_mv)


@pytest.mark.database
def test_das2018_reaches_its_papers_mape_on_a_few_training_records(data_dir):
    records = [data_dir / "svdb" / name for name in ("800", "806", "812")]
    done = spikebeat_command("evaluate", "heart-rate", *records, "--preset", "das2018", "--to", 600, "--json")
    assert json.loads(done.out.splitlines()[-1])["mape"] < 2.32


@pytest.mark.database
def test_evaluate_beats_takes_the_preset_and_keeps_the_chip_on_for_the_whole_record(data_dir, monkeypatch):
    monkeypatch.setitem(PROTOCOLS, "patient-specific", BeatProtocol("patient-specific", (106, 118), (119,), 300.0))
    asked = (
        "--protocol",
        "patient-specific",
        "--preset",
        "amirshahi2019",
        "--repeats",
        1,
        "--data",
        data_dir,
        "--json",
    )
    summary = json.loads(spikebeat_command("evaluate", "beats", *asked).out)
    papers_f1 = 88.0
    assert min(summary[kind]["VEB"]["f1"]["mean"] for kind in ("annotated", "end_to_end")) > papers_f1
    # 1,100 neurons fill five cores of 256, at 100 µW each, over the 1,805.6 s and 1,987 beats of record 119.
    energy = summary["annotated"]["uj_per_beat"]["cxquad"]
    assert energy["total"]["mean"] - energy["dynamic"]["mean"] == pytest.approx(500 * 1805.6 / 1987, rel=1e-3)
