"""Every command that writes, run in a folder that holds its inputs and other programs' files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import spikebeat
from spikebeat.cli import build_app
from tests.annotated import write_record
from tests.command import spikebeat_command
from tests.heartbeats import draw, write_drawn
from tests.tasks.ecg.test_episodes import write_paroxysms
from tests.tasks.pulse.wrists import write_cup
from tests.twelve_leads import write_database as write_twelve_leads

SLOW, DEEP = pytest.mark.slow, pytest.mark.deep
#: A new command that writes needs a case here. Each runs in the folder that the fixture `inputs` makes.
CASES = [
    pytest.param("run a.hea b.hea --to 6 --no-classifier --backend emulator --out ."),
    pytest.param("encode a.hea b.hea --to 6 --out ."),
    pytest.param("benchmark pan-tompkins --records a.hea --to 10 --out ."),
    pytest.param("report stored --out ."),
    pytest.param("simulate tiny.npz --input samples.npy --backend emulator --out ."),
    pytest.param("export tiny.npz --out tiny.nir"),
    pytest.param("export tiny.npz --format netx"),
    pytest.param("export heart --format c --out ."),
    pytest.param("compile tiny.npz --out .", marks=SLOW),
    pytest.param("demo --backend emulator --out .", marks=SLOW),
    pytest.param("rhythm a.hea --to 10 --backend emulator --out .", marks=SLOW),
    pytest.param("pulse spc2015/TEST_S01_T01.mat --to 10 --backend emulator --out .", marks=SLOW),
    pytest.param("sweep a.hea --weight-bits 6 --out . --save best.toml", marks=SLOW),
    pytest.param("train classifier mixed.hea --start-from shipped --out weights.npz", marks=SLOW),
    pytest.param("train af af --out af.npz", marks=SLOW),
    pytest.param("train liquid a.hea --neurons 8 --updates 10 --out liquid.npz", marks=SLOW),
    pytest.param("train svm a.hea --to 20 --out svm.toml", marks=SLOW),
    pytest.param("train pulse --data . --variations 0 --epochs 1 --out pulse.net", marks=DEEP),
    pytest.param("train cornet --data . --epochs 1 --out cornet.npz", marks=DEEP),
    pytest.param("train rhythm --data . --database made --records 2 --epochs 1 --out rhythm.net", marks=DEEP),
    pytest.param("train spiking-cfc --data . --database made --records 2 --epochs 1 --out cfc.npz", marks=DEEP),
    pytest.param("evaluate cornet --data . --protocol blocks --epochs 1 --resume work", marks=DEEP),
]
#: These print, and have no flag that names an output.
ONLY_PRINTING = {"doctor", "stream", "verify"} | {
    f"evaluate {name}" for name in ("beats", "heart-rate", "latency", "pulse", "rhythm", "spiking-cfc")
}
FOREIGN = b"This is the user's own file.\n"


def commands(group=None, prefix=""):
    for name, command in (group or typer.main.get_command(build_app())).commands.items():
        yield from commands(command, f"{name} ") if hasattr(command, "commands") else [(prefix + name, command)]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def plant(paths):
    for path in map(Path, paths):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(FOREIGN)


def run_and_find_unchanged(words):
    """Returns how the command ended, and the files that it added."""
    before = contents()
    done = spikebeat_command(*words)
    after = contents()
    assert [path for path in before if after.get(path) != before[path]] == []
    return done, after.keys() - before.keys()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_record(folder, "a")
    write_record(folder, "b", 8, 90)
    write_drawn(folder, "mixed", draw())
    network = spikebeat.Network(dt=0.001, name="tiny")
    cells = network.add_population("cells", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=10))
    network.connect(network.add_input("ears", 2), cells, [[4, -1], [-1, 4]])
    spikebeat.save_network(network, folder / "tiny.npz")
    np.save(folder / "samples.npy", np.ones((2, 9, 2), bool))
    write_paroxysms(folder / "af")
    write_cup(folder)
    write_twelve_leads(folder / "made", 6)
    flags = "--to", 6, "--no-classifier", "--backend", "emulator", "--out", folder / "stored"
    assert spikebeat_command("run", folder / "a", folder / "b", *flags).status == 0
    return folder


@pytest.fixture
def folder(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))
    checkpoints = [f"{name}.checkpoints" for name in ("work", "liquid.npz", "pulse.net", "cornet.npz")]
    plant(["notes.json", ".partial-thoughts", *(f"{name}/checkpoint-mine.npz" for name in checkpoints)])


def test_every_command_has_a_case_or_only_prints():
    for name, command in commands():
        has_case = any(case.values[0].startswith(f"{name} ") for case in CASES)
        names_an_output = any(parameter.opts[0] in ("--out", "--save", "--resume") for parameter in command.params)
        assert has_case or (name in ONLY_PRINTING and not names_an_output), f"Add `{name}` to CASES."


@pytest.mark.parametrize("command", CASES)
def test_inputs_and_foreign_files_stay_and_a_command_can_be_repeated(command, folder):
    words = command.split()
    done, written = run_and_find_unchanged(words)
    assert done.status == 0, done.err
    if words[0] == "evaluate":
        assert not written
        return
    assert written
    files = contents().keys()
    done = spikebeat_command(*words)
    assert (done.status, contents().keys()) == (0, files), done.err

    # Other programs' files have every name that it wants, and then --overwrite does not help.
    plant(written)
    done, added = run_and_find_unchanged([*words, "--overwrite"])
    assert added if done.status == 0 else ("did not write it" in done.err and not added), done.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        case.values[0]
        for case in CASES
        if case.values[0].split()[0] in ("run", "report", "simulate", "compile", "sweep")
    ],
)
def test_each_single_foreign_file_stays(command, folder):
    """One refusal must not hide that another file is written unguarded."""
    _, written = run_and_find_unchanged(command.split())
    added = written
    for path in sorted(path for path in written if not path.name.startswith("b.")):
        for earlier in added:
            earlier.unlink()
        plant([path])
        _, added = run_and_find_unchanged([*command.split(), "--overwrite"])
        added |= {path}
