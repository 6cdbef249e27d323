"""Both programs on all of MIT-BIH: their instructions and accuracy, and how the monitor agrees with the Python."""

import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import spikebeat
from benchmarks.host.cortex_m4 import BEAT, EPISODE, MINUTE, Replayed
from benchmarks.host.programs import Detector, Monitor, converter_codes
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import SETS
from spikebeat.energy.model import STANDARD_MODELS
from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, pool, score_record
from spikebeat.tasks.ecg.evaluate.protocols import MITDB_FS_HZ
from spikebeat.tasks.ecg.host_work import Database
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.system import whole_systems

PRESETS = ("default", "low-power")
#: The source files of each part of the work. The host's parts are needed beside a chip too.
HOST_PARTS = {
    "Filter, gain and encoder": ("encoder",),
    "Readout, rates and episodes": ("readout", "minutes", "labels", "clock", "memory"),
    "Beat features": ("measures",),
    "The classifier's code": ("code",),
}
MONITOR_PARTS = {
    "The check that it is an ECG": ("screen", "lead_in"),
    "The monitor's loop": ("monitor", "liquid"),
    "The liquid": ("detector", "detector_thumb"),
    "The classifier's network": ("classify", "classifier", "classifier_thumb"),
}
_COMPARED = ("Beats, within 150 ms", "Beats, to the millisecond", "Labels", "Minutes' rates", "Episodes")


@dataclass
class Totals:
    """Of one program, over the records so far."""

    instructions: Counter[str] = field(default_factory=Counter)
    scores: dict[str, RecordScore] = field(default_factory=dict)
    beats: int = 0
    #: Of `run`, for the same samples.
    steps: int = 0
    agreement: Counter[str] = field(default_factory=Counter)
    #: By chip and record: the static power under which it would beat the microcontroller, in µW.
    break_even_uw: dict[str, list[float]] = field(default_factory=dict)

    def add_run(self, record: Path, name: str, run: Replayed, duration_s: float) -> None:
        reference = read_reference(record)
        assert reference is not None, f"{record} has no annotated beats"
        self.scores[name] = score_record(reference, run.rows(BEAT)[:, 0] / 1000, 0.0, duration_s)
        self.instructions += run.instructions
        self.beats += len(run.rows(BEAT))

    def add_result(self, result: EcgResult, run: Replayed) -> None:
        systems = whole_systems(result)
        self.steps += result.activity["liquid"].steps
        self.agreement += agreement(result, run)
        for chip in STANDARD_MODELS:
            spare_uw = systems[chip].wins_over_microcontroller_below_static_uw
            self.break_even_uw.setdefault(chip, []).append(spare_uw or 0.0)

    def of(self, parts: dict[str, tuple[str, ...]]) -> dict[str, int]:
        return {part: sum(self.instructions[unit] for unit in units) for part, units in parts.items()}


def measure(data: Path, minutes: float | None = None) -> tuple[Database, dict[str, str]]:
    """The means to store, and the tables of the manual. `minutes` takes only the start of each record."""
    monitors, detector = {preset: Monitor(preset) for preset in PRESETS}, Detector()
    ours, theirs, duration_s, results = {preset: Totals() for preset in PRESETS}, Totals(), 0.0, {}
    for record in SETS["mitdb"]:
        codes = converter_codes(data / record)[: minutes and round(60 * minutes * MITDB_FS_HZ)]
        duration_s += (seconds := len(codes) / MITDB_FS_HZ)
        theirs.add_run(data / record, record, detector.run(codes, count=True), seconds)
        for preset, monitor in monitors.items():
            ours[preset].add_run(data / record, record, run := monitor.run(codes, count=True), seconds)
            results[preset] = spikebeat.analyse(codes * 1.0, fs=MITDB_FS_HZ, backend="emulator", preset=preset)
            ours[preset].add_result(results[preset], run)
        print(record, file=sys.stderr, flush=True)

    default = ours["default"]
    host, networks = default.of(HOST_PARTS), default.of(MONITOR_PARTS)
    assert sum((host | networks).values()) == default.instructions.total(), "a source file is in no part"
    (encoder, readout, *labelling), (_, loop, _, classifying) = host.values(), networks.values()
    means = Database(
        fs_hz=round(MITDB_FS_HZ),
        beats_a_second=round(default.beats / duration_s, 4),
        encoder_a_second=round(encoder / duration_s, 1),
        readout_a_beat=round(readout / default.beats, 1),
        labelling_a_beat=round(sum(labelling) / default.beats, 1),
        detector_a_second=round(theirs.instructions.total() / duration_s, 1),
        loop_a_step=round(loop / default.steps, 1),
        classifying_a_beat=round(classifying / default.beats, 1),
    )
    images = {f"`{preset}`": monitor.image for preset, monitor in monitors.items()} | {"Pan-Tompkins": detector.image}
    sizes = [[name, number(image.flash_bytes, 0), number(image.state_bytes, 0)] for name, image in images.items()]
    compared = [[name, *(number(default.agreement[name + end], 0) for end in ("", " differ"))] for name in _COMPARED]
    return means, {
        "instructions": _instructions(ours, theirs, duration_s),
        "accuracy": _accuracy({f"`{preset}`": totals for preset, totals in ours.items()} | {"Pan-Tompkins": theirs}),
        "agreement": table(["`default`", "In Python", "Differ on the Cortex-M4"], compared),
        "sizes": table(["Bytes", "Flash", "RAM"], sizes),
        "break-even": _break_even(ours, results["default"]),
    }


def agreement(result: EcgResult, run: Replayed) -> Counter[str]:
    """How many of each thing the Python gives, and how many of them the run lacks or adds."""
    times_ms, (own_ms, own_labels) = np.rint(1000 * result.beats.times_s), run.rows(BEAT).T
    _, in_python, in_c = np.intersect1d(times_ms, own_ms, return_indices=True)
    bpm = np.array([-0.001 if minute.bpm is None else minute.bpm for minute in result.heart_rate])
    episodes = {(round(1000 * episode.start_s), round(1000 * episode.end_s)) for episode in result.episodes}
    counts = (
        (len(times_ms), _without_partner(times_ms, own_ms) + _without_partner(own_ms, times_ms)),
        (len(times_ms), len(times_ms) - len(in_c)),
        (len(in_c), np.count_nonzero(result.beats.labels[in_python].view(np.int32) != own_labels[in_c])),
        (len(bpm), np.count_nonzero(np.abs(bpm - run.rows(MINUTE)[:, 1] / 1000) > 0.05)),
        (len(episodes), len(episodes ^ set(map(tuple, run.rows(EPISODE).tolist())))),
    )
    both = zip(_COMPARED, counts, strict=True)
    return Counter(
        {key: count for name, pair in both for key, count in zip((name, f"{name} differ"), pair, strict=True)}
    )


def _without_partner(times_ms: np.ndarray, others_ms: np.ndarray) -> int:
    return np.count_nonzero(np.abs(times_ms[:, None] - others_ms).min(axis=1) > 150)


def _instructions(ours: dict[str, Totals], theirs: Totals, duration_s: float) -> str:
    columns = []
    for totals in ours.values():
        host = totals.of(HOST_PARTS)
        counts = host | {"**The host**": sum(host.values())} | totals.of(MONITOR_PARTS)
        counts |= {"**The whole monitor**": totals.instructions.total()}
        counts["Pan-Tompkins"] = theirs.instructions.total()
        columns.append({name: number(count / totals.beats, 0) for name, count in counts.items()})
    heading = f"Instructions a beat, over {duration_s / 3600:.1f} hours"
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return table([heading, *(f"`{preset}`" for preset in ours)], rows)


def _accuracy(programs: dict[str, Totals]) -> str:
    rows = []
    for name, totals in programs.items():
        whole, unseen = (pool(totals.scores[record] for record in SETS[part]) for part in ("mitdb", "DS2"))
        rows.append([name, number(whole.f1), number(whole.missed, 0), number(whole.false, 0), number(unseen.f1)])
    return table(["On the Cortex-M4", "QRS F1, all 48", "Missed", "False", "QRS F1, DS2"], rows)


def _break_even(ours: dict[str, Totals], result: EcgResult) -> str:
    systems, rows = whole_systems(result), []
    for model in result.energy_models:
        spare_uw = (number(np.mean(totals.break_even_uw[model.name]), 1) for totals in ours.values())
        title = model.title + " (does not hold these networks)" * (not systems[model.name].fits)
        rows.append([title, *spare_uw, number(systems[model.name].static_uw, 0)])
    return table(["Static power, µW", *(f"Break-even, `{preset}`" for preset in ours), "Published"], rows)
