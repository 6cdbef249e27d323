"""CPU time and peak memory of `spikebeat run --out`, as a whole command, on long recordings.

    python -m benchmarks.long_recording [--hours 2.5 25 336] [--format wfdb|text]... [--backend NAME] [--no-out]

The recordings repeat the demo's five minutes at 360 Hz. They are written to a temporary folder: 25 hours take 65 MB
as WFDB and 550 MB as text. It fails if a run needs more memory than the limit. Needs psutil and Linux.
"""

import argparse
import itertools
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

MAX_MB = 350
_COUNTS_PER_MV = 200
_WATCH_EVERY_S = 0.25


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float
    beats: int


def write_wfdb(folder: Path, samples_mv: np.ndarray, fs_hz: int, repeats: int) -> Path:
    content = np.round(samples_mv * _COUNTS_PER_MV).astype("<i2").tobytes()
    with (folder / "long.dat").open("wb") as file:
        file.writelines([content] * repeats)
    header = f"long 1 {fs_hz} {repeats * len(samples_mv)}\nlong.dat 16 {_COUNTS_PER_MV}/mV 11 0 0 0 0 MLII\n"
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


def write_recording(folder: Path, hours: float, form: str = "wfdb") -> Path:
    """The demo's ECG, repeated for about this long, and at least once."""
    samples_mv, fs_hz = get_toy_ecg()
    return WRITERS[form](folder, samples_mv, fs_hz, max(round(hours * 3600 * fs_hz / len(samples_mv)), 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, nargs="+", default=[2.5, 25])
    parser.add_argument("--format", action="append", choices=WRITERS)
    parser.add_argument("--backend", default="lava")
    parser.add_argument("--no-out", action="store_true", help="print the JSON, and write no files")
    asked = parser.parse_args()

    def cost_of(hours: float, form: str) -> Cost:
        with tempfile.TemporaryDirectory() as folder:
            out = [] if asked.no_out else ["--out", f"{folder}/out"]
            return measure(write_recording(Path(folder), hours, form), ["--backend", asked.backend, *out])

    cost_of(0, "wfdb")  # fills the cache of compiled code
    print("| Format | Hours | Beats | CPU, s | Wall, s | Peak, MB | Memory over the first row's |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    peaks_mb = []
    for form, hours in itertools.product(asked.format or ["wfdb"], asked.hours):
        cost = cost_of(hours, form)
        peaks_mb.append(cost.peak_mb)
        figures = f"{cost.cpu_s:.1f} | {cost.wall_s:.1f} | {cost.peak_mb:.0f} | {cost.peak_mb / peaks_mb[0]:.2f}"
        print(f"| {form} | {hours:g} | {cost.beats:,} | {figures} |", flush=True)
    sys.exit(0 if max(peaks_mb) <= MAX_MB else f"Over {MAX_MB} MB.")


if __name__ == "__main__":
    main()
