"""A benchmark's row: all that is scored of one system, pooled over the test records."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spikebeat.energy.wearable import load_wearable
from spikebeat.tasks.ecg.evaluate.episodes import EpisodeScore, labels_in_rhythms, score_by_time, score_strip
from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, pool
from spikebeat.tasks.ecg.evaluate.matching import pair_beats
from spikebeat.tasks.ecg.evaluate.scores import Confusion, compare_labels, percent
from spikebeat.tasks.ecg.evaluate.splits import Protocol
from spikebeat.tasks.ecg.findings import AAMI_CLASSES, VENTRICULAR, Beats
from spikebeat.tasks.ecg.heart import CLASSIFIER, LIQUID
from spikebeat.tasks.ecg.host_work import load_counts
from spikebeat.tasks.ecg.reference import AnnotatedRecord
from spikebeat.tasks.ecg.system import DETECTOR, whole_systems
from spikebeat.tasks.result import SCHEMA

if TYPE_CHECKING:
    from spikebeat.tasks.ecg.result import EcgResult

#: So many V in a row are a run, which a Holter reader takes for ventricular tachycardia.
_MIN_RUN_BEATS = 3
_NO_BEATS = Beats(np.empty(0), np.empty(0, "S1"))


class Answer(NamedTuple):
    """One system on one record. `result` is None for a conventional detector, and where the record was refused."""

    name: str
    record: AnnotatedRecord
    score: RecordScore
    result: "EcgResult | None"

    @property
    def beats(self) -> Beats:
        return self.result.beats if self.result else _NO_BEATS


@dataclass(frozen=True)
class Cost:
    """The energy of a system under one model, in µJ for each beat that it found."""

    #: The host's and the chip's dynamic energy together. None where the host's work is not known.
    uj_per_beat: float | None
    host_uj_per_beat: float | None
    dynamic_uj_per_beat: float = 0.0
    #: Of the whole chip. It is not in `uj_per_beat`, and is None where the model gives none.
    static_uj_per_beat: float | None = None
    fits: bool = True


@dataclass(frozen=True, kw_only=True)
class BenchmarkRow:
    """One system under one protocol. Shares are in %. A figure is None where it is not scored or not defined.

    Attributes:
        system, protocol: Their names.
        records: The number of records that were scored.
        mape: The mean absolute error of each minute's rate.
        qrs_f1, qrs_se, qrs_pp: F1, sensitivity and positive predictivity of the beats.
        veb_f1, sveb_f1: F1 of the labels V and S. A missed or false beat counts against its class.
        minutes_rated: The share of the minutes that were given a rate.
        false_v, false_v_in_runs: The beats wrongly labelled V, and those of them among three or more V in a row.
        paced_as_n: The share of the beats annotated as Q, which are the paced ones, that were labelled N.
        ventricular_se, ventricular_sp: Sensitivity and specificity of ventricular episodes, by time.
        ventricular_flagged: The share of the time that lies in such an episode.
        ventricular_as_n_or_s: Of the beats found in annotated ventricular rhythms, the share labelled N or S.
        af_se, af_sp, af_f1: Sensitivity, specificity and F1 of episodes of AF, by time or by whole strips.
        energy_model: The model of the figures of energy, and of `fits`.
        uj_per_beat: The energy of the host and the chip's dynamic energy together.
        networks_uj_per_beat, detector_uj_per_beat: The chip's dynamic energy alone, and the detector's part of it.
        host_uj_per_beat, static_uj_per_beat: The host's energy, and the chip's static energy.
        fits: Whether the model's chip holds the networks. None without a network.
        detector_seen, classifier_seen: Whether the weights learned from a test patient. None if their file does not
            say.
        retrained: Whether the preset's classifier was trained anew without the test patients.
        latency_ms: The latency that was measured for a detector whose file states none.
        detector, classifier: The weights that ran, in words.
        energy: Those figures of energy for each model.
        confusion: Beats by annotated class (rows) and label (columns), each in the order N, S, V, F, Q, none.
        by_record: Each record, with its `mape` and `qrs_f1` where beats are scored.
        refused: By record, why the system refused it. It is scored as having no beats.
        failed: By record, why it could not be read. It is in no figure.
        notes: What to know about this row.
        settings: The backend, target, lead, times and versions.
    """

    system: str
    protocol: str
    records: int
    mape: float | None = None
    qrs_f1: float | None = None
    qrs_se: float | None = None
    qrs_pp: float | None = None
    veb_f1: float | None = None
    sveb_f1: float | None = None
    minutes_rated: float | None = None
    false_v: int | None = None
    false_v_in_runs: int | None = None
    paced_as_n: float | None = None
    ventricular_se: float | None = None
    ventricular_sp: float | None = None
    ventricular_flagged: float | None = None
    ventricular_as_n_or_s: float | None = None
    af_se: float | None = None
    af_sp: float | None = None
    af_f1: float | None = None
    energy_model: str
    uj_per_beat: float | None = None
    networks_uj_per_beat: float | None = None
    detector_uj_per_beat: float | None = None
    host_uj_per_beat: float | None = None
    static_uj_per_beat: float | None = None
    fits: bool | None = None
    detector_seen: bool | None = False
    classifier_seen: bool | None = False
    retrained: bool = False
    latency_ms: float | None = None
    detector: str | None = None
    classifier: str | None = None
    energy: dict[str, Cost] = field(default_factory=dict, repr=False)
    confusion: list[list[int]] | None = field(default=None, repr=False)
    by_record: dict[str, dict[str, float | None]] = field(default_factory=dict, repr=False)
    refused: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict, repr=False)

    def to_json(self) -> dict[str, Any]:
        """The line that `benchmark --json` prints."""
        return {"schema": SCHEMA, **asdict(self)}


def accuracy_of(answers: Sequence[Answer], protocol: Protocol) -> dict[str, Any]:
    """The fields of a row that say how right the system is."""
    figures: dict[str, Any] = {"records": len(answers), "by_record": {answer.name: {} for answer in answers}}
    if protocol.scores_beats:
        pooled = pool(replace(answer.score, energy_uj={}) for answer in answers)
        figures |= {
            "mape": pooled.mape,
            "qrs_f1": pooled.f1,
            "qrs_se": pooled.sensitivity,
            "qrs_pp": pooled.positive_predictivity,
            "minutes_rated": percent(pooled.minutes - pooled.dropped_minutes, pooled.minutes),
            "by_record": {name: {"mape": score.mape, "qrs_f1": score.detection.f1} for name, _, score, _ in answers},
        }
    has_classifier = any(answer.result and CLASSIFIER in answer.result.activity for answer in answers)
    labelled = [answer for answer in answers if answer.record.reference.labelled]
    if protocol.scores_beats and protocol.scores_labels and has_classifier and labelled:
        figures |= _label_figures(labelled)
    if has_classifier and "ventricular_as_n_or_s" in protocol.figures:
        counts = (labels_in_rhythms(answer.beats, answer.record.rhythms, VENTRICULAR) for answer in answers)
        labels = sum(counts, Counter[str]())
        figures["ventricular_as_n_or_s"] = percent(labels["N"] + labels["S"], labels.total())
    for kind in {kind for answer in answers if answer.result for kind in answer.result.episode_kinds}:
        if any(name.startswith(f"{kind}_") for name in protocol.figures):
            figures |= episode_figures(kind, [_episode_score(answer, kind, protocol) for answer in answers], protocol)
    return figures


def episode_figures(kind: str, scores: Sequence[EpisodeScore], protocol: Protocol) -> dict[str, float | None]:
    """The protocol's fields of a row for one `kind` of episode, from the `scores` of its records."""
    pooled = sum(scores, EpisodeScore())
    shares = {"se": pooled.sensitivity, "sp": pooled.specificity, "f1": pooled.f1, "flagged": pooled.flagged}
    return {key: share for name, share in shares.items() if (key := f"{kind}_{name}") in protocol.figures}


def _episode_score(answer: Answer, kind: str, protocol: Protocol) -> EpisodeScore:
    episodes = answer.result.episodes if answer.result else ()
    rhythms, recording = answer.record.rhythms, answer.record.recording
    if protocol.has_strips:
        return score_strip(episodes, rhythms, kind, recording.duration_s)
    return score_by_time(episodes, rhythms, kind, recording.start_s, recording.start_s + recording.duration_s)


def _label_figures(answers: Sequence[Answer]) -> dict[str, Any]:
    by_record = (
        compare_labels(answer.record.reference, answer.beats.times_s, answer.beats.labels) for answer in answers
    )
    confusion = sum(by_record, Confusion())
    veb, sveb, paced = confusion.score("V"), confusion.score("S"), confusion.counts[AAMI_CLASSES.index("Q")]
    return {
        # Where no such beat is annotated, one false label would make F1 0.
        "veb_f1": None if veb.sensitivity is None else veb.f1,
        "sveb_f1": None if sveb.sensitivity is None else sveb.f1,
        "false_v": veb.false,
        "false_v_in_runs": sum(map(_false_v_in_runs, answers)),
        "paced_as_n": percent(int(paced[AAMI_CLASSES.index("N")]), int(paced.sum())),
        "confusion": confusion.counts.tolist(),
    }


def _false_v_in_runs(answer: Answer) -> int:
    reference, is_v = answer.record.reference, answer.beats.labels == "V"
    matches, is_false = pair_beats(reference, answer.beats.times_s)
    is_false[matches[(matches >= 0) & np.isin(reference.labels, ("N", "S"))]] = True
    run_numbers = np.cumsum(~is_v)
    run_lengths = np.bincount(run_numbers, is_v)[run_numbers]
    return int(np.count_nonzero(is_v & is_false & (run_lengths >= _MIN_RUN_BEATS)))


def network_costs(results: Sequence["EcgResult"]) -> dict[str, Cost]:
    """By model, the rows of `whole_system` pooled over `results`. Empty if no beat was found."""
    if not (beats := sum(len(result.beats) for result in results)):
        return {}
    # Unknown work of the host counts as none here, so that the chip's own parts are given. Its sums are withheld below.
    systems = [
        whole_systems(replace(run, off_chip_operations={**dict.fromkeys(run.activity, 0), **run.off_chip_operations}))
        for run in results
    ]
    knows_host = all(result.activity.keys() <= result.off_chip_operations.keys() for result in results)

    def cost(model: str) -> Cost:
        def per_beat(part: str) -> float:
            uj = (getattr(rows[model], part) * run.duration_s for rows, run in zip(systems, results, strict=True))
            return math.fsum(uj) / beats

        host, dynamic = per_beat("host_uw") if knows_host else None, per_beat("dynamic_uw")
        static = None if systems[0][model].static_uw is None else per_beat("static_uw")
        fits = all(rows[model].fits for rows in systems)
        return Cost(None if host is None else host + dynamic, host, dynamic, static, fits)

    return {model: cost(model) for model in systems[0] if model != DETECTOR}


def detector_uj_per_beat(results: Sequence["EcgResult"], model: str) -> float | None:
    """The detector's dynamic energy over all `results`. None if the model lacks that level, or no beat was found."""
    levels, beats = [run.energy[model][LIQUID].dynamic for run in results], sum(len(run.beats) for run in results)
    return math.fsum(level.uj for level in levels if level) / beats if beats and all(levels) else None


def pan_tompkins_uj_per_beat(answers: Sequence[Answer]) -> float | None:
    """From its counted instructions on the Cortex-M4 that is also the networks' host."""
    recordings, beats = [answer.record.recording for answer in answers], sum(one.score.beats_found for one in answers)
    instructions = sum(load_counts().of_detector(recording.fs_hz, recording.duration_s) for recording in recordings)
    return load_wearable().instructions_uj(instructions) / beats if beats else None
