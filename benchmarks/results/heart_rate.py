"""The presets and the baselines on MIT-BIH, svdb and the noise stress test."""

from pathlib import Path

from benchmarks.results.markdown import number, priced, table
from benchmarks.results.record_scores import SETS, figures, record_score
from spikebeat.tasks.ecg.evaluate.baselines import BASELINES
from spikebeat.tasks.ecg.evaluate.heart_rate import Figures, uj_per_beat

PRESETS = ("default", "low-power", "assisted")
DATABASES = {"mitdb": "MIT-BIH, all 48", "svdb": "svdb, 26 (training)", "118e06": "118e06"}
PARTS = {
    "DS1": "MIT-BIH DS1 (training)",
    "DS2": "MIT-BIH DS2",
    "paced": "MIT-BIH, 4 paced",
}
ENERGIES = (("cxquad", "events"), ("loihi", "events"), ("loihi", "dynamic"))
_WORST = 6


def tables(data: Path) -> dict[str, str]:
    methods = (*PRESETS, *(baseline.name for baseline in BASELINES))
    scored = {(method, name): figures(data, method, SETS[name]) for name in DATABASES | PARTS for method in methods}
    columns = ["Records", "Method", "MAPE, %", "Se, %", "+P, %", "F1", "Missed", "False", "Timing error, ms"]
    return {
        "heart-rate": table(
            columns,
            (
                [title, method, *_accuracy(scored[method, name])]
                for name, title in DATABASES.items()
                for method in methods
            ),
        ),
        "heart-rate-parts": table(
            ["MAPE, %; F1", *methods],
            (
                [title, *(f"{number(scored[each, name].mape)}; {number(scored[each, name].f1)}" for each in methods)]
                for name, title in PARTS.items()
            ),
        ),
        "heart-rate-worst": _worst(data),
        "heart-rate-bounds": table(
            ["Records", "Minutes", "Without a rate", "Bounds hold, %", "One beat wide, %", "Wider bounds hold, %"],
            ([title, *_bounds(scored["default", name])] for name, title in (DATABASES | PARTS).items()),
        ),
        "heart-rate-energy": table(
            ["µJ a beat on MIT-BIH", *(f"`{model}`, `{level}`" for model, level in ENERGIES)],
            ([preset, *energy_cells(scored[preset, "mitdb"])] for preset in PRESETS),
        ),
    }


def energy_cells(scored: Figures) -> list[str]:
    return [energy_cell(scored, model, level) for model, level in ENERGIES]


def energy_cell(scored: Figures, model: str, level: str) -> str:
    return priced(uj_per_beat(scored, model, level), fits=model not in scored.misfits)


def _accuracy(scored: Figures) -> list[str]:
    shares = scored.mape, scored.sensitivity, scored.positive_predictivity, scored.f1
    timing_ms = scored.timing.mean_absolute_ms if scored.timing else None
    return [*map(number, shares), number(scored.missed, 0), number(scored.false, 0), number(timing_ms, 1)]


def _bounds(scored: Figures) -> list[str]:
    shares = scored.bounds_hold, scored.bounds_one_beat_wide, scored.wider_bounds_hold
    return [number(scored.minutes, 0), str(scored.dropped_minutes), *(number(share, 1) for share in shares)]


def _worst(data: Path) -> str:
    found = {record: record_score(data, "default", record).detection for record in SETS["mitdb"] + SETS["svdb"]}
    worst = sorted(found, key=lambda record: -found[record].missed - found[record].false)[:_WORST]
    return table(
        ["Worst records of `default`", *worst],
        [
            ["Missed", *(found[record].missed for record in worst)],
            ["False", *(found[record].false for record in worst)],
        ],
    )
