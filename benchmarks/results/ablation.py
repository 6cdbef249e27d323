"""The shipped liquid beside other seeds of its recipe, and beside liquids that lack one thing. Each is trained anew."""

from pathlib import Path

from benchmarks.results.cache import cache_folder
from benchmarks.results.heart_rate import energy_cells
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import SETS, TRAINING, figures
from spikebeat.compiler import load_target
from spikebeat.runner.finding import find_recordings
from spikebeat.signals.recording import open_channels
from spikebeat.tasks.ecg.detectors.liquid import save_liquid
from spikebeat.tasks.ecg.reference import open_annotated
from spikebeat.tasks.ecg.train.design import Recipe
from spikebeat.tasks.ecg.train.held_out import training_records
from spikebeat.tasks.ecg.train.recipe import train_liquid

SECTION = "ablation"
VARIANTS = {
    "seed-1": ("Seed 1", Recipe(seed=1)),
    "seed-2": ("Seed 2", Recipe(seed=2)),
    "no-recurrence": ("No recurrence", Recipe(recurrent=False)),
    "no-delays": ("No delays", Recipe(delays=False)),
    "no-liquid": ("No liquid", Recipe(neurons=0)),
}
UNSEEN = SETS["DS2"] + SETS["paced"]
COLUMNS = {"Unseen": UNSEEN, "Trained on": TRAINING, "118e06": SETS["118e06"]}


def tables(data: Path) -> dict[str, str]:
    presets = {"**Shipped**": "default"} | {title: str(trained(data, name)) for name, (title, _) in VARIANTS.items()}
    rows = []
    for title, preset in presets.items():
        parts, whole = [figures(data, preset, each) for each in COLUMNS.values()], figures(data, preset, SETS["mitdb"])
        errors = (number(each.missed + each.false, 0) for each in parts)
        scores = number(whole.mape), number(whole.f1), number(parts[-1].f1, 1)
        rows.append([title, *errors, *scores, energy_cells(whole)[-1]])
    header = ["Missed and false beats", *COLUMNS, "MIT-BIH MAPE, %", "MIT-BIH F1", "118e06 F1", "µJ a beat, Loihi"]
    return {"ablation": table(header, rows)}


def trained(data: Path, name: str) -> Path:
    """On the records and the noise of the shipped liquids."""
    file = cache_folder(SECTION) / f"{name}.npz"
    if not file.is_file():
        records = {
            f"{path.parent.name}/{path.name}": open_annotated(path, needs_beats=False)
            for path in training_records(data)
        }
        noises = [channel for entry in find_recordings([data / "noise"]) for channel in open_channels(entry.path)]
        chip, checkpoint = load_target("loihi2"), file.with_suffix(".checkpoint")
        save_liquid(
            train_liquid(records, noises, chip, VARIANTS[name][1], "the shipped liquids' records", checkpoint).liquid,
            file,
        )
    return file
