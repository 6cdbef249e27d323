"""Beats and episodes as files for other programs: CSV, and WFDB annotations."""

import math
import tempfile
from pathlib import Path

import numpy as np

from spikebeat.tasks.ecg.findings import AF, EPISODE_KINDS, PAUSE, VENTRICULAR
from spikebeat.tasks.ecg.summary.holter import Recorded
from spikebeat.tasks.ecg.summary.variability import rr_intervals_s
from spikebeat.text import Cell, csv_text

#: WFDB's notes for the start of a rhythm. Flutter and fibrillation are not told from ventricular tachycardia.
_RHYTHM_NOTES = {VENTRICULAR: "(VT", AF: "(AFIB"}
_END_OF_FILE = b"\0\0"


def beats_csv(recorded: Recorded, fs_hz: float) -> str:
    intervals_s = map(float, rr_intervals_s(recorded.beats.times_s, recorded.unusable))
    rows = (
        (beat.time_s, round(beat.time_s * fs_hz), beat.label, None if math.isnan(interval_s) else round(interval_s, 6))
        for beat, interval_s in zip(recorded.beats, intervals_s, strict=True)
    )
    return csv_text(("time_s", "sample", "label", "interval_s"), rows)


def episodes_csv(recorded: Recorded) -> str:
    """A kind that was not looked for gets a row that says so, lest an empty table be taken for a healthy heart."""
    rows: list[tuple[Cell, ...]] = [
        (episode.kind, episode.start_s, episode.end_s, episode.duration_s, None) for episode in recorded.episodes
    ]
    rows += [(kind, None, None, None, "not looked for") for kind in EPISODE_KINDS if kind not in recorded.episode_kinds]
    return csv_text(("kind", "start_s", "end_s", "duration_s", "note"), rows)


def annotation_file(recorded: Recorded, fs_hz: float) -> bytes:
    """Beats and episodes in WFDB's format, on a clock of `fs_hz`."""
    marks = []
    for episode in recorded.episodes:
        if episode.kind == PAUSE:
            marks.append((episode.start_s, '"', f"pause {episode.duration_s:.2f} s"))
        else:
            marks += [(episode.start_s, "+", _RHYTHM_NOTES[episode.kind]), (episode.end_s, "+", "(N")]
    if not (marks or recorded.beats):
        return _END_OF_FILE  # wfdb reads this, and refuses to write it

    import wfdb

    times_s = np.concatenate([[time_s for time_s, _, _ in marks], recorded.beats.times_s])
    order = np.argsort(samples := np.rint(times_s * fs_hz).astype(np.int64), kind="stable").tolist()
    symbols = [symbol for _, symbol, _ in marks] + recorded.beats.labels.tolist()
    notes = [marks[index][2] if index < len(marks) else "" for index in order] if marks else None
    # wfdb takes few names and writes in place, so it gets a folder of its own.
    with tempfile.TemporaryDirectory() as folder:
        in_order = [symbols[index] for index in order]
        wfdb.wrann("beats", "spk", samples[order], in_order, aux_note=notes, fs=fs_hz, write_dir=folder)
        return Path(folder, "beats.spk").read_bytes()
