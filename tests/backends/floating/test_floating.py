"""The target `cpu` as a whole: its LIF, blocks, storage, Lava, and those that refuse it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends import open_backend
from spikebeat.backends.verification import compare
from spikebeat.compiler import check_fit, compile, save_program
from spikebeat.errors import BackendError, CompileError, NetworkError, SettingsError
from spikebeat.graph import (
    LIF,
    CoincidenceInhibition,
    GainControl,
    HomeostaticSTDP,
    Izhikevich,
    Network,
    WeightDependentSTDP,
    WinnerSTDP,
    load_network,
    save_network,
)
from tests.networks import random_network, random_spikes

PAIRS = {"potentiation": 0.1, "depression": 0.1, "tau_pre_ms": 20, "tau_post_ms": 20, "max_weight": 1}
HOMEOSTASIS = {"scaling": 0.1, "target_hz": 35, "averaging_s": 1, "interval_ms": 40, "stop_s": 0.25}


def every_part():
    rng = np.random.default_rng(0)
    network = Network(dt=0.001, name="all")
    network.add_input("in", 5)
    network.add_population("cells", 7, Izhikevich())
    network.add_population("leaky", 6, LIF(tau_voltage_ms=20, tau_current_ms=3, threshold_mv=1))
    paired = WeightDependentSTDP(
        potentiation_mv=0.02, depression_mv=0.01, tau_ms=10, max_weight_mv=1, max_depression_factor=3
    )
    winner = WinnerSTDP(
        rewarded_before=0.1, rewarded_after=-0.1, punished_before=-0.2, punished_after=0.1, max_weight_mv=1
    )
    delays = rng.integers(0, 4, (7, 5))
    homeostatic = HomeostaticSTDP(**PAIRS, **HOMEOSTASIS)
    network.connect("in", "cells", rng.uniform(0, 0.2, (7, 5)), delay_ms=delays, plasticity=homeostatic)
    network.connect("cells", "cells", rng.uniform(-0.1, 0.1, (7, 7)), delay_ms=2)
    gain = GainControl(learning_rate=0.1, target_hz=50, interval_ms=30, group_size=4)
    network.connect("in", "leaky", rng.uniform(0, 0.3, (6, 5)), plasticity=gain)
    network.connect("cells", "leaky", rng.uniform(0, 0.3, (6, 7)), plasticity=paired)
    network.connect("cells", "leaky", rng.uniform(0, 0.3, (6, 7)), plasticity=winner, name="rewarded")
    inhibition = CoincidenceInhibition(strengthening_mv=0.01, weakening_mv=0.005, window_ms=3)
    network.connect("leaky", "leaky", rng.uniform(-0.1, 0, (6, 6)), plasticity=inhibition)
    return network


def outcome(network, cuts=()):
    spikes, reward = random_spikes(1, 400, 5), np.resize([0] * 19 + [1] + [0] * 19 + [-1], 400)
    with open_backend("emulator", compile(network, "cpu")) as backend:
        parts = zip(np.split(spikes, cuts), np.split(reward, cuts), strict=True)
        runs = [backend.run(part, reward={"leaky": given}) for part, given in parts]
        rasters = [np.concatenate([run.spikes[name] for run in runs]).tolist() for name in network.populations]
        return rasters, [backend.weights_mv(name).tolist() for name in network.projections], backend.activity


def test_every_rule_moves_its_weights_and_counts_updates():
    network = every_part()
    _, weights, activity = outcome(network)
    for projection, learned in zip(network.projections.values(), weights, strict=True):
        moved = (projection.matrix_mv().toarray() != learned).any()
        assert moved == (activity.projections[projection.name].weight_updates > 0) == bool(projection.plasticity)


@given(st.lists(st.integers(0, 400), max_size=5).map(sorted))
def test_blocks_do_not_matter(cuts):
    assert outcome(every_part(), cuts) == outcome(every_part())


def test_a_stored_network_runs_the_same(tmp_path):
    save_network(every_part(), tmp_path / "all.npz")
    assert outcome(load_network(tmp_path / "all.npz")) == outcome(every_part())


def test_lava_equals_the_emulator():
    pytest.importorskip("spikebeat.backends.on_lava")
    program = compile(every_part(), "cpu")
    with open_backend("emulator", program) as emulator, open_backend("lava", program) as lava:
        verdict = compare(emulator, lava, steps=300)
        assert (verdict.difference, lava.activity) == (None, emulator.activity)
    assert verdict.spikes > 100
    assert verdict.compared == ("spikes", "currents", "voltages", "learned weights")


def test_lif_follows_its_equation():
    network = Network(dt=0.002)
    network.add_input("in", 1)
    network.add_population("cell", 1, LIF(tau_voltage_ms=10, tau_current_ms=4, threshold_mv=100, bias_mv_per_ms=0.5))
    network.connect("in", "cell", [[-3.0]], delay_ms=2)
    run = open_backend("emulator", compile(network, "cpu")).run([[1], [0], [0], [0]], trace=True)
    leak, fade = math.exp(-0.2), math.exp(-0.5)
    bias = np.cumsum(leak ** np.arange(4))
    spike = -3 * (1 - fade) * np.array([0, 0, 1, leak + fade])
    assert run.voltages["cell"][:, 0] == pytest.approx(bias + spike)


def test_whole_numbers_give_the_spikes_and_events_of_fixed_point():
    rng = np.random.default_rng(2)
    network = Network(dt=0.001)
    network.add_input("in", 9)
    network.add_population("cells", 11, LIF(tau_voltage_ms=math.inf, threshold_mv=101))
    for source, size in (("in", 9), ("cells", 11)):
        network.connect(source, "cells", 2 * rng.integers(-8, 12, (11, size)), delay_ms=rng.integers(0, 6, (11, size)))
    fixed, floating = (
        open_backend("emulator", compile(network, target)).run(random_spikes(3, 500, 9)) for target in ("loihi2", "cpu")
    )
    assert fixed.activity.spikes > 100
    assert (fixed.spikes["cells"] == floating.spikes["cells"]).all()
    assert fixed.activity.projections == floating.activity.projections


@pytest.mark.parametrize("target", ["loihi2", "loihi1", "cxquad", "unlimited"])
def test_a_chip_names_each_part_that_it_cannot_run(target, tmp_path):
    if target == "unlimited":
        target = tmp_path / "mine.toml"
        target.write_text(
            '[limits]\ncores = {value = 1, unit = "cores"}\nneurons_per_core = {value = 99, unit = "neurons"}'
        )
    fit = check_fit(every_part(), target)
    assert "population 'cells' has izhikevich neurons" in fit.message
    assert "projection 'in->cells' learns by homeostatic-stdp" in fit.message
    assert [each.rule for each in fit.violations if "target cpu" in each.cure] == ["neuron_model"] + 5 * ["learning"]


def test_stock_lava_refuses_by_name():
    pytest.importorskip("spikebeat.backends.on_lava")
    with pytest.raises(BackendError, match=r"all is compiled for the target cpu.*lava-stock backend"):
        open_backend("lava-stock", compile(every_part(), "cpu"))


def test_what_the_target_cpu_refuses(tmp_path):
    with pytest.raises(CompileError, match="'left->near' learns by STDP"):
        compile(random_network(0, plastic=True), "cpu")
    with pytest.raises(CompileError, match="mismatch are for a chip"):
        compile(every_part(), "cpu", mismatch=0.1)
    with pytest.raises(SettingsError, match="cpu is no chip"):
        check_fit(every_part(), "cpu")
    with pytest.raises(CompileError, match="Use save_network"):
        save_program(compile(every_part(), "cpu"), tmp_path / "all.npz")
    coarse = Network(dt=0.004)
    coarse.add_population("cells", 1, Izhikevich())
    with pytest.raises(CompileError, match=r"steps of 4 ms.*'cells' is 2"):
        compile(coarse, "cpu")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Izhikevich(a=math.nan), "Izhikevich: a is nan"),
        (lambda: Izhikevich(tau_excitatory_ms=0.1), "tau_excitatory_ms is 0.1"),
        (lambda: GainControl(learning_rate=1, target_hz=1, interval_ms=1, group_size=0), "group_size"),
        (lambda: HomeostaticSTDP(**PAIRS, **HOMEOSTASIS, inhibitory="yes"), "True or False"),
        (
            lambda: every_part().connect(
                "leaky", "cells", np.ones((7, 6)), plasticity=HomeostaticSTDP(**PAIRS, **HOMEOSTASIS, inhibitory=True)
            ),
            "outside its rule's range, -1 to 0",
        ),
    ],
)
def test_wrong_values_are_named(make, message):
    with pytest.raises(NetworkError, match=message):
        make()
