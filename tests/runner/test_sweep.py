from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.energy import Level, load_energy_model
from spikebeat.errors import SpikebeatError
from spikebeat.report.sweep import sweep_figure
from spikebeat.runner.sweep import USUAL_MULTIPLES, Point, Sweep, make_grid
from spikebeat.tasks.ecg.assisted.liquid import LiquidSettings
from spikebeat.tasks.ecg.evaluate.heart_rate import pool

BASE = LiquidSettings()
pairs = st.lists(st.tuples(st.sampled_from([0, 1, 2, 3, 5000]), st.sampled_from([0, 0.1, 0.2, 90])), min_size=1)


def sweep_of(energies_and_mapes):
    figures = replace(pool([]), matched=100)
    points = [
        Point(n, BASE, figures, mape, uj, None, Level(uj, None, uj)) for n, (uj, mape) in enumerate(energies_and_mapes)
    ]
    return Sweep(tuple(points), ("a",), load_energy_model("loihi"), "dynamic", len(points))


@given(pairs)
def test_the_front_is_what_no_other_point_beats(points):
    unbeaten = {p for p in points if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points)}
    assert [(point.uj_per_minute, point.mape) for point in sweep_of(points).front] == sorted(unbeaten)


@given(pairs)
def test_any_sweep_can_be_drawn(points):
    picture = sweep_figure(sweep_of(points)).standalone()
    assert "µJ a minute" in "".join(ElementTree.fromstring(picture).itertext())
    assert "nan" not in picture.replace("dominant", "")


def test_the_best_point_within_a_budget():
    sweep = sweep_of([(100, 0.2), (50, 0.4), (51, 0.1), (40, 0.5), (20, 3)])
    assert [sweep.best_within(budget).number for budget in (1, 0.5, 0.2)] == [2, 1, 4]
    with pytest.raises(SpikebeatError, match=r"the cheapest takes 0\.2 "):
        sweep.best_within(0.1)


def test_a_grid_starts_with_the_preset_and_varies_only_what_was_asked():
    grid = make_grid(BASE, {"step_ms": ["7,9", "7"], "neurons": ["20,40"]})
    changes = [{"step_ms": step_ms, "neurons": neurons} for step_ms in (7, 9) for neurons in (20, 40)]
    assert grid == [BASE, *(BASE.model_copy(update=change) for change in changes)]


def test_the_usual_grid_varies_all_four_and_keeps_within_their_ranges():
    grid = make_grid(BASE, {})
    assert all(len({getattr(point, name) for point in grid}) > 1 for name in USUAL_MULTIPLES)
    assert len(set(map(repr, grid))) == len(grid)
    longest = BASE.model_copy(update={"step_ms": 20.0})
    assert {point.step_ms for point in make_grid(longest, {})} == {20}


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"neurons": ["4.5"]}, "--neurons '4.5' is not valid. Give whole numbers"),
        ({"step_ms": ["nan"]}, "No liquid has step_ms nan"),
        ({"weight_bits": ["99"]}, "No liquid has weight_bits 99"),
        ({"step_ms": [f"{4 + n / 1000}" for n in range(501)]}, "501 points, and the limit is 500"),
    ],
)
def test_wrong_values_are_refused_by_name(asked, message):
    with pytest.raises(SpikebeatError, match=message):
        make_grid(BASE, asked)
