"""One small network as each of our formats has it since kernels, counts, onsets and readouts came."""

from pathlib import Path

import numpy as np
import pytest

from spikebeat.backends import open_backend
from spikebeat.compiler import compile, load_program, save_program
from spikebeat.errors import NetworkError
from spikebeat.exchange import read_network, write_netx, write_nir
from spikebeat.graph import LIF, Network, load_network, save_network
from tests.networks import image_network, random_values

TESTS = Path(__file__).parent.parent


@pytest.mark.parametrize(
    "name", ["graph/files/network-format-2.npz", "compiler/files/format2.program.npz", "exchange/format2.nir"]
)
def test_a_file_of_format_2_still_runs(name):
    """Two neurons get 30 and 60 a step, and 4 more from their second step on. The readout adds 1 and 8 for a spike."""
    program = load_program(TESTS / name) if "program" in name else compile(read_network(TESTS / name))
    with open_backend("emulator", program) as backend:
        outputs = backend.run_samples(np.tile([[1, 2, 0], [0, 1, 2]], (1, 7, 1, 1))).outputs
    assert np.argwhere(outputs["a"][0]).tolist() == [[1, 1], [3, 0], [3, 1], [5, 1], [6, 0]]
    assert outputs["sum"].ravel().tolist() == [0, 8, 8, 17, 17, 25, 26]
    assert program.projections[0].convolution.kernel_shape == (1, 1, 2, 2)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_network_and_its_program_come_back_whole(tmp_path, seed):
    network = image_network(seed, "analogue")
    network.add_input("rounded", 2, kind="analogue", grid=(0.25, -1, 1))
    network.notes = ("Assumed.",)
    save_network(network, tmp_path / "network.npz")
    save_program(compile(network), tmp_path / "program.npz")
    samples, found = random_values(0, (2, 9, 86), "analogue"), []
    for program in (
        compile(network),
        compile(load_network(tmp_path / "network.npz")),
        load_program(tmp_path / "program.npz"),
    ):
        with open_backend("emulator", program) as backend:
            run = backend.run_samples(samples)
        found.append((program.inputs, program.notes, run.activity, run.outputs["score"].tolist()))
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("write", [save_network, write_nir, write_netx])
def test_metadata_survives_copies_and_files(tmp_path, write):
    network = Network(dt=0.001)
    network.add_input("in", 1)
    network.add_population("out", 1, LIF(tau_voltage_ms=10, threshold_mv=10))
    network.connect("in", "out", [[4]])
    network.metadata = {"classes": ["N", "é"], "latency_ms": 12.5, "table": list(range(30_000))}
    write(network.with_dt(0.002).part(["in", "out"]), tmp_path / "file")
    assert read_network(tmp_path / "file").metadata == network.metadata
    network.metadata["array"] = np.zeros(2)
    with pytest.raises(NetworkError, match="metadata must hold JSON values"):
        write(network, tmp_path / "file")


@pytest.mark.parametrize("name", ["graph/files/network-format-3.npz", "exchange/format3.nir"])
def test_a_file_of_format_3_still_runs(name):
    """Both get 7 a step. The first has no leak and keeps what passes 10; the second forgets at once."""
    network = read_network(TESTS / name)
    with open_backend("emulator", compile(network, "cpu")) as backend:
        spikes = backend.run_samples(np.ones((1, 5, 1))).outputs["out"][0]
    assert (spikes.T.tolist(), network.metadata) == ([[0, 1, 1, 0, 1], [0] * 5], {"latency_ms": 8})
