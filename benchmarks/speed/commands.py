"""Time whole commands beside scripts that use other detectors, with warm caches.

    python -m benchmarks.speed.commands RECORD [--rounds 5]      a WFDB record, beside wfdb's XQRS
    python -m benchmarks.speed.commands RECORD --earlier SRC     beside the spikebeat in another checkout's src/
    python -m benchmarks.speed.commands --hours 25               the demo's ECG repeated, beside sleepecg

The commands take turns. A ratio is the median over the rounds of the ratio within each round, so a busy moment of the
machine changes it little. CPU time includes child processes.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.long_recording import write_recording

_XQRS = """
import sys, wfdb, wfdb.processing
record = wfdb.rdrecord(sys.argv[1], channels=[0])
print(len(wfdb.processing.xqrs_detect(record.p_signal[:, 0], record.fs, verbose=False)))
"""
_SLEEPECG = """
import sys, sleepecg, wfdb
record = wfdb.rdrecord(sys.argv[1], channels=[0])
print(len(sleepecg.detect_heartbeats(record.p_signal[:, 0], record.fs)))
"""
#: Analyses the record once for each line of input, and prints the CPU time of that call.
_ANALYSE = """
import sys, time, spikebeat
for line in sys.stdin:
    started_s = time.process_time()
    spikebeat.analyse(sys.argv[1], backend="emulator").to_json()
    print(time.process_time() - started_s, flush=True)
"""
#: A call in a running process is short, and so is repeated this many times more often than a command.
_CALLS_PER_ROUND = 3

#: Runs once, and gives the CPU time that it took, in seconds.
Contender = Callable[[], float]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("record", nargs="?", type=lambda name: name.removesuffix(".hea"))
    source.add_argument("--hours", type=float)
    parser.add_argument("--earlier", metavar="SRC")
    parser.add_argument("--rounds", type=int, default=5)
    asked = parser.parse_args()
    if asked.earlier and not (asked.record and Path(asked.earlier, "spikebeat").is_dir()):
        parser.error("--earlier needs a record, and a folder that holds the package spikebeat")
    print("| Command | CPU, s | Wall, s | CPU time over the first's | Range of that ratio |\n|---|--:|--:|--:|--:|")
    if asked.hours:
        _beside_sleepecg(asked.hours, asked.rounds)
    elif asked.earlier:
        _beside_earlier_version(asked.record, asked.earlier, asked.rounds)
    else:
        _beside_xqrs(asked.record, asked.rounds)


def _beside_xqrs(record: str, rounds: int) -> None:
    runs = {f"`run --backend {backend}`": _run(record, backend) for backend in ("emulator", "lava")}
    _compare({"A script that reads the record and runs XQRS": _command("-c", _XQRS, record)} | runs, rounds)
    start_up = {"Importing Typer": _command("-c", "import typer"), "`--help`": _command("-m", "spikebeat", "--help")}
    _compare(start_up, rounds)


def _beside_sleepecg(hours: float, rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def contenders(hours: float) -> dict[str, Contender]:
            record = str(write_recording(Path(folder), hours).with_suffix(""))
            script = _command("-c", _SLEEPECG, record)
            return {
                "A script that reads the record and runs sleepecg": script,
                "`run --backend emulator`": _run(record),
            }

        for warm_up in contenders(0).values():
            warm_up()
        _compare(contenders(hours), rounds, is_warm=True)


def _beside_earlier_version(record: str, src: str, rounds: int) -> None:
    commands = {"`run --backend emulator`, earlier": _run(record, src=src), "`run --backend emulator`": _run(record)}
    _compare(commands, rounds)
    with _analyse(record, src) as earlier, _analyse(record) as present:
        _compare({"`analyse` when warm, earlier": earlier, "`analyse` when warm": present}, rounds * _CALLS_PER_ROUND)


def _compare(contenders: Mapping[str, Contender], rounds: int, is_warm: bool = False) -> None:
    """Print a row for each. The first is the baseline."""

    def cpu_and_wall_s(contender: Contender) -> tuple[float, float]:
        started_s = time.perf_counter()
        return contender(), time.perf_counter() - started_s

    for warm_up in () if is_warm else contenders.values():
        warm_up()
    times_s = np.array([[cpu_and_wall_s(contender) for contender in contenders.values()] for _ in range(rounds)])
    for number, name in enumerate(contenders):
        (cpu_s, wall_s), ratios = np.median(times_s[:, number], axis=0), times_s[:, number, 0] / times_s[:, 0, 0]
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}" if number else ""
        print(f"| {name} | {cpu_s:.2f} | {wall_s:.2f} | {np.median(ratios):.2f} | {spread} |", flush=True)


def _run(record: str, backend: str = "emulator", src: str | None = None) -> Contender:
    return _command("-m", "spikebeat", "run", record, "--backend", backend, src=src)


def _command(*arguments: str, src: str | None = None) -> Contender:
    def run() -> float:
        before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, env=_environment(src), check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s

    return run


@contextmanager
def _analyse(record: str, src: str | None = None) -> Iterator[Contender]:
    command, pipe = [sys.executable, "-c", _ANALYSE, record], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=_environment(src)) as process:

        def call() -> float:
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield call


def _environment(src: str | None) -> dict[str, str]:
    caching = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return caching | ({"PYTHONPATH": src} if src else {})


if __name__ == "__main__":
    main()
