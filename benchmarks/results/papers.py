"""Each paper's figure beside its preset's, the default's and the baselines', and the stage that loses it."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

from benchmarks.results import paper_beat_stages
from benchmarks.results.heart_rate import energy_cell
from benchmarks.results.markdown import number, table
from benchmarks.results.paper_rate_stages import PRESET, stage_scores
from benchmarks.results.record_scores import SETS, figures, record_score
from spikebeat.tasks.ecg.evaluate.baselines import BASELINES
from spikebeat.tasks.ecg.evaluate.heart_rate import pool
from spikebeat.tasks.ecg.evaluate.methods import BASELINE
from spikebeat.tasks.ecg.evaluate.scores import Confusion

_PAPERS = ("das2018", "zheng2018")
_STAGE_SETS = {"svdb": SETS["svdb-held-out"], "DS2": SETS["DS2"]}
_PROBES = {
    "segment": "The 252 samples of the segment",
    "encoder": "Spike counts of the Poisson code",
    "gaussian": "Spike counts of the Gaussian layer",
    "features": "Spike counts of the STDP layer",
}


def tables(data: Path) -> dict[str, str]:
    return {
        "papers": rate_table(data),
        "papers-das": das_table(data),
        "papers-rate-stages": rate_stage_table(data),
        "papers-beats": beat_table(data),
        "papers-beat-stages": beat_stage_table(data),
    }


def rate_table(data: Path) -> str:
    def row(method: str) -> list[str]:
        svdb, held_out, mitdb = (figures(data, method, SETS[name]) for name in ("svdb", "svdb-held-out", "mitdb"))
        scores = (svdb.mape, held_out.mape, svdb.f1, mitdb.mape, mitdb.f1)
        energy = (energy_cell(svdb, "cxquad", "events"), energy_cell(svdb, "loihi", "dynamic"))
        return [method, *map(number, scores), *energy]

    def printed(name: str, mape: str) -> list[str]:
        return [f"*{name}*", mape, *"–" * 6]

    header = ["", "svdb MAPE", "Held-out half", "svdb F1", "MIT-BIH MAPE", "MIT-BIH F1", "µJ CxQuad", "µJ Loihi"]
    rows = [
        *(printed("Das 2018, on 14 records of svdb", "2.32"), row("das2018")),
        *(printed("Das 2018, SVM trained on mixed subjects", "4.4"), row("das2018-svm")),
        *(printed("Zheng 2018, on one recording of its own", "15.42"), row("zheng2018")),
        *map(row, ("assisted", *(baseline.name for baseline in BASELINES))),
    ]
    return table(header, rows)


def das_table(data: Path) -> str:
    scores = [record_score(data, "das2018", record) for record in SETS["svdb"]]
    pooled, mapes = pool(scores), [score.mape for score in scores if score.mape is not None]
    offsets = sum((Counter(score.offsets_ms) for score in scores), Counter())
    firing = [stage_scores(data, "das2018", record)[1][PRESET] for record in _STAGE_SETS["svdb"]]
    beats = pooled.matched + pooled.missed

    def within(most_ms: int) -> str:
        return number(100 * sum(count for ms, count in offsets.items() if abs(ms) <= most_ms) / pooled.matched, 1)

    rows = [
        ("MAPE of the best and worst record (%)", "0.53 to 5.3", f"{min(mapes):.2f} to {max(mapes):.1f}"),
        ("MAPE of the median record (%)", "–", number(median(mapes))),
        ("QRS found (%)", "99.0 to 100", number(pooled.sensitivity, 1)),
        ("False QRS, of the true ones (%)", "0.6 to 3.2", number(100 * pooled.false / beats, 1)),
        ("QRS within 50 ms (%)", "49.7 to 100", within(50)),
        ("QRS within 100 ms (%)", "89.4 to 100", within(100)),
        ("Bits a spike", "52.6", number(fmean(record["bits_a_spike"] for record in firing), 1)),
        ("Mean firing rate (Hz)", "7.6", number(fmean(record["hz"] for record in firing), 1)),
        ("Minutes in which the 95% bounds hold (%)", "–", number(pooled.bounds_hold, 1)),
    ]
    return table(["", "Das 2018", "das2018"], rows)


def rate_stage_table(data: Path) -> str:
    columns: dict[str, dict[str, str]] = {}
    for paper in _PAPERS:
        for name, records in _STAGE_SETS.items():
            scores, firing = zip(*(stage_scores(data, paper, record) for record in records), strict=True)
            pooled = {change: pool(record[change] for record in scores) for change in scores[0]}
            columns[f"{paper}, {name}"] = {
                change: f"{number(row.mape)} ({row.missed:,}, {row.false:,})" for change, row in pooled.items()
            }
            if (paper, name) == ("das2018", "svdb"):
                hz = {change: number(fmean(record[change]["hz"] for record in firing), 1) for change in firing[0]}
                columns["Firing rate, Hz"] = {change: hz.get(change, "") for change in pooled}
    changes = columns["Firing rate, Hz"]
    rows = [[change, *(column[change] for column in columns.values())] for change in changes]
    return table(["Change", *columns], rows)


def beat_table(data: Path) -> str:
    from benchmarks.results import beats

    def row(name: str, protocol: str, summary: dict[str, Any]) -> list[str]:
        annotated = summary["annotated"]
        energy = (beats.energy_cell(annotated, "cxquad", "events"), beats.energy_cell(annotated, "loihi", "dynamic"))
        return [name, protocol, *_beat_scores(annotated["confusion"]), *energy]

    rows = [["*Amirshahi 2019*", "patient-specific", "97.9", "–", "–", "88.0", "–", "1.78", "–"]]
    for protocol in ("patient-specific", "inter-patient"):
        rows.append(row("amirshahi2019", protocol, paper_beat_stages.summary(data, protocol)))
        for method, name in (("assisted", "assisted"), ("baseline", BASELINE)):
            rows.append(row(name, protocol, beats.summary(data, protocol, method)))
    return table(["", "Protocol", *_BEAT_SCORES, "µJ CxQuad", "µJ Loihi"], rows)


def beat_stage_table(data: Path) -> str:
    summary = paper_beat_stages.summary(data, "patient-specific")
    rows = [[name, "logistic regression", *_beat_scores([summary["probes"][stage]])] for stage, name in _PROBES.items()]
    for name, probe in (("The preset", paper_beat_stages.OWN), ("The preset on Loihi 2", paper_beat_stages.ON_CHIP)):
        rows.append([name, "R-STDP", *_beat_scores([summary["probes"][probe]])])
    return table(["Input", "Readout", *_BEAT_SCORES], rows)


_BEAT_SCORES = ("VEB accuracy", "VEB Se", "VEB +P", "VEB F1", "SVEB F1")


def _beat_scores(by_seed: Iterable[list[list[int]]]) -> list[str]:
    def scores(confusion: Confusion) -> list[float]:
        veb, sveb = confusion.score("V"), confusion.score("S")
        accuracy = 100 - 100 * (veb.missed + veb.false) / confusion.counts.sum()
        return [score or 0.0 for score in (accuracy, veb.sensitivity, veb.positive_predictivity, veb.f1, sveb.f1)]

    means = np.mean([scores(Confusion(np.array(counts))) for counts in by_seed], axis=0)
    return [number(mean, 1) for mean in means]
