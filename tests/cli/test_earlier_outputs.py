"""What happens to spikebeat's own earlier output when a command wants its name."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import spikebeat
from tests.annotated import FS_HZ, ecg_with, write_record
from tests.command import spikebeat_command
from tests.heartbeats import draw, write_drawn

QUICK = ("--backend", "emulator", "--no-classifier")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def patient(name, bpm=60, duration_s=6):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, ecg_with(np.arange(0.25, duration_s - 0.3, 60 / bpm), duration_s), "%.3f")


def run(*arguments):
    return spikebeat_command("run", *arguments, "--fs", FS_HZ, *QUICK)


def rates(folder):
    return {path.stem: round(json.loads(path.read_bytes())["mean_bpm"]) for path in Path(folder).glob("*.json")}


def cohort(path):
    with Path(path).open(encoding="utf-8") as table:
        return {row["name"]: round(float(row["mean_bpm"])) for row in csv.DictReader(table)}


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def as_from_the_first_release(json_path, fingerprint):
    stored = json.loads(Path(json_path).read_bytes())
    stored["provenance"]["fingerprint"] = fingerprint
    Path(json_path).write_text(json.dumps(stored))


def network(path, weight):
    made = spikebeat.Network(dt=0.001, name="net")
    cells = made.add_population("cells", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=10))
    made.connect(made.add_input("ears", 2), cells, [[weight, -1], [-1, 4]])
    spikebeat.save_network(made, path)


def test_another_patient_of_the_same_name_gets_another_name_and_each_is_updated():
    patient("a/ecg.csv", 60), patient("b/ecg.csv", 80)
    run("a/ecg.csv", "--out", "o")
    assert "so this one is named b-ecg" in run("b/ecg.csv", "--out", "o").err
    assert rates("o") == {"ecg": 60, "b-ecg": 80}

    patient("b/ecg.csv", 90)
    assert "1 of 2 already in" in run("a", "b", "--out", "o").err
    assert rates("o") == cohort("o/cohort.csv") == {"ecg": 60, "b-ecg": 90}
    Path("a").rename("moved")
    assert "1 of 1 already in" in run("moved", "--out", "o").err

    patient("c/ecg.csv", 70)
    run("c/ecg.csv", "--out", "o", "--overwrite")
    assert rates("o") == cohort("o/cohort.csv") == {"ecg": 70, "b-ecg": 90}


def test_a_result_of_the_first_release_is_updated_by_its_own_input_alone():
    patient("a/ecg.csv", 60), patient("b/ecg.csv", 80)
    run("a/ecg.csv", "--out", "o")
    as_from_the_first_release("o/ecg.json", "0" * 64)
    run("b/ecg.csv", "--out", "o"), run("a/ecg.csv", "--out", "o")
    assert rates("o") == {"ecg": 60, "b-ecg": 80}
    assert "0" * 64 not in Path("o/ecg.json").read_text()


@pytest.mark.parametrize("ending", ["spk", "beats.csv"])
def test_a_file_that_the_user_has_put_in_place_of_ours_stays(ending):
    patient("ecg.csv", 60, 7)
    run("ecg.csv", "--out", "o")
    Path(f"o/ecg.{ending}").write_text("time_s,sample,label,interval_s,checked by\n")
    before = contents()
    done = run("ecg.csv", "--to", 6, "--out", "o")
    assert (done.status, "did not write it" in done.err, contents()) == (1, True, before)


def test_a_bids_sidecar_and_the_user_s_cohort_stay():
    for number, bpm in (1, 60), (2, 80):
        patient(f"bids/sub-{number}_physio.tsv", bpm)
        Path(f"bids/sub-{number}_physio.json").write_text(f'{{"SamplingFrequency": {FS_HZ}, "Columns": ["cardiac"]}}')
    Path("bids/cohort.csv").write_text("subject,age\n1,40\n")
    before = contents()
    for _ in range(2):
        done = spikebeat_command("run", "bids", *QUICK, "--out", "bids", "--json")
        assert [json.loads(line)["subject"] for line in done.out.splitlines()] == ["sub-1_physio", "sub-2_physio"]
        assert contents().items() >= before.items()
        assert cohort("bids/cohort.ecg.csv") == {"sub-1_physio-result": 60, "sub-2_physio-result": 80}
    assert "2 of 3 already in" in done.err


def test_a_second_batch_extends_the_cohort_and_its_failures():
    patient("p.csv", 60), patient("q.csv", 70), patient("r.csv", 80)
    run("p.csv", "late.csv", "--out", "o"), run("q.csv", "r.csv", "--out", "o")
    assert cohort("o/cohort.csv") == {"p": 60, "q": 70, "r": 80}
    assert all(name in Path("o/cohort.html").read_text("utf-8") for name in ("p.html", "r.html", "late.csv"))
    patient("late.csv", 90)
    run("late.csv", "--out", "o")
    assert cohort("o/cohort.csv") == {"p": 60, "q": 70, "r": 80, "late": 90}
    assert "late.csv" not in Path("o/cohort.html").read_text("utf-8")


def test_report_into_a_folder_keeps_its_other_patients():
    patient("a/ecg.csv", 60), patient("b/ecg.csv", 80)
    run("a", "--out", "first"), run("b", "--out", "second")
    for _ in range(2):
        assert spikebeat_command("report", "second", "--out", "first").status == 0
        assert rates("first") == {"ecg": 60, "ecg-2": 80}


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_past_a_limit_of_file_size_the_earlier_result_stays_whole():
    import resource

    patient("ecg.csv", 60, 8)
    run("ecg.csv", "--out", "o")
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before[Path("o/ecg.html")]) // 2, limits[1]))
    try:
        done = run("ecg.csv", "--to", 7, "--out", "o")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (done.status, "ecg.html cannot be written" in done.err, contents()) == (1, True, before)


def test_simulate_keeps_the_spikes_of_another_network():
    def simulate(name, *flags):
        return spikebeat_command("simulate", name, "--input", "in.npy", "--backend", "emulator", "--out", "o", *flags)

    network("a.npz", 4), network("b.npz", 0.1), np.save("in.npy", np.ones((1, 9, 2), bool))
    simulate("a.npz")
    first = contents("o")
    assert "net-2.spikes.npz" in simulate("b.npz").err
    assert contents("o").items() > first.items()
    assert [np.load(f"o/{name}")["cells"][..., 0].any() for name in ("spikes.npz", "net-2.spikes.npz")] == [True, False]
    names = contents("o").keys()
    network("a.npz", 0.1)
    assert (simulate("a.npz").status, contents("o").keys()) == (0, names)
    assert not np.load("o/spikes.npz")["cells"][..., 0].any()


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_export_never_replaces_its_source(link):
    network("a.npz", 4)
    spikebeat_command("export", "a.npz", "--out", "m.nir")
    if link:
        link("m.nir", "alias.nir")
    before = contents()
    done = spikebeat_command("export", "m.nir", "--out", "alias.nir" if link else "m.nir", "--overwrite")
    assert (done.status, "is an input" in done.err, contents()) == (1, True, before)


@pytest.mark.parametrize(
    "command",
    [
        "export {} --out m.nir",
        "export {} --format netx --out m.net",
        pytest.param("compile {} --out fit", marks=pytest.mark.slow),
    ],
)
def test_another_network_needs_overwrite(command):
    network("a.npz", 4), network("b.npz", 2)
    spikebeat_command(*command.format("a.npz").split())
    before = contents()
    done = spikebeat_command(*command.format("b.npz").split())
    assert (done.status, "--overwrite" in done.err, contents()) == (1, True, before)
    assert spikebeat_command(*command.format("b.npz").split(), "--overwrite").status == 0
    assert contents() != before


@pytest.mark.slow
def test_an_edited_script_and_another_sweep_need_overwrite():
    network("a.npz", 4), write_record(Path(), "r")
    (
        spikebeat_command("compile", "a.npz", "--out", "fit"),
        spikebeat_command("sweep", "r", "--weight-bits", 6, "--out", "s"),
    )
    with next(Path("fit").glob("*.py")).open("a") as script:
        script.write("print('mine')\n")
    before = contents()
    for words in ("compile a.npz --out fit", "sweep r --weight-bits 5 --out s"):
        assert "--overwrite" in spikebeat_command(*words.split()).err
        assert contents() == before
    assert spikebeat_command("sweep", "r", "--weight-bits", "6,5", "--out", "s").status == 0


@pytest.mark.slow
def test_training_keeps_earlier_weights_and_its_starting_point():
    def train(record, *flags):
        return spikebeat_command("train", "classifier", record, "--out", "w.npz", "--start-from", *flags)

    write_drawn(Path(), "a", draw()), write_drawn(Path(), "b", draw(), {"S": "N"})
    assert train("a", "shipped").status == 0
    first = Path("w.npz").read_bytes()
    assert "is an input" in train("b", "w.npz", "--overwrite").err
    done = train("b", "shipped")
    assert (done.status, "The new ones are in w-2.npz" in done.err, Path("w.npz").read_bytes()) == (1, True, first)
    assert train("b", "shipped", "--overwrite").status == 0
    assert Path("w.npz").read_bytes() == Path("w-2.npz").read_bytes() != first
