"""CxQuad's row among the devices is for the networks that fit it."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikebeat
from spikebeat.report import answer
from spikebeat.runner.storage import load_result, save_result
from spikebeat.tasks.ecg.chip_networks import ChipNetworksRun


@pytest.fixture(scope="module")
def analyse(demo_ecg):
    return lambda **settings: spikebeat.analyse(demo_ecg[0], fs=demo_ecg[1], to_s=30, backend="emulator", **settings)


@pytest.mark.parametrize("settings", [{}, {"preset": "low-power", "classify": False}])
def test_the_row_has_the_power_of_a_run_on_that_chip(analyse, settings):
    result, on_chip = analyse(**settings), analyse(target="cxquad", classify=settings.get("classify", True))
    row, expected = result.whole_system["cxquad"], on_chip.whole_system["cxquad"]
    assert (row.fits, row.preset, expected.preset) == (True, "cxquad", None)
    assert (row.host_uw, row.dynamic_uw, row.static_uw) == (expected.host_uw, expected.dynamic_uw, expected.static_uw)
    assert row.battery_days == pytest.approx(expected.battery_days, rel=0.01)
    assert not on_chip.chip_networks


def test_the_key_energy_stays_that_of_the_networks_that_answered(analyse):
    result = analyse()
    liquid = result.activity["liquid"]
    costs = result.energy["cxquad"]["liquid"].model.costs
    by_hand_uj = liquid.spikes * costs.spike.uj + liquid.synaptic_events * costs.synaptic_event.uj
    assert result.energy["cxquad"]["liquid"].events.uj == pytest.approx(by_hand_uj)
    assert not result.all_fit("cxquad")


def test_the_row_is_named_and_is_stored(analyse, tmp_path):
    result = analyse()
    save_result(result, tmp_path / "a.json")
    stored = load_result(tmp_path / "a.json")
    assert stored.whole_system == result.whole_system
    view = answer.view_of(stored)
    assert view.devices()["cxquad"].label == "CxQuad‡"
    assert "liquid and classifier (preset cxquad), emulated on this recording" in answer.misfits(view, False)[0]


def test_a_users_detector_is_never_priced_as_another(analyse):
    result = analyse(detector=spikebeat.catalogue.named_network("liquid"))
    assert not result.chip_networks
    assert not result.whole_system["cxquad"].fits


@pytest.mark.parametrize(("minutes", "stride"), [(19.9, 1), (20, 2), (65.5, 6), (1500, 30)])
@given(cuts=st.lists(st.floats(0, 1), max_size=8))
def test_evenly_spaced_minutes_run_whatever_the_size_of_the_blocks(minutes, stride, cuts):
    seconds, pushed = np.arange(round(60 * minutes)), []
    pipeline = SimpleNamespace(push=pushed.append, finish=lambda: None, activity={}, host_work={})
    run = ChipNetworksRun("cxquad", pipeline, 1.0, len(seconds))
    for block in np.split(seconds, sorted(round(cut * len(seconds)) for cut in cuts)):
        run.push(block)
    run.finish()
    assert np.array_equal(np.concatenate(pushed), seconds[seconds // 60 % stride == 0])
