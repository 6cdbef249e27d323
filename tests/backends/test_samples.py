"""`run_samples` against a new backend for each sample, and what only the CPU backends can be asked."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.backends import interface, open_backend, sampler, samples
from spikebeat.backends.verification import first_difference
from spikebeat.compiler import compile
from spikebeat.errors import BackendError
from spikebeat.graph import LIF, STDP, GainControl, Network
from tests.compiler.chips import one_layer
from tests.networks import image_network, random_network, random_spikes, random_values

kinds = st.sampled_from(["spikes", "counts", "analogue"])
slow = pytest.mark.slow


def from_new_backends(program, inputs):
    """The outputs, and how often each population was not at rest."""
    steps, outputs, active = inputs.shape[1], {}, {}
    for sample in inputs:
        with open_backend("emulator", program) as backend:
            run = backend.run(np.pad(sample, ((0, 9), (0, 0))), trace=True)
        for each in program.populations:
            seen = slice(program.lags[each.name], program.lags[each.name] + steps)
            spikes, currents, voltages = (kind[each.name][seen] for kind in (run.spikes, run.currents, run.voltages))
            unit_mv = 1 if program.target == "cpu" else each.unit_mv / 64
            outputs.setdefault(each.name, []).append(spikes if each.spiking else voltages * unit_mv)
            active[each.name] = active.get(each.name, 0) + (spikes | (currents != 0) | (voltages != 0)).sum()
    return outputs, active


@settings(max_examples=12)
@given(seed=st.integers(0, 10_000), kind=kinds, target=st.sampled_from(["loihi2", "cpu"]), steps=st.integers(1, 20))
def test_each_sample_gives_what_a_new_backend_gives(seed, kind, target, steps):
    program, inputs = compile(image_network(seed, kind), target), random_values(seed, (5, steps, 84), kind)
    expected, active = from_new_backends(program, inputs)
    with open_backend("emulator", program) as backend, pytest.MonkeyPatch.context() as patch:
        # Several batches, and several stretches of steps.
        patch.setattr(interface, "_MAX_VALUES_PER_BATCH", 1)
        patch.setattr(sampler, "_MAX_STRETCH_BYTES", 1)
        patch.setattr(samples, "_MAX_UPDATES", 5 * program.neurons)
        before = backend.run(inputs[0]).activity
        run = backend.run_samples(inputs)
        assert backend.run(inputs[0]).activity == before
        assert backend.activity == before + run.activity + before
    assert run.activity.steps == 5 * steps
    assert run.activity.input_spikes == (np.count_nonzero(inputs) if kind == "analogue" else inputs.sum())
    for each in program.populations:
        np.testing.assert_array_equal(run.outputs[each.name], expected[each.name])
        counts = run.activity.populations[each.name]
        assert (counts.spikes, counts.active_updates) == (np.sum(expected[each.name]) * each.spiking, active[each.name])


def test_the_lag_is_taken_out_and_a_quiet_network_may_skip():
    network = one_layer([[200.0]])
    network.add_population("next", 1, LIF(tau_voltage_ms=0, threshold_mv=100))
    network.connect("cells", "next", [[200.0]], delay_ms=2)
    inputs = np.eye(40, dtype=bool)[[0, 37, 39], :, None]
    with open_backend("emulator", compile(network)) as backend:
        run = backend.run_samples({"in": inputs})
        assert list(backend.run_samples(inputs, record="next").outputs) == ["next"]
        assert backend.run_samples(inputs, record=[]).activity == run.activity
        assert backend.run_samples(inputs[:0]).outputs["next"].shape == (0, 40, 1)
    np.testing.assert_array_equal(run.outputs["cells"], inputs)
    assert np.argwhere(run.outputs["next"][..., 0]).tolist() == [[0, 2], [1, 39]]


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000), kind=kinds)
def test_in_floating_point_a_kernel_is_its_unrolled_matrix(seed, kind):
    network, inputs, runs = image_network(seed, kind), random_values(seed, (15, 84), kind), []
    for each in (network, network.unrolled()):
        with open_backend("emulator", compile(each, "cpu")) as backend:
            runs.append(backend.run(inputs, trace=True))
    assert runs[0].activity.synaptic_events == runs[1].activity.synaptic_events
    for name in network.populations:
        np.testing.assert_allclose(runs[0].voltages[name], runs[1].voltages[name], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "target"),
    [("lava", "loihi2"), pytest.param("lava", "cpu", marks=slow), pytest.param("lava-stock", "loihi2", marks=slow)],
)
def test_analogue_values_in_lava(name, target):
    program = compile(image_network(4, "analogue"), target)
    # For the fused model, more than one message holds, both ways.
    inputs = random_values(0, (2 if name == "lava-stock" else 900, 9, 84), "analogue")
    with open_backend(name, program) as lava, open_backend("emulator", program) as emulator:
        assert first_difference(*(each.run(inputs[0], trace=True) for each in (emulator, lava))) is None
        expected, found = (each.run_samples(inputs) for each in (emulator, lava))
    assert lava.activity == emulator.activity
    for population, values in expected.outputs.items():
        np.testing.assert_array_equal(found.outputs[population], values)


def test_a_reset_keeps_what_was_learned_and_pairs_no_spikes_across_it():
    rule = STDP(potentiation_mv=20, depression_mv=0, tau_pre_ms=50, tau_post_ms=50, max_weight_mv=255)
    network = one_layer([[10.0]], plasticity=rule)
    network.add_input("teacher", 1)
    network.connect("teacher", "cells", [[200.0]])
    cue, lesson = np.array([[1, 0], [0, 0]]), np.array([[0, 1], [0, 0], [0, 0]])
    with open_backend("emulator", compile(network)) as backend:
        backend.run(np.vstack([cue, lesson]))
        learned = backend.weights_mv("in->cells").item()
        backend.run(cue)
        backend.reset()
        assert backend.run(lesson).activity.spikes == 1
        assert backend.weights_mv("in->cells").item() == learned > 25


@slow
@pytest.mark.parametrize("name", ["lava", "lava-stock"])
def test_learning_across_resets_equals_the_emulators(name):
    program, results = compile(random_network(1, plastic=True)), []
    spikes, reward = random_spikes(1, 30, program.channels), {"far": np.linspace(-1, 1, 30)}
    for each in ("emulator", name):
        with open_backend(each, program) as backend:
            for _ in range(2):
                backend.run(spikes, reward=reward)
                backend.run_samples(spikes.reshape(2, 15, -1))
            results.append(
                (backend.activity, [backend.weights_mv(each).tolist() for each in ("left->near", "near->far")])
            )
    assert results[0] == results[1]


WANTED = r"\(samples, steps, 84\) or \(samples, steps, 2, 7, 6\)"


@pytest.mark.parametrize(
    ("kind", "inputs", "record", "message"),
    [
        ("spikes", np.zeros((5, 84)), None, rf"\(5, 84\), and must be {WANTED}"),
        ("spikes", np.zeros((1, 5, 6, 7, 2)), None, rf"\(1, 5, 6, 7, 2\), and must be {WANTED}"),
        ("spikes", np.zeros((1, 5, 84), complex), None, rf"complex128 with shape \(1, 5, 84\).*{WANTED}"),
        ("spikes", np.full((1, 5, 84), -1, np.int8), None, "hold -1, and must be 0 or 1"),
        ("counts", np.full((1, 5, 84), 0.5), None, "(?s)hold 0.5, and must be whole numbers.*with_analogue_inputs"),
        ("counts", np.full((1, 5, 84), 512), None, "hold 512, .* from 0 to 511"),
        ("analogue", np.full((1, 5, 84), np.nan), None, "hold nan, and must lie between -511 and 511"),
        ("spikes", np.broadcast_to(False, (10**6, 10**3, 84)), "score", r"\(1000000, 1000, 84\).*\(1000000, 1000, 3\)"),
        ("spikes", np.zeros((1, 5, 84)), ["camera"], "no population 'camera' to record. It has 'edges'"),
    ],
)
def test_bad_samples_are_refused_and_the_backend_goes_on(kind, inputs, record, message):
    with open_backend("emulator", compile(image_network(0, kind))) as backend:
        with pytest.raises(BackendError, match=message):
            backend.run_samples(inputs, record=record)
        backend.run(3)
        assert backend.activity.steps == 3


def test_a_rule_with_a_clock_of_its_own_takes_no_samples():
    network = Network(0.001)
    network.add_input("in", 1)
    network.add_population("cells", 1, LIF(tau_voltage_ms=5, threshold_mv=1))
    network.connect("in", "cells", [[2.0]], plasticity=GainControl(learning_rate=1, target_hz=5, interval_ms=9))
    with open_backend("emulator", compile(network, "cpu")) as backend, pytest.raises(BackendError, match="keeps time"):
        backend.run_samples(np.ones((1, 2, 1)))
