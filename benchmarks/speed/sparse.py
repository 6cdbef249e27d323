"""Time the emulator and Brian2 in turns on sparse recurrent networks, each on one thread, by CPU time.

    python -m benchmarks.speed.sparse [--neurons 1000 10000 100000] [--rounds 9]

Only Brian2's compiled loop is timed. The emulator is timed through `Backend.run`, which also returns every spike and
counts every event. The speed-up is the median over the rounds.
"""

import argparse
import tempfile
import time
from pathlib import Path

import brian2
import numba
import numpy as np

from benchmarks.speed.simulators import BLOCK_BYTES, build_brian2, rerun_brian2
from benchmarks.speed.workloads import sparse_workload
from spikebeat.backends import open_backend
from spikebeat.compiler import compile


def row(neurons: int, rounds: int) -> str:
    network, stimulus = sparse_workload(neurons)
    program = compile(network)
    blocks = np.array_split(stimulus, -(-len(stimulus) * neurons // BLOCK_BYTES))
    with tempfile.TemporaryDirectory() as folder, open_backend("emulator", program) as backend:

        def run_emulator() -> float:
            backend.reset()
            started_s = time.process_time()
            for block in blocks:
                backend.run(block)
            return time.process_time() - started_s

        run_emulator()
        spikes = backend.activity.spikes, build_brian2(program, stimulus, Path(folder)).num_spikes
        times_s = np.array([(run_emulator(), rerun_brian2()) for _ in range(rounds)])
        brian2.device.reinit()
    speeds, ratios = len(stimulus) / np.median(times_s, axis=0), times_s[:, 1] / times_s[:, 0]
    cells = [f"{neurons:,}", *(f"{speed:,.0f}" for speed in speeds), f"{np.median(ratios):.1f}"]
    cells += f"{ratios.min():.1f} to {ratios.max():.1f}", "{:,} and {:,}".format(*spikes)
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--neurons", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--rounds", type=int, default=9)
    asked = parser.parse_args()
    numba.config.NUMBA_NUM_THREADS = 1
    print("| Neurons | Emulator, steps a CPU second | Brian2 | Speed-up | Range of the speed-up | Spikes of each |")
    print("|--:|--:|--:|--:|--:|--:|")
    for neurons in asked.neurons:
        print(row(neurons, asked.rounds), flush=True)


if __name__ == "__main__":
    main()
