"""From a WFDB record, through the networks, to the files. The recipes are those that the docs give."""

import csv
import re
from pathlib import Path

import pytest

from spikebeat.compiler import load_target
from spikebeat.energy import load_energy_model
from spikebeat.report import write_subject
from spikebeat.runner.calls import analyse

DOCS = Path(__file__).parents[2] / "docs"


def example(page, heading):
    """The first block of code under a heading of a reference page."""
    text = (DOCS / "reference" / page).read_text(encoding="utf-8")
    return re.search(rf"# {heading}\n.*?```\w+\n(.*?)```", text, re.DOTALL)[1]


def test_the_documented_energy_model_loads(tmp_path):
    (tmp_path / "ours.toml").write_text(example("chips.md", "The keys of an energy model"), encoding="utf-8")
    model = load_energy_model(tmp_path / "ours.toml")
    assert (model.costs.synaptic_event.uj, model.static.power.uw) == pytest.approx((8e-7, 30))


def test_the_documented_target_loads(tmp_path):
    (tmp_path / "ours.toml").write_text(example("chips.md", "The keys of a target"), encoding="utf-8")
    target = load_target(tmp_path / "ours.toml")
    assert (target.limits.synapse_memory.bits, target.mesh.width.value) == (32 * 1024 * 8, 4)


@pytest.mark.database
@pytest.mark.parametrize("record", ["mitdb/203", "svdb/800"])
def test_wfdb_gives_our_score_and_the_minutes_add_up(data_dir, tmp_path, record):
    result = analyse(data_dir / record, backend="emulator")
    stem = write_subject(result, tmp_path).with_suffix("")
    recipe = example("outputs.md", "Checking the score with wfdb")
    recipe = recipe.replace('"mitdb/100"', "record").replace('"results/100"', "stem")
    names = {"record": str(data_dir / record), "stem": str(stem)}
    exec(recipe, names)
    found, ours = names["found"], result.score.detection
    assert (found.tp, found.fp, found.fn) == (ours.matched, ours.false, ours.missed)

    with stem.with_suffix(".minutes.csv").open() as file:
        minutes = list(csv.DictReader(file))
    spent_uj = [float(minute["loihi_dynamic_uj"]) for minute in minutes]
    assert sum(spent_uj) == pytest.approx(result.energy["loihi"]["total"].dynamic.uj)
    assert max(spent_uj[:30]) < 1.5 * min(spent_uj[:30])
