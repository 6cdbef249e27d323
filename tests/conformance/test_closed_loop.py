"""The host answers one part's spikes with input to another. Every backend must give what single steps give."""

import numpy as np
import pytest

from spikebeat.backends import open_backend
from spikebeat.backends.closed_loop import ClosedLoop
from spikebeat.compiler import compile
from spikebeat.errors import BackendError
from spikebeat.graph import LIF
from tests.networks import random_network, random_spikes

LAG, STEPS = 5, 70


def two_parts():
    network = random_network(1)
    network.add_input("answers", network.populations["far"].size)
    network.add_population("after", 3, LIF(tau_voltage_ms=9, threshold_mv=10))
    network.connect("answers", "after", np.random.default_rng(0).uniform(0, 6, (3, network.inputs["answers"].size)))
    return compile(network)


def test_blocks_of_any_length_give_the_spikes_and_counts_of_single_steps(start):
    program = two_parts()
    given = random_spikes(0, STEPS, program.input_slices["answers"].start)
    answers, stepped = np.zeros((STEPS + LAG, program.inputs[-1].size), bool), []
    with open_backend("emulator", program) as plain:
        for step in range(STEPS):
            stepped.append(plain.run(np.hstack([given[step], answers[step]])[None]).spikes)
            answers[step + LAG] = stepped[-1]["far"][0]

    loop, runs = ClosedLoop(start(program), "answers", LAG), []
    for block in np.split(given, [1, 4, 41]):
        for piece in np.split(block, range(0, len(block), loop.max_steps or STEPS)[1:]):
            first_step, leading = loop.activity.steps, loop.run(piece).spikes
            for step in np.flatnonzero(leading["far"].any(axis=1)):
                loop.follower.send(np.flatnonzero(leading["far"][step])[None], np.array([first_step + step]))
            runs.append(leading | loop.follower.catch_up())
    for name in "near", "far", "after":
        found = np.vstack([spikes[name] for spikes in runs])
        np.testing.assert_array_equal(found, np.vstack([spikes[name] for spikes in stepped]))
        assert found.any()
    first, second = loop.activity, loop.follower.activity
    assert first.projections | second.projections == plain.activity.projections
    assert (first.traffic + second.traffic, first.cores + second.cores) == (plain.activity.traffic, program.cores)


@pytest.mark.parametrize("name", ["left", "absent"])
def test_an_input_that_is_joined_to_the_rest_cannot_be_fed(name):
    with open_backend("emulator", two_parts()) as backend, pytest.raises(BackendError, match="all its own"):
        ClosedLoop(backend, name, LAG)
