"""Build the firmware with the ARM compiler, and start it in QEMU or put it on a board."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from spikebeat.backends.cortex_m.protocol import Link
from spikebeat.errors import BackendError

COMPILER = "arm-none-eabi-gcc"
QEMU = "qemu-system-arm"
#: How to get each tool.
INSTALL = {
    COMPILER: "Install it with `apt install gcc-arm-none-eabi`, or on macOS `brew install --cask gcc-arm-embedded`.",
    QEMU: "Install it with `apt install qemu-system-arm`, or on macOS `brew install qemu`.",
}
COMPILER_FLAGS = (
    *("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-ffreestanding"),
    *("-std=c99", "-O2", "-fno-math-errno", "-ffp-contract=fast"),
)
LINKER_FLAGS = (
    "-nostdlib",
    "-ffunction-sections",
    "-fdata-sections",
    "-Wl,--gc-sections",
    "-Tboard/firmware.ld",
    "-lgcc",
)
QEMU_FLAGS = (
    *("-machine", "mps2-an386", "-display", "none", "-monitor", "none"),
    *("-chardev", "stdio,id=uart,signal=off", "-serial", "chardev:uart"),
)
#: The port of the firmware that QEMU runs.
QEMU_PORT = "qemu"
BOARD_FOLDER = Path(__file__).with_name("board")
#: Runs QEMU on the terminal that is its output, and ends it when its own input closes. The system closes that input
#: however Python ends, so not even a killed Python leaves a QEMU behind.
_SUPERVISOR = '"$@" <&1 & exec >&-; read -r _; kill -9 $!; wait'


def check_installed(tool: str, purpose: str) -> None:
    """Raise unless `tool` is on the PATH. `purpose` completes "It is needed to"."""
    if not shutil.which(tool):
        raise BackendError(f"{tool} is not installed, and the cortex-m backend needs it to {purpose}.\n{INSTALL[tool]}")


def board_sources() -> dict[str, str]:
    """The start-up code, the serial protocol and the ports, by their paths in an exported folder."""
    paths = sorted(path for path in BOARD_FOLDER.rglob("*") if path.is_file())
    return {path.relative_to(BOARD_FOLDER.parent).as_posix(): path.read_text() for path in paths}


def port_file(board: str) -> Path:
    """The C of a board's port: a shipped one by its name, or the user's file."""
    shipped = {path.stem: path for path in sorted((BOARD_FOLDER / "ports").glob("*.c"))}
    if board not in shipped and not Path(board).is_file():
        raise BackendError(f"There is no port to the board '{board}'. Choose {', '.join(shipped)}, or name its C file.")
    return shipped.get(board, Path(board))


def build_firmware(network_files: Mapping[str, str], board: str, folder: Path) -> Path:
    """Build the serial firmware around a network's C in an empty folder, and give its ELF file."""
    check_installed(COMPILER, "build the firmware")
    files = {name: text.encode() for name, text in (board_sources() | dict(network_files)).items()}
    files["board/ports/chosen.c"] = port_file(board).read_bytes()
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    units = [f"board/{name}.c" for name in ("startup", "memory", "serial", "ports/chosen")]
    units += [name for name in network_files if name.endswith(".c")]
    _run(
        [COMPILER, *COMPILER_FLAGS, "-I.", *units, *LINKER_FLAGS, "-o", "firmware.elf"], "Building the firmware", folder
    )
    return folder / "firmware.elf"


def flash(command: str, firmware: Path) -> None:
    """Run the user's command, with the firmware's files in place of `{elf}` and `{hex}`."""
    intel_hex = firmware.with_suffix(".hex")
    _run(["arm-none-eabi-objcopy", "-Oihex", str(firmware), str(intel_hex)], "Converting the firmware")
    words = [word.replace("{elf}", str(firmware)).replace("{hex}", str(intel_hex)) for word in shlex.split(command)]
    _run(words, "Flashing the board")


@contextmanager
def in_qemu(firmware: Path) -> Iterator[Link]:
    """Run firmware in QEMU, whose serial port is a pseudo-terminal that is opened as a board's would be."""
    far_end, near_end = os.openpty()
    try:
        link = Link(os.ttyname(near_end), "QEMU")
        supervisor = subprocess.Popen(
            ["sh", "-c", _SUPERVISOR, "sh", QEMU, *QEMU_FLAGS, "-kernel", str(firmware)],
            stdin=subprocess.PIPE,
            stdout=far_end,
            stderr=subprocess.DEVNULL,
            # Ctrl-C must reach only Python, which then ends QEMU.
            start_new_session=True,
        )
    finally:
        os.close(far_end)
        os.close(near_end)
    try:
        yield link
    finally:
        link.close()
        # A line, and not just the end of input, since a forked process may hold the pipe open.
        supervisor.communicate(b"\n")


def _run(command: Sequence[str], action: str, folder: Path | None = None) -> None:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        raise BackendError(f"{action} failed: {command[0]} cannot be run: {error.strerror}.") from error
    if done.returncode:
        raise BackendError(f"{action} failed:\n{(done.stderr or done.stdout).strip()[-2000:]}")
