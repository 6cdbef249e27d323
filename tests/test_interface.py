import json
import subprocess
import sys

import pytest

from tests.interface import PARTS, PINNED


@pytest.mark.parametrize("part", PARTS)
def test_the_public_interface_is_the_pinned_one(part):
    """`python -m tests.interface` pins a change. A name that goes needs its upgrade step in CHANGELOG.md."""
    pinned = {owner: set(names.split()) for owner, names in json.loads(PINNED.read_text())[part].items()}
    assert {owner: set(names) for owner, names in PARTS[part]().items()} == pinned


def test_importing_and_asking_for_help_load_nothing_heavy():
    script = "import atexit, sys, spikebeat.cli; atexit.register(lambda: print(*sys.modules)); spikebeat.cli.main()"
    printed = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert "Analyse recordings:" in printed
    assert not set(printed.splitlines()[-1].split()) & {"numpy", "numba", "lava", "matplotlib", "torch", "pydantic"}


def test_the_default_backend_loads_none_of_lavas_stock_processes():
    """`Conv` brings in `scipy.signal`, and with it over 50 MB."""
    script = "import sys, spikebeat.backends.on_lava.fused; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"lava.proc.conv.process", "scipy.signal"} & set(loaded)
