"""Time and memory of our readers beside wfdb's and edfio's, on one lead of a long recording with two.

    python benchmarks/readers.py [--hours 24]

Each reads in chunks where it can. Memory is the peak that Python and NumPy allocate, without mapped files. The
recordings are written to a temporary folder: 24 hours take 400 MB. Needs edfio. A second table shows what it would
cost to let wfdb decode the samples.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import edfio
import numpy as np
import wfdb

from spikebeat.signals import open_recording
from spikebeat.signals.channel import Samples, spans

FS_HZ = 360
Reader = Callable[[Path], Iterator[Samples]]


def write_wfdb(path: Path, seconds: int) -> None:
    path.with_suffix(".dat").write_bytes(np.random.default_rng(0).bytes(3 * FS_HZ * seconds))
    path.write_text(f"{path.stem} 2 {FS_HZ} {FS_HZ * seconds}\n" + f"{path.stem}.dat 212\n" * 2)


def write_edf(path: Path, seconds: int) -> None:
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    kind([signal(np.random.default_rng(0).random(FS_HZ * seconds), FS_HZ)] * 2).write(path)


def with_ours(path: Path) -> Iterator[Samples]:
    return open_recording(path, lead=0).chunks()


def with_wfdb(path: Path) -> Iterator[Samples]:
    name = str(path.with_suffix(""))
    for first, last in spans(0, wfdb.rdheader(name).sig_len):
        yield wfdb.rdrecord(name, first, last, channels=[0]).p_signal


def with_edfio(path: Path) -> Iterator[Samples]:
    file = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path)
    for first, last in spans(0, round(file.duration * FS_HZ)):
        yield file.signals[0].get_data_slice(first / FS_HZ, last / FS_HZ)


def cpu_s(read: Reader, path: Path) -> float:
    start_s = time.process_time()
    deque(read(path), maxlen=0)
    return time.process_time() - start_s


def peak_mb(read: Reader, path: Path) -> float:
    tracemalloc.start()
    deque(read(path), maxlen=0)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6


def import_cost() -> str:
    code = (
        "import time, numpy, psutil; memory = psutil.Process().memory_info; before = memory().rss; "
        "start_s = time.process_time(); import wfdb; "
        "print(f'{time.process_time() - start_s:.1f} s and {(memory().rss - before) / 1e6:.0f} MB')"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()


def second_half(folder: str, record_line: str, form: int) -> tuple[str, str]:
    """How many samples of the second half of a valid record we, and wfdb, get wrong."""
    digital = np.arange(2000) % 97
    stored = np.diff(digital, prepend=0).astype("i1") if form == 8 else digital.astype("<i2")
    stored.tofile(Path(folder, "r.dat"))
    Path(folder, "r.hea").write_text(f"{record_line}\nr.dat {form} 1 12 0 0 0 0 II\n")
    ours = np.concatenate(list(open_recording(Path(folder, "r"), from_s=10).chunks()))
    try:
        theirs = wfdb.rdrecord(f"{folder}/r", 1000, 2000).p_signal[:, 0]
    except (TypeError, ValueError):
        return f"{np.mean(ours != digital[1000:]):.0%}", "fails"
    return f"{np.mean(ours != digital[1000:]):.0%}", f"{np.mean(theirs != digital[1000:]):.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=24)
    seconds = round(parser.parse_args().hours * 3600)
    print("| Format | Library's time / ours | Library's memory / ours | Our memory |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, suffix, write, library in (
            ("WFDB, format 212", ".hea", write_wfdb, with_wfdb),
            ("EDF", ".edf", write_edf, with_edfio),
            ("BDF", ".bdf", write_edf, with_edfio),
        ):
            write(path := Path(folder, f"long{suffix}"), seconds)
            theirs_s, ours_s = (min(cpu_s(read, path) for _ in range(3)) for read in (library, with_ours))
            theirs_mb, ours_mb = (peak_mb(read, path) for read in (library, with_ours))
            print(f"| {name} | {theirs_s / ours_s:.1f} | {theirs_mb / ours_mb:.1f} | {ours_mb:.0f} MB |")
        print("\n| Wrong samples in a part of a record | Ours | wfdb's |\n|---|--:|--:|")
        for name, record_line, form in (("In format 8", "r 1 100 2000", 8), ("Without a length", "r 1 100", 16)):
            print(f"| {name} | {' | '.join(second_half(folder, record_line, form))} |")
    print(f"\nImporting wfdb takes {import_cost()}.")


if __name__ == "__main__":
    main()
