"""Time each simulator on each network, and give the table."""

import importlib.util
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.results.markdown import number, table
from benchmarks.speed.simulators import BEST_WIRING, UNPROBED
from benchmarks.speed.workloads import Workload, heart_workloads, sparse_workload
from spikebeat.compiler import compile, save_program
from spikebeat.signals import Recording

NETWORKS = ["liquid", "classifier", "1000", "10000", "100000"]
#: Each simulator, and the module that it needs.
SIMULATORS = {
    "emulator": "numba",
    "lava": "lava",
    "lava-stock": "lava",
    UNPROBED: "lava",
    BEST_WIRING: "lava",
    "brian2": "brian2",
    "nengo-loihi": "nengo_loihi",
}
#: Neither baseline records currents and voltages, as `lava-stock` does, so that no ratio is inflated by that work.
_BASELINES = {"Speed-up over stock Lava": UNPROBED, "Over its best wiring": BEST_WIRING}


def speed_table(recording: Recording, networks: Sequence[str], simulators: Sequence[str]) -> str:
    """The heart networks get the spikes of `recording`. A simulator that is not installed is left out."""
    installed = [name for name in simulators if importlib.util.find_spec(SIMULATORS[name])]
    for name in sorted(set(simulators) - set(installed)):
        print(f"{name} is not installed, and is left out.", file=sys.stderr)
    heart = {} if all(map(str.isdigit, networks)) else heart_workloads(recording)
    return table(
        [
            "Network",
            "Simulator",
            "Steps a second",
            *_BASELINES,
            "Over Brian2, by CPU time",
            "First result, s",
            "Peak MB",
            "Spikes",
        ],
        [row for name in networks for row in _rows(heart.get(name) or sparse_workload(int(name)), installed)],
    )


def _rows(workload: Workload, simulators: Sequence[str]) -> Iterator[list[str]]:
    network, stimulus = workload
    with tempfile.TemporaryDirectory() as folder:
        save_program(compile(network), Path(folder, "program.npz"))
        np.save(Path(folder, "stimulus.npy"), stimulus)
        has_delays = any(projection.delays_ms.any() for projection in network.projections.values())
        able = [simulator for simulator in simulators if not (has_delays and simulator == "nengo-loihi")]
        figures = {simulator: _measure(simulator, folder) for simulator in able}
    for simulator, own in figures.items():
        speed, first = own["steps_per_second"], figures[able[0]]
        ratios = (
            _three_digits(speed / figures[name]["steps_per_second"]) if name in figures else "–"
            for name in _BASELINES.values()
        )
        costs = number(own["first_result_s"], 1), number(own["peak_mb"], 0)
        match = "" if own is first else ", identical" if own["digest"] == first["digest"] else ", not identical"
        by_cpu = [measured.get("steps_per_cpu_second") for measured in (own, figures.get("brian2", {}))]
        over_brian2 = _three_digits(by_cpu[0] / by_cpu[1]) if all(by_cpu) else "–"
        yield [network.name, simulator, _three_digits(speed), *ratios, over_brian2, *costs, f"{own['spikes']:,}{match}"]


def _measure(simulator: str, folder: str) -> dict[str, Any]:
    started_at = time.time()
    command = [sys.executable, "-m", "benchmarks.speed.simulators", simulator, folder]
    figures = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])
    return figures | {"first_result_s": figures["first_result_at"] - started_at}


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"
