"""Resets, and samples that each start from rest."""

import numpy as np
import pytest

from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from tests.networks import image_network, random_network, random_spikes, random_values


def test_after_a_reset_it_runs_as_a_new_backend_does(start):
    program = compile(random_network(2))
    backend, spikes = start(program), random_spikes(2, 14, program.channels)
    first = backend.run(spikes)
    backend.reset()
    again = backend.run(spikes)
    for name, fired in first.spikes.items():
        assert fired.any()
        np.testing.assert_array_equal(again.spikes[name], fired)
    assert backend.activity == first.activity + first.activity


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 3))])
def test_samples_through_kernels_with_counts_and_late_biases(start, seed):
    program, samples = compile(image_network(seed)), random_values(seed, (2, 6, 2, 7, 6), "counts")
    backend = start(program)
    record = [population.name for population in program.populations if population.spiking or backend.probes_state]
    with open_backend("emulator", program) as emulator:
        expected, found = (running.run_samples(samples, record=record) for running in (emulator, backend))
    for name in record:
        assert np.ptp(expected.outputs[name] * 1.0)
        np.testing.assert_array_equal(found.outputs[name], expected.outputs[name])
    assert found.activity.projections == expected.activity.projections
    assert found.activity == expected.activity or not backend.probes_state
