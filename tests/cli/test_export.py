from pathlib import Path

import numpy as np
import pytest

from spikebeat.catalogue import named_network
from spikebeat.exchange import read_network
from spikebeat.graph import LIF, STDP, Network, save_network
from tests.command import spikebeat_command
from tests.exchange.builders import spikes_of
from tests.networks import random_spikes


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(neuron=None, **connection):
    network = Network(0.001)
    network.add_input("input", 2)
    network.add_population("cells", 2, neuron or LIF(tau_voltage_ms=10, threshold_mv=100))
    network.connect("input", "cells", [[60, 20], [-20, 80]], **connection)
    save_network(network, "mine.npz")
    return network


def assert_same_spikes(network, file):
    stimulus = random_spikes(0, 300, sum(each.size for each in network.inputs.values()))
    ours, theirs = (np.hstack(list(spikes_of(each, stimulus).values())) for each in (network, read_network(file)))
    assert ours.any()
    np.testing.assert_array_equal(theirs, ours)


@pytest.mark.parametrize(
    ("name", "preset"),
    [("liquid", "default"), ("liquid", "low-power"), ("classifier", "default"), ("heart", "default")],
)
@pytest.mark.slow
def test_a_shipped_network_as_nir_keeps_its_spikes(name, preset):
    assert spikebeat_command("export", name, "--preset", preset) == (0, "", f"Wrote {name}.nir\n")
    assert_same_spikes(named_network(name, preset=preset), f"{name}.nir")


def test_netx_refuses_the_liquid_that_it_cannot_hold_and_gets_no_other():
    done = spikebeat_command("export", "liquid", "--format", "netx", "--round")
    assert (done.status, "delay" in done.err, Path("liquid.net").exists()) == (1, True, False)
    assert spikebeat_command("export", "liquid", "--format", "netx", "--round", "--preset", "assisted").status == 0
    assert sum(population.size for population in read_network("liquid.net").populations.values()) == 80


def test_a_file_goes_from_format_to_format():
    network = saved()
    assert spikebeat_command("export", "mine.npz", "--format", "netx").status == 0
    assert spikebeat_command("export", "mine.net", "--out", "new/again.nir").status == 0
    assert_same_spikes(network, "new/again.nir")


def test_a_file_of_the_user_s_is_not_replaced(tmp_path):
    saved()
    (tmp_path / "mine.nir").write_text("precious")
    for flags in ([], ["--out", "mine.nir"], ["--overwrite"]):
        assert "spikebeat did not write it" in spikebeat_command("export", "mine.npz", *flags).err
        assert (tmp_path / "mine.nir").read_text() == "precious"


def test_netx_rounds_only_on_request():
    saved(LIF(tau_voltage_ms=10, threshold_mv=100, bias_mv_per_ms=0.11))
    assert "--round" in spikebeat_command("export", "mine.npz", "--format", "netx").err
    assert spikebeat_command("export", "mine.npz", "--format", "netx", "--round").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mine.npz"], "projection 'input->cells' learns"),
        (["mine.npz", "--format", "netx"], "projection 'input->cells' learns"),
        (["liquid", "--round"], "--round is for --format netx"),
        (["liqid"], "Did you mean 'liquid'"),
        (["liquid", "--out", "mine.npz/liquid.nir"], "cannot be written"),
    ],
)
def test_a_refusal_is_short_and_writes_nothing(arguments, message, tmp_path):
    rule = STDP(potentiation_mv=1, depression_mv=1, tau_pre_ms=10, tau_post_ms=10, max_weight_mv=100, signed=True)
    saved(plasticity=rule)
    done = spikebeat_command("export", *arguments)
    assert (done.status, [path.name for path in tmp_path.iterdir()]) == (1, ["mine.npz"])
    assert message in done.err
    assert done.err.count("\n") <= 2
