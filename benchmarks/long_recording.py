"""Time and peak memory of `spikebeat run`, as a whole command, on a recording and on one ten times as long.

    python benchmarks/long_recording.py [--hours 25] [--format wfdb|text]... [--backend NAME] [--no-out]

The recordings repeat the demo's five minutes at 360 Hz. They are written to a temporary folder: 25 hours take 65 MB
as WFDB and 550 MB as text. Needs psutil, and Linux for the memory.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from sleepecg import get_toy_ecg

MOST_RATIO, MOST_MB = 11, 400
_COUNTS_A_MV = 200
_WATCH_EVERY_S = 0.25


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float
    beats: int


def write_wfdb(folder: Path, samples_mv: np.ndarray, fs_hz: int, repeats: int) -> Path:
    content = np.round(samples_mv * _COUNTS_A_MV).astype("<i2").tobytes()
    with (folder / "long.dat").open("wb") as file:
        file.writelines([content] * repeats)
    header = f"long 1 {fs_hz} {repeats * len(samples_mv)}\nlong.dat 16 {_COUNTS_A_MV}/mV 11 0 0 0 0 MLII\n"
    (folder / "long.hea").write_text(header)
    return folder / "long.hea"


def write_text(folder: Path, samples_mv: np.ndarray, fs_hz: int, repeats: int) -> Path:
    fractions = [f"{sample / fs_hz:.4f}"[1:] for sample in range(fs_hz)]
    # Each second's lines without their whole seconds, so that writing takes less time than reading.
    seconds = [
        ["", *(f"{fraction},{value:.3f}\n" for fraction, value in zip(fractions, second, strict=True))]
        for second in samples_mv.reshape(-1, fs_hz).tolist()
    ]
    with (folder / "long.csv").open("w") as file:
        file.write("time_s,ecg_mV\n")
        file.writelines(str(number).join(seconds[number % len(seconds)]) for number in range(repeats * len(seconds)))
    return folder / "long.csv"


WRITERS = {"wfdb": write_wfdb, "text": write_text}


def measure(recording: Path, options: list[str], task: str = "run") -> Cost:
    """The peak is the command's own highest resident size, plus the most that its children held apart from it."""
    printed = recording.with_suffix(".json")
    started, children_bytes = time.perf_counter(), 0
    with printed.open("wb") as file:
        command = subprocess.Popen(
            [sys.executable, "-m", "spikebeat", task, recording, "--json", *options], stdout=file
        )
    while not (ended := os.wait4(command.pid, os.WNOHANG))[0]:
        with suppress(psutil.Error):
            children = psutil.Process(command.pid).children(recursive=True)
            children_bytes = max(children_bytes, sum(child.memory_full_info().uss for child in children))
        time.sleep(_WATCH_EVERY_S)
    wall_s, (_, status, usage) = time.perf_counter() - started, ended
    if status:
        sys.exit(f"spikebeat {task} failed on {recording.name}")
    peak_mb = (usage.ru_maxrss * 1024 + children_bytes) / 1e6
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_mb, printed.read_bytes().count(b'"time_s"'))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=25)
    parser.add_argument("--format", action="append", choices=WRITERS)
    parser.add_argument("--backend", default="lava")
    parser.add_argument("--no-out", action="store_true", help="print the JSON, and write no files")
    asked = parser.parse_args()
    samples_mv, fs_hz = get_toy_ecg()
    repeats = max(round(asked.hours * 3600 * fs_hz / len(samples_mv) / 10), 1)

    def cost(form: str, repeats: int) -> Cost:
        with tempfile.TemporaryDirectory() as folder:
            recording = WRITERS[form](Path(folder), samples_mv, fs_hz, repeats)
            return measure(
                recording, ["--backend", asked.backend, *([] if asked.no_out else ["--out", f"{folder}/out"])]
            )

    cost("wfdb", 1)  # fills the cache of compiled code
    print("| Format | Hours | Beats | Wall, s | CPU, s | Peak, MB |\n|---|--:|--:|--:|--:|--:|")
    within = True
    for form in asked.format or WRITERS:
        short, long = cost(form, repeats), cost(form, 10 * repeats)
        for each, count in ((short, repeats), (long, 10 * repeats)):
            hours = count * len(samples_mv) / fs_hz / 3600
            print(
                f"| {form} | {hours:g} | {each.beats:,} | {each.wall_s:.1f} | {each.cpu_s:.1f} | {each.peak_mb:.0f} |"
            )
        print(f"| {form} | ratio | | {long.wall_s / short.wall_s:.1f} | {long.cpu_s / short.cpu_s:.1f} | |", flush=True)
        within &= long.cpu_s <= MOST_RATIO * short.cpu_s and long.peak_mb < MOST_MB
    sys.exit(0 if within else f"Over {MOST_RATIO} times the CPU time, or over {MOST_MB} MB.")


if __name__ == "__main__":
    main()
