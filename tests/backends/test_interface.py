import importlib.util
from dataclasses import replace

import numpy as np
import pytest

from spikebeat.backends import Board, default_backend, open_backend
from spikebeat.compiler import compile
from spikebeat.errors import BackendError
from tests.networks import integer_population, integer_program, random_network, random_spikes

PROGRAM = compile(random_network(0, plastic=True))
LEFT, RIGHT = (channels.size for channels in PROGRAM.inputs)


def test_inputs_by_name_equal_one_array():
    spikes = random_spikes(0, 40, PROGRAM.channels)
    with open_backend("emulator", PROGRAM) as one, open_backend("emulator", PROGRAM) as other:
        by_name = other.run({"right": spikes[:, LEFT:].astype(float), "left": spikes[:, :LEFT].tolist()})
        np.testing.assert_array_equal(one.run(spikes).spikes["far"], by_name.spikes["far"])
    assert by_name.activity.inputs == {"left": spikes[:, :LEFT].sum(), "right": spikes[:, LEFT:].sum()}


@pytest.mark.parametrize(
    ("spikes", "reward", "message"),
    [
        (np.zeros((5, 1)), None, rf"must be \(steps, {PROGRAM.channels}\)"),
        (np.full((5, PROGRAM.channels), 2), None, "must be 0 or 1"),
        (np.full((5, PROGRAM.channels), np.nan), None, "must be 0 or 1"),
        ("spikes", None, "array of numbers"),
        ([[0], [0, 1]], None, "differ in length"),
        ({"left": np.zeros((5, LEFT))}, None, "has the inputs"),
        ({"left": np.zeros((5, LEFT)), "right": np.zeros((4, RIGHT))}, None, "'left' 5, 'right' 4"),
        (10**12, None, "shorter blocks"),
        (5, {"near": np.zeros(5)}, "'near' takes no reward"),
        (5, {"far": np.zeros(4)}, r"has shape \(4,\)"),
        (5, {"far": np.full(5, 1.5)}, "between -1 and 1"),
        (5, np.zeros(5), "must map"),
    ],
)
def test_bad_input_is_refused_and_the_backend_goes_on(spikes, reward, message):
    with open_backend("emulator", PROGRAM) as backend:
        with pytest.raises(BackendError, match=message):
            backend.run(spikes, reward=reward)
        backend.run(3)
        assert backend.activity.steps == 3


def test_a_closed_backend_says_so():
    with open_backend("emulator", PROGRAM) as backend:
        pass
    with pytest.raises(BackendError, match="is closed"):
        backend.run(1)


def test_mistakes_in_opening():
    with pytest.raises(BackendError, match=r"no backend 'gpu'. Choose lava, lava-stock, loihi2, emulator"):
        open_backend("gpu", PROGRAM)
    with pytest.raises(BackendError, match="compile first"):
        open_backend("emulator", random_network(0))
    with pytest.raises(BackendError, match="takes no board"):
        open_backend("emulator", PROGRAM, Board())


def test_without_lava_the_default_is_the_emulator_and_nothing_stands_in(monkeypatch):
    assert default_backend() == "lava"
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert default_backend() == "emulator"
    with pytest.raises(BackendError, match="uv pip install lava-nc"):
        open_backend("lava", PROGRAM)
    with pytest.raises(BackendError, match="lava-loihi"):
        open_backend("loihi2", PROGRAM)


def test_stock_lava_gives_each_neuron_its_own_threshold():
    population = replace(integer_population("n", 2, bias_mant=128), vth=np.array([5, 11]))
    program, counts = integer_program(1, [population], []), {}
    for name in ("emulator", "lava-stock"):
        with open_backend(name, program) as backend:
            counts[name] = backend.run(12).spikes["n"].sum(axis=0).tolist()
    # Two units a step pass 5 on every third step, and 11 on every sixth.
    assert counts == {"emulator": [4, 2], "lava-stock": [4, 2]}
