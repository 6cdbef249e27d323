"""Bounds and false V by the level of recorded electrode motion, on patients and noise that were not trained on."""

from collections import Counter
from functools import partial
from pathlib import Path

from benchmarks.results.cache import cached
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import PRESET_CODE, SETS
from spikebeat.runner.single import Runner
from spikebeat.tasks.ecg.evaluate.noise import FS_HZ, electrode_motion, mixed, samples_of
from spikebeat.tasks.ecg.evaluate.scores import percent
from spikebeat.tasks.ecg.reference import Reference, read_reference
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.task import ScoredEcgTask
from spikebeat.tasks.task import Settings

LEVELS_DB = (24, 18, 12, 6, 0, -6)
_MATCH_S, _FAR_OFF = 0.15, 0.1


def tables(data: Path) -> dict[str, str]:
    rows = []
    for preset in ("default", "assisted"):
        levels = cached("motion", preset, partial(counts_by_level, data, preset), [*PRESET_CODE, Path(__file__)])
        for level_db, n in zip(LEVELS_DB, map(Counter, levels), strict=True):
            held = number(percent(n["held"], n["rated"]), 1)
            counts = (n[key] for key in ("far off", "unsure", "false V", "false V or Q", "true V"))
            rows.append([preset, level_db, f"{n['rated']} of {n['minutes']}", held, *counts])
    columns = ["Preset", "dB", "Rated", "Bounds hold, %", "Far off", "Unsure", "False V", "False V or Q", "True V"]
    return {"motion": table(columns, rows)}


def counts_by_level(data: Path, preset: str) -> list[Counter[str]]:
    """Minutes and beats by their outcome, for each of LEVELS_DB."""
    noises, levels = (
        [electrode_motion(data / "nstdb/118e06", data / "mitdb/118", lead) for lead in (0, 1)],
        [Counter[str]() for _ in LEVELS_DB],
    )
    with Runner(ScoredEcgTask, Settings(backend="emulator", preset=preset, fs_hz=FS_HZ)) as runner:
        for index, record in enumerate(SETS["DS2"][1::2]):
            clean, reference, noise = samples_of(data / record), read_reference(data / record), noises[index % 2]
            assert reference is not None
            for counts, level_db in zip(levels, LEVELS_DB, strict=True):
                counts.update(_scored(runner.run(mixed(clean, reference, noise, level_db)), reference))
    return levels


def _scored(result: EcgResult, reference: Reference) -> Counter[str]:
    counts = Counter(minutes=len(result.heart_rate))
    for minute in result.heart_rate:
        if minute.bpm is not None and minute.low is not None and minute.high is not None:
            true_bpm = len(reference.between(minute.start_s, minute.end_s).times_s)
            held = minute.low <= true_bpm <= minute.high
            far_off = not held and abs(minute.bpm - true_bpm) > _FAR_OFF * true_bpm
            counts.update({"rated": 1, "held": int(held), "far off": int(far_off), "unsure": int(minute.unsure)})
    for beat in result.beats:
        if beat.label in "VQ":
            truth = set(reference.between(beat.time_s - _MATCH_S, beat.time_s + _MATCH_S).labels)
            is_false, is_v = not truth & set("VFQ"), beat.label == "V"
            counts.update({"false V": int(is_false and is_v), "false V or Q": int(is_false)})
            counts["true V"] += is_v and "V" in truth
    return counts
