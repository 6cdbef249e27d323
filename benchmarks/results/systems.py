"""Whole systems side by side on MIT-BIH: accuracy on the unseen DS2, and the energy of host and chip together."""

from functools import partial
from pathlib import Path

import spikebeat
from benchmarks.host.database import score_of
from benchmarks.host.programs import Detector, converter_codes
from benchmarks.results.cache import cached
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import PRESET_CODE, SETS, figures
from spikebeat.energy.wearable import load_wearable
from spikebeat.tasks.ecg.estimates import estimate
from spikebeat.tasks.ecg.firmware.counts import load_counts
from spikebeat.tasks.ecg.protocols import MITDB_FS_HZ
from spikebeat.tasks.ecg.scoring.heart_rate import Figures, pool

SECTION = "systems"
PRESETS = ("default", "low-power", "assisted")


def tables(data: Path) -> dict[str, str]:
    rows, seconds_a_beat = [], {}
    for preset in PRESETS:
        costs = [
            cached(SECTION, f"{preset}-{Path(record).name}", partial(_costs, data / record, preset), PRESET_CODE)
            for record in SETS["mitdb"]
        ]
        beats, duration_s, is_counted, finding, labelling, host_uj, chip_uj = map(sum, zip(*costs, strict=True))
        seconds_a_beat[preset] = duration_s / beats
        counts = (number(work / beats, 0) + ("" if is_counted else " (estimate)") for work in (finding, labelling))
        energies = (number(uj / beats) for uj in (host_uj, chip_uj, host_uj + chip_uj))
        rows.append([f"`{preset}`", *_accuracy(figures(data, preset, SETS["DS2"])), *counts, *energies])
    instructions = load_counts().of_detector(MITDB_FS_HZ, seconds_a_beat["default"])
    uj = number(load_wearable().instructions_uj(instructions))
    rows.append(["Pan-Tompkins", *_accuracy(_detector_figures(data)), number(instructions, 0), "–", uj, "–", uj])
    header = [
        "",
        "MAPE, %",
        "QRS F1",
        "Instructions to find a beat",
        "Instructions to label it",
        "Host, µJ",
        "Loihi, µJ",
        "Both, µJ",
    ]
    return {"systems": table(header, rows)}


def _accuracy(scored: Figures) -> list[str]:
    return [number(scored.mape), number(scored.f1)]


def _detector_figures(data: Path) -> Figures:
    detector = Detector()
    codes = ((data / record, converter_codes(data / record)) for record in SETS["DS2"])
    return pool(score_of(path, detector.run(samples), len(samples)) for path, samples in codes)


def _costs(path: Path, preset: str) -> list[float]:
    result = spikebeat.analyse(path, backend="emulator", preset=preset, lead=0)
    counted = load_counts().of_host(result.activity, result.fs_hz, result.duration_s, len(result.beats))
    host_uj = estimate(result).off_chip["total"].power_uw * result.duration_s
    work, chip_uj = counted or result.off_chip_operations, result.energy["loihi"]["total"].dynamic.uj
    return [len(result.beats), result.duration_s, bool(counted), *work.values(), host_uj, chip_uj]
