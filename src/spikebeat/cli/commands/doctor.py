"""`spikebeat doctor`: check the installation offline, and print the command that fixes each problem."""

import importlib.util
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

import typer

import spikebeat
from spikebeat.cli import options
from spikebeat.cli.console import print_json
from spikebeat.text import printable

_EXTRAS = {
    "deep": "training by gradient descent",
    "cluster": "run --scheduler",
    "baselines": "evaluating baselines",
    "parquet": "Parquet files",
}
#: The environment variables with which Lava chooses a board.
_BOARD_VARIABLES = ("NXSDKHOST", "SLURM", "PARTITION", "BOARD", "LOIHI_GEN")
#: The JSON keys of a `Check`.
_KEYS = ("name", "status", "detail", "cure")


class Check(NamedTuple):
    name: str
    #: What is `missing` is optional. What is `broken` should work, and makes the exit status 1.
    status: Literal["ok", "missing", "broken"]
    detail: str
    hint: str | None = None


def doctor(as_json: options.JsonOption = False) -> None:
    """Show what is installed and works, and how to fix the rest.

    Runs one neuron on each CPU backend and in QEMU, and exits with 1 if something is broken.
    No board or network is contacted.
    """
    checks = []
    for check in run_checks():
        checks.append(check)
        if not as_json:
            print(f"{check.status:8}{check.name:20}{printable(check.detail)}", flush=True)
            if check.hint:
                print(f"{'':28}{printable(check.hint)}")
    healthy = all(check.status != "broken" for check in checks)
    if as_json:
        print_json({"schema": 1, "ok": healthy, "checks": [dict(zip(_KEYS, check, strict=True)) for check in checks]})
    if not healthy:
        raise typer.Exit(1)


def run_checks() -> Iterator[Check]:
    python = f"Python {platform.python_version()} ({sys.executable})"
    yield Check("spikebeat", "ok", f"{spikebeat.__version__} on {python}")
    yield _packages(None)
    yield _attempt("shipped files", _load_shipped_files, _install_command(None, again="spikebeat"))
    yield _attempt("backend emulator", lambda: _run_one_neuron("emulator"), _install_command(None, again="numba"))
    for backend in ("lava", "lava-stock"):
        yield _lava_backend(backend)
    yield from _chip()
    yield from _microcontroller()
    yield from map(_packages, _EXTRAS)


def _attempt(name: str, attempt: Callable[[], str], hint: str) -> Check:
    try:
        return Check(name, "ok", attempt())
    except Exception as error:
        # A broken installation can raise anything, and reporting that is the purpose here.
        return Check(name, "broken", f"{type(error).__name__}: {error}".splitlines()[0], hint)


def _packages(extra: str | None) -> Check:
    name = f"extra {extra}" if extra else "dependencies"
    try:
        requirements = metadata.requires("spikebeat") or []
    except metadata.PackageNotFoundError:
        return Check(name, "missing", "unknown, since spikebeat is not installed as a package", _install_command(extra))
    # Lava and the like depend on the version of Python, and fail a later check where they are needed.
    marker = rf"extra == .{extra}." if extra else ""
    wanted = [line for line in requirements if re.fullmatch(marker, line.partition(";")[2].strip())]
    versions = {package: _version(package) for package in (re.split(r"[^\w.-]", line)[0] for line in wanted)}
    if absent := ", ".join(package for package, version in versions.items() if version is None):
        if extra:
            return Check(name, "missing", f"no {absent}; needed only for {_EXTRAS[extra]}", _install_command(extra))
        return Check(name, "broken", f"no {absent}", _install_command(None))
    return Check(name, "ok", ", ".join(f"{package} {version}" for package, version in versions.items()))


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _load_shipped_files() -> str:
    from spikebeat.catalogue import NETWORK_NAMES, named_network
    from spikebeat.compiler import load_target
    from spikebeat.energy import load_energy_model
    from spikebeat.toml_files import shipped_folder

    for name in NETWORK_NAMES:
        named_network(name)
    targets = [load_target(path.stem) for path in shipped_folder("hw_configs").glob("*.toml")]
    models = [load_energy_model(path.stem) for path in shipped_folder("energy_models").glob("*.toml")]
    if not targets or not models:
        raise FileNotFoundError("the targets or the energy models are missing")
    return f"{len(NETWORK_NAMES)} networks, {len(targets)} targets and {len(models)} energy models load"


def _run_one_neuron(backend: str) -> str:
    network = spikebeat.Network(dt=0.001)
    network.add_input("input", 1)
    network.add_population("neuron", 1, spikebeat.LIF(tau_voltage_ms=100, threshold_mv=100))
    network.connect("input", "neuron", [[60]])
    with spikebeat.open_backend(backend, spikebeat.compile(network)) as running:
        fired = running.run([[1]] * 5).spikes["neuron"][:, 0].tolist()
    if fired != [False, False, True, False, True]:
        raise ArithmeticError("a neuron fired at the wrong steps")
    return "ran a neuron"


def _lava_backend(backend: str) -> Check:
    name = f"backend {backend}"
    if _version("lava-nc") is None:
        return Check(name, "missing", "no lava-nc; the emulator gives the same spikes", _install_command("lava"))
    version, hint = _version("lava-nc"), _install_command("lava", again="lava-nc")
    return _attempt(name, lambda: f"{_run_one_neuron(backend)} with lava-nc {version}", hint)


def _microcontroller() -> Iterator[Check]:
    if _version("pyserial") is None:
        yield Check("backend cortex-m", "missing", "no pyserial", _install_command(None))
        return
    from spikebeat.backends.cortex_m.tools import COMPILER, INSTALL, QEMU

    needs = {COMPILER: "to build firmware", QEMU: "to run firmware without a board"}
    for tool, purpose in needs.items():
        path = shutil.which(tool)
        yield Check(tool, "ok", path) if path else Check(tool, "missing", f"needed only {purpose}", INSTALL[tool])
    if absent := " or ".join(tool for tool in needs if not shutil.which(tool)):
        hint = "A board that holds the firmware needs neither: give --port."
        yield Check("backend cortex-m", "missing", f"no {absent}", hint)
    else:
        hint = f"Install {COMPILER} and {QEMU} again."
        yield _attempt("backend cortex-m", lambda: f"{_run_one_neuron('cortex-m')} in QEMU", hint)


def _chip() -> Iterator[Check]:
    if _has_lava_loihi():
        yield Check("backend loihi2", "ok", "lava-loihi is installed; try a chip with `verify heart --backend loihi2`")
    else:
        hint = "Ask Intel's Neuromorphic Research Community (INRC) for lava-loihi, and install it here."
        yield Check("backend loihi2", "missing", "no lava-loihi, which only a real chip needs", hint)
    chosen = ", ".join(f"{name}={os.environ[name]}" for name in _BOARD_VARIABLES if os.environ.get(name))
    if os.environ.get("NXSDKHOST") or (os.environ.get("SLURM") and shutil.which("sinfo")):
        yield Check("board", "ok", f"named by {chosen}; not contacted")
    else:
        detail = "SLURM is set, but its sinfo is not on the PATH" if os.environ.get("SLURM") else "none is named"
        yield Check("board", "missing", detail, "Set NXSDKHOST to the board's host, or SLURM=1 on a cluster's node.")


def _has_lava_loihi() -> bool:
    """Detect lava-loihi by the module that Lava itself looks for."""
    try:
        return importlib.util.find_spec("lava.utils.loihi2_profiler") is not None
    except ImportError:
        return False


def _install_command(extra: str | None, again: str | None = None) -> str:
    """A command that installs from the project's folder, as no index has it. Only uv takes Lava after Python 3.10."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    folder, editable = _project_folder()
    uv = shutil.which("uv") or (folder and shutil.which("uv", path=folder / ".tools" / "bin"))
    words = [uv] if uv else [sys.executable, "-m", "uv"]
    words += ["pip", "install", "--python", sys.executable, *(["--reinstall-package", again] if again else [])]
    words += [*(["--editable"] if editable else []), f"{folder or '.'}" + (f"[{extra}]" if extra else "")]
    get_uv = "" if uv else join([sys.executable, "-m", "pip", "install", "uv"]) + " && "
    return ("" if folder else "In the project's folder: ") + get_uv + join(words)


def _project_folder() -> tuple[Path | None, bool]:
    """The folder from which the package was installed, if it still exists, and whether the install is editable."""
    from urllib.parse import urlparse
    from urllib.request import url2pathname

    package = Path(spikebeat.__file__).parent
    if package.parent.name == "src" and (package.parents[1] / "pyproject.toml").is_file():
        return package.parents[1], True
    try:
        origin = urlparse(json.loads(metadata.distribution("spikebeat").read_text("direct_url.json") or "")["url"])
    except (metadata.PackageNotFoundError, ValueError, KeyError):
        return None, False
    folder = Path(url2pathname(origin.path))
    return (folder if origin.scheme == "file" and folder.exists() else None), False


COMMANDS = {"doctor": doctor}
