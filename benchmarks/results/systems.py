"""Whole systems side by side on MIT-BIH: accuracy on the unseen DS2, and the energy of host and chip together."""

from functools import partial
from pathlib import Path

import spikebeat
from benchmarks.results.cache import cached
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import PRESET_CODE, SETS, figures
from spikebeat.energy.wearable import load_wearable

SECTION = "systems"
PRESETS = ("default", "low-power", "assisted")
#: The most accurate of the baselines stands for a classical detector, at the cost of a cheap one.
CLASSICAL = "XQRS"


def tables(data: Path) -> dict[str, str]:
    wearable, rows = load_wearable(), []
    for preset in PRESETS:
        costs = [
            cached(SECTION, f"{preset}-{Path(record).name}", partial(_costs, data / record, preset), PRESET_CODE)
            for record in SETS["mitdb"]
        ]
        beats, duration_s, finding, labelling, chip_uj = map(sum, zip(*costs, strict=True))
        host_uj = wearable.processor_uj(finding + labelling)
        counts = (number(operations / beats, 0) for operations in (finding, labelling))
        energies = (number(uj / beats) for uj in (host_uj, chip_uj, host_uj + chip_uj))
        rows.append([f"`{preset}`", *_accuracy(data, preset), *counts, *energies])
    operations = wearable.classical_detector.value * duration_s / beats
    uj = number(wearable.processor_uj(operations))
    rows.append(["Classical detector", *_accuracy(data, CLASSICAL), number(operations, 0), "–", uj, "–", uj])
    header = ["", "MAPE, %", "QRS F1", "Operations to find a beat", "To label it", "Host, µJ", "Loihi, µJ", "Both, µJ"]
    return {"systems": table(header, rows)}


def _accuracy(data: Path, method: str) -> list[str]:
    scored = figures(data, method, SETS["DS2"])
    return [number(scored.mape), number(scored.f1)]


def _costs(path: Path, preset: str) -> list[float]:
    result = spikebeat.analyse(path, backend="emulator", preset=preset, lead=0)
    chip_uj = result.energy["loihi"]["total"].dynamic.uj
    return [len(result.beats), result.duration_s, *result.off_chip_operations.values(), chip_uj]
