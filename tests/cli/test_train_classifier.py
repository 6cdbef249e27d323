import json
import zipfile

import numpy as np
import pytest

from spikebeat.archive import write_archive
from spikebeat.catalogue import load_preset
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.presets import read_classifier
from tests.command import spikebeat_command
from tests.heartbeats import MIXED, draw, write_drawn

PERSONALISE = ("--start-from", "shipped")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`patient` is annotated with its early narrow beats as normal."""
    folder = tmp_path_factory.mktemp("records")
    write_drawn(folder, "patient", draw(), {"S": "N"})
    write_drawn(folder, "normal", draw("N" * 50))
    write_drawn(folder, "paced", draw("N" * 50), {"N": "/"})
    write_drawn(folder, "bare", draw("N" * 50)).with_suffix(".atr").unlink()
    return folder


def train(*arguments):
    return spikebeat_command("train", "classifier", *arguments)


def run(record, *arguments):
    done = spikebeat_command("run", record, "--backend", "emulator", "--json", *arguments)
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_run_uses_what_was_personalised_and_learning_is_priced(folder, tmp_path):
    done = train(folder / "patient", *PERSONALISE, "--to", 85, "--out", tmp_path / "own.npz", "--json")
    summary = json.loads(done.out)
    assert sum(summary["beats"].values()) == (draw().times_s < 85).sum()
    work = summary["activity"]["total"]
    assert summary["energy"]["cxquad"]["events"]["uj"] == pytest.approx(
        50e-6 * work["spikes"] + 147e-6 * work["synaptic_events"]
    )
    assert summary["energy"]["loihi"]["dynamic"]["uj"] > 120e-6 * work["weight_updates"] > 0

    for weights, expected in (([], MIXED), (["--classifier", tmp_path / "own.npz"], MIXED.replace("S", "N"))):
        assert "".join(beat["label"] for beat in run(folder / "patient", *weights)["beats"])[-90:] == expected[-90:]


@pytest.mark.slow
def test_a_folder_is_trained_on_without_the_excluded_records(folder, tmp_path):
    done = train(folder, "--exclude", "bare,paced", "--out", tmp_path / "new" / "w.npz")
    weights = read_classifier(tmp_path / "new" / "w.npz", load_preset("default"))
    assert weights.trained_on.startswith("records normal, patient (neuron af: 42 records of ltafdb")
    assert weights.digest in done.out
    assert "Energy of learning" in done.out


@pytest.mark.parametrize("start", [(), PERSONALISE])
@pytest.mark.parametrize(
    ("record", "more", "message"),
    [
        ("bare", (), "has no beat annotations"),
        ("normal", (), "are of class N, and training needs two classes"),
        ("paced", (), "0 beats are labelled N, S, V or F"),
        ("patient", ("--to", 10), "12 beats are labelled N, S, V or F, and training needs at least 30"),
        ("patient", ("--exclude", "patinet"), "'patinet', which is not among the records"),
        ("absent", (), "absent"),
    ],
)
def test_what_cannot_be_learned_from_gets_its_reason(folder, tmp_path, start, record, more, message):
    done = train(folder / record, *start, *more, "--out", tmp_path / "w.npz")
    assert (done.status, done.out, list(tmp_path.iterdir())) == (1, "", [])
    assert message in done.err
    assert len(done.err.splitlines()) <= 2


def test_weights_of_assisted_are_personalised_as_such_whatever_the_preset(folder, tmp_path):
    assert (
        train(folder / "patient", "--start-from", AssistedClassifier.SHIPPED, "--out", tmp_path / "w.npz").status == 0
    )
    assert run(folder / "patient", "--classifier", tmp_path / "w.npz")["activity"]["classifier"]["dt_s"] == 0.08


def test_a_recording_is_not_overwritten(folder, tmp_path):
    np.savez(tmp_path / "ecg.npz", ecg=np.zeros(9))
    for out in (tmp_path / "ecg.npz", folder / "patient.dat", tmp_path):
        assert "Give --out" in train(folder / "patient", "--out", out).err
    assert zipfile.ZipFile(tmp_path / "ecg.npz").namelist() == ["ecg.npy"]


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes(RstdpClassifier.SHIPPED.read_bytes()[:3000]), "is damaged"),
        (lambda path: path.write_bytes(b""), "is damaged"),
        (lambda path: write_archive(path, "beat classifier", 4, {}, {}), "has format 4"),
        (lambda path: write_archive(path, "network", 1, {}, {}), "holds a network"),
        (lambda path: None, "cannot be read"),
    ],
)
def test_run_explains_a_weights_file_that_it_cannot_use(folder, tmp_path, write, message):
    write(tmp_path / "w.npz")
    done = spikebeat_command("run", folder / "patient", "--backend", "emulator", "--classifier", tmp_path / "w.npz")
    assert (done.status, done.out) == (1, "")
    assert f"w.npz {message}" in done.err


def identifier_of(path):
    return read_classifier(path, load_preset("default")).identifier


@pytest.mark.database
def test_the_documented_command_rebuilds_the_default_weights(data_dir, tmp_path):
    from spikebeat.signals.databases import database_folder

    noise = "--noise", data_dir / "noise/em", "--noise", data_dir / "noise/ma"
    with database_folder(data_dir, "incart") as incart, database_folder(data_dir, "vfdb") as vfdb:
        records = data_dir / "mitdb", data_dir / "svdb", incart
        done = train(
            *records, "--exclude", "208", "--rhythms", vfdb, *noise, "--seed", "0", "--out", tmp_path / "w.npz"
        )
    assert done.status == 0
    assert identifier_of(tmp_path / "w.npz") == identifier_of(RstdpClassifier.SHIPPED)


@pytest.mark.database
def test_the_documented_command_rebuilds_the_assisted_weights(data_dir, tmp_path):
    from benchmarks.results.record_scores import SETS

    records = [data_dir / "mitdb", *(data_dir / name for name in SETS["svdb"])]
    done = train(*records, "--exclude", "102,104,107,208,217", "--preset", "assisted", "--out", tmp_path / "w.npz")
    assert done.status == 0
    assert identifier_of(tmp_path / "w.npz") == identifier_of(AssistedClassifier.SHIPPED)


@pytest.mark.database
def test_personalising_on_stock_lava_improves_a_real_patient_as_the_emulator_does(data_dir, tmp_path):
    from spikebeat.tasks.ecg.evaluate.scores import compare_labels
    from spikebeat.tasks.ecg.reference import read_reference

    record = data_dir / "mitdb" / "208"
    for backend in ("lava-stock", "emulator"):
        done = train(record, *PERSONALISE, "--to", 300, "--backend", backend, "--out", tmp_path / backend)
        assert done.status == 0, done.err
    assert (tmp_path / "lava-stock").read_bytes() == (tmp_path / "emulator").read_bytes()

    def wrong(*weights):
        beats = run(record, *weights)["beats"]
        times_s, labels = ([beat[key] for beat in beats] for key in ("time_s", "label"))
        counts = compare_labels(read_reference(record), times_s, labels, from_s=300).counts
        return counts.sum() - np.trace(counts)

    assert wrong("--classifier", tmp_path / "lava-stock") < 0.8 * wrong()
