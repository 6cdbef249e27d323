"""The answer for one ECG: its beats, rates and unusable stretches, as words, tables and files."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spikebeat.backends.activity import OnChip
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, clock, fixed, length_of_time, plural, share
from spikebeat.energy import LEVELS, Energy
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.counts import TOTAL, activity_on, from_row, price_networks, to_row
from spikebeat.tasks.ecg.estimates import BATTERY_LIMITS, NOT_PRICED, estimate, not_priced, wearable_table
from spikebeat.tasks.ecg.evaluate.scores import DetectionScore, Score, mean_and_spread
from spikebeat.tasks.ecg.findings import (
    AAMI_CLASSES,
    EPISODE_KINDS,
    UNSURE_BPM,
    Beats,
    Episode,
    Minute,
    Unusable,
    check_spans,
    unsure_starts_s,
)
from spikebeat.tasks.ecg.summary.files import annotation_file, beats_csv, episodes_csv
from spikebeat.tasks.ecg.summary.holter import Recorded, Summary, mean_bpm, summarise
from spikebeat.tasks.ecg.system import system_table, verdicts, whole_systems
from spikebeat.tasks.ecg.traces import Detail
from spikebeat.tasks.result import DEFAULT_TASK, Amount, Column, Result
from spikebeat.text import Cell, csv_text

CLASS_NAMES = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "Q": "paced, unknown or doubtful",
}
#: Not `atr` or `qrs`, so that writing into a database's folder replaces none of its own annotations.
EXTENSION = "spk"
_MOST_MINUTES_LISTED = 12


@dataclass(frozen=True, kw_only=True, repr=False)
class EcgResult(Result):
    """The heart rate and beats of one ECG, with all that a `Result` has.

    Attributes:
        heart_rate: A `Minute` for each minute. A shorter last window is scaled to a minute.
        mean_bpm: The mean rate in bpm over the windows that have one, each by its length. None if none has.
        beats: Each `Beat`, in order of time. `beats.times_s` and `beats.labels` give them as arrays.
        unusable: An `Unusable` for each stretch without a usable signal.
        episodes: Each `Episode`, in order of its start.
        episode_kinds: The kinds of episode that were looked for. That `episodes` has none of another kind says nothing.
        summary: The `Summary`: rates, pauses, runs of V, AF, heart rate variability, and a row for each hour.
        start_time: The time of day at the start of the file, as HH:MM:SS. None if the file gives none.
        score: None without annotations. Else `detection`, with `sensitivity`, `positive_predictivity` and `f1` in %;
            `rate`, with `mape` in %; and `reference_bpm` for each window.
    """

    task, template, has_detail, off_chip = DEFAULT_TASK, "ecg/page.html", True, NOT_PRICED
    endings = ("beats.csv", "minutes.csv", "episodes.csv", EXTENSION)

    heart_rate: tuple[Minute, ...]
    beats: Beats
    unusable: tuple[Unusable, ...] = ()
    episodes: tuple[Episode, ...] = ()
    episode_kinds: tuple[str, ...] = ()
    start_time: str | None = None
    score: Score | None = None
    #: The liquid's estimated operations beside its counted instructions, such as those that screened the input.
    input_operations: Amount = 0.0
    #: By network, the instructions that the host's C was counted to take. A network without C has only operations.
    off_chip_instructions: Mapping[str, Amount] = field(default_factory=dict)

    @property
    def mean_bpm(self) -> float | None:
        return mean_bpm(self.heart_rate)

    @cached_property
    def summary(self) -> Summary:
        return summarise(self._recorded)

    @property
    def _recorded(self) -> Recorded:
        return Recorded(
            self.start_s,
            self.start_s + self.duration_s,
            self.beats,
            self.heart_rate,
            self.unusable,
            self.episodes,
            self.episode_kinds,
            is_labelled="classifier" in self.activity,
            start_time=datetime.time.fromisoformat(self.start_time) if self.start_time else None,
        )

    @property
    def unusable_s(self) -> float:
        return sum(stretch.end_s - stretch.start_s for stretch in self.unusable)

    def energy_by_minute(self) -> Iterator[dict[str, dict[str, Energy]]]:
        """Like `energy`, for each entry of `heart_rate`. The minutes add up to the recording."""
        if self.detail is None:
            raise SpikebeatError(f"The result of {self.subject} was read without its minutes. Read it from --out.")
        inner_edges_s = [minute.start_s for minute in self.heart_rate[1:]]
        lengths_s = np.diff([self.start_s, *inner_edges_s, self.start_s + self.duration_s]).tolist()
        beats = np.diff([0, *np.searchsorted(self.beats.times_s, inner_edges_s), len(self.beats)]).tolist()
        counts = {
            model.name: {
                network: (_shared_out(self.detail.minute_counts[network], to_row(whole)), whole)
                for network, whole in activity_on(model, self.activity).items()
            }
            for model in self.energy_models
        }
        for minute in range(len(self.heart_rate)):
            priced: dict[str, dict[str, Energy]] = {}
            for model in self.energy_models:
                activity = {
                    name: from_row(rows[minute].tolist(), like) for name, (rows, like) in counts[model.name].items()
                }
                priced |= price_networks(activity, [model], beats[minute], lengths_s[minute])
            yield priced

    def way_to_fit(self, target: str, refused: Mapping[str, OnChip]) -> str:
        if self.provenance.preset == "default" and target == "cxquad" and "detector" not in self.provenance.settings:
            return f"`{self.command_for(target)}` runs a liquid made for it, without labels."
        if "liquid" in refused:
            return super().way_to_fit(target, refused)
        return f"`{self.command_for(target)}` runs the liquid, without labels."

    @property
    def headline(self) -> str:
        rate = "no heart rate" if self.mean_bpm is None else f"{self.mean_bpm:.1f} bpm"
        return f"{rate}, {plural(len(self.beats), 'beat')} in {length_of_time(self.duration_s)}"

    @property
    def counted(self) -> dict[str, float]:
        return {"beat": len(self.beats)} | super().counted

    @property
    def range_of_minutes(self) -> str | None:
        """Of whole minutes only: in a window of a few seconds, one beat moves the rate by ten a minute."""
        rates = [minute.bpm for minute in self.heart_rate if minute.bpm is not None and minute.is_whole]
        return f"{min(rates):.0f} to {max(rates):.0f}" if len(rates) > 1 else None

    def opening(self) -> tuple[Table, list[str]]:
        return system_table(self), verdicts(self)

    def remarks(self) -> list[str]:
        is_long = len(self.heart_rate) > _MOST_MINUTES_LISTED and self.range_of_minutes
        span = f"Minutes range from {self.range_of_minutes} bpm; --json and --out give each." if is_long else None
        return list(filter(None, (self._unusable_remark(), self._unsure_remark(), self._score_remark(), span)))

    def host_remarks(self) -> list[str]:
        return not_priced(self) + [BATTERY_LIMITS] * bool(self.battery_mah)

    def tables(self) -> list[Table]:
        listed = len(self.heart_rate) <= _MOST_MINUTES_LISTED
        return ([self.minutes_table()] if listed else []) + ([self.classes_table()] if self.beats else [])

    def closing_tables(self) -> list[Table]:
        return [wearable_table(self)] if self.battery_mah else []

    def minutes_table(self) -> Table:
        rows = []
        for index, minute in enumerate(self.heart_rate):
            bounds = NONE if minute.bpm is None else f"{fixed(minute.low)} to {fixed(minute.high)}"
            bounds += ", unsure" * minute.unsure
            reference = (fixed(self.score.reference_bpm[index]),) if self.score else ()
            rows.append((f"{clock(minute.start_s)} to {clock(minute.end_s)}", fixed(minute.bpm), bounds, *reference))
        return Table(("Time", "Rate (bpm)", "95% bounds", *(["Reference"] if self.score else [])), rows)

    def classes_table(self) -> Table:
        names = CLASS_NAMES if "classifier" in self.activity else {"Q": "not labelled: no classifier ran"}
        rows: list[tuple[str, ...]] = [
            (f"{label}  {names[label]}", f"{count:,}", share(count, len(self.beats)))
            for label, count in self.beats.counts().items()
            if label in names
        ]
        return Table(("Class", "Beats", "Share"), rows)

    def files(self) -> dict[str, bytes]:
        # On the clock of the record's own annotations where it has any, so that the two compare.
        annotations = annotation_file(self._recorded, self.score.fs_hz if self.score else self.fs_hz)
        tables = beats_csv(self._recorded, self.fs_hz), self._minutes_csv(), episodes_csv(self._recorded)
        return dict(zip(self.endings, (*(table.encode() for table in tables), annotations), strict=True))

    def columns(self) -> dict[str, Column]:
        found, rate = (self.score.detection, self.score.rate) if self.score else (None, None)
        columns = {"unusable_s": Column(self.unusable_s), "mean_bpm": Column(self.mean_bpm, "bpm", 1)}
        columns["beats"] = Column(len(self.beats), "Beats")
        columns |= {f"beats_{label}": Column(n, label * (label in "SV")) for label, n in self.beats.counts().items()}
        columns |= {key: Column(getattr(found, key, None)) for key in ("matched", "false", "missed")}
        columns["f1"] = Column(found.f1 if found else None, "F1", 2)
        columns["mape"] = Column(rate.mape if rate else None, "MAPE %", 2)
        return columns | {"unsure": Column(len(unsure_starts_s(self.heart_rate)))}

    def rate_pairs(self) -> list[tuple[float, float]]:
        """Of the minutes that MAPE counts."""
        pairs = zip(self.heart_rate, self.score.reference_bpm if self.score else (), strict=False)
        return [(ours.bpm, true) for ours, true in pairs if ours.bpm is not None and true is not None and ours.is_whole]

    @classmethod
    def cohort_remark(cls, rows: Sequence[Mapping[str, Column]]) -> str | None:
        if not (scored := [row for row in rows if row["matched"].value is not None]):
            return None
        counts = (sum(int(row[key].value or 0) for row in scored) for key in ("matched", "false", "missed"))
        pooled = DetectionScore(*counts)
        mape, _ = mean_and_spread(row["mape"].value for row in scored)
        scores = f"pooled F1 {fixed(pooled.f1, 2)}, mean rate MAPE {fixed(mape, 2, '%')}"
        return f"Against the annotations of {plural(len(scored), 'subject')}: {scores}."

    def derived_json(self) -> dict[str, Any]:
        keys: dict[str, Any] = {
            "mean_bpm": self.mean_bpm,
            "summary": asdict(self.summary),
            "beat_classes": self.beats.counts(),
            "estimates": asdict(estimate(self)),
        }
        keys["unsure"] = unsure_starts_s(self.heart_rate)
        keys["whole_system"] = {name: asdict(each) for name, each in whole_systems(self).items()}
        if self.score is None:
            return keys
        return keys | {"score": asdict(self.score) | {"detection": self.score.detection.to_json()}}

    def check(self) -> None:
        if "liquid" not in self.activity:
            raise ValueError("it has no activity of the liquid")
        check_spans(self.heart_rate)
        check_spans(self.unusable)
        check_spans(self.episodes)
        if not {episode.kind for episode in self.episodes} <= set(self._recorded.episode_kinds) <= set(EPISODE_KINDS):
            raise ValueError("an episode is of an unknown kind")
        if (np.diff(self.beats.times_s) < 0).any():
            raise ValueError("its times are out of order")
        if self.score and len(self.score.reference_bpm) != len(self.heart_rate):
            raise ValueError("its reference has other minutes than its heart rate")

    def stored_detail(self) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
        return self.detail.stored()

    def restored_detail(self, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Detail:
        shapes = {name: (max(len(self.heart_rate), 1), len(to_row(counts))) for name, counts in self.activity.items()}
        return Detail.restored(header, arrays, shapes)

    def signature(self) -> bytes:
        counts = repr([len(self.heart_rate), *(to_row(activity) for activity in self.activity.values())])
        return counts.encode() + self.beats.times_s.astype("<f8").tobytes()

    @cached_property
    def minute_energies(self) -> list[dict[str, dict[str, Energy]]]:
        """`energy_by_minute`, for the page and the table alike. Empty without the detail."""
        return list(self.energy_by_minute()) if self.detail else []

    def _unusable_remark(self) -> str | None:
        reasons = [stretch.reason for stretch in self.unusable]
        reasons += [minute.reason for minute in self.heart_rate if minute.bpm is None and minute.reason]
        if not reasons:
            return None
        unrated = sum(minute.bpm is None for minute in self.heart_rate)
        amounts = [f"{length_of_time(self.unusable_s)} of signal"] if self.unusable else []
        amounts += [f"{plural(unrated, 'minute')} without a rate"] if unrated else []
        return f"Unusable: {', '.join(amounts)} ({'; '.join(list(dict.fromkeys(reasons))[:4])})."

    def _unsure_remark(self) -> str | None:
        if not (starts := [clock(minute.start_s) for minute in self.heart_rate if minute.unsure]):
            return None
        listed = ", ".join(starts[:_MOST_MINUTES_LISTED]) + " and later" * (len(starts) > _MOST_MINUTES_LISTED)
        return f"Unsure: {plural(len(starts), 'minute')} with bounds over {UNSURE_BPM:g} bpm apart, from {listed}."

    def _score_remark(self) -> str | None:
        if not self.score:
            return None
        found, rate = self.score.detection, self.score.rate
        sentence = (
            f"Against the annotations: F1 {fixed(found.f1, 2)}, sensitivity {fixed(found.sensitivity, 2, '%')}, "
            f"positive predictivity {fixed(found.positive_predictivity, 2, '%')} "
            f"({found.matched:,} matched, {found.false:,} false, {found.missed:,} missed)."
        )
        return sentence + (f" Rate MAPE {rate.mape:.2f}% over {plural(rate.rated, 'minute')}." if rate.rated else "")

    def _minutes_csv(self) -> str:
        """Energy is the µJ spent in that row's window, so that a column adds up to the recording."""
        energies = self.minute_energies
        keys = [(model.name, level) for model in self.energy_models for level in LEVELS] if energies else []
        fits = {f"{model}_fits": int(self.all_fit(model)) for model in self.fits if energies}
        rows = []
        for index, minute in enumerate(self.heart_rate):
            row: list[Cell] = [minute.start_s, minute.end_s, minute.bpm, minute.low, minute.high, minute.reason]
            row.append(self.score.reference_bpm[index] if self.score else None)
            row += self.beats.between(minute.start_s, minute.end_s).counts().values()
            row += [getattr(energies[index][model][TOTAL].level(level), "uj", None) for model, level in keys]
            rows.append([*row, int(minute.unsure), *fits.values()])
        header = ["start_s", "end_s", "bpm", "low", "high", "reason", "reference_bpm"]
        header += [f"beats_{label}" for label in AAMI_CLASSES] + [f"{model}_{level}_uj" for model, level in keys]
        return csv_text([*header, "unsure", *fits], rows)


def _shared_out(minutes: np.ndarray, totals: list[int]) -> np.ndarray:
    """A chip's totals, dealt to the minutes as the run's own counts fell; by steps, where the run had none."""
    if minutes.sum(axis=0).tolist() == totals:
        return minutes
    so_far = np.where(minutes.any(axis=0), minutes, minutes[:, :1]).cumsum(axis=0)
    return np.diff(np.rint(so_far / np.maximum(so_far[-1], 1) * totals).astype(np.int64), axis=0, prepend=0)
