"""python -m benchmarks.results [--data DIR] [--only NAME]... [--fresh]"""

import argparse
import importlib
import os
import shutil
import sys
from pathlib import Path

from benchmarks.results.cache import CACHE
from benchmarks.results.pages import publish
from spikebeat.errors import SpikebeatError

SECTIONS = (
    "heart_rate",
    "motion",
    "systems",
    "other_patients",
    "ablation",
    "beats",
    "beat_variants",
    "papers",
    "targets",
    "rhythm",
    "pulse",
    "unsupervised",
    "speed",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results", description="Rebuild the tables of results.")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("SPIKEBEAT_DATA"), metavar="DIR", help="default: $SPIKEBEAT_DATA"
    )
    parser.add_argument("--only", action="append", choices=SECTIONS, help="one section; may be repeated")
    parser.add_argument("--fresh", action="store_true", help="first delete these sections' work in build/results/")
    asked = parser.parse_args()
    if not asked.data or not asked.data.is_dir():
        parser.error("give the folder that holds mitdb/, svdb/ and the other databases with --data")

    if asked.fresh:
        for folder in [CACHE / section for section in asked.only] if asked.only else [CACHE]:
            if folder.exists():
                shutil.rmtree(folder)
    failed = []
    for section in asked.only or SECTIONS:
        print(f"{section} ...", file=sys.stderr, flush=True)
        try:
            tables = importlib.import_module(f"benchmarks.results.{section}").tables(asked.data.resolve())
            print(*(f"\n{name}\n\n{text}" for name, text in tables.items()), sep="\n", flush=True)
            publish(tables)
        except (SpikebeatError, ImportError) as error:
            print(f"Error: {error}", file=sys.stderr)
            failed.append(section)
    if failed:
        sys.exit(f"Not rebuilt: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
