"""python -m benchmarks.results [--data DIR] [--only NAME]... [--fresh]"""

import argparse
import importlib
import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from filelock import FileLock

from benchmarks.results.cache import CACHE, DOCS
from benchmarks.results.markdown import fill
from spikebeat.errors import SpikebeatError
from spikebeat.files import write_text

SECTIONS = (
    "heart_rate",
    "motion",
    "systems",
    "ablation",
    "beats",
    "beat_variants",
    "papers",
    "targets",
    "rhythm",
    "pulse",
)
PAGE = DOCS / "results.md"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results", description="Rebuild docs/results.md.")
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
            _publish(importlib.import_module(f"benchmarks.results.{section}").tables(asked.data.resolve()))
        except (SpikebeatError, ImportError) as error:
            print(f"Error: {error}", file=sys.stderr)
            failed.append(section)
    if failed:
        sys.exit(f"Not rebuilt: {', '.join(failed)}.")


def _publish(tables: Mapping[str, str]) -> None:
    for name, text in tables.items():
        print(f"\n{name}\n\n{text}", flush=True)
    CACHE.parent.mkdir(exist_ok=True)
    with FileLock(CACHE.parent / "results.lock"):
        page, homeless = fill(PAGE.read_text("utf-8"), tables)
        write_text(PAGE, page)
    if homeless:
        markers = ", ".join(f"<!-- table:{name} --><!-- /table -->" for name in homeless)
        raise SpikebeatError(f"{PAGE.name} has no place for some tables. Add {markers}.")


if __name__ == "__main__":
    main()
