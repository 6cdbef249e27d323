import json
import shlex
import sys

import pytest

from spikebeat import catalogue
from spikebeat.cli.commands import doctor as module
from spikebeat.errors import NetworkError
from tests.command import spikebeat_command


@pytest.fixture(autouse=True)
def _no_board(monkeypatch):
    for name in ("NXSDKHOST", "SLURM", "PARTITION", "BOARD", "LOIHI_GEN"):
        monkeypatch.delenv(name, raising=False)


def without(monkeypatch, *packages):
    installed = module._version
    monkeypatch.setattr(module, "_version", lambda package: None if package in packages else installed(package))


def examine():
    done = spikebeat_command("doctor", "--json")
    report = json.loads(done.out)
    assert report["ok"] == (done.status == 0)
    return done.status, {check["name"]: check for check in report["checks"]}


def test_this_installation_is_healthy_and_has_no_chip():
    status, checks = examine()
    assert status == 0, checks
    assert all("ran a neuron" in checks[f"backend {name}"]["detail"] for name in ("emulator", "lava", "lava-stock"))
    assert (checks["backend loihi2"]["status"], checks["board"]["status"]) == ("missing", "missing")
    assert "lava-loihi" in checks["backend loihi2"]["cure"]


def test_what_is_optional_gets_the_command_that_installs_it(monkeypatch):
    without(monkeypatch, "lava-nc", "dask")
    monkeypatch.setattr(catalogue, "NETWORK_NAMES", ("liquid",))
    status, checks = examine()
    assert status == 0
    for name, extra in (("backend lava", "lava"), ("extra cluster", "cluster")):
        words = shlex.split(checks[name]["cure"])
        assert checks[name]["status"] == "missing"
        assert words[-1].endswith(f"[{extra}]")
        assert words[words.index("--python") + 1] == sys.executable


def test_what_is_broken_is_named_and_the_other_checks_go_on(monkeypatch):
    def damaged(name):
        raise NetworkError(f"{name}.npz is damaged")

    without(monkeypatch, "lava-nc", "wfdb")
    monkeypatch.setattr(catalogue, "named_network", damaged)
    monkeypatch.setenv("NXSDKHOST", "board.invalid")
    done = spikebeat_command("doctor")
    lines = [" ".join(line.split()) for line in done.out.splitlines()]
    assert done.status == 1
    assert "broken dependencies no wfdb" in lines
    assert "broken shipped files NetworkError: heart.npz is damaged" in lines
    assert "ok backend emulator ran a neuron" in lines
    assert "ok board named by NXSDKHOST=board.invalid; not contacted" in lines
