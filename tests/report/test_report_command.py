import json
import re
import sys

import pytest

from spikebeat.cli import main
from spikebeat.report import Failure, read_subject, summarise, write_cohort, write_subject
from spikebeat.toml_files import shipped_folder
from tests.results import made_result


@pytest.fixture
def results(tmp_path):
    made = [made_result(70, subject=name, seed=seed) for seed, name in enumerate("ab")]
    for result in made:
        write_subject(result, tmp_path / "results", fingerprint="kept")
    write_cohort(tmp_path / "results", [summarise(result) for result in made], [Failure("c.csv", "c.csv is empty.")])
    return tmp_path / "results"


@pytest.fixture
def report(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["spikebeat", "report", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_doubled_costs_double_the_energy_and_outlive_their_file(results, report, tmp_path):
    text = (shipped_folder("energy_models") / "cxquad.toml").read_text(encoding="utf-8")
    model = tmp_path / "double.toml"
    model.write_text(text.replace("value = 50", "value = 100").replace("value = 147", "value = 294"), encoding="utf-8")
    status, out, _ = report(results, "--energy-model", model, "--battery-mah", 220, "--json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert (status, [line["subject"] for line in lines]) == (0, ["a", "b"])
    for line in lines:
        doubled, plain = (line["energy"][name]["total"]["events"]["uj"] for name in ("double", "cxquad"))
        assert doubled == pytest.approx(2 * plain)
        assert line == json.loads((results / f"{line['subject']}.json").read_text())
        assert line["provenance"]["fingerprint"] == "kept"

    model.unlink()
    before = contents(results)
    assert report(results)[0] == 0
    assert contents(results) == before
    assert b"CxQuad (double.toml)" in before["a.html"]
    assert re.search(rb"Days on\W+(br>)?220 mAh", before["a.html"])
    assert b"c.csv is empty." in before["cohort.html"]


def test_out_leaves_the_first_folder_as_it_is(results, report, tmp_path):
    before = contents(results)
    status, out, _ = report(results, "--energy-model", "spinnaker2", "--out", tmp_path / "new")
    assert (status, contents(results), contents(tmp_path / "new").keys()) == (0, before, before.keys())
    assert "SpiNNaker 2" in " ".join(out.split())
    assert "spinnaker2" in read_subject(tmp_path / "new" / "b.json").energy


def test_a_damaged_result_is_named_and_the_others_go_on(results, report):
    (results / "a.json").write_text('{"schema": 1, "subj')
    (results / "notes.json").write_text('{"mine": true}')
    (results / "b.html").unlink()
    status, _, errors = report(results)
    assert status == 1
    assert "a.json is not valid JSON" in errors
    assert "notes.json" not in errors
    assert (results / "b.html").exists()


def test_a_json_alone_is_enough_to_price_again(results, report, tmp_path):
    (tmp_path / "alone").mkdir()
    (results / "a.json").rename(tmp_path / "alone" / "a.json")
    status, out, _ = report(tmp_path / "alone", "--energy-model", "arm")
    assert (status, "Cortex-A" in out) == (0, True)
    assert "a.detail.npz is missing" in (tmp_path / "alone" / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("folder", "flags", "message"),
    [
        ("absent", [], "absent cannot be read"),
        (".", [], "holds no results"),
        ("results", ["--energy-model", "lohi"], "Did you mean 'loihi'"),
        ("results", ["--battery-mah", "-1"], "--battery-mah -1"),
    ],
)
def test_a_mistake_gets_a_short_message_and_changes_nothing(results, report, tmp_path, folder, flags, message):
    before = contents(results)
    status, out, errors = report(tmp_path / folder, *flags)
    assert (status, out, contents(results)) == (1, "", before)
    assert message in errors
    assert len(errors.splitlines()) <= 2
