"""Random programs as C, against the emulator: spikes, currents, voltages, counts and learned weights."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from spikebeat.backends import Board, open_backend
from spikebeat.backends.verification import first_difference
from spikebeat.compiler import compile
from spikebeat.compiler.c.layout import Layout
from spikebeat.compiler.c.source import network_sources
from spikebeat.errors import CompileError
from spikebeat.graph import LIF, Input, Network
from tests.device import SANITIZERS, STRICT, Device, build_device, needs_cc, needs_qemu, write_files
from tests.networks import (
    image_network,
    integer_population,
    integer_program,
    integer_projection,
    program_at_the_limits,
    random_network,
    random_values,
)

#: More than the ring's spare rows, so that it moves back twice.
STEPS = 150


def integers(seed):
    """Decays, thresholds and biases by neuron, on both sides of each bound that chooses between instructions."""
    rng = np.random.default_rng(seed)
    sizes = {name: int(rng.integers(1, 13)) for name in ("in", "a", "b")}
    populations = []
    for name in "ab":
        size = sizes[name]
        du = rng.choice([0, 2047, 2048, 3000, 4095], size) if rng.random() < 0.5 else 4095
        dv, vth = rng.choice([0, 30, 2048, 2049, 4096], size), rng.choice([1, 200, 1001, 70001], size)
        population = integer_population(name, size, du, dv, vth, rng.integers(-4096, 4096, size), rng.integers(0, 4))
        onsets = rng.integers(0, 5, size) * (rng.random() < 0.4)
        populations.append(replace(population, synaptic_bias=rng.integers(-9, 9, size), bias_onset=onsets))
    projections = []
    for source, target in (("in", "a"), ("in", "b"), ("a", "b"), ("b", "b")):
        shape = sizes[target], sizes[source]
        weights, delays = rng.integers(-256, 256, shape), rng.integers(0, rng.choice([1, 200]), shape)
        projections.append(integer_projection(source, target, weights, delays, int(rng.choice([0, 0, 3, 7]))))
    program = integer_program(sizes["in"], populations, projections)
    return replace(program, inputs=(Input("in", sizes["in"], kind=str(rng.choice(["spikes", "spikes", "counts"]))),))


KINDS = {
    "integers": integers,
    "limits": program_at_the_limits,
    "learning": lambda seed: compile(random_network(seed, plastic=True)),
    "kernels": lambda seed: compile(image_network(seed, ("spikes", "counts", "analogue")[seed % 3])),
    "mismatch": lambda seed: compile(random_network(seed), mismatch=0.2, seed=seed),
}


def assert_equal_to_emulator(program, seed, board=None):
    steps = STEPS if program.neurons < 100 else 12
    inputs = {part.name: random_values(seed, (steps, part.size), part.kind) for part in program.inputs}
    rewards = {name: np.random.default_rng(seed).uniform(-1, 1, steps) for name in program.reward_slices}
    with open_backend("emulator", program) as emulator, open_backend("cortex-m", program, board) as device:
        for _ in range(2):
            expected, found = (backend.run(inputs, reward=rewards, trace=True) for backend in (emulator, device))
            assert first_difference(expected, found) is None
            assert found.activity == expected.activity
            emulator.reset()
            device.reset()
        for projection in program.plastic_projections:
            np.testing.assert_array_equal(device.weights_mv(projection.name), emulator.weights_mv(projection.name))
    assert expected.activity.active_neuron_updates


def check_with_sanitizers(kind, seed, folder):
    program = KINDS[kind](seed)
    with Device(build_device(program, folder, SANITIZERS)) as device:
        assert_equal_to_emulator(program, seed, Board(port=device.port))


@needs_cc
@pytest.mark.parametrize("kind", ["integers", "learning", "kernels"])
def test_the_c_equals_the_emulator(kind, tmp_path):
    check_with_sanitizers(kind, 1, tmp_path)


@needs_cc
@pytest.mark.slow
@settings(max_examples=16, phases=[Phase.generate])
@given(kind=st.sampled_from(list(KINDS)), seed=st.integers(0, 10**6))
def test_random_programs_built_with_sanitizers_equal_the_emulator(tmp_path_factory, kind, seed):
    check_with_sanitizers(kind, seed, tmp_path_factory.mktemp("device"))


@needs_qemu
@pytest.mark.slow
@settings(max_examples=16, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_random_programs_as_thumb_code_equal_the_emulator(seed):
    program = integers(seed)
    assert "network_thumb.c" in network_sources(program)
    assert_equal_to_emulator(program, seed)


@needs_cc
def test_waiting_leaves_the_state_of_as_many_steps(tmp_path):
    """A lasting current feeds a chain of neurons without memory, so `wait` skips steps."""
    populations = [integer_population("sum", 2, du=40, dv=4096, vth=90), integer_population("next", 2, dv=4096, vth=1)]
    projections = [
        integer_projection("in", "sum", [[200], [-200]], [[2], [0]]),
        integer_projection("sum", "next", [[1, 0], [2, 0]], [[1, 0], [3, 0]]),
    ]
    program, gaps = integer_program(1, populations, projections), range(0, 200, 7)
    main = f"""#include <stdio.h>
    #include "network.h"
    int main(void) {{
        static network_state state;
        network_start(&state);
        for (uint32_t gap = 0; gap < {gaps.stop}; gap += {gaps.step}) {{
            network_spike(&state, 0), network_wait(&state, gap), network_step(&state);
            for (uint32_t at = 0; at < 4; at++) printf("%d %d ", network_current(&state, at), state.voltage[at]);
        }}
    }}"""
    write_files(network_sources(program) | {"main.c": main}, tmp_path)
    subprocess.run(["cc", *STRICT, "main.c", "network.c"], cwd=tmp_path, check=True)
    expected = []
    with open_backend("emulator", program) as emulator:
        for gap in gaps:
            run = emulator.run(np.eye(gap + 1, 1, dtype=bool), trace=True)
            expected += [np.column_stack([run.currents[name][-1], run.voltages[name][-1]]) for name in run.spikes]
    assert Layout(program).memory_steps == 5
    assert list(map(int, subprocess.check_output(tmp_path / "a.out").split())) == np.ravel(expected).tolist()


def one_population(name="cells", size=2):
    network = Network(dt=0.001, name=name)
    network.add_input(name + " in", 1)
    network.add_population(name, size, LIF(tau_voltage_ms=10, threshold_mv=10))
    network.connect(name + " in", name, np.ones((size, 1)))
    return network


@needs_cc
def test_names_cannot_break_the_c(tmp_path):
    build_device(compile(one_population('é */ #error "??/')), tmp_path)


def test_what_the_c_cannot_express_is_refused_by_name():
    with pytest.raises(CompileError, match=r"cells is compiled for the target cpu, in floating point"):
        network_sources(compile(one_population(), "cpu"))
    with pytest.raises(CompileError, match="70,001 channels and neurons"):
        network_sources(compile(one_population(size=70_000)))
