import csv
import json

import pytest

from spikebeat.catalogue import load_preset
from spikebeat.tasks.ecg.assisted.liquid import LiquidSettings
from spikebeat.tasks.ecg.presets import SHIPPED
from tests.annotated import write_record
from tests.command import spikebeat_command

GRID = ("--neurons", "24,48")


@pytest.fixture
def record(tmp_path):
    return write_record(tmp_path / "db", "a")


def test_a_saved_point_gives_run_the_figures_of_the_sweep(record, tmp_path):
    out, preset = tmp_path / "out", tmp_path / "mine.toml"
    done = spikebeat_command("sweep", record, *GRID, "--out", out, "--save", preset, "--budget", 0.9, "--json")
    swept = json.loads(done.out)
    assert (done.status, swept["complete"], swept) == (0, True, json.loads((out / "sweep.json").read_text()))
    _, small, large = points = swept["points"]
    assert (small["neurons"], small["on_front"]) == (24, True)
    assert small["share"] < large["share"] < points[0]["share"] == 1
    with (out / "sweep.csv").open(encoding="utf-8-sig") as table:
        assert [row["file"] for row in csv.DictReader(table)] == [point["file"] for point in points]
    assert "Pareto front" in (out / "sweep.svg").read_text("utf-8")

    (saved,) = (point for point in points if (out / point["file"]).read_text() == preset.read_text())
    ran = json.loads(
        spikebeat_command("run", record, "--preset", preset, "--backend", "emulator", "--no-classifier", "--json").out
    )
    assert ran["energy"]["loihi"]["liquid"]["dynamic"]["uj_per_minute"] == pytest.approx(saved["uj_per_minute"])
    whole = ran["estimates"]["with_off_chip"]["loihi"]["dynamic"]["uj_per_minute"]
    assert whole == pytest.approx(saved["with_off_chip_uj_per_minute"]) != saved["uj_per_minute"]
    assert (ran["score"]["rate"]["mape"], ran["score"]["detection"]["f1"]) == (saved["mape"], saved["f1"])


def test_a_bad_record_and_a_point_that_does_not_fit_are_left_out(record, tmp_path):
    write_record(record.parent, "broken", 6).with_suffix(".dat").unlink()
    (tmp_path / "small.toml").write_text("format = 2\nneurons = 24\n")
    (tmp_path / "chip.toml").write_text(
        '[limits]\ncores = { value = 1, unit = "cores" }\nneurons_per_core = { value = 30, unit = "neurons" }\n'
    )
    options = ("--preset", tmp_path / "small.toml", "--target", tmp_path / "chip.toml")
    done = spikebeat_command("sweep", record.parent, *GRID, *options)
    assert done.status == 1
    assert done.out.startswith("1 point on 1 record")
    assert "broken.dat" in done.err
    assert "neurons 48" in done.err
    assert "the limit is 30" in done.err


def test_steps_and_sizes_that_only_assisted_has_need_that_preset(record, tmp_path):
    flags = "--step-ms", "6", "--neurons", "20", "--out", tmp_path, "--json"
    refused = spikebeat_command("sweep", record, *flags)
    assert refused.status == 1 and "--preset assisted has other steps and sizes" in refused.err
    done = spikebeat_command("sweep", record, *flags, "--preset", "assisted")
    points = json.loads(done.out)["points"]
    assert [(point["step_ms"], point["neurons"]) for point in points] == [(4, 80), (6, 20)]
    assert load_preset(tmp_path / points[1]["file"]).settings == LiquidSettings(step_ms=6.0, neurons=20)


def test_a_point_of_one_s_own_liquid_holds_that_liquid(record, tmp_path):
    own = SHIPPED / "loihi-24.npz"
    done = spikebeat_command("sweep", record, "--preset", own, "--weight-bits", "3", "--out", tmp_path, "--json")
    liquid = load_preset(tmp_path / json.loads(done.out)["points"][1]["file"]).settings.liquid()
    assert liquid.neurons == 24
    assert all(len(set(abs(each.weights_mv).round(6))) <= 7 for each in liquid.network.projections.values())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--budget", 0.5], "goes with --save"),
        (["--preset", "das2018"], "are its paper's"),
        (["--level", "all"], "Choose events, dynamic"),
        (["--energy-model", "cpu", "--level", "events"], "Give --level dynamic"),
        (["--neurons", "33"], "a size that was trained: 24, 48, 96"),
        (["--to", 20], "no whole annotated minute"),
    ],
)
def test_a_mistake_gets_one_line(record, flags, message):
    done = spikebeat_command("sweep", record, *GRID, *flags)
    assert (done.status, done.out, done.err.count("\n")) == (1, "", 1)
    assert message in done.err


def test_a_point_that_the_priced_chip_cannot_hold_is_marked_and_never_chosen(record, tmp_path):
    flags = ("--neurons", 24, "--energy-model", "cxquad", "--out", tmp_path / "out")
    done = spikebeat_command("sweep", record, *flags)
    assert "† Does not fit cxquad" in done.out
    assert "Does not fit cxquad" in (tmp_path / "out/sweep.svg").read_text("utf-8")
    with (tmp_path / "out/sweep.csv").open(encoding="utf-8-sig") as table:
        preset = next(csv.DictReader(table))
    assert (preset["fits"], preset["on_front"]) == ("False", "False")
