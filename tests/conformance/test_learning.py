"""Plasticity against the window that the rule describes, and against the emulator to the last bit."""

import math

import numpy as np
import pytest
import scipy.sparse

from spikebeat.compiler import compile
from spikebeat.graph import LIF, STDP, Network, RewardSTDP
from tests.networks import random_network, random_spikes

WINDOW = {"potentiation_mv": 24, "depression_mv": 16, "tau_pre_ms": 6, "tau_post_ms": 10, "max_weight_mv": 255}
POST_STEP = 12
#: Post-synaptic less pre-synaptic spike time, in steps, for each synapse.
LAGS = np.array([-10, -5, -1, 0, 1, 5, 10])


def paired(rule, targets=1):
    """A teacher makes each target spike at POST_STEP; each plastic synapse has one spike at its own lag from that."""
    network = Network(dt=0.001)
    network.add_input("pre", len(LAGS))
    network.add_input("teacher", 1)
    network.add_population("post", targets, LIF(tau_voltage_ms=0, threshold_mv=400))
    network.connect("pre", "post", np.full((targets, len(LAGS)), 100), plasticity=rule)
    network.connect("teacher", "post", np.full((targets, 1), 500))
    spikes = np.zeros((30, len(LAGS) + 1), bool)
    spikes[POST_STEP - LAGS, np.arange(len(LAGS))] = spikes[POST_STEP - 1, -1] = True
    return compile(network), spikes


def window(lag):
    return 24 * math.exp(-lag / 6) * (lag >= 0) - 16 * math.exp(lag / 10) * (lag <= 0)


def test_pairs_follow_the_stdp_window(start):
    program, spikes = paired(STDP(**WINDOW))
    backend = start(program)
    run = backend.run(spikes)
    assert np.flatnonzero(run.spikes["post"]).tolist() == [POST_STEP]
    np.testing.assert_allclose(backend.weights_mv("pre->post")[0] - 100, [window(lag) for lag in LAGS], atol=2.5)
    # Seven synapses are visited for their own spike, and again for the target's.
    assert run.activity.weight_updates == 14


def test_reward_decides_the_sign_and_no_reward_changes_nothing(start):
    program, spikes = paired(RewardSTDP(**WINDOW, tau_eligibility_ms=40), targets=4)
    reward = np.zeros((30, 4))
    reward[25] = 1, -1, 0.5, 0
    backend = start(program)
    run = backend.run(spikes, reward={"post": reward})
    # Eligibility is set on the step of the later spike, and the reward takes it as it stood after step 24.
    eligibility = [window(lag) * math.exp(-(24 - POST_STEP + min(lag, 0)) / 40) for lag in LAGS]
    change = backend.weights_mv("pre->post") - 100
    np.testing.assert_allclose(change, np.outer(reward[25], eligibility), atol=3)
    assert not change[3].any()
    assert run.activity.weight_updates == 7 * (4 + 4 + 3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_random_networks_learn_alike(agree_with_emulator, seed):
    program = compile(random_network(seed, plastic=True))
    reward = np.random.default_rng(seed).uniform(-1, 1, (80, program.rewarded_neurons))
    run = agree_with_emulator(program, random_spikes(seed, 80, program.channels), {"far": reward})
    assert all(run.activity.projections[plastic.name].weight_updates for plastic in program.plastic_projections)


@pytest.mark.parametrize("rewarded", [False, True])
@pytest.mark.parametrize("pair_mv", [-10, 0.4, 10])
def test_sparse_projections_at_the_ends_of_the_rule(agree_with_emulator, rewarded, pair_mv):
    pairs = {
        **WINDOW,
        "potentiation_mv": pair_mv,
        "depression_mv": pair_mv / 2,
        "max_weight_mv": 10,
        "signed": pair_mv < 0,
    }
    network = Network(dt=0.001)
    network.add_input("in", 8)
    network.add_population("out", 5, LIF(tau_voltage_ms=10, threshold_mv=20, bias_mv_per_ms=3))
    weights = scipy.sparse.random(5, 8, 0.5, random_state=1) * 10
    network.connect(
        "in", "out", weights, plasticity=RewardSTDP(**pairs, tau_eligibility_ms=5) if rewarded else STDP(**pairs)
    )
    reward = {"out": np.random.default_rng(0).choice([-1, 0, 0.3, 1], (50, 5))} if rewarded else None
    assert agree_with_emulator(compile(network), random_spikes(0, 50, 8), reward).activity.spikes > 10
