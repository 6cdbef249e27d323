"""Beats and episodes as files for other programs: CSV, and WFDB annotations."""

import heapq
import math
from collections.abc import Iterator
from operator import itemgetter

from spikebeat.signals.wfdb_annotations import encode_annotations
from spikebeat.tasks.ecg.findings import AF, EPISODE_KINDS, PAUSE, VENTRICULAR
from spikebeat.tasks.ecg.summary.holter import Recorded
from spikebeat.tasks.ecg.summary.variability import has_interval, rr_intervals_s
from spikebeat.text import Cell, csv_text

#: WFDB's notes for the start of a rhythm. Flutter and fibrillation are not told from ventricular tachycardia.
_RHYTHM_NOTES = {VENTRICULAR: "(VT", AF: "(AFIB"}


def beats_csv(recorded: Recorded, fs_hz: float) -> Iterator[bytes]:
    """The table in parts. Its cells are numbers and AAMI labels, so none needs quoting."""
    beats, is_known = recorded.beats, has_interval(recorded.beats.times_s, recorded.unusable)
    yield b"time_s,sample,label,interval_s\n"
    for part in beats.parts():
        intervals_s = rr_intervals_s(beats.times_s, is_known, part)
        rows = zip(beats.times_s[part].tolist(), beats.labels[part].tolist(), intervals_s.tolist(), strict=True)
        yield "".join(
            f"{time_s},{round(time_s * fs_hz)},{label},{'' if math.isnan(interval_s) else round(interval_s, 6)}\n"
            for time_s, label, interval_s in rows
        ).encode()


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
    # The sort is stable, and a mark comes before a beat at the same sample.
    in_order = sorted(((round(time_s * fs_hz), symbol, note) for time_s, symbol, note in marks), key=itemgetter(0))
    beats = ((round(beat.time_s * fs_hz), beat.label, "") for beat in recorded.beats)
    return encode_annotations(heapq.merge(in_order, beats, key=itemgetter(0)), fs_hz)
