"""`price` bills a network as the model's chip stores it, whichever target ran."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat import LIF, Network, price
from spikebeat.compiler import load_program, load_target, save_program
from spikebeat.energy.timing import step_time
from tests.networks import random_spikes

NEURON = LIF(tau_voltage_ms=10, threshold_mv=16, unit_mv=0.125)


def layers(count=6, size=4, inputs=4):
    network = Network(0.001)
    previous = network.add_input("in", inputs)
    for number in range(count):
        layer = network.add_population(f"layer{number}", size, NEURON)
        network.connect(previous, layer, np.full((size, previous.size), 8.0))
        previous = layer
    return network


def run(network, target, spikes=None):
    program = spikebeat.compile(network, target)
    with spikebeat.open_backend("emulator", program) as backend:
        return backend.run(random_spikes(0, 30, program.channels) if spikes is None else spikes).activity


@pytest.mark.parametrize(("model", "target"), [("loihi", "loihi1"), ("cxquad", "cxquad"), ("dynap-se", "cxquad")])
@pytest.mark.parametrize("ran_on", ["loihi2", "cpu"])
def test_six_layers_pay_for_the_one_core_that_the_priced_chip_gives_them(model, target, ran_on):
    energy, native = price(run(layers(), ran_on), model), price(run(layers(), target), model)
    assert run(layers(), "loihi2").cores == 6
    assert (energy.fits, energy.cores) == (True, 1)
    assert energy.by_operation()["static"] == native.by_operation()["static"]
    if ran_on != "cpu":
        assert energy.by_operation() == pytest.approx(native.by_operation())


@settings(max_examples=8)
@given(st.integers(0, 30))
def test_the_price_does_not_depend_on_how_a_run_was_cut(cut):
    spikes, program = random_spikes(1, 30, 4), spikebeat.compile(layers(2))
    with spikebeat.open_backend("emulator", program) as backend:
        joined = backend.run(spikes[:cut]).activity + backend.run(spikes[cut:]).activity
    whole = price(run(layers(2), "loihi1", spikes), "loihi-measured").to_json()
    assert price(joined, "loihi-measured").to_json() == price(backend.activity, "loihi-measured").to_json() == whole


def test_runs_of_two_programs_add_up():
    first, second = run(layers(), "loihi2"), run(layers(), "loihi2", np.ones((9, 4), bool))
    both = price(first + second, "dynap-se")
    assert both.total.uj == pytest.approx(price(first, "dynap-se").total.uj + price(second, "dynap-se").total.uj)
    assert (both.fits, both.cores) == (True, 1)


def test_a_misfit_is_marked_and_pays_for_no_other_chips_cores():
    energy = price(run(layers(inputs=100), "loihi2"), "cxquad")
    assert (energy.fits, energy.cores, energy.to_json()["fits"]) == (False, 1, False)
    assert "64" in energy.misfit and "does not fit cxquad" in repr(energy)


def test_what_is_added_to_a_network_after_compiling_is_not_priced():
    network = layers(1)
    activity = run(network, "loihi2")
    network.add_population("later", 2000, NEURON)
    assert price(activity, "cxquad").fits


def test_a_saved_program_does_not_tell_whether_another_chip_holds_it(tmp_path):
    save_program(spikebeat.compile(layers(1)), tmp_path / "p.npz")
    with spikebeat.open_backend("emulator", load_program(tmp_path / "p.npz")) as backend:
        activity = backend.run(3).activity
    assert (price(activity, "loihi2").fits, price(activity, "loihi").fits) == (True, None)


def test_dynap_se_by_hand_and_as_the_upper_end_of_cxquad():
    activity = run(layers(1), "cxquad")
    by_hand_pj = activity.spikes * 2 * 883 + activity.input_spikes * (6840 + 360) + activity.synaptic_events * 324
    assert activity.spikes and price(activity, "dynap-se").dynamic.uj == pytest.approx(by_hand_pj / 1e6)
    low, high = spikebeat.energy.load_energy_model("cxquad").extremes()
    assert price(activity, high).total.uj == pytest.approx(price(activity, "dynap-se").total.uj)
    assert price(activity, low).total.uj == price(activity, "cxquad").total.uj


@pytest.mark.parametrize("target", ["loihi2", "loihi1"])
def test_an_event_of_a_convolution_costs_what_sanafe_gives(target):
    network = Network(0.001)
    network.add_input("in", (1, 4, 4))
    network.add_population("out", (2, 3, 3), NEURON)
    network.convolve("in", "out", np.ones((2, 1, 2, 2)))
    energy = price(run(network, target, np.ones((1, 16), bool)), "loihi-measured")
    assert energy.by_operation()["synaptic_events"] == pytest.approx(18 * 4 * 24.0e-6)


def test_a_sparse_event_takes_the_time_that_sanafe_gives():
    network = Network(0.001)
    network.add_input("in", 100)
    network.add_population("out", 100, NEURON)
    network.connect("in", "out", 1.0 * (np.arange(100)[:, None] % 5 == np.arange(100) % 5))
    timing = step_time(spikebeat.compile(network, "loihi1"), load_target("loihi1").latency)
    assert timing.worst_s == pytest.approx(2000 * 4.7e-9 + 100 * 16e-9 + 0.6e-6)
