"""Each chip's row is counted as that chip would store the network."""

import json

import numpy as np
import pytest

import spikebeat
from spikebeat import LIF, Network, SpikebeatError
from spikebeat.report import read_subject, write_subject
from spikebeat.report.answer import misfits, view_of
from spikebeat.tasks.ecg.page.minutes import energy_by_minute
from tests.command import spikebeat_command


@pytest.fixture(scope="module")
def analyse(demo_ecg):
    return lambda **options: spikebeat.analyse(demo_ecg[0], fs=demo_ecg[1], to_s=130, backend="emulator", **options)


def test_every_chips_figures_for_a_liquid_are_the_same_whatever_target_ran(analyse):
    on_loihi, on_cxquad = (analyse(preset="assisted", target=target) for target in ("loihi2", "cxquad"))
    assert on_cxquad.activity["liquid"].synaptic_events > 2 * on_loihi.activity["liquid"].synaptic_events
    for model in on_loihi.energy:
        assert on_loihi.energy[model]["liquid"] == on_cxquad.energy[model]["liquid"]
        minutes = [minute[model]["total"].dynamic.uj for minute in energy_by_minute(on_loihi)]
        assert sum(minutes) == pytest.approx(on_loihi.energy[model]["total"].dynamic.uj)
    assert on_loihi.fits["cxquad"] == {"liquid": True, "classifier": False}
    assert on_loihi.fits["loihi"] == {"liquid": True, "classifier": True}


def test_a_misfit_keeps_its_figures_is_marked_and_names_a_command_that_fits(analyse, tmp_path):
    result = analyse()
    counts = result.activity["liquid"]
    by_hand_uj = counts.spikes * 50e-6 + counts.synaptic_events * 147e-6
    assert result.energy["cxquad"]["liquid"].events.uj == pytest.approx(by_hand_uj)
    of_device, of_energy = misfits(view_of(result), with_reason=True)
    assert "delay" in of_energy and "--target cxquad" in of_device
    assert analyse(target="cxquad").fits["cxquad"] == {"liquid": True, "classifier": True}

    path = write_subject(result, tmp_path)
    assert '<td class="text">liquid*</td>' in path.with_suffix(".html").read_text("utf-8")
    assert read_subject(path).repriced(["loihi-measured"]).fits["loihi-measured"] == result.fits["loihi"]
    stored = json.loads(path.read_bytes())
    stored["chips"]["cxquad"].pop("liquid")
    path.write_text(json.dumps(stored))
    with pytest.raises(SpikebeatError, match="other networks"):
        read_subject(path)


def test_repeats_are_paid_by_the_channel_that_spikes():
    """CxQuad has two excitatory weights a core, so some of four must be repeated."""
    network = Network(0.001)
    network.add_input("input", 4)
    network.add_population("cell", 1, LIF(tau_voltage_ms=0, threshold_mv=100))
    network.connect("input", "cell", [[1, 2, 3, 4]])
    repeats = spikebeat.compile(network, "cxquad").projections[0].repeats
    assert repeats.max() > 1
    for channel, spikes in enumerate(np.eye(4)):
        energy = spikebeat.simulate(network, [spikes, 0 * spikes], backend="emulator").energy
        assert energy["cxquad"]["total"].events.uj == pytest.approx(repeats[channel] * 147e-6)
        assert energy["loihi"]["total"].events.uj == pytest.approx(23.6e-6)


def test_a_model_names_a_shipped_target_or_none(tmp_path):
    costs = '[costs]\nspike = { value = 1, unit = "pJ" }\nsynaptic_event = { value = 1, unit = "pJ" }\n'
    (tmp_path / "ours.toml").write_text('target = "ours"\n' + costs)
    assert "no shipped target 'ours'" in spikebeat_command("demo", "--energy-model", tmp_path / "ours.toml").err
