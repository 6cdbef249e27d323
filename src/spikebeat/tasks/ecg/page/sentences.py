"""What was found in an ECG, in words. A function gives None where there is nothing to say."""

from collections import Counter
from collections.abc import Sequence

from spikebeat.drawing.wording import clock, fixed, length_of_time, plural
from spikebeat.tasks.ecg.findings import AF, EPISODE_KINDS, NO_BEATS, PAUSE, UNSURE_BPM, VENTRICULAR
from spikebeat.tasks.ecg.result import EcgResult

CLASS_NAMES = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "Q": "paced or doubtful",
}
EPISODE_NAMES = {PAUSE: "pause", VENTRICULAR: "ventricular episode", AF: "AF episode"}
#: The rates of up to this many minutes fit on a line.
_MAX_RATES_LISTED = 10
#: So many times or reasons fit on a line.
_MAX_ITEMS_LISTED = 3


def rates(result: EcgResult) -> str | None:
    if result.mean_bpm is not None and 1 < len(result.heart_rate) <= _MAX_RATES_LISTED:
        return ", ".join(fixed(minute.bpm, 0) for minute in result.heart_rate) + " bpm, minute by minute"
    if result.summary.min_bpm is None or len(result.heart_rate) == 1:
        return None
    return f"minutes from {result.summary.min_bpm:.0f} to {result.summary.max_bpm:.0f} bpm"


def beats(result: EcgResult) -> str | None:
    if not result.beats:
        return None
    if "classifier" not in result.activity:
        return "not labelled, since no classifier ran"
    return ", ".join(beats_of_class(label, count) for label, count in result.beat_classes.items() if count)


def beats_of_class(label: str, count: int) -> str:
    return f"{count:,} {CLASS_NAMES[label]} ({label})"


def v_runs(result: EcgResult) -> str | None:
    summary = result.summary
    return f"{summary.v_runs:,}, the longest of {summary.longest_v_run_beats:,} beats" if summary.v_runs else None


def episodes(result: EcgResult) -> str | None:
    """The episodes by kind. A kind that was not looked for is named, so that it is not taken to be absent."""
    summary, counts = result.summary, Counter(episode.kind for episode in result.episodes)
    if not counts and result.mean_bpm is None:
        return None
    amounts = {
        PAUSE: (pause := summary.longest_pause) and f"longest {pause.duration_s:.1f} s, at {clock(pause.start_s)}",
        VENTRICULAR: length_of_time(summary.ventricular_s or 0),
        AF: f"{fixed(summary.af_percent)}% of the usable time",
    }
    parts = [f"{plural(counts[kind], EPISODE_NAMES[kind])} ({amounts[kind]})" for kind in EPISODE_KINDS if counts[kind]]
    short_names = {PAUSE: "pauses", VENTRICULAR: "ventricular", AF: "AF"}
    if absent := [short_names[kind] for kind in result.episode_kinds if not counts[kind]]:
        parts.append(f"none found ({', '.join(absent)})" if not counts else f"no {' and no '.join(absent)}")
    if unsought := [short_names[kind] for kind in EPISODE_KINDS if kind not in result.episode_kinds]:
        parts.append(f"not looked for: {', '.join(unsought)}" if result.episode_kinds else "not looked for")
    return "; ".join(parts)


def variability(result: EcgResult) -> str | None:
    if (hrv := result.summary.hrv) is None:
        return None
    return f"SDNN {hrv.sdnn_ms:.0f} ms, RMSSD {hrv.rmssd_ms:.0f} ms, pNN50 {hrv.pnn50_percent:.1f}%"


def unusable_s(result: EcgResult) -> float:
    return sum(stretch.end_s - stretch.start_s for stretch in result.unusable)


def unusable(result: EcgResult) -> str | None:
    unrated = [minute for minute in result.heart_rate if minute.bpm is None]
    amounts = [f"{length_of_time(unusable_s(result))} of signal"] if result.unusable else []
    amounts += [f"{plural(len(unrated), 'minute')} without a rate"] if unrated else []
    reasons = Counter(stretch.reason for stretch in result.unusable)
    reasons.update(minute.reason for minute in unrated if minute.reason)
    # Beside the episodes, the bare key "no beats" would read as a pause of the heart.
    words = ["beats may be hidden" if reason == NO_BEATS else reason for reason, _ in reasons.most_common()]
    return f"{', '.join(amounts)} ({_first_few(words)})" if amounts else None


def unsure(result: EcgResult) -> str | None:
    if not result.unsure:
        return None
    starts = _first_few([clock(start_s) for start_s in result.unsure])
    return f"{plural(len(result.unsure), 'minute')} with bounds over {UNSURE_BPM:g} bpm apart ({starts})"


def score(result: EcgResult) -> str | None:
    if not result.score:
        return None
    found, rate = result.score.detection, result.score.rate
    counts = f"{found.matched:,} matched, {found.false:,} false, {found.missed:,} missed"
    return f"QRS F1 {fixed(found.f1, 2)} ({counts})" + (f", rate MAPE {rate.mape:.2f}%" if rate.rated else "")


def label_score(result: EcgResult) -> str | None:
    if not (result.score and (labels := result.score.labels)):
        return None
    scores = [
        f"{name} F1 {found.f1:.1f}"
        for name, found in (("VEB", labels.veb), ("SVEB", labels.sveb))
        if found.f1 is not None
    ]
    return ", ".join([f"{labels.wrong:,} of {labels.matched:,} wrong", *scores])


def trained_on(result: EcgResult) -> str | None:
    if not (score := result.score):
        return None
    seen = [
        name
        for name, has_seen in (("detector", score.detector_seen), ("classifier", score.classifier_seen))
        if has_seen
    ]
    return f"this record trained the {' and '.join(seen)}, so it is no fair test" if seen else None


def _first_few(items: Sequence[str]) -> str:
    return ", ".join(items[:_MAX_ITEMS_LISTED]) + (", …" if len(items) > _MAX_ITEMS_LISTED else "")
