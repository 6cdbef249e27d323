"""How the result of an ECG is shown, in the terminal, on its page and in a cohort."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, clock, fixed, length_of_time, plural, stretch
from spikebeat.files import Content
from spikebeat.tasks.ecg.estimates import capacity_mah
from spikebeat.tasks.ecg.evaluate.scores import DetectionScore, mean_and_spread
from spikebeat.tasks.ecg.page import devices, figures, sentences
from spikebeat.tasks.ecg.page.minutes import MinuteEnergies, minute_energies, minutes_csv
from spikebeat.tasks.ecg.page.viewer import content
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.summary.files import annotation_file, beats_csv, episodes_csv
from spikebeat.tasks.view import TRAINED_ON, Column, Device, View

#: Longer lists of minutes or episodes are left to the CSV files.
_MAX_ROWS = 60


class EcgView(View[EcgResult]):
    template, needs_detail, is_medical = "ecg/page/page.html", True, True
    # The annotations are not `atr` or `qrs`, so that writing into a database's folder replaces none of its own.
    endings = ("beats.csv", "minutes.csv", "episodes.csv", "spk")
    template_globals = {"ecg_figures": figures, "viewer": content, "sentences": sentences}  # noqa: RUF012

    @cached_property
    def minute_energies(self) -> MinuteEnergies:
        return minute_energies(self.result)

    def findings(self) -> dict[str, str]:
        writers = {
            "Rate": sentences.rates,
            "Beats": sentences.beats,
            "Runs of V": sentences.v_runs,
            "Episodes": sentences.episodes,
            "Variability": sentences.variability,
            "Unusable": sentences.unusable,
            "Unsure": sentences.unsure,
            "Score": sentences.score,
            "Labels": sentences.label_score,
            "Caution": sentences.trained_on,
        }
        return {label: text for label, write in writers.items() if (text := write(self.result))}

    def detail_tables(self) -> list[Table]:
        return list(self.titled_tables().values())

    def titled_tables(self) -> dict[str, Table]:
        tables = {"Episodes": self.episodes_table(), "Hours": self.hours_table(), "Minutes": self.minutes_table()}
        return {title: table for title, table in tables.items() if table.rows}

    def episodes_table(self) -> Table:
        episodes = self.result.episodes
        rows: list[tuple[str, ...]] = [
            (sentences.EPISODE_NAMES[episode.kind], clock(episode.start_s), length_of_time(episode.duration_s))
            for episode in episodes[:_MAX_ROWS]
        ]
        if len(episodes) > _MAX_ROWS:
            rows.append((f"and {len(episodes) - _MAX_ROWS:,} more", "", ""))
        return Table(("Episode", "Start", "Length"), rows)

    def hours_table(self) -> Table:
        rows: list[tuple[str, ...]] = []
        for hour in self.result.summary.hours:
            rates = hour.min_bpm, hour.mean_bpm, hour.max_bpm
            counts = hour.beats, hour.s_beats, hour.v_beats, hour.pauses, hour.ventricular_s, hour.af_s, hour.unusable_s
            rows.append((hour.time_of_day or clock(hour.start_s), *(fixed(value, 0) for value in (*rates, *counts))))
        start = "Time\nof day" if self.result.start_time else "From"
        headings = "Beats", "S", "V", "Pauses", "VT or\nVF, s", "AF,\ns", "Unusable,\ns"
        return Table((start, "Least\nbpm", "Mean\nbpm", "Most\nbpm", *headings), rows)

    def minutes_table(self) -> Table:
        result = self.result
        minutes = result.heart_rate if len(result.heart_rate) <= _MAX_ROWS else ()
        columns = {
            "Time": [stretch(minute.start_s, minute.end_s) for minute in minutes],
            "Rate (bpm)": [fixed(minute.bpm) for minute in minutes],
            "95% bounds": [
                NONE if minute.low is None else f"{minute.low:.1f} to {fixed(minute.high)}" for minute in minutes
            ],
            "Reference": list(map(fixed, result.score.reference_bpm)) if result.score and minutes else [],
            "Remark": [minute.reason or ("unsure" if minute.unsure else "") for minute in minutes],
        }
        filled = {heading: cells for heading, cells in columns.items() if set(cells) - {NONE, ""}}
        return Table(tuple(filled), list(zip(*filled.values(), strict=True)))

    def files(self) -> dict[str, Content]:
        result, recorded = self.result, self.result.recorded
        beats = beats_csv(recorded, result.fs_hz)
        tables = minutes_csv(result, self.minute_energies), episodes_csv(recorded)
        # On the clock of the record's own annotations where it has any, so that the two compare.
        annotations = annotation_file(recorded, result.score.fs_hz if result.score else result.fs_hz)
        return dict(zip(self.endings, (beats, *(table.encode() for table in tables), annotations), strict=True))

    def devices(self) -> dict[str, Device]:
        return devices.whole_devices(self.result, super().devices())

    def about_devices(self) -> str:
        return self.result.estimates.withheld or (
            "The host is a Cortex-M4 that encodes the signal. "
            "A whole device adds static power, front end, sleep and radio."
        )

    def system_details(self) -> tuple[Table | None, list[str]]:
        if self.result.estimates.withheld:
            return None, []
        return devices.parts_table(self.result), [*devices.verdicts(self.result), *devices.about_parts(self.result)]

    def about_chip_networks(self, target: str) -> str | None:
        own = self.result.chip_networks.get(target)
        return devices.about_chip_networks(target, own) if own else None

    def way_to_fit(self, target: str) -> str:
        provenance = self.result.provenance
        if provenance.preset == "default" and target == "cxquad" and "detector" not in provenance.settings:
            return f"`--target {target}` runs a liquid and a classifier made for it."
        if self.result.chips[target]["liquid"].fits:
            return f"`--target {target}` runs the liquid, without labels."
        return super().way_to_fit(target)

    def columns(self) -> dict[str, Column]:
        result, summary = self.result, self.result.summary
        found, rate = (result.score.detection, result.score.rate) if result.score else (None, None)
        columns = {"unusable_s": Column(sentences.unusable_s(result)), "mean_bpm": Column(result.mean_bpm, "bpm", 1)}
        columns["beats"] = Column(len(result.beats), "Beats")
        for label, count in result.beat_classes.items():
            is_shown = label in "SV" and "classifier" in result.activity
            columns[f"beats_{label}"] = Column(count, label if is_shown else None)
        columns |= {key: Column(getattr(found, key, None)) for key in ("matched", "false", "missed")}
        columns["f1"] = Column(found.f1 if found else None, "QRS\nF1", 2)
        columns["mape"] = Column(rate.mape if rate else None, "MAPE\n%", 2)
        labels = result.score.labels if result.score else None
        columns["wrong_labels"] = Column(labels.wrong if labels else None, "Wrong\nlabels")
        columns[TRAINED_ON] = Column(1 if sentences.trained_on(result) else None)
        columns["unsure"] = Column(len(result.unsure))
        holter = "min_bpm", "max_bpm", "pauses", "v_runs", "ventricular_s", "af_percent"
        columns |= {key: Column(getattr(summary, key)) for key in holter}
        columns |= {key: Column(getattr(summary.hrv, key, None)) for key in ("sdnn_ms", "rmssd_ms", "pnn50_percent")}
        return columns | {"battery_mah": Column(capacity_mah(result))}

    def rate_pairs(self) -> list[tuple[float, float]]:
        """Pairs of our rate and the reference rate, for the minutes that MAPE counts."""
        pairs = zip(self.result.heart_rate, self.result.score.reference_bpm if self.result.score else (), strict=False)
        return [(ours.bpm, true) for ours, true in pairs if ours.bpm is not None and true is not None and ours.is_whole]

    @staticmethod
    def cohort_findings(rows: Sequence[Mapping[str, Column]]) -> dict[str, str]:
        scored = [row for row in rows if row["matched"].value is not None]
        unseen = [row for row in scored if not row[TRAINED_ON].value]
        groups = {"Score": scored} if len(unseen) == len(scored) else {"Score†": scored, "Without †": unseen}
        return {label: _pooled_scores(group) for label, group in groups.items() if group}


def _pooled_scores(rows: Sequence[Mapping[str, Column]]) -> str:
    counts = (sum(int(row[key].value or 0) for row in rows) for key in ("matched", "false", "missed"))
    mape, _ = mean_and_spread(row["mape"].value for row in rows)
    scores = f"pooled QRS F1 {fixed(DetectionScore(*counts).f1, 2)}, mean rate MAPE {fixed(mape, 2, '%')}"
    return f"{scores}, for {plural(len(rows), 'subject')}"
