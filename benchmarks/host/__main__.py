"""python -m benchmarks.host (--check | --data DIR [--minutes N] | --days N)"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from benchmarks.host import database, long_run, networks
from benchmarks.host.cortex_m4 import COMPILER, FLAGS, compiler_version
from benchmarks.host.programs import BLOCK_S, Detector, Monitor, converter_codes
from benchmarks.results.markdown import number, table
from benchmarks.results.pages import publish
from spikebeat.errors import SpikebeatError
from spikebeat.files import write_text
from spikebeat.tasks.ecg.evaluate.protocols import MITDB_FS_HZ
from spikebeat.tasks.ecg.host_work import FILE, Counts, Demo, load_counts

#: The detector's own rate, MIT-BIH's, and a fast converter's.
RATES_HZ = (200, round(MITDB_FS_HZ), 1000)
_HEADING = """\
# Instructions of the default's monitor, and of a Pan-Tompkins detector, on a Cortex-M4 that Unicorn emulates.
# `python -m benchmarks.host --data DIR` writes this file, and docs/reference/firmware.md gives the method.
format = 1
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.host", description="Count the host's instructions.")
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("--check", action="store_true", help="fail unless the demo takes the stored counts")
    choice.add_argument(
        "--data", type=Path, metavar="DIR", help="count on DIR/mitdb, and rewrite the counts and tables"
    )
    choice.add_argument("--days", type=int, metavar="N", help="run the monitor on this computer for N days of signal")
    parser.add_argument("--minutes", type=float, metavar="N", help="with --data: take only the start of each record")
    arguments = parser.parse_args()
    try:
        if arguments.data:
            rewrite(arguments.data, arguments.minutes)
        elif arguments.days:
            long_run.run_for(arguments.days)
        else:
            check()
    except SpikebeatError as error:
        sys.exit(f"Error: {error}")


def check() -> None:
    stored, found = load_counts(), count_demo()
    if found != stored.demo:
        raise SpikebeatError(
            f"The counts have drifted.\nStored, with {stored.compiler}: {stored.demo}\n"
            f"Found, with {COMPILER} {compiler_version()}: {found}\nCount again with --data DIR."
        )
    print(f"The demo takes the instructions that {FILE.name} holds.")


def rewrite(data: Path, minutes: float | None) -> None:
    means, tables = database.measure(data, minutes)
    tables["pricing"] = networks.pricing_table(data)
    compiler, demo, rest = f"{COMPILER} {compiler_version()}", count_demo(), Monitor().without_networks
    counts = Counts(compiler=compiler, flags=" ".join(FLAGS), block_s=BLOCK_S, **rest._asdict(), mitdb=means, demo=demo)
    write_text(FILE, _HEADING + _toml(counts.model_dump()))
    rows = [
        [number(fs_hz, 0), number(host / demo.duration_s, 0), number(other / demo.duration_s, 0), number(host / other)]
        for fs_hz, host, other in zip(demo.rates_hz, demo.host, demo.detector, strict=True)
    ]
    tables["rates"] = table(["Hz", "Host", "Pan-Tompkins", "Ratio"], rows)
    publish(tables)
    print(*tables.values(), sep="\n\n")


def count_demo() -> Demo:
    codes, hosts, detectors = converter_codes(), [], []
    for fs_hz in RATES_HZ:
        samples = np.rint(resample_poly(codes.astype(np.float64), fs_hz, round(MITDB_FS_HZ)))
        hosts.append(Monitor(fs_hz=fs_hz).run(samples, count=True).instructions)
        detectors.append(Detector(fs_hz).run(samples, count=True).instructions.total())
    return Demo(
        duration_s=len(codes) / MITDB_FS_HZ,
        rates_hz=list(RATES_HZ),
        encoder=[sum(counted[unit] for unit in next(iter(database.HOST_PARTS.values()))) for counted in hosts],
        host=[sum(counted[unit] for units in database.HOST_PARTS.values() for unit in units) for counted in hosts],
        detector=detectors,
    )


def _toml(keys: dict[str, object]) -> str:
    return "".join(
        f"\n[{key}]\n{_toml(value)}" if isinstance(value, dict) else f"{key} = {value!r}\n"
        for key, value in keys.items()
    )


if __name__ == "__main__":
    main()
