"""The time of a step, by hand."""

import json

import numpy as np
import pytest

import spikebeat
from spikebeat import LIF, Network
from spikebeat.compiler import load_target
from spikebeat.energy.timing import step_time
from tests.command import spikebeat_command

CHIP = """
[limits]
cores = { value = 8, unit = "cores" }
neurons_per_core = { value = 10, unit = "neurons" }
[mesh]
width = { value = 8, unit = "tiles" }
cores_per_tile = { value = 1, unit = "cores" }
[latency]
neuron_update = { value = 2, unit = "us" }
idle_neuron_update = { value = 1, unit = "us" }
synaptic_event = { value = 3, unit = "us" }
spike = { value = 1000, unit = "ns" }
message_in = { value = 5, unit = "us" }
barrier = [{ value = 4, unit = "us" }, { tiles = 2, value = 7, unit = "us" }, { tiles = 3, value = 9, unit = "ms" }]
"""


@pytest.fixture
def chip(tmp_path):
    (tmp_path / "chip.toml").write_text(CHIP)
    return tmp_path / "chip.toml"


def two_cores(dt):
    """Ten neurons on one core and five on the next. Each spikes whenever one of four channels does."""
    network = Network(dt)
    network.add_input("input", 4)
    network.add_population("cells", 15, LIF(tau_voltage_ms=0, threshold_mv=10))
    network.connect("input", "cells", np.full((15, 4), 16))
    return network


@pytest.mark.parametrize(("dt_us", "keeps", "most_firing"), [(150, True, 1), (77, None, 0.5), (26, False, 0)])
def test_without_a_run(chip, dt_us, keeps, most_firing):
    timing = step_time(spikebeat.compile(two_cores(dt_us / 1e6), chip), load_target(chip).latency)
    assert (timing.silent_s, timing.worst_s) == pytest.approx(((10 * 2 + 7) / 1e6, (40 * 3 + 4 * 5 + 7) / 1e6))
    assert (timing.keeps_real_time, timing.most_firing, timing.mean_s) == (keeps, pytest.approx(most_firing), None)


@pytest.mark.parametrize(("channels", "mean_us"), [(0, 10 + 7), (1, 30 + 5 + 7), (2, 60 + 10 + 7)])
def test_a_result_has_the_mean_of_its_busiest_core(chip, channels, mean_us):
    spikes = np.tile(np.arange(4) < channels, (50, 1))
    result = spikebeat.simulate(two_cores(50e-6), spikes, target=chip, backend="emulator", input_lag=False)
    assert result.timing["network"].mean_s == pytest.approx(mean_us / 1e6)
    assert result.timing["network"].keeps_real_time is (mean_us < 50)
    assert ("does not keep" in result.timing["network"].in_words) is (mean_us > 50)


def test_compile_says_it_or_that_the_target_has_no_latencies(chip, tmp_path):
    spikebeat.save_network(two_cores(77e-6), path := tmp_path / "a.npz")
    said = "A step of 77 µs takes an estimated 27 µs to 147 µs, so it keeps real time while at most 50% of its"
    assert said in spikebeat_command("compile", path, "--target", chip).out
    assert json.loads(spikebeat_command("compile", path, "--json").out)["timing"]["keeps_real_time"] is True
    assert "gives no latencies" in spikebeat_command("compile", path, "--target", "cxquad").out


@pytest.mark.parametrize(("preset", "programs"), [("default", ["heart"]), ("assisted", ["liquid", "classifier"])])
def test_a_recording_is_timed_for_each_program(demo_ecg, preset, programs):
    samples_mv, fs_hz = demo_ecg
    timing = spikebeat.analyse(samples_mv, fs=fs_hz, to_s=20, preset=preset, backend="emulator").timing
    assert list(timing) == programs
    assert all(0.6e-6 < each.mean_s < each.worst_s < each.dt_s and each.keeps_real_time for each in timing.values())
