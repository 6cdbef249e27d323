"""The equations in the docstrings of `LIF`, `STDP` and `RewardSTDP`, written out and held against the kernels."""

import numpy as np
import pytest

import spikebeat

STEP_MS = 2.0
WINDOWS = {"tau_pre_ms": 12, "tau_post_ms": 6, "max_weight_mv": 25.5, "signed": True}


def kept(tau_ms):
    return np.exp(-STEP_MS / tau_ms)


@pytest.mark.parametrize(("target", "tolerance_mv"), [("cpu", 1e-9), ("loihi2", 0.2)])
def test_a_neuron_follows_its_equations(target, tolerance_mv):
    weights_mv, delays, onset = np.array([9.0, -4.0]), np.array([0, 3]), 5
    biases = {"bias_mv_per_ms": 0.2, "synaptic_bias_mv_per_ms": 0.3, "bias_onset_ms": onset * STEP_MS}
    network = spikebeat.Network(dt=STEP_MS / 1000)
    network.add_input("in", 2)
    network.add_population("cell", 1, spikebeat.LIF(tau_voltage_ms=20, tau_current_ms=5, threshold_mv=15, **biases))
    network.connect("in", "cell", [weights_mv], delay_ms=[delays * STEP_MS])
    sent = np.random.default_rng(0).random((80, 2)) < 0.25
    program = spikebeat.compile(network, target)
    with spikebeat.open_backend("emulator", program) as backend:
        run = backend.run(sent, trace=True)

    u, v, voltages_mv, spikes = 0.0, 0.0, [], []
    for t in range(len(sent)):
        arriving = sum(weights_mv[j] * sent[t - 1 - d, j] for j, d in enumerate(delays) if t - 1 - d >= 0)
        u = kept(5) * u + (1 - kept(5)) * (arriving + STEP_MS * 0.3 * (t >= onset))
        v = kept(20) * v + u + STEP_MS * 0.2 * (t >= onset)
        spikes.append(v > 15)
        voltages_mv.append(v := 0.0 if v > 15 else v)

    unit_mv = 1 if target == "cpu" else program.populations[0].unit_mv / 64
    assert sum(spikes) >= 5
    assert run.spikes["cell"][:, 0].tolist() == spikes
    assert run.voltages["cell"][:, 0] * unit_mv == pytest.approx(voltages_mv, abs=tolerance_mv)


def learned(rule, reward=None):
    """The spikes on both sides of 40 × 40 synapses that start at 0, and their weights in the end."""
    pre, forced = np.random.default_rng(1).random((2, 30, 40)) < 0.06
    network = spikebeat.Network(dt=STEP_MS / 1000)
    network.add_input("pre", 40)
    network.add_input("force", 40)
    network.add_population("post", 40, spikebeat.LIF(tau_voltage_ms=0, threshold_mv=200))
    network.connect("pre", "post", np.zeros((40, 40)), plasticity=rule)
    network.connect("force", "post", 400 * np.eye(40))
    with spikebeat.open_backend("emulator", spikebeat.compile(network)) as backend:
        run = backend.run({"pre": pre, "force": forced}, reward=None if reward is None else {"post": reward})
        return pre, run.spikes["post"], backend.weights_mv("pre->post")


def pairings(rule, pre, post):
    """What the pairs of spikes give each synapse on each step."""
    x = y = 0
    for t in range(len(pre)):
        x, y = kept(rule.tau_pre_ms) * x + pre[t], kept(rule.tau_post_ms) * y + post[t]
        yield rule.potentiation_mv * np.outer(post[t], x) - rule.depression_mv * np.outer(y, pre[t])


def relative_error(found_mv, expected_mv):
    """Rounding leaves 0.04, and 0.14 through a reward. Equations that are a step off leave about 0.5."""
    return np.linalg.norm(found_mv - expected_mv) / np.linalg.norm(expected_mv)


def test_stdp_follows_its_equations():
    rule = spikebeat.STDP(potentiation_mv=3, depression_mv=2, **WINDOWS)
    pre, post, weights_mv = learned(rule)
    assert relative_error(weights_mv, sum(pairings(rule, pre, post))) < 0.06


def test_reward_stdp_follows_its_equations():
    rule = spikebeat.RewardSTDP(potentiation_mv=1.5, depression_mv=1, tau_eligibility_ms=15, **WINDOWS)
    reward = np.random.default_rng(2).uniform(-1, 1, (30, 40))
    pre, post, weights_mv = learned(rule, reward)
    e = w = 0
    for r, paired in zip(reward, pairings(rule, pre, post), strict=True):
        e, w = kept(rule.tau_eligibility_ms) * e + paired, w + r[:, None] * e
    assert relative_error(weights_mv, w) < 0.17
