import json
import sys

import matplotlib.image
import numpy as np
import pytest

from spikebeat.cli import main
from spikebeat.compiler import load_program
from spikebeat.graph import LIF, Network, save_network
from tests.compiler.chips import one_layer


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["spikebeat", "compile", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return (ended.value.code, *capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("network", "target"),
    [
        ("liquid", "loihi2"),
        ("liquid", "loihi1"),
        ("liquid", "cxquad"),
        ("heart", "cxquad"),
        ("classifier", "loihi2"),
        ("classifier", "loihi1"),
    ],
)
def test_the_shipped_networks_fit(command, network, target):
    code, out, _ = command(network, "--target", target, "--json")
    report = json.loads(out)
    assert code == 0 and report["fits"] and report["target"] == target
    assert sum(core["neurons"] for core in report["cores"]) == report["neurons"]


def test_it_gives_the_fewest_cores_beside_those_of_intels_compiler(command):
    report = json.loads(command("liquid", "--json")[1])
    assert (len(report["cores"]), report["fewest_cores"]) == (4, 1)  # Intel's compiler gives each population a core
    assert "Its limits allow 1 core." in command("liquid")[1]


def test_a_misfit_exits_with_1_and_still_gives_json(command, tmp_path):
    save_network(one_layer(np.ones((1, 71))), tmp_path / "wide.npz")
    code, out, err = command(tmp_path / "wide.npz", "--target", "cxquad", "--json", "--out", tmp_path / "out")
    report = json.loads(out)
    assert code == 1 and not report["fits"] and not (tmp_path / "out").exists()
    assert [(each["rule"], each["value"], each["limit"]) for each in report["violations"]] == [("fan_in", 71, 64)]
    assert len(err.splitlines()) == 2 and "--prune" in err

    code, out, _ = command(tmp_path / "wide.npz", "--target", "cxquad", "--json", "--prune")
    assert code == 0 and json.loads(out).keys() == report.keys() and json.loads(out)["synapses"] == 64


def test_the_table_shows_cores_errors_and_cautions(command, tmp_path):
    save_network(
        one_layer(np.tile([200.4, 100], (1100, 1)), LIF(tau_voltage_ms=2700, threshold_mv=200)), tmp_path / "n"
    )
    code, out, _ = command(tmp_path / "n", "--target", "loihi1", "--details")
    words = " ".join(out.split())
    assert code == 0
    for part in ("on 2 of its 128 cores", "cells[1024:1100] 76", "0.18%", "Caution: population 'cells'", "an estimate"):
        assert part in words


def test_out_writes_files_that_open_whatever_the_names(command, tmp_path):
    network = Network(0.001, "../$\\frac{ [red]心")
    network.add_population("$\\bad{$ [/b]", 2, LIF(tau_voltage_ms=20, threshold_mv=10, bias_mv_per_ms=1))
    save_network(network, tmp_path / "odd.npz")
    code, out, _ = command(tmp_path / "odd.npz", "--out", tmp_path / "out", "--json")
    files = json.loads(out)["files"]
    assert code == 0 and sorted(files.values()) == sorted(map(str, (tmp_path / "out").iterdir()))
    assert load_program(files["program"]).name == network.name
    assert matplotlib.image.imread(files["picture"]).std() > 0
    assert files.keys() == {"program", "picture", "report", "script"}
    assert "[/b]" in command(tmp_path / "odd.npz", "--details")[1]

    code, out, err = command(tmp_path / "odd.npz", "--out", tmp_path / "out", "--json", "--mismatch", 0.1)
    assert code == 0 and "script" not in json.loads(out)["files"] and "only the emulator" in err
    assert load_program(files["program"]).mismatch == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["liqiud"], "Did you mean 'liquid'?"),
        (["liquid", "--target", "loihi3"], "There is no target 'loihi3'"),
        (["liquid", "--mismatch", "20"], "For 10%, give 0.1"),
        ([__file__], "it is no network"),
    ],
)
def test_a_mistake_gets_two_lines_at_most(command, arguments, message):
    code, out, err = command(*arguments)
    assert (code, out) == (1, "") and message in err and len(err.splitlines()) <= 2


def test_worst_case_overflows_take_one_line_until_details_are_asked_for(command):
    short, long = (" ".join(command("heart", *flags)[1].split()) for flags in ([], ["--details"]))
    assert short.count("Caution:") == 1
    assert f"{long.count('went on step after step')} registers would overflow" in short


def test_a_chips_own_networks_are_named_as_such(command):
    assert command("heart", "--target", "cxquad")[1].startswith("heart-cxquad fits cxquad")
