"""The short cuts for test sets in floating point: tiles of dense weights, and many samples in one call."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.backends import open_backend
from spikebeat.backends.floating.machine import FloatMachine
from spikebeat.backends.samples import one_by_one
from spikebeat.backends.stimulus import joined_stimulus
from spikebeat.compiler import compile
from spikebeat.graph import LIF, Network
from tests.networks import image_network, random_values

KINDS = st.sampled_from(["spikes", "counts", "analogue"])


@settings(max_examples=12)
@given(kind=KINDS, width=st.integers(8, 70), dtype=st.sampled_from(["f4", "f8"]), delay=st.integers(0, 2))
def test_dense_weights_give_numpys_product(kind, width, dtype, delay):
    """A spike's first step is exact in 32 bits or in 64, and the neurons' currents differ."""
    rng, network = np.random.default_rng(width), Network(0.001)
    first_step, kept = rng.normal(size=(width, 9)).astype(dtype), rng.uniform(0.2, 0.9, width)
    network.add_input("in", 9, kind=kind)
    network.add_population("out", width, LIF(tau_voltage_ms=0, tau_current_ms=-1 / np.log(kept), threshold_mv=math.inf))
    network.connect("in", "out", first_step / (1 - kept[:, None]), delay_ms=delay)
    samples, expected = random_values(0, (3, 8, 9), kind), np.zeros((3, 8, width))
    for step in range(delay, 8):
        expected[:, step] = kept * expected[:, step - 1] + samples[:, step - delay] @ first_step.T.astype(float)
    with open_backend("emulator", compile(network, "cpu")) as backend:
        np.testing.assert_allclose(backend.run_samples(samples).outputs["out"], expected, atol=1e-11)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), kind=KINDS)
def test_samples_in_one_call_equal_samples_one_by_one(seed, kind):
    program = compile(image_network(seed, kind), "cpu")
    machine, recorded = FloatMachine(program), tuple(program.population_slices)
    stimulus = joined_stimulus(program, [random_values(seed, (3, 10, 84), kind)], axes=2)
    together = machine.run_samples(stimulus, recorded)
    for found, expected in zip(
        together, one_by_one(program, machine.reset, machine.advance, stimulus, recorded), strict=True
    ):
        np.testing.assert_array_equal(found, expected)
