import json
import re
import runpy
import sys
from pathlib import Path

import pytest

import spikebeat
from tests.annotated import write_annotations
from tests.command import spikebeat_command

EXAMPLES = Path(__file__).parents[1] / "examples"
PAGE_LINES = 50


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_each_is_a_page_at_most_and_is_listed_and_run(path):
    assert len(path.read_text("utf-8").splitlines()) <= PAGE_LINES
    assert path.name in (EXAMPLES / "README.md").read_text("utf-8")
    assert f'example("{path.stem}"' in Path(__file__).read_text("utf-8")


def test_compile_and_run(example):
    printed = example("compile_and_run")
    assert printed.count(" fits loihi2") == 2
    assert float(re.search(r"On lava: (\S+) bpm", printed)[1]) == pytest.approx(115, abs=10)
    assert example("compile_and_run", "emulator") == printed.replace("On lava", "On emulator")
    with pytest.raises(SystemExit, match="lava-loihi"):
        example("compile_and_run", "loihi2")


def test_energy_report(example, tmp_path):
    printed = example("energy_report")
    stored = json.loads((tmp_path / "energy-report" / "subject-3.json").read_text("utf-8"))
    assert f"spinnaker2: an estimated {stored['energy']['spinnaker2']['total']['dynamic']['uj']:,.1f} µJ" in printed
    assert "subject-3.html" in (tmp_path / "energy-report" / "cohort.html").read_text("utf-8")


def test_own_network(example):
    printed = example("own_network")
    assert re.findall(r"spikes (\[.*\])", printed) == ["[1, 0, 0]", "[0, 1, 0]", "[0, 0, 1]"]
    assert f"3 spikes and 18 synaptic events: {3 * 1.7 + 18 * 23.6:.1f} pJ" in printed
    assert spikebeat_command("compile", "direction.npz").status == 0


def test_own_chip(example):
    printed = example("own_chip")
    assert "liquid fits tiny.toml, on 4 of its 4 cores" in printed
    assert re.search(rf"static +{20 * 60:.3f}", printed)


def right_and_all(printed):
    found = re.findall(r"(?m)^(?:shipped|personalised): (\S+) of (\S+)", printed.replace(",", ""))
    return [(int(right), int(total)) for right, total in found]


@pytest.mark.slow
def test_personalise_learns_labels_that_the_shipped_weights_do_not_give(example, demo_ecg, tmp_path):
    samples_mv, fs_hz = demo_ecg
    (200 * samples_mv).round().astype("<i2").tofile(tmp_path / "p.dat")
    (tmp_path / "p.hea").write_text(f"p 1 {fs_hz}\np.dat 16 200/mV\n")
    beats = spikebeat.analyse(samples_mv, fs=fs_hz, backend="emulator").beats
    write_annotations(tmp_path, "p", beats.times_s, "".join(beats.labels).replace("V", "S"))
    (before, _), (after, total) = right_and_all(example("personalise", "p", 200))
    assert before + 5 < after <= total


@pytest.mark.database
def test_personalise_helps_on_record_208(example, data_dir):
    (before, _), (after, total) = right_and_all(example("personalise", data_dir / "mitdb" / "208"))
    assert after > max(before, 0.85 * total)


@pytest.mark.deep
def test_train_in_lava_dl(example, tmp_path):
    printed = example("train_in_lava_dl")
    theirs, ours = map(float, re.findall(r"(\S+)% right", printed))
    assert ours == theirs > 90 and "; 0 differ" in printed
    assert "Where the energy goes" in (tmp_path / "rates" / "rates.spikes.html").read_text("utf-8")
