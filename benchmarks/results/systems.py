"""Whole systems on DS2, as `spikebeat benchmark` gives them."""

from pathlib import Path
from typing import Any

import spikebeat
from benchmarks.results.cache import SOURCE, cached
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import PRESET_CODE

SECTION = "systems"
SYSTEMS = {"default": "`default`", "low-power": "`low-power`", "assisted": "`assisted`", "pan-tompkins": "Pan-Tompkins"}
#: By heading: the key of a benchmark's row, and its decimals.
_COLUMNS = {
    "MAPE, %": ("mape", 2),
    "QRS F1": ("qrs_f1", 2),
    "VEB F1": ("veb_f1", 1),
    "SVEB F1": ("sveb_f1", 1),
    "Networks on Loihi, µJ": ("networks_uj_per_beat", 2),
    "Host, µJ": ("host_uj_per_beat", 2),
    "Host and Loihi, µJ": ("uj_per_beat", 2),
    "Static, µJ": ("static_uj_per_beat", 0),
}


def tables(data: Path) -> dict[str, str]:
    return {"systems": _systems(data), "shipped-labels": _shipped_labels(data / "mitdb/208")}


def _systems(data: Path) -> str:
    def compute() -> list[dict[str, Any]]:
        return [row.to_json() for row in spikebeat.benchmark(list(SYSTEMS), data=data)]

    rows = cached(SECTION, "inter-patient", compute, [*PRESET_CODE, SOURCE / "runner"])
    assert all(row["detector_seen"] is not True and row["classifier_seen"] is False for row in rows)
    cells = ([SYSTEMS[row["system"]], *(number(row[key], places) for key, places in _COLUMNS.values())] for row in rows)
    return table(["", *_COLUMNS], cells)


def _shipped_labels(path: Path) -> str:
    """Of the one record with ectopic beats that the shipped classifiers did not learn from."""
    rows = []
    for preset in ("default", "assisted"):
        veb = spikebeat.analyse(path, backend="emulator", preset=preset, lead=0).score.labels.veb
        shares = veb.sensitivity, veb.positive_predictivity, veb.f1
        rows.append([f"`{preset}`", *(number(share, 1) for share in shares)])
    return table(["Record 208", "VEB Se", "VEB +P", "VEB F1"], rows)
