"""The stand-alone script runs where importing spikebeat is an error, and must give the emulator's spikes."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from spikebeat.backends import open_backend
from spikebeat.backends.on_chip import chip_refusal
from spikebeat.backends.on_lava import loihi2
from spikebeat.catalogue import named_network
from spikebeat.compiler import compile, save_program
from spikebeat.graph import LIF, STDP, Network
from spikebeat.report.fit.lava_script import lava_script
from tests.networks import image_network, random_network, random_values

STEPS = 120
ODD_NAME = 'it\'s """ {{ 1 }} \\ é'

#: Runs the script as if lava-loihi were there, with Lava's CPU models for the chip's. It prints the graph's processes.
AS_IF_ON_A_CHIP = """
import runpy, sys, types
import spikebeat.backends.on_lava
from lava.magma.core import run_configs
from lava.utils import loihi
from tests.backends.stand_ins import spike

class Config(run_configs.Loihi2SimCfg):
    def __init__(self, exception_proc_model_map):
        adapters = {spike.PyToNxAdapter: spike.OntoChipModel, spike.NxToPyAdapter: spike.OffChipModel}
        adapters |= {spike.PyToN3ConvAdapter: spike.IntoConvModel, spike.Conv: spike.ChipConvModel}
        super().__init__(select_tag="fixed_pt", exception_proc_model_map=exception_proc_model_map | adapters)

    def select(self, process, models):
        print(type(process).__name__, flush=True)
        return super().select(process, models)

run_configs.Loihi2HwCfg, loihi.is_installed = Config, lambda: True
sys.modules["lava.proc.embedded_io"] = types.SimpleNamespace(spike=spike)
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def everything():
    """Both rules, a masked one, dense and sparse delays, a part on its own, and a name that is not an identifier."""
    network = random_network(3, plastic=True)
    network.add_population(ODD_NAME, 3, LIF(tau_voltage_ms=20, threshold_mv=10, bias_mv_per_ms=np.arange(1, 4)))
    rule = STDP(potentiation_mv=0.3, depression_mv=0.3, tau_pre_ms=8, tau_post_ms=8, max_weight_mv=8)
    network.connect(ODD_NAME, ODD_NAME, np.zeros((3, 3)), name="empty")
    network.connect(ODD_NAME, ODD_NAME, scipy.sparse.csr_matrix(np.roll(np.eye(3), 1, axis=0) * 4), plasticity=rule)
    return network


def check_script(program, folder, python=sys.executable):
    stimulus = random_values(0, (STEPS, program.channels), program.inputs[0].kind)
    reward = np.random.default_rng(1).choice([-1, 0, 0.5, 1], (STEPS, program.rewarded_neurons))
    save_program(program, folder / "saved.npz")
    (folder / "script.py").write_text(lava_script(program, "saved.npz"))
    # Python finds this before the real package. It also ends the run if Lava goes through the folder's scripts.
    (folder / "spikebeat.py").write_text("import os; os._exit(7)")
    np.save(folder / "stimulus.npy", stimulus)
    np.save(folder / "reward.npy", reward)
    rewarded = ["--reward", "reward.npy"] if reward.size else []
    command = [python, "script.py", "stimulus.npy", "--out", "spikes.npy", *rewarded]
    subprocess.run(command, cwd=folder, check=True, timeout=300)

    with open_backend("emulator", program) as backend:
        run = backend.run(stimulus, reward={name: reward[:, place] for name, place in program.reward_slices.items()})
    # These outputs answer an ECG, noise or a rhythm, and random input need be none of them.
    may_be_silent = "beat", "noise", "ventricular", "af_evidence", "af", "score"
    assert all(spikes.any() for name, spikes in run.spikes.items() if name not in may_be_silent)
    np.testing.assert_array_equal(np.load(folder / "spikes.npy"), np.hstack(list(run.spikes.values())))


@pytest.mark.slow
def test_the_script_gives_the_emulators_spikes_with_every_kind_of_part(tmp_path):
    check_script(compile(everything()), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "kind"), [(1, "counts"), (4, "analogue")])
def test_the_script_has_kernels_graded_input_and_late_biases(tmp_path, seed, kind):
    check_script(compile(image_network(seed, kind)), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "target"), [("liquid", "loihi2"), ("liquid", "cxquad"), ("classifier", "loihi2")])
def test_the_script_gives_the_spikes_of_the_shipped_networks(name, target, tmp_path):
    check_script(compile(named_network(name, target=target), target), tmp_path)


@pytest.mark.slow
def test_time_constants_that_differ_by_neuron_run_on_the_cpu_and_are_refused_for_a_chip(tmp_path):
    network = Network(0.001)
    network.add_input("in", 4)
    network.add_population("cells", 3, LIF(tau_voltage_ms=np.array([2.0, 5, 20]), threshold_mv=10))
    network.connect("in", "cells", np.full((3, 4), 4.0))
    program = compile(network)
    check_script(program, tmp_path)
    assert "differ in their decays" in chip_refusal(program)


def run_with_chip_flag(program, folder, *before):
    save_program(program, folder / "saved.npz")
    (folder / "script.py").write_text(lava_script(program, "saved.npz"))
    np.save(folder / "stimulus.npy", random_values(0, (STEPS, program.channels), "spikes"))
    files = folder / "script.py", folder / "stimulus.npy", "--out", folder / "spikes.npy"
    command = [sys.executable, *before, *files, "--chip"]
    return subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True, timeout=300)


@pytest.mark.slow
@pytest.mark.parametrize("learns", [False, True])
def test_one_flag_puts_the_script_on_a_chip(tmp_path, learns):
    network, rng = Network(0.001), np.random.default_rng(0)
    rule = STDP(potentiation_mv=0.3, depression_mv=0.3, tau_pre_ms=8, tau_post_ms=8, max_weight_mv=8)
    network.add_input("in", 4)
    network.add_population(
        "hidden", 5, LIF(tau_current_ms=2, tau_voltage_ms=9, threshold_mv=10, synaptic_bias_mv_per_ms=1)
    )
    network.add_population("out", 3, LIF(tau_voltage_ms=9, threshold_mv=10))
    network.connect("in", "hidden", rng.uniform(2, 8, (5, 4)))
    network.connect("hidden", "out", rng.uniform(2, 8, (3, 5)), plasticity=rule if learns else None)
    program = compile(network)
    done = run_with_chip_flag(program, tmp_path, "-c", AS_IF_ON_A_CHIP)
    assert done.returncode == 0, done.stderr
    with open_backend("emulator", program) as backend:
        spikes = backend.run(np.load(tmp_path / "stimulus.npy")).spikes
    assert spikes["out"].any()
    expected = np.hstack([spikes["hidden"], spikes["out"]]) if learns else spikes["out"]
    np.testing.assert_array_equal(np.load(tmp_path / "spikes.npy"), expected)
    kinds = done.stdout.split()
    assert [kinds.count(each) for each in ("PyToNxAdapter", "NxToPyAdapter", "LearningLIF")] == [2, 1 + learns, learns]


@pytest.mark.slow
def test_on_a_chip_a_kernel_keeps_its_8_bits_and_is_fed_through_the_adapter_for_convolutions(tmp_path):
    network = Network(0.001)
    network.add_input("in", (2, 4, 3))
    network.add_population("out", (2, 3, 2), LIF(tau_voltage_ms=9, threshold_mv=2000, unit_mv=1))
    network.convolve("in", "out", np.random.default_rng(0).uniform(-300, 1500, (2, 2, 2, 2)))
    program = compile(network)
    assert program.projections[0].weight_exp > 0
    done = run_with_chip_flag(program, tmp_path, "-c", AS_IF_ON_A_CHIP)
    assert done.returncode == 0, done.stderr
    with open_backend("emulator", program) as backend:
        expected = backend.run(np.load(tmp_path / "stimulus.npy")).spikes["out"]
    assert expected.any() and not expected.all()
    np.testing.assert_array_equal(np.load(tmp_path / "spikes.npy"), expected)
    assert [done.stdout.split().count(kind) for kind in ("PyToN3ConvAdapter", "PyToNxAdapter")] == [1, 0]


@pytest.mark.slow
@pytest.mark.skipif(loihi2.loihi.is_installed(), reason="with lava-loihi, the flag would reach for a board")
@pytest.mark.parametrize(("plastic", "cause"), [(False, "needs Intel's lava-loihi"), (True, "learns by reward")])
def test_the_flag_never_falls_back_on_the_cpu(tmp_path, plastic, cause):
    done = run_with_chip_flag(compile(random_network(1, plastic)), tmp_path)
    assert done.returncode == 2 and cause in done.stderr
