"""The default liquid on each target, and with device mismatch."""

from pathlib import Path

from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import SETS, record_score
from spikebeat.drawing.wording import figure
from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, pool, uj_per_beat

#: Target, mismatch, and the energy model of that chip.
ROWS = (
    ("loihi2", 0.0, "loihi2"),
    ("loihi1", 0.0, "loihi"),
    ("cxquad", 0.0, "cxquad"),
    ("cxquad", 0.1, "cxquad"),
    ("cxquad", 0.2, "cxquad"),
)
HEADER = ("Target", "Mismatch", "MAPE, %", "Worst record, %", "QRS F1", "Minutes unusable", "µJ a beat, dynamic")


def tables(data: Path) -> dict[str, str]:
    rows = []
    for target, mismatch, model in ROWS:
        scores = [_score(data, record, target, mismatch) for record in SETS["mitdb"]]
        overall, worst = pool(scores), max(score.mape or 0 for score in scores)
        accuracy = number(overall.mape, 3), number(worst), number(overall.f1), overall.dropped_minutes
        rows.append((f"`{target}`", f"{mismatch:.0%}", *accuracy, figure(uj_per_beat(overall, model, "dynamic"))))
    return {"targets": table(HEADER, rows)}


def _score(data: Path, record: str, target: str, mismatch: float) -> RecordScore:
    """Each patient wears another chip, whose seed is the record's number."""
    if target == "loihi2" and not mismatch:
        return record_score(data, "default", record)  # which other sections have computed
    return record_score(data, "default", record, target=target, mismatch=mismatch, seed=int(Path(record).name))
