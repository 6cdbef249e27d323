"""The kernel against a plain network written from Lava's equations, on more networks than stock Lava has time for."""

from dataclasses import replace

import numba
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends import open_backend
from spikebeat.backends.machine import Machine
from spikebeat.compiler import compile
from spikebeat.graph import LIF, Network
from tests.networks import (
    image_network,
    integer_population,
    integer_program,
    integer_projection,
    program_at_the_limits,
    random_network,
    random_spikes,
    random_values,
)

seeds = st.integers(0, 10_000)


def plain_run(program, stimulus):
    steps, limit, projections = len(stimulus), 2**23, [each.unrolled() for each in program.projections]
    sent = {name: stimulus[:, place] for name, place in program.input_slices.items()}
    sent |= {each.name: np.zeros((steps, each.size), bool) for each in program.populations}
    currents, voltages = (
        {each.name: np.zeros((steps + 1, each.size), int) for each in program.populations} for _ in "uv"
    )
    for step in range(steps):
        for population in program.populations:
            begun, arriving = step >= population.onsets, np.zeros(population.size)
            if population.synaptic_bias is not None:
                arriving += population.synaptic_bias * begun
            for each in (each for each in projections if each.target == population.name):
                left = step - 1 - each.delays
                sizes = (left >= 0) * sent[each.source][np.maximum(left, 0), each.pre]
                arriving += np.bincount(each.post, sizes * each.weights * 2**each.weight_exp, population.size)
            u = np.trunc(currents[population.name][step] * (4095 - population.du) / 4096) + 64 * arriving
            u = np.where(u > limit, u - 2 * limit, np.where(u <= -limit, u + 2 * limit, u))
            v = np.trunc(voltages[population.name][step] * (4096 - population.dv) / 4096)
            v = np.clip(v + u + population.bias_mant * 2**population.bias_exp * begun, 1 - limit, limit - 1)
            sent[population.name][step] = v > 64 * population.vth
            currents[population.name][step + 1] = u
            voltages[population.name][step + 1] = np.where(sent[population.name][step], 0, v)
    return sent, currents, voltages


@given(seed=seeds, at_limits=st.booleans(), share=st.sampled_from([0.002, 0.1, 0.7]))
def test_the_kernel_equals_its_plain_network(seed, at_limits, share):
    program = program_at_the_limits(seed) if at_limits else compile(random_network(seed))
    assert_equals_plain_run(program, random_spikes(seed, 150, program.channels, share))


@given(seed=seeds, kind=st.sampled_from(["spikes", "counts", "analogue"]))
def test_kernels_dense_rows_and_late_biases_equal_it_too(seed, kind):
    assert_equals_plain_run(compile(image_network(seed, kind)), random_values(seed, (12, 84), kind))


def test_a_dense_sum_may_pass_16_bits():
    weights = np.full((20, 700), 254) * np.resize([1, -1], 20)[:, None]
    program = integer_program(700, [integer_population("cells", 20)], [integer_projection("in", "cells", weights)])
    assert_equals_plain_run(program, random_spikes(0, 4, 700, share=0.6))


def assert_equals_plain_run(program, stimulus):
    sent, currents, voltages = plain_run(program, stimulus)
    with open_backend("emulator", program) as backend:
        run = backend.run(stimulus, trace=True)
    for name in run.spikes:
        np.testing.assert_array_equal(run.spikes[name], sent[name])
        np.testing.assert_array_equal(run.currents[name], currents[name][1:])
        np.testing.assert_array_equal(run.voltages[name], voltages[name][1:])
        busy = sent[name] | (currents[name][1:] != 0) | (voltages[name][1:] != 0)
        assert run.activity.populations[name].active_updates == busy.sum()
    sent |= {each.name: sent[each.name] != 0 for each in program.inputs if each.analogue}
    for each in program.projections:
        assert run.activity.projections[each.name].synaptic_events == sent[each.source][:, each.unrolled().pre].sum()


def test_the_programs_at_the_limits_do_wrap_and_clip():
    with open_backend("emulator", program_at_the_limits(1)) as backend:
        run = backend.run(random_spikes(1, 100, 6, share=0.6), trace=True)
    assert any((np.abs(np.diff(currents, axis=0)) > 2**23).any() for currents in run.currents.values())
    assert any((voltages == 1 - 2**23).any() for voltages in run.voltages.values())


def run_in_blocks(name, program, stimulus, reward, cuts):
    with open_backend(name, program) as backend:
        parts = map(slice, [0, *cuts], [*cuts, len(stimulus)])
        runs = [backend.run(stimulus[part], reward={key: each[part] for key, each in reward.items()}) for part in parts]
        spikes = np.vstack([np.hstack(list(run.spikes.values())) for run in runs])
        return (
            spikes.tobytes(),
            backend.activity,
            [backend.weights_mv(each.name).tolist() for each in program.plastic_projections],
        )


@given(seed=seeds, plastic=st.booleans(), cuts=st.lists(st.integers(0, 300), max_size=6).map(sorted))
def test_block_size_changes_nothing(seed, plastic, cuts):
    program = compile(random_network(seed, plastic))
    stimulus = random_spikes(seed, 300, program.channels)
    reward = {"far": np.random.default_rng(seed).uniform(-1, 1, 300)} if plastic else {}
    assert run_in_blocks("emulator", program, stimulus, reward, cuts) == run_in_blocks(
        "emulator", program, stimulus, reward, []
    )


@pytest.mark.parametrize("plastic", [False, True])
def test_runs_longer_than_one_exchange_and_one_kernel_call(plastic):
    program = compile(random_network(3, plastic))
    stimulus = random_spikes(3, 70_000, program.channels, share=0.05)
    reward = {"far": np.random.default_rng(3).uniform(-1, 1, 70_000)} if plastic else {}
    assert run_in_blocks("lava", program, stimulus, reward, [32_768, 32_769]) == run_in_blocks(
        "emulator", program, stimulus, reward, []
    )


def test_a_trace_longer_than_one_exchange():
    program = compile(random_network(4))
    stimulus = random_spikes(4, 5000, program.channels)
    with open_backend("lava", program) as lava, open_backend("emulator", program) as emulator:
        found, expected = lava.run(stimulus, trace=True), emulator.run(stimulus, trace=True)
    np.testing.assert_array_equal(found.currents["far"], expected.currents["far"])
    np.testing.assert_array_equal(found.voltages["near"], expected.voltages["near"])


@given(seed=seeds, gap=st.integers(0, 3000))
def test_skipping_a_quiet_stretch_changes_nothing(seed, gap):
    network = Network(dt=0.001)
    network.add_input("in", 70)
    network.add_population("cells", 20, LIF(tau_current_ms=2, tau_voltage_ms=5, threshold_mv=50))
    rng = np.random.default_rng(seed)
    network.connect("in", "cells", rng.uniform(-20, 40, (20, 70)), delay_ms=rng.integers(0, 40, (20, 70)))
    program = compile(network)
    bursts = [random_spikes(seed + number, 3, 70, share=0.3) for number in range(3)]
    stimulus = np.vstack([part for burst in bursts for part in (np.zeros((gap, 70), bool), burst)])
    # A traced run takes every step.
    with open_backend("emulator", program) as skipping, open_backend("emulator", program) as stepping:
        for _ in range(2):
            found, expected = skipping.run(stimulus), stepping.run(stimulus, trace=True)
            np.testing.assert_array_equal(found.spikes["cells"], expected.spikes["cells"])
            assert found.activity == expected.activity


@pytest.mark.slow
@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_the_spikes_of_one_thread(threads, monkeypatch):
    rng, size = np.random.default_rng(threads), 12_345
    network = Network(dt=0.001)
    network.add_input("in", 5)
    bias = rng.uniform(3, 6, size)
    network.add_population(
        "cells", size, LIF(tau_current_ms=4, tau_voltage_ms=30, threshold_mv=100, bias_mv_per_ms=bias)
    )
    for source, sources, delay_ms in (("in", 5, 0), ("cells", size, 3)):
        synapses = rng.uniform(-30, 30, 3 * size), (rng.integers(0, size, 3 * size), rng.integers(0, sources, 3 * size))
        network.connect(source, "cells", scipy.sparse.coo_matrix(synapses, (size, sources)), delay_ms=delay_ms)
    program, stimulus = compile(network), random_spikes(0, 200, 5)

    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    expected = run_in_blocks("emulator", program, stimulus, {}, [])
    assert expected[1].spikes > size
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    assert len(Machine(program)._shards) == threads
    for backend in ("emulator", "lava"):
        assert run_in_blocks(backend, program, stimulus, {}, [7, 100]) == expected


@pytest.mark.slow
def test_threads_share_kernels_dense_rows_and_samples(monkeypatch):
    rng, network = np.random.default_rng(0), Network(dt=0.001)
    neuron = LIF(tau_current_ms=2, tau_voltage_ms=9, threshold_mv=30, synaptic_bias_mv_per_ms=2, bias_onset_ms=3)
    network.add_input("in", (2, 30, 30), kind="counts")
    network.add_population("image", (9, 30, 30), neuron)
    network.add_population("wide", 4500, neuron)
    network.add_input("few", 8)
    network.convolve("in", "image", rng.normal(2, 6, (9, 2, 3, 3)), padding=1, delay_ms=1)
    network.connect("few", "wide", rng.normal(2, 9, (4500, 8)))
    program = compile(network)
    stimulus = np.dstack([random_values(0, (9, 20, 1800), "counts"), random_values(1, (9, 20, 8), "spikes")])

    def results(threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        with open_backend("emulator", program) as backend:
            outputs = [backend.run(stimulus[0]).spikes, backend.run_samples(stimulus).outputs]
            return [spikes.tobytes() for each in outputs for spikes in each.values()], backend.activity

    assert results(3) == results(1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("dv", [0, 1, 3])
def test_a_state_that_grows_past_the_small_values_keeps_its_arithmetic(sign, dv):
    """The kernel takes a shorter way within ±2**19, which these voltages leave at different steps."""
    cells = integer_population("cells", 3)
    cells = replace(cells, du=900, dv=dv, vth=2**17 - 1, bias_mant=np.array([1, 777, 4095], np.int32) * sign)
    program = integer_program(1, [cells], [integer_projection("in", "cells", sign * np.array([[101], [3], [255]]))])
    assert_equals_plain_run(program, random_spikes(0, 120, 1, share=0.5))
