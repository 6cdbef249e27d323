"""`export --format c` for any network, and the commands that take the backend."""

import json
import subprocess

import numpy as np
import pytest

import spikebeat
from spikebeat.graph import save_network
from tests.command import spikebeat_command
from tests.device import Device, build_device, build_firmware, needs_cc, needs_qemu
from tests.networks import random_network, random_spikes


@pytest.fixture
def saved(tmp_path):
    save_network(random_network(2), tmp_path / "mine.npz")
    return tmp_path / "mine.npz"


@needs_cc
def test_the_exported_example_prints_the_emulators_spikes(saved, tmp_path):
    assert spikebeat_command("export", saved, "--format", "c", "--out", tmp_path / "c").status == 0
    subprocess.run(["make", "-s", "-C", tmp_path / "c", "example", "CFLAGS=-O0"], check=True)
    with spikebeat.open_backend("emulator", spikebeat.compile(random_network(2))) as backend:
        spikes = random_spikes(0, 60, backend.program.channels)
        fired = np.hstack(list(backend.run(spikes).spikes.values()))

    def lines(raster):
        return "".join(" ".join(map(str, np.flatnonzero(row))) + "\n" for row in raster)

    assert subprocess.check_output([tmp_path / "c/example"], input=lines(spikes), text=True) == lines(fired)
    assert fired.any()


@needs_cc
def test_verify_through_a_port(saved, tmp_path):
    with Device(build_device(spikebeat.compile(random_network(2)), tmp_path / "device")) as device:
        done = spikebeat_command("verify", saved, "--backend", "cortex-m", "--port", device.port, "--steps", 50)
        other = spikebeat_command("verify", "classifier", "--backend", "cortex-m", "--port", device.port)
    assert (done.status, "is identical on cortex-m" in done.out, "cycles a step" in done.err) == (0, True, True)
    assert (other.status, "holds another program" in other.err) == (1, True)
    assert "takes no board" in spikebeat_command("verify", saved, "--backend", "emulator", "--port", "COM3").err


@needs_cc
@pytest.mark.slow
def test_the_firmware_that_heart_exports_is_the_one_that_a_monitor_expects(demo_ecg, tmp_path):
    assert spikebeat_command("export", "heart", "--format", "c", "--out", tmp_path).status == 0
    network = {path.name: path.read_text() for path in (tmp_path / "serial").iterdir()}
    with (
        Device(build_firmware(network, tmp_path / "device")) as device,
        spikebeat.Monitor(360, backend="cortex-m", board=spikebeat.Board(port=device.port)) as monitor,
    ):
        update = monitor.push(demo_ecg[0][:3600]) + monitor.finish()
    assert list(update.beats) == list(spikebeat.analyse(demo_ecg[0][:3600], fs=360, backend="emulator").beats)
    assert "cycles a step" in monitor.notes[-1]


@needs_qemu
@pytest.mark.slow
def test_run_says_that_it_was_qemu_and_gives_the_emulators_answer(demo_ecg, tmp_path):
    np.save(recording := tmp_path / "ecg.npy", demo_ecg[0][:3600])
    ours, theirs = (
        json.loads(spikebeat_command("run", recording, "--fs", 360, "--backend", backend, "--json").out)
        for backend in ("cortex-m", "emulator")
    )
    assert any("QEMU" in note for note in ours["notes"])
    assert all(ours[key] == theirs[key] for key in ("beats", "activity", "whole_system"))


@needs_qemu
@pytest.mark.database
def test_oxford_gives_its_spikes_in_qemu(data_dir):
    done = spikebeat_command(
        "verify", data_dir / "networks/oxford.net", "--backend", "cortex-m", "--steps", 30, "--json"
    )
    verdict = json.loads(done.out)
    assert (verdict["identical"], verdict["spikes"] > 100) == (True, True)
