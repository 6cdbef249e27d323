"""Everything of the `loihi2` backend short of Intel's extension and the silicon."""

import os
import sys
import types
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from spikebeat.backends import Board, open_backend
from spikebeat.backends.on_lava import loihi2
from spikebeat.backends.on_lava.stock import FIXED_POINT_MODELS, HOST_MODELS
from spikebeat.compiler import compile
from spikebeat.errors import BackendError
from spikebeat.graph import LIF, Network
from tests.backends.stand_ins import spike
from tests.networks import image_network, random_network, random_spikes, random_values

pytestmark = pytest.mark.skipif(loihi2.loihi.is_installed(), reason="with lava-loihi, run tests/conformance instead")

PROGRAM = compile(random_network(1))
SPIKES = random_spikes(1, 40, PROGRAM.channels)


@pytest.fixture
def extension(monkeypatch):
    """What lava-loihi adds, without any model for the chip. No command is run and no host is reached."""
    profiler = types.SimpleNamespace(Loihi2Power=mock.Mock(), Loihi2ExecutionTime=mock.Mock())
    monkeypatch.setattr(loihi2.loihi, "is_installed", lambda: True)
    monkeypatch.setattr(loihi2.loihi, "slurm", mock.create_autospec(loihi2.loihi.slurm))
    monkeypatch.setitem(sys.modules, "lava.proc.embedded_io.spike", spike)
    monkeypatch.setitem(sys.modules, "lava.utils.loihi2_profiler", profiler)
    with mock.patch.dict(os.environ):
        yield profiler


@pytest.fixture
def cpu_as_chip(extension, monkeypatch):
    monkeypatch.setattr(
        loihi2, "HOST_MODELS", (*HOST_MODELS, *FIXED_POINT_MODELS, spike.OntoChipModel, spike.OffChipModel)
    )
    return extension


def test_without_the_extension_it_refuses_in_two_lines():
    with pytest.raises(BackendError, match="lava-loihi") as refusal:
        open_backend("loihi2", PROGRAM)
    assert len(str(refusal.value).splitlines()) == 2


def test_it_never_lets_lava_pick_cpu_models(extension, monkeypatch):
    monkeypatch.setattr("lava.magma.core.run_configs.CLoihiProcessModel", type("OnChip", (), {}), raising=False)
    with pytest.raises(BackendError, match=r"no model of .* for the chip"):
        open_backend("loihi2", PROGRAM)


def test_the_graph_with_adapters_gives_the_spikes_of_the_emulator(cpu_as_chip):
    with open_backend("loihi2", PROGRAM) as chip, open_backend("emulator", PROGRAM) as emulator:
        kinds = [type(process) for process in chip._graph.processes]
        for block in (SPIKES[:15], SPIKES[15:]):
            found, expected = chip.run(block), emulator.run(block)
            for name in expected.spikes:
                np.testing.assert_array_equal(found.spikes[name], expected.spikes[name])
        with pytest.raises(BackendError, match="spikes only"):
            chip.run(1, trace=True)
    assert (kinds.count(spike.PyToNxAdapter), kinds.count(spike.NxToPyAdapter)) == (2, 2)
    assert chip.activity.synaptic_events == emulator.activity.synaptic_events > 0
    assert chip.measurement is None


def test_samples_with_counts_a_kernel_and_late_biases_on_the_graph_with_adapters(cpu_as_chip):
    biases = {"bias_mv_per_ms": 5, "synaptic_bias_mv_per_ms": 9, "bias_onset_ms": 2}
    network = Network(0.001)
    network.add_input("in", (1, 4, 3), kind="counts")
    network.add_population(
        "a", (2, 3, 2), LIF(tau_current_ms=2, tau_voltage_ms=9, threshold_mv=90, unit_mv=1, **biases)
    )
    network.convolve("in", "a", np.random.default_rng(0).uniform(-30, 90, (2, 1, 2, 2)))
    program, samples = compile(network), random_values(0, (2, 12, 12), "counts")
    with open_backend("loihi2", program) as chip, open_backend("emulator", program) as emulator:
        found, expected = chip.run_samples(samples), emulator.run_samples(samples)
    assert found.activity.projections == expected.activity.projections and expected.activity.spikes
    np.testing.assert_array_equal(found.outputs["a"], expected.outputs["a"])


def test_the_power_probe_gives_a_measurement(cpu_as_chip):
    cpu_as_chip.Loihi2Power.return_value.configure_mock(total_power=np.array([0.29, 0.31]), static_total_power=0.25)
    cpu_as_chip.Loihi2ExecutionTime.return_value.avg_time_per_step = 10.0
    with open_backend("loihi2", PROGRAM, Board(probe_steps=40)) as chip:
        chip.run(SPIKES)
    cpu_as_chip.Loihi2Power.assert_called_once_with(num_steps=40)
    # 400 µs at 0.3 W, of which 0.05 W is above idle.
    assert (chip.measurement.total_uj, chip.measurement.dynamic_uj) == pytest.approx((120, 20))


def test_boards_are_chosen_through_lava(cpu_as_chip):
    open_backend("loihi2", PROGRAM, Board(partition="partition-a", name="board-1", generation="N3C1")).close()
    loihi2.loihi.slurm.set_board.assert_called_once_with("board-1", "partition-a")
    assert os.environ["LOIHI_GEN"] == "N3C1"
    open_backend("loihi2", PROGRAM, Board(host="127.0.0.1")).close()
    assert os.environ["NXSDKHOST"] == "127.0.0.1"
    loihi2.loihi.slurm.try_run_command.return_value = []
    with pytest.raises(BackendError, match="board cannot be used"):
        open_backend("loihi2", PROGRAM, Board(host="127.0.0.1"))
    with pytest.raises(BackendError, match="not by both"):
        Board(host="127.0.0.1", partition="partition-a")


def test_what_the_chip_cannot_run_is_refused(extension):
    with pytest.raises(BackendError, match="'near->far' learns by reward"):
        open_backend("loihi2", compile(random_network(1, plastic=True)))
    with pytest.raises(BackendError, match="'camera' is analogue"):
        open_backend("loihi2", compile(image_network(0, "analogue")))
    with pytest.raises(BackendError, match="compiled for cxquad"):
        open_backend("loihi2", replace(PROGRAM, target="cxquad"))
