"""python -m benchmarks.speed [RECORD] [--networks ...] [--simulators ...]"""

import argparse
import importlib.util
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.workloads import heart_workloads, sparse_workload
from spikebeat.compiler import compile, save_program
from spikebeat.signals import open_recording
from spikebeat.signals.demo import demo_recording

NETWORKS = ["liquid", "classifier", "1000", "10000", "100000"]
#: With the module that each needs.
SIMULATORS = {
    "emulator": "numba",
    "lava": "lava",
    "lava-stock": "lava",
    "lava-stock, spikes only": "lava",
    "brian2": "brian2",
    "nengo-loihi": "nengo_loihi",
}
#: The fastest way to run stock Lava, so that no ratio gains from the probes of `lava-stock`.
BASELINE = "lava-stock, spikes only"


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the backends and other simulators on the same programs.")
    parser.add_argument("record", nargs="?", help="the ECG for the heart networks (default: the demo's five minutes)")
    parser.add_argument("--networks", nargs="+", default=NETWORKS, choices=NETWORKS)
    parser.add_argument("--simulators", nargs="+", default=list(SIMULATORS), choices=SIMULATORS)
    asked = parser.parse_args()
    simulators = [name for name in asked.simulators if importlib.util.find_spec(SIMULATORS[name])]
    for name in sorted(set(asked.simulators) - set(simulators)):
        print(f"{name} is not installed, and is left out.", file=sys.stderr)

    heart = heart_workloads(open_recording(asked.record) if asked.record else demo_recording())
    print("| Network | Simulator | Steps a second | Times stock Lava | First result, s | Peak MB | Spikes |")
    print("|---|---|--:|--:|--:|--:|---|")
    for name in asked.networks:
        network, stimulus = heart.get(name) or sparse_workload(int(name))
        with tempfile.TemporaryDirectory() as folder:
            save_program(compile(network), Path(folder, "program.npz"))
            np.save(Path(folder, "stimulus.npy"), stimulus)
            has_delays = any(each.delays_ms.any() for each in network.projections.values())
            able = [simulator for simulator in simulators if not (has_delays and simulator == "nengo-loihi")]
            figures = {simulator: _measure(simulator, folder) for simulator in able}
        for simulator in able:
            print(_row(network.name, simulator, figures), flush=True)


def _measure(simulator: str, folder: str) -> dict[str, Any]:
    started_at = time.time()
    command = [sys.executable, "-m", "benchmarks.speed.simulators", simulator, folder]
    figures = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])
    return figures | {"first_result_s": figures["first_result_at"] - started_at}


def _row(network: str, simulator: str, figures: dict[str, dict[str, Any]]) -> str:
    own, first = figures[simulator], next(iter(figures.values()))
    speed = own["steps_a_second"]
    ratio = _three_digits(speed / figures[BASELINE]["steps_a_second"]) if BASELINE in figures else ""
    likeness = "" if own is first else ", identical" if own["digest"] == first["digest"] else ", not identical"
    cells = network, simulator, _three_digits(speed), ratio, f"{own['first_result_s']:.1f}", f"{own['peak_mb']:.0f}"
    return f"| {' | '.join(cells)} | {own['spikes']:,}{likeness} |"


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


main()
