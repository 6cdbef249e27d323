"""The serial firmware as a process of this computer behind a pseudo-terminal, which needs no ARM compiler or QEMU."""

import os
import select
import shutil
import subprocess
import threading

import pytest

from spikebeat.backends.cortex_m import tools
from spikebeat.compiler.c.source import network_sources

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
needs_qemu = pytest.mark.skipif(
    not (shutil.which(tools.COMPILER) and shutil.which(tools.QEMU)), reason="needs the ARM compiler and QEMU"
)
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
#: Every call of the network takes this many cycles on this board.
CYCLES_PER_CALL = 7
_PORT = f"""
#include <stdio.h>
#include <stdlib.h>
#include "board/board.h"
const char board_name[] = "test bench";
const uint32_t board_clock_hz = 48000000;
uint8_t board_read(void) {{ fflush(stdout); int byte = getchar(); if (byte < 0) exit(0); return (uint8_t)byte; }}
void board_write(uint8_t byte) {{ putchar(byte); }}
uint32_t board_cycles(void) {{ static uint32_t cycles = UINT32_MAX - 20; return cycles += {CYCLES_PER_CALL}; }}
"""


def write_files(files, folder):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def build_device(program, folder, flags=()):
    return build_firmware(network_sources(program), folder, flags)


def build_firmware(network_files, folder, flags=()):
    write_files(tools.board_sources() | network_files | {"port.c": _PORT}, folder)
    units = ["port.c", "board/serial.c", *(path.name for path in folder.glob("network*.c"))]
    subprocess.run(["cc", *STRICT, *flags, "-I.", *units, "-o", "device"], cwd=folder, check=True)
    return folder / "device"


class Device:
    """A running firmware at `port`. `to_device` and `from_device` may be replaced, to change the bytes that pass."""

    def __init__(self, executable):
        self._executable, self._is_open, self._lock = executable, True, threading.Lock()
        self.to_device = self.from_device = bytes
        self._far_end, self._near_end = os.openpty()
        self.port = os.ttyname(self._near_end)
        subprocess.run(["stty", "raw", "-echo"], stdin=self._near_end, check=True)
        self._process = self._started()
        self._relay = threading.Thread(target=self._pass_bytes)
        self._relay.start()

    def restart(self):
        with self._lock:
            self._stop()
            self._process = self._started()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_open = False
        self._relay.join()
        status = self._stop()
        os.close(self._far_end)
        os.close(self._near_end)
        assert status == 0, "the firmware crashed"

    def _started(self):
        return subprocess.Popen(self._executable, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)

    def _stop(self):
        self._process.communicate()
        return self._process.returncode

    def _pass_bytes(self):
        while self._is_open:
            process = self._process
            try:
                ready, _, _ = select.select([self._far_end, process.stdout], [], [], 0.02)
            except (OSError, ValueError):
                continue  # A restart closed the pipe.
            with self._lock:
                if self._far_end in ready:
                    self._process.stdin.write(self.to_device(os.read(self._far_end, 4096)))
                if process is self._process and process.stdout in ready:
                    os.write(self._far_end, self.from_device(process.stdout.read(1024)))
