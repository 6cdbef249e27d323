"""Install as users do, outside the checkout, and run the demo there. The git URL gives what has been committed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def output_of(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    running = sys._base_executable if sys.version.startswith(f"{version}.") else None
    for python in [running, shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]:
        if python and subprocess.run([python, "-V"], capture_output=True, check=False).returncode == 0:
            return python
    pytest.skip(f"This machine has no Python {version}.")


@pytest.fixture(scope="module")
def uv():
    """The command, with pip's index, which uv would not read."""
    program = shutil.which("uv", path=os.pathsep.join([str(ROOT / ".tools/bin"), os.environ["PATH"]]))
    assert program, "uv is missing. `make install` fetches it."
    asked = [sys._base_executable, "-m", "pip", "config", "get", "global.index-url"]
    index = os.environ.get("PIP_INDEX_URL") or subprocess.run(asked, capture_output=True, text=True).stdout.strip()
    environment = ({"UV_DEFAULT_INDEX": index} if index else {}) | dict(os.environ)
    return lambda *arguments: output_of(program, *arguments, env=environment)


def install(uv, folder, version, installer, source):
    python = find_python(version)
    if source == "wheel":
        uv("build", "--wheel", "--out-dir", folder, ROOT)
        url = next(folder.glob("*.whl")).as_uri()
    else:
        url = f"git+{ROOT.as_uri()}"
    environment = folder / "environment"
    if installer == "uv":
        uv("venv", "--python", python, environment)
        uv("pip", "install", "--python", environment, f"spikebeat[lava] @ {url}")
        return environment
    if installer == "newest-pip":
        uv("venv", "--seed", "--python", python, environment)
    else:
        output_of(python, "-m", "venv", environment)
    output_of(environment / "bin/pip", "install", "--no-compile", url)
    return environment


def check_demo(printed, backend):
    result = json.loads(printed)
    assert result["backend"] == backend
    assert len(result["beats"]) == pytest.approx(509, abs=15)
    assert result["energy"]["loihi"]["classifier"]["events"]["uj_per_beat"] > 0


@pytest.mark.parametrize(
    ("version", "installer", "source", "backend"),
    [
        pytest.param("3.10", "pip", "git", "lava", marks=pytest.mark.lengthy),
        ("3.11", "newest-pip", "wheel", "emulator"),
        pytest.param("3.12", "uv", "git", "lava", marks=pytest.mark.lengthy),
    ],
)
def test_the_demo_runs_where_it_was_installed(uv, tmp_path, version, installer, source, backend):
    environment = install(uv, tmp_path, version, installer, source)
    check_demo(output_of(environment / "bin/spikebeat", "demo", "--json", "--out", "pages", cwd=tmp_path), backend)
    assert (tmp_path / "pages/demo.html").exists()
    for network in ("rhythm", "pulse"):
        output_of(environment / "bin/spikebeat", "compile", network, cwd=tmp_path)
    output_of(environment / "bin/spikebeat", "export", "heart", "--format", "c", cwd=tmp_path)
    assert (tmp_path / "heart-c/encoder.c").exists()
    assert not list(environment.glob("lib/*/site-packages/torch"))
    shutil.rmtree(environment)


def test_a_read_only_install_runs_without_a_writable_home(uv, tmp_path):
    environment = install(uv, tmp_path, "3.11", "uv", "wheel")
    folders = [tmp_path, *(path for path in environment.rglob("*") if path.is_dir() and not path.is_symlink())]
    # Root writes anywhere, unless the command gives up that right.
    as_a_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    for folder in folders:
        folder.chmod(0o555)
    try:
        bare = {"HOME": str(tmp_path), "PATH": os.environ["PATH"]}
        check_demo(
            output_of(*as_a_user, environment / "bin/spikebeat", "demo", "--json", cwd=tmp_path, env=bare), "lava"
        )
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert not list(tmp_path.rglob("*.nbi"))
    shutil.rmtree(environment)
