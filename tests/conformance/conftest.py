"""One suite for every backend, a chip included: `pytest tests/conformance --backend loihi2`.

A backend that cannot be opened fails each test. Nothing here skips.
"""

import numpy as np
import pytest

from spikebeat.backends import Board, open_backend
from spikebeat.backends.verification import first_difference
from spikebeat.errors import BackendError


@pytest.fixture
def start(backend_under_test):
    """Opens a program on the backend under test, and closes it after the test."""
    opened = []

    def start(program):
        board = Board(read=tuple(program.population_slices)) if backend_under_test == "loihi2" else None
        try:
            opened.append(open_backend(backend_under_test, program, board))
        except BackendError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        return opened[-1]

    yield start
    for backend in opened:
        backend.close()


@pytest.fixture
def agree_with_emulator(start):
    """Runs uneven blocks on the backend under test, and requires what the emulator gives for one block."""

    def agree(program, spikes, reward=None):
        backend, reward = start(program), reward or {}
        with open_backend("emulator", program) as emulator:
            expected = emulator.run(spikes, reward=reward, trace=backend.probes_state)
            weights = {each.name: emulator.weights_mv(each.name) for each in program.projections}
        edges = [0, 1, 1, 8, len(spikes) // 2, len(spikes)]
        for part in map(slice, edges, edges[1:]):
            rewards = {name: values[part] for name, values in reward.items()}
            run = backend.run(spikes[part], reward=rewards, trace=backend.probes_state)
            assert first_difference(_steps_of(expected, part), run, part.start) is None
        for name, learned in weights.items():
            np.testing.assert_array_equal(backend.weights_mv(name), learned)
        assert backend.activity.projections == expected.activity.projections
        assert backend.activity == expected.activity or not backend.probes_state
        return expected

    return agree


def _steps_of(run, part):
    def cut(arrays):
        return arrays and {name: values[part] for name, values in arrays.items()}

    return type(run)(cut(run.spikes), run.activity, cut(run.currents), cut(run.voltages))
