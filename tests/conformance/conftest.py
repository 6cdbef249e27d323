"""One suite for every backend, a chip included: `pytest tests/conformance --backend loihi2`.

On a Cortex-M board, each test flashes its own program: `--backend cortex-m --port DEVICE --board NAME --flash COMMAND`.
A backend that cannot be opened fails each test. Nothing here skips.
"""

import numpy as np
import pytest

from spikebeat.backends import Board, open_backend
from spikebeat.backends.registry import reading
from spikebeat.backends.verification import first_difference
from spikebeat.errors import BackendError


@pytest.fixture
def board(request):
    """The board that the command line names, or None."""
    port, name, flash = map(request.config.getoption, ("--port", "--board", "--flash"))
    return Board(port=port, name=name, flash=flash) if port or name or flash else None


@pytest.fixture
def start(backend_under_test, board):
    """Opens a program on the backend under test, and closes it after the test."""
    opened = []

    def start(program):
        # One board holds one program at a time.
        for earlier in opened if board else ():
            earlier.close()
        try:
            chosen = reading(backend_under_test, board, program.population_slices)
            opened.append(open_backend(backend_under_test, program, chosen))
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
            weights = {projection.name: emulator.weights_mv(projection.name) for projection in program.projections}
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
