"""Both programs on all of MIT-BIH: their instructions, the detector's accuracy, and how the host agrees with Python."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

import spikebeat
from benchmarks.host.cortex_m4 import BEAT, CODE, MINUTE, Replayed
from benchmarks.host.programs import Detector, Host, converter_codes
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import SETS
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.classifiers.features import measure_recording
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, LevelEncoding
from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, pool, score_record
from spikebeat.tasks.ecg.evaluate.protocols import MITDB_FS_HZ
from spikebeat.tasks.ecg.host_work import Database
from spikebeat.tasks.ecg.reference import read_reference

#: The host's source files, by the part of the work. memory.c clears its state and each minute's tally.
PARTS = {
    "Filter, gain and encoder": ("encoder",),
    "Readout and heart rate": ("readout", "minutes", "memory"),
    "Beat measures": ("measures",),
    "The classifier's code": ("code",),
}


def measure(data: Path) -> tuple[Database, dict[str, str]]:
    """The means to store, and the tables of docs/reference/firmware.md."""
    host, detector = Host(), Detector()
    ours, theirs, agreed = Counter[str](), 0, Counter[str]()
    scores: dict[str, dict[str, RecordScore]] = {"Host, with the liquid": {}, "Pan-Tompkins": {}}
    ratios, duration_s, beats = [], 0.0, 0
    for record in SETS["mitdb"]:
        codes = converter_codes(data / record)
        runs = host.run(codes, count=True), detector.run(codes, count=True)
        for by_record, run in zip(scores.values(), runs, strict=True):
            by_record[record] = score_of(data / record, run, len(codes))
        ours, theirs = ours + runs[0].instructions, theirs + runs[1].instructions.total()
        ratios.append(runs[0].instructions.total() / runs[1].instructions.total())
        duration_s, beats = duration_s + len(codes) / MITDB_FS_HZ, beats + len(runs[0].rows(BEAT))
        agreed.update(own := agreement(codes, runs[0]))
        print(record, {key: n for key, n in own.items() if n and "differ" in key}, file=sys.stderr, flush=True)
        agreed.update(f"{name} records" for name in _COMPARED if own[f"{name} differ"])

    parts = {part: sum(ours[name] for name in names) for part, names in PARTS.items()}
    assert sum(parts.values()) == ours.total(), "a source file is in no part"
    encoder, readout, *labelling = parts.values()
    means = Database(
        fs_hz=round(MITDB_FS_HZ),
        beats_a_second=round(beats / duration_s, 4),
        encoder_a_second=round(encoder / duration_s, 1),
        readout_a_beat=round(readout / beats, 1),
        labelling_a_beat=round(sum(labelling) / beats, 1),
        detector_a_second=round(theirs / duration_s, 1),
    )
    whole = {"**The host**": ours.total(), "**Pan-Tompkins**": theirs}
    counts = [
        [name, number(count / duration_s, 0), number(count / beats, 0), number(count / theirs, 3)]
        for name, count in (parts | whole).items()
    ]
    spread = [number(value) for value in np.quantile(ratios, (0, 0.5, 1))] + [sum(each <= 1 for each in ratios)]
    sizes = [
        [name, number(each.image.flash_bytes, 0), number(each.image.state_bytes, 0)]
        for name, each in (("Host", host), ("Pan-Tompkins", detector))
    ]
    compared = [[name, *(number(agreed[name + end], 0) for end in ("", " differ", " records"))] for name in _COMPARED]
    return means, {
        "instructions": table(["Instructions", "A second", "A beat", "Over Pan-Tompkins"], counts),
        "records": table(
            ["Host over Pan-Tompkins, by record", "Least", "Median", "Most", "Records at 1 or less"], [["", *spread]]
        ),
        "accuracy": _accuracy(scores),
        "agreement": table(["", "In Python", "Differ on the Cortex-M4", "Records affected"], compared),
        "sizes": table(["Bytes", "Code and tables", "State"], sizes),
    }


def score_of(record: Path, run: Replayed, samples: int) -> RecordScore:
    reference = read_reference(record)
    assert reference is not None, f"{record} has no annotated beats"
    return score_record(reference, run.rows(BEAT)[:, 0] / 1000, 0.0, samples / MITDB_FS_HZ)


_COMPARED = (
    "Steps of the encoder",
    "Beats, within 150 ms",
    "Beats, to the millisecond",
    "Codes",
    "Labels",
    "Minutes' rates",
)


def agreement(codes: np.ndarray, run: Replayed) -> Counter[str]:
    """How many of each thing Python gives, and how many of them the run lacks or adds."""
    samples = codes.astype(np.float64)
    result = spikebeat.analyse(samples, fs=MITDB_FS_HZ, backend="emulator")
    words = LevelEncoding(MITDB_FS_HZ).push(samples, last=True).spikes @ (1 << np.arange(CHANNELS))
    values = measure_recording(open_recording(samples, fs_hz=MITDB_FS_HZ), result.beats.times_s)
    channels = RstdpClassifier.load().encode(values)
    times_ms, (own_ms, own_labels) = np.rint(1000 * result.beats.times_s), run.rows(BEAT).T
    _, in_python, in_c = np.intersect1d(times_ms, own_ms, return_indices=True)
    own_channels = np.sort(run.rows(CODE)[:, 1].reshape(len(own_ms), -1))
    bpm = np.array([-0.001 if minute.bpm is None else minute.bpm for minute in result.heart_rate])
    counts = (
        (len(words), np.count_nonzero(words != run.spikes[: len(words)])),
        (len(times_ms), _without_partner(times_ms, own_ms) + _without_partner(own_ms, times_ms)),
        (len(times_ms), len(times_ms) - len(in_c)),
        (len(in_c), np.count_nonzero((channels[in_python] != own_channels[in_c]).any(axis=1))),
        (len(in_c), np.count_nonzero(result.beats.labels[in_python].view(np.int32) != own_labels[in_c])),
        (len(bpm), np.count_nonzero(np.abs(bpm - run.rows(MINUTE)[:, 1] / 1000) > 0.05)),
    )
    both = zip(_COMPARED, counts, strict=True)
    return Counter(
        {key: count for name, pair in both for key, count in zip((name, f"{name} differ"), pair, strict=True)}
    )


def _without_partner(times_ms: np.ndarray, others_ms: np.ndarray) -> int:
    return np.count_nonzero(np.abs(times_ms[:, None] - others_ms).min(axis=1) > 150)


def _accuracy(scores: dict[str, dict[str, RecordScore]]) -> str:
    rows = []
    for name, by_record in scores.items():
        whole, unseen = (pool(by_record[record] for record in SETS[each]) for each in ("mitdb", "DS2"))
        rows.append([name, number(whole.f1), number(whole.missed, 0), number(whole.false, 0), number(unseen.f1)])
    return table(["", "QRS F1, all 48", "Missed", "False", "QRS F1, DS2"], rows)
