"""The yardstick of the speed benchmark has to compute the same thing as what it is compared with."""

import importlib

import numpy as np
import pytest

from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from spikebeat.graph import LIF, Network

STEPS = 60


@pytest.mark.slow
def test_each_wiring_gives_the_emulators_spikes_with_heavy_and_repeated_synapses(tmp_path):
    importlib.import_module("spikebeat.backends.on_lava")
    from benchmarks.speed.merged_lava import Merged, wirings
    from benchmarks.speed.simulators import _weights_by_delay

    rng, network = np.random.default_rng(0), Network(dt=0.001)
    network.add_input("in", 3)
    network.add_population("cells", 5, LIF(tau_current_ms=2, tau_voltage_ms=5, threshold_mv=100))
    for delay_ms in (0, 1, 3):
        network.connect("in", "cells", rng.uniform(-20, 60, (5, 3)), delay_ms=delay_ms, name=f"in{delay_ms}")
        network.connect("cells", "cells", rng.uniform(-30, 20, (5, 5)), delay_ms=delay_ms, name=f"own{delay_ms}")
    program, stimulus = compile(network), rng.random((STEPS, 3)) < 0.2
    with open_backend("emulator", program) as backend:
        expected = backend.run(stimulus).spikes["cells"]
    assert 0.05 < expected.mean() < 0.8

    same = {}
    for wiring in wirings(_weights_by_delay(program)):
        merged = Merged(program, wiring, stimulus, STEPS, tmp_path)
        try:
            merged.run(STEPS)
            same[type(wiring[0]).__name__] = np.array_equal(merged.raster(), expected)
        finally:
            merged.stop()
    assert same == {"Sparse": True, "DelaySparse": True, "DelayDense": True}
