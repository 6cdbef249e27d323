"""Whole systems on patients that the shipped weights never saw, on the default backend."""

from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

import spikebeat
from benchmarks.host.database import score_of
from benchmarks.host.programs import Detector, converter_codes
from benchmarks.results.cache import cached
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import PRESET_CODE, SETS
from spikebeat.energy.wearable import load_wearable
from spikebeat.tasks.ecg.estimates import estimate
from spikebeat.tasks.ecg.evaluate.heart_rate import Figures, RecordScore, pool, score_record
from spikebeat.tasks.ecg.evaluate.protocols import MITDB_FS_HZ
from spikebeat.tasks.ecg.evaluate.scores import compare_labels
from spikebeat.tasks.ecg.host_work import load_counts
from spikebeat.tasks.ecg.reference import read_reference

SECTION = "systems"
PRESETS = ("default", "low-power", "assisted")
_STORED = TypeAdapter(RecordScore)


def tables(data: Path) -> dict[str, str]:
    return {"systems": _systems(data), "shipped-labels": _shipped_labels(data / "mitdb/208")}


def _systems(data: Path) -> str:
    rows, seconds_a_beat = [], {}
    for preset in PRESETS:
        runs = [
            cached(SECTION, f"{preset}-{Path(record).name}", partial(_run, data / record, preset), PRESET_CODE)
            for record in SETS["DS2"]
        ]
        scores, costs = zip(*runs, strict=True)
        beats, duration_s, is_counted, finding, labelling, host_uj, chip_uj, static_uj = map(
            sum, zip(*costs, strict=True)
        )
        seconds_a_beat[preset] = duration_s / beats
        counts = (number(work / beats, 0) + ("" if is_counted else " (estimate)") for work in (finding, labelling))
        energies = (number(uj / beats) for uj in (host_uj, chip_uj, host_uj + chip_uj))
        accuracy = _accuracy(pool(map(_STORED.validate_python, scores)))
        rows.append([f"`{preset}`", *accuracy, *counts, *energies, number(static_uj / beats, 0)])
    instructions = load_counts().of_detector(MITDB_FS_HZ, seconds_a_beat["default"])
    uj = number(load_wearable().instructions_uj(instructions))
    rows.append(["Pan-Tompkins", *_accuracy(_detector_figures(data)), number(instructions, 0), "–", uj, "–", uj, "–"])
    work = "Instructions to find a beat", "Instructions to label it"
    return table(["", "MAPE, %", "QRS F1", *work, "Host, µJ", "Loihi, µJ", "Both, µJ", "Static, µJ"], rows)


def _shipped_labels(path: Path) -> str:
    """Of the one record with ectopic beats that the shipped classifiers did not learn from."""
    rows, reference = [], read_reference(path)
    assert reference is not None
    for preset in ("default", "assisted"):
        beats = spikebeat.analyse(path, backend="lava", preset=preset, lead=0).beats
        veb = compare_labels(reference, beats.times_s, [beat.label for beat in beats]).score("V")
        rows.append(
            [f"`{preset}`", *(number(each, 1) for each in (veb.sensitivity, veb.positive_predictivity, veb.f1))]
        )
    return table(["Record 208", "VEB Se", "VEB +P", "VEB F1"], rows)


def _accuracy(scored: Figures) -> list[str]:
    return [number(scored.mape), number(scored.f1)]


def _detector_figures(data: Path) -> Figures:
    detector = Detector()
    codes = ((data / record, converter_codes(data / record)) for record in SETS["DS2"])
    return pool(score_of(path, detector.run(samples), len(samples)) for path, samples in codes)


def _run(path: Path, preset: str) -> tuple[Any, list[float]]:
    """A record's score, and its costs."""
    result, reference = spikebeat.analyse(path, backend="lava", preset=preset, lead=0), read_reference(path)
    assert reference is not None
    score = score_record(reference, result.beats.times_s, result.start_s, result.duration_s, result.heart_rate)
    counted = load_counts().of_host(result.activity, result.fs_hz, result.duration_s, len(result.beats))
    host_uj = estimate(result).off_chip["total"].power_uw * result.duration_s
    work, chip = counted or result.off_chip_operations, result.energy["loihi"]["total"]
    energies_uj = host_uj, chip.dynamic.uj, chip.whole_chip.uj - chip.dynamic.uj
    costs = [len(result.beats), result.duration_s, bool(counted), *work.values(), *energies_uj]
    return _STORED.dump_python(score, mode="json"), costs
