"""What can go wrong between the host and a board, and that no QEMU outlives its backend."""

import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from spikebeat.backends import Board, open_backend
from spikebeat.backends.cortex_m import backend as backend_module
from spikebeat.backends.cortex_m import protocol, tools
from spikebeat.compiler import compile
from spikebeat.compiler.c.source import network_sources
from spikebeat.errors import BackendError
from tests.device import CYCLES_PER_CALL, Device, build_device, needs_cc, needs_qemu
from tests.networks import random_network, random_spikes

PROGRAM = compile(random_network(0))
SPIKES = random_spikes(0, 20, PROGRAM.channels)
pytestmark = needs_cc


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    return build_device(PROGRAM, tmp_path_factory.mktemp("device"))


@pytest.fixture
def device(firmware):
    with Device(firmware) as running:
        yield running


@pytest.fixture
def backend(device):
    with open_backend("cortex-m", PROGRAM, Board(port=device.port)) as opened:
        opened.run(SPIKES)
        yield opened


def flip_a_bit(data):
    return data[:9] + bytes(byte ^ 4 for byte in data[9:10]) + data[10:]


def test_a_board_is_named_with_its_cycles_beside_the_estimate(backend, device):
    assert backend.cycles == CYCLES_PER_CALL * (SPIKES.sum() + len(SPIKES))
    assert f"on the board test bench, at {device.port}" in backend.notes[0]
    assert f"counted {backend.cycles / 20:.0f} cycles a step at 48 MHz, and spikebeat's estimate is" in backend.notes[1]


def test_a_second_session_starts_at_rest(backend, device):
    first = backend.activity
    backend.close()
    with open_backend("cortex-m", PROGRAM, Board(port=device.port)) as second:
        assert second.run(SPIKES).activity == first


def test_another_program_on_the_device(device):
    with pytest.raises(BackendError, match=f"on {device.port} holds another program"):
        open_backend("cortex-m", compile(random_network(1)), Board(port=device.port))


def test_another_version_of_the_protocol(device, monkeypatch):
    monkeypatch.setattr(protocol, "VERSION", 2)
    with pytest.raises(BackendError, match="speaks version 1 of the protocol"):
        open_backend("cortex-m", PROGRAM, Board(port=device.port))


@pytest.mark.parametrize("is_announced", [True, False])
def test_a_reset(backend, device, is_announced):
    notice = protocol.Frame(protocol.VERSION, protocol.Kind.RESTARTED, 0).encoded()
    device.from_device = bytes if is_announced else lambda data: data.replace(notice, b"")
    device.restart()
    with pytest.raises(BackendError, match="was reset during the run"):
        backend.run(SPIKES)
    with pytest.raises(BackendError, match="is closed"):
        backend.run(SPIKES)


@pytest.mark.parametrize("direction", ["to", "from"])
def test_a_corrupt_byte(backend, device, direction):
    setattr(device, f"{direction}_device", flip_a_bit)
    with pytest.raises(BackendError, match=f"A message {direction} .* was corrupt"):
        backend.run(SPIKES)


def test_a_device_that_falls_silent(backend, device, monkeypatch):
    monkeypatch.setattr(protocol, "SILENCE_S", 0.2)
    device.from_device = lambda data: b""
    with pytest.raises(BackendError, match="fell silent"):
        backend.run(SPIKES)


@pytest.mark.parametrize(("answer", "cause"), [(b"", "is silent"), (b"login: ", "sends bytes, but no whole answer")])
def test_a_port_without_the_firmware(device, monkeypatch, answer, cause):
    monkeypatch.setattr(backend_module, "SILENCE_S", 0.3 if not answer else 1.0)
    device.from_device = lambda data: answer
    with pytest.raises(BackendError, match=cause):
        open_backend("cortex-m", PROGRAM, Board(port=device.port))


def test_a_port_that_is_absent_and_settings_of_another_backend(tmp_path):
    with pytest.raises(BackendError, match="cannot be opened"):
        open_backend("cortex-m", PROGRAM, Board(port=str(tmp_path / "ttyACM9")))
    with pytest.raises(BackendError, match="takes no partition"):
        open_backend("cortex-m", PROGRAM, Board(partition="p"))


def test_missing_tools_are_named_with_how_to_install_them(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(BackendError, match=r"(?s)arm-none-eabi-gcc is not installed.*apt install gcc-arm-none-eabi"):
        open_backend("cortex-m", PROGRAM)


@needs_qemu
@pytest.mark.slow
def test_the_flash_command_gets_firmware_for_the_named_board(device, tmp_path):
    board = Board(port=device.port, name="nrf52840-dk", flash=f"cp {{elf}} '{tmp_path}/a b.elf'")
    open_backend("cortex-m", PROGRAM, board).close()
    assert b"nRF52840 DK" in (tmp_path / "a b.elf").read_bytes()
    with pytest.raises(BackendError, match="Flashing the board failed"):
        open_backend("cortex-m", PROGRAM, Board(port=device.port, name="nrf52840-dk", flash="false"))


@needs_qemu
@pytest.mark.slow
def test_firmware_that_outgrows_a_board_does_not_link(tmp_path):
    port = tmp_path / "tiny.c"
    port.write_text(tools.port_file("nrf52840-dk").read_text().replace("0x40000)", "0x1000)"))
    with pytest.raises(BackendError, match="does not fit this board's RAM"):
        tools.build_firmware(network_sources(PROGRAM), str(port), tmp_path / "build")


def qemus_of(parent):
    return [child for child in psutil.Process(parent).children(recursive=True) if child.name().startswith("qemu")]


@needs_qemu
@pytest.mark.slow
def test_qemu_is_named_and_its_death_is_an_error():
    with open_backend("cortex-m", PROGRAM) as backend:
        assert "QEMU" in backend.notes[0]
        (qemu,) = qemus_of(None)
        qemu.kill()
        with pytest.raises(BackendError, match="connection to QEMU was lost"):
            backend.run(SPIKES)
    assert not qemu.is_running()


@needs_qemu
@pytest.mark.slow
def test_no_qemu_outlives_a_killed_python():
    script = "import spikebeat as s; from tests.networks import random_network as r\n"
    script += "backend = s.open_backend('cortex-m', s.compile(r(0))); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as python:
        python.stdout.readline()
        (qemu,) = qemus_of(python.pid)
        python.send_signal(signal.SIGKILL)
    with suppress(psutil.NoSuchProcess):
        qemu.wait(10)
