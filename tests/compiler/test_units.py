"""A step in seconds, beside time constants in ms."""

import math
import warnings

import numpy as np
import pytest

import spikebeat
from spikebeat import LIF, STDP, Network
from spikebeat.catalogue import NETWORK_NAMES, PRESETS, named_network
from spikebeat.compiler.units import UnitsWarning, unit_cautions
from tests.command import spikebeat_command


def network_of(dt, delay_ms=0, plasticity=None, **neuron):
    network = Network(dt)
    network.add_input("input", 1)
    network.add_population("cells", 1, LIF(**{"tau_voltage_ms": 20, "threshold_mv": 10} | neuron))
    network.connect("input", "cells", [[4]], delay_ms=delay_ms, plasticity=plasticity)
    return network


@pytest.mark.parametrize("target", ["loihi2", "cpu"])
@pytest.mark.parametrize(
    ("network", "said"),
    [
        (network_of(1), "tau_voltage_ms is 20 and a step is 1,000 ms"),
        (network_of(0.1), "a step is 100 ms"),
        (network_of(0.001, tau_voltage_ms=0.02), "tau_voltage_ms is 0.02"),
        (network_of(0.001, tau_current_ms=0.005), "tau_current_ms is 0.005"),
        (network_of(0.001, delay_ms=0.004), "delays, up to 0.004 ms"),
        (network_of(1, tau_voltage_ms=math.inf), "a step is 1 s"),
    ],
)
def test_times_that_cannot_both_be_meant(network, said, target):
    with pytest.warns(UnitsWarning, match=said):
        assert "dt is in seconds" in spikebeat.compile(network, target).cautions[0]


def test_a_step_divided_twice_and_a_rule_in_seconds():
    assert "20,000 steps" in unit_cautions(network_of(1e-6))[0]
    rule = STDP(potentiation_mv=1, depression_mv=1, tau_pre_ms=0.02, tau_post_ms=0.02, max_weight_mv=10)
    assert "tau_pre_ms is 0.02" in unit_cautions(network_of(0.001, plasticity=rule))[0]


def test_what_is_meant_passes():
    meant = [network_of(0.008, tau_current_ms=2), network_of(0.001, tau_voltage_ms=0), network_of(0.5, unit_mv=1)]
    meant += [*map(named_network, NETWORK_NAMES), *(named_network("liquid", preset=preset) for preset in PRESETS)]
    assert [caution for network in meant for caution in unit_cautions(network)] == []


def test_the_commands_say_it_once(tmp_path):
    spikebeat.save_network(network_of(1), path := tmp_path / "a.npz")
    np.save(tmp_path / "a.npy", np.ones((5, 1)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for command in (["compile"], ["simulate", "--input", tmp_path / "a.npy", "--backend", "emulator"]):
            done = spikebeat_command(*command, path)
            assert (done.out + done.err).count("dt is in seconds") == 1
