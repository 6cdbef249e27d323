import copy
from pathlib import Path

import numpy as np
import pytest

from spikebeat.archive import read_archive, write_archive
from spikebeat.backends import open_backend
from spikebeat.compiler import compile, load_program, save_program
from spikebeat.compiler.storage import FORMAT, PROGRAM_KIND
from spikebeat.errors import CompileError
from spikebeat.graph import save_network
from tests.compiler.chips import chip, one_layer
from tests.networks import random_network, random_spikes

PROGRAMS = {
    "learning": lambda: compile(random_network(1, plastic=True), chip(neurons_per_core=3, mesh=(3, 1))),
    "mismatch": lambda: compile(one_layer([[30, 60], [50, -9], [100, 0]]), "cxquad", mismatch=0.2),
}


def run(program):
    rewards = {name: np.ones(200) for name in program.reward_slices}
    with open_backend("emulator", program) as backend:
        done = backend.run(random_spikes(0, 200, program.channels), reward=rewards, trace=True)
    return {name: voltages.tolist() for name, voltages in done.voltages.items()}, done.activity


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_loaded_program_runs_and_counts_as_the_saved_one(name, tmp_path):
    program = PROGRAMS[name]()
    save_program(program, tmp_path / "saved.npz")
    loaded = load_program(tmp_path / "saved.npz")
    assert run(loaded) == run(program) and run(program)[1].spikes
    assert (loaded.cautions, loaded.mismatch) == (program.cautions, program.mismatch)


def test_a_file_of_format_1_still_runs():
    """One input, and weights of 30, 50 and 100 on cxquad, into neurons that do not leak and fire above 100."""
    with open_backend("emulator", load_program(Path(__file__).parent / "files" / "format1.program.npz")) as backend:
        done = backend.run(np.ones((13, 1)))
    assert done.spikes["cells"].sum(axis=0).tolist() == [3, 4, 6]
    assert done.activity.synaptic_events == 13 * 4


def test_other_files_are_refused(tmp_path):
    save_network(one_layer([[1]]), tmp_path / "network.npz")
    write_archive(tmp_path / "newer.npz", PROGRAM_KIND, FORMAT + 1, {}, {})
    (tmp_path / "empty.npz").touch()
    for name, message in (
        ("network", "not a spikebeat program"),
        ("newer", f"has format {FORMAT + 1}"),
        ("empty", "damaged"),
    ):
        with pytest.raises(CompileError, match=message):
            load_program(tmp_path / f"{name}.npz")


@pytest.mark.parametrize("name", PROGRAMS)
def test_an_array_out_of_range_or_of_the_wrong_length_is_refused(name, tmp_path):
    path = tmp_path / "saved.npz"
    save_program(PROGRAMS[name](), path)
    header, arrays = read_archive(path, PROGRAM_KIND, FORMAT)
    for key, array in ((key, array) for key, array in arrays.items() if key.split(".")[1] not in "1234"):
        for damaged in (np.full_like(array, -(2**31)), array[:-1], array + 0.5):
            write_archive(path, PROGRAM_KIND, FORMAT, header, arrays | {key: damaged})
            with pytest.raises(CompileError, match="damaged"):
                load_program(path)


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("populations", "size", 1),
        ("populations", "name", "far"),
        ("populations", "unit_mv", "x"),
        ("projections", "target", "left"),
        ("projections", "shape", [1, 1]),
        ("projections", "part", "scale"),
        ("projections", "rule", 7),
        ("inputs", "size", -3),
    ],
)
def test_a_header_that_contradicts_itself_is_refused(part, key, value, tmp_path):
    path = tmp_path / "saved.npz"
    save_program(PROGRAMS["learning"](), path)
    header, arrays = copy.deepcopy(read_archive(path, PROGRAM_KIND, FORMAT))
    header["program"][part][0][key] = value
    write_archive(path, PROGRAM_KIND, FORMAT, header, arrays)
    with pytest.raises(CompileError, match="damaged"):
        load_program(path)
