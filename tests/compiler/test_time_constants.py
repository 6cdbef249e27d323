"""Time constants that differ by neuron: kept where the cores hold them, and grouped where they do not."""

from dataclasses import replace

import numpy as np
import pytest

from spikebeat.backends import open_backend
from spikebeat.compiler import check_fit, compile
from spikebeat.compiler.rounding import neuron_errors, weight_errors
from spikebeat.errors import NetworkError
from spikebeat.exchange import write_netx
from spikebeat.graph import LIF, Network
from tests.conftest import CPU_BACKENDS
from tests.exchange.builders import outputs_of
from tests.networks import random_spikes


def layer(size, tau_current_ms=0.0):
    rng, network = np.random.default_rng(0), Network(0.001)
    network.add_input("in", 4)
    neuron = LIF(tau_voltage_ms=rng.uniform(3, 12, size), tau_current_ms=tau_current_ms, threshold_mv=10)
    network.add_population("cells", size, neuron)
    network.connect("in", "cells", rng.uniform(2, 6, (size, 4)))
    return network


def decays_by_core(program):
    return [np.unique(program.populations[0].dv[program.placement.core_of == core]) for core in range(program.cores)]


def test_loihi_keeps_each_time_constant_and_spends_cores_on_them():
    network = layer(64)
    program = compile(network)
    exact = 4096 * (1 - np.exp(-1 / network.populations["cells"].neuron.tau_voltage_ms))
    np.testing.assert_array_equal(program.populations[0].dv, np.rint(exact))
    assert program.cores == 4 and max(map(len, decays_by_core(program))) == 16


def test_they_are_grouped_only_when_the_cores_run_out():
    fit = check_fit(layer(8000))
    assert 8 < np.unique(fit.program.populations[0].dv).size <= 16 and "grouped into 16" in fit.program.cautions[-1]
    assert 0 < neuron_errors(fit.network, fit.program)["cells"].tau_voltage < 0.04
    assert compile(layer(4), "cxquad").cores == 4
    assert np.ndim(compile(layer(5), "cxquad").populations[0].dv) == 0


def test_a_weight_keeps_its_size_whatever_its_neurons_current():
    network, sample = layer(8, np.linspace(1, 4, 8)), random_spikes(0, 600, 4, 0.3)
    program = compile(network)
    assert weight_errors(network, program)["in->cells"].relative < 0.01
    with open_backend("emulator", program) as backend:
        wanted_mv = network.projections["in->cells"].matrix_mv().toarray()
        np.testing.assert_allclose(backend.weights_mv("in->cells"), wanted_mv, rtol=0.03)
    fixed, floating = (outputs_of(network, sample, target)["cells"].sum(axis=0) for target in ("loihi2", "cpu"))
    assert floating.min() > 50
    np.testing.assert_allclose(fixed, floating, rtol=0.04)


@pytest.mark.parametrize("backend", CPU_BACKENDS[1:])
@pytest.mark.slow
def test_lava_runs_them_as_the_emulator_does(backend):
    network, sample = layer(3, np.array([1.0, 2, 4])), random_spikes(0, 40, 4, 0.5)
    with open_backend(backend, compile(network)) as running:
        spikes = running.run_samples([sample]).outputs["cells"][0]
    assert spikes.any(axis=0).all()
    np.testing.assert_array_equal(spikes, outputs_of(network, sample)["cells"])


def test_wrong_values_and_netx_are_refused(tmp_path):
    with pytest.raises(NetworkError, match="differ by neuron"):
        write_netx(layer(2), tmp_path / "a.net")
    for wrong in ({"tau_voltage_ms": [1, -1]}, {"tau_current_ms": [1, np.inf]}, {"reset": "soft"}):
        with pytest.raises(NetworkError, match=next(iter(wrong))):
            replace(LIF(tau_voltage_ms=1, threshold_mv=1), **wrong)
