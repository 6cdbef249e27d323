"""The targets that are microcontrollers: flash, RAM and real time, and the estimates behind them."""

import json

import numpy as np
import pytest

import spikebeat
from spikebeat.catalogue import named_network
from spikebeat.compiler import check_fit
from spikebeat.compiler.c.cost import footprint
from spikebeat.compiler.c.layout import program_digest
from spikebeat.compiler.c.source import network_sources
from spikebeat.graph import LIF, Network
from tests.command import spikebeat_command
from tests.device import needs_qemu
from tests.networks import image_network, random_network


def layer(channels, neurons, dt=0.001, delay_ms=0):
    network = Network(dt=dt)
    network.add_input("in", channels)
    network.add_population("out", neurons, LIF(tau_voltage_ms=100_000 * dt, threshold_mv=10))
    network.connect("in", "out", np.ones((neurons, channels)), delay_ms=delay_ms)
    return network


@pytest.mark.parametrize(
    ("network", "rule"),
    [(layer(1500, 100), "flash"), (layer(1, 500, delay_ms=62), "ram"), (layer(1, 500, dt=1e-5), "real_time")],
)
def test_each_resource_is_a_rule_of_its_own(network, rule):
    (violation,) = check_fit(network, "cortex-m4").violations
    assert violation.rule == rule
    assert violation.value > violation.limit


def test_dense_spikes_that_would_fall_behind_are_a_caution():
    fit = check_fit(layer(500, 100), "cortex-m4")
    # 42,667 instructions fit into 1 ms, and 50,000 synapses take 8 each.
    assert fit.processor.real_time_share == pytest.approx(42_667 / 400_000, rel=0.1)
    assert any("keeps up with real time only while" in caution for caution in fit.program.cautions)


@pytest.mark.parametrize(("preset", "target"), [("default", "cortex-m4"), ("low-power", "nrf52832")])
def test_the_whole_monitor_leaves_half_of_its_chip_free(preset, target):
    done = spikebeat_command("compile", "heart", "--preset", preset, "--target", target, "--json")
    use = json.loads(done.out)["processor"]
    assert (done.status, use["ram_limit_bytes"]) == (0, {"cortex-m4": 128, "nrf52832": 32}[target] * 1024)
    assert use["ram_bytes"] > footprint(spikebeat.compile(named_network("liquid", preset=preset))).ram_bytes + 10_000


def test_a_program_for_the_microcontroller_is_that_for_loihi():
    network = named_network("heart")
    assert program_digest(spikebeat.compile(network, "cortex-m4")) == program_digest(spikebeat.compile(network))


@needs_qemu
@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [named_network("liquid"), random_network(3), layer(300, 100), image_network(4, "spikes")],
    ids=["liquid", "recurrent", "tables", "kernels"],
)
def test_instructions_and_memory_against_unicorn(network):
    from benchmarks.host.cortex_m4 import Image
    from benchmarks.host.networks import compare

    assert abs(compare(network, steps=128).error) < 0.05
    program = spikebeat.compile(network)
    image, estimate = Image(network_sources(program), ("NETWORK",)), footprint(program)
    assert image.state_bytes <= estimate.ram_bytes < image.state_bytes + 64
    assert image.flash_bytes <= estimate.flash_bytes < 1.5 * image.flash_bytes + 2048
