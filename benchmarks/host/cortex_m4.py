"""Build C for a Cortex-M4, run it under Unicorn, and count its instructions."""

import ctypes
import re
import shutil
import struct
import subprocess
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import unicorn
from unicorn import arm_const
from unicorn.unicorn_py3.unicorn import uclib

from spikebeat.backends.cortex_m.tools import BOARD_FOLDER, COMPILER
from spikebeat.backends.cortex_m.tools import COMPILER_FLAGS as FLAGS
from spikebeat.errors import SpikebeatError

HERE = Path(__file__).parent
#: The kinds of row in the log of replay.c.
BEAT, MINUTE, EPISODE = range(3)

#: RAM and data lie where a Cortex-M runs no code, since Unicorn then stores three times as fast.
_FLASH, _RAM, _DATA, _SIZE = 0x10000, 0x40000000, 0xA0000000, 0x100000
_READ_WRITE = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
_RETURN = _FLASH + _SIZE - 4
_SCRIPT = f"""SECTIONS {{
  .text {_FLASH} : {{ *replay.o(.text*) counted = .; *(.text*) *(.rodata*) }}
  .bss {_RAM} : {{ *(.data*) *(.bss*) }}
}}"""
#: A line of the linker's map: a section that is not empty, its address, its size, and its file.
_PLACED = re.compile(r"^ \.(text|rodata)\S*\s+0x(\w+)\s+0x(0*[1-9a-f]\w*)\s+(\w+)\.o", re.M)
_RECORDING = struct.Struct("<3i2I")


@dataclass(frozen=True)
class Replayed:
    log: np.ndarray
    #: By source file. Empty unless they were counted.
    instructions: Counter[str]

    def rows(self, kind: int) -> np.ndarray:
        return self.log[self.log[:, 0] == kind, 1:]


def compiler_version() -> str:
    return _run(COMPILER, "-dumpversion").strip()


class Image:
    """`sources`, by file name, linked with replay.c."""

    def __init__(self, sources: Mapping[str, str], defines: Sequence[str] = ()) -> None:
        files = {**sources, **{path.name: path.read_text() for path in (HERE / "replay.c", BOARD_FOLDER / "memory.c")}}
        with tempfile.TemporaryDirectory() as folder:
            for name, text in (files | {"image.ld": _SCRIPT}).items():
                Path(folder, name).parent.mkdir(exist_ok=True)
                Path(folder, name).write_text(text)
            units = sorted(name for name in files if name.endswith(".c"))
            flags = [*FLAGS, "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", *(f"-D{name}" for name in defines)]
            _run(COMPILER, *flags, "-c", *units, cwd=folder)
            objects = [f"{Path(unit).stem}.o" for unit in units]
            _run(
                COMPILER, *FLAGS, "-nostdlib", "-Timage.ld", "-Wl,-Map=map", *objects, "-lgcc", "-o", "elf", cwd=folder
            )
            _run("arm-none-eabi-objcopy", "-Obinary", "-j.text", "elf", "flash", cwd=folder)
            self._flash = Path(folder, "flash").read_bytes()
            placed = _PLACED.findall(Path(folder, "map").read_text())
            symbols = [line.split() for line in _run("arm-none-eabi-nm", "-S", "elf", cwd=folder).splitlines()]
        #: Where each file's code begins.
        self._starts = {int(start, 16): unit for kind, start, _, unit in placed if kind == "text"}
        self.flash_by_unit = Counter[str]()
        for _, _, size, unit in placed:
            self.flash_by_unit[unit] += int(size, 16)
        addresses = {row[-1]: int(row[0], 16) for row in symbols}
        self._entry, self._counted = addresses["replay"], addresses["counted"]
        self.flash_bytes = _FLASH + len(self._flash) - self._counted
        self.state_bytes = max(int(row[1], 16) for row in symbols if len(row) == 4 and row[2] in "bd")

    def replay(self, samples: np.ndarray, block: int, count: bool = False) -> Replayed:
        """Give the program its samples in blocks, and with `count` count its instructions."""
        # In the order of replay.c. The log has room for a row on every twelfth sample.
        parts = [samples.astype("<i2").tobytes(), bytes(len(samples) + 1024)]
        places = (_DATA + np.cumsum([_RECORDING.size, *(-(-len(part) // 4) * 4 for part in parts)])).tolist()
        core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        core.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        for start, size in ((_FLASH, _SIZE), (_RAM, _SIZE), (_DATA, -(-(places[-1] - _DATA) // _SIZE) * _SIZE)):
            core.mem_map(start, size, unicorn.UC_PROT_ALL if start == _FLASH else _READ_WRITE)
        core.mem_write(_FLASH, self._flash)
        core.mem_write(_DATA, _RECORDING.pack(len(samples), block, 0, *places[:2]))
        core.mem_write(places[0], parts[0])
        core.reg_write(arm_const.UC_ARM_REG_SP, _RAM + _SIZE)
        core.reg_write(arm_const.UC_ARM_REG_LR, _RETURN | 1)
        core.reg_write(arm_const.UC_ARM_REG_R0, _DATA)
        times = np.zeros((len(self._flash) // 2, 2), np.uint64)
        if count:
            _count_blocks(core, times, self._counted, _FLASH + len(self._flash))
        core.emu_start(self._entry | 1, _RETURN)
        _, _, logged, *_ = _RECORDING.unpack(core.mem_read(_DATA, _RECORDING.size))
        instructions = Counter[str]()
        for half_word in np.flatnonzero(times[:, 0]).tolist():
            unit = self._starts[max(start for start in self._starts if start <= _FLASH + 2 * half_word)]
            runs, size = times[half_word].tolist()
            instructions[unit] += runs * thumb_instructions(self._flash[2 * half_word : 2 * half_word + size])
        return Replayed(np.frombuffer(core.mem_read(places[1], 4 * logged), "<i4").reshape(-1, 3), instructions)


def _count_blocks(core: unicorn.Uc, times: np.ndarray, first: int, last: int) -> None:
    """Unicorn's Python takes no hook that is written in C, and one in Python would make a record take a minute."""
    pointer, address = ctypes.c_void_p, ctypes.c_uint64
    hook, handle = ctypes.cast(_hook_library().count_block, pointer), ctypes.c_size_t()
    arguments = unicorn.UC_HOOK_BLOCK, hook, pointer(times.ctypes.data), address(first), address(last)
    if uclib.uc_hook_add(core._uch, ctypes.byref(handle), *arguments):
        raise SpikebeatError("Unicorn refused the hook that counts instructions.")


@cache
def _hook_library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        _run("cc", "-O2", "-shared", "-fPIC", f"-DFLASH={_FLASH}", str(HERE / "count.c"), "-o", "count.so", cwd=folder)
        return ctypes.CDLL(f"{folder}/count.so")


def thumb_instructions(code: bytes) -> int:
    """Those of a block without branches. One that an IT skips counts too, since it takes its cycle."""
    count = at = 0
    while at < len(code):
        count, at = count + 1, at + (4 if code[at + 1] >= 0xE8 else 2)
    return count


def _run(*command: str, cwd: str | None = None) -> str:
    if not shutil.which(command[0]):
        raise SpikebeatError(f"{command[0]} is missing. On Debian, install gcc-arm-none-eabi.")
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SpikebeatError(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout
