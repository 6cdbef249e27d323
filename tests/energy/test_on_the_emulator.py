import math

import numpy as np
import pytest

from spikebeat.backends import deploy
from spikebeat.energy import price
from spikebeat.graph import LIF, Network


def test_three_neurons_cost_what_a_hand_calculation_gives():
    """Each of four input spikes fires `a`. Each spike of `a` fires b[0], and takes b[1] a little over half way."""
    network = Network(dt=0.001)
    neuron = LIF(tau_current_ms=0, tau_voltage_ms=math.inf, threshold_mv=100)
    network.add_input("in", 1)
    network.add_population("a", 1, neuron)
    network.add_population("b", 2, neuron)
    network.connect("in", "a", np.array([[120]]))
    network.connect("a", "b", np.array([[120], [60]]))
    spikes = np.zeros((100, 1), bool)
    spikes[[10, 20, 30, 40]] = True
    with deploy("emulator", "loihi1")(network) as backend:
        activity = backend.run(spikes).activity

    fired, events = 4 + 4 + 2, 4 * 1 + 4 * 2
    # b[1] holds a voltage for the ten steps before each of its two spikes.
    active = fired + 2 * 10
    assert (activity.spikes, activity.input_spikes, activity.synaptic_events) == (fired, 4, events)
    assert (activity.neuron_updates, activity.active_neuron_updates, activity.cores) == (300, active, 1)

    cxquad, loihi = price(activity, "cxquad", beats=2), price(activity, "loihi", beats=2)
    assert cxquad.events.uj_per_beat == pytest.approx((10 * 50 + 12 * 147) / 2e6)
    assert cxquad.total.uj == pytest.approx(2264e-6 + 400 / 4 * 0.1)
    assert loihi.events.uj == pytest.approx((10 * 1.7 + 12 * 23.6) / 1e6)
    assert loihi.dynamic.uj_per_minute == pytest.approx((300.2 + 30 * 81 + 270 * 52) / 1e6 * 600)
    assert loihi.total.uj == pytest.approx(16_770.2e-6 + 104_000 / 128 * 0.1, rel=1e-9)
